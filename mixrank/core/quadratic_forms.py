"""Tail probabilities of quadratic forms in normal variables."""

import numpy as np

from mixrank.core.rows import Array


def quadratic_form_tail(statistic: Array, covariance: Array, df: float) -> Array:
    """Return P(|z|² ≥ statistic) for a normal z whose covariance has `df` degrees of freedom.

    With cⱼ = tr Σʲ, |z|² is matched in three cumulants to c₁ + (χ²_ν − ν) √(c₂ / ν), where
    ν = c₂³ / c₃² (Hall, Buckley and Eagleson). An F(ν, ν df) law then allows for the estimated
    scale. `statistic` is (...,) and `covariance` is (..., d, d).
    """
    return tail_from_traces(statistic, power_traces(covariance), df)


def power_traces(matrix: Array) -> Array:
    """Return the (3, ...) traces of Σ, Σ² and Σ³, for symmetric matrices (..., d, d)."""
    squared = np.einsum("...ij,...ij", matrix, matrix)
    # BLAS takes half the time for a product with the transpose.
    cubed = np.einsum("...ij,...ij", matrix @ matrix.swapaxes(-1, -2), matrix)
    return np.array([np.einsum("...ii", matrix), squared, cubed])


def tail_from_traces(statistic: Array, traces: Array, df: float) -> Array:
    """Compute `quadratic_form_tail` from the covariance's `power_traces`."""
    from scipy.special import fdtrc

    estimable = traces[0] > 1e-100
    first, second, third = np.where(estimable, traces, 1.0)
    second, third = second / first**2, third / first**3
    shape = second**3 / np.clip(third, second**2, second**1.5) ** 2
    matched = (statistic / first - 1) * np.sqrt(shape / second) + shape
    tail = fdtrc(shape, np.minimum(shape * df, 1e9), np.maximum(matched, 0) / shape)
    return np.where(estimable, tail, statistic <= 0)


def weighted_chi2_tail(statistic: float, weights: Array) -> float:
    """Return P(Σ λ z² ≥ statistic) for weights λ of either sign, by Imhof's (1961) integral.

    Far in the tail that is below its own error, and the saddlepoint approximation takes over
    (Kuonen 1999).
    """
    from scipy.integrate import quad
    from scipy.optimize import brentq
    from scipy.special import ndtr

    scale = float(np.linalg.norm(weights))
    if not scale or (weights.max() <= 0 <= statistic):
        return float(statistic <= 0 and weights.min(initial=0) >= 0)
    x, weights = statistic / scale, weights / scale
    if x > weights.sum() + 8 and weights.max() > 0:
        limit = (1 - 1e-12) / (2 * weights.max())
        at = brentq(lambda t: np.sum(weights / (1 - 2 * t * weights)) - x, 0, limit)
        root = np.sqrt(2 * at * x + np.log1p(-2 * at * weights).sum())
        spread = at * np.sqrt(2 * np.sum((weights / (1 - 2 * at * weights)) ** 2))
        return float(ndtr(-root - np.log(spread / root) / root))

    def wave(u: float, frequency: float = 0.0) -> complex:
        return complex(np.exp(-np.log(1 - 1j * weights * u).sum() / 2 - 1j * frequency * u) / u)

    # Past the first few turns, QUADPACK's rule for Fourier integrals sums the rest.
    edge, frequency = 40 / max(abs(x), 1e-3), x / 2
    points = [1, 4, 16] if edge > 16 else None
    total = quad(lambda u: wave(u, frequency).imag, 0, edge, points=points, limit=400)[0]
    if abs(x) > 1e-3:
        total += quad(lambda u: wave(u).imag, edge, np.inf, weight="cos", wvar=frequency)[0]
        total -= quad(lambda u: wave(u).real, edge, np.inf, weight="sin", wvar=frequency)[0]
    return float(np.clip(0.5 + total / np.pi, 0, 1))
