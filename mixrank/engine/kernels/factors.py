"""The M-step of classes whose covariances are those of common factors, Σₖ = Λ Λ′ + Ψₖ."""

from __future__ import annotations

import math

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.kernels.arithmetic import invert
from mixrank.engine.kernels.compiling import compiled, inner
from mixrank.engine.kernels.profiles import unpack


@compiled
def m_step(best: Array, starts: Array, own_variances: bool, floors: Array) -> Array:
    """Return the next μ, Ψ and Λ, from each class's size, best means and best entries S.

    With B = Σ⁻¹ Λ, the traits have the products S B with the items, and I + B′ (S B − Λ) with
    each other. Each item is regressed on those.
    """
    (count, classes, width), following = starts.shape, np.empty(starts.shape)
    items, traits = len(floors), width // len(floors) - 2
    matrix, small = np.empty((items, items)), np.empty((traits, traits))
    slopes, loadings = np.empty((traits, items)), np.empty((items, traits))
    cross, squares = np.empty((classes, items, traits)), np.empty((classes, traits, traits))
    for s in range(count):
        size = 0.0
        for k in range(classes):
            unique, old = starts[s, k, items:], starts[s, k, 2 * items :]
            size += best[s, k, 0]
            # By Woodbury's identity, B = Ψ⁻¹ Λ (I + Λ′ Ψ⁻¹ Λ)⁻¹.
            for a in range(traits):
                for b in range(traits):
                    small[a, b] = a == b
                    for j in range(items):
                        small[a, b] += old[j * traits + a] * old[j * traits + b] / unique[j]
            invert(small, traits)
            unpack(best[s, k, 1 + items :], items, matrix)
            for a in range(traits):
                for j in range(items):
                    slopes[a, j] = _dot(small[a], old[j * traits :]) / unique[j]
                for j in range(items):
                    cross[k, j, a] = _dot(slopes[a], matrix[j])
            for a in range(traits):
                for b in range(traits):
                    squares[k, a, b] = a == b
                    for j in range(items):
                        squares[k, a, b] += slopes[a, j] * (cross[k, j, b] - old[j * traits + b])
        for j in range(items):
            wanted, pooled = slopes[0, :traits], 0.0
            for a in range(traits):
                wanted[a] = 0.0
                for b in range(traits):
                    small[a, b] = 0.0
                for k in range(classes):
                    weight = best[s, k, 0] / starts[s, k, items + j]
                    wanted[a] += weight * cross[k, j, a]
                    for b in range(traits):
                        small[a, b] += weight * squares[k, a, b]
            invert(small, traits)
            for a in range(traits):
                loadings[j, a] = _dot(wanted, small[a])
            for k in range(classes):
                left = best[s, k, 1 + items + j]
                for a in range(traits):
                    left += loadings[j, a] * (_dot(loadings[j], squares[k, a]) - 2 * cross[k, j, a])
                following[s, k, j], following[s, k, items + j] = best[s, k, 1 + j], left
                pooled += left * best[s, k, 0] / size
            for k in range(classes):
                left = following[s, k, items + j] if own_variances else pooled
                following[s, k, items + j] = max(left, floors[j] ** 2)
        turn(loadings)
        for k in range(classes):
            for j in range(items):
                for a in range(traits):
                    following[s, k, 2 * items + j * traits + a] = loadings[j, a]
    return following


@compiled
def turn(loadings: Array) -> None:
    """Turn (items, traits) Λ by Givens's rotations until it is 0 above a diagonal that is ≥ 0."""
    items, traits = loadings.shape
    for a in range(traits):
        for b in range(a + 1, traits):
            length = math.hypot(loadings[a, a], loadings[a, b])
            if length > 0:
                cos, sin = loadings[a, a] / length, loadings[a, b] / length
                for j in range(a, items):
                    x, y = loadings[j, a], loadings[j, b]
                    loadings[j, a], loadings[j, b] = cos * x + sin * y, cos * y - sin * x
                loadings[a, b] = 0.0
        if loadings[a, a] < 0:
            for j in range(a, items):
                loadings[j, a] = -loadings[j, a]


@inner
def _dot(left: Array, right: Array) -> float:
    """Multiply by as much of the `right` as there is of the `left`."""
    total = 0.0
    for at in range(len(left)):
        total += left[at] * right[at]
    return total
