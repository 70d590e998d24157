"""The sample as the default method reads it: answers in bins, with no row standing out.

A column's features are orthonormal functions of its bins, the smoothest first. They depend on the
column only through ranks and frequencies, so no recoding changes them. Two safeguards keep a few
rows from deciding the count: rare bins are merged, and the heaviest weights are capped.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mixrank.core.binning import Binning, mid_ranks
from mixrank.core.design_variance import of_process, ready_to_sum
from mixrank.core.rows import Array, Chunk, add, add_all
from mixrank.core.sample import Column, Design, Sample
from mixrank.count.calibrated import constants
from mixrank.errors import MixRankError

# Lighter bins would have the same rank after rounding, and no polynomial could tell them apart.
_LEAST_SHARE = 1e-12


@dataclass(frozen=True)
class BinnedSample:
    """A sample whose rows hold bins, with each column's binning."""

    sample: Sample
    """A column's `levels` leave out the answers that are too rare to count."""
    binnings: list[Binning]
    capped_rows: int
    """So many rows had their weight lowered."""

    @classmethod
    def of(cls, sample: Sample) -> BinnedSample:
        fine = [fine_binning(column) for column in sample.columns]
        samples, totals, capped = zip(*(_capped(one, fine) for one in sample.each), strict=True)
        pooled = [np.mean(by_imputation, axis=0) for by_imputation in zip(*totals, strict=True)]
        binnings = [without_rare_bins(b, *sums) for b, sums in zip(fine, pooled, strict=True)]
        columns = tuple(map(_with_levels, sample.columns, fine, binnings))
        binned = tuple(
            replace(s, rows=s.rows.map(partial(_bin, binnings, s.design)), columns=columns)
            for s in samples
        )
        return cls(replace(binned[0], imputed=sample.imputed and binned), binnings, max(capped))

    def features(self, degree: int) -> list[Array]:
        """Return each column's `features_of`: polynomials, or all contrasts if it is nominal."""
        return [features_of(b, degree if b.ordered else b.size) for b in self.binnings]


def _with_levels(column: Column, fine: Binning, binning: Binning) -> Column:
    if fine.size < column.levels or binning.size > constants.MAX_FEATURES:
        return column  # It has more answers than features, rare or not.
    return replace(column, levels=max(binning.size, 1))


def _bin(binnings: Sequence[Binning], design: Design | None, chunk: Chunk) -> Chunk:
    binned = chunk.with_columns([*map(Binning.bins, binnings, chunk.columns)])
    return ready_to_sum(binned, [binning.size for binning in binnings], design)


def features_of(binning: Binning, count: int) -> Array:
    """Return (bins + 1, features) values with mean 0 and unit covariance.

    The last row, of zeros, serves missing answers.
    """
    if binning.size < 2:
        return np.zeros((binning.size + 1, 1))  # One feature that never varies keeps the shapes.
    shares = np.maximum(binning.mass / binning.mass.sum(), _LEAST_SHARE)
    count = min(count, binning.size - 1)
    if not binning.ordered:
        # Each answer against the rarer ones, so that the noisiest contrasts come last.
        raw = np.eye(binning.size)[:, np.argsort(-shares.round(12), kind="stable")[:count]]
    else:
        observed = shares[: binning.size - binning.missing_is_answer]
        degree = min(count, len(observed) - 1)
        raw = _polynomials(2 * mid_ranks(observed) - 1, observed, degree)
        if binning.missing_is_answer:
            raw = np.insert(np.vstack([raw, np.zeros(degree)]), min(1, degree), 0, 1)
            raw[-1, min(1, degree)] = 1
    root = np.sqrt(shares)[:, None]
    basis, triangle = np.linalg.qr(np.hstack([root, root * raw[:, :count]]))
    basis = (basis * np.where(np.diag(triangle) < 0, -1, 1))[:, 1:] / root
    return np.vstack([basis, np.zeros(count)])


def _polynomials(scores: Array, shares: Array, degree: int) -> Array:
    """Build orthonormal polynomials by the Lanczos recurrence, which is stable at any degree."""
    basis = np.ones((len(scores), degree + 1)) / np.sqrt(shares.sum())
    for at in range(1, degree + 1):
        vector, earlier = scores * basis[:, at - 1], basis[:, :at]
        for _ in range(2):
            vector = vector - earlier @ ((shares * vector) @ earlier)
        basis[:, at] = vector / np.sqrt(shares @ vector**2)
    return basis[:, 1:]


def fine_binning(column: Column) -> Binning:
    """Give every answer a bin, but an ordered column at most `BINS`.

    Those are equal steps in the angle of the rank: narrow in the tails, where small classes are.
    """
    ordered, bins = column.kind != "nominal", np.arange(len(column.mass))
    if ordered and len(bins) > constants.BINS:
        angles = np.arccos(1 - 2 * mid_ranks(column.mass).clip(max=1)) / np.pi
        bins = np.unique(np.floor(angles * constants.BINS), return_inverse=True)[1]
    return Binning.of(column, bins, ordered)


def without_rare_bins(fine: Binning, mass: Array, rows: Array) -> Binning:
    """Leave no feature to a handful of rows. `mass` and `rows` are those of the `fine` bins.

    An ordered column's thin ends join their neighbours. A nominal one's rare answers share a bin.
    If that bin, or "missing", is still rare, it gets the mean of every feature, like no answer.
    """
    enough = min(constants.RARE_ROWS, rows.sum() / 10)
    if fine.ordered:
        observed = rows[: fine.size - fine.missing_is_answer]
        low = int(np.argmax(np.cumsum(observed) >= enough))
        high = len(observed) - 1 - int(np.argmax(np.cumsum(observed[::-1]) >= enough))
        groups = (np.arange(len(observed)).clip(low, high) - low).clip(min=0)
        if observed.sum() < 2 * enough:
            groups[:] = 0
        if fine.missing_is_answer:
            groups = np.append(groups, groups[-1] + 1)
    else:
        # An answer as common as the median respondent's is not rare.
        ranked = np.sort(rows)
        typical = ranked[np.searchsorted(np.cumsum(ranked), rows.sum() / 2)]
        enough = min(enough, max(typical, 2))
        groups = _pool_rare(mass, rows >= enough)
    if fine.missing_is_answer or not fine.ordered:
        last = groups == groups.max()
        if rows[last].sum() < enough:
            groups[last] = -1
    return fine.merged(groups, mass)


def _pool_rare(mass: Array, common: Array) -> Array:
    """Make a last bin for the answers that are too rare, or too many, to have a feature each.

    Answers that are equally frequent are kept or pooled together, so their labels play no part.
    """
    mass = np.where(common, mass.round(6), -1)
    if np.count_nonzero(common) > constants.MAX_FEATURES + 1:
        common = mass >= np.sort(mass)[-constants.MAX_FEATURES]
    return np.unique(np.where(common, np.arange(len(mass)), len(mass)), return_inverse=True)[1]


def _capped(sample: Sample, binnings: Sequence[Binning]) -> tuple[Sample, list[Array], int]:
    """Cap the weights of fewer than `RARE_ROWS` rows, in one pass.

    The cap is c √(Σ w²) over the other rows, with c = `WEIGHT_CAP`, so that a row has at most c² of
    their part in a variance. It grows as √N, so in large samples it changes nothing.

    Returns the sample to test, each column's (2, bins) mass and respondents, and the rows capped.
    """
    sample = replace(sample, design=of_process(sample.design))
    if sample.design is None or math.isclose(sample.design.effective_nobs, sample.nobs):
        return sample, [np.array([binning.mass] * 2) for binning in binnings], 0
    heaviest = sample.rows.total(partial(_Heaviest.of, binnings=binnings))
    cap = max(constants.WEIGHT_CAP * math.sqrt(heaviest.rest[-1][1]), heaviest.weights[-1])
    *totals, (mass, squares) = heaviest.plus(np.minimum(heaviest.weights, cap), heaviest.bins)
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
    return sample, [np.array([mass / unit + 1e-100, rows]) for mass, rows in totals], capped


def _cap(chunk: Chunk, cap: float, unit: float) -> Chunk:
    assert chunk.weight is not None
    return replace(chunk, weight=np.minimum(chunk.weight, cap) / unit)


@dataclass(frozen=True)
class _Heaviest:
    """The `RARE_ROWS` heaviest respondents, heaviest first, and the `_bin_totals` of the rest."""

    weights: Array
    bins: Array
    """Their bins have shape (columns, respondents)."""
    rest: list[Array]

    @classmethod
    def of(cls, chunk: Chunk, binnings: Sequence[Binning]) -> _Heaviest:
        def of_slice(part: Chunk) -> _Heaviest:
            assert part.weight is not None
            bins, most = np.array([*map(Binning.bins, binnings, part.columns)]), constants.RARE_ROWS
            freq = np.ones(len(part)) * (1 if part.freq is None else part.freq)
            top = np.argpartition(-part.weight, min(most, len(part)) - 1)[:most]
            top = top[np.argsort(-part.weight[top])]
            top = top.repeat(np.minimum(freq[top], most).astype(int))[:most]
            np.subtract.at(freq, top, 1)
            rest = _bin_totals(bins, part.weight, freq, [binning.size for binning in binnings])
            return cls(part.weight[top], bins[:, top], rest)

        return add_all(map(of_slice, chunk.slices()))

    def plus(self, weights: Array, bins: Array) -> list[Array]:
        """Return the totals of the rest and of these respondents together."""
        sizes = [totals.shape[1] for totals in self.rest[:-1]]
        return add(self.rest, _bin_totals(bins, weights, np.ones(len(weights)), sizes))

    def __add__(self, other: _Heaviest) -> _Heaviest:
        weights, bins = np.append(self.weights, other.weights), np.hstack([self.bins, other.bins])
        top, out = np.split(np.argsort(-weights), [constants.RARE_ROWS])
        rest = add(self.plus(weights[out], bins[:, out]), other.rest)
        return _Heaviest(weights[top], bins[:, top], rest)


def _bin_totals(bins: Array, weights: Array, freq: Array, sizes: Sequence[int]) -> list[Array]:
    """Return each column's (2, bins) mass and respondents, and last Σ w and Σ w²."""
    mass = freq * weights
    columns = [
        np.array([np.bincount(column + 1, by, size + 1)[1:] for by in (mass, freq)], dtype=float)
        for column, size in zip(bins.astype(np.int32), sizes, strict=True)
    ]
    return [*columns, np.array([mass.sum(), mass @ weights])]
