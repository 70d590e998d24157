"""The classes merged two at a time, with those that are most often confused first (Hennig 2010).

With p a row's chances of the classes, the mean of pₐ p_b is the share of all rows that are in class
a and would be drawn for b. A merged class has the sum of its classes' chances, so those means are
all that the tree needs.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from operator import attrgetter

import numpy as np

from mixrank.inference.fit import ClassFit

Group = tuple[int, ...]
"""Of classes, from 0."""


@dataclass(frozen=True)
class Merge:
    first: Group
    second: Group
    share: float
    """Of the two together."""
    confusion: float
    """The share of the smaller that would be drawn for the other."""

    @property
    def joined(self) -> Group:
        return tuple(sorted(self.first + self.second))


def merges(fit: ClassFit) -> list[Merge]:
    # A fit stored in format 1 has only the table by likeliest class, which is much the same.
    table = np.array(fit.classification if fit.overlap is None else fit.overlap)
    overlap, shares = (table + table.T) / 2, fit.model.shares(np.array(fit.parameters))
    groups: list[Group] = [(at,) for at in range(len(shares))]

    def merged(first: Group, second: Group) -> Merge:
        sizes = shares[[*first]].sum(), shares[[*second]].sum()
        confusion = min(overlap[np.ix_(first, second)].sum() / min(sizes), 1.0)
        return Merge(first, second, float(sum(sizes)), float(confusion))

    found = []
    while len(groups) > 1:
        found.append(
            max((merged(*pair) for pair in combinations(groups, 2)), key=attrgetter("confusion"))
        )
        groups = _after(groups, found[-1])
    return found


def cut(fit: ClassFit, count: int) -> list[Group]:
    """So many groups, in the order of their first classes."""
    groups: list[Group] = [(at,) for at in range(len(fit.parameters))]
    for merge in merges(fit)[: len(groups) - count] if count < len(groups) else ():
        groups = _after(groups, merge)
    return groups


def _after(groups: list[Group], merge: Merge) -> list[Group]:
    others = (group for group in groups if group not in (merge.first, merge.second))
    return sorted([*others, merge.joined])
