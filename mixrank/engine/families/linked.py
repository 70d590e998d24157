"""Items that depend on each other within classes, in a log-linear table (Hagenaars 1988):

    ln P(x | k) = Σⱼ αₖⱼ(xⱼ) + Σ over links γₖ(x_a, x_b).

A trend has γₖ = βₖ u(x_a) u(x_b), for the items' normal scores u. A table leaves γₖ free, and may
take in more than two items.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np

from mixrank.core.linear_algebra import eigh
from mixrank.core.patterns import cell_keys
from mixrank.core.rows import Array
from mixrank.engine.layout import Layout
from mixrank.engine.parts import (
    BOUNDARY_COUNT,
    Family,
    Links,
    Specification,
    Statistics,
    drawn_cells,
)

_TINY = 1e-30


def blocks_of(links: Iterable[Sequence[int]]) -> list[tuple[int, ...]]:
    """The groups of items that these links connect."""
    groups: list[set[int]] = []
    for link in links:
        touched = [group for group in groups if not group.isdisjoint(link)]
        groups = [group for group in groups if group not in touched] + [set(link).union(*touched)]
    return sorted(tuple(sorted(group)) for group in groups)


@dataclass(frozen=True)
class Linked(Family):
    """The parameters are the chances of all combinations of the items' cells.

    The coordinates of the scores are α and γ. Its data are each row's place in the table, and
    whether any row has a gap.
    """

    name, settings = "linked", ("tables", "trends", "scales")
    tables: tuple[tuple[int, ...], ...]
    trends: tuple[tuple[int, ...], ...]
    """Both give places among the `items`."""
    scales: tuple[tuple[float, ...], ...]
    """Each item's u."""

    @classmethod
    def claim(
        cls,
        layout: Layout,
        free: Sequence[int],
        wanted: Specification,
        contrasts: Callable[[int], Array],
    ) -> list[Linked]:
        def of_kind(block: tuple[int, ...], kind: str) -> tuple[tuple[int, ...], ...]:
            links = (link for link, its in wanted.links.items() if its == kind and link[0] in block)
            return tuple(sorted(tuple(sorted(map(block.index, link))) for link in links))

        return [
            cls(
                layout,
                block,
                of_kind(block, "table"),
                of_kind(block, "trend"),
                tuple(tuple(contrasts(at)[0].tolist()) for at in block),
            )
            for block in blocks_of(wanted.links)
        ]

    def described(self, wanted: Specification) -> Specification:
        kinds: Links = {
            **dict.fromkeys(self.tables, "table"),
            **dict.fromkeys(self.trends, "trend"),
        }
        own = {tuple(self.items[axis] for axis in axes): kind for axes, kind in kinds.items()}
        return replace(wanted, links={**wanted.links, **own})

    @cached_property
    def _free_tables(self) -> list[tuple[int, ...]]:
        """The sets of items that have an effect of their own, single ones first."""
        larger = {c for t in self.tables for n in range(1, len(t)) for c in combinations(t, n + 1)}
        return [*zip(range(len(self.items))), *sorted(larger)]

    @cached_property
    def _features(self) -> dict[tuple[tuple[int, ...], tuple[int, ...]], Array]:
        """(combinations,) what each coordinate adds to the logarithms, by its items and cells."""
        sizes = self.own.sizes
        cells = np.indices(sizes).reshape(len(sizes), -1)
        features = {
            (axes, chosen): 1.0 * np.all(chosen == cells[[*axes]].T, axis=1)
            for axes in self._free_tables
            for chosen in product(*(range(1, sizes[axis]) for axis in axes))
        }
        for a, b in self.trends:
            features[(a, b), ()] = np.take(self.scales[a], cells[a]) * np.take(
                self.scales[b], cells[b]
            )
        return features

    @cached_property
    def _design(self) -> Array:
        return np.array([*self._features.values()])

    def table(self, parameters: Array) -> Array:
        """(n, the cells of each item), with the leading axes as one."""
        return parameters.reshape(-1, *self.own.sizes)

    def independent(self, chances: Array) -> Array:
        """The parameters in which the items have these (classes, cells) chances, and no links."""
        table = np.ones(len(chances))
        for own in np.split(chances, self.own.starts[1:-1], axis=1):
            table = np.einsum("k...,kc->k...c", table, own)
        return np.maximum(table.reshape(len(chances), -1), 1e-100)

    def blank(self, classes: int) -> Array:
        return _normalised(np.ones((classes, math.prod(self.own.sizes))))

    def count(self, classes: int) -> int:
        free = (math.prod(self.own.sizes[axis] - 1 for axis in axes) for axes in self._free_tables)
        return classes * (sum(free) + len(self.trends))

    def read(self, columns: Sequence[Array]) -> tuple[Array, bool]:
        codes = self.own.codes(columns)
        has_gaps = any((each < 0).any() for each in codes)
        shape = [size + has_gaps for size in self.own.sizes]
        return cell_keys(
            [c.astype(int) % n for c, n in zip(codes, shape, strict=True)], shape
        ), has_gaps

    def _extended(self, table: Array, has_gaps: bool) -> Array:
        """With gaps, each axis gets a last cell for no answer, with the sum of the others."""
        for axis in range(1, table.ndim) if has_gaps else ():
            table = np.concatenate([table, table.sum(axis, keepdims=True)], axis)
        return table

    def expect(self, data: tuple[Array, bool], parameters: Array) -> tuple[Array, Statistics]:
        (keys, has_gaps), table = data, self.table(parameters)
        extended = self._extended(table, has_gaps)

        def counts(weights: Array) -> Array:
            totals = [
                np.bincount(keys, w, extended[0].size) for w in weights.reshape(len(table), -1)
            ]
            if not has_gaps:
                return np.reshape(totals, parameters.shape)
            ratios = np.reshape(totals, extended.shape) / extended
            for axis in range(1, ratios.ndim):
                answered, gap = np.split(ratios, [-1], axis)
                ratios = answered + gap
            return (ratios * table).reshape(parameters.shape)

        return np.log(extended.reshape(*parameters.shape[:2], -1)).take(keys, axis=-1), counts

    def maximised(self, statistics: Array, parameters: Array) -> Array:
        """A cycle of proportional fitting (Meng and Rubin 1993), with a Newton step for a trend."""
        target, table = self.table(_normalised(statistics)), self.table(parameters)
        for axes in [*zip(range(len(self.items))), *self.tables]:
            table = table * (margin(target, axes) / margin(table, axes))
        for a, b in self.trends:
            shape = margin(table, (a, b)).shape
            u, v = np.array(self.scales[a]), np.array(self.scales[b])
            wanted, present = (
                margin(t, (a, b)).reshape(-1, len(u), len(v)) for t in (target, table)
            )
            # Centred scores leave the margins nearly as they are.
            u, v = u - (present.sum(axis=2) @ u)[:, None], v - (present.sum(axis=1) @ v)[:, None]
            products = u[:, :, None] * v[:, None]
            mean, square, goal = np.einsum(
                "nkab,kab->nk", [present, present * products, wanted], products
            )
            change = ((goal - mean) / (square - mean**2 + 0.01)).clip(-0.5, 0.5)
            for _ in range(30):
                factor = np.exp((change[:, None, None] * products).clip(-100, 100))
                total = np.einsum("kab,kab->k", factor, present)
                if not (loses := change * goal < np.log(total) - 1e-13).any():
                    break
                change[loses] /= 2
            table = table * (factor / total[:, None, None]).reshape(shape)
        return _normalised(table.reshape(parameters.shape))

    def unfolded(self, parameters: Array) -> Array:
        """A jump in the logarithms keeps the table's form."""
        return np.log(parameters)

    def folded(self, coordinates: Array) -> Array:
        return _normalised(np.exp(coordinates - coordinates.max(axis=-1, keepdims=True)))

    def metric(self, parameters: Array) -> Array:
        return parameters / 4

    def eased(self, parameters: Array, least: Array) -> Array:
        table, apart = self.table(parameters), np.ones(1)
        for axis in range(len(self.items)):
            apart = apart * np.maximum(
                margin(table, [axis]), least.reshape(-1, *[1] * len(self.items))
            )
        floor = np.minimum(apart.reshape(parameters.shape), least)
        return np.where(parameters < floor / 1000, floor, parameters)

    @cached_property
    def size(self) -> int:
        return self.count(1)

    def moved(self, parameters: Array, steps: Array) -> Array:
        return self.folded(np.log(parameters) + steps @ self._design)

    def directions(self, parameters: Array, members: Array) -> Any:
        from scipy.linalg import block_diag

        blocks = []
        for chances, size in zip(parameters, members, strict=True):
            centred = self._design - (self._design @ chances)[:, None]
            values, vectors = eigh(size * centred * chances @ centred.T)
            blocks.append(vectors[:, values > BOUNDARY_COUNT / len(values)].T)
        return block_diag(*blocks)

    def scores(self, data: tuple[Array, bool], parameters: Array, k: int) -> Array:
        (keys, has_gaps), chances = data, parameters[k]
        weighted = np.vstack([chances, self._design * chances])
        sums = self._extended(self.table(weighted), has_gaps).reshape(len(weighted), -1)
        return (sums[1:] / sums[0] - (self._design @ chances)[:, None]).take(keys, axis=1)

    def chances(self, parameters: Array) -> Array:
        table = self.table(parameters)
        return np.hstack(
            [margin(table, [a]).reshape(len(table), -1) for a in range(table.ndim - 1)]
        )

    def covariances(self, parameters: Array) -> Array:
        cells = np.indices(self.own.sizes).reshape(len(self.items), -1) + self.own.starts[:-1, None]
        indicators = np.any(cells == np.arange(self.own.starts[-1])[:, None, None], axis=1)
        centred = indicators - self.chances(parameters)[:, :, None]
        return centred * parameters[:, None] @ centred.swapaxes(1, 2)

    def associations(self, parameters: Array, names: Sequence[str]) -> dict[str, Array]:
        """A trend's β, and a table's log odds ratios against the first cells."""
        centred = self._design - (parameters @ self._design.T)[:, :, None]
        weighted = centred * parameters[:, None]
        inverse = np.linalg.inv(weighted @ centred.swapaxes(1, 2) + 1e-11 * np.eye(self.size))
        values = (inverse @ (weighted @ np.log(parameters)[..., None]))[..., 0]
        # What rests on an empty cell has no finite value.
        values[np.diagonal(inverse, axis1=1, axis2=2) > 1e7] = np.nan
        return {
            "~".join(names[self.items[axis]] for axis in axes)
            + f"({','.join(str(cell + 1) for cell in chosen)})" * bool(chosen): values[:, at]
            for at, (axes, chosen) in enumerate(self._features)
            if len(axes) > 1
        }

    def draw(self, parameters: Array, members: Array, generator: np.random.Generator) -> Array:
        return np.array(
            np.unravel_index(drawn_cells(parameters, members, generator), self.own.sizes)
        )


def margin(table: Array, axes: Sequence[int]) -> Array:
    """Of a `Linked.table`, summed over its other items, with the shape kept."""
    others = tuple(axis + 1 for axis in range(table.ndim - 1) if axis not in axes)
    return np.add.reduce(table, others, keepdims=True) + _TINY


def _normalised(counts: Array) -> Array:
    counts = counts + 1e-100
    return np.maximum(counts / np.add.reduce(counts, -1, keepdims=True), 1e-100)
