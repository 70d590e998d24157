"""A formula's items, once the data show which are tick boxes, options of one question, or lists."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from mixrank.core.rows import Rows
from mixrank.errors import MixRankError
from mixrank.formula.names import listed
from mixrank.formula.syntax import OPTION, OPTIONS, TICKED, call, is_call
from mixrank.formula.terms import Item, Term
from mixrank.sample.items import tick_boxes
from mixrank.sample.items.eligibility import Census
from mixrank.sample.items.listed_options import read_listing
from mixrank.sample.limits import MAX_OPTION_LISTS, MAX_OPTIONS
from mixrank.sample.reading.answers import as_label, on_rows
from mixrank.sample.reading.preview import Seen
from mixrank.sample.reading.records import Missing, Records
from mixrank.sample.reading.ticks import cell_texts

_MAX_NAMED = 40


def regroup(
    sides: list[list[Item]],
    seen: Sequence[Seen],
    census: Census,
    records: Rows[Records],
    missing: Missing,
) -> tuple[list[list[Item]], list[str]]:
    """The items to analyse, and a note on each change. `seen` has one column for each term."""
    terms = [term for side in sides for item in side for term in item]
    marks, blank = {}, {}
    for term, column, variety in zip(terms, seen, census.terms, strict=True):
        if term.transform is None and variety.gaps:
            if len(variety.examples) < 2 or (
                len(column.levels) > 1 and tick_boxes.only_mark(column)
            ):
                blank[term.name] = column
            if term.name in blank and variety.examples:
                mark = min(map(as_label, variety.examples))
                marks[term.name] = mark, variety.gaps / census.eligible
    listing = {at: term for at, term in enumerate(terms) if is_call(term.transform, OPTIONS)}
    if not marks and not listing:
        return sides, []

    notes: list[str] = []
    becomes = _joined_choices(sides, blank, [term.name for term in terms], notes)
    # Under "category" a blank is an answer already.
    boxes = [] if missing == "category" else tick_boxes.tick_boxes(marks)
    if boxes := [name for name in boxes if name not in becomes]:
        notes.append(
            "Columns that hold one mark or nothing were read as tick boxes, in which a missing "
            f"answer means 'not ticked': {listed(boxes, _MAX_NAMED)}. If it does not, leave them "
            "out."
        )
        becomes |= {t.name: [replace(t, transform=call(TICKED))] for t in terms if t.name in boxes}
    if listing:
        cells = records.total(partial(_count_cells, terms=listing))
        becomes |= {t.name: _options(t, cells[at], notes) for at, t in listing.items()}
    return [[new for item in side for new in _changed(item, becomes)] for side in sides], notes


def _changed(item: Item, becomes: Mapping[str, list[Term]]) -> Iterator[Item]:
    """A block stays one item. A single term may become several, or none."""
    terms = [new for term in item for new in becomes.get(term.name, [term])]
    yield from [tuple(terms)] if len(item) > 1 else ((term,) for term in terms)


def _joined_choices(
    sides: list[list[Item]], blank: Mapping[str, Seen], taken: list[str], notes: list[str]
) -> dict[str, list[Term]]:
    becomes: dict[str, list[Term]] = {}
    joined = []
    for side in sides:
        for is_box, run in groupby(side, lambda item: len(item) == 1 and item[0].name in blank):
            columns = [blank[item[0].name] for item in run] if is_box else []
            for options in tick_boxes.single_choices(columns):
                term, told = tick_boxes.choice_term(options, taken)
                taken.append(term.name)
                joined.append(told)
                becomes |= {
                    name: [term] if name == term.sources[0] else [] for name in term.sources
                }
    notes += tick_boxes.choices_note(joined)
    return becomes


def _count_cells(records: Records, terms: Mapping[int, Term]) -> dict[int, dict[str, int]]:
    """For each of the terms, how many respondents gave each cell."""
    freq = None if records.freq is None else on_rows(records.freq, records.eligible)
    counted = {}
    for at, term in terms.items():
        texts, codes = cell_texts(records.answers[at])
        shifted = on_rows(codes, records.eligible).astype(np.intp) + 1
        counts = np.bincount(shifted, freq, len(texts) + 1)[1:]
        if np.count_nonzero(counts) > MAX_OPTION_LISTS:
            raise _no_list(term, f"more than {MAX_OPTION_LISTS:,} different cells")
        counted[at] = {texts[code]: int(counts[code]) for code in np.flatnonzero(counts).tolist()}
    return counted


def _options(term: Term, cells: Mapping[str, int], notes: list[str]) -> list[Term]:
    assert term.transform is not None
    (column,) = term.sources
    found = read_listing(cells, next((child.text for child in term.transform.children), None))
    if not 0 < len(found.options) <= MAX_OPTIONS:
        raise _no_list(term, f"{len(found.options):,} options that can be items")
    note = (
        f"Column {column!r} was split at {found.separator!r} into one item for each option: "
        f"{listed(found.options, _MAX_NAMED)}. A missing answer there means that none was chosen."
    )
    if found.alone:
        note += f" No item was made of {listed(found.alone)}, which always stands alone."
    if found.once:
        note += f" No item was made of what only one respondent gave: {listed(found.once, 3)}."
    notes.append(note)
    return [
        replace(term, name=f"{column}: {option}", transform=call(OPTION, found.separator, option))
        for option in found.options
    ]


def _no_list(term: Term, problem: str) -> MixRankError:
    return MixRankError(
        f"Column {term.sources[0]!r} has {problem}, and options() needs a list of up to "
        f"{MAX_OPTIONS} options that recur. Leave it out if it is free text, or name the "
        "separator, as in options(x, ';')."
    )
