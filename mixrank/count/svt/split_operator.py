"""The spectrum of any split, by the cheapest route that is exact.

T̂ has the singular values of W₂^½ W₁^½ / N, where [W]ᵢⱼ = φ(xᵢ, xⱼ) on each side (Kwon and Mbakop,
equations 3.18 and 3.19, Corollary 3.1). Any factors F F′ = W serve in place of the roots.

Two single columns go through `pair_operator`. Discrete sides are tables of the patterns present.
Other sides are not of low rank: they are factored exactly up to `EXACT_ROWS` distinct rows, and
projected onto `LANDMARKS` of their rows beyond. A projection can only lower a tail norm.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from mixrank.core.distinct_rows import Patterns, cell_keys, pattern_ids
from mixrank.core.linear_algebra import eigenvalues
from mixrank.core.rows import Array, Chunk, add_all
from mixrank.core.sample import Sample
from mixrank.core.splits import Split
from mixrank.core.workers import progress
from mixrank.count.bounds.concentration import MAX_DIAMETER
from mixrank.count.svt.pair_operator import pair_spectra
from mixrank.count.svt.spectrum import Kernel, Spectrum, spectrum_of
from mixrank.errors import MixRankError

EXACT_ROWS = 3_000
LANDMARKS = 400
MAX_PATTERNS = 1_000_000
_KEPT_ENTRIES = 1 << 25

Columns = tuple[int, ...]


@dataclass(frozen=True)
class _Projection:
    """An orthonormal `basis` for the features of some rows of a side, its `landmarks`."""

    columns: Columns
    landmarks: list[Array]
    basis: Array


class Operators:
    """The operators of one sample's splits under one kernel. Each table is read once."""

    def __init__(self, sample: Sample, kernel: Kernel) -> None:
        self.sample = sample
        self.kernel = kernel
        self._tables: dict[Columns, Patterns] = {}
        self._full_tables: dict[Columns, Array | None] = {}
        self._diameters: dict[Columns, float] = {}
        self._factors: dict[Columns, Array] = {}

    def table(self, items: Sequence[int]) -> Patterns:
        """Return the distinct rows of these items."""
        columns = tuple(sorted(self.sample.columns_of(items)))
        self._read_tables([columns])
        return self._tables[columns]

    def spectra(self, splits: Sequence[Split]) -> list[Spectrum]:
        """Return one spectrum a split, in a number of passes that does not grow with the rows."""
        sides = [(self.sample.columns_of(a), self.sample.columns_of(b)) for a, b in splits]
        singles = [
            (a[0], b[0])
            for a, b in sides
            if len(a + b) == 2 and (self.kernel.name == "gaussian" or self._is_discrete(a + b))
        ]
        on_grid = pair_spectra(self.sample, self.kernel, singles) if singles else {}
        spectra: dict[Split, Spectrum] = {((a,), (b,)): on_grid[a, b] for a, b in on_grid}
        rest = [split for split in sides if split not in spectra]
        self._read_tables([_union(split) for split in rest])
        too_large = [split for split in rest if not self._tables[_union(split)].complete]
        if too_large:
            spectra.update(zip(too_large, self._projected(too_large), strict=True))
        for split in progress(rest, len(rest), "splits"):
            if split not in spectra:
                spectra[split] = self._exact(split)
        return [spectra[split] for split in sides]

    def squared_tails(self, partitions: Sequence[Split]) -> Array | None:
        """Return the (partitions, j) rⱼ² from stacked Gram matrices; None without a full table."""
        columns = self.sample.columns_of
        cells = self._full_table(tuple(range(len(self.sample.columns))))
        if cells is None:
            return None
        cells, by_size = cells / cells.sum(), defaultdict[int, dict[int, Array]](dict)
        for at, (left, right) in enumerate(partitions):
            matrix = _two_way(cells, (columns(left), columns(right)))
            matrix = matrix if len(matrix) <= matrix.shape[1] else matrix.T
            by_size[len(matrix)][at] = matrix @ matrix.T
        tails = np.zeros((len(partitions), max([2, *by_size])))
        for size, grams in by_size.items():
            squares = eigenvalues(np.array(list(grams.values())))
            tails[list(grams), :size] = squares.cumsum(axis=1)[:, ::-1]
        return tails

    def scale(self, split: Split) -> float:
        """Return the split's √Φ, kept within the range of floats."""
        log_scale = self.kernel.log_scale(self.sample.columns_of(split[0] + split[1]))
        return math.exp(min(max(log_scale, -650.0), 650.0))

    def _is_discrete(self, columns: Columns) -> bool:
        return all(self.sample.columns[column].discrete for column in columns)

    def _read_tables(self, wanted: Sequence[Columns]) -> None:
        limits = {
            columns: MAX_PATTERNS if self._is_discrete(columns) else EXACT_ROWS
            for columns in wanted
            if columns not in self._tables
        }
        if limits:
            read = partial(_tabulate, kernel=self.kernel, limits=limits)
            self._tables.update(self.sample.rows.total(read))

    def _side(self, split: Split, side: Columns) -> list[Array]:
        union = _union(split)
        return [self._tables[union].columns[union.index(column)] for column in side]

    def _exact(self, split: Split) -> Spectrum:
        table = self._tables[_union(split)]
        mass = float(table.mass.sum())
        if mass == 0:
            return spectrum_of(None, 0, 0, 1)
        if (cells := self._full_table(_union(split))) is not None:
            matrix = _two_way(cells, split)
            matrix = matrix[matrix.any(axis=1)][:, matrix.any(axis=0)]
            return spectrum_of(matrix, table.nobs, mass, min(matrix.shape))
        values = [self._side(split, side) for side in split]
        (rows, height), (columns, width) = (pattern_ids(side) for side in values)
        totals: Any
        if height * width <= 1 << 18:
            totals = np.bincount(rows * width + columns, table.mass, height * width)
            totals = totals.reshape(height, width)
        else:
            from scipy import sparse

            totals = sparse.csr_matrix((table.mass, (rows, columns)), (height, width))
        for side, side_values, ids in zip(split, values, (rows, columns), strict=True):
            totals = totals.T
            if not self._is_discrete(side):
                totals = totals @ self._exact_factor(side, side_values, ids)
        return spectrum_of(totals, table.nobs, mass, min(height, width), self._diameter(split))

    def _full_table(self, columns: Columns) -> Array | None:
        """Return the table with an axis a column, if they are discrete and it is not sparse."""
        if columns not in self._full_tables:
            table, shape = self._tables[columns], [self.sample.columns[at].levels for at in columns]
            self._full_tables[columns] = None
            if self._is_discrete(columns) and math.prod(shape) <= min(8 * len(table.mass), 1 << 18):
                cells = np.bincount(cell_keys(table.columns, shape), table.mass, math.prod(shape))
                self._full_tables[columns] = cells.reshape(shape)
        return self._full_tables[columns]

    def _exact_factor(self, side: Columns, values: list[Array], ids: Array) -> Array:
        """Factor a side's distinct rows, which without missing answers serve every split."""
        if side in self._factors:
            return self._factors[side]
        examples = np.unique(ids, return_index=True)[1]
        factor, _ = self._factor(side, [column[examples] for column in values], 1e-15)
        held = sum(kept.size for kept in self._factors.values())
        if held < _KEPT_ENTRIES and not any(column.has_missing for column in self.sample.columns):
            self._factors[side] = factor
        return factor

    def _factor(self, side: Columns, rows: list[Array], tolerance: float) -> tuple[Array, Array]:
        """Return a (rows, rank) F with F F′ equal to the kernel matrix, and its pivots."""
        from scipy.linalg.lapack import dpstrf

        gram = self.kernel.gram(side, rows, rows)
        lower, pivots, rank, _ = dpstrf(gram.T, tol=tolerance, lower=1, overwrite_a=1)
        factor = np.empty((len(gram), rank))
        factor[pivots - 1] = np.tril(lower[:, :rank])
        return factor, pivots[:rank] - 1

    def _diameter(self, split: Split) -> float:
        """Return L̂ = max ‖Tₓ − Tₓ′‖ over the rows: ‖Tₓ − Tₓ′‖² = 2 − 2 φ(x, x′) (equation 3.26)."""
        union = _union(split)
        if any(self.sample.columns[column].discrete for column in union):
            return MAX_DIAMETER
        if union not in self._diameters:
            rows = self._tables[union].columns
            # The rows with a column's extremes nearly always settle it, without the whole matrix.
            ends = [pick(column) for column in rows for pick in (np.argmin, np.argmax)]
            least = float(self.kernel.gram(union, [column[ends] for column in rows], rows).min())
            if least > 1e-15:
                least = float(self.kernel.gram(union, rows, rows).min())
            self._diameters[union] = math.sqrt(2 - 2 * least)
        return self._diameters[union]

    def _projected(self, splits: Sequence[Split]) -> list[Spectrum]:
        for split in splits:
            if self._is_discrete(_union(split)):
                names = ", ".join(self.sample.columns[column].name for column in _union(split))
                raise MixRankError(
                    f"The columns {names} have more than {MAX_PATTERNS:,} answer patterns, too "
                    "many for one split. Put fewer columns in a block or on a side of '|'."
                )
        projections = [
            [self._projection(side, self._side(split, side)) for side in split] for split in splits
        ]
        add_up = partial(_sum_projected, kernel=self.kernel, projections=projections)
        spectra, sums, described = [], self.sample.rows.total(add_up), self.sample.columns
        for (one, other), (totals, nobs, mass) in zip(projections, sums, strict=True):
            matrix = one.basis.T @ totals @ other.basis
            patterns = (math.prod(described[at].levels for at in p.columns) for p in (one, other))
            ceiling = min(*patterns, int(nobs))
            spectra.append(replace(spectrum_of(matrix, nobs, mass, ceiling), truncated=mass > 0))
        return spectra

    def _projection(self, side: Columns, rows: list[Array]) -> _Projection:
        """Find an orthonormal basis for the features of landmarks that cover the rows well.

        Candidates are taken at even steps through the sorted sample of rows, so they are dense
        where the data are; pivoting then drops those that add nothing.
        """
        from scipy.linalg import solve_triangular

        distinct = np.unique(pattern_ids(rows)[0], return_index=True)[1]
        steps = np.linspace(0, len(distinct) - 1, min(LANDMARKS, len(distinct)))
        candidates = [column[distinct[np.rint(steps).astype(int)]] for column in rows]
        factor, pivots = self._factor(side, candidates, 1e-6)
        basis = solve_triangular(factor[pivots], np.eye(len(pivots)), lower=True).T
        return _Projection(side, [column[pivots] for column in candidates], basis)


@lru_cache(maxsize=4096)
def _union(split: Split) -> Columns:
    return tuple(sorted(split[0] + split[1]))


def _two_way(cells: Array, split: Split) -> Array:
    """Arrange the full table of a split's columns as a matrix, with its left side down the rows."""
    arranged = cells.transpose(list(map(_union(split).index, split[0] + split[1])))
    return arranged.reshape(math.prod(arranged.shape[: len(split[0])]), -1)


def _tabulate(chunk: Chunk, kernel: Kernel, limits: dict[Columns, int]) -> dict[Columns, Patterns]:
    return {key: Patterns.of(kernel.rows(chunk, key), limit) for key, limit in limits.items()}


def _sum_projected(
    chunk: Chunk, kernel: Kernel, projections: list[list[_Projection]]
) -> list[tuple[Array, float, float]]:
    def total(part: Chunk, one: _Projection, other: _Projection) -> tuple[Array, float, float]:
        count, mass = len(one.columns), part.masses()
        left = kernel.gram(one.columns, part.columns[:count], one.landmarks)
        right = kernel.gram(other.columns, part.columns[count:], other.landmarks)
        return left.T @ (right * mass[:, None]), part.nobs, float(mass.sum())

    return [
        add_all(
            total(part, one, other)
            for part in kernel.rows(chunk, one.columns + other.columns).slices(512)
        )
        for one, other in progress(projections, len(projections), "splits")
    ]
