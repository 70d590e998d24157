"""What the user may say about a file, checked once."""

import codecs
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mixrank.errors import MixRankError
from mixrank.sample.reading.answers import as_label, as_number
from mixrank.sample.reading.column_codes import as_list

# As a key of na_values: the columns that it does not name.
OTHER_COLUMNS = object()


@dataclass(frozen=True)
class MissingCodes:
    """The values that mean "no answer" in one column."""

    words: frozenset[str]  # in lower case
    numbers: frozenset[float]

    @classmethod
    def of(cls, values: Any) -> "MissingCodes":
        texts = (write(value) for value in as_list(values) for write in (str, as_label))
        words = frozenset(text.strip().lower() for text in texts)
        return cls(words, frozenset(n for n in map(as_number, words) if not math.isnan(n)))

    def blank(self, values: np.ndarray) -> np.ndarray:
        """Numbers with NaN in place of the codes."""
        if not self.numbers:
            return values
        return np.where(np.isin(values, list(self.numbers)), np.nan, values)


@dataclass(frozen=True)
class Options:
    """The keywords of `read`, which documents them."""

    sheet: str | int | None = None
    header_row: int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    na_values: Any = None
    as_text: Any = None
    as_number: Any = None

    def __post_init__(self) -> None:
        row = self.header_row
        if row is not None and (not isinstance(row, numbers.Integral) or not 0 <= row < 2**31):
            raise MixRankError(
                f"header_row={row!r} is not a row number. Count from 1, or give 0 for no header."
            )
        if self.decimal not in (None, ".", ","):
            raise MixRankError(f"decimal={self.decimal!r} is not a decimal mark. Use '.' or ','.")
        mark = self.separator
        if mark is not None and not (
            isinstance(mark, str) and len(mark) == 1 and mark.isascii() and mark not in '"\r\n\0'
        ):
            raise MixRankError(f"separator={mark!r} cannot separate cells. Use one such as ';'.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError, ValueError):
                raise MixRankError(
                    f"encoding={self.encoding!r} is not known. Use a name such as 'cp1252'."
                ) from None
        if both := [name for name in self._texts if name in self._numbers]:
            raise MixRankError(f"Column {both[0]!r} is in both as_text and as_number. Choose one.")

    @cached_property
    def _texts(self) -> list[Any]:
        return as_list(self.as_text)

    @cached_property
    def _numbers(self) -> list[Any]:
        return as_list(self.as_number)

    def missing_codes(self, column: str) -> MissingCodes:
        if isinstance(self.na_values, Mapping):
            return MissingCodes.of(self.na_values.get(column, self.na_values.get(OTHER_COLUMNS)))
        return MissingCodes.of(self.na_values)

    def wants_text(self, column: str) -> bool:
        return column in self._texts

    def wants_number(self, column: str) -> bool:
        return column in self._numbers

    def named_columns(self) -> list[Any]:
        keys = self.na_values if isinstance(self.na_values, Mapping) else []
        by_column = [key for key in keys if key is not OTHER_COLUMNS]
        return [*by_column, *self._texts, *self._numbers]
