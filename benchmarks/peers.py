"""The class fit and the bootstrap test against the fastest peers, poLCAParallel and mclust.

    python -m benchmarks.peers [--rscript PATH]

`Rscript` must have mclust, and the one at PATH poLCAParallel and poLCA. Every side gets one thread.
Rewrites a table of docs/performance.md, in about 10 minutes.
"""

import argparse
import io
import itertools
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import mixrank
from benchmarks.speed import binary_items, rating_items
from benchmarks.timing import Row, faster, measure, on_one_thread, seconds

CLASSES, TRIED_STARTS, DRAWS = 6, 200, 199
SIX = [0.25, 0.2, 0.2, 0.15, 0.1, 0.1]
ELECTION = (
    "data(election, package = 'poLCA'); "
    "write.csv(sapply(na.omit(election[1:12]), as.integer), row.names = FALSE)"
)


def output(*command: object, given: str = "") -> str:
    words = [*map(str, command)]
    return subprocess.run(words, input=given, capture_output=True, text=True, check=True).stdout


def peer(rscript: str, data: pd.DataFrame, *arguments: object) -> tuple[float, np.ndarray]:
    """Its time and its findings. poLCA numbers answers from 1."""
    coded = data if arguments[0] == "profiles" else data.rank(method="dense").astype(int)
    script = Path(__file__).with_suffix(".R")
    printed = output(rscript, script, *arguments, given=coded.to_csv(index=False))
    spent, *found = printed.splitlines()[-1].split()
    return float(spent), np.array(found, float)


def starts_needed(rscript: str, data: pd.DataFrame) -> int:
    """With which all the peer's fits are the best in 95% of runs."""
    logliks = peer(rscript, data, "starts", TRIED_STARTS)[1].reshape(-1, TRIED_STARTS)
    missed = np.mean(logliks < logliks.max(axis=1, keepdims=True) - 0.01, axis=1)
    return next(n for n in itertools.count(1) if np.prod(1 - missed**n) >= 0.95)


def beside(
    name: str, against: str, rscript: str, data: pd.DataFrame, *job: object, **model: str
) -> Iterator[Row]:
    fit, runs = partial(mixrank.fit_classes, ".", data, CLASSES, **model), []
    for _ in range(3):
        runs.append((*seconds(fit, rounds=1), *peer(rscript, data, *job)))
    ours, theirs, logliks = zip(*runs, strict=True)
    yield faster(f"1–6 classes, {name}", against, min(ours), min(theirs))
    leads = (fit().path["llf"].to_numpy() - logliks[0]).round(2) + 0.0
    yield "its lead in log-likelihood", "the same", ", ".join(f"{d:+.2f}" for d in leads), ""


def classes(rscript: str, election: pd.DataFrame) -> Iterator[Row]:
    for name, data, starts in (
        ("`election`", election, starts_needed(rscript, election)),
        ("30 ratings of four classes, N=20,000", rating_items(30).sample(20_000, 0), 3),
        ("30 ratings of six classes, N=20,000", rating_items(30, shares=SIX).sample(20_000, 0), 3),
    ):
        yield from beside(name, f"poLCAParallel, {starts} starts", rscript, data, "classes", starts)


def profiles() -> Iterator[Row]:
    data = rating_items(10, stats.norm).sample(20_000, 0)
    for form, covariances in (("VVI", "zero"), ("VVV", "varying")):
        model = {"density": "normal", "variances": "varying", "covariances": covariances}
        name = f"10 measurements, N=20,000, {covariances} covariances"
        yield from beside(name, f"mclust, {form}", "Rscript", data, "profiles", form, **model)


def bootstraps(rscript: str, election: pd.DataFrame) -> Iterator[Row]:
    for name, data, most in (
        ("`election`", election, 4),
        ("10 binary items, N=1,000", binary_items(10).sample(1000, 0), 5),
    ):
        table = partial(mixrank.compare_classes, ".", data, most, n_jobs=1)
        tested, plain = seconds(partial(table, bootstrap=DRAWS), table, rounds=2)
        theirs, _ = peer(rscript, data, "bootstrap", DRAWS, most)
        against = f"poLCAParallel's `blrt`, {DRAWS} draws"
        yield faster(
            f"bootstrap tests up to {most} classes, {name}", against, tested - plain, theirs
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rscript", default="Rscript")
    rscript = parser.parse_args().rscript
    on_one_thread()
    given = rscript, pd.read_csv(io.StringIO(output(rscript, "-e", ELECTION)))
    measure("peers", classes(*given), profiles(), bootstraps(*given))


if __name__ == "__main__":
    main()
