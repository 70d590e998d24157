"""Exact spectra of pairs of single columns, in time linear in the number of rows.

T̂ is the mean over rows of K_h(x₂ − ·) ⊗ K_h(x₁ − ·) (Kwon and Mbakop, equations 3.2 to 3.4).

A Gaussian column's feature map is the kernel sampled on a grid of half a bandwidth, on which the
trapezoid rule reproduces φ to rounding error. Within a cell about one bandwidth wide those
features are polynomials in the value, so rows only add up powers cell by cell, and the kernel is
applied once, to the sums. A discrete column is the case of one cell a level and no powers.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from mixrank.core.rows import Array, Chunk, Gathered, add_all, spans
from mixrank.core.sample import Sample
from mixrank.core.workers import progress
from mixrank.count.bounds.concentration import MAX_DIAMETER
from mixrank.count.svt.spectrum import REACH, Kernel, Spectrum, spectrum_of

Pair = tuple[int, int]

_STEP = 0.5
_HALF_WINDOW = 18
_WINDOW = (2 * _HALF_WINDOW + 4) ** 2  # The most entries of T̂ to which one row adds.
_POLYNOMIAL_ERROR = 1e-12
_SURVEYED_SPAN = 256
_SPARSE_ENTRIES = 1 << 26
_ENTRIES_PER_PASS = 1 << 25

_DENSE_SUMS = 1 << 24
_CACHED_ROWS = 1 << 13


@dataclass(frozen=True)
class _Outline:
    """Some rows of two columns, among which are the two that the kernel holds farthest apart."""

    points: Array
    bandwidths: Array

    @classmethod
    def of(cls, points: Array, bandwidths: Array) -> _Outline:
        if len(points) <= 8:
            return cls(points, bandwidths)
        ends = points[np.append(points.argmin(axis=0), points.argmax(axis=0))]
        if np.any(np.ptp(ends, axis=0) >= REACH["gaussian"] * bandwidths):
            return cls(ends, bandwidths)
        from scipy.spatial import ConvexHull, QhullError

        try:
            hull = ConvexHull((points - points[0]) / np.ptp(ends, axis=0).clip(min=1e-300))
        except QhullError:  # All on one line.
            return cls(ends, bandwidths)
        return cls(points[hull.vertices], bandwidths)

    def __add__(self, other: _Outline) -> _Outline:
        return _Outline.of(np.concatenate([self.points, other.points]), self.bandwidths)

    def diameter(self) -> float:
        farthest = 0.0
        for point in self.points:
            steps = np.abs((self.points - point) / self.bandwidths).clip(max=REACH["gaussian"])
            farthest = max(farthest, float((steps**2).sum(axis=1).max()))
        return math.sqrt(-2 * math.expm1(-farthest / 4))


def pair_spectra(
    sample: Sample, kernel: Kernel, pairs: Sequence[Pair], rough: bool = False
) -> dict[Pair, Spectrum]:
    """Return the spectrum of each pair of columns, less those whose grid would not fit in memory.

    A `rough` one takes each value to be the centre of its cell, and is off by a few percent.
    """
    axes = _axes(sample, kernel, sorted({column for pair in pairs for column in pair}), rough)
    batches, held, spectra = list[list[Pair]](), math.inf, {}
    for a, b in (pair for pair in pairs if pair[0] in axes and pair[1] in axes):
        entries = min(axes[a].size * axes[b].size, _WINDOW * sample.nobs)
        if entries <= _SPARSE_ENTRIES:
            if held + entries > _ENTRIES_PER_PASS:
                batches, held = [*batches, []], 0
            batches[-1].append((a, b))
            held += entries
    for batch in batches:
        sums = sample.rows.total(partial(_sum_pairs, kernel=kernel, axes=axes, pairs=batch))
        for pair, (totals, nobs, mass, outline) in zip(batch, sums, strict=True):
            levels = [sample.columns[column].levels for column in pair]
            for side, column in enumerate(pair):
                if sample.columns[column].discrete:
                    levels[side] = int(np.count_nonzero(abs(totals).sum(axis=1 - side)))
            diameter = MAX_DIAMETER if outline is None else outline.diameter()
            spectra[pair] = spectrum_of(totals, nobs, mass, min(levels), diameter)
    return spectra


def _axes(sample: Sample, kernel: Kernel, wanted: Sequence[int], rough: bool) -> dict[int, Axis]:
    axes, scattered = {}, {}
    for index in wanted:
        column = sample.columns[index]
        if column.discrete:
            axes[index] = Axis(np.arange(column.levels))
            continue
        # Dividing by a power of two is exact, so no offset or outlier costs precision.
        top = kernel.top(index)
        width = 2.0 ** round(math.log2(min(kernel.bandwidths[index], top - column.low)))
        first, last = np.floor(column.low / width), np.floor(top / width)
        if last - first <= _SURVEYED_SPAN and abs(last) < 2**52:
            axes[index] = Axis(np.arange(first, last + 1), width)
        elif math.isfinite(last - first):
            scattered[index] = width
    if scattered:
        surveyed = sample.rows.total(partial(_occupied_cells, kernel=kernel, widths=scattered))
        for index, gathered in surveyed.items():
            if len(cells := reduce(np.union1d, gathered.parts)) * _WINDOW <= _SPARSE_ENTRIES:
                axes[index] = Axis(cells, scattered[index])
    return {
        index: axis if axis.width is None else _with_features(axis, kernel.bandwidths[index], rough)
        for index, axis in axes.items()
    }


def _occupied_cells(chunk: Chunk, kernel: Kernel, widths: dict[int, float]) -> dict[int, Gathered]:
    def cells(part: Chunk, index: int) -> Array:
        return np.unique(np.floor(kernel.rows(part, [index]).columns[0] / widths[index]))

    parts = list(chunk.slices())
    return {at: Gathered.of(reduce(np.union1d, (cells(p, at) for p in parts))) for at in widths}


def _with_features(axis: Axis, bandwidth: float, rough: bool) -> Axis:
    """Give the axis its matrix from powers within cells to the kernel on the grid."""
    from scipy import sparse

    assert axis.width is not None
    width = axis.width / bandwidth
    powers = 1
    tolerance = math.inf if rough else _POLYNOMIAL_ERROR
    while 2 * (width / 4) ** powers / math.sqrt(math.factorial(powers)) > tolerance:
        powers += 1
    # Cells out of each other's reach are moved closer, so the grid spans only occupied stretches.
    distances = np.minimum(np.diff(axis.cells) * width, 2 * _HALF_WINDOW * _STEP + 2 * width)
    centres = np.append(0.0, np.cumsum(distances))
    window = np.arange(2 * (_HALF_WINDOW + math.ceil(width)) + 1)
    nodes = np.rint(centres / _STEP).astype(np.intp)[:, None] + window
    offsets = (nodes - window[-1] // 2) * _STEP - centres[:, None]
    places = np.cos(np.pi * (np.arange(powers) + 0.5) / powers)
    bumps = np.exp(-0.5 * (offsets[:, None, :] - places[:, None] * width / 2) ** 2)
    bumps *= math.sqrt(_STEP / math.sqrt(math.pi))
    coefficients = np.linalg.solve(np.vander(places, increasing=True), bumps)
    columns = np.broadcast_to(nodes[:, None, :], coefficients.shape).ravel()
    starts = np.arange(0, coefficients.size + 1, len(window))
    features = sparse.csr_matrix((coefficients.ravel(), columns, starts))
    return replace(axis, powers=powers, features=features)


def _sum_pairs(
    chunk: Chunk, kernel: Kernel, axes: dict[int, Axis], pairs: Sequence[Pair]
) -> list[tuple[Any, float, float, _Outline | None]]:
    sums = []
    for pair in progress(pairs, len(pairs), "pairs"):
        part = kernel.rows(chunk, pair)
        mass = part.mass
        total = float(len(part) if mass is None else mass.sum())
        x, y = part.columns
        totals = cross_totals(x, y, mass, axes[pair[0]], axes[pair[1]])
        sums.append((totals, part.nobs, total, _outline(part, kernel, pair)))
    return sums


def _outline(part: Chunk, kernel: Kernel, pair: Pair) -> _Outline | None:
    """Outline these rows, or return None if two are known to be out of each other's reach."""
    columns = [kernel.columns[index] for index in pair]
    if any(column.discrete for column in columns):
        return None
    bandwidths = np.array([kernel.bandwidths[index] for index in pair])
    ranges = np.array([column.high - column.low for column in columns])
    missing = any(column.has_missing for column in columns)
    if not missing and np.any(ranges >= REACH["gaussian"] * bandwidths):
        return None
    return add_all(_Outline.of(np.column_stack(p.columns), bandwidths) for p in part.slices())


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
        """Return each row's cell."""
        if self.width is None:
            return values.astype(np.intp)
        cell = np.floor(values / self.width)
        if self.cells[-1] - self.cells[0] == len(self.cells) - 1:
            return (cell - self.cells[0]).astype(np.intp)
        return np.searchsorted(self.cells, cell)

    def powers_of(
        self, values: Array, factor: Array | float = 1.0, out: Array | None = None
    ) -> Array:
        """Return `factor` times the (powers, ...) powers of each value's place in [-1, 1)."""
        powers = np.empty((self.powers, *values.shape)) if out is None else out[:, : len(values)]
        powers[0] = factor
        if self.powers > 1:
            scaled = values / self.width
            place = 2 * (scaled - np.floor(scaled)) - 1
            for power in range(1, self.powers):
                np.multiply(powers[power - 1], place, out=powers[power])
        return powers


def cross_totals(x: Array, y: Array, mass: Array | None, one: Axis, other: Axis) -> Any:
    """Return the (one.size, other.size) sum of mass × (features of x) ⊗ (features of y)."""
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
    firsts = (np.cumsum(counts) - counts)[owner] + turn * length
    remaining = counts[owner] - turn * length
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
    """Return each row's powers in a sparse (rows, cells × powers) matrix."""
    from scipy import sparse

    powers = axis.powers_of(values, factor)
    places = (axis.locate(values)[:, None] * axis.powers + np.arange(axis.powers)).astype(np.int32)
    starts = np.arange(0, powers.size + 1, axis.powers, dtype=np.int32)
    shape = len(values), len(axis.cells) * axis.powers
    return sparse.csr_matrix((powers.T.ravel(), places.ravel(), starts), shape)
