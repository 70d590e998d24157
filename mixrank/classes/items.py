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
from mixrank.core.patterns import Patterns, pattern_ids
from mixrank.core.quantiles import quantile_bins
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Column, Sample
from mixrank.errors import MixRankError

MAX_BLOCK_PATTERNS = 2_000
MAX_CELLS = 10_000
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
    def of(cls, column: Column, nobs: float, most: int) -> Margin:
        if column.discrete:
            return cls(column.levels, None, column.missing_is_answer)
        steps = np.diff(
            quantile_bins(column.mass, lambda s: max(round((s * nobs) ** (1 / 3)), 3), most)
        )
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

    def patterns(self, bins: Sequence[Array]) -> tuple[Array, list[Array]]:
        """(rows,) each row's pattern, and for each pattern the cells that it fits."""
        columns = [bins[at].astype(np.int64) for at in self.columns]
        places, _ = pattern_ids([column + 1 for column in columns])
        examples = np.transpose(columns)[np.unique(places, return_index=True)[1]]
        cells = np.array(self.cells)
        fitting = [np.flatnonzero(np.all((cells == e) | (e < 0), axis=1)) for e in examples]
        return places.astype(np.int32), fitting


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

    def parameter_count(self, classes: int) -> int:
        """Shares and chances, less those that the others imply."""
        return classes * (int(self.starts[-1]) - len(self.items)) - 1

    def free_parameters(self, classes: int) -> int:
        """The `parameter_count`, but no more than the table of answers can hold.

        The classes' profiles on an item with n cells span r ≤ n dimensions. Choosing those takes
        r (n − r) parameters, and leaves a table in which the item has r cells. For two items that
        is the m (a + b − m) − 1 of a matrix of rank m.
        """
        sizes = [len(item.cells) for item in self.items]
        patterns = math.prod(sizes)
        spans = [min(size, classes, patterns // size) for size in sizes]
        inside = min(classes * (sum(spans) - len(spans) + 1), math.prod(spans)) - 1
        return inside + sum(r * (size - r) for r, size in zip(spans, sizes, strict=True))

    def draw(
        self, parameters: Array, rows: int, generator: np.random.Generator, gaps: Sequence[float]
    ) -> list[Array]:
        """Each column's bins in rows drawn from these classes, with these shares of gaps."""

        def choose(chances: Array, size: int) -> Array:
            return generator.choice(len(chances), size, p=chances / chances.sum())

        sizes = np.bincount(choose(parameters[:, 0], rows), minlength=len(parameters))
        bins = [np.zeros(0)] * len(self.margins)
        for at, item in enumerate(self.items):
            cells = np.concatenate([*map(choose, parameters[:, self.cells_of(at)], sizes)])
            for column, values in zip(item.columns, np.array(item.cells)[cells].T, strict=True):
                bins[column] = np.where(generator.random(rows) < gaps[column], -1, values)
        return bins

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
    margins = tuple(
        Margin.of(
            column,
            sample.effective_nobs,
            _MOST_BINS if len(sample.items[item]) == 1 else _BINS_IN_A_BLOCK,
        )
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
    if (cells := sum(len(item.cells) for item in items)) > MAX_CELLS:
        largest = max(items, key=lambda item: len(item.cells))
        raise MixRankError(
            f"The items have {cells:,} answers and bins in all, and the limit for fitting classes "
            f"is {MAX_CELLS:,}. Use fewer items, or merge rare answers: "
            f"{':'.join(names[at] for at in largest.columns)!r} has {len(largest.cells):,}."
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
