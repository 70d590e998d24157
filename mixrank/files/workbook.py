"""Excel workbooks."""

import datetime
import io
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

from mixrank.errors import MixRankError
from mixrank.files.header import HEAD_ROWS, Row, find_header, first_rows
from mixrank.files.options import Options
from mixrank.files.table import Table, listing, quote
from mixrank.files.table_body import Grid, tabulate, trim


def read_workbook(data: bytes, options: Options) -> Table:
    import openpyxl

    notes: list[str] = []
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it drops; only values matter here.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheet = _choose_sheet(book.worksheets, options.sheet, notes)
        rows = list(_rows(sheet, options.decimal or "."))
    header = find_header(first_rows(rows, options.header_row), options.header_row, notes)
    width = max(len(cells) for _, cells in rows)
    body = (row for row in rows if row[0] > header.last_row)
    grid = trim(Grid.from_rows(body, width), header, notes)
    return tabulate(grid, header.names, None, options, notes)


def _choose_sheet(sheets: list[Any], wanted: str | int | None, notes: list[str]) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        numbers = [str(number + 1) for number in range(len(sheets))]
        for names in (titles, numbers) if isinstance(wanted, str) else (numbers,):
            if str(wanted) in names:
                return sheets[names.index(str(wanted))]
        raise MixRankError(
            f"The workbook has no sheet {quote(wanted)}. "
            f"Give one of {listing(map(quote, titles), 10)}, or its number counted from 1."
        )
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        return visible[0]
    sizes = [
        sum(bool(cell) for _, cells in islice(_rows(sheet, "."), HEAD_ROWS) for cell in cells)
        for sheet in visible
    ]
    # A cover or a codebook often comes first, and is much smaller than the data.
    chosen = next(s for s, size in zip(visible, sizes, strict=True) if size >= max(sizes) / 2)
    others = [s.title for s, size in zip(visible, sizes, strict=True) if size and s is not chosen]
    if others:
        notes.append(
            f"Read the sheet {quote(chosen.title)}, and not {listing(map(quote, others))}. "
            f"To read another, name it, as in sheet={others[0]!r}."
        )
    return chosen


def _rows(sheet: Any, decimal: str) -> Iterator[Row]:
    # Many programs record a wrong size for the sheet.
    sheet.reset_dimensions()
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        end = len(values)
        while end and values[end - 1] is None:
            end -= 1
        yield number, [_as_written(value, decimal) for value in values[:end]]


def _as_written(value: Any, decimal: str) -> str:
    """A cell as text, so that typed cells and numbers stored as text are read by one rule."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A fourth decimal shows that the mark in 1.234 does not group thousands.
        return (text + "0" if text[-4:-3] == "." and "e" not in text else text).replace(
            ".", decimal
        )
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")
    return "" if value is None else str(value)
