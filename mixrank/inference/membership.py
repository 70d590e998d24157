"""Where rows' chances of each class should not be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixrank.core.rows import Array, complete_in
from mixrank.engine.layout import Layout
from mixrank.engine.model import Model
from mixrank.engine.posterior import chances_of

# An answer that nobody in a class gave might as well have been given by so many of its members.
_UNSEEN_MEMBERS = 0.5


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
    def of(cls, model: Model, parameters: Array, nobs: float, bins: Sequence[Array]) -> Doubts:
        least = (_UNSEEN_MEMBERS / (nobs * model.shares(parameters))).clip(max=0.5)
        eased, vetoed = model.mapped("eased", parameters, least[:, None]), 0
        if (eased != parameters).any():
            fitted, other = (chances_of(model, each, bins) for each in (parameters, eased))
            vetoed = int(np.count_nonzero(fitted.argmax(axis=0) != other.argmax(axis=0)))
        blank = np.count_nonzero(~has_answers(bins))
        return cls(int(blank), vetoed, strange_patterns(model.layout, bins))

    def __add__(self, other: Doubts) -> Doubts:
        return Doubts(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def has_answers(bins: Sequence[Array]) -> Array:
    return np.any([complete_in([column]) for column in bins], axis=0)


def strange_patterns(layout: Layout, bins: Sequence[Array]) -> Array:
    """(items,) how many rows fit no cell of each."""
    counts = np.zeros(len(layout.items), dtype=int)
    for at, item in enumerate(layout.items):
        if len(item.columns) > 1:
            places, fitting = item.patterns(bins)
            counts[at] = np.array([len(cells) == 0 for cells in fitting], dtype=bool)[places].sum()
    return counts
