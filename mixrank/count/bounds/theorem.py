"""The bound of Kwon and Mbakop's theorem, after any method.

`guarantee_of` keeps what the theorem's statements need of a search of splits. svt has a search of
its own. After another method, `default_search` makes one whose cost is bounded for any sample.
"""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from mixrank.core import splits as make
from mixrank.core.options import LEVEL
from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.core.splits import Split
from mixrank.count.bounds.concentration import Guarantee, safe_radii
from mixrank.count.calibrated.estimator import item_strengths
from mixrank.count.svt.pair_operator import pair_spectra
from mixrank.count.svt.spectrum import Kernel
from mixrank.count.svt.split_search import (
    SplitSearch,
    split_score,
    threshold_inputs,
)

_SHOWN_VALUES = 20
# What a fit by another method spends on its lower bound.
_TABLE_CELLS = 1 << 23
_DISCRETE_PAIRS = 2_000
_KERNEL_PAIRS = 45
_BLOCK_PAIRS = 10
# The kernel pairs' rows in all, and the pairs that are examined however many rows there are.
_KERNEL_ROWS, _FEWEST_KERNEL_PAIRS = 2_000_000, 2


def guarantee_of(search: SplitSearch) -> Guarantee:
    """Keep the tail norms that could count at some level, and the deciding split's spectrum."""
    sample, splits, spectra = search.sample, list(search.spectra), list(search.spectra.values())
    deciding, kernel = search.deciding(), search.operators.kernel
    best, scale = spectra[deciding], search.operators.scale(splits[deciding])
    loosest = np.minimum(search.thresholds(0.0), search.thresholds())
    shown = max(_SHOWN_VALUES, int(np.count_nonzero(best.tails >= loosest[deciding])) + 5)
    nobs, variances, shares = threshold_inputs(sample, spectra)
    kept = (s.tails[s.tails >= least] for s, least in zip(spectra, loosest, strict=True))
    return Guarantee(
        nobs=tuple(nobs.tolist()),
        variances=tuple(variances.tolist()),
        squared_shares=None if shares is None else tuple(shares.tolist()),
        tails=tuple(tuple(tails.tolist()) for tails in kept),
        log_family=math.log(search.family),
        deciding=deciding,
        deciding_split=splits[deciding],
        scale=scale,
        singular_values=tuple((best.values[:shown] * scale).tolist()),
        tail_norms=tuple((best.tails[:shown] * scale).tolist()),
        diameter=best.diameter,
        bandwidths=tuple(map(kernel.bandwidths.get, range(len(sample.columns)))),
        bandwidth_from_data=kernel.bandwidth_from_data,
        truncated=best.truncated,
    )


def default_search(sample: Sample, strengths: Array | None = None) -> SplitSearch:
    """Examine pairs by the Gaussian kernel, and the partitions of a small table.

    Of very many pairs only the strongest are examined, by the `item_strengths` if those are not
    given. The correction still counts them all.
    """
    kernel = Kernel.of(sample.columns, "gaussian", {})
    search = SplitSearch(sample, kernel)
    if not search.add_only_split():
        search.add_pairs(_most_telling(sample, kernel, _affordable_pairs(sample, strengths)))
        cells = math.prod(column.levels for column in sample.columns)
        partitions = make.count_partitions(len(sample.items))
        if not kernel.bandwidths and cells * partitions <= _TABLE_CELLS:
            search.add_partitions(list_each=False)
    return search


def _affordable_pairs(sample: Sample, strengths: Array | None) -> list[Split]:
    """Return the pairs of items, but only the strongest of a kind that has too many."""
    smooth = [any(not sample.columns[c].discrete for c in item) for item in sample.items]
    budgets = {
        (False, False): _DISCRETE_PAIRS,
        (True, False): _KERNEL_PAIRS,
        (False, True): _KERNEL_PAIRS,
        (True, True): _BLOCK_PAIRS,
    }
    by_cost: dict[tuple[bool, bool], list[tuple[int, int]]] = {cost: [] for cost in budgets}
    for a, b in combinations(range(len(sample.items)), 2):
        by_cost[smooth[a] or smooth[b], len(sample.items[a] + sample.items[b]) > 2].append((a, b))
    if any(len(pairs) > budgets[cost] for cost, pairs in by_cost.items()):
        related = (item_strengths(sample) if strengths is None else strengths).round(9)
        names = [sample.item_name(item) for item in range(len(related))]
        for pairs in by_cost.values():
            pairs.sort(key=lambda pair: (-related[pair], sorted(names[item] for item in pair)))
    return sorted(
        ((a,), (b,)) for cost, pairs in by_cost.items() for a, b in pairs[: budgets[cost]]
    )


def _most_telling(sample: Sample, kernel: Kernel, pairs: list[Split]) -> list[Split]:
    """In a large sample, leave out the kernel pairs whose rough spectra count least."""
    columns = {split: sample.columns_of(split[0] + split[1]) for split in pairs}
    smooth = {
        (both[0], both[1]): split
        for split, both in columns.items()
        if len(both) == 2 and not kernel.bandwidths.keys().isdisjoint(both)
    }
    kept = max(_KERNEL_ROWS // sample.nobs, _FEWEST_KERNEL_PAIRS)
    if len(smooth) <= 2 * kept:
        return pairs
    spectra = pair_spectra(sample, kernel, list(smooth), rough=True)
    inputs = threshold_inputs(sample, list(spectra.values()))
    radii = safe_radii(*inputs, LEVEL, math.log(math.comb(len(sample.items), 2)))
    scores = dict(zip(spectra, map(split_score, spectra.values(), radii), strict=True))
    left_out = {smooth[pair] for pair in sorted(scores, key=scores.__getitem__)[:-kept]}
    return [split for split in pairs if split not in left_out]
