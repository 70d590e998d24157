"""An outcome's mean in each class, by the BCH method (Bolck, Croon and Hagenaars 2004).

With G = Σ w p p′ over the whole fit, a row's weights are v = G⁻¹p. In class k, the mean of vⱼ is 0
unless j = k, so the weights undo the errors of classification. A class's mean then solves

    Σ w vⱼ (y − μⱼ) = 0

over whichever rows have the outcome y. That needs y, and whether it is given, to be independent of
the items within classes. With centred covariates x, the residual is y − μⱼ − γ′x, and the slopes γ
solve the same equations times x, added over the classes in proportion to their sizes.

Where items differ between groups, so do the errors of classification (Vermunt and Magidson 2021).
Each class of each group then has its own weight, and a class's equation adds those of its groups in
proportion to their sizes, whose own noise is part of its variance.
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
from mixrank.engine.family import BOUNDARY_COUNT
from mixrank.engine.posterior import Posterior
from mixrank.engine.structures.shares import RowStructure
from mixrank.errors import MixRankError
from mixrank.inference.equal_outcomes import ReadCovariates, equality_test
from mixrank.inference.estimates import (
    ClassNote,
    Estimate,
    JointTest,
    Numbers,
    degrees_of_freedom,
    holm,
    keyed,
    proportion,
    select,
    tested,
    wald,
)
from mixrank.inference.first_step import FirstStep, through_posterior
from mixrank.inference.regressors import Basis, Regressor

MAX_ANSWERS = 50
# A class's weights must add up to so many of their standard errors, or its mean is a ratio of
# noise.
_CLEARLY_PRESENT = 2.0


def outcome(
    first: FirstStep, at: int, column: Column, nobs: int, regressors: Sequence[Regressor] = ()
) -> tuple[tuple[tuple[Estimate, ...], JointTest], list[str]]:
    """Compare the classes on the rows' column `at`, by its means or by each answer's shares.

    Return the estimates and their differences, the test that all classes are alike, and warnings.
    With `regressors`, the rows are as in `Basis`.
    """
    if len(column.labels) > MAX_ANSWERS:
        raise MixRankError(
            f"The outcome {column.name!r} has more than {MAX_ANSWERS} answers. Merge the rare ones."
        )
    weights, values = _Weights.of(first, column.name), Values.of(at, column)
    covariates: ReadCovariates = _constant
    if regressors:
        basis = Basis.of(first.rows, regressors)
        values, covariates = replace(values, complete=-basis.width - 1), basis.centred
    sums = partial(_sums, values=values, covariates=covariates, weights=weights)
    squares, moments, totals = first.total(sums, len(weights.sizes) * max(len(regressors), 1))
    present = weights.averaging @ moments[:, 0, 0]
    noise = np.sqrt(weights.averaging**2 @ squares)
    # Where every row has the outcome, the weights add up to 1 exactly.
    known = (present > _CLEARLY_PRESENT * noise) | np.allclose(present, 1)
    bch = _BchEquations.solved(values, covariates, weights, known, moments, totals)
    variance = first.variance(bch.of_outcome, bch.size, of_fit=bch.of_overlap)
    means, covariances = bch.slopes[:, : len(known), 0], bch.covariances(variance)
    covariances[:, ~known] = covariances[:, :, ~known] = np.nan

    raw = np.where(known, means + values.origin, np.nan)
    means = raw.clip(*((0, 1) if column.discrete else (column.low, column.high)))
    is_cut = (abs(means - raw) > 1e-9 * (column.sd or 1)).any(axis=0)
    if column.discrete:
        means /= means.sum(axis=0)
    same_shape = values.is_categorical and not regressors and not first.model.free
    test = equality_test(first, column.name, values, covariates, same_shape)
    sizes = weights.sizes.sum(axis=0) * present / first.weight_effect
    rows = _estimates(column, means, covariances, sizes, degrees_of_freedom(first.design))
    test = replace(test, component="outcome", nobs=nobs)
    return ((*rows,), test), [*_warnings(column, ~known, np.asarray(is_cut))]


def with_pvalues(estimates: Sequence[Estimate], test: JointTest) -> list[Estimate]:
    """Give an outcome's estimates the overall p-value, and its differences Holm's correction.

    The correction is over all pairs and levels. No corrected p-value is below that of the overall
    test, which holds its level where a rare answer's standard error does not.
    """
    differences = select(estimates, "difference")
    adjusted = holm([row.p_value for row in differences]).clip(test.p_value or 0, 1).tolist()
    return [
        *keyed(select(estimates, "outcome"), p_value=test.p_value),
        *(
            replace(row, p_adjusted=p if p >= 0 else None)
            for row, p in zip(differences, adjusted, strict=True)
        ),
    ]


def _estimates(
    column: Column, means: Array, covariances: Array, sizes: Array, df: float
) -> Iterator[Estimate]:
    """Yield the (levels, classes) `means`, and the difference of each pair of classes."""
    levels = column.labels or ("mean",)
    for at, (level, mean, covariance) in enumerate(zip(levels, means, covariances, strict=True)):
        row = partial(Estimate, item=column.name, level=level)
        for k, error in enumerate(np.sqrt(np.diag(covariance).clip(min=0))):
            numbers = _numbers(mean[k], error, sizes[k], column, df)
            yield row(*numbers, component="outcome", number=k + 1)
        if at == 0 and len(levels) == 2:  # Its differences are those of the other answer, negated.
            continue
        for a, b in combinations(range(len(mean)), 2):
            variance = covariance[a, a] + covariance[b, b] - 2 * covariance[a, b]
            numbers = tested(mean[a] - mean[b], np.sqrt(variance.clip(min=0)), df)
            yield row(*numbers, component="difference", number=a + 1, versus=b + 1)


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
    if unknown.any():
        yield ClassNote(
            f"Too few of the rows that have {column.name!r} are in class ",
            np.flatnonzero(unknown) + 1,
            " to estimate it there. Use more rows, or fewer classes.",
        )
    if is_cut.any():
        what = (
            "shares below 0. They were cut at 0, and the others scaled to add up to 1"
            if column.discrete
            else "a mean outside the range of its values. It was cut at the end of that range"
        )
        yield ClassNote(
            "In class ",
            np.flatnonzero(is_cut) + 1,
            f", the correction for errors of classification gave {column.name!r} {what}. That is "
            "usual for a rare answer; else the outcome may depend on the items within classes.",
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


@dataclass(frozen=True)
class _Weights:
    """The BCH weights of the cells, a cell being one class of one group.

    Unless items differ between groups, there is one group.
    """

    structure: RowStructure
    sizes: Array
    """The (groups, classes) expected numbers of rows."""
    inverse: Array
    """The (cells, cells) G⁻¹, which has a block for each group."""

    @classmethod
    def of(cls, first: FirstStep, outcome: str) -> _Weights:
        from scipy.linalg import block_diag

        overlap, sizes = block_diag(*first.overlaps), first.overlaps.sum(axis=2)
        # A group may lack a class that another has.
        is_held = (sizes > BOUNDARY_COUNT * (sizes < sizes.max(axis=0))).ravel()
        held, inverse = np.ix_(is_held, is_held), np.zeros_like(overlap)
        if not is_held.any() or eigenvalues(overlap[held])[0] <= 1e-9 * overlap.sum():
            raise MixRankError(
                f"The items do not tell the classes apart, so {outcome!r} cannot be compared "
                "between them. Fit fewer classes."
            )
        inverse[held] = np.linalg.inv(overlap[held])
        return cls(first.model.parts[0], sizes, inverse)

    @property
    def averaging(self) -> Array:
        """The (classes, cells) share of each class that is in each of its cells."""
        return np.hstack([*map(np.diag, self.sizes / self.sizes.sum(axis=0))])

    def in_groups(self, part: Chunk) -> Array:
        """Return the rows' (groups, 1, rows) indicators of their group."""
        return self.structure.read(part.columns).T[:, None]

    def by_cell(self, part: Chunk, posterior: Array) -> Array:
        """Turn the (classes, rows) posterior into that of the cells."""
        return (self.in_groups(part) * posterior).reshape(self.sizes.size, len(part))


def _sums(
    part: Chunk, rows: Posterior, values: Values, covariates: ReadCovariates, weights: _Weights
) -> tuple[Array, ...]:
    """Sum w² v² (cells,), w v z z′ (cells, z, z) and w v y z (levels, cells, z).

    The sums are over the rows that have y, and z is (1, x).
    """
    (y, given), z = values(part), covariates(part)
    v = weights.inverse @ weights.by_cell(part, rows.probabilities) * given
    weighted = (v * part.masses())[:, None] * z
    return v**2 @ part.squared_masses(), weighted @ z.T, np.moveaxis(weighted @ y.T, -1, 0)


@dataclass(frozen=True)
class _BchEquations:
    """The estimating equations of the classes' means and the covariates' slopes.

    Each is a sum, over some cells j and entries of z, of Σ w vⱼ z rⱼ for the residual rⱼ. A
    change in G moves that term by −Σ w vⱼ p′cⱼ, where cⱼ = Σ w v z rⱼ.
    """

    values: Values
    covariates: ReadCovariates
    weights: _Weights
    combined: Array
    """What each term counts for in each equation, as (equations, cells, z)."""
    solve: Array
    """The (classes, equations) map from the equations' totals to changes in the means."""
    slopes: Array
    """The solution μⱼ and γ, as (levels, cells, z)."""
    offsets: Array
    """The c of each term, as (levels, equations, cells, cells)."""
    by_size: Array
    """The (levels, equations, cells) slopes of the equations in the cells' sizes."""

    @classmethod
    def solved(
        cls,
        values: Values,
        covariates: ReadCovariates,
        weights: _Weights,
        known: Array,
        moments: Array,
        totals: Array,
    ) -> _BchEquations:
        """Solve the equations from the `_sums`, leaving out any class that is not `known`."""
        (groups, classes), width = weights.sizes.shape, moments.shape[1]
        free = np.zeros((classes + width - 1, classes, width))
        free[:classes, :, 0] = np.eye(classes)
        free[classes:, :, 1:] = np.eye(width - 1)[:, None]
        free = np.tile(free * known[:, None], (groups, 1))
        combined = free * weights.sizes.reshape(-1, 1)
        solve = np.linalg.pinv(np.einsum("ejz,jzy,fjy->ef", combined, moments, free))
        slopes = np.einsum("fjz,fe,eky,lky->ljz", free, solve, combined, totals, optimize=True)
        residuals = totals[:, None] - np.einsum("kzy,ljy->ljkz", moments, slopes)
        offsets = np.einsum("ejz,ljkz->lejk", combined, residuals)
        terms = np.einsum("ejz,ljjz->lej", free, residuals)
        by_size = terms - np.tile(terms @ weights.averaging.T, groups)
        return cls(values, covariates, weights, combined, solve[:classes], slopes, offsets, by_size)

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
        factors = residuals[:, None] * (self.combined @ z)
        v = self.weights.inverse @ self.weights.by_cell(part, posterior)
        scores, derivatives = np.sum(factors * v, axis=2), self.weights.inverse @ factors
        return self._by_class(part, posterior, scores, derivatives)

    def of_overlap(self, part: Chunk, posterior: Array) -> tuple[Array, Array]:
        p = self.weights.by_cell(part, posterior)
        form = self.weights.inverse @ self.offsets
        scores = self.by_size @ p - np.sum(p * (form @ p), axis=2)
        derivatives = self.by_size[..., None] - (form + form.swapaxes(-1, -2)) @ p
        return self._by_class(part, posterior, scores, derivatives)

    def _by_class(
        self, part: Chunk, posterior: Array, scores: Array, derivatives: Array
    ) -> tuple[Array, Array]:
        """Return `Equations`, from the scores and their derivatives by the cells' posterior."""
        by_group = derivatives.reshape(self.size, *self.weights.sizes.shape, len(part))
        own = np.sum(by_group * self.weights.in_groups(part), axis=1)
        return scores.reshape(self.size, len(part)), through_posterior(posterior, own)
