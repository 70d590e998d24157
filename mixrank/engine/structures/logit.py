"""Shares that follow covariates x, as πₖ(x) ∝ exp(βₖ′x) with β₁ = 0."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.parts import Statistics, Structure, drawn_cells


@dataclass(frozen=True)
class Logit(Structure):
    """For rows whose last columns are the covariates. Its data are those, (width, rows)."""

    name, settings = "logit", ("means",)
    means: tuple[float, ...]
    """Of the covariates."""

    def blank(self, classes: int) -> Array:
        return np.zeros((classes, len(self.means)))

    def count(self, classes: int) -> int:
        return (classes - 1) * len(self.means)

    def read(self, columns: Sequence[Array]) -> Array:
        return np.array(columns[-len(self.means) :], dtype=float)

    def expect(self, data: Array, parameters: Array) -> tuple[Array, Statistics]:
        logs = log_shares(data, parameters)

        def statistics(weights: Array) -> tuple[Array, Array, _Largest]:
            mass, priors = weights.sum(axis=1), np.exp(logs)
            return (
                (weights - priors * mass[:, None]) @ data.T,
                np.array([information(data, *each) for each in zip(priors, mass, strict=True)]),
                _Largest(float(np.sqrt(np.sum(data**2, axis=0).max(initial=0)))),
            )

        return logs.copy(), statistics

    def maximised(self, statistics: tuple[Array, Array, _Largest], parameters: Array) -> Array:
        """Newton's step. Where it changes some row's log odds by d, the curvature grows by at most
        exp(d) on the way, so ln(1 + d) / d of it is sure to gain."""
        gradient, curvature, longest = statistics
        own = slice(len(self.means), None)
        curvature = curvature[:, own, own] + 1e-10 * np.eye(self.count(parameters.shape[1]))
        steps = np.zeros_like(parameters)
        solved = np.linalg.solve(curvature, gradient[:, 1:].reshape(len(steps), -1, 1))
        steps[:, 1:] = solved.reshape(steps[:, 1:].shape)
        apart = np.linalg.norm(steps[:, :, None] - steps[:, None], axis=-1).max(axis=(1, 2))
        change = longest.value * apart[:, None, None] + 1e-300
        return parameters + steps * np.log1p(change) / change

    def directions(self, parameters: Array, members: Array) -> Any:
        return np.eye(parameters.size)[len(self.means) :]

    def scores(self, data: Array, parameters: Array, k: int) -> Array:
        return data

    def second_order(
        self, data: Any, parameters: Array, k: int, weights: Array, products: Array
    ) -> Array:
        return products

    def common(self, data: Array, parameters: Array, mass: Array) -> tuple[Array, Array]:
        priors = np.exp(log_shares(data, parameters))
        scores = -(priors[:, None] * data).reshape(parameters.size, len(mass))
        return scores, -information(data, priors, mass)

    def shares(self, parameters: Array) -> Array:
        return np.exp(log_shares(np.array(self.means)[:, None], parameters))[..., 0]

    def draw(
        self, data: Any, parameters: Array, rows: int, generator: np.random.Generator
    ) -> Array:
        return drawn_cells(np.exp(log_shares(data, parameters)).T, np.arange(rows), generator)


@dataclass(frozen=True)
class _Largest:
    value: float

    def __add__(self, other: _Largest) -> _Largest:
        return _Largest(max(self.value, other.value))


def log_shares(values: Array, beta: Array) -> Array:
    """(..., classes, rows)."""
    logits = beta @ values
    logits -= logits.max(axis=-2, keepdims=True)
    return logits - np.log(np.exp(logits).sum(axis=-2, keepdims=True))


def information(values: Array, chances: Array, mass: Array) -> Array:
    """Σ w (diag(p) − p p′) ⊗ x x′, for (classes, rows) chances p."""
    classes, width = len(chances), len(values)
    weighted = (chances[:, None] * values).reshape(classes * width, len(mass))
    own = np.kron(np.eye(classes), np.ones((width, width)))
    return own * np.tile(weighted * mass @ values.T, classes) - weighted * mass @ weighted.T
