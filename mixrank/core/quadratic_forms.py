"""Tail probabilities of quadratic forms in normal variables."""

import numpy as np

from mixrank.core.rows import Array


def quadratic_form_tail(statistic: Array, covariance: Array, df: float) -> Array:
    """P(|z|² ≥ statistic) for z normal, with a covariance estimated on `df` degrees of freedom.

    With cⱼ = tr Σʲ, |z|² is matched in three cumulants to c₁ + (χ²_ν − ν) √(c₂ / ν), where
    ν = c₂³ / c₃² (Hall, Buckley and Eagleson). An F(ν, ν df) law then allows for the estimated
    scale. `statistic` is (...,) and `covariance` is (..., d, d).
    """
    return tail_from_traces(statistic, power_traces(covariance), df)


def power_traces(matrix: Array) -> Array:
    """(3, ...) the traces of Σ, Σ² and Σ³, for symmetric matrices (..., d, d)."""
    squared = np.einsum("...ij,...ij", matrix, matrix)
    cubed = np.einsum("...ij,...ij", matrix @ matrix, matrix)
    return np.array([np.einsum("...ii", matrix), squared, cubed])


def tail_from_traces(statistic: Array, traces: Array, df: float) -> Array:
    """`quadratic_form_tail`, from the covariance's `power_traces`."""
    from scipy.special import fdtrc

    estimable = traces[0] > 1e-100
    first, second, third = np.where(estimable, traces, 1.0)
    second, third = second / first**2, third / first**3
    shape = second**3 / np.clip(third, second**2, second**1.5) ** 2
    matched = (statistic / first - 1) * np.sqrt(shape / second) + shape
    tail = fdtrc(shape, np.minimum(shape * df, 1e9), np.maximum(matched, 0) / shape)
    return np.where(estimable, tail, statistic <= 0)
