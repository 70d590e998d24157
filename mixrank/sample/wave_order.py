"""The order in time of the waves of long data. It is never taken from the alphabet.

Each kind of reading, such as dates or stages, yields the labels' sort keys once for every way in
which they could be meant. An order is accepted only if all of those agree.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from mixrank.errors import MixRankError
from mixrank.formula.names import listed
from mixrank.sample.answers import ColumnCodes, as_label, as_number
from mixrank.sample.items.order import natural_order
from mixrank.sample.wording import plain_words


def _table(text: str, values: Sequence[float]) -> dict[str, float]:
    pairs = zip(text.split(","), values, strict=True)
    return {word: value for words, value in pairs for word in words.split()}


_MONTHS = _table(
    "jan january, feb february, mar march, apr april, may, jun june, jul july, aug august, "
    "sep sept september, oct october, nov november, dec december",
    range(1, 13),
)
_SEASONS = _table("winter, spring, summer, fall autumn", range(4))
_NUMERALS = _table(
    "one first i, two second ii, three third iii, four fourth iv, five fifth v, six sixth vi",
    range(1, 7),
)
_DAYS = _table(
    "h hr hrs hour hours, d day days, w wk wks week weeks, m mo mos mth mths month months, "
    "y yr yrs year years",
    (1 / 24, 1, 7, 365 / 12, 365),
)
_STAGES = _table(
    "screening ago prior, pre pretest before baseline bl intake admission start, "
    "mid midtest midline during, post posttest after endline discharge end, followup fu",
    range(-1, 4),
)
_FILLERS = {"test", "treatment", "intervention", "survey", "of", "st", "nd", "rd", "th"}
_TOKEN = re.compile(r"(?<![\w.])-\d+|(?<![\d.])\d+\.\d{1,2}(?![\d.])|\d+|[^\W\d_]+")
_YEAR = re.compile(r"(1[89]|2[01])\d\d")
_SHORT_DATE = re.compile(r"(\d\d?)[-/. ](\d\d?|[a-z]+)[-/. ](\d\d?)|([a-z]+)(?:-| ?')(\d\d)")


def in_time_order(distinct: pd.Series, name: str, value_labels: Mapping[Any, Any]) -> list[str]:
    """Return the labels of these distinct times, from the earliest on."""
    kind = distinct.dtype
    is_factor = isinstance(kind, pd.CategoricalDtype)
    is_text = pd.api.types.infer_dtype(distinct.astype(object)).startswith(("str", "mixed", "byt"))
    if not is_text and not getattr(kind, "ordered", False):
        distinct = distinct.astype(object)
    labels = [*map(as_label, distinct.sort_values() if is_factor or not is_text else distinct)]
    labels = [*dict.fromkeys(labels)]
    named = {as_label(code): as_label(text) for code, text in value_labels.items()}
    texts = [named.get(label, label) for label in labels]
    # factor(), ordered(), Stata's encode and SPSS's AUTORECODE all follow the alphabet by default.
    is_alphabetical = texts in (sorted(texts), sorted(texts, key=plain_words), natural_order(texts))
    is_ordered = is_factor and kind.ordered
    if is_ordered and not is_alphabetical:
        return labels
    if (is_text or is_alphabetical) and (order := _order_of(texts)):
        return [labels[at] for at in order]
    if not is_text or is_ordered or (is_factor and not is_alphabetical):
        return labels
    if {*labels} <= (codes := ColumnCodes.of([], value_labels).codes).keys():
        return sorted(labels, key=codes.__getitem__)
    raise MixRankError(
        f"The time column {name!r} has the waves {listed(labels)}, whose order in time is not "
        "certain. Give a column that numbers the waves, or has dates written as 2021-03-15. An "
        "ordered categorical in Python, or an ordered factor in R, serves too."
    )


def _order_of(texts: Sequence[str]) -> tuple[int, ...] | None:
    """Return the order on which all readings agree, of the first kind of reading that fits."""
    plain = [re.sub(r"follow[-_ ]?up", "followup", text.casefold().strip()) for text in texts]
    for readings in (_numbers, _dates, _months, _stages, _numbered):
        ways = [*readings(plain)]
        if ways and all(len({*keys}) == len(keys) for keys in ways):
            orders = {tuple(sorted(range(len(keys)), key=keys.__getitem__)) for keys in ways}
            return None if len(orders) > 1 else orders.pop()
    return None


def _numbers(texts: Sequence[str]) -> Iterator[list[Any]]:
    if np.isfinite(numbers := [*map(as_number, texts)]).all():
        yield numbers


def _dates(texts: Sequence[str]) -> Iterator[list[Any]]:
    """Read labels with a year. The day or the month may come first, and winter may end a year."""
    spellings = [texts]
    if all(short := [_SHORT_DATE.fullmatch(text) for text in texts]):
        parts = [[part for part in match.groups() if part] for match in short if match]
        spellings = [
            [" ".join([*p[:-1], _with_century(p[-1])]) for p in parts],
            [" ".join([_with_century(p[0]), *p[1:]]) for p in parts],
        ]
        # Only with three numbers is 21-03-15 a usual way to write the year first.
        if not all(re.fullmatch(r"\d\d[-/.]\d\d[-/.]\d\d", text) for text in texts):
            spellings.pop()
    for spelling, is_day_first, winter in product(spellings, (True, False), (0, 4)):
        dates = [_date(text, is_day_first, winter) for text in spelling]
        read = [date for date in dates if date]
        # Unknown words, such as another language's months, may decide the order within a year.
        is_known = len({(key[0], words) for key, words in read}) == len({k[0] for k, _ in read})
        if is_known and len(read) == len(dates):
            yield [key for key, _ in read]


def _with_century(year: str) -> str:
    return ("19" if year >= "69" else "20") + year


def _date(text: str, is_day_first: bool, winter: int) -> tuple[tuple[float, ...], str] | None:
    """Return the year with the numbers within it, and the words that are left."""
    tokens = re.findall(r"\d+|[^\W\d_]+", text)
    year = next((token for token in tokens if _YEAR.fullmatch(token)), None)
    names = _MONTHS | _SEASONS | {"winter": winter}
    numbers = [float(token) for token in tokens if token.isdecimal() and token is not year]
    named = [names[token] for token in tokens if token in names]
    words = " ".join(t for t in tokens if not (t.isdecimal() or t in names or t in _FILLERS))
    # A school year such as "Spring 2020-21" runs across two.
    if year is None or (named and re.search(rf"{year}[-/]\d", text)):
        return None
    if numbers[1:] and not named:
        if is_day_first and (words or tokens[0] != year):
            numbers[:2] = numbers[1::-1]
        if not words and (numbers[0] > 12 or numbers[1] > 31):
            return None
    return (float(year), *named, *numbers), words


def _months(texts: Sequence[str]) -> Iterator[list[Any]]:
    """Read months without a year, if they come in even steps with one longer break."""
    if all(text in _MONTHS for text in texts):
        for first in range(1, 13):
            since = [(_MONTHS[text] - first) % 12 for text in texts]
            steps = {b - a for a, b in pairwise(sorted(since))}
            if len(steps) == 1 and (texts[2:] or steps == {1}):
                yield since


def _stages(texts: Sequence[str]) -> Iterator[list[Any]]:
    """Read stages of a study, durations and numbered waves: "pre", "6 months", "wave 10"."""
    keys, others, units, late, unstaged = [], set(), set(), False, False
    for text in texts:
        tokens = [token for token in _TOKEN.findall(text) if token not in _FILLERS]
        read = [_NUMERALS.get(token, as_number(token)) for token in tokens]
        if any(token[-1].isdecimal() for token in tokens):  # Then "v" is no Roman numeral.
            read = [*map(as_number, tokens)]
        numbers = [number for number in read if np.isfinite(number)]
        words = [t for t, number in zip(tokens, read, strict=True) if not np.isfinite(number)]
        stage = max((_STAGES[word] for word in words if word in _STAGES), default=None)
        days = next((_DAYS[word] for word in words if word in _DAYS), None)
        if numbers[1:] or (stage is None and not numbers) or {*words} & _MONTHS.keys():
            return
        others.add(tuple(word for word in words if word not in _STAGES and word not in _DAYS))
        amount = sum(numbers) * (days or 1)
        if numbers and (stage is None or days is not None):
            units.add(days is not None)
            unstaged |= stage is None
            amount *= -1 if stage is not None and stage <= 0 else 1
            stage = -1 if amount < 0 else 3
        else:
            late |= (stage or 0) > 0
        keys.append((stage, amount))
    # "Week 4" may come before "post" or after it.
    if len(others - {()}) < 2 and len(units) < 2 and not (late and unstaged):
        yield keys


def _numbered(texts: Sequence[str]) -> Iterator[list[Any]]:
    """Read labels that count up at their start, as "T1 intake" and "T2 home visit" do."""
    matches = [match for text in texts if (match := re.match(r"(\D*)(\d+)(?![-/.]?\d)(.*)", text))]
    if len(matches) == len(texts) and len({match[1] for match in matches}) == 1:
        numbers = [int(match[2]) for match in matches]
        rest = {word for match in matches for word in plain_words(match[3]).split()}
        is_dated = any(word in _MONTHS or word in _DAYS or word.isdecimal() for word in rest)
        is_set_off = all(re.match(r"\s*[-–:(]", match[3]) for match in matches)
        if max(numbers) - min(numbers) < len(numbers) and (is_set_off or not is_dated):
            yield numbers
