"""Questions with several answers: which columns are tick boxes, options of one, or lists.

A tick box holds a mark or a blank. Adjacent boxes of which nobody ticked two are the options of a
single choice. A list has all that a respondent chose in one cell, as in "Tea, Milk". `regrouped`
rewrites a formula's items accordingly, and `ticks.py` then reads them.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, groupby, pairwise

import numpy as np

from mixrank.core.rows import Array, Rows
from mixrank.errors import MixRankError
from mixrank.formula.names import listed, option_names, question_name, stem
from mixrank.formula.syntax import CHOICE, OPTION, OPTIONS, TICKED, call, is_call
from mixrank.formula.terms import Item, Term
from mixrank.sample.advice.missing_codes import means_no_answer, means_none
from mixrank.sample.answers import as_label, on_rows
from mixrank.sample.items.summary import Census, ColumnSummary
from mixrank.sample.items.ticks import cell_texts, is_mark, pieces
from mixrank.sample.limits import MAX_OPTION_LISTS, MAX_OPTIONS, MIN_ROWS
from mixrank.sample.records import Missing, Records
from mixrank.sample.wording import name_words, plain_words

_MAX_NAMED, _MAX_QUESTIONS = 40, 20
_SURE_MARK = re.compile(r"(?i)\s*([x×✓✔☑☒✗✘√•*]\ufe0f?|checked|ticked|selected)\s*")
# A column that is constant but for a few blanks is more likely constant than a tick box.
_BLANK_SHARE = 0.1
# Columns exclude each other by design if, unrelated, they would share this many ticks.
_EXPECTED_OVERLAP = 5
_NEARLY_ALL = 0.9
# Commas and spaces come last, since they also stand inside options.
_SEPARATORS = ("\n", "|", ";", ",", " ")
_KNOWN_SHARE = 0.7
_COMBINED_SHARE = 0.05
_MANY = 20  # respondents, with whom a pattern is no longer chance
_PROBED_CELLS = 500

Changes = dict[str, list[Term]]
"""What each term, by its name, becomes: another, several, or none."""


def regrouped(
    sides: list[list[Item]], records: Rows[Records], census: Census, missing: Missing
) -> tuple[list[list[Item]], list[str]]:
    """Return the items to analyse, and a note on each change."""
    terms = list(chain(*chain(*sides)))
    marked = {
        column.name: column
        for term, column in zip(terms, census.terms, strict=True)
        if term.transform is None and column.total_missing
        if len(column.ends) < 2 or (len(column.levels) > 1 and only_mark(column))
    }
    adjacent = (
        [marked[term.name] for (term,) in run]
        for side in sides
        for is_marked, run in groupby(side, lambda item: len(item) == 1 and item[0].name in marked)
        if is_marked
    )
    choices = chain(*map(single_choices, adjacent))
    changes, notes = joined_choices(choices, [term.name for term in terms])
    # Under "category" a blank is an answer already.
    boxes = [] if missing == "category" else _tick_boxes(marked.values(), census.eligible)
    if boxes := [name for name in boxes if name not in changes]:
        notes.append(
            "Columns that hold one mark or nothing were read as tick boxes, in which a missing "
            f"answer means 'not ticked': {listed(boxes, _MAX_NAMED)}. If it does not, leave them "
            "out."
        )
        changes |= {t.name: [replace(t, transform=call(TICKED))] for t in terms if t.name in boxes}
    if lists := {at: term for at, term in enumerate(terms) if is_call(term.transform, OPTIONS)}:
        cells = records.total(partial(_count_cells, terms=lists))
        changes |= {term.name: _options(term, cells[at], notes) for at, term in lists.items()}
    return with_changes(sides, changes), notes


def with_changes(sides: list[list[Item]], changes: Changes) -> list[list[Item]]:
    """Rewrite the terms. A block stays one item, but a single term may become several, or none."""

    def changed(item: Item) -> list[Item]:
        terms = [new for term in item for new in changes.get(term.name, [term])]
        return [tuple(terms)] if len(item) > 1 else [(term,) for term in terms]

    return [list(chain(*map(changed, side))) for side in sides]


def only_mark(column: ColumnSummary) -> str | None:
    """Return the one thing that a column holds where it is not blank. "x" and "X" are one thing."""
    if not column.missing or not 1 <= len(column.levels) <= 4:
        return None
    alike = len(column.levels) == 1 or all(map(_SURE_MARK.fullmatch, column.texts))
    return column.texts[0] if alike else None


def _tick_boxes(columns: Iterable[ColumnSummary], rows: int) -> list[str]:
    """Pick the tick boxes among columns that have one value, and blanks in some of the `rows`."""
    marks = {c: mark for c in columns if c.ends and is_mark(mark := min(map(as_label, c.ends)))}
    often_blank = [column.name for column in marks if column.total_missing / rows >= _BLANK_SHARE]

    def is_box(name: str, mark: str) -> bool:
        is_number = not any(map(str.isalpha, mark)) and bool(plain_words(mark))
        if is_number and mark != "1":  # It is the option's number, or just a constant.
            return len(often_blank) > 1 and (name in often_blank or name.endswith(mark))
        is_option = not is_number and f" {name_words(mark)} " in f" {name_words(name)} "
        is_sure = is_option or bool(_SURE_MARK.fullmatch(mark))
        return is_sure or name in often_blank or len(often_blank) > 1

    return [column.name for column, mark in marks.items() if is_box(column.name, mark)]


def ticks_of(column: ColumnSummary) -> Array | None:
    """Return the rows ticked, if the column holds a mark or a blank, or a pair such as 1 and 0."""
    if not len(column.levels) or only_mark(column) is not None:
        return ~np.isnan(column.values)
    # Exactly one of its values says "not ticked".
    if len(column.levels) > 2 or (marks := [*map(is_mark, column.texts)]).count(False) != 1:
        return None
    return np.isin(column.values, column.levels[marks])


def single_choices(columns: Sequence[ColumnSummary]) -> Iterator[list[ColumnSummary]]:
    """Yield the runs of adjacent boxes of which nobody ticked two, since they are one question."""
    ticks = [ticks_of(column) for column in columns]
    start = 0
    while start < len(columns):
        counts: dict[int, int] = {}
        taken = np.zeros(len(columns[0].values), dtype=bool)
        for at, rows in enumerate(ticks[start : start + MAX_OPTIONS], start):
            if rows is None or (taken & rows).any():
                break
            taken |= rows
            counts[at] = int(np.count_nonzero(rows))
        if run := _one_question(columns, counts):
            yield [columns[at] for at in run]
        start = run.stop if run else start + 1


def _one_question(columns: Sequence[ColumnSummary], counts: Mapping[int, int]) -> range:
    """Return the positions of a question's options, from the ticks in a run that never overlap."""
    used = [at for at, count in counts.items() if count]
    rows, total = len(columns[0].values), sum(counts.values())
    overlap = (total**2 - sum(count**2 for count in counts.values())) / (2 * rows)
    if len(used) < 2 or (overlap < _EXPECTED_OVERLAP and not total == rows >= MIN_ROWS):
        return range(0)
    shared = stem([columns[at].name for at in used])
    nearby = range(max(min(counts) - 1, 0), min(max(counts) + 2, len(columns)))
    named = {at for at in nearby if shared and columns[at].name.startswith(shared)}
    # Options that nobody chose belong to the question by their names.
    if named and named <= counts.keys() and not shared.isalpha():
        return range(min(named), max(named) + 1)
    share = _NEARLY_ALL if len(used) > 2 and all(only_mark(columns[at]) for at in used) else 1
    return range(used[0], used[-1] + 1) if total >= share * rows else range(0)


def joined_choices(
    questions: Iterable[Sequence[ColumnSummary]], taken: Iterable[str]
) -> tuple[Changes, list[str]]:
    """Join each question's options into a term whose name is not `taken`, and say so in a note."""
    changes: Changes = {}
    taken, told = [*taken], []
    for options in questions:
        names = [option.name for option in options]
        labels = option_names(names)
        marks = [only_mark(option) or label for option, label in zip(options, labels, strict=True)]
        worded = len(set(marks)) == len(marks) and not any(map(str.isdecimal, marks))
        taken.append("/".join(names) if question_name(names) in taken else question_name(names))
        term = Term(taken[-1], tuple(names), call(CHOICE, *(marks if worded else labels)))
        changes |= {name: [] for name in names} | {names[0]: [term]}
        told.append(f"{term.name!r} from {len(names)} columns")
    more = f"; and {len(told) - _MAX_QUESTIONS} more" if told[_MAX_QUESTIONS:] else ""
    note = (
        "Columns that each hold one option of a question, and exclude each other, were joined into "
        f"one item: {'; '.join(told[:_MAX_QUESTIONS])}{more}. Where all are blank, the answer is "
        "missing."
    )
    return changes, [note] if told else []


def lists_options(column: ColumnSummary) -> bool:
    if len(column.levels) < 3 or column.numbers is not None:
        return False
    commonest = np.argsort(-column.counts, kind="stable")[:_PROBED_CELLS].tolist()
    return find_separator({column.texts[at]: column.counts[at] for at in commonest}) is not None


def find_separator(cells: Mapping[str, int]) -> str | None:
    """Return what parts the options, if the cells, each with its count, are clearly lists."""
    present = (mark for mark in _SEPARATORS if any(mark in cell for cell in cells))
    return next((mark for mark in present if _are_lists(cells, mark)), None)


def _count_cells(records: Records, terms: Mapping[int, Term]) -> dict[int, dict[str, int]]:
    """Count for each of the terms how many respondents gave each cell."""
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
    """Make a term of each option in a column's cells, the commonest first, and add a note."""
    assert term.transform is not None
    (column,), given = term.sources, [child.text for child in term.transform.children]
    present = [mark for mark in _SEPARATORS[:-1] if any(mark in cell for cell in cells)]
    separator = given[0] if given else find_separator(cells) or [*present, ","][0]
    lists = _split(cells, separator)
    chosen, combined = _chosen(lists), _chosen({k: n for k, n in lists.items() if len(k) > 1})
    options, alone, once = list[str](), list[str](), list[str]()
    for option in sorted(chosen, key=lambda option: (-chosen[option], option)):
        by_design = chosen[option] >= _MANY and combined.total() > chosen.total() / 2
        if chosen[option] == 1:  # These are mostly written in.
            once.append(option)
        elif not combined[option] and (by_design or means_none(option) or means_no_answer(option)):
            alone.append(option)  # It rules out the others, as "None of these" does.
        else:
            options.append(option)
    if not 0 < len(options) <= MAX_OPTIONS:
        raise _no_list(term, f"{len(options):,} options that can be items")
    note = (
        f"Column {column!r} was split at {separator!r} into one item for each option: "
        f"{listed(options, _MAX_NAMED)}. A missing answer there means that none was chosen."
    )
    if alone:
        note += f" No item was made of {listed(alone)}, which always stands alone."
    if once:
        note += f" No item was made of what only one respondent gave: {listed(once, 3)}."
    notes.append(note)
    return [
        replace(term, name=f"{column}: {o}", transform=call(OPTION, separator, o)) for o in options
    ]


def _no_list(term: Term, problem: str) -> MixRankError:
    return MixRankError(
        f"Column {term.sources[0]!r} has {problem}, and options() needs a list of up to "
        f"{MAX_OPTIONS} options that recur. Leave it out if it is free text, or name the "
        "separator, as in options(x, ';')."
    )


def _are_lists(cells: Mapping[str, int], separator: str) -> bool:
    """Tell whether few options make many cells, unlike "Yes, often" and "Yes, rarely", or prose."""
    lists = _split(cells, separator)
    options = {option for option, count in _chosen(lists).items() if count > 1}
    known = {key: count for key, count in lists.items() if options.issuperset(key)}
    several = [key for key in known if len(set(key)) == len(key) > 1]
    total = sum(lists.values())
    if (
        not 2 <= len(options) <= min(MAX_OPTIONS, len(known) - 1)
        or sum(known.values()) < _KNOWN_SHARE * total
        or sum(known[key] for key in several) < max(_COMBINED_SHARE * total, 3)
    ):
        return False
    singles = {key[0] for key in known if len(key) == 1}
    of_singles = sum(len(singles.intersection(key)) > 1 for key in several)
    if of_singles >= (3 if separator == " " else 1):
        return True
    # With "choose three", no option stands alone. But each turns up at several places in a cell,
    # and no cell has them all, as a ranking does.
    places = {(option, at) for key in several for at, option in enumerate(key)}
    return (
        len(several) >= 1.5 * len(options)
        and len(places) >= 1.5 * len(options)
        and min(map(len, several)) < len(options)
    )


def _chosen(lists: Mapping[tuple[str, ...], int]) -> Counter[str]:
    chosen: Counter[str] = Counter()
    for key, count in lists.items():
        chosen.update(dict.fromkeys(key, count))
    return chosen


def _split(cells: Mapping[str, int], separator: str) -> dict[tuple[str, ...], int]:
    """Count each list of options. Pieces that never part are one option, separator and all."""
    split = {cell: pieces(cell, separator) for cell in cells}
    uses = _chosen({tuple(parts): cells[cell] for cell, parts in split.items()})
    pairs: Counter[tuple[str, str]] = Counter()
    for cell, parts in split.items():
        pairs.update(dict.fromkeys(pairwise(parts), cells[cell]))
    joint = ", " if separator == "," else separator
    lists: Counter[tuple[str, ...]] = Counter()
    for cell, parts in split.items():
        options = parts[:1]
        for before, piece in pairwise(parts):
            together = pairs[before, piece]
            # One mistyped cell among many does not part them.
            if max(uses[before], uses[piece]) <= together + (together >= _MANY):
                options[-1] += joint + piece
            else:
                options.append(piece)
        lists[tuple(options)] += cells[cell]
    return lists
