"""The variance of a second step that uses the fitted classes.

A second step solves Σ w g(β, θ̂) = 0. Since θ̂ − θ ≈ J⁻¹ Σ w s, its equations vary like the total of

    g + D J⁻¹ s,  where D = Σ w ∂g/∂θ

(Murphy and Topel 1985). That total's variance is taken under the design.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mixrank.classes.information import Inverse
from mixrank.classes.items import Layout
from mixrank.classes.scores import RowScores, narrow_slices, softmax
from mixrank.core.design_variance import ScoreSums
from mixrank.core.rows import Array, Chunk, Rows, add_all
from mixrank.core.sample import Design

Equations = Callable[[Chunk, Array], tuple[Array, Array]]
"""Rows and their ln P(class, answers) → g (d, rows) and its derivatives (d, classes, rows)."""


@dataclass(frozen=True)
class FirstStep:
    """The fitted classes, on rows whose first columns are the items'. They are in design order."""

    layout: Layout
    parameters: Array
    """(classes, cells)."""
    rows: Rows[Chunk]
    design: Design | None
    directions: Any
    inverse: Inverse | None
    """None if the classes have no standard errors."""
    other_sample: float | None = None
    """If these rows are not those of the fit, their number as a share of the fit's."""

    def total(self, function: Callable[[Chunk, RowScores], Any], width: int = 1) -> Any:
        """One pass. The function makes about `width` numbers a row and class."""
        each = partial(
            _total, function=function, layout=self.layout, parameters=self.parameters, width=width
        )
        return self.rows.total(each)

    def variance(self, equations: Equations, size: int, uses_shares: bool = True) -> Array:
        """(d, d) of the total of `size` equations, in two passes. NaN where there is none."""
        if self.inverse is None:
            return np.full((size, size), np.nan)
        slopes = self.total(partial(_slopes, equations=equations), size)
        slopes[:, :, 0] *= uses_shares
        free = (self.directions @ slopes.reshape(size, -1).T).T
        through = (self.directions.T @ (free @ self.inverse.matrix).T).T.reshape(slopes.shape)
        sums = partial(_score_sums, equations=equations, through=through, design=self.design)
        joint = self.total(sums, size).variance(self.design).reshape(2, size, 2, size)
        if self.other_sample is None:
            variance = joint.sum(axis=(0, 2))
        else:
            variance = joint[0, :, 0] + self.other_sample * joint[1, :, 1]
        unsure = np.linalg.norm(free @ self.inverse.flat, axis=1) > 1e-3 * np.linalg.norm(
            free, axis=1
        )
        return np.where(unsure[:, None] | unsure, np.nan, variance)


def through_posterior(posterior: Array, derivatives: Array) -> Array:
    """(d, classes, rows) derivatives by the posterior as derivatives by ln P(class, answers)."""
    return posterior * (derivatives - np.sum(derivatives * posterior, axis=1, keepdims=True))


def _total(
    chunk: Chunk,
    function: Callable[[Chunk, RowScores], Any],
    layout: Layout,
    parameters: Array,
    width: int,
) -> Any:
    return add_all(
        function(
            part, RowScores.of(layout, parameters, layout.bins(part.columns[: len(layout.margins)]))
        )
        for part in narrow_slices(chunk, parameters.shape[1] + width * len(parameters))
    )


def _slopes(part: Chunk, rows: RowScores, equations: Equations) -> Array:
    """(d, classes, cells) D."""
    derivatives = equations(part, rows.log_joint)[1] * part.masses()
    classes = range(len(rows.log_joint))
    return np.stack([derivatives[:, at] @ rows.cells(at).T for at in classes], axis=1)


def _score_sums(
    part: Chunk, rows: RowScores, equations: Equations, through: Array, design: Design | None
) -> ScoreSums:
    posterior = softmax(rows.log_joint)
    first = sum(through[:, at] @ rows.cells(at) * p for at, p in enumerate(posterior))
    return ScoreSums.of(part, np.vstack([equations(part, rows.log_joint)[0], first]), design)
