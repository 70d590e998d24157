"""The first wave's class and the transitions, regressed on covariates in two steps.

The profiles are held (Bakk and Kuha 2018), and the standard errors include their uncertainty, as
`first_step.py` describes. A share or a transition that is fixed at 0 stays so for everybody.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import product

import numpy as np

from mixrank.core.rows import Array, Chunk, LocalRows
from mixrank.core.sample import Design
from mixrank.engine.model import Model
from mixrank.engine.panel_search import PanelProblem
from mixrank.engine.parameters import ZERO
from mixrank.engine.structures.logit_hierarchy import LogitHierarchy
from mixrank.engine.structures.panel import Panel
from mixrank.errors import MixRankError
from mixrank.inference.estimates import Estimate, JointTest, degrees_of_freedom, tested, wald_test
from mixrank.inference.regressors import Basis, Regressor
from mixrank.inference.sandwich import Inverse, PanelScores, check_size, score_sums

_CYCLES, _TOLERANCE = 300, 1e-11
# On an orthonormal regressor, a larger standard error is that of an all but empty transition.
_LARGEST_ERROR = 10.0


def regress_transitions(
    first: PanelScores,
    inverse: Inverse,
    design: Design | None,
    covariates: Chunk,
    regressors: Sequence[Regressor],
) -> tuple[list[Estimate], list[JointTest], list[str]]:
    """Return the coefficients, the joint tests of each term, and warnings.

    The `first` step's information has this `inverse`. The `covariates` are as in `Basis`, with a
    row for each of its respondents.
    """
    basis = Basis.of(LocalRows(covariates), regressors)
    structure, beta, variance, covariance, converged = _second_step(
        first, inverse, design, basis.centred(covariates)[1:], basis.is_complete(covariates)
    )
    names, df = [regressors[at] for at in basis.kept[1:]], degrees_of_freedom(design)
    rows, contrasts, is_vague = [], [], []
    fixed = first.problem.structure.tables(_is_ruled_out(first.problem.model))
    is_ruled_out = np.vstack([fixed.first.all(axis=(0, 1)), fixed.transitions.all(axis=(0, 1, 2))])
    # Origin 0 is the first wave, which is against class 1. A transition is against staying.
    for origin, k in product(range(structure.classes + 1), range(1, structure.classes + 1)):
        if k != (versus := max(origin, 1)) and not is_ruled_out[origin, k - 1]:
            contrast = np.eye(structure.classes)[k - 1] - np.eye(structure.classes)[versus - 1]
            on_basis = np.kron(contrast, np.eye(structure.size)[structure.slopes[origin]])
            spreads = np.diag(on_basis @ variance @ on_basis.T)
            is_vague += [not 0 < spreads.min() <= spreads.max() < _LARGEST_ERROR**2] * len(names)
            contrasts.append(basis.slopes_of_centred[1:] @ on_basis)
            row = Estimate(component="transition_coefficient" if origin else "coefficient")
            rows += [replace(row, number=k, versus=versus, item=r.term, term=r.name) for r in names]
    if not contrasts:
        raise MixRankError("The constraints leave the covariates no class or move to explain.")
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
    if any(is_vague):
        warnings.append(
            "Some moves are too rare to regress on these covariates, so their coefficients have no "
            "standard error and no part in the joint tests. Use fewer covariates or fewer classes."
        )
    if not converged:
        warnings.append("The regression did not converge. Use fewer covariates or fewer classes.")
    return rows, tests, warnings


def _is_ruled_out(model: Model) -> Array:
    """Mark the parameters of a hierarchy that the constraints hold at 0."""
    classes = model.parts[0].classes
    generic = model.restriction(classes).generic if model.constraints else None
    return (model.structure.neutral(classes) if generic is None else generic)[
        :, model.spans[0]
    ] < ZERO


def _second_step(
    first: PanelScores, earlier: Inverse, design: Design | None, values: Array, complete: Array
) -> tuple[LogitHierarchy, Array, Array, Array, bool]:
    """Fit the logits to (covariates, respondents) values, of which some are `complete`.

    Return the structure, its parameters, the inverse of their information, their covariance, and
    whether they converged.
    """
    from scipy import sparse

    model, fitted = first.problem.model, first.problem.panel
    (history, school), rows = fitted.rows.columns, fitted.rows
    weighted = replace(rows, weight=complete * (1.0 if rows.weight is None else rows.weight))
    bins = [column[:, history] for column in fitted.columns]
    panel = Panel.of(bins, weighted, fitted.group[history], school, values)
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
