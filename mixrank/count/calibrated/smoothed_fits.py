"""Latent class fits to a coarse table, in which every class gets one more row of average answers.

That prior keeps chances away from 0, where a class could fit a few rows perfectly.
"""

from __future__ import annotations

import numpy as np

from mixrank.core.rows import Array, Chunk
from mixrank.count.calibrated import constants
from mixrank.engine.em import Fits, maximise
from mixrank.engine.layout import Layout
from mixrank.engine.model import Model
from mixrank.engine.starts import Problem

_TOLERANCE = 0.01  # Of the log-likelihood, whose critical values are above 5.
_FIRST_CYCLES, _KEPT, _CYCLES = 3, 4, 20


class SmoothedFits:
    """Parameters are (classes, 1 + cells): a class's share, then its chance of each cell."""

    def __init__(self, table: Chunk) -> None:
        self.freq = table.masses()
        self.sizes = [int(column.max()) + 1 for column in table.columns]
        self._problem = Problem(Model.of(Layout.of_sizes(self.sizes)), table)
        cells = (c == np.arange(n)[:, None] for c, n in zip(table.columns, self.sizes, strict=True))
        self._indicators = np.vstack([np.ones(len(table)), *cells])
        self._counted = np.ascontiguousarray((self._indicators * self.freq).T)
        average = self._counted.sum(axis=0) / self.freq.sum()
        self._prior = constants.PRIOR_ROWS * average
        self._path = [average[None, None]]

    def pair(self, classes: int) -> tuple[Array, Array]:
        """The best fit with so many classes, and the best few with one more."""
        while len(self._path) <= classes:
            starts = self._problem.divided(self._path[-1][0], 2, 3)
            rough = self._maximised(starts, _FIRST_CYCLES).best(_KEPT, _TOLERANCE / 10)
            self._path.append(self._maximised(rough.parameters).best(_KEPT).parameters)
        smaller, larger = self._path[classes - 1 : classes + 1]
        if classes > 1:
            # A smaller fit that stopped at a local maximum would pass for evidence.
            starts = np.array([np.delete(larger[0], at, axis=0) for at in range(classes + 1)])
            starts[..., 0] /= starts[..., 0].sum(axis=1, keepdims=True)
            smaller = self._maximised(np.concatenate([smaller[:1], starts])).best(1).parameters
        return smaller[0], larger

    def members(self, parameters: Array) -> Array:
        """(classes,) the rows in each, without the prior's."""
        rows = self.freq.sum() + len(parameters) * constants.PRIOR_ROWS
        return np.maximum(parameters[:, 0] * rows - constants.PRIOR_ROWS, 0)

    def logliks(self, parameters: Array) -> Array:
        """(rows,) ln P(answers)."""
        return np.logaddexp.reduce(np.log(parameters) @ self._indicators)

    def _maximised(self, starts: Array, cycles: int = _CYCLES) -> Fits:
        return maximise(self._problem.model, self._step, starts, cycles, _TOLERANCE)

    def _step(self, parameters: Array) -> tuple[Array, Array]:
        """The engine's `Step`, for the log-likelihood plus the log of the prior."""
        logs = np.log(parameters)
        joint = np.exp(logs.reshape(-1, logs.shape[2]) @ self._indicators)
        joint = joint.reshape(*logs.shape[:2], -1)
        total = joint.sum(axis=1) + 1e-300
        joint /= total[:, None]
        counts = (joint.reshape(-1, len(self.freq)) @ self._counted).reshape(logs.shape)
        counts += self._prior
        members = counts[..., :1].copy()
        counts /= members
        counts[..., :1] = members / members.sum(axis=1, keepdims=True)
        return np.log(total) @ self.freq + (logs @ self._prior).sum(axis=1), counts
