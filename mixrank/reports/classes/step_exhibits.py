"""The printed tables of the second steps, covariates and outcomes, for a summary or a paper."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

from mixrank.inference.estimates import ClassNote, Estimate, pivot, runs, select
from mixrank.inference.regressors import Regressor
from mixrank.reports.classes import exhibits
from mixrank.reports.classes.exhibits import by_class, class_align, class_cell, outlined
from mixrank.reports.document import Cell, Row, Style, Table, digits_for, named
from mixrank.reports.words import in_words, label, when
from mixrank.results.records import ClassRecord

MODELS = {"normal": "linear", "binomial": "logistic", "poisson": "Poisson"}
_OF_LAST_WAVE = (
    " The outcomes are related to the classes at the last wave, by that wave's items, among those "
    "who answered there."
)
_CURVE_ROWS = 5
_JOINT_TESTS = "Joint tests of the covariates"
# R names the columns of its own model matrix, so a regressor's factors are known only by its name.
_FACTOR = re.compile(r"([^:\[\]]+)(?:\[(.*?)\])?(?::|$)")


def term_title(record: ClassRecord, term: str, style: Style) -> str:
    """Give a term its variable labels. A paper writes "sex[m]:age" as "Sex: m × Age"."""
    if style.is_apa and term == Regressor.INTERCEPT:
        return "Intercept"
    factors = [(term, "")] if term in record.variable_labels else _FACTOR.findall(term)
    if ":".join(name + when(level, f"[{level}]") for name, level in factors) != term:
        return term
    return style.choose(":", " × ").join(
        record.titled(name) + when(level, style.choose(f"[{level}]", f": {level}"))
        for name, level in factors
    )


def _odds(record: ClassRecord, row: Estimate, style: Style) -> tuple[Cell, ...]:
    """Return the cells of a coefficient: its term, log odds, odds ratio, interval and p-value."""
    ends = (row.estimate, row.conf_low, row.conf_high)
    centre, low, high = (None if x is None else math.exp(min(x, 700)) for x in ends)
    digits = max(digits, 2) if (digits := digits_for([row])) >= 0 else -1
    shown = digits if max(centre or 0, high or 0) < 1e6 else -1
    interval = style.interval(replace(row, conf_low=low, conf_high=high), shown)
    ratios = (
        ("", "") if row.term == Regressor.INTERCEPT else (style.number(centre, shown), interval)
    )
    term = named(term_title(record, row.term, style))
    return term, style.with_error(row, digits), *ratios, style.pvalue(row.p_value)  # type: ignore[return-value]


def _odds_table(
    stub: Row, rows: Iterable[Row], style: Style, title: str, note: str, align: str = "ww"
) -> Table:
    header = (*stub, "Term", "Log odds (SE)", style.choose("Odds ratio", "OR"), *style.heads[1:])
    return Table(header, tuple(rows), f"{align}wrrrr", title, note)


def covariates(record: ClassRecord, style: Style) -> list[Table]:
    """Return the tables of the classes' regression on covariates."""
    if (regression := record.regression) is None:
        return []
    estimates, joint = record.rows("coefficient"), regression.joint
    rows = outlined((class_cell(record, e.number), *_odds(record, e, style)) for e in estimates)
    note = record.in_names(ClassNote("The reference is class ", estimates[0].versus)) + (
        ". An odds ratio is the factor by which one unit more of a term multiplies the odds of a "
        "class against the reference, with the other terms held fixed. "
    )
    note += (
        "They come from a second step, so the covariates do not shape the classes, and the "
        "standard errors allow for the first step."
        if joint is None
        else "They were estimated in one step with the classes, which the covariates therefore "
        "shape."
    )
    note += f" N = {regression.nobs:,}." if regression.nobs else ""
    title = "Class membership regressed on covariates"
    tables = [_odds_table(("Class",), rows, style, title, note, class_align(record, style))]
    if tests := record.term_tests("coefficient"):
        note = (
            "A large-sample Wald test that a term has no effect on any class. It does not depend "
            "on the reference class."
        )
        names = [term_title(record, test.item, style) for test in tests]
        tables.append(exhibits.tests("Term", names, tests, style, _JOINT_TESTS, note))
    if record.rows("prediction"):
        tables.append(_predictions(record, style))
    if joint is not None:
        shares = (style.number(row.estimate, 3, True) for row in record.rows("one_step_share"))
        profiles = exhibits.profile_rows(record, style, record.rows("one_step_profile"))
        note = (
            "The classes of the one-step model, to which those coefficients belong. Standard "
            f"errors are in parentheses. Its log-likelihood is {style.number(joint.loglik, 2)}, "
            f"with {joint.parameters:,} parameters."
        )
        lines, title = [("Prevalence", "", *shares), *profiles], "Classes of the one-step model"
        stub = ("Item", "Answer")
        if (paths := record.paths) is not None:
            stub = ("Response", "Time")
            note += when(
                paths.time and paths.family != "normal", " Curves are on the link's scale."
            )
        tables.append(by_class(record, stub, lines, title, note))
    if direct := record.rows("direct"):
        rows = (
            (named(record.titled(e.item)), named(e.level), *_odds(record, e, style)) for e in direct
        )
        note = (
            "The effect of a term on the odds of an answer against the item's first, within every "
            "class. The one-step model's probabilities for such an item are at the covariates' "
            "means."
        )
        tables.append(_odds_table(("Item", "Answer"), rows, style, "Direct effects on items", note))
    return tables


def _predictions(record: ClassRecord, style: Style) -> Table:
    rows = []
    for name, estimates in pivot(record.rows("prediction"), "item").items():
        lines, is_numeric = runs(estimates), name in record.numeric_covariates
        if is_numeric and len(lines) > 2 * _CURVE_ROWS:
            last = len(lines) - 1
            lines = [lines[round(at * last / (_CURVE_ROWS - 1))] for at in range(_CURVE_ROWS)]
        for run in lines:
            level = run[0].level
            value = (
                Cell.of(f"{float(level):,.6g}", {"": float(level)}) if is_numeric else named(level)
            )
            cells = (style.with_error(row, 2, True) for row in run)
            rows.append((named(record.titled(name)), value, *cells))
    note = (
        "The share of each class at some values of a covariate, with the other covariates at their "
        "means. Standard errors are in parentheses."
    )
    title = "Predicted class prevalence"
    return by_class(record, ("Covariate", "Value"), outlined(rows), title, note)


def transition_covariates(record: ClassRecord, style: Style) -> Iterator[Table]:
    """Yield the tables of the regression of the first wave's class and of the transitions."""
    if not (estimates := record.rows("coefficient", "transition_coefficient")):
        return
    rows = (
        (
            "start" if row.component == "coefficient" else class_cell(record, row.versus),
            class_cell(record, row.number),
            *_odds(record, row, style),
        )
        for row in estimates
    )
    note = ClassNote(
        "An odds ratio is the factor by which one unit more of a term multiplies the odds of a "
        "move against staying, at any step. At the start, it is for being in a class at the first "
        "wave, against class ",
        estimates[0].versus,
        ". They come from a second step, whose standard errors allow for the first.",
        when(
            record.absent, " Where staying is impossible, it is against the move that has no line."
        ),
    )
    title = "Transitions regressed on covariates"
    yield _odds_table(("From", "To"), rows, style, title, record.in_names(note))
    tests = record.term_tests("coefficient", "transition_coefficient")
    parts = ["start" if test.component == "coefficient" else "moves" for test in tests]
    names = [f"{term_title(record, t.item, style)}: {p}" for t, p in zip(tests, parts, strict=True)]
    start = when("start" in parts, ", or on the class at the start")
    about = f"A large-sample Wald test that a term has no effect on any move{start}."
    yield exhibits.tests("Term", names, tests, style, _JOINT_TESTS, about)


def outcomes(record: ClassRecord, style: Style) -> list[Table]:
    """Return the outcomes by class and, with two classes or more, their tests and differences."""
    if not (tests := select(record.tests, "outcome")):
        return []
    rows = record.rows("outcome")
    of_shares = {name for name, own in pivot(rows, "item").items() if len(runs(own)) > 1}
    names = [record.titled(test.item) for test in tests]
    counts = [f"{test.nobs:,} for {label(record.titled(test.item))}" for test in tests]
    note = f"A large-sample score test that all classes are alike. N = {in_words(counts)}."
    tables = [
        _means(record, style, of_shares),
        exhibits.tests("Outcome", names, tests, style, "Tests of equal outcomes", note),
        _differences(record, style, of_shares),
    ]
    tables = tables if record.n_classes > 1 else tables[:1]
    if slopes := record.rows("slope"):
        lines = [
            (named(record.titled(e.item)), named(e.level), *_effect(record, e, style))
            for e in slopes
        ]
        note = "A slope is what one unit of the term adds to the mean or share, in every class."
        header = ("Outcome", "Answer", "Term", "Slope (SE)", *style.heads[1:])
        tables.append(
            Table(header, (*outlined(lines, 2),), "wwwrrr", "Slopes of the covariates", note)
        )
    return tables


def _effect(record: ClassRecord, row: Estimate, style: Style) -> tuple[Cell, ...]:
    term, digits = named(term_title(record, row.term, style)), digits_for([row])
    cells = style.with_error(row, digits, ends=False), style.interval(row, digits)
    return term, *cells, style.pvalue(row.p_value)


def outcome_models(record: ClassRecord, style: Style) -> Iterator[Table]:
    """Yield each outcome's regression, term by term, with the tests that the classes are alike."""
    for name, family in record.outcome_families.items():
        rows, title = record.rows("effect", item=name), label(record.titled(name))
        tests = {test.term: test for test in select(record.tests, "effect", item=name)}
        lines = []
        for row in chain(*pivot(rows, "term").values()):
            term, *cells = _effect(record, row, style)
            who = class_cell(record, row.number) if row.number else named("all")
            equal = style.pvalue(tests[row.term].p_value) if row.number == 1 else Cell.of("", {})
            lines.append((term, who, *cells, equal))
        target = "mean" if rows[0].level == "mean" else f"probability of {label(rows[0].level)!r}"
        target = {"binomial": f"log odds of {label(rows[0].level)!r}", "poisson": "log mean"}.get(
            family, target
        )
        note = (
            f"An effect is what one unit of the term adds to the {target}. It is corrected for "
            "errors of classification by the BCH method, which assumes that the outcome and the "
            f"terms are unrelated to the {'responses' if record.paths else 'items'} within "
            "classes. The last column has a large-sample Wald test that the whole term has the "
            f"same effect in all classes. N = {tests[rows[0].term].nobs:,}."
        ) + when(record.has_waves, _OF_LAST_WAVE)
        header = ("Term", "Class", "Effect (SE)", *style.heads[1:], "p, equal")
        caption = f"{MODELS[family].capitalize()} regression in each class, by outcome: {title}"
        yield Table(
            header, (*outlined(lines),), f"w{class_align(record, style)}rrrr", caption, note
        )


def adjusted_for(record: ClassRecord, style: Style) -> str:
    """List the terms that the outcomes are adjusted for, if any."""
    terms = [label(term_title(record, term, style)) for term in record.adjusted_for]
    return in_words(terms) if terms else ""


def _means(record: ClassRecord, style: Style, of_shares: set[str]) -> Table:
    rows: list[tuple[Cell, ...]] = []
    for run in runs(record.rows("outcome")):
        name, digits = run[0].item, digits_for(run)
        stub = named(record.titled(name)), named(run[0].level)
        if style.is_apa:
            rows.append((*stub, *(style.with_error(e, digits, name in of_shares) for e in run)))
        else:
            rows += [(*stub, class_cell(record, e.number), *style.numbers(e, digits)) for e in run]
    note = (
        "An estimate is a mean, or the share of an answer"
        f"{style.choose('', ', with its standard error in parentheses')}. It is corrected for "
        "errors of classification by the BCH method, which assumes that the outcome is unrelated "
        f"to the {'responses' if record.paths else 'items'} within classes."
    ) + when(record.has_waves, _OF_LAST_WAVE)
    if terms := adjusted_for(record, style):
        note += f" Estimates are adjusted linearly for {terms}, at their means."
    if style.is_apa:
        return by_class(record, ("Outcome", "Answer"), outlined(rows), "Outcomes by class", note)
    header = ("Outcome", "Answer", "Class", "Estimate", *style.heads[:2])
    align = f"ww{class_align(record, style)}rrr"
    return Table(header, (*outlined(rows, 2),), align, "Outcomes", note)


def _differences(record: ClassRecord, style: Style, of_shares: set[str]) -> Table:
    rows = []
    for row in record.rows("difference"):
        digits, is_share = digits_for([row]), row.item in of_shares
        pair = record.name_of(row.number), record.name_of(row.versus)
        rows.append(
            (
                named(record.titled(row.item) + when(is_share, f": {row.level}")),
                named(style.choose(" - ", " − ").join(pair)),
                style.with_error(row, digits, is_share, ends=False),
                style.interval(row, digits, is_share),
                style.pvalue(row.p_adjusted),
            )
        )
    note = (
        "The p-values have Holm's correction over all the comparisons of one outcome, and none is "
        "below that of its overall test. The intervals are not corrected."
    )
    header = ("Outcome", "Classes", "Difference (SE)", *style.heads[1:])
    return Table(header, (*outlined(rows),), "wwrrr", "Pairwise differences of outcomes", note)
