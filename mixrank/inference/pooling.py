"""The results of several imputations as one, by Rubin's rules and their kin for tests."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import accumulate
from typing import Any

import numpy as np

from mixrank.core.moments import imputed_df
from mixrank.engine.model import Model
from mixrank.inference.estimates import MANY_DEGREES, Estimate, JointTest, proportion, tested, wald


def pooled(results: Sequence[Any]) -> Any:
    """Pool results that have one shape and one order of classes, field by field.

    Estimates are pooled by Rubin's rules, and joint tests by their statistics. Other numbers are
    averaged, a flag is true if it is in all, and what one result lacks is lacking.
    """
    first = results[0]
    if len(results) == 1 or isinstance(first, (str, Model)):
        return first
    if any(result is None for result in results):
        return None
    if isinstance(first, Estimate):
        return _rubin(results)
    if isinstance(first, JointTest):
        return _joint(results)
    if hasattr(first, "__dataclass_fields__"):
        names = [field.name for field in fields(first)]
        return replace(first, **{n: pooled([getattr(r, n) for r in results]) for n in names})
    if isinstance(first, tuple):
        return tuple(map(pooled, zip(*results, strict=True)))
    if isinstance(first, bool):
        return all(results)
    mean = math.fsum(results) / len(results)
    return round(mean) if type(first) is int else mean


def _rubin(rows: Sequence[Estimate]) -> Estimate:
    """Pool one estimate of m imputations (Rubin 1987).

    Its variance is W + (1 + 1/m) B, for the mean variance W within them and the variance B between.
    """
    first, count = rows[0], len(rows)
    values, errors = np.array([(e.estimate, e.std_error) for e in rows], dtype=float).T
    between = (1 + 1 / count) * float(values.var(ddof=1))
    total = float(np.mean(errors**2)) + between
    share = between / total if total > 1e-24 else 0.0
    complete = min(row.df or MANY_DEGREES for row in rows)
    df = imputed_df(share, count, complete if complete < MANY_DEGREES else 10 * MANY_DEGREES)
    value, error, size = float(values.mean()), math.sqrt(total), pooled([e.size for e in rows])
    if size is not None:
        numbers = proportion(value, error, size, df)
    else:
        numbers = (wald if first.p_value is None else tested)(value, error, df)
    fmi = None if numbers.std_error is None else share + (1 - share) * 2 / (df + 3)
    return replace(first, **numbers._asdict(), fmi=fmi).in_range()


def _joint(rows: Sequence[JointTest]) -> JointTest:
    """Pool χ² statistics into Li, Meng, Raghunathan and Rubin's (1991) F.

    An F among them counts as the χ² that has its p-value.
    """
    from scipy.special import chdtri

    first, count, df = rows[0], len(rows), pooled([row.df for row in rows])
    if any(row.p_value is None for row in rows):
        return replace(first, statistic=pooled([row.statistic for row in rows]), p_value=None)
    statistics = np.array(
        [
            row.statistic
            if row.df_resid is None and row.df == df
            else chdtri(df, max(row.p_value or 0.0, 1e-300))
            for row in rows
        ]
    )
    increase = (1 + 1 / count) * float(np.sqrt(statistics).var(ddof=1))
    if increase < 1e-12:
        return first
    chi2 = (statistics.mean() - df * increase * (count + 1) / (count - 1)) / (1 + increase)
    test = JointTest.of("", chi2, df, df ** (-3 / count) * (count - 1) * (1 + 1 / increase) ** 2)
    return replace(
        first, statistic=test.statistic, df=df, df_resid=test.df_resid, p_value=test.p_value
    )


def pooled_pvalue(pvalues: Sequence[float]) -> float:
    """Pool the p-values of a one-sided test, by Rubin's rules for its normal score (Licht 2010)."""
    from scipy.special import ndtri, stdtr

    if len(pvalues) == 1:
        return pvalues[0]
    scores = ndtri(np.clip(pvalues, 1e-300, 1 - 1e-9))
    between = (1 + 1 / len(scores)) * scores.var(ddof=1)
    df = imputed_df(between / (1 + between), len(scores), MANY_DEGREES)
    return float(stdtr(df, scores.mean() / math.sqrt(1 + between)))


def pooled_sequence(sequences: Sequence[Sequence[float]]) -> list[float]:
    """Pool the tests of 1, 2, ... classes that all imputations have. The p-values never fall."""
    return [*accumulate(map(pooled_pvalue, zip(*sequences, strict=False)), max)]
