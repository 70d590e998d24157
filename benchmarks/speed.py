"""Speed and memory, each as a ratio to something measured beside it in the same run.

    python -m benchmarks.speed

Rewrites the table of docs/performance.md. Both sides get one thread, and times are processor
times, the least of a few repeats. Takes about 25 minutes, most of it StepMix's.
"""

import os
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import mixrank
from benchmarks import rivals
from benchmarks.designs import patterns, ratings
from benchmarks.pages import ROOT, publish
from mixrank.simulate import Mixture, latent_class, paper_design

Row = tuple[str, str, str, str, str, bool]
"""Work, what it is held against, both measurements, the ratio, the target, and whether it holds."""

BIC_CLASSES = range(1, 7)
SHARES = [0.4, 0.3, 0.2, 0.1]


def processor_time() -> float:
    own = os.times()
    return time.process_time() + own.children_user + own.children_system


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = processor_time()
        work()
        times.append(processor_time() - start)
    return min(times)


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def fit(data: pd.DataFrame, **options: str) -> Callable[[], int]:
    return lambda: mixrank.estimate(".", data, **options).lower_bound()


def both_of(ours: float, theirs: float, unit: str) -> str:
    return " and ".join(f"{float(f'{value:.3g}'):,g} {unit}" for value in (ours, theirs))


def faster(work: str, against: str, ours: float, theirs: float, target: float) -> Row:
    ratio, both = theirs / ours, both_of(ours, theirs, "s")
    return work, against, both, f"{ratio:.0f}× faster", f"{target:g}× faster", ratio >= target


def at_most(
    work: str, against: str, ours: float, theirs: float, target: float, unit: str = "s"
) -> Row:
    ratio, both = ours / theirs, both_of(ours, theirs, unit)
    return work, against, both, f"{ratio:.2f}×", f"at most {target:g}×", ratio <= target


def against_dense_formulas() -> Iterator[Row]:
    sys.path.insert(0, str(ROOT / "tests"))
    import dense

    data = paper_design(1).sample(2000, 0)
    sides = [[(data[name], dense.silverman(data[name]))] for name in data]
    theirs = seconds(lambda: dense.fit(*sides).n_components(), 2)
    ours = seconds(fit(data, method="svt"), 20)
    found, expected = mixrank.estimate(".", data, method="svt"), dense.fit(*sides)
    errors = found.singular_values - expected.singular_values[: len(found.singular_values)]
    error = max(np.abs(errors).max(), abs(found.threshold - expected.threshold()))
    if error > 1e-8:
        raise SystemExit(f"svt differs from the dense formulas by {error:.1e}.")
    against = f"the paper's dense formulas (equal to {error:.0e})"
    yield faster("svt, design 1, N=2,000", against, ours, theirs, 200)


def a_million_rows() -> Iterator[Row]:
    data = paper_design(1).sample(10**6, 0)
    one_pass = seconds(partial(np.histogram2d, *data.to_numpy().T.copy(), bins=64))
    ours = seconds(fit(data, method="svt"))
    yield at_most("svt, design 1, N=1,000,000", "`np.histogram2d`, 64 bins", ours, one_pass, 10)
    one_start = partial(rivals.gaussian_mixture_bic, starts=1)
    theirs = seconds(partial(rivals.select, data, one_start, BIC_CLASSES), 1)
    against = "diagonal Gaussian mixtures, BIC over 1–6"
    yield faster("default, design 1, N=1,000,000", against, seconds(fit(data)), theirs, 10)


def binary_items(count: int) -> Mixture:
    return latent_class(SHARES, patterns(len(SHARES), count, (0.2, 0.8), 1))


def rating_items(count: int) -> Mixture:
    centres = patterns(len(SHARES), count, (-0.7, 0, 0.7), 1)
    return latent_class(SHARES, [[ratings(centre) for centre in row] for row in centres])


def stepmix_fit(data: pd.DataFrame, count: int) -> tuple[float, float]:
    start = processor_time()
    model, coded = rivals.stepmix(data, count)
    return processor_time() - start, model.score(coded) * len(data)


def stepmix_sweep(data: pd.DataFrame) -> tuple[float, np.ndarray]:
    """Its fits' total time, and their log-likelihoods. Two run at once, the slowest first."""
    with ProcessPoolExecutor(2) as pool:
        fits = list(pool.map(partial(stepmix_fit, data), BIC_CLASSES[::-1]))
    times, logliks = np.transpose(fits[::-1])
    return float(times.sum()), logliks


def against_stepmix() -> Iterator[Row]:
    against, rated = "StepMix, 1–6 classes, 3 starts", rating_items(50).sample(10**5, 0)
    for name, data in (
        ("10 binary items, N=5,000", binary_items(10).sample(5000, 0)),
        ("50 rating items, N=100,000", rated),
    ):
        yield faster(f"default, {name}", against, seconds(fit(data), 2), stepmix_sweep(data)[0], 20)
    data = binary_items(12).sample(10**5, 0)
    ours = seconds(fit(data, method="svt", search="partitions"), 3)
    work = "svt, all 2,047 partitions of 12 binary items, N=100,000"
    yield faster(work, against, ours, stepmix_sweep(data)[0], 20)
    peak = peak_bytes(fit(rated)) / 1e6
    yield at_most("working memory, 50 rating items, N=100,000", "1 GB", peak, 1e3, 1, "MB")


def ten_times_the_rows() -> Iterator[Row]:
    for name, design, options in (
        ("svt, design 1", paper_design(1), {"method": "svt"}),
        ("default, design 1", paper_design(1), {}),
        ("default, 10 binary items", binary_items(10), {}),
    ):
        large = design.sample(10**7, 0)
        small = large.head(10**6).copy()
        times = seconds(fit(large, **options), 3), seconds(fit(small, **options))
        yield at_most(f"{name}, N=10,000,000", "N=1,000,000", *times, 11)
        sizes = peak_bytes(fit(large, **options)) / 1e6, large.memory_usage().sum() / 1e6
        yield at_most(f"working memory, {name}, N=10,000,000", "the input", *sizes, 2, "MB")


def importing() -> Iterator[Row]:
    ours, theirs = (
        seconds(partial(subprocess.run, [sys.executable, "-c", code], check=True))
        for code in ("from mixrank import estimate", "import pandas, scipy.stats")
    )
    yield at_most("importing `mixrank.estimate`", "`import pandas, scipy.stats`", ours, theirs, 1.3)


def measure(page: str, *parts: Callable[[], Iterator[Row]]) -> None:
    # Libraries that are loaded later read the variable.
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)
    warnings.simplefilter("ignore")
    rows = []
    for part in parts:
        for *row, holds in part():
            rows.append([*row, "yes" if holds else "**no**"])
            print(*rows[-1], sep=" | ", flush=True)
    columns = ["Work", "Against", "Measured", "Ratio", "Target", "Met"]
    publish(page, "speed", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    parts = against_dense_formulas, a_million_rows, against_stepmix, ten_times_the_rows, importing
    measure("performance.md", *parts)
