"""Bounds on the estimation error of the operator, in units where Φ = 1.

Arguments broadcast. δ enters as its logarithm, because a correction for 2^K splits underflows.
`variance` is σ̂² and `diameter` is L̂. Equations are those of Kwon and Mbakop.
"""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mixrank.core.rows import Array

MAX_DIAMETER = math.sqrt(2)
# Below this, σ̂² = Φ − ‖T̂‖² is rounding error.
_LEAST_VARIANCE = 1e-15

Threshold = Literal["plugin", "guaranteed", "closed_form"]


def threshold(
    rule: Threshold,
    log_delta: float,
    nobs: Array,
    variance: Array,
    squared_shares: Array | None,
    diameter: ArrayLike = MAX_DIAMETER,
) -> Array:
    """τ by the named rule; under a survey design, which has `squared_shares`, by McDiarmid's."""
    if squared_shares is not None:
        return mcdiarmid(squared_shares, log_delta)
    if rule == "plugin":
        return plugin(nobs, variance, diameter, log_delta)
    return (guaranteed if rule == "guaranteed" else closed_form)(nobs, variance, log_delta)


def plugin(nobs: Array, variance: Array, diameter: ArrayLike, log_delta: float) -> Array:
    """The τ at which Pinelis's bound on P(‖T̂ − T‖ > τ) equals δ (equation 3.24).

    With ℓ = ln(1 + τ L̂ / σ̂²), it solves ln(δ/2) = −N τ ℓ / L̂ + N ln(1 + τ / L̂ − σ̂² ℓ / L̂²).
    """
    variance = np.maximum(variance, _LEAST_VARIANCE)
    diameter = np.maximum(diameter, np.sqrt(2 * variance).clip(max=MAX_DIAMETER))
    ratio = variance / diameter**2
    target = (math.log(2) - log_delta) / nobs
    # With x = τL/σ², the exponent is almost a power of x, so Newton's method runs on logarithms.
    x = np.sqrt(2 * target / ratio)
    for _ in range(50):
        log = np.log1p(x)
        excess = ratio * (x - log)
        exponent = ratio * x * log - np.log1p(excess)
        slope = ratio * (log + x / (1 + x) * excess / (1 + excess))
        step = np.log(target / exponent) * exponent / (x * slope)
        x = x * np.exp(step)
        if np.all(np.abs(step) < 1e-9):
            break
    return x * variance / diameter


def guaranteed(nobs: Array, variance: Array, log_delta: float) -> Array:
    """The plug-in rule with L̂ = √2 and σ̂² + √(ln(1/δ) / N) for σ̂² (inequality 3.25).

    It holds with probability at least 1 − 2δ.
    """
    return plugin(nobs, variance + np.sqrt(-log_delta / nobs), MAX_DIAMETER, log_delta)


def closed_form(nobs: Array, variance: Array, log_delta: float) -> Array:
    """τ = 2 L a + √(2a (σ̂² + √(ln(1/δ) / N))), a = ln(2/δ) / N (equation 3.8, Theorem 3.1)."""
    rate = (math.log(2) - log_delta) / nobs
    return 2 * MAX_DIAMETER * rate + np.sqrt(2 * rate * (variance + np.sqrt(-log_delta / nobs)))


def mcdiarmid(squared_shares: Array, log_risk: float) -> Array:
    """τ = √(Σ a²) (1 + √ln(1/risk)), by McDiarmid's inequality; the paper has no designs.

    The units are independent and have fixed shares a of the weight.
    """
    return np.sqrt(squared_shares) * (1 + math.sqrt(-log_risk))
