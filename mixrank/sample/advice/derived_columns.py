"""Columns that are functions of others, such as a total score. They look like extra classes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mixrank.core.rows import Array
from mixrank.formula.terms import MAX_COLUMNS
from mixrank.sample.advice.missing_codes import means_none
from mixrank.sample.items.rating_scales import scale_order
from mixrank.sample.items.tick_boxes import only_mark, ticks_of
from mixrank.sample.reading.preview import Seen
from mixrank.sample.wording import name_words

# Rows that would contradict a relation if it held by chance, or that a regression has to spare.
_EVIDENCE = 20
_UNEXPLAINED = 0.01  # The share of a column's variance that rounding may make up.
_SCREENED_ROWS = 100
_DECIMALS = 6


@dataclass(frozen=True)
class Derived:
    name: str
    sources: tuple[str, ...]
    summarises: bool
    """Whether it clearly sums the others up, so that it is the one to leave out."""


def derived_columns(columns: Sequence[Seen]) -> list[Derived]:
    """Each relation once. The columns have the same rows."""
    columns = [column for column in columns if len(column.levels) + bool(column.gaps) > 1]
    found: list[Derived] = []
    for search in (_none_boxes, _linear, _recoded):
        if 2 < len(columns) <= MAX_COLUMNS:
            found += search(columns)
            named = {derived.name for derived in found}
            columns = [column for column in columns if column.name not in named]
    return found


def _none_boxes(columns: Sequence[Seen]) -> Iterator[Derived]:
    """A box for "None of these" is ticked just where the boxes before it are not."""
    for at, column in enumerate(columns):
        worded = means_none(name_words(column.name)) or means_none(only_mark(column) or "")
        if not worded or (none := ticks_of(column)) is None:
            continue
        names: list[str] = []
        others = np.zeros_like(none)
        for box in reversed(columns[:at]):
            if (ticks := ticks_of(box)) is None or (ticks & none).any():
                break
            names.insert(0, box.name)
            others |= ticks
        # Those who skipped the question ticked neither.
        if len(names) > 1 and none.sum() * others.mean() >= _EVIDENCE / 4:
            yield Derived(column.name, tuple(names), True)


def _scores(column: Seen) -> Array | None:
    """The column as numbers that a total could add up."""
    if only_mark(column) is not None:
        return 1.0 - np.isnan(column.values)
    if column.gaps > len(column.values) / 4:
        return None
    if column.answers.storage in ("number", "ordered") or len(column.levels) == 2:
        return column.values
    if (order := scale_order(column.texts)) is None:
        return None
    ranks = np.array([*map(order.index, column.texts), np.nan])
    return ranks[np.searchsorted(column.levels, column.values)]


def _linear(columns: Sequence[Seen]) -> Iterator[Derived]:
    """Sums, means and differences. Each column is regressed on those with fewer values."""
    scored = [
        (c, x)
        for c in sorted(columns, key=lambda c: len(c.levels))
        if (x := _scores(c)) is not None
    ]
    if len(scored) < 2:
        return
    table = np.array([scores for _, scores in scored])  # (columns, rows)
    table = table[:, np.isfinite(table).all(axis=0)]
    if table.shape[1] < len(scored) + _EVIDENCE:
        return
    centred = table - table.mean(axis=1, keepdims=True)
    norms = np.sqrt(np.einsum("ij,ij->i", centred, centred))
    units = centred / np.where(norms > 0, norms, 1)[:, None]
    correlations = units @ units.T
    np.fill_diagonal(correlations, 1 + 1e-9)
    # The squared diagonal of the Cholesky factor is 1 - R² of each column on the earlier ones.
    free = np.diag(np.linalg.cholesky(correlations)) ** 2 > _UNEXPLAINED
    for at in np.flatnonzero(~free):
        column, earlier = scored[at][0], np.flatnonzero(free[:at])
        slopes = np.linalg.solve(correlations[np.ix_(earlier, earlier)], correlations[earlier, at])
        residuals = (units[at] - slopes @ units[earlier]) * norms[at]
        sources = [scored[j][0] for j in earlier[np.abs(slopes) > _UNEXPLAINED / 2]]
        # Two rare answers may coincide by chance.
        unusual = np.count_nonzero(table[at] != np.median(table[at]))
        if sources and unusual >= _EVIDENCE and np.abs(residuals).max() <= _rounding(table[at]):
            finest = all(len(column.levels) > len(source.levels) for source in sources)
            names = tuple(other.name for other in columns if other in sources)
            yield Derived(column.name, names, finest and len(sources) > 1)


def _rounding(values: Array) -> float:
    """How far rounding may have moved the values. Whole numbers are taken as exact."""
    for decimals in range(_DECIMALS):
        if np.allclose(values, values.round(decimals), rtol=0, atol=1e-9):
            if decimals:
                return 0.7 * 10.0**-decimals
            break
    return 1e-5 * float(values.std())


def _recoded(columns: Sequence[Seen]) -> Iterator[Derived]:
    """Columns on which all rows agree that agree on another, such as age groups and age."""
    # A function of a binary column is linear in it.
    tied = [at for at, c in enumerate(columns) if 2 < len(c.levels) <= len(c.given) - _EVIDENCE]
    if not tied:
        return
    table = np.array([column.values for column in columns])  # (columns, rows)
    screened = table[:, :_SCREENED_ROWS]
    named: set[str] = set()
    for at, order in zip(tied, np.argsort(screened[tied]), strict=True):
        column = columns[at]
        unrefuted = np.flatnonzero(~(np.abs(_steps(screened, at, order)) > 0).any(axis=1)).tolist()
        others = [j for j in unrefuted if j != at and columns[j].name not in named]
        if column.name in named or not others:
            continue
        steps = _steps(table, at, np.argsort(table[at], kind="stable"))
        # Copies of a whole row are no evidence.
        steps = steps[others][:, (np.abs(steps) > 0).any(axis=0)]
        answered = ~np.isnan(table[at])
        follow = [
            columns[j]
            for j, step in zip(others, steps, strict=True)
            if not (np.abs(step) > 0).any()
            and np.count_nonzero(step == 0) * _chance_to_differ(table[j, answered]) >= _EVIDENCE
        ]
        if len(follow) > 1 and all(len(other.levels) < len(column.levels) for other in follow):
            patterns = np.nan_to_num([other.values[answered] for other in follow], nan=np.inf)
            if np.unique(patterns, axis=1).shape[1] == len(column.levels):
                named.add(column.name)
                yield Derived(column.name, tuple(other.name for other in follow), True)
                continue
        named.update(other.name for other in follow)
        yield from (Derived(other.name, (column.name,), False) for other in follow)


def _steps(table: Array, at: int, order: Array) -> Array:
    """Every column's differences between neighbours, in an order, that tie on the column `at`."""
    ordered = table[:, order]
    steps = ordered[:, 1:] - ordered[:, :-1]
    return steps[:, steps[at] == 0]


def _chance_to_differ(values: Array) -> float:
    counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
    return 1 - float(counts @ counts) / max(int(counts.sum()), 1) ** 2
