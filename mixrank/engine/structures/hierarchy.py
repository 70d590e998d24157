"""Classes within observed groups, within latent types of school and over waves, in any combination.

    P(type | group) × P(first class | group, type) × Π P(next class | class, step, group, type).

With groups alone this is the model of Clogg and Goodman (1984), with types alone Vermunt's (2003),
and with waves alone that of Collins and Wugalter (1992). What is absent has a single level.

The forward–backward recursion (Baum et al. 1970) gives each respondent's likelihood Lₜ under each
type t, in a time proportional to the waves. A school then adds W ln Σₜ δₜ Πᵢ Lₜᵢ^vᵢ, for the
weights of `Enrolment`. The product is a sum of logarithms, so no school is too large.

The likelihood is given the groups. Their sizes are parameters only for the variance of averages.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mixrank.core.linear_algebra import eigh
from mixrank.core.rows import Array
from mixrank.engine.family import BOUNDARY_COUNT, draw_cells, simplex_steps
from mixrank.engine.structures.panel import Panel, Totals, times
from mixrank.engine.structures.shares import Expectation, Structure, bayes

# A probability that starts at 0 would stay there.
_TOWARDS_EVEN = 0.02
# In standard deviations along a direction. A cut in a tail finds a small type.
_CUTS = np.array([0.0, -1.05, 1.05])


class Conditionals(NamedTuple):
    """The distributions of a hierarchy, whose probabilities add up along their last axis."""

    group_sizes: Array
    """(groups,)."""
    type_sizes: Array
    """(groups, types)."""
    first: Array
    """(groups, types, classes) at the first wave."""
    transitions: Array
    """(groups, types, steps, from, to)."""


class Recursion(NamedTuple):
    """A panel under some starts. A last axis of histories has length 1 if they are all alike."""

    loglik: Array
    """(starts,)."""
    types: Array
    """(starts, types, schools) P(type | the school's answers)."""
    mass: Array
    """(starts, types, histories) the expected mass in each type."""
    smoothed: Array
    """(starts, types, classes, waves, histories) P(class | all the answers, type)."""
    filtered: Array
    """Likewise P(class | the answers so far, type)."""
    onward: Array
    """Likewise P(this and the later answers | class, type) / P(those | the earlier, type)."""
    transitions: Array
    """(starts, types, from, to, steps, histories)."""

    def posterior(self, history: Array, school: Array) -> Array:
        """Return the first start's (classes, waves, rows) posterior for some respondents."""
        return np.einsum("tkwr,tr->kwr", self.smoothed[0][..., history], self.types[0][:, school])

    def pairs(self, weights: Array, histories: Array | slice = slice(None)) -> Array:
        """Return the (starts, types, from, to, steps, n) posterior of the classes at each step,
        for n histories with these (starts, types, n) weights."""
        is_alike = self.transitions.shape[-1] == 1
        before = self.filtered[..., :-1, histories] * weights[:, :, None, None]
        transitions = self.transitions if is_alike else self.transitions[..., histories]
        return before[:, :, :, None] * transitions * self.onward[..., 1:, histories][:, :, None]


@dataclass(frozen=True)
class Hierarchy(Structure):
    """Its data are a `Panel`, and its statistics are the expected counts of its parameters.

    A column of its parameters holds a distribution of the classes. The sizes of the groups and the
    types belong to no class. They are in the first row, and the rest of their columns is 1.
    """

    name = "hierarchy"
    classes: int
    groups: int = 1
    types: int = 1
    waves: int = 1
    equal_shares: bool = False
    """Whether all groups have the same classes, at first and in their transitions."""
    equal_transitions: bool = False
    """Whether all steps have the same transitions."""
    types_by_group: bool = False
    """Whether each group has its own types of school, which needs each school to lie in one."""
    absent: tuple[tuple[int, int], ...] = ()
    """Each of these waves lacks that class. No answers are possible there, so EM empties it."""

    @cached_property
    def present(self) -> Array:
        """The (waves, classes) marks of the classes that each wave has."""
        present = np.ones((self.waves, self.classes), bool)
        for place in self.absent:
            present[place] = False
        return present

    def with_classes_in(self, order: Array) -> Hierarchy:
        return replace(self, absent=absent_from(self.present[:, order])) if self.absent else self

    # The parameters and their ties.

    @cached_property
    def _columns(self) -> list[Array]:
        """The column of each size and each distribution. An axis that is tied has length 1."""
        given = (1 if self.equal_shares else self.groups, self.types)
        steps = min(self.waves - 1, 1) if self.equal_transitions else self.waves - 1
        of_types = (self.groups if self.types_by_group else 1, self.types)
        shapes = (self.groups,), of_types, given, (*given, steps, self.classes)
        starts = np.cumsum([0, *map(math.prod, shapes)])
        return [
            start + np.arange(math.prod(shape)).reshape(shape)
            for start, shape in zip(starts, shapes, strict=False)
        ]

    @cached_property
    def size(self) -> int:
        return sum(columns.size for columns in self._columns)

    @cached_property
    def distinct(self) -> Conditionals:
        """The places among the flattened parameters of all the probabilities that may differ."""
        groups, types, first, transitions = self._columns
        rows = self.size * np.arange(self.classes)
        return Conditionals(groups, types, first[..., None] + rows, transitions[..., None] + rows)

    @cached_property
    def ties(self) -> Conditionals:
        """The place of every probability, so that those which are tied have the same one.

        This is the matrix A of θ = Aφ, by the column of the 1 in each of its rows.
        """
        full = self.groups, self.types, self.waves - 1, self.classes, self.classes
        shapes = full[:1], full[:2], (*full[:2], self.classes), full
        return Conditionals(*map(np.broadcast_to, self.distinct, shapes))

    @cached_property
    def _pooling(self) -> Totals:
        """A′, which adds up the counts of probabilities that are tied."""
        return Totals(np.concatenate([*map(np.ravel, self.ties)]), self.classes * self.size)

    @cached_property
    def _sets(self) -> Array:
        """For each of the flattened parameters, the first of those that add up to 1 with it."""
        sets = np.arange(self.classes * self.size)
        for places in self.distinct:
            sets[places] = places[..., :1]
        return sets

    @cached_property
    def _by_set(self) -> Totals:
        return Totals(self._sets, len(self._sets))

    def _pooled(self, counts: Conditionals) -> Array:
        """Add up (n, ...) counts in the shape of the parameters, (n, classes, size)."""
        rows = len(counts.first)
        flat = np.hstack([table.reshape(rows, math.prod(table.shape[1:])) for table in counts])
        return self._pooling(flat).reshape(rows, self.classes, -1)

    def _normalised(self, counts: Array) -> Array:
        flat = counts.reshape(-1, len(self._sets)) + 1e-100
        return np.maximum(flat / self._by_set(flat)[:, self._sets], 1e-100).reshape(counts.shape)

    def tables(self, parameters: Array) -> Conditionals:
        """Return all the probabilities, with the leading axes of the parameters."""
        flat = parameters.reshape(*parameters.shape[:-2], -1)
        return Conditionals(*(flat[..., places] for places in self.ties))

    def packed(
        self, group_sizes: Any = 1, type_sizes: Any = 1, first: Any = 1, transitions: Any = 1
    ) -> Array:
        """Return parameters from probabilities or counts that broadcast to the `tables`."""
        given = zip((group_sizes, type_sizes, first, transitions), self.ties, strict=True)
        counts = (np.broadcast_to(table, (1, *places.shape)) for table, places in given)
        return self._normalised(self._pooled(Conditionals(*counts)))[0]

    def neutral(self, classes: int) -> Array:
        return self.packed()

    def count(self, classes: int) -> int:
        count, sizes = sum(p[..., 1:].size for p in self.distinct[1:]), self.present.sum(axis=1)
        full = (self.classes - 1) * (1 + self.classes * (self.waves - 1))
        return count - self.groups * self.types * int(full - np.r_[1, sizes[:-1]] @ (sizes - 1))

    def m_step(self, statistics: Any, parameters: Array) -> Array:
        return self._normalised(statistics)

    def directions(self, parameters: Array, members: Array) -> Any:
        tables, joint = self.tables(parameters), self.joint(parameters)
        flows = joint[:, :, :-1, :, None] * tables.transitions
        shares = tables.group_sizes, joint[:, :, 0].sum(axis=-1), joint[:, :, 0], flows
        counts = self._pooled(Conditionals(*(table[None] for table in shares))) * members.sum()
        values = self.packed(*tables).ravel()
        return simplex_steps(values, self._sets, counts.ravel() < BOUNDARY_COUNT)

    # The distribution of the classes.

    @property
    def copies(self) -> int:
        return self.groups if self.waves == 1 else self.waves

    def joint(self, parameters: Array) -> Array:
        """Return the (..., groups, types, waves, classes) P(group, type, class at that wave)."""
        group_sizes, type_sizes, first, transitions = self.tables(parameters)
        waves = [(group_sizes[..., None] * type_sizes)[..., None] * first]
        for matrices in np.moveaxis(transitions, -3, 0):
            waves.append((waves[-1][..., None, :] @ matrices)[..., 0, :])
        return np.stack(waves, axis=-2)

    def shares(self, parameters: Array) -> Array:
        return self.shares_by_copy(parameters).sum(axis=-2)

    def shares_by_copy(self, parameters: Array) -> Array:
        joint = self.joint(parameters).sum(axis=-3) / self.waves
        return joint.sum(axis=-2 if self.waves == 1 else -3)

    def reordered(self, parameters: Array, order: Array) -> Array:
        groups, types, first, transitions = self.tables(parameters)
        return self.packed(groups, types, first[..., order], transitions[..., order, :][..., order])

    def with_types_in(self, parameters: Array, order: Array) -> Array:
        """Put the types in this order, which is (groups, types) or the same for all groups."""
        group_sizes, *others = self.tables(parameters)
        groups = np.arange(self.groups)[:, None]
        return self.packed(group_sizes, *(table[groups, order] for table in others))

    def with_average_group(self, parameters: Array) -> tuple[Hierarchy, Array]:
        """Add a last group that stands for all, whose classes do not depend on the type."""
        tables, joint = self.tables(parameters), self.joint(parameters) + 1e-200
        flows = joint[:, :, :-1, :, None] * tables.transitions
        first = joint[:, :, 0]
        averages: Any = 0, first.sum(axis=(0, 2)), first.sum(axis=(0, 1)), flows.sum(axis=(0, 1))
        larger = replace(self, groups=self.groups + 1)
        pairs = zip(tables, averages, strict=True)
        return larger, larger.packed(*(np.insert(t, len(t), new, axis=0) for t, new in pairs))

    def draw(
        self, parameters: Array, rows: int, generator: np.random.Generator, group: Any = None
    ) -> tuple[Array, Array]:
        """Draw as `Structure` does. Each row is in a school of its own."""
        group_sizes, type_sizes, first, transitions = self.tables(parameters)
        if group is None:
            group = draw_cells(group_sizes[None], np.zeros(rows, int), generator)
        given = group * self.types
        if self.types > 1:
            given += draw_cells(type_sizes, group, generator)
        drawn = [draw_cells(first.reshape(-1, self.classes), given, generator)]
        for matrices in np.moveaxis(transitions, 2, 0):
            origins = given * self.classes + drawn[-1]
            drawn.append(draw_cells(matrices.reshape(-1, self.classes), origins, generator))
        return group, np.array(drawn)

    # The E-step and the scores.

    def priors(self, panel: Panel, parameters: Array) -> tuple[Array, Array]:
        """Return the (starts, types, classes, histories) first shares, and the transitions."""
        _, _, first, transitions = self.tables(parameters)
        group = panel.group if self.groups > 1 else [0]
        by_group = first.transpose(0, 2, 3, 1), transitions.transpose(0, 2, 4, 5, 3, 1)
        return by_group[0].take(group, axis=-1), by_group[1].take(group, axis=-1)

    def recursion(self, panel: Panel, logs: Array, parameters: Array) -> Recursion:
        """Run it on the (starts, classes, patterns) ln P(answers | class)."""
        top, (prior, transitions) = logs.max(axis=1), self.priors(panel, parameters)
        densities = np.exp(np.maximum(logs - top[:, None], -200)).take(panel.pattern, axis=-1)
        if self.absent:
            densities *= self.present.T[..., None]
        filtered = np.empty((len(logs), self.types, *densities.shape[1:]))
        scales = np.empty_like(filtered[:, :, :1])
        for wave in range(self.waves):
            if wave:
                forward = transitions[..., wave - 1, :].swapaxes(2, 3)
                prior = _carried(forward, filtered[..., wave - 1, :])
            joint = np.multiply(prior, densities[:, None, :, wave], out=filtered[..., wave, :])
            joint /= joint.sum(axis=2, keepdims=True, out=scales[..., wave, :])
        smoothed = onward = filtered
        if self.waves > 1:
            smoothed, onward = filtered.copy(), densities[:, None] / scales
        for wave in reversed(range(self.waves - 1)):
            later = _carried(transitions[..., wave, :], onward[..., wave + 1, :])
            smoothed[..., wave, :] *= later
            onward[..., wave, :] *= later
        loglik, types, mass = self._of_schools(panel, np.log(scales).sum(axis=(2, 3)), parameters)
        loglik += top @ panel.pattern_mass
        return Recursion(loglik, types, mass, smoothed, filtered, onward, transitions)

    def _of_schools(self, panel: Panel, logliks: Array, parameters: Array) -> tuple[Array, ...]:
        """From (starts, types, histories) ln Lₜ, give the first three fields of a `Recursion`."""
        schools = panel.schools
        if self.types == 1:
            types = np.ones((len(logliks), 1, len(schools.mass)))
            return logliks[:, 0] @ panel.mass, types, np.broadcast_to(panel.mass, logliks.shape)
        sizes = self.tables(parameters).type_sizes[:, schools.group].swapaxes(1, 2)
        types = times(schools.pupils, logliks) + np.log(sizes)
        loglik = bayes(types) @ schools.weights
        return loglik, types, times(schools.pupils.T, types * schools.weights)

    def expectation(self, data: Panel, logs: Array, parameters: Array, mass: Array) -> Expectation:
        found = self.recursion(data, logs, parameters)
        weights = np.einsum("stkwh,sth->skwh", found.smoothed, found.mass)
        weights = data.by_pattern(weights.reshape(*weights.shape[:2], -1))
        return Expectation(found.loglik, weights, self._statistics(data, found))

    def _statistics(self, panel: Panel, found: Recursion) -> Any:
        """Return the (starts, classes, size) expected counts."""
        schools, by_group = panel.schools, panel.by_group
        if self.groups == found.transitions.shape[-1] == 1:  # One product sums the histories.
            before = found.filtered[..., :-1, :] * found.mass[:, :, None, None]
            pairs = before.swapaxes(2, 3) @ np.moveaxis(found.onward[..., 1:, :], 2, 4)
            pairs = np.moveaxis(pairs, 2, 4)[..., None] * found.transitions
        else:
            pairs = by_group(found.pairs(found.mass))
        of_schools = np.eye(self.groups)[schools.group] * schools.weights[:, None]
        counts = Conditionals(
            np.tile(by_group(panel.mass), (len(pairs), 1)),
            (found.types @ of_schools).swapaxes(1, 2),
            np.moveaxis(by_group(found.smoothed[..., 0, :] * found.mass[:, :, None]), -1, 1),
            pairs.transpose(0, 5, 1, 4, 2, 3),
        )
        return self._pooled(counts)

    def row_scores(
        self, panel: Panel, found: Recursion, parameters: Array, history: Array, school: Array
    ) -> Array:
        """Return the (classes, size, rows) scores of some respondents, for one start.

        They are for a unit of weight. A school's own score is spread over its pupils.
        """
        schools, types = panel.schools, found.types[..., school]
        member = np.eye(self.groups)[panel.group[history]]
        of_schools = types[0] * (schools.weights / schools.mass)[school]
        first = found.smoothed[0, :, :, 0][..., history] * types[0, :, None]
        counts = Conditionals(
            member,
            np.einsum("rg,tr->rgt", member, of_schools),
            np.einsum("rg,tkr->rgtk", member, first),
            np.einsum("rg,tabsr->rgtsab", member, found.pairs(types, history)[0]),
        )
        return np.moveaxis(self._pooled(counts), 0, -1)

    def total_scores(self, statistics: Any, parameters: Array) -> Array:
        """Return the (starts, classes, size) scores at `parameters`, were the statistics known."""
        return statistics

    def known_information(self, statistics: Any, parameters: Array) -> Any:
        """Return the information of one start's statistics, were they known."""
        from scipy import sparse

        return sparse.diags(statistics.ravel())

    # Starting values.

    def starts(self, panel: Panel, posterior: Array) -> Iterator[Array]:
        """Yield starts from a plain fit's (classes, waves, histories) posterior.

        Classes that are assigned wave by wave change too often, so with waves a second start has
        most respondents staying.
        """
        by_wave, sizes = posterior.swapaxes(0, 1), panel.by_group(panel.mass)
        first = _evened(by_wave[0] @ panel.mass)
        transitions = _evened(by_wave[:-1] * panel.mass @ by_wave[1:].swapaxes(1, 2))
        for staying in (0.0, 0.7) if self.waves > 1 else (0.0,):
            towards = transitions + staying * (np.eye(self.classes) - transitions)
            yield self.packed(sizes, 1, first, towards)

    def random_start(self, generator: np.random.Generator) -> Array:
        counts = np.ones(self.classes * self.size)
        for places in self.distinct:
            if places.size > 1:
                counts[places] = generator.uniform(0.1, 1, places.shape)
        return self._normalised(counts).reshape(self.classes, -1)

    def divided(self, panel: Panel, found: Recursion, parameters: Array) -> Iterator[Array]:
        """Yield starts with one type more, in each of which a type's schools are divided.

        They are divided along the leading axes of their expected classes and transitions.
        """
        schools, larger = panel.schools, replace(self, types=self.types + 1)
        pairs = found.pairs(np.ones(found.mass.shape))[0].mean(axis=3) if self.waves > 1 else None
        tables = [found.smoothed[0, :, :, 0]]
        tables += [] if pairs is None else [pairs.reshape(self.types, -1, len(panel.mass))]
        counts = np.einsum("tcs,ts->cs", times(schools.pupils, np.hstack(tables)), found.types[0])
        counts *= schools.weights
        roots = np.sqrt(counts / schools.mass)
        groups = np.eye(self.groups)[schools.group * self.types_by_group]
        for at, members in enumerate(found.types[0]):
            weights = members * schools.mass / (members @ schools.mass)
            centred = roots - (roots * weights @ groups / (weights @ groups + 1e-100)) @ groups.T
            spreads, axes = eigh(centred * weights @ centred.T)
            for scores in (axes.T @ centred / np.sqrt(spreads.clip(min=1e-12))[:, None])[-2:]:
                for side in np.tanh(2 * (scores - _CUTS[:, None])):
                    halves = members * np.array([1 + side, 1 - side]) / 2
                    types = np.vstack([np.delete(found.types[0], at, axis=0), halves])
                    totals = _evened((types @ counts.T).reshape(len(types), -1, self.classes))
                    yield larger.packed(
                        self.tables(parameters).group_sizes,
                        _evened(types @ schools.weights),
                        totals[:, 0],
                        1 if pairs is None else totals[:, None, 1:],
                    )


def absent_from(present: Array) -> tuple[tuple[int, int], ...]:
    """Return the field `absent`, given the (waves, classes) marks of what is present."""
    return tuple((wave, k) for wave, k in np.argwhere(~present).tolist())


def _carried(matrices: Array, values: Array) -> Array:
    """Multiply (..., classes, histories) values by (..., classes, classes, histories) matrices."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0] @ values
    return np.einsum("stabh,stbh->stah", matrices, values)


def _evened(counts: Array) -> Array:
    shares = counts / (counts.sum(axis=-1, keepdims=True) + 1e-100)
    return shares + _TOWARDS_EVEN * (1 / shares.shape[-1] - shares)
