"""How well the classes fit, and how well they sort the rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mixrank.classes.em import posteriors
from mixrank.classes.indicators import Indicators
from mixrank.classes.items import Layout
from mixrank.core.blocks import block_sums
from mixrank.core.rows import Array, Chunk, add_all, spans


@dataclass(frozen=True)
class Residual:
    """Pearson's χ² of a pair of items against the model's table, over its degrees of freedom."""

    items: tuple[int, int]
    """In the order of the layout."""
    value: float
    df: int


def classification_sums(chunk: Chunk, layout: Layout, path: Sequence[Array]) -> tuple[Array, Array]:
    """(fits,) −Σ w p ln p; and for the last fit, (assigned, true) Σ w p by likeliest class."""

    def sums(part: Chunk) -> tuple[Array, Array]:
        indicators, mass, entropies = Indicators.of(layout, part.columns), part.masses(), []
        for parameters in path:
            posterior = posteriors(indicators, parameters)
            entropies.append(-np.sum(posterior * np.log(posterior + 1e-300), axis=0) @ mass)
        assigned = posterior.argmax(axis=0) == np.arange(len(posterior))[:, None]
        return np.array(entropies), assigned * mass @ posterior.T

    return add_all(sums(part) for part in chunk.slices(1 << 14))


def pair_counts(chunk: Chunk, layout: Layout) -> Array:
    """(cells, cells) the weight of the rows in both cells. Incomplete patterns are left out."""
    cells = int(layout.starts[-1])
    counts = np.zeros((cells, cells))
    for part in chunk.slices(1 << 14):
        indicators, mass = Indicators.of(layout, part.columns), part.masses()
        for span in spans(len(part), max((1 << 19) // indicators.codes, 256)):
            rooted = indicators.dense(span)[:cells] * np.sqrt(mass[span])
            counts += rooted @ rooted.T
    return counts


def residuals(layout: Layout, parameters: Array, counts: Array) -> Iterator[Residual]:
    """Bivariate residuals (Vermunt and Magidson 2005), on the rows that answered both items."""
    if len(layout.items) < 2:
        return
    starts, owner = layout.starts[:-1], layout.owner
    totals = block_sums(counts, starts)
    expected = (parameters.T * parameters[:, 0]) @ parameters * totals[np.ix_(owner, owner)]
    terms = (counts - expected) ** 2 / expected.clip(min=1e-12)
    statistics = block_sums(terms, starts)[1:, 1:].tolist()
    freedom = [max(len(item.cells) - 1, 1) for item in layout.items]
    for a, b in combinations(range(len(freedom)), 2):
        if totals[a + 1, b + 1] > 0:
            df = freedom[a] * freedom[b]
            yield Residual((a, b), statistics[a][b] / df, df)
