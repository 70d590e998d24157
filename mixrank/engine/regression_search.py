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

_SEARCHED_PERSONS = 3_000
_EFFORT = Effort(2, 2, 3, ((2, 10), (4, 4)), 30, 1e-6, items=3)
_CYCLES, _LAST_CYCLES = 30, 500


@dataclass(frozen=True)
class RegressionProblem(Problem):
    """A model whose one family is of `Regressions`, and its persons."""

    @property
    def family(self) -> Any:
        return self.model.families[0]

    @cached_property
    def few(self) -> RegressionProblem:
        """The persons are drawn, since their order may repeat a pattern."""
        if len(self.table) <= _SEARCHED_PERSONS:
            return self
        rows = np.random.default_rng(0).choice(len(self.table), _SEARCHED_PERSONS, replace=False)
        return RegressionProblem(self.model, self.table.take(np.sort(rows)))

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
        """Begin a search among the `few`. The classes of simpler models are further starts."""
        return Search(self.few, guides, _EFFORT)

    def finish(self, fit: Fits, is_final: bool) -> Fits:
        """Go on with all the persons, to convergence or else far enough to compare models."""
        cycles, tolerance = (_LAST_CYCLES, FINAL_TOLERANCE) if is_final else (_CYCLES, CONVERGED)
        return finished(self.model, self.step, fit.parameters, cycles, tolerance * self.total)
