"""Bounds τ on the error ‖T̂ − T‖ of a split's operator, and the theorem's statements from them.

If the error is at most τ, every singular value and tail norm is off by at most τ. So #{j : rⱼ ≥ τ}
is at most the rank of T, and counts every singular value above 2τ (Kwon and Mbakop, Theorem 3.1).

The bounds are in units where Φ = 1, and their arguments broadcast. δ enters as its logarithm,
because a correction for 2^K splits underflows. `variance` is σ̂² and `diameter` is L̂. The equations
are those of Kwon and Mbakop.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from msgspec import Meta
from numpy.typing import ArrayLike

from mixrank.core.rows import Array

MAX_DIAMETER = math.sqrt(2)
# Below this, σ̂² = Φ − ‖T̂‖² is rounding error.
_LEAST_VARIANCE = 1e-15

Norm = Annotated[float, Meta(ge=0)]
_Positive = Annotated[float, Meta(gt=0)]


def threshold(
    rule: str,
    log_delta: float,
    nobs: Array,
    variance: Array,
    squared_shares: Array | None,
    diameter: ArrayLike = MAX_DIAMETER,
) -> Array:
    """Return τ by the named rule, or by McDiarmid's under a design, which has `squared_shares`."""
    if squared_shares is not None:
        return mcdiarmid(squared_shares, log_delta)
    if rule == "plugin":
        return plugin(nobs, variance, diameter, log_delta)
    return (guaranteed if rule == "guaranteed" else closed_form)(nobs, variance, log_delta)


def plugin(nobs: Array, variance: Array, diameter: ArrayLike, log_delta: float) -> Array:
    """Return the τ at which Pinelis's bound on P(‖T̂ − T‖ > τ) equals δ (equation 3.24).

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
    """Apply the plug-in rule with L̂ = √2, and σ̂² + √(ln(1/δ) / N) for σ̂² (inequality 3.25).

    It holds with probability at least 1 − 2δ.
    """
    return plugin(nobs, variance + np.sqrt(-log_delta / nobs), MAX_DIAMETER, log_delta)


def closed_form(nobs: Array, variance: Array, log_delta: float) -> Array:
    """Return τ = 2 L a + √(2a (σ̂² + √(ln(1/δ) / N))), a = ln(2/δ) / N (equation 3.8)."""
    rate = (math.log(2) - log_delta) / nobs
    return 2 * MAX_DIAMETER * rate + np.sqrt(2 * rate * (variance + np.sqrt(-log_delta / nobs)))


def mcdiarmid(squared_shares: Array, log_risk: float) -> Array:
    """Return τ = √(Σ a²) (1 + √ln(1/risk)), by McDiarmid's inequality. The paper has no designs.

    The units are independent and have fixed shares a of the weight.
    """
    return np.sqrt(squared_shares) * (1 + math.sqrt(-log_risk))


def safe_radii(
    nobs: Array, variances: Array, squared_shares: Array | None, level: float, log_family: float
) -> Array:
    """Return bounds that hold together at this level, over a family of exp(`log_family`) splits."""
    # The paper's threshold fails with probability 2δ, and McDiarmid's with δ.
    log_delta = math.log1p(-level) - log_family - (math.log(2) if squared_shares is None else 0)
    return threshold("guaranteed", log_delta, nobs, variances, squared_shares)


@dataclass(frozen=True)
class Guarantee:
    """What a fit keeps of every split examined, to make the theorem's statements at any level.

    Sequences run over splits. Tail norms are in units where Φ = 1.
    """

    nobs: tuple[float, ...]
    variances: tuple[Norm, ...]
    squared_shares: tuple[_Positive, ...] | None
    """These are set under a survey design, where McDiarmid's bound replaces the theorem's."""
    tails: tuple[tuple[Norm, ...], ...]
    log_family: Norm
    """This is ln S, where S counts every split that the search could have visited."""
    deciding: Annotated[int, Meta(ge=0)]
    deciding_split: tuple[tuple[int, ...], tuple[int, ...]]
    scale: _Positive
    """This is √Φ of the deciding split, whose spectrum follows in the paper's units."""
    singular_values: tuple[Norm, ...]
    tail_norms: tuple[Norm, ...]
    diameter: Norm
    """This is L̂ of the deciding split, where Φ = 1."""
    bandwidths: tuple[Norm | None, ...]
    """Each column has its bandwidth, or None if it is discrete."""
    bandwidth_from_data: bool
    truncated: bool

    def lower_bound(self, level: float) -> int:
        radii = self._radii(level).tolist()
        counts = (sum(t >= r for t in tails) for tails, r in zip(self.tails, radii, strict=True))
        return max(1, *counts)

    def radius(self, level: float) -> float:
        """Return τ of the deciding split, the most by which its spectrum is off."""
        return float(self._radii(level)[self.deciding]) * self.scale

    def required_nobs(self, strength: float, level: float) -> int | None:
        """Return the least N at which 2τ ≤ strength, or None if no conceivable sample would do."""
        nobs, variance = self.nobs[self.deciding], np.array(self.variances[self.deciding])

        def is_enough(size: int) -> bool:
            shares = None
            if self.squared_shares is not None:
                shares = np.array(self.squared_shares[self.deciding] * nobs / size)
            radius = safe_radii(np.array(float(size)), variance, shares, level, self.log_family)
            return 2 * float(radius) * self.scale <= strength

        sizes = range(2, 2**62 + 1)
        place = bisect_left(sizes, True, key=is_enough)
        return sizes[place] if place < len(sizes) else None

    def _radii(self, level: float) -> Array:
        shares = None if self.squared_shares is None else np.array(self.squared_shares)
        return safe_radii(
            np.array(self.nobs), np.array(self.variances), shares, level, self.log_family
        )
