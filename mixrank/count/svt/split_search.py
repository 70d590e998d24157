"""Which splits the paper's estimator examines: pairs (Proposition 2.4) and partitions (2.5)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import TypeVar

import numpy as np

from mixrank.core import splits as make
from mixrank.core.options import LEVEL
from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.core.splits import Split
from mixrank.core.workers import progress
from mixrank.count.bounds.concentration import safe_radii
from mixrank.count.svt.spectrum import Kernel, Spectrum
from mixrank.count.svt.split_operator import EXACT_ROWS, LANDMARKS, Operators

EXHAUSTIVE_ITEMS = 12
SEARCH_BUDGET = 1_000
PROJECTED_PARTITIONS = 31
_STARTS = 16
_ROUNDING = 1e-13

PROJECTION_NOTE = (
    f"With more than {EXACT_ROWS:,} distinct rows, some splits' singular values were computed on a "
    f"projection onto at most {LANDMARKS} rows. That can only lower their tail norms, so the lower "
    "bound holds, but it may be smaller."
)
"""This is the only note of a count that is about its bound."""

Thresholds = Callable[[Sequence[Spectrum]], Array]
Score = tuple[float, ...]
Value = TypeVar("Value")


class SplitSearch:
    """The spectra of the splits examined so far.

    The `rule` gives spectra their thresholds. Without one they get the theorem's at `LEVEL`.
    """

    def __init__(self, sample: Sample, kernel: Kernel, rule: Thresholds | None = None) -> None:
        self.sample, self.operators, self._rule = sample, Operators(sample, kernel), rule
        self.spectra: dict[Split, Spectrum] = {}
        self.family = 0
        """So many splits could have been visited."""
        self.phrases: list[str] = []
        self._blank: set[Split] = set()
        """These are listed but not decomposed, since another counts at least as many classes."""

    def thresholds(self, level: float | None = None) -> Array:
        """Return each split's threshold by the rule, or the theorem's at a `level`."""
        return self._thresholds([*self.spectra.values()], level)

    def _thresholds(self, spectra: Sequence[Spectrum], level: float | None = None) -> Array:
        if level is None and self._rule is not None:
            return self._rule(spectra)
        inputs = threshold_inputs(self.sample, spectra)
        return safe_radii(*inputs, LEVEL if level is None else level, math.log(self.family))

    def deciding(self) -> int:
        """Return the place of the split that counts most classes, and then by the widest margin."""
        merits = []
        for (split, spectrum), limit in zip(self.spectra.items(), self.thresholds(), strict=True):
            count, tail = spectrum.count_and_tail(limit)
            merits.append((split not in self._blank, count, (tail or 0.0) / limit))
        return merits.index(max(merits))

    def notes(self) -> list[str]:
        return [PROJECTION_NOTE] if any(s.truncated for s in self.spectra.values()) else []

    def add_only_split(self) -> bool:
        """Examine the one split that the formula leaves. Return False if it leaves more."""
        fixed = self.sample.fixed_split
        if fixed or len(self.sample.items) == 2:
            self.family, self.phrases = 1, ["the given split" if fixed else "the one pair"]
            self.spectra = self._decomposed([fixed] if fixed else make.pairs(2))
        return bool(self.spectra)

    def add_pairs(self, chosen: Sequence[Split] | None = None) -> None:
        """Examine the pairs of items. The family counts them all, even if some are `chosen`."""
        items = len(self.sample.items)
        self.family += math.comb(items, 2)
        self.phrases.append(f"all {math.comb(items, 2):,} pairs")
        self.spectra |= self._decomposed(make.pairs(items) if chosen is None else chosen)

    def add_partitions(self, list_each: bool = True) -> bool:
        """Examine the partitions of all items. Return False if they have too many patterns.

        Unless each is to be listed, those are left blank that decide the count at no level.
        """
        complete = self.operators.table(range(len(self.sample.items))).complete
        if not complete and all(column.discrete for column in self.sample.columns):
            return False
        self.family += make.count_partitions(len(self.sample.items))
        spectra, phrase = self._partitions(complete, list_each)
        self.spectra |= spectra
        self.phrases.append(phrase)
        return True

    def _partitions(self, complete: bool, list_each: bool) -> tuple[dict[Split, Spectrum], str]:
        sample, count = self.sample, len(self.sample.items)
        order, total = _by_concentration(sample), make.count_partitions(count)
        roomiest = make.roomiest_partition(order, [sample.capacity([at]) for at in range(count)])
        if not complete and total <= PROJECTED_PARTITIONS:
            return self._decomposed([*make.partitions(count)]), f"all {total:,} partitions"
        if not complete:
            splits = [roomiest, *make.balanced_partitions(order, PROJECTED_PARTITIONS - 1)]
            spectra = self._decomposed([*dict.fromkeys(splits)])
            return spectra, f"{len(spectra)} balanced partitions"

        # All partitions share r₁ and τ, so if one counts nothing at any level, none does.
        spectra = self._decomposed([roomiest])
        first = spectra[roomiest]
        (limit,), (safe,) = self._thresholds([first]), self._thresholds([first], 0.0)
        hopeless = first.tails[0] < min(limit, safe)
        if count <= EXHAUSTIVE_ITEMS:
            rest = [split for split in make.partitions(count) if split != roomiest]
            if hopeless or not list_each:
                idle = rest if hopeless else _idle(self.operators, rest, min(limit, safe))
                self._blank = set(idle)
            computed = self._decomposed([split for split in rest if split not in self._blank])
            for split in rest:
                spectra[split] = computed.get(split) or _blank(sample, split, first)
            return spectra, f"all {total:,} partitions"
        if hopeless:
            return spectra, "a search of partitions, none of which can pass the threshold"
        spectra = hill_climb(
            [*dict.fromkeys([roomiest, *make.balanced_partitions(order, _STARTS)])],
            order,
            lambda split: first if split == roomiest else self.operators.spectra([split])[0],
            partial(split_score, threshold=limit),
        )
        return spectra, f"a search of {len(spectra):,} partitions"

    def _decomposed(self, splits: Sequence[Split]) -> dict[Split, Spectrum]:
        return dict(zip(splits, self.operators.spectra(splits), strict=True))


def _blank(sample: Sample, split: Split, like: Spectrum) -> Spectrum:
    ceiling = min(map(sample.capacity, split))
    return Spectrum(like.values[:0], like.tails[:1], like.nobs, like.mass, ceiling, like.diameter)


def _idle(operators: Operators, splits: Sequence[Split], loosest: float) -> set[Split]:
    """Find the splits with neither the largest r₂, nor the largest rⱼ that reaches `loosest`.

    Partitions share their thresholds, so at any level another counts at least as many.
    """
    squares = operators.squared_tails(splits)
    if squares is None or not splits:
        return set()
    largest = squares.max(axis=0)
    ranks = [1, *(2 + np.flatnonzero(largest[2:] >= loosest**2 - _ROUNDING))]
    leads = np.any(squares[:, ranks] >= largest[ranks] - _ROUNDING, axis=1)
    return {split for split, leader in zip(splits, leads.tolist(), strict=True) if not leader}


def _by_concentration(sample: Sample) -> list[int]:
    """Order the items by their concentration, so that a search ignores the columns' order."""

    def key(item: int) -> tuple[float, str]:
        masses = [sample.columns[column].mass for column in sample.items[item]]
        concentration = math.prod(float(m @ m) / float(m.sum()) ** 2 for m in masses)
        return round(concentration, 12), sample.item_name(item)

    return sorted(range(len(sample.items)), key=key)


def split_score(spectrum: Spectrum, threshold: float) -> Score:
    """Return the classes counted, and then how near the next comes to being counted."""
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
    values = {split: evaluate(split) for split in starts}
    budget = progress(range(len(values), SEARCH_BUDGET), SEARCH_BUDGET - len(values), "partitions")
    for current in sorted(starts, key=lambda split: score(values[split]), reverse=True):
        improved = True
        while improved:
            improved, best = False, score(values[current])
            for split in _neighbours(current, order):
                if split not in values:
                    if next(budget, None) is None:
                        return values
                    values[split] = evaluate(split)
                if score(values[split]) > best:
                    current, improved = split, True
                    break
    return values


def _neighbours(split: Split, order: Sequence[int]) -> Iterator[Split]:
    left, count = set(split[0]), len(order)
    for item in order:
        if 0 < len(left ^ {item}) < count:
            yield make.partition(left ^ {item}, count)
    for one, other in combinations(order, 2):
        if (one in left) != (other in left):
            yield make.partition(left ^ {one, other}, count)


def threshold_inputs(
    sample: Sample, spectra: Sequence[Spectrum]
) -> tuple[Array, Array, Array | None]:
    """Return each split's N, its σ̂², and under a design a bound on Σ a² over its units."""
    nobs = np.array([max(spectrum.nobs, 1.0) for spectrum in spectra])
    # A split with fewer than two rows gets the largest variance, so that it shows nothing.
    variances = np.where(nobs < 2, 1.0, [spectrum.variance for spectrum in spectra])
    if sample.design is None:
        return nobs, variances, None
    used = np.array([max(spectrum.mass, 1e-100) for spectrum in spectra]) / sample.nobs
    return nobs, variances, np.minimum(sample.design.squared_shares / used**2, 1.0)
