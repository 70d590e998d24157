"""Continuous traits within classes.

Given traits t and class k, the items are independent, with (Bock 1972; Muraki 1992)

    ln P(cell c of item j) = αₖⱼ(c) + uⱼ(c)′ Aⱼ t − a normalising constant,

where uⱼ are the item's contrasts. A trait is standard normal, or (exp(λz) − 1) / λ for such a z if
it may be skewed. The integral over t is a sum over fixed nodes.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.correlations import Scored, leading_loadings
from mixrank.engine.indicators import Indicators
from mixrank.engine.layout import Layout
from mixrank.engine.nodes import nodes_for, skewed
from mixrank.engine.parts import (
    BOUNDARY_COUNT,
    STEP,
    Family,
    Matrix,
    Specification,
    Statistics,
    as_matrix,
    drawn_cells,
)

# A skewness of 3.7; an exponential variable has 2.
_LARGEST_SKEW = 0.8
_LONGEST_STEP = 2.0


class _Point(NamedTuple):
    """One start's parameters, and what follows from them."""

    intercepts: Array
    """(classes, cells) α."""
    slopes: Array
    """(contrasts, traits) A."""
    skew: Array
    """(traits,) λ."""
    nodes: Array
    """(nodes, traits)."""
    normalisers: Array
    """(classes, nodes, items)."""
    chances: Array
    """(classes, nodes, cells)."""


@dataclass(frozen=True)
class Traits(Family):
    """A class's parameters are α, then A and λ. A slope of exactly 0 stays so, to fix the axes."""

    name, settings = "traits", ("contrasts", "points", "weights", "skewed", "rough")
    contrasts: tuple[Matrix, ...]
    """Each item's (contrasts, cells)."""
    points: Matrix
    """(nodes, traits) z."""
    weights: tuple[float, ...]
    skewed: bool
    rough: bool
    """If so, it works in single precision, and leaves its axes free to turn."""

    @classmethod
    def claim(
        cls,
        layout: Layout,
        free: Sequence[int],
        wanted: Specification,
        contrasts: Callable[[int], Array],
    ) -> list[Traits]:
        return [cls.of(layout, free, wanted, contrasts)] if wanted.traits and free else []

    @classmethod
    def of(
        cls,
        layout: Layout,
        items: Sequence[int],
        wanted: Specification,
        contrasts: Callable[[int], Array],
    ) -> Traits:
        points, weights = nodes_for(wanted.traits, wanted.rough, wanted.skewed)
        own = tuple(as_matrix(contrasts(at)) for at in items)
        nodes = as_matrix(points), tuple(weights.tolist())
        return cls(layout, tuple(items), own, *nodes, wanted.skewed, wanted.rough)

    def described(self, wanted: Specification) -> Specification:
        return replace(wanted, traits=self.traits, rough=self.rough, skewed=self.skewed)

    @property
    def depth(self) -> int:
        return len(self.weights)

    @property
    def traits(self) -> int:
        return len(self.points[0])

    @cached_property
    def _scored(self) -> Scored:
        return Scored.of([np.array(each) for each in self.contrasts])

    @cached_property
    def _rule(self) -> tuple[Array, Array]:
        return np.array(self.points), np.array(self.weights)

    def split(self, parameters: Array) -> tuple[Array, Array, Array]:
        """α, A and λ of one start."""
        cells, shape = self.own.starts[-1], (len(self._scored.owner), self.traits)
        slopes, skew = np.split(parameters[0, cells:], [shape[0] * shape[1]])
        return parameters[:, :cells], slopes.reshape(shape), skew

    def _joined(self, intercepts: Array, slopes: Array, skew: Array, *_: Array) -> Array:
        shared = np.concatenate([slopes.ravel(), skew])[None]
        return np.concatenate([intercepts, shared.repeat(len(intercepts), axis=0)], axis=1)

    @cached_property
    def _recent(self) -> deque[tuple[bytes, _Point]]:
        """An M-step starts where its E-step was, and the next E-step where it ended."""
        return deque(maxlen=2)

    def _at(self, intercepts: Array, slopes: Array, skew: Array) -> _Point:
        key = intercepts.tobytes() + slopes.tobytes() + skew.tobytes()
        if (known := dict(self._recent.copy()).get(key)) is not None:
            return known
        nodes = skewed(*self._rule, skew) if self.skewed else self._rule[0]
        logits = intercepts[:, None] + nodes @ (slopes.T @ self._scored.contrasts)
        top = np.maximum.reduceat(logits, self.own.starts[:-1], axis=2)
        chances = np.exp(np.maximum(logits - top[..., self.own.owner], -200))
        totals = self.own.sums(chances)
        chances /= totals[..., self.own.owner]
        own = intercepts.copy(), slopes.copy(), skew.copy()
        point = _Point(*own, nodes, top + np.log(totals), chances)
        self._recent.append((key, point))
        return point

    def blank(self, classes: int) -> Array:
        slopes = np.tril(np.ones((len(self._scored.owner), self.traits))) / 2
        return self._joined(np.zeros((classes, self.own.starts[-1])), slopes, np.zeros(self.traits))

    def count(self, classes: int) -> int:
        shared = self.traits * (2 * (len(self._scored.owner) + self.skewed) - self.traits + 1) // 2
        return classes * (sum(self.own.sizes) - len(self.items)) + shared

    def read(self, columns: Sequence[Array]) -> tuple[Indicators, Array, Array | None]:
        """The cells, the (contrasts, rows) values, and with gaps (items, rows) 1 or 0."""
        codes, kind = self.own.codes(columns), np.float32 if self.rough else float
        answered = np.array(codes) >= 0
        return (
            Indicators.of(Layout.of_sizes(self.own.sizes), codes),
            self._scored.values(codes).astype(kind),
            None if answered.all() else answered.astype(kind),
        )

    def _given(self, data: Any, point: _Point, classes: Any = slice(None)) -> tuple[Array, Array]:
        """ln P(answers | class), and (classes, nodes, rows) P(node | class, answers) unscaled."""
        _, values, answered = data
        normalisers, kind = point.normalisers[classes], values.dtype
        # Sums near 0 lose no digits in single precision.
        centre = normalisers.mean(axis=1, keepdims=True)
        shared = point.nodes.astype(kind) @ (point.slopes.T.astype(kind) @ values)
        own = np.log(self._rule[1])[:, None].astype(kind)
        if answered is None:
            joint = shared + (own - (normalisers - centre).sum(axis=2)[..., None]).astype(kind)
        else:
            joint = (centre - normalisers).astype(kind) @ answered + own
            joint += shared
        top = joint.max(axis=1)
        joint -= top[:, None]
        np.exp(np.maximum(joint, -50, out=joint), out=joint)
        return data[0].sums(point.intercepts[classes] - centre[:, 0, self.own.owner]) + top, joint

    def expect(self, data: Any, parameters: Array) -> tuple[Array, Statistics]:
        indicators, values, answered = data
        logs, joints = zip(
            *(self._given(data, self._at(*self.split(p))) for p in parameters), strict=True
        )
        totals = [joint.sum(axis=1) for joint in joints]

        def statistics(weights: Array) -> list[tuple[Array, Array, Array]]:
            """For each start, the counts by cell, Σ u by node, and who answered by node."""
            found = []
            for members, joint, total in zip(weights, joints, totals, strict=True):
                joint *= (members / total).astype(joint.dtype)[:, None]
                asked = joint.sum(axis=2)[..., None] if answered is None else joint @ answered.T
                by_node = (joint[0] if len(joint) == 1 else joint.sum(axis=0)) @ values.T
                asked = asked * np.ones(len(self.items))
                found.append((indicators.totals(members), by_node.astype(float), asked))
            return found

        return np.array(logs) + np.log(totals, dtype=float), statistics

    def maximised(self, statistics: Any, parameters: Array) -> Array:
        pairs = zip(parameters, statistics, strict=True)
        return np.array([self._improved(self._at(*self.split(p)), *own) for p, own in pairs])

    def _improved(self, point: _Point, counts: Array, by_node: Array, asked: Array) -> Array:
        """A Newton step along each contrast, proportional fitting of the cells, and a step in λ."""
        contrasts, owner, classes = self._scored.contrasts, self._scored.owner, len(counts)

        def heights(at: _Point) -> Array:
            """(items,) the expected log-likelihood."""
            of_slopes = np.bincount(owner, (at.slopes * (by_node.T @ at.nodes)).sum(axis=1))
            of_cells = self.own.sums((counts * at.intercepts).sum(axis=0))
            return of_cells + of_slopes - (asked * at.normalisers).sum(axis=(0, 1))

        means, weights = point.chances @ contrasts.T, asked[..., owner]
        spread = weights * (point.chances @ contrasts.T**2 - means**2).clip(min=0)
        fitted = weights * means
        of_slopes = point.nodes.T @ (by_node - fitted.sum(axis=0))
        gradient = np.concatenate([counts @ contrasts.T - fitted.sum(axis=1), of_slopes]).T
        terms: Array = np.empty((classes, self.depth, classes + self.traits))
        terms[..., :classes], terms[..., classes:] = np.eye(classes)[:, None], point.nodes
        terms = terms.reshape(-1, classes + self.traits)
        curvature = terms.T * spread.reshape(len(terms), -1).T[:, None] @ terms
        free = np.ones(gradient.shape)
        free[:, classes:] = point.slopes != 0
        curvature = curvature * free[:, None] * free[:, :, None] + 1e-6 * np.eye(terms.shape[1])
        steps = np.linalg.solve(curvature, (gradient * free)[..., None])[..., 0]
        steps /= np.maximum(np.abs(steps).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        before = heights(point)
        for left in reversed(range(5)):
            intercepts = point.intercepts + steps[:, :classes].T @ contrasts
            trial = self._at(intercepts, point.slopes + steps[:, classes:], point.skew)
            if not (loses := heights(trial) < before - 1e-9 * np.abs(before)).any():
                break
            steps[loses[owner]] *= 0.25 if left > 1 else 0
        expected = np.sum(asked[..., self.own.owner] * trial.chances, axis=1)
        intercepts = trial.intercepts + self._matching(counts, expected)
        if not self.skewed:
            return self._joined(intercepts, trial.slopes, trial.skew)

        point = self._at(intercepts, trial.slopes, trial.skew)
        moves = (skewed(*self._rule, point.skew + STEP) - point.nodes) / STEP
        residuals = by_node - np.sum(weights * (point.chances @ contrasts.T), axis=0)
        step = np.sum(residuals @ point.slopes * moves, axis=0)
        step /= np.sum(spread.sum(axis=0) @ point.slopes**2 * moves**2, axis=0) + 1e-6
        trial = self._at(*point[:2], (point.skew + step).clip(-_LARGEST_SKEW, _LARGEST_SKEW))
        return self._joined(*max(point, trial, key=lambda at: heights(at).sum()))

    def _matching(self, counts: Array, expected: Array) -> Array:
        """(classes, cells) the change in α that brings the expected counts towards these."""
        return np.log((counts + 1e-30) / (expected + 1e-30))

    def start(self, data: Any, members: Array) -> Array:
        """Values that are right for normal items.

        With loadings l and unique variance ψ, A = l / ψ and α = ln P(cell) − ψ (u′A)² / 2.
        """
        (indicators, values, answered), scored = data, self._scored
        contrasts, sizes = scored.contrasts, members.sum(axis=1)
        chances = self.own.normalised(
            indicators.totals(members) + 0.5 * sizes[:, None] / sizes.sum()
        )
        if not self.traits:
            return np.log(chances)
        means, shares, own = chances @ contrasts.T, sizes / sizes.sum(), contrasts != 0
        pooled = np.tensordot(shares, scored.correlations(values, answered, members, means), 1)
        loadings = leading_loadings(
            scored.between(pooled, answered, members.sum(axis=0)), self.traits
        )
        if not self.rough:
            from scipy.linalg import qr

            _, triangle, order = qr(loadings.T, pivoting=True)
            loadings = (triangle.T * np.sign(np.diag(triangle)))[np.argsort(order)]
            loadings[order] += 1e-9 * np.tril(np.ones_like(loadings))
        variances = shares @ (chances @ contrasts.T**2 - means**2).clip(min=0.05)
        unique = 1 - np.sum(loadings**2, axis=1)
        slopes = loadings / (unique * np.sqrt(variances))[:, None]
        centred = np.einsum("kfc,ft->kct", contrasts - means[:, :, None] * own, slopes)
        shifts = np.sum(centred**2, axis=2) * (unique @ own / own.sum(axis=0).clip(min=1)) / 2
        return self._joined(np.log(chances) - shifts, slopes, np.zeros(self.traits))

    def folded(self, coordinates: Array) -> Array:
        folded = coordinates.clip(-200, 200)
        skews = folded[..., folded.shape[-1] - self.traits :]
        skews.clip(-_LARGEST_SKEW, _LARGEST_SKEW, out=skews)
        return folded

    def metric(self, parameters: Array) -> Array:
        cells, metric = self.own.starts[-1], np.full(parameters.shape, 1 / 8)
        metric[..., :cells] = self.own.normalised(np.exp(parameters[..., :cells].clip(max=99))) / 4
        return metric

    def eased(self, parameters: Array, least: Array) -> Array:
        (intercepts, *shared), chances = self.split(parameters), self.chances(parameters)
        return self._joined(intercepts + np.log(least / chances) * (chances < least / 10), *shared)

    def moved(self, parameters: Array, steps: Array) -> Array:
        # Class k's density reads the shared parameters from the first class.
        moved, cells = parameters + steps, self.own.starts[-1]
        shared = steps[:, cells:]
        moved[:, cells:] = parameters[:, cells:] + shared[np.abs(shared).sum(axis=1).argmax()]
        return moved

    def directions(self, parameters: Array, members: Array) -> Any:
        from scipy import sparse

        chances, cells = self.chances(parameters), self.own.starts[-1]
        # An item's commonest cell is its reference.
        order = np.argsort(np.argsort(chances, axis=1, kind="stable"), axis=1)
        is_top = (
            order == np.maximum.reduceat(order, self.own.starts[:-1], axis=1)[:, self.own.owner]
        )
        own, shared = np.zeros((2, *parameters.shape), dtype=bool)
        own[:, :cells] = ~is_top & (chances * members[:, None] >= BOUNDARY_COUNT)
        shared[0, cells:] = np.append(self.split(parameters)[1] != 0, [self.skewed] * self.traits)
        every = sparse.identity(parameters.shape[1], format="csr")[shared[0]]
        single = sparse.identity(parameters.size, format="csr")[own.ravel()]
        return sparse.vstack([single, sparse.hstack([every] * len(parameters))])

    def scores(self, data: Any, parameters: Array, k: int) -> Array:
        (indicators, values, answered), scored = data, self._scored
        point = self._at(*self.split(parameters))
        given = self._given(data, point, [k])[1][0].astype(float)
        given /= given.sum(axis=0)
        asked = np.ones((len(self.items), 1)) if answered is None else answered
        means = scored.contrasts @ point.chances[k].T

        def along(factors: Array) -> Array:
            """(contrasts, rows) the posterior mean of (nodes,) factors times u − E[u | node]."""
            return values * (factors @ given) - means * factors @ given * asked[scored.owner]

        moves = (skewed(*self._rule, point.skew + STEP) - point.nodes) / STEP * self.skewed
        of_slopes = [row for rows in zip(*map(along, point.nodes.T), strict=True) for row in rows]
        of_skew = [a @ along(move) for a, move in zip(point.slopes.T, moves.T, strict=True)]
        of_cells = indicators.whole - point.chances[k].T @ given * asked[self.own.owner]
        return np.vstack([of_cells, *of_slopes, *of_skew])

    def second_order(
        self, data: Any, parameters: Array, k: int, weights: Array, products: Array
    ) -> Array:
        """At a node the logits have the scores r = cells − chances, and ∂²f / f = r r′ − Var r."""
        if self.skewed:
            return super().second_order(data, parameters, k, weights, products)
        point, owner, cells = self._at(*self.split(parameters)), self.own.owner, data[0].whole
        given = self._given(data, point, [k])[1][0].astype(float)
        given *= weights / given.sum(axis=0)
        asked = np.ones((len(self.items), len(weights))) if data[2] is None else data[2]
        factors = np.c_[np.ones(self.depth), point.nodes]
        sums = np.zeros((factors.shape[1], len(owner)) * 2)
        for factor, chances, own in zip(factors, point.chances[k], given, strict=True):
            rows = np.flatnonzero(own > 1e-12)
            expected = chances[:, None] * asked[:, rows][owner]
            rooted, counts = (cells[:, rows] - expected) * np.sqrt(own[rows]), expected @ own[rows]
            second = rooted @ rooted.T - np.diag(counts)
            second += np.outer(counts, chances) * (owner[:, None] == owner)
            sums += np.outer(factor, factor)[:, None, :, None] * second[:, None]
        # From the logits, times 1 and each trait, to α and A.
        logits = np.zeros((self.size, *sums.shape[:2]))
        logits[: len(owner), 0] = np.eye(len(owner))
        for at in range(self.traits):
            slopes = slice(len(owner) + at, self.size - self.traits, self.traits)
            logits[slopes, 1 + at] = self._scored.contrasts
        logits = logits.reshape(self.size, -1)
        return logits @ sums.reshape(logits.shape[1], -1) @ logits.T

    def chances(self, parameters: Array) -> Array:
        return self._rule[1] @ self._at(*self.split(parameters)).chances

    def covariances(self, parameters: Array) -> Array | None:
        centred = self._at(*self.split(parameters)).chances - self.chances(parameters)[:, None]
        return centred.swapaxes(1, 2) * self._rule[1] @ centred

    def associations(self, parameters: Array, names: Sequence[str]) -> dict[str, Array]:
        """The slopes, numbered where an item has several contrasts."""
        owner, slopes = self._scored.owner, self.split(parameters)[1]
        numbers = 1 + np.arange(len(owner)) - self._scored.starts[owner]
        suffixes = [
            f"({n})" * (len(self.contrasts[at]) > 1) for n, at in zip(numbers, owner, strict=True)
        ]
        return {
            f"{names[self.items[owner[f]]]}{suffixes[f]}~trait {t + 1}": slopes[f, [t]]
            for t, f in np.argwhere(slopes.T).tolist()
        }

    def draw(self, parameters: Array, members: Array, generator: np.random.Generator) -> Array:
        chances = self._at(*self.split(parameters)).chances.reshape(-1, self.own.starts[-1])
        states = members * self.depth + drawn_cells(self._rule[1][None], 0 * members, generator)
        tables = np.split(chances, self.own.starts[1:-1], axis=1)
        return np.array([drawn_cells(table, states, generator) for table in tables])
