"""Bivariate residuals: how far each pair of items is from independence within the classes.

For answers a and b of two items, a row's score for a dependence is

    s = Σₖ pₖ (1[a] − θₖ(a)) (1[b] − θₖ(b)),  or 0 if it lacks either item,

less what links or traits lead one to expect of it. Its total U has mean 0 if answers are missing at
random. With none missing, it is the observed count less the expected count E, so that Σ U² / E is
Pearson's χ² (Vermunt and Magidson 2005). Under a design that is divided by the pair's mean design
effect (Rao and Scott 1981). A measured item has its standardised residual in place of 1[a] − θₖ(a).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement, pairwise
from types import SimpleNamespace
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from mixrank.core.design_variance import ScoreSums, of_process
from mixrank.core.linear_algebra import block_sums
from mixrank.core.rows import Array, Chunk, Rows, add_all
from mixrank.core.sample import Design
from mixrank.engine.families.tables import Indicators
from mixrank.engine.family import MeasuredFamily
from mixrank.engine.layout import Layout
from mixrank.engine.model import Model
from mixrank.engine.posterior import Posterior, narrow_slices

_Covariances = Sequence[tuple[Array, Array]]
"""Each family whose items depend on each other has its features and their covariances."""


@dataclass(frozen=True)
class Residual:
    """A pair's χ² over its degrees of freedom."""

    items: tuple[int, int]
    """They are numbered as in the layout. One item twice is that item at neighbouring waves."""
    value: float
    df: Annotated[int, Meta(gt=0)]


def moments(model: Model, parameters: Array) -> Array:
    """Return the (2, classes, features) means and variances of the cells and the measurements."""
    features = model.layout.features
    both = np.empty((2, len(parameters), features.starts[-1]))
    for family, own in model.of_families(parameters):
        both[..., features.cells_of(family.items)] = family.moments(own)
    return both


def pearson_scales(model: Model, parameters: Array) -> Array:
    """Return the (classes, features) θ of the cells, with 1 for a standardised measurement."""
    is_measured = np.isin(model.layout.features.owner, model.layout.measured)
    return np.where(is_measured, 1, moments(model, parameters)[0])


def residuals(
    binned: Rows[Chunk], model: Model, parameters: Array, design: Design | None
) -> Iterator[Residual]:
    """Yield every pair's residual, from one pass. Under a `design` the rows are in its order."""
    design, features = of_process(design), model.layout.features
    totals, members, simple, sums = binned.total(partial(_sums, model, parameters, design))
    of_cells = _covariances(model, parameters, model.layout.measured)
    expected = _explained(features, of_cells, members) + sum(
        np.outer(scales, scales) * both[np.ix_(features.owner, features.owner)]
        for scales, both in zip(pearson_scales(model, parameters), members, strict=True)
    )

    def pooled(squares: Array) -> Array:
        terms = squares.reshape(totals.shape) / np.maximum(expected, 1e-12)
        return block_sums(terms, features.starts[:-1])

    statistics = pooled(totals**2)
    if sums is not None:
        # Few PSUs may give an effect far below 1 by chance.
        statistics /= (pooled(sums.variance(design, True)) / (pooled(simple) + 1e-300)).clip(min=1)
    freedom, answered = [max(size - 1, 1) for size in features.sizes], members.sum(axis=0) > 0
    for a, b in np.argwhere(np.triu(answered, 1)).tolist():
        df = freedom[a] * freedom[b]
        yield Residual((a, b), float(statistics[a, b]) / df, df)


def _covariances(model: Model, parameters: Array, without: Sequence[int] = ()) -> _Covariances:
    return [
        (model.layout.features.cells_of(family.items), values)
        for family, own in model.of_families(parameters)
        if family.items[0] not in without and (values := family.covariances(own)) is not None
    ]


def _explained(features: Layout, covariances: _Covariances, members: Array) -> Any:
    """Return Σ w p times the model's own covariances within classes, or 0 if it has none."""
    owner = features.owner
    total: Any = np.zeros((len(owner), len(owner))) if covariances else 0.0
    for at, values in covariances:
        total[np.ix_(at, at)] = np.sum(values * members[:, owner[at, None], owner[at]], axis=0)
    return total


def centred_answers(
    model: Model, parameters: Array, bins: Sequence[Array], indicators: Indicators | None = None
) -> tuple[list[Array], Array]:
    """Return each class's (features, rows) 1[a] − θₖ(a), and (items, rows) marks of the answers.

    Both are 0 where an answer is missing.
    """
    features, scales = model.layout.features, pearson_scales(model, parameters)
    indicators = Indicators.of(features, bins) if indicators is None else indicators
    answered = features.sums(indicators.expected(scales[0]).T).T.round()
    by_cell = answered[features.owner]
    centred = [indicators.expected(theta) - theta[:, None] * by_cell for theta in scales]
    for family, own in model.of_families(parameters):
        if isinstance(family, MeasuredFamily):
            data, places = family.read(bins), features.cells_of(family.items)
            for k, values in enumerate(centred):
                values[places] = family.standardised(data, own, k)
    return centred, answered


def _sums(model: Model, parameters: Array, design: Design | None, chunk: Chunk) -> Any:
    """Return U, and the (classes, items, items) Σ w p over the rows that answered both items.

    Under a design, Σ w s² and the sums for the variance of U follow.
    """
    return add_all(
        _sums_of_part(part, Posterior.of(model, parameters, model.read(part.columns)), design)
        for part in narrow_slices(chunk, parameters.size + model.depth * len(parameters))
    )


def _sums_of_part(part: Chunk, rows: Posterior, design: Design | None) -> Any:
    model, features = rows.model, rows.model.layout.features
    posterior, mass, items = rows.probabilities, part.masses(), len(features.items)
    indicators = Indicators.of(features, part.columns)
    covariances = _covariances(model, rows.parameters)
    is_simple = design is None and not model.layout.measured and indicators.incomplete is None
    if is_simple and indicators.whole.sum() == items * len(mass):
        # With no missing answers, one product serves all the classes.
        weights, rooted = posterior * mass, indicators.whole * np.sqrt(mass)
        sizes, theta = weights.sum(axis=1, keepdims=True), pearson_scales(model, rows.parameters)
        half = theta.T @ (weights @ indicators.whole.T - sizes * theta / 2)
        both = sizes[..., None] * np.ones((items, items))
        fitted = half + half.T + _explained(features, covariances, both)
        return rooted @ rooted.T - fitted, both, None, None
    centred, answered = centred_answers(model, rows.parameters, part.columns, indicators)
    by_cell = answered[features.owner]

    def members(span: slice) -> Array:
        given = answered[:, span]
        return np.array([given * weights @ given.T for weights in posterior[:, span] * mass[span]])

    def total(span: slice) -> Array:
        rooted = []
        for values, weights in zip(centred, posterior[:, span] * mass[span], strict=True):
            inside = weights > 1e-12
            rooted.append(values[:, span][:, inside] * np.sqrt(weights[inside]))
        stacked = np.hstack(rooted)
        explained = _explained(features, covariances, members(span)) if covariances else 0
        return stacked @ stacked.T - explained

    def squares(factor: Array) -> Array:
        sums = np.zeros((len(by_cell), len(by_cell)))
        for j, k in combinations_with_replacement(range(len(posterior)), 2):
            weights = posterior[j] * posterior[k] * factor * (1 + (j != k))
            inside = weights > 1e-9
            rooted = centred[j][:, inside] * centred[k][:, inside] * np.sqrt(weights[inside])
            sums += rooted @ rooted.T
        return sums.ravel()

    totals, both = total(slice(None)), members(slice(None))
    if design is None:
        return totals, both, None, None

    def along(loadings: Array) -> Array:
        sums = np.empty((len(by_cell), len(by_cell), loadings.shape[1]))
        stacked, loadings = np.array(centred), loadings * mass[:, None]
        weighted = stacked * posterior[:, None]
        for at in range(len(by_cell)):
            scores = np.einsum("kr,kcr->cr", weighted[:, at], stacked[:, at:])
            sums[at, at:] = sums[at:, at] = scores @ loadings
        for cells, values in covariances:
            for at, own in zip(cells, values.swapaxes(0, 1), strict=True):
                sums[at, cells] -= own.T @ posterior * by_cell[at] * by_cell[cells] @ loadings
        return sums.reshape(-1, loadings.shape[1]).T

    def of_runs(ends: Array) -> Array:
        return np.array([total(slice(*span)).ravel() for span in pairwise(ends.tolist())])

    scores: Any = SimpleNamespace(squares=squares, totals=of_runs, along=along)
    by_unit = ScoreSums.through(part, part.nobs, totals.ravel(), scores, design, diagonal=True)
    return totals, both, squares(mass), by_unit
