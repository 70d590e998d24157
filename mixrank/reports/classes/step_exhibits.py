"""The tables of covariates and outcomes, for a summary or a paper."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from mixrank.core.rows import spans
from mixrank.inference.covariates import Curve, Regression
from mixrank.inference.estimates import Estimate, JointTest
from mixrank.inference.one_step import Joint
from mixrank.inference.outcomes import Outcome
from mixrank.inference.regressors import Regressor
from mixrank.reports.classes import exhibits
from mixrank.reports.classes.exhibits import by_class, class_align, class_cell
from mixrank.reports.document import Cell, Row, Style, Table, digits_for, named
from mixrank.reports.words import in_words, label
from mixrank.results.records import ClassRecord

_CURVE_ROWS = 5
_FACTOR = re.compile(r"([^:\[\]]+)(?:\[(.*?)\])?(?::|$)")


def term_title(record: ClassRecord, term: str, style: Style) -> str:
    """A paper writes "sex[m]:age" as "Sex: m × Age"."""
    factors = [(term, "")] if term in record.variable_labels else _FACTOR.findall(term)
    if ":".join(name + f"[{level}]" * bool(level) for name, level in factors) != term:
        return term
    level_of = style.choose("[{}]", ": {}").format
    titles = (record.titled(name) + level_of(level) * bool(level) for name, level in factors)
    return (
        "Intercept"
        if style.is_apa and term == Regressor.INTERCEPT
        else style.choose(":", " × ").join(titles)
    )


def covariates(record: ClassRecord, style: Style) -> list[Table]:
    if (found := record.regression) is None:
        return []
    every = [_coefficients(record, found, style)]
    if found.term_tests:
        note = (
            "A large-sample Wald test that a term has no effect on any class. It does not depend "
            "on the reference class."
        )
        names = [term_title(record, test.name, style) for test in found.term_tests]
        every.append(
            tests("Term", names, found.term_tests, style, "Joint tests of the covariates", note)
        )
    if found.curves:
        every.append(_curves(record, found.curves, style))
    if found.joint is not None:
        every.append(_joint(record, found.joint, style))
        every += [_direct(record, found.joint, style)] if found.joint.direct else []
    return every


def _odds_ratio(each: Estimate) -> Estimate:
    ends = (each.estimate, each.conf_low, each.conf_high)
    centre, low, high = (None if x is None else math.exp(min(x, 700)) for x in ends)
    return replace(each, estimate=centre, conf_low=low, conf_high=high)


def odds(each: Estimate, style: Style) -> Row:
    """The cells under `odds_heads`."""
    ratio, digits = _odds_ratio(each), digits_for([each])
    sizes = [x for x in (ratio.estimate, ratio.conf_high) if x is not None]
    shown = max(digits, 2) if max(sizes, default=0) < 1e6 and digits >= 0 else -1
    ratios = style.number(ratio.estimate, shown), style.interval(ratio, shown)
    return (
        style.with_error(each, max(digits, 2) if digits >= 0 else digits),
        *(("", "") if each.name == Regressor.INTERCEPT else ratios),
        style.pvalue(each.p_value),
    )


def odds_heads(style: Style) -> Row:
    return "Log odds (SE)", style.choose("Odds ratio", "OR"), *style.heads[1:]


def _direct(record: ClassRecord, joint: Joint, style: Style) -> Table:
    rows = tuple(
        (
            named(record.titled(e.item)),
            named(e.value.level),
            named(term_title(record, e.value.name, style)),
            *odds(e.value, style),
        )
        for e in joint.direct
    )
    note = (
        "The effect of a term on the odds of an answer against the item's first, within every "
        "class. The one-step model's probabilities for such an item are at the covariates' means."
    )
    return Table(
        ("Item", "Answer", "Term", *odds_heads(style)),
        rows,
        "wwwrrrr",
        "Direct effects on items",
        note,
    )


def _coefficients(record: ClassRecord, found: Regression, style: Style) -> Table:
    rows = [
        (
            class_cell(record, each.number, each.name == found.coefficients[0].name),
            named(term_title(record, each.name, style)),
            *odds(each, style),
        )
        for each in found.coefficients
    ]
    how = (
        "They come from a second step, so the covariates do not shape the classes, and the "
        "standard errors allow for the first step."
        if found.joint is None
        else "They were estimated in one step with the classes, which the covariates "
        "therefore shape."
    )
    note = record.in_names(
        f"The reference is class {found.reference}. An odds ratio is the factor by which one unit "
        "more of a term multiplies the odds of a class against the reference, with the other terms "
        f"held fixed. {how}"
    ) + (f" N = {found.nobs:,}." if found.nobs else "")
    header = ("Class", "Term", *odds_heads(style))
    title = "Class membership regressed on covariates"
    return Table(header, tuple(rows), class_align(record, style) + "wrrrr", title, note)


def tests(
    stub: str, names: Sequence[str], given: Sequence[JointTest], style: Style, title: str, note: str
) -> Table:
    symbols = {style.symbol(test) for test in given if test.statistic is not None} or {""}
    rows = [
        (named(name), style.number(t.statistic, 2), style.degrees(t), style.pvalue(t.p_value))
        for name, t in zip(names, given, strict=True)
    ]
    if len(symbols) > 1:
        note += " A statistic with two degrees of freedom listed is an F."
    header = (
        stub,
        " or ".join(sorted(symbols, key=len, reverse=True)) or "Test",
        "df",
        style.heads[2],
    )
    return Table(header, tuple(rows), "wrrr", title, note)


def _curves(record: ClassRecord, curves: Sequence[Curve], style: Style) -> Table:
    rows: list[Row] = []
    for curve in curves:
        runs = [curve.shares[span] for span in spans(len(curve.shares), record.n_classes)]
        if curve.is_numeric and len(runs) > 2 * _CURVE_ROWS:
            runs = [
                runs[round(at * (len(runs) - 1) / (_CURVE_ROWS - 1))] for at in range(_CURVE_ROWS)
            ]
        for run in runs:
            level = run[0].level
            value = (
                Cell.of(f"{float(level):,.6g}", {"": float(level)})
                if curve.is_numeric
                else named(level)
            )
            cells = (style.with_error(each, 2, True) for each in run)
            rows.append((named(record.titled(curve.name), run is runs[0]), value, *cells))
    note = (
        "The share of each class at some values of a covariate, with the other covariates at their "
        "means. Standard errors are in parentheses."
    )
    return by_class(record, ("Covariate", "Value"), rows, "Predicted class prevalence", note)


def _joint(record: ClassRecord, joint: Joint, style: Style) -> Table:
    rows = exhibits.profiles(record, style, joint.profiles).rows if joint.profiles else ()
    shares = ("Prevalence", "", *(style.number(share, 3, True) for share in joint.shares))
    note = (
        "The classes of the one-step model, to which those coefficients belong. Standard errors "
        f"are in parentheses. Its log-likelihood is {style.number(joint.loglik, 2)}, with "
        f"{joint.parameters:,} parameters."
    )
    return by_class(
        record, ("Item", "Answer"), [shares, *rows], "Classes of the one-step model", note
    )


def outcomes(record: ClassRecord, style: Style) -> list[Table]:
    if not record.outcomes:
        return []
    names, overall = (
        [record.titled(o.name) for o in record.outcomes],
        [o.test for o in record.outcomes],
    )
    counts = in_words(
        [f"{o.nobs:,} for {label(name)}" for o, name in zip(record.outcomes, names, strict=True)]
    )
    note = f"A large-sample score test that all classes are alike. N = {counts}."
    alike = tests("Outcome", names, overall, style, "Tests of equal outcomes", note)
    return [_means(record, style), alike, _differences(record, style)][
        : 1 + 2 * (record.n_classes > 1)
    ]


def adjusted_for(record: ClassRecord, style: Style) -> str:
    terms = dict.fromkeys(term for outcome in record.outcomes for term in outcome.adjusted_for)
    return in_words([label(term_title(record, term, style)) for term in terms]) if terms else ""


def _is_share(outcome: Outcome) -> bool:
    return len({each.level for each in outcome.estimates}) > 1


def _means(record: ClassRecord, style: Style) -> Table:
    rows: list[Row] = []
    for outcome in record.outcomes:
        for span in spans(len(outcome.estimates), record.n_classes):
            run = outcome.estimates[span]
            name, digits = record.titled(outcome.name), digits_for(run)
            stub = named(name, not span.start), named(run[0].level)
            if style.is_apa:
                rows.append(
                    (*stub, *(style.with_error(e, digits, _is_share(outcome)) for e in run))
                )
                continue
            for each in run:
                rows.append((*stub, class_cell(record, each.number), *style.numbers(each, digits)))
                stub = named(name, False), named(each.level, False)
    note = (
        "An estimate is a mean, or the share of an answer"
        f"{style.choose('', ', with its standard error in parentheses')}. It is corrected for "
        "errors of classification by the BCH method, which assumes that the "
        "outcome is unrelated to the items within classes."
    )
    if terms := adjusted_for(record, style):
        note += f" Estimates are adjusted linearly for {terms}, at their means."
    if style.is_apa:
        return by_class(record, ("Outcome", "Answer"), rows, "Outcomes by class", note)
    header = ("Outcome", "Answer", "Class", "Estimate", *style.heads[:2])
    return Table(header, tuple(rows), f"ww{class_align(record, style)}rrr", "Outcomes", note)


def _differences(record: ClassRecord, style: Style) -> Table:
    rows: list[Row] = []
    for outcome in record.outcomes:
        for each in outcome.differences:
            value, digits = each.value, digits_for([each.value])
            name = record.titled(outcome.name) + f": {value.level}" * _is_share(outcome)
            rows.append(
                (
                    named(name, (value.number, each.versus) == (1, 2)),
                    named(
                        f"{record.name_of(value.number)} {style.choose('-', '−')} "
                        f"{record.name_of(each.versus)}"
                    ),
                    style.with_error(value, digits, _is_share(outcome), ends=False),
                    style.interval(value, digits, _is_share(outcome)),
                    style.pvalue(each.adjusted_p),
                )
            )
    note = (
        "The p-values have Holm's correction over all the comparisons of one outcome, and none is "
        "below that of its overall test. The intervals are not corrected."
    )
    header = ("Outcome", "Classes", "Difference (SE)", *style.heads[1:])
    return Table(header, tuple(rows), "wwrrr", "Pairwise differences of outcomes", note)
