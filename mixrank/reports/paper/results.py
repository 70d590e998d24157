"""The sentences of a paper's results. Each is given the names of its tables and figures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mixrank.checks.findings import Findings
from mixrank.core.options import LEVEL
from mixrank.inference.bootstrap import ALPHA
from mixrank.inference.covariates import Regression
from mixrank.inference.estimates import JointTest
from mixrank.reports import recommendation, wording
from mixrank.reports.classes import exhibits, step_exhibits, tables
from mixrank.reports.classes.record import ClassRecord
from mixrank.reports.document import APA, Table
from mixrank.reports.figures.profiles import profiles
from mixrank.reports.record import FitRecord
from mixrank.reports.words import classes, counted, in_words, label


def count_table(record: FitRecord) -> Table:
    decision = record.decision
    if decision.pvalues is not None:
        header, cells = "p", [APA.pvalue(min(max(p, 0), 1)) for p in decision.pvalues]
        note = "Each line is a large-sample test that so many classes make the items independent."
        note = f"{note} {wording.raised(record)}".strip()
    elif decision.criteria is not None:
        header, cells = wording.criterion(record), [APA.number(x, 2) for x in decision.criteria]
        note = "Smaller is better."
    else:
        header, cells = "Tail norm", [APA.number(x, -1) for x in decision.guarantee.tail_norms]
        note = f"Each that reaches {APA.number(record.threshold(), -1)} counts as a class."
    rows = tuple((str(k), cell) for k, cell in enumerate(cells[: decision.n_components + 2], 1))
    return Table(
        ("Classes", header), rows, "rr", "Classes needed to make the items independent", note
    )


def of_choice(
    fit: ClassRecord | None, count: FitRecord | None, found: Findings | None, by_table: bool
) -> str:
    """Say how many classes, why, and how sure. With `by_table`, the table of models chose `fit`."""
    if found is None:
        if fit is None or (fit.grouping is not None and count is None):
            return ""
        reason = ", which has the least BIC" * by_table
        return f"We report the model with {classes(fit.n_classes)}{reason}."
    sample = fit or count
    assert sample is not None
    names = sample.item_names()
    sentences = (
        f"We chose the model with {classes(found.n_components)}.",
        *(text for _, text in recommendation.facts(found, names, with_estimate=count is None)),
        *recommendation.limits(found, sample.nobs),
    )
    return " ".join(sentences)


def of_count(record: FitRecord, table: str) -> str:
    ceiling = " That is the most that these items could show." * record.at_ceiling
    return (
        f"It would take at least {classes(record.decision.n_components)} to make the items "
        f"independent within classes ({table}), with a {LEVEL:.0%} lower confidence bound of "
        f"{record.lower_bound()} ({wording.bound_kind(record)}).{ceiling}"
    )


def of_prevalence(record: ClassRecord, table: str) -> str:
    shares = [f"{label(record.heading_of(e.number))} ({e.estimate:.1%})" for e in record.fit.shares]
    pooled = "" if record.grouping is None else f" over all {record.grouping.kind}"
    return (
        f"The classes, with their prevalence{pooled}, were {in_words(shares)}, as {table} shows "
        "with intervals."
    )


def about_profile_plot(record: ClassRecord, items: Any) -> str:
    figure, lines = profiles(record, items=items)
    note = "Each symbol is a class, with its prevalence in the legend."
    if figure.upper:
        note += " Read discrete answers on the upper axis, and continuous items on the lower."
    if figure.centred:
        note += " A z-score is a class's mean less the sample's, over the sample's SD."
    if any(np.isfinite(lines[at].interval).any() for at in figure.shown):
        note += f" Horizontal bars are {LEVEL:.0%} confidence intervals."
    return note + f" It shows {figure.subtitle}." * bool(figure.subtitle)


def of_classification(record: ClassRecord, table: str) -> str:
    own = np.diag(tables.classification(record).to_numpy())
    low, high, entropy = (
        APA.number(x, 2, True)
        for x in (np.nanmin(own), np.nanmax(own), record.fit.path[-1].entropy)
    )
    span = f"was {low}" if low == high else f"ranged from {low} to {high}"
    return (
        f"Entropy was {entropy}, and the average posterior probability of the assigned "
        f"class {span} "
        f"({table}). If the model is right, {exhibits.correctly_assigned(record):.0%} of the cases "
        "belong to their likeliest class." + exhibits.ROWS_OF_WAVES * record.has_waves
    )


def of_residuals(record: ClassRecord, table: str) -> str:
    values = [each.value for each in record.fit.residuals]
    large = sum(value > exhibits.LARGE_RESIDUAL for value in values)
    found = (
        f"{large:,} had a bivariate residual above {exhibits.LARGE_RESIDUAL}, which suggests "
        "local dependence"
    )
    if not large:
        found = f"none had a bivariate residual above {exhibits.LARGE_RESIDUAL}"
    return (
        f"Of {counted(len(values), 'pair')} of items, {found}; the largest was "
        f"{max(values):,.2f} ({table}).{exhibits.pairs_examined(record)}"
    )


def _stated(name: str, test: JointTest) -> str:
    pvalue = APA.pvalue(test.p_value)
    sign = "" if pvalue[0] in "<>" else "= "
    statistic = f"{APA.symbol(test)}({APA.degrees(test)}) = {APA.number(test.statistic, 2)}"
    return f"{label(name)}, {statistic}, p {sign}{pvalue}"


def verdicts(tests: Sequence[tuple[str, JointTest]], found: str, missed: str) -> str:
    made = [
        (_stated(name, test), test.p_value <= ALPHA)
        for name, test in tests
        if test.p_value is not None
    ]
    groups = (
        (lead, [text for text, rejects in made if rejects == side])
        for lead, side in ((found, True), (missed, False))
    )
    return "".join(
        f" {lead} {'; and '.join(texts) if len(texts) < 3 else '; '.join(texts)}."
        for lead, texts in groups
        if texts
    )


def of_covariates(
    record: ClassRecord, found: Regression, names: Sequence[str], plots: Sequence[str]
) -> str:
    rest = [*names]
    text = record.in_names(f"{rest.pop(0)} gives the odds ratios against class {found.reference}")
    text += f", and {rest.pop(0)} the joint tests." if found.term_tests else "."
    tests = [(step_exhibits.term_title(record, test.name, APA), test) for test in found.term_tests]
    text += verdicts(
        tests,
        f"At the {ALPHA:.0%} level, and with any other terms held fixed, class membership "
        "was related to",
        "No relation was shown for",
    )
    if plots:
        text += f" {in_words([rest.pop(0), *plots])} give the predicted prevalence."
    contents = "the classes of the one-step model", "the direct effects"
    return text + "".join(
        f" {name} gives {what}." for name, what in zip(rest, contents, strict=False)
    )


def of_outcomes(record: ClassRecord, names: Sequence[str]) -> str:
    more = (
        f", {names[1]} the overall tests, and {names[2]} the pairwise differences"
        if names[1:]
        else ""
    )
    tests = [(record.titled(outcome.name), outcome.test) for outcome in record.outcomes]
    return f"{names[0]} gives the outcomes in each class{more}." + verdicts(
        tests, f"At the {ALPHA:.0%} level, the classes differed in", "No difference was shown in"
    )
