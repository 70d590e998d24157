"""The two-way tables that Kasahara and Shimotsu's estimators read, and their cells' covariance.

Which tables there are, and how their cells are cut, depends on the items' names and marginal
distributions. It never depends on how the items are related, so it needs no correction. Merging
cells or leaving out a column can only lower a table's rank. One pass fills all the tables.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, chain, islice, permutations

import numpy as np

from mixrank.core.binning import Binning, equal_bins
from mixrank.core.design_variance import ScoreSums, of_process, ready_to_sum
from mixrank.core.distinct_rows import cell_keys
from mixrank.core.moments import Sums, imputed_df, moments_of, pooled_moments, sum_products
from mixrank.core.rows import Array, Chunk, add_all
from mixrank.core.sample import Column, Design, Sample
from mixrank.core.splits import Split, deal

MAX_SIDE = 32
MAX_CELLS = MAX_SIDE**2
"""All the tables together have at most so many cells."""
_SHARED_SIDE = 16
_ROWS_PER_CELL = 10
_EXHAUSTIVE_ITEMS = 6
_CANDIDATES = 2_000

Cut = tuple[int, int]
"""A cut is a column, with the most groups that its observed answers are put in."""

_SLICE_ROWS = 8_192


@dataclass(frozen=True)
class TablePlan:
    """A table whose rows combine the left cuts' groups, and whose columns combine the right's."""

    split: Split
    left: tuple[Cut, ...]
    right: tuple[Cut, ...]


def plan_tables(sample: Sample, bins: int) -> list[TablePlan]:
    """Choose the tables, with about `bins` cells on each side.

    A side of more than `MAX_SIDE` cells, or of fewer if there are several tables, shrinks: its
    neighbouring or rare answers are merged, and columns late in the order of names are left out.
    """
    if sample.fixed_split is not None or len(sample.items) == 2:
        sides = sample.fixed_split or ((0,), (1,))
        return [_plan(sample, sides, bins, automatic=False)]
    order = sorted(range(len(sample.items)), key=sample.item_name)
    room = [math.prod(min(sample.columns[at].levels, bins) for at in item) for item in sample.items]
    dealt = (deal(map(order.__getitem__, turns), room, bins) for turns in _turns(len(order)))
    splits = dict.fromkeys(islice(dealt, _CANDIDATES))
    candidates = [_plan(sample, split, bins, automatic=True) for split in splits]
    return _within_budget(candidates, sample)


def _turns(count: int) -> Iterator[Iterable[int]]:
    """Yield the orders to deal the items in: all of them, or one that starts with each pair."""
    if count <= _EXHAUSTIVE_ITEMS:
        yield from permutations(range(count))
        return
    for step in range(1, count // 2 + 1):
        for start in range(count):
            strides = range(start, start + step * count, step)
            yield (at % count for at in chain(strides, range(start, start + count)))


def _within_budget(candidates: list[TablePlan], sample: Sample) -> list[TablePlan]:
    """Take as many tables as fit, each time the one whose items have been used least."""
    members = np.zeros((len(candidates), len(sample.items)))
    for row, plan in zip(members, candidates, strict=True):
        row[list(chain(*plan.split))] = 1
    sizes, usage = members.sum(axis=1), np.zeros(len(candidates))
    chosen: list[TablePlan] = []
    cells = 0
    for _ in candidates:
        at = int(np.argmin(usage / sizes))
        plan = candidates[at]
        cells += _cells(sample, plan.left + plan.right)
        if cells > MAX_CELLS:
            break
        chosen.append(plan)
        usage += members @ members[at]
        usage[at] = np.inf
    return chosen


def _plan(sample: Sample, sides: Split, bins: int, automatic: bool) -> TablePlan:
    limit = max(bins, _SHARED_SIDE) if automatic else MAX_SIDE
    cuts = [_cuts(sample, side, bins, limit, automatic and len(side) > 1) for side in sides]
    cuts.sort(key=lambda side: sample.columns[side[0][0]].name)
    return TablePlan(sides, *cuts)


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
    """Make groups of about equal weight. Tied values stay together, so there may be fewer."""
    bins = order = np.arange(len(column.mass))
    if len(bins) > groups:
        if column.kind == "nominal":  # Lined up from the most common, the rare answers are merged.
            order = np.argsort(-column.mass.round(6), kind="stable")
        quantiles = equal_bins(column.mass[order], groups)
        bins = np.unique(quantiles, return_inverse=True)[1][np.argsort(order)]
    return Binning.of(column, bins, ordered=not column.discrete)


@dataclass(frozen=True)
class TwoWayTable:
    """The proportions among the rows complete on a table, without its empty rows and columns."""

    proportions: Array
    nobs: int
    effective_nobs: float
    """Under a survey design, this is Kish's effective sample size."""
    cells: slice
    """Its entries stand here in the joint covariance, row by row."""


def binnings_of(sample: Sample, plans: Sequence[TablePlan]) -> dict[Cut, Binning]:
    cuts = dict.fromkeys(cut for plan in plans for cut in plan.left + plan.right)
    return {(at, groups): cut_column(sample.columns[at], groups) for at, groups in cuts}


def tabulate(
    sample: Sample, plans: Sequence[TablePlan], binnings: Mapping[Cut, Binning]
) -> tuple[list[TwoWayTable], Array, float | None]:
    """Return the tables, and the joint covariance of their entries under the sample's design.

    The third result is that covariance's degrees of freedom, or None for a simple sample.
    """
    position = {cut: at for at, cut in enumerate(binnings)}
    members = [[position[cut] for cut in plan.left + plan.right] for plan in plans]
    add_up = partial(_sum_cells, binnings=binnings, members=members)
    designs = [of_process(one.design) for one in sample.each]
    passes = zip(sample.each, designs, strict=True)
    sums, rows = zip(*(s.rows.total(partial(add_up, design=d)) for s, d in passes), strict=True)
    moments, counts = pooled_moments([*map(moments_of, sums, designs)]), np.mean(rows, axis=0)
    covariance = moments.covariance
    if sample.design is None:
        covariance = covariance * (1 - 1 / sample.nobs)  # The published statistic divides by N.

    tables, start, kept = [], 1, 0
    jacobians = []
    for plan, nobs in zip(plans, counts.tolist(), strict=True):
        shape = [math.prod(binnings[c].size for c in side) for side in (plan.left, plan.right)]
        index = start + np.arange(math.prod(shape)).reshape(shape)
        start += index.size
        shares = moments.cross[index, 0]
        index = index[np.ix_(shares.any(axis=1), shares.any(axis=0))]
        total = float(shares.sum()) or 1.0
        proportions = moments.cross[index, 0] / total
        # With missing answers, a proportion is a ratio to the table's own total, which varies too.
        jacobian = np.zeros((index.size, len(covariance)))
        jacobian[:, index.ravel()] = (np.eye(index.size) - proportions.reshape(-1, 1)) / total
        jacobians.append(jacobian)
        effective = nobs * moments.effective_nobs / moments.nobs
        tables.append(
            TwoWayTable(proportions, round(nobs), effective, slice(kept, kept + index.size))
        )
        kept += index.size
    jacobian = np.vstack(jacobians)
    df = None if sample.design is None else sample.design.df
    if sample.imputed:
        df = imputed_df(moments.imputed_share, len(sample.imputed), df or sample.nobs - 1.0)
    return tables, jacobian @ covariance @ jacobian.T, df


def _sum_cells(
    chunk: Chunk,
    binnings: Mapping[Cut, Binning],
    members: Sequence[Sequence[int]],
    design: Design | None,
) -> tuple[Sums, Array]:
    sizes = [binning.size for binning in binnings.values()]
    binned = chunk.with_columns([b.bins(chunk.columns[at]) for (at, _), b in binnings.items()])
    binned = ready_to_sum(binned, sizes, design)
    shapes = [[sizes[at] for at in table] for table in members]
    starts = list(accumulate(map(math.prod, shapes), initial=1))
    counts = np.zeros(len(members))

    def indicators(part: Chunk) -> tuple[Array, Array]:
        values = np.zeros((starts[-1], len(part)), dtype=np.float32)
        values[0] = 1
        for number, table in enumerate(members):
            columns = [part.columns[at] for at in table]
            rows = np.flatnonzero(np.min(columns, axis=0) >= 0)
            values[starts[number] + cell_keys(columns, shapes[number])[rows], rows] = 1
            counts[number] += len(rows) if part.freq is None else part.freq[rows].sum()
        return values, values[:1]

    if design is None and binned.freq is None:
        return add_all(_count_pairs(indicators(p)[0]) for p in binned.slices(_SLICE_ROWS)), counts
    return sum_products(binned, indicators, starts[-1], design), counts


def _count_pairs(indicators: Array) -> Sums:
    """Do `sum_products` for plain rows by one product in single precision, which is exact."""
    pairs = (indicators @ indicators.T).astype(float)
    nobs = pairs[0, 0]
    return Sums(nobs, pairs, pairs[:1, :1], ScoreSums(nobs, pairs[0], pairs, None, None))
