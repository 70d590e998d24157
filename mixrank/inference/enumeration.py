"""One model with 1, 2, ... classes, and the tests that go with each fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mixrank.core.workers import progress
from mixrank.engine.em import Fits
from mixrank.inference.bootstrap import Bootstrap
from mixrank.inference.estimates import JointTest, pooled, pooled_pvalue
from mixrank.inference.fit import ClassFit, Tabulated, described, pooled_fit
from mixrank.inference.saturated import Saturated
from mixrank.inference.vlmr import VlmrForm, vlmr_pvalue


@dataclass(frozen=True)
class Evidence:
    """The tests of one fit: its G², and p-values of the fit with a class fewer against it."""

    fit: JointTest | None
    vlmr_p: float | None
    blrt_p: float | None
    draws: int


def fit_each(
    rows: Tabulated, most: int, bootstrap: Bootstrap | None, form: VlmrForm
) -> tuple[list[ClassFit], list[Evidence]]:
    every = (
        _described(*each, bootstrap, form)
        for each in rows.imputations(rows.path(most, all_final=True))
    )
    fits, evidence = zip(*every, strict=True)
    return (
        [pooled_fit(each, rows.sample) for each in zip(*fits, strict=True)],
        [*map(_pooled, zip(*evidence, strict=True))],
    )


def _pooled(every: Sequence[Evidence]) -> Evidence:
    found = pooled(every)
    if found.fit is not None:
        # The pooled test gives the p-value, but its statistic is an F, on another scale than G².
        mean = pooled([each.fit.statistic for each in every if each.fit])
        found = replace(found, fit=replace(found.fit, statistic=mean, df_resid=None))
    if found.vlmr_p is None:
        return found
    return replace(found, vlmr_p=pooled_pvalue([each.vlmr_p or 0.0 for each in every]))


def _described(
    rows: Tabulated, path: Sequence[Fits], bootstrap: Bootstrap | None, form: VlmrForm
) -> tuple[list[ClassFit], list[Evidence]]:
    most, saturated = len(path), Saturated.of(rows)
    fits: list[ClassFit] = []
    evidence = []
    for classes in progress(range(1, most + 1), most, "standard errors and tests"):
        fit = described(rows, path[:classes])
        vlmr, blrt, draws = None, None, 0
        # Where the items cannot hold another class, the two models are the same. A collapsed
        # fit's likelihood is whatever its floor makes it.
        is_larger = bool(fits) and fit.path[-1].parameters > fits[-1].path[-1].parameters
        if is_larger and all(step.proper for step in fit.path[-2:]):
            null, other = np.array(fits[-1].parameters), np.array(fit.parameters)
            statistic = max(2 * (fit.path[-1].loglik - fits[-1].path[-1].loglik), 0.0)
            if fit.has_std_errors:
                vlmr = vlmr_pvalue(rows, null, other, statistic, form)
            if bootstrap is not None:
                blrt, draws = bootstrap.test(rows, null, other, statistic)
        fits.append(fit)
        g2 = None if saturated is None else saturated.test(fit.path[-1])
        evidence.append(Evidence(g2, vlmr, blrt, draws))
    return fits, evidence
