"""Ratings and sum scores as the measurements or the counts that the user's model asks for."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mixrank.core.binning import round_bounds
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Column, Sample
from mixrank.sample.build import Prepared
from mixrank.sample.items.coding import MAX_COUNT


def with_measurements(prepared: Prepared, names: Collection[str] | None = None) -> Prepared:
    """Make continuous the ordinal columns, or those with these `names`, whose answers are numbers.

    A column stays ordinal if the formula marks it so, or puts it in a block.
    """
    sample, codebook = prepared.sample, prepared.codebook
    if not codebook.entries:  # A model that the first release pickled has none.
        return prepared
    numbers = {
        at: np.array(entry.numbers, dtype=float)
        for at, *others in sample.items
        if (entry := codebook.entries[at]).kind == "ordinal"
        and not (others or entry.missing_is_answer or prepared.terms[at].kind)
        and None not in entry.numbers
        and (names is None or entry.name in names)
    }
    if not numbers:
        return prepared
    entries, terms = [*codebook.entries], [*prepared.terms]
    continuous: dict[str, Any] = {"kind": "continuous"}
    for at, own in numbers.items():
        span = round_bounds(own.min(), own.max())
        entries[at] = replace(entries[at], labels=(), numbers=(), span=span, **continuous)
        terms[at] = replace(terms[at], **continuous)
    return replace(
        prepared,
        sample=_measured(sample, numbers),
        codebook=replace(codebook, entries=tuple(entries)),
        terms=tuple(terms),
        keyed=tuple(rows.map(partial(_values, numbers=numbers)) for rows in prepared.keyed),
    )


def with_counts(prepared: Prepared) -> Prepared:
    """Make counts of all the items, if none has a marker and all are whole numbers from 0 up.

    Otherwise nothing says which items are meant, and none is changed.
    """
    measured = with_measurements(prepared)
    if any(term.kind for term in prepared.terms) or not all(
        column.kind == "continuous"
        and np.array_equal(column.values, column.values.round().clip(0, MAX_COUNT))
        for column in measured.sample.columns
    ):
        return prepared

    def retyped(every: Any) -> Any:
        return tuple(replace(each, kind="count") for each in every)

    sample, columns = measured.sample, retyped(measured.sample.columns)
    imputed = tuple(replace(each, columns=columns) for each in sample.imputed)
    return replace(
        measured,
        sample=replace(sample, columns=columns, imputed=imputed),
        codebook=replace(measured.codebook, entries=retyped(measured.codebook.entries)),
        terms=retyped(measured.terms),
    )


def _measured(sample: Sample, numbers: Mapping[int, Array]) -> Sample:
    columns = (
        _column(c, numbers[at]) if at in numbers else c for at, c in enumerate(sample.columns)
    )
    return replace(
        sample,
        columns=tuple(columns),
        rows=sample.rows.map(partial(_values, numbers=numbers)),
        imputed=tuple(_measured(each, numbers) for each in sample.imputed),
    )


def _column(column: Column, numbers: Array) -> Column:
    values, mass = np.sort(numbers), column.mass[np.argsort(numbers)]
    variance = np.cov(values, aweights=mass, ddof=0) * column.nobs / max(column.nobs - 1, 1)
    spread = {"low": float(values[0]), "high": float(values[-1]), "sd": float(np.sqrt(variance))}
    described: dict[str, Any] = {"kind": "continuous", "labels": (), **spread}
    return replace(column, values=values, mass=mass, **described)


def _values(chunk: Chunk, numbers: Mapping[int, Array]) -> Chunk:
    """Turn codes into their numbers. A missing answer's code, -1, picks the NaN at the end."""
    return chunk.with_columns(
        [
            np.append(numbers[at], np.nan)[codes] if at in numbers else codes
            for at, codes in enumerate(chunk.columns)
        ]
    )
