"""Excel's .xlsx, with the labels on a second sheet."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mixrank.files.dates import kind_of_time, microseconds, with_dates, without_zone
from mixrank.files.variables import Variable, are_whole, to_arrow
from mixrank.files.workbook import CODEBOOK, HEADINGS, codebook_rows
from mixrank.files.writers.adapting import as_text, with_plain_values
from mixrank.sample.advice.missing_codes import MISSING_AMONG_NUMBERS, not_given

_BATCH_CELLS = 200_000
_DAY = 86_400e6
_DAYS_TO_1970 = 25_569
_CALENDAR = 61, 2_958_466  # Before March 1900, Excel counts a leap day that never was.
_DISPLAYS = {"date": "yyyy-mm-dd", "moment": "yyyy-mm-dd hh:mm:ss", "time": "[hh]:mm:ss"}


def write(variables: Sequence[Variable], path: Path) -> None:
    import xlsxwriter

    options = {"constant_memory": True, "tmpdir": str(path.parent), "use_zip64": True}
    book = xlsxwriter.Workbook(str(path), options)
    bold = book.add_format({"bold": True})
    styles = {shown: book.add_format({"num_format": shown}) for shown in _DISPLAYS.values()}
    data = book.add_worksheet("Data")
    for at, variable in enumerate(variables):
        if variable.display:  # In a narrow column, a date is shown as ####.
            data.set_column(at, at, len(variable.display) + 2, styles[variable.display])
    _fill(data, [variable.name for variable in variables], _rows(variables), bold)
    codebook = book.add_worksheet(CODEBOOK)
    for at, width in enumerate((20, 50, 10, 15, 10, 40)):
        codebook.set_column(at, at, width)
    _fill(codebook, HEADINGS, codebook_rows(variables), bold)
    try:
        book.close()
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None


def adapt(variable: Variable) -> Variable:
    if variable.letters and variable.program is None:
        variable = _with_own_marks(variable)
    variable = with_plain_values(_with_long_ids(with_dates(variable)), 10**15 - 1)
    variable = _with_serial_days(variable)
    if variable.missing:
        variable = variable.changed(
            f"the declared missing codes were kept, and the sheet {CODEBOOK!r} lists them. mixrank "
            "reads them as missing, but they are ordinary values in Excel."
        )
    if variable.letters or (variable.is_number and np.isinf(variable.numbers).any()):
        variable = variable.changed("marks of missing values, and infinities, were saved as text.")
    if variable.values.type == pa.float32():  # or else 1.1 is shown as 1.10000002
        short = replace(variable, values=variable.values.cast(pa.string())).numbers
        numbers = np.where(variable.numbers == variable.numbers.round(), variable.numbers, short)
        variable = replace(variable, values=to_arrow(numbers))
    return variable


def _with_own_marks(variable: Variable) -> Variable:
    """Write a mark such as "n/a" for its letter, since a sheet can hold it as it was typed."""
    labels = variable.value_labels.items()
    marks = {c: t for c, t in labels if re.match(MISSING_AMONG_NUMBERS, t) or not_given([t])}
    return replace(variable, letters={at: marks.get(c, c) for at, c in variable.letters.items()})


def _with_long_ids(variable: Variable) -> Variable:
    """Make integers of whole doubles that have more than Excel's 15 digits."""
    if variable.values.type == pa.float64() and are_whole(numbers := variable.numbers, 2**63):
        large = numbers[abs(numbers) >= 1e15]
        if any(float(f"{number:.15g}") != number for number in large):
            return replace(variable, values=to_arrow(numbers).cast(pa.int64(), safe=False))
    return variable


def _with_serial_days(variable: Variable) -> Variable:
    if (kind := kind_of_time(variable.values.type)) is None:
        return variable
    variable = without_zone(variable)
    days = microseconds(variable.values) / _DAY + (0 if kind == "time" else _DAYS_TO_1970)
    if ((days < (0 if kind == "time" else _CALENDAR[0])) | (days >= _CALENDAR[1])).any():
        return as_text(variable, "dates or times that Excel cannot show made the column text.")
    return replace(variable, values=to_arrow(days), display=_DISPLAYS[kind])


def _rows(variables: Sequence[Variable]) -> Iterator[Sequence[Any]]:
    step = max(20, _BATCH_CELLS // len(variables))
    for start in range(0, len(variables[0].values), step):
        columns = [variable.values[start : start + step].to_pylist() for variable in variables]
        for variable, cells in zip(variables, columns, strict=True):
            if variable.letters:
                cells[:] = [variable.letters.get(at, cell) for at, cell in enumerate(cells, start)]
        yield from zip(*columns, strict=True)


def _fill(sheet: Any, names: Sequence[str], rows: Iterable[Sequence[Any]], bold: Any) -> None:
    """Write each cell by its type, since the library's `write` takes some text for a formula."""
    sheet.freeze_panes(1, 0)
    sheet.set_row(0, None, bold)
    for row, cells in enumerate(chain([names], rows)):
        for at, cell in enumerate(cells):
            if cell is None or cell == "" or cell != cell:
                continue
            if isinstance(cell, bool):
                sheet.write_boolean(row, at, cell)
            elif isinstance(cell, str) or math.isinf(cell):
                write_text(sheet, row, at, str(cell))
            else:
                sheet.write_number(row, at, cell)


def write_text(sheet: Any, row: int, at: int, text: str, *style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # Older releases of the library would put this into the file as XML.
        sheet.write_rich_string(row, at, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(row, at, text, *style)
