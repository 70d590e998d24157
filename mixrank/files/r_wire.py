"""The bytes that pass between R and Python, and R's columns as pandas columns.

The converters of reticulate and rpy2 turn some missing values into data, so only one raw vector
crosses in each direction. A message is `MXRK`, the format version, then one value. A value is
its kind, its length, then its content. Every number is little-endian; counts are int32.

`wire.R` and `columns.R` in the R package are the other end.
"""

import struct
from collections.abc import Iterator, Mapping
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from mixrank._version import __version__
from mixrank.errors import MixRankError
from mixrank.files.labelled import as_factor, read_stored
from mixrank.files.table import FileColumn, FileTable, Options
from mixrank.sample.weighting import Calibration, Replicates

MAGIC = b"MXRK"
VERSION = 2
NA_INTEGER = np.iinfo(np.int32).min

Record = dict[str, Any]


class ValueKind(IntEnum):
    """What a value holds."""

    NULL = 0
    LOGICAL = 1  # int32 each, as R stores them
    INTEGER = 2  # int32 each
    DOUBLE = 3  # float64 each
    TEXT = 4  # each string's size in bytes (-1 for NA), then the strings in UTF-8
    LIST = 5  # values
    RECORD = 6  # a TEXT value of names, then values
    FRAME = 7  # its length is the rows; a RECORD of the names and the columns follows


def encode(value: Any) -> bytearray:
    """Write nested mappings, lists, frames, vectors and scalars as one message.

    A vector is an array of bool, int32, float64, or objects that are text or None.
    """
    return bytearray().join([MAGIC, struct.pack("<i", VERSION), *_chunks(value)])


def decode(message: Any) -> Any:
    """Read one message from a buffer. R has no scalars, so every vector becomes an array."""
    reader = _MessageReader(message)
    if reader.take(len(MAGIC)) != MAGIC or reader.numbers("<i4", 1)[0] != VERSION:
        raise MixRankError(
            f"The R package does not match the Python package, mixrank {__version__}. "
            "Install both from the same source."
        )
    return reader.value()


def unbox(value: Any) -> Any:
    """Turn decoded vectors into lists, and those of length one into scalars."""
    if isinstance(value, dict):
        return {name: unbox(item) for name, item in value.items()}
    if isinstance(value, list):
        return [unbox(item) for item in value]
    if isinstance(value, np.ndarray):
        items = value.tolist()
        return items[0] if len(items) == 1 else items
    return value


def texts(values: Any) -> np.ndarray:
    """Return what R reads as a character vector."""
    return np.array([*map(str, values)], dtype=object)


def _head(kind: ValueKind, length: int) -> bytes:
    return struct.pack("<ii", kind, length)


def _chunks(value: Any) -> Iterator[bytes]:
    if value is None:
        yield _head(ValueKind.NULL, 0)
    elif isinstance(value, pd.DataFrame):
        # An index with a name becomes the first columns.
        if any(name is not None for name in value.index.names):
            value = value.reset_index(allow_duplicates=True)
        columns = [_pack_column(column) for _, column in value.items()]
        yield _head(ValueKind.FRAME, len(value))
        yield from _chunks({"names": texts(value.columns), "columns": columns})
    elif isinstance(value, Mapping):
        yield _head(ValueKind.RECORD, len(value))
        for item in [texts(value), *value.values()]:
            yield from _chunks(item)
    elif isinstance(value, list | tuple):
        yield _head(ValueKind.LIST, len(value))
        for item in value:
            yield from _chunks(item)
    elif type(value) is int:
        yield from _vector_chunks(np.array([value], np.int32 if abs(value) < 2**31 else float))
    else:
        yield from _vector_chunks(np.atleast_1d(value))


def _vector_chunks(vector: np.ndarray) -> Iterator[bytes]:
    if vector.dtype.kind in "OU":
        strings = [None if text is None else text.encode(errors="replace") for text in vector]
        yield _head(ValueKind.TEXT, len(vector))
        yield np.array([-1 if text is None else len(text) for text in strings], "<i4").tobytes()
        yield from filter(None, strings)
        return
    if vector.dtype == bool:
        kind, dtype = ValueKind.LOGICAL, "<i4"
    elif vector.dtype == np.int32:
        kind, dtype = ValueKind.INTEGER, "<i4"
    else:  # R's integers stop at 2**31, so wider ones travel as doubles.
        kind, dtype = ValueKind.DOUBLE, "<f8"
    yield _head(kind, len(vector))
    yield vector.astype(dtype).tobytes()


class _MessageReader:
    """A position in a message."""

    def __init__(self, message: Any) -> None:
        self._rest = memoryview(message).cast("B")

    def take(self, size: int) -> memoryview:
        if not 0 <= size <= len(self._rest):
            raise MixRankError("The message from R is cut short. Please report this as a bug.")
        taken, self._rest = self._rest[:size], self._rest[size:]
        return taken

    def numbers(self, dtype: str, count: int) -> np.ndarray:
        # The copy is aligned, and outlives R's memory.
        return np.frombuffer(self.take(count * np.dtype(dtype).itemsize), dtype).copy()

    def value(self) -> Any:
        kind, length = self.numbers("<i4", 2).tolist()
        match ValueKind(kind):
            case ValueKind.NULL:
                return None
            case ValueKind.LOGICAL:
                codes = self.numbers("<i4", length)
                return np.ma.array(codes != 0, mask=codes == NA_INTEGER)
            case ValueKind.INTEGER:
                return self.numbers("<i4", length)
            case ValueKind.DOUBLE:
                doubles = self.numbers("<f8", length)
                # R's NA is a signalling NaN, which makes NumPy's arithmetic warn.
                doubles[np.isnan(doubles)] = np.nan
                return doubles
            case ValueKind.TEXT:
                sizes = self.numbers("<i4", length).tolist()
                strings = [None if size < 0 else str(self.take(size), "utf-8") for size in sizes]
                return np.array(strings, dtype=object)
            case ValueKind.LIST:
                return [self.value() for _ in range(length)]
            case ValueKind.FRAME:
                return self.value()
            case ValueKind.RECORD:
                return {name: self.value() for name in self.value()}


def unpack_frame(packed: Record, na_values: Any = None) -> pd.DataFrame:
    """Build the frame that `pack_frame` in R describes.

    Labelled columns are read as `mixrank.read` reads them from a file.
    """
    names, options = packed["names"].tolist(), Options(na_values=na_values)
    columns = []
    for name, record in zip(names, packed["columns"], strict=True):
        values = pd.Series(_unpack_column(record), copy=False)
        if len(record.get("label_codes", ())):
            labels = dict(zip(record["label_codes"].tolist(), record["label_names"], strict=True))
            columns.append(read_stored(name, values, options, labels))
        else:
            columns.append(FileColumn(name, values))
    pairs = zip(names, packed["columns"], strict=True)
    titles = {name: unbox(record["label"]) for name, record in pairs if "label" in record}
    table = FileTable(columns, variable_labels={n: text for n, text in titles.items() if text != n})
    table.vouch_for_columns()
    return table.frame()


def _unpack_column(record: Record) -> Any:
    values = record["values"]
    match unbox(record["kind"]):
        case "double":
            return values
        case "logical":
            missing = np.ma.getmaskarray(values)
            return pd.arrays.BooleanArray(values.data, missing) if missing.any() else values.data
        case "integer":
            return _integers(values.astype(np.int64), values == NA_INTEGER)
        case "integer64":
            whole = record["high"].astype(np.int64) << 32 | values.view(np.uint32)
            return _integers(whole, whole == np.iinfo(np.int64).min)
        case "text":  # NA is one of the levels.
            return pd.Series(record["levels"]).array.take(values - 1)
        case "factor":
            # Old factors may repeat a level, which pandas forbids.
            merged, levels = pd.factorize(record["levels"])
            codes, ordered = np.append(-1, merged)[np.maximum(values, 0)], unbox(record["ordered"])
            return as_factor(pd.Categorical.from_codes(codes, levels, ordered=ordered))
        case "datetime":
            return _microseconds(values).astype("datetime64[us]")
        case "duration":
            return _microseconds(values).astype("timedelta64[us]")
        case _:
            # A list or matrix column is refused only if the formula uses it.
            return pd.Series([[]] * len(values), dtype=object)


def _integers(values: np.ndarray, missing: np.ndarray) -> Any:
    return pd.arrays.IntegerArray(values, missing) if missing.any() else values


def _microseconds(seconds: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(seconds), np.round(seconds * 1e6), np.nan)


def _pack_column(column: pd.Series) -> Record:
    if column.dtype == object:
        column = column.convert_dtypes()
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, levels = column.cat.codes.to_numpy(), column.cat.categories
        return {"kind": "factor", "ordered": bool(column.cat.ordered), **_coded(codes, levels)}
    if types.is_bool_dtype(column):
        return {"kind": "logical", "values": _numbers(column)}
    if types.is_integer_dtype(column) or types.is_float_dtype(column):
        return {"kind": "number", "values": _numbers(column)}
    if types.infer_dtype(column.dropna()) in ("string", "empty"):
        return {"kind": "text", **_coded(*pd.factorize(column))}
    raise MixRankError(
        f"Column {column.name!r} holds {types.infer_dtype(column)} values, which cannot be passed "
        "to R. Convert it to numbers, text or categories."
    )


def _coded(codes: np.ndarray, levels: Any) -> Record:
    """Write pandas' codes, which count from 0 with -1 for missing, as R's, which count from 1."""
    values = np.where(codes < 0, NA_INTEGER, codes.astype(np.int32) + 1).astype(np.int32)
    return {"values": values, "levels": texts(levels)}


def _numbers(column: pd.Series) -> np.ndarray:
    """Return integers where R's can hold them, and else doubles."""
    doubles = column.to_numpy(dtype=np.float64, na_value=np.nan)
    if types.is_float_dtype(column):
        return doubles
    largest = np.nanmax(np.abs(doubles), initial=0)
    if largest < 2**31:
        return np.where(np.isnan(doubles), NA_INTEGER, doubles).astype(np.int32)
    if largest >= 2**53:
        raise MixRankError(
            f"Column {column.name!r} holds whole numbers too large for R to keep exactly. "
            "Convert it to text."
        )
    return doubles


def unpack_sample(
    sample: Record, na_values: Any = None
) -> tuple[pd.DataFrame, dict[str, Any], list[str]]:
    """Return the frame, the keywords that describe its design, and R's notes on that design."""
    frame = unpack_frame(sample["frame"], na_values)
    keywords = dict(unbox(sample["roles"])) | dict(unbox(sample.get("keywords", ())))
    for name, kind in (("replicates", Replicates), ("calibration", Calibration)):
        if isinstance(given := keywords.get(name), dict):  # From a design.
            keywords[name] = kind(**{field: _in_tuples(value) for field, value in given.items()})
    return frame, keywords, unbox(sample["notes"])


def _in_tuples(value: Any) -> Any:
    return tuple(map(_in_tuples, value)) if isinstance(value, list) else value
