"""Tests of rank 0, 1, 2, ..., with more features whenever those at hand run short.

The estimate is 1 + the first rank that is not rejected. Since every lower rank must be rejected
first, it is too high only if the test of the true rank rejects (Robin and Smith 2000).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.core.splits import Split
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.binned_sample import BinnedSample
from mixrank.count.calibrated.covariances import Covariances, leading_features
from mixrank.count.calibrated.families import Family, stage_tests
from mixrank.count.calibrated.likelihood_ratio import RatioTest
from mixrank.count.calibrated.pvalues import cauchy_combination, simes
from mixrank.count.calibrated.split_choice import ItemOrder


@dataclass(frozen=True)
class Evidence:
    rank: int
    """The first that was not rejected, or that could not be tested."""
    pvalues: list[float]
    """By rank, never decreasing."""
    families: list[list[Family]]
    """By rank."""
    sizes: dict[Split, tuple[int, int]]
    """Each split's rows used and ceiling."""
    screening: dict[int, Array]
    """By rank, (pairs,) the normal scores of the screening, if there was one."""
    learnt: tuple[Covariances, ItemOrder] | None
    """None for a lone pair of columns."""
    cut: set[int]
    """Nominal columns that had too many equally frequent answers to use them all."""
    has_ratio_test: bool
    """Whether a likelihood-ratio test shared the level."""

    def strengths(self) -> Array:
        """(items, items) how related the items are."""
        return np.zeros((2, 2)) if self.learnt is None else self.learnt[1].strengths

    def split_pvalues(self, rank: int) -> dict[Split, float]:
        """Each split's own tests combined."""
        tests: dict[Split, list[tuple[float, float]]] = {}
        for family in self.families[rank]:
            for able, pvalues, share in family.evidence(rank):
                for at, pvalue in zip(able.tolist(), pvalues.tolist(), strict=True):
                    tests.setdefault(family.splits[at], []).append((pvalue, share))
        found = {}
        for split, entries in tests.items():
            pvalues, shares = np.transpose(entries)
            found[split] = simes(pvalues, shares / shares.sum())
        return found


def sequential_test(
    binned: BinnedSample, alpha: float, most: float = np.inf, by_rank_alone: bool = False
) -> Evidence:
    """It also stops after the `most` tests."""
    # A lone pair has no other splits to pay for, so it starts with more features.
    lone = len(binned.binnings) == 2
    rank, learnt, ratio, shared = 0, None, None, False
    pvalues: list[float] = []
    families: list[list[Family]] = []
    sizes: dict[Split, tuple[int, int]] = {}
    screening: dict[int, Array] = {}
    cut: set[int] = set()
    for stage in constants.STAGES[lone:]:
        # Polynomials need half as many degrees again as there are classes side by side.
        stop = stage.scores * 2 // 3 if lone else stage.scores - 2
        if stage is constants.STAGES[-1]:
            stop = stage.scores
        features = binned.features(stage.scores)
        learnt = None if lone else _learn(binned, features, learnt)
        if learnt is not None and stage is constants.STAGES[0] and not by_rank_alone:
            ratio = RatioTest.of(binned, learnt[1].items)
        tests = stage_tests(binned, features, learnt, stage, range(rank, stop))
        sizes |= tests.sizes
        screening |= tests.screening
        cut |= tests.cut
        while rank < stop and any(family.candidates(rank) for family in tests.families):
            families.append(tests.families)
            pvalue = combined_pvalue(tests.families, rank)
            if ratio is not None and ratio.can_test(rank + 1):
                pvalue, shared = ratio.combined(rank + 1, pvalue), True
            pvalues.append(max([pvalue, *pvalues[-1:]]))
            if pvalues[-1] > alpha or len(pvalues) >= most:
                return Evidence(rank, pvalues, families, sizes, screening, learnt, cut, shared)
            rank += 1
        if rank + 1 >= max(ceiling for _, ceiling in sizes.values()):
            break
    return Evidence(rank, pvalues, families, sizes, screening, learnt, cut, shared)


def _learn(
    binned: BinnedSample, features: Sequence[Array], earlier: tuple[Covariances, ItemOrder] | None
) -> tuple[Covariances, ItemOrder]:
    """The features' covariances, unless they are known. The first stage's order is kept."""
    leading = leading_features(features)
    if earlier is not None and sum(table.shape[1] for table in leading) == len(earlier[0].matrix):
        return earlier
    covariances = Covariances.of(binned.sample, leading)
    return covariances, ItemOrder.of(binned.sample, covariances) if earlier is None else earlier[1]


def item_strengths(sample: Sample) -> Array:
    """(items, items) how related the items are, for a method that must rank their pairs."""
    binned = BinnedSample.of(sample)
    return _learn(binned, binned.features(constants.STAGES[0].scores), None)[1].strengths


def combined_pvalue(families: Sequence[Family], rank: int) -> float:
    """Splits add up their evidence (Cauchy); nested sets of features compete (Simes)."""
    families = [family for family in families if family.candidates(rank)]
    tests = [
        (cauchy_combination(pvalues, family.candidates(rank)), share)
        for family in families
        for _, pvalues, share in family.evidence(rank)
    ]
    if not tests:
        return 1.0
    pvalues, shares = np.transpose(tests)
    return simes(pvalues, shares / sum(family.share for family in families))
