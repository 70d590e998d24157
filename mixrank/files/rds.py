"""R's data frames, with the labels and missing codes that haven and sjlabelled attach.

rdata's own conversion drops those attributes, so this walks the objects that it parses.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from mixrank.errors import MixRankError
from mixrank.files.decoding import western
from mixrank.files.labelled import read_stored
from mixrank.files.options import Options
from mixrank.files.table import Column, Table, check_width, distinct_names, listing, quote

_LATIN1_FLAG, _UTF8_FLAG = 1 << 2, 1 << 3


def read_r(data: bytes, options: Options) -> Table:
    from rdata.parser import parse_data

    from mixrank.files.r_compact import CONSTRUCTORS

    with warnings.catch_warnings():
        # rdata warns when the extension is not the one that it expects.
        warnings.simplefilter("ignore", UserWarning)
        extension = ".rda" if data.startswith(b"RD") else ".rds"
        parsed = parse_data(data, altrep_constructor_dict=CONSTRUCTORS, extension=extension)
    return _Reader(options, options.encoding or parsed.extra.encoding).table(parsed.object)


def _resolve(node: Any) -> Any:
    return node.referenced_object or node


def _pairs(node: Any) -> dict[str, Any]:
    """A tagged pair list, which is how R stores attributes and workspaces."""
    pairs = {}
    while node is not None and node.info.type.name == "LIST":
        pairs[_resolve(node.tag).value.value.decode(errors="replace")] = _resolve(node.value[0])
        node = node.value[1]
    return pairs


class _Reader:
    def __init__(self, options: Options, encoding: str | None) -> None:
        self.options = options
        self.encoding = encoding or "utf-8"

    def table(self, root: Any) -> Table:
        objects = _pairs(root) or {"": root}
        frames = {key: n for key, n in objects.items() if "data.frame" in self._get(n, "class")}
        if len(frames) != 1:
            held = f"the data frames {listing(map(quote, frames))}" if frames else "no data frame"
            raise MixRankError(
                f"The R file holds {held}. Save one with saveRDS(as.data.frame(x), file)."
            )
        (frame,) = frames.values()
        check_width(len(frame.value))
        notes: list[str] = []
        given = [name or "" for name in self._get(frame, "names")]
        columns, nested = [], []
        names = distinct_names(given, range(len(given)), notes)
        for name, node in zip(names, map(_resolve, frame.value), strict=True):
            flat = np.prod(self._get(node, "dim")[1:]) == 1
            if flat and node.info.type.name in ("LGL", "INT", "REAL", "STR"):
                columns.append(self._column(name, node))
            else:
                nested.append(quote(name))
        if nested:
            notes.append(f"Skipped columns that are not one plain value a row: {listing(nested)}.")
        return Table(columns, notes)

    def _column(self, name: str, node: Any) -> Column:
        values, classes = self._vector(node), self._get(node, "class")
        if "factor" in classes:
            # addNA() makes "no answer" an answer, which needs a name.
            levels = ["<NA>" if level is None else level for level in self._get(node, "levels")]
            known = list(dict.fromkeys(levels))
            answers = values.map(dict(enumerate(levels, start=1)))
            values = pd.Series(pd.Categorical(answers, known, ordered="ordered" in classes))
        elif "Date" in classes or "POSIXct" in classes:
            unit = "D" if "Date" in classes else "s"
            values = pd.to_datetime(values, unit=unit, errors="coerce")
        elif "integer64" in classes:
            whole = np.asarray(node.value, dtype=np.float64).view(np.int64)
            values = pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
        if declared := self._get(node, "na_values"):
            values = values.mask(values.isin(declared))
        if bounds := self._get(node, "na_range"):
            values = values.mask(values.between(*bounds))
        labels = {}
        if (codes := _pairs(node.attributes).get("labels")) is not None:
            pairs = zip(self._vector(codes), self._get(codes, "names"), strict=False)
            labels = {code: label for code, label in pairs if label and not pd.isna(code)}
        return read_stored(name, values, self.options, labels)

    def _get(self, node: Any, attribute: str) -> list[Any]:
        found = _pairs(node.attributes).get(attribute)
        if found is None:
            return []
        return self._vector(found).tolist()

    def _vector(self, node: Any) -> pd.Series:
        if node.info.type.name == "STR":
            return pd.Series([self._text(char) for char in node.value], dtype=object)
        values, missing = np.ma.getdata(node.value), np.ma.getmaskarray(node.value)
        if values.dtype == bool:
            return pd.Series(pd.arrays.BooleanArray(values, missing) if missing.any() else values)
        # R's NA is a signalling NaN, on which NumPy's arithmetic would warn.
        with np.errstate(invalid="ignore"):
            return pd.Series(np.where(missing | np.isnan(values), np.nan, values))

    def _text(self, char: Any) -> str | None:
        if char.value is None:
            return None
        if char.info.gp & _LATIN1_FLAG:
            return western(char.value)  # R takes "latin1" for the Windows code page.
        try:
            return char.value.decode("utf-8" if char.info.gp & _UTF8_FLAG else self.encoding)
        except (UnicodeDecodeError, LookupError):
            raise MixRankError(
                f"The R file has text that is not valid {self.encoding}. "
                'Name its encoding, as in encoding="cp1252".'
            ) from None
