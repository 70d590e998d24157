"""The classes merged two at a time, with those that are most often confused first (Hennig 2010).

With p a row's posterior probabilities, the mean of pₐ p_b is the share of all rows that are in
class a and would be drawn for b. A merged class has the sum of its classes' probabilities, so those
means are all that the tree needs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from itertools import combinations, starmap

import numpy as np

from mixrank.inference.fit import ClassFit

Group = tuple[int, ...]
"""A group holds some of the classes, which are numbered from 0."""


@dataclass(frozen=True)
class Merge:
    """Two groups of classes that become one."""

    first: Group
    second: Group
    share: float
    """The two together have this share of the rows."""
    confusion: float
    """This share of the smaller would be drawn for the other."""

    @property
    def joined(self) -> Group:
        return tuple(sorted(self.first + self.second))


def merges(fit: ClassFit) -> list[Merge]:
    """Return the merges in their order, down to a single group."""
    # A fit stored in format 1 has only the table by likeliest class, which is much the same.
    table = np.array(fit.classification if fit.overlap is None else fit.overlap)
    every = np.array([imputation.parameters for imputation in fit.imputed] or [fit.parameters])
    overlap, shares = (table + table.T) / 2, fit.model.shares(every).mean(axis=0)
    groups: list[Group] = [(at,) for at in range(len(shares))]

    def merged(first: Group, second: Group) -> Merge:
        sizes = shares[[*first]].sum(), shares[[*second]].sum()
        confusion = min(overlap[np.ix_(first, second)].sum() / min(sizes), 1.0)
        return Merge(first, second, float(sum(sizes)), float(confusion))

    tree = []
    while len(groups) > 1:
        tree.append(max(starmap(merged, combinations(groups, 2)), key=lambda m: m.confusion))
        groups = _after(groups, tree[-1])
    return tree


def cut(fit: ClassFit, count: int) -> list[Group]:
    """Return the groups where so many are left, in the order of their first classes."""
    groups: list[Group] = [(at,) for at in range(len(fit.parameters))]
    return reduce(_after, merges(fit)[: len(groups) - count] if count < len(groups) else (), groups)


def _after(groups: list[Group], merge: Merge) -> list[Group]:
    return sorted({*groups, merge.joined} - {merge.first, merge.second})
