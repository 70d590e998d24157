"""Items that are independent within classes, with a free probability for each cell and class."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.family import BOUNDARY_COUNT, Family, Statistics, draw_cells, simplex_steps
from mixrank.engine.indicators import Indicators
from mixrank.engine.layout import Layout


@dataclass(frozen=True)
class Tables(Family):
    """The parameters are the probabilities θ; the scores' coordinates are the δ in θ (1 + δ)."""

    name, has_free_cells, has_finite_boundary = "tables", True, True

    @classmethod
    def claim(cls, layout: Layout, free: Sequence[int], *_: Any) -> list[Tables]:
        return [cls(layout, tuple(free))] if free else []

    def places_of(self, positions: Sequence[int]) -> Array:
        return self.item_layout.cells_of(positions)

    def prepare(self, responses: Sequence[Array], design: Array) -> Indicators:
        return Indicators.of(self.item_layout, responses)

    def neutral(self, classes: int) -> Array:
        return self.item_layout.normalised(np.ones((classes, len(self.cells))))

    def e_step(self, data: Indicators, parameters: Array) -> tuple[Array, Statistics]:
        of_codes = data.probabilities(parameters.reshape(-1, data.cells))

        def counts(weights: Array) -> Array:
            totals = data.totals(weights.reshape(len(of_codes), len(data)))
            return data.spread(totals, of_codes).reshape(parameters.shape)

        return data.sums(np.log(of_codes)).reshape(*parameters.shape[:2], len(data)), counts

    def m_step(self, statistics: Array, parameters: Array) -> Array:
        return self.item_layout.normalised(statistics)

    def unconstrained(self, parameters: Array) -> Array:
        """Take roots, which keep the probabilities positive and reach a boundary quickly."""
        return np.sqrt(parameters)

    def constrained(self, coordinates: Array) -> Array:
        return self.item_layout.normalised(coordinates**2)

    def off_boundary(self, parameters: Array, least: Array) -> Array:
        return np.where(parameters < least / 10, least, parameters)

    def directions(self, parameters: Array, members: Array) -> Any:
        groups = self.item_layout.owner + len(self.items) * np.arange(len(members))[:, None]
        fixed = parameters * members[:, None] < BOUNDARY_COUNT
        return simplex_steps(parameters.ravel(), groups.ravel(), fixed.ravel())

    def count(self, classes: int) -> int:
        return classes * (len(self.cells) - len(self.items))

    def perturbed(self, parameters: Array, steps: Array) -> Array:
        return parameters * (1 + steps)

    def scores(self, data: Indicators, parameters: Array, k: int) -> Array:
        return data.expected(parameters[k])

    def second_order(
        self, data: Any, parameters: Array, k: int, weights: Array, products: Array
    ) -> Array:
        """Keep only the products between items, since the density has one factor an item."""
        return products * (self.item_layout.owner[:, None] != self.item_layout.owner)

    def probabilities(self, parameters: Array) -> Array:
        return parameters

    def draw(self, parameters: Array, members: Array, generator: np.random.Generator) -> Array:
        tables = np.split(parameters, self.item_layout.starts[1:-1], axis=1)
        return np.array([draw_cells(table, members, generator) for table in tables])
