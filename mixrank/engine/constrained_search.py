"""The best fit under a user's constraints, which starts from the free model's.

Dividing a class would break the constraints, so the classes are first found without them. Their
numbers in the constraints are the user's, so the ways to match the two are tried. The constraints
may also describe classes that the free fit lacks, which a few seeded random starts find.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine import search
from mixrank.engine.em import Fits, HeldRows, maximise
from mixrank.engine.model import Model
from mixrank.engine.posterior import posterior_of
from mixrank.engine.starts import Problem
from mixrank.engine.structures import Hierarchy

_MATCHES, _DRAWN_A_CLASS, _CYCLES = 6, 2, 500
# In each round, so many cycles, after which so many of the best starts go on.
_ROUNDS = ((2, 6), (6, 3), (100, 1))


def interior_start(model: Model, parameters: Array) -> Array:
    """Return a start near these parameters, in which no share or probability is stuck at 0."""
    start, span = model.as_start(parameters), model.spans[0]
    start[:, span] += 1e-3 * (model.structure.neutral(len(start)) - start[:, span])
    return start


@dataclass(frozen=True)
class ConstrainedProblem:
    """The `rows` of a model that has constraints, and the `plain` problem of the same answers."""

    rows: HeldRows
    plain: Problem

    def improved(self, starts: Array, cycles: int, tolerance: float) -> Fits:
        """Run EM, with a `tolerance` for each unit of weight."""
        return maximise(self.rows.model, self.rows, starts, cycles, tolerance * self.plain.total)

    def _sound(self, fits: Fits) -> Fits:
        """Drop the fits in which a class has collapsed, if any is left."""
        by_copy = self.rows.model.by_copy(fits.parameters)
        faults = np.array([max(map(self.plain.faults, copies)) for copies in by_copy])
        return fits.only(faults == faults.min())

    def _allowed(self, starts: list[Array]) -> Array:
        """Move the starts onto the constraints. One that cannot get there is replaced."""
        restriction = self.rows.model.restriction(len(starts[0]))
        found = (restriction.nearest(interior_start(self.rows.model, start)) for start in starts)
        return np.array([restriction.generic if start is None else start for start in found])

    def _drawn(self, classes: int, generator: np.random.Generator) -> Array:
        model, start = self.rows.model, self.plain.drawn(classes, generator)
        if not isinstance(model.structure, Hierarchy):
            return start
        return model.packed(model.structure.random_start(generator), start)

    def _matched(self, free: Array) -> list[Array]:
        """Return the free fit in the orders that suit the constraints best.

        With up to four classes all orders are tried. With more, the best so far has each pair of
        its classes exchanged, again and again.
        """
        classes, model = len(free), self.rows.model
        logliks: dict[tuple[int, ...], float] = {}
        new, done = [tuple(range(classes))], set[tuple[int, ...]]()
        while new:
            starts = self._allowed([model.reordered(free, np.array(order)) for order in new])
            logliks |= zip(new, self.rows.logliks(self.rows(starts)[1]), strict=True)
            new = []
            while not new and len(done) < len(logliks) < classes**3 / 2:
                done.add(best := max(logliks.keys() - done, key=logliks.__getitem__))
                swaps = (_swapped(best, *pair) for pair in combinations(range(classes), 2))
                new = [order for order in swaps if order not in logliks]
        distinct = {round(logliks[order], 6): order for order in reversed(logliks)}
        orders = [distinct[loglik] for loglik in sorted(distinct, reverse=True)[:_MATCHES]]
        return [model.reordered(free, np.array(order)) for order in orders]

    def refitted(self, start: Array) -> Fits:
        """Take one start to convergence. Its classes keep their order."""
        return self.improved(self._allowed([start]), _CYCLES, search.FINAL_TOLERANCE)

    def best(self, free: Array, keeps_order: bool, starts: int) -> Fits:
        """Return the best fit, which is held against so many random `starts` too.

        If it `keeps_order`, its classes are those of the `free` fit, in that order.
        """
        classes, model = len(free), self.rows.model
        drawn = (np.random.default_rng([0, at]) for at in range(_DRAWN_A_CLASS * classes))
        if not keeps_order:
            kept = self._allowed([*self._matched(free), *(self._drawn(classes, g) for g in drawn)])
            for cycles, count in _ROUNDS:
                fits = self._sound(self.improved(kept, cycles, search.CONVERGED))
                kept = fits.best(count, 1e-6 * self.plain.total).parameters
        every = [self.refitted(free) if keeps_order else self.improved(kept, _CYCLES, 1e-12)]
        for generators in filter(None, search.random_starts(classes, starts)):
            kept = self._allowed([self._drawn(classes, generator) for generator in generators])
            every.append(self.improved(kept, _CYCLES, search.CONVERGED / 10))
        fits = Fits.joined(every)
        logliks, is_allowed = fits.loglik[1:], np.ones(len(fits.loglik), bool)
        for at, own in enumerate(fits.parameters[1:] if keeps_order else (), 1):
            own[:] = model.reordered(own, self.order_like(free, own))
            is_allowed[at] = model.restriction(classes).is_met(own)
        fit = self._sound(fits.only(is_allowed)).best(1)
        if fit.loglik[0] > every[0].loglik[0] + search.SAME / 10:
            every[0] = self.improved(fit.parameters, _CYCLES, search.FINAL_TOLERANCE)
        fit = replace(every[0], starts=starts, reached=search.reached(logliks, every[0].loglik[0]))
        return (
            fit if keeps_order else replace(fit, parameters=self._sorted(fit.parameters[0])[None])
        )

    def _sorted(self, parameters: Array) -> Array:
        """Put the larger class first, wherever the constraints leave the order open."""
        model, classes = self.rows.model, range(len(parameters))
        for first, second in combinations(classes, 2):
            other = model.reordered(parameters, np.array(_swapped(tuple(classes), first, second)))
            joint = model.structure.shares_by_copy(parameters[:, model.spans[0]])
            shares = joint[0] if model.structure.waves > 1 else joint.sum(axis=0)
            is_larger = shares[second] > shares[first] + 1e-9
            if is_larger and model.restriction(len(classes)).is_met(other):
                parameters = other
        return parameters

    def order_like(self, other: Array, own: Array) -> Array:
        """Return the order in which a fit's classes are most like those of the `other`."""
        model, table = self.rows.model, self.plain.table
        theirs, ours = (posterior_of(model, at, table.columns) for at in (other, own))
        return search.aligned(theirs * table.masses(), ours)

    def free_fit(self, *starts: Array) -> Fits:
        """Return the best fit without the constraints, from these starts."""
        free = replace(self, rows=replace(self.rows, model=self.rows.model.released))
        kept = np.array([interior_start(free.rows.model, start) for start in starts])
        return self._sound(free.improved(kept, _CYCLES, search.FINAL_TOLERANCE)).best(1)

    def rules_out_rows(self, classes: int) -> bool:
        """Say whether some rows are possible only because no probability or rate is quite 0."""
        parameters: Any = self.rows.model.restriction(classes).generic
        raised = np.where(
            (parameters > 0) & (parameters < 1e-9), 2 * parameters + 1e-50, parameters
        )
        return bool(np.diff(self.rows.logliks(np.array([parameters, raised])))[0] > 1e-3)


def _swapped(order: tuple[int, ...], first: int, second: int) -> tuple[int, ...]:
    return tuple(order[{first: second, second: first}.get(at, at)] for at in range(len(order)))
