"""Items that depend on each other within classes, in a log-linear table (Hagenaars 1988):

    ln P(x | k) = Σⱼ αₖⱼ(xⱼ) + Σ over links γₖ(x_a, x_b).

A trend has γₖ = βₖ u(x_a) u(x_b), for the items' normal scores u. A table leaves γₖ free, and may
take in more than two items.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np

from mixrank.core.distinct_rows import cell_keys
from mixrank.core.linear_algebra import eigh
from mixrank.core.rows import Array
from mixrank.engine.family import (
    BOUNDARY_COUNT,
    Contrasts,
    Family,
    Quantity,
    Statistics,
    draw_cells,
)
from mixrank.engine.layout import Layout
from mixrank.engine.specification import Specification

_TINY = 1e-30


def blocks_of(links: Iterable[Sequence[int]]) -> list[tuple[int, ...]]:
    """Return the groups of items that these links connect."""
    groups: list[set[int]] = []
    for link in links:
        touched = [group for group in groups if not group.isdisjoint(link)]
        groups = [group for group in groups if group not in touched] + [set(link).union(*touched)]
    return sorted(tuple(sorted(group)) for group in groups)


@dataclass(frozen=True)
class Linked(Family):
    """The parameters are the probabilities of all combinations of the items' cells.

    The coordinates of the scores are α and γ.
    """

    name, has_free_cells = "linked", True
    tables: tuple[tuple[int, ...], ...]
    trends: tuple[tuple[int, ...], ...]
    """A link of either kind is given by its places among the `items`."""
    scales: tuple[tuple[float, ...], ...]
    """Each item has these normal scores u."""

    @classmethod
    def claim(
        cls, layout: Layout, free: Sequence[int], wanted: Specification, contrasts: Contrasts
    ) -> list[Linked]:
        def of_kind(block: tuple[int, ...], kind: str) -> tuple[tuple[int, ...], ...]:
            links = (link for link, its in wanted.links.items() if its == kind and link[0] in block)
            return tuple(sorted(tuple(sorted(map(block.index, link))) for link in links))

        def of_block(block: tuple[int, ...]) -> Linked:
            scales = tuple(tuple(contrasts(at)[0].tolist()) for at in block)
            return cls(layout, block, of_kind(block, "table"), of_kind(block, "trend"), scales)

        return [*map(of_block, blocks_of(wanted.links))]

    def specified(self, wanted: Specification) -> Specification:
        kinds = dict.fromkeys(self.tables, "table") | dict.fromkeys(self.trends, "trend")
        links: Any = {tuple(self.items[at] for at in axes): kind for axes, kind in kinds.items()}
        return replace(wanted, links={**wanted.links, **links})

    @cached_property
    def _free_tables(self) -> list[tuple[int, ...]]:
        """These sets of items have an effect of their own. Single items come first."""
        larger = {c for t in self.tables for n in range(1, len(t)) for c in combinations(t, n + 1)}
        return [*zip(range(len(self.items))), *sorted(larger)]

    @cached_property
    def _effects(self) -> dict[tuple[tuple[int, ...], tuple[int, ...]], Array]:
        """Each coordinate, by its items and cells, adds these to the table's logarithms."""
        sizes = self.item_layout.sizes
        cells = np.indices(sizes).reshape(len(sizes), -1)
        scores = [*map(np.take, self.scales, cells)]
        return {
            (axes, chosen): 1.0 * np.all(chosen == cells[[*axes]].T, axis=1)
            for axes in self._free_tables
            for chosen in product(*(range(1, sizes[axis]) for axis in axes))
        } | {((a, b), ()): scores[a] * scores[b] for a, b in self.trends}

    @cached_property
    def _basis(self) -> Array:
        return np.array([*self._effects.values()])

    def table(self, parameters: Array) -> Array:
        """Return the parameters with one axis for each item, after one for all the leading axes."""
        return parameters.reshape(-1, *self.item_layout.sizes)

    def independent(self, probabilities: Array) -> Array:
        """Return the parameters of unlinked items with these (classes, cells) probabilities."""
        table = np.ones(len(probabilities))
        for of_item in np.split(probabilities, self.item_layout.starts[1:-1], axis=1):
            table = np.einsum("k...,kc->k...c", table, of_item)
        return np.maximum(table.reshape(len(probabilities), -1), 1e-100)

    def neutral(self, classes: int) -> Array:
        return _normalised(np.ones((classes, math.prod(self.item_layout.sizes))))

    def count(self, classes: int) -> int:
        free = (
            math.prod(self.item_layout.sizes[axis] - 1 for axis in axes)
            for axes in self._free_tables
        )
        return classes * (sum(free) + len(self.trends))

    def prepare(self, responses: Sequence[Array], design: Array) -> tuple[Array, bool]:
        """Return each unit's place in the `_extended` table, and whether an answer is missing."""
        codes = self.item_layout.codes(responses)
        has_missing = any((of_item < 0).any() for of_item in codes)
        shape = [size + has_missing for size in self.item_layout.sizes]
        places = [of_item.astype(int) % size for of_item, size in zip(codes, shape, strict=True)]
        return cell_keys(places, shape), has_missing

    def _extended(self, table: Array, has_missing: bool) -> Array:
        """If answers are missing, give each axis a last cell for that, with the others' sum."""
        for axis in range(1, table.ndim) if has_missing else ():
            table = np.concatenate([table, table.sum(axis, keepdims=True)], axis)
        return table

    def e_step(self, data: tuple[Array, bool], parameters: Array) -> tuple[Array, Statistics]:
        (keys, has_missing), table = data, self.table(parameters)
        extended = self._extended(table, has_missing)

        def counts(weights: Array) -> Array:
            flat = weights.reshape(len(table), -1)
            totals = [np.bincount(keys, of_class, extended[0].size) for of_class in flat]
            if not has_missing:
                return np.reshape(totals, parameters.shape)
            ratios = np.reshape(totals, extended.shape) / extended
            for axis in range(1, ratios.ndim):
                answered, missing = np.split(ratios, [-1], axis)
                ratios = answered + missing
            return (ratios * table).reshape(parameters.shape)

        return np.log(extended.reshape(*parameters.shape[:2], -1)).take(keys, axis=-1), counts

    @cached_property
    def _margins(self) -> tuple[Array, Array]:
        """These are the `margins` and the `scores` of `kernels/linked.py`."""
        sizes = np.array(self.item_layout.sizes)
        cells = np.indices(sizes.tolist()).reshape(len(sizes), -1)
        every = [*zip(range(len(sizes))), *self.tables, *self.trends]
        margins = [np.ravel_multi_index(cells[[*axes]], sizes[[*axes]]) for axes in every]
        scores = np.zeros((len(self.trends), 2, sizes.max() ** 2))
        for own, pair in zip(scores, self.trends, strict=True):
            grid = np.meshgrid(*(self.scales[axis] for axis in pair), indexing="ij")
            own[:, : grid[0].size] = np.reshape(grid, (2, -1))
        return np.array(margins, np.uint32), scores

    def m_step(self, statistics: Array, parameters: Array) -> Array:
        """Fit proportionally once (Meng and Rubin 1993), with a Newton step for each trend."""
        from mixrank.engine.kernels.linked import m_step

        counts, tables = (x.reshape(-1, x.shape[-1]).copy() for x in (statistics, parameters))
        m_step(counts, tables, *self._margins)
        return _normalised(tables.reshape(parameters.shape))

    def unconstrained(self, parameters: Array) -> Array:
        """Take logarithms, in which a jump keeps the table's form."""
        return np.log(parameters)

    def constrained(self, coordinates: Array) -> Array:
        return _normalised(np.exp(coordinates - coordinates.max(axis=-1, keepdims=True)))

    def metric(self, parameters: Array) -> Array:
        return parameters / 4

    def off_boundary(self, parameters: Array, least: Array) -> Array:
        table, lowest = self.table(parameters), least.reshape(-1, *[1] * len(self.items))
        apart: Any = math.prod(
            np.maximum(margin(table, [a]), lowest) for a in range(len(self.items))
        )
        floor = np.minimum(apart.reshape(parameters.shape), least)
        return np.where(parameters < floor / 1000, floor, parameters)

    @cached_property
    def size(self) -> int:
        return self.count(1)

    def perturbed(self, parameters: Array, steps: Array) -> Array:
        return self.constrained(np.log(parameters) + steps @ self._basis)

    def directions(self, parameters: Array, members: Array) -> Any:
        from scipy.linalg import block_diag

        blocks = []
        for probabilities, size in zip(parameters, members, strict=True):
            centred = self._basis - (self._basis @ probabilities)[:, None]
            values, vectors = eigh(size * centred * probabilities @ centred.T)
            blocks.append(vectors[:, values > BOUNDARY_COUNT / len(values)].T)
        return block_diag(*blocks)

    def scores(self, data: tuple[Array, bool], parameters: Array, k: int) -> Array:
        (keys, has_missing), probabilities = data, parameters[k]
        weighted = np.vstack([probabilities, self._basis * probabilities])
        sums = self._extended(self.table(weighted), has_missing).reshape(len(weighted), -1)
        return (sums[1:] / sums[0] - (self._basis @ probabilities)[:, None]).take(keys, axis=1)

    def probabilities(self, parameters: Array) -> Array:
        table, axes = self.table(parameters), range(len(self.items))
        return np.hstack([margin(table, [axis]).reshape(len(table), -1) for axis in axes])

    def covariances(self, parameters: Array) -> Array:
        layout = self.item_layout
        cells = np.indices(layout.sizes).reshape(len(self.items), -1) + layout.starts[:-1, None]
        indicators = np.any(cells == np.arange(len(self.cells))[:, None, None], axis=1)
        centred = indicators - self.probabilities(parameters)[:, :, None]
        return centred * parameters[:, None] @ centred.swapaxes(1, 2)

    def estimates(self, parameters: Array, names: Sequence[str]) -> Iterator[Quantity]:
        """Yield a trend's β, and a table's log odds ratios against the first cells."""
        centred = self._basis - (parameters @ self._basis.T)[:, :, None]
        weighted = centred * parameters[:, None]
        inverse = np.linalg.inv(weighted @ centred.swapaxes(1, 2) + 1e-11 * np.eye(self.size))
        values = (inverse @ (weighted @ np.log(parameters)[..., None]))[..., 0]
        # What rests on an empty cell has no finite value.
        values[np.diagonal(inverse, axis1=1, axis2=2) > 1e7] = np.nan
        for (axes, chosen), of_classes in zip(self._effects, values.T, strict=True):
            if len(axes) > 1:
                term = "~".join(names[self.items[axis]] for axis in axes)
                cells = f"({','.join(str(cell + 1) for cell in chosen)})" if chosen else ""
                yield Quantity(self.items[axes[0]], "", term + cells, of_classes)

    def draw(self, parameters: Array, members: Array, generator: np.random.Generator) -> Array:
        places = draw_cells(parameters, members, generator)
        return np.array(np.unravel_index(places, self.item_layout.sizes))


def margin(table: Array, axes: Sequence[int]) -> Array:
    """Sum a `Linked.table` over all its items but these, and keep its axes."""
    others = tuple(axis + 1 for axis in range(table.ndim - 1) if axis not in axes)
    return np.add.reduce(table, others, keepdims=True) + _TINY


def _normalised(counts: Array) -> Array:
    counts = counts + 1e-100
    return np.maximum(counts / np.add.reduce(counts, -1, keepdims=True), 1e-100)
