"""An outcome's mean in each class, by the BCH method (Bolck, Croon and Hagenaars 2004).

If the outcome y is independent of the items within classes, E[y | answers] = Σₖ pₖ μₖ. So μ solves
Σ w p (y − p′μ) = 0, which is BCH with proportional assignment: the inverse of Σ w p p′ undoes the
errors of classification.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from mixrank.classes.estimates import Estimate, critical_value, degrees_of_freedom, proportion, wald
from mixrank.classes.scores import RowScores, softmax
from mixrank.classes.two_step import FirstStep, through_posterior
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Column
from mixrank.errors import MixRankError

MAX_ANSWERS = 50


def outcome(first: FirstStep, column: Column) -> list[Estimate]:
    """For the last column of the rows: means, or each answer's shares, with a test of equality."""
    if len(column.labels) > MAX_ANSWERS:
        raise MixRankError(
            f"The outcome {column.name!r} has more than {MAX_ANSWERS} answers. Merge the rare ones."
        )
    classes, levels = len(first.parameters), column.labels or ("mean",)
    gram, totals = first.total(partial(_sums, column=column))
    sizes = gram.sum(axis=1)
    if np.linalg.eigvalsh(gram)[0] <= 1e-9 * sizes.sum():
        raise MixRankError(
            f"The items do not tell the classes apart among the rows that have {column.name!r}. "
            "Fit fewer classes, or use an outcome that every class answers."
        )
    solve = np.kron(np.eye(len(levels)), np.linalg.inv(gram))
    means = (solve @ totals.ravel()).reshape(len(levels), classes)
    variance = (
        solve @ first.variance(partial(_equations, column=column, means=means), means.size) @ solve
    )
    errors = np.sqrt(np.diag(variance).clip(min=0)).reshape(means.shape)
    pvalue, critical = (
        _equality(means, variance, degrees_of_freedom(first.design)),
        critical_value(first.design),
    )
    return [
        Estimate(
            k + 1,
            column.name,
            level,
            *(
                proportion(mean[k], error[k], sizes[k], critical)
                if column.discrete
                else wald(mean[k] + _origin(column), error[k], critical)
            ),
            pvalue,
        )
        for level, mean, error in zip(levels, means, errors, strict=True)
        for k in range(classes)
    ]


def _equality(means: Array, variance: Array, df: float) -> float | None:
    """Wald's test that all classes are alike, as F(q, df − q + 1) (Korn and Graubard 1990)."""
    from scipy.special import fdtrc

    levels, classes = means.shape
    # Shares add up to 1, so the last answer's say nothing more.
    contrasts = np.kron(np.eye(levels)[: max(levels - 1, 1)], np.diff(np.eye(classes), axis=0))
    count = len(contrasts)
    if not count or count > df or np.isnan(variance).any():
        return None
    differences = contrasts @ means.ravel()
    statistic = differences @ np.linalg.pinv(contrasts @ variance @ contrasts.T) @ differences
    return float(fdtrc(count, df - count + 1, max(statistic, 0) * (df - count + 1) / (df * count)))


def _origin(column: Column) -> float:
    return float(np.average(column.values, weights=column.mass))


def _values(part: Chunk, column: Column) -> tuple[Array, Array]:
    """(levels, rows) indicators or centred numbers, 0 where missing; and (rows,) if observed."""
    values = part.columns[-1]
    if column.discrete:
        return values == np.arange(len(column.labels))[:, None], values >= 0
    return np.nan_to_num(values - _origin(column))[None], ~np.isnan(values)


def _sums(part: Chunk, rows: RowScores, column: Column) -> tuple[Array, Array]:
    (values, observed), posterior = _values(part, column), softmax(rows.log_joint)
    weighted = posterior * part.masses() * observed
    return weighted @ posterior.T, values @ weighted.T


def _equations(part: Chunk, log_joint: Array, column: Column, means: Array) -> tuple[Array, Array]:
    (values, observed), posterior = _values(part, column), softmax(log_joint)
    classes, count = posterior.shape
    residuals = (values - means @ posterior) * observed
    derivatives = residuals[:, None, None] * np.eye(classes)[:, :, None]
    derivatives -= means[:, None, :, None] * (posterior * observed)[:, None]
    scores = (residuals[:, None] * posterior).reshape(means.size, count)
    return scores, through_posterior(posterior, derivatives.reshape(means.size, classes, count))
