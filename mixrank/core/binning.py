"""A column's distribution in bounded space, and the bins that it is cut into.

A `Tally` is exact if the column has few values, and else holds quantiles. Every cut into bins of
about equal weight goes by `mid_ranks`, so that ties stay together and no increasing recoding
changes it. Results are shared, so the values that they show of a column are no respondent's own.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mixrank.core.rows import Array, add_all, spans
from mixrank.core.sample import Column

MAX_VALUES = 4096
SHARED_BY = 5  # So many respondents must have a value before a result may hold it.
_HEAP = 0.05
_EXTREMES = 8
_SORTED_WHOLE = 1 << 18
# An irrational offset keeps the targets off cumulative sums, where rounding would decide a tie.
_TARGETS = np.append((np.arange(MAX_VALUES - 1) + (5**0.5 - 1) / 2) / MAX_VALUES, 1.0)


@dataclass(frozen=True)
class Tally:
    """Increasing values, each with the mass of the rows above the previous one, up to it."""

    values: Array
    mass: Array
    exact: bool
    extremes: Array
    """The few smallest and largest distinct values are always kept exactly."""

    @classmethod
    def of(cls, values: Array, mass: Array | None) -> Tally:
        fewer = _near_targets(values, mass) if len(values) > _SORTED_WHOLE else None
        if fewer is not None:
            ordered, mass = fewer
        else:
            mass = None if mass is None else mass[np.argsort(values)]
            ordered = np.sort(values, kind="stable" if values.itemsize <= 2 else None)
        changes = ordered[1:] != ordered[:-1]
        exact = fewer is None and int(np.count_nonzero(changes)) < MAX_VALUES
        if exact:
            last = np.flatnonzero(np.append(changes, len(ordered) > 0))
        else:
            if mass is None:
                at = np.ceil(_TARGETS * len(ordered)).astype(np.intp) - 1
            else:
                cumulative = np.cumsum(mass)
                at = np.searchsorted(cumulative, _TARGETS * cumulative[-1])
                at[-1] = len(ordered) - 1
            last = np.unique(np.searchsorted(ordered, ordered[at], side="right") - 1)
        totals = np.diff(last, prepend=-1)
        if mass is not None and len(last):
            totals = np.add.reduceat(mass, last + 1 - totals)
        return cls(ordered[last], totals.astype(float), exact, _extremes(ordered))

    def __add__(self, other: Tally) -> Tally:
        if not len(self.values) or not len(other.values):
            return self if len(self.values) else other
        merged = Tally.of(np.append(self.values, other.values), np.append(self.mass, other.mass))
        extremes = _extremes(np.union1d(self.extremes, other.extremes))
        exact = merged.exact and self.exact and other.exact
        return Tally(merged.values, merged.mass, exact, extremes)


def _near_targets(values: Array, mass: Array | None) -> tuple[Array, Array] | None:
    """Return far fewer sorted values, with masses that give the same quantiles and extremes.

    A fine histogram tells which of its bins hold those. The mass of the other bins goes to the next
    value that is kept. None if the values crowd into few bins.
    """
    count, low, high = _SORTED_WHOLE, float(values.min()), float(values.max())
    scale = (count - 1) / (high - low) if high > low else np.inf
    if not np.isfinite(scale):
        return None

    def bins_of(values: Array) -> Array:
        return (np.subtract(values, low, dtype=float) * scale).astype(np.int32)

    bins = np.concatenate([bins_of(values[span]) for span in spans(len(values))])
    sizes = add_all(np.bincount(bins[span], None, count) for span in spans(len(bins), 1 << 20))
    filled = np.flatnonzero(sizes)
    if len(filled) <= MAX_VALUES:
        return None
    masses = sizes if mass is None else np.bincount(bins, mass, count)
    cumulative, wanted = np.cumsum(masses), np.zeros(count, dtype=bool)
    wanted[np.searchsorted(cumulative, _TARGETS * cumulative[-1])] = True
    wanted[filled[:_EXTREMES]] = wanted[filled[-_EXTREMES:]] = True
    if 3 * sizes[wanted].sum() > len(values):
        return None
    rows = np.flatnonzero(np.concatenate([wanted.take(bins[span]) for span in spans(len(bins))]))
    rows = rows[np.argsort(values[rows])]
    skipped = np.diff(np.cumsum(masses * ~wanted)[bins[rows]], prepend=0)
    return values[rows], skipped + (1.0 if mass is None else mass[rows])


def _extremes(ordered: Array) -> Array:
    places = []
    low, high = 0, len(ordered) - 1
    for _ in range(_EXTREMES):
        if low > high:
            break
        places += [low, high]
        low = int(np.searchsorted(ordered, ordered[low], side="right"))
        high = int(np.searchsorted(ordered, ordered[high], side="left")) - 1
    return np.unique(ordered[places])


def mid_ranks(mass: Array) -> Array:
    """Return each value's place in (0, 1): the share of the mass below it, plus half its own."""
    return (np.cumsum(mass) - mass / 2) / mass.sum()


def equal_bins(mass: Array, count: int) -> Array:
    """Put each of these increasing values in one of `count` bins of equal weight, by its mid-rank.

    A heavy value leaves bins empty.
    """
    return np.floor((mid_ranks(mass) * count).round(9)).clip(max=count - 1).astype(int)


def quantile_bins(mass: Array, bins_for: Callable[[float], int], most: int) -> Array:
    """Return the bin of each of these increasing values, numbered from 0.

    `bins_for` gives the number of bins for a share of the mass. A value that would fill two bins,
    such as 0 days, has one to itself, and the quantiles are taken among the rest.
    """
    alone, bins = np.zeros(len(mass), dtype=bool), min(bins_for(1.0), most)
    while np.count_nonzero(~alone) > 1 and alone.sum() + 2 < most:
        rest = mass * ~alone
        if rest.max() < 2 * rest.sum() / bins:
            break
        alone[rest.argmax()] = True
        bins = min(bins_for(float(mass[~alone].sum() / mass.sum())), most - int(alone.sum()))
    cells = equal_bins(mass * ~alone, bins)
    return np.cumsum(np.append(0, (np.diff(cells) > 0) | alone[1:] | alone[:-1]))


@dataclass(frozen=True)
class Binning:
    """A column's bins, and the weight of each. A missing answer is in bin -1."""

    mass: Array
    ordered: bool
    missing_is_answer: bool
    """If "missing" is an answer and the column is ordered, it is the last bin."""
    edges: Array | None = None
    """A continuous column has the largest value of each bin but the last."""
    lookup: Array | None = None
    """A discrete column has the bin of each code, and then -1."""

    @classmethod
    def of(cls, column: Column, bins: Array, ordered: bool) -> Binning:
        """Bin a column whose values `bins` numbers from 0, in order if it is continuous."""
        mass, extra, lookup = np.bincount(bins, column.mass), column.missing_is_answer, bins
        if extra:
            mass, lookup = np.append(mass, column.missing_mass), np.append(bins, len(mass))
        if column.discrete:
            return cls(mass, ordered, extra, lookup=_narrow(np.append(lookup, -1)))
        return cls(mass, ordered, extra, edges=column.values[np.flatnonzero(np.diff(bins))])

    @property
    def size(self) -> int:
        return len(self.mass)

    def bins(self, values: Array) -> Array:
        if self.lookup is not None:
            return np.concatenate([self.lookup.take(values[span]) for span in spans(len(values))])
        assert self.edges is not None
        return bins_between(self.edges, values, self.size - 1 if self.missing_is_answer else -1)

    def merged(self, groups: Array, mass: Array) -> Binning:
        """Merge the bins, which have this `mass`, into `groups`. Group -1 becomes missing."""
        mass = np.bincount(groups + 1, mass)[1:]
        extra = self.missing_is_answer and bool(groups[-1] >= 0)
        if self.lookup is not None:
            lookup = np.append(groups, -1)[self.lookup]
            return Binning(mass, self.ordered, extra, lookup=_narrow(lookup))
        assert self.edges is not None
        steps = np.diff(groups[: len(self.edges) + 1])
        return Binning(mass, self.ordered, extra, edges=self.edges[steps > 0])


def bins_between(edges: Array, values: Array, missing: int) -> Array:
    """Count how many of fewer than 127 edges lie below each value, with `missing` for NaN."""
    bins = np.zeros(len(values), dtype=np.int8)
    for span in spans(len(values), 1 << 15):
        part, counts = np.ascontiguousarray(values[span]), bins[span]
        # With so few edges, comparing with each is several times quicker than a binary search.
        for edge in edges:
            counts += (part > edge).view(np.int8)
        counts[np.isnan(part)] = missing
    return bins


def _narrow(bins: Array) -> Array:
    return bins.astype(np.int8 if bins.max() < 127 else np.int16)


def stand_ins(values: Array, mass: Array) -> Array:
    """Return what a result may show for each of these increasing values, which is nobody's own.

    A value that several respondents share stands for itself, and any other gives way to the point
    halfway to its inner neighbour. The masses have a mean of one a row.
    """
    values = values.astype(float)
    places = np.arange(len(values))
    inner = (places + np.where(2 * places < len(values) - 1, 1, -1)).clip(min=0)
    return np.where(_is_shared(mass), values, (values + values[inner]) / 2)


def slice_means(values: Array, mass: Array, bins: Array, count: int) -> Array:
    """Return (bins, count) equally likely values in each bin, none of them a respondent's own.

    Neighbours are averaged in groups of `SHARED_BY` or more, unless they share a value.
    """
    shared, alone, examples = _is_shared(mass), stand_ins(values, mass), []
    for members in (np.flatnonzero(bins == number) for number in range(bins[-1] + 1)):
        shown, lone = alone[members], np.flatnonzero(~shared[members])
        for group in np.array_split(lone, max(len(lone) // SHARED_BY, 1)):
            if len(group) > 1:
                shown[group] = np.average(values[members[group]], weights=mass[members[group]])
        targets = (np.arange(count) + 0.5) / count * mass[members].sum()
        examples.append(
            shown[np.searchsorted(np.cumsum(mass[members]), targets).clip(max=len(members) - 1)]
        )
    return np.sort(examples)


def _is_shared(mass: Array) -> Array:
    """Return whether several respondents have each value.

    One heavy weight can pass for several rows, so the column must have ties to spare.
    """
    total = mass.sum()
    has_ties = 2 * len(mass) <= total and len(mass) < MAX_VALUES // 2
    is_heap = (mass >= _HEAP * total) & (total - len(mass) >= SHARED_BY - 1.5)
    return (mass >= SHARED_BY) & (has_ties | is_heap)


def round_bounds(low: float, high: float) -> tuple[float, float]:
    """Return round numbers strictly below and above these, which tell only their first digit."""
    step = 10.0 ** math.floor(math.log10((high - low or abs(high) or 1.0) / 2))
    return (math.ceil(low / step) - 1) * step, (math.floor(high / step) + 1) * step
