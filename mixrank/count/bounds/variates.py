"""The first half of the held-out bound: canonical variates, learnt from a third of the rows.

The rows are put in a fixed order, and divided at random into a training and a held-out part. Every
choice here (ranks, features, the order of the items, the split, the coefficients) reads only the
training rows. The held-out rows are then put through the functions that result. The items and their
types are taken as given; docs/methods.md says where that matters.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from mixrank.core.binning import mid_ranks
from mixrank.core.linear_algebra import singular_values, svd
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Column, Sample
from mixrank.core.splits import Split, answered_together, roomiest_partition

# None of these numbers bears on the validity of the bound.
TRAINING_SHARE = 1 / 3
MOST_VARIATES = 19
TOTAL_FEATURES, MOST_DEGREES = 80, 12
CANDIDATE_SPLITS = 6
CROSSED_VARIATES = 3
# The ridge is min(RIDGE_ROWS / n, 1/2) for n training rows, times one of these in each division.
RIDGE_ROWS, RIDGE_MULTIPLES = 200, (0.5, 4.0, 16.0)


@dataclass(frozen=True)
class Subsample:
    """Some respondents of the `SortedRows`: their places there, increasing, and their counts."""

    rows: Array
    freq: Array

    def where(self, kept: Array) -> Subsample:
        """Keep those whose row is marked in `kept`, a mask over all the sorted rows."""
        chosen = kept[self.rows]
        return Subsample(self.rows[chosen], self.freq[chosen])


@dataclass(frozen=True)
class SortedRows:
    """A sample's distinct rows, sorted by PSU and then by their answers."""

    codes: Array
    """The (columns, rows) codes are places among a column's values, with -1 for no answer."""
    freq: Array
    weight: Array
    psu: Array | None
    """The rows' PSUs are numbered from 0."""

    @classmethod
    def of(cls, chunk: Chunk, columns: Sequence[Column]) -> SortedRows:
        """Sort the rows. The order may depend on them all, since each gets an independent draw."""
        assert chunk.freq is not None
        codes = np.array([*map(_codes, chunk.columns, columns)], dtype=np.int32)
        weight = np.ones(len(chunk)) if chunk.weight is None else chunk.weight
        psu = None if chunk.psu is None else np.unique(chunk.psu, return_inverse=True)[1]
        keys = np.array([_sort_key(*pair, chunk.freq) for pair in zip(codes, columns, strict=True)])
        keys = keys[_column_order(keys, chunk.freq, [column.name for column in columns])]
        order = np.lexsort([weight, *keys, *([] if psu is None else [psu])])
        psu = None if psu is None else psu[order]
        return cls(codes[:, order], chunk.freq[order], weight[order], psu)

    def divide(self, generator: np.random.Generator) -> tuple[Subsample, Subsample]:
        """Draw the training part and the held-out part. A PSU stays whole."""
        if self.psu is None:
            training = generator.binomial(self.freq.astype(np.int64), TRAINING_SHARE)
        else:
            places = generator.permutation(self.psu.max() + 1)
            training = self.freq * (places < TRAINING_SHARE * len(places))[self.psu]
        return _part(training), _part(self.freq - training)

    def mass(self, part: Subsample) -> Array:
        return part.freq * self.weight[part.rows]

    @property
    def heaviest_unit(self) -> float:
        """The largest weight of a row, or of a PSU."""
        units = self.weight if self.psu is None else np.bincount(self.psu, self.freq * self.weight)
        return float(units.max())


def _part(freq: Array) -> Subsample:
    rows = np.flatnonzero(freq)
    return Subsample(rows, freq[rows].astype(float))


def _codes(values: Array, column: Column) -> Array:
    # "Missing" has no place in the order of the answers, even where it counts as one.
    if column.discrete:
        return np.where(values < len(column.mass), values, -1)
    return np.where(np.isnan(values), -1, np.unique(values, return_inverse=True)[1])


def _sort_key(codes: Array, column: Column, freq: Array) -> Array:
    """Rank discrete answers by their frequency, so that the rows' order ignores their labels."""
    if not column.discrete:
        return codes
    return np.argsort(np.argsort(-np.bincount(codes + 1, freq), kind="stable"))[codes + 1]


def _column_order(codes: Array, freq: Array, names: Sequence[str]) -> Array:
    """Order the columns by their relation to the others, so that places and names do not count."""
    shares = freq / freq.sum()
    scaled = codes / np.maximum(codes.max(axis=1, keepdims=True), 1)
    scaled -= (scaled @ shares)[:, None]
    related = (((scaled + scaled**2) * shares) @ scaled.T) ** 2
    return np.lexsort((names, related.sum(axis=1).round(13)))


@dataclass(frozen=True)
class Variates:
    """The (variates, rows) values of both sides, on all rows, with unit variance in training."""

    left: Array
    right: Array
    training: Subsample
    held_out: Subsample
    """Both parts hold only the rows that answered all of the split's items."""


def learn_variates(
    sample: Sample, table: SortedRows, parts: Sequence[Subsample], generator: np.random.Generator
) -> Variates | None:
    """Learn a split and its variates, or return None unless two items vary in training."""
    training, held_out = parts
    features = column_features(sample.columns, table, training)
    varying = {at: [c for c in item if c in features] for at, item in enumerate(sample.items)}
    varying = {at: columns for at, columns in varying.items() if columns}
    blocks = {at: np.vstack([features[c] for c in columns]) for at, columns in varying.items()}
    answered = {
        at: np.all(table.codes[[c for c in columns if sample.columns[c].has_missing]] >= 0, axis=0)
        for at, columns in varying.items()
    }
    split = _split(sample, table, training, blocks, answered, generator)
    if split is None:
        return None
    complete = np.all([answered[item] for item in split[0] + split[1]], axis=0)
    training, held_out = training.where(complete), held_out.where(complete)
    mass = table.mass(training)
    if not mass.any():
        return None
    shares = mass / mass.sum()
    ridge = min(RIDGE_ROWS * float(shares**2 @ (1 / training.freq)), 0.5)
    ridge *= generator.choice(RIDGE_MULTIPLES)
    sides = [np.vstack([blocks[item] for item in side]) for side in split]
    leading = _canonical(sides, training.rows, shares, ridge, CROSSED_VARIATES)
    sides = [
        np.vstack([side, _products(variates)])
        for side, variates in zip(sides, leading, strict=True)
    ]
    left, right = _canonical(sides, training.rows, shares, ridge, MOST_VARIATES)
    return Variates(left, right, training, held_out)


def _split(
    sample: Sample,
    table: SortedRows,
    training: Subsample,
    blocks: Mapping[int, Array],
    answered: Mapping[int, Array],
    generator: np.random.Generator,
) -> Split | None:
    """Choose a split of the items that have features in `blocks`, and are answered together."""
    items = list(blocks)
    if len(items) < 2:
        return None
    mass = table.mass(training)
    owner = np.repeat(np.arange(len(items)), [len(blocks[item]) for item in items])
    values = np.vstack([blocks[item].take(training.rows, axis=1) for item in items])
    values *= np.sqrt(mass / mass.sum())
    covariance = values @ values.T
    related = np.bincount(owner, np.sum(covariance**2 * (owner[:, None] != owner), axis=1))
    order = np.lexsort((np.array([*map(sample.item_name, items)]), -related.round(9))).tolist()
    if sample.fixed_split is None:
        split = best_split(covariance, owner, order, training.freq.sum(), generator)
    else:
        left, right = (tuple(at for at in order if items[at] in s) for s in sample.fixed_split)
        split = left, right
    if not all(split):
        return None
    observed = np.array([answered[item][training.rows] for item in items])
    turn = int(generator.integers(len(items)))
    if not observed.all():
        overlap = (observed * training.freq) @ observed.T / training.freq.sum()
        split = answered_together(split, order, overlap, turn)
    return tuple(items[at] for at in split[0]), tuple(items[at] for at in split[1])


def _canonical(
    sides: Sequence[Array], rows: Array, shares: Array, ridge: float, most: int
) -> list[Array]:
    """Fit regularised canonical variates of two (features, all rows) sides on some `rows`.

    Their coefficients come from the singular vectors of (C₁₁ + ridge I)^−½ C₁₂ (C₂₂ + ridge I)^−½.
    """
    trained = [side.take(rows, axis=1) for side in sides]
    means = [side @ shares for side in trained]
    for side, mean in zip(trained, means, strict=True):
        side -= mean[:, None]
        side *= np.sqrt(shares)
    grams = [side @ side.T for side in trained]
    roots = [np.linalg.inv(np.linalg.cholesky(gram + ridge * np.eye(len(gram)))) for gram in grams]
    whitened = roots[0] @ (trained[0] @ trained[1].T) @ roots[1].T
    u, values, v = svd(whitened, full_matrices=False)
    count = min(most, int(np.count_nonzero(values > 1e-6)))
    variates = []
    for side, mean, gram, root, vectors in zip(sides, means, grams, roots, (u.T, v), strict=True):
        weights = vectors[:count] @ root
        weights /= np.sqrt(np.sum(weights @ gram * weights, axis=1, keepdims=True).clip(min=1e-30))
        variates.append(weights @ side)
        variates[-1] -= (weights @ mean)[:, None]
    return variates


def _products(leading: Array) -> Array:
    """Return softly bounded products of leading variates, which part classes along one line."""
    bounded = 2.5 * np.tanh(leading / 2.5)
    pairs = combinations_with_replacement(range(len(leading)), 2)
    products = [bounded[a] * bounded[b] / ((a + 1) * (b + 1)) ** 0.25 for a, b in pairs]
    return np.vstack([*products, bounded[:1] ** 2 * bounded[:1] / 3])


def column_features(
    columns: Sequence[Column], table: SortedRows, training: Subsample
) -> dict[int, Array]:
    """Return the (features, all rows) of each column that varies in training, centred there."""
    mass, tallies = table.mass(training), {}
    for at, (codes, column) in enumerate(zip(table.codes, columns, strict=True)):
        # "Missing" goes last, where the code -1 finds it.
        tally = np.bincount(codes[training.rows] + 1, mass, codes.max() + 2)
        tally = np.concatenate([tally[1:], tally[:1]])
        tally[-1] *= column.missing_is_answer
        if np.count_nonzero(tally) > 1:
            tallies[at] = tally / tally.sum()
    degree = min(max(TOTAL_FEATURES // max(len(tallies), 1), 2), MOST_DEGREES)
    # One row with a rare answer on both sides then adds at most 1/25 to a correlation.
    largest = max(training.freq.sum() / 25, 6) ** 0.5
    features = {}
    for at, shares in tallies.items():
        # Whether two answers make a binary or a nominal item may rest on a held-out third.
        nominal = columns[at].kind == "nominal" and np.count_nonzero(shares[:-1]) > 2
        values = _indicators(shares, 3 * degree) if nominal else _cosines(shares, degree)
        values /= np.maximum(np.sqrt(np.einsum("fv,fv->v", values, values)) / largest, 1)
        features[at] = values.take(table.codes[at], axis=1)
    return features


def _indicators(shares: Array, most: int) -> Array:
    """Return the (features, values) (1[x = l] − p_l) / √p_l, for the most frequent answers l."""
    rounded = shares.round(12)
    kept = np.argsort(-rounded, kind="stable")[: min(most, int(np.count_nonzero(rounded)))]
    centred = (np.arange(len(shares)) == kept[:, None]) - shares[kept, None]
    return centred / np.sqrt(shares[kept, None])


def _cosines(shares: Array, degree: int) -> Array:
    """Return (features, values): "missing", then cos(π j u) of the rank u, orthonormal, over j."""
    observed, missing = shares[:-1], int(shares[-1] > 0)
    degrees = np.arange(1, min(degree, int(np.count_nonzero(observed)) - 1) + 1)
    values = np.zeros((missing + len(degrees), len(shares)))
    cosines = values[missing:, :-1]
    cosines[:1] = np.cos(np.pi * mid_ranks(observed))
    for at in range(1, len(degrees)):  # Chebyshev's recurrence.
        cosines[at] = 2 * cosines[0] * cosines[at - 1] - (cosines[at - 2] if at > 1 else 1)
    values[:missing, -1] = 1
    values -= (values @ shares)[:, None]
    if len(values) == 1:  # As for most binary items, where factoring would take most of the time.
        return values / np.sqrt(values[0] ** 2 @ shares + 1e-10)
    root = np.linalg.cholesky((values * shares) @ values.T + 1e-10 * np.eye(len(values)))
    return np.linalg.inv(root) / np.append([1] * missing, degrees)[:, None] @ values


def best_split(
    covariance: Array, owner: Array, order: list[int], nobs: float, generator: np.random.Generator
) -> Split:
    """Of a few random even splits, return the one with most directions clear of the noise."""
    if len(order) == 2:
        return (order[0],), (order[1],)
    candidates: list[Split] = []
    for _ in range(CANDIDATE_SPLITS):
        dealt = [order[at] for at in generator.permutation(len(order))]
        candidates.append((tuple(dealt[::2]), tuple(dealt[1::2])))
    # It suits one rich item among poor ones, but in every division it would cost variety.
    if generator.random() < 0.5:
        candidates.append(roomiest_partition(order, (np.bincount(owner) + 1).tolist()))

    def merit(split: Split) -> float:
        left = (owner[:, None] == split[0]).any(axis=1)
        values = singular_values(covariance[left][:, ~left])
        return round(float(np.log1p(nobs * values**2 / 20).sum()), 9)

    return max(candidates, key=merit)
