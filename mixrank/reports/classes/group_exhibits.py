"""The tables of groups, types of school and waves, for a summary or a paper."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from mixrank.core.options import LEVEL
from mixrank.core.rows import spans
from mixrank.formula.names import listed
from mixrank.inference.estimates import JointTest
from mixrank.inference.grouping import Chain, Grouping, first_kept
from mixrank.reports.classes import exhibits, group_tables, step_exhibits
from mixrank.reports.classes.exhibits import by_class, class_align, class_cell
from mixrank.reports.document import Row, Style, Table, named
from mixrank.reports.words import counted, joined, label
from mixrank.results.records import ClassRecord

_BEYOND_CHANCE = 0.001
_HEADS = {
    "llf": "Log-lik.",
    "n_params": "Params",
    "bic": "BIC",
    "bic_schools": "BIC, schools",
    "rank_p": "Rank p",
    "carry_over_p": "Carry-over p",
}


def every(record: ClassRecord, style: Style) -> Iterator[Table]:
    """But the profiles."""
    if (grouping := record.grouping) is None:
        return
    yield shares(record, grouping, style)
    if (chain := grouping.chain) is not None:
        yield _transitions(record, grouping, chain, style)
        if chain.coefficients:
            yield from _covariates(record, chain, style)
    if grouping.path:
        yield _path(record, grouping, style)
    if grouping.invariance is not None:
        yield from _invariance(record, grouping, style)


def in_words(record: ClassRecord, grouping: Grouping) -> str:
    """What the classes lie in, and what may differ."""
    count, name = len(grouping.strata), label(record.titled(grouping.column or ""))
    if grouping.kind == "types":
        return f"{counted(count, 'latent type')} among the {grouping.units:,} values of {name}"
    free = joined([record.layout_names()[at] for at in grouping.free], ", ", 400)
    if len(grouping.free) == len(record.fit.layout.items):
        same = "every item free to differ"
    else:
        same = "the same profiles in each" + f", except for {free}" * bool(free)
    tied = " and one transition matrix" * bool(grouping.chain and grouping.chain.is_tied)
    which = f" of {name}" * bool(grouping.column)
    if grouping.chain is not None and grouping.chain.id is not None:
        which += f" (in the order {joined([each.label for each in grouping.strata], ', ', 200)})"
    elif grouping.chain is not None:
        pairs = (joined(names, " = ", 80) for names in zip(*grouping.chain.sources, strict=True))
        which += f" (paired as {joined([*pairs], '; ', 400)})"
    return f"{count} {grouping.kind}{which}, with {same}{tied}"


def about_repeats(record: ClassRecord) -> Iterator[str]:
    """A warning of the items that depend on their own last answer, far beyond chance."""
    names = [
        record.layout_names()[each.items[0]]
        for each in record.fit.residuals
        if each.items[0] == each.items[1] and each.value > exhibits.LARGE_RESIDUAL
        if (JointTest.of("", each.value * each.df, each.df).p_value or 0) < _BEYOND_CHANCE
    ]
    if names:
        yield (
            f"The answers to {listed(names)} depend on the same item's answer at the wave before, "
            "beyond what the classes explain. If people repeat their answers, too many seem to "
            "stay in their class. Compare the fit without such an item, or with more classes."
        )


def rank_verdict(grouping: Grouping) -> str:
    """Empty if there was no test."""
    if not grouping.pvalues:
        return ""
    least = first_kept(grouping.pvalues)
    if grouping.chain is None:
        found = f"at least {counted(least, 'type')}"
        found += ", which is the most that these classes can show" * (least > len(grouping.pvalues))
    else:
        within = counted(first_kept(grouping.chain.wave_pvalues), "class", "classes")
        found = (
            f"at least {within} within some wave, and at least {counted(least, 'state')} that the "
            "next wave depends on"
        )
        found += ", which shows no dependence" * (least == 1)
    return f"At the {1 - LEVEL:.0%} level, large-sample rank tests show {found}."


def profiles(record: ClassRecord, style: Style) -> Table:
    """A free item has its lines for each group or wave."""
    table, grouping = exhibits.profiles(record, style), record.grouping
    if grouping is None or not grouping.free:
        return table
    free = {
        record.columns[c].name for at in grouping.free for c in record.fit.layout.items[at].columns
    }
    rows: list[Row] = []
    for name in dict.fromkeys(each.name for each in record.fit.profiles):
        parts = (
            [(s.label, s.profiles) for s in grouping.strata]
            if name in free
            else [("all", record.fit.profiles)]
        )
        for place, (title, estimates) in enumerate(parts):
            lines = exhibits.profiles(record, style, [e for e in estimates if e.name == name]).rows
            for at, (_, *cells) in enumerate(lines):
                rows.append(
                    (named(record.titled(name), not (at or place)), named(title, not at), *cells)
                )
    stub = ("Item", grouping.kind[:-1].title(), "Answer")
    return by_class(record, stub, rows, table.title, table.note, "www")


def shares(record: ClassRecord, grouping: Grouping, style: Style) -> Table:
    noun, note = grouping.kind[:-1], "Standard errors are in parentheses."
    if grouping.chain is not None:
        head, sizes = "Answered", [style.number(n, 0) for n in grouping.chain.answered]
        note += " The shares are of all respondents, including those who missed the wave."
    elif grouping.kind == "types":
        head, sizes = "Size", [style.with_error(s.size, 2, True) for s in grouping.strata]
        note += f" A type's size is its share of the values of {label(grouping.column or '')}."
    else:
        head, sizes = "Size", [style.number(s.size.estimate, 2, True) for s in grouping.strata]
        note += " A group's size is its share of the sample."
    rows = [
        (named(each.label), size, *(style.with_error(e, 2, True) for e in each.shares))
        for each, size in zip(grouping.strata, sizes, strict=True)
    ]
    return by_class(
        record, (noun.title(), head), rows, f"Class prevalence in each {noun}", note, "wr"
    )


def _transitions(record: ClassRecord, grouping: Grouping, chain: Chain, style: Style) -> Table:
    size, labels, rows = record.n_classes, [each.label for each in grouping.strata], []
    moves = chain.transitions[: size**2 if chain.is_tied else None]
    for run in (moves[span] for span in spans(len(moves), size)):
        step, origin = run[0].step, run[0].origin
        waves = "all" if chain.is_tied else f"{labels[step - 1]} to {labels[step]}"
        cells = (style.with_error(each.value, 2, True) for each in run)
        rows.append((named(waves, origin == 1), class_cell(record, origin), *cells))
    note = (
        "Each line gives the probability of each class at the later wave, for those in one class "
        "at the earlier wave. Standard errors are in parentheses."
    )
    return by_class(
        record,
        ("Waves", "From"),
        rows,
        "Transition probabilities",
        note,
        "w" + class_align(record, style),
    )


def _covariates(record: ClassRecord, chain: Chain, style: Style) -> Iterator[Table]:
    rows = []
    for move in chain.coefficients:
        each, origin = move.value, class_cell(record, move.origin) if move.origin else "start"
        term = named(step_exhibits.term_title(record, each.name, style))
        rows.append(
            (origin, class_cell(record, each.number), term, *step_exhibits.odds(each, style))
        )
    first = {each.value.number for each in chain.coefficients if not each.origin}
    note = record.in_names(
        "An odds ratio is the factor by which one unit more of a term multiplies the "
        "odds of a move "
        "against staying, at any step. At the start, it is for being in a class at the first wave, "
        f"against class {min({*record.numbers} - first)}. They come from a second step, whose "
        "standard errors allow for the first."
    )
    header = ("From", "To", "Term", *step_exhibits.odds_heads(style))
    yield Table(header, tuple(rows), "wwwrrrr", "Transitions regressed on covariates", note)
    names = [
        f"{step_exhibits.term_title(record, test.name, style)}: {part}"
        for part, tests in (("start", chain.first_tests), ("moves", chain.tests))
        for test in tests
    ]
    note = "A large-sample Wald test that a term has no effect on any move"
    note += ", or on the class at the start." if chain.first_tests else "."
    tests = (*chain.first_tests, *chain.tests)
    yield step_exhibits.tests("Term", names, tests, style, "Joint tests of the covariates", note)


def _numbers(table: pd.DataFrame, style: Style) -> tuple[Row, list[Row]]:
    names, digits = [name for name in _HEADS if name in table], {"llf": 2, "n_params": 0}
    columns = [
        [
            style.pvalue(x) if n.endswith("_p") else style.number(x, digits.get(n, 1))
            for x in table[n].tolist()
        ]
        for n in names
    ]
    return tuple(_HEADS[name] for name in names), [*zip(*columns, strict=True)]


def _path(record: ClassRecord, grouping: Grouping, style: Style) -> Table:
    table, noun = (
        group_tables.path(record, grouping.kind),
        "types" if grouping.chain is None else "classes",
    )
    assert table is not None
    header, rows = _numbers(table, style)
    note = f"{rank_verdict(grouping)} A p-value tests that there are fewer than on its line."
    note *= bool(grouping.pvalues)
    if len(table) > 1:
        note += f" Of these fits, BIC prefers {table.iloc[int(table['bic'].argmin()), 0]}."
    if grouping.chain is None:
        note += " The second BIC takes the number of schools as the sample size."
    lines = tuple((each.name, *row) for each, row in zip(grouping.path, rows, strict=True))
    return Table(
        (noun.title(), *header), lines, "r" * (1 + len(header)), f"Number of {noun}", note.strip()
    )


def _invariance(record: ClassRecord, grouping: Grouping, style: Style) -> Iterator[Table]:
    assert grouping.invariance is not None
    (models, items), found = group_tables.invariance(record), grouping.invariance
    note = (
        "Each line has a large-sample likelihood-ratio test against the line above"
        f"{', divided by its design effect' * (record.design is not None)}. The free "
        "model lets every "
        f"item differ between the {grouping.kind}, and the invariant one lets none."
    )
    tested = [each.test for each in found.models if each.test is not None]
    table = step_exhibits.tests(
        "Model", [t.name for t in tested], tested, style, "Tests of invariance", note
    )
    header, numbers = _numbers(models, style)
    lines = zip([("free", "", "", ""), *table.rows], numbers, strict=True)
    rows = tuple((name, *own, *test) for (name, *test), own in lines)
    yield replace(
        table,
        header=("Model", *header, *table.header[1:]),
        rows=rows,
        align="w" + "r" * (len(header) + 3),
    )
    if found.items:
        tests = [next(t for t in found.items if t.name == name) for name in items["item"]]
        note = (
            f"A large-sample score test that an item works alike in all {grouping.kind}, "
            "if the others "
            "do. One item that differs can make others seem to, so free the worst and test again."
        )
        names = [record.titled(test.name) for test in tests]
        table = step_exhibits.tests("Item", names, tests, style, "Invariance of each item", note)
        rows = tuple(
            (*row, style.pvalue(p)) for row, p in zip(table.rows, items["p_adjusted"], strict=True)
        )
        yield replace(table, header=(*table.header, "Holm's p"), rows=rows, align=table.align + "r")
