"""The distributions of counts, which count items and regressions share.

Each has a log rate η = ln μ, and some have one further parameter, which is 0 for a Poisson count:

    negative binomial   the variance is μ + α μ², for the dispersion α
    zero-inflated       a share π of the answers is 0 whatever the rate, and the rest are Poisson

The counts run along the last axis, and the parameters are broadcast against them.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mixrank.core.rows import Array

# This is added to a dispersion, so that its reciprocal exists.
_LEAST_DISPERSION = 1e-10
# The curvature in the dispersion comes from the slope at this multiple of it.
_NEARBY = 1.01
# From here on Stirling's series is exact to rounding, while differences of ln Γ lose digits.
_STIRLING = 100.0


class Counts(NamedTuple):
    """Some counts, with what need not be computed again in each step."""

    y: Array
    constant: Array
    """This is the part of each log probability that no parameter changes."""
    distinct: Array
    places: Any
    """These places among the `distinct` values give `y`."""
    trials: Any = 1.0


class Law:
    """The Poisson distribution, which the others modify."""

    further = ""
    """This names the further parameter, if there is one."""
    most = np.inf
    """The further parameter is at most this."""

    def constant(self, y: Array, trials: Any) -> Array:
        from scipy.special import gammaln

        return -gammaln(y + 1)

    def logs(self, counts: Counts, eta: Array, further: Array) -> Array:
        """Return the log probabilities."""
        return counts.y * eta - np.exp(eta) + counts.constant

    def counted(self, counts: Counts, eta: Array, further: Array) -> Any:
        """Return the probability that each answer is a count, and no extra zero."""
        return 1.0

    def slopes(self, counts: Counts, eta: Array, further: Array) -> tuple[Array, Array]:
        """Return the scores in η, and the curvatures that an M-step divides them by."""
        rate, counted = np.exp(eta), self.counted(counts, eta, further)
        return counted * (counts.y - rate), counted * rate

    def further_scores(self, counts: Counts, eta: Array, further: Array) -> Array:
        """Return the scores in the logarithm of the further parameter."""
        raise NotImplementedError

    def further_terms(self, counts: Counts, eta: Array, further: Array) -> list[Array]:
        """Return the terms whose weighted sums `updated` takes."""
        return []

    def updated(self, further: Array, sums: Array) -> Array:
        """Return the further parameter after an M-step."""
        return further


class NegativeBinomial(Law):
    further = "dispersion"

    def logs(self, counts: Counts, eta: Array, further: Array) -> Array:
        alpha, y = further + _LEAST_DISPERSION, counts.distinct
        # This is Σ ln(1 + jα) over j < y.
        rising = (y + 1 / alpha - 0.5) * np.log1p(alpha * y) - y
        rising += _log_gamma_rest(y + 1 / alpha) - _log_gamma_rest(1 / alpha)
        logs = counts.y * eta - (counts.y + 1 / alpha) * np.log1p(alpha * np.exp(eta))
        return logs + rising[..., counts.places] + counts.constant

    def slopes(self, counts: Counts, eta: Array, further: Array) -> tuple[Array, Array]:
        rate = np.exp(eta)
        spread = 1 + further * rate
        return (counts.y - rate) / spread, rate * (1 + further * counts.y) / spread**2

    def further_scores(self, counts: Counts, eta: Array, further: Array) -> Array:
        alpha, rate, y = further + _LEAST_DISPERSION, np.exp(eta), counts.distinct
        rising = _digamma_rest(y + 1 / alpha) - _digamma_rest(1 / alpha) + np.log1p(alpha * y)
        scores = (np.log1p(alpha * rate) - rising[..., counts.places]) / alpha
        return scores + (counts.y - rate) / (1 + alpha * rate)

    def further_terms(self, counts: Counts, eta: Array, further: Array) -> list[Array]:
        """Return the slope and the curvature in α, and about its information, in units of α."""
        alpha = further + _LEAST_DISPERSION
        here = self.further_scores(counts, eta, further)
        there = self.further_scores(counts, eta, alpha * _NEARBY - _LEAST_DISPERSION) / _NEARBY
        return [here, (here - there) / (_NEARBY - 1), 0.5 / (1 + np.exp(-eta) / alpha) ** 2]

    def updated(self, further: Array, sums: Array) -> Array:
        """Take Newton's step in α, which can leave 0. It overshoots downwards, so is cut there."""
        step = np.maximum(sums[0] / np.maximum(sums[1:].max(axis=0), 1e-300), -0.5)
        return np.maximum(further + (further + _LEAST_DISPERSION) * step, 0)


class ZeroInflated(Law):
    further, most = "inflation", 1 - 1e-9

    def logs(self, counts: Counts, eta: Array, further: Array) -> Array:
        poisson = super().logs(counts, eta, further) + np.log1p(-further)
        return np.where(counts.y == 0, np.logaddexp(poisson, np.log(further + 1e-300)), poisson)

    def _extra(self, counts: Counts, eta: Array, further: Array) -> Array:
        """Return the probability that each answer is an extra zero."""
        of_zero = further + (1 - further) * np.exp(-np.exp(eta))
        return (counts.y == 0) * (further / (of_zero + 1e-300))

    def counted(self, counts: Counts, eta: Array, further: Array) -> Array:
        return 1 - self._extra(counts, eta, further)

    def further_scores(self, counts: Counts, eta: Array, further: Array) -> Array:
        return (self._extra(counts, eta, further) - further) / (1 - further)

    def further_terms(self, counts: Counts, eta: Array, further: Array) -> list[Array]:
        return [self._extra(counts, eta, further), np.ones(1)]

    def updated(self, further: Array, sums: Array) -> Array:
        return np.minimum(sums[0] / (sums[1] + 1e-300), self.most)


class Binomial(Law):
    """Successes out of trials, for which η is the log odds."""

    def constant(self, y: Array, trials: Any) -> Array:
        from scipy.special import gammaln

        return gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)

    def logs(self, counts: Counts, eta: Array, further: Array) -> Array:
        return counts.y * eta - counts.trials * np.log1p(np.exp(eta)) + counts.constant

    def slopes(self, counts: Counts, eta: Array, further: Array) -> tuple[Array, Array]:
        odds = np.exp(eta)
        expected = counts.trials * odds / (1 + odds)
        return counts.y - expected, expected / (1 + odds)


def _log_gamma_rest(x: Array) -> Array:
    """Return ln Γ(x) less Stirling's approximation."""
    from scipy.special import gammaln

    exact = gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2
    return np.where(x < _STIRLING, exact, (1 - 1 / (30 * x**2)) / (12 * x))


def _digamma_rest(x: Array) -> Array:
    """Return ψ(x) − ln x."""
    from scipy.special import digamma

    series = -1 / (2 * x) - (1 - 1 / (10 * x**2)) / (12 * x**2)
    return np.where(x < _STIRLING, digamma(x) - np.log(x), series)
