"""The files of SPSS, Stata and SAS, which pyreadstat parses.

It is asked for the stored numbers, of which `dates.py` makes dates, since the library stops at the
first date that is beyond the calendar.
"""

import io
import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mixrank.errors import keyword
from mixrank.files.dates import stored_time, with_dates
from mixrank.files.labelled import labelled_table
from mixrank.files.table import FileColumn, FileTable, Options, check_width, listing, quote
from mixrank.files.variables import Variable, as_code, as_numbers, to_arrow

PROGRAMS = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS"}
# Before Stata 14, a file does not say how its text is encoded.
_UNICODE_STATA = rb"<stata_dta><header><release>(?!117)"


def read_statistical(kind: str, data: bytes, options: Options) -> FileTable:
    encoding = None if kind == "por" else options.encoding
    if kind == "dta" and not encoding and not re.match(_UNICODE_STATA, data):
        _check_utf8(*_parse(kind, data, "ISO-8859-1", False))
        encoding = "UTF-8"

    def stored(with_codes: bool) -> list[tuple[Variable, pd.Series]]:
        frame, meta = _parse(kind, data, encoding, with_codes)
        check_width(frame.shape[1])
        return [(_variable(name, frame[name], meta, PROGRAMS[kind]), frame[name]) for name in frame]

    readable, skipped = [], []
    for variable, values in stored(with_codes=False):  # Only a saved copy needs the missing codes.
        name = variable.name
        if not stored_time(variable) or name in options.number_columns:
            readable.append((name, variable, values))
        elif (dated := with_dates(variable)).is_number:
            skipped.append(name)
        else:
            times = (
                dated.values.cast(pa.timestamp("us"))
                if dated.values.type == pa.date32()
                else dated.values
            )
            readable.append((name, replace(dated, notes=()), times.to_pandas()))
    table = labelled_table(readable, options, [], lambda: [v for v, _ in stored(with_codes=True)])
    if skipped:
        table.notes.append(
            f"Skipped columns with a date beyond the calendar: {listing(map(quote, skipped))}. "
            f"To read one as its stored numbers, pass {keyword('as_number', skipped[0])}."
        )
    return (
        replace(table, columns=[*map(_doubting_letters, table.columns)]) if kind == "por" else table
    )


def _parse(kind: str, data: bytes, encoding: str | None, codes: bool) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    if kind in ("por", "xport"):  # Their own functions cannot be asked for the missing codes.
        read = partial(pyreadstat.pyreadstat.parser_entry_point, parser_format=kind)
    return read(
        io.BytesIO(data), encoding=encoding, user_missing=codes, disable_datetime_conversion=True
    )


def _variable(name: str, values: pd.Series, meta: Any, program: str) -> Variable:
    stored, letters = meta.readstat_variable_types[name], {}
    labels = meta.variable_value_labels.get(name, {})
    if stored == "string":
        array = to_arrow(values).cast(pa.large_string())
    else:
        # The library gives the missing value .a as "a".
        labels = {f".{c}" if isinstance(c, str) else as_code(c): text for c, text in labels.items()}
        if values.dtype.kind not in "if":
            letters = {row: f".{v}" for row, v in enumerate(values) if isinstance(v, str)}
            values = pd.to_numeric(values, errors="coerce")
        array = as_numbers(values.to_numpy(np.float32 if stored == "float" else np.float64))
    measure = meta.variable_measure.get(name)
    return Variable(
        name,
        array,
        label=meta.column_names_to_labels.get(name) or "",
        value_labels={code: text for code, text in labels.items() if code == code},
        missing=[(as_code(r["lo"]), as_code(r["hi"])) for r in meta.missing_ranges.get(name, ())],
        letters=letters,
        measure=None if measure == "unknown" else measure,
        program=program,
        display=meta.original_variable_types.get(name) or "",
    )


def _check_utf8(frame: pd.DataFrame, meta: Any) -> None:
    """Raise unless the texts, read as one character a byte, are UTF-8.

    pyreadstat would take them for cp1252, and told that they are UTF-8 it drops what is not.
    """
    texts = [*frame.columns, *meta.column_labels]
    texts += (text for labels in meta.value_labels.values() for text in labels.values())
    for name, stored in meta.readstat_variable_types.items():
        if stored == "string":
            texts += frame[name].dropna().unique().tolist()
    "\n".join(filter(None, texts)).encode("latin-1", "ignore").decode()


def _doubting_letters(column: FileColumn) -> FileColumn:
    """Give a problem to a column of a portable file in which pyreadstat has lost letters."""
    texts = map(str, column.values.dropna().unique()) if column.values.dtype.kind == "O" else ()
    if lost := next((text for text in texts if "\ufffd" in text), None):
        column.problem = (
            f"has letters that a portable file cannot hold, as in {quote(lost)}, and "
            f"{keyword('encoding')} does not apply to one. Save the file as .sav, or pass "
            f"{keyword('as_number', column.name)} if these are the labels of codes."
        )
    return column
