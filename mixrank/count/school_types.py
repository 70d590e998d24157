"""How many types of school there are at least, by rank.

Two pupils of one school are independent given its type. So for centred features f of their answers,

    M = E[f(Xᵢ) f(Xⱼ)′] = Σₜ δₜ mₜ mₜ′

has a rank of at most the number of types less 1. A school's pairs add up to S S′ − Σ f f′, where S
is its total of f. M is symmetric and has no negative eigenvalue, so the test is one-sided: it holds
the sum of the least eigenvalues against that sum's standard error over the schools.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import accumulate

import numpy as np

from mixrank.core.linear_algebra import eigh
from mixrank.core.rows import Array


def leading_features(values: Array, owner: Array, mass: Array, count: int) -> Array:
    """Return (count, rows) features along which different items agree most, as classes make them.

    `values` is (features, rows), with NaN if missing, and `owner` gives each feature's item.
    """
    given = ~np.isnan(values)
    means = np.nan_to_num(values) @ mass / (given @ mass + 1e-100)
    centred = np.nan_to_num(values - means[:, None])
    centred /= np.sqrt(centred**2 @ mass / mass.sum() + 1e-3)[:, None]
    between = (centred * mass @ centred.T) * (owner[:, None] != owner)
    features = eigh(between)[1].T @ centred
    # An item's cells add up to a constant, which is no feature.
    features = features[features**2 @ mass > 1e-9 * mass.sum()][-count:]
    spreads, axes = eigh(features * mass @ features.T / mass.sum())
    return axes.T[spreads > 1e-9] @ features / np.sqrt(spreads[spreads > 1e-9])[:, None]


def pvalues(
    features: Array,
    school: Array,
    mass: Array,
    squares: Array,
    variance: Callable[[Array], float],
    df: float,
) -> list[float]:
    """Return the p-values of at most 1, 2, ... types, which never decrease.

    A row has its `mass`, and the sum of its pupils' squared weights. `variance` takes a number for
    each school, and gives the variance of their total under the design.
    """
    from scipy.special import stdtr

    def by_school(values: Array) -> Array:
        return np.array([np.bincount(school, row) for row in values])

    sizes, squared = by_school(np.array([mass, squares]))
    # Each school counts as its pairs do, over its size, so that no one school is most of the sum.
    pairs = (sizes**2 - squared).clip(min=0)
    scale = np.where(pairs > 1e-9 * sizes**2, 1 / np.maximum(sizes - squared / sizes, 1e-300), 0.0)
    totals, weights = by_school(features * mass), pairs * scale
    moments = totals * scale @ totals.T - features * (squares * scale[school]) @ features.T
    axes = eigh(moments)[1].T
    terms = scale * ((axes @ totals) ** 2 - by_school((axes @ features) ** 2 * squares))
    tails = []
    for least in np.cumsum(terms, axis=0)[::-1]:
        error = np.sqrt(max(variance(least - weights * least.sum() / weights.sum()), 1e-300))
        tails.append(float(stdtr(df, -least.sum() / error)))
    return [*accumulate(tails, max)]
