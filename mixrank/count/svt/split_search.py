"""Which splits the paper's estimator examines: pairs (Proposition 2.4) and partitions (2.5)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import TypeVar

import numpy as np

from mixrank.core import splits as make
from mixrank.core.progress import progress
from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.core.splits import Split
from mixrank.count.svt.confidence import radii_of
from mixrank.count.svt.spectrum import Spectrum
from mixrank.count.svt.split_operator import Operators

EXHAUSTIVE_ITEMS = 12
SEARCH_BUDGET = 1_000
PROJECTED_PARTITIONS = 31
_STARTS = 16
_ROUNDING = 1e-13

Thresholds = Callable[[Sequence[Spectrum]], Array]
Score = tuple[float, ...]
Value = TypeVar("Value")


@dataclass(frozen=True)
class Search:
    """The spectra of the splits examined. Searches add up."""

    spectra: dict[Split, Spectrum]
    family: int
    """The number of splits that could have been visited."""
    phrase: str
    blank: frozenset[Split] = frozenset()
    """Listed without being decomposed, since another counts at least as many classes."""

    def __add__(self, other: Search) -> Search:
        spectra, phrase = self.spectra | other.spectra, f"{self.phrase} and {other.phrase}"
        return Search(spectra, self.family + other.family, phrase, self.blank | other.blank)


def only_split(operators: Operators) -> Search | None:
    """None if the formula leaves more than one."""
    sample = operators.sample
    if sample.fixed_split is not None:
        return Search(_spectra(operators, [sample.fixed_split]), 1, "the given split")
    if len(sample.items) == 2:
        return Search(_spectra(operators, make.pairs(2)), 1, "the one pair")
    return None


def search_pairs(operators: Operators, chosen: Sequence[Split] | None = None) -> Search:
    """The family counts every pair, even if only some are `chosen`."""
    items = len(operators.sample.items)
    count = math.comb(items, 2)
    spectra = _spectra(operators, make.pairs(items) if chosen is None else chosen)
    return Search(spectra, count, f"all {count:,} pairs")


def search_partitions(
    operators: Operators, thresholds: Thresholds, others: int, list_each: bool = True
) -> Search | None:
    """None if there are too many patterns. `others` counts the other splits of the family.

    Unless each is to be listed, those are left blank that decide the count at no level.
    """
    sample = operators.sample
    count = len(sample.items)
    total = make.count_partitions(count)
    complete = operators.table(range(count)).complete
    if not complete and all(column.discrete for column in sample.columns):
        return None
    order = _by_concentration(sample)
    roomiest = make.roomiest_partition(order, [sample.capacity([item]) for item in range(count)])
    if not complete and total > PROJECTED_PARTITIONS:
        splits = [roomiest, *make.balanced_partitions(order, PROJECTED_PARTITIONS - 1)]
        spectra = _spectra(operators, list(dict.fromkeys(splits)))
        return Search(spectra, total, f"{len(spectra)} balanced partitions")

    # All partitions share r₁ and τ, so if one counts nothing at any level, none does.
    first = _spectra(operators, [roomiest] if complete or count > EXHAUSTIVE_ITEMS else [])
    known = list(first.values())
    loosest = 0.0
    if known:
        loosest = min(thresholds(known)[0], radii_of(sample, known, total + others, 0.0)[0])
    hopeless = bool(known) and known[0].tails[0] < loosest
    if count <= EXHAUSTIVE_ITEMS:
        rest = [split for split in make.partitions(count) if split not in first]
        idle = set(rest) if hopeless else set()
        if known and not hopeless and not list_each:
            idle = _idle(operators, rest, loosest)
        found = _spectra(operators, [split for split in rest if split not in idle])
        spectra = {split: found.get(split) or _blank(sample, split, known[0]) for split in rest}
        return Search(first | spectra, total, f"all {total:,} partitions", frozenset(idle))
    if hopeless:
        return Search(first, total, "a search of partitions, none of which can pass the threshold")
    starts = list(dict.fromkeys([roomiest, *make.balanced_partitions(order, _STARTS)]))
    spectra = hill_climb(
        starts,
        order,
        lambda split: first.get(split) or operators.spectra([split])[0],
        partial(split_score, threshold=thresholds(known)[0]),
    )
    return Search(spectra, total, f"a search of {len(spectra):,} partitions")


def _spectra(operators: Operators, splits: Sequence[Split]) -> dict[Split, Spectrum]:
    return dict(zip(splits, operators.spectra(splits), strict=True))


def _idle(operators: Operators, splits: Sequence[Split], loosest: float) -> set[Split]:
    """Those with neither the largest r₂, nor the largest rⱼ that reaches the `loosest` threshold.

    Partitions share their thresholds, so at any level another counts at least as many.
    """
    squares = operators.squared_tails(splits)
    if squares is None or not splits:
        return set()
    largest = squares.max(axis=0)
    ranks = [1, *(2 + np.flatnonzero(largest[2:] >= loosest**2 - _ROUNDING))]
    leads = np.any(squares[:, ranks] >= largest[ranks] - _ROUNDING, axis=1)
    return {split for split, leader in zip(splits, leads.tolist(), strict=True) if not leader}


def _blank(sample: Sample, split: Split, like: Spectrum) -> Spectrum:
    ceiling = min(map(sample.capacity, split))
    return Spectrum(like.values[:0], like.tails[:1], like.nobs, like.mass, ceiling, like.diameter)


def _by_concentration(sample: Sample) -> list[int]:
    """Items by how concentrated they are, so a search does not follow the column order."""

    def key(item: int) -> tuple[float, str]:
        masses = [sample.columns[column].mass for column in sample.items[item]]
        concentration = math.prod(float(m @ m) / float(m.sum()) ** 2 for m in masses)
        return round(concentration, 12), sample.item_name(item)

    return sorted(range(len(sample.items)), key=key)


def split_score(spectrum: Spectrum, threshold: float) -> Score:
    """The classes counted, then how near the next comes to being counted."""
    tails = np.append(spectrum.tails, 0.0)
    counted = max(int(np.count_nonzero(tails >= threshold)), 1)
    return counted, round(tails[counted] / threshold, 9)


def hill_climb(
    starts: Sequence[Split],
    order: Sequence[int],
    evaluate: Callable[[Split], Value],
    score: Callable[[Value], Score],
) -> dict[Split, Value]:
    """From the best starts, move or swap single items for as long as that raises the score.

    Returns each split evaluated, once, and at most `SEARCH_BUDGET` of them.
    """
    found = {split: evaluate(split) for split in starts}
    budget = progress(range(len(found), SEARCH_BUDGET), SEARCH_BUDGET - len(found), "partitions")
    for current in sorted(starts, key=lambda split: score(found[split]), reverse=True):
        improved = True
        while improved:
            improved, best = False, score(found[current])
            for split in _neighbours(current, order):
                if split not in found:
                    if next(budget, None) is None:
                        return found
                    found[split] = evaluate(split)
                if score(found[split]) > best:
                    current, improved = split, True
                    break
    return found


def _neighbours(split: Split, order: Sequence[int]) -> Iterator[Split]:
    left, count = set(split[0]), len(order)
    for item in order:
        if 0 < len(left ^ {item}) < count:
            yield make.partition(left ^ {item}, count)
    for one, other in combinations(order, 2):
        if (one in left) != (other in left):
            yield make.partition(left ^ {one, other}, count)
