"""Signs that some of a column's answers are not what the analysis takes them for."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from mixrank.core.quantiles import MAX_VALUES, Tally
from mixrank.core.rows import Array
from mixrank.formula.names import common_start, listed
from mixrank.formula.terms import Term
from mixrank.sample.advice.missing_codes import (
    MISSING_AMONG_WORDS,
    is_code,
    means_no_answer,
    stray_codes,
)
from mixrank.sample.advice.platform_records import IMPORT_ID
from mixrank.sample.items.coding import Coding
from mixrank.sample.items.column_summary import Profile
from mixrank.sample.items.rating_scales import is_on_a_scale, scale_order
from mixrank.sample.limits import MAX_SCALE_POINTS
from mixrank.sample.reading.answers import as_number
from mixrank.sample.wording import folded

_MAX_NAMED = 40
# A slip is made in so few rows, and what was meant stands in so many.
_SLIP_ROWS, _MEANT_ROWS = 2.5, 10
_MAX_SPELT = 60
_LONG_WORD = 8


def about_columns(findings: Iterable[tuple[str, str]]) -> list[str]:
    """Messages from columns and what was found in them: one for columns that share a finding."""
    columns: dict[str, list[str]] = {}
    for name, finding in findings:
        columns.setdefault(finding, []).append(name)
    return [
        f"Column {first!r} {finding}"
        + (f" The same holds for {listed(others, _MAX_NAMED)}." if others else "")
        for finding, (first, *others) in columns.items()
    ]


def doubts(term: Term, profile: Profile, coding: Coding, said: str = "") -> Iterator[str]:
    """Findings about one column, each to follow its name. `said` is what its reader warned of."""
    codes = _stray_codes(profile, coding) if term.transform is None else []
    if codes:
        yield (
            f"has the value(s) {', '.join(map(str, codes))}, far from its other answers, and used "
            f"as given. If that means no answer, pass na_values={codes}."
        )
    labels = coding.column.labels
    countries = sum(bool(re.fullmatch("[A-Z]{2}", label)) for label in labels) > 3  # DK is one.
    if not countries and (
        refusals := [
            label
            for label in labels
            if means_no_answer(label) and not _is_blank(label) and repr(label) not in said
        ]
    ):
        yield (
            f"has {listed(refusals)}, which counts as an answer and can show as an extra class. "
            f"If it means no answer, pass na_values={refusals}."
        )
    if coding.labels is not None:
        yield from _label_doubts(coding.labels, "mixed" in profile.storages and not term.kind)
    if term.transform is None and not codes and len(labels) <= _MAX_SPELT:
        yield from _slips(labels, coding.column.mass)


def order_note(coding: Coding) -> Iterator[str]:
    if coding.order_is_guessed and coding.labels is not None:
        yield (
            f"is taken in the order {listed(coding.labels, MAX_SCALE_POINTS)}. For another "
            "order, make it an ordered categorical that lists all its levels."
        )


def _stray_codes(profile: Profile, coding: Coding) -> list[int]:
    if profile.tally is not None:
        return stray_codes(*_numbers(profile.tally, coding.column.mass))
    labels = coding.labels or []
    numerals = [label for label in labels if math.isfinite(as_number(label))]
    numbers = np.array([profile.codes.get(label, as_number(label)) for label in labels])
    if np.isfinite(numbers).all():
        values, positions = np.unique(numbers, return_inverse=True)
        found = stray_codes(values, np.bincount(positions, coding.column.mass))
        # A code with a label of its own says what it means.
        return [code for code in found if code in map(as_number, numerals)]
    among_words = len(labels) - len(numerals) > 1 and all(map(is_code, numerals))
    return sorted({int(as_number(numeral)) for numeral in numerals}) if among_words else []


def _numbers(tally: Tally, rows: Array) -> tuple[Array, Array]:
    """The column's values, and the rows at each, at least."""
    if tally.exact:
        return tally.values.astype(float), rows
    # A quantile also carries the rows since the one before it.
    values = np.union1d(tally.values, tally.extremes)
    at_least = np.zeros(len(values))
    at_least[np.searchsorted(values, tally.values)] = rows - 2 * rows.sum() / MAX_VALUES
    return values.astype(float), at_least


def _is_blank(label: str) -> bool:
    return bool(re.match(MISSING_AMONG_WORDS, label.strip()))


def _label_doubts(labels: list[str], mixed: bool) -> Iterator[str]:
    if any(IMPORT_ID.match(label) for label in labels):
        yield (
            "has an import id among its answers, so header rows were read as respondents. Read "
            "the file with mixrank.read, which skips them."
        )
    if blanks := [label for label in labels if _is_blank(label)]:
        yield (
            f"has the text {listed(blanks)}, which counts as an answer and makes every value a "
            f"label. If it means no answer, pass na_values={blanks}."
        )
    elif mixed:
        texts = [label for label in labels if math.isnan(as_number(label))]
        yield (
            f"mixes numbers with text{f' ({listed(texts, 3)})' if texts else ''}, so every value "
            "is taken as a label. If the text means no answer, list it in na_values."
        )
    spellings: dict[str, str] = {}
    for label in labels:
        # Single letters, as in genotypes Aa and AA, differ by case on purpose.
        text = label.strip()
        other = spellings.setdefault(text.casefold() if _is_word(text) else text, label)
        if other != label:
            yield (
                f"has both {other!r} and {label!r}, taken as two answers. If they are one, spell "
                "them alike."
            )
            return


def _is_word(text: str) -> bool:
    return len(set(text.casefold())) > 1


def _slips(labels: Sequence[str], rows: Array) -> Iterator[str]:
    """Rare answers that are one slip of the hand away from a common one."""
    counted = list(zip(labels, rows.tolist(), strict=False))
    rare = [label for label, count in counted if count <= _SLIP_ROWS]
    common = [label for label, count in counted if count >= _MEANT_ROWS]
    pairs = {slip: meant for slip in rare for meant in common if _is_slip(slip, meant, labels)}
    if pairs:
        shown = ", ".join(f"{slip!r} beside {meant!r}" for slip, meant in pairs.items())
        yield (
            f"has a rare answer that may be a misspelling, and counts as a level of its own: "
            f"{shown}. Correct it in the data, or pass na_values={[*pairs]}."
        )
    elif strays := _off_the_scale(labels, rare):
        yield (
            f"has the rare answer {listed(strays)}, which is not on the scale of the others and "
            f"counts as a level of its own. Correct it in the data, or pass na_values={strays}."
        )


def _off_the_scale(labels: Sequence[str], rare: Sequence[str]) -> list[str]:
    strays = [label for label in rare if not means_no_answer(label) and not is_on_a_scale(label)]
    others = [label for label in labels if label not in strays]
    is_scale = strays and len(others) > 2 and scale_order(others) and not scale_order(labels)
    return strays if is_scale else []


def _is_slip(slip: str, meant: str, labels: Sequence[str]) -> bool:
    if slip.isdecimal():  # A key struck twice, on a scale of single digits.
        return slip == 2 * meant != "11" and sum(len(label) > 1 for label in labels) == 1
    one, other = folded(slip), folded(meant)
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
