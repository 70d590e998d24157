"""An outcome's mean in each class, by the BCH method (Bolck, Croon and Hagenaars 2004).

With G = Σ w p p′ over the whole fit, a row's weights are v = G⁻¹p. In class k, the mean of vⱼ is 0
unless j = k, so the weights undo the errors of classification. A class's mean then solves

    Σ w vⱼ (y − μⱼ) = 0

over whichever rows have the outcome y. That needs y, and whether it is given, to be independent of
the items within classes. With centred covariates x, the residual is y − μⱼ − γ′x, and the slopes γ
solve the same equations times x, added over the classes in proportion to their sizes.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np

from mixrank.core.linear_algebra import eigenvalues
from mixrank.core.rows import Array, Chunk, complete_in
from mixrank.core.sample import Column
from mixrank.engine.posterior import Posterior
from mixrank.errors import MixRankError
from mixrank.inference.equal_outcomes import ReadCovariates, equality_test
from mixrank.inference.estimates import (
    Estimate,
    JointTest,
    Numbers,
    degrees_of_freedom,
    holm,
    proportion,
    tested,
    wald,
)
from mixrank.inference.regressors import Basis, Regressor
from mixrank.inference.two_step import FirstStep, through_posterior

MAX_ANSWERS = 50
# A class's weights must add up to so many of their standard errors, or its mean is a ratio of
# noise.
_CLEARLY_PRESENT = 2.0


@dataclass(frozen=True)
class Difference:
    """Of one class's estimate less another's."""

    value: Estimate
    """Under the number of the first."""
    versus: int
    adjusted_p: float | None


@dataclass(frozen=True)
class Outcome:
    estimates: tuple[Estimate, ...]
    """By level and class."""
    test: JointTest
    """That all classes are alike."""
    differences: tuple[Difference, ...]
    adjusted_for: tuple[str, ...]
    nobs: int

    @property
    def name(self) -> str:
        return self.test.name

    def with_pvalues(self) -> Outcome:
        """Holm's (1979) correction is over all pairs and levels. No corrected p-value is below that
        of the overall test, which holds its level where a rare answer's standard error does not."""
        overall = self.test.p_value
        pvalues = holm([each.value.p_value for each in self.differences]).clip(overall or 0, 1)
        return replace(
            self,
            estimates=tuple(replace(each, p_value=overall) for each in self.estimates),
            differences=tuple(
                replace(each, adjusted_p=p if p >= 0 else None)
                for each, p in zip(self.differences, pvalues.tolist(), strict=True)
            ),
        )


def outcome(
    first: FirstStep, at: int, column: Column, nobs: int, regressors: Sequence[Regressor] = ()
) -> tuple[Outcome, list[str]]:
    """For this column of the rows: means, or each answer's shares; and warnings.

    With `regressors`, the rows are as in `Basis`.
    """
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
    covariates: ReadCovariates = _constant
    if regressors:
        basis = Basis.of(first.rows, regressors)
        values, covariates = replace(values, complete=-basis.width - 1), basis.centred
    sums = partial(_sums, values=values, covariates=covariates, inverse=inverse)
    squares, moments, totals = first.total(sums, len(regressors))
    present, classes = moments[:, 0, 0], len(inverse)
    # Where every row has the outcome, the weights add up to 1 exactly.
    known = (present > _CLEARLY_PRESENT * np.sqrt(squares)) | np.allclose(present, 1)
    bch = _Equations.solved(values, covariates, first.overlap, known, moments, totals)
    variance = first.variance(bch.of_outcome, bch.size, of_fit=bch.of_overlap)
    means, covariances = bch.slopes[:, :, 0], bch.covariances(variance)
    covariances[:, ~known] = covariances[:, :, ~known] = np.nan
    errors = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2).clip(min=0))

    raw = np.where(known, means + values.origin, np.nan)
    means = raw.clip(*((0, 1) if column.discrete else (column.low, column.high)))
    is_cut = (abs(means - raw) > 1e-9 * (column.sd or 1)).any(axis=0)
    if column.discrete:
        means /= means.sum(axis=0)
    same_shape = values.is_categorical and not regressors
    test = equality_test(first, column.name, values, covariates, same_shape)
    sizes = first.overlap.sum(axis=1) * present / first.weight_effect
    df = degrees_of_freedom(first.design)
    numbers = partial(_numbers, column=column, df=df)
    levels = column.labels or ("mean",)
    estimates = [
        Estimate(k + 1, column.name, level, *numbers(mean[k], error[k], sizes[k]))
        for level, mean, error in zip(levels, means, errors, strict=True)
        for k in range(classes)
    ]
    # The first answer of two is the rest.
    compared = [*zip(levels, means, covariances, strict=True)][len(levels) == 2 :]
    terms = tuple(dict.fromkeys(each.term for each in regressors if each.term))
    found = Outcome((*estimates,), test, (*_differences(compared, column.name, df),), terms, nobs)
    return found.with_pvalues(), [*_warnings(column, ~known, np.asarray(is_cut))]


def _differences(
    levels: Sequence[tuple[str, Array, Array]], name: str, df: float
) -> Iterator[Difference]:
    for level, means, covariance in levels:
        for a, b in combinations(range(len(means)), 2):
            variance = covariance[a, a] + covariance[b, b] - 2 * covariance[a, b]
            numbers = tested(means[a] - means[b], np.sqrt(variance.clip(min=0)), df)
            yield Difference(Estimate(a + 1, name, level, *numbers), b + 1, None)


def _constant(part: Chunk) -> Array:
    return np.ones((1, len(part)))


def _numbers(mean: float, error: float, size: float, column: Column, df: float) -> Numbers:
    if np.isnan(mean) or not (column.discrete or len(column.values) == 2):
        return wald(mean, error, df)
    if column.discrete:
        return proportion(mean, error, size, df)
    # The mean of two numbers is a share too.
    low, width = column.low, column.high - column.low
    share = proportion((mean - low) / width, error / width, size, df)
    value, _, first, last = (None if end is None else low + width * end for end in share[:4])
    return Numbers(value, share.std_error and float(error), first, last, df=share.df)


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
    """A reader of one column as (levels, rows) indicators or centred numbers, with 0 if missing.

    It also says which rows have the value.
    """

    at: int
    levels: int
    """The number of answers, or 0 for a column of numbers."""
    origin: float
    is_categorical: bool
    complete: int | None = None
    """The column that says whether a row has the covariates too, if there are any."""

    @classmethod
    def of(cls, at: int, column: Column) -> Values:
        origin = 0.0 if column.discrete else float(np.average(column.values, weights=column.mass))
        return cls(at, len(column.labels), origin, column.discrete or len(column.values) == 2)

    def __call__(self, part: Chunk) -> tuple[Array, Array]:
        values = part.columns[self.at]
        given = complete_in([values]) if self.complete is None else part.columns[self.complete]
        if self.levels:
            return values == np.arange(self.levels)[:, None], given
        return np.nan_to_num(values - self.origin)[None], given


def _sums(
    part: Chunk, rows: Posterior, values: Values, covariates: ReadCovariates, inverse: Array
) -> tuple[Array, ...]:
    """Sum w² v² (classes,), w v z z′ (classes, z, z) and w v y z (levels, classes, z).

    The sums are over the rows that have y, and z is (1, x).
    """
    (y, given), z = values(part), covariates(part)
    weights = inverse @ rows.chances * given
    weighted = (weights * part.masses())[:, None] * z
    return weights**2 @ part.squared_masses(), weighted @ z.T, np.moveaxis(weighted @ y.T, -1, 0)


@dataclass(frozen=True)
class _Equations:
    """The estimating equations of the classes' means and the covariates' slopes.

    Each is a sum, over some classes j and entries of z, of Σ w vⱼ z rⱼ for the residual rⱼ. A
    change in G moves that term by −Σ w vⱼ p′cⱼ, where cⱼ = Σ w v z rⱼ.
    """

    values: Values
    covariates: ReadCovariates
    inverse: Array
    combined: Array
    """What each term counts for in each equation, as (equations, classes, z)."""
    solve: Array
    """The (classes, equations) map from the equations' totals to changes in the means."""
    slopes: Array
    """The solution μⱼ and γ, as (levels, classes, z)."""
    offsets: Array
    """The c of each term, as (levels, equations, classes, classes)."""

    @classmethod
    def solved(
        cls,
        values: Values,
        covariates: ReadCovariates,
        overlap: Array,
        known: Array,
        moments: Array,
        totals: Array,
    ) -> _Equations:
        """Solve the equations from the `_sums`, leaving out any class that is not `known`."""
        classes, width = moments.shape[:2]
        free = np.zeros((classes + width - 1, classes, width))
        free[:classes, :, 0] = np.eye(classes)
        free[classes:, :, 1:] = np.eye(width - 1)[:, None]
        free *= known[:, None]
        combined = free * overlap.sum(axis=1)[:, None]
        solve = np.linalg.pinv(np.einsum("ejz,jzy,fjy->ef", combined, moments, free))
        slopes = np.einsum("fjz,fe,eky,lky->ljz", free, solve, combined, totals, optimize=True)
        residuals = totals[:, None] - np.einsum("kzy,ljy->ljkz", moments, slopes)
        offsets = np.einsum("ejz,ljkz->lejk", combined, residuals)
        inverse = np.linalg.inv(overlap)
        return cls(values, covariates, inverse, combined, solve[:classes], slopes, offsets)

    @property
    def size(self) -> int:
        return len(self.slopes) * len(self.combined)

    def covariances(self, variance: Array) -> Array:
        """Return the means' (levels, classes, classes) covariances, given the equations'."""
        count = len(self.combined)
        own = [variance[at : at + count, at : at + count] for at in range(0, self.size, count)]
        return self.solve @ np.array(own) @ self.solve.T

    def of_outcome(self, part: Chunk, posterior: Array) -> tuple[Array, Array]:
        (y, given), z = self.values(part), self.covariates(part)
        residuals = (y[:, None] - self.slopes @ z) * given
        return self._weighted(posterior, residuals[:, None] * (self.combined @ z), 0 * self.offsets)

    def of_overlap(self, part: Chunk, posterior: Array) -> tuple[Array, Array]:
        return self._weighted(posterior, -self.offsets @ posterior, -self.offsets)

    def _weighted(self, posterior: Array, factors: Array, slopes: Array) -> tuple[Array, Array]:
        """Return Σⱼ vⱼ fⱼ and its derivatives, for `factors` f that have these `slopes` in p.

        The factors are (levels, equations, classes, rows).
        """
        weights, (classes, count) = self.inverse @ posterior, posterior.shape
        derivatives = self.inverse @ factors + slopes.swapaxes(-1, -2) @ weights
        return np.sum(factors * weights, axis=2).reshape(self.size, count), through_posterior(
            posterior, derivatives.reshape(self.size, classes, count)
        )
