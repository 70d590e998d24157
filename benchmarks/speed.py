"""The count's speed and memory, each as a ratio to something measured beside it in the same run.

    python -m benchmarks.speed

Rewrites a table of docs/performance.md. Both sides get one thread, and times are processor
times, the least of a few repeats in turn. Takes about 5 minutes.
"""

import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import mixrank
from benchmarks import rivals
from benchmarks.designs import patterns, ratings
from benchmarks.pages import ROOT
from benchmarks.timing import (
    Row,
    faster,
    measure,
    on_one_thread,
    peak_bytes,
    seconds,
    times,
)
from mixrank.simulate import Mixture, latent_class, paper_design

BIC_CLASSES = range(1, 7)
SHARES = [0.4, 0.3, 0.2, 0.1]
STEPMIX = "StepMix, 1–6 classes, 3 starts"


def binary_items(count: int) -> Mixture:
    return latent_class(SHARES, patterns(len(SHARES), count, (0.2, 0.8), 1))


def rating_items(
    count: int, item: Callable[[float], object] = ratings, shares: Sequence[float] = SHARES
) -> Mixture:
    centres = patterns(len(shares), count, (-0.7, 0, 0.7), 1)
    return latent_class(shares, [[item(centre) for centre in row] for row in centres])


def fit(data: pd.DataFrame, **options: object) -> Callable[[], int]:
    return lambda: mixrank.estimate(".", data, **options).lower_bound()


def many_items() -> Iterator[Row]:
    for name, design, nobs in (
        ("10 continuous", rating_items(10, stats.norm), 10**6),
        ("10 rating", rating_items(10), 10**6),
        ("50 rating", rating_items(50), 10**5),
    ):
        data, work = design.sample(nobs, 0), f"default, {name} items, N={nobs:,}"
        yield times(work, '`corr("spearman")`', *seconds(fit(data), partial(data.corr, "spearman")))
        yield memory(work, fit(data), data)


def against_stepmix() -> Iterator[Row]:
    data = binary_items(10).sample(5000, 0)
    works = {
        "default": fit(data),
        "`checks=False`": fit(data, checks=False),
        "svt, all partitions": fit(data, method="svt", search="partitions"),
    }
    *ours, theirs = seconds(
        *works.values(), lambda: [rivals.stepmix(data, count) for count in BIC_CLASSES]
    )
    for work, own in zip(works, ours, strict=True):
        yield faster(f"{work}, 10 binary items, N=5,000", STEPMIX, own, theirs)


def two_items() -> Iterator[Row]:
    data = paper_design(1).sample(10**6, 0)
    one_start = partial(rivals.gaussian_mixture_bic, starts=1)
    both = seconds(fit(data), partial(rivals.select, data, one_start, BIC_CLASSES))
    against = "diagonal Gaussian mixtures, 1–6 classes, 1 start"
    yield faster("default, design 1, N=1,000,000", against, *both)
    one_pass = partial(np.histogram2d, *data.to_numpy().T.copy(), bins=64)
    both = seconds(fit(data, method="svt"), one_pass)
    yield times("svt, design 1, N=1,000,000", "`np.histogram2d`, 64 bins", *both)


def against_dense_formulas() -> Iterator[Row]:
    sys.path.insert(0, str(ROOT / "tests"))
    import dense

    data = paper_design(1).sample(2000, 0)
    sides = [[(data[name], dense.silverman(data[name]))] for name in data]
    ours, theirs = seconds(fit(data, method="svt"), lambda: dense.fit(*sides).n_components())
    found, expected = mixrank.estimate(".", data, method="svt"), dense.fit(*sides)
    errors = found.singular_values - expected.singular_values[: len(found.singular_values)]
    error = max(np.abs(errors).max(), abs(found.threshold - expected.threshold()))
    if error > 1e-8:
        raise SystemExit(f"svt differs from the dense formulas by {error:.1e}.")
    against = f"the paper's dense formulas (equal to {error:.0e})"
    yield faster("svt, design 1, N=2,000", against, ours, theirs)


def memory(name: str, work: Callable[[], object], data: pd.DataFrame) -> Row:
    sizes = peak_bytes(work) / 1e6, data.memory_usage().sum() / 1e6
    return times(f"working memory, {name}", "the input", *sizes, "MB")


def ten_times_the_rows() -> Iterator[Row]:
    for name, design, method in (
        ("svt, design 1", paper_design(1), "svt"),
        ("default, design 1", paper_design(1), "calibrated"),
        ("default, 10 binary items", binary_items(10), "calibrated"),
    ):
        large, work = design.sample(10**7, 0), f"{name}, N=10,000,000"
        fits = fit(large, method=method), fit(large.head(10**6).copy(), method=method)
        yield times(work, "N=1,000,000", *seconds(*fits, rounds=2))
        yield memory(work, fits[0], large)


def importing() -> Iterator[Row]:
    codes = "from mixrank import estimate", "import pandas, scipy.stats"
    runs = (partial(subprocess.run, [sys.executable, "-c", code], check=True) for code in codes)
    ours, theirs = seconds(*runs, rounds=5)
    yield times("importing `mixrank.estimate`", "`import pandas, scipy.stats`", ours, theirs)


def main() -> None:
    on_one_thread()
    counts = many_items(), two_items(), against_stepmix(), against_dense_formulas()
    measure("speed", *counts, ten_times_the_rows(), importing())


if __name__ == "__main__":
    main()
