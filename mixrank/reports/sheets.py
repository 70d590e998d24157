"""Tables for a spreadsheet: each number whole, and in a cell of its own."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO

from mixrank.files.workbook import load_sheet
from mixrank.files.writers.excel import write_text
from mixrank.reports.document import Cell, Facts, Table
from mixrank.reports.words import inert, printable, width

Value = float | str | None
Line = Sequence[Value]

_LONGEST_NAME = 31
_NOTES = "Sheet", "Title", "Note"


def grid(table: Table | Facts) -> list[Line]:
    """Return the headings, if there are any, and then the rows."""
    if isinstance(table, Facts):
        return [*table.rows]
    columns: list[list[Value]] = []
    for at, heading in enumerate(table.header):
        cells = [_values(row[at]) for row in table.rows]
        for part in dict.fromkeys(part for cell in cells for part in cell) or [""]:
            name = f"{heading.removesuffix(' (SE)')} {part}".strip()
            columns.append([name, *(cell.get(part) for cell in cells)])
    return [*zip(*columns, strict=True)]


def _values(cell: str) -> Mapping[str, Value]:
    if isinstance(cell, Cell):
        return cell.values
    return {"": cell} if cell else {}


def as_csv(lines: Iterable[Line]) -> str:
    def field(value: Value) -> str:
        if isinstance(value, str):
            return inert(printable(value))
        return "" if value is None else repr(float(value)).removesuffix(".0")

    file = io.StringIO()
    csv.writer(file, lineterminator="\n").writerows([*map(field, line)] for line in lines)
    return file.getvalue()


def short_names(tables: Sequence[Table]) -> list[str]:
    """Return the tables' numbered names, cut down to what a sheet or a file can be called."""
    words = (" ".join(re.findall(r"[A-Za-z0-9-]+", table.title)) for table in tables)
    return [
        re.sub(r" \S*$", "", name[: _LONGEST_NAME + 1]) if len(name) > _LONGEST_NAME else name
        for name in (f"{number} {title}" for number, title in enumerate(words, 1))
    ]


def is_report(path: Path) -> bool:
    """Return whether the workbook ends in mixrank's notes, which list all its other sheets."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(path.read_bytes()))
    *tables, last = book.sheet_names
    if last != "Notes":
        return False
    headings, *notes = load_sheet(book, last)[0].to_python()
    return tuple(headings) == _NOTES and tables == [row[0] for row in notes]


def write_workbook(tables: Sequence[Table], file: IO[bytes]) -> None:
    """Write a sheet for each table, with its headings in the first row, and one of their notes."""
    from xlsxwriter import Workbook

    names = short_names(tables)
    notes: list[Line] = [_NOTES]
    notes += [(name, t.title, t.note) for name, t in zip(names, tables, strict=True)]
    with Workbook(file, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True, "bottom": 1})
        for name, lines in (*zip(names, map(grid, tables), strict=True), ("Notes", notes)):
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for column, values in enumerate(zip(*lines, strict=True)):
                longest = max(width(value) for value in values if isinstance(value, str))
                sheet.set_column(column, column, min(max(longest + 2, 11), 60))
                for row, value in enumerate(values):
                    if isinstance(value, str):
                        write_text(sheet, row, column, printable(value), *([] if row else [bold]))
                    elif value is not None and math.isfinite(value):
                        sheet.write_number(row, column, value)
