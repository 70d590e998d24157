"""Rows held in parts, and sums over them.

Every statistic in mixrank is a sum over rows, so a method is written once as
``rows.total(function)`` and runs unchanged in memory and on a cluster.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Part_co = TypeVar("Part_co", covariant=True)
Value = TypeVar("Value")

SLICE_ROWS = 1 << 16


class Rows(Protocol[Part_co]):
    """A sample in one or more parts, wherever they are kept."""

    def map(self, function: Callable[[Part_co], Value]) -> Rows[Value]:
        """Transform each part."""

    def total(self, function: Callable[[Part_co], Value]) -> Value:
        """Make one pass, and `add` up what the function returns for each part."""


@dataclass(frozen=True)
class LocalRows(Rows[Part_co]):
    """All rows as one part in this process."""

    part: Part_co

    def map(self, function: Callable[[Part_co], Value]) -> Rows[Value]:
        return LocalRows(function(self.part))

    def total(self, function: Callable[[Part_co], Value]) -> Value:
        return function(self.part)


@dataclass(frozen=True)
class Several(Rows[Part_co]):
    """The rows of several samples, taken as the parts of one."""

    each: tuple[Rows[Part_co], ...]

    def map(self, function: Callable[[Part_co], Value]) -> Rows[Value]:
        return Several(tuple(rows.map(function) for rows in self.each))

    def total(self, function: Callable[[Part_co], Value]) -> Value:
        return add_all(rows.total(function) for rows in self.each)


@dataclass(frozen=True)
class Gathered:
    """The result of a pass that brings the parts themselves into this process."""

    parts: list[Any]

    @classmethod
    def of(cls, part: Any) -> Gathered:
        return cls([part])

    def __add__(self, other: Gathered) -> Gathered:
        return Gathered(self.parts + other.parts)


class Additive:
    """A dataclass of partial results, which adds up field by field."""

    def __add__(self, other: Any) -> Any:
        return type(self)(*map(add, vars(self).values(), vars(other).values()))


def add(first: Any, second: Any) -> Any:
    """Add two partial results: lists and tuples by position, dicts by key, None as zero."""
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, (list, tuple)):
        return type(first)(add(a, b) for a, b in zip(first, second, strict=True))
    if isinstance(first, dict):
        return {key: add(first.get(key), second.get(key)) for key in {**first, **second}}
    return first + second


def add_all(values: Iterator[Value] | Sequence[Value]) -> Value:
    return reduce(add, values)


def spans(length: int, size: int = SLICE_ROWS) -> Iterator[slice]:
    """Yield consecutive slices that keep temporaries small, or one empty slice for no rows."""
    return (slice(start, start + size) for start in range(0, max(length, 1), size))


def runs(groups: Array) -> list[slice]:
    """Return the slice of each group, for rows that are sorted by group."""
    return [slice(start, stop) for start, stop in pairwise(run_ends(groups).tolist())]


def run_ends(groups: Array) -> Array:
    """Return the (1 + runs,) places where each run of equal values starts and the last stops."""
    changes = np.flatnonzero(groups[1:] != groups[:-1]) + 1
    return np.concatenate([[0], changes, [len(groups)]]) if len(groups) else np.zeros(1, int)


def complete_in(columns: Sequence[Array]) -> Array:
    """Return whether each row has an answer in all of these columns of a `Chunk`."""
    return np.all([c >= 0 if c.dtype.kind == "i" else ~np.isnan(c) for c in columns], axis=0)


def row_masses(freq: Array | None, weight: Array | None) -> Array | None:
    """Return what each row counts for in a mean, or None if every row counts once."""
    if freq is None or weight is None:
        return weight if freq is None else freq
    return freq * weight


@dataclass(frozen=True)
class Chunk:
    """Some coded rows, held by column.

    A discrete column holds integer codes, with -1 for a missing answer; a continuous one holds
    floats, with NaN. `stratum` and `psu` are indices into the survey design's arrays.
    """

    columns: tuple[Array, ...]
    freq: Array | None = None
    weight: Array | None = None
    stratum: Array | None = None
    psu: Array | None = None
    loadings: Array | None = None
    """Replicate weights and calibration give (rows, L) loadings: see `design_variance.py`."""

    @classmethod
    def joined(cls, chunks: Sequence[Chunk]) -> Chunk:
        """Concatenate the rows of chunks that have the same fields."""
        columns = zip(*(chunk.columns for chunk in chunks), strict=True)
        extras = zip(*(chunk._extras for chunk in chunks), strict=True)
        return cls(
            tuple(map(np.concatenate, columns)),
            *(None if parts[0] is None else np.concatenate(parts) for parts in extras),
        )

    def __len__(self) -> int:
        return len(self.columns[0])

    @property
    def _extras(self) -> tuple[Array | None, ...]:
        return self.freq, self.weight, self.stratum, self.psu, self.loadings

    @property
    def mass(self) -> Array | None:
        return row_masses(self.freq, self.weight)

    def masses(self) -> Array:
        mass = self.mass
        return np.ones(len(self)) if mass is None else mass

    def squared_masses(self) -> Array:
        """Return what each row counts for in the variance of a total."""
        return self.masses() if self.weight is None else self.masses() * self.weight

    @property
    def nobs(self) -> float:
        return float(len(self) if self.freq is None else self.freq.sum())

    def select(self, columns: Sequence[int]) -> Chunk:
        return self.with_columns([self.columns[index] for index in columns])

    def with_columns(self, columns: Sequence[Array]) -> Chunk:
        return Chunk(tuple(columns), *self._extras)

    def take(self, rows: slice | Array) -> Chunk:
        return Chunk(
            tuple(column[rows] for column in self.columns),
            *(None if extra is None else extra[rows] for extra in self._extras),
        )

    def slices(self, size: int = SLICE_ROWS) -> Iterator[Chunk]:
        return (self.take(span) for span in spans(len(self), size))
