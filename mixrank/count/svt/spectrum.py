"""Singular values of one split's operator, whatever matrix stands for it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mixrank.core.linear_algebra import eigenvalues, singular_values
from mixrank.core.rows import Array
from mixrank.count.svt.thresholds import MAX_DIAMETER

_DENSE_SIDE = 500
_MOST_VALUES = 384


@dataclass(frozen=True)
class Spectrum:
    """Leading singular values and tail norms of T̂, in units where Φ = 1."""

    values: Array
    """(j,) σ₁ ≥ σ₂ ≥ ..."""
    tails: Array
    """(j,) rⱼ = √(σⱼ² + σⱼ₊₁² + ...) (Kwon and Mbakop, equation 3.9)."""
    nobs: float
    mass: float
    ceiling: int
    diameter: float = MAX_DIAMETER
    truncated: bool = False

    @property
    def variance(self) -> float:
        """σ̂² = Σ ‖Tᵢ − Tⱼ‖² / 2N(N − 1) over pairs of rows, which is (1 − r₁²) N / (N − 1)."""
        return max(1 - float(self.tails[0]) ** 2, 0.0) * self.nobs / max(self.nobs - 1, 1)

    def count_and_tail(self, threshold: float) -> tuple[int, float | None]:
        """M̂ = #{j : rⱼ ≥ τ} (equation 3.10) but at least 1; and the last rⱼ counted, or r₂."""
        count = max(int(np.count_nonzero(self.tails >= threshold)), 1)
        at = max(count, 2) - 1
        return count, float(self.tails[at]) if at < len(self.tails) else None


def spectrum_of(
    totals: Any,
    nobs: float,
    mass: float,
    ceiling: int,
    diameter: float = MAX_DIAMETER,
    truncated: bool = False,
) -> Spectrum:
    """From a dense or sparse matrix of summed feature products.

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
    return Spectrum(values[:ceiling], tails[:ceiling], nobs, mass, ceiling, diameter, truncated)


def _leading(matrix: Any, count: int) -> Array:
    """The largest values, block by block: Lanczos alone misses values that blocks share."""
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
    found = np.zeros(0)
    for block in np.argsort(-norms):
        if norms[block] == 0 or (len(found) == count and norms[block] <= found[-1] * (1 + 1e-12)):
            break
        inside = order[starts[block] : starts[block + 1]]
        rows = np.unique(entries.row[inside], return_inverse=True)[1]
        columns = np.unique(entries.col[inside], return_inverse=True)[1]
        part = sparse.csr_matrix((entries.data[inside], (rows, columns)))
        found = np.sort(np.append(found, _block_values(part, count)))[::-1][:count]
    return found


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
    """All the values, from the products along the shorter side."""
    gram = block @ block.T if block.shape[0] < block.shape[1] else block.T @ block
    squares = eigenvalues(gram if isinstance(gram, np.ndarray) else gram.toarray())
    return np.sqrt(squares.clip(min=0))[::-1]
