"""Sums over rows of two columns' powers within cells, from which `pair_operator` gets T̂."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixrank.core.rows import Array, add_all, spans

_DENSE_SUMS = 1 << 24
_CACHED_ROWS = 1 << 13


@dataclass(frozen=True)
class Axis:
    """A column's cells, and the matrix from powers within cells to features."""

    cells: Array
    width: float | None = None
    powers: int = 1
    features: Any = None

    @property
    def size(self) -> int:
        return len(self.cells) if self.features is None else self.features.shape[1]

    def locate(self, values: Array) -> Array:
        """Each row's cell."""
        if self.width is None:
            return values.astype(np.intp)
        cell = np.floor(values / self.width)
        if self.cells[-1] - self.cells[0] == len(self.cells) - 1:
            return (cell - self.cells[0]).astype(np.intp)
        return np.searchsorted(self.cells, cell)

    def powers_of(
        self, values: Array, factor: Array | float = 1.0, out: Array | None = None
    ) -> Array:
        """(powers, ...) `factor` times those of each value's place in its cell, in [-1, 1)."""
        powers = np.empty((self.powers, *values.shape)) if out is None else out[:, : len(values)]
        powers[0] = factor
        if self.powers > 1:
            scaled = values / self.width
            place = 2 * (scaled - np.floor(scaled)) - 1
            for power in range(1, self.powers):
                np.multiply(powers[power - 1], place, out=powers[power])
        return powers


def cross_totals(x: Array, y: Array, mass: Array | None, one: Axis, other: Axis) -> Any:
    """(one.size, other.size) the sum over rows of mass × (features of x) ⊗ (features of y)."""
    sizes = len(one.cells) * one.powers, len(other.cells) * other.powers
    sums: Any
    is_dense, is_discrete = _is_dense(one, other), one.width is None and other.width is None
    if is_discrete or (is_dense and one.powers == other.powers == 1):
        sums = _cell_counts(x, y, mass, one, other)
    elif is_dense:
        by_cell = np.zeros((len(one.cells) * len(other.cells), one.powers, other.powers))
        for span in spans(len(x), 1 << 20):
            _add_powers(by_cell, x[span], y[span], None if mass is None else mass[span], one, other)
        sums = by_cell.reshape(len(one.cells), -1, *by_cell.shape[1:]).swapaxes(1, 2).reshape(sizes)
    else:
        sums = add_all(
            _by_row(one, x[span], 1.0 if mass is None else mass[span]).T @ _by_row(other, y[span])
            for span in spans(len(x))
        )
    if one.features is not None:
        sums = one.features.T @ sums
    return sums if other.features is None else sums @ other.features


def _is_dense(one: Axis, other: Axis) -> bool:
    entries = len(one.cells) * one.powers * len(other.cells) * other.powers
    return max(entries, 16 * one.size * other.size) <= _DENSE_SUMS


def _joint_cells(x: Array, y: Array, one: Axis, other: Axis) -> Array:
    cells = one.locate(x)
    cells *= len(other.cells)
    cells += other.locate(y)
    return cells


def _cell_counts(x: Array, y: Array, mass: Array | None, one: Axis, other: Axis) -> Array:
    counts = add_all(
        np.bincount(
            _joint_cells(x[span], y[span], one, other),
            None if mass is None else mass[span],
            len(one.cells) * len(other.cells),
        )
        for span in spans(len(x), max(1 << 15, 4 * len(one.cells) * len(other.cells)))
    )
    return counts.reshape(len(one.cells), -1).astype(float)


def _add_powers(
    sums: Array, x: Array, y: Array, mass: Array | None, one: Axis, other: Axis
) -> None:
    """Add the products of the rows' powers to the `sums` (cells, x's powers, y's powers).

    A cell's rows are cut into runs of one length, which make one stack of matrix products.
    """
    cells = np.empty(len(x), dtype=np.min_scalar_type(len(sums)))  # Narrow ones sort by radix.
    for span in spans(len(x), _CACHED_ROWS):
        cells[span] = _joint_cells(x[span], y[span], one, other)
    order, counts = np.argsort(cells, kind="stable"), np.bincount(cells)
    occupied = np.flatnonzero(counts)
    if not len(occupied):
        return
    counts = counts[occupied]
    length = int(np.clip(4 * math.sqrt(len(x) / len(occupied)), 4, 128))
    runs = -(-counts // length)
    owner = np.repeat(np.arange(len(occupied)), runs)
    turn = np.arange(len(owner)) - (np.cumsum(runs) - runs)[owner]
    firsts, remaining = (
        (np.cumsum(counts) - counts)[owner] + turn * length,
        counts[owner] - turn * length,
    )
    # Dask's workers hand freed memory back at once, so fresh arrays would take most of the time.
    step = _CACHED_ROWS // length
    lefts, rights = (np.empty((axis.powers, step, length)) for axis in (one, other))
    for span in spans(len(owner), step):
        rows = order.take(firsts[span, None] + np.arange(length), mode="clip")
        factor = np.arange(length) < remaining[span, None]
        if mass is not None:
            factor = factor * mass.take(rows)
        left = one.powers_of(x.take(rows), factor, lefts)
        right = other.powers_of(y.take(rows), out=rights)
        products = left.swapaxes(0, 1) @ right.transpose(1, 2, 0)
        starts = np.flatnonzero(np.diff(owner[span], prepend=-1))
        sums[occupied[owner[span][starts]]] += np.add.reduceat(products, starts)


def _by_row(axis: Axis, values: Array, factor: Array | float = 1.0) -> Any:
    """Sparse (rows, cells × powers)."""
    from scipy import sparse

    powers = axis.powers_of(values, factor)
    places = (axis.locate(values)[:, None] * axis.powers + np.arange(axis.powers)).astype(np.int32)
    starts = np.arange(0, powers.size + 1, axis.powers, dtype=np.int32)
    shape = len(values), len(axis.cells) * axis.powers
    return sparse.csr_matrix((powers.T.ravel(), places.ravel(), starts), shape)
