"""A hierarchy whose first class, and whose transitions out of each class, follow covariates.

Each of those is a multinomial logit. Its cases are the histories under each type and at each step,
and its design has a dummy for each of the hierarchy's distributions, and then the covariates. So
all groups, types and steps share the slopes. The covariates of a wave act on that wave's class.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.family import HUGE_CLASS
from mixrank.engine.structures.hierarchy import Conditionals, Hierarchy, Recursion
from mixrank.engine.structures.panel import Panel
from mixrank.engine.structures.shares import Logit, LogOdds, information, log_shares


class _Cases(NamedTuple):
    """The data of one logit."""

    columns: Array
    """(width,) the columns of its coefficients among the parameters."""
    design: Array
    """(width, cases)."""
    weights: Array
    """(starts, classes, cases) the expected mass in each class."""

    def fitted(self, parameters: Array) -> Array:
        return np.exp(log_shares(self.design, parameters[..., self.columns]))

    def residuals(self, parameters: Array) -> Array:
        return self.weights - self.fitted(parameters) * self.weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class LogitHierarchy(LogOdds, Hierarchy):
    """Its parameters are the logarithms of a hierarchy's, and then the `slopes`.

    Its statistics are a hierarchy's counts, which serve for the sizes, and each logit's `_Cases`.
    """

    covariates: int = 0

    @cached_property
    def slopes(self) -> Array:
        """The (1 + classes, covariates) columns of the first wave's slopes and of each origin's."""
        start, shape = sum(map(np.size, self._columns)), (1 + self.classes, self.covariates)
        return start + np.arange(shape[0] * shape[1]).reshape(shape)

    @cached_property
    def size(self) -> int:
        return sum(map(np.size, self._columns)) + self.slopes.size

    def count(self, classes: int) -> int:
        return super().count(classes) + (classes - 1) * self.slopes.size

    def tables(self, parameters: Array) -> Conditionals:
        """Return the probabilities where the covariates are 0."""
        return super().tables(self._normalised(np.exp(parameters.clip(-200, 200))))

    def directions(self, parameters: Array, members: Array) -> Any:
        """Hold nothing on a boundary, since a covariate may make a rare class common."""
        from scipy import sparse

        slopes = np.arange(parameters.size).reshape(parameters.shape)[1:, self.slopes.ravel()]
        of_slopes = sparse.identity(parameters.size, format="csr")[slopes.ravel()]
        return sparse.vstack([super().directions(parameters, members + HUGE_CLASS), of_slopes])

    def _designs(self, panel: Panel, history: Any = slice(None)) -> Iterator[tuple[Array, Array]]:
        """Yield each logit's columns, and its (width, types × steps × histories) design."""
        first, transitions = self._columns[2:]
        constants = [first[..., None], *np.moveaxis(transitions, -1, 0)]
        by_wave = panel.covariates[:, history].reshape(self.covariates, self.waves, -1)
        for origin, (columns, slopes) in enumerate(zip(constants, self.slopes, strict=True)):
            shape = self.groups, self.types, self.waves - 1 if origin else 1
            of_cases = np.moveaxis(np.broadcast_to(columns, shape)[panel.group[history]], 0, -1)
            covariates = by_wave[:, 1:] if origin else by_wave[:, 0]
            covariates = np.tile(covariates.reshape(self.covariates, -1), self.types)
            dummies = of_cases.ravel() == columns.reshape(-1, 1)
            yield np.append(columns, slopes), np.vstack([dummies, covariates])

    def _cases(
        self, panel: Panel, found: Recursion, mass: Array, history: Any = slice(None)
    ) -> list[_Cases]:
        """Return each logit's data, for histories with this (starts, types, n) mass."""
        first = found.smoothed[..., 0, :][..., history] * mass[:, :, None]
        every = first, *np.moveaxis(found.pairs(mass, history), 2, 0)
        weights = (each.swapaxes(1, 2).reshape(len(mass), self.classes, -1) for each in every)
        designs = self._designs(panel, history)
        return [_Cases(*design, w) for design, w in zip(designs, weights, strict=True)]

    def priors(self, panel: Panel, parameters: Array) -> tuple[Array, Array]:
        shape = len(parameters), self.classes, self.types, -1, len(panel.mass)
        first, *transitions = (
            np.exp(log_shares(design, parameters[..., columns])).reshape(shape).swapaxes(1, 2)
            for columns, design in self._designs(panel)
        )
        return first[:, :, :, 0], np.stack(transitions, axis=2)

    def _statistics(self, panel: Panel, found: Recursion) -> tuple[Array, list[_Cases]]:
        return super()._statistics(panel, found), self._cases(panel, found, found.mass)

    def m_step(self, statistics: tuple[Array, list[_Cases]], parameters: Array) -> Array:
        following = np.log(self._normalised(statistics[0]))
        for columns, design, weights in statistics[1]:
            logit, beta = Logit((0.0,) * len(columns)), parameters[..., columns]
            following[..., columns] = logit.m_step(logit.e_step(design, beta)[1](weights), beta)
        return following

    def row_scores(
        self, panel: Panel, found: Recursion, parameters: Array, history: Array, school: Array
    ) -> Array:
        scores = super().row_scores(panel, found, parameters, history, school)
        for cases in self._cases(panel, found, found.types[..., school], history):
            by_row = (
                values.reshape(len(values), -1, len(history))
                for values in (cases.residuals(parameters)[0], cases.design)
            )
            scores[:, cases.columns] = np.einsum("kcr,wcr->kwr", *by_row)
        return scores

    def total_scores(self, statistics: tuple[Array, list[_Cases]], parameters: Array) -> Array:
        scores = statistics[0].copy()
        for cases in statistics[1]:
            scores[..., cases.columns] = cases.residuals(parameters) @ cases.design.T
        return scores

    def known_information(self, statistics: tuple[Array, list[_Cases]], parameters: Array) -> Any:
        known = np.diag(statistics[0].ravel())
        for cases in statistics[1]:
            places = np.arange(parameters.size).reshape(parameters.shape)[:, cases.columns].ravel()
            fitted, mass = cases.fitted(parameters), cases.weights[0].sum(axis=0)
            known[np.ix_(places, places)] = information(cases.design, fitted, mass)
        return known
