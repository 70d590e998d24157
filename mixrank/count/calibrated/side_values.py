"""A side's features on rows of bins, by as few look-ups as possible."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixrank.core.rows import Array, Chunk, spans
from mixrank.count.calibrated.side_features import Side

# A joint table of several columns should stay in the cache, and serve many rows with each cell.
_MOST_CELLS = 1 << 13
_ROWS_PER_CELL = 8


@dataclass(frozen=True)
class SideValues:
    """Neighbouring columns share one table of their terms' sums."""

    side: Side
    size: int
    """Features, to which those of the side are padded with zeros."""
    groups: list[list[int]]
    """Positions among the side's columns."""
    tables: list[Array]
    """For each group, (cells, terms)."""

    @classmethod
    def of(cls, side: Side, size: int, rows: int) -> SideValues:
        """With tables that pay for themselves over so many `rows`."""
        most = min(_MOST_CELLS, rows // _ROWS_PER_CELL)
        groups, tables = list[list[int]](), list[Array]()
        for at, table in enumerate(side.tables):
            # The row for gaps comes first, so that the bin -1 needs no wrapping.
            table = np.concatenate([table[-1:], table[:-1]])
            if tables and len(tables[-1]) * len(table) <= most:
                groups[-1].append(at)
                tables[-1] = (tables[-1][:, None] + table).reshape(-1, table.shape[1])
            else:
                groups.append([at])
                tables.append(table)
        return cls(side, size, groups, tables)

    def in_single_precision(self) -> SideValues:
        """Quicker, and as valid: the rounded features are still functions of this side alone."""
        return replace(self, tables=[table.astype(np.float32) for table in self.tables])

    def cells(self, bins: Sequence[Array]) -> list[Array]:
        """For each group, (rows,) each row's place in its table."""
        found = []
        for first, *others in self.groups:
            cells = bins[first].astype(np.int16) + 1
            for at in others:
                cells *= len(self.side.tables[at])
                cells += bins[at]
                cells += 1
            found.append(cells.astype(np.intp))
        return found

    def of_rows(self, bins: Sequence[Array]) -> Array:
        """(1 + size, rows): a constant, the features, and zeros."""
        if len(self.groups) == 1:
            return self.of_cells.take(self.cells(bins)[0], axis=1)
        return next(self.in_slices(bins, max(len(bins[0]), 1)))

    def in_slices(self, bins: Sequence[Array], rows: int) -> Iterator[Array]:
        """`of_rows`, for so many rows at a time."""
        cells = self.cells(bins)
        for span in spans(len(bins[0]), rows):
            terms = self.tables[0].take(cells[0][span], axis=0)
            for table, places in zip(self.tables[1:], cells[1:], strict=True):
                terms += table.take(places[span], axis=0)
            yield self._from_terms(terms.T, [column[span] for column in bins])

    @cached_property
    def of_cells(self) -> Array:
        """(1 + size, cells) as `of_rows`, for a side that is one group."""
        shape = [len(table) for table in self.side.tables]
        return self._from_terms(
            self.tables[0].T, list(np.indices(shape).reshape(len(shape), -1) - 1)
        )

    def _from_terms(self, terms: Array, bins: Sequence[Array]) -> Array:
        side = self.side
        values = np.empty((1 + self.size, terms.shape[1]), terms.dtype)
        values[0], values[1 + side.size :] = 1, 0
        values[1 : 1 + side.scores] = terms[: side.scores]
        overlaps = terms[side.scores : side.scores + len(side.crossed)]
        powers = terms[side.scores + len(side.crossed) :].copy()
        rest = iter(values[1 + side.scores :])
        for factors in side.interactions:
            next(rest)[:] = math.prod(table.take(bins[at]) for at, table in factors)
        # Newton's identities give sums of products over distinct columns from sums of powers.
        np.negative(powers[::2], out=powers[::2])
        symmetric = [values[1]]
        for degree in range(2, side.degree + 1):
            row = np.multiply(symmetric[-1], values[1], out=next(rest))
            for lower, power in zip(symmetric[-2::-1], powers, strict=False):
                row += lower * power
            row += powers[degree - 2]
            row *= 1 / degree
            symmetric.append(row)
        for (one, other), overlap in zip(side.crossed, overlaps, strict=True):
            np.subtract(values[1 + one] * values[1 + other], overlap, out=next(rest))
        return values


@dataclass(frozen=True)
class SplitValues:
    """For rows that hold the left side's columns and then the right side's."""

    left: SideValues
    right: SideValues

    @property
    def products(self) -> int:
        return (1 + self.left.size) * (1 + self.right.size)

    def bins(self, part: Chunk) -> tuple[Sequence[Array], Sequence[Array]]:
        count = len(self.left.side.columns)
        return part.columns[:count], part.columns[count:]

    def of_rows(self, part: Chunk) -> tuple[Array, Array]:
        left, right = self.bins(part)
        return np.asarray(self.left.of_rows(left), float), np.asarray(
            self.right.of_rows(right), float
        )
