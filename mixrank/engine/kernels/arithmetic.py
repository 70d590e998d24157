"""What the kernels share: exp and ln that work on several numbers at once, and Bayes's rule."""

from __future__ import annotations

import math

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.kernels.compiling import in_order, inner

# Adding this leaves a number's nearest integer in the last bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_LN2, _ROOT_HALF = math.log(2), int(np.float64(0.5**0.5).view(np.int64))
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / power for power in range(19, 0, -2))
# A posterior's floor keeps out subnormal numbers, which are slow.
_LEAST_LOG = -200.0


@in_order
def exp(x: float) -> float:
    """Return 2ⁿ eʳ, with |r| ≤ ½ ln 2, for |x| < 700."""
    rounded = x * (1 / _LN2) + _ROUNDER
    r, series = x - (rounded - _ROUNDER) * _LN2_HIGH - (rounded - _ROUNDER) * _LN2_LOW, 0.0
    for term in _EXP_SERIES:
        series = series * r + term
    return series * np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)


@in_order
def log(x: float) -> float:
    """Return n ln 2 + ln m, with m between √½ and √2, for x > 0. NaN and ∞ give NaN."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF) >> 52
    mantissa = np.int64(bits - (power << 52)).view(np.float64)
    ratio, series = (mantissa - 1) / (mantissa + 1), 0.0
    for term in _ATANH_SERIES:
        series = series * (ratio * ratio) + term
    return np.int32(power) * _LN2 + ratio * series + (x - x)


@inner
def bayes(logs: Array, mass: Array, spare: Array) -> float:
    """Turn (classes, rows) ln P(class, answers) into the posterior times `mass`, in place.

    The result is the log-likelihood. `spare` is room for (2, rows) numbers.
    """
    (classes, rows), top, total, loglik = logs.shape, spare[0], spare[1], 0.0
    for r in range(rows):
        top[r], total[r] = logs[0, r], 0.0
    for k in range(1, classes):
        for r in range(rows):
            top[r] = max(top[r], logs[k, r])
    for k in range(classes):
        for r in range(rows):
            below = logs[k, r] - top[r]
            logs[k, r] = exp(_LEAST_LOG if below < _LEAST_LOG else below)
            total[r] += logs[k, r]
    for r in range(rows):
        loglik += mass[r] * (top[r] + log(total[r]))
        total[r] = mass[r] / total[r]
    for k in range(classes):
        for r in range(rows):
            logs[k, r] *= total[r]
    return loglik


@inner
def invert(matrix: Array, size: int) -> float:
    """Invert the leading (size, size) block in place, and return ln det.

    That is NaN unless the block is positive definite.
    """
    logdet = 0.0
    for k in range(size):
        pivot = matrix[k, k]
        if not pivot > 0:
            return np.nan
        logdet += math.log(pivot)
        row, inverse = matrix[k], 1 / pivot
        row[k] = 1.0
        for j in range(size):
            row[j] *= inverse
        for i in range(size):
            if i != k:
                other, factor = matrix[i], matrix[i, k]
                other[k] = 0.0
                for j in range(size):
                    other[j] -= factor * row[j]
    return logdet
