"""One share for each class, the same for every row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.parts import BOUNDARY_COUNT, Statistics, Structure, drawn_cells, exchanges


@dataclass(frozen=True)
class Shares(Structure):
    """The coordinates of the scores are the δ in π (1 + δ). Its data are the number of rows."""

    name = "shares"

    def blank(self, classes: int) -> Array:
        return np.full((classes, 1), 1 / classes)

    def count(self, classes: int) -> int:
        return classes - 1

    def read(self, columns: Sequence[Array]) -> int:
        return len(columns[0])

    def expect(self, data: int, parameters: Array) -> tuple[Array, Statistics]:
        return np.log(parameters), lambda weights: np.add.reduce(weights, -1, keepdims=True)

    def maximised(self, statistics: Array, parameters: Array) -> Array:
        counts = statistics + 1e-100
        return np.maximum(counts / np.add.reduce(counts, -2, keepdims=True), 1e-100)

    def unfolded(self, parameters: Array) -> Array:
        return np.sqrt(parameters)

    def folded(self, coordinates: Array) -> Array:
        return self.maximised(coordinates**2, coordinates)

    def moved(self, parameters: Array, steps: Array) -> Array:
        return parameters * (1 + steps)

    def directions(self, parameters: Array, members: Array) -> Any:
        return exchanges(parameters[:, 0], np.zeros(len(members), int), members < BOUNDARY_COUNT)

    def scores(self, data: int, parameters: Array, k: int) -> Array:
        return np.ones((1, data))

    def second_order(
        self, data: Any, parameters: Array, k: int, weights: Array, products: Array
    ) -> Array:
        return 0 * products

    def shares(self, parameters: Array) -> Array:
        return parameters[..., 0]

    def draw(
        self, data: Any, parameters: Array, rows: int, generator: np.random.Generator
    ) -> Array:
        return drawn_cells(parameters.T, np.zeros(rows, int), generator)
