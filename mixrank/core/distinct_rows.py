"""Equal rows merged into one with a count, which is all that a statistic needs of them.

`pattern_ids` numbers the distinct rows of some columns, and `collapse` counts those of a small
table. Two tables of bounded size come from one pass over a sample. They differ in what they keep
when there are too many rows:

- `Patterns` keeps some of the distinct rows with all their weight, in sorted order. A split's
  table is read from it, and a fit can start from it.
- `RowTable` keeps each respondent with one fixed probability, with their weight and PSU. What is
  left is again a random sample, as the held-out bound and the checks need.

Both are the same for any order of the rows, and for counts or repeated rows.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mixrank.core.rows import Array, Chunk, LocalRows, add_all, spans
from mixrank.core.sample import Column, Design, Sample

_DIRECT_CELLS = 1 << 18

_BUCKET_BITS = 6
_SORTED_AT_ONCE = 1 << 16
ROWS = 20_000
_SLOT_BITS = 18


def cell_keys(columns: Sequence[Array], sizes: Sequence[int]) -> Array:
    """Return each row's cell in the full table of non-negative codes."""
    keys = columns[0].astype(np.int64)
    for codes, size in zip(columns[1:], sizes[1:], strict=True):
        keys *= size
        keys += codes
    return keys


def pattern_ids(columns: Sequence[Array]) -> tuple[Array, int]:
    """Number the distinct rows 0, 1, ... in sorted order, and say how many there are."""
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
    """Turn unweighted rows of codes (-1 allowed) into patterns with counts, if that is shorter."""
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
    """The distinct rows of some columns with their masses, up to a limit.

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
    """Return 64 well-mixed bits of each row's values."""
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


def name_order(columns: Sequence[Column]) -> list[int]:
    """Return the columns' places in the order of their names."""
    return sorted(range(len(columns)), key=lambda at: columns[at].name)


def hashes_of(chunk: Chunk, order: Sequence[int]) -> Array:
    """Hash each row's columns in this order, with its weight and its PSU."""
    hashes = np.empty(len(chunk), dtype=np.uint64)
    for span in spans(len(chunk), 1 << 14):
        part = _rounded(chunk.take(span))
        columns = [part.columns[at] for at in order]
        columns = [np.where(np.isnan(c), np.inf, c) if c.dtype.kind == "f" else c for c in columns]
        extras = [extra for extra in (part.weight, part.psu) if extra is not None]
        hashes[span] = row_hashes([*columns, *extras, np.ones(len(part))])
    return hashes


def distinct_rows(chunk: Chunk, hashes: Array) -> Chunk:
    """Keep one row for each hash, in the hashes' order, which is as good as random.

    Strata are left out.
    """
    if len(chunk) <= _SORTED_AT_ONCE:
        return _merged(chunk, hashes, np.arange(len(chunk)))
    # A bucket at a time keeps the temporaries small.
    shift = np.uint64(64 - _BUCKET_BITS)
    leading = np.concatenate([(hashes[at] >> shift).astype(np.uint8) for at in spans(len(chunk))])
    buckets = (np.flatnonzero(leading == bucket) for bucket in range(1 << _BUCKET_BITS))
    return Chunk.joined([_merged(chunk, hashes, rows) for rows in buckets])


def _merged(chunk: Chunk, hashes: Array, rows: Array) -> Chunk:
    rows = rows[np.argsort(hashes[rows])]
    ordered = hashes[rows]
    starts = np.flatnonzero(np.append(len(rows) > 0, ordered[1:] != ordered[:-1]))
    if chunk.freq is None or not len(rows):
        counts = np.diff(starts, append=len(rows))
    else:
        counts = np.add.reduceat(chunk.freq[rows], starts)
    merged = replace(_rounded(chunk.take(rows[starts])), freq=counts.astype(float))
    if chunk.loadings is None or len(starts) == len(rows):
        return merged
    loadings = chunk.loadings[rows] * (1 if chunk.freq is None else chunk.freq[rows, None])
    return replace(merged, loadings=np.add.reduceat(loadings, starts) / counts[:, None])


def _rounded(chunk: Chunk) -> Chunk:
    """Round the weights to single precision, since their last digits follow the order of a sum."""
    weight = None if chunk.weight is None else chunk.weight.astype(np.float32).astype(float)
    return replace(chunk, weight=weight, stratum=None)


@dataclass(frozen=True)
class RowTable:
    """A sample's distinct rows with their counts, weights and PSUs, thinned unless `is_whole`."""

    chunk: Chunk
    is_whole: bool

    @property
    def thinned_to(self) -> int | None:
        return None if self.is_whole else round(self.chunk.nobs)

    def thinned(self, sample: Sample, limit: int) -> RowTable:
        """Return the table of this `sample` under a lower limit, with no further pass."""
        if len(self.chunk) <= limit:
            return self
        part = replace(sample, rows=LocalRows(self.chunk), nobs=round(self.chunk.nobs))
        return row_table(part, limit)


def with_design(sample: Sample, table: RowTable, limit: int) -> tuple[RowTable, Design | None]:
    """Return the sample's `table` under a lower limit, with its strata, and those rows' design.

    That takes another pass only if there are strata and no PSUs. Calibration and a finite
    population are left out: they lower a variance, and hold only for the whole sample.
    """
    design = sample.design
    if design is None:
        return table.thinned(sample, limit), None
    design = replace(design, unsampled=None, second_stage=None, is_calibrated=False)
    units = design.stratum_units
    if design.psu_rows is None and len(units) == 1:
        table = table.thinned(sample, limit)
        units = units if table.is_whole else np.array([table.chunk.nobs])
        return table, replace(design, stratum_units=units)
    if design.psu_rows is None:
        table = row_table(replace(sample, rows=sample.rows.map(_strata_as_psus)), limit)
        stratum, psu = table.chunk.psu, None
    else:
        table = table.thinned(sample, limit)
        psu = table.chunk.psu
        stratum = np.repeat(np.arange(len(units)), units.astype(int))[psu]
        design = replace(design, psu_rows=np.bincount(psu, minlength=len(design.psu_rows)))  # type: ignore[arg-type]
    assert stratum is not None
    if psu is None and not table.is_whole:
        units = np.bincount(stratum, table.chunk.freq, len(units))
    rows = np.bincount(stratum, minlength=len(units))
    design = replace(design, stratum_units=units, stratum_rows=rows)
    return replace(table, chunk=replace(table.chunk, stratum=stratum, psu=psu)), design


def _strata_as_psus(chunk: Chunk) -> Chunk:
    return replace(chunk, psu=chunk.stratum)


def row_table(sample: Sample, limit: int = ROWS) -> RowTable:
    """Tabulate the sample's distinct rows in one pass.

    With more than `limit` of them, about that many respondents are drawn. Each part of the data
    draws its own, so those depend on a Dask frame's partitions.
    """
    order = name_order(sample.columns)
    plain = sample.design is None and all(column.discrete for column in sample.columns)
    levels = [column.levels for column in sample.columns]
    rows = sample.rows.map(partial(collapse, sizes=levels)) if plain else sample.rows
    probability = min(limit / sample.nobs, 1.0)
    tables = rows.total(partial(_Tables.of, order=order, limit=limit, probability=probability))
    if tables.whole is not None:
        return RowTable(tables.whole, True)
    return RowTable(_distinct(tables.drawn, order), False)


@dataclass(frozen=True)
class _Tables:
    """The distinct rows of some parts of the data, and the respondents drawn from them."""

    whole: Chunk | None
    """The whole table is given up once it has passed the limit."""
    drawn: Chunk
    order: Sequence[int]
    limit: int

    @classmethod
    def of(cls, chunk: Chunk, order: Sequence[int], limit: int, probability: float) -> _Tables:
        hashes = hashes_of(chunk, order)
        slots = _Slots.of(hashes, chunk.freq)
        whole = None
        if np.count_nonzero(slots.respondents) <= limit:
            whole = distinct_rows(chunk, hashes)
            if probability == 1:
                return cls(whole, whole, order, limit)
        drawn = _draw(chunk, hashes, slots, probability, order)
        return cls(whole if whole is None or len(whole) <= limit else None, drawn, order, limit)

    def __add__(self, other: _Tables) -> _Tables:
        whole = None
        if self.whole is not None and other.whole is not None:
            whole = _distinct(Chunk.joined([self.whole, other.whole]), self.order)
            whole = whole if len(whole) <= self.limit else None
        return replace(self, whole=whole, drawn=Chunk.joined([self.drawn, other.drawn]))


@dataclass(frozen=True)
class _Slots:
    """Rows counted by the leading bits of their hashes, which needs no sorting."""

    shift: np.uint64
    respondents: Array
    """Each slot counts at least as many respondents as any one distinct row in it has."""

    @classmethod
    def of(cls, hashes: Array, freq: Array | None) -> _Slots:
        bits = min(len(hashes).bit_length() + 1, _SLOT_BITS)
        slots = cls(np.uint64(64 - bits), np.zeros(1 << bits))
        for span in spans(len(hashes), 1 << bits):
            counts = None if freq is None else freq[span]
            slots.respondents[:] += np.bincount(slots.find(hashes[span]), counts, 1 << bits)
        return slots

    def find(self, hashes: Array) -> Array:
        return (hashes >> self.shift).view(np.int64)


def _draw(chunk: Chunk, hashes: Array, slots: _Slots, share: float, order: Sequence[int]) -> Chunk:
    """Draw each respondent with the probability `share`.

    A distinct row's uniform number u sets which of its m respondents is the first to be drawn, by
    the geometric law. That is one of the m only if u < m × share, so few rows need to be counted.
    """
    # Seeded by the content, so that a row gets independent draws in different parts.
    seed = (hashes if chunk.freq is None else hashes * chunk.freq.astype(np.uint64)).sum()

    def uniform(hashes: Array) -> Array:
        return (mix(hashes ^ seed) >> np.uint64(11)).view(np.int64) * 2.0**-53

    def likely_among(hashes: Array, slots: _Slots) -> Array:
        passed = []
        for span in spans(len(hashes), 1 << 14):
            most = slots.respondents[slots.find(hashes[span])]
            passed.append(span.start + np.flatnonzero(uniform(hashes[span]) < share * most))
        return np.concatenate(passed)

    likely = likely_among(hashes, slots)
    # Equal rows pass together, so the slots of those that passed bound m again, and more tightly.
    slots = _Slots.of(hashes[likely], None if chunk.freq is None else chunk.freq[likely])
    likely = likely[likely_among(hashes[likely], slots)]
    rows = distinct_rows(chunk.take(likely), hashes[likely])
    assert rows.freq is not None
    before = np.floor(np.log1p(-uniform(hashes_of(rows, order))) / math.log1p(-share))
    kept = np.flatnonzero(before < rows.freq)
    after = (rows.freq - before - 1)[kept].astype(np.int64)
    return replace(rows.take(kept), freq=1.0 + np.random.default_rng(seed).binomial(after, share))


def _distinct(chunk: Chunk, order: Sequence[int]) -> Chunk:
    return distinct_rows(chunk, hashes_of(chunk, order))
