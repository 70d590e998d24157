"""The items' contrasts as numbers, and their correlations within classes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixrank.core.linear_algebra import eigh
from mixrank.core.rows import Array


@dataclass(frozen=True)
class Scored:
    """`answered` is (items, rows) 1 or 0, or None if there are no gaps."""

    by_item: Sequence[Array]
    contrasts: Array
    """(contrasts, cells) of all the items."""
    starts: Array
    """(1 + items,) each item's first contrast, then the number of them."""
    owner: Array
    """(contrasts,)."""

    @classmethod
    def of(cls, by_item: Sequence[Array]) -> Scored:
        from scipy.linalg import block_diag

        widths = [len(each) for each in by_item]
        owner = np.repeat(np.arange(len(widths)), widths)
        return cls(by_item, block_diag(*by_item), np.cumsum([0, *widths]), owner)

    def values(self, codes: Sequence[Array] | Array) -> Array:
        """(contrasts, rows) from each item's cells, with 0 at a gap."""
        pairs = zip(self.by_item, codes, strict=True)
        return np.vstack([own.take(cells, axis=1) * (cells >= 0) for own, cells in pairs])

    def correlations(
        self, values: Array, answered: Array | None, members: Array, means: Array
    ) -> Array:
        """(classes, contrasts, contrasts), for rows with these (classes, rows) weights."""
        given, found = 1.0 if answered is None else answered[self.owner], []
        for weights, mean in zip(members, means, strict=True):
            rooted = (values - mean[:, None] * given) * np.sqrt(weights)
            products = rooted @ rooted.T
            # An item that hardly varies in a class has no correlation to speak of there.
            scales = (np.diag(products) + 0.02 * weights.sum() + 1) ** -0.5
            found.append(products * scales * scales[:, None])
        return np.array(found)

    def between(self, correlations: Array, answered: Array | None, mass: Array) -> Array:
        """Those of different items. A pair that few answered together had been shrunk by that."""
        if answered is not None:
            overlap = answered * mass @ answered.T + 1e-9
            together = overlap / np.sqrt(np.outer(np.diag(overlap), np.diag(overlap)))
            correlations = correlations / together.clip(min=0.2)[np.ix_(self.owner, self.owner)]
        return correlations * (self.owner[:, None] != self.owner)


def leading_loadings(between: Array, traits: int) -> Array:
    """(contrasts, traits) the principal axes of correlations `between` items."""
    shared = np.abs(between).max(axis=1)
    for _ in range(4):
        values, vectors = eigh(between + np.diag(shared))
        loadings = vectors[:, ::-1][:, :traits] * np.sqrt(values[::-1][:traits].clip(min=0.01))
        shared = np.sum(loadings**2, axis=1).clip(max=0.8)
    loadings *= np.sqrt(shared / (np.sum(loadings**2, axis=1) + 1e-12))[:, None]
    return loadings * np.sign(loadings[np.abs(loadings).round(9).argmax(axis=0), range(traits)])
