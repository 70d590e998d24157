"""`mixrank.read`, which takes a path to a DataFrame through the reader of the file's format."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO, Any

import pandas as pd

from mixrank.errors import MixRankError, keyword, warned
from mixrank.files.delimited import read_delimited
from mixrank.files.parquet import read_parquet
from mixrank.files.readstat import PROGRAMS, read_statistical
from mixrank.files.source import name_the_encoding, open_source
from mixrank.files.table import FileTable, Options
from mixrank.files.workbook import read_workbook
from mixrank.sample.answers import as_list

_NAMES = {"text": "text", "workbook": "spreadsheet", "parquet": "Parquet", "r": "R", **PROGRAMS}
_APPLIES_TO = {"sheet": ["workbook"], "header_row": ["text", "workbook"], "separator": ["text"]}


def read(
    path: str | os.PathLike[str] | IO[Any],
    *,
    columns: str | Iterable[str] | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    na_values: Any = None,
    as_text: str | Iterable[str] | None = None,
    as_number: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, OpenDocument, SPSS, Stata, SAS, R or Parquet file.

    The format, separator and header are found from the content. Whatever is skipped,
    merged or guessed is reported in a `MixRankWarning`, and again in the notes of any result
    that is fitted to the frame.

    Parameters
    ----------
    path : path or open file
        It may be compressed with gzip, bzip2 or xz, and be alone in a zip or tar archive.
    columns : str or list of str, optional
        Return only these columns. Doubts about the others are then not raised.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1. The default is the first visible one that
        is not much smaller than the fullest, and is not called ``Codebook``.
    header_row : int, optional
        The row with the column names, counted from 1 as an editor does. 0 means no names.
    separator : str, optional
        The character between the cells of a text file.
    decimal : {".", ","}, optional
        The decimal mark. The other one then groups thousands.
    encoding : str, optional
        The encoding of the file's text, such as ``"cp1252"`` from Excel on Windows in Western
        Europe and the Americas, ``"cp1250"`` in Central Europe, ``"cp1251"`` for Cyrillic,
        ``"cp1254"`` for Turkish or ``"cp932"`` for Japanese. The default is what the file declares,
        or else UTF-8, as for Stata 13 and SAS's ``.xpt``. A byte-order mark always decides, and so
        does the encoding with which R has marked a text.
    na_values : value, list or {column: values}, optional
        More codes, words or value labels that mean no answer. A value or a list applies to
        every column, including counts and weights.
    as_text : str or list of str, optional
        Columns to keep as they are written, apart from spaces at the ends.
    as_number : str or list of str, optional
        Columns to read as numbers: codes instead of labels, and other text as missing.

    Returns
    -------
    pandas.DataFrame
        Labelled answers are categorical, and ordered when they are ordinal. Declared missing
        codes are missing. ``attrs["value_labels"]`` maps a labelled column to ``{code: label}``,
        and ``attrs["variable_labels"]`` maps a column to its own label.

    Raises
    ------
    MixRankError
        If the file cannot be read, or can be read in two ways. The message names the remedy.

    Notes
    -----
    In text files and workbooks, ``2024-01-31`` is a date, and other spellings of dates stay text.
    A repeated name gets its position, as in ``Q1_column_3``. An unnamed first column without
    repeats becomes the index. Questions in one row and their parts in the next are put together,
    as in ``Rate each dish - Soup``. ``NA`` among two-letter codes is an answer, for Namibia.

    In files with labels, a column whose format shows dates or times is read as those. One with
    more than 12 labelled values is numbers if it is declared a scale, or is labelled like
    ``18 years``. A nominal or ordinal one without labels is categorical if it has up to 24 whole
    values. Two codes with one label stay two answers, as in ``Other (3)`` and ``Other (4)``.
    """
    options = Options(
        sheet, header_row, separator, decimal, encoding, na_values, as_text, as_number
    )
    table = load(path, options)
    if columns is not None:
        table = table.select(as_list(columns))
    table.vouch_for_columns()
    return table.frame()


def load(path: Any, options: Options) -> FileTable:
    """Read every column, and leave it to the caller to vouch for those that it uses."""
    kind, data = open_source(path)
    for option, kinds in _APPLIES_TO.items():
        if (value := getattr(options, option)) is not None and kind not in kinds:
            raise MixRankError(
                f"{keyword(option, value)} does not apply to {_NAMES[kind]} files. Leave it out."
            )
    if kind == "text":
        is_decoded = hasattr(path, "encoding")  # as an open text file is
        table = read_delimited(data, replace(options, encoding=None) if is_decoded else options)
    else:
        with _refusing_damage(_NAMES[kind]):
            table = _read_binary(kind, data, options)
        table.variables = _refusing_damage(_NAMES[kind])(table.variables)
    warned(table.notes)
    if not table.columns or not len(table.columns[0].values):
        raise MixRankError("The file has no rows of data. Check that it was exported in full.")
    table.select(options.named_columns())
    return table


@contextlib.contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (MixRankError, MemoryError, ImportError):
        raise
    except UnicodeDecodeError as error:
        raise MixRankError(
            f"This {name} file has text that is not valid UTF-8. {name_the_encoding()}"
        ) from error
    except Exception as error:  # each library has its own errors for a damaged file
        raise MixRankError(
            f"This {name} file cannot be read ({error}). Save or copy it again. "
            f"Or its text may be at fault. {name_the_encoding()}"
        ) from error


def _read_binary(kind: str, data: bytes, options: Options) -> FileTable:
    if kind == "r":
        from mixrank.files.rds import read_r  # rdata is slow to import.

        return read_r(data, options)
    if kind in PROGRAMS:
        return read_statistical(kind, data, options)
    return (read_workbook if kind == "workbook" else read_parquet)(data, options)
