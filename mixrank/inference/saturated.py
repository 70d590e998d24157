"""G², twice the log-likelihood by which a model falls short of a free table of all the items.

With missing answers that table is fitted by EM (Fuchs 1982), so G² does not take them to be missing
completely at random.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixrank.core.rows import Array, Chunk
from mixrank.engine.families.tables import Indicators
from mixrank.engine.layout import Layout
from mixrank.inference.estimates import JointTest
from mixrank.inference.fit import Step, Tabulated

# With fewer rows to a cell, G² is far from χ² (Agresti and Yang 1987).
ROWS_PER_CELL = 5
_MOST_ENTRIES = 20_000_000
_STEPS, _SHORTFALL = 5_000, 1e-3


@dataclass(frozen=True)
class Saturated:
    """The fit of a free table of all the items."""

    loglik: float
    cells: int
    is_chi2: bool
    """Whether G² is χ², which under a survey design it is not."""

    @classmethod
    def of(cls, rows: Tabulated) -> Saturated | None:
        """Fit the free table, or return None if it is sparse or some item is measured."""
        layout, table = rows.problem.model.layout, rows.problem.table
        cells = math.prod(layout.sizes)
        if layout.measured or not rows.complete or rows.sample.nobs < ROWS_PER_CELL * cells:
            return None
        if (fitting := _fitting(layout, table)) is None:
            return None
        return cls(_loglik(fitting, table.masses()), cells, rows.sample.design is None)

    def test(self, step: Step) -> JointTest:
        statistic, df = max(2 * (self.loglik - step.loglik), 0.0), self.cells - 1 - step.parameters
        found = replace(JointTest.of("G2", statistic, df), statistic=statistic)
        return found if self.is_chi2 else replace(found, p_value=None)


def _fitting(layout: Layout, table: Chunk) -> Any:
    """Return sparse (rows, cells) marks of where each row may be, or None if they are too many."""
    from scipy import sparse

    rows, cells = np.arange(len(table)), np.zeros(len(table), dtype=np.int64)
    for at, size in enumerate(layout.sizes):
        own = Indicators.of(layout.only([at]), table.columns).expected(np.ones(size)).T > 0
        own[~own.any(axis=1)] = True
        if own.sum(axis=1)[rows].sum() > _MOST_ENTRIES:
            return None
        entries, codes = sparse.csr_matrix(own)[rows].nonzero()
        rows, cells = rows[entries], cells[entries] * size + codes
    return sparse.csr_matrix((np.ones(len(rows)), (rows, cells)))


def _loglik(fitting: Any, mass: Array) -> float:
    total, probabilities = mass.sum(), np.full(fitting.shape[1], 1 / fitting.shape[1])
    for _ in range(_STEPS):
        slopes = fitting.T @ (mass / (fitting @ probabilities))
        # The likelihood is concave, so it can gain no more than this.
        if slopes.max() - total < _SHORTFALL:
            break
        probabilities = np.maximum(probabilities * slopes / total, 1e-200)
    return float(mass @ np.log(fitting @ probabilities))
