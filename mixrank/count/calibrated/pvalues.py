"""One p-value from many tests of one hypothesis."""

import math

import numpy as np

from mixrank.core.rows import Array


def simes(pvalues: Array, weights: Array) -> float:
    """min over j of p₍ⱼ₎ / (w₍₁₎ + ... + w₍ⱼ₎), for weights that add up to at most 1 (Simes 1986).

    It holds its level for independent and for positively dependent tests, and costs nothing
    for tests that repeat each other.
    """
    order = np.argsort(pvalues)
    return float(np.min(pvalues[order] / np.cumsum(weights[order]), initial=1.0))


def cauchy_combination(pvalues: Array, count: int) -> float:
    """P(C > Σ cot(π pⱼ) / count), for a standard Cauchy variable C (Liu and Xie 2020).

    Tests among the `count` that are not given count as no evidence. The level is about right
    however the tests are correlated. A p-value near 1 would outweigh any evidence, so it is capped.
    """
    statistic = float(np.sum(1 / np.tan(np.pi * pvalues.clip(1e-300, 0.99)))) / count
    return math.atan2(1, statistic) / math.pi
