"""Tail probabilities of quadratic forms in normal variables."""

import numpy as np

from mixrank.core.rows import Array


def quadratic_form_tail(statistic: Array, covariance: Array, df: float) -> Array:
    """P(|z|² ≥ statistic) for z normal, with a covariance estimated on `df` degrees of freedom.

    With cⱼ = tr Σʲ, |z|² is matched in three cumulants to c₁ + (χ²_ν − ν) √(c₂ / ν), where
    ν = c₂³ / c₃² (Hall, Buckley and Eagleson). An F(ν, ν df) law then allows for the estimated
    scale. `statistic` is (...,) and `covariance` is (..., d, d).
    """
    from scipy.special import fdtrc

    first = np.einsum("...ii", covariance)
    estimable = first > 0
    first = np.where(estimable, first, 1.0)
    scaled = covariance / first[..., None, None]
    second = np.where(estimable, np.einsum("...ij,...ij", scaled, scaled), 1.0)
    third = np.where(estimable, np.einsum("...ij,...ij", scaled @ scaled, scaled), 1.0)
    shape = second**3 / np.clip(third, second**2, second**1.5) ** 2
    matched = (statistic / first - 1) * np.sqrt(shape / second) + shape
    tail = fdtrc(shape, np.minimum(shape * df, 1e9), np.maximum(matched, 0) / shape)
    return np.where(estimable, tail, statistic <= 0)
