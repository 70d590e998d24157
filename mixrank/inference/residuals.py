"""Bivariate residuals: how far each pair of items is from independence within the classes.

For answers a and b of two items, a row's score for a dependence is

    s = Σₖ pₖ (1[a] − θₖ(a)) (1[b] − θₖ(b)),  or 0 if it lacks either item,

less what links or traits lead one to expect of it. Its total U has mean 0 if answers are missing at
random. With no gaps it is the observed count less the expected count E, so that Σ U² / E is
Pearson's χ² (Vermunt and Magidson 2005). Under a design that is divided by the pair's mean design
effect (Rao and Scott 1981). A measured item has its standardised residual in place of 1[a] − θₖ(a).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations, combinations_with_replacement, pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np

from mixrank.core.design_variance import ScoreSums, of_process
from mixrank.core.linear_algebra import block_sums
from mixrank.core.rows import Array, Chunk, Rows, add_all
from mixrank.core.sample import Design
from mixrank.engine.indicators import Indicators
from mixrank.engine.model import Model
from mixrank.engine.posterior import Posterior, narrow_slices


@dataclass(frozen=True)
class Residual:
    """χ² over its degrees of freedom."""

    items: tuple[int, int]
    """In the order of the layout. One item twice is that item at neighbouring waves."""
    value: float
    df: int


def residuals(
    binned: Rows[Chunk], model: Model, parameters: Array, design: Design | None
) -> Iterator[Residual]:
    """One pass. Under a `design`, the rows must be in its order."""
    design = of_process(design)
    totals, members, simple, sums = binned.total(partial(_sums, model, parameters, design))
    layout, starts = model.layout, model.layout.starts[:-1]
    measured = starts[layout.measured]
    of_cells = [each for each in model.covariances(parameters) if each[0][0] not in measured]
    expected = _explained(model, of_cells, members) + sum(
        np.outer(chances, chances) * both[np.ix_(layout.owner, layout.owner)]
        for chances, both in zip(model.chances(parameters), members, strict=True)
    )

    def pooled(squares: Array) -> Array:
        return block_sums(squares.reshape(totals.shape) / np.maximum(expected, 1e-12), starts)

    statistics = pooled(totals**2)
    if sums is not None and simple is not None:
        # Few PSUs may give an effect far below 1 by chance.
        statistics /= (pooled(sums.variance(design, True)) / (pooled(simple) + 1e-300)).clip(min=1)
    freedom = [max(len(item.cells) - 1, 1) for item in layout.items]
    answered = members.sum(axis=0) > 0
    for a, b in combinations(range(len(freedom)), 2):
        if answered[a, b]:
            df = freedom[a] * freedom[b]
            yield Residual((a, b), float(statistics[a, b]) / df, df)


def _explained(model: Model, covariances: Sequence[tuple[Array, Array]], members: Array) -> Any:
    """(cells, cells) Σ w p times the model's own covariances within classes; 0 if it has none."""
    owner = model.layout.owner
    total: Any = np.zeros((len(owner), len(owner))) if covariances else 0.0
    for cells, values in covariances:
        total[np.ix_(cells, cells)] = np.sum(
            values * members[:, owner[cells, None], owner[cells]], 0
        )
    return total


def centred_answers(
    model: Model, parameters: Array, bins: Sequence[Array], indicators: Indicators | None = None
) -> tuple[list[Array], Array]:
    """For each class, (cells, rows) 1[a] − θₖ(a) or 0 at a gap; and (items, rows) 1 if answered."""
    layout, chances = model.layout, model.chances(parameters)
    indicators = Indicators.of(layout, bins) if indicators is None else indicators
    answered = layout.sums(indicators.expected(chances[0]).T).T.round()
    by_cell = answered[layout.owner]
    centred = [indicators.expected(own) - own[:, None] * by_cell for own in chances]
    for family, own in model.profiles(parameters):
        for k, values in enumerate(centred):
            values[family.cells] = family.standardised(family.read(bins), own, k)
    return centred, answered


def _sums(
    model: Model, parameters: Array, design: Design | None, chunk: Chunk
) -> tuple[Array, Array, Array | None, ScoreSums | None]:
    """(cells, cells) U; (classes, items, items) Σ w p over the rows that answered both; and under a
    design, Σ w s² and the sums for the variance of U."""
    return add_all(
        _sums_of_part(part, Posterior.of(model, parameters, model.read(part.columns)), design)
        for part in narrow_slices(chunk, parameters.size + model.depth * len(parameters))
    )


def _sums_of_part(
    part: Chunk, rows: Posterior, design: Design | None
) -> tuple[Array, Array, Array | None, ScoreSums | None]:
    model, layout, posterior, mass = rows.model, rows.model.layout, rows.chances, part.masses()
    indicators, chances = Indicators.of(layout, part.columns), model.chances(rows.parameters)
    covariances, items = model.covariances(rows.parameters), len(layout.items)
    if (
        design is None
        and not layout.measured
        and indicators.incomplete is None
        and indicators.whole.sum() == items * len(mass)
    ):
        # With no gaps, one product serves all the classes.
        weights, rooted = posterior * mass, indicators.whole * np.sqrt(mass)
        sizes = weights.sum(axis=1, keepdims=True)
        half = chances.T @ (weights @ indicators.whole.T - sizes * chances / 2)
        both = sizes[..., None] * np.ones((items, items))
        fitted = half + half.T + _explained(model, covariances, both)
        return rooted @ rooted.T - fitted, both, None, None
    centred, answered = centred_answers(model, rows.parameters, part.columns, indicators)
    by_cell = answered[layout.owner]

    def members(span: slice) -> Array:
        given = answered[:, span]
        return np.array([given * weights @ given.T for weights in posterior[:, span] * mass[span]])

    def total(span: slice) -> Array:
        rooted = []
        for values, weights in zip(centred, posterior[:, span] * mass[span], strict=True):
            inside = weights > 1e-12
            rooted.append(values[:, span][:, inside] * np.sqrt(weights[inside]))
        stacked = np.hstack(rooted)
        return stacked @ stacked.T - (
            _explained(model, covariances, members(span)) if covariances else 0
        )

    def squares(factor: Array) -> Array:
        found = np.zeros((len(by_cell), len(by_cell)))
        for j, k in combinations_with_replacement(range(len(posterior)), 2):
            weights = posterior[j] * posterior[k] * factor * (1 + (j != k))
            inside = weights > 1e-9
            rooted = centred[j][:, inside] * centred[k][:, inside] * np.sqrt(weights[inside])
            found += rooted @ rooted.T
        return found.ravel()

    totals, both = total(slice(None)), members(slice(None))
    if design is None:
        return totals, both, None, None

    def along(loadings: Array) -> Array:
        found = np.empty((len(by_cell), len(by_cell), loadings.shape[1]))
        stacked, loadings = np.array(centred), loadings * mass[:, None]
        weighted = stacked * posterior[:, None]
        for at in range(len(by_cell)):
            scores = np.einsum("kr,kcr->cr", weighted[:, at], stacked[:, at:])
            found[at, at:] = found[at:, at] = scores @ loadings
        for cells, values in covariances:
            for at, own in zip(cells, values.swapaxes(0, 1), strict=True):
                found[at, cells] -= own.T @ posterior * by_cell[at] * by_cell[cells] @ loadings
        return found.reshape(-1, loadings.shape[1]).T

    def of_runs(ends: Array) -> Array:
        return np.array([total(slice(*span)).ravel() for span in pairwise(ends.tolist())])

    scores: Any = SimpleNamespace(squares=squares, totals=of_runs, along=along)
    sums = ScoreSums.through(part, part.nobs, totals.ravel(), scores, design, diagonal=True)
    return totals, both, squares(mass), sums


def moments(model: Model, parameters: Array) -> Array:
    """Return the (2, classes, features) means and variances of the cells and the measurements."""
    features = model.layout.features
    both = np.empty((2, len(parameters), features.starts[-1]))
    for family, own in model.of_families(parameters):
        both[..., features.cells_of(family.items)] = family.moments(own)
    return both


def pearson_scales(model: Model, parameters: Array) -> Array:
    """Return (classes, features) a cell's probability, or 1 for a standardised measurement."""
    is_measured = np.isin(model.layout.features.owner, model.layout.measured)
    return np.where(is_measured, 1, moments(model, parameters)[0])
