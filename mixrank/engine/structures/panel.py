"""Respondents in memory, with their groups, their schools and their answers at each wave.

Work is done at the coarsest level that allows it. The families see each distinct *pattern* of one
wave's answers once. The recursion over waves sees each distinct *history*, which is a group and the
answers at all waves. Only the sums over schools and the design see every respondent.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mixrank.core.distinct_rows import pattern_ids
from mixrank.core.rows import Array, Chunk, complete_in

_FEWEST_SCHOOLS = 300


class Totals:
    """Adds up the last axis of arrays by the (n,) `places`, which are below `size`."""

    def __init__(self, places: Array, size: int) -> None:
        from scipy import sparse

        entries = places.ravel(), np.arange(places.size)
        self.matrix = sparse.csr_matrix((np.ones(places.size), entries), (size, places.size))

    def __call__(self, values: Array) -> Array:
        return times(self.matrix, values)


def times(matrix: Any, values: Array) -> Array:
    """Apply a sparse (m, n) matrix to the last axis of (..., n) values."""
    flat = values.reshape(-1, values.shape[-1])
    return (matrix @ flat.T).T.reshape(*values.shape[:-1], matrix.shape[0])


class Enrolment(NamedTuple):
    """The schools of a panel.

    A school counts with the mean weight W of its pupils, and a pupil with its weight over that mean
    (Asparouhov 2006).
    """

    weights: Array
    """(schools,) W."""
    mass: Array
    """(schools,) the total mass of each one's pupils."""
    pupils: Any
    """Sparse (schools, histories) relative weights."""
    group: Array
    """(schools,) the lowest group among each one's pupils."""


@dataclass(frozen=True, eq=False)
class Panel:
    """The data of a `Hierarchy`."""

    columns: tuple[Array, ...]
    """Each column's (waves, histories) bins."""
    group: Array
    """(histories,) from 0."""
    covariates: Array
    """(covariates × waves, histories)."""
    rows: Chunk
    """The respondents, whose two columns are their histories and their schools."""
    groups: int
    has_free_items: bool = False
    """If so, equal answers in different groups or waves are different patterns."""

    @classmethod
    def of(
        cls,
        bins: Sequence[Array],
        rows: Chunk,
        group: Array | None = None,
        school: Array | None = None,
        covariates: Array | None = None,
        groups: int = 1,
    ) -> Panel:
        """Gather the (waves, rows) or (rows,) bins of respondents who have these weights."""
        bins, none = np.atleast_2d(*bins, 0)[:-1], np.zeros(len(rows), dtype=np.intp)
        group = none if group is None else group
        covariates = np.zeros((0, len(rows))) if covariates is None else covariates
        answers = (wave + 1 for column in bins for wave in column)
        history, examples = distinct_places([group, *answers, *covariates])
        return cls(
            tuple(column[:, examples] for column in bins),
            group[examples],
            covariates[:, examples],
            rows.with_columns([history, none if school is None else school]),
            max(groups, int(group.max()) + 1),
        )

    def take(self, respondents: Array | slice) -> Panel:
        """Return the panel of some of the respondents."""
        rows = self.rows.take(respondents)
        history, school = rows.columns[0], np.unique(rows.columns[1], return_inverse=True)[1]
        bins = [column[:, history] for column in self.columns]
        group, covariates = self.group[history], self.covariates[:, history]
        return Panel.of(bins, rows, group, school, covariates, self.groups)

    def thinned(self, respondents: int) -> Panel:
        """Keep about so many respondents, in whole schools, if there are very many schools."""
        step = min(len(self.group) // respondents, len(self.schools.mass) // _FEWEST_SCHOOLS)
        return self.take(self.rows.columns[1] % step == 0) if step > 1 else self

    @property
    def waves(self) -> int:
        return len(self.columns[0])

    @property
    def asked(self) -> Array:
        """The (columns, waves) marks of what somebody answered."""
        return np.array([complete_in([column]).any(axis=1) for column in self.columns])

    @cached_property
    def mass(self) -> Array:
        """The (histories,) total weights."""
        return np.bincount(self.rows.columns[0], self.rows.masses())

    @cached_property
    def schools(self) -> Enrolment:
        from scipy import sparse

        (history, school), mass = self.rows.columns, self.rows.masses()
        totals = np.bincount(school, mass) + 1e-100
        pupils = np.bincount(school, replace(self.rows, weight=None).masses() * (mass > 0))
        weights, group = totals / (pupils + 1e-50), np.full(len(totals), self.group.max())
        np.minimum.at(group, school, self.group[history])
        relative = sparse.csr_matrix((mass / weights[school], (school, history)))
        return Enrolment(weights, totals, relative, group)

    @property
    def schools_lie_in_groups(self) -> bool:
        history, school = self.rows.columns
        return bool(np.all(self.schools.group[school] == self.group[history]))

    @property
    def copy(self) -> Array:
        """The (waves, histories) copy of a free item: the wave, or without waves the group."""
        return self.group[None] if self.waves == 1 else np.indices(self.columns[0].shape)[0]

    @cached_property
    def _patterns(self) -> tuple[Array, list[Array]]:
        columns = [column.ravel() for column in (*self.columns, self.copy * self.has_free_items)]
        places, examples = distinct_places([column + 1 for column in columns])
        return places.reshape(self.waves, -1), [column[examples] for column in columns]

    @property
    def pattern(self) -> Array:
        """The (waves, histories) places among the `patterns`."""
        return self._patterns[0]

    @property
    def patterns(self) -> list[Array]:
        """The columns that the families read. The last says which copy a pattern belongs to."""
        return self._patterns[1]

    @cached_property
    def by_group(self) -> Totals:
        return Totals(self.group, self.groups)

    @cached_property
    def by_pattern(self) -> Totals:
        return Totals(self.pattern, len(self.patterns[0]))

    @cached_property
    def pattern_mass(self) -> Array:
        return self.by_pattern(np.tile(self.mass, self.waves))


def distinct_places(columns: Sequence[Array]) -> tuple[Array, Array]:
    """Return each row's place among the distinct rows, and an example of each of those."""
    places, count = pattern_ids(columns)
    examples = np.empty(count, dtype=np.intp)
    examples[places] = np.arange(len(places))
    return places, examples
