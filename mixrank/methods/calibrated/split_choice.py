"""The splits of all the items that the default method tests."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.core.splits import Split, balanced_partitions, roomiest_partition
from mixrank.methods.calibrated import constants
from mixrank.methods.calibrated.covariances import Covariances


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
    if any(column.has_gaps for column in sample.columns):
        # An item counts as answered when its least answered column is.
        rarest = [min(item, key=np.diag(overlap).__getitem__) for item in sample.items]
        overlap = overlap[np.ix_(rarest, rarest)]
        splits = [answered_together(s, order, overlap, n) for n, s in enumerate(splits)]
    return list(dict.fromkeys(splits))


def answered_together(split: Split, order: Sequence[int], overlap: Array, turn: int) -> Split:
    """The split, cut down to items that many rows are sure to answer all of.

    `overlap` (items, items) is the share of rows that answer both of two items. Each `turn`
    starts from other items, so that between them the splits use all.
    """
    lead = next(item for item in order if item in split[0] + split[1])
    sides = split if lead in split[0] else split[::-1]
    queues = [[item for item in order if item in side] for side in map(set, sides)]
    queues = [queue[turn % len(queue) :] + queue[: turn % len(queue)] for queue in queues]
    first = queues[0].pop(0)
    second = max(queues[1], key=lambda item: overlap[first, item] > 0)
    queues[1].remove(second)
    kept, share = ([first], [second]), float(overlap[first, second])
    enough = share / 2
    for candidates in zip_longest(*queues):
        for side, item in zip(kept, candidates, strict=True):
            if item is None:
                continue
            chosen = kept[0] + kept[1]
            # At worst, every row that answers a chosen item but not this one was complete so far.
            remaining = share - float((overlap[chosen, chosen] - overlap[item, chosen]).min())
            if remaining > (enough if len(side) > 1 else enough / 4):
                side.append(item)
                share = remaining
    left, right = sorted(tuple(sorted(side)) for side in kept)
    return left, right
