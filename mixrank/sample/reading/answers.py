"""One column of one part of the data, as numbers or as labelled codes."""

from __future__ import annotations

import decimal
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from mixrank.core.rows import Array
from mixrank.errors import MixRankError

Storage = Literal["number", "text", "mixed", "unordered", "ordered"]

# The built-in types come first, because they are much quicker to check.
NUMBER_TYPES = (float, int, numbers.Real, decimal.Decimal, np.bool_)
TRUTH = {"True": 1.0, "False": 0.0}


@dataclass(frozen=True)
class Answers:
    """`values` are numbers, or positions in `labels`; where a row is missing they mean nothing."""

    values: Array
    missing: Array | None = None
    storage: Storage = "number"
    labels: Sequence[str] = ()
    """Distinct, and in category order. Numbers have them only if they are their ranks."""
    codes: Mapping[str, float] = field(default_factory=dict)
    """The numbers that a file's value labels stand for."""

    def on(self, rows: Array | None) -> Array | None:
        """Those of the rows that have a value. None means all, here and in the result."""
        if self.missing is None:
            return rows
        return ~self.missing if rows is None else rows & ~self.missing

    def only(self, rows: Array | None) -> Answers:
        missing = None if self.missing is None else on_rows(self.missing, rows)
        return replace(self, values=on_rows(self.values, rows), missing=missing)

    def equal_to(self, text: str) -> Array:
        if self.storage == "number":
            return self.values == self.number_of(text)
        return self.values == (self.labels.index(text) if text in self.labels else -1)

    def as_numbers(self, name: str, purpose: str, or_ranks: bool = False) -> Answers:
        """With `or_ranks`, ordered categories that are not numbers count 1, 2, 3 and so on."""
        if self.storage == "number":
            return self
        numbers = np.array([*map(self.number_of, self.labels), 0.0])
        if or_ranks and self.storage == "ordered" and np.isnan(numbers).any():
            ranks = {label: rank + 1.0 for rank, label in enumerate(self.labels)}
            return Answers(self.values + 1.0, self.missing, labels=self.labels, codes=ranks)
        values = numbers[self.values]
        if (is_text := np.isnan(values)).any():
            label = self.labels[self.values[is_text.argmax()]]
            raise MixRankError(
                f"{purpose} needs numbers, but column {name!r} holds the text {label[:60]!r}. "
                "Correct it, or list it in na_values."
            )
        return Answers(values, self.missing)

    def number_of(self, label: str) -> float:
        return label_number(label, self.codes)


def label_number(label: str, codes: Mapping[str, float]) -> float:
    """The code behind a value label, or else the number that the text spells, or NaN."""
    return codes.get(label, TRUTH.get(label, as_number(label)))


def on_rows(values: Array, rows: Array | None) -> Array:
    return values if rows is None else values[rows]


def as_number(value: Any) -> float:
    """NaN for what is neither a number nor a numeral."""
    # Python would read the code "1_2" as twelve.
    readable = "_" not in value if isinstance(value, str) else isinstance(value, NUMBER_TYPES)
    if not readable:
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        return math.nan


def as_label(value: Any) -> str:
    """The text of a value, the same for 1, 1.0 and "1"."""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, (float, np.floating)) and float(value).is_integer():
        return str(int(value))
    return str(value)
