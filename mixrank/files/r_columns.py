"""R's columns as pandas columns, and back. `r_bridge/R/columns.R` is the other end."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from mixrank.errors import MixRankError
from mixrank.files.labelled import as_factor, read_stored
from mixrank.files.options import Options
from mixrank.files.r_wire import NA_INTEGER, unbox
from mixrank.files.table import Column, Table
from mixrank.sample.weighting import Calibration, Replicates

Record = dict[str, Any]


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
            columns.append(Column(name, values))
    pairs = zip(names, packed["columns"], strict=True)
    titles = {name: unbox(record["label"]) for name, record in pairs if "label" in record}
    table = Table(columns, variable_labels={n: text for n, text in titles.items() if text != n})
    table.vouch_for_columns()
    return table.frame()


def unpack_sample(
    sample: Record, na_values: Any = None
) -> tuple[pd.DataFrame, dict[str, Any], list[str]]:
    """The frame, the keywords that describe its design, and R's notes on that design."""
    frame = unpack_frame(sample["frame"], na_values)
    keywords = dict(unbox(sample["roles"])) | dict(unbox(sample.get("keywords", ())))
    for name, kind in (("replicates", Replicates), ("calibration", Calibration)):
        if isinstance(given := keywords.get(name), dict):  # From a design.
            keywords[name] = kind(**{field: _in_tuples(value) for field, value in given.items()})
    return frame, keywords, unbox(sample["notes"])


def _in_tuples(value: Any) -> Any:
    return tuple(map(_in_tuples, value)) if isinstance(value, list) else value


def pack_frame(frame: pd.DataFrame) -> Record:
    """Describe a frame for `unpack_frame` in R. An index with a name becomes its first columns."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return {
        "rows": len(frame),
        "names": np.array([str(name) for name in frame.columns], dtype=object),
        "columns": [_pack_column(column) for _, column in frame.items()],
    }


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
            codes = np.append(merged, -1)[_codes(values)]
            return as_factor(
                pd.Categorical.from_codes(codes, levels, ordered=unbox(record["ordered"]))
            )
        case "datetime":
            return _microseconds(values).astype("datetime64[us]")
        case "duration":
            return _microseconds(values).astype("timedelta64[us]")
        case _:
            # A list or matrix column is refused only if the formula uses it.
            return pd.Series([[]] * len(values), dtype=object)


def _integers(values: np.ndarray, missing: np.ndarray) -> Any:
    return pd.arrays.IntegerArray(values, missing) if missing.any() else values


def _codes(values: np.ndarray) -> np.ndarray:
    """R's codes, which count from 1, as pandas', which count from 0 and use -1 for missing."""
    return np.maximum(values, 0) - 1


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
    return {
        "values": np.where(codes < 0, NA_INTEGER, codes.astype(np.int32) + 1).astype(np.int32),
        "levels": np.array([str(level) for level in levels], dtype=object),
    }


def _numbers(column: pd.Series) -> np.ndarray:
    """Integers where R's can hold them, else doubles."""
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
