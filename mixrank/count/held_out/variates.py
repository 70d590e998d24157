"""Canonical variates of two sides, learnt from the training part alone.

Every choice here (ranks, features, the order of the items, the split, the coefficients) reads only
the training rows. The held-out rows are then put through the functions that result. The items and
their types are taken as given; docs/methods.md says where that matters.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from mixrank.core.linear_algebra import svd
from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.core.splits import Split, answered_together
from mixrank.count.held_out import constants
from mixrank.count.held_out.column_features import column_features
from mixrank.count.held_out.divisions import Part, Table
from mixrank.count.held_out.split_choice import best_split, relatedness_order


@dataclass(frozen=True)
class Variates:
    left: Array
    """(variates, rows) for all the table's rows, with unit variance on the training part."""
    right: Array
    training: Part
    held_out: Part
    """Both hold only the rows that answered all of the split's items."""


def learn_variates(
    sample: Sample, table: Table, parts: tuple[Part, Part], generator: np.random.Generator
) -> Variates | None:
    """None if the training part shows no two items that vary."""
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
    ridge = min(constants.RIDGE_ROWS * float(shares**2 @ (1 / training.freq)), 0.5)
    ridge *= generator.choice(constants.RIDGE_MULTIPLES)
    sides = [np.vstack([blocks[item] for item in side]) for side in split]
    leading = _canonical(sides, training.rows, shares, ridge, constants.CROSSED_VARIATES)
    sides = [np.vstack([side, _products(own)]) for side, own in zip(sides, leading, strict=True)]
    left, right = _canonical(sides, training.rows, shares, ridge, constants.MOST_VARIATES)
    return Variates(left, right, training, held_out)


def _split(
    sample: Sample,
    table: Table,
    training: Part,
    blocks: Mapping[int, Array],
    answered: Mapping[int, Array],
    generator: np.random.Generator,
) -> Split | None:
    """Of the items that have features in `blocks`, cut down to those answered together."""
    items = list(blocks)
    if len(items) < 2:
        return None
    mass = table.mass(training)
    owner = np.repeat(np.arange(len(items)), [len(blocks[item]) for item in items])
    values = np.vstack([blocks[item].take(training.rows, axis=1) for item in items]) * np.sqrt(
        mass / mass.sum()
    )
    covariance = values @ values.T
    order = relatedness_order(covariance, owner, [sample.item_name(item) for item in items])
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
    """Regularised canonical variates of two sides (features, all rows), fitted on some `rows`.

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
    """Of a side's leading variates, softly bounded. They tell apart classes along one line."""
    bounded = 2.5 * np.tanh(leading / 2.5)
    pairs = combinations_with_replacement(range(len(leading)), 2)
    products = [bounded[a] * bounded[b] / ((a + 1) * (b + 1)) ** 0.25 for a, b in pairs]
    return np.vstack([*products, bounded[:1] ** 2 * bounded[:1] / 3])
