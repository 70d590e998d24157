"""Which two-way tables Kasahara and Shimotsu's estimators read, and how their cells are cut.

The choice depends on the items' names and marginal distributions, never on how they are related,
so it needs no correction. Merging cells or leaving out a column can only lower a table's rank.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, permutations

import numpy as np

from mixrank.core.binning import Binning, mid_ranks
from mixrank.core.sample import Column, Sample
from mixrank.core.splits import Split

MAX_SIDE = 32
MAX_CELLS = MAX_SIDE**2
"""Of all tables together."""
_SHARED_SIDE = 16
_ROWS_PER_CELL = 10
_EXHAUSTIVE_ITEMS = 6
_CANDIDATES = 2_000

Cut = tuple[int, int]
"""A column, and the most groups that its observed answers are put in."""


@dataclass(frozen=True)
class Layout:
    """One table: its rows are the combinations of the left cuts, its columns those of the right."""

    split: Split
    left: tuple[Cut, ...]
    right: tuple[Cut, ...]


def layouts_of(sample: Sample, bins: int) -> list[Layout]:
    if sample.fixed_split is not None or len(sample.items) == 2:
        sides = sample.fixed_split or ((0,), (1,))
        return [_layout(sample, sides, bins, automatic=False)]
    order = sorted(range(len(sample.items)), key=sample.item_name)
    room = [
        math.prod(min(sample.columns[column].levels, bins) for column in item)
        for item in sample.items
    ]
    dealt = (_deal(map(order.__getitem__, turns), room, bins) for turns in _turns(len(order)))
    splits = dict.fromkeys(tuple(sorted(sides)) for sides in islice(dealt, _CANDIDATES))
    candidates = [_layout(sample, split, bins, automatic=True) for split in splits]
    return _within_budget(candidates, sample)


def _turns(count: int) -> Iterator[Iterable[int]]:
    """Orders to deal the items in: all of them, or one that starts with each pair."""
    if count <= _EXHAUSTIVE_ITEMS:
        yield from permutations(range(count))
        return
    for step in range(1, count // 2 + 1):
        for start in range(count):
            strides = range(start, start + step * count, step)
            yield (at % count for at in chain(strides, range(start, start + count)))


def _deal(items: Iterable[int], room: Sequence[int], bins: int) -> list[tuple[int, ...]]:
    """The poorer side takes the next item, until both can have `bins` cells."""
    sides: tuple[list[int], list[int]] = ([], [])
    cells = [1, 1]
    for item in items:
        if min(cells) >= bins:
            break
        if item not in sides[0] + sides[1]:
            poorer = int(cells[1] < cells[0])
            sides[poorer].append(item)
            cells[poorer] *= room[item]
    return [tuple(sorted(side)) for side in sides]


def _within_budget(candidates: list[Layout], sample: Sample) -> list[Layout]:
    """As many as fit, each time the one whose items have been used least."""
    members = np.zeros((len(candidates), len(sample.items)))
    for row, layout in zip(members, candidates, strict=True):
        row[list(chain(*layout.split))] = 1
    sizes, usage = members.sum(axis=1), np.zeros(len(candidates))
    chosen: list[Layout] = []
    cells = 0
    for _ in candidates:
        at = int(np.argmin(usage / sizes))
        layout = candidates[at]
        cells += _cells(sample, layout.left + layout.right)
        if cells > MAX_CELLS:
            break
        chosen.append(layout)
        usage += members @ members[at]
        usage[at] = np.inf
    return chosen


def _layout(sample: Sample, sides: Sequence[tuple[int, ...]], bins: int, automatic: bool) -> Layout:
    limit = max(bins, _SHARED_SIDE) if automatic else MAX_SIDE
    cuts = [_cuts(sample, side, bins, limit, automatic and len(side) > 1) for side in sides]
    cuts.sort(key=lambda side: sample.columns[side[0][0]].name)
    return Layout((sides[0], sides[1]), *cuts)


def _cuts(
    sample: Sample, items: Sequence[int], bins: int, limit: int, pooled: bool
) -> tuple[Cut, ...]:
    columns = sorted(sample.columns_of(items), key=lambda at: sample.columns[at].name)
    groups = _groups(sample, columns, bins, pooled)
    if _cells(sample, groups.items()) <= limit:
        return tuple(groups.items())
    # A side that must shrink anyway shrinks to what the sample can fill.
    limit = min(limit, max(bins, math.isqrt(sample.nobs // _ROWS_PER_CELL)))
    columns = columns[: int(math.log2(limit))]
    groups = {at: min(n, limit) for at, n in _groups(sample, columns, bins, pooled).items()}
    while _cells(sample, groups.items()) > limit:
        groups[max(columns, key=lambda at: _cells(sample, [(at, groups[at])]))] -= 1
    return tuple(groups.items())


def _groups(sample: Sample, columns: Sequence[int], bins: int, pooled: bool) -> dict[int, int]:
    """Discrete columns keep their answers unless pooled; the others are cut just finely enough."""
    most = {at: len(sample.columns[at].mass) for at in columns}
    free = [at for at in columns if pooled or not sample.columns[at].discrete]
    groups = most | {at: min(most[at], 2) for at in free}
    while math.prod(groups.values()) < bins and (short := [c for c in free if groups[c] < most[c]]):
        groups[min(short, key=groups.__getitem__)] += 1
    return groups


def _cells(sample: Sample, cuts: Iterable[Cut]) -> int:
    return math.prod(groups + sample.columns[at].missing_is_answer for at, groups in cuts)


def cut_column(column: Column, groups: int) -> Binning:
    """Groups of about equal weight. Tied values stay together, so there may be fewer."""
    bins = np.arange(len(column.mass))
    if len(bins) > groups:
        # Unordered answers are lined up from the most common, so that the rare ones are merged.
        order = (
            np.argsort(-column.mass.round(6), kind="stable") if column.kind == "nominal" else bins
        )
        quantiles = np.floor((mid_ranks(column.mass[order]) * groups).round(9)).clip(max=groups - 1)
        bins = np.unique(quantiles, return_inverse=True)[1][np.argsort(order)]
    return Binning.of(column, bins, ordered=not column.discrete)
