"""Which columns are tick boxes, and which of those are the options of one question."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mixrank.core.rows import Array
from mixrank.formula.names import option_names, question_name, stem
from mixrank.formula.syntax import CHOICE, call
from mixrank.formula.terms import Term
from mixrank.sample.limits import MAX_OPTIONS, MIN_ROWS
from mixrank.sample.reading.preview import Seen
from mixrank.sample.reading.ticks import is_mark
from mixrank.sample.wording import folded, name_words

_SURE_MARK = re.compile(r"(?i)\s*([x×✓✔☑☒✗✘√•*]\ufe0f?|checked|ticked|selected)\s*")
# A column that is constant but for a few gaps is more likely constant than a tick box.
_BLANK_SHARE = 0.1
# Columns exclude each other by design if, unrelated, they would share this many ticks.
_EXPECTED_OVERLAP = 5
_NEARLY_ALL = 0.9
_MAX_NAMED = 20


def only_mark(column: Seen) -> str | None:
    """The one thing that a column holds where it is not blank. "x" and "X" are one thing."""
    if not column.gaps or not 1 <= len(column.levels) <= 4:
        return None
    alike = len(column.levels) == 1 or all(map(_SURE_MARK.fullmatch, column.texts))
    return column.texts[0] if alike else None


def tick_boxes(marks: Mapping[str, tuple[str, float]]) -> list[str]:
    """The tick boxes among columns with one value, each given with its share of blanks."""
    marks = {name: found for name, found in marks.items() if is_mark(found[0])}
    often_blank = [name for name, (_, blanks) in marks.items() if blanks >= _BLANK_SHARE]

    def is_box(name: str, mark: str) -> bool:
        is_number = not any(map(str.isalpha, mark)) and bool(folded(mark))
        if _SURE_MARK.fullmatch(mark):
            return True
        if not is_number and f" {name_words(mark)} " in f" {name_words(name)} ":
            return True
        if is_number and mark != "1":  # The option's number, or just a constant.
            return len(often_blank) > 1 and (name in often_blank or name.endswith(mark))
        return name in often_blank or len(often_blank) > 1

    return [name for name, (mark, _) in marks.items() if is_box(name, mark)]


def ticks_of(column: Seen) -> Array | None:
    """The rows ticked, if the column holds a mark or a blank, or a pair such as 1 and 0."""
    if not len(column.levels) or only_mark(column) is not None:
        return ~np.isnan(column.values)
    if len(column.levels) == 2:
        marks = [*map(is_mark, column.texts)]
        if marks[0] != marks[1]:
            return column.values == column.levels[marks.index(True)]
    if len(column.levels) == 1 and not is_mark(column.texts[0]):
        return np.zeros(len(column.values), dtype=bool)
    return None


def single_choices(columns: Sequence[Seen]) -> Iterator[list[Seen]]:
    """Runs of adjacent boxes of which nobody ticked two, because they are one question."""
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
        run = _one_question(columns, counts)
        if run:
            yield [columns[at] for at in run]
        start = run.stop if run else start + 1


def _one_question(columns: Sequence[Seen], counts: Mapping[int, int]) -> range:
    """The positions of a question's options, from the ticks in a run that never overlap."""
    used = [at for at, count in counts.items() if count]
    rows, total = len(columns[0].values), sum(counts.values())
    overlap = (total**2 - sum(count**2 for count in counts.values())) / (2 * rows)
    if len(used) < 2 or (overlap < _EXPECTED_OVERLAP and not total == rows >= MIN_ROWS):
        return range(0)
    shared = stem([columns[at].name for at in used])
    first, last = used[0], used[-1]
    named = {
        at
        for at in range(max(min(counts) - 1, 0), min(max(counts) + 2, len(columns)))
        if shared and columns[at].name.startswith(shared)
    }
    # Options that nobody chose belong to the question by their names.
    if named and named <= counts.keys() and not shared.isalpha():
        return range(min(named), max(named) + 1)
    nearly_all = len(used) > 2 and all(only_mark(columns[at]) for at in used)
    return (
        range(first, last + 1) if total >= rows * (_NEARLY_ALL if nearly_all else 1) else range(0)
    )


def choice_term(options: Sequence[Seen], taken: Sequence[str]) -> tuple[Term, str]:
    """One term for the columns, under a name that is not `taken`, and a note that says so."""
    names = [option.name for option in options]
    labels = option_names(names)
    marks = [only_mark(option) or label for option, label in zip(options, labels, strict=True)]
    worded = len(set(marks)) == len(marks) and not any(map(str.isdecimal, marks))
    name = question_name(names)
    name = "/".join(names) if name in taken else name
    term = Term(name, tuple(names), call(CHOICE, *(marks if worded else labels)))
    return term, f"{name!r} from {len(names)} columns"


def choices_note(parts: Sequence[str]) -> Iterator[str]:
    if not parts:
        return
    shown = "; ".join(parts[:_MAX_NAMED])
    if len(parts) > _MAX_NAMED:
        shown += f"; and {len(parts) - _MAX_NAMED} more"
    yield (
        "Columns that each hold one option of a question, and exclude each other, were joined "
        f"into one item: {shown}. Where all are blank, the answer is missing."
    )
