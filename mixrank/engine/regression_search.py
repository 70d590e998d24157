"""The search for classes of regressions. It divides the persons by their own coefficients.

Those stand where a profile model has its measurements, so a class is divided along level, slope and
curvature, and the rest of the search is the same.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.em import Fits, finished
from mixrank.engine.search import CONVERGED, FINAL_TOLERANCE, Effort, Search
from mixrank.engine.starts import FAR, Points, Problem
from mixrank.engine.structures.shares import bayes

# Starts are made among so many persons, and sifted among so many.
_FEW, _SEARCHED = 2_000, 10_000
_EFFORT = Effort(2, 2, 3, ((2, 10), (4, 4)), 30, 1e-6, items=3)
# With no more rows to a person than terms, the early cycles do not show the best start.
_FOR_FEW_ROWS = Effort(2, 2, 3, ((9, 10),), 100, 1e-7, items=3)
_CYCLES, _LAST_CYCLES = 30, 500


@dataclass(frozen=True)
class RegressionProblem(Problem):
    """A model whose one family is of `Regressions`, and its persons."""

    @property
    def family(self) -> Any:
        return self.model.families[0]

    def _part(self, most: int) -> RegressionProblem:
        """Keep at most so many persons. They are drawn, since their order may repeat a pattern."""
        if len(self.table) <= most:
            return self
        rows = np.random.default_rng(0).choice(len(self.table), most, replace=False)
        return RegressionProblem(self.model, self.table.take(np.sort(rows)))

    @cached_property
    def few(self) -> RegressionProblem:
        return self._part(_FEW)

    @cached_property
    def points(self) -> Points:
        """Each person's departure from the pooled regression, shrunk as if by one more row."""
        family, mass = self.family, self.table.masses()
        data = family.read(self.table.columns)
        visits, y = getattr(data, "visits", data), family.linked(data)
        residuals = y - np.linalg.lstsq(visits.x.T, y, rcond=None)[0] @ visits.x
        x = visits.x[: len(family.terms) - family.shared]
        grams = np.array([visits.totals(x * column) for column in x]).T + np.eye(len(x))
        values = np.linalg.solve(grams, visits.totals(x * residuals).T[..., None])[..., 0].T
        if family.varying:
            left = residuals - np.sum(x * visits.by_row(values), axis=0)
            values = np.vstack([values, np.sqrt(visits.totals(left**2) / visits.counts)])
        values -= np.average(values, axis=1, weights=mass)[:, None]
        values /= np.sqrt(np.average(values**2, axis=1, weights=mass) + 1e-100)[:, None]
        return Points(values.clip(-FAR, FAR), np.ones(values.shape, bool), len(values), mass)

    def collapsed(self, parameters: Array) -> Array:
        """A variance that the classes share may be 0, and the likelihood still has a bound."""
        return self.family.floored(parameters[:, self.model.spans[1]]) & self.family.varying

    def spurious(self, parameters: Array) -> Array:
        return self.collapsed(parameters)

    def search(self, *guides: Search) -> Search:
        """Begin a search. The classes of simpler models are further starts."""
        part, terms = self._part(_SEARCHED), len(self.family.terms) - self.family.shared
        has_few_rows = np.mean([*map(len, part.table.columns[0])]) <= terms
        return Search(part, guides, _FOR_FEW_ROWS if has_few_rows else _EFFORT)

    def finish(self, fit: Fits, is_final: bool) -> Fits:
        """Go on with all the persons, to convergence or else far enough to compare models."""
        cycles, tolerance = (_LAST_CYCLES, FINAL_TOLERANCE) if is_final else (_CYCLES, CONVERGED)
        return finished(self.model, self.step, fit.parameters, cycles, tolerance * self.total)

    def gain_over_one_group(self, parameters: Array, a: int, b: int) -> float:
        """Return how much better two normal groups fit the members of two classes than one group.

        A person's place on the line from a's effects, at 0, to b's, at 1, is where their own
        likelihood is highest. For a normal response its logarithm is a parabola along that line.
        """
        own, terms = parameters[[a, b], self.model.spans[1]], len(self.family.terms)
        along = np.tile(own.mean(axis=0), (3, 1))
        along[[0, 2], :terms] = own[:, :terms]
        logs = [self.family.e_step(data[1], along[None])[0][0] for data, _ in self.step.parts]
        (first, middle, last), members = np.hstack(logs), self.members(parameters)[[a, b]]
        precisions, mass = (4 * (2 * middle - first - last)).clip(min=1e-9), members.sum(axis=0)
        # The places of those who say far less than the others are little but noise.
        is_telling = precisions * mass.sum() >= precisions @ mass / 4
        rows = np.flatnonzero(is_telling & (mass >= 1e-3 * self.table.masses()))
        if not members[:, rows].any(axis=1).all():
            return 0.0
        rows = np.random.default_rng(0).permutation(rows)[:_SEARCHED]
        places, variances = 0.5 + ((last - first) / precisions)[rows], 1 / precisions[rows]
        shares = members.sum(axis=1) / mass.sum()
        one = _one_group(places, variances + shares.prod(), mass[rows])
        return _two_groups(places, variances, members[:, rows] + 1e-100) - one


def _two_groups(places: Array, variances: Array, members: Array) -> float:
    """Fit two normal groups with a multiple of these variances, and return the log-likelihood."""
    mass = members.sum(axis=0)
    for _ in range(_CYCLES):
        means = members @ (places / variances) / (members @ (1 / variances))
        squares = (places - means[:, None]) ** 2 / variances
        multiple = np.sum(members * squares) / mass.sum() + 1e-12
        logs = np.log(members.sum(axis=1) / mass.sum())[:, None] - squares / multiple / 2
        loglik = (bayes(logs) - np.log(2 * np.pi * multiple * variances) / 2) @ mass
        members = logs * mass + 1e-100
    return float(loglik)


def _one_group(places: Array, variances: Array, mass: Array) -> float:
    """Fit one group with any skew and with tails no shorter than a normal's, and return the
    log-likelihood. It is the sinh-arcsinh distribution (Jones and Pewsey 2009)."""
    from scipy.optimize import minimize

    def deviance(at: Array) -> float:
        centre, narrowness, skew, shortness = at
        z = (places - centre) * np.exp(narrowness) / np.sqrt(variances)
        normal = np.sinh(np.exp(shortness) * np.arcsinh(z) - skew)
        slopes = np.log((1 + normal**2) / (1 + z**2) / (2 * np.pi * variances))
        return float(mass @ (normal**2 - slopes - 2 * (narrowness + shortness)))

    start, bounds = [np.average(places, weights=mass), 0, 0, 0], [(-5, 5)] * 3 + [(-2, 0)]
    return -minimize(deviance, start, method="L-BFGS-B", bounds=bounds).fun / 2
