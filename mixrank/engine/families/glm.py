"""Regressions of binomial and count responses, with the logit and the log link.

A class's parameters are its effects, and then any dispersion or inflation. The M-step is one of
Newton's. No curvature of these likelihoods grows faster than e^|Δη|, so a step that changes no
row's predictor η by more than D is certain to gain if it is shortened to ln(1 + D) / D of itself.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.families.count_laws import Binomial, Counts, Law, NegativeBinomial, ZeroInflated
from mixrank.engine.families.regressions import Regressions, Visits
from mixrank.engine.family import BOUNDARY_COUNT, Quantity, Statistics

# A predictor is cut off here, lest its exponential overflow.
_LARGEST = 100.0
# The norm of this order bounds a term's largest value, and its power adds up over parts.
_ORDER = 16
_STEPS_OF_A_START, _RIDGE = 3, 1e-13


@dataclass(frozen=True)
class _Responses(Visits):
    responses: Counts
    powers: Array
    """These are the (terms,) sums of x to the power `_ORDER`."""


@dataclass(frozen=True, kw_only=True)
class PoissonRegressions(Regressions):
    name = "poisson_regressions"
    law: ClassVar[Law] = Law()

    def read(self, columns: Sequence[Array]) -> _Responses:
        rows = super().read(columns)
        constant, distinct = self.law.constant(rows.y, rows.trials), np.unique(rows.y)
        counts = Counts(rows.y, constant, distinct, distinct.searchsorted(rows.y), rows.trials)
        return _Responses(**vars(rows), responses=counts, powers=np.sum(rows.x**_ORDER, axis=1))

    def _split(self, parameters: Array) -> list[Array]:
        return np.split(parameters, [len(self.terms)], axis=-1)

    def _of_rows(self, data: _Responses, parameters: Array) -> tuple[Counts, Array, Array]:
        effects, further = self._split(parameters)
        return data.responses, (effects @ data.x).clip(-_LARGEST, _LARGEST), further

    def neutral(self, classes: int) -> Array:
        further = np.full((classes, 1 if self.law.further else 0), 0.2)
        return np.c_[np.zeros((classes, len(self.terms))), further]

    def e_step(self, data: _Responses, parameters: Array) -> tuple[Array, Statistics]:
        at = self._of_rows(data, parameters)

        def statistics(weights: Array) -> tuple[Array, ...]:
            weights, (scores, curvatures) = data.by_row(weights), self.law.slopes(*at)
            sums = [
                np.sum(weights * t, axis=-1, keepdims=True) for t in self.law.further_terms(*at)
            ]
            equations = _equations(data.x, weights * curvatures, weights * scores)
            return *equations, data.powers, np.array(sums)

        return data.totals(self.law.logs(*at)), statistics

    def m_step(self, statistics: Any, parameters: Array) -> Array:
        information, score, powers, sums = statistics
        # After a wild jump one row's rate can drown all the others in rounding.
        information = information * (1 + _RIDGE * np.eye(len(self.terms)))
        (effects, further), step = self._split(parameters), self.tied_step(information, score)
        reach = abs(step) @ powers[:, None] ** (1 / _ORDER) + 1e-100
        if self.shared:
            reach = reach.max(axis=1, keepdims=True)
        if self.law.further:
            sums = sums if self.varying else sums.sum(axis=2, keepdims=True)
            further = self.law.updated(further, sums) + 0 * further
        return np.concatenate([effects + step * np.log1p(reach) / reach, further], axis=-1)

    def start(self, data: _Responses, members: Array) -> Array:
        """Take a few steps from the least squares of the `linked` responses."""
        weights, parameters = data.by_row(members[None]), self.neutral(len(members))[None]
        equations = _equations(data.x, weights, weights * self.linked(data))
        parameters[..., : len(self.terms)] = self.tied_step(*equations)
        for _ in range(_STEPS_OF_A_START):
            parameters = self.m_step(self.e_step(data, parameters)[1](members[None]), parameters)
        return parameters[0]

    def unconstrained(self, parameters: Array) -> Array:
        effects, further = self._split(parameters)
        return np.concatenate([effects, np.sqrt(further)], axis=-1)

    def constrained(self, coordinates: Array) -> Array:
        effects, roots = self._split(coordinates)
        return np.concatenate([effects, np.minimum(roots**2, self.law.most)], axis=-1)

    def off_boundary(self, parameters: Array, least: Array) -> Array:
        effects, further = self._split(parameters)
        return np.concatenate([effects, np.maximum(further, least.min())], axis=-1)

    def is_free(self, parameters: Array, members: Array) -> Array:
        sizes = members[:, None] if self.varying else members.sum()
        return (np.arange(self.size) < len(self.terms)) | (parameters * sizes >= BOUNDARY_COUNT)

    def perturbed(self, parameters: Array, steps: Array) -> Array:
        (effects, further), (added, factor) = self._split(parameters), self._split(steps)
        return np.concatenate([effects + added, further * np.exp(factor)], axis=-1)

    def scores(self, data: _Responses, parameters: Array, k: int) -> Array:
        at = self._of_rows(data, parameters[k])
        further = [self.law.further_scores(*at)] if self.law.further else []
        return data.totals(np.vstack([data.x * self.law.slopes(*at)[0], *further]))

    def linked(self, data: Visits) -> Array:
        return np.log(data.y + 0.5)

    def estimates(self, parameters: Array, names: Sequence[str]) -> Iterator[Quantity]:
        yield from super().estimates(parameters, names)
        for values in self._split(parameters)[1].T:
            yield Quantity(0, "", self.law.further, values if self.varying else values[:1])


@dataclass(frozen=True, kw_only=True)
class NegativeBinomialRegressions(PoissonRegressions):
    name, law = "negative_binomial_regressions", NegativeBinomial()


@dataclass(frozen=True, kw_only=True)
class ZeroInflatedRegressions(PoissonRegressions):
    name, law = "zero_inflated_regressions", ZeroInflated()

    def curves(self, parameters: Array) -> Array:
        return super().curves(parameters) + np.log1p(-parameters[:, -1:])


@dataclass(frozen=True, kw_only=True)
class BinomialRegressions(PoissonRegressions):
    name, law = "binomial_regressions", Binomial()

    def linked(self, data: Visits) -> Array:
        return np.log((data.y + 0.5) / (data.trials - data.y + 0.5))


GLMS: dict[str, type[PoissonRegressions]] = {
    "binomial": BinomialRegressions,
    "poisson": PoissonRegressions,
    "negative_binomial": NegativeBinomialRegressions,
    "zero_inflated": ZeroInflatedRegressions,
}


def _equations(x: Array, curvatures: Array, scores: Array) -> tuple[Array, Array]:
    """Return the (starts, classes, terms, terms) information and the score, from the rows' own."""
    return np.stack([curvatures * term @ x.T for term in x], axis=-1), scores @ x.T
