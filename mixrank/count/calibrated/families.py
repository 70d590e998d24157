"""The three families of tests of one stage: pairs, and splits with linear or product features."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mixrank.core.moments import Moments, imputed_df
from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.core.splits import Split
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.binned_sample import BinnedSample
from mixrank.count.calibrated.constants import Stage
from mixrank.count.calibrated.covariances import Covariances
from mixrank.count.calibrated.pair_screening import column_pairs, most_promising, screen
from mixrank.count.calibrated.rank_test import RankTests, whiten
from mixrank.count.calibrated.side_features import Side, pooled_side, single_side
from mixrank.count.calibrated.split_choice import ItemOrder, choose_splits
from mixrank.count.calibrated.split_moments import SplitFeatures, split_moments, within_budget


@dataclass(frozen=True)
class Family:
    """Splits tested alike, which share a part of the level."""

    splits: Sequence[Split]
    tests: RankTests | None
    share: float
    first_share: float
    """Of its level, for the first of `SPARES`. The others share the rest."""
    capacities: Array
    """(candidates,) the largest rank of each split that could have been tested."""

    def candidates(self, rank: int) -> int:
        return int(np.count_nonzero(self.capacities > rank))

    def evidence(self, rank: int) -> Iterator[tuple[Array, Array, float]]:
        """For each number of features: the splits that can test this rank, p-values and share."""
        if self.tests is None:
            return
        able = np.flatnonzero(self.tests.ranks.min(axis=1) > rank)
        if len(able):
            others = (1 - self.first_share) / (len(constants.SPARES) - 1)
            for at, spare in enumerate(constants.SPARES):
                pvalues = self.tests.pvalues(rank + spare, rank)
                yield able, pvalues[able], (others if at else self.first_share) * self.share


@dataclass(frozen=True)
class StageTests:
    families: list[Family]
    sizes: dict[Split, tuple[int, int]]
    """Each split's rows used and ceiling."""
    screening: dict[int, Array]
    """By rank, the normal score of each of `column_pairs`; empty if all pairs are tested."""
    cut: set[int]
    """As from `within_budget`."""


def stage_tests(
    binned: BinnedSample,
    features: Sequence[Array],
    learnt: tuple[Covariances, ItemOrder] | None,
    stage: Stage,
    ranks: range,
) -> StageTests:
    """One pass. A lone pair of columns has nothing `learnt`, and only the first family."""
    sample, binnings = binned.sample, binned.binnings
    singles = [single_side(at, b, features[at]) for at, b in enumerate(binnings)]
    pairs = chosen = column_pairs(sample)
    screening = {}
    if learnt is not None and len(pairs) > constants.TESTED_PAIRS:
        scores = screen(learnt[0], pairs, np.array([b.ordered for b in binnings]), ranks)
        screening, chosen = dict(zip(ranks, scores, strict=True)), pairs[most_promising(scores)]
    tested = [
        SplitFeatures.of(((sample.item_of[a],), (sample.item_of[b],)), singles[a], singles[b])
        for a, b in chosen.tolist()
    ]
    pooled = [] if learnt is None else _pooled_splits(binned, singles, *learnt, stage)
    (tested, cut), (pooled, also_cut) = within_budget(tested), within_budget(pooled)
    pair_moments, pooled_moments = split_moments(binned, [tested, pooled])

    pair_tests = _rank_tests(sample, tested, pair_moments)
    linear_tests = _rank_tests(sample, pooled, pooled_moments)
    product_tests = _rank_tests(sample, pooled, pooled_moments, products=True)
    capacities = np.array(
        [min(s.size, b.size - 1) for s, b in zip(singles, binnings, strict=True)]
    )[pairs].min(axis=1)
    if pair_tests is not None and len(tested) == len(pairs):
        capacities = pair_tests.ranks.min(axis=1)
    splits = [split.items for split in tested]
    pair_share, product_share = constants.PAIR_SHARE, constants.PRODUCT_SHARE
    families = [Family(splits, pair_tests, pair_share, constants.PAIR_FIRST_SHARE, capacities)]
    splits, first = [split.items for split in pooled], constants.SPLIT_FIRST_SHARE
    for tests, share in (
        (linear_tests, 1 - pair_share - product_share),
        (product_tests, product_share),
    ):
        if tests is not None:
            families.append(Family(splits, tests, share, first, tests.ranks.min(axis=1)))
    sizes = _sizes(sample, tested, pair_tests) | _sizes(sample, pooled, linear_tests)
    return StageTests(families, sizes, screening, cut | also_cut)


def _pooled_splits(
    binned: BinnedSample,
    singles: Sequence[Side],
    covariances: Covariances,
    order: ItemOrder,
    stage: Stage,
) -> list[SplitFeatures]:
    def side(items: Sequence[int]) -> Side:
        blocks = order.side(items)
        if len(blocks) == len(blocks[0]) == 1:
            return singles[blocks[0][0]]
        return pooled_side(blocks, binned.binnings, covariances, stage)

    splits = choose_splits(binned.sample, order.items, covariances.overlap, stage.splits)
    return [SplitFeatures.of(split, side(split[0]), side(split[1])) for split in splits]


def _rank_tests(
    sample: Sample,
    splits: Sequence[SplitFeatures],
    moments: Sequence[Moments],
    products: bool = False,
) -> RankTests | None:
    if not splits:
        return None

    def basis(side: Side, second_moments: Array) -> Array:
        return whiten(second_moments, side.product_order() if products else range(side.size))

    bases = [
        (basis(split.left, each.left), basis(split.right, each.right))
        for split, each in zip(splits, moments, strict=True)
    ]
    floors = np.array([(split.left.floor, split.right.floor) for split in splits])
    df = sample.nobs - 1.0 if sample.design is None else sample.design.df
    share = max(each.imputed_share for each in moments)
    return RankTests(moments, bases, floors, imputed_df(share, len(sample.each), df))


def _sizes(
    sample: Sample, splits: Sequence[SplitFeatures], tests: RankTests | None
) -> dict[Split, tuple[int, int]]:
    if tests is None:
        return {}
    sizes = {}
    for split, moments, ranks in zip(splits, tests.moments, tests.ranks.tolist(), strict=True):
        ceiling = min(map(sample.capacity, split.items))
        for side, rank in zip((split.left, split.right), ranks, strict=True):
            # Features that span every possible pattern also count those that occur.
            items = {sample.item_of[column] for column in side.columns}
            if side.linear_size == sample.capacity(list(items)) - 1:
                ceiling = min(ceiling, rank + 1)
        sizes[split.items] = round(moments.nobs), ceiling
    return sizes
