"""Starting values: one more class by dividing a class of a fit, and random ones for `starts=`.

If a class is really two, its items are correlated within it, along the difference of the two
profiles. So with cells alone, a class is divided along the leading eigenvectors of the covariance
between the standardised indicators of items that the model takes for independent.

With measurements, two classes that lie side by side show in the one that swallowed them as a long
axis, a flat direction (Peña and Prieto 2001) or a skewed one. Distant classes show in Ward's tree.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from mixrank.core.linear_algebra import eigh
from mixrank.core.rows import Array, Chunk, spans
from mixrank.engine.em import HeldRows
from mixrank.engine.families import Profiles
from mixrank.engine.families.tables import Indicators
from mixrank.engine.layout import Layout
from mixrank.engine.model import Model
from mixrank.engine.posterior import Posterior, posterior_of

# A class is cut at so many standard deviations along a direction. A tail may hold a small class.
CUTS = (0.0, -1.5, 1.5)
# Measurements further out, in their units, are drawn in, lest they decide a direction alone.
FAR = 5
# A class has next to no rows past so many of its standard deviations.
_APART = 4
# A probability that starts at 0 would stay there.
_TOWARDS_UNIFORM = 0.02
# Only so many of a fit's classes are divided, since dividing all would cost their cube.
_MOST_DIVIDED = 6
# With more cells, the leading directions are found by Lanczos's method.
_DECOMPOSED_WHOLE = 500
_SLICE_ENTRIES, _ROWS_FOR_STARTS = 1 << 19, 2_500
_TREE_ROWS, _MOST_INDICATORS, _MOST_CUTS = 1_000, 300, 101


@dataclass(frozen=True)
class Problem:
    """A model, and the distinct rows of bins that it is to be fitted to."""

    model: Model
    table: Chunk
    like: Problem | None = None
    """A problem of the same rows and layout, which lends what needs no model."""

    @cached_property
    def total(self) -> float:
        """The rows weigh so much in all."""
        return float(self.table.masses().sum())

    @cached_property
    def step(self) -> HeldRows:
        return HeldRows.of(self.model, self.table)

    @cached_property
    def few(self) -> Problem:
        """This problem has enough of the rows to find starts in, where equal rows are too rare."""
        if not self.model.layout.measured or len(self.table) <= 2 * _ROWS_FOR_STARTS:
            return self
        if self.like is not None:
            return Problem(self.model, self.like.few.table, self.like.few)
        rows = np.linspace(0, len(self.table) - 1, _ROWS_FOR_STARTS).astype(int)
        return Problem(self.model, self.table.take(rows))

    @cached_property
    def plain(self) -> Model:
        return Model.of(self.model.layout)

    @cached_property
    def _indicators(self) -> Indicators:
        return Indicators.of(self.model.layout, self.table.columns)

    @cached_property
    def points(self) -> Points:
        if self.like is not None:
            return self.like.points
        return Points.of(self.model.layout, self.table.columns, self.table.masses())

    def members(self, parameters: Array) -> Array:
        """Return the (classes, rows) weight of each row in each class."""
        parts = (
            Posterior.of(self.model, parameters, d).probabilities * w for d, w in self.step.parts
        )
        return np.hstack(list(parts))

    def started(self, members: Array) -> Array:
        """Return a start from the rows' (classes, rows) weights."""
        return self.all_started([members])[0]

    def all_started(self, every: Sequence[Array]) -> Array:
        """Return a start for each of the (classes, rows) weights."""
        members = np.concatenate(every)
        return self._chosen(members, np.arange(len(members)).reshape(len(every), -1))

    def _chosen(self, members: Array, choices: Array) -> Array:
        """Return `Model.starts`, from weights that are evened out a little."""
        even = members.sum(axis=1, keepdims=True) * (self.table.masses() / self.total)
        return self.model.starts(self._whole, members + _TOWARDS_UNIFORM / 4 * even, choices)

    def drawn(self, classes: int, generator: np.random.Generator) -> Array:
        """Return a random start, (classes, width)."""
        if self.model.layout.measured:
            return self.few.started(self.few.points.drawn(classes, generator))
        layout = self.model.layout
        of_cells = layout.normalised(generator.uniform(0.01, 1, (classes, layout.starts[-1])))
        return self.lifted(np.c_[np.full(classes, 1 / classes), of_cells][None])[0]

    @cached_property
    def _collapsible(self) -> tuple[list[int], Array, Array]:
        """These are a profile model's items among the `points`, whether `min_sd` has raised each
        one's floor, and a share above which no class can collapse on it."""
        family = next(family for family in self.model.families if isinstance(family, Profiles))
        items = [*map(self.model.layout.measured.index, family.items)]
        is_raised = family.form.floors <= family.min_sd
        # Twice would do if the shares were those of the posterior, as they are at a maximum.
        largest = 4 * self.points.heaps[items] / self.total
        return items, is_raised, np.where(is_raised, largest, np.inf)

    def collapsed(self, parameters: Array) -> Array:
        """Mark the (classes, a profile model's items) variances that only their floor holds up.

        A floor that `min_sd` has raised is part of the model. It counts only where the class lies
        on one value of the item.
        """
        for family, own in self.model.profiles(parameters):
            items, is_raised, largest = self._collapsible
            floored = self.model.shares(parameters)[:, None] < largest
            if not floored.any():
                return floored
            floored &= family.floored(own)
            if (floored & is_raised).any():
                members = self.members(parameters)
                for k, at in np.argwhere(floored & is_raised):
                    floored[k, at] = self.points.is_tied(items[at], members[k])
            return floored
        return np.zeros((len(parameters), 0), dtype=bool)

    def spurious(self, parameters: Array) -> Array:
        """Return those of the `collapsed` whose tied values lie within another class's range.

        A heap that lies far from every class that is not on it, as with none of some substance,
        is a group in its own right.
        """
        if not (collapsed := self.collapsed(parameters)).any():
            return collapsed
        ((family, own),) = self.model.profiles(parameters)
        means, variances = family.moments(own)
        distances = abs(means[:, None] - means) / np.sqrt(variances)
        is_far, is_same = distances >= _APART, collapsed & (distances < 1)
        return collapsed & ~(np.all(is_far | is_same, axis=1) & is_far.any(axis=1))

    def faults(self, parameters: Array) -> int:
        """Rank a fit: 0 if it is sound, 1 if a class has too few rows, more if one collapsed."""
        rows = self.model.shares(parameters).min() * self.total
        return int(rows < self.model.fewest_rows) + 2 * int(self.spurious(parameters).any())

    def lifted(self, plain: Array) -> Array:
        """Turn (starts, classes, width) starts of independent items into those of the model."""
        if self.model.has_only_tables:
            return plain
        posteriors = (posterior_of(self.plain, start, self.table.columns) for start in plain)
        return np.array([self.started(p * self.table.masses()) for p in posteriors])

    @cached_property
    def _whole(self) -> list[object]:
        parts = self.step.parts
        return list(parts[0][0]) if len(parts) == 1 else self.model.read(self.table.columns)

    def divided(self, parameters: Array, directions: int, cuts: int) -> Array:
        """Return (starts, classes + 1, width) starts, each with one class of this fit in two."""
        if self.model.layout.measured:
            members = self.members(parameters)
            divisions, classes = [*map(self.points.halves, members)], np.arange(len(members))
            others = [np.delete(classes, at) for at, own in enumerate(divisions) for _ in own]
            pairs = len(members) + np.arange(2 * len(others)).reshape(-1, 2)
            every = np.vstack([members, np.concatenate(divisions).reshape(-1, len(self.table))])
            return self._chosen(every, np.c_[others, pairs])
        model, layout, indicators, starts = self.model, self.model.layout, self._indicators, []
        plain = np.c_[model.shares(parameters), model.probabilities(parameters)]
        uniform, group = layout.normalised(0 * plain[0, 1:]), np.arange(len(layout.items) + 1)
        for items in model.groups if len(model.groups) > 1 else ():
            group[[*items]] = items[0]
        divide = partial(_halves, indicators, group, directions=directions, cuts=CUTS[:cuts])
        members = self.members(parameters)
        halves, promises = zip(*map(divide, members, _moments(indicators, members)), strict=True)
        for at in sorted(np.argsort(np.negative(promises), kind="stable")[:_MOST_DIVIDED]):
            sizes, counts = halves[at][..., :1] + 1e-100, halves[at][..., 1:]
            of_codes = indicators.probabilities(plain[[at], 1:])
            counts = indicators.spread(counts.reshape(-1, indicators.codes), of_codes)
            of_cells = layout.normalised(counts).reshape(len(sizes), 2, -1)
            of_cells += _TOWARDS_UNIFORM * (uniform - of_cells)
            pairs = np.dstack([sizes / sizes.sum(axis=1, keepdims=True) * plain[at, 0], of_cells])
            starts += [np.vstack([np.delete(plain, at, axis=0), pair]) for pair in pairs]
        return self.lifted(self.plain.mapped("constrained", np.sqrt(np.array(starts) + 1e-4)))


def _moments(indicators: Indicators, members: Array) -> Iterator[Array]:
    """Yield each class's Σ w z z′."""
    if indicators.counts_pairs(len(members)):
        yield from indicators.products(members)
        return
    for weights in members:
        moments = np.zeros((indicators.codes, indicators.codes))
        inside = np.flatnonzero(weights >= 1e-3 * np.minimum(top := weights.max(), 1))
        for span in spans(len(inside), max(_SLICE_ENTRIES // indicators.codes, 1)):
            roots = np.sqrt(weights[inside[span]] / top, dtype=np.float32)
            rooted = indicators.dense(inside[span], np.float32) * roots
            moments += rooted @ rooted.T
        yield moments * (weights.sum() / weights[inside].sum() * top)


def _halves(
    indicators: Indicators,
    group: Array,
    weights: Array,
    moments: Array,
    directions: int,
    cuts: tuple[float, ...],
) -> tuple[Array, float]:
    """Return the (divisions, 2, 1 + codes) sizes and counts of a class's halves, and a promise.

    The promise is about what the best division would add to the log-likelihood, up to a factor.
    """
    from scipy import sparse

    weights, moments = weights / (size := weights.sum()), moments / size
    # An indicator is centred on the rows that answered its item, and is 0 on the others.
    owner, means = indicators.owner, np.diag(moments)
    answered = np.bincount(owner + 1, means)[owner + 1] + 1e-100
    places, scales = (owner % len(group), np.arange(len(owner))), np.sqrt(means + 0.01)
    by_item = sparse.csr_matrix((np.ones(len(owner)), places), (len(group), len(owner)))

    def centred(values: Array) -> Array:
        return (values - (means / answered)[:, None] * (by_item @ values)[owner]) / scales[:, None]

    covariance = centred(centred(moments).T)
    values, vectors = _leading(covariance * (group[owner][:, None] != group[owner]), directions)
    variances = np.sum(vectors @ covariance * vectors, axis=1, keepdims=True)
    scaled = vectors / np.sqrt(variances.clip(min=1e-12)) / scales
    offsets = (by_item @ (scaled * means / answered).T)[owner].T
    side = np.tanh(indicators.sums(scaled - offsets)[:, None] - np.array(cuts)[:, None])
    members = (np.stack([1 + side, 1 - side], axis=2) * weights).reshape(-1, len(weights))
    counts = np.c_[members.sum(axis=1), indicators.totals(members)]
    return counts.reshape(-1, 2, 1 + len(owner)), float(size * values[-1] ** 2)


def _leading(matrix: Array, count: int) -> tuple[Array, Array]:
    """Return the largest eigenvalues, increasing, and their (count, size) vectors."""
    from scipy.linalg import eigh
    from scipy.sparse.linalg import eigsh

    size = len(matrix)
    if size <= _DECOMPOSED_WHOLE or not matrix.any():
        values, vectors = eigh(matrix, subset_by_index=[max(size - count, 0), size - 1])
    else:
        values, vectors = eigsh(matrix, count, which="LA", v0=np.abs(matrix).sum(axis=0), tol=1e-6)
    return values, vectors.T


@dataclass(frozen=True)
class Points:
    """Rows that have measurements, as points. A missing answer stands at the centre."""

    values: Array
    """The (features, rows) are the measurements, then indicators of the other items' cells."""
    given: Array
    """These (features, rows) are false where a measurement is missing."""
    measured: int
    mass: Array
    _branches: dict[int, list[Array]] = field(default_factory=dict)

    @classmethod
    def of(cls, layout: Layout, columns: Sequence[Array], mass: Array) -> Points:
        values = list(layout.only(layout.measured).feature_values(columns).clip(-FAR, FAR))
        if others := [at for at in range(len(layout.items)) if at not in layout.measured]:
            indicators = Indicators.of(layout.only(others), columns).dense()
            commonest = np.argsort(-(indicators @ mass), kind="stable")[:_MOST_INDICATORS]
            values += list(indicators[commonest])
        return cls(np.nan_to_num(values), ~np.isnan(values), len(layout.measured), mass)

    def _centred(self, weights: Array) -> Array:
        means = self.values @ weights / (self.given @ weights + 1e-100)
        return (self.values - means[:, None]) * self.given

    def halves(self, weights: Array) -> Array:
        """Return the (divisions, 2, rows) weights of a few divisions of a class with these."""
        shares = weights / (weights.sum() + 1e-100)
        centred = self._centred(shares)
        centred /= np.sqrt(centred**2 @ shares + 1e-4)[:, None]
        axes = white = _whitened(centred, shares)
        if self.measured < len(centred):
            white = _whitened(centred[: self.measured], shares)
        radii = np.einsum("fr,fr->r", white, white) * shares
        flat, skew = eigh(white * radii @ white.T)[1][:, :2].T @ white, white @ radii
        tail = skew @ white / (np.linalg.norm(skew) + 1e-100) - 1
        sides = np.tanh(3 * np.vstack([axes[-2:], flat, tail]))
        return (1 + sides[:, None] * [[1], [-1]]) * (weights / 2)

    def bands(self, classes: int, most: int) -> list[Array]:
        """Return (classes, rows) weights that divide the rows along one item, for so many items.

        A mean of a few ratings is heaped on some values, and the best fit may give each a class.
        No axis shows that. The items are those that leave the least variance within their bands.
        """
        bands = []
        for values, given in zip(self.values[: self.measured], self.given, strict=False):
            mass = self.mass * given
            codes, left = _banded(values, mass, classes)
            members = np.where(given, codes == np.arange(classes)[:, None], 1 / classes)
            bands.append((left, members * self.mass))
        return [members for _, members in sorted(bands, key=lambda band: band[0])[:most]]

    def drawn(self, classes: int, generator: np.random.Generator) -> Array:
        """Return (classes, rows) weights around random rows, in a random metric."""
        points = self._centred(shares := self.mass / self.mass.sum())
        points *= np.sqrt(generator.dirichlet(np.full(len(points), 0.5)))[:, None]
        waits = generator.exponential(size=len(shares)) / (shares + 1e-100)
        centres = points[:, np.argsort(waits)[:classes]]
        nearness = centres.T @ points - np.sum(centres**2, axis=0)[:, None] / 2
        members = np.exp((nearness - nearness.max(axis=0)) * 10 ** generator.uniform(0, 2))
        return members / members.sum(axis=0) * self.mass

    @cached_property
    def _ranks(self) -> list[Array]:
        return [
            np.unique(values, return_inverse=True)[1] for values in self.values[: self.measured]
        ]

    @cached_property
    def heaps(self) -> Array:
        """Each measured item has at most so much weight at one value, if its gaps are there too."""
        pairs = zip(self._ranks, self.given, strict=False)
        return np.array([np.bincount(r, self.mass * g).max() + self.mass @ ~g for r, g in pairs])

    def is_tied(self, item: int, weights: Array) -> bool:
        """Say whether most of a class is at one value of a measured item."""
        totals = np.bincount(self._ranks[item], weights * self.given[item])
        return bool(2 * totals.max() > totals.sum())

    @cached_property
    def _trees(self) -> list[tuple[Array, Array, Array]]:
        """In three metrics up to Mahalanobis's, these are the points, a few, and their tree."""
        from scipy.cluster.hierarchy import ward

        shares, rows = self.mass / self.mass.sum(), len(self.mass)
        centred = self._centred(shares)
        few = np.linspace(0, rows - 1, min(rows, _TREE_ROWS), dtype=int)
        values, vectors = eigh(centred * shares @ centred.T)
        metrics = (vectors.T / (values[:, None] + 1e-3) ** power for power in (0, 0.25, 0.5))
        return [(points, few, ward(points.T[few])) for points in (m @ centred for m in metrics)]

    def branches(self, classes: int) -> list[Array]:
        """Return (classes, rows) weights for each tree, with each row in the nearest branch."""
        if classes not in self._branches:
            self._branches[classes] = [*self._cut_trees(classes)]
        return self._branches[classes]

    def _cut_trees(self, classes: int) -> Iterator[Array]:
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
    """Return the (axes, rows) principal components with variance 1, from the least."""
    values, vectors = eigh(centred * shares @ centred.T)
    kept = values >= min(1e-6, values[-1])
    return vectors.T[kept] @ centred / np.sqrt(values[kept].clip(min=1e-6))[:, None]
