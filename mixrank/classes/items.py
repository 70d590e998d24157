"""The items of the class model. Each is a table of cells, with one probability a cell and class.

A discrete column's cells are its answers, a continuous one's are quantile bins, and a block's are
its columns' patterns. So no item has an assumed distribution. Parameters are arrays (..., classes,
cells), where cell 0 holds the classes' shares.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mixrank.core.binning import bins_between
from mixrank.core.patterns import Patterns
from mixrank.core.quantiles import mid_ranks
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Column, Sample
from mixrank.errors import MixRankError

MAX_BLOCK_PATTERNS = 2_000
MAX_PATTERNS = 200_000
_BINS_IN_A_BLOCK = 4
_ROWS_PER_CHANCE = 2
_MOST_BINS = 20


@dataclass(frozen=True)
class Margin:
    """How one column's answers become bins. A gap is bin -1."""

    size: int
    edges: tuple[float, ...] | None
    """If it is continuous, the largest value of each bin but the last."""
    missing_is_answer: bool
    """If so, it is the last bin."""

    @classmethod
    def of(cls, column: Column, bins: int) -> Margin:
        if column.discrete:
            return cls(column.levels, None, column.missing_is_answer)
        steps = np.diff(np.floor((mid_ranks(column.mass) * bins).round(9)).clip(max=bins - 1))
        edges = tuple(column.values[np.flatnonzero(steps)].tolist())
        return cls(len(edges) + 1 + column.missing_is_answer, edges, column.missing_is_answer)

    def bins(self, values: Array) -> Array:
        if self.edges is None:
            return values
        missing = self.size - 1 if self.missing_is_answer else -1
        return bins_between(np.array(self.edges), values, missing)


@dataclass(frozen=True)
class Item:
    columns: tuple[int, ...]
    cells: tuple[tuple[int, ...], ...]
    """Each cell's bin in each column, in increasing order."""


@dataclass(frozen=True)
class Layout:
    """Items and their columns are in the order of their names, so no other order matters."""

    margins: tuple[Margin, ...]
    """In the order of the sample's columns."""
    items: tuple[Item, ...]

    @cached_property
    def starts(self) -> Array:
        """(2 + items,) the first cell of the shares and of each item, then the number of cells."""
        return np.cumsum([0, 1, *(len(item.cells) for item in self.items)])

    @cached_property
    def owner(self) -> Array:
        """(cells,) 0 for the shares, and 1 + the item for the others."""
        return np.repeat(np.arange(1 + len(self.items)), np.diff(self.starts))

    def cells_of(self, item: int) -> slice:
        return slice(self.starts[item + 1], self.starts[item + 2])

    def free_parameters(self, classes: int) -> int:
        return classes * (int(self.starts[-1]) - len(self.items)) - 1

    def bins(self, columns: Sequence[Array]) -> list[Array]:
        return [margin.bins(values) for margin, values in zip(self.margins, columns, strict=True)]

    def normalised(self, counts: Array) -> Array:
        """Counts (..., classes, cells) as probabilities, none of them exactly 0."""
        counts = counts + 1e-100
        totals = np.add.reduceat(counts, self.starts[:-1], axis=-1)
        totals[..., 0] = totals[..., 0].sum(axis=-1, keepdims=True)
        return np.maximum(counts / totals[..., self.owner], 1e-100)


def tabulate(sample: Sample) -> tuple[Layout, Chunk, bool]:
    """The layout; the distinct rows of bins, with their masses; and whether those are all.

    One pass. Past `MAX_PATTERNS` the table is a sample of them, from which a fit can start.
    """
    bins = min(max(round(sample.effective_nobs ** (1 / 3)), 3), _MOST_BINS)
    margins = tuple(
        Margin.of(column, bins if len(sample.items[item]) == 1 else min(bins, _BINS_IN_A_BLOCK))
        for column, item in zip(sample.columns, sample.item_of, strict=True)
    )
    names = [column.name for column in sample.columns]
    groups = [tuple(sorted(item, key=names.__getitem__)) for item in sample.items]
    groups.sort(key=lambda group: names[group[0]])
    table, blocks = sample.rows.total(partial(_patterns, margins=margins, groups=groups))
    items = []
    for group in groups:
        if len(group) == 1:
            items.append(Item(group, tuple((at,) for at in range(margins[group[0]].size))))
        elif blocks[group].complete:
            items.append(Item(group, _block_cells(blocks[group])))
        else:
            raise MixRankError(
                f"The block {':'.join(names[at] for at in group)!r} has more than "
                f"{MAX_BLOCK_PATTERNS:,} answer patterns, too many to give each a probability. "
                "Put fewer columns in it, or replace it by one score."
            )
    columns = dict(zip((at for group in groups for at in group), table.columns, strict=True))
    rows = Chunk(tuple(columns[at] - 1 for at in range(len(margins))), table.mass)
    return Layout(margins, tuple(items)), rows, table.complete


def can_be_block(sample: Sample, items: Sequence[int], classes: int) -> bool:
    """Whether these items have few enough patterns together to estimate each one's chances."""
    columns = [sample.columns[at] for at in sample.columns_of(items)]
    sizes = [(c.levels if c.discrete else _BINS_IN_A_BLOCK) + (c.missing_mass > 0) for c in columns]
    return math.prod(sizes) <= min(MAX_BLOCK_PATTERNS, sample.nobs / (_ROWS_PER_CHANCE * classes))


def _patterns(
    chunk: Chunk, margins: Sequence[Margin], groups: Sequence[tuple[int, ...]]
) -> tuple[Patterns, dict[tuple[int, ...], Patterns]]:
    # Patterns take no negative codes.
    binned = chunk.with_columns(
        [m.bins(c) + 1 for m, c in zip(margins, chunk.columns, strict=True)]
    )
    blocks = {g: Patterns.of(binned.select(g), MAX_BLOCK_PATTERNS) for g in groups if len(g) > 1}
    return Patterns.of(binned.select([at for g in groups for at in g]), MAX_PATTERNS), blocks


def _block_cells(patterns: Patterns) -> tuple[tuple[int, ...], ...]:
    """The complete patterns that occur, and one for each incomplete one that fits none of them."""
    bins = np.transpose(patterns.columns).astype(int) - 1
    cells = bins[(bins >= 0).all(axis=1)]
    commonest = [np.argmax(np.bincount(c + 1, patterns.mass, 2)[1:]) for c in bins.T]
    for pattern in bins[(bins < 0).any(axis=1)]:
        if not np.all((cells == pattern) | (pattern < 0), axis=1).any():
            cells = np.vstack([cells, np.where(pattern < 0, commonest, pattern)])
    return tuple(sorted(map(tuple, cells.tolist())))
