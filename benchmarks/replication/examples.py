"""The paper's empirical examples, on the data that ship with mixrank."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

import mixrank
from benchmarks.replication.readings import fitted_curve
from mixrank.core import splits
from mixrank.count.ks import estimator as ks
from mixrank.count.svt.spectrum import Kernel, silverman
from mixrank.count.svt.split_operator import Operators
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords

DELTAS = (0.05, 0.4)
_FIVE_RANKS = dict(zip(range(1, 9), (1, 2, 2, 3, 4, 4, 5, 5), strict=True))


@dataclass(frozen=True)
class Example:
    name: str
    data: pd.DataFrame
    search: str
    printed: tuple[int, int]
    """At each of `DELTAS`."""
    printed_ks: tuple[int, ...] = ()
    """By SHT, AIC, BIC and HQ; for more than two items, by max-rk⁺ alone."""

    @property
    def as_numbers(self) -> str:
        """The paper puts its kernel on the codes."""
        return " + ".join(f"N({name})" for name in self.data if name != "count")

    def fit(self, formula: str = ".", **options: object) -> int:
        return mixrank.estimate(formula, self.data, freq="count", **options).n_components

    def svt(self, formula: str) -> list[int]:
        return [self.fit(formula, method="svt", delta=d, search=self.search) for d in DELTAS]

    def ks(self) -> list[int]:
        if len(self.printed_ks) == 1:
            return [self.fit(method="ks", combine="max")]
        return [self.fit(method="ks", criterion=name) for name in ks.CRITERIA]

    def by_fitted_curve(self) -> list[int]:
        sample = prepare(self.as_numbers, self.data, DataKeywords(freq="count")).sample
        kernel = Kernel("gaussian", dict(enumerate(map(silverman, sample.columns))), sample.columns)
        chosen = list(getattr(splits, self.search)(len(sample.items)))
        spectra = Operators(sample, kernel).spectra(chosen)
        return [
            max(int(np.sum(s.values >= fitted_curve(s.variance, s.nobs, delta))) for s in spectra)
            for delta in DELTAS
        ]


def examples() -> Iterator[Example]:
    mobility = mixrank.datasets.load("mobility")
    merged = mobility.assign(
        **{name: mobility[name].map(_FIVE_RANKS) for name in ("father", "son")}
    )
    yield Example("Mobility, 8 × 8", mobility, "pairs", (4, 5), (7, 8, 5, 6))
    yield Example("Mobility, 5 × 5", merged, "pairs", (4, 5), (4, 5, 5, 5))
    for section, classes in ((6, 2), (7, 3)):
        data = mixrank.datasets.load(f"lsat{section}")
        yield Example(f"LSAT-{section}, partitions", data, "partitions", (classes,) * 2, (classes,))
        yield Example(f"LSAT-{section}, pairs", data, "pairs", (2, 2))
