"""What --na says, and which columns each code covers."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

from mixrank.files.numerals import PATTERNS
from mixrank.files.options import OTHER_COLUMNS, Options
from mixrank.files.table import Column, Table
from mixrank.formula.names import ColumnNames
from mixrank.sample.reading.answers import as_label
from mixrank.sample.reading.column_codes import EVERY_ITEM


@dataclass(frozen=True)
class NaCodes:
    """The general codes cover the items: an id, an age or a count of 99 is no missing answer.

    Those that are words also cover any column of numbers, where they can be nothing else.
    """

    general: list[str]
    by_column: dict[str, list[str]]

    @classmethod
    def of(cls, flags: Iterable[str]) -> "NaCodes":
        general: list[str] = []
        by_column: dict[str, list[str]] = {}
        for flag in flags:
            *before, codes = re.split(r"(?<!\\)=", flag)
            column, given = "=".join(before), re.split(r"(?<!\\),", codes)
            if given[1:] and any(map(str.isalpha, codes)):
                given.append(codes)  # a label may itself have a comma in it
            given = [re.sub(r"\\([,=])", r"\1", code) for code in given]
            is_general = column in ("", EVERY_ITEM)
            (general if is_general else by_column.setdefault(column, [])).extend(given)
        return cls(general, by_column)

    @property
    def words(self) -> list[str]:
        return [code for code in self.general if not _is_numeral(code)]

    @property
    def has_numbers(self) -> bool:
        return any(map(_is_numeral, self.general))

    def for_reading(self, options: Options) -> Options:
        """While it is not known which columns are items. The next two methods follow."""
        return self._with(options, self.words)

    def as_items(self, table: Table, names: Collection[str], options: Options) -> Table:
        if not self.has_numbers:
            return table
        return table.retyped(names, self._with(options, self.general))

    def as_others(self, table: Table, names: Collection[str], options: Options) -> Table:
        if not self.words:
            return table
        worded = {column.name for column in table.select(names).columns if _is_worded(column)}
        return table.retyped(worded, self._with(options, []))

    def na_values(self, names: ColumnNames, items: Iterable[str]) -> dict[str, list[str]]:
        """The keyword of the Python functions."""
        if not self.general:
            return self.by_column
        keys = items if EVERY_ITEM in names else [EVERY_ITEM]
        return self.by_column | {key: self.by_column.get(key, []) + self.general for key in keys}

    def _with(self, options: Options, shared: list[str]) -> Options:
        codes: dict[Any, list[str]] = {name: own + shared for name, own in self.by_column.items()}
        return replace(options, na_values=codes | {OTHER_COLUMNS: shared})


def _is_numeral(text: str) -> bool:
    return any(re.match(pattern, text.strip()) for pattern in PATTERNS.values())


def _is_worded(column: Column) -> bool:
    """One with a problem holds numbers and a typo."""
    if column.problem or column.values.dtype.kind in "iuf":
        return False
    return not all(map(_is_numeral, set(map(as_label, column.values.dropna()))))
