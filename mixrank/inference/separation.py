"""Separation: effects of a binomial or count regression that have no finite estimate.

If some values of the terms always give a 0, or always a success, the likelihood keeps rising as
those effects grow. EM stops at some large number, whose sandwich error can look small. But the
rows' information about such a direction has vanished, which shows it.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from mixrank.core.linear_algebra import eigh
from mixrank.core.rows import Array
from mixrank.engine.families.glm import BinomialRegressions, PoissonRegressions
from mixrank.engine.family import BOUNDARY_COUNT
from mixrank.engine.model import Model
from mixrank.engine.starts import Problem
from mixrank.inference.estimates import ClassNote, Estimate
from mixrank.inference.grouping import ClassFit

# A quantity is not determined if this share of its gradient lies in the flat directions.
_ALONG = 0.01
# A curve this near to 0, or a probability this near to 1, has reached that limit.
_AT_LIMIT = 1e-4
# The rows say nothing below this information, and a step this long has not come to rest.
_NO_INFORMATION, _STILL_MOVING = 1e-8, 0.3


def without_separated(fit: ClassFit, problem: Problem) -> tuple[ClassFit, list[str]]:
    """Return the fit with no estimates of such effects, and a warning for each class with any.

    The fit's curves must be on the response's scale. They keep the limits that they have reached.
    """
    ((family, _),) = fit.model.of_families(parameters := np.array(fit.parameters))
    if not isinstance(family, PoissonRegressions):
        return fit, []
    data, terms = family.read(problem.table.columns), len(family.terms)
    flat = _flat_steps(fit.model, parameters, data, problem.members(parameters))
    is_share = isinstance(family, BinomialRegressions)
    gradients = np.vstack([np.eye(terms), *family.grid.values()]) @ family.basis
    drifts = np.linalg.norm(flat @ gradients.T, axis=0) > _ALONG * np.linalg.norm(gradients, axis=1)
    places = [*((term, "") for term in family.terms), *(("", time) for time in family.grid)]
    lost = {(k, *places[at]) for k, at in np.argwhere(drifts).tolist()}

    def shown(row: Estimate) -> Estimate:
        if (max(row.number - 1, 0), row.term, row.level) not in lost:
            return row
        value = row.estimate or 0.0
        has_limit = value < _AT_LIMIT or (is_share and value > 1 - _AT_LIMIT)
        limit = float(round(value)) if has_limit and not row.term else None
        return replace(
            row, estimate=limit, std_error=None, conf_low=None, conf_high=None, p_value=None
        )

    names = [*map(repr, family.terms)]
    warnings: list[str] = [
        ClassNote(
            "In class ",
            k,
            f", there is no finite estimate for {', '.join(compress(names, marks))}"
            ". That happens if some values of the terms give only zeros or only successes, which "
            "is called separation, or have no rows there. A class that never has the event can be "
            "real. Otherwise merge rare levels, leave out a term, or fit fewer classes.",
        )
        for k, marks in enumerate(drifts[:, :terms], 1)
        if marks.any()
    ]
    if is_share and len(parameters) > 1 and data.totals(data.trials).max() == 1:
        warnings.append(
            "With one yes or no from each person, only the shape of the logistic curve tells "
            "classes apart, so these mean little. Use several rows or trials for a person."
        )
    return replace(fit, estimates=tuple(map(shown, fit.estimates))), warnings


def _flat_steps(model: Model, parameters: Array, data: Any, members: Array) -> Array:
    """Return the (steps, classes, terms) changes of the effects that have no information left.

    One far value of a term leaves little too, but then Newton's step is 0, and not about 1.
    """
    from scipy.linalg import orth

    ((family, own),), shape = model.of_families(parameters), (len(parameters), len(data.x))
    (information,), (score,), *_ = family.e_step(data, own[None])[1](members[None])
    # These are orthonormal, and keep the ties and any constraints.
    free = model.split_steps(model.directions(parameters, members.sum()).toarray(), len(own))[1]
    steps = orth(free[..., : len(data.x)].reshape(-1, score.size).T, 1e-6).T.reshape(-1, *shape)
    values, vectors = eigh(np.einsum("pks,kst,qkt->pq", steps, information, steps, optimize=True))
    flat = np.tensordot(vectors[:, values < BOUNDARY_COUNT].T, steps, 1)
    if values.min(initial=1) < _NO_INFORMATION:
        return flat
    newton = np.tensordot(np.tensordot(flat, score) / values[values < BOUNDARY_COUNT], flat, 1)
    return flat if abs(newton @ data.x).max() > _STILL_MOVING else flat[:0]
