"""An outcome's mean in each class, by the BCH method (Bolck, Croon and Hagenaars 2004).

With G = Σ w p p′ over the whole fit, a row's weights are v = G⁻¹p. In class k, the mean of vⱼ is 0
unless j = k, so the weights undo the errors of classification. A class's mean then solves

    Σ w vⱼ (y − μⱼ) = 0

over whichever rows have the outcome y. That needs y, and whether it is given, to be independent of
the items within classes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from mixrank.core.linear_algebra import eigenvalues
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Column
from mixrank.engine.posterior import Posterior
from mixrank.errors import MixRankError
from mixrank.inference.equal_outcomes import equality_pvalue
from mixrank.inference.estimates import Estimate, Numbers, critical_value, proportion, wald
from mixrank.inference.two_step import FirstStep, through_posterior

MAX_ANSWERS = 50
# A class's weights must add up to so many of their standard errors, or its mean is a ratio of
# noise.
_CLEARLY_PRESENT = 2.0


def outcome(first: FirstStep, at: int, column: Column) -> tuple[list[Estimate], list[str]]:
    """For this column of the rows: means, or each answer's shares, with a test; and warnings."""
    if len(column.labels) > MAX_ANSWERS:
        raise MixRankError(
            f"The outcome {column.name!r} has more than {MAX_ANSWERS} answers. Merge the rare ones."
        )
    if eigenvalues(first.overlap)[0] <= 1e-9 * first.overlap.sum():
        raise MixRankError(
            f"The items do not tell the classes apart, so {column.name!r} cannot be compared "
            "between them. Fit fewer classes."
        )
    values, inverse = Values.of(at, column), np.linalg.inv(first.overlap)
    present, squares, totals = first.total(partial(_sums, values=values, inverse=inverse))
    # Where every row has the outcome, the weights add up to 1 exactly.
    known = (present > _CLEARLY_PRESENT * np.sqrt(squares)) | np.allclose(present, 1)
    means = totals / np.where(known, present, np.inf)
    bch = _Equations(values, inverse, means, totals[:, None] - means[:, :, None] * present)
    variance = first.variance(bch.of_outcome, means.size, of_fit=bch.of_overlap)
    errors = np.sqrt(np.diag(variance).clip(min=0)).reshape(means.shape)
    errors /= np.where(known, present, np.nan)

    raw = np.where(known, means + values.origin, np.nan)
    means = raw.clip(*((0, 1) if column.discrete else (column.low, column.high)))
    is_cut = (abs(means - raw) > 1e-9 * (column.sd or 1)).any(axis=0)
    if column.discrete:
        means /= means.sum(axis=0)
    pvalue = equality_pvalue(first, values, len(means), same_shape=values.is_categorical)
    sizes = first.overlap.sum(axis=1) * present / first.weight_effect
    numbers = partial(_numbers, column=column, critical=critical_value(first.design))
    found = [
        Estimate(k + 1, column.name, level, *numbers(mean[k], error[k], sizes[k]), pvalue)
        for level, mean, error in zip(column.labels or ("mean",), means, errors, strict=True)
        for k in range(len(sizes))
    ]
    return found, [*_warnings(column, ~known, is_cut)]


def _numbers(mean: float, error: float, size: float, column: Column, critical: float) -> Numbers:
    if np.isnan(mean) or not (column.discrete or len(column.values) == 2):
        return wald(mean, error, critical)
    # The mean of two numbers is a share too.
    low, width = (0, 1) if column.discrete else (column.low, column.high - column.low)
    share, *rest = proportion((mean - low) / width, error / width, size, critical)
    assert share is not None
    if rest[1] is None or rest[2] is None:
        return low + width * share, None, None, None
    return low + width * share, float(error), low + width * rest[1], low + width * rest[2]


def _warnings(column: Column, unknown: Array, is_cut: Array) -> Iterator[str]:
    def named(classes: Array) -> str:
        return "class " + ", ".join(map(str, np.flatnonzero(classes) + 1))

    if unknown.any():
        yield (
            f"Too few of the rows that have {column.name!r} are in {named(unknown)} to estimate it "
            "there. Use more rows, or fewer classes."
        )
    if is_cut.any():
        what = (
            "shares below 0. They were cut at 0, and the others scaled to add up to 1"
            if column.discrete
            else "a mean outside the range of its values. It was cut at the end of that range"
        )
        yield (
            f"In {named(is_cut)}, the correction for errors of classification gave "
            f"{column.name!r} {what}. That is usual for a rare answer; else the outcome may depend "
            "on the items within classes."
        )


@dataclass(frozen=True)
class Values:
    """Gives (levels, rows) indicators or centred numbers, 0 where missing; and (rows,) if given."""

    at: int
    levels: int
    """0 for numbers."""
    origin: float
    is_categorical: bool

    @classmethod
    def of(cls, at: int, column: Column) -> Values:
        origin = 0.0 if column.discrete else float(np.average(column.values, weights=column.mass))
        return cls(at, len(column.labels), origin, column.discrete or len(column.values) == 2)

    def __call__(self, part: Chunk) -> tuple[Array, Array]:
        values = part.columns[self.at]
        if self.levels:
            return values == np.arange(self.levels)[:, None], values >= 0
        return np.nan_to_num(values - self.origin)[None], ~np.isnan(values)


def _sums(part: Chunk, rows: Posterior, values: Values, inverse: Array) -> tuple[Array, ...]:
    """Over the rows that have y: (classes,) Σ w v and Σ w² v², and (levels, classes) Σ w v y."""
    y, given = values(part)
    weights = inverse @ rows.chances * given
    return (
        weights @ part.masses(),
        weights**2 @ part.squared_masses(),
        y * part.masses() @ weights.T,
    )


@dataclass(frozen=True)
class _Equations:
    """A change in G moves equation j by −Σ w vⱼ p′cⱼ, where cⱼ = Σ w v (y − μⱼ)."""

    values: Values
    inverse: Array
    means: Array
    """(levels, classes)."""
    offsets: Array
    """(levels, classes, classes) c."""

    def of_outcome(self, part: Chunk, posterior: Array) -> tuple[Array, Array]:
        y, given = self.values(part)
        residuals = (y[:, None] - self.means[:, :, None]) * given
        return self._weighted(posterior, residuals, np.zeros_like(self.offsets))

    def of_overlap(self, part: Chunk, posterior: Array) -> tuple[Array, Array]:
        return self._weighted(posterior, -self.offsets @ posterior, -self.offsets)

    def _weighted(self, posterior: Array, factors: Array, slopes: Array) -> tuple[Array, Array]:
        """vⱼ times `factors` (levels, classes, rows), which have these `slopes` in p."""
        weights, (classes, count) = self.inverse @ posterior, posterior.shape
        derivatives = factors[:, :, None] * self.inverse[:, :, None]
        derivatives += slopes[..., None] * weights[:, None]
        return (factors * weights).reshape(self.means.size, count), through_posterior(
            posterior, derivatives.reshape(self.means.size, classes, count)
        )
