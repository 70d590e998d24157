"""The splits of all the items that the default method tests."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.core.splits import Split, answered_together, balanced_partitions, roomiest_partition
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.covariances import Covariances


@dataclass(frozen=True)
class ItemOrder:
    """From the most to the least related to the others: the same for any order of columns."""

    strengths: Array
    """(items, items) how related."""
    items: list[int]
    columns: list[list[int]]
    """Of each item."""

    @classmethod
    def of(cls, sample: Sample, covariances: Covariances) -> ItemOrder:
        strengths = covariances.strengths([item[0] for item in sample.items])
        names = [sample.item_name(item) for item in range(len(strengths))]
        items = np.lexsort((names, -strengths.sum(axis=1).round(10))).tolist()
        own = -covariances.strengths(range(len(sample.columns))).sum(axis=1).round(10)
        return cls(strengths, items, [sorted(item, key=own.__getitem__) for item in sample.items])

    def side(self, items: Sequence[int]) -> list[list[int]]:
        """The columns of each of these items."""
        chosen = set(items)
        return [self.columns[item] for item in self.items if item in chosen]


def choose_splits(sample: Sample, order: Sequence[int], overlap: Array, limit: int) -> list[Split]:
    """Up to `limit` even splits, and one more if it can show more classes than they can."""
    if sample.fixed_split is not None:
        return [sample.fixed_split]
    splits = balanced_partitions(order, limit)
    roomiest = roomiest_partition(order, [sample.capacity([i]) for i in range(len(order))])

    def room(split: Split) -> int:
        return min(constants.MAX_FEATURES + 1, *map(sample.capacity, split))

    if room(roomiest) > max(map(room, splits)):
        splits.append(roomiest)
    if any(column.has_missing for column in sample.columns):
        # An item counts as answered when its least answered column is.
        rarest = [min(item, key=np.diag(overlap).__getitem__) for item in sample.items]
        overlap = overlap[np.ix_(rarest, rarest)]
        splits = [answered_together(s, order, overlap, n) for n, s in enumerate(splits)]
    return list(dict.fromkeys(splits))
