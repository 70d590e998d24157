"""Counts that are independent Poisson variables within classes.

    ln P(y | k) = Σⱼ yⱼ ln λₖⱼ − λₖⱼ − ln yⱼ!

The sum is over the items that were answered. The parameters are the rates λ. EM is extrapolated
in their roots, whose information is constant, and the scores are those of their logarithms.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.engine.family import BOUNDARY_COUNT, Contrasts, MeasuredFamily, Statistics
from mixrank.engine.layout import Layout
from mixrank.engine.specification import Specification

# This is added to both sums of a rate, so that a class with no events, or no answers, has one.
_TRACE = 1e-12


@dataclass(frozen=True)
class Poisson(MeasuredFamily):
    """A rate for each class and item."""

    name = "poisson"
    has_finite_boundary = True

    @classmethod
    def measures(cls, sample: Sample, wanted: Specification) -> Iterable[int]:
        return wanted.counts

    @classmethod
    def claim(
        cls, layout: Layout, free: Sequence[int], wanted: Specification, contrasts: Contrasts
    ) -> Sequence[Poisson]:
        items = tuple(at for at in free if layout.items[at].columns[0] in wanted.counts)
        return [cls(layout, items)] if items and wanted.count_family == cls.name else []

    def specified(self, wanted: Specification) -> Specification:
        return replace(wanted, counts=tuple(sorted(self.columns)), count_family=self.name)

    def neutral(self, classes: int) -> Array:
        return np.ones((classes, len(self.items)))

    def e_step(self, data: Array, parameters: Array) -> tuple[Array, Statistics]:
        from scipy.special import gammaln

        counts, answered = np.nan_to_num(data), 1.0 * ~np.isnan(data)
        logs = np.log(parameters) @ counts - parameters @ answered - gammaln(counts + 1).sum(axis=0)
        return logs, lambda weights: (weights @ counts.T, weights @ answered.T)

    def m_step(self, statistics: tuple[Array, Array], parameters: Array) -> Array:
        events, answers = statistics
        return (events + _TRACE) / (answers + _TRACE)

    def unconstrained(self, parameters: Array) -> Array:
        return np.sqrt(parameters)

    def constrained(self, coordinates: Array) -> Array:
        return coordinates**2 + 1e-100

    def is_free(self, parameters: Array, members: Array) -> Array:
        return parameters * members[:, None] >= BOUNDARY_COUNT

    def off_boundary(self, parameters: Array, least: Array) -> Array:
        return np.maximum(parameters, least.min())

    def perturbed(self, parameters: Array, steps: Array) -> Array:
        return parameters * np.exp(steps)

    def scores(self, data: Array, parameters: Array, k: int) -> Array:
        return np.nan_to_num(data - parameters[k, :, None])

    def moments(self, parameters: Array) -> tuple[Array, Array]:
        return parameters, parameters

    def draw(self, parameters: Array, members: Array, generator: np.random.Generator) -> Array:
        return generator.poisson(parameters[members]).T
