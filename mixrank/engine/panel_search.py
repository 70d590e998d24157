"""The best fit of a model with groups, schools or waves, grown from a plain fit of all the rows.

The search starts with the same profiles throughout and one type of school. It then frees any free
items, lets the waves have their own items and numbers of classes, and adds one type at a time.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from mixrank.core.distinct_rows import Patterns
from mixrank.core.rows import Array, Chunk, complete_in
from mixrank.engine import search
from mixrank.engine.em import Fits, HeldRows, maximise
from mixrank.engine.model import Model
from mixrank.engine.posterior import posterior_of
from mixrank.engine.starts import Problem
from mixrank.engine.structures.hierarchy import Conditionals, Hierarchy, Recursion, absent_from
from mixrank.engine.structures.panel import Panel

# In each round, so many cycles, after which so many of the best starts go on.
_ROUNDS = ((3, 6), (10, 2))
_CYCLES, _SIFTING_ROWS = 1_000, 10_000
ROUGH = 1e-7
# Rough fits that differ by less than this, for each unit of weight, have the same maximum.
_TIED = 100 * ROUGH
# A probability that starts at 0 would stay there.
_TOWARDS_EVEN = 0.01


@dataclass(frozen=True)
class PanelProblem:
    """A model whose structure is a `Hierarchy`, and the panel that it is to be fitted to."""

    model: Model
    panel: Panel
    holds_profiles: bool = False
    """Whether only the structure's parameters are fitted."""

    @property
    def structure(self) -> Hierarchy:
        assert isinstance(self.model.structure, Hierarchy)
        return self.model.structure

    def with_structure(self, **changes: Any) -> PanelProblem:
        structure = replace(self.structure, **changes)
        return replace(self, model=replace(self.model, structure=structure))

    def with_free(self, items: Iterable[int]) -> PanelProblem:
        model = replace(self.model, free=tuple(sorted(items)))
        return self if model.free == self.model.free else replace(self, model=model)

    @cached_property
    def data(self) -> list[Any]:
        """Each part's data. The first is the panel, with the patterns that the others have read."""
        panel, has_free_items = self.panel, bool(self.model.free)
        if panel.has_free_items != has_free_items:
            panel = replace(panel, has_free_items=has_free_items)
        return [panel, *self.model.read_blocks(panel.patterns)]

    @cached_property
    def count(self) -> int:
        """The number of free parameters that the rows say something about."""
        panel, present = self.data[0], self.structure.present

        def seen(waves: Any, classes: int) -> int:
            rows = np.unique(panel.pattern[waves])
            return self.model.seen_count([column[rows] for column in panel.patterns], classes)

        def of_a_class(waves: Any) -> int:
            return seen(waves, 2) - seen(waves, 1)

        # A class has no parameters for what is asked only at the waves that lack it.
        lacked = (of_a_class(slice(None)) - of_a_class(own) for own in present.T if not own.all())
        return self.model.seen_count(panel.patterns, self.structure.classes) - sum(lacked)

    def recursion(self, parameters: Array) -> Recursion:
        """Give the posterior under (classes, width) parameters, as that of a single start."""
        logs = self.model.log_densities(self.data, parameters[None])[0]
        return self.structure.recursion(
            self.data[0], logs, parameters[None, :, self.model.spans[0]]
        )

    def posterior(self, parameters: Array) -> tuple[Array, Array]:
        """Return the respondents' (classes, waves, rows) posterior, and the schools' of types."""
        found = self.recursion(parameters)
        return found.posterior(*self.panel.rows.columns), found.types[0]

    @property
    def rows(self) -> HeldRows:
        """EM's step. Under constraints, which may tie them to the shares, no profiles are held."""
        return HeldRows(self.model, [(self.data, self.panel.mass)], self.holds_profiles)

    def drawn(self, parameters: Array, count: int) -> Panel:
        """Draw rows with the groups and the missing answers of the data, alike each time."""
        panel, generator = self.panel, np.random.default_rng(0)
        like = np.searchsorted(
            np.cumsum(panel.mass), (np.arange(count) + 0.5) / count * panel.mass.sum()
        )
        group, waves = self.model.sample_panel(parameters, count, generator, panel.group[like])
        columns = [
            np.where(complete_in([column[:, like]]), drawn, column[:, like])
            for column, drawn in zip(panel.columns, zip(*waves, strict=True), strict=True)
        ]
        return Panel.of(columns, Chunk((like,)), group, groups=panel.groups)

    def improved(self, starts: Array, cycles: int, tolerance: float) -> Fits:
        """Run EM from these starts. The `tolerance` is for each unit of weight."""
        return maximise(self.model, self.rows, starts, cycles, tolerance * self.panel.mass.sum())

    def best(self, starts: Sequence[Array], tolerance: float = search.FINAL_TOLERANCE) -> PanelFit:
        """Sift the starts, on only some of the schools if there are very many, and finish one."""
        kept = np.array(starts)
        if len(kept) > _ROUNDS[-1][1]:
            thinned = self.panel.thinned(_SIFTING_ROWS)
            some = self if thinned is self.panel else replace(self, panel=thinned)
            for cycles, count in _ROUNDS:
                if len(kept) > count:
                    kept = some.improved(kept, cycles, ROUGH).best(count).parameters
        if len(kept) > 1:
            kept = self.improved(kept, _CYCLES, ROUGH).best(1).parameters
        fit = self.improved(kept, _CYCLES, tolerance)
        converged = bool(fit.gain[0] < search.CONVERGED * self.panel.mass.sum())
        return PanelFit(self, fit.parameters[0], float(fit.loglik[0]), converged)

    def from_plain(self, fits: Array, tolerance: float = search.FINAL_TOLERANCE) -> PanelFit:
        """Fit the model from some plain fits of all the groups' and waves' answers."""
        model, panel = self.model, self.data[0]
        starts = [
            model.packed(start, model.plain.as_start(plain))
            for plain in fits
            for posterior in [posterior_of(model.plain, plain, panel.patterns)]
            for start in self.structure.starts(panel, posterior[:, panel.pattern])
        ]
        return self.best(starts, tolerance)

    def from_waves(self, own: Sequence[Array], like: Sequence[Array], start: Array) -> PanelFit:
        """Fit the model roughly, from each wave's (its classes, histories) posterior.

        The first waves' classes take the numbers of those that they are most `like`, and any later
        wave's take those of the wave before. A wave lacks the numbers that are left over.
        """
        from scipy.optimize import linear_sum_assignment

        panel, model = self.data[0], self.model
        posterior = np.zeros((panel.waves, self.structure.classes, len(panel.mass)))
        for wave, members in enumerate(own):
            other = like[wave] if wave < len(like) else posterior[wave - 1]
            numbers = linear_sum_assignment(members * panel.mass @ other.T, maximize=True)[1]
            posterior[wave, numbers] = members + _TOWARDS_EVEN
        problem = self.with_structure(absent=absent_from(posterior.sum(axis=2) > 0))
        posterior = posterior.swapaxes(0, 1)
        weights = panel.by_pattern((posterior * panel.mass).reshape(1, len(posterior), -1))
        sums, parts = model.log_densities(self.data, start[None])[1], [*model.each(start[None])]
        profiles = [f.m_step(s(weights), at)[0] for (f, at), s in zip(parts[1:], sums, strict=True)]
        starts = problem.structure.starts(panel, posterior)
        return problem.best([np.hstack([first, *profiles]) for first in starts], ROUGH)

    def patterns(self) -> Iterator[Chunk]:
        """Yield the distinct patterns of each group or wave."""
        panel = self.panel
        for copy in range(self.structure.copies):
            rows = panel.copy == copy
            mass = np.broadcast_to(panel.mass, rows.shape)[rows]
            found = Patterns.of(Chunk(tuple(c[rows] + 1 for c in panel.columns), mass), rows.size)
            yield Chunk(tuple(column - 1 for column in found.columns), found.mass)


@dataclass(frozen=True)
class PanelFit:
    problem: PanelProblem
    parameters: Array
    """(classes, width)."""
    loglik: float
    converged: bool
    starts: int = 0
    """The random starts that it was held against."""
    reached: int = 0
    """How many of those reached its log-likelihood."""

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def of_structure(self) -> Array:
        return self.parameters[:, self.model.spans[0]]

    @property
    def tables(self) -> Conditionals:
        return self.problem.structure.tables(self.of_structure)

    @property
    def by_copy(self) -> Array:
        return self.model.by_copy(self.parameters)

    @property
    def loose_profiles(self) -> Array:
        """Each group's or wave's plain model, as a start."""
        return np.array([*map(self.model.plain.as_start, self.by_copy)])

    def within(self, other: PanelProblem, profiles: Array | None = None) -> Array:
        """Return its parameters in a model with other ties, perhaps with other `profiles`."""
        profiles = self.by_copy if profiles is None else profiles
        return other.model.packed(other.structure.packed(*self.tables), profiles)

    def reordered(self, order: Array) -> PanelFit:
        problem, model = self.problem, self.model.with_classes_in(order)
        problem = problem if model is self.model else replace(problem, model=model)
        return replace(
            self, problem=problem, parameters=self.model.reordered(self.parameters, order)
        )

    def with_types_in(self, order: Array) -> PanelFit:
        of_structure = self.problem.structure.with_types_in(self.of_structure, order)
        return replace(self, parameters=self.model.packed(of_structure, self.by_copy))

    def aligned_with(self, other: PanelFit, plain: Problem) -> PanelFit:
        """Order the classes like another fit's, by their members among the `plain` rows."""
        overall = (fit.model.overall(fit.parameters) for fit in (other, self))
        return self.reordered(_order_like(plain.model, plain.table, *overall))

    def with_types_like(self, other: PanelFit) -> PanelFit:
        """Order the types like another fit's. They are known only by their classes."""
        from scipy.optimize import linear_sum_assignment

        theirs, own = (
            np.concatenate([t.first, t.transitions.reshape(*t.first.shape[:2], -1)], axis=-1)
            for t in (other.tables, self.tables)
        )
        distances = np.sum((theirs[:, :, None] - own[:, None]) ** 2, axis=-1)
        if not self.problem.structure.types_by_group:
            distances = distances.sum(axis=0, keepdims=True)
        return self.with_types_in(np.array([linear_sum_assignment(d)[1] for d in distances]))

    def freed(self, items: Iterable[int]) -> PanelFit:
        """Let these items differ. A joint search seldom finds what each group shows alone."""
        problem, loose = self.problem.with_free(items), self.loose_profiles
        alone = np.array([*map(self._alone, problem.patterns(), loose)])
        starts = [self.within(problem, loose), self.within(problem, alone)]
        if problem.structure.waves == 1:
            own = problem.structure.packed(self.tables.group_sizes, first=alone[:, None, :, 0])
            starts[1] = problem.model.packed(own, alone)
        return problem.best(starts[_shares_nothing(problem) :])._with_groups_like(self)

    def by_wave(self, counts: Sequence[int]) -> PanelFit:
        """Fit so many classes at each wave, where the waves may have few items in common or none.

        The starts are each wave's own classes, numbered by where people go or as in this fit, and
        this fit's largest. Where no item ties the waves they do equally well, and the first wins.
        """
        problem, plain, panel = self.problem, self.model.plain, self.problem.panel
        joint = problem.recursion(self.parameters).smoothed[0, 0].swapaxes(0, 1)
        own, largest = [], []
        for wave, (table, count) in enumerate(zip(problem.patterns(), counts, strict=True)):
            alone = search.Search.guided(Problem(plain, table), search.FOR_A_START).best(count)
            own.append(posterior_of(plain, alone.parameters[0], [c[wave] for c in panel.columns]))
            largest.append(joint[wave, np.argsort(-joint[wave] @ panel.mass)[:count]])
        starts = product((joint[:1], joint), (own, largest))
        fits = [problem.from_waves(members, [*like], self.parameters) for like, members in starts]
        least = max(fit.loglik for fit in fits) - _TIED * panel.mass.sum()
        fit = next(fit for fit in fits if fit.loglik > least)
        return fit.problem.best([fit.parameters])

    def _alone(self, table: Chunk, shared: Array) -> Array:
        """Fit one group or wave: the better of a search, and of going on from the `shared` fit."""
        plain = self.model.plain
        found = search.Search.guided(Problem(plain, table), search.FOR_A_START)
        own = found.best(len(shared), shared).parameters[0]
        return own[_order_like(plain, table, shared, own)]

    def _with_groups_like(self, other: PanelFit) -> PanelFit:
        """Order each group's classes as the other fit does, if no item ties the groups."""
        if not _shares_nothing(self.problem):
            return self
        fits = zip(self.problem.patterns(), other.by_copy, self.by_copy, strict=True)
        orders = np.array([_order_like(self.model.plain, *fit) for fit in fits])
        first = np.take_along_axis(self.tables.first, orders[:, None], 2)
        own = self.problem.structure.packed(*self.tables._replace(first=first))
        profiles = np.take_along_axis(self.by_copy, orders[..., None], 1)
        return replace(self, parameters=self.model.packed(own, profiles))

    def with_type_more(self) -> PanelFit:
        """Fit one type more, roughly, by dividing each type between its schools in turn."""
        structure, profiles = self.problem.structure, self.loose_profiles
        larger = self.problem.with_structure(types=structure.types + 1)
        found = self.problem.recursion(self.parameters)
        starts = structure.divided(self.problem.panel, found, self.of_structure)
        return larger.best([larger.model.packed(start, profiles) for start in starts], ROUGH)

    def restarted(self, plain: Problem, count: int) -> PanelFit:
        """Return the best of this fit and so many random starts, with its classes in this order."""
        problem, model, classes = self.problem, self.model, len(self.parameters)
        if not count or classes == 1:
            return self
        every, logliks, fit = [self.parameters], [self.loglik], self
        for generators in search.random_starts(classes, count):
            starts = [
                model.packed(problem.structure.random_start(random), plain.drawn(classes, random))
                for random in generators
            ]
            found = problem.improved(np.array(starts), _CYCLES, search.CONVERGED / 10)
            every += [*found.parameters]
            logliks += [*found.loglik]
        faults = [any(plain.spurious(own).any() for own in model.by_copy(p)) for p in every]
        if at := search.winner(logliks, faults):
            fit = problem.best([every[at]]).aligned_with(self, plain)._with_groups_like(self)
        return replace(fit, starts=count, reached=search.reached(np.array(logliks[1:]), fit.loglik))


def classified(
    model: Model, parameters: Array, bins: Sequence[Array], rows: Chunk, group: Array, school: Any
) -> tuple[Array, Array]:
    """Return the (classes, waves, rows) posterior of new rows, and that of their schools' types.

    Rows of group -1 are given the average of all the groups.
    """
    model = model.released
    structure: Any = model.structure
    if (group < 0).any():
        # With waves the free items differ by wave, so the new group's copy goes unused.
        profiles = [*model.by_copy(parameters), model.overall(parameters)]
        structure, own = structure.with_average_group(parameters[:, model.spans[0]])
        model, group = replace(model, structure=structure), group % structure.groups
        parameters = model.packed(own, profiles)
    if school is None and structure.waves == 1:
        posterior = posterior_of(*model.given_group(parameters, -1), [*bins, group])
        return posterior[:, None], np.ones((1, 0))
    panel = Panel.of(bins, rows, group, school, groups=structure.groups)
    return PanelProblem(model, panel).posterior(parameters)


def _shares_nothing(problem: PanelProblem) -> bool:
    """Say whether the groups have no item in common, so that each has its own order of classes."""
    model = problem.model
    return len(model.free) == len(model.layout.items) and problem.structure.waves == 1


def _order_like(model: Model, table: Chunk, other: Array, own: Array) -> Array:
    members = posterior_of(model, other, table.columns) * table.masses()
    return search.aligned(members, posterior_of(model, own, table.columns))
