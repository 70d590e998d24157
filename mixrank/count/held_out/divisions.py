"""The rows in a fixed order, and their random divisions into a training and a held-out part."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Column
from mixrank.count.held_out.constants import TRAINING_SHARE


@dataclass(frozen=True)
class Part:
    """Some respondents of a `Table`."""

    rows: Array
    """(n,) their places in it, increasing."""
    freq: Array
    """(n,)."""

    def where(self, kept: Array) -> Part:
        """Those among the table's rows that are `kept`, a mask."""
        chosen = kept[self.rows]
        return Part(self.rows[chosen], self.freq[chosen])


@dataclass(frozen=True)
class Table:
    """Distinct rows, sorted by PSU and then by their answers."""

    codes: Array
    """(columns, rows) each answer's place among its column's values; -1 for no answer."""
    freq: Array
    weight: Array
    psu: Array | None
    """(rows,) numbered from 0."""

    @classmethod
    def of(cls, chunk: Chunk, columns: Sequence[Column]) -> Table:
        """The order may depend on all the rows, since each gets an independent draw."""
        assert chunk.freq is not None
        codes = np.array(list(map(_codes, chunk.columns, columns)))
        weight = np.ones(len(chunk)) if chunk.weight is None else chunk.weight
        psu = None if chunk.psu is None else np.unique(chunk.psu, return_inverse=True)[1]
        keys = np.array([_sort_key(*each, chunk.freq) for each in zip(codes, columns, strict=True)])
        keys = keys[_column_order(keys, chunk.freq, [column.name for column in columns])]
        order = np.lexsort([weight, *keys, *([] if psu is None else [psu])])
        return cls(
            codes[:, order], chunk.freq[order], weight[order], None if psu is None else psu[order]
        )

    def divide(self, generator: np.random.Generator) -> tuple[Part, Part]:
        """The training part and the held-out part. A PSU stays whole."""
        if self.psu is None:
            training = generator.binomial(self.freq.astype(np.int64), TRAINING_SHARE)
        else:
            places = generator.permutation(self.psu.max() + 1)
            training = self.freq * (places < TRAINING_SHARE * len(places))[self.psu]
        return _part(training), _part(self.freq - training)

    def mass(self, part: Part) -> Array:
        return part.freq * self.weight[part.rows]

    @property
    def heaviest_unit(self) -> float:
        """The largest weight of a row, or of a PSU."""
        units = self.weight if self.psu is None else np.bincount(self.psu, self.freq * self.weight)
        return float(units.max())


def _part(freq: Array) -> Part:
    rows = np.flatnonzero(freq)
    return Part(rows, freq[rows].astype(float))


def _codes(values: Array, column: Column) -> Array:
    if column.discrete:
        # "Missing" has no place in the order of the answers, even where it counts as one.
        return np.where(values < len(column.mass), values, -1).astype(np.int32)
    return np.where(np.isnan(values), -1, np.unique(values, return_inverse=True)[1]).astype(
        np.int32
    )


def _sort_key(codes: Array, column: Column, freq: Array) -> Array:
    """Discrete answers by their frequency, so that the order of the rows ignores their labels."""
    if not column.discrete:
        return codes
    return np.argsort(np.argsort(-np.bincount(codes + 1, freq), kind="stable"))[codes + 1]


def _column_order(codes: Array, freq: Array, names: Sequence[str]) -> Array:
    """By how they are related to the others, so that neither their order nor their names matter."""
    shares = freq / freq.sum()
    scaled = codes / np.maximum(codes.max(axis=1, keepdims=True), 1)
    scaled -= (scaled @ shares)[:, None]
    related = (((scaled + scaled**2) * shares) @ scaled.T) ** 2
    return np.lexsort((names, related.sum(axis=1).round(13)))
