"""The bytes that pass between R and Python. `r_bridge/R/wire.R` is the other end.

The converters of reticulate and rpy2 turn some missing values into data, so only one raw vector
crosses in each direction. A message is `MXRK`, the format version, then one value. A value is
its kind, its length, then its content. Every number is little-endian; counts are int32.
"""

import struct
from collections.abc import Iterator, Mapping
from enum import IntEnum
from typing import Any

import numpy as np

from mixrank._version import __version__
from mixrank.errors import MixRankError

MAGIC = b"MXRK"
VERSION = 1
NA_INTEGER = np.iinfo(np.int32).min


class Kind(IntEnum):
    """What a value holds."""

    NULL = 0
    LOGICAL = 1  # int32 each, as R stores them
    INTEGER = 2  # int32 each
    DOUBLE = 3  # float64 each
    TEXT = 4  # each string's size in bytes (-1 for NA), then the strings in UTF-8
    LIST = 5  # values
    RECORD = 6  # a TEXT value of names, then values


def encode(value: Any) -> bytearray:
    """Write nested mappings, lists, vectors and scalars as one message.

    A vector is an array of bool, int32, float64, or objects that are text or None.
    """
    return bytearray().join([MAGIC, struct.pack("<i", VERSION), *_chunks(value)])


def decode(message: Any) -> Any:
    """Read one message from a buffer. R has no scalars, so every vector becomes an array."""
    reader = _Reader(message)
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


def _head(kind: Kind, length: int) -> bytes:
    return struct.pack("<ii", kind, length)


def _chunks(value: Any) -> Iterator[bytes]:
    if value is None:
        yield _head(Kind.NULL, 0)
    elif isinstance(value, Mapping):
        yield _head(Kind.RECORD, len(value))
        for item in [np.array([str(name) for name in value], dtype=object), *value.values()]:
            yield from _chunks(item)
    elif isinstance(value, list | tuple):
        yield _head(Kind.LIST, len(value))
        for item in value:
            yield from _chunks(item)
    elif type(value) is int and abs(value) < 2**31:
        yield from _vector_chunks(np.array([value], np.int32))
    elif type(value) is int:
        yield from _chunks(float(value))
    else:
        yield from _vector_chunks(np.atleast_1d(value))


def _vector_chunks(vector: np.ndarray) -> Iterator[bytes]:
    if vector.dtype.kind in "OU":
        strings = [None if text is None else text.encode(errors="replace") for text in vector]
        yield _head(Kind.TEXT, len(vector))
        yield np.array([-1 if text is None else len(text) for text in strings], "<i4").tobytes()
        yield from filter(None, strings)
        return
    if vector.dtype == bool:
        kind, dtype = Kind.LOGICAL, "<i4"
    elif vector.dtype == np.int32:
        kind, dtype = Kind.INTEGER, "<i4"
    else:  # R's integers stop at 2**31, so wider ones travel as doubles.
        kind, dtype = Kind.DOUBLE, "<f8"
    yield _head(kind, len(vector))
    yield vector.astype(dtype).tobytes()


class _Reader:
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
        match Kind(kind):
            case Kind.NULL:
                return None
            case Kind.LOGICAL:
                codes = self.numbers("<i4", length)
                return np.ma.array(codes != 0, mask=codes == NA_INTEGER)
            case Kind.INTEGER:
                return self.numbers("<i4", length)
            case Kind.DOUBLE:
                doubles = self.numbers("<f8", length)
                # R's NA is a signalling NaN, which makes NumPy's arithmetic warn.
                doubles[np.isnan(doubles)] = np.nan
                return doubles
            case Kind.TEXT:
                sizes = self.numbers("<i4", length).tolist()
                strings = [None if size < 0 else str(self.take(size), "utf-8") for size in sizes]
                return np.array(strings, dtype=object)
            case Kind.LIST:
                return [self.value() for _ in range(length)]
            case Kind.RECORD:
                return {name: self.value() for name in self.value()}
