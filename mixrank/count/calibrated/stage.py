"""One stage of the default method: which splits it tests, and how their p-values become one.

A stage is one pass with a fixed number of features. Its tests form three families, which share the
level: pairs of columns, of which a screening picks the most promising; even splits of all the items
with their linear scores; and the same splits with products of scores too.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from mixrank.core.linear_algebra import singular_values
from mixrank.core.moments import Moments, imputed_df
from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.core.splits import Split, answered_together, balanced_partitions, roomiest_partition
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.columns import BinnedSample
from mixrank.count.calibrated.constants import Stage
from mixrank.count.calibrated.rank_test import RankTests, whiten
from mixrank.count.calibrated.sides import Covariances, Side, pooled_side, single_side
from mixrank.count.calibrated.split_moments import SplitFeatures, split_moments, within_budget


@dataclass(frozen=True)
class SplitFamily:
    """Splits that are tested alike, and that share a part of the level."""

    splits: Sequence[SplitFeatures]
    tests: RankTests | None
    share: float
    first_share: float
    """The first of `SPARES` gets this share of the family's level, and the others the rest."""
    capacities: Array
    """This is the largest rank of each split that could have been tested."""

    def candidates(self, rank: int) -> int:
        """Count the splits that could contradict this rank, whether or not they were tested."""
        return int(np.count_nonzero(self.capacities > rank))

    def evidence(self, rank: int, view: int) -> Iterator[tuple[Array, Array, float]]:
        """Yield the splits that can test this rank, if any, their p-values, and the view's share.

        A view has one of the `SPARES`.
        """
        if self.tests is None:
            return
        if len(able := np.flatnonzero(self.tests.ranks.min(axis=1) > rank)):
            others = (1 - self.first_share) / (len(constants.SPARES) - 1)
            pvalues = self.tests.pvalues(rank + constants.SPARES[view], rank)
            yield able, pvalues[able], (others if view else self.first_share) * self.share

    def sizes(self, sample: Sample) -> Iterator[tuple[Split, tuple[int, int]]]:
        """Yield each split with its rows used and its ceiling."""
        if self.tests is None:
            return
        tests = self.tests
        for split, moments, ranks in zip(self.splits, tests.moments, tests.ranks, strict=True):
            ceiling = min(map(sample.capacity, split.items))
            for side, rank in zip((split.left, split.right), ranks.tolist(), strict=True):
                # Features that span every possible pattern also count those that occur.
                items = {sample.item_of[column] for column in side.columns}
                if side.linear_size == sample.capacity(list(items)) - 1:
                    ceiling = min(ceiling, rank + 1)
            yield split.items, (round(moments.nobs), ceiling)


class StageTests:
    """The tests of one stage at some ranks. A lone pair of columns has no `covariances`."""

    def __init__(
        self,
        binned: BinnedSample,
        features: Sequence[Array],
        covariances: Covariances | None,
        stage: Stage,
        ranks: range,
    ) -> None:
        sample, binnings = binned.sample, binned.binnings
        singles = [*map(single_side, range(len(binnings)), binnings, features)]
        pairs = chosen = column_pairs(sample)
        self.screening: dict[int, Array] = {}
        """By rank, each of `column_pairs` has a normal score, unless all pairs are tested."""
        if covariances is not None and len(pairs) > constants.TESTED_PAIRS:
            scores = screen(covariances, pairs, np.array([b.ordered for b in binnings]), ranks)
            self.screening = dict(zip(ranks, scores, strict=True))
            chosen = pairs[most_promising(scores)]
        tested = [
            SplitFeatures.of(((sample.item_of[a],), (sample.item_of[b],)), singles[a], singles[b])
            for a, b in chosen.tolist()
        ]
        pooled = [] if covariances is None else _pooled_splits(binned, singles, covariances, stage)
        (tested, cut), (pooled, also_cut) = within_budget(tested), within_budget(pooled)
        self.cut = cut | also_cut
        """These nominal columns had too many equally frequent answers to use them all."""
        pair_moments, pooled_moments = split_moments(binned, [tested, pooled])

        pair_share, product_share = constants.PAIR_SHARE, constants.PRODUCT_SHARE
        pair_tests = _rank_tests(sample, tested, pair_moments)
        sizes = [min(s.size, b.size - 1) for s, b in zip(singles, binnings, strict=True)]
        capacities = np.array(sizes)[pairs].min(axis=1)
        if pair_tests is not None and len(tested) == len(pairs):
            capacities = pair_tests.ranks.min(axis=1)
        first = constants.PAIR_FIRST_SHARE
        self.families = [SplitFamily(tested, pair_tests, pair_share, first, capacities)]
        for share, products in (1 - pair_share - product_share, False), (product_share, True):
            if tests := _rank_tests(sample, pooled, pooled_moments, products):
                first, capacities = constants.SPLIT_FIRST_SHARE, tests.ranks.min(axis=1)
                self.families.append(SplitFamily(pooled, tests, share, first, capacities))
        self.sizes = dict(size for family in self.families[:2] for size in family.sizes(sample))
        """Each split has its rows used and its ceiling."""

    def can_test(self, rank: int) -> bool:
        return any(family.candidates(rank) for family in self.families)

    def pvalue(self, rank: int, enough: float = -1.0) -> float:
        """Combine all tests: splits add up their evidence, and nested sets of features compete.

        A further view can only lower the result, and none is computed once it is low `enough`.
        """
        families = [family for family in self.families if family.candidates(rank)]
        total, found, combined = sum(family.share for family in families), [], 1.0
        for view, family in product(range(len(constants.SPARES)), families):
            for _, pvalues, share in family.evidence(rank, view):
                found.append((cauchy_combination(pvalues, family.candidates(rank)), share / total))
                if (combined := simes(*np.transpose(found))) <= enough:
                    return combined
        return combined

    def split_pvalues(self, rank: int) -> dict[Split, float]:
        """Combine each split's own tests."""
        tests: dict[Split, list[tuple[float, float]]] = {}
        for family, view in product(self.families, range(len(constants.SPARES))):
            for able, pvalues, share in family.evidence(rank, view):
                for at, pvalue in zip(able.tolist(), pvalues.tolist(), strict=True):
                    tests.setdefault(family.splits[at].items, []).append((pvalue, share))
        columns = zip(tests, map(np.transpose, tests.values()), strict=True)
        return {split: simes(p, shares / shares.sum()) for split, (p, shares) in columns}


def _pooled_splits(
    binned: BinnedSample, singles: Sequence[Side], covariances: Covariances, stage: Stage
) -> list[SplitFeatures]:
    def side(items: Sequence[int]) -> Side:
        chosen = set(items)
        blocks = [covariances.columns[item] for item in covariances.order if item in chosen]
        if len(blocks) == len(blocks[0]) == 1:
            return singles[blocks[0][0]]
        return pooled_side(blocks, binned.binnings, covariances, stage)

    splits = choose_splits(binned.sample, covariances.order, covariances.overlap, stage.splits)
    return [SplitFeatures.of(split, side(split[0]), side(split[1])) for split in splits]


def _rank_tests(
    sample: Sample, splits: list[SplitFeatures], moments: list[Moments], products: bool = False
) -> RankTests | None:
    if not splits:
        return None

    def basis(side: Side, second_moments: Array) -> Array:
        return whiten(second_moments, side.product_order() if products else range(side.size))

    both = zip(splits, moments, strict=True)
    bases = [(basis(s.left, m.left), basis(s.right, m.right)) for s, m in both]
    floors = np.array([(split.left.floor, split.right.floor) for split in splits])
    df = sample.nobs - 1.0 if sample.design is None else sample.design.df
    share = max(split.imputed_share for split in moments)
    return RankTests(moments, bases, floors, imputed_df(share, len(sample.each), df))


def column_pairs(sample: Sample) -> Array:
    """Return the (pairs, 2) columns that a split may part."""
    item_of = np.array(sample.item_of)
    if sample.fixed_split is not None:
        item_of = np.isin(item_of, sample.fixed_split[1])
    return np.argwhere(np.triu(item_of[:, None] != item_of))


def screen(covariances: Covariances, pairs: Array, ordered: Array, ranks: range) -> Array:
    """Return the (ranks, pairs) evidence against each rank, as a rough normal score.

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
    """Return the positions of the pairs whose `screen` scores speak most against some rank."""
    # Rounded, so that pairs with equal evidence are taken or left together.
    scores = scores.round(9)
    least = np.sort(scores)[:, -constants.TESTED_PAIRS, None]
    best = np.argsort(-scores)[:, : 2 * constants.TESTED_PAIRS]
    leading = np.take_along_axis(scores, best, axis=1)
    return np.unique(best[(leading >= least) & np.isfinite(leading)])


def choose_splits(sample: Sample, order: Sequence[int], overlap: Array, limit: int) -> list[Split]:
    """Choose up to `limit` even splits, and one more if it can show more classes than they can."""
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


def simes(pvalues: Array, weights: Array) -> float:
    """Return min over j of p₍ⱼ₎ / (w₍₁₎ + ... + w₍ⱼ₎), for weights w of sum at most 1 (Simes 1986).

    It holds its level for independent and for positively dependent tests, and costs nothing
    for tests that repeat each other.
    """
    order = np.argsort(pvalues)
    return float(np.min(pvalues[order] / np.cumsum(weights[order]), initial=1.0))


def cauchy_combination(pvalues: Array, count: int) -> float:
    """Return P(C > Σ cot(π pⱼ) / count), for a standard Cauchy variable C (Liu and Xie 2020).

    Tests among the `count` that are not given count as no evidence. The level is about right
    however the tests are correlated. A p-value near 1 would outweigh any evidence, so it is capped.
    """
    statistic = float(np.sum(1 / np.tan(np.pi * pvalues.clip(1e-300, 0.99)))) / count
    return math.atan2(1, statistic) / math.pi
