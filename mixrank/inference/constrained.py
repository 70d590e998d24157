"""Classes fitted under a user's constraints, and their likelihood-ratio test against the free fit.

The degrees of freedom are the difference of the two models' ranks, which is right also where the
free model is not identified. Under a design the ratio is divided by the mean design effect of the
scores that the constraints hold back (Rao and Scott 1984), as in the tests of invariance.

The test's `level` says where χ² is not its distribution. With a value fixed on the "boundary", it
is a mixture of χ² on fewer degrees of freedom (Self and Liang 1987), so the p-value is too large.
Where the constraints put the truth at a "singular" point of the free model, it is only a guide.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mixrank.core.design_variance import of_process
from mixrank.core.rows import Array, add_all
from mixrank.core.sample import Design
from mixrank.engine import search
from mixrank.engine.constrained_search import ConstrainedProblem, interior_start
from mixrank.engine.constraints import COUNTING_NOBS
from mixrank.engine.em import HeldRows
from mixrank.engine.model import Model
from mixrank.engine.panel_search import PanelFit, PanelProblem
from mixrank.engine.starts import Problem
from mixrank.errors import MixRankError, keyword
from mixrank.inference.description import pooled_fit
from mixrank.inference.estimates import ClassNote, JointTest, degrees_of_freedom
from mixrank.inference.fit import Earlier, Tabulated, described
from mixrank.inference.grouping import ClassFit
from mixrank.inference.sandwich import (
    Information,
    PanelScores,
    is_identified,
    rank,
    respondents,
    score_sums,
)

Constrain = Callable[[Model, int, Mapping[str, Sequence[str]]], Model]
"""Gives a model of so many classes its constraints, from the labels of its groups and waves."""
_Products = Callable[[Model, Array, Any, Design], tuple[Array, Array]]
"""Gives Σ w s s′ and the design's variance of the total score, along some directions."""


def fit_constrained(
    rows: Tabulated, classes: int, constrain: Constrain, earlier: Earlier | None = None
) -> tuple[ClassFit, list[str]]:
    """Fit a plain model under its constraints, pooled over any imputations. Also give warnings."""
    rows.check_holds(classes)
    model = constrain(rows.problem.model, classes, {})
    free = rows.path(classes, earlier)[-1].parameters[0]
    stacked = ConstrainedProblem(HeldRows.of(model, rows.problem.table), rows.problem)
    _check_possible(stacked, classes)
    best, fits = stacked.best(free, earlier is not None, rows.starts), []
    for own in [rows.of(sample, model.released) for sample in rows.sample.imputed] or [rows]:
        problem = ConstrainedProblem(HeldRows.of(model, own.problem.table), own.problem)
        fit = best if own is rows else problem.refitted(best.parameters[0])
        (loose,) = own.on_all_rows([problem.free_fit(free, fit.parameters[0])])
        own = replace(own, problem=replace(own.problem, model=model))
        fit = replace(own.on_all_rows([fit])[0], starts=best.starts, reached=best.reached)
        counts = partial(_count, own.problem.table.columns, None)
        ratio, products = 2 * (loose.loglik[0] - fit.loglik[0]), partial(_of_rows, own)
        test = _test(model, fit.parameters[0], ratio, counts, products, own.sample.design)
        fits.append(with_test(described(own, [fit]), *test))
    has_order = is_identified(model.released, classes)  # Or else the free fit is one of many.
    warnings = _about_order(stacked, free, best.parameters[0]) if has_order else []
    return pooled_fit(fits, rows.sample), warnings


def constrained_panels(
    free: Sequence[PanelFit],
    model: Model,
    plain: Problem,
    designs: Sequence[Design | None],
    keeps_order: bool,
) -> tuple[list[PanelFit], list[tuple[JointTest, int]], list[str]]:
    """From each imputation's `free` fit, give that of the constrained `model`, and its `_test`."""
    fits, tests, warnings = list[PanelFit](), [], []
    for loose, design in zip(free, designs, strict=True):
        own = replace(loose.problem, model=model)
        problem = ConstrainedProblem(own.rows, plain)
        _check_possible(problem, len(loose.parameters))
        if fits:
            found = replace(problem.refitted(fits[0].parameters), starts=fits[0].starts)
            found = replace(found, reached=fits[0].reached)
        else:
            found = problem.best(loose.parameters, keeps_order, loose.starts)
            warnings = _about_order(problem, loose.parameters, found.parameters[0])
        parameters, loglik = found.parameters[0], float(found.loglik[0])
        converged = bool(found.gain[0] < search.CONVERGED * plain.total)
        fits.append(PanelFit(own, parameters, loglik, converged, found.starts, found.reached))
        ratio = 2 * (problem.free_fit(loose.parameters, parameters).loglik[0] - loglik)
        counts = partial(_count, own.data[0].patterns, own)
        tests.append(_test(model, parameters, ratio, counts, partial(_of_panel, own), design))
    return fits, tests, warnings


def with_test(fit: ClassFit, test: JointTest, count: int) -> ClassFit:
    """Add the test, and the `count` of the parameters that the data can determine."""
    (step,), written = fit.path, fit.model.written_count(len(fit.parameters))
    # Parameters that no row bears on are not counted, and leave the others identified.
    identified = count >= (written if fit.model.plain is fit.model else step.parameters)
    path = (replace(step, parameters=count),)
    return replace(
        fit, tests=(*fit.tests, test), path=path, identified=fit.identified and identified
    )


def _count(
    columns: Sequence[Array], panel: PanelProblem | None, model: Model, parameters: Array
) -> int:
    return min(rank(model, parameters, panel), model.seen_count(columns, len(parameters)))


def _test(
    model: Model,
    parameters: Array,
    ratio: float,
    count: Callable[[Model, Array], int],
    products: _Products,
    design: Design | None,
) -> tuple[JointTest, int]:
    """Return the test of the likelihood `ratio`, and the constrained model's count."""
    free, restriction = model.released, model.restriction(len(parameters))
    generic, interior, design = restriction.generic, restriction.interior(), of_process(design)
    assert generic is not None
    own, whole = count(model, generic), count(free, interior)
    if design is not None:
        # On a boundary a probability has no score, but next to one it has.
        near = interior_start(free, parameters)
        wide, narrow = (
            _effects(*products(each, near, each.directions(near, COUNTING_NOBS), design))
            for each in (free, model)
        )
        ratio /= max((wide.sum() - narrow.sum()) / max(len(wide) - len(narrow), 1), 1.0)
    df = max(whole - own, 0)
    test = JointTest.of("", ratio, df, df * degrees_of_freedom(design))
    is_inside = (
        len({free.directions(at, COUNTING_NOBS).shape[0] for at in (generic, interior)}) == 1
    )
    is_regular = count(free, generic if is_inside else interior_start(free, generic)) == whole
    if model.layout.measured:  # Such a model is regular unless two classes are alike.
        is_regular = len(np.unique(generic[:, model.spans[0].stop :].round(9), axis=0)) == len(
            generic
        )
    level = "singular" if not is_regular else "" if is_inside else "boundary"
    return replace(test, component="constraints", level=level), own


def _effects(outer: Array, variance: Array) -> Array:
    """Return the design effects along the axes in which the scores vary."""
    scale = np.sqrt(np.diag(outer)) + 1e-150
    spreads, axes = np.linalg.eigh(outer / scale / scale[:, None])
    white = axes[:, spreads > 1e-9] / np.sqrt(spreads[spreads > 1e-9]) / scale[:, None]
    return np.sum(white * (variance @ white), axis=0)


def _of_rows(
    rows: Tabulated, model: Model, parameters: Array, directions: Any, design: Design
) -> tuple[Array, Array]:
    sums = Information.of(rows.binned, model, parameters, directions, design)
    return sums.outer, sums.variance


def _of_panel(
    problem: PanelProblem, _: Model, parameters: Array, directions: Any, design: Design
) -> tuple[Array, Array]:
    scores, histories = (
        PanelScores(problem, parameters, directions),
        respondents(problem.panel, None),
    )
    parts = (scores.of_rows(*p.columns) * np.sqrt(p.masses()) for p in histories.slices(2_000))
    sums = score_sums(problem.panel.rows, design, scores.of_rows, scores.width)
    return add_all(part @ part.T for part in parts), sums.variance(design)


def _check_possible(problem: ConstrainedProblem, classes: int) -> None:
    if problem.rules_out_rows(classes):
        raise MixRankError(
            "Some rows have answers that the constraints make impossible in every class. Fix fewer "
            "probabilities or rates at 0, or leave out those rows."
        )


def _about_order(problem: ConstrainedProblem, free: Array, parameters: Array) -> list[str]:
    """Warn if a class that the constraints name is another than the free fit has by that number."""
    restriction, order = (
        problem.rows.model.restriction(len(free)),
        problem.order_like(free, parameters),
    )
    keys = [restriction.named.keys[at] for at in restriction.places]
    named = {number for key in keys for number in (key.number, key.versus)}
    moved = [(k + 1, at) for at, k in enumerate(order.tolist(), 1) if k + 1 in named - {at}]
    # Fixed values say for themselves which class is meant, and some constraints suit either order.
    is_fixed = any(constraint.value is not None for constraint in restriction.constraints)
    if not moved or is_fixed or restriction.is_met(restriction.free.reordered(parameters, order)):
        return []
    return [
        ClassNote(
            "The constraints fit best with the classes in another order: class ",
            moved[0][0],
            f" is most like the one that a fit without them numbers {moved[0][1]}. To keep that "
            f"fit's order, pass it as {keyword('start')}.",
        )
    ]
