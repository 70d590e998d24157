"""R's data frames, with the labels and missing codes that haven and sjlabelled attach.

rdata's own conversion drops those attributes, so this walks the objects that it parses.
"""

import contextlib
import warnings
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType, parse_data

from mixrank.errors import MixRankError
from mixrank.files.labelled import as_factor, labelled_table
from mixrank.files.source import name_the_encoding
from mixrank.files.table import FileTable, Options, check_width, distinct_names, listing, quote
from mixrank.files.variables import Variable, as_cells, as_code, as_numbers, number_in, to_arrow

_LATIN1_FLAG, _UTF8_FLAG = 1 << 2, 1 << 3
# R takes "latin1" for the Windows code page.
_DECLARED = {_LATIN1_FLAG: "cp1252", _UTF8_FLAG: "UTF-8"}
_PLAIN = ("LGL", "INT", "REAL", "STR")
_SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}
_NA_PAYLOAD = 1954  # the low word that tells R's NA from NaN


def read_r(data: bytes, options: Options) -> FileTable:
    frame, notes = _data_frame(data, options.encoding), list[str]()
    columns, given = frame.parts(), [name or "" for name in frame["names"]]
    check_width(len(columns))
    names = distinct_names(given, range(len(given)), notes)
    titles = _variable_labels(frame, given)
    readable, nested = [], []
    for name, title, column in zip(names, titles, columns, strict=True):
        if column.is_plain:
            values = column.values()
            readable.append((name, _variable(name, title, column, values), values))
        else:
            nested.append(quote(name))
    if nested:
        notes.append(f"Skipped columns that are not one plain value a row: {listing(nested)}.")

    def variables() -> list[Variable]:
        rows = frame["row.names"]
        # R saves the row names 1 to n as (NA, n).
        is_named = rows and not pd.isna(rows[0]) and rows != list(range(1, len(rows) + 1))
        first = [Variable("", as_cells(pd.Series(rows)))] if is_named else []
        # An S4 object has no cells.
        return first + [v for v in map(_saved, given, titles, columns) if len(v.values)]

    return labelled_table(readable, options, notes, variables)


class _Object:
    """A parsed R object. Indexing gives an attribute as a list, which is empty if it is absent."""

    def __init__(self, node: Any, encoding: str) -> None:
        self.node, self.encoding = node.referenced_object or node, encoding
        self.kind = self.node.info.type.name
        self.attributes = _pairs(self.node.attributes, encoding)

    def __getitem__(self, name: str) -> list[Any]:
        return self.attributes[name].vector().tolist() if name in self.attributes else []

    @property
    def is_plain(self) -> bool:
        return self.kind in _PLAIN and np.prod(self["dim"][1:]) == 1

    def parts(self) -> list["_Object"]:
        return [_Object(part, self.encoding) for part in self.node.value]

    def vector(self) -> pd.Series:
        """Return the stored elements, whatever their class."""
        if self.kind == "STR":
            return pd.Series([self._text(char) for char in self.node.value], dtype=object)
        values, missing = np.ma.getdata(self.node.value), np.ma.getmaskarray(self.node.value)
        if values.dtype == bool:
            return pd.Series(pd.arrays.BooleanArray(values, missing) if missing.any() else values)
        # R's NA is a signalling NaN, on which NumPy's arithmetic would warn.
        with np.errstate(invalid="ignore"):
            return pd.Series(np.where(missing | np.isnan(values), np.nan, values))

    def values(self) -> pd.Series:
        """Return the elements as their class means them. Times are in UTC."""
        values, classes = self.vector(), self["class"]
        if "factor" in classes:
            # addNA() makes "no answer" an answer, which needs a name.
            levels = ["<NA>" if level is None else level for level in self["levels"]]
            answers, known = values.map(dict(enumerate(levels, 1))), list(dict.fromkeys(levels))
            return pd.Series(as_factor(pd.Categorical(answers, known, "ordered" in classes)))
        if "Date" in classes or "POSIXct" in classes:
            return pd.to_datetime(values, unit="D" if "Date" in classes else "s", errors="coerce")
        if "integer64" in classes:
            whole = np.asarray(self.node.value, dtype=np.float64).view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
        return values

    def zoned(self) -> pd.Series:
        """Return the `values`, with times in their own zone."""
        values = self.values()
        if "POSIXct" in self["class"]:
            values = values.dt.tz_localize("UTC")
            with contextlib.suppress(LookupError, ValueError):  # no zone, or an unknown one
                values = values.dt.tz_convert(self["tzone"][0] or "UTC")
        return values

    def by_row(self) -> pd.Series:
        """Return one value a row, which in a matrix, a list or a frame is itself a list."""
        if self.kind == "VEC":
            parts = [part.by_row().tolist() for part in self.parts()]
            if {"data.frame", "POSIXlt", "vctrs_rcrd"} & {*self["class"]}:
                return pd.Series(zip_longest(*parts), dtype=object)
            values = pd.Series([p[0] if len(p) == 1 else p or None for p in parts], dtype=object)
        elif self.kind in _PLAIN:
            values = self.zoned()
        else:
            values = pd.Series(self.node.value if self.kind == "CPLX" else [], dtype=object)
        if np.prod((shape := self["dim"])[1:]) == 1:
            return values
        return pd.Series(values.to_numpy(object).reshape(-1, int(shape[0])).T.tolist())

    def letters(self) -> dict[int, str]:
        """Return the lettered missing values by position. haven keeps the letter inside an NA."""
        if self.kind != "REAL" or "integer64" in self["class"]:
            return {}
        numbers = np.asarray(self.node.value, float)
        letters = numbers.view(np.uint64) >> np.uint64(32) & np.uint64(0xFF)
        tagged = np.flatnonzero(np.isnan(numbers) & (letters > 0))
        return {at: f".{chr(letters[at])}" for at in tagged.tolist()}

    def _text(self, char: Any) -> str | None:
        encoding = _DECLARED.get(char.info.gp & (_LATIN1_FLAG | _UTF8_FLAG), self.encoding)
        try:
            return None if char.value is None else char.value.decode(encoding)
        except (UnicodeDecodeError, LookupError):
            raise MixRankError(
                f"The R file has text that is not valid {encoding}. {name_the_encoding()}"
            ) from None


def _pairs(node: Any, encoding: str) -> dict[str, _Object]:
    """Return a tagged pair list, which is how R stores attributes and workspaces."""
    pairs = {}
    while node is not None and node.info.type.name == "LIST":
        tag = (node.tag.referenced_object or node.tag).value.value.decode(errors="replace")
        pairs[tag], node = _Object(node.value[0], encoding), node.value[1]
    return pairs


def _data_frame(data: bytes, encoding: str | None) -> _Object:
    with warnings.catch_warnings():
        # rdata warns when the extension is not the one that it expects.
        warnings.simplefilter("ignore", UserWarning)
        extension = ".rda" if data.startswith(b"RD") else ".rds"
        parsed = parse_data(data, altrep_constructor_dict=_COMPACT, extension=extension)
    encoding = encoding or parsed.extra.encoding or "UTF-8"
    objects = _pairs(parsed.object, encoding) or {"": _Object(parsed.object, encoding)}
    frames = [name for name in objects if "data.frame" in objects[name]["class"]]
    if len(frames) != 1:
        held = f"the data frames {listing(map(quote, frames))}" if frames else "no data frame"
        raise MixRankError(
            f"The R file holds {held}. Save one with saveRDS(as.data.frame(x), file)."
        )
    return objects[frames[0]]


def _variable_labels(frame: _Object, names: list[str]) -> list[str]:
    """Return each column's own label, or else the one that `foreign` keeps with the frame."""

    def words(attribute: _Object | None) -> list[str]:
        return (
            attribute.vector().fillna("").tolist() if attribute and attribute.kind == "STR" else []
        )

    listed = frame.attributes.get("variable.labels", frame.attributes.get("var.labels"))
    texts, keys = words(listed), listed and listed["names"]
    by_name = dict(zip(keys or (names if len(texts) == len(names) else []), texts, strict=False))
    own = ("".join(words(column.attributes.get("label"))[:1]).strip() for column in frame.parts())
    return [label or by_name.get(name, "") for name, label in zip(names, own, strict=True)]


def _variable(name: str, title: str, column: _Object, values: pd.Series) -> Variable:
    array = as_numbers(values.to_numpy()) if values.dtype == float else to_arrow(values)
    variable, labels = Variable(name, array, title, letters=column.letters()), {}
    if codes := column.attributes.get("labels"):
        read = as_code if variable.is_text else number_in  # sjlabelled may spell a code.
        known = dict(codes.vector().dropna().items()) | codes.letters()
        labels = {read(known[k]): t for k, t in enumerate(codes["names"]) if t and k in known}
    missing = [(code, code) for code in column["na_values"] if not pd.isna(code)]
    missing += [(*bounds,) for bounds in [column["na_range"]] if bounds]
    missing = [(as_code(low), as_code(high)) for low, high in missing]
    return replace(variable, value_labels=labels, missing=missing)


def _saved(name: str, title: str, column: _Object) -> Variable:
    """Return a column for a saved copy, which also keeps zones, units and what is not plain."""
    if not column.is_plain:
        note = "values that are not one plain value a row were saved as text."
        return Variable(name, as_cells(column.by_row()), title, notes=(note,))
    values, numbers = column.zoned(), column.vector()
    if values.dtype.kind == "M" and values.count() < numbers.count():
        note = "a date is beyond the calendar, so the column was saved as text."
        cells = np.where(values.isna(), as_cells(numbers), as_cells(values))
        return Variable(name, pa.array(cells), title, notes=(note,))
    variable = _variable(name, title, column, values)
    if "Date" in column["class"]:
        return replace(variable, values=variable.values.cast(pa.date32(), safe=False))
    if "difftime" in column["class"]:
        ticks = to_arrow((values * _SECONDS[column["units"][0]] * 1e6).round())
        durations = ticks.cast(pa.int64()).cast(pa.duration("us"))
        return replace(variable, values=durations, typed=as_cells(values))
    return variable


# R saves 5:1 and as.character(id) in a compact form (ALTREP). rdata cuts a falling sequence short,
# and spells numbers otherwise than R does.


def _info(kind: RObjectType) -> RObjectInfo:
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=0, reference=0)


def _integer_sequence(state: RObject) -> tuple[RObjectInfo, Any]:
    length, start, step = state.value
    return _info(RObjectType.INT), (start + step * np.arange(int(length))).astype(np.int32)


def _deferred_text(state: RObject) -> tuple[RObjectInfo, Any]:
    numbers, scipen = state.value[0].value, int(state.value[1].value[0])
    if numbers.dtype.kind == "f":
        texts = [_spelled(number, scipen) for number in numbers]
    else:
        texts = [None if number is None else str(number) for number in numbers.tolist()]
    char = RObject(_info(RObjectType.CHAR), value=None, attributes=None)
    return _info(RObjectType.STR), [replace(char, value=text and text.encode()) for text in texts]


def _spelled(number: np.float64, scipen: int) -> str | None:
    """Spell a double to 15 digits, in the shorter notation. R's `scipen` favours the fixed one."""
    if np.isnan(number):
        return None if int(number.view(np.uint64)) % 2**32 == _NA_PAYLOAD else "NaN"
    rounded = float(f"{number:.15g}") + 0.0  # R shows no sign on zero.
    scientific = np.format_float_scientific(rounded, trim="-").replace("inf", "Inf")
    fixed = np.format_float_positional(rounded, trim="-") if abs(number) < 1e15 else f"{number:.0f}"
    return fixed if np.isfinite(number) and len(fixed) <= len(scientific) + scipen else scientific


_COMPACT = {
    **DEFAULT_ALTREP_MAP,
    b"compact_intseq": _integer_sequence,
    b"deferred_string": _deferred_text,
    b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"],
}
