"""Of many pairs of columns, the few that are worth a full test."""

from __future__ import annotations

import math

import numpy as np

from mixrank.core.linear_algebra import singular_values
from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.covariances import Covariances


def column_pairs(sample: Sample) -> Array:
    """(pairs, 2) the columns that a split may part."""
    item_of = np.array(sample.item_of)
    if sample.fixed_split is not None:
        item_of = np.isin(item_of, sample.fixed_split[1])
    return np.argwhere(np.triu(item_of[:, None] != item_of))


def screen(covariances: Covariances, pairs: Array, ordered: Array, ranks: range) -> Array:
    """(ranks, pairs) the evidence against each rank, as a rough normal score.

    With s and t leading features, N Σ σⱼ² over j > k is held against χ² on ν = (s − k)(t − k)
    degrees of freedom, by Wilson and Hilferty's score (∛(χ²/ν) − 1 + 2/9ν) √(9ν/2), which cannot
    underflow. The best number of features counts. `ordered` is (columns,).
    """
    counts = np.diff(covariances.starts)
    floors, base = np.where(ordered, 1, counts), counts.max() + 1
    rows_used = covariances.effective_nobs * covariances.overlap[pairs[:, 0], pairs[:, 1]]
    evidence = np.full((len(ranks), len(pairs)), -np.inf)
    for size in [*range(ranks.start + 1, ranks.stop + 1), constants.MAX_FEATURES]:
        used = np.minimum(np.maximum(floors, size), counts)[pairs]
        shapes, shape_of = np.unique(used @ [base, 1], return_inverse=True)
        for number, shape in enumerate(shapes.tolist()):
            height, width = divmod(shape, base)
            at = np.flatnonzero(shape_of == number)
            rows, columns = covariances.starts[pairs[at]].T
            blocks = covariances.matrix[
                (rows[:, None] + np.arange(height))[:, :, None],
                (columns[:, None] + np.arange(width))[:, None, :],
            ]
            squares = singular_values(blocks) ** 2
            for row, rank in enumerate(range(ranks.start, min(ranks.stop, height, width))):
                freedom = (height - rank) * (width - rank)
                ratio = rows_used[at] * squares[:, rank:].sum(axis=1) / freedom
                score = (np.cbrt(ratio) - 1 + 2 / (9 * freedom)) * math.sqrt(4.5 * freedom)
                evidence[row, at] = np.maximum(evidence[row, at], score)
    return evidence


def most_promising(scores: Array) -> Array:
    """The positions of the pairs that speak most against some rank, from `screen`'s scores."""
    # Rounded, so that pairs with equal evidence are taken or left together.
    scores = scores.round(9)
    least = np.sort(scores)[:, -constants.TESTED_PAIRS, None]
    best = np.argsort(-scores)[:, : 2 * constants.TESTED_PAIRS]
    found = np.take_along_axis(scores, best, axis=1)
    return np.unique(best[(found >= least) & np.isfinite(found)])
