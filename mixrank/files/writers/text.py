"""CSV and TSV in UTF-8, where missing codes stay missing and no spreadsheet runs a cell."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from mixrank.files.dates import with_dates
from mixrank.files.table import quote
from mixrank.files.variables import LETTERED, Variable, as_cell, as_cells
from mixrank.files.writers.adapting import blanked
from mixrank.sample.advice.missing_codes import not_given

_BATCH_CELLS = 200_000
# Signed numbers, amounts and telephone numbers, which can name no function and no cell.
_HARMLESS = r"(?i)^[-+]([-0-9 .,'()/%$€£¥]*|[0-9.,]+e[-+]?[0-9]+|inf|infinity|nan)$"


def adapt(variable: Variable) -> Variable:
    """Return the variable's cells as text."""
    variable = with_dates(replace(variable, notes=()))
    if (cells := variable.typed) is None:
        cells = as_cells(variable.values.to_pandas(integer_object_nulls=True))
        if variable.letters:
            cells = pa.array(variable.letters.get(*cell) for cell in enumerate(cells.tolist()))
    why = "a text file cannot declare them. Save as .sav, .dta or .xlsx to keep them"
    text = blanked(replace(variable, values=cells), variable.is_declared, why)
    absent = not_given([*variable.value_labels.values()])
    for code, label in variable.value_labels.items():
        is_absent = label in absent and not LETTERED.fullmatch(code := as_cell(code))
        if is_absent and pc.any(rows := pc.equal(text.values, code)).as_py():
            note = f"the code {code} was saved as its label {quote(label)}, to stay missing."
            text = text.changed(note, values=pc.if_else(rows, label, text.values))
    may_be_risky = [] if variable.is_number else text.values.unique().drop_null().tolist()
    if pc.any(_is_risky(pa.array([text.name, *may_be_risky]))).as_py():
        return text.changed(
            "text that starts with =, +, - or @ was saved with an apostrophe in front, so that no "
            "spreadsheet runs it as a formula. Save as .xlsx to keep it as it is."
        )
    return text


def write(variables: Sequence[Variable], path: Path) -> None:
    separator = "\t" if path.suffix == ".tsv" else ","
    step = max(20, _BATCH_CELLS // len(variables))
    with path.open("wb") as file:
        file.write(_lines([pa.array([v.name]) for v in variables], separator))
        for start in range(0, len(variables[0].values), step):
            file.write(_lines([v.values[start : start + step] for v in variables], separator))


def _is_risky(cells: pa.Array) -> pa.Array:
    bare = pc.utf8_trim_whitespace(cells)
    is_marked = pc.match_substring_regex(bare, "^[-+=@]")
    return pc.and_not(is_marked, pc.match_substring_regex(bare, _HARMLESS))


def _lines(columns: list[pa.Array], separator: str) -> bytes:
    """Join the cells. The csv module would not quote a lone carriage return, which ends a row."""
    cells = pa.concat_arrays([column.cast(pa.string()) for column in columns]).fill_null("")
    risky = _is_risky(cells)
    inert = pc.binary_join_element_wise("'", cells.filter(risky), "")
    cells = pc.replace_with_mask(cells, risky, inert)
    special = pc.match_substring_regex(cells, f'[{separator}"\r\n]')
    escaped = pc.replace_substring(cells.filter(special), '"', '""')
    cells = pc.replace_with_mask(cells, special, pc.binary_join_element_wise('"', escaped, '"', ""))
    rows = cells.to_numpy(zero_copy_only=False).reshape(len(columns), -1).T.tolist()
    return "".join(separator.join(row) + os.linesep for row in rows).encode()
