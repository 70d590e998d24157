"""What the engine asks of a family: the distribution of some items within each class.

A family gets its items' responses and a design matrix, with one column for each unit that is
classified, and gives ln P(responses | class). Its parameters are an array (classes, width), with
a leading axis of starts where EM runs several side by side. What the classes share is repeated in
each.

A family must give `neutral`, `e_step`, `m_step` and `draw`, and either `probabilities` or, if it
is a `MeasuredFamily`, `moments`. All else has a default, which suits parameters that may take any
value, so that a positive one is best kept as its logarithm.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mixrank.core.rows import Array, complete_in
from mixrank.core.sample import Sample
from mixrank.engine.layout import Layout
from mixrank.engine.specification import Specification

Statistics = Callable[[Array], Any]
"""Turns the units' (starts, classes, units) weights into sufficient statistics, which add up."""
Contrasts = Callable[[int], Array]
"""Gives the (contrasts, cells) contrasts of an item."""
Matrix = tuple[tuple[float, ...], ...]

# A cell in which a class expects fewer respondents is taken to have a probability of exactly 0.
BOUNDARY_COUNT = 0.01
# The steps of forward and of central differences.
STEP, _CENTRAL_STEP = 1e-6, 1e-4
# A class of this size has no parameter on a boundary.
HUGE_CLASS = 1e12


class Quantity(NamedTuple):
    """A named function of a family's parameters.

    With a `term` it is one of the model's parameters. Without, it is a line of an item's profile.
    """

    item: int
    level: str
    term: str
    values: Array
    """Its (classes,) values, or just one if the classes share it."""


@dataclass(frozen=True)
class Family(ABC):
    """The model of some of the layout's items."""

    layout: Layout
    items: tuple[int, ...]
    design: tuple[int, ...] = field(default=(), kw_only=True)
    """The places of its design matrix's terms among the rows' columns."""

    name: ClassVar[str]
    """It is stored under this name, with its fields."""
    has_free_cells: ClassVar[bool] = False
    """Whether each class has a free probability for each cell."""
    has_finite_boundary: ClassVar[bool] = False
    """Whether a parameter reaches its boundary at finite `unconstrained` coordinates."""
    part_rows: ClassVar[int] = 1 << 13
    """EM takes at most so many units at a time, which stay in the processor's cache."""

    # How it is asked for.

    @classmethod
    def measures(cls, sample: Sample, wanted: Specification) -> Iterable[int]:
        """Return the sample's columns that must reach it as their values, and not as bins."""
        return ()

    @classmethod
    def claim(
        cls, layout: Layout, free: Sequence[int], wanted: Specification, contrasts: Contrasts
    ) -> Sequence[Family]:
        """Return the families of this kind that are wanted among the items that are still free."""
        return []

    def specified(self, wanted: Specification) -> Specification:
        """Add to a specification what asks for this family."""
        return wanted

    # Its items.

    @cached_property
    def columns(self) -> list[int]:
        """The places of its responses among the rows' columns."""
        return [column for at in self.items for column in self.layout.items[at].columns]

    @cached_property
    def item_layout(self) -> Layout:
        """The layout of its responses alone."""
        items = self.layout.only(self.items).items
        return Layout(
            tuple(self.layout.columns[at] for at in self.columns),
            tuple(replace(i, columns=tuple(map(self.columns.index, i.columns))) for i in items),
        )

    @cached_property
    def cells(self) -> Array:
        """The places of its items' cells in the whole layout."""
        return self.layout.cells_of(self.items)

    @property
    def depth(self) -> int:
        """It works with so many numbers for each unit and class."""
        return 1

    @property
    def fewest_rows(self) -> int:
        """A class with fewer rows could collapse onto them."""
        return 0

    def places_of(self, positions: Sequence[int]) -> Array | None:
        """Return where the parameters of some of its items are, or None if it joins its items."""
        return None

    def subset(self, items: Sequence[int]) -> tuple[Family, Array] | None:
        """Return the family of some items and its parameters' places, unless it joins its items."""
        places = self.places_of([*map(self.items.index, items)])
        return None if places is None else (replace(self, items=tuple(items)), places)

    @property
    def groups(self) -> Sequence[Sequence[int]]:
        """Its items, in groups that are independent of each other within classes."""
        return [self.items] if self.places_of([0]) is None else [[at] for at in self.items]

    # EM.

    def read(self, columns: Sequence[Array]) -> Any:
        """Return the `data` that the other methods take, from all the columns of some rows."""
        design = np.reshape(
            [columns[at] for at in self.design], (len(self.design), len(columns[0]))
        )
        return self.prepare([columns[at] for at in self.columns], design)

    def prepare(self, responses: Sequence[Array], design: Array) -> Any:
        """Make the `data` from each column's (units,) responses and the (terms, units) design."""
        return np.array(responses)

    @abstractmethod
    def neutral(self, classes: int) -> Array:
        """Return (classes, width) valid parameters that favour nothing."""

    @abstractmethod
    def e_step(self, data: Any, parameters: Array) -> tuple[Array, Statistics]:
        """Return a new (starts, classes, units) ln P(responses | class), and its `Statistics`."""

    def fuses(self, data: Any) -> bool:
        """Say whether it has a `fused_e_step` for these units."""
        return False

    def fused_e_step(
        self, data: Any, mass: Array, shares: Array, parameters: Array
    ) -> tuple[Array, Array, Any] | None:
        """Take the whole E-step of a model that has only this family and (starts, classes) shares.

        Return the log-likelihoods, the classes' sizes and the statistics, or None if it fails and
        `e_step` must do it. It never holds the whole posterior, which makes it quicker.
        """
        return None

    @abstractmethod
    def m_step(self, statistics: Any, parameters: Array) -> Array:
        """Return each start's next parameters. They need not be the best, but must be no worse."""

    def start(self, data: Any, members: Array) -> Array:
        """Return (classes, width) starting values from the units' (classes, units) weights."""
        neutral = self.neutral(len(members))[None]
        return self.m_step(self.e_step(data, neutral)[1](members[None]), neutral)[0]

    def starts(self, data: Any, members: Array, choices: Array) -> Array:
        """Return a `start` for each of the (starts, classes) choices among (n, units) weights."""
        return np.array([self.start(data, members[chosen]) for chosen in choices])

    def unconstrained(self, parameters: Array) -> Array:
        """Return the parameters in coordinates along which EM may be extrapolated."""
        return parameters

    def constrained(self, coordinates: Array) -> Array:
        """Return valid parameters from any such coordinates."""
        return coordinates

    def metric(self, parameters: Array) -> Array:
        """Return the weight of a squared change in each of those coordinates."""
        return np.ones(parameters.shape)

    def off_boundary(self, parameters: Array, least: Array) -> Array:
        """Raise the probabilities that are far below the (classes, 1) `least` to about that."""
        return parameters

    # Its free parameters and their derivatives.

    @cached_property
    def size(self) -> int:
        """A class's scores have so many coordinates."""
        return self.neutral(1).shape[1]

    @property
    def is_shared(self) -> Array:
        """The (size,) marks of the coordinates that are tied across the classes."""
        return np.zeros(self.size, dtype=bool)

    def is_free(self, parameters: Array, members: Array) -> Array:
        """Mark the (classes, size) coordinates that may move, in classes of (classes,) sizes."""
        return np.ones((len(parameters), self.size), dtype=bool)

    def directions(self, parameters: Array, members: Array) -> Any:
        """Return the sparse (free parameters, classes × size) map to the coordinates."""
        from scipy import sparse

        is_free, shared = self.is_free(parameters, members), self.is_shared
        single = sparse.identity(is_free.size, format="csr")[(is_free & ~shared).ravel()]
        tied = sparse.identity(self.size, format="csr")[is_free[0] & shared]
        return sparse.vstack([single, sparse.hstack([tied] * len(is_free))], format="csr")

    def count(self, classes: int) -> int:
        """Count its free parameters."""
        is_free = self.is_free(self.neutral(classes), np.full(classes, HUGE_CLASS))
        return int(is_free.sum() - is_free[1:, self.is_shared].sum())

    def unseen_count(self, columns: Sequence[Array], classes: int) -> int:
        """Count the free parameters whose scores are exactly 0 in all these rows.

        Such are the probabilities of an item that a group was not asked, and the covariance of two
        items that nobody answered together.
        """
        answered = {
            at: np.any([complete_in([columns[c]]) for c in self.layout.items[at].columns], axis=0)
            for at in self.items
        }
        groups = (np.array([answered[at] for at in group], float) for group in self.groups)
        if all((group @ group.T).all() for group in groups):
            return 0
        data = self.read(columns)
        parameters = self.start(data, np.ones((classes, len(columns[0]))))
        is_seen = np.tile(self.scores(data, parameters, 0).any(axis=1), classes)
        steps = abs(self.directions(parameters, np.full(classes, HUGE_CLASS)))
        return int(np.count_nonzero(steps @ is_seen.astype(float) == 0))

    def perturbed(self, parameters: Array, steps: Array) -> Array:
        """Move the parameters by (classes, size) steps in the coordinates of the scores."""
        return parameters + steps

    def scores(self, data: Any, parameters: Array, k: int) -> Array:
        """Return the (size, units) derivatives of ln P(responses | k) by class k's coordinates."""
        steps = _CENTRAL_STEP * np.eye(self.size)
        up, down = (
            self.e_step(data, np.array([self.perturbed(parameters[[k]], s) for s in signed]))[0]
            for signed in (steps, -steps)
        )
        return (up - down)[:, 0] / (2 * _CENTRAL_STEP)

    def second_order(
        self, data: Any, parameters: Array, k: int, weights: Array, products: Array
    ) -> Array:
        """Return the (size, size) Σ w (∂²f) / f of class k, given Σ w s s′ of its `scores` s."""
        nearby = (self.perturbed(parameters, step) for step in STEP * np.eye(self.size))
        totals = np.array([self.scores(data, at, k) @ weights for at in (parameters, *nearby)])
        curvature = (totals[1:] - totals[0]) / STEP
        return products + (curvature + curvature.T) / 2

    # What it reports.

    @abstractmethod
    def probabilities(self, parameters: Array) -> Array:
        """Return the (classes, cells) probabilities of its items' cells."""

    def moments(self, parameters: Array) -> tuple[Array, Array]:
        """Return the (classes, features) means and variances of its cells or measurements."""
        probabilities = self.probabilities(parameters)
        return probabilities, probabilities * (1 - probabilities)

    def covariances(self, parameters: Array) -> Array | None:
        """Return the (classes, features, features) covariances, unless the items have none."""
        return None

    def estimates(self, parameters: Array, names: Sequence[str]) -> Iterable[Quantity]:
        """Name what it estimates besides the `probabilities`. `names` are all the items'."""
        return ()

    @abstractmethod
    def draw(self, parameters: Array, members: Array, generator: np.random.Generator) -> Array:
        """Draw the (items, units) cells or values of units that are in these (units,) classes."""


@dataclass(frozen=True)
class MeasuredFamily(Family):
    """A family whose responses are values, not cells.

    By default its `data` are (items, units) with NaN for a missing answer, and its items are
    independent within classes. A class's parameters are then the first of every item, the second
    of every item, and so on.
    """

    @property
    def depth(self) -> int:
        return len(self.items)

    def places_of(self, positions: Sequence[int]) -> Array | None:
        return np.arange(self.size).reshape(-1, len(self.items))[:, positions].ravel()

    def probabilities(self, parameters: Array) -> Array:
        return np.zeros((len(parameters), 0))

    @abstractmethod
    def moments(self, parameters: Array) -> tuple[Array, Array]:
        """Return the (classes, items) means and variances."""

    def estimates(self, parameters: Array, names: Sequence[str]) -> Iterable[Quantity]:
        """By default the means are its parameters, and an item's profile is its mean and sd."""
        means, variances = self.moments(parameters)
        for at, mean, variance in zip(self.items, means.T, variances.T, strict=True):
            yield Quantity(at, "", f"mean({names[at]})", mean)
            yield Quantity(at, "mean", "", mean)
            yield Quantity(at, "sd", "", np.sqrt(variance))

    def standardised(self, data: Any, parameters: Array, k: int) -> Array:
        """Return (items, units) residuals of variance 1 in class k, with 0 for a missing answer."""
        means, variances = (moment[k, :, None] for moment in self.moments(parameters))
        return np.nan_to_num((data - means) / np.sqrt(variances + 1e-12))


def draw_cells(probabilities: Array, rows: Array, generator: np.random.Generator) -> Array:
    """Draw one cell from each of these rows of the (n, cells) probabilities."""
    cells = probabilities.shape[1]
    cumulative = np.cumsum(probabilities / probabilities.sum(axis=1, keepdims=True))
    places = np.searchsorted(cumulative, generator.random(len(rows)) + rows)
    return (places - rows * cells).clip(0, cells - 1)


def simplex_steps(values: Array, groups: Array, fixed: Array) -> Any:
    """Return sparse steps δ after which probabilities θ (1 + δ) still add up to 1 in each group.

    Each raises one probability at the cost of its group's largest. Those `fixed` do not move.
    """
    from scipy import sparse

    largest = np.zeros(groups.max() + 1, dtype=int)
    ascending = np.argsort(values, kind="stable")
    largest[groups[ascending]] = ascending
    free = np.flatnonzero(~fixed & (largest[groups] != np.arange(len(values))))
    payer, rows = largest[groups[free]], np.arange(len(free))
    entries = np.append(np.ones(len(free)), -values[free] / values[payer])
    places = np.tile(rows, 2), np.append(free, payer)
    return sparse.csr_matrix((entries, places), (len(free), len(values)))


def as_matrix(values: Array) -> Matrix:
    return tuple(map(tuple, values.tolist()))
