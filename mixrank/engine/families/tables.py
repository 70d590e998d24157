"""Items that are independent within classes, with a free probability for each cell and class.

EM needs two products with the rows' indicators of their cells, which `Indicators` makes quick.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.family import BOUNDARY_COUNT, Family, Statistics, draw_cells, simplex_steps
from mixrank.engine.layout import Layout


@dataclass(frozen=True)
class Tables(Family):
    """The parameters are the probabilities θ; the scores' coordinates are the δ in θ (1 + δ)."""

    name, has_free_cells, has_finite_boundary = "tables", True, True

    @classmethod
    def claim(cls, layout: Layout, free: Sequence[int], *_: Any) -> list[Tables]:
        return [cls(layout, tuple(free))] if free else []

    def places_of(self, positions: Sequence[int]) -> Array:
        return self.item_layout.cells_of(positions)

    def prepare(self, responses: Sequence[Array], design: Array) -> Indicators:
        return Indicators.of(self.item_layout, responses)

    def neutral(self, classes: int) -> Array:
        return self.item_layout.normalised(np.ones((classes, len(self.cells))))

    def e_step(self, data: Indicators, parameters: Array) -> tuple[Array, Statistics]:
        of_codes = data.probabilities(parameters.reshape(-1, data.cells))

        def counts(weights: Array) -> Array:
            totals = data.totals(weights.reshape(len(of_codes), len(data)))
            return data.spread(totals, of_codes).reshape(parameters.shape)

        return data.sums(np.log(of_codes)).reshape(*parameters.shape[:2], len(data)), counts

    def fuses(self, data: Indicators) -> bool:
        return data.is_worth_compiling

    def fused_e_step(
        self, data: Indicators, mass: Array, shares: Array, parameters: Array
    ) -> tuple[Array, Array, Array] | None:
        from mixrank.engine.kernels.tables import e_step

        of_codes = data.probabilities(parameters.reshape(-1, data.cells))
        starts = of_codes.reshape(*shares.shape, -1).copy()
        logliks, sizes, counts = e_step(*data.joint, mass, shares, starts)
        if np.isnan(logliks).any():
            return None
        counts = data.spread(counts.reshape(of_codes.shape), of_codes)
        return logliks, sizes, counts.reshape(parameters.shape)

    def m_step(self, statistics: Array, parameters: Array) -> Array:
        return self.item_layout.normalised(statistics)

    def unconstrained(self, parameters: Array) -> Array:
        """Take roots, which keep the probabilities positive and reach a boundary quickly."""
        return np.sqrt(parameters)

    def constrained(self, coordinates: Array) -> Array:
        return self.item_layout.normalised(coordinates**2)

    def off_boundary(self, parameters: Array, least: Array) -> Array:
        return np.where(parameters < least / 10, least, parameters)

    def directions(self, parameters: Array, members: Array) -> Any:
        groups = self.item_layout.owner + len(self.items) * np.arange(len(members))[:, None]
        fixed = parameters * members[:, None] < BOUNDARY_COUNT
        return simplex_steps(parameters.ravel(), groups.ravel(), fixed.ravel())

    def count(self, classes: int) -> int:
        return classes * (len(self.cells) - len(self.items))

    def perturbed(self, parameters: Array, steps: Array) -> Array:
        return parameters * (1 + steps)

    def scores(self, data: Indicators, parameters: Array, k: int) -> Array:
        return data.expected(parameters[k])

    def second_order(
        self, data: Any, parameters: Array, k: int, weights: Array, products: Array
    ) -> Array:
        """Keep only the products between items, since the density has one factor an item."""
        return products * (self.item_layout.owner[:, None] != self.item_layout.owner)

    def probabilities(self, parameters: Array) -> Array:
        return parameters

    def draw(self, parameters: Array, members: Array, generator: np.random.Generator) -> Array:
        tables = np.split(parameters, self.item_layout.starts[1:-1], axis=1)
        return np.array([draw_cells(table, members, generator) for table in tables])


_DENSE_ENTRIES, _MOST_PAIR_COUNTS = 1 << 17, 1 << 22
# A joint code should serve several rows.
_JOINT_CODES, _ROWS_A_CODE = 256, 16
# With fewer answers, a whole search takes less time than numba takes to load.
_WORTH_COMPILING = 1_000
# The parts of a large table share these, which would be two thirds of their memory.
_ones = lru_cache(2)(np.ones)


@dataclass(frozen=True)
class Indicators:
    """The (codes, rows) matrix Z, which marks one code for each item that a row answered.

    The codes are the cells, then the incomplete patterns of blocks.
    """

    answers: list[Array]
    """For each item, the rows have these places among its `options`."""
    options: list[Array]
    """Each item has its codes, and then -1 for no answer."""
    cells: int
    incomplete: Any
    """If there are incomplete patterns, this sparse matrix marks the cells that each may be."""

    @classmethod
    def of(cls, layout: Layout, bins: Sequence[Array]) -> Indicators:
        from scipy import sparse

        answers, options, cells = [], [], int(layout.starts[-1])
        members: list[Array] = []
        for item, start in zip(layout.items, layout.starts.tolist(), strict=False):
            if len(item.columns) == 1:
                answers.append(item.codes(bins))
                options.append(np.array([*range(start, start + len(item.cells)), -1]))
                continue
            places, fitting = item.patterns(bins)
            codes = []
            for found in fitting:
                if 1 < len(found) < len(item.cells):
                    codes.append(cells + len(members))
                    members.append(start + found)
                else:  # A pattern that fits every cell, or none, says nothing.
                    codes.append(start + found[0] if len(found) == 1 else -1)
            answers.append(places)
            options.append(np.array([*codes, -1]))
        if not members:
            return cls(answers, options, cells, None)
        ends = np.cumsum([0, *map(len, members)])
        entries = np.ones(ends[-1]), np.concatenate(members), ends
        return cls(answers, options, cells, sparse.csr_matrix(entries, (len(members), cells)))

    def __len__(self) -> int:
        return len(self.answers[0])

    @property
    def codes(self) -> int:
        return self.cells + (0 if self.incomplete is None else self.incomplete.shape[0])

    @cached_property
    def owner(self) -> Array:
        """Each code belongs to this item, or to -1 if it is a block's cell that no row has."""
        owner = np.full(self.codes + 1, -1)
        for number, codes in enumerate(self.options):
            owner[codes] = number
        return owner[:-1]

    def dense(self, rows: slice | Array = slice(None), kind: Any = float) -> Array:
        """Return Z for these rows."""
        matrix = np.zeros((self.codes, len(self.answers[0][rows])), kind)
        for options, answers in zip(self.options, self.answers, strict=True):
            codes = np.unique(options)[1:]
            matrix[codes] = options.take(answers[rows]) == codes[:, None]
        return matrix

    @cached_property
    def whole(self) -> Array:
        """This keeps Z, for few rows that are used often."""
        return self.dense()

    def probabilities(self, parameters: Array) -> Array:
        """Return the (n, codes) probabilities of the codes, from those of the cells."""
        if self.incomplete is None:
            return parameters
        return np.hstack([parameters, (self.incomplete @ parameters.T).T])

    def spread(self, counts: Array, probabilities: Array) -> Array:
        """Return (n, cells) counts, with those of incomplete patterns shared among their cells."""
        if self.incomplete is None:
            return counts
        ratios = counts[:, self.cells :] / probabilities[:, self.cells :]
        return (
            counts[:, : self.cells]
            + probabilities[:, : self.cells] * (self.incomplete.T @ ratios.T).T
        )

    def expected(self, probabilities: Array) -> Array:
        """Return the (cells, rows) Z with the incomplete patterns `spread` over their cells."""
        return self.spread(self.whole.T, self.probabilities(probabilities[None])).T

    @cached_property
    def joint(self) -> tuple[Array, Array]:
        """Several items share one joint code, which divides the work on a row by their number.

        These are the rows' (groups, rows) joint codes, and the (items, joint codes) codes that
        those stand for, with `codes` for no answer.
        """
        groups: list[list[int]] = [[]]
        most, patterns = min(_JOINT_CODES, len(self) // _ROWS_A_CODE), 1
        # An item that every row answered needs no place for no answer.
        sizes = [
            len(o) - (a.min(initial=0) >= 0)
            for o, a in zip(self.options, self.answers, strict=True)
        ]
        for at, size in enumerate(sizes):
            if groups[-1] and patterns * size > most:
                groups, patterns = [*groups, []], 1
            groups[-1].append(at)
            patterns *= size
        shapes = [[sizes[at] for at in group] for group in groups]
        ends = np.cumsum([0, *map(math.prod, shapes)])
        joint = np.empty((len(groups), len(self)), np.int32)
        codes = np.full((max(map(len, groups)), ends[-1]), -1, np.int32)
        for keys, group, shape, start in zip(joint, groups, shapes, ends, strict=False):
            keys[:] = 0
            grid = np.indices(shape).reshape(len(shape), -1)
            for at, places, own in zip(group, grid, codes[:, start:], strict=False):
                own[: len(places)] = self.options[at][places]
                keys *= sizes[at]
                keys += self.answers[at]
                if sizes[at] == len(self.options[at]):
                    keys += (self.answers[at] < 0) * np.int32(sizes[at])
            keys += start
        return joint, codes % (self.codes + 1)

    @cached_property
    def _factors(self) -> tuple[Any, ...] | None:
        """These are sparse Y and G with Z′ = Y G, and their transposes, unless Z is small.

        Y marks the `joint` codes.
        """
        from scipy import sparse

        if (self.codes + 1) * len(self) <= _DENSE_ENTRIES:
            return None

        def marks(codes: Array, width: int) -> Any:
            ends = np.arange(0, codes.size + 1, len(codes), dtype=np.int32)
            return sparse.csr_matrix(
                (_ones(codes.size), codes.T.ravel(), ends), (len(ends) - 1, width)
            )

        joint, codes = self.joint
        expansion, rows = marks(codes, self.codes + 1)[:, :-1], marks(joint, codes.shape[1])
        return rows, expansion, rows.T, expansion.T.tocsr()

    @property
    def is_worth_compiling(self) -> bool:
        return len(self) * len(self.answers) >= _WORTH_COMPILING

    def counts_pairs(self, sets: int) -> bool:
        """Say whether `products` is quicker than multiplying Z out, for so many sets of weights."""
        is_sparse = self.codes >= 3 * len(self.answers)
        return is_sparse and self.is_worth_compiling and sets * self.codes**2 <= _MOST_PAIR_COUNTS

    def products(self, weights: Array) -> Array:
        """Return the (n, codes, codes) Σ w z z′ of (n, rows) weights, by counting pairs."""
        from mixrank.engine.kernels.tables import pair_counts

        width, count = self.codes + 1, len(weights)
        codes = [(o % width).take(a) for o, a in zip(self.options, self.answers, strict=True)]
        fours = np.pad(weights, ((0, -count % 4), (0, 0))).reshape(-1, 4, len(self))
        counts = pair_counts(np.array(codes, np.int32), width, fours.swapaxes(1, 2).copy())
        lower = counts.swapaxes(1, 2).reshape(-1, width, width)[:count, :-1, :-1]
        return lower + lower.swapaxes(1, 2) * (1 - np.eye(self.codes))

    def sums(self, tables: Array) -> Array:
        """Return the (n, rows) product of (n, codes) `tables` with Z."""
        if self._factors is None:
            return tables @ self.whole
        rows, expansion, _, _ = self._factors
        return np.ascontiguousarray((rows @ (expansion @ tables.T)).T)

    def totals(self, values: Array) -> Array:
        """Return the (n, codes) product of (n, rows) `values` with Z′."""
        if self._factors is None:
            return values @ self.whole.T
        _, _, rows, expansion = self._factors
        return (expansion @ (rows @ values.T)).T
