"""A file's columns as it stores and describes them.

The readers of SPSS, Stata, SAS, R and Parquet all give `Variable`s, and every writer takes them.
So a saved copy has the file's own codes and labels, whatever the analysis made of them.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mixrank.sample.answers import as_label, as_number

Ranges = list[tuple[Any, Any]]
"""Declared missing codes run from a lowest to a highest. A single code is both."""
LETTERED = re.compile(r"\.[A-Za-z_]")


@dataclass(frozen=True)
class Variable:
    """A stored column, which the reader's options leave alone. Its name may be blank or recur."""

    name: str
    values: pa.Array
    label: str = ""
    value_labels: dict[Any, str] = field(default_factory=dict)
    """Among numbers, a key such as ".a" stands for a lettered missing value."""
    missing: Ranges = field(default_factory=list)
    letters: dict[int, str] = field(default_factory=dict)
    """This maps a row to its lettered missing value of Stata or SAS. `values` is null there."""
    measure: str | None = None
    program: str | None = None
    display: str = ""
    """This is the format in `program`, by which its numbers may be dates."""
    notes: tuple[str, ...] = ()
    """Each says what saving changes, and continues "In column 'x', ..."."""
    typed: pa.Array | None = None
    """If these are given, a text file gets them for the values: the cells as they were typed."""
    numeric: "Variable | None" = None
    """If the reader takes the text for numbers, as in "12 kg", this holds those numbers."""

    def changed(self, note: str, **fields: Any) -> "Variable":
        return replace(self, notes=(*self.notes, note), **fields)

    @property
    def is_text(self) -> bool:
        return self.values.type in (pa.string(), pa.large_string())

    @property
    def is_number(self) -> bool:
        return pa.types.is_integer(self.values.type) or pa.types.is_floating(self.values.type)

    @property
    def is_declared(self) -> np.ndarray:
        """Say which rows hold a declared missing code."""
        if not self.missing:
            return np.zeros(len(self.values), dtype=bool)
        return among(self.values.to_pandas(), self.missing)

    @property
    def numbers(self) -> np.ndarray:
        """Return the values as doubles, with NaN for what is null."""
        return self.values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def among(values: pd.Series, ranges: Ranges) -> np.ndarray:
    """Say which values lie in any of the ranges."""
    is_among = np.zeros(len(values), dtype=bool)
    for low, high in ranges:
        inside = values.isin([low]) if low == high else values.between(low, high)
        is_among |= inside.fillna(False).to_numpy(dtype=bool)
    return is_among


def to_arrow(values: Any) -> pa.Array:
    """Return values as one Arrow array, with NaN as null."""
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        values = pa.array(values, from_pandas=True)
    return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values


def are_whole(numbers: np.ndarray, limit: float = 2**53) -> bool:
    """Say whether there are numbers besides NaN, and all are whole and below `limit` in size."""
    given = numbers[~np.isnan(numbers)]
    return bool(len(given) and (abs(given) < limit).all() and (given == given.round()).all())


def as_numbers(numbers: np.ndarray) -> pa.Array:
    """Return floats in Arrow, as integers if they are whole."""
    values = to_arrow(numbers)
    return values.cast(pa.int64(), safe=False) if are_whole(numbers) else values


def narrowed(numbers: np.ndarray) -> np.ndarray:
    """Make integers of floats that are whole and complete, so that 12.0 reads as 12 does."""
    is_complete = numbers.dtype.kind == "f" and not np.isnan(numbers).any()
    return numbers.astype(np.int64) if is_complete and are_whole(numbers) else numbers


def as_code(code: Any) -> Any:
    """Return a code as a built-in value, with 1 for 1.0."""
    if isinstance(code, str):
        return code
    return int(code) if float(code).is_integer() else float(code)


def number_in(code: Any) -> Any:
    """Return the number that a code is or spells, or else the code."""
    return as_code(number) if np.isfinite(number := as_number(code)) else code


def as_cells(values: pd.Series | pd.Index) -> pa.Array:
    """Return stored values as text that loses no digit. What is missing is blank."""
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
