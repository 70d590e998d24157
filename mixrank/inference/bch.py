"""An outcome regressed within each class, by the BCH method (Bolck, Croon and Hagenaars 2004).

A row is assigned to the classes in the shares a, which are its posterior p, or 1 for its likeliest
class as in Mplus. With G = Σ w a p′ over the whole fit, its weights are v = G⁻¹a. In class k, the
mean of vⱼ is 0 unless j = k, so the weights undo the errors of classification. A class's
coefficients then solve

    Σ w vⱼ z (y − μ(βⱼ′z)) = 0

over whichever rows have the outcome y and the regressors z. That needs those, and whether they are
given, to be independent of the items within classes. A coefficient that the classes share solves
their equations added in proportion to their sizes. A class's mean is the case z = 1. Some weights
are negative, so these are the equations of no likelihood, and they may have no solution.

Where items differ between groups, so do the errors of classification (Vermunt and Magidson 2021).
Each class of each group then has its own weight, and a class's equation adds those of its groups in
proportion to their sizes. The noise of all those sizes is part of the variance.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from mixrank.core.linear_algebra import eigh
from mixrank.core.rows import Array, Chunk, complete_in
from mixrank.core.sample import Column
from mixrank.engine.family import BOUNDARY_COUNT, Matrix
from mixrank.engine.posterior import Posterior
from mixrank.engine.structures.shares import RowStructure
from mixrank.errors import MixRankError
from mixrank.inference.first_step import FirstStep, through_posterior
from mixrank.inference.regressors import LEAST_INFORMATION, Basis, lie_along

# A class's weights must add up to so many of their standard errors, or its estimates are ratios of
# noise.
_CLEARLY_PRESENT = 2.0
_STEPS, _TOLERANCE = 100, 1e-8
# The norm of this order bounds a regressor's largest value, and its power adds up over parts.
_ORDER = 16


@dataclass(frozen=True)
class Values:
    """A reader of one column as (levels, rows) numbers, and of which rows have it."""

    at: int
    answers: tuple[float, ...] = ()
    """Each of these values gives an indicator. Without any, the column is read as numbers."""
    origin: float = 0.0

    @classmethod
    def of(cls, at: int, column: Column) -> Values:
        """Read every answer of a discrete column, or centred numbers."""
        if column.discrete:
            return cls(at, (*range(len(column.labels)),))
        return cls(at, (), float(np.average(column.values, weights=column.mass)))

    def __call__(self, part: Chunk) -> tuple[Array, Array]:
        values = part.columns[self.at]
        if self.answers:
            return values == np.array(self.answers)[:, None], complete_in([values])
        return np.nan_to_num(values - self.origin)[None], complete_in([values])


def inverted(errors: Array, subject: str) -> Array:
    """Return G⁻¹, or refuse what the `subject` says if there is none."""
    if not errors.size or np.linalg.svd(errors, compute_uv=False)[-1] <= 1e-9 * errors.sum():
        raise MixRankError(
            f"The items do not tell the classes apart, so {subject}. Fit fewer classes."
        )
    return np.linalg.inv(errors)


@dataclass(frozen=True)
class Weights:
    """The BCH weights of the cells, a cell being one class of one group.

    Unless items differ between groups, there is one group.
    """

    structure: RowStructure
    is_modal: bool
    sizes: Array
    """The (groups, classes) expected numbers of rows."""
    inverse: Array
    """The (cells, cells) G⁻¹, which has a block for each group."""

    @classmethod
    def of(
        cls, first: FirstStep, outcome: str, is_modal: bool = False, stored: Matrix | None = None
    ) -> Weights:
        """On other rows than the fit's, a modal G comes from its `stored` shares if it has any."""
        from scipy.linalg import block_diag

        sizes = first.overlaps.sum(axis=2)
        weights = cls(first.model.parts[0], is_modal, sizes, np.zeros((sizes.size, sizes.size)))
        if not is_modal:
            errors = block_diag(*first.overlaps)
        elif first.stand_in is None or stored is None:
            errors = (first.stand_in or first).total(weights._errors)
        else:
            errors = sizes.sum() * np.array(stored)
        # A group may lack a class that another has.
        is_held = (sizes > BOUNDARY_COUNT * (sizes < sizes.max(axis=0))).ravel()
        held = np.ix_(is_held, is_held)
        weights.inverse[held] = inverted(
            errors[held], f"{outcome!r} cannot be compared between them"
        )
        return weights

    def _errors(self, part: Chunk, rows: Posterior) -> Array:
        assigned, posterior = self.by_cell(part, rows.probabilities)
        return assigned * part.masses() @ posterior.T

    @property
    def averaging(self) -> Array:
        """The (classes, cells) share of each class that is in each of its cells."""
        return np.hstack([*map(np.diag, self.sizes / self.sizes.sum(axis=0))])

    def in_groups(self, part: Chunk) -> Array:
        """Return the rows' (groups, 1, rows) indicators of their group."""
        return self.structure.read(part.columns).T[:, None]

    def by_cell(self, part: Chunk, posterior: Array) -> tuple[Array, Array]:
        """Turn the (classes, rows) posterior into the cells' a and p."""
        p = (self.in_groups(part) * posterior).reshape(self.sizes.size, len(part))
        return (np.eye(len(p))[:, p.argmax(axis=0)] if self.is_modal else p), p

    def __call__(self, part: Chunk, posterior: Array) -> Array:
        return self.inverse @ self.by_cell(part, posterior)[0]


@dataclass(frozen=True)
class Solution:
    """The free coefficients on the basis, which are each class's own and then the shared ones."""

    coefficients: Array
    """They have shape (levels, free)."""
    covariances: Array
    """They have shape (levels, free, free)."""
    by_class: Array
    """This (classes, basis, free) map gives each class's coefficients on the whole basis."""
    undetermined: Array
    """The equations have no single solution along these (free, n) directions."""
    sizes: Array
    """Each class has about so many independent rows with the outcome, or NaN if too few."""

    def along(self, contrasts: Array) -> tuple[Array, Array]:
        """Return the values and covariances of (n, free) contrasts, or NaN if undetermined."""
        contrasts = np.where(lie_along(contrasts, self.undetermined)[:, None], np.nan, contrasts)
        return self.coefficients @ contrasts.T, contrasts @ self.covariances @ contrasts.T


def solve(
    first: FirstStep,
    weights: Weights,
    values: Values,
    basis: Basis,
    own: int,
    family: str = "normal",
    start: float = 0.0,
) -> Solution:
    """Solve the equations by Newton's method, from a predictor of `start` in every row.

    The classes differ in the first `own` columns of the basis, and share the others.
    """
    (groups, classes), width = weights.sizes.shape, len(basis.kept)
    owned, shared = np.split(np.eye(classes * own + width - own), [classes * own])
    by_class = np.hstack([owned.reshape(classes, own, -1), np.tile(shared, (classes, 1, 1))])
    by_cell = np.tile(by_class.transpose(2, 0, 1), (groups, 1))
    begin = start * np.append(np.tile(basis.means[:own], classes), basis.means[own:])
    coefficients = np.tile(begin, (len(values.answers) or 1, 1))
    for done in range(_STEPS):
        equations = _BchEquations(
            weights, values, basis, family, np.tensordot(coefficients, by_cell, 1)
        )
        sums = first.total(equations.sums, groups * (width + len(coefficients)))
        curvature, terms, totals, squares, powers = sums
        present = weights.averaging @ totals
        is_known = present > _CLEARLY_PRESENT * np.sqrt(weights.averaging**2 @ squares)
        # Where every row has the outcome, the weights add up to 1 exactly.
        is_known |= np.allclose(present, 1)
        free = by_cell * np.tile(is_known, groups)[:, None]
        combined = free * weights.sizes.reshape(-1, 1)
        sizes, axes = eigh(np.einsum("ejz,jzy,fjy->ef", combined, curvature, free, optimize=True))
        is_flat = abs(sizes) < LEAST_INFORMATION
        inverse = axes[:, ~is_flat] / sizes[~is_flat] @ axes[:, ~is_flat].T
        step = np.einsum("ejz,ljjz->le", combined, terms) @ inverse
        # No row's predictor would move by more than this.
        reach = np.max(abs(np.tensordot(step, free, 1)) @ powers ** (1 / _ORDER))
        if converged := bool(done if family == "normal" else reach < _TOLERANCE):
            break
        # A curvature grows no faster than e^|Δη|, so this much of the step cannot overshoot.
        coefficients = coefficients + step * (1 if family == "normal" else np.log1p(reach) / reach)

    by_size = np.einsum("ejz,ljjz->lej", free, terms)
    of_errors = partial(equations.of_errors, np.einsum("ejz,ljkz->lejk", combined, terms), by_size)
    variance = first.variance(partial(equations.of_outcome, combined), step.size, of_fit=of_errors)
    covariances = inverse @ np.einsum("lelf->lef", variance.reshape(step.shape * 2)) @ inverse
    unsettled = np.eye(len(free))[:, (abs(step[0]) > _TOLERANCE) & (not converged)]
    rows = np.where(is_known, weights.sizes.sum(axis=0) * present / first.weight_effect, np.nan)
    undetermined = np.hstack([axes[:, is_flat], unsettled])
    return Solution(coefficients, covariances, by_class, undetermined, rows)


@dataclass(frozen=True)
class _BchEquations:
    """The estimating equations at some coefficients.

    Each is a sum, over some cells j and entries of z, of Σ w vⱼ z rⱼ for the residual rⱼ. A
    change in G moves that term by −Σ w vⱼ p′cⱼ, where cⱼ = Σ w v z rⱼ. The basis z is 0 in an
    incomplete row. Any fixed rule of assignment is valid, so the likeliest class counts as fixed.
    """

    weights: Weights
    values: Values
    basis: Basis
    family: str
    slopes: Array
    """These are the (levels, cells, z) coefficients."""

    def _residuals(self, part: Chunk) -> tuple[Array, Array, Array]:
        """Return z, the (levels, cells, rows) residuals, and the slopes of the first level's μ."""
        z = self.basis(part)
        means, slopes = self.slopes @ z, np.ones(1)
        if self.family != "normal":
            rates = np.exp(means[0].clip(-100, 100))
            total = 1 + rates if self.family == "binomial" else 1
            means, slopes = rates / total, rates / total**2
        return z, self.values(part)[0][:, None] - means, slopes

    def sums(self, part: Chunk, rows: Posterior) -> tuple[Array, ...]:
        """Sum w vⱼ μⱼ′ z z′ as (cells, z, z), w vₖ z rⱼ as (levels, j, k, z), w v and w² v² over
        the complete rows, and the powers that bound z."""
        z, residuals, slopes = self._residuals(part)
        v = self.weights(part, rows.probabilities) * self.basis.is_complete(part)
        weighted = (v * part.masses())[:, None] * z
        curvature, terms = (
            weighted * slopes[:, None] @ z.T,
            np.tensordot(residuals, weighted, (2, 2)),
        )
        presence = v @ part.masses(), v**2 @ part.squared_masses()
        return curvature, terms, *presence, np.sum(z**_ORDER, axis=1)

    def of_outcome(self, combined: Array, part: Chunk, posterior: Array) -> tuple[Array, Array]:
        """Give the rows' own terms, of which the equations are (equations, cells, z) sums."""
        z, residuals, _ = self._residuals(part)
        by_assigned = self.weights.inverse.T @ (residuals[:, None] * (combined @ z))
        scores = np.sum(by_assigned * self.weights.by_cell(part, posterior)[0], axis=2)
        derivatives = np.zeros_like(by_assigned) if self.weights.is_modal else by_assigned
        return self._by_class(part, posterior, scores, derivatives)

    def of_errors(
        self, offsets: Array, by_size: Array, part: Chunk, posterior: Array
    ) -> tuple[Array, Array]:
        """Give the rows' effects through G, from the (levels, equations, cells, cells) c of each
        term, and the (levels, equations, cells) slopes of the equations in the cells' sizes."""
        assigned, p = self.weights.by_cell(part, posterior)
        form = self.weights.inverse.T @ offsets
        derivatives = by_size[..., None] - form.swapaxes(-1, -2) @ assigned
        scores = np.sum(derivatives * p, axis=2)
        if not self.weights.is_modal:
            derivatives -= form @ p
        return self._by_class(part, posterior, scores, derivatives)

    def _by_class(
        self, part: Chunk, posterior: Array, scores: Array, derivatives: Array
    ) -> tuple[Array, Array]:
        """Return `Equations`, from the scores and their derivatives by the cells' posterior."""
        size = len(scores) * scores.shape[1]
        by_group = derivatives.reshape(size, *self.weights.sizes.shape, len(part))
        own = np.sum(by_group * self.weights.in_groups(part), axis=1)
        return scores.reshape(size, len(part)), through_posterior(posterior, own)
