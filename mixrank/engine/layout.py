"""How a sample's columns reach the families: as the cells of tables, or as values.

A discrete column's cells are its answers, a continuous one's are quantile bins, and a block's are
its columns' patterns. So no such item has an assumed distribution. A *measured* column has no
cells: its family takes the values themselves.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from mixrank.core.binning import bins_between
from mixrank.core.distinct_rows import pattern_ids
from mixrank.core.rows import Array


@dataclass(frozen=True)
class Scale:
    """An origin and a unit near a measured column's values."""

    origin: float
    unit: Annotated[float, Meta(gt=0)]
    rounding: float
    """One of its values stands for an interval of this width."""

    def standardised(self, values: Array) -> Array:
        return (values - self.origin) / self.unit


@dataclass(frozen=True)
class ColumnBins:
    """How one column's answers become bins, unless it has a `scale` and so is measured."""

    size: int
    edges: tuple[float, ...] | None = None
    """A continuous column has these boundaries between its bins. Each is in the lower bin."""
    missing_is_answer: bool = False
    """If so, a missing answer is the last bin."""
    examples: tuple[tuple[float, ...], ...] = ()
    """A histogram has a few typical values of each bin, unless it was stored in format 1."""
    scale: Scale | None = None

    @classmethod
    def measuring(cls, scale: Scale) -> ColumnBins:
        return cls(0, (), scale=scale)

    @property
    def is_histogram(self) -> bool:
        return self.edges is not None and self.scale is None

    @property
    def missing(self) -> float:
        """This stands for a missing answer among the `bins`."""
        return -1 if self.scale is None else np.nan

    def bins(self, values: Array) -> Array:
        if not self.is_histogram:
            # A column of objects holds each person's lines of a regression.
            is_kept = self.scale is None or values.dtype == object
            return values if is_kept else values.astype(float, copy=False)
        missing = self.size - 1 if self.missing_is_answer else -1
        return bins_between(np.array(self.edges), values, missing)

    def values(self, bins: Array) -> Array:
        """Return a value that lies in each of these bins."""
        return np.append(self.edges or (), [np.inf, np.nan])[bins] if self.is_histogram else bins


@dataclass(frozen=True)
class Item:
    """One column, or a block of several."""

    columns: tuple[int, ...]
    cells: tuple[tuple[int, ...], ...]
    """Each cell has these bins in the columns. The cells are in increasing order."""

    def patterns(self, bins: Sequence[Array]) -> tuple[Array, list[Array]]:
        """Return each row's pattern, and for each pattern the cells that it fits."""
        columns = [bins[at].astype(np.int64) for at in self.columns]
        places, _ = pattern_ids([column + 1 for column in columns])
        examples = np.transpose(columns)[np.unique(places, return_index=True)[1]]
        cells = np.array(self.cells)
        fitting = [np.flatnonzero(np.all((cells == e) | (e < 0), axis=1)) for e in examples]
        return places.astype(np.int32), fitting

    def codes(self, bins: Sequence[Array]) -> Array:
        """Return each row's cell, or -1 unless its answers fit just one. A value counts as 0."""
        if len(self.columns) == 1:
            column = bins[self.columns[0]]
            return -np.isnan(column).astype(np.int8) if column.dtype.kind == "f" else column
        places, fitting = self.patterns(bins)
        return np.array([cells[0] if len(cells) == 1 else -1 for cells in fitting], int)[places]


@dataclass(frozen=True)
class Layout:
    """Items and their columns are in the order of their names, so no other order matters."""

    columns: tuple[ColumnBins, ...]
    """These are in the order of the sample's columns."""
    items: tuple[Item, ...]

    @classmethod
    def of(cls, columns: Sequence[ColumnBins]) -> Layout:
        """Make each column an item by itself."""
        items = (Item((at,), tuple(zip(range(c.size)))) for at, c in enumerate(columns))
        return cls(tuple(columns), tuple(items))

    @classmethod
    def of_sizes(cls, sizes: Sequence[int]) -> Layout:
        return cls.of([*map(ColumnBins, sizes)])

    def only(self, items: Sequence[int]) -> Layout:
        return Layout(self.columns, tuple(self.items[at] for at in items))

    @cached_property
    def sizes(self) -> list[int]:
        return [len(item.cells) for item in self.items]

    @cached_property
    def measured(self) -> list[int]:
        """These items are measured."""
        return [at for at, item in enumerate(self.items) if self.columns[item.columns[0]].scale]

    @cached_property
    def starts(self) -> Array:
        """Each item's cells start here, and the last entry is the number of cells."""
        return np.cumsum([0, *self.sizes])

    @cached_property
    def first_cells(self) -> Array:
        """Each item that has cells has one of these, whose probability the others imply."""
        return np.unique(self.starts)[:-1]

    @cached_property
    def owner(self) -> Array:
        """Each of the (cells,) belongs to this item."""
        return np.repeat(np.arange(len(self.items)), self.sizes)

    def cells_of(self, items: Sequence[int]) -> Array:
        return np.concatenate([np.arange(*self.starts[at : at + 2]) for at in items])

    @cached_property
    def features(self) -> Layout:
        """This layout numbers the cells and the measurements together, for their moments."""
        return replace(self, items=tuple(Item(i.columns, i.cells or ((0,),)) for i in self.items))

    def feature_values(self, bins: Sequence[Array]) -> Array:
        """Return (features, rows) indicators and standardised values, with NaN where missing."""
        values = []
        for item in self.items:
            if scale := self.columns[item.columns[0]].scale:
                values.append(scale.standardised(bins[item.columns[0]]))
            else:
                codes = item.codes(bins)
                values += [np.where(codes < 0, np.nan, codes == c) for c in range(len(item.cells))]
        return np.array(values)

    def bins(self, columns: Sequence[Array]) -> list[Array]:
        """Bin the items' columns, and leave any further ones as they are."""
        binned = [own.bins(values) for own, values in zip(self.columns, columns, strict=False)]
        return [*binned, *columns[len(binned) :]]

    def codes(self, bins: Sequence[Array]) -> list[Array]:
        return [item.codes(bins) for item in self.items]

    def bins_of(self, codes: Sequence[Array] | Array) -> list[Array]:
        """Return each column's bins from each item's cells, and pass measurements on."""
        columns: dict[int, Array] = {}
        for at, (item, drawn) in enumerate(zip(self.items, codes, strict=True)):
            bins = [drawn] if at in self.measured else np.array(item.cells)[drawn.astype(int)].T
            columns.update(zip(item.columns, bins, strict=True))
        return [columns[at] for at in range(len(self.columns))]

    def sums(self, values: Array) -> Array:
        """Sum (..., cells) over each item. Every item must have cells."""
        return np.add.reduceat(values, self.starts[:-1], axis=-1)

    def normalised(self, counts: Array) -> Array:
        """Turn (..., cells) counts into each item's probabilities, none of them exactly 0."""
        counts = counts + 1e-100
        return np.maximum(counts / self.sums(counts)[..., self.owner], 1e-100)

    @cached_property
    def by_column(self) -> Any:
        """This sparse (all columns' bins, cells) matrix marks the cells that lie in each bin."""
        from scipy import sparse

        starts = np.cumsum([0, *(column.size for column in self.columns)])
        entries = [
            (starts[column] + bin_, start + at)
            for item, start in zip(self.items, self.starts, strict=False)
            for at, cell in enumerate(item.cells)
            for column, bin_ in zip(item.columns, cell, strict=True)
        ]
        shape = starts[-1], self.starts[-1]
        return sparse.csr_matrix((np.ones(len(entries)), np.reshape(entries, (-1, 2)).T), shape)

    def surplus(self, classes: int) -> int:
        """Count the parameters of independent items that the table of answers cannot hold.

        The classes' profiles on an item with n cells span r ≤ n dimensions. Choosing those takes
        r (n − r) parameters, and leaves a table in which the item has r cells. So two items hold
        the m (a + b − m) − 1 of a matrix of rank m.
        """
        sizes, patterns = self.sizes, math.prod(self.sizes)
        spans = [min(size, classes, patterns // size) for size in sizes]
        held = min(classes * (sum(spans) - len(spans) + 1), math.prod(spans))
        held += sum(r * (size - r) for r, size in zip(spans, sizes, strict=True))
        return classes * (sum(sizes) - len(sizes) + 1) - held


def contrasts_of(mass: Array, ordered: int) -> Array:
    """Return (contrasts, cells) with mean 0 and unit covariance, for cells that have this mass.

    The first `ordered` cells share one contrast, their normal scores. Any other has its own.
    """
    from scipy.special import ndtri

    shares = mass.clip(min=1e-9 * mass.sum())
    shares /= shares.sum()
    basis = np.eye(len(shares))[max(ordered, 1) :]
    if ordered > 1:
        # The mean of a normal variable in each cell.
        own = shares[:ordered] / shares[:ordered].sum()
        density = np.exp(-(ndtri(np.cumsum(own)[:-1]) ** 2) / 2)
        scores = np.zeros(len(shares))
        scores[:ordered] = -np.diff(density, prepend=0, append=0) / own
        basis = np.vstack([scores, basis])
    roots = np.sqrt(shares)
    orthonormal, triangle = np.linalg.qr(np.vstack([roots, basis * roots]).T)
    return (orthonormal * np.sign(np.diag(triangle))).T[1:] / roots
