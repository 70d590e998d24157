"""Starting values for m classes from a fit of m − 1, and random ones for `starts=`.

If a class is really two, its items are correlated within it, along the difference of the two
profiles. So each class is divided along the leading eigenvectors of the covariance between
the standardised indicators of items that the model takes for independent. Measurements are
divided as `measured_starts.py` says.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixrank.core.rows import Array, Chunk, spans
from mixrank.engine.em import HeldRows, Step
from mixrank.engine.indicators import Indicators
from mixrank.engine.measured_starts import Points
from mixrank.engine.model import Model
from mixrank.engine.posterior import Posterior, chances_of
from mixrank.engine.product_steps import Answers, Measurements

# In standard deviations along a direction. A cut in a tail finds a small class.
CUTS = (0.0, -1.5, 1.5)
# In standard deviations of a class, the distance past which it has next to no rows.
_APART = 4
# A probability that starts at 0 would stay there.
_TOWARDS_UNIFORM = 0.02
_SLICE_ENTRIES = 1 << 19
_ROWS_FOR_STARTS = 2_500
# Of a fit's classes, those whose items are most correlated. Dividing all would cost their cube.
_MOST_DIVIDED = 6
# With more cells, the leading directions are found by Lanczos's method.
_DECOMPOSED_WHOLE = 500


@dataclass(frozen=True)
class Problem:
    """A model, and the distinct rows of bins that it is to be fitted to."""

    model: Model
    table: Chunk

    @cached_property
    def _held(self) -> HeldRows:
        return HeldRows.of(self.model, self.table)

    @cached_property
    def step(self) -> Step:
        return Measurements.of(self.model, self.table, self._held) or self._held

    @cached_property
    def rough_step(self) -> Step | None:
        return Answers.of(self.model, self.table)

    @cached_property
    def few(self) -> Problem:
        """On enough of the rows to find starts in. Measurements have no equal rows to merge."""
        if not self.model.layout.measured or len(self.table) <= 2 * _ROWS_FOR_STARTS:
            return self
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
        return Points.of(self.model.layout, self.table.columns, self.table.masses())

    def members(self, parameters: Array) -> Array:
        """(classes, rows) each row's weight in each class."""
        parts = (Posterior.of(self.model, parameters, d).chances * w for d, w in self._held.parts)
        return np.hstack(list(parts))

    def started(self, members: Array) -> Array:
        """(classes, width) from the rows' (classes, rows) weights, which are loosened a little."""
        members = members + _TOWARDS_UNIFORM / 4 * members.mean(axis=1, keepdims=True) * self._even
        return self.model.start(self._whole, members)

    def drawn(self, classes: int, generator: np.random.Generator) -> Array:
        """Return a random start, (classes, width)."""
        if self.model.layout.measured:
            return self.few.started(self.few.points.drawn(classes, generator))
        layout = self.model.layout
        chances = layout.normalised(generator.uniform(0.01, 1, (classes, layout.starts[-1])))
        return self.lifted(np.c_[np.full(classes, 1 / classes), chances][None])[0]

    def collapsed(self, parameters: Array) -> Array:
        """Return (classes, measured items) the variances that only their floor holds up.

        A floor that `min_sd` has raised is part of the model. It counts only where the class lies
        on one value of the item.
        """
        for family, own in self.model.profiles(parameters):
            floored = family.floored(own)
            if (is_raised := floored & (family.form.floors <= family.min_sd)).any():
                floored &= ~is_raised | (self.points.tied(self.members(parameters)) > 1 / 2)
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
        means, spreads = family.summaries(own, ()).transpose(1, 2, 0)
        distances = abs(means[:, None] - means) / spreads
        is_far, is_same = distances >= _APART, collapsed & (distances < 1)
        return collapsed & ~(np.all(is_far | is_same, axis=1) & is_far.any(axis=1))

    def faults(self, parameters: Array) -> int:
        """Rank a fit: 0 if it is sound, 1 if a class has too few rows, more if one collapsed."""
        rows = self.model.shares(parameters).min() * self.table.masses().sum()
        return int(rows < self.model.fewest_rows) + 2 * int(self.spurious(parameters).any())

    def lifted(self, plain: Array) -> Array:
        """(starts, classes, width) from those of the model with independent items."""
        if self.model.is_plain:
            return plain
        chances = (chances_of(self.plain, each, self.table.columns) for each in plain)
        return np.array([self.started(each * self.table.masses()) for each in chances])

    @cached_property
    def _even(self) -> Array:
        return self.table.masses() / self.table.masses().mean()

    @cached_property
    def _whole(self) -> list[object]:
        parts = self._held.parts
        return list(parts[0][0]) if len(parts) == 1 else self.model.read(self.table.columns)

    def divided(self, parameters: Array, directions: int, cuts: int) -> Array:
        """(starts, classes + 1, width) from parameters (classes, width)."""
        if self.model.layout.measured:
            members = self.members(parameters)
            divisions = (
                np.vstack([np.delete(members, at, axis=0), halves])
                for at, weights in enumerate(members)
                for halves in self.points.halves(weights)
            )
            return np.array([*map(self.started, divisions)])
        model, indicators, starts = self.model, self._indicators, []
        layout, chances = model.layout, model.chances(parameters)
        plain, uniform = np.c_[model.shares(parameters), chances], layout.normalised(0 * chances[0])
        group = np.arange(len(layout.items) + 1)
        for items in model.groups if len(model.groups) > 1 else ():
            group[[*items]] = items[0]
        found = [
            _halves(indicators, group, w, directions, CUTS[:cuts]) for w in self.members(parameters)
        ]
        for at in np.sort(
            np.argsort([-promise for _, promise in found], kind="stable")[:_MOST_DIVIDED]
        ):
            halves = found[at][0]
            sizes = halves[..., :1] + 1e-100
            counts = indicators.spread(
                halves[..., 1:].reshape(-1, indicators.codes),
                indicators.probabilities(chances[[at]]),
            )
            own = layout.normalised(counts).reshape(len(halves), 2, -1)
            own += _TOWARDS_UNIFORM * (uniform - own)
            shares = sizes / sizes.sum(axis=1, keepdims=True) * plain[at, 0]
            others = np.delete(plain, at, axis=0)
            starts += [np.vstack([others, pair]) for pair in np.concatenate([shares, own], axis=2)]
        return self.lifted(self.plain.mapped("folded", np.sqrt(np.array(starts) + 1e-4)))


def _halves(
    indicators: Indicators, group: Array, weights: Array, directions: int, cuts: tuple[float, ...]
) -> tuple[Array, float]:
    """(divisions, 2, 1 + codes) the sizes and counts of the halves of a class; and about what the
    best division would add to the log-likelihood, up to a factor."""
    from scipy import sparse

    inside = np.flatnonzero(weights >= 1e-3 * np.minimum(weights.max(), 1))
    parts = [
        inside[span] for span in spans(len(inside), max(_SLICE_ENTRIES // indicators.codes, 1))
    ]
    weights = weights / (size := weights[inside].sum())
    moments = np.zeros((indicators.codes, indicators.codes))
    for rows in parts:
        rooted = indicators.dense(rows, np.float32) * np.sqrt(weights[rows], dtype=np.float32)
        moments += rooted @ rooted.T
    # An indicator is centred on the rows that answered its item, and is 0 on the others.
    owner, means = indicators.owner, np.diag(moments)
    answered = np.bincount(owner + 1, means)[owner + 1] + 1e-100

    by_item = sparse.csr_matrix(
        (np.ones(len(owner)), (owner % len(group), np.arange(len(owner)))), (len(group), len(owner))
    )

    def centred(values: Array) -> Array:
        """(codes, n) the same linear map of each column."""
        totals = by_item @ values
        return (values - (means / answered)[:, None] * totals[owner]) / np.sqrt(means + 0.01)[
            :, None
        ]

    covariance = centred(centred(moments).T)
    values, vectors = _leading(covariance * (group[owner][:, None] != group[owner]), directions)
    vectors /= np.sqrt(
        np.sum(vectors @ covariance * vectors, axis=1, keepdims=True).clip(min=1e-12)
    )
    scaled = vectors / np.sqrt(means + 0.01)
    offsets = [np.bincount(owner + 1, each * means / answered)[owner + 1] for each in scaled]
    counts = np.zeros((len(vectors), len(cuts), 2, 1 + len(owner)))
    for rows in parts:
        dense = indicators.dense(rows)
        side = np.tanh(((scaled - offsets) @ dense)[:, None] - np.array(cuts)[:, None])
        members = np.stack([1 + side, 1 - side], axis=2) * weights[rows]
        counts += np.concatenate([members.sum(axis=3, keepdims=True), members @ dense.T], axis=3)
    return counts.reshape(-1, 2, 1 + len(owner)), float(size * values[-1] ** 2)


def _leading(matrix: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues, increasing, and (count, size) their vectors."""
    from scipy.linalg import eigh
    from scipy.sparse.linalg import eigsh

    size = len(matrix)
    if size <= _DECOMPOSED_WHOLE or not matrix.any():
        values, vectors = eigh(matrix, subset_by_index=[max(size - count, 0), size - 1])
    else:
        values, vectors = eigsh(matrix, count, which="LA", v0=np.abs(matrix).sum(axis=0), tol=1e-6)
    return values, vectors.T
