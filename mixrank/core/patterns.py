"""Distinct rows with their counts: the table that a split of several columns is read from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixrank.core.rows import Array, Chunk, add_all

_DIRECT_CELLS = 1 << 18


def cell_keys(columns: Sequence[Array], sizes: Sequence[int]) -> Array:
    """Each row's cell in the full table of non-negative codes."""
    keys = columns[0].astype(np.int64)
    for codes, size in zip(columns[1:], sizes[1:], strict=True):
        keys *= size
        keys += codes
    return keys


def pattern_ids(columns: Sequence[Array]) -> tuple[Array, int]:
    """Number the distinct rows 0, 1, ... in sorted order; also gives how many there are."""
    keys, bound = np.zeros(len(columns[0]), dtype=np.int64), 1
    for values in columns:
        if values.dtype.kind == "f":
            values = np.unique(values, return_inverse=True)[1]
        size = int(values.max(initial=0)) + 1
        if bound * size >= 1 << 62:
            keys, bound = _renumber(keys, bound)
        keys *= size
        keys += values
        bound *= size
    return _renumber(keys, bound)


def _renumber(keys: Array, bound: int) -> tuple[Array, int]:
    if bound <= 8 * len(keys):
        present = np.zeros(bound, dtype=bool)
        present[keys] = True
        return np.cumsum(present)[keys] - 1, int(np.count_nonzero(present))
    distinct, ids = np.unique(keys, return_inverse=True)
    return ids, len(distinct)


def collapse(chunk: Chunk, sizes: Sequence[int]) -> Chunk:
    """Unweighted rows of codes (-1 allowed) as patterns with frequencies, where that is shorter."""
    shape = [size + 1 for size in sizes]
    cells = math.prod(shape)
    if math.prod(sizes) > len(chunk) or cells > 4 * _DIRECT_CELLS:
        return chunk
    shift = int(np.ravel_multi_index([1] * len(shape), shape))
    counts = add_all(
        np.bincount(cell_keys(part.columns, shape) + shift, part.freq, cells)
        for part in chunk.slices(_DIRECT_CELLS)
    )
    present = np.flatnonzero(counts)
    columns = tuple(codes - 1 for codes in np.unravel_index(present, shape))
    return Chunk(columns, counts[present].astype(float))


@dataclass(frozen=True)
class Patterns:
    """Distinct rows, up to a limit.

    Past the limit it keeps those whose hash is smallest: a sample of the distinct rows that does
    not depend on their order or on how they were partitioned.
    """

    columns: tuple[Array, ...]
    mass: Array
    nobs: float
    limit: int
    complete: bool = True

    @classmethod
    def of(cls, chunk: Chunk, limit: int) -> Patterns:
        parts = chunk.slices(max(_DIRECT_CELLS, limit))
        return add_all(cls(p.columns, p.masses(), p.nobs, limit)._distinct() for p in parts)

    def __add__(self, other: Patterns) -> Patterns:
        columns = tuple(map(np.concatenate, zip(self.columns, other.columns, strict=True)))
        mass = np.concatenate([self.mass, other.mass])
        complete = self.complete and other.complete
        return Patterns(columns, mass, self.nobs + other.nobs, self.limit, complete)._distinct()

    def _distinct(self) -> Patterns:
        ids, count = pattern_ids(self.columns)
        example = np.empty(count, dtype=np.intp)
        example[ids] = np.arange(len(ids))
        mass = np.bincount(ids, self.mass, count)
        if count > self.limit:
            hashes = row_hashes([values[example] for values in self.columns])
            kept = np.sort(np.argpartition(hashes, self.limit)[: self.limit])
            example, mass = example[kept], mass[kept]
        columns = tuple(values[example] for values in self.columns)
        return Patterns(columns, mass, self.nobs, self.limit, self.complete and count <= self.limit)


def row_hashes(columns: Sequence[Array]) -> Array:
    """(rows,) 64 well-mixed bits of each row's values."""
    mixed = np.zeros(len(columns[0]), dtype=np.uint64)
    for values in columns:
        mixed += (values.astype(float) + 0.0).view(np.uint64)
        mix(mixed)
    return mixed


def mix(bits: Array) -> Array:
    """Scramble unsigned 64-bit numbers in place, one to one."""
    for _ in range(2):
        bits ^= bits >> np.uint64(32)
        bits *= np.uint64(0x9E3779B97F4A7C15)
    return bits
