"""A column cut into bins."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mixrank.core.rows import Array, spans
from mixrank.core.sample import Column


@dataclass(frozen=True)
class Binning:
    """A column's bins. A gap is in bin -1."""

    mass: Array
    """(bins,)."""
    ordered: bool
    missing_is_answer: bool
    """If so, and if the column is ordered, "missing" is the last bin."""
    edges: Array | None = None
    """For a continuous column, the largest value of each bin but the last."""
    lookup: Array | None = None
    """For a discrete column, the bin of each code, and -1 at the end."""

    @classmethod
    def of(cls, column: Column, bins: Array, ordered: bool) -> Binning:
        """`bins` numbers the column's observed values from 0, in order if it is continuous."""
        mass, extra = np.bincount(bins, column.mass), column.missing_is_answer
        full = np.append(mass, [column.missing_mass] * extra)
        if column.discrete:
            lookup = np.concatenate([bins, [len(mass)] * extra, [-1]])
            return cls(full, ordered, extra, lookup=_narrow(lookup))
        return cls(full, ordered, extra, edges=column.values[np.flatnonzero(np.diff(bins))])

    @property
    def size(self) -> int:
        return len(self.mass)

    def bins(self, values: Array) -> Array:
        if self.lookup is not None:
            return np.concatenate([self.lookup.take(values[span]) for span in spans(len(values))])
        assert self.edges is not None
        return bins_between(self.edges, values, self.size - 1 if self.missing_is_answer else -1)

    def merged(self, groups: Array, mass: Array) -> Binning:
        """Each bin, with this `mass`, in one of fewer; those in group -1 become gaps."""
        mass = np.bincount(groups + 1, mass)[1:]
        extra = self.missing_is_answer and bool(groups[-1] >= 0)
        if self.lookup is not None:
            lookup = np.append(groups, -1)[self.lookup]
            return Binning(mass, self.ordered, extra, lookup=_narrow(lookup))
        assert self.edges is not None
        steps = np.diff(groups[: len(self.edges) + 1])
        return Binning(mass, self.ordered, extra, edges=self.edges[steps > 0])


def bins_between(edges: Array, values: Array, missing: int) -> Array:
    """How many of fewer than 127 edges lie below each value; `missing` for NaN."""
    found = np.zeros(len(values), dtype=np.int8)
    for span in spans(len(values), 1 << 15):
        part, counts = np.ascontiguousarray(values[span]), found[span]
        # With so few edges, comparing with each is several times quicker than a binary search.
        for edge in edges:
            counts += (part > edge).view(np.int8)
        counts[np.isnan(part)] = missing
    return found


def _narrow(bins: Array) -> Array:
    return bins.astype(np.int8 if bins.max() < 127 else np.int16)
