"""Matrices whose rows and columns come in runs, one run an item."""

import numpy as np

from mixrank.core.rows import Array


def block_sums(matrix: Array, starts: Array) -> Array:
    """(runs, runs) the sum of each block of a square matrix, given where each run starts."""
    return np.add.reduceat(np.add.reduceat(matrix, starts), starts, axis=1)
