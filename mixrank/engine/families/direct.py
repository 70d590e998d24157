"""An item on which covariates act directly, and alike in every class.

    P(c | k, x) ∝ exp(αₖ(c) + γ(c)′ x),

where x is a unit's column of the design matrix. This is a multinomial logit whose cases are the
units in each class in turn. It is fitted beside a regression of the classes on covariates.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.family import BOUNDARY_COUNT, Family, Quantity, Statistics, draw_cells
from mixrank.engine.structures.shares import Logit, log_shares


@dataclass(frozen=True)
class Direct(Family):
    """A class's parameters are (cells, 1 + terms): α at the terms' means, and γ."""

    name = "direct"
    means: tuple[float, ...]
    scales: tuple[float, ...]
    """The terms are standardised by these means and scales."""
    answers: tuple[str, ...]
    terms: tuple[str, ...]
    """The estimates are named after these answers and terms."""

    @property
    def depth(self) -> int:
        return self.size

    def split(self, parameters: Array) -> Array:
        """Return the parameters as (..., classes, cells, 1 + terms)."""
        return parameters.reshape(*parameters.shape[:-1], len(self.cells), -1)

    def prepare(self, responses: Sequence[Array], design: Array) -> tuple[Array, Array]:
        """Return the answers' (cells, units) indicators, and the design with an intercept."""
        standardised = np.nan_to_num((design.T - self.means) / self.scales).T
        indicators = 1.0 * (responses[0] == np.arange(len(self.cells))[:, None])
        return indicators, np.insert(standardised, 0, 1, axis=0)

    def neutral(self, classes: int) -> Array:
        return np.zeros((classes, len(self.cells) * (1 + len(self.design))))

    def _as_logit(self, parameters: Array) -> tuple[Logit, Array]:
        """Return the logit of the answers, with its (starts, cells, classes + terms) parameters."""
        split = self.split(parameters)
        beta = np.concatenate([split[..., 0].swapaxes(1, 2), split[:, 0, :, 1:]], axis=-1)
        return Logit((0.0,) * beta.shape[-1]), beta

    def e_step(self, data: tuple[Array, Array], parameters: Array) -> tuple[Array, Statistics]:
        (given, design), (starts, classes) = data, parameters.shape[:2]
        of_classes = np.eye(classes).repeat(given.shape[1], axis=1)
        (logit, beta), given = self._as_logit(parameters), np.tile(given, classes)
        logs, statistics = logit.e_step(np.vstack([of_classes, np.tile(design[1:], classes)]), beta)
        term = np.sum(logs * given, axis=1).reshape(starts, classes, -1)
        return term, lambda weights: statistics(weights.reshape(starts, 1, -1) * given)

    def m_step(self, statistics: Any, parameters: Array) -> Array:
        (logit, beta), following = self._as_logit(parameters), self.split(parameters.copy())
        intercepts, slopes = np.split(logit.m_step(statistics, beta), [parameters.shape[1]], -1)
        following[..., 0], following[..., 1:] = intercepts.swapaxes(1, 2), slopes[:, None]
        return following.reshape(parameters.shape)

    @property
    def is_shared(self) -> Array:
        return np.arange(self.size) % (1 + len(self.design)) > 0

    def is_free(self, parameters: Array, members: Array) -> Array:
        """The reference of α is a class's commonest answer, and that of γ is the first answer."""
        probabilities, is_free = self.probabilities(parameters), np.ones(parameters.shape, bool)
        split = self.split(is_free)
        split[..., 0] = probabilities * members[:, None] >= BOUNDARY_COUNT
        split[np.arange(len(members)), probabilities.argmax(axis=1), 0] = split[:, 0, 1:] = False
        return is_free

    def scores(self, data: tuple[Array, Array], parameters: Array, k: int) -> Array:
        given, design = data
        left = given - given.sum(axis=0) * np.exp(log_shares(design, self.split(parameters)[k]))
        return (left[:, None] * design).reshape(self.size, -1)

    def probabilities(self, parameters: Array) -> Array:
        return np.exp(log_shares(np.ones((1, 1)), self.split(parameters)[..., :1]))[..., 0]

    def estimates(self, parameters: Array, names: Sequence[str]) -> Iterator[Quantity]:
        """Yield what a unit of each term adds to the log odds of each answer against the first."""
        for answer, slopes in zip(
            self.answers[1:], self.split(parameters)[0, 1:, 1:], strict=False
        ):
            for term, slope in zip(self.terms, slopes / self.scales, strict=True):
                yield Quantity(self.items[0], answer, term, slope[None])

    def draw(self, parameters: Array, members: Array, generator: np.random.Generator) -> Array:
        return draw_cells(self.probabilities(parameters), members, generator)[None]
