"""The best fits of 1, 2, ... classes: a beam of fits, each grown by dividing one class."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mixrank.core.rows import Array, Chunk, Rows, spans
from mixrank.core.workers import progress
from mixrank.engine.em import Fits, finished, maximise, passing_over
from mixrank.engine.model import Model
from mixrank.engine.specification import ProfileForm
from mixrank.engine.starts import Problem


@dataclass(frozen=True)
class Effort:
    """How hard the search tries for each number of classes."""

    beam: int
    """So many fits are grown further."""
    directions: int
    cuts: int
    """A class is divided along so many directions, at so many places."""
    rounds: tuple[tuple[int, int], ...]
    """Each round has so many cycles, after which so many of the best fits go on."""
    cycles: int
    """The fits that are left get at most so many cycles."""
    tolerance: float = 1e-7
    """They stop at this gain of a cycle, for each unit of weight."""
    items: int = 0
    """The rows are also cut into bands of each of so many measured items."""
    looks_ahead: bool = False
    """Whether a profile model also starts from the fits with one class more."""


# The effort goes by a step's size: distinct rows × items × classes, with a trait's node as an item.
EFFORTS = (
    # A small table's likelihood is so flat that the early cycles do not show the best start.
    (10_000, Effort(3, 2, 3, ((9, 24),), 300, 1e-8, items=8, looks_ahead=True)),
    (500_000, Effort(3, 2, 3, ((3, 24), (6, 8)), 1_000, items=8, looks_ahead=True)),
    (5_000_000, Effort(1, 2, 3, ((3, 8), (6, 3)), 300, items=8)),
    (np.inf, Effort(1, 2, 3, ((1, 8), (3, 3), (6, 1)), 150, items=4)),
)
QUICK = Effort(1, 2, 1, ((1, 8), (2, 3)), 30, 1e-4)
FOR_A_START = Effort(2, 2, 3, ((3, 12), (6, 4)), 100, 1e-6)
# These are gains of a cycle, for each unit of weight.
FINAL_TOLERANCE, CONVERGED = 1e-12, 1e-8
SAME = 0.01
"""A start whose log-likelihood is this near to a fit's has reached it."""
MOST_CORRELATED = 60
"""Covariances are tried unasked among at most so many measured items."""
# A slope that grows without end, or a variance at its floor, would use up any number of cycles.
_SLOW_CYCLES, _LAST_CYCLES = 100, 500
_CYCLES_OVER_ALL_ROWS = 40
_STARTS_TOGETHER = 20


class Search:
    """The fits of one problem, each made when it is first asked for.

    The classes of the simpler models that are its `guides` are further starts.
    """

    def __init__(
        self, problem: Problem, guides: Sequence[Search] = (), effort: Effort | None = None
    ) -> None:
        self.problem, self._guides, self._effort = problem, guides, effort
        start, first = problem.started(problem.table.masses()[None])[None], self.effort(1)
        tolerance = first.tolerance * problem.total
        self._beams = [maximise(problem.model, problem.step, start, first.cycles, tolerance)]

    @classmethod
    def guided(cls, problem: Problem, effort: Effort | None = None) -> Search:
        model, of_guides = problem.model, QUICK if problem.model.layout.measured else effort
        simpler = (
            Problem(m, problem.few.table, problem.few) for m in guides_of(model) if m != model
        )
        return cls(problem, [cls(guide, (), of_guides) for guide in simpler], effort)

    def effort(self, classes: int) -> Effort:
        return effort_for(self.problem, classes, self._effort)

    def best(self, classes: int, start: Array | None = None) -> Fits:
        """Return the best fit of so many classes, for which `start` is a further start."""
        while (count := len(self._beams) + 1) <= classes:
            problem, few = self.problem, self.problem.few
            # With too few rows for its classes, a guide has only collapsed fits, which are slow.
            able = (g for g in self._guides if count * g.problem.model.fewest_rows <= problem.total)
            others = [g.problem.few.members(g.best(count).parameters[0]) for g in able]
            effort = self.effort(count)
            if problem.model.layout.measured:
                others += few.points.branches(count)
            starts = [*few.all_started(others)] if others else []
            if start is not None and count == classes:
                starts.append(start)
            tolerance = effort.tolerance * problem.total
            fits = grown(problem, self._beams[-1], effort, tolerance, starts)
            if problem.model.layout.measured and effort.items:
                fits = Fits.joined([fits, self._from_bands(count, fits.loglik[0])])
                fits = _sound(problem, fits, len(fits.loglik), 100 * tolerance)
            self._beams.append(fits)
        return self._beams[classes - 1].only([0])

    def _from_bands(self, classes: int, goal: float) -> Fits:
        """Sift the bands of single items apart, as they rise early and oust better starts.

        A few rows show them. On all the rows, a fit that stays far below the `goal` is left rough.
        """
        few, effort = self.problem.few, self.effort(classes)
        starts = few.all_started(few.points.bands(classes, effort.items))
        rounds = tuple((cycles, max(kept // 4, 1)) for cycles, kept in effort.rounds)
        fits = _sifted(few, starts, replace(effort, rounds=rounds), effort.tolerance * few.total)
        if few is self.problem:
            return fits
        limits = effort.cycles, effort.tolerance * self.problem.total, goal
        return maximise(self.problem.model, self.problem.step, fits.parameters, *limits)

    def beam(self, classes: int) -> Array:
        """Return the (fits, classes, width) parameters of the best few fits."""
        self.best(classes)
        return self._beams[classes - 1].parameters[: self.effort(classes).beam]

    def candidates(self, classes: int) -> Array:
        """Return the (fits, classes, width) starts of a final fit.

        Some maxima are no division of a smaller fit, but a larger fit less one of its classes.
        """
        problem, beam, effort = self.problem, self.beam(classes), self.effort(classes)
        if not (effort.looks_ahead and problem.model.layout.measured and classes > 1):
            return beam
        self.best(classes + 1)
        larger = self._beams[classes].parameters
        left = np.concatenate([np.delete(larger, at, axis=1) for at in range(classes + 1)])
        starts = np.array([*beam, *map(problem.model.as_start, left)])
        return _sifted(problem, starts, effort, effort.tolerance * problem.total).parameters

    def members(self, classes: int) -> Array:
        """Return the (classes, rows) weight of each row in each class of the best fit."""
        return self.problem.members(self.best(classes).parameters[0])


def effort_for(problem: Problem, classes: int, given: Effort | None = None) -> Effort:
    """Return the effort that is `given`, or else that which suits the problem's size."""
    layout, depth = problem.model.layout, problem.model.depth
    # A start with measurements costs more, and there are more of them.
    width = 10 * len(layout.items) if layout.measured else len(layout.items) + 4 * (depth - 1)
    size = len(problem.table) * classes * width
    effort = given or next(effort for limit, effort in EFFORTS if size <= limit)
    is_slow = depth > 1 or layout.measured
    return replace(effort, cycles=min(effort.cycles, _SLOW_CYCLES)) if is_slow else effort


def guides_of(model: Model) -> list[Model]:
    """Return the model of independent items, or else the steadiest profile model and the freest."""
    simple = replace(model.specification, links={}, traits=0, ordinal=False)
    if simple.profile is None:
        return [Model.of(model.layout, simple)]
    forms = (
        ProfileForm("normal", "equal", "equal", simple.profile.min_sd),
        ProfileForm("t", "varying", "varying", simple.profile.min_sd),
    )
    is_narrow = len(model.layout.measured) <= MOST_CORRELATED
    return [Model.of(model.layout, replace(simple, profile=form)) for form in forms if is_narrow]


def fit_path(problem: Problem, most: int, all_final: bool = False) -> list[Fits]:
    """Fit each number of classes up to `most`. The last fit, or all, are taken further."""
    search, path = Search.guided(problem), []
    for classes in progress(range(1, most + 1), most, "classes"):
        is_final = all_final or classes == most
        tolerance = problem.total * (FINAL_TOLERANCE if is_final else CONVERGED / 10)
        starts = search.candidates(classes) if is_final else search.beam(classes)
        cycles, tried = search.effort(classes).cycles, []
        if is_final and not problem.model.has_only_tables:
            cycles = max(cycles, _LAST_CYCLES)
        for start in starts:  # The best may still collapse in its last cycles.
            tried.append(finished(problem.model, problem.step, start[None], cycles, tolerance))
            if problem.faults(tried[-1].parameters[0]) <= problem.faults(starts[0]):
                break
        path.append(_sound(problem, Fits.joined(tried), 1))
    return path


def random_starts(classes: int, count: int) -> Iterator[list[np.random.Generator]]:
    """Yield a generator for each start, in batches. More starts repeat the earlier ones."""
    batches = [range(count)[span] for span in spans(count, _STARTS_TOGETHER)]
    for batch in progress(batches, len(batches), "batches of random starts"):
        yield [np.random.default_rng([classes, number]) for number in batch]


def from_random(problem: Problem, generators: Sequence[np.random.Generator], classes: int) -> Fits:
    """Run one start for each generator until it converges."""
    starts = np.array([problem.drawn(classes, generator) for generator in generators])
    tolerance = CONVERGED / 10 * problem.total
    return maximise(problem.model, problem.step, starts, _LAST_CYCLES, tolerance)


def winner(logliks: Sequence[float], faults: Sequence[int]) -> int:
    """Return the place of the soundest and best fit. The first is the search's, and wins a tie."""
    return min(range(len(logliks)), key=lambda at: (faults[at], SAME / 10 * (at > 0) - logliks[at]))


def reached(logliks: Array, best: float) -> int:
    """Count the random starts that ended at this log-likelihood."""
    return int(np.count_nonzero(abs(logliks - best) <= SAME))


def refitted(problem: Problem, start: Array) -> Fits:
    """Take one warm start to convergence."""
    return finished(
        problem.model, problem.step, start[None], 1_000, FINAL_TOLERANCE * problem.total
    )


def grown(
    problem: Problem,
    beam: Fits,
    effort: Effort,
    tolerance: float,
    others: Sequence[Array] | Array | None = None,
    goal: float | None = None,
) -> Fits:
    """Return the best fits with one class more than the `beam` has. `others` are further starts.

    With a `goal`, it only settles whether the log-likelihood can reach that.
    """
    fits = beam.parameters[: effort.beam]
    divided = (s for fit in fits for s in problem.few.divided(fit, effort.directions, effort.cuts))
    starts = np.array([*divided, *(() if others is None else others)])
    return _sifted(problem, starts, effort, tolerance, goal)


def _sifted(
    problem: Problem, starts: Array, effort: Effort, tolerance: float, goal: float | None = None
) -> Fits:
    """Run the starts in rounds, each of which keeps the best, and return those that are left."""
    model, few, total = problem.model, problem.few, problem.total
    step, least = problem.step, -np.inf if goal is None else goal

    def improved(starts: Array, cycles: int, kept: int, apart: float) -> Fits:
        return _sound(problem, maximise(model, step, starts, cycles, tolerance, least), kept, apart)

    if few is not problem:
        cycles, kept = effort.rounds[0]
        starts = _sound(few, maximise(model, few.step, starts, cycles, 0), 2 * kept).parameters
    for cycles, kept in effort.rounds:
        fits = improved(starts, cycles, kept, 1e-7 * total)
        if goal is not None and fits.loglik[0] >= goal:
            return fits
        starts = fits.parameters
    if len(starts) == 1 and goal is None:
        return finished(model, step, starts, effort.cycles, tolerance)
    return improved(starts, effort.cycles, len(starts), min(100 * effort.tolerance, 1e-5) * total)


def _sound(problem: Problem, fits: Fits, count: int, apart: float = 0.0) -> Fits:
    """Keep the `best` few, but none in which a class has collapsed, if any other is left."""
    if not problem.model.layout.measured:
        return fits.best(count, apart)
    fits, faults, sound = fits.best(len(fits.loglik)), [], [np.inf]
    for parameters, loglik in zip(fits.parameters, fits.loglik, strict=True):
        faults.append(problem.faults(parameters))
        sound += [loglik] * (not faults[-1])
        # A check takes a pass over the rows, so the fits that come too late get none.
        if len(sound) > count and np.sum(-np.diff(sound) >= apart) >= count:
            break
    return fits.only(np.flatnonzero(np.equal(faults, min(faults)))).best(count, apart)


def on_all_rows(model: Model, rows: Rows[Chunk], nobs: int, path: list[Fits]) -> list[Fits]:
    """Finish fits that were made to a part of the rows, all together. A step is a pass."""
    most, starts = path[-1].parameters.shape[1], []
    for (fit,) in (each.parameters for each in path):
        # The classes that a smaller fit lacks stay empty; a cell that the part lacked must not.
        interior = model.mapped("off_boundary", fit, np.full((len(fit), 1), 1e-6))
        starts.append(interior[np.arange(most) % len(fit)])
        starts[-1][len(fit) :, model.spans[0]] = 1e-100
    step, tolerance = passing_over(model, rows), CONVERGED / 10 * nobs
    fits = maximise(model, step, np.array(starts), _CYCLES_OVER_ALL_ROWS, tolerance)
    return [
        Fits(fits.parameters[[at], : each.parameters.shape[1]], fits.loglik[[at]], fits.gain[[at]])
        for at, each in enumerate(path)
    ]


def aligned(members: Array, posterior: Array) -> Array:
    """Return the order of a fit's classes in which most weight keeps its class under another fit.

    Both arguments are (classes, rows): the weights under the other fit, and this one's posterior.
    """
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(members @ posterior.T, maximize=True)[1]
