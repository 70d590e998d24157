"""The best fits of 1, 2, ... classes: a beam of fits, each grown by dividing one class."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mixrank.core.progress import progress
from mixrank.core.rows import Array, Chunk, Rows
from mixrank.engine.em import Fits, maximise, passing_over
from mixrank.engine.model import Model
from mixrank.engine.starts import Problem


@dataclass(frozen=True)
class Effort:
    beam: int
    """Fits that are grown further."""
    directions: int
    cuts: int
    rounds: tuple[tuple[int, int], ...]
    """In each, so many cycles, after which so many of the best fits go on."""
    cycles: int
    """At most, for those that are left."""


# By the size of a step: distinct rows × items × classes, with a node of a trait as an item.
EFFORTS = (
    (500_000, Effort(3, 2, 3, ((3, 24), (6, 8)), 1_000)),
    (5_000_000, Effort(1, 2, 3, ((3, 8), (6, 3)), 300)),
    (np.inf, Effort(1, 2, 1, ((3, 4), (8, 2), (16, 1)), 150)),
)
# Gains of a cycle, for each unit of weight.
SEARCH_TOLERANCE, FINAL_TOLERANCE, CONVERGED = 1e-7, 1e-12, 1e-8
_CYCLES_OVER_ALL_ROWS = 40


def fit_path(problem: Problem, most: int) -> list[Fits]:
    """One fit for each number of classes up to `most`."""
    model, table, total = problem.model, problem.table, float(problem.table.masses().sum())
    # Links and traits start from the classes of independent items too.
    plain = [] if model.is_plain else fit_path(Problem(problem.plain, table), most)
    start = problem.lifted(
        problem.plain.mapped("folded", np.ones((1, 1, 1 + model.layout.starts[-1])))
    )
    beam = maximise(model, problem.step, start, 1_000, FINAL_TOLERANCE * total)
    path = [beam]
    for classes in progress(range(2, most + 1), most - 1, "classes"):
        size = len(table) * classes * (len(model.layout.items) + 4 * (model.depth - 1))
        effort = next(effort for limit, effort in EFFORTS if size <= limit)
        others = problem.lifted(plain[classes - 1].parameters) if plain else None
        beam = grown(problem, beam, effort, SEARCH_TOLERANCE * total, others)
        tolerance = total * (FINAL_TOLERANCE if classes == most else CONVERGED / 10)
        path.append(maximise(model, problem.step, beam.parameters[:1], effort.cycles, tolerance))
    return path


def refitted(problem: Problem, members: Array) -> Fits:
    """A warm start: from the rows' (classes, rows) weights under another fit."""
    start, tolerance = problem.started(members)[None], FINAL_TOLERANCE * float(members.sum())
    return maximise(problem.model, problem.step, start, 1_000, tolerance)


def grown(
    problem: Problem, beam: Fits, effort: Effort, tolerance: float, others: Array | None = None
) -> Fits:
    """The best fits with one class more than those of the `beam`. `others` are further starts."""
    model, step, total = problem.model, problem.step, float(problem.table.masses().sum())
    parents = beam.parameters[: effort.beam]
    divided = [problem.divided(fit, effort.directions, effort.cuts) for fit in parents]
    starts = np.concatenate(divided if others is None else [*divided, others])
    for cycles, kept in effort.rounds:
        starts = (
            maximise(model, step, starts, cycles, tolerance).best(kept, 1e-7 * total).parameters
        )
    return maximise(model, step, starts, effort.cycles, tolerance).best(effort.beam, 1e-5 * total)


def on_all_rows(model: Model, rows: Rows[Chunk], nobs: int, path: list[Fits]) -> list[Fits]:
    """Fits to a part of the rows, finished together. A step is a pass over the data."""
    most, starts = path[-1].parameters.shape[1], []
    for (fit,) in (each.parameters for each in path):
        # The classes that a smaller fit lacks stay empty; a cell that the part lacked must not.
        eased = model.mapped("eased", fit, np.full((len(fit), 1), 1e-6))
        starts.append(eased[np.arange(most) % len(fit)])
        starts[-1][len(fit) :, model.spans[0]] = 1e-100
    step, tolerance = passing_over(model, rows), CONVERGED / 10 * nobs
    fits = maximise(model, step, np.array(starts), _CYCLES_OVER_ALL_ROWS, tolerance)
    return [
        Fits(fits.parameters[[at], : each.parameters.shape[1]], fits.loglik[[at]], fits.gain[[at]])
        for at, each in enumerate(path)
    ]


def aligned(members: Array, chances: Array) -> Array:
    """The order of a fit's classes in which most of the weight stays in its class under another.

    Both are (classes, rows): the rows' weights under the other fit, and their `chances` in this
    one.
    """
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(members @ chances.T, maximize=True)[1]
