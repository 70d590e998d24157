"""Whether a covariate or an outcome was made from the items, as their total is.

A second step needs the column to be independent of the items within classes. The items then explain
no more of it than the posterior does. So it is regressed on the posterior, and again with the
answers, the likeliest class and each value of the answers' total beside that.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from mixrank.core.linear_algebra import eigh
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Column
from mixrank.engine.families.tables import Indicators
from mixrank.engine.posterior import Posterior
from mixrank.inference.bch import Values
from mixrank.inference.first_step import FirstStep

# The items must explain this share of what the posterior leaves, and beyond doubt.
_EXPLAINED, _LEVEL = 0.5, 1e-6
_MOST_CELLS = 1_500
_MOST_LEVELS = 50


def made_of_items(first: FirstStep, columns: Mapping[int, Column]) -> list[str]:
    """Name the `columns`, keyed by their place, that the items mostly explain, in one pass."""
    layout = first.model.layout
    columns = {at: c for at, c in columns.items() if len(c.labels) <= _MOST_LEVELS}
    if not columns or layout.starts[-1] > _MOST_CELLS:
        return []
    values = [Values.of(at, column) for at, column in columns.items()]
    gram, nobs = first.total(partial(_gram, values=values))
    owners = np.repeat(np.arange(len(values)), [len(each.answers) or 1 for each in values])
    classes, start = len(first.parameters), len(gram) - len(owners)
    (whole, _), (left, few), (rest, many) = (
        _residual_squares(gram, np.arange(count), start) for count in (1, 1 + classes, start)
    )
    if not few < many < nobs - 10:
        return []

    from scipy.special import fdtrc

    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (left - rest) / (many - few) / (rest / (nobs - many))
    clear = fdtrc(many - few, nobs - many, ratio.clip(min=0)) < _LEVEL
    mostly = rest / (nobs - many) < (1 - _EXPLAINED) * left / (nobs - few)
    # A rare answer may be explained by chance, so a column is judged by its commonest ones.
    common = whole >= 0.5 * np.array([whole[owners == owner].max() for owner in owners])
    found = ((clear & mostly) | (rest < 1e-9 * whole)) & common
    return [column.name for at, column in enumerate(columns.values()) if found[owners == at].any()]


def _residual_squares(gram: Array, predictors: Array, start: int) -> tuple[Array, int]:
    """Return the residual squares of the columns from `start` on, and the predictors' rank."""
    scale = np.diag(gram)[predictors].clip(min=1e-300) ** -0.5
    values, vectors = eigh(gram[np.ix_(predictors, predictors)] * scale * scale[:, None])
    kept = values > 1e-11 * values[-1]
    explained = (vectors[:, kept].T * scale @ gram[predictors, start:]) ** 2 / values[kept, None]
    return (np.diag(gram)[start:] - explained.sum(axis=0)).clip(min=0), int(kept.sum())


def _gram(part: Chunk, rows: Posterior, values: list[Values]) -> tuple[Array, float]:
    """Sum the cross-products without weights, which do not bear on how a column was made."""
    layout, posterior = rows.model.layout, rows.probabilities
    columns, given = zip(*(each(part) for each in values), strict=True)
    if part.columns[0].dtype == object:  # A person's lines of a regression count by their mean.
        part = part.with_columns([np.array([lines[:, 0].mean() for lines in part.columns[0]])])
    total, most, numbers = np.zeros(len(part), dtype=int), 0, []
    for bins, answers in zip(layout.columns, part.columns, strict=False):
        if bins.edges is None:
            total, most = total + answers.clip(min=0), most + bins.size - 1
        else:
            centre = bins.scale.origin if bins.scale else np.median(bins.edges or 0)
            numbers.append(np.nan_to_num(answers - centre))
    matrix = np.vstack(
        [
            np.ones(len(part)),
            posterior,
            posterior.argmax(axis=0) == np.arange(len(posterior))[:, None],
            Indicators.of(layout, layout.bins(part.columns)).dense()[: layout.starts[-1]],
            total == np.arange(most + 1)[:, None],
            *numbers,
            *columns,
        ]
    )
    counts = np.all(given, axis=0) * (1.0 if part.freq is None else part.freq)
    return matrix * counts @ matrix.T, float(counts.sum())
