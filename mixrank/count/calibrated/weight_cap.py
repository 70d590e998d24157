"""A cap on the weights of the few heaviest rows, so that they cannot decide the count."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mixrank.core.binning import Binning
from mixrank.core.rows import Array, Chunk, add, add_all
from mixrank.core.sample import Sample
from mixrank.count.calibrated import constants
from mixrank.errors import MixRankError

Tally = list[Array]
"""For each column, (2, bins): the mass and the respondents. Last, Σ w and Σ w²."""


@dataclass(frozen=True)
class _Heaviest:
    """The `RARE_ROWS` heaviest respondents, and a tally of the others."""

    weights: Array
    """(respondents,) decreasing."""
    bins: Array
    """(columns, respondents)."""
    rest: Tally

    @classmethod
    def of(cls, chunk: Chunk, binnings: Sequence[Binning]) -> _Heaviest:
        return add_all(cls._of_slice(part, binnings) for part in chunk.slices())

    @classmethod
    def _of_slice(cls, part: Chunk, binnings: Sequence[Binning]) -> _Heaviest:
        assert part.weight is not None
        bins = np.array([b.bins(values) for b, values in zip(binnings, part.columns, strict=True)])
        most, freq = (
            constants.RARE_ROWS,
            np.ones(len(part)) * (1 if part.freq is None else part.freq),
        )
        top = np.argpartition(-part.weight, min(most, len(part)) - 1)[:most]
        top = top[np.argsort(-part.weight[top])]
        top = top.repeat(np.minimum(freq[top], most).astype(int))[:most]
        np.subtract.at(freq, top, 1)
        rest = _tally(bins, part.weight, freq, [binning.size for binning in binnings])
        return cls(part.weight[top], bins[:, top], rest)

    def tally(self, weights: Array, bins: Array) -> Tally:
        """Of the rest and these respondents."""
        sizes = [each.shape[1] for each in self.rest[:-1]]
        return add(self.rest, _tally(bins, weights, np.ones(len(weights)), sizes))

    def __add__(self, other: _Heaviest) -> _Heaviest:
        weights, bins = np.append(self.weights, other.weights), np.hstack([self.bins, other.bins])
        top, out = np.split(np.argsort(-weights), [constants.RARE_ROWS])
        rest = add(self.tally(weights[out], bins[:, out]), other.rest)
        return _Heaviest(weights[top], bins[:, top], rest)


def _tally(bins: Array, weights: Array, freq: Array, sizes: Sequence[int]) -> Tally:
    mass = freq * weights
    columns = [
        np.array(
            [np.bincount(column.astype(np.intp) + 1, each, size + 1)[1:] for each in (mass, freq)],
            dtype=float,
        )
        for column, size in zip(bins, sizes, strict=True)
    ]
    return [*columns, np.array([mass.sum(), mass @ weights])]


def with_capped_weights(sample: Sample, binnings: Sequence[Binning]) -> tuple[Sample, Tally, int]:
    """The sample; its columns' tallies; and the rows capped, fewer than `RARE_ROWS`. One pass.

    The cap is c √(Σ w²) over the other rows, with c = `WEIGHT_CAP`, so that a row has at most c² of
    their part in a variance. It grows as √N, so in large samples it changes nothing.
    """
    assert sample.design is not None
    heaviest = sample.rows.total(partial(_Heaviest.of, binnings=binnings))
    cap = max(constants.WEIGHT_CAP * math.sqrt(heaviest.rest[-1][1]), heaviest.weights[-1])
    *tallies, (mass, squares) = heaviest.tally(np.minimum(heaviest.weights, cap), heaviest.bins)
    if squares < np.finfo(float).tiny:
        raise MixRankError(
            "The weights are too far apart to compute with: beside a handful of rows, "
            "all the others weigh nothing. Check the largest weights."
        )
    capped, unit = int(np.count_nonzero(heaviest.weights > cap)), mass / sample.nobs
    if capped:
        rows = sample.rows.map(partial(_cap, cap=cap, unit=unit))
        design = replace(sample.design, effective_nobs=mass**2 / squares)
        sample = replace(sample, rows=rows, design=design)
    # A row may weigh next to nothing, but features divide by the mass of its bin.
    return sample, [np.array([mass / unit + 1e-100, rows]) for mass, rows in tallies], capped


def _cap(chunk: Chunk, cap: float, unit: float) -> Chunk:
    assert chunk.weight is not None
    return replace(chunk, weight=np.minimum(chunk.weight, cap) / unit)
