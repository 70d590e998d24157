"""What the user may say about a file, checked once."""

import codecs
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mixrank.core.keywords import Keywords, declared
from mixrank.errors import MixRankError, keyword
from mixrank.sample.answers import as_label, as_list, as_number

OTHER_COLUMNS = object()
"""As a key of `Options.na_values`, this stands for the columns that no other key names."""


@dataclass(frozen=True)
class Options(Keywords):
    """The keywords of `mixrank.read`, which documents them."""

    sheet: str | int | None = declared("SHEET", "a workbook's sheet, by name or by number from 1")
    header_row: int | None = declared(int, "the row with the column names; 0 for none")
    separator: str | None = declared("CHAR", "between cells: ';', 'tab', ...")
    decimal: str | None = declared("CHAR", "the decimal mark: '.' or ','")
    encoding: str | None = declared(
        "NAME", "of a file that is not in UTF-8, such as cp1252 from Excel on Windows"
    )
    na_values: Any = None
    as_text: Any = declared("COLUMN", "keep a column as it is written")
    as_number: Any = declared("COLUMN", "read a column as numbers, and its other text as missing")

    def __post_init__(self) -> None:
        row, mark = self.header_row, self.separator
        if row is not None and (not isinstance(row, numbers.Integral) or not 0 <= row < 2**31):
            self._refuse("header_row", "is not a row number. Count from 1, or give 0 for no header")
        if self.decimal not in (None, ".", ","):
            self._refuse("decimal", "is not a decimal mark. Use '.' or ','")
        is_character = isinstance(mark, str) and len(mark) == 1 and mark.isascii()
        if mark is not None and (not is_character or mark in '"\r\n\0'):
            self._refuse("separator", "cannot separate cells. Use one such as ';'")
        try:
            "".encode(codecs.lookup("utf-8" if self.encoding is None else self.encoding).name)
        except (LookupError, TypeError, ValueError):
            self._refuse("encoding", "is not known. Use a name such as 'cp1252'")
        if both := [name for name in self.text_columns if name in self.number_columns]:
            raise MixRankError(
                f"Column {both[0]!r} is in both {keyword('as_text')} and {keyword('as_number')}. "
                "Choose one."
            )

    def _refuse(self, name: str, why: str) -> None:
        raise MixRankError(f"{keyword(name, getattr(self, name))} {why}.") from None

    @cached_property
    def text_columns(self) -> list[Any]:
        return as_list(self.as_text)

    @cached_property
    def number_columns(self) -> list[Any]:
        return as_list(self.as_number)

    def missing_words(self, column: str) -> set[str]:
        """Return the values that mean no answer in a column, as text in lower case."""
        codes = self.na_values
        codes = codes.get(column, codes.get(OTHER_COLUMNS)) if isinstance(codes, Mapping) else codes
        return {write(code).strip().lower() for code in as_list(codes) for write in (str, as_label)}

    def missing_numbers(self, column: str) -> list[float]:
        return [n for n in map(as_number, self.missing_words(column)) if not math.isnan(n)]

    def named_columns(self) -> list[Any]:
        keys = self.na_values if isinstance(self.na_values, Mapping) else []
        by_column = [key for key in keys if key is not OTHER_COLUMNS]
        return [*by_column, *self.text_columns, *self.number_columns]
