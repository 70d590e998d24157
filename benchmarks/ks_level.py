"""How often the sequential tests of method="ks" find too many classes, at alpha = 0.05.

Rewrites the table of docs/ks.md.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.pages import publish
from mixrank import MixRankWarning
from mixrank.core.workers import progress
from mixrank.count.ks import estimator as ks
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords
from mixrank.simulate import Mixture, latent_class, paper_design

Change = Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]


@dataclass(frozen=True)
class Case:
    name: str
    mixture: Mixture
    nobs: int
    bins: int = 4
    change: Change = lambda data, generator: data
    roles: dict[str, str] = field(default_factory=dict)
    missing: Any = "drop"


def ratings(*levels: int, slope: float = 1.2) -> Mixture:
    """Two classes, whose answers lean to opposite ends of each scale."""
    tilts = [np.exp(slope * np.linspace(-1, 1, count)) for count in levels]
    answers = [(tilt / tilt.sum()).tolist() for tilt in tilts]
    return latent_class([0.6, 0.4], [answers, [shares[::-1] for shares in answers]])


def normals(items: int) -> Mixture:
    return latent_class([0.6, 0.4], [[stats.norm(mean)] * items for mean in (0, 1.5)])


def floored(data: pd.DataFrame, generator: np.random.Generator) -> pd.DataFrame:
    return data.clip(lower=0.5)


def rounded(data: pd.DataFrame, generator: np.random.Generator) -> pd.DataFrame:
    return data.round() + 0.5


def with_gaps(data: pd.DataFrame, generator: np.random.Generator) -> pd.DataFrame:
    return data.mask(generator.random(data.shape) < 0.2)


def clustered(data: pd.DataFrame, generator: np.random.Generator, units: int) -> pd.DataFrame:
    """Half of the rows repeat one of three respondents of their PSU, which keeps the mixture."""
    psu = np.arange(len(data)) % units
    source = psu + units * generator.integers(0, 3, len(data))
    rows = np.where(generator.random(len(data)) < 0.5, source, np.arange(len(data)))
    return data.iloc[rows].assign(psu=psu, strata=psu % 4).reset_index(drop=True)


def oversampled(data: pd.DataFrame, generator: np.random.Generator) -> pd.DataFrame:
    """Rows whose two answers agree are three times as likely to be kept."""
    chance = np.where(data["x1"] == data["x2"], 0.9, 0.3)
    return data.assign(weights=1 / chance)[generator.random(len(data)) < chance]


def cases() -> Iterator[Case]:
    rare = [0.5, 0.3, 0.1, 0.05, 0.03, 0.02]
    yield Case("Square, 4 × 4", normals(2), 500)
    yield Case("Square, 8 × 8", normals(2), 2000, bins=8)
    yield Case("Square, 8 × 8", normals(2), 500, bins=8)
    yield Case("Square, 8 × 8", normals(2), 200, bins=8)
    yield Case("Non-square, 3 × 7", ratings(3, 7), 500)
    yield Case("Non-square, 4 × 10", ratings(4, 10), 2000)
    yield Case("Non-square, 4 × 10", ratings(4, 10), 200)
    yield Case("Impossible cells (design 2), 4 × 4", paper_design(2), 500)
    yield Case("Impossible cells (design 2), 8 × 8", paper_design(2), 500, bins=8)
    yield Case("Nearly empty cells (design 3), 8 × 8", paper_design(3), 500, bins=8)
    for nobs in (300, 3000, 10_000):
        yield Case("Rare answers, one class, 6 × 6", latent_class([1], [[rare] * 2]), nobs)
    yield Case("Tied quantiles: half the values at a floor", normals(2), 1000, 6, floored)
    yield Case("Tied quantiles: rounded values", normals(2), 1000, 6, rounded)
    yield Case("5 binary items", ratings(*[2] * 5, slope=0.7), 1000)
    yield Case("10 binary items", ratings(*[2] * 10, slope=0.7), 500)
    yield Case("6 ratings of 5 levels", ratings(*[5] * 6), 1000)
    yield Case("6 ratings of 5 levels", ratings(*[5] * 6), 200)
    yield Case("8 continuous items", normals(8), 500)
    yield Case("4 continuous items, 20% missing", normals(4), 1000, 4, with_gaps, {}, "pairwise")
    design = {"psu": "psu", "strata": "strata"}
    for items, units in ((2, 60), (2, 16), (4, 60)):
        change = partial(clustered, units=units)
        yield Case(f"{items} items, {units} PSUs", normals(items), 2000, 4, change, design)
    yield Case("2 items, 60 PSUs ignored", normals(2), 2000, 4, partial(clustered, units=60))
    sparse = "Impossible cells, 8 × 8, 60 PSUs", paper_design(2), 500, 8
    yield Case(*sparse, partial(clustered, units=60), design)
    yield Case("Informative weights", ratings(4, 4), 3000, 4, oversampled, {"weights": "weights"})


def measure(case: Case, samples: int) -> list[str]:
    found, warned = [], []
    for draw in range(samples):
        generator = np.random.default_rng([0, case.nobs, draw])
        data = case.change(case.mixture.sample(case.nobs, generator), generator)
        sample = prepare(
            "starts_with('x')", data, DataKeywords(missing=case.missing, **case.roles)
        ).sample
        evidence = ks.TableRanks(sample, case.bins)
        combines = ("ave", "max") if len(sample.items) > 2 else ("ave",)
        choices = [ks.KsOptions(combine=combine) for combine in combines]
        rules = evidence.select, evidence.test
        found.append([[rule(options).estimate for options in choices] for rule in rules])
        warned.append(evidence.is_sparse)
    levels = np.mean(np.greater(found, case.mixture.n_components), axis=0)
    shown = [" / ".join(f"{level:.3f}" for level in row) for row in levels]
    return [case.name, f"{case.nobs:,}", *shown, f"{np.mean(warned):.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=800)
    samples = parser.parse_args().samples
    warnings.simplefilter("ignore", MixRankWarning)
    rows = []
    for case in progress(cases(), len(list(cases())), "cases"):
        # Several tables take ten times as long as one.
        count = samples if case.mixture.sample(1, 0).shape[1] == 2 else max(samples // 4, 1)
        rows.append(measure(case, count))
    columns = ["Case", "N", "mixrank", "Published test", "Warned"]
    publish("ks.md", "level", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main()
