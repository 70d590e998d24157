"""The commonest patterns of the categorical items' answers, and how often a fit expects them.

A missing answer is part of a pattern. Such a pattern is expected among the rows that lack the same
items, as if those were missing completely at random.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mixrank.core.distinct_rows import pattern_ids
from mixrank.core.rows import Array, Chunk, Gathered, Rows
from mixrank.engine.posterior import Posterior
from mixrank.inference.estimates import NonNegative
from mixrank.inference.grouping import ClassFit


@dataclass(frozen=True)
class Pattern:
    """What is expected follows from the fit, so a new order of the classes changes nothing here."""

    codes: tuple[int, ...]
    """Each categorical column has the number of its answer, or -1 if that is missing."""
    observed: NonNegative
    among: NonNegative
    """So many weighted rows lack just the same items."""


def categorical(fit: ClassFit) -> list[int]:
    return [at for at, column in enumerate(fit.layout.columns) if column.edges is None]


def commonest(fit: ClassFit, rows: Rows[Chunk], most: int, shared_by: int) -> tuple[Pattern, ...]:
    """Find in one pass at `most` so many patterns, each `shared_by` so many respondents or more."""
    columns = categorical(fit)
    parts = rows.map(partial(_distinct, columns)).total(Gathered.of).parts
    table = _distinct(range(len(columns)), Chunk.joined(parts))
    codes, mass = np.array(table.columns), table.masses()
    lacking = pattern_ids([*(codes < 0).astype(int)])[0]
    among = np.bincount(lacking, mass)[lacking]
    is_shown = (np.array(table.freq).round(9) >= shared_by) & (codes >= 0).any(axis=0)
    order = np.argsort(-mass.round(9), kind="stable")
    return tuple(
        Pattern(tuple(codes[:, at].tolist()), float(mass[at]), float(among[at]))
        for at in order[is_shown[order]][:most]
    )


def _distinct(columns: Sequence[int], chunk: Chunk) -> Chunk:
    """Return the distinct rows of these columns, with their counts and their mean weights."""
    codes = [chunk.columns[at].astype(np.int32) for at in columns]
    places = pattern_ids([column + 1 for column in codes])[0]
    first, freq = np.unique(places, return_index=True)[1], np.bincount(places, chunk.freq)
    weight = np.bincount(places, chunk.masses()) / freq
    return Chunk(tuple(column[first] for column in codes), freq, weight)


def expected(fit: ClassFit, patterns: Sequence[Pattern]) -> Array:
    """Return the (classes, patterns) expected counts. Each group adds its own."""
    model, parameters = fit.model, np.array(fit.parameters)
    given = dict(zip(categorical(fit), np.transpose([p.codes for p in patterns]), strict=True))
    columns = enumerate(model.layout.columns)
    data = model.plain.read([given.get(at, np.full(len(patterns), c.missing)) for at, c in columns])
    sizes = model.structure.shares_by_copy(parameters[:, model.spans[0]]).sum(axis=1)
    groups = (Posterior.of(model.plain, own, data) for own in model.by_copy(parameters))
    joint = np.tensordot(sizes, [rows.probabilities * np.exp(rows.logliks) for rows in groups], 1)
    return joint * [pattern.among for pattern in patterns]
