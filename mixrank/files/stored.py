"""SPSS, Stata and SAS: formats that store each column's type."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from mixrank.files.labelled import read_stored
from mixrank.files.options import Options
from mixrank.files.table import Table, check_width, listing, quote


def read_statistical(kind: str, data: bytes, path: Path | None, options: Options) -> Table:
    """Read with the pyreadstat function of this kind, which blanks declared missing codes."""
    import pyreadstat

    if path is None:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "data")
            copy.write_bytes(data)
            return read_statistical(kind, data, copy, options)
    keywords = {"encoding": options.encoding} if options.encoding and kind != "por" else {}
    read = partial(getattr(pyreadstat, f"read_{kind}"), str(path), **keywords)
    notes: list[str] = []
    try:
        frame, meta = read(dates_as_pandas_datetime=True)
    except (OverflowError, ValueError):
        frame, meta = _without_impossible_dates(read, options, notes)
    check_width(frame.shape[1])
    labels, measures = meta.variable_value_labels, meta.variable_measure
    return Table(
        [
            read_stored(name, values, options, labels.get(name), measures.get(name))
            for name, values in frame.items()
        ],
        notes,
    )


def _without_impossible_dates(
    read: Callable[..., Any], options: Options, notes: list[str]
) -> tuple[pd.DataFrame, Any]:
    """One date beyond the calendar stops the library, so its column is found by halving."""
    frame, meta = read(disable_datetime_conversion=True)
    pending, skipped = [list(frame.columns)], []
    while pending:
        names = pending.pop()
        try:
            frame[names] = read(usecols=names, dates_as_pandas_datetime=True)[0][names]
        except (OverflowError, ValueError):
            if len(names) > 1:
                pending += [names[len(names) // 2 :], names[: len(names) // 2]]
            elif not options.wants_number(names[0]):
                skipped += names
    if skipped:
        notes.append(
            f"Skipped columns with a date beyond the calendar: {listing(map(quote, skipped))}. "
            f"To read one as its stored numbers, pass as_number={skipped[0]!r}."
        )
    return frame.drop(columns=skipped), meta
