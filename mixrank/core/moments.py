"""Cross-moments of two sides' features, and their covariance under the sample design.

A rank test reads the weighted mean of f g′, for the features f and g of a split's two sides. `Sums`
holds what one part of the rows adds to it, `moments_of` turns the total into means with their
covariance, and `pooled_moments` combines imputations.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from mixrank.core.design_variance import ScoreSums
from mixrank.core.rows import Additive, Array, Chunk, add_all
from mixrank.core.sample import Design

Features = Callable[[Chunk], tuple[Array, Array]]
"""This maps rows to the (features, rows) values on the left and on the right. The first feature is
1, and all are 0 on a row that does not count."""

_CELLS_PER_SLICE = 1 << 18
# A matrix product for one group costs as much to start as so many products of two numbers.
_PRODUCTS_A_CALL = 1_000


@dataclass(frozen=True)
class Sums(Additive):
    """Weighted sums over rows, for p features f on the left and q features g on the right."""

    squared_weights: float
    left: Array
    """This is the (p, p) sum Σ f f′."""
    right: Array
    """This is the (q, q) sum Σ g g′."""
    products: ScoreSums
    """These are the sums of the p q scores z = f ⊗ g."""
    fourth: Array | None = None
    """This is the (p q, p q) sum Σ w² z z′ over rows, unless `products` has it."""


@dataclass(frozen=True)
class Moments:
    """Weighted means of f f′ (p, p), g g′ (q, q) and f g′ (p, q)."""

    nobs: float
    effective_nobs: float
    left: Array
    right: Array
    cross: Array
    covariance: Array
    """The flattened `cross` has this (p q, p q) covariance, by Taylor linearisation."""
    fourth: Array | None
    """This is the (p q, p q) mean of z z′ with squared weights, if it was asked for."""
    imputed_share: float = 0.0
    """On average, this share of a variance lies between imputations."""


def sum_products(
    chunk: Chunk, features: Features, width: int, design: Design | None, fourth: bool = False
) -> Sums:
    """Sum rows that are `in_design_order`. `width` is p q; `fourth` asks for `Moments.fourth`."""
    parts = chunk.slices(max(_CELLS_PER_SLICE // width, 4 * width))
    return add_all(_slice_sums(part, *features(part), design, fourth) for part in parts)


def _slice_sums(
    part: Chunk, left: Array, right: Array, design: Design | None, fourth: bool
) -> Sums:
    mass = part.masses()
    weighted = left * mass
    nobs = float(left[0].sum() if part.freq is None else left[0] @ part.freq)
    scores = _Products(left, right, mass)
    products = ScoreSums.through(part, nobs, (weighted @ right.T).ravel(), scores, design)
    squared = part.squared_masses()
    by_row = scores.squares(squared) if fourth and products.rows is None else None
    grams = weighted @ left.T, (right * mass) @ right.T
    return Sums(float(left[0] @ squared), *grams, products, by_row)


@dataclass(frozen=True)
class _Products:
    """The `ImplicitScores` z = f ⊗ g, which are seldom formed."""

    left: Array
    right: Array
    mass: Array

    def squares(self, factor: Array) -> Array:
        return row_squares(self.left, self.right, factor)

    def totals(self, ends: Array) -> Array:
        rows = slice(ends[0], ends[-1])
        return run_totals(self.left[:, rows] * self.mass[rows], self.right[:, rows], ends - ends[0])

    def along(self, loadings: Array) -> Array:
        return (row_products(self.left * self.mass, self.right) @ loadings).T


def row_products(left: Array, right: Array) -> Array:
    """Return the (p q, rows) products f ⊗ g of each row's features."""
    return (left[:, None] * right).reshape(len(left) * len(right), -1)


def run_totals(left: Array, right: Array, ends: Array) -> Array:
    """Return the (runs, p q) sums Σ f ⊗ g between these `ends`, which take in all the rows."""
    width = len(left) * len(right)
    if ends[-1] * width < _PRODUCTS_A_CALL * (len(ends) - 1):
        return np.add.reduceat(row_products(left, right), ends[:-1], axis=1).T
    by_run = [left[:, a:b] @ right[:, a:b].T for a, b in pairwise(ends.tolist())]
    return np.reshape(by_run, (-1, width))


def row_squares(left: Array, right: Array, factor: Array) -> Array:
    """Return the (p q, p q) sum Σ factor × z z′, where z = f ⊗ g."""
    fewer, more = sorted((len(left), len(right)))
    if fewer < 4 or more > 8 * fewer:
        products = row_products(left * np.sqrt(factor), right)
        return products @ products.T
    # Each side's products are symmetric, so half of them on each side give every fourth moment.
    # They share one buffer, which the allocator reuses from slice to slice.
    counts = [len(side) * (len(side) + 1) // 2 for side in (left, right)]
    one, other = np.split(np.empty((sum(counts), len(factor))), counts[:1])
    _products_within(left * factor, left, one)
    _products_within(right, right, other)
    return (one @ other.T).take(_places(len(left), len(right)))


def _products_within(scaled: Array, features: Array, products: Array) -> None:
    """Fill in the products of feature i and j ≤ i."""
    for at in range(len(features)):
        start = at * (at + 1) // 2
        np.multiply(scaled[at], features[: at + 1], out=products[start : start + at + 1])


@lru_cache(maxsize=2)
def _places(left: int, right: int) -> Array:
    """Return where each of the (p q, p q) fourth moments stands among the sides' half products."""

    def triangle(count: int) -> Array:
        index = np.arange(count, dtype=np.int32)
        larger = np.maximum.outer(index, index)
        return larger * (larger + 1) // 2 + np.minimum.outer(index, index)

    places = (
        triangle(left)[:, None, :, None] * (right * (right + 1) // 2) + triangle(right)[:, None]
    )
    return places.reshape(left * right, -1)


def moments_of(sums: Sums, design: Design | None) -> Moments:
    total = sums.products.total
    mass = float(total[0]) or 1.0
    # A mean is a ratio of totals, the first of which is the total weight.
    mean = total / mass
    squares = sums.products.variance(design)
    # Both sides' corrections are one product, as these matrices can be too large for the cache.
    corner = squares[:, 0] - mean * squares[0, 0]
    covariance = np.c_[mean, corner] @ -np.array([squares[0], mean])
    covariance += squares
    covariance /= mass**2
    fourth = sums.products.rows if sums.fourth is None else sums.fourth
    return Moments(
        sums.products.nobs,
        mass**2 / sums.squared_weights if sums.squared_weights else 0.0,
        sums.left / mass,
        sums.right / mass,
        mean.reshape(len(sums.left), len(sums.right)),
        covariance,
        None if fourth is None else fourth / (fourth[0, 0] or 1.0),
    )


def pooled_moments(imputed: Sequence[Moments]) -> Moments:
    """Pool imputations by Rubin's rules: the mean covariance, plus (1 + 1/m) that between them."""
    if len(imputed) == 1:
        return imputed[0]
    fields = zip(*(vars(moments).values() for moments in imputed), strict=True)
    means: list[Any] = [None if field[0] is None else sum(field) / len(imputed) for field in fields]
    mean = Moments(*means)
    estimates = [moments.cross.ravel() for moments in imputed]
    between = (1 + 1 / len(imputed)) * np.cov(estimates, rowvar=False)
    total = mean.covariance + between
    varies = np.diag(total) > 1e-12 * np.diag(total).max()
    share = np.sum(np.diag(between)[varies] / np.diag(total)[varies]) / max(varies.sum(), 1)
    return replace(mean, covariance=total, imputed_share=float(share))


def imputed_df(share: float, imputations: int, df: float) -> float:
    """Return Barnard and Rubin's (1999) degrees of freedom.

    This `share` of a variance lies between the imputations, and complete data would have `df`.
    """
    if imputations == 1:
        return df
    observed = (df + 1) / (df + 3) * df * max(1 - share, 1e-4)
    return 1 / (share**2 / (imputations - 1) + 1 / observed)
