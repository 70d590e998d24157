"""The variance of a second step that uses the fitted classes.

A second step solves Σ w g(β, θ̂) = 0. Since θ̂ − θ ≈ J⁻¹ Σ w s, its equations vary like the total
of

    g + D J⁻¹ s,  where D = Σ w ∂g/∂θ

(Murphy and Topel 1985). That total's variance is taken under the design.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from mixrank.classes.information import Inverse
from mixrank.classes.items import Layout
from mixrank.classes.scores import RowScores, narrow_slices, softmax
from mixrank.core.design_variance import ScoreSums
from mixrank.core.rows import Array, Chunk, Rows, add, add_all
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
    overlap: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """(classes, classes) Σ w p p′ over the rows of the fit."""
    stand_in: FirstStep | None = None
    """If these rows are not those of the fit, the same classes on rows that stand for those."""
    weight_effect: float = 1.0
    """By how much the fit's unequal weights raise a variance."""

    def total(self, function: Callable[[Chunk, RowScores], Any], width: int = 1) -> Any:
        """One pass. The function makes about `width` numbers a row and class."""
        each = partial(
            _total, function=function, layout=self.layout, parameters=self.parameters, width=width
        )
        return self.rows.total(each)

    def variance(
        self,
        equations: Equations,
        size: int,
        uses_shares: bool = True,
        of_fit: Equations | None = None,
    ) -> Array:
        """(d, d) of the total of `size` equations, in two passes. NaN where there is none.

        The equations may have a second part, `of_fit`, which is summed over the rows of the fit.
        """
        if self.inverse is None:
            return np.full((size, size), np.nan)
        of_fit = of_fit or partial(_no_equations, size=size)
        parts: list[tuple[FirstStep, Equations]] = [(self, partial(_both, equations, of_fit))]
        if self.stand_in is not None:
            parts = [(self, equations), (self.stand_in, of_fit)]
        slopes = add_all(step.total(partial(_slopes, equations=own), size) for step, own in parts)
        slopes[:, :, 0] *= uses_shares
        free = (self.directions @ slopes.reshape(size, -1).T).T
        through = (self.directions.T @ (free @ self.inverse.matrix).T).T.reshape(slopes.shape)

        def variance_of(step: FirstStep, own: Equations, through: Array) -> Array:
            sums = partial(_score_sums, equations=own, through=through, design=step.design)
            return step.total(sums, size).variance(step.design)

        variance = variance_of(*parts[-1], through)
        if self.stand_in is not None:
            variance = self.weight_effect * variance + variance_of(*parts[0], 0 * through)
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


def _no_equations(part: Chunk, log_joint: Array, size: int) -> tuple[Array, Array]:
    return np.zeros((size, len(part))), np.zeros((size, *log_joint.shape))


def _both(one: Equations, other: Equations, part: Chunk, log_joint: Array) -> tuple[Array, Array]:
    return add(one(part, log_joint), other(part, log_joint))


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
    return ScoreSums.of(part, equations(part, rows.log_joint)[0] + first, design)
