"""Ways to put items on two sides, which every method of counting needs.

Given the class, the two sides of a split are independent, so the rank of their cross-table is at
most the number of classes. A partition is a split that uses all the items.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, zip_longest

import numpy as np

from mixrank.core.rows import Array

Split = tuple[tuple[int, ...], tuple[int, ...]]


def pairs(count: int) -> list[Split]:
    return [((a,), (b,)) for a, b in combinations(range(count), 2)]


def partition(left: Sequence[int] | set[int], count: int) -> Split:
    """Return the split of all items with these on one side. Item 0 is always on the left."""
    chosen = set(left)
    one, other = tuple(sorted(chosen)), tuple(i for i in range(count) if i not in chosen)
    return (one, other) if 0 in chosen else (other, one)


def count_partitions(count: int) -> int:
    return 2 ** (count - 1) - 1


def partitions(count: int) -> Iterator[Split]:
    """Yield every partition into two sides, the most balanced first."""
    for size in range(count // 2, 0, -1):
        for side in combinations(range(count), size):
            if 2 * size < count or side[0] == 0:
                yield partition(side, count)


def balanced_partitions(order: Sequence[int], limit: int) -> list[Split]:
    """Return up to `limit` even splits that separate every two items about equally often."""
    count = len(order)
    half = count // 2
    sides: list[tuple[int, ...]]
    if math.comb(count, half) <= 4096:
        sides = [left for left, _ in partitions(count) if len(left) in (half, count - half)]
    else:
        # Fractional parts of multiples of square roots scatter the items without a generator.
        roots = np.sqrt([n for n in range(2, 300) if math.isqrt(n) ** 2 != n])
        scatter = np.outer(roots, np.arange(1, count + 1) ** 2) % 1
        sides = [tuple(row) for row in np.argsort(scatter)[:, :half].tolist()]
    signs = -np.ones((len(sides), count))
    for row, side in enumerate(sides):
        signs[row, list(side)] = 1
    # Neighbours in the order start on opposite sides; then the least like those taken is next.
    chosen = [int(np.argmax(np.abs(signs @ (-1.0) ** np.arange(count))))]
    likeness = np.zeros(len(sides))
    while len(chosen) < min(limit, len(sides)):
        likeness += (signs @ signs[chosen[-1]]) ** 2
        likeness[chosen[-1]] = np.inf
        chosen.append(int(np.argmin(likeness)))
    return [*dict.fromkeys(partition([order[i] for i in sides[row]], count) for row in chosen)]


def deal(items: Iterable[int], capacities: Sequence[int], enough: float = math.inf) -> Split:
    """Give each item in turn to the side with fewer answer patterns, until both have `enough`."""
    sides: tuple[set[int], set[int]] = (set(), set())
    room = [1, 1]
    for item in items:
        if min(room) >= enough:
            break
        if item not in sides[0] | sides[1]:
            poorer = int(room[1] < room[0])
            sides[poorer].add(item)
            room[poorer] *= capacities[item]
    left, right = sorted(tuple(sorted(side)) for side in sides)
    return left, right


def roomiest_partition(order: Sequence[int], capacities: Sequence[int]) -> Split:
    """Return a split whose poorer side has many answer patterns, by dealing the richest first."""
    return deal(sorted(order, key=lambda item: -capacities[item]), capacities)


def answered_together(split: Split, order: Sequence[int], overlap: Array, turn: int) -> Split:
    """Cut a split down to items that many rows are sure to answer all of.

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
