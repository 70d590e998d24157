"""Exact spectra of pairs of single columns, in time linear in the number of rows.

T̂ is the mean over rows of K_h(x₂ − ·) ⊗ K_h(x₁ − ·) (Kwon and Mbakop, equations 3.2 to 3.4).

A Gaussian column's feature map is the kernel sampled on a grid of half a bandwidth, on which the
trapezoid rule reproduces φ to rounding error. Within a cell about one bandwidth wide those
features are polynomials in the value, so rows only add up powers cell by cell, and the kernel is
applied once, to the sums. A discrete column is the case of one cell a level and no powers.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mixrank.core.progress import progress
from mixrank.core.rows import Array, Chunk, add_all
from mixrank.core.sample import Sample
from mixrank.count.svt.cell_sums import Axis, cross_totals
from mixrank.count.svt.kernels import REACH, Kernel
from mixrank.count.svt.spectrum import Spectrum, spectrum_of
from mixrank.count.svt.thresholds import MAX_DIAMETER

Pair = tuple[int, int]

_STEP = 0.5
_HALF_WINDOW = 18
_POLYNOMIAL_ERROR = 1e-12
_SURVEYED_SPAN = 256
_SPARSE_ENTRIES = 1 << 26
_ENTRIES_PER_PASS = 1 << 25


@dataclass(frozen=True)
class _Cells:
    occupied: Array

    def __add__(self, other: _Cells) -> _Cells:
        return _Cells(np.union1d(self.occupied, other.occupied))


@dataclass(frozen=True)
class _Outline:
    """Points, among which is the pair that the kernel holds farthest apart."""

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
    """The spectrum of each pair of columns, less those whose grid would not fit in memory.

    A `rough` one takes each value to be the centre of its cell, and is off by a few percent.
    """
    axes = _axes(sample, kernel, sorted({column for pair in pairs for column in pair}), rough)
    window = (2 * _HALF_WINDOW + 4) ** 2
    entries = {
        (a, b): min(axes[a].size * axes[b].size, window * sample.nobs)
        for a, b in pairs
        if a in axes and b in axes
    }
    fitting = {pair: size for pair, size in entries.items() if size <= _SPARSE_ENTRIES}
    found = {}
    for batch in _batches(fitting):
        sums = sample.rows.total(partial(_sum_pairs, kernel=kernel, axes=axes, pairs=batch))
        for pair, (totals, nobs, mass, outline) in zip(batch, sums, strict=True):
            levels = [sample.columns[column].levels for column in pair]
            for side, column in enumerate(pair):
                if sample.columns[column].discrete:
                    levels[side] = int(np.count_nonzero(abs(totals).sum(axis=1 - side)))
            diameter = MAX_DIAMETER if outline is None else outline.diameter()
            found[pair] = spectrum_of(totals, nobs, mass, min(levels), diameter)
    return found


def _batches(entries: dict[Pair, int]) -> Iterator[list[Pair]]:
    batch: list[Pair] = []
    held = 0
    for pair, size in entries.items():
        if batch and held + size > _ENTRIES_PER_PASS:
            yield batch
            batch, held = [], 0
        batch.append(pair)
        held += size
    if batch:
        yield batch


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
        for index, cells in surveyed.items():
            if len(cells.occupied) * (2 * _HALF_WINDOW + 4) ** 2 <= _SPARSE_ENTRIES:
                axes[index] = Axis(cells.occupied, scattered[index])
    return {
        index: axis if axis.width is None else _with_features(axis, kernel.bandwidths[index], rough)
        for index, axis in axes.items()
    }


def _occupied_cells(chunk: Chunk, kernel: Kernel, widths: dict[int, float]) -> dict[int, _Cells]:
    return {
        index: add_all(
            _Cells(np.unique(np.floor(kernel.rows(part, [index]).columns[0] / width)))
            for part in chunk.slices()
        )
        for index, width in widths.items()
    }


def _with_features(axis: Axis, bandwidth: float, rough: bool) -> Axis:
    from scipy import sparse

    assert axis.width is not None
    width = axis.width / bandwidth
    powers = 1
    while (
        not rough
        and 2 * (width / 4) ** powers / math.sqrt(math.factorial(powers)) > _POLYNOMIAL_ERROR
    ):
        powers += 1
    # Cells out of each other's reach are moved closer, so the grid spans only occupied stretches.
    gaps = np.minimum(np.diff(axis.cells) * width, 2 * _HALF_WINDOW * _STEP + 2 * width)
    centres = np.append(0.0, np.cumsum(gaps))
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
    """None where two rows are known to be out of each other's reach."""
    columns = [kernel.columns[index] for index in pair]
    if any(column.discrete for column in columns):
        return None
    bandwidths = np.array([kernel.bandwidths[index] for index in pair])
    ranges = np.array([column.high - column.low for column in columns])
    gaps = any(column.has_missing for column in columns)
    if not gaps and np.any(ranges >= REACH["gaussian"] * bandwidths):
        return None
    return add_all(_Outline.of(np.column_stack(p.columns), bandwidths) for p in part.slices())
