"""Decompositions of a matrix, or of a stack of them, that survive a failure to converge.

NumPy calls LAPACK's divide-and-conquer drivers. They are the quickest, but fail on some sound
matrices with many nearly equal values, and which those are depends on the machine.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mixrank.core.rows import Array

# QR iteration. "evx" goes on to bisection if that fails too.
_STURDY = {"svd": {"lapack_driver": "gesvd"}, "eigh": {"driver": "evx"}}


def svd(matrices: Array, full_matrices: bool = True) -> tuple[Array, Array, Array]:
    """U, the singular values from the largest, and V′."""
    try:
        return np.linalg.svd(matrices, full_matrices=full_matrices)
    except np.linalg.LinAlgError:
        return _again("svd", matrices, full_matrices=full_matrices)


def singular_values(matrices: Array) -> Array:
    """From the largest."""
    try:
        return np.linalg.svd(matrices, compute_uv=False)
    except np.linalg.LinAlgError:
        return _again("svd", matrices, compute_uv=False)


def eigh(matrices: Array) -> tuple[Array, Array]:
    """Of symmetric matrices: the eigenvalues from the least, and their vectors as columns."""
    try:
        return np.linalg.eigh(matrices)
    except np.linalg.LinAlgError:
        return _again("eigh", matrices)


def eigenvalues(matrices: Array) -> Array:
    """Of symmetric matrices, from the least."""
    try:
        return np.linalg.eigvalsh(matrices)
    except np.linalg.LinAlgError:
        return _again("eigh", matrices, eigvals_only=True)


def _again(name: str, matrices: Array, **options: bool) -> Any:
    """By SciPy's function of this name, whose older releases take no stacks."""
    import scipy.linalg

    if not np.isfinite(matrices).all():
        raise np.linalg.LinAlgError("The matrix has entries that are not finite.")
    decompose = getattr(scipy.linalg, name)

    def each(stack: Array) -> Any:
        if stack.ndim == 2:
            return decompose(stack, **options, **_STURDY[name])
        found = [each(inner) for inner in stack]
        if isinstance(found[0], tuple):
            return tuple(map(np.array, zip(*found, strict=True)))
        return np.array(found)

    return each(matrices)
