"""Parquet, with the categories and the index that pandas records in it."""

from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa

from mixrank.files.labelled import read_stored
from mixrank.files.options import Options
from mixrank.files.table import Column, Table, check_width, distinct_names
from mixrank.files.written import Written, as_cells

_ORDER_LOST = (
    "the categories are marked as ordered, but their order is lost, so they were read as "
    "unordered. To keep it, write the file with pyarrow and use_dictionary=True."
)


def read_parquet(data: bytes, options: Options) -> Table:
    import pyarrow.parquet

    stored = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    check_width(len(stored.schema_arrow))
    frame = stored.read().to_pandas(integer_object_nulls=True, date_as_object=False)
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    # Parquet keeps only categories of text, but pandas records which other columns had some.
    recorded = {
        str(entry["name"]): entry["metadata"]["ordered"]
        for entry in (stored.schema_arrow.pandas_metadata or {}).get("columns", ())
        if entry["pandas_type"] == "categorical"
    }
    notes: list[str] = []
    given, columns = [str(name) for name in frame.columns], []
    plain = _without_dictionary(stored.metadata)
    for j, name in enumerate(distinct_names(given, range(len(given)), notes)):
        values, has_order = frame.iloc[:, j], given[j] not in plain
        if given[j] in recorded and values.dtype != "category":
            values = pd.Series(pd.Categorical(values.tolist(), ordered=recorded[given[j]]))
            has_order = False
        read = _read_unordered if not has_order and _is_ordered_text(values) else read_stored
        columns.append(Column.typed(partial(read, name, values), options))
    return Table(columns, notes, written=partial(_written, frame))


def _read_unordered(name: str, values: pd.Series, options: Options) -> Column:
    column = read_stored(name, values.cat.as_unordered(), options)
    column.notes.append(_ORDER_LOST)
    return column


def _written(frame: pd.DataFrame) -> Written:
    index = frame.index
    levels = () if index.equals(pd.RangeIndex(len(frame))) else range(index.nlevels)
    labels = [("", as_cells(index.get_level_values(level))) for level in levels]
    return labels + [(str(name), as_cells(values)) for name, values in frame.items()]


def _without_dictionary(metadata: Any) -> set[str]:
    """Only a dictionary holds the order of categories, and the first row group's decides."""
    groups = map(metadata.row_group, range(min(1, metadata.num_row_groups)))
    chunks = (group.column(j) for group in groups for j in range(group.num_columns))
    return {c.path_in_schema for c in chunks if "DICTIONARY" not in "".join(c.encodings)}


def _is_ordered_text(values: pd.Series) -> bool:
    return (
        values.dtype == "category"
        and values.cat.ordered
        and values.cat.categories.inferred_type in ("string", "bytes")
    )
