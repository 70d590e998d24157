"""The signs that bring a warning and change nothing. `recognition.py` has those that change things.

Each rule is a sign and its message. `doubts` has the rules about one column's answers, and
`row_warnings` those about named columns that a selection would have split, joined or left out.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from mixrank.errors import keyword
from mixrank.formula.names import common_start, grouped, in_formula, listed
from mixrank.formula.terms import Item, Term
from mixrank.sample.advice.column_roles import derived_columns
from mixrank.sample.advice.missing_codes import means_no_answer
from mixrank.sample.answers import as_number
from mixrank.sample.items.coding import Coding
from mixrank.sample.items.order import is_on_a_scale, scale_order
from mixrank.sample.items.questions import lists_options, single_choices
from mixrank.sample.items.summary import ColumnSummary, Distribution
from mixrank.sample.limits import MAX_SCALE_POINTS
from mixrank.sample.wording import plain_words

_MAX_NAMED = 40
# A slip is made in so few rows, and what was meant stands in so many.
_SLIP_ROWS, _MEANT_ROWS = 2.5, 10
_MAX_SPELT = 60
_LONG_WORD = 8


def about_columns(findings: Iterable[tuple[str, str]]) -> list[str]:
    """Make messages of columns and their findings, one for all the columns that share a finding."""
    return [
        f"Column {first!r} {finding}"
        + (f" The same holds for {listed(others, _MAX_NAMED)}." if others else "")
        for finding, (first, *others) in grouped(findings).items()
    ]


def doubts(term: Term, given: Distribution, coding: Coding, said: str = "") -> Iterator[str]:
    """Yield findings about a column, to follow its name. `said` is what its reader warned of."""
    labels = coding.column.labels
    refusals = [label for label in labels if means_no_answer(label) and repr(label) not in said]
    # DK is also a country.
    if refusals and sum(bool(re.fullmatch("[A-Z]{2}", label)) for label in labels) <= 3:
        yield (
            f"has {listed(refusals)}, which counts as an answer and can show as an extra class. "
            f"If it means no answer, pass {keyword('na_values', refusals)}."
        )
    if "mixed" in given.storages and not term.kind:
        texts = [label for label in labels if math.isnan(as_number(label))]
        yield (
            f"mixes numbers with text{f' ({listed(texts, 3)})' if texts else ''}, so every value "
            f"is taken as a label. If the text means no answer, list it in {keyword('na_values')}."
        )
    for spelling, meant in coding.respelt.items():
        yield f"has both {meant!r} and {spelling!r}, which were taken as one answer."
    if term.transform is not None or len(labels) > _MAX_SPELT:
        return
    rows = dict(zip(labels, coding.column.mass.tolist(), strict=False))
    rare = [label for label in labels if rows[label] <= _SLIP_ROWS]
    common = [label for label in labels if rows[label] >= _MEANT_ROWS]
    if slips := {slip: meant for slip in rare for meant in common if _is_slip(slip, meant, labels)}:
        shown = ", ".join(f"{slip!r} beside {meant!r}" for slip, meant in slips.items())
        yield (
            f"has a rare answer that may be a misspelling, and counts as a level of its own: "
            f"{shown}. Correct it in the data, or pass {keyword('na_values', [*slips])}."
        )
    elif strays := _off_the_scale(labels, rare):
        yield (
            f"has the rare answer {listed(strays)}, which is not on the scale of the others and "
            "counts as a level of its own. Correct it in the data, or pass "
            f"{keyword('na_values', strays)}."
        )


def order_note(coding: Coding) -> Iterator[str]:
    if coding.order_is_guessed and coding.labels is not None:
        yield (
            f"is taken in the order {listed(coding.labels, MAX_SCALE_POINTS)}. For another "
            "order, make it an ordered categorical that lists all its levels."
        )


def row_warnings(items: Sequence[Item], seen: Mapping[str, ColumnSummary]) -> Iterator[str]:
    """Warn of lists, options of one question, and totals. `seen` has the terms in use."""
    plain = (t.name for item in items for t in item if t.transform is None and t.kind is None)
    lists = [name for name in plain if name in seen and lists_options(seen[name])]
    for name in lists:
        yield (
            f"Column {name!r} seems to list several options in a cell, and each combination counts "
            f"as one answer. For one item an option, write options({in_formula(name)})."
        )
    # Within a block, columns may depend on each other.
    apart = (term.name for term, *others in items if not others and term.name not in lists)
    columns = [seen[name] for name in apart if name in seen]
    for options in single_choices(columns) if len(columns) > 2 else ():
        columns = [column for column in columns if column not in options]
        names = [option.name for option in options]
        yield (
            f"Columns {listed(names)} exclude each other {options[0].in_rows}, like the options of "
            "one question, which can show as extra classes. To make them one item, write "
            f"choice({' + '.join(map(in_formula, names))})."
        )
    for name, sources, _ in derived_columns(columns):
        yield (
            f"Column {name!r} is a function of {listed(sources)} {seen[name].in_rows}, which can "
            "show as extra classes. Leave it out, or join them in one block with ':'."
        )


def _off_the_scale(labels: Sequence[str], rare: Sequence[str]) -> list[str]:
    strays = [label for label in rare if not means_no_answer(label) and not is_on_a_scale(label)]
    others = [label for label in labels if label not in strays]
    is_scale = strays and len(others) > 2 and scale_order(others) and not scale_order(labels)
    return strays if is_scale else []


def _is_slip(slip: str, meant: str, labels: Sequence[str]) -> bool:
    """Tell whether a rare answer is one slip of the hand away from a common one."""
    if slip.isdecimal():  # A key struck twice, on a scale of single digits.
        return slip == 2 * meant != "11" and sum(len(label) > 1 for label in labels) == 1
    one, other = plain_words(slip), plain_words(meant)
    if one == other or max(len(one), len(other)) < 3 or is_on_a_scale(slip):
        return False
    start = len(common_start([one, other]))
    end = len(common_start([one[start:][::-1], other[start:][::-1]]))
    typed, missed = one[start : len(one) - end], other[start : len(other) - end]
    # "Group A" and "Group B", or "Wave 1" and "Wave 11", differ on purpose.
    words = set(one.split()) ^ set(other.split())
    if any(map(str.isdigit, typed + missed)) or max(map(len, words), default=0) < 3:
        return False
    if typed + missed in ("un", "in", "im", "ir", "il"):
        return False
    longest = max(len(typed), len(missed))
    return longest == 1 or (longest == 2 and (typed == missed[::-1] or len(other) >= _LONG_WORD))
