"""What the engine asks of a family of items, and of a structure for the classes' shares.

Either adds one term to ln P(class, answers). Its parameters are an array (classes, width), with a
leading axis of starts where EM runs several side by side. What all classes share is repeated in
each.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mixrank.core.rows import Array

# isort: off
from mixrank.engine.family import BOUNDARY_COUNT as BOUNDARY_COUNT  # SHIM
from mixrank.engine.family import STEP as STEP  # SHIM
from mixrank.engine.family import Family as Family  # SHIM
from mixrank.engine.family import Matrix as Matrix  # SHIM
from mixrank.engine.family import Statistics as Statistics  # SHIM
from mixrank.engine.family import as_matrix as as_matrix  # SHIM
from mixrank.engine.family import draw_cells as drawn_cells  # SHIM  # noqa
from mixrank.engine.family import simplex_steps as exchanges  # SHIM  # noqa
from mixrank.engine.specification import ProfileForm as Profile  # SHIM  # noqa
from mixrank.engine.specification import LinkKind as LinkKind  # SHIM
from mixrank.engine.specification import Links as Links  # SHIM
from mixrank.engine.specification import Specification as Specification  # SHIM


class Part(ABC):
    name: ClassVar[str]
    """Under which it is registered and stored."""
    settings: ClassVar[tuple[str, ...]] = ()
    """Its stored fields. Each holds numbers or truths, perhaps in nested tuples."""

    @abstractmethod
    def blank(self, classes: int) -> Array:
        """(classes, width) parameters that favour nothing."""

    @abstractmethod
    def count(self, classes: int) -> int:
        """Of its free parameters."""

    @abstractmethod
    def read(self, columns: Sequence[Array]) -> Any:
        """What the methods below need of some rows' binned columns. They get it as `data`."""

    @abstractmethod
    def expect(self, data: Any, parameters: Array) -> tuple[Array, Statistics]:
        """(starts, classes, rows) its term, in a new array; and the way to its statistics."""

    @abstractmethod
    def maximised(self, statistics: Any, parameters: Array) -> Array:
        """The M-step for each start. It need not reach the top, but must never go down."""

    def start(self, data: Any, members: Array) -> Array:
        """(classes, width) from the rows' (classes, rows) weights in each class."""
        blank = self.blank(len(members))[None]
        return self.maximised(self.expect(data, blank)[1](members[None]), blank)[0]

    def unfolded(self, parameters: Array) -> Array:
        """In coordinates along which EM may be extrapolated."""
        return parameters

    def folded(self, coordinates: Array) -> Array:
        return coordinates

    def metric(self, parameters: Array) -> Array:
        """What the square of a change in each of those coordinates counts for."""
        return np.ones(parameters.shape)

    def eased(self, parameters: Array, least: Array) -> Array:
        """With the chances that are far below `least` (classes, 1) raised to about that."""
        return parameters

    @cached_property
    def size(self) -> int:
        """How many coordinates a class's scores have."""
        return self.blank(1).shape[1]

    def moved(self, parameters: Array, steps: Array) -> Array:
        """By (classes, size) steps in the coordinates of the scores."""
        return parameters + steps

    @abstractmethod
    def directions(self, parameters: Array, members: Array) -> Any:
        """(free, classes × size) the steps allowed, for classes of these (classes,) sizes."""

    @abstractmethod
    def scores(self, data: Any, parameters: Array, k: int) -> Array:
        """(size, rows) the derivatives of class k's term by that class's own coordinates."""

    def second_order(
        self, data: Any, parameters: Array, k: int, weights: Array, products: Array
    ) -> Array:
        """(size, size) Σ w (∂²f) / f in class k, given Σ w s s′ of the `scores` s of ln f."""
        total, rows = self.scores(data, parameters, k) @ weights, []
        for step in STEP * np.eye(len(total)):
            steps = np.outer(np.arange(len(parameters)) == k, step)
            rows.append(
                (self.scores(data, self.moved(parameters, steps), k) @ weights - total) / STEP
            )
        return products + (np.array(rows) + np.transpose(rows)) / 2


class Structure(Part):
    """Its term is ln P(class)."""

    @abstractmethod
    def shares(self, parameters: Array) -> Array:
        """(..., classes) overall."""

    @abstractmethod
    def draw(
        self, data: Any, parameters: Array, rows: int, generator: np.random.Generator
    ) -> Array:
        """(rows,) each one's class."""

    def common(self, data: Any, parameters: Array, mass: Array) -> tuple[Array, Array] | None:
        """If all classes' terms share a part: its scores (classes × size, rows), and Σ w ∂²."""
        return None
