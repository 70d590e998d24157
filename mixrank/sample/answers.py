"""One column of one part of the data, of any dtype, as numbers or as labelled codes.

Everything after this module sees only `Answers`, so that an answer is the same whether it was
stored as an integer, a float, text or a category. `ColumnCodes` says which values mean no answer.
"""

from __future__ import annotations

import datetime
import decimal
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Literal

import numpy as np
import pandas as pd

from mixrank.core.rows import Array, spans
from mixrank.errors import MixRankError, keyword
from mixrank.formula.names import ColumnNames

Storage = Literal["number", "text", "mixed", "unordered", "ordered"]

EVERY_ITEM = "."
"""As a key of na_values it stands for all the items, unless a column has this name."""
TRUTH = {"True": 1.0, "False": 0.0}

# The built-in types come first, because they are much quicker to check.
_NUMBERS = (float, int, numbers.Real, decimal.Decimal, np.bool_)
_DATES = datetime.date | datetime.time | datetime.timedelta | np.datetime64 | np.timedelta64


@dataclass(frozen=True)
class Answers:
    """A column's answers. A set of rows is a mask, or None for all of them."""

    values: Array
    """These are numbers, or positions in `labels`. Where a row is missing they mean nothing."""
    missing: Array | None = None
    storage: Storage = "number"
    labels: Sequence[str] = ()
    """These are distinct, and in category order. Numbers have them only if they are their ranks."""
    codes: Mapping[str, float] = field(default_factory=dict)
    """These are the numbers that a file's value labels stand for."""

    def on(self, rows: Array | None) -> Array | None:
        """Return those of the rows that have an answer."""
        if self.missing is None:
            return rows
        return ~self.missing if rows is None else rows & ~self.missing

    def only(self, rows: Array | None) -> Answers:
        missing = None if self.missing is None else on_rows(self.missing, rows)
        return replace(self, values=on_rows(self.values, rows), missing=missing)

    def filled(self, value: float) -> Array:
        """Return the values, with this one where an answer is missing."""
        return self.values if self.missing is None else np.where(self.missing, value, self.values)

    def keys(self) -> Array:
        """Return each row's number, or else its label."""
        is_number = self.storage == "number"
        return self.values if is_number else np.array(self.labels, object)[self.values]

    def label_at(self, row: Any) -> str:
        value = self.values[row].item()
        return as_label(value) if self.storage == "number" else self.labels[value]

    def equal_to(self, text: str) -> Array:
        if self.storage == "number":
            return self.values == self.number_of(text)
        return self.values == (self.labels.index(text) if text in self.labels else -1)

    def as_numbers(self, name: str, purpose: str, or_ranks: bool = False) -> Answers:
        """Turn labels into their numbers, and refuse other text.

        With `or_ranks`, ordered categories that are not numbers count 1, 2, 3 and so on.
        """
        if self.storage == "number":
            return self
        numbers = np.array([*map(self.number_of, self.labels), 0.0])
        if or_ranks and self.storage == "ordered" and np.isnan(numbers).any():
            ranks = {label: rank + 1.0 for rank, label in enumerate(self.labels)}
            return Answers(self.values + 1.0, self.missing, labels=self.labels, codes=ranks)
        values = numbers[self.values]
        if (is_text := np.isnan(values)).any():
            raise MixRankError(
                f"{purpose} needs numbers, but column {name!r} holds the text "
                f"{self.label_at(is_text.argmax())[:60]!r}. Correct it, or list it in "
                f"{keyword('na_values')}."
            )
        return Answers(values, self.missing)

    def number_of(self, label: str) -> float:
        return label_number(label, self.codes)


def label_number(label: str, codes: Mapping[str, float]) -> float:
    """Return the code behind a value label, or else the number that the text spells, or NaN."""
    return codes.get(label, TRUTH.get(label, as_number(label)))


def on_rows(values: Array, rows: Array | None) -> Array:
    return values if rows is None else values[rows]


def as_number(value: Any) -> float:
    """Return a number or a numeral as a float, and NaN for anything else."""
    # Python would read the code "1_2" as twelve.
    readable = "_" not in value if isinstance(value, str) else isinstance(value, _NUMBERS)
    try:
        return float(value) if readable else math.nan
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        return math.nan


def as_label(value: Any) -> str:
    """Return the text of a value, which is the same for 1, 1.0 and "1"."""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, (float, np.floating)) and float(value).is_integer():
        return str(int(value))
    return str(value)


@dataclass(frozen=True)
class ColumnCodes:
    """What a column's codes mean: which are no answer, and which labels they carry."""

    missing_numbers: frozenset[float] = frozenset()
    missing_texts: frozenset[str] = frozenset([""])
    codes: Mapping[str, float] = field(default_factory=dict)
    """These are the numbers behind the value labels."""

    @classmethod
    def of(cls, na_values: Sequence[Any], value_labels: Mapping[Any, Any]) -> ColumnCodes:
        """Join the two, so that a code for no answer takes its label along, and the reverse."""
        if not na_values and not value_labels:
            return cls()
        listed = cls._missing(na_values)
        labels = {as_label(code): as_label(label) for code, label in value_labels.items()}
        tied = [
            text for pair in labels.items() if any(map(listed.is_missing, pair)) for text in pair
        ]
        numbers = {label: as_number(code) for code, label in labels.items()}
        codes = {label: code for label, code in numbers.items() if not math.isnan(code)}
        return replace(cls._missing([*na_values, *tied]), codes=codes)

    @classmethod
    def _missing(cls, values: Sequence[Any]) -> ColumnCodes:
        texts = {as_label(value).strip() for value in values}
        numbers = (number for number in map(as_number, values) if not math.isnan(number))
        return cls(frozenset(numbers), frozenset([*texts, ""]))

    @property
    def listed(self) -> list[Any]:
        """Return the codes for no answer as a user would give them."""
        words = (text for text in self.missing_texts if text and math.isnan(as_number(text)))
        numbers = (int(n) if n.is_integer() else n for n in sorted(self.missing_numbers))
        return [*numbers, *sorted(words)]

    def is_missing(self, label: str) -> bool:
        return label.strip() in self.missing_texts or (
            bool(self.missing_numbers) and as_number(label) in self.missing_numbers
        )


def codes_by_column(
    na_values: Any,
    value_labels: Mapping[str, Mapping[Any, Any]],
    names: ColumnNames,
    items: Sequence[str],
    design: Sequence[str],
) -> dict[str, ColumnCodes]:
    """Say what the codes mean in each column of the items and of the design."""
    of_items, listed = split_codes(na_values, names)
    # A count, a weight or an id of 99 is not a missing answer.
    listed |= {name: [*of_items, *listed.get(name, [])] for name in items}
    return {
        name: ColumnCodes.of(listed.get(name, []), value_labels.get(name, {}))
        for name in (*items, *design)
    }


def split_codes(na_values: Any, names: ColumnNames) -> tuple[list[Any], dict[str, list[Any]]]:
    """Return the codes that are for every item, and those that are given by column."""
    if not isinstance(na_values, Mapping):
        return as_list(na_values), {}
    listed = {str(name): as_list(values) for name, values in na_values.items()}
    of_items = [] if EVERY_ITEM in names else listed.pop(EVERY_ITEM, [])
    for name in listed:
        names.require(name, f"a key of {keyword('na_values')}")
    return of_items, listed


def keeps_codes(na_values: Any) -> bool:
    """Tell whether the user said, by an empty list for every item, that every code is an answer."""
    given = na_values.get(EVERY_ITEM) if isinstance(na_values, Mapping) else na_values
    return given is not None and not without_blanks(as_list(given))


def without_blanks(codes: Iterable[Any]) -> list[Any]:
    """Drop blanks, which are always missing, and by which the command line gives an empty list."""
    return [code for code in codes if as_label(code).strip()]


def as_list(values: Any) -> list[Any]:
    """Return one value or several as a flat list without None, which is not the answer "None"."""
    if getattr(values, "ndim", None) == 0 and hasattr(values, "item"):
        values = values.item()
    if isinstance(values, (str, bytes)) or not isinstance(values, Iterable):
        return [] if values is None else [values]
    return [value for part in values for value in as_list(part)]


class NotAnswers(MixRankError):
    """The refusal of a column that holds dates or objects."""

    column: str
    what: str


def trimmed(ids: pd.Series) -> pd.Series:
    """Take off the outer spaces of ids, which nobody sees. A blank id is a missing one."""
    if ids.dtype.kind in "biufmM":
        return ids
    read = read_answers(ids, str(ids.name), ColumnCodes(), ids=True)
    if any(label != label.strip() for label in read.labels):
        ids = ids.astype(object).map(lambda id: id.strip() if isinstance(id, str) else id)
    return ids if read.missing is None else ids.mask(read.missing)


def read_answers(series: pd.Series, name: str, meanings: ColumnCodes, ids: bool = False) -> Answers:
    """Read a column. With `ids`, numbers held as objects stay labels, so none is rounded."""
    dtype = series.dtype
    if isinstance(dtype, pd.SparseDtype):
        return read_answers(pd.Series(np.asarray(series)), name, meanings, ids)
    if isinstance(dtype, pd.CategoricalDtype):
        storage: Storage = "ordered" if dtype.ordered else "unordered"
        return _labelled(series.array.codes, dtype.categories.tolist(), storage, name, meanings)
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "ordered"):
        array = series.array.__arrow_array__().unify_dictionaries().combine_chunks()
        codes = array.indices.cast("int32").fill_null(-1).to_numpy()
        values = ["" if pd.isna(value) is True else value for value in array.dictionary.to_pylist()]
        storage = "ordered" if dtype.pyarrow_dtype.ordered else "unordered"
        return _labelled(codes, values, storage, name, meanings)
    if dtype.kind in "mMc":
        _check_types({complex if dtype.kind == "c" else np.datetime64}, name)
    if dtype.kind in "biuf":
        return _numeric(series, meanings)
    if not ids and dtype == np.object_ and pd.api.types.infer_dtype(series) == "floating":
        return _numeric(pd.to_numeric(series, errors="coerce"), meanings)
    try:
        codes, uniques = pd.factorize(series)
        values = uniques.tolist()
    except (TypeError, ValueError, NotImplementedError, ArithmeticError):
        what = "lists, matrices (as a censored time does) or other objects"
        raise _not_answers(name, what) from None
    if ids or not any(issubclass(kind, _NUMBERS) for kind in set(map(type, values))):
        return _labelled(codes, values, "text", name, meanings)
    # Objects, some of them numbers, are a column of numbers if the rest is missing.
    _check_types(set(map(type, values)), name)
    if not all(isinstance(v, _NUMBERS) or meanings.is_missing(as_label(v)) for v in values):
        return _labelled(codes, values, "mixed", name, meanings)
    numbers = [as_number(value) if isinstance(value, _NUMBERS) else np.nan for value in values]
    return _numeric(pd.Series(np.array([*numbers, np.nan])[codes], copy=False), meanings)


def _numeric(series: pd.Series, meanings: ColumnCodes) -> Answers:
    masks, codes = [], meanings.codes
    if isinstance(series.dtype, np.dtype):
        values = series.to_numpy()
    else:
        masks.append(np.asarray(series.array.isna()))
        dtype = np.dtype(series.dtype.numpy_dtype)
        values = series.to_numpy(dtype=dtype, na_value=dtype.type(0).item())
        if dtype.kind in "iu":  # It is usually a copy, so make it a small one.
            values = narrowed(values)
    if values.dtype.kind == "b":
        values, codes = values.view(np.int8), codes or TRUTH
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    with np.errstate(over="ignore"):
        if is_float := values.dtype.kind == "f":
            masks.append(np.isnan(values))
        if meanings.missing_numbers:
            # In the column's own precision, 99.9 is another number than it is as a double.
            listed = np.array([*meanings.missing_numbers], values.dtype if is_float else float)
            masks.append(np.concatenate([np.isin(values[at], listed) for at in spans(len(values))]))
        if is_float and values.itemsize not in (4, 8):
            values = values.astype(float)
    return Answers(values, _if_any(reduce(np.logical_or, masks)) if masks else None, codes=codes)


def _labelled(
    codes: Array, values: list[Any], storage: Storage, name: str, meanings: ColumnCodes
) -> Answers:
    """Read `codes`, which are positions in `values` or -1. Values with one text get one label."""
    _check_types(kinds := set(map(type, values)), name)
    positions: dict[str, int] = {}
    lookup = [
        -1 if meanings.is_missing(label) else positions.setdefault(label, len(positions))
        for label in (values if kinds == {str} else map(as_label, values))
    ]
    if len(positions) < len(values):
        codes = np.array([*lookup, -1], dtype=codes.dtype)[codes]
    codes = narrowed(codes)
    return Answers(codes, _if_any(codes < 0), storage, list(positions), meanings.codes)


def narrowed(integers: Array) -> Array:
    """Return the integers in the smallest signed type that holds them."""
    low, high = int(integers.min(initial=0)), int(integers.max(initial=0))
    for dtype in (np.int8, np.int16, np.int32):
        if np.iinfo(dtype).min <= low and high <= np.iinfo(dtype).max:
            return integers.astype(dtype, copy=False)
    return integers


def _if_any(rows: Array) -> Array | None:
    return rows if rows.any() else None


def _check_types(kinds: set[type], name: str) -> None:
    for kind in kinds:
        if issubclass(kind, _DATES | pd.Period):
            remedy = "turn it into a number such as a year or a duration in days"
            raise _not_answers(name, "dates or times", remedy)
        if issubclass(kind, numbers.Complex) and not issubclass(kind, numbers.Real):
            raise _not_answers(name, "complex numbers")


def _not_answers(
    name: str, what: str, remedy: str = "give each row one real number or label"
) -> NotAnswers:
    error = NotAnswers(
        f"Column {name!r} holds {what}, which are not answers. Leave it out of the formula, or "
        f"{remedy}."
    )
    error.column, error.what = name, what
    return error
