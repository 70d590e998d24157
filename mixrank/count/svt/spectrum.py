"""The paper's operator T̂ of one split: the kernel that defines it, and its singular values.

A kernel is taken as an inner product φ(a, b) = ∫ K_h(a − u) K_h(b − u) du (Kwon and Mbakop,
equation 3.20), scaled so that φ(a, a) = 1. Φ is the product of the unscaled φ(a, a) over a split's
columns. With d = |a − b| / 2h, the scaled φ is exp(−d²) for the Gaussian kernel and max(1 − d, 0)
for the uniform one. `pair_operator.py` and `split_operator.py` find a matrix that stands for T̂,
and `spectrum_of` decomposes it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixrank.core.linear_algebra import eigenvalues, singular_values
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Column, complete_rows
from mixrank.count.bounds.concentration import MAX_DIAMETER

REACH = {"gaussian": 13.0, "uniform": 2.0}
"""Beyond a distance of so many bandwidths, φ is zero to double precision."""

_DENSE_SIDE = 500
_MOST_VALUES = 384


def silverman(column: Column) -> float:
    """Return the bandwidth h = s N^(−1/6), where s is the standard deviation."""
    # A column with one observed value still needs a scale when "missing" is its other answer.
    return (column.sd or abs(column.high) or 1.0) * column.nobs ** (-1 / 6)


@dataclass(frozen=True)
class Kernel:
    """A product kernel: `name` on the columns that have a bandwidth, equality on the others."""

    name: str
    bandwidths: Mapping[int, float]
    columns: tuple[Column, ...]

    bandwidth_from_data: bool = False

    @classmethod
    def of(cls, columns: tuple[Column, ...], name: str, given: Mapping[int, float]) -> Kernel:
        """Give Silverman's bandwidth to each continuous column that has none `given`."""
        smooth = [at for at, column in enumerate(columns) if not column.discrete]
        bandwidths = {at: given.get(at) or silverman(columns[at]) for at in smooth}
        return cls(name, bandwidths, columns, len(given) < len(smooth))

    def log_scale(self, wanted: Sequence[int]) -> float:
        """Return ln √Φ, which turns scaled singular values into the paper's units."""
        width = 2 * math.sqrt(math.pi) if self.name == "gaussian" else 2.0
        used = (self.bandwidths[index] for index in wanted if index in self.bandwidths)
        return -0.5 * sum(math.log(width * bandwidth) for bandwidth in used)

    def top(self, index: int) -> float:
        """Return a column's largest value among the `rows`."""
        column = self.columns[index]
        if not column.missing_is_answer:
            return column.high
        return column.high + max(2 * REACH[self.name] * self.bandwidths[index], abs(column.high))

    def rows(self, chunk: Chunk, wanted: Sequence[int]) -> Chunk:
        """Return the complete rows, with a continuous "missing" out of every value's reach."""
        part = complete_rows(chunk, self.columns, wanted)
        columns = list(part.columns)
        for at, index in enumerate(wanted):
            if index in self.bandwidths and self.columns[index].missing_is_answer:
                columns[at] = np.nan_to_num(columns[at], nan=self.top(index))
        return part.with_columns(columns)

    def gram(self, wanted: Sequence[int], rows: Sequence[Array], others: Sequence[Array]) -> Array:
        """Return the (rows, others) φ between two sets of rows, given as the wanted columns."""
        gram = np.ones((len(rows[0]), len(others[0])))
        for index, one, other in zip(wanted, rows, others, strict=True):
            if index not in self.bandwidths:
                gram *= one[:, None] == other
                continue
            distance = np.abs(one[:, None] - other)
            np.minimum(distance, REACH[self.name] * self.bandwidths[index], out=distance)
            distance /= 2 * self.bandwidths[index]
            if self.name == "gaussian":
                np.square(distance, out=distance)
                gram *= np.exp(np.negative(distance, out=distance), out=distance)
            else:
                gram *= np.subtract(1, distance, out=distance)
        # Products of many small factors would slow the algebra as subnormal numbers.
        gram[gram < 1e-30] = 0.0
        return gram


@dataclass(frozen=True)
class Spectrum:
    """Leading singular values and tail norms of T̂, in units where Φ = 1."""

    values: Array
    """The singular values σ₁ ≥ σ₂ ≥ ... start from the largest."""
    tails: Array
    """The tail norms are rⱼ = √(σⱼ² + σⱼ₊₁² + ...) (Kwon and Mbakop, equation 3.9)."""
    nobs: float
    mass: float
    ceiling: int
    diameter: float = MAX_DIAMETER
    truncated: bool = False

    @property
    def variance(self) -> float:
        """The variance σ̂² = Σ ‖Tᵢ − Tⱼ‖² / 2N(N − 1) over all i and j, or (1 − r₁²) N / (N − 1)."""
        return max(1 - float(self.tails[0]) ** 2, 0.0) * self.nobs / max(self.nobs - 1, 1)

    def count_and_tail(self, threshold: float) -> tuple[int, float | None]:
        """Return M̂ = max(#{j : rⱼ ≥ τ}, 1) (equation 3.10), and the last rⱼ counted, or r₂."""
        count = max(int(np.count_nonzero(self.tails >= threshold)), 1)
        at = max(count, 2) - 1
        return count, float(self.tails[at]) if at < len(self.tails) else None


def spectrum_of(
    totals: Any, nobs: float, mass: float, ceiling: int, diameter: float = MAX_DIAMETER
) -> Spectrum:
    """Decompose a dense or sparse matrix of summed feature products.

    A large matrix gives only its leading values: enough that the rest is within sampling noise,
    which every threshold exceeds. Their tail norms still include that rest.
    """
    if mass == 0:
        return Spectrum(np.zeros(1), np.zeros(1), 0.0, 0.0, 1)
    matrix = totals / mass
    rest = 0.0
    if isinstance(matrix, np.ndarray) and min(matrix.shape) <= _DENSE_SIDE:
        values = singular_values(matrix)
    else:
        entries = matrix if isinstance(matrix, np.ndarray) else matrix.data
        squared_norm = float(np.vdot(entries, entries))
        count = 12
        while True:
            values = _leading(matrix, count)
            rest = max(squared_norm - float(values @ values), 0.0)
            if rest < 1e-13 * squared_norm:
                rest = 0.0
            if len(values) != count or rest < 1.2 / nobs or count >= _MOST_VALUES:
                break
            count *= 2
    tails = np.sqrt(np.cumsum(values[::-1] ** 2)[::-1] + rest)
    return Spectrum(values[:ceiling], tails[:ceiling], nobs, mass, ceiling, diameter)


def _leading(matrix: Any, count: int) -> Array:
    """Find the largest values block by block, since Lanczos misses values that blocks share."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    if isinstance(matrix, np.ndarray):
        if np.count_nonzero(matrix) > matrix.size / 2:
            return _block_values(matrix, count)
        matrix = sparse.csr_matrix(matrix)
    entries = matrix.tocoo()
    height, size = matrix.shape[0], sum(matrix.shape)
    links = (np.ones(entries.nnz, dtype=np.int8), (entries.row, entries.col + height))
    _, block_of = connected_components(sparse.coo_matrix(links, (size, size)), directed=False)
    blocks = block_of[entries.row]
    norms = np.sqrt(np.bincount(blocks, entries.data**2))
    order = np.argsort(blocks, kind="stable")
    starts = np.searchsorted(blocks[order], np.arange(len(norms) + 1))
    values = np.zeros(0)
    for block in np.argsort(-norms):
        if norms[block] == 0 or (len(values) == count and norms[block] <= values[-1] * (1 + 1e-12)):
            break
        inside = order[starts[block] : starts[block + 1]]
        rows = np.unique(entries.row[inside], return_inverse=True)[1]
        columns = np.unique(entries.col[inside], return_inverse=True)[1]
        part = sparse.csr_matrix((entries.data[inside], (rows, columns)))
        values = np.sort(np.append(values, _block_values(part, count)))[::-1][:count]
    return values


def _block_values(block: Any, count: int) -> Array:
    from scipy.sparse.linalg import ArpackError, svds

    height, width = block.shape
    if isinstance(block, np.ndarray):
        if min(height, width) <= 2 * count:
            return singular_values(block)[:count]
    elif height * width <= _DENSE_SIDE**2 or block.nnz > height * width / 4:
        dense = block.toarray()
        if min(height, width) <= _DENSE_SIDE:
            return singular_values(dense)[:count]
        return _block_values(dense, count)
    elif min(height, width) <= max(2 * count, 100):
        return _from_gram(block)[:count]
    start = 2 + np.sin(np.arange(min(height, width)) ** 2.0)
    try:
        return np.sort(svds(block, count, v0=start, return_singular_vectors=False))[::-1]
    except (ArpackError, np.linalg.LinAlgError):
        return _from_gram(block)[:count]


def _from_gram(block: Any) -> Array:
    """Find all the values, from the products along the shorter side."""
    gram = block @ block.T if block.shape[0] < block.shape[1] else block.T @ block
    squares = eigenvalues(gram if isinstance(gram, np.ndarray) else gram.toarray())
    return np.sqrt(squares.clip(min=0))[::-1]
