"""The long table of estimates: its rows, how to filter and pivot it, and their intervals.

Whatever a fit estimates is an `Estimate`, and whatever it tests jointly is a `JointTest`. A row's
`component` says what kind of quantity it is, and its other keys say which one:

======================  ==========================================================================
component               keys, besides any `group`, `type` and `wave`
======================  ==========================================================================
size                    A group's share of the rows, or a type's share of the schools.
share                   The prevalence of the class `number`.
profile                 In class `number`, the probability of the answer `level` to `item`, or the
                        summary `level` (such as "mean") of a continuous `item`.
association             The parameter `term` of a link, a trait or a density, in class `number`.
transition              The probability of going from class `versus` at `wave` to class `number`.
transition_at           The same, where the covariate `item` is `level`.
entropy                 How sharply the fit sorts those who answered at `wave`, from 0 to 1.
coefficient             The log odds of class `number` against class `versus`, per unit of the
                        regressor `term`, which is a column of the formula's term `item`.
transition_coefficient  The same, of going from class `versus` to class `number` against staying.
direct                  The log odds of the answer `level` to `item`, per unit of `term`.
prediction              The share of class `number` where the covariate `item` is `level`.
one_step_share          As a share and a profile, of the classes that were fitted again together
one_step_profile        with the covariates.
outcome                 In class `number`, the mean of the outcome `item`, or the share of `level`.
difference              That of class `number`, less that of the later class `versus`.
slope                   What one unit of `term` adds to that mean or share, in every class.
effect                  The coefficient of `term` in the regression of the outcome `item`, in class
                        `number` or in all. The `level` is "mean", or the answer that is modelled.
======================  ==========================================================================

A joint test has the component "coefficient", "transition_coefficient" or "outcome", and the `item`
of the rows that it tests. One of "invariance" tests that `item` works alike in groups or waves.
One of "effect" tests that `level`, the whole term of the regressor `term`, is alike in all classes.
That of "constraints" is against the model without them.

The tables of several imputations are pooled row by row, by Rubin's rules and their kin for tests.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import lru_cache
from itertools import accumulate
from operator import attrgetter
from typing import Annotated, Any, Literal, NamedTuple, Protocol, TypeVar

import numpy as np
from msgspec import Meta

from mixrank.core.linear_algebra import eigh
from mixrank.core.moments import imputed_df
from mixrank.core.options import LEVEL
from mixrank.core.rows import Array
from mixrank.engine.model import Model

MANY_DEGREES = 1e9
AXES = ("group", "type", "wave")
"""The keys that divide a population. A fit can have any of them together."""
POOLED = dict.fromkeys(AXES, 0)
"""The keys of the rows that hold for the whole population."""

Component = Literal[
    "",
    "size",
    "share",
    "profile",
    "association",
    "transition",
    "transition_at",
    "entropy",
    "coefficient",
    "transition_coefficient",
    "direct",
    "prediction",
    "one_step_share",
    "one_step_profile",
    "outcome",
    "difference",
    "slope",
    "effect",
    "invariance",
    "constraints",
]
Whole = Annotated[int, Meta(ge=0)]
NonNegative = Annotated[float, Meta(ge=0)]
Positive = Annotated[float, Meta(gt=0)]
Probability = Annotated[float, Meta(ge=0, le=1)]


@dataclass(frozen=True, kw_only=True)
class Keyed:
    """The keys of a row. Numbers count from 1, and 0 or an empty text means all, or none."""

    component: Component = ""
    number: Whole = 0
    """The class."""
    versus: Whole = 0
    """The class that is left, or that `number` is compared with."""
    group: Whole = 0
    type: Whole = 0
    """The latent type of school."""
    wave: Whole = 0
    item: str = ""
    level: str = ""
    term: str = ""


@dataclass(frozen=True)
class Estimate(Keyed):
    """One row of the table, made as ``Estimate(*wald(...), component="share", number=1)``.

    What could not be computed is None.
    """

    estimate: float | None = None
    std_error: NonNegative | None = None
    conf_low: float | None = None
    conf_high: float | None = None
    p_value: Probability | None = None
    df: Positive | None = None
    """The degrees of freedom of the interval's t distribution, or None for the normal."""
    size: NonNegative | None = None
    """For a `proportion`, about how many rows it is a proportion of."""
    _: KW_ONLY
    fmi: Probability | None = None
    """The fraction of missing information, if the estimate is pooled over imputations."""
    p_adjusted: Probability | None = None
    """The p-value of a difference, with Holm's correction."""
    link: Literal["", "log", "logit"] = ""
    """The scale on which the interval is symmetric, if that is not the estimate's own."""

    def at(self, level: float) -> Estimate:
        """Return the estimate with its interval at another confidence level."""
        value, low, high = self.estimate, self.conf_low, self.conf_high
        if value is None or low is None or high is None or level == LEVEL:
            return self
        df = self.df or MANY_DEGREES
        if self.size is not None:
            low, high = proportion(value, self.std_error or 0.0, self.size, df, level)[2:4]
        else:
            ratio = student(df, level) / student(df)
            there, back = links(self.link)
            with np.errstate(all="ignore"):
                ends = back(there(value) + ratio * (there(np.array([low, high])) - there(value)))
            low, high = np.where(np.isfinite(ends), ends, [low, high]).tolist()
        return replace(self, conf_low=low, conf_high=high).in_range()

    def in_range(self) -> Estimate:
        """Cut off the interval of a standard deviation or a variance at 0."""
        is_spread = self.level == "sd" or self.term.startswith("var(")
        is_negative = is_spread and self.p_value is None and (self.conf_low or 0) < 0
        return replace(self, conf_low=0.0) if is_negative else self


def links(name: str) -> tuple[Any, Any]:
    """Return a link and its inverse."""
    from scipy.special import expit, logit

    return {"log": (np.log, np.exp), "logit": (logit, expit)}.get(name, (np.asarray, np.asarray))


@dataclass(frozen=True)
class JointTest(Keyed):
    """A test of several quantities at once. What could not be computed is None."""

    statistic: NonNegative | None
    df: NonNegative
    df_resid: Positive | None
    """The statistic is an F if this is given, and else a χ²."""
    p_value: Probability | None
    nobs: Whole | None = None
    """The rows that have the outcome, if the test is of one."""

    @classmethod
    def of(cls, item: str, chi2: float, df: float, df_resid: float = math.inf) -> JointTest:
        """Refer a χ² to its distribution, or to F if `df_resid` is finite."""
        from scipy.special import chdtrc, fdtrc

        if not (math.isfinite(chi2) and df > 0 and df_resid > 0):
            return cls(None, float(df), None, None, item=item)
        chi2, df = max(float(chi2), 0.0), float(df)
        if df_resid >= MANY_DEGREES:
            return cls(chi2, df, None, float(chdtrc(df, chi2)), item=item)
        pvalue = float(fdtrc(df, df_resid, chi2 / df))
        return cls(chi2 / df, df, float(df_resid), pvalue, item=item)


Row = TypeVar("Row", bound=Keyed)


def select(rows: Iterable[Row], *components: Component, **keys: Any) -> tuple[Row, ...]:
    """Filter the table to the rows of these components that have these keys."""
    chosen = [row for row in rows if row.component in components]
    for key, value in keys.items():
        chosen = [row for row in chosen if getattr(row, key) == value]
    return tuple(chosen)


def pivot(rows: Iterable[Row], *keys: str) -> dict[Any, list[Row]]:
    """Gather the rows by the value of one key, or by the tuple of several, in their order."""
    lines: dict[Any, list[Row]] = {}
    key_of = attrgetter(*keys)
    for row in rows:
        lines.setdefault(key_of(row), []).append(row)
    return lines


def runs(rows: Iterable[Estimate]) -> list[list[Estimate]]:
    """Cut the rows into one run for each quantity, which has all the classes in their order.

    Unlike a `pivot`, this tells an answer that is labelled "(missing)" from the missing answers.
    """
    lines: list[list[Estimate]] = []
    for row in rows:
        if row.number <= 1 or not lines:
            lines.append([])
        lines[-1].append(row)
    return lines


def keyed(rows: Iterable[Row], **keys: Any) -> tuple[Row, ...]:
    """Return the rows with these keys set, as when they all belong to one group."""
    return tuple(replace(row, **keys) for row in rows)


class ClassNote(str):
    """A message that names classes, made as ``ClassNote("In class ", [1, 3], ", the ...")``.

    It is its own text with the classes' numbers, and it keeps those as `parts`, so that it can be
    written again with their names, or after their order has changed.
    """

    parts: tuple[str | int, ...]

    def __new__(cls, *given: str | int | Sequence[int] | Array) -> ClassNote:
        parts: list[str | int] = []
        for part in given:
            if isinstance(part, str):
                parts += getattr(part, "parts", [part])
            else:
                parts += [x for number in np.ravel(part).tolist() for x in (", ", number)][1:]
        note = super().__new__(cls, "".join(map(str, parts)))
        note.parts = tuple(parts)
        return note


def wald_test(name: str, values: Array, covariance: Array, df: float) -> JointTest:
    """Test that q values are all 0, given a covariance on `df` degrees of freedom.

    Hotelling's (df − q + 1) W / (df q) is then F(q, df − q + 1) (Korn and Graubard 1990).
    """
    count, scale = len(values), np.sqrt(np.diag(covariance))
    if not (count and np.all(scale > 0) and np.isfinite(covariance).all()):
        return JointTest.of(name, math.nan, count)
    spreads, axes = eigh(covariance / np.outer(scale, scale))
    chi2 = np.sum((values / scale @ axes) ** 2 / spreads) if spreads[0] > 1e-12 else math.nan
    if df >= MANY_DEGREES:
        return JointTest.of(name, chi2, count)
    return JointTest.of(name, chi2 * (df - count + 1) / df, count, df - count + 1)


def score_test(
    name: str, whitened: Array, effects: Array | None, design: HasDegrees | None
) -> JointTest:
    """Test scores that are standard normal for independent rows, and whose covariance under the
    design is `effects`.

    The result is the plain χ² or Rao and Scott's (1984) correction, whichever has the larger
    p-value.
    """
    statistic = float(whitened @ whitened)
    plain = JointTest.of(name, statistic, len(whitened))
    if plain.p_value is None or effects is None:
        return plain
    total = np.trace(effects) + 1e-300
    df = max(total**2 / (np.sum(effects**2) + 1e-300), 1)
    robust = JointTest.of(name, df * statistic / total, df, df * degrees_of_freedom(design))
    return robust if (robust.p_value or 0) > plain.p_value else plain


class Numbers(NamedTuple):
    """The numbers of an `Estimate`, in the order of its positional arguments."""

    estimate: float | None
    std_error: float | None = None
    conf_low: float | None = None
    conf_high: float | None = None
    p_value: float | None = None
    df: float | None = None
    size: float | None = None


class HasDegrees(Protocol):
    """A survey design, or the record of one."""

    @property
    def df(self) -> float: ...


def degrees_of_freedom(design: HasDegrees | None) -> float:
    return MANY_DEGREES if design is None else design.df


@lru_cache(256)
def student(df: float, level: float = LEVEL) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(df, (1 + level) / 2))


def tested(estimate: float, error: float, df: float) -> Numbers:
    """Return `wald`'s numbers, with the two-sided p-value against 0."""
    from scipy.special import stdtr

    pvalue = float(2 * stdtr(df, -abs(estimate) / error)) if 0 < error < math.inf else None
    return wald(estimate, error, df)._replace(p_value=pvalue)


def wald(estimate: float, error: float, df: float) -> Numbers:
    if not math.isfinite(error):
        return _without_error(estimate, error)
    estimate, error, reach = float(estimate), float(error), student(df) * float(error)
    return Numbers(estimate, error, estimate - reach, estimate + reach, df=_kept(df))


def _without_error(estimate: float, error: float) -> Numbers:
    """An infinite standard error means that the data say nothing, so there is no estimate."""
    return Numbers(float(estimate) if math.isfinite(estimate) and math.isnan(error) else None)


def _kept(df: float) -> float | None:
    return float(df) if df < MANY_DEGREES else None


def proportion(
    estimate: float, error: float, nobs: float, df: float, level: float = LEVEL
) -> Numbers:
    """Give a proportion its score interval: the p in [0, 1] with (p − p̂)² ≤ t² (a p (1 − p) + b).

    The variance has a binomial part, with a = 1 / `nobs` at most, and a remainder b for not knowing
    the classes. So this is Wilson's interval where b = 0, as on the boundary, and tends to Wald's
    where b dominates.
    """
    p = min(max(float(estimate), 0.0), 1.0)
    if not math.isfinite(error):
        return _without_error(p, error)
    a = 1 / max(nobs, 1e-9)
    if error > 0 and p * (1 - p) * nobs > 1:
        a = min(a, error**2 / (p * (1 - p)))
    b, t2 = max(error**2 - a * p * (1 - p), 0.0), student(df, level) ** 2
    centre = (p + t2 * a / 2) / (1 + t2 * a)
    half = math.sqrt(max(centre**2 - (p**2 - t2 * b) / (1 + t2 * a), 0.0))
    low, high = max(min(centre - half, p), 0.0), min(max(centre + half, p), 1.0)
    return Numbers(p, float(error), low, high, df=_kept(df), size=float(nobs))


def predicted_proportion(estimate: float, error: float, nobs: float, df: float) -> Numbers:
    """Give a proportion that a logit predicts its interval on that scale."""
    from scipy.special import expit, logit

    p = min(max(float(estimate), 1e-15), 1 - 1e-15)
    reach, numbers = student(df) * error / (p * (1 - p)), proportion(p, error, nobs, df)
    low, high = expit(logit(p) + np.array([-reach, reach])).tolist()
    return numbers._replace(conf_low=min(low, p), conf_high=max(high, p)) if error >= 0 else numbers


def holm(given: Sequence[float | None]) -> Array:
    """Apply Holm's (1979) correction to those p-values that exist. The others become NaN."""
    pvalues = np.array(given, dtype=float)
    order = np.argsort(pvalues)[: np.count_nonzero(pvalues >= 0)]
    pvalues[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return pvalues.clip(max=1)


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
