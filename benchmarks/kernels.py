"""What the compiled kernels cost at first, and what gaps cost a profile model.

    python -m benchmarks.kernels

Rewrites two tables of docs/performance.md, in about 3 minutes.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import mixrank
from benchmarks.pages import publish
from benchmarks.timing import Row, measure, on_one_thread, seconds, times

# It prints the seconds until the first fit has ended, with the imports, and those of a second fit.
SCRIPT = """
import time, warnings, mixrank
from scipy import stats
from benchmarks.speed import rating_items
warnings.simplefilter("ignore")
data = {}
mixrank.fit_classes(".", data{})
first = time.process_time()
mixrank.fit_classes(".", data{})
print(first, time.process_time() - first)
"""


def first_fits() -> Iterator[list[str]]:
    for name, data, classes in (
        ("default, 10 ratings, N=1,000", "rating_items(10).sample(1000, 0)", ""),
        ("default, 10 measurements, N=500", "rating_items(10, stats.norm).sample(500, 0)", ""),
        ("4 classes, 10 ratings, N=1,000", "rating_items(10).sample(1000, 0)", ", 4"),
    ):
        command = [sys.executable, "-c", SCRIPT.format(data, classes, classes)]
        with tempfile.TemporaryDirectory() as empty:
            run = partial(
                subprocess.check_output, command, env=os.environ | {"NUMBA_CACHE_DIR": empty}
            )
            compiling, *later = (np.array(run().split(), float) for _ in range(4))
        yield [name, *(f"{spent:.1f} s" for spent in (compiling[0], *np.min(later, axis=0)))]


def gaps() -> Iterator[Row]:
    generator = np.random.default_rng(0)
    for rows, items in ((1_000, 12), (2_000, 20)):
        means = 1.5 * generator.normal(size=(3, items))[generator.integers(3, size=rows)]
        values = means + generator.normal(size=means.shape) + generator.normal(size=(rows, 1)) / 2
        full = pd.DataFrame(values).add_prefix("x")
        holed = full.mask(generator.random(full.shape) < 0.1)
        for covariances in ("zero", "equal", "varying"):
            fit = partial(mixrank.fit_classes, ".", n_classes=3, covariances=covariances)
            work = f"3 classes, {items} measurements, N={rows:,}, {covariances} covariances"
            yield times(work, "no gaps", *seconds(partial(fit, holed), partial(fit, full)))


def main() -> None:
    on_one_thread()
    columns = ["Work", "The first time ever", "In a new Python", "Once more"]
    publish("performance.md", "first fits", pd.DataFrame(first_fits(), columns=columns))
    measure("gaps", gaps())


if __name__ == "__main__":
    main()
