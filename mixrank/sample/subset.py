"""The rows that booleans choose, given as a column of the data or beside them.

Booleans beside the data become a column of the frame, so that everything else sees one kind.
"""

from __future__ import annotations

import base64
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixrank.core.rows import Array, Rows
from mixrank.errors import MixRankError, keyword
from mixrank.formula.names import ColumnNames
from mixrank.sample.answers import Answers
from mixrank.sample.frames import Columns, Frame, comes_from

BESIDE = "(subset)"
"""Booleans beside the data become this column."""
NOT_STORED = (
    "The fit's subset was given as booleans, and a stored fit does not keep who was chosen. Add "
    f"them to the data as a column {BESIDE!r}."
)

# Files and R write booleans in these ways.
_TRUTH = dict.fromkeys(("1", "true", "t", "yes"), 1) | dict.fromkeys(("0", "false", "f", "no"), 0)


def true_rows(answers: Answers, name: str) -> Array:
    """Return the (rows,) booleans of a subset column, which are false where it is missing."""
    values = answers.values
    if answers.storage != "number":
        truth = [_TRUTH.get(label.strip().lower(), -1) for label in answers.labels]
        values = np.array([*truth, 0], dtype=np.int8)[values]
    values = replace(answers, values=values).filled(0)
    if (other := (values != 0) & (values != 1)).any():
        raise MixRankError(
            f"The subset column {name!r} must hold only true and false, or 1 and 0, but it has "
            f"{answers.label_at(other.argmax())[:60]!r}. Make a column that is true for the rows "
            "to analyse."
        )
    return values == 1


def is_beside(value: Any) -> bool:
    """Tell whether a keyword was given values for the rows, and not the name of a column."""
    return hasattr(value, "__len__") and not isinstance(value, (str, bytes, tuple))


def chosen_rows(subset: Any, data: Any, frame: Frame) -> Array:
    """Return (rows,) booleans, false where missing. A Series is matched to pandas by its index."""
    example = f"{keyword('subset')}data['age'] > 17"
    if comes_from(data, "dask") or comes_from(subset, "dask"):
        raise MixRankError(
            "With Dask, subset must name a column. Add one, as in "
            f"data.assign(adult=data.age > 17), and pass {keyword('subset', 'adult')}."
        )
    is_indexed = isinstance(subset, pd.Series) and isinstance(data, pd.DataFrame)
    if is_indexed and not subset.index.equals(data.index):
        if not (subset.index.is_unique and data.index.isin(subset.index).all()):
            raise MixRankError(
                "The index of subset is not that of the data. Compute it from the same frame, as "
                f"in {example}."
            )
        subset = subset.reindex(data.index)
    if not isinstance(subset, pd.Series):
        subset = pd.Series([*subset] if getattr(subset, "ndim", 1) == 1 else [])
    rows = frame.count_rows()
    if len(subset) != rows or pd.api.types.infer_dtype(subset.dropna()) != "boolean":
        raise MixRankError(
            f"subset must be the name of a column, or be true or false for each of the {rows:,} "
            f"rows. Give a condition, as in {example}."
        )
    return subset.astype("boolean").to_numpy(bool, na_value=False)


def with_chosen(frame: Frame, chosen: Array) -> Frame:
    """Add the column `BESIDE` to a frame that is in memory."""
    if BESIDE in frame.names:
        raise MixRankError(f"The data have a column {BESIDE!r}, which subset needs. Rename it.")

    def fetch(positions: dict[str, int]) -> Rows[Columns]:
        others = frame.fetch({name: at for name, at in positions.items() if name != BESIDE})
        return others.map(lambda columns: columns | {BESIDE: pd.Series(chosen)})

    return replace(frame, names=ColumnNames([*frame.names.names, BESIDE]), fetch=fetch)


def packed(chosen: Array) -> str:
    """Write booleans as a byte a row, deflated, in base 64."""
    return base64.b64encode(zlib.compress(chosen.tobytes())).decode()


def unpacked(text: str) -> Array:
    try:
        return np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8) > 0
    except zlib.error as error:
        raise ValueError("wrong subset") from error


def found_again(frame: Frame, chosen: str | None) -> Frame:
    """Mark a fit's subset by its `packed` rows. Data of another length are taken to be just it."""
    rows, count = np.zeros(0, bool) if chosen is None else unpacked(chosen), frame.count_rows()
    return with_chosen(frame, rows if len(rows) == count else np.ones(count, bool))
