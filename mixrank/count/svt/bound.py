"""From the spectra of a search to the theorem's `Guarantee`, after any method."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np

from mixrank.core import splits as make
from mixrank.core.options import LEVEL
from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.core.splits import Split
from mixrank.count.svt.confidence import Guarantee, radii_of, threshold_inputs
from mixrank.count.svt.kernels import Kernel, silverman
from mixrank.count.svt.pair_operator import pair_spectra
from mixrank.count.svt.split_operator import EXACT_ROWS, LANDMARKS, Operators
from mixrank.count.svt.split_search import (
    Search,
    only_split,
    search_pairs,
    search_partitions,
    split_score,
)

_SHOWN_VALUES = 20
# What a fit by another method spends on its lower bound.
_TABLE_CELLS = 1 << 23
_DISCRETE_PAIRS = 2_000
_KERNEL_PAIRS = 45
_BLOCK_PAIRS = 10
# The kernel pairs' rows in all, and the pairs that are examined however many rows there are.
_KERNEL_ROWS, _FEWEST_KERNEL_PAIRS = 2_000_000, 2


def guarantee_of(
    operators: Operators, search: Search, thresholds: Array, bandwidth_from_data: bool
) -> Guarantee:
    """The deciding split counts most at `thresholds`, one a split, then by the widest margin."""
    sample, splits, spectra = operators.sample, list(search.spectra), list(search.spectra.values())

    def merit(index: int) -> tuple[bool, int, float]:
        count, tail = spectra[index].count_and_tail(thresholds[index])
        return splits[index] not in search.blank, count, (tail or 0.0) / thresholds[index]

    deciding = max(range(len(splits)), key=merit)
    best, scale = spectra[deciding], operators.scale(splits[deciding])
    loosest = np.minimum(radii_of(sample, spectra, search.family, 0.0), thresholds)
    shown = max(_SHOWN_VALUES, int(np.count_nonzero(best.tails >= loosest[deciding])) + 5)
    nobs, variances, shares = threshold_inputs(sample, spectra)
    return Guarantee(
        nobs=tuple(nobs.tolist()),
        variances=tuple(variances.tolist()),
        squared_shares=None if shares is None else tuple(shares.tolist()),
        tails=tuple(
            tuple(spectrum.tails[spectrum.tails >= least].tolist())
            for spectrum, least in zip(spectra, loosest, strict=True)
        ),
        log_family=math.log(search.family),
        deciding=deciding,
        deciding_split=splits[deciding],
        scale=scale,
        singular_values=tuple((best.values[:shown] * scale).tolist()),
        tail_norms=tuple((best.tails[:shown] * scale).tolist()),
        diameter=best.diameter,
        bandwidths=tuple(map(operators.kernel.bandwidths.get, range(len(sample.columns)))),
        bandwidth_from_data=bandwidth_from_data,
        truncated=best.truncated,
    )


def projection_notes(search: Search) -> list[str]:
    if not any(spectrum.truncated for spectrum in search.spectra.values()):
        return []
    return [
        f"With more than {EXACT_ROWS:,} distinct rows, some splits' singular values were "
        f"computed on a projection onto at most {LANDMARKS} rows. That can only lower "
        "their tail norms, so the lower bound holds, but it may be smaller."
    ]


def default_guarantee(
    sample: Sample, strengths: Callable[[], Array]
) -> tuple[Guarantee, list[str]]:
    """The guarantee that accompanies a test, with notes, at a cost bounded for any sample.

    Of very many pairs only the strongest are examined, and only then is `strengths` called for
    their (items, items) matrix. The correction still counts them all.
    """
    columns = sample.columns
    bandwidths = {i: silverman(column) for i, column in enumerate(columns) if not column.discrete}
    operators = Operators(sample, Kernel("gaussian", bandwidths, columns))
    search = only_split(operators)
    if search is None:
        search = search_pairs(
            operators, _most_telling(operators, _affordable_pairs(sample, strengths))
        )
        partitions = make.count_partitions(len(sample.items))
        if not bandwidths and math.prod(c.levels for c in columns) * partitions <= _TABLE_CELLS:
            radii = partial(radii_of, sample, family=search.family + partitions, level=LEVEL)
            if more := search_partitions(operators, radii, search.family, list_each=False):
                search += more
    thresholds = radii_of(sample, list(search.spectra.values()), search.family, LEVEL)
    return guarantee_of(operators, search, thresholds, bool(bandwidths)), projection_notes(search)


def _affordable_pairs(sample: Sample, strengths: Callable[[], Array]) -> list[Split]:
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
        related = strengths().round(9)
        names = [sample.item_name(item) for item in range(len(related))]
        for pairs in by_cost.values():
            pairs.sort(key=lambda pair: (-related[pair], sorted(names[item] for item in pair)))
    return sorted(
        ((a,), (b,)) for cost, pairs in by_cost.items() for a, b in pairs[: budgets[cost]]
    )


def _most_telling(operators: Operators, pairs: list[Split]) -> list[Split]:
    """In a large sample, without the kernel pairs whose rough spectra count least."""
    sample, kernel = operators.sample, operators.kernel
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
    radii = radii_of(sample, list(spectra.values()), math.comb(len(sample.items), 2), LEVEL)
    scores = dict(zip(spectra, map(split_score, spectra.values(), radii), strict=True))
    left_out = {smooth[pair] for pair in sorted(scores, key=scores.__getitem__)[:-kept]}
    return [split for split in pairs if split not in left_out]
