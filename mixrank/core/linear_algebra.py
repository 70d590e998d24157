"""Decompositions of a matrix or a stack that survive a failure to converge, and sums of blocks.

NumPy calls LAPACK's divide-and-conquer drivers. They are the quickest, but fail on some sound
matrices with many nearly equal values, and which those are depends on the machine.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mixrank.core.rows import Array


def svd(matrices: Array, full_matrices: bool = True) -> tuple[Array, Array, Array]:
    """Return U, the singular values from the largest, and V′."""
    return _decompose("svd", matrices, full_matrices=full_matrices)


def singular_values(matrices: Array) -> Array:
    """Return the singular values, from the largest."""
    return _decompose("svd", matrices, compute_uv=False)


def eigh(matrices: Array) -> tuple[Array, Array]:
    """Return symmetric matrices' eigenvalues from the least, and their vectors as columns."""
    return _decompose("eigh", matrices)


def eigenvalues(matrices: Array) -> Array:
    """Return the eigenvalues of symmetric matrices, from the least."""
    return _decompose("eigvalsh", matrices)


def _decompose(name: str, matrices: Array, **options: bool) -> Any:
    """Call NumPy's function of this name, and if it fails, SciPy's with QR iteration."""
    try:
        return getattr(np.linalg, name)(matrices, **options)
    except np.linalg.LinAlgError:
        if not np.isfinite(matrices).all():
            raise np.linalg.LinAlgError("The matrix has entries that are not finite.") from None
    import scipy.linalg

    # "evx" goes on to bisection if QR iteration fails too.
    driver = {"lapack_driver": "gesvd"} if name == "svd" else {"driver": "evx"}

    def by_matrix(stack: Array) -> Any:  # Older releases of SciPy take no stacks.
        if stack.ndim == 2:
            return getattr(scipy.linalg, name)(stack, **options, **driver)
        results = [by_matrix(inner) for inner in stack]
        if isinstance(results[0], tuple):
            return tuple(map(np.array, zip(*results, strict=True)))
        return np.array(results)

    return by_matrix(matrices)


def block_sums(matrix: Array, starts: Array) -> Array:
    """Return the (runs, runs) sums of a square matrix's blocks, given where each run starts."""
    return np.add.reduceat(np.add.reduceat(matrix, starts), starts, axis=1)
