"""Parquet, with the categories, the index and the labels that pandas records in it.

pandas keeps a frame's `attrs` as JSON in the file. Labels and missing codes are read from there and
written there, under the names that pyreadstat gives them.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import msgspec
import pandas as pd
import pyarrow as pa

from mixrank.files.labelled import labelled_table
from mixrank.files.table import FileTable, Options, check_width, distinct_names
from mixrank.files.variables import Variable, as_cells, number_in, to_arrow

_ATTRS = b"PANDAS_ATTRS"
_ORDER_LOST = (
    "the categories are marked as ordered, but their order is lost, so they were read as "
    "unordered. To keep it, write the file with pyarrow and use_dictionary=True."
)


def read_parquet(data: bytes, options: Options) -> FileTable:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    schema, notes = file.schema_arrow, list[str]()
    check_width(len(schema))
    frame = file.read().to_pandas(integer_object_nulls=True, date_as_object=False)
    of_pandas = schema.pandas_metadata or {}
    attrs = json.loads((schema.metadata or {}).get(_ATTRS, "{}")) or of_pandas.get("attributes")
    frame.attrs = {}  # pandas would copy them for each column.
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    # Parquet keeps only categories of text, but pandas records which other columns had some.
    is_ordered = {
        str(entry["name"]): entry["metadata"]["ordered"]
        for entry in of_pandas.get("columns", ())
        if entry["pandas_type"] == "categorical"
    }
    given, no_rows = [str(name) for name in frame.columns], schema.empty_table()
    names, without_order = distinct_names(given, range(len(given)), notes), _plain(file.metadata)
    stored, readable = [], []
    for name, own_name, (_, values) in zip(names, given, frame.items(), strict=True):
        if own_name in is_ordered and values.dtype != "category":
            values = pd.Series(pd.Categorical(values.tolist(), ordered=is_ordered[own_name]))
            without_order.add(own_name)
        variable = _described(Variable(own_name, _stored(no_rows, own_name, values[:0])), attrs)
        stored.append((variable, values))
        if own_name in without_order and _is_ordered_text(values):
            variable, values = variable.changed(_ORDER_LOST), values.cat.as_unordered()
        readable.append((name, variable, values))
    return labelled_table(readable, options, notes, partial(_variables, file, frame.index, stored))


def _described(variable: Variable, attrs: Any) -> Variable:
    """Add what the `attrs` say of a variable. Other software may keep anything under these keys."""

    def recorded(key: str, kind: Any) -> Any:
        try:
            return msgspec.convert(attrs[key][variable.name], kind)
        except (LookupError, TypeError, msgspec.ValidationError):
            return None

    code = str if variable.is_text else int | float | None
    labels = recorded("value_labels", dict[str, str]) or {}
    ranges = recorded("missing_ranges", list[dict[str, code]])  # type: ignore[valid-type]
    bounds = [(pair["lo"], pair["hi"]) for pair in ranges or () if pair.keys() == {"lo", "hi"}]
    return replace(
        variable,
        label=recorded("variable_labels", str) or "",
        # JSON's keys are text, and it has no infinity.
        value_labels={c if variable.is_text else number_in(c): text for c, text in labels.items()},
        missing=[
            (-math.inf if low is None else low, math.inf if high is None else high)
            for low, high in bounds
            if variable.is_number or (variable.is_text and low == high)
        ],
        measure=recorded("variable_measure", Literal["nominal", "ordinal", "scale"]),
    )


def _variables(
    file: Any, index: pd.Index, stored: list[tuple[Variable, pd.Series]]
) -> list[Variable]:
    """Return the row labels, if there are any, and the columns in the file's own types."""
    content = file.read()
    levels = () if index.equals(pd.RangeIndex(len(index))) else range(index.nlevels)
    stored = [*((Variable("", pa.nulls(0)), index.get_level_values(k)) for k in levels), *stored]
    return [replace(v, values=_stored(content, v.name, values)) for v, values in stored]


def _stored(content: pa.Table, name: str, values: pd.Series) -> pa.Array:
    """Return a column in the file's own type, which pandas may lack, unless it has categories."""
    if name and values.dtype != "category" and (at := content.schema.get_field_index(name)) >= 0:
        return to_arrow(content.column(at))
    try:
        return to_arrow(values)
    except pa.ArrowException:
        return as_cells(values)


def _plain(metadata: Any) -> set[str]:
    """Return the columns that lack a dictionary, which alone holds the order of categories."""
    groups = map(metadata.row_group, range(min(1, metadata.num_row_groups)))
    chunks = (group.column(j) for group in groups for j in range(group.num_columns))
    return {c.path_in_schema for c in chunks if "DICTIONARY" not in "".join(c.encodings)}


def _is_ordered_text(values: pd.Series) -> bool:
    is_ordered = values.dtype == "category" and values.cat.ordered
    return is_ordered and values.cat.categories.inferred_type in ("string", "bytes")


def write_parquet(variables: Sequence[Variable], path: Path) -> None:
    import pyarrow.parquet

    def bound(code: Any) -> Any:
        return None if code in (-math.inf, math.inf) else code

    attrs = {
        "variable_labels": {v.name: v.label for v in variables if v.label},
        "value_labels": {v.name: v.value_labels for v in variables if v.value_labels},
        "missing_ranges": {
            v.name: [{"lo": bound(low), "hi": bound(high)} for low, high in v.missing]
            for v in variables
            if v.missing
        },
        "variable_measure": {v.name: v.measure for v in variables if v.measure},
    }
    like = pd.DataFrame({variable.name: _empty_like(variable.values) for variable in variables})
    metadata = pa.Schema.from_pandas(like, preserve_index=False).metadata
    metadata[_ATTRS] = json.dumps({key: by_name for key, by_name in attrs.items() if by_name})
    table = pa.table({variable.name: variable.values for variable in variables}, metadata=metadata)
    pyarrow.parquet.write_table(table, path)


def _empty_like(values: pa.Array) -> pd.Series:
    """Tell pandas of integers with a missing value, or it reads a long id as a float."""
    if pa.types.is_integer(values.type) and values.null_count:
        return pd.Series(dtype=str(values.type).replace("u", "U").replace("i", "I"))
    return values[:0].to_pandas()
