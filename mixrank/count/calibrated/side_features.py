"""Features of one side of a split.

They are learnt from that side alone. Given the classes the other side is independent of it, so
the choice cannot manufacture a correlation between the two.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import (
    chain,
    combinations,
    combinations_with_replacement,
    islice,
    product,
    zip_longest,
)

import numpy as np

from mixrank.core.binning import Binning
from mixrank.core.linear_algebra import eigh, svd
from mixrank.core.rows import Array
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.constants import Stage
from mixrank.count.calibrated.covariances import Covariances


@dataclass(frozen=True)
class Side:
    """Scores that add over the columns, then interactions, then products of the leading scores.

    Interactions multiply single columns' features, and fill up a side that has few. The products
    multiply the scores' terms from distinct columns, so that their mean in a class is the product
    of means. They tell apart classes that lie along one line, such as levels of ability.
    """

    columns: tuple[int, ...]
    tables: list[Array]
    """For each column, (bins + 1, terms): the scores, then each of `crossed`, then the powers."""
    scores: int
    floor: int = 1
    """The fewest features that a test on this side may use: all, if their order is arbitrary."""
    interactions: Sequence[list[tuple[int, Array]]] = ()
    """Each a product of (position among `columns`, values by bin)."""
    degree: int = 1
    crossed: Sequence[tuple[int, int]] = ()

    @property
    def linear_size(self) -> int:
        return self.scores + len(self.interactions)

    @property
    def size(self) -> int:
        return self.linear_size + self.degree - 1 + len(self.crossed)

    def leading(self, count: int) -> Side:
        """With at most so many features. Only a single nominal column can have very many."""
        if self.size <= count:
            return self
        return Side(self.columns, [self.tables[0][:, :count]], count, floor=count)

    def product_order(self) -> list[int]:
        """The features, with scores, powers and cross products taking turns."""
        powers = range(self.linear_size, self.size - len(self.crossed))
        crossed = [None, *range(powers.stop, self.size)]
        turns = chain.from_iterable(zip_longest(range(self.linear_size), powers, crossed))
        return [feature for feature in turns if feature is not None]


def single_side(column: int, binning: Binning, features: Array) -> Side:
    count = features.shape[1]
    return Side((column,), [features], count, floor=1 if binning.ordered else count)


def pooled_side(
    items: Sequence[Sequence[int]],
    binnings: Sequence[Binning],
    covariances: Covariances,
    stage: Stage,
) -> Side:
    """Scores are the directions in which the side's items agree with each other most."""
    columns = [column for item in items for column in item]
    loadings = _loadings(items, binnings, covariances, stage.scores)
    count = loadings[0].shape[1]
    degree = min(stage.degree, len(columns))
    leading = range(min(stage.crossed, count))
    crossed = sorted(combinations_with_replacement(leading, 2), key=max)[1:]
    ones, others = np.array(crossed, dtype=np.intp).reshape(-1, 2).T
    tables, own = [], []
    for column, loading in zip(columns, loadings, strict=True):
        features = covariances.features[column][:, : len(loading)]
        terms = features @ loading
        overlaps = terms.take(ones, axis=1) * terms.take(others, axis=1)
        tables.append(np.hstack([terms, overlaps, terms[:, :1] ** np.arange(2, degree + 1)]))
        if not binnings[column].ordered:
            # In the order of their part in the scores, which does not depend on the labels.
            axes, parts, _ = svd(loading / np.arange(1, count + 1), full_matrices=False)
            features = features @ axes[:, parts > 1e-9]
        own.append(features.T)
    interactions = (
        list(zip(positions, factors, strict=True))
        for order in range(2, len(columns) + 1)
        for positions in combinations(range(len(columns)), order)
        for factors in product(*(own[at] for at in positions))
    )
    filling = list(islice(interactions, stage.scores - count))
    return Side(tuple(columns), tables, count, 1, filling, degree, crossed)


def _loadings(
    items: Sequence[Sequence[int]],
    binnings: Sequence[Binning],
    covariances: Covariances,
    count: int,
) -> list[Array]:
    """For each column, (features, scores): D v for the leading eigenvectors v of D (C + s I) D.

    C is the covariance between the features of different items, and s is `SELF_AGREEMENT`. The
    diagonal D gives a polynomial of degree j the weight 1 / j, so that smooth features come first
    where the side shows no agreement.
    """
    spans, priors, owners, preferences = [], [], [], []
    for number, item in enumerate(items):
        for column in item:
            binning = binnings[column]
            span = covariances.span(column, count if binning.ordered else binning.size)
            preference = np.eye(len(span))
            if not binning.ordered:
                # Nominal features have no order; a lean to frequent answers keeps ties away.
                shares = binning.mass / binning.mass.sum()
                weighted = covariances.features[column][:-1, : len(span)] * shares[:, None]
                preference += 0.1 * (weighted.T @ weighted - preference)
            spans.append(span)
            priors.append(1 / (1 + np.arange(len(span)) * binning.ordered))
            # Columns of a block agree for reasons other than the classes.
            owners.append(np.full(len(span), number if len(items) > 1 else column))
            preferences.append(preference)
    index, prior, owner = map(np.concatenate, (spans, priors, owners))
    agreement = covariances.matrix[np.ix_(index, index)] * (owner[:, None] != owner)
    ends = np.cumsum([len(span) for span in spans])
    # Smooth features are favoured, but one that agrees with the other items needs no favour:
    # it gets the share of its agreement that lies three standard deviations beyond chance.
    observed = covariances.effective_nobs * np.sum(agreement**2, axis=1)
    chance = np.sum(owner[:, None] != owner, axis=1)
    prior = np.maximum(
        prior,
        1 - (chance + constants.CHANCE_DEVIATIONS * np.sqrt(2 * chance)) / observed.clip(min=1e-12),
    )
    nominal = np.repeat(
        [not binnings[c].ordered for item in items for c in item], np.diff(ends, prepend=0)
    )
    matrix = agreement.copy()
    for preference, end in zip(preferences, ends, strict=True):
        own = slice(end - len(preference), end)
        matrix[own, own] = constants.SELF_AGREEMENT * preference
    values, vectors = eigh(matrix * np.outer(prior, prior))
    vectors = vectors * prior[:, None]
    if nominal.any():
        vectors = vectors[:, ~_set_by_labels(values, vectors, agreement, nominal)]
    return np.split(vectors[:, ::-1][:, :count], ends[:-1])


def _set_by_labels(values: Array, vectors: Array, agreement: Array, nominal: Array) -> Array:
    """(vectors,) contrasts between equally frequent answers that agree with nothing on the side.

    They share an eigenvalue, so only the labels could order them. The pairs test them all.
    """
    close = np.diff(values) < 1e-9
    tied = np.append(close, False) | np.append(False, close)
    idle = (
        np.sum((agreement @ vectors) ** 2, axis=0) + np.sum(vectors[~nominal] ** 2, axis=0) < 1e-12
    )
    return tied & idle & ~np.all(tied & idle)
