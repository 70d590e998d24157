"""A score test that an outcome is alike in all classes.

If it is, it is unrelated to the posterior p, however well the classes were estimated. So the test
is of the total T = Σ w (y − ȳ) ⊗ (p − p̄). For independent rows whose outcomes have one
distribution,

    V₀ = Cov(y) ⊗ Σ w² (p − p̄)(p − p̄)′,  and T′V₀⁻¹T is χ².

That is Pearson's test where the classes are certain. Unlike Wald's test, it does not take a rare
answer's variance from the few rows of a small class. Under a design, or where the classes may
differ in spread, the statistic is also referred to the sandwich V of T (Rao and Scott 1984), and
the larger p-value is taken. With covariates, y and p are the residuals of their regressions on
those.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from mixrank.core.design_variance import ScoreSums
from mixrank.core.linear_algebra import eigh
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Design
from mixrank.engine.posterior import Posterior
from mixrank.inference.estimates import JointTest, score_test
from mixrank.inference.first_step import FirstStep

ReadOutcome = Callable[[Chunk], tuple[Array, Array]]
"""A function from rows to their (levels, rows) outcome, and (rows,) whether it is given."""
ReadCovariates = Callable[[Chunk], Array]
"""A function from rows to (1 + covariates, rows) a constant 1 and their centred covariates."""


def equality_test(
    first: FirstStep, name: str, values: ReadOutcome, covariates: ReadCovariates, same_shape: bool
) -> JointTest:
    """Test in two passes. With `same_shape`, equal means imply one distribution."""
    squares, totals = first.total(partial(_totals, values=values, covariates=covariates))
    mass, slopes = float(squares[0, 0]), np.linalg.solve(squares, totals.T).T
    levels = len(slopes) - len(first.parameters)
    each = partial(_sums, values=values, covariates=covariates, slopes=slopes, design=first.design)
    of_outcome, of_posterior, sums = first.total(each, levels)
    of_values = _whitening(of_outcome / mass, float(np.max(slopes[:levels] ** 2)))
    whiten = np.kron(of_values, _whitening(of_posterior, mass))
    is_plain = first.design is None and same_shape
    effects = None if is_plain else whiten @ sums.variance(first.design) @ whiten.T
    return score_test(name, whiten @ sums.total, effects, first.design)


def _whitening(covariance: Array, squares: float) -> Array:
    """Return a (rank, d) whitening, less the directions that are rounding beside the `squares`."""
    values, vectors = eigh(covariance)
    kept = values > 1e-9 * values[-1] + 1e-26 * squares + 1e-250
    return (vectors[:, kept] / np.sqrt(values[kept])).T


def _totals(
    part: Chunk, rows: Posterior, values: ReadOutcome, covariates: ReadCovariates
) -> tuple[Array, Array]:
    (y, given), x = values(part), covariates(part)
    weighted = x * part.masses() * given
    return x @ weighted.T, np.vstack([y, rows.probabilities]) @ weighted.T


def _sums(
    part: Chunk,
    rows: Posterior,
    values: ReadOutcome,
    covariates: ReadCovariates,
    slopes: Array,
    design: Design | None,
) -> tuple[Array, Array, ScoreSums]:
    (y, given), x = values(part), covariates(part)
    centred = (np.vstack([y, rows.probabilities]) - slopes @ x) * given
    y, p = centred[: len(y)], centred[len(y) :]
    scores = (y[:, None] * p).reshape(len(y) * len(p), len(part))
    return (
        y * part.masses() @ y.T,
        p * part.squared_masses() @ p.T,
        ScoreSums.of(part, scores, design),
    )
