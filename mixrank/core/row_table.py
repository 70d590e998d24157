"""The distinct rows of a sample in one process, thinned at random if there are too many.

The table is the same for any order of the rows, and for counts or repeated rows. Thinning keeps
each respondent with one fixed chance, so what is left is again a random sample.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mixrank.core.patterns import collapse, row_hashes
from mixrank.core.rows import Array, Chunk, LocalRows, spans
from mixrank.core.sample import Sample

ROWS = 20_000
_BUCKET_BITS = 6


@dataclass(frozen=True)
class RowTable:
    chunk: Chunk
    """Rows with their counts, weights and PSUs."""
    is_whole: bool

    @property
    def thinned_to(self) -> int | None:
        return None if self.is_whole else round(self.chunk.nobs)

    def thinned(self, sample: Sample, limit: int) -> RowTable:
        """The table of this `sample` under a lower limit, with no further pass."""
        if len(self.chunk) <= limit:
            return self
        part = replace(sample, rows=LocalRows(self.chunk), nobs=round(self.chunk.nobs))
        return row_table(part, limit)


def row_table(sample: Sample, limit: int = ROWS) -> RowTable:
    """One pass.

    With more than `limit` distinct rows, about that many respondents are drawn. Each part of the
    data draws its own, so those depend on a Dask frame's partitions.
    """
    by_name = sorted(range(len(sample.columns)), key=lambda at: sample.columns[at].name)
    plain = sample.design is None and all(column.discrete for column in sample.columns)
    levels = [column.levels for column in sample.columns] if plain else None
    chance = min(limit / sample.nobs, 1.0)
    tables = sample.rows.total(
        partial(_Tables.of, order=by_name, levels=levels, limit=limit, chance=chance)
    )
    if tables.whole is not None:
        return RowTable(tables.whole, True)
    return RowTable(_distinct(tables.drawn, by_name), False)


@dataclass(frozen=True)
class _Tables:
    whole: Chunk | None
    """None once it has passed the limit."""
    drawn: Chunk
    order: Sequence[int]
    limit: int

    @classmethod
    def of(
        cls,
        chunk: Chunk,
        order: Sequence[int],
        levels: Sequence[int] | None,
        limit: int,
        chance: float,
    ) -> _Tables:
        chunk = chunk if levels is None else collapse(chunk, levels)
        hashes, seed = np.empty(len(chunk), dtype=np.uint64), 0
        buckets = np.empty(len(chunk), dtype=np.uint8)
        for span in spans(len(chunk), 1 << 14):
            part = chunk.take(span)
            hashes[span] = found = _hashes(part, order)
            buckets[span] = found >> np.uint64(64 - _BUCKET_BITS)
            seed += int((found * _counts(part).astype(np.uint64)).sum())
        # Seeded by the content, so that a row gets independent draws in different parts.
        generator = np.random.default_rng(seed % (1 << 64))
        whole, drawn, distinct = [], [], 0
        # A bucket at a time, in the order of the hashes, which keeps the temporaries small.
        for bucket in range(1 << _BUCKET_BITS):
            rows = np.flatnonzero(buckets == bucket)
            rows, counts = _counted(
                rows, hashes[rows], None if chunk.freq is None else chunk.freq[rows]
            )
            distinct += len(rows)
            if distinct <= limit:
                whole.append((rows, counts))
            counts = generator.binomial(counts.astype(np.int64), chance)
            drawn.append((rows[counts > 0], counts[counts > 0]))

        def table(pieces: list[tuple[Array, Array]]) -> Chunk:
            rows, counts = map(np.concatenate, zip(*pieces, strict=True))
            return replace(_rounded(chunk.take(rows)), freq=counts.astype(float))

        return cls(table(whole) if distinct <= limit else None, table(drawn), order, limit)

    def __add__(self, other: _Tables) -> _Tables:
        whole = None
        if self.whole is not None and other.whole is not None:
            whole = _distinct(Chunk.joined([self.whole, other.whole]), self.order)
            whole = whole if len(whole) <= self.limit else None
        return replace(self, whole=whole, drawn=Chunk.joined([self.drawn, other.drawn]))


def _counts(chunk: Chunk) -> Array:
    return np.ones(len(chunk)) if chunk.freq is None else chunk.freq


def _rounded(chunk: Chunk) -> Chunk:
    """Weights to single precision, since their last digits follow the order of a sum."""
    weight = None if chunk.weight is None else chunk.weight.astype(np.float32).astype(float)
    return replace(chunk, weight=weight, stratum=None)


def _hashes(chunk: Chunk, order: Sequence[int]) -> Array:
    columns = [chunk.columns[at] for at in order]
    columns = [np.where(np.isnan(c), np.inf, c) if c.dtype.kind == "f" else c for c in columns]
    extras = [extra for extra in (_rounded(chunk).weight, chunk.psu) if extra is not None]
    return row_hashes([*columns, *extras, np.ones(len(chunk))])


def _counted(rows: Array, hashes: Array, freq: Array | None) -> tuple[Array, Array]:
    """One row for each hash, in their order, and its respondents."""
    order = np.argsort(hashes)
    ordered = hashes[order]
    starts = np.flatnonzero(np.append(len(rows) > 0, ordered[1:] != ordered[:-1]))
    if freq is None or not len(rows):
        return rows[order[starts]], np.diff(starts, append=len(rows))
    return rows[order[starts]], np.add.reduceat(freq[order], starts)


def _distinct(chunk: Chunk, order: Sequence[int]) -> Chunk:
    rows, counts = _counted(np.arange(len(chunk)), _hashes(chunk, order), _counts(chunk))
    return replace(chunk.take(rows), freq=counts)
