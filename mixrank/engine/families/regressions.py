"""What all families of regressions share: persons with any number of rows, and effects.

The one item's column holds an array for each person, with a line for each of their rows. So a
person is one row of the engine, and time and memory grow with the rows alone. In class k a row has
the linear predictor x′βₖ, in which the last terms have the same effect in every class.

A class's parameters start with its effects. Those are on a basis in which the terms are
orthonormal, so that years such as 2020 and their squares cost no digits.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.family import Family, Matrix, Quantity
from mixrank.errors import MixRankError

LEADING = 3
"""A person's line has the response, the trials and the time, then x, and then any random terms."""
# This keeps the equations of an empty class solvable.
_RIDGE = 1e-10


@dataclass(frozen=True)
class Visits:
    """The rows of some persons, one person after another. Each has at least one."""

    y: Array
    """The (rows,) responses. A binomial one counts the successes."""
    trials: Array
    """(rows,) which are 1 unless the response is binomial with several trials."""
    time: Array
    x: Array
    """The (terms, rows) design on the family's basis."""
    z: Array
    """The (random terms, rows) design as it was given."""
    counts: Array
    """The (persons,) number of rows."""

    def totals(self, values: Array) -> Array:
        """Sum (..., rows) values over each person's rows, into a new array."""
        return np.add.reduceat(values, np.cumsum(self.counts) - self.counts, axis=-1)

    def by_row(self, values: Array) -> Array:
        """Repeat (..., persons) values for each of the person's rows."""
        return values.repeat(self.counts, axis=-1)


@dataclass(frozen=True, kw_only=True)
class Regressions(Family):
    """A subclass gives `neutral`, `e_step` and `m_step`, and names any further parameters."""

    terms: tuple[str, ...]
    shared: int
    """So many of the last `terms` have one effect for all classes."""
    basis: Matrix
    """The upper triangular (terms, terms) map from the effects on the basis to the terms' own."""
    grid: dict[str, tuple[float, ...]]
    """The classes' curves are given at these times, each with its row of the design."""
    varying: bool = False
    """Whether the residual variance or the dispersion differs between the classes."""

    has_finite_boundary: ClassVar[bool] = True

    @property
    def depth(self) -> int:
        return 8

    @property
    def unit(self) -> float:
        """The linear predictor is kept in multiples of this."""
        return 1.0

    def read(self, columns: Sequence[Array]) -> Any:
        persons, end = columns[self.columns[0]], LEADING + len(self.terms)
        lines = np.concatenate(persons.tolist()).T.copy()
        x = np.transpose(self.basis) @ lines[LEADING:end]
        return Visits(lines[0], lines[1], lines[2], x, lines[end:], np.array([*map(len, persons)]))

    @property
    def is_shared(self) -> Array:
        places = np.arange(self.size)
        is_further = places >= len(self.terms)
        return np.where(is_further, not self.varying, places >= len(self.terms) - self.shared)

    def tied_step(self, information: Array, score: Array) -> Array:
        """Return Newton's (starts, classes, n) step in the first n coordinates, under the ties.

        The classes' own `information` is (starts, classes, n, n), and their `score` is as the step.
        """
        starts, classes, size = score.shape
        places = np.arange(classes * size).reshape(classes, size)
        places = np.where(self.is_shared[:size], places[0], places)
        ties = 1.0 * (places[..., None] == np.unique(places))
        matrix = np.sum(ties.swapaxes(1, 2) @ information @ ties, axis=1)
        ties = ties.reshape(classes * size, -1)
        matrix += _RIDGE * np.eye(ties.shape[1])
        step = np.linalg.solve(matrix, (score.reshape(starts, -1) @ ties)[..., None])
        return (ties @ step).reshape(score.shape)

    def linked(self, data: Visits) -> Array:
        """Return the (rows,) responses roughly on the scale of the linear predictor, for starts."""
        return data.y

    def effects(self, parameters: Array) -> Array:
        """Return the (classes, terms) effects in the user's units."""
        return self.unit * parameters[:, : len(self.terms)] @ np.transpose(self.basis)

    def curves(self, parameters: Array) -> Array:
        """Return the (classes, times) link of the mean response on the `grid`."""
        return self.effects(parameters) @ np.reshape([*self.grid.values()], (-1, len(self.terms))).T

    def estimates(self, parameters: Array, names: Sequence[str]) -> Iterator[Quantity]:
        """Yield the effects, and the curves as the item's profile."""
        for term, values, is_shared in zip(
            self.terms, self.effects(parameters).T, self.is_shared, strict=False
        ):
            yield Quantity(0, "", term, values[:1] if is_shared else values)
        for time, values in zip(self.grid, self.curves(parameters).T, strict=True):
            yield Quantity(0, time, "", values)

    def floored(self, parameters: Array) -> Array:
        """Mark the (classes, residual variances) that only their floor holds up."""
        return np.zeros((len(parameters), 0), dtype=bool)

    def unseen_count(self, columns: Sequence[Array], classes: int) -> int:
        return 0

    def probabilities(self, parameters: Array) -> Array:
        return np.zeros((len(parameters), 0))

    def draw(self, parameters: Array, members: Array, generator: np.random.Generator) -> Array:
        raise MixRankError(
            "A fit of trajectories or regressions keeps nobody's times or covariates, so it can "
            "neither draw persons nor tell its uncertainty from other persons than its own. For "
            "covariates and outcomes, pass the fitted data; to leave persons out, make their "
            "covariate or outcome missing."
        )
