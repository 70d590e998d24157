"""A split of the items, from the training part alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mixrank.core.linear_algebra import singular_values
from mixrank.core.rows import Array
from mixrank.core.splits import Split, roomiest_partition
from mixrank.count.held_out import constants


def relatedness_order(covariance: Array, owner: Array, names: Sequence[str]) -> list[int]:
    """Items from the most related to the others. `owner` (features,) is each feature's item."""
    related = np.sum(covariance**2 * (owner[:, None] != owner), axis=1)
    return np.lexsort((np.array(names), -np.bincount(owner, related).round(9))).tolist()


def best_split(
    covariance: Array,
    owner: Array,
    order: Sequence[int],
    nobs: float,
    generator: np.random.Generator,
) -> Split:
    """Of a few random even splits, the one with most directions clear of the noise."""
    if len(order) == 2:
        return (order[0],), (order[1],)
    candidates: list[Split] = []
    for _ in range(constants.CANDIDATE_SPLITS):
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
