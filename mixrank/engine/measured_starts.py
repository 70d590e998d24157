"""Starting classes for rows that have measurements.

Two classes that lie side by side show in the one that swallowed them as a long axis, a flat
direction (Peña and Prieto 2001) or a skewed one. Classes far apart show in Ward's tree.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixrank.core.linear_algebra import eigh
from mixrank.core.rows import Array
from mixrank.engine.indicators import Indicators
from mixrank.engine.layout import Layout

_TREE_ROWS = 1_000
_MOST_INDICATORS = 300
_MOST_CUTS = 101
FAR = 5
"""In the items' units. Values further out are drawn in, lest they decide a direction alone."""


@dataclass(frozen=True)
class Points:
    """Rows as points. A gap stands at the centre."""

    values: Array
    """(features, rows) the measurements, then indicators of the other items' cells."""
    given: Array
    """(features, rows) false at a gap."""
    measured: int
    mass: Array

    @classmethod
    def of(cls, layout: Layout, columns: Sequence[Array], mass: Array) -> Points:
        values = []
        for (at,) in (layout.items[item].columns for item in layout.measured):
            origin, unit, _ = layout.columns[at].scale or (0, 1, 0)
            values.append(((columns[at] - origin) / unit).clip(-FAR, FAR))
        if others := [at for at in range(len(layout.items)) if at not in layout.measured]:
            indicators = Indicators.of(layout.only(others), columns).dense()
            commonest = np.argsort(-(indicators @ mass), kind="stable")[:_MOST_INDICATORS]
            values += list(indicators[commonest])
        return cls(np.nan_to_num(values), ~np.isnan(values), len(layout.measured), mass)

    def _centred(self, weights: Array) -> Array:
        means = self.values @ weights / (self.given @ weights + 1e-100)
        return (self.values - means[:, None]) * self.given

    def halves(self, weights: Array) -> Iterator[Array]:
        """(2, rows) for each of a few ways to divide the class that has these (rows,) weights."""
        shares = weights / (weights.sum() + 1e-100)
        centred = self._centred(shares)
        centred /= np.sqrt(centred**2 @ shares + 1e-4)[:, None]
        axes, white = _whitened(centred, shares), _whitened(centred[: self.measured], shares)
        radii = np.sum(white**2, axis=0) * shares
        flat, skew = eigh(white * radii @ white.T)[1].T @ white, white @ radii
        tail = skew @ white / (np.linalg.norm(skew) + 1e-100) - 1
        for scores in (*axes[-2:], *flat[:2], tail):
            side = np.tanh(3 * scores)
            yield weights * np.array([1 + side, 1 - side]) / 2

    def bands(self, classes: int, most: int) -> list[Array]:
        """Return (classes, rows) weights that divide the rows along one item, for so many items.

        A mean of a few ratings is heaped on some values, and the best fit may give each a class.
        No axis shows that. The items are those that leave the least variance within their bands.
        """
        found = []
        for values, given in zip(self.values[: self.measured], self.given, strict=False):
            mass = self.mass * given
            codes, left = _banded(values, mass, classes)
            members = np.where(given, codes == np.arange(classes)[:, None], 1 / classes)
            found.append((left, members * self.mass))
        return [members for _, members in sorted(found, key=lambda each: each[0])[:most]]

    def drawn(self, classes: int, generator: np.random.Generator) -> Array:
        """Return (classes, rows) weights around random rows, in a random metric."""
        points = self._centred(shares := self.mass / self.mass.sum())
        points *= np.sqrt(generator.dirichlet(np.full(len(points), 0.5)))[:, None]
        waits = generator.exponential(size=len(shares)) / (shares + 1e-100)
        centres = points[:, np.argsort(waits)[:classes]]
        nearness = centres.T @ points - np.sum(centres**2, axis=0)[:, None] / 2
        members = np.exp((nearness - nearness.max(axis=0)) * 10 ** generator.uniform(0, 2))
        return members / members.sum(axis=0) * self.mass

    def tied(self, members: Array) -> Array:
        """Return (classes, measured items) the share of a class at its commonest value."""
        shares = []
        for values, given in zip(self.values[: self.measured], self.given, strict=False):
            codes = np.unique(values, return_inverse=True)[1]
            totals = np.array([np.bincount(codes, own * given) for own in members])
            shares.append(totals.max(axis=1) / (totals.sum(axis=1) + 1e-100))
        return np.transpose(shares)

    @cached_property
    def _trees(self) -> list[tuple[Array, Array, Array]]:
        """In three metrics, from the items' own to Mahalanobis's: the points, a few, their tree."""
        from scipy.cluster.hierarchy import ward

        shares, rows = self.mass / self.mass.sum(), len(self.mass)
        centred, few = (
            self._centred(shares),
            np.linspace(0, rows - 1, min(rows, _TREE_ROWS), dtype=int),
        )
        values, vectors = eigh(centred * shares @ centred.T)
        metrics = (vectors.T / (values[:, None] + 1e-3) ** power for power in (0, 0.25, 0.5))
        return [(points, few, ward(points.T[few])) for points in (m @ centred for m in metrics)]

    def branches(self, classes: int) -> Iterator[Array]:
        """(classes, rows) for each tree, with each row in the branch whose centre is nearest."""
        from scipy.cluster.hierarchy import fcluster

        for points, few, tree in self._trees:
            labels = np.eye(classes)[fcluster(tree, classes, "maxclust") - 1]
            centres = points[:, few] @ labels / labels.sum(axis=0).clip(min=1)
            nearest = np.argmax(points.T @ centres - np.sum(centres**2, axis=0) / 2, axis=1)
            members = np.eye(classes)[nearest]
            members[few] = labels
            yield members.T * self.mass


def _banded(values: Array, mass: Array, count: int) -> tuple[Array, float]:
    """Return each row's band, and the share of the variance that is left within the bands.

    The bands are the best k-means of one variable, found by dynamic programming over its cuts.
    """
    cuts = np.unique(np.quantile(values, np.linspace(0, 1, _MOST_CUTS), method="lower"))
    cells = np.searchsorted(cuts, values)
    sizes, totals = (np.append(0, np.bincount(cells, w).cumsum()) for w in (mass, mass * values))
    # What a band from one cut to a later one explains of the sum of squares.
    explained = (totals - totals[:, None]) ** 2 / (abs(sizes - sizes[:, None]) + 1e-100)
    explained[np.tril_indices(len(sizes), -1)] = -np.inf
    best, previous = explained[0], []
    for _ in range(count - 1):
        previous.append(np.argmax(every := best[:, None] + explained, axis=0))
        best = every.max(axis=0)
    ends = [len(cuts)]
    for each in reversed(previous):
        ends.insert(0, each[ends[0]])
    squares = mass @ values**2
    left = (squares - best[-1]) / (squares - explained[0, -1] + 1e-100)
    return np.searchsorted(ends, cells, side="right"), float(left)


def _whitened(centred: Array, shares: Array) -> Array:
    """(axes, rows) the principal components with variance 1, from the least."""
    values, vectors = eigh(centred * shares @ centred.T)
    kept = values >= min(1e-6, values[-1])
    return vectors.T[kept] @ centred / np.sqrt(values[kept].clip(min=1e-6))[:, None]
