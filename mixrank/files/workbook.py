"""Excel and OpenDocument workbooks, which python-calamine parses.

The library gives errors and unsaved formulas as blank cells, and loads the whole rectangle round a
sheet's values. So the XML of an .xlsx sheet is first scanned for those cells and for its reach.

A workbook that --save wrote keeps its labels and missing codes on a sheet of their own. The layout
of that codebook is here, for both directions.
"""

import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple
from xml.etree import ElementTree

import pyarrow as pa

from mixrank.errors import MixRankError, keyword
from mixrank.files.grid import CellGrid, tabulate, trim
from mixrank.files.header import HEAD_ROWS, Row, find_header, first_rows
from mixrank.files.labelled import read_variable, telling_labels
from mixrank.files.table import FileColumn, FileTable, Options, listing, name_rows, quote
from mixrank.files.variables import LETTERED, Variable, as_cell, as_code, number_in
from mixrank.sample.answers import as_number

# The library takes 32 bytes for each cell of the rectangle.
MAX_EMPTY_CELLS = 20_000_000

Merged = list[tuple[tuple[int, int], tuple[int, int]]]
"""These are the top left and bottom right corners of merged cells, counted from 0."""


# Patterns find these cells, since an XML parser would take longer than all the rest of the reading.
_CELL = rb"""<c(?=[^>]*?\sr=["']([A-Z]+)(\d+))"""
_FORMULA = rb"\s*<f\b[^>]*(?:/>|>[^<]*</f>)"
_ERROR = rb"""<c(?=[^>]*\st=["']e["'])%b[^>]*>(?:%b)?\s*<v>([^<]*)""" % (_CELL[2:], _FORMULA)
_UNSAVED = _CELL + rb"""(?![^>]*["']str["'])[^>]*>%b\s*(?:<v ?/>|<v></v>)?\s*</c>""" % _FORMULA
_NOT_SAVED = (
    "formulas that were saved without their values, and were read as missing. Open the file in a "
    "spreadsheet program and save it again."
)


class _Blanks(NamedTuple):
    """The cells that the library reads as blank, though they are not."""

    notes: list[str]
    errors: list[tuple[int, int, str]]
    """These are the row, the column and the text of each cell such as #N/A, counted from 1."""


def read_workbook(data: bytes, options: Options) -> FileTable:
    from python_calamine import CalamineWorkbook

    notes: list[str] = []
    try:
        book, scan = CalamineWorkbook.from_filelike(io.BytesIO(data)), cache(partial(_scan, data))
        codebook = _codebook(book, scan)
        title = _choose_sheet(book, scan, options.sheet, bool(codebook), notes)
        notes += scan(title).notes
        sheet, merged = load_sheet(book, title)
        rows = _rows(sheet, partial(_as_written, decimal=options.decimal or "."))
    except BaseException as error:
        # A panic in the library's Rust is no `Exception`.
        if not type(error).__module__.startswith(("python_calamine", "pyo3")):
            raise
        raise MixRankError(
            f"This workbook cannot be read ({error}). Save it as .xlsx without a password and "
            "without cells far from the table, or as CSV."
        ) from None
    header = find_header(first_rows(rows, options.header_row), options.header_row, notes)
    _fill_merged(rows, merged, header.last_row, notes)
    width = max(len(cells) for _, cells in rows)
    grid = trim(CellGrid.from_rows(rows[header.last_row :], width), header, notes)

    def as_typed() -> CellGrid:
        rows = _rows(sheet, lambda v: str(v).upper() if isinstance(v, bool) else as_cell(v))
        for row, column, error in scan(title).errors:
            if row <= len(rows):
                _put(rows, row, column - 1, error)
        _fill_merged(rows, merged, header.last_row, [])
        return CellGrid.from_rows([rows[row - 1] for row in grid.rows], width)

    table = tabulate(grid, header, None, options, notes, as_typed)
    return with_codebook(table, codebook, options) if codebook else table


def load_sheet(book: Any, title: str) -> tuple[Any, Merged]:
    import python_calamine

    # Before 0.12, which needs Python 3.11, merged cells come unasked.
    if not hasattr(python_calamine, "MergedCellsNotSupported"):
        sheet = book.get_sheet_by_name(title)
        return sheet, sheet.merged_cell_ranges or []
    try:
        sheet = book.get_sheet_by_name(title, load_merged_cells=True)
    except python_calamine.MergedCellsNotSupported:  # .ods, of which `_scan` warns
        return book.get_sheet_by_name(title, load_merged_cells=False), []
    return sheet, sheet.merged_cell_ranges


def _codebook(book: Any, scan: Callable[[str], _Blanks]) -> list[list[Any]]:
    """Return the rows below the headings of the codebook that --save wrote, if there is one."""
    if CODEBOOK not in book.sheet_names:
        return []
    scan(CODEBOOK)
    rows = [row[: len(HEADINGS)] for row in load_sheet(book, CODEBOOK)[0].to_python()]
    return rows[1:] if rows[:1] == [list(HEADINGS)] else []


def _choose_sheet(
    book: Any, scan: Callable[[str], _Blanks], wanted: Any, has_codebook: bool, notes: list[str]
) -> str:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    titles = [sheet.name for sheet in sheets]
    if wanted is not None:
        numbered = {str(number): title for number, title in enumerate(titles, start=1)}
        if wanted not in titles and str(wanted) not in numbered:
            raise MixRankError(
                f"The workbook has no sheet {quote(wanted)}. "
                f"Give one of {listing(map(quote, titles), 10)}, or its number counted from 1."
            )
        return wanted if wanted in titles else numbered[str(wanted)]
    hidden = [sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible]
    candidates, sizes = [title for title in titles if title not in hidden] or titles, {}
    for title in candidates if len(candidates) > 1 else ():
        scan(title)
        head = load_sheet(book, title)[0].to_python(nrows=HEAD_ROWS)
        sizes[title] = sum(value != "" for values in head for value in values)
    # A cover or a codebook often comes first, and is much smaller than the data.
    # One that --save wrote is known by its name, since it can be the larger.
    rivals = {title: size for title, size in sizes.items() if size and title != CODEBOOK} or sizes
    chosen = next((t for t in rivals if rivals[t] >= max(rivals.values()) / 2), candidates[0])
    others = {title: quote(title) for title in sizes if sizes[title]}
    others |= {title: f"the hidden sheet {quote(title)}" for title in hidden}
    for title in (chosen, CODEBOOK) if has_codebook else (chosen,):
        others.pop(title, None)
    if others:
        notes.append(
            f"Read the sheet {quote(chosen)}, and not {listing(others.values())}. "
            f"To read another, name it, as in {keyword('sheet', next(iter(others)))}."
        )
    return chosen


def _rows(sheet: Any, as_text: Callable[[Any], str]) -> list[Row]:
    rows = sheet.to_python(skip_empty_area=False)
    for values in rows:
        while values and values[-1] == "":
            values.pop()
        values[:] = map(as_text, values)
    return list(enumerate(rows, start=1))


def _as_written(value: Any, decimal: str) -> str:
    """Spell a cell, so that typed cells and numbers stored as text are read by one rule."""
    if not isinstance(value, float):
        return str(value)
    if value.is_integer() and abs(value) < 1e21:
        return str(int(value))
    # A fourth decimal shows that the mark in 1.234 does not group thousands.
    text = repr(value)
    return (text + "0" if text[-4:-3] == "." and "e" not in text else text).replace(".", decimal)


def _put(rows: list[Row], number: int, at: int, value: str) -> None:
    cells = rows[number - 1][1]
    rows[number - 1] = number, [*cells[:at], *[""] * (at - len(cells)), value, *cells[at + 1 :]]


def _fill_merged(rows: list[Row], ranges: Merged, start: int, notes: list[str]) -> None:
    """Give a cell that is merged over rows to each. One merged across columns may be a remark."""
    filled, across = set(), set()
    for (top, left), (bottom, right) in sorted(ranges):
        value = "".join(rows[top][1][left : left + 1]) if start <= top < len(rows) else ""
        if value and right > left:
            across.add(top + 1)
        elif value:
            filled.add(top + 1)
            for number, _ in rows[top + 1 : bottom + 1]:
                _put(rows, number, left, value)
    if filled:
        notes.append(
            f"Cells merged down a column, from {name_rows(sorted(filled))}, gave their value "
            "to each of their rows."
        )
    if across:
        notes.append(
            f"Cells merged across columns, in {name_rows(sorted(across))}, count for their "
            "first cell only. If they hold for the others too, unmerge and fill them."
        )


def _scan(data: bytes, title: str) -> _Blanks:
    """Find the cells that will be read as blank, and refuse a sheet that would fill the memory."""
    if not data.startswith(b"PK"):
        return _Blanks([], [])
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "content.xml" in archive.namelist():
        spans = re.search(rb'number-rows-spanned="(?!1")', archive.read("content.xml"))
        note = "The file has cells merged over rows. In an .ods file only the first has the value."
        return _Blanks([f"{note} To fill the others, save it as .xlsx."] if spans else [], [])
    xml = _sheet_xml(archive, title)
    count, right, bottom = 0, (0, b"", b""), (0, b"", b"")
    for cell in re.finditer(_CELL + rb"[^>]*(?<!/)>", xml):
        count += 1
        right = max(right, (len(cell[1]), cell[1], cell[2]))
        bottom = (int(cell[2]), cell[1], cell[2])
    if _column_number(right[1]) * bottom[0] > MAX_EMPTY_CELLS + 5 * count:
        corners = dict.fromkeys(b"".join(cell[1:]).decode() for cell in (right, bottom))
        raise MixRankError(
            f"The sheet {quote(title)} reaches as far as {' and '.join(corners)}, but is nearly "
            "all empty. Delete the cells that are far from the table, or name another sheet."
        )
    errors, unsaved = re.findall(_ERROR, xml), re.findall(_UNSAVED, xml) if b"<f" in xml else []
    notes = [
        f"The cells {listing(b''.join(cell[:2]).decode() for cell in cells)} hold {what}"
        for cells, what in (
            (unsaved, _NOT_SAVED),
            (errors, "errors such as #N/A, and were read as missing."),
        )
        if cells
    ]
    return _Blanks(notes, [(int(row), _column_number(c), text.decode()) for c, row, text in errors])


def _sheet_xml(archive: zipfile.ZipFile, title: str) -> bytes:
    """Return a sheet's XML without prefixes, or nothing for .xlsb, which has none."""
    try:
        book, links = (
            ElementTree.fromstring(archive.read(f"xl/{name}"))
            for name in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        sheet = next(s for s in book.iterfind(".//{*}sheet") if s.get("name") == title)
        key = next(value for name, value in sheet.items() if name.endswith("}id"))
        target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    except (KeyError, StopIteration):
        return b""
    return re.sub(rb"<(/?)\w+:", rb"<\1", xml) if b":c " in xml else xml


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**at for at, letter in enumerate(reversed(letters)))


CODEBOOK = "Codebook"
HEADINGS = ("Variable", "Label", "Level", "Missing codes", "Code", "Value label")


def codebook_rows(variables: Iterable[Variable]) -> Iterator[Sequence[Any]]:
    """Yield a row for each value label, or one for a variable without any."""
    for v in variables:
        ranges = ", ".join(
            str(low) if low == high else f"{low} to {high}" for low, high in v.missing
        )
        for code, text in v.value_labels.items() or [(None, None)]:
            yield v.name, v.label, v.measure, ranges, code, text


def with_codebook(table: FileTable, rows: Iterable[Sequence[Any]], options: Options) -> FileTable:
    """Describe the table's columns by the rows of the codebook below its headings."""
    book: dict[str, Variable] = {}
    for row in rows:
        name, label, level, missing, _, text = (as_cell(cell).strip() for cell in row)
        bounds = (codes.split(" to ") for codes in missing.split(", ") if codes)
        ranges = [(ends[0], ends[-1]) for ends in bounds]
        about = Variable(name, pa.nulls(0), label, missing=ranges, measure=level or None)
        about = book.setdefault(name, about)
        if text and isinstance(code := row[4], str | float | int):
            about.value_labels[as_code(code)] = text

    def described(column: FileColumn) -> FileColumn:
        about = book.get(column.name)
        if column.retype and about and (about.value_labels or about.missing or about.measure):
            return FileColumn.typed(partial(_read, about, column.retype), options)
        return column

    def joined(variable: Variable) -> Variable:
        if (about := book.get(variable.name.strip())) is None:
            return variable
        about = _for_values(about, variable.is_text)
        labels = about.value_labels | variable.value_labels
        variable = replace(variable, label=about.label, value_labels=labels)
        return replace(variable, missing=about.missing, measure=about.measure)

    return replace(
        table,
        columns=[*map(described, table.columns)],
        variables=lambda: [*map(joined, table.variables())],
        variable_labels=telling_labels(book),
    )


def _for_values(about: Variable, is_text: bool) -> Variable:
    """Give the codes, which the sheet has as text, the type of the column's values."""
    read = as_cell if is_text else number_in
    about = replace(about, value_labels={read(c): text for c, text in about.value_labels.items()})
    if is_text:
        return replace(about, missing=[(low, high) for low, high in about.missing if low == high])
    ranges = [(as_code(as_number(low)), as_code(as_number(high))) for low, high in about.missing]
    return replace(about, missing=[(low, high) for low, high in ranges if low <= high])


def _read(about: Variable, read: Callable[[Options], FileColumn], options: Options) -> FileColumn:
    is_text = any(isinstance(c, str) and not LETTERED.fullmatch(c) for c in about.value_labels)
    codes = [low for low, high in about.missing if low == high]
    as_text = about.name if is_text else None
    cells = read(Options(decimal=options.decimal, na_values=codes, as_text=as_text))
    if cells.problem and (cells := read(options)).problem:
        return cells
    about = _for_values(about, cells.values.dtype.kind not in "iuf")
    column = read_variable(about.name, about, cells.values, options)
    return replace(column, notes=[*cells.notes, *column.notes])
