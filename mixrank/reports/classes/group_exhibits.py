"""The printed tables of groups, types of school and waves, and their descriptions in words.

These three are the axes of the long table of estimates. A fit may have any of them together, so a
table's first columns are whichever axes its rows differ by.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

import pandas as pd

from mixrank.core.options import LEVEL
from mixrank.inference.estimates import Estimate, runs
from mixrank.inference.grouping import first_kept
from mixrank.reports.classes import exhibits, step_exhibits
from mixrank.reports.classes.exhibits import by_class, class_align, class_cell, outlined, places
from mixrank.reports.document import Cell, Row, Style, Table, named
from mixrank.reports.words import counted, joined, label, when
from mixrank.reports.words import in_words as listed
from mixrank.results import frames
from mixrank.results.records import ClassRecord

_HEADS = {
    "n_types": "Types",
    "n_classes": "Classes",
    "llf": "Log-lik.",
    "n_params": "Params",
    "bic": "BIC",
    "bic_schools": "BIC, schools",
    "rank_p": "Rank p",
    "carry_over_p": "Carry-over p",
}
_DIGITS = {"llf": 2, "bic": 1, "bic_schools": 1}


def every(record: ClassRecord, style: Style) -> Iterator[Table]:
    """Yield all these tables. With waves, the shares by wave come first."""
    # Each group may have types of its own, which then mean nothing apart from it.
    sized = (tuple(record.axes_of([row])) for row in record.rows("size"))
    by_wave = [("wave",)] if record.has_waves else []
    for axes in filter(None, dict.fromkeys([*by_wave, *sized, (*record.axes,)])):
        yield _shares(record, style, *axes)
    if record.waves is not None:
        pooled = record.rows("transition", group=0, type=0) if len(record.axes) > 1 else ()
        yield _transitions(record, style, [*pooled, *record.detailed("transition")])
        yield from step_exhibits.transition_covariates(record, style)
        if predicted := record.rows("transition_at"):
            yield _transitions(record, style, predicted)
        if record.waves.path:
            yield _path(frames.wave_path(record), style, "classes", rank_verdict(record, "wave"))
    if record.schools is not None and record.schools.path:
        yield _path(frames.type_path(record), style, "types", rank_verdict(record, "type"))
    if record.invariance_models:
        yield from _invariance(record, style)


def in_words(record: ClassRecord, axis: str) -> str:
    """Say what the groups, types or waves are, and what may differ between them."""
    labels, waves = record.axes[axis], record.waves
    if axis == "type" and (schools := record.schools) is not None:
        column = label(record.titled(schools.column))
        return (
            f"{counted(len(labels), 'latent type')} among the {schools.count:,} values of {column}"
        )
    free = [record.layout_names()[at] for at in record.free if axis == record.free_axis]
    same = "the same profiles in each" + when(free, f", except for {joined(free, ', ', 400)}")
    if len(free) == len(record.fit.layout.items):
        same = "every item free to differ"
    if axis == "group" or waves is None:
        return f"{len(labels)} groups of {label(record.titled(record.keys['groups']))}, with {same}"
    if waves.column is not None:
        which = (
            f"of {label(record.titled(waves.column))} (in the order {joined(labels, ', ', 200)})"
        )
    else:
        every = [[*filter(None, names)] for names in zip(*waves.sources, strict=True)]
        pairs = [joined(names, " = ", 80) for names in every if names[1:]]
        alone = [names[0] for names in every if not names[1:]]
        parts = (
            when(pairs, f"paired as {joined(pairs, '; ', 400)}"),
            when(alone, f"{joined(alone, ', ', 200)} at one wave each"),
        )
        which = f"({'; '.join(filter(None, parts))})"
        same = same if pairs else "their own items"
    tied = when(record.has_equal_transitions, " and one transition matrix")
    for wave, own in groupby(record.absent, itemgetter(0)):
        lacked = listed([label(record.name_of(k + 1)) for _, k in own])
        tied += f", and no class {lacked} at wave {label(labels[wave])}"
    return f"{len(labels)} waves {which}, with {same}{tied}"


def rank_verdict(record: ClassRecord, axis: str) -> str:
    """Say what the rank tests of the types or of the waves show, if there were any."""
    if axis == "type" and record.schools and (pvalues := record.schools.pvalues):
        least = first_kept(pvalues)
        found = f"at least {counted(least, 'type')}"
        found += when(least > len(pvalues), ", which is the most that these classes can show")
    elif axis == "wave" and record.waves and (pvalues := record.waves.carry_over_pvalues):
        least, within = first_kept(pvalues), first_kept(record.waves.within_pvalues)
        found = (
            f"at least {counted(within, 'class', 'classes')} within some wave, and at least "
            f"{counted(least, 'state')} that the next wave depends on"
        ) + when(least == 1, ", which shows no dependence")
    else:
        return ""
    return f"At the {1 - LEVEL:.0%} level, large-sample rank tests show {found}."


def _shares(record: ClassRecord, style: Style, *axes: str) -> Table:
    """Tabulate the shares by just these axes, with how large each group, type or wave is."""
    lines = [run for run in runs(record.rows("share")) if record.axes_of(run) == [*axes]]
    sizes = [row for row in record.rows("size") if record.axes_of([row]) == [*axes]]
    head, cells, note = "Size", list[Cell](), "Standard errors are in parentheses."
    if axes == ("wave",) and record.waves is not None:
        head, cells = "Answered", [style.number(count, 0) for count in record.waves.answered]
        note += " The shares are of all respondents, including those who missed the wave."
    elif sizes and "type" in axes:
        cells = [style.with_error(size, 2, True) for size in sizes]
        column, within = label(record.keys["within"]), when("group" in axes, " in its group")
        note += f" A type's size is its share of the values of {column}{within}."
    elif sizes:
        cells = [style.number(size.estimate, 2, True) for size in sizes]
        note += " A group's size is its share of the sample."
    note += when(record.has_waves and "wave" not in axes, " Shares are averaged over the waves.")
    rows = [
        (
            *places(record, run[0], axes),
            *cells[at : at + 1],
            *(style.with_error(row, 2, True) for row in run),
        )
        for at, run in enumerate(lines)
    ]
    stub = (*map(str.title, axes), head) if cells else (*map(str.title, axes),)
    title, align = (
        f"Class prevalence in each {listed(axes)}",
        ("w" * len(axes)).ljust(len(stub), "r"),
    )
    return by_class(record, stub, outlined(rows, len(axes) - 1), title, note, align)


def _transitions(record: ClassRecord, style: Style, estimates: Sequence[Estimate]) -> Table:
    """Tabulate the transitions of everybody, or those at some values of covariates."""
    axes, labels = record.axes_of(estimates)[:-1], record.axes["wave"]
    is_tied, given = record.has_equal_transitions, ["Covariate"] if estimates[0].item else []
    rows = [
        (
            *(named(f"{record.titled(run[0].item)}: {run[0].level}") for _ in given),
            *places(record, run[0], axes),
            named("all" if is_tied else " to ".join(labels[run[0].wave - 1 : run[0].wave + 1])),
            class_cell(record, run[0].versus),
            *(style.with_error(row, 2, True) for row in run),
        )
        for run in runs(estimates)
        if run[0].wave == 1 or not is_tied
        if (run[0].wave - 1, run[0].versus - 1) not in record.absent
    ]
    note = (
        "Each line gives the probability of each class at the later wave, for those in one class "
        "at the earlier wave. Standard errors are in parentheses."
    ) + when(given, " They follow from the regression, with any other covariates at their means.")
    stub, depth = (*given, *map(str.title, axes), "Waves", "From"), len(given) + len(axes) + 1
    align = "w" * depth + class_align(record, style)
    title = "Transition probabilities" + when(given, " by covariate")
    return by_class(record, stub, outlined(rows, depth), title, note, align)


def _fit_indices(frame: pd.DataFrame, style: Style) -> tuple[Row, list[Row]]:
    """Return the header and the rows for those columns of a frame that a printed table has."""
    names = [name for name in _HEADS if name in frame]
    columns = [
        [
            style.pvalue(x) if name.endswith("_p") else style.number(x, _DIGITS.get(name, 0))
            for x in frame[name].tolist()
        ]
        for name in names
    ]
    return tuple(_HEADS[name] for name in names), [*zip(*columns, strict=True)]


def _path(frame: pd.DataFrame, style: Style, noun: str, verdict: str) -> Table:
    header, rows = _fit_indices(frame, style)
    note = when(verdict, f"{verdict} A p-value tests that there are fewer than on its line.")
    if len(frame) > 1:
        note += f" Of these fits, BIC prefers {frame.iloc[int(frame['bic'].argmin()), 0]}."
    if "bic_schools" in frame:
        note += " The second BIC takes the number of schools as the sample size."
    return Table(header, tuple(rows), "r" * len(header), f"Number of {noun}", note.strip())


def _invariance(record: ClassRecord, style: Style) -> Iterator[Table]:
    (models, items), between = frames.invariance(record), f"{record.free_axis}s"
    note = (
        "Each line has a large-sample likelihood-ratio test against the line above"
        f"{when(record.design, ', divided by its design effect')}. The free model lets every item "
        f"differ between the {between}, and the invariant one lets none."
    )
    tests = [model.test for model in record.invariance_models if model.test is not None]
    names = [test.item for test in tests]
    table = exhibits.tests("Model", names, tests, style, "Tests of invariance", note)
    header, numbers = _fit_indices(models, style)
    lines = zip([("free", "", "", ""), *table.rows], numbers, strict=True)
    rows = tuple((name, *indices, *test) for (name, *test), indices in lines)
    header = ("Model", *header, *table.header[1:])
    yield replace(table, header=header, rows=rows, align="w" + "r" * (len(header) - 1))
    if tests := frames.item_tests(record):
        note = (
            f"A large-sample score test that an item works alike in all {between}, if the others "
            "do. One item that differs can make others seem to, so free the worst and test again."
        )
        names = [record.titled(test.item) for test in tests]
        table = exhibits.tests("Item", names, tests, style, "Invariance of each item", note)
        adjusted = zip(table.rows, map(style.pvalue, items["p_adjusted"]), strict=True)
        rows = tuple((*row, cell) for row, cell in adjusted)
        yield replace(table, header=(*table.header, "Holm's p"), rows=rows, align=table.align + "r")
