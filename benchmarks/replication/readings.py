"""Other ways to read the paper's estimator, tried against its printed tables."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from benchmarks.replication.spectra import Bandwidth, Spectra
from mixrank.core.rows import Array
from mixrank.count.bounds import concentration as thresholds
from mixrank.count.svt.spectrum import silverman

Rule = Callable[[Spectra, float], Array]
"""Spectra and δ → which components are counted."""

EQUATIONS = "The equations"
CURVE = "Not a reading: the fitted curve"


def _changed(nobs: float = 1, variance: float = 1, delta_times: float = 1) -> Rule:
    return lambda s, delta: (
        s.tails
        >= thresholds.plugin(
            nobs * s.nobs, variance * s.variance, s.diameter, np.log(delta_times * delta)
        )
    )


def _closed_form(s: Spectra, delta: float) -> Array:
    return s.tails >= thresholds.closed_form(s.nobs, s.variance, np.log(delta))


def _norm_for_variance(s: Spectra, delta: float) -> Array:
    return s.tails >= thresholds.plugin(s.nobs, 1 - s.variance, s.diameter, np.log(delta))


def _summed(s: Spectra, delta: float) -> Array:
    return np.cumsum(s.values[..., ::-1], axis=2)[..., ::-1] >= s.threshold(delta)


def fitted_curve(variance: Array, nobs: Array, delta: float) -> Array:
    """A cut-off for single singular values, fitted to the tables of designs 1 to 4."""
    return np.sqrt(variance) * (2 * np.log(1 / delta)) ** (1 / 4) * nobs ** (-5 / 8)


RULES: dict[str, Rule] = {
    EQUATIONS: _changed(),
    "The closed-form threshold of the theorem": _closed_form,
    "Singular values in place of tail norms": lambda s, d: s.values >= s.threshold(d),
    "Tail sums in place of tail norms": _summed,
    "Tail norms without their square root": lambda s, d: s.tails**2 * s.scale >= s.threshold(d),
    "ln δ in place of ln(δ/2)": _changed(delta_times=2),
    "σ̂² halved": _changed(variance=1 / 2),
    "σ̂² quartered": _changed(variance=1 / 4),
    "‖T̂‖² in place of σ̂²": _norm_for_variance,
    "2N in place of N in the threshold": _changed(nobs=2),
    "N² in place of N in the threshold": lambda s, d: _changed(nobs=s.nobs.max())(s, d),
    "W without its factor 1/(2h√π)": lambda s, d: s.tails / s.scale >= s.threshold(d),
    "W without its factor 1/(2√π)": lambda s, d: s.tails * 2 * np.sqrt(np.pi) >= s.threshold(d),
    "W with √π as a factor, not a divisor": lambda s, d: s.tails * np.pi >= s.threshold(d),
    CURVE: lambda s, d: s.values >= fitted_curve(s.variance, s.nobs, d),
}

BANDWIDTHS: dict[str, Bandwidth] = {
    "Half the bandwidth": lambda column: silverman(column) / 2,
    "Twice the bandwidth": lambda column: silverman(column) * 2,
    "The univariate rule, 1.06 s N^(−1/5)": lambda column: 1.06 * column.sd * column.nobs**-0.2,
}
