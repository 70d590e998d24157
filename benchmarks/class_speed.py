"""The speed and memory of `fit_classes`, measured as in `benchmarks.speed`.

    python -m benchmarks.class_speed

Rewrites its table in docs/classes.md. Takes about 20 minutes, most of it StepMix's.
"""

from collections.abc import Callable, Iterator

import pandas as pd

import mixrank
from benchmarks import speed
from benchmarks.speed import BIC_CLASSES, SHARES, Row, at_most, binary_items, rating_items


def path(data: pd.DataFrame, count: int = BIC_CLASSES[-1]) -> Callable[[], pd.DataFrame]:
    return lambda: mixrank.fit_classes(".", data, count).path


def against_stepmix() -> Iterator[Row]:
    against = "StepMix, 1–6 classes, 3 starts"
    path(binary_items(6).sample(300, 0), 2)()  # This loads the libraries.
    for name, data in (
        ("10 binary items, N=5,000", binary_items(10).sample(5000, 0)),
        ("50 rating items, N=100,000", rating_items(50).sample(10**5, 0)),
    ):
        start = speed.processor_time()
        own = path(data)()["llf"].to_numpy()
        ours = speed.processor_time() - start
        theirs, logliks = speed.stepmix_sweep(data)
        yield speed.faster(f"1–6 classes, {name}", against, ours, theirs, 20)
        leads = own - logliks
        listed = ", ".join(f"{lead:+.2f}" for lead in leads.round(2) + 0.0)
        yield "its lead in log-likelihood", against, listed, "", "no worse", leads.min() > -0.01


def growth() -> Iterator[Row]:
    for name, design, nobs in (
        ("10 binary", binary_items(10), 10**5),
        ("50 rating", rating_items(50), 2 * 10**4),
    ):
        large = design.sample(10 * nobs, 0)
        work = f"4 classes, {name} items, N={len(large):,}"
        both = large, large.head(nobs).copy()
        times = (speed.seconds(path(data, len(SHARES)), 1) for data in both)
        yield at_most(work, f"N={nobs:,}", *times, 11)
        sizes = speed.peak_bytes(path(large, len(SHARES))) / 1e6, large.memory_usage().sum() / 1e6
        yield at_most(f"working memory, {work}", "the input", *sizes, 2, "MB")


if __name__ == "__main__":
    speed.measure("classes.md", growth, against_stepmix)
