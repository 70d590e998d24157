"""What every reader takes and gives: the user's options, and a table of columns.

Each column carries its own notes and doubts, so that one which is not used stops nothing.
"""

import codecs
import difflib
import math
import numbers
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from mixrank.core.keywords import Keywords, declared
from mixrank.errors import MixRankError, keyword, warned
from mixrank.files.variables import Variable
from mixrank.sample.answers import as_label, as_list, as_number
from mixrank.sample.frames import ReadingNotes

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


MAX_COLUMNS = 50_000


def quote(value: Any) -> str:
    """Show a user's value in a message: on one line, and short."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(words: Iterable[Any], limit: int = 5) -> str:
    """List the first few of some words, and say how many more there are."""
    words = [str(word) for word in words]
    more = f" and {len(words) - limit} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + more


def name_rows(rows: Collection[int]) -> str:
    return f"row{'s' if len(rows) > 1 else ''} {listing(rows)}"


def check_width(width: int) -> None:
    if width > MAX_COLUMNS:
        raise MixRankError(
            f"The file has {width:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Save the columns that you need in a file of their own, one row per respondent."
        )


@dataclass
class FileColumn:
    """One column. With a `problem`, its values are the cells as they were written."""

    name: str
    values: pd.Series
    labels: dict[Any, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    problem: str | None = None
    retype: Callable[[Options], "FileColumn"] | None = None

    @staticmethod
    def typed(read: Callable[[Options], "FileColumn"], options: Options) -> "FileColumn":
        """Call `read`, and keep it so that the column can be read again with other options."""
        return replace(read(options), retype=read)


@dataclass
class FileTable:
    """A file's columns. Notes and problems wait until it is known which columns are wanted."""

    columns: list[FileColumn]
    notes: list[str] = field(default_factory=list)
    index: pd.Index | None = None
    variables: Callable[[], list[Variable]] = list
    """This gives the file's own cells, types and labels, which only a saved copy needs."""
    variable_labels: dict[str, str] = field(default_factory=dict)

    def select(self, names: Iterable[Any]) -> "FileTable":
        by_name = {column.name: column for column in self.columns}
        chosen = []
        for name in dict.fromkeys(names):
            if name not in by_name:
                near = difflib.get_close_matches(str(name), by_name, n=1)
                hint = f"Did you mean {quote(near[0])}?" if near else ""
                known = f"Its columns are {listing(map(quote, by_name), 10)}."
                raise MixRankError(f"The file has no column {quote(name)}. {hint or known}")
            chosen.append(by_name[name])
        return replace(self, columns=chosen)

    def retyped(self, names: Collection[str], options: Options) -> "FileTable":
        """Read these columns again, for a caller who has since learnt what they are."""
        columns = [
            FileColumn.typed(c.retype, options) if c.retype and c.name in names else c
            for c in self.columns
        ]
        return replace(self, columns=columns)

    def frame(self) -> pd.DataFrame:
        # By position, since R allows two columns one name.
        frame = pd.DataFrame(dict(enumerate(c.values for c in self.columns)), copy=False)
        frame.columns = pd.Index([column.name for column in self.columns])
        if self.index is not None:
            frame.index = self.index
        if labels := {column.name: column.labels for column in self.columns if column.labels}:
            frame.attrs["value_labels"] = labels
        described = self.variable_labels
        if titles := {name: described[name] for name in frame.columns if name in described}:
            frame.attrs["variable_labels"] = titles
        self.reading_notes().attach(frame)
        return frame

    def reading_notes(self) -> ReadingNotes:
        return ReadingNotes(self.notes, {c.name: c.notes for c in self.columns if c.notes})

    def vouch_for_columns(self) -> None:
        """Raise the first column's problem, or else give each note once for all its columns."""
        if doubtful := [column for column in self.columns if column.problem]:
            first, others = doubtful[0], [quote(column.name) for column in doubtful[1:]]
            also = f" Also in doubt: {listing(others)}." if others else ""
            raise MixRankError(f"Column {quote(first.name)} {first.problem}{also}")
        warned(self.reading_notes().on_columns(column.name for column in self.columns))


def distinct_names(names: Sequence[str], positions: Iterable[int], notes: list[str]) -> list[str]:
    """Name blank and duplicate columns by their positions.

    Every duplicate is renamed, the first too, so that no formula picks one of them by chance.
    """
    counts, taken = Counter(names), set(names)
    result: list[str] = []
    blank: list[str] = []
    duplicate: list[str] = []
    for name, position in zip(names, positions, strict=True):
        new = name
        if not name or counts[name] > 1:
            new = f"{name}_column_{position + 1}".removeprefix("_" if not name else "")
            while new in taken:
                new += "_"
            taken.add(new)
            (duplicate if name else blank).append(quote(new))
        result.append(new)
    if blank:
        notes.append(f"Columns without a name were named by position: {listing(blank)}.")
    if duplicate:
        repeated = [quote(name) for name, count in counts.items() if name and count > 1]
        notes.append(
            f"Duplicate column names ({listing(repeated)}) were told apart by position: "
            f"{listing(duplicate)}. If they are copies of one question, use only one of them."
        )
    return result
