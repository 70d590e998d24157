"""The features of one side of a split, learnt from the covariances of the columns' features.

They are learnt from that side alone. Given the classes the other side is independent of it, so the
choice cannot manufacture a correlation between the two. The covariances take one pass, which every
split shares.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, combinations, islice, product, zip_longest

import numpy as np

from mixrank.core.binning import Binning
from mixrank.core.linear_algebra import block_sums, eigh, svd
from mixrank.core.rows import Array, Chunk, add_all
from mixrank.core.sample import Sample
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.constants import Stage


@dataclass(frozen=True)
class Covariances:
    """The covariances of all columns' features, each over the rows that answer both columns."""

    features: list[Array]
    """Each column has (bins + 1, features) values."""
    starts: Array
    """The columns' features start at these (columns + 1,) places in `matrix`."""
    matrix: Array
    overlap: Array
    """These (columns, columns) shares of the rows answer both of two columns."""
    effective_nobs: float

    columns: list[list[int]]
    """Each item's columns run from the most to the least related to the others."""
    order: list[int]
    """The items run likewise, so that no test depends on how the user arranged them."""
    strengths: Array
    """Two items' squared covariances add up to this (items, items) measure of their relation."""

    @classmethod
    def of(cls, sample: Sample, features: list[Array], earlier: Covariances | None) -> Covariances:
        """Make one pass over binned rows, unless an `earlier` stage's had the same features.

        Each column gives as many as `TOTAL_FEATURES` has room for, but at least two. The first
        stage's order is kept.
        """
        counts = np.array([table.shape[1] for table in features])
        caps = np.arange(2, max(counts.max(), 2) + 1)
        fitting = np.minimum.outer(caps, counts).sum(axis=1) <= constants.TOTAL_FEATURES
        features = [table[:, : caps[fitting].max(initial=2)] for table in features]
        sizes = [table.shape[1] for table in features]
        if earlier is not None and sum(sizes) == len(earlier.matrix):
            return earlier
        missing = any(column.has_missing for column in sample.columns)
        sums = sample.stacked.rows.total(partial(_sum_covariances, features, missing))
        mass, overlap = (np.broadcast_to(total, (len(sizes), len(sizes))) for total in sums[1:])
        mass = np.repeat(np.repeat(mass, sizes, axis=0), sizes, axis=1)
        matrix, starts = sums[0] / mass.clip(min=1e-9), np.cumsum([0, *sizes])
        if earlier is not None:
            return replace(earlier, features=features, starts=starts, matrix=matrix)
        strengths = _strengths(matrix, starts[[item[0] for item in sample.items]])
        names = [*map(sample.item_name, range(len(strengths)))]
        items = np.lexsort((names, -strengths.sum(axis=1).round(10))).tolist()
        related = _strengths(matrix, starts[:-1]).sum(axis=1).round(10)
        columns = [sorted(item, key=lambda at: -related[at]) for item in sample.items]
        overlap, nobs = overlap / sample.nobs, sample.effective_nobs
        return cls(features, starts, matrix, overlap, nobs, columns, items, strengths)


def _sum_covariances(features: Sequence[Array], missing: bool, chunk: Chunk) -> tuple[Array, ...]:
    """Sum the features' products, and the mass and the respondents that answer two columns."""
    tables = [np.ascontiguousarray(table.T) for table in features]

    def sums(part: Chunk) -> tuple[Array, ...]:
        root, columns = np.sqrt(part.masses()), zip(tables, part.columns, strict=True)
        values = np.vstack([table.take(bins, axis=1) for table, bins in columns])
        values *= root
        observed = (np.array(part.columns) >= 0) * 1.0 if missing else np.ones((1, len(part)))
        weighted, counted = observed * root, observed if part.freq is None else observed * part.freq
        return values @ values.T, weighted @ weighted.T, counted @ observed.T

    return add_all(map(sums, chunk.slices(4096)))


def _strengths(matrix: Array, starts: Array) -> Array:
    squares = block_sums(matrix**2, starts)
    np.fill_diagonal(squares, 0)
    return squares


@dataclass(frozen=True)
class Side:
    """A side's features: scores that add over its columns, interactions, and products of scores.

    Interactions multiply single columns' features, and fill up a side that has few. The products
    multiply the scores' terms from distinct columns, so that their mean in a class is the product
    of means. They tell apart classes that lie along one line, such as levels of ability.
    """

    columns: tuple[int, ...]
    tables: list[Array]
    """Each column has (bins + 1, terms) values: the scores, each of `crossed`, then the powers."""
    scores: int
    floor: int = 1
    """A test on this side uses at least so many features: all, if their order is arbitrary."""
    interactions: Sequence[list[tuple[int, Array]]] = ()
    """An interaction is a product of factors, each a position among `columns` and values by bin."""
    degree: int = 1
    crossed: Sequence[tuple[int, int]] = ()

    @property
    def linear_size(self) -> int:
        return self.scores + len(self.interactions)

    @property
    def size(self) -> int:
        return self.linear_size + self.degree - 1 + len(self.crossed)

    def leading(self, count: int) -> Side:
        """Keep at most so many features. Only a single nominal column can have very many."""
        if self.size <= count:
            return self
        return Side(self.columns, [self.tables[0][:, :count]], count, floor=count)

    def product_order(self) -> list[int]:
        """Order the features so that scores, powers and cross products take turns."""
        powers = range(self.linear_size, self.size - len(self.crossed))
        crossed = [None, *range(powers.stop, self.size)]
        turns = chain.from_iterable(zip_longest(range(self.linear_size), powers, crossed))
        return [feature for feature in turns if feature is not None]


def single_side(column: int, binning: Binning, features: Array) -> Side:
    count = features.shape[1]
    return Side((column,), [features], count, floor=1 if binning.ordered else count)


def pooled_side(
    items: list[list[int]], binnings: Sequence[Binning], covariances: Covariances, stage: Stage
) -> Side:
    """Learn a side's scores, which are the directions in which its items agree most."""
    columns = [column for item in items for column in item]
    loadings = _loadings(items, binnings, covariances, stage.scores)
    count = loadings[0].shape[1]
    degree = min(stage.degree, len(columns))
    crossed = [(a, b) for b in range(1, min(stage.crossed, count)) for a in range(b + 1)]
    ones, others = np.array(crossed, dtype=np.intp).reshape(-1, 2).T
    tables, by_column = [], []
    for column, loading in zip(columns, loadings, strict=True):
        features = covariances.features[column][:, : len(loading)]
        terms = features @ loading
        overlaps = terms.take(ones, axis=1) * terms.take(others, axis=1)
        tables.append(np.hstack([terms, overlaps, terms[:, :1] ** np.arange(2, degree + 1)]))
        if not binnings[column].ordered:
            # In the order of their part in the scores, which does not depend on the labels.
            axes, parts, _ = svd(loading / np.arange(1, count + 1), full_matrices=False)
            features = features @ axes[:, parts > 1e-9]
        by_column.append(features.T)
    interactions = (
        list(zip(positions, factors, strict=True))
        for order in range(2, len(columns) + 1)
        for positions in combinations(range(len(columns)), order)
        for factors in product(*(by_column[at] for at in positions))
    )
    filling = list(islice(interactions, stage.scores - count))
    return Side(tuple(columns), tables, count, 1, filling, degree, crossed)


def _loadings(
    items: list[list[int]], binnings: Sequence[Binning], covariances: Covariances, count: int
) -> list[Array]:
    """Return each column's (features, scores) part of D v, for leading eigenvectors v of D (C + s
    I) D.

    C is the covariance between the features of different items, and s is `SELF_AGREEMENT`. The
    diagonal D gives a polynomial of degree j the weight 1 / j, so that smooth features come first
    where the side shows no agreement.
    """
    spans, kinds, owners, preferences = [], [], [], []
    for number, item in enumerate(items):
        for column in item:
            binning = binnings[column]
            span = np.arange(*covariances.starts[column : column + 2])
            span = span[: count if binning.ordered else binning.size]
            preference = np.eye(len(span))
            if not binning.ordered:
                # Nominal features have no order; a lean to frequent answers keeps ties away.
                shares = binning.mass / binning.mass.sum()
                weighted = covariances.features[column][:-1, : len(span)] * shares[:, None]
                preference += 0.1 * (weighted.T @ weighted - preference)
            spans.append(span)
            kinds.append(not binning.ordered)
            # Columns of a block agree for reasons other than the classes.
            owners.append(number if len(items) > 1 else column)
            preferences.append(preference)
    index, sizes = np.concatenate(spans), [*map(len, spans)]
    nominal, owner, ends = np.repeat(kinds, sizes), np.repeat(owners, sizes), np.cumsum(sizes)
    agreement = covariances.matrix[np.ix_(index, index)] * (owner[:, None] != owner)
    # Smooth features are favoured, but one that agrees with the other items needs no favour:
    # it gets the share of its agreement that lies three standard deviations beyond chance.
    observed = covariances.effective_nobs * np.sum(agreement**2, axis=1)
    expected = np.sum(owner[:, None] != owner, axis=1)
    by_chance = expected + constants.CHANCE_DEVIATIONS * np.sqrt(2 * expected)
    degree = np.where(nominal, 1, np.concatenate([np.arange(1, size + 1) for size in sizes]))
    prior = np.maximum(1 / degree, 1 - by_chance / observed.clip(min=1e-12))
    matrix = agreement.copy()
    for preference, end in zip(preferences, ends, strict=True):
        block = slice(end - len(preference), end)
        matrix[block, block] = constants.SELF_AGREEMENT * preference
    values, vectors = eigh(matrix * np.outer(prior, prior))
    vectors = vectors * prior[:, None]
    if nominal.any():
        vectors = vectors[:, ~_set_by_labels(values, vectors, agreement, nominal)]
    return np.split(vectors[:, ::-1][:, :count], ends[:-1])


def _set_by_labels(values: Array, vectors: Array, agreement: Array, nominal: Array) -> Array:
    """Mark the contrasts of equally frequent answers that agree with nothing on the side.

    They share an eigenvalue, so only the labels could order them. The pairs test them all.
    """
    close = np.diff(values) < 1e-9
    tied = np.append(close, False) | np.append(False, close)
    idle = np.sum(np.vstack([agreement @ vectors, vectors[~nominal]]) ** 2, axis=0) < 1e-12
    return tied & idle & ~np.all(tied & idle)
