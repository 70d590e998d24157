"""A file's own cells as text, before anything is typed, merged or read as missing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mixrank.sample.reading.answers import as_label

Written = list[tuple[str, pa.Array]]
"""Every column's heading and cells, on the rows of the table. Headings may be blank or recur."""


def as_cells(values: pd.Series | pd.Index) -> pa.Array:
    """Stored values as text that loses no digit. What is missing is blank."""
    if values.dtype == object:
        return pa.array(map(as_cell, values), pa.large_string())
    codes, distinct = pd.factorize(values)
    if distinct.dtype.kind in "mM":
        texts = distinct.astype(str).tolist()  # together, so that all have a time or none has
    else:
        texts = [as_cell(value) for value in np.asarray(distinct)]
    return pa.array([*texts, ""], pa.large_string()).take(codes % (len(texts) + 1))


def as_cell(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {as_cell(part)}" for key, part in value.items()) + "}"
    if isinstance(value, list | tuple | np.ndarray):
        return "[" + ", ".join(map(as_cell, value)) + "]"
    if pd.isna(value):
        return ""
    is_huge = isinstance(value, float | np.floating) and abs(float(value)) >= 1e21
    return str(value) if is_huge else as_label(value)
