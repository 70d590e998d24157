"""The results of several imputations as one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np

from mixrank.core.moments import imputed_df
from mixrank.engine.model import Model
from mixrank.inference.estimates import MANY_DEGREES, Estimate, JointTest, proportion, tested, wald

Result = TypeVar("Result")


def pooled(results: Sequence[Result]) -> Result:
    """Of results that have one shape and one order of classes.

    Estimates are pooled by Rubin's rules, and joint tests by their statistics. Other numbers are
    averaged, a truth must hold in all, and what one of them lacks is lacking.
    """
    first: Any = results[0]
    every: Any = results
    if len(results) == 1 or isinstance(first, (str, Model)):
        return first
    if any(each is None for each in results):
        return None  # type: ignore[return-value]
    found: Any
    if isinstance(first, Estimate):
        found = _rubin(every)
    elif isinstance(first, JointTest):
        found = _joint(every)
    elif hasattr(first, "__dataclass_fields__"):
        names = [field.name for field in fields(first)]
        found = replace(first, **{n: pooled([getattr(e, n) for e in every]) for n in names})
    elif isinstance(first, tuple):
        found = tuple(map(pooled, zip(*every, strict=True)))
    elif isinstance(first, bool):
        found = all(every)
    else:
        found = math.fsum(every) / len(every)
    found = round(found) if type(first) is int else found
    return found


def _rubin(every: Sequence[Estimate]) -> Estimate:
    """The variance is W + (1 + 1/m) B, for its mean W within the m imputations and the variance B
    between them (Rubin 1987)."""
    first, count = every[0], len(every)
    values, errors = np.array([(e.estimate, e.std_error) for e in every], dtype=float).T
    between = (1 + 1 / count) * float(values.var(ddof=1))
    total = float(np.mean(errors**2)) + between
    share = between / total if total > 1e-24 else 0.0
    complete = min(each.df or MANY_DEGREES for each in every)
    df = imputed_df(share, count, complete if complete < MANY_DEGREES else 10 * MANY_DEGREES)
    value, error, size = float(values.mean()), math.sqrt(total), pooled([e.size for e in every])
    if size is not None:
        numbers = proportion(value, error, size, df)
    else:
        numbers = (wald if first.p_value is None else tested)(value, error, df)
    fmi = None if numbers.std_error is None else share + (1 - share) * 2 / (df + 3)
    return replace(first, **numbers._asdict(), fmi=fmi).in_range()


def _joint(every: Sequence[JointTest]) -> JointTest:
    """Li, Meng, Raghunathan and Rubin's (1991) F, from χ² statistics. An F counts as the χ² that
    has its p-value."""
    from scipy.special import chdtri

    first, count, df = every[0], len(every), pooled([each.df for each in every])
    if any(each.p_value is None for each in every):
        return replace(first, statistic=pooled([each.statistic for each in every]), p_value=None)
    statistics = np.array(
        [
            each.statistic
            if each.df_resid is None and each.df == df
            else chdtri(df, max(each.p_value or 0.0, 1e-300))
            for each in every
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
    """Of a one-sided test, by Rubin's rules for its normal score (Licht 2010)."""
    from scipy.special import ndtri, stdtr

    if len(pvalues) == 1:
        return pvalues[0]
    scores = ndtri(np.clip(pvalues, 1e-300, 1 - 1e-9))
    between = (1 + 1 / len(scores)) * scores.var(ddof=1)
    df = imputed_df(between / (1 + between), len(scores), MANY_DEGREES)
    return float(stdtr(df, scores.mean() / math.sqrt(1 + between)))


def pooled_sequence(every: Sequence[Sequence[float]]) -> list[float]:
    """Of tests of 1, 2, ... classes, as far as all imputations have them; never decreasing."""
    return [*accumulate(map(pooled_pvalue, zip(*every, strict=False)), max)]
