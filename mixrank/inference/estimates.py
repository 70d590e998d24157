"""An estimate with its standard error and its interval."""

from __future__ import annotations

import math
from dataclasses import dataclass

from mixrank.core.options import LEVEL
from mixrank.core.sample import Design


@dataclass(frozen=True)
class Estimate:
    """Of a quantity in one class. What could not be computed is None."""

    number: int
    """Of the class, from 1."""
    name: str
    """A column or a term; empty for a share."""
    level: str
    """An answer, or a summary such as "mean"."""
    estimate: float | None
    std_error: float | None
    conf_low: float | None
    conf_high: float | None
    p_value: float | None = None


Numbers = tuple[float | None, float | None, float | None, float | None]
"""The estimate, its standard error and the ends of its interval."""


def degrees_of_freedom(design: Design | None) -> float:
    return 1e9 if design is None else design.df


def critical_value(design: Design | None) -> float:
    """Student's, on the design's degrees of freedom; without a design, the normal one."""
    return _student(degrees_of_freedom(design))


def _student(df: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(df, (1 + LEVEL) / 2))


def tested(
    estimate: float, error: float, df: float
) -> tuple[float | None, float | None, float | None, float | None, float | None]:
    """`wald` on these degrees of freedom, and the two-sided p-value against 0."""
    from scipy.special import stdtr

    pvalue = float(2 * stdtr(df, -abs(estimate) / error)) if error > 0 else None
    return *wald(estimate, error, _student(df)), pvalue


def wald(estimate: float, error: float, critical: float) -> Numbers:
    if not math.isfinite(error):
        return float(estimate) if math.isfinite(estimate) else None, None, None, None
    estimate, error = float(estimate), float(error)
    return estimate, error, estimate - critical * error, estimate + critical * error


def proportion(estimate: float, error: float, nobs: float, critical: float) -> Numbers:
    """The p in [0, 1] with (p − p̂)² ≤ t² (a p (1 − p) + b): a score interval.

    The variance has a binomial part, with a = 1 / `nobs` at most, and a remainder b for not knowing
    the classes. So this is Wilson's interval where b = 0, as on the boundary, and tends to Wald's
    where b dominates.
    """
    p = min(max(float(estimate), 0.0), 1.0)
    if not math.isfinite(error):
        return p, None, None, None
    a = 1 / max(nobs, 1e-9)
    if error > 0 and p * (1 - p) * nobs > 1:
        a = min(a, error**2 / (p * (1 - p)))
    b, t2 = max(error**2 - a * p * (1 - p), 0.0), critical**2
    centre = (p + t2 * a / 2) / (1 + t2 * a)
    half = math.sqrt(max(centre**2 - (p**2 - t2 * b) / (1 + t2 * a), 0.0))
    return p, float(error), max(min(centre - half, p), 0.0), min(max(centre + half, p), 1.0)
