"""Rows' chances of each class: how sharp they are, and where they should not be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixrank.classes.em import posteriors
from mixrank.classes.indicators import Indicators
from mixrank.classes.items import Layout
from mixrank.core.rows import Array, Chunk, add_all, spans

# An answer that nobody in a class gave might as well have been given by so many of its members.
_UNSEEN_MEMBERS = 0.5


def classification_sums(
    chunk: Chunk, layout: Layout, path: Sequence[Array]
) -> tuple[Array, Array, Array]:
    """(fits,) −Σ w p ln p; and for the last fit, Σ w p by likeliest class, and Σ w p p′."""

    def sums(part: Chunk) -> tuple[Array, Array, Array]:
        indicators, mass, entropies = Indicators.of(layout, part.columns), part.masses(), []
        for parameters in path:
            posterior = posteriors(indicators, parameters)
            entropies.append(-np.sum(posterior * np.log(posterior + 1e-300), axis=0) @ mass)
        assigned = posterior.argmax(axis=0) == np.arange(len(posterior))[:, None]
        return np.array(entropies), assigned * mass @ posterior.T, posterior * mass @ posterior.T

    return add_all(sums(part) for part in chunk.slices(1 << 14))


def chances_of(layout: Layout, parameters: Array, bins: Sequence[Array]) -> Array:
    """(classes, rows)."""
    parts = (Indicators.of(layout, [b[span] for b in bins]) for span in spans(len(bins[0])))
    return np.hstack([posteriors(part, parameters) for part in parts])


@dataclass(frozen=True)
class Doubts:
    """Counts of rows. Parts of the data add up."""

    blank: int
    """With no answer."""
    vetoed: int
    """Whose likeliest class would be another, but for a chance of about 0."""
    strange: Array
    """(items,) with a pattern of a block that the fit has no cell for."""

    @classmethod
    def of(cls, layout: Layout, parameters: Array, nobs: float, bins: Sequence[Array]) -> Doubts:
        floor = (_UNSEEN_MEMBERS / (nobs * parameters[:, :1])).clip(max=0.5) * (layout.owner > 0)
        vetoed = 0
        if (parameters < floor / 10).any():
            eased = np.where(parameters < floor / 10, floor, parameters)
            fitted, other = (chances_of(layout, each, bins) for each in (parameters, eased))
            vetoed = int(np.count_nonzero(fitted.argmax(axis=0) != other.argmax(axis=0)))
        blank = np.count_nonzero(~has_answers(bins))
        return cls(int(blank), vetoed, strange_patterns(layout, bins))

    def __add__(self, other: Doubts) -> Doubts:
        return Doubts(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def has_answers(bins: Sequence[Array]) -> Array:
    return np.any([column >= 0 for column in bins], axis=0)


def strange_patterns(layout: Layout, bins: Sequence[Array]) -> Array:
    """(items,) how many rows fit no cell of each."""
    counts = np.zeros(len(layout.items), dtype=int)
    for at, item in enumerate(layout.items):
        if len(item.columns) > 1:
            places, fitting = item.patterns(bins)
            counts[at] = np.array([len(cells) == 0 for cells in fitting], dtype=bool)[places].sum()
    return counts
