"""The first wave's class and the transitions, regressed on covariates in two steps.

The profiles are held (Bakk and Kuha 2018), and the standard errors include their uncertainty, as
`first_step.py` describes. A share or a transition that is fixed at 0 stays so for everybody.

A wave's covariates act on that wave's class. A respondent counts with the waves before the first at
which a covariate is missing, whose likelihood needs no later value.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product

import numpy as np

from mixrank.core.rows import Array, Chunk, LocalRows
from mixrank.core.sample import Design
from mixrank.engine.family import STEP
from mixrank.engine.model import Model
from mixrank.engine.panel_search import PanelProblem
from mixrank.engine.parameters import ZERO
from mixrank.engine.structures import Hierarchy
from mixrank.engine.structures.logit_hierarchy import LogitHierarchy
from mixrank.engine.structures.panel import Panel
from mixrank.errors import MixRankError
from mixrank.inference.covariates import Grid
from mixrank.inference.estimates import (
    Estimate,
    JointTest,
    degrees_of_freedom,
    predicted_proportion,
    tested,
    wald,
    wald_test,
)
from mixrank.inference.regressors import Basis, Regressor
from mixrank.inference.sandwich import Inverse, PanelScores, check_size, score_sums

_CYCLES, _TOLERANCE = 300, 1e-11
# On an orthonormal regressor, a larger standard error is that of an all but empty transition.
_LARGEST_ERROR = 10.0


@dataclass(frozen=True)
class WaveCovariates:
    """The respondents' model matrix at each wave, without an intercept."""

    regressors: Sequence[Regressor]
    values: Array
    """(regressors, waves, respondents)."""
    is_used: Array
    """(waves, respondents) whether the covariates are known so far, and an answer is still due."""
    grids: Sequence[Grid]
    """Their rows are (regressors, waves, levels)."""


@dataclass(frozen=True)
class _Bases:
    """Orthonormal regressors for the first wave's logit, and others for those of the moves.

    They are centred wherever a logit has a constant. A regressor may vary in only one of the two.
    """

    means: Array
    """(regressors, waves, 1)."""
    to_original: Array
    """Both (regressors, regressors) maps from slopes on a basis, with 0 for what it leaves out."""
    needed: list[int]
    """The regressors that the others do not make up in all the waves together."""

    @classmethod
    def of(cls, covariates: WaveCovariates, mass: Array, is_tied: bool) -> _Bases:
        values, weights = covariates.values, covariates.is_used * mass
        totals, sizes = np.einsum("pwr,wr->pw", values, weights), weights.sum(axis=1)
        if is_tied:
            totals[:, 1:], sizes[1:] = totals[:, 1:].sum(axis=1, keepdims=True), sizes[1:].sum()
        means = (totals / sizes)[..., None]

        def basis(columns: Sequence[Array], waves: slice, regressors: list[Regressor]) -> Basis:
            used, own = covariates.is_used[waves], weights[waves]
            rows = Chunk((used[used], *(column[waves][used] for column in columns)), own[used])
            return Basis.of(LocalRows(rows), regressors)

        intercept, width = Regressor(Regressor.INTERCEPT), len(values)
        whole = basis(
            [covariates.is_used, *values], slice(None), [intercept, *covariates.regressors]
        )
        # Rounding must not make a regressor of a constant.
        centred = (values - means) * (abs(values - means) > 1e-10 * abs(means))
        to_original = np.zeros((2, width, width))
        for own, waves in zip(to_original, (slice(1), slice(1, None)), strict=True):
            part = basis([*centred], waves, [replace(intercept, is_product=True)] * width)
            own[part.kept, : len(part.kept)] = part.to_original
        return cls(means, to_original, [at - 1 for at in whole.kept[1:]])

    def __call__(self, values: Array) -> Array:
        """Put (regressors, waves, n) values on their waves' bases."""
        maps = self.to_original[np.arange(values.shape[1]).clip(max=1)]
        return np.einsum("wpq,pwr->qwr", maps, values - self.means)


def regress_transitions(
    first: PanelScores, inverse: Inverse, design: Design | None, covariates: WaveCovariates
) -> tuple[list[Estimate], list[JointTest], list[str]]:
    """Return the coefficients with the transitions on any grids, each term's tests, and warnings.

    The `first` step's information has this `inverse`.
    """
    hierarchy, is_used = first.problem.structure, covariates.is_used
    bases = _Bases.of(covariates, first.problem.panel.rows.masses(), hierarchy.equal_transitions)
    structure, beta, variance, covariance, converged = _second_step(
        first, inverse, design, bases(covariates.values) * is_used, is_used
    )
    rows, contrasts, is_vague, df = [], [], [], degrees_of_freedom(design)
    fixed = hierarchy.tables(_is_ruled_out(first.problem.model))
    is_ruled_out = np.vstack([fixed.first.all(axis=(0, 1)), fixed.transitions.all(axis=(0, 1, 2))])
    # Origin 0 is the first wave, which is against class 1. A transition is against staying, or if
    # the next wave lacks the class, against that wave's first.
    for origin, k in product(range(structure.classes + 1), range(1, structure.classes + 1)):
        versus, to_original = max(origin, 1), bases.to_original[min(origin, 1)]
        targets, kept = hierarchy.present[min(origin, 1)], np.flatnonzero(to_original.any(axis=1))
        reference = versus - 1 if targets[versus - 1] else targets.argmax()
        is_possible = hierarchy.present[0, versus - 1] and not is_ruled_out[origin, k - 1]
        if k - 1 != reference and is_possible and len(kept):
            contrast = np.eye(structure.classes)[k - 1] - np.eye(structure.classes)[reference]
            on_basis = np.kron(contrast, np.eye(structure.size)[structure.slopes[origin]])
            spreads = np.diag(on_basis @ variance @ on_basis.T)[: len(kept)]
            is_vague += [not 0 < spreads.min() <= spreads.max() < _LARGEST_ERROR**2] * len(kept)
            contrasts.append(to_original[kept] @ on_basis)
            row = Estimate(component="transition_coefficient" if origin else "coefficient")
            names = (covariates.regressors[at] for at in kept.tolist())
            rows += [replace(row, number=k, versus=versus, item=r.term, term=r.name) for r in names]
    if not contrasts:
        raise MixRankError(
            "The covariates have nothing to explain: they are the same for everybody at each wave, "
            "or the constraints leave no class or move. Use others."
        )
    back, is_sound = np.vstack(contrasts), ~np.array(is_vague)
    values, shown = back @ beta.ravel(), back @ covariance @ back.T
    errors = np.where(is_sound, np.sqrt(np.diag(shown).clip(min=0)), np.nan)
    rows = [
        replace(row, **tested(value, error, df)._asdict())
        for row, value, error in zip(rows, values, errors, strict=True)
    ]
    tests, warnings = [], []
    for component, term in dict.fromkeys((row.component, row.item) for row in rows if row.item):
        chosen = is_sound & [(row.component, row.item) == (component, term) for row in rows]
        test = wald_test(term, values[chosen], shown[np.ix_(chosen, chosen)], df)
        tests.append(replace(test, component=component))
    for to_original, part in zip(bases.to_original, ("at the start", "for the moves"), strict=True):
        if lost := [at for at in bases.needed if not to_original[at].any()]:
            named = ", ".join(repr(covariates.regressors[at].name) for at in lost)
            warnings.append(
                f"There is no coefficient of {named} {part}, where it is the same for "
                "everybody at a wave, or the other terms make it up."
            )
    if any(is_vague):
        warnings.append(
            "Some moves are too rare to regress on these covariates, so their coefficients have no "
            "standard error and no part in the joint tests. Use fewer covariates or fewer classes."
        )
    if not converged:
        warnings.append("The regression did not converge. Use fewer covariates or fewer classes.")
    members = hierarchy.joint(first.parameters[:, first.problem.model.spans[0]])[:, :, :-1]
    members *= first.problem.panel.mass.sum() if design is None else design.effective_nobs
    for grid in covariates.grids:
        grid = replace(grid, rows=bases(grid.rows))
        rows += _transitions_at(grid, structure, beta, covariance, members, df)
    return rows, tests, warnings


def _transitions_at(
    grid: Grid, structure: LogitHierarchy, beta: Array, covariance: Array, members: Array, df: float
) -> Iterator[Estimate]:
    """Yield the transitions at each value of a grid, with errors by the delta method.

    A class has about so many (groups, types, steps, classes) `members` who may leave it.
    """
    if structure.equal_transitions:
        members = members.sum(axis=2, keepdims=True) + 0 * members
    level, group = np.indices((len(grid.levels), structure.groups)).reshape(2, -1)
    covariates = grid.rows[..., level].reshape(-1, len(level))
    blank = [np.zeros((structure.waves, len(level)), int)]
    panel = Panel.of(blank, Chunk((level,)), group, covariates=covariates)
    steps = STEP * np.eye(beta.size + 1, beta.size, -1).reshape(-1, *beta.shape)
    moved = structure.priors(panel, beta + steps)[1][..., panel.rows.columns[0]]
    values, *others = moved.transpose(0, 5, 1, 4, 2, 3)
    slopes = (np.array(others) - values).reshape(beta.size, -1) / STEP
    errors = np.sqrt(np.sum(slopes * (covariance @ slopes), axis=0).clip(min=0))
    for place, error in zip(np.ndindex(*values.shape), errors, strict=True):
        at, kind, step, origin, k = place
        size = float(members[group[at], kind, step, origin])
        numbers = predicted_proportion(values[place], error, size, df) if size >= 1 else ()
        yield Estimate(
            *(wald(0.0, 0.0, df) if numbers and values[place] < ZERO**0.5 else numbers),
            component="transition_at",
            number=k + 1,
            versus=origin + 1,
            group=int(group[at] + 1) * (structure.groups > 1),
            type=(kind + 1) * (structure.types > 1),
            wave=step + 1,
            item=grid.name,
            level=grid.levels[int(level[at])],
        )


def _is_ruled_out(model: Model) -> Array:
    """Mark the parameters of a hierarchy that its constraints or its absent classes hold at 0."""
    structure: Hierarchy = model.parts[0]
    if model.constraints:
        return model.restriction(structure.classes).generic[:, model.spans[0]] < ZERO  # type: ignore[index]
    return structure.packed(1, 1, structure.present[0], structure.present[1:, None]) < ZERO


def _second_step(
    first: PanelScores, earlier: Inverse, design: Design | None, values: Array, is_used: Array
) -> tuple[LogitHierarchy, Array, Array, Array, bool]:
    """Fit the logits to (covariates, waves, respondents) values, at the waves that are used.

    Return the structure, its parameters, the inverse of their information, their covariance, and
    whether they converged.
    """
    from scipy import sparse

    model, fitted = first.problem.model, first.problem.panel
    (history, school), rows, complete = fitted.rows.columns, fitted.rows, is_used[0]
    weighted = replace(rows, weight=complete * (1.0 if rows.weight is None else rows.weight))
    columns = zip(fitted.columns, model.layout.columns, strict=True)
    bins = [np.where(is_used, column[:, history], own.missing) for column, own in columns]
    panel = Panel.of(bins, weighted, fitted.group[history], school, values.reshape(-1, len(rows)))
    structure = LogitHierarchy(**asdict(first.problem.structure), covariates=len(values))
    problem = PanelProblem(replace(model.released, structure=structure), panel, holds_profiles=True)
    check_size(problem)
    constants, profiles = np.hsplit(first.parameters, [model.spans[0].stop])
    slopes = np.zeros((len(constants), structure.slopes.size))
    start = np.hstack(
        [np.log(constants + np.where(_is_ruled_out(model), 0, 1e-3)), slopes, profiles]
    )
    fit = problem.improved(start[None], _CYCLES, _TOLERANCE)

    beta = fit.parameters[0, :, : structure.size]
    free = structure.directions(beta, np.ones(len(beta))).tocsr()
    count, is_profile = free.shape[0], first.directions[:, : constants.size].getnnz(axis=1) == 0
    both = sparse.block_diag([free, first.directions[is_profile][:, constants.size :]], "csr")
    scores = PanelScores(problem, fit.parameters[0], both)
    information = scores.information()[:count]
    inverse = free.T @ np.linalg.inv(information[:, :count] + 1e-9 * np.eye(count))
    through = information[:, count:] @ earlier.matrix[is_profile]

    def influence(with_values: Array, school: Array, history: Array, complete: Array) -> Array:
        own = scores.of_rows(with_values, school)[:count] * complete
        return own - through @ first.of_rows(history, school)

    rows = rows.with_columns([*panel.rows.columns, history, complete.astype(int)])
    variance = score_sums(rows, design, influence, scores.width).variance(design)
    converged = bool(fit.gain[0] < 1e-8 * panel.mass.sum())
    return structure, beta, inverse @ free, inverse @ variance @ inverse.T, converged
