"""Spectra of simulated samples, computed once and then judged by any threshold."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mixrank.core.rows import Array
from mixrank.core.sample import Column, Sample
from mixrank.core.splits import pairs
from mixrank.count.bounds import concentration as thresholds
from mixrank.count.svt.spectrum import Kernel, silverman
from mixrank.count.svt.split_operator import Operators
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords
from mixrank.simulate import paper_design

_KEPT = 12

Bandwidth = Callable[[Column], float]


def draws(design: int, nobs: int, samples: int) -> Iterator[Sample]:
    """The samples of `mixrank.simulate.study` with seed 0."""
    mixture = paper_design(design)
    for draw in range(samples):
        yield prepare(".", mixture.sample(nobs, [0, nobs, draw]), DataKeywords()).sample


@dataclass(frozen=True)
class Spectra:
    """Samples × pairs of items × leading values (or × 1), in units where Φ = 1."""

    nobs: Array
    values: Array
    tails: Array
    variance: Array
    diameter: Array
    scale: Array
    """√Φ, which gives the paper's units."""

    @classmethod
    def of(cls, samples: Sequence[Sample], bandwidth: Bandwidth = silverman) -> Spectra:
        found = []
        for sample in samples:
            widths = dict(enumerate(map(bandwidth, sample.columns)))
            kernel, splits = Kernel("gaussian", widths, sample.columns), pairs(len(widths))
            for (a, b), each in zip(splits, Operators(sample, kernel).spectra(splits), strict=True):
                leading = (np.append(x, np.zeros(_KEPT))[:_KEPT] for x in (each.values, each.tails))
                scale = np.exp(kernel.log_scale(a + b))
                found.append((each.nobs, *leading, each.variance, each.diameter, scale))
        fields = (np.array(field) for field in zip(*found, strict=True))
        return cls(*(field.reshape(len(samples), len(splits), -1) for field in fields))

    def threshold(self, delta: float) -> Array:
        return thresholds.plugin(self.nobs, self.variance, self.diameter, np.log(delta))

    def estimates(self, delta: float) -> Array:
        """What method="svt" gives."""
        return count(self.tails >= self.threshold(delta))


def count(passes: Array) -> Array:
    return passes.sum(axis=2).max(axis=1).clip(min=1)
