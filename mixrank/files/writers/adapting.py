"""Changes that several formats need: plain types, distinct names, and blanks for missing codes."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixrank.errors import warn
from mixrank.files.dates import kind_of_time
from mixrank.files.table import distinct_names, listing, quote
from mixrank.files.variables import Variable, as_cell


def with_plain_values(variable: Variable, largest_whole: int) -> Variable:
    """Replace categories by their levels, and make text of what a double or a date cannot hold."""
    if pa.types.is_dictionary(variable.values.type):
        variable = replace(variable, values=variable.values.dictionary_decode())
    values, kind = variable.values, variable.values.type
    if pa.types.is_null(kind):
        return replace(variable, values=values.cast(pa.float64()))
    if pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        distinct = values.unique().drop_null().to_pylist()
        if any(abs(n) > largest_whole or Decimal(repr(float(n))) != n for n in distinct):
            return as_text(variable, "the numbers were saved as text, to keep all their digits.")
        if pa.types.is_decimal(kind):
            return replace(variable, values=values.cast(pa.string()).cast(pa.float64()))
    if variable.is_number or variable.is_text or pa.types.is_boolean(kind) or kind_of_time(kind):
        return variable
    return as_text(
        variable, "values that are not plain numbers, words or dates were saved as text."
    )


def as_text(variable: Variable, why: str) -> Variable:
    cells = [as_cell(value) or None for value in variable.values.to_pylist()]
    return variable.changed(
        why,
        values=pa.array(cells, pa.large_string()),
        value_labels={as_cell(code): text for code, text in variable.value_labels.items()},
        missing=[(as_cell(low), as_cell(low)) for low, high in variable.missing if low == high],
    )


def blanked(variable: Variable, rows: np.ndarray, why: str) -> Variable:
    """Make these rows blank, and note it if there are any."""
    if not rows.any():
        return variable
    values = pc.if_else(pa.array(rows), pa.scalar(None, variable.values.type), variable.values)
    codes = listing(sorted(pc.filter(variable.values, rows).unique().to_pylist()))
    note = f"the missing codes {codes} were saved as blank cells, since {why}."
    return variable.changed(note, values=values)


def told_apart(variables: Sequence[Variable]) -> list[Variable]:
    """Replace blank and duplicate names by those that the reader gives such columns."""
    given = [variable.name.strip() for variable in variables]
    return renamed(variables, distinct_names(given, range(len(given)), []), "are blank or recur")


def renamed(variables: Sequence[Variable], names: Sequence[str], why: str) -> list[Variable]:
    pairs = list(zip(variables, names, strict=True))
    if changes := [f"{quote(v.name)} as {new!r}" for v, new in pairs if new != v.name.strip()]:
        warn(f"Names that {why} were changed. Saved {listing(changes, 40)}.")
    return [replace(variable, name=name) for variable, name in pairs]
