"""Points and weights that stand for the integral over standard normal traits."""

from __future__ import annotations

import numpy as np

from mixrank.core.rows import Array

MOST_TRAITS = 8


def nodes_for(traits: int, rough: bool, wide: bool = False) -> tuple[Array, Array]:
    """(nodes, traits) and (nodes,). A rough rule for a lone trait must be `wide`."""
    if traits == 0:
        return _grid(np.zeros((1, 0)))
    if traits == 1:
        reach, count = ((4, 25) if wide else (3, 7)) if rough else (5, 41)
        return _grid(np.linspace(-reach, reach, count)[:, None])
    if traits == 2 and not rough:
        square = np.mgrid[-4.5:4.5:19j, -4.5:4.5:19j].reshape(2, -1).T
        return _grid(square[np.hypot(*square.T) < 4.6])
    return lattice(traits, (100 if traits == 2 else 256) * (1 if rough else 4))


def _grid(points: Array, shrinkage: float = 1.0) -> tuple[Array, Array]:
    weights = np.exp(-np.sum(points**2, axis=1) * shrinkage / 2)
    return points, weights / weights.sum()


def lattice(traits: int, count: int) -> tuple[Array, Array]:
    """Kronecker's, spread wide so that the tails have points too."""
    from scipy.special import ndtri

    steps = np.sqrt([2, 3, 5, 7, 11, 13, 17])[: traits - 1]
    cube = np.outer(np.arange(count) + 0.5, [1 / count, *steps]) % 1
    spread = 1 + 0.6 / traits
    return _grid(spread * ndtri(cube.clip(0.5 / count, 1 - 0.5 / count)), 1 - spread**-2)


def skewed(points: Array, weights: Array, skew: Array) -> Array:
    """(exp(λz) − 1) / λ, with mean 0 and variance 1."""
    skew = np.where(np.abs(skew) < 1e-10, 1e-10, skew)
    values = np.expm1(skew * points) / skew
    values -= weights @ values
    return values / np.sqrt(weights @ values**2)
