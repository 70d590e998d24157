"""Ordered items on which the classes differ by a shift alone, with any traits within them.

    αₖⱼ(c) = αⱼ(c) + uⱼ(c)′ βₖⱼ,

in the terms of `traits.py`. This is the adjacent-category logit model (Agresti 2010), with normal
scores. An ordered item costs one parameter a class, and any other keeps its free table.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.families.traits import Traits
from mixrank.engine.layout import Layout
from mixrank.engine.parts import BOUNDARY_COUNT, Specification


@dataclass(frozen=True)
class Ordinal(Traits):
    name = "ordinal"

    has_free_cells = False

    @classmethod
    def claim(
        cls,
        layout: Layout,
        free: Sequence[int],
        wanted: Specification,
        contrasts: Callable[[int], Array],
    ) -> list[Traits]:
        return [cls.of(layout, free, wanted, contrasts)] if wanted.ordinal and free else []

    def described(self, wanted: Specification) -> Specification:
        return replace(super().described(wanted) if self.traits else wanted, ordinal=True)

    @property
    def groups(self) -> Sequence[Sequence[int]]:
        return [self.items] if self.traits else [[at] for at in self.items]

    @cached_property
    def _shared(self) -> Array:
        """(directions, cells) orthonormal: those of the αⱼ in which the classes cannot differ."""
        from scipy.linalg import block_diag, null_space

        spans = (np.vstack([np.ones(own.shape[1]), own]) for own in self._scored.by_item)
        return block_diag(*(null_space(span).T for span in spans))

    @cached_property
    def _is_shifted(self) -> Array:
        """(cells,) whether its item has such directions."""
        return (self.own.sums(np.abs(self._shared).sum(axis=0)) > 0)[self.own.owner]

    def count(self, classes: int) -> int:
        return super().count(classes) - (classes - 1) * len(self._shared)

    def _matching(self, counts: Array, expected: Array) -> Array:
        pooled = super()._matching(counts.sum(axis=0), expected.sum(axis=0))
        return np.where(self._is_shifted, pooled, super()._matching(counts, expected))

    def start(self, data: Any, members: Array) -> Array:
        start, cells = super().start(data, members), self.own.starts[-1]
        own = start[:, :cells] - np.average(start[:, :cells], axis=0, weights=members.sum(axis=1))
        start[:, :cells] -= own @ self._shared.T @ self._shared
        return start

    def eased(self, parameters: Array, least: Array) -> Array:
        eased, cells = super().eased(parameters, least), np.flatnonzero(self._is_shifted)
        eased[:, cells] = parameters[:, cells] + (eased - parameters)[:, cells].min(axis=0)
        return eased

    def directions(self, parameters: Array, members: Array) -> Any:
        from scipy import sparse

        contrasts, chances = self._scored.contrasts, self.chances(parameters)
        widths = (0, 0), (0, self.size - contrasts.shape[1])
        is_shifted = np.tile(np.pad(self._is_shifted, widths[1]), len(members))
        free = super().directions(parameters, members).tocsr()
        # A class whose members all give the same answer has no finite shift.
        spread = (chances @ contrasts.T**2 - (chances @ contrasts.T) ** 2) * members[:, None]
        can_move = (spread >= BOUNDARY_COUNT) & (np.abs(contrasts) @ self._is_shifted > 0)
        shifts = sparse.block_diag(
            [sparse.csr_matrix(np.pad(contrasts[c], widths)) for c in can_move]
        )
        shared = sparse.csr_matrix(np.tile(np.pad(self._shared, widths), len(members)))
        return sparse.vstack([free[free @ is_shifted == 0], shifts, shared])

    def covariances(self, parameters: Array) -> Array | None:
        return super().covariances(parameters) if self.traits else None
