"""The theorem's statements, from what a fit keeps of its spectra.

If ‖T̂ − T‖ ≤ τ, every singular value and tail norm is off by at most τ. So #{j : rⱼ ≥ τ} is at most
the rank of T, and counts every singular value above 2τ (Kwon and Mbakop, Theorem 3.1).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.count.svt.spectrum import Spectrum
from mixrank.count.svt.thresholds import threshold


@dataclass(frozen=True)
class Guarantee:
    """Enough of every split examined to make the statements at any level.

    Sequences run over splits. Tail norms are in units where Φ = 1.
    """

    nobs: tuple[float, ...]
    variances: tuple[float, ...]
    squared_shares: tuple[float, ...] | None
    """Set under a survey design, where McDiarmid's bound replaces the theorem's."""
    tails: tuple[tuple[float, ...], ...]
    log_family: float
    """ln S, where S counts every split that the search could have visited."""
    deciding: int
    deciding_split: tuple[tuple[int, ...], tuple[int, ...]]
    scale: float
    """√Φ of the deciding split, whose spectrum follows in the paper's units."""
    singular_values: tuple[float, ...]
    tail_norms: tuple[float, ...]
    diameter: float
    """L̂ of the deciding split, where Φ = 1."""
    bandwidths: tuple[float | None, ...]
    """By column; None for a discrete one."""
    bandwidth_from_data: bool
    truncated: bool

    def lower_bound(self, level: float) -> int:
        radii = self._radii(level).tolist()
        counts = (sum(t >= r for t in tails) for tails, r in zip(self.tails, radii, strict=True))
        return max(1, *counts)

    def radius(self, level: float) -> float:
        """τ of the deciding split: its singular values and tail norms are off by at most this."""
        return float(self._radii(level)[self.deciding]) * self.scale

    def required_nobs(self, strength: float, level: float) -> int | None:
        """The least N at which 2τ ≤ strength; None if no conceivable sample would do."""
        nobs, variance = self.nobs[self.deciding], self.variances[self.deciding]

        def is_enough(size: int) -> bool:
            shares = None
            if self.squared_shares is not None:
                shares = np.array(self.squared_shares[self.deciding] * nobs / size)
            log_risk = math.log1p(-level) - self.log_family
            radius = safe_radii(np.array(float(size)), np.array(variance), shares, log_risk)
            return 2 * float(radius) * self.scale <= strength

        low, high = 1, 2
        while not is_enough(high):
            low, high = high, 2 * high
            if high > 1 << 62:
                return None
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if is_enough(middle) else (middle, high)
        return high

    def _radii(self, level: float) -> Array:
        shares = None if self.squared_shares is None else np.array(self.squared_shares)
        log_risk = math.log1p(-level) - self.log_family
        return safe_radii(np.array(self.nobs), np.array(self.variances), shares, log_risk)


def safe_radii(
    nobs: Array, variances: Array, squared_shares: Array | None, log_risk: float
) -> Array:
    """For each split, a bound on ‖T̂ − T‖ that fails with at most the given probability."""
    # The paper's threshold fails with probability 2δ, and McDiarmid's with δ.
    log_delta = log_risk - math.log(2) * (squared_shares is None)
    return threshold("guaranteed", log_delta, nobs, variances, squared_shares)


def radii_of(sample: Sample, spectra: Sequence[Spectrum], family: int, level: float) -> Array:
    """(splits,) bounds that hold together at this level, over a family of so many splits."""
    return safe_radii(*threshold_inputs(sample, spectra), math.log1p(-level) - math.log(family))


def threshold_inputs(
    sample: Sample, spectra: Sequence[Spectrum]
) -> tuple[Array, Array, Array | None]:
    """Each (splits,): N; σ̂²; and under a design Σ a² over units, or a bound on it with gaps."""
    nobs = np.array([max(spectrum.nobs, 1.0) for spectrum in spectra])
    # A split with fewer than two rows gets the largest variance, so that it shows nothing.
    variances = np.where(nobs < 2, 1.0, [spectrum.variance for spectrum in spectra])
    if sample.design is None:
        return nobs, variances, None
    used = np.array([max(spectrum.mass, 1e-100) for spectrum in spectra]) / sample.nobs
    return nobs, variances, np.minimum(sample.design.squared_shares / used**2, 1.0)
