"""The sheet on which a saved workbook keeps its labels and missing codes, written and read back."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from mixrank.files.labelled import read_variable, telling_labels
from mixrank.files.options import Options
from mixrank.files.table import Column, Table
from mixrank.files.variables import LETTERED, Variable, as_cell, as_code, number_in
from mixrank.sample.answers import as_number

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


def with_codebook(table: Table, rows: Iterable[Sequence[Any]], options: Options) -> Table:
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

    def described(column: Column) -> Column:
        about = book.get(column.name)
        if column.retype and about and (about.value_labels or about.missing or about.measure):
            return Column.typed(partial(_read, about, column.retype), options)
        return column

    def joined(variable: Variable) -> Variable:
        if (about := book.get(variable.name.strip())) is None:
            return variable
        about = _for_values(about, variable.is_text)
        fields = {"label": about.label, "missing": about.missing, "measure": about.measure}
        return replace(variable, value_labels=about.value_labels | variable.value_labels, **fields)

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


def _read(about: Variable, read: Callable[[Options], Column], options: Options) -> Column:
    is_text = any(isinstance(c, str) and not LETTERED.fullmatch(c) for c in about.value_labels)
    codes = [low for low, high in about.missing if low == high]
    as_text = about.name if is_text else None
    cells = read(Options(decimal=options.decimal, na_values=codes, as_text=as_text))
    if cells.problem and (cells := read(options)).problem:
        return cells
    about = _for_values(about, cells.values.dtype.kind not in "iuf")
    column = read_variable(about.name, about, cells.values, options)
    return replace(column, notes=[*cells.notes, *column.notes])
