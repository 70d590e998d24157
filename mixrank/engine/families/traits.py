"""Continuous traits within classes, and ordered items on which the classes differ by a shift.

Given traits t and class k, the items are independent, with (Bock 1972; Muraki 1992)

    ln P(cell c of item j) = αₖⱼ(c) + uⱼ(c)′ Aⱼ t − a normalising constant,

where uⱼ are the item's contrasts. The traits are standard normal, and the integral over them is a
sum over fixed nodes. `Traits` leaves α free. `Ordinal`, which need have no traits, sets

    αₖⱼ(c) = αⱼ(c) + uⱼ(c)′ βₖⱼ.

That is the adjacent-category logit model (Agresti 2010), with normal scores. An ordered item then
costs one parameter a class, and any other keeps its free table.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mixrank.core.linear_algebra import eigh
from mixrank.core.rows import Array
from mixrank.engine.families.tables import Indicators
from mixrank.engine.family import (
    BOUNDARY_COUNT,
    Contrasts,
    Family,
    Matrix,
    Quantity,
    Statistics,
    as_matrix,
    draw_cells,
)
from mixrank.engine.layout import Layout
from mixrank.engine.specification import Specification

MOST_TRAITS = 8
_LONGEST_STEP = 2.0


@dataclass(frozen=True)
class Scored:
    """The items' contrasts as numbers, and their correlations within classes.

    Its methods take `answered`, which is (items, rows) 1 or 0, or None if no answer is missing.
    """

    by_item: Sequence[Array]
    contrasts: Array
    """These are the (contrasts, cells) of all the items."""
    starts: Array
    """Each item's contrasts start here, and the last entry is their number."""
    owner: Array
    """Each contrast belongs to this item."""

    @classmethod
    def of(cls, by_item: Sequence[Array]) -> Scored:
        from scipy.linalg import block_diag

        widths = [*map(len, by_item)]
        owner = np.repeat(np.arange(len(widths)), widths)
        return cls(by_item, block_diag(*by_item), np.cumsum([0, *widths]), owner)

    def values(self, codes: Sequence[Array] | Array) -> Array:
        """Return the (contrasts, rows) values of each item's cells, with 0 for a missing answer."""
        pairs = zip(self.by_item, codes, strict=True)
        return np.vstack([own.take(cells, axis=1) * (cells >= 0) for own, cells in pairs])

    def correlations(
        self, values: Array, answered: Array | None, members: Array, means: Array
    ) -> Array:
        """Return the (classes, contrasts, contrasts) correlations, for (classes, rows) weights."""
        given, by_class = 1.0 if answered is None else answered[self.owner], []
        for weights, mean in zip(members, means, strict=True):
            rooted = (values - mean[:, None] * given) * np.sqrt(weights)
            products = rooted @ rooted.T
            # An item that hardly varies in a class has no correlation to speak of there.
            scales = (np.diag(products) + 0.02 * weights.sum() + 1) ** -0.5
            by_class.append(products * scales * scales[:, None])
        return np.array(by_class)

    def between(self, correlations: Array, answered: Array | None, mass: Array) -> Array:
        """Keep the correlations of different items, less their shrinkage by missing answers."""
        if answered is not None:
            overlap = answered * mass @ answered.T + 1e-9
            together = overlap / np.sqrt(np.outer(np.diag(overlap), np.diag(overlap)))
            correlations = correlations / together.clip(min=0.2)[np.ix_(self.owner, self.owner)]
        return correlations * (self.owner[:, None] != self.owner)


def leading_loadings(between: Array, traits: int) -> Array:
    """Return the (contrasts, traits) principal axes of the correlations `between` items."""
    shared = np.abs(between).max(axis=1)
    for _ in range(4):
        values, vectors = eigh(between + np.diag(shared))
        loadings = vectors[:, ::-1][:, :traits] * np.sqrt(values[::-1][:traits].clip(min=0.01))
        shared = np.sum(loadings**2, axis=1).clip(max=0.8)
    loadings *= np.sqrt(shared / (np.sum(loadings**2, axis=1) + 1e-12))[:, None]
    return loadings * np.sign(loadings[np.abs(loadings).round(9).argmax(axis=0), range(traits)])


def quadrature(traits: int) -> tuple[Array, Array]:
    """Return (nodes, traits) points and (nodes,) weights that stand for standard normal traits.

    One or two traits have a grid. More have Kronecker's lattice, which is spread wide so that the
    tails have points too.
    """
    from scipy.special import ndtri

    points, shrinkage = np.zeros((1, 0)), 1.0
    if traits == 1:
        points = np.linspace(-5, 5, 41)[:, None]
    elif traits == 2:
        square = np.mgrid[-4.5:4.5:19j, -4.5:4.5:19j].reshape(2, -1).T
        points = square[np.hypot(*square.T) < 4.6]
    elif traits > 2:
        count, spread, steps = 1024, 1 + 0.6 / traits, np.sqrt([2, 3, 5, 7, 11, 13, 17])
        cube = np.outer(np.arange(count) + 0.5, [1 / count, *steps[: traits - 1]]) % 1
        points, shrinkage = spread * ndtri(cube.clip(0.5 / count, 1 - 0.5 / count)), 1 - spread**-2
    weights = np.exp(-np.sum(points**2, axis=1) * shrinkage / 2)
    return points, weights / weights.sum()


class _AtNodes(NamedTuple):
    """One start's parameters, and what follows from them at each node."""

    intercepts: Array
    """α is (classes, cells)."""
    slopes: Array
    """A is (contrasts, traits)."""
    normalisers: Array
    """The normalising constants are (classes, nodes, items)."""
    probabilities: Array
    """The cells' probabilities are (classes, nodes, cells)."""


@dataclass(frozen=True)
class Traits(Family):
    """A class's parameters are α, then A. A slope of exactly 0 stays so, to fix the axes."""

    name, has_free_cells = "traits", True
    contrasts: tuple[Matrix, ...]
    """Each item has (contrasts, cells) of them."""
    points: Matrix
    weights: tuple[float, ...]
    """The points and weights are those of the `quadrature`."""

    @classmethod
    def claim(
        cls, layout: Layout, free: Sequence[int], wanted: Specification, contrasts: Contrasts
    ) -> list[Traits]:
        if not (free and (wanted.ordinal if cls is Ordinal else wanted.traits)):
            return []
        points, weights = quadrature(wanted.traits)
        of_items = tuple(as_matrix(contrasts(at)) for at in free)
        return [cls(layout, tuple(free), of_items, as_matrix(points), tuple(weights.tolist()))]

    def specified(self, wanted: Specification) -> Specification:
        return replace(wanted, traits=self.traits)

    @property
    def depth(self) -> int:
        return len(self.weights)

    @property
    def traits(self) -> int:
        return len(self.points[0])

    @property
    def groups(self) -> Sequence[Sequence[int]]:
        return [self.items] if self.traits else [[at] for at in self.items]

    @cached_property
    def _scored(self) -> Scored:
        return Scored.of([*map(np.array, self.contrasts)])

    @cached_property
    def _nodes(self) -> Array:
        return np.array(self.points)

    def split(self, parameters: Array) -> tuple[Array, Array]:
        """Return the α and the A of one start."""
        cells, shape = len(self.cells), (len(self._scored.owner), self.traits)
        return parameters[:, :cells], parameters[0, cells:].reshape(shape)

    def _joined(self, intercepts: Array, slopes: Array) -> Array:
        return np.hstack([intercepts, slopes.ravel()[None].repeat(len(intercepts), axis=0)])

    @cached_property
    def _recent(self) -> deque[tuple[bytes, _AtNodes]]:
        """An M-step starts where its E-step was, and the next E-step where it ended."""
        return deque(maxlen=2)

    def _at(self, intercepts: Array, slopes: Array) -> _AtNodes:
        key, layout = intercepts.tobytes() + slopes.tobytes(), self.item_layout
        if (known := dict(self._recent.copy()).get(key)) is not None:
            return known
        logits = intercepts[:, None] + self._nodes @ (slopes.T @ self._scored.contrasts)
        top = np.maximum.reduceat(logits, layout.starts[:-1], axis=2)
        probabilities = np.exp(np.maximum(logits - top[..., layout.owner], -200))
        totals = layout.sums(probabilities)
        probabilities /= totals[..., layout.owner]
        point = _AtNodes(intercepts.copy(), slopes.copy(), top + np.log(totals), probabilities)
        self._recent.append((key, point))
        return point

    def prepare(self, responses: Sequence[Array], design: Array) -> tuple[Indicators, Array, Any]:
        """Return the cells, their (contrasts, units) values, and `answered` as `Scored` has it."""
        codes = self.item_layout.codes(responses)
        answered = np.array(codes) >= 0
        indicators = Indicators.of(Layout.of_sizes(self.item_layout.sizes), codes)
        return indicators, self._scored.values(codes), None if answered.all() else 1.0 * answered

    def neutral(self, classes: int) -> Array:
        slopes = np.tri(len(self._scored.owner), self.traits) / 2
        return self._joined(np.zeros((classes, len(self.cells))), slopes)

    def _given(self, data: Any, point: _AtNodes, classes: Any = slice(None)) -> tuple[Array, Array]:
        """Return P(answers, node | class) as a (classes, units) log factor, and what remains."""
        (indicators, values, answered), normalisers = data, point.normalisers[classes]
        taken = normalisers.sum(2, keepdims=True) if answered is None else normalisers @ answered
        joint = self._nodes @ (point.slopes.T @ values) + (np.log(self.weights)[:, None] - taken)
        top = joint.max(axis=1)
        joint -= top[:, None]
        np.exp(np.maximum(joint, -50, out=joint), out=joint)
        return indicators.sums(point.intercepts[classes]) + top, joint

    def e_step(self, data: Any, parameters: Array) -> tuple[Array, Statistics]:
        indicators, values, answered = data
        starts = (self._given(data, self._at(*self.split(start))) for start in parameters)
        logs, joints = zip(*starts, strict=True)
        totals = [joint.sum(axis=1) for joint in joints]

        def of_start(members: Array, joint: Array, total: Array) -> tuple[Array, Array, Array]:
            """Return the counts by cell, Σ u by node, and the counts of answers by node."""
            joint *= (members / total)[:, None]
            asked = joint.sum(axis=2)[..., None] if answered is None else joint @ answered.T
            by_node = (joint[0] if len(joint) == 1 else joint.sum(axis=0)) @ values.T
            return indicators.totals(members), by_node, asked * np.ones(len(self.items))

        return logs + np.log(totals), lambda weights: [*map(of_start, weights, joints, totals)]

    def m_step(self, statistics: Any, parameters: Array) -> Array:
        pairs = zip(parameters, statistics, strict=True)
        return np.array([self._improved(self._at(*self.split(p)), *sums) for p, sums in pairs])

    def _improved(self, point: _AtNodes, counts: Array, by_node: Array, asked: Array) -> Array:
        """Take a Newton step along each contrast, and then fit the cells proportionally."""
        contrasts, owner, classes = self._scored.contrasts, self._scored.owner, len(counts)

        def expected_logliks(at: _AtNodes) -> Array:
            of_slopes = np.bincount(owner, (at.slopes * (by_node.T @ self._nodes)).sum(axis=1))
            of_cells = self.item_layout.sums((counts * at.intercepts).sum(axis=0))
            return of_cells + of_slopes - (asked * at.normalisers).sum(axis=(0, 1))

        means, weights = point.probabilities @ contrasts.T, asked[..., owner]
        spread = weights * (point.probabilities @ contrasts.T**2 - means**2).clip(min=0)
        fitted = weights * means
        of_slopes = self._nodes.T @ (by_node - fitted.sum(axis=0))
        gradient = np.concatenate([counts @ contrasts.T - fitted.sum(axis=1), of_slopes]).T
        terms = np.c_[np.eye(classes).repeat(self.depth, 0), np.tile(self._nodes, (classes, 1))]
        curvature = terms.T * spread.reshape(len(terms), -1).T[:, None] @ terms
        free = np.c_[np.ones((len(owner), classes)), point.slopes != 0]
        curvature = curvature * free[:, None] * free[:, :, None] + 1e-6 * np.eye(terms.shape[1])
        steps = np.linalg.solve(curvature, (gradient * free)[..., None])[..., 0]
        steps /= np.maximum(np.abs(steps).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        before = expected_logliks(point)
        for left in reversed(range(5)):
            intercepts = point.intercepts + steps[:, :classes].T @ contrasts
            trial = self._at(intercepts, point.slopes + steps[:, classes:])
            if not (loses := expected_logliks(trial) < before - 1e-9 * np.abs(before)).any():
                break
            steps[loses[owner]] *= 0.25 if left > 1 else 0
        expected = np.sum(asked[..., self.item_layout.owner] * trial.probabilities, axis=1)
        return self._joined(trial.intercepts + self._matching(counts, expected), trial.slopes)

    def _matching(self, counts: Array, expected: Array) -> Array:
        """Return the (classes, cells) change in α that brings the expected counts towards these."""
        return np.log((counts + 1e-30) / (expected + 1e-30))

    def start(self, data: Any, members: Array) -> Array:
        """Start from the values that are right for normal items.

        With loadings l and unique variance ψ, A = l / ψ and α = ln P(cell) − ψ (u′A)² / 2.
        """
        from scipy.linalg import qr

        (indicators, values, answered), scored = data, self._scored
        contrasts, shares = scored.contrasts, members.sum(axis=1) / members.sum()
        of_cells = self.item_layout.normalised(indicators.totals(members) + shares[:, None] / 2)
        if not self.traits:
            return np.log(of_cells)
        means, is_own = of_cells @ contrasts.T, contrasts != 0
        pooled = np.tensordot(shares, scored.correlations(values, answered, members, means), 1)
        between = scored.between(pooled, answered, members.sum(axis=0))
        _, triangle, order = qr(leading_loadings(between, self.traits).T, pivoting=True)
        loadings = (triangle.T * np.sign(np.diag(triangle)))[np.argsort(order)]
        loadings[order] += 1e-9 * np.tri(*loadings.shape)
        variances = shares @ (of_cells @ contrasts.T**2 - means**2).clip(min=0.05)
        unique = 1 - np.sum(loadings**2, axis=1)
        slopes = loadings / (unique * np.sqrt(variances))[:, None]
        centred = np.einsum("kfc,ft->kct", contrasts - means[:, :, None] * is_own, slopes)
        shifts = np.sum(centred**2, axis=2) * (unique @ is_own / is_own.sum(axis=0).clip(min=1))
        return self._joined(np.log(of_cells) - shifts / 2, slopes)

    def constrained(self, coordinates: Array) -> Array:
        return coordinates.clip(-200, 200)

    def metric(self, parameters: Array) -> Array:
        cells, metric = np.s_[..., : len(self.cells)], np.full(parameters.shape, 1 / 8)
        metric[cells] = self.item_layout.normalised(np.exp(parameters[cells].clip(max=99))) / 4
        return metric

    def off_boundary(self, parameters: Array, least: Array) -> Array:
        (intercepts, slopes), ratios = (
            self.split(parameters),
            least / self.probabilities(parameters),
        )
        return self._joined(intercepts + np.log(ratios) * (ratios > 10), slopes)

    @property
    def is_shared(self) -> Array:
        return np.arange(self.size) >= len(self.cells)

    def is_free(self, parameters: Array, members: Array) -> Array:
        """An item's commonest cell is its reference."""
        probabilities, layout = self.probabilities(parameters), self.item_layout
        ranks = np.argsort(np.argsort(probabilities, axis=1, kind="stable"), axis=1)
        is_top = ranks == np.maximum.reduceat(ranks, layout.starts[:-1], axis=1)[:, layout.owner]
        is_inside = probabilities * members[:, None] >= BOUNDARY_COUNT
        return self._joined(~is_top & is_inside, self.split(parameters)[1] != 0)

    def _posterior(self, data: Any, parameters: Array, k: int) -> tuple[Array, Array, Array]:
        """Return for class k P(cell | node), P(node | answers), and who answered each item."""
        point = self._at(*self.split(parameters))
        joint = self._given(data, point, [k])[1][0]
        asked = np.ones((len(self.items), joint.shape[1])) if data[2] is None else data[2]
        return point.probabilities[k], joint / joint.sum(axis=0), asked

    def scores(self, data: Any, parameters: Array, k: int) -> Array:
        """The scores are posterior means of cells − probabilities, and of t (u − E[u | node])."""
        (indicators, values, _), scored = data, self._scored
        probabilities, posterior, asked = self._posterior(data, parameters, k)
        means = (scored.contrasts @ probabilities.T)[:, None] * self._nodes.T @ posterior
        of_slopes = (
            values[:, None] * (self._nodes.T @ posterior) - means * asked[scored.owner, None]
        )
        of_cells = indicators.whole - probabilities.T @ posterior * asked[self.item_layout.owner]
        return np.vstack([of_cells, *of_slopes])

    def second_order(
        self, data: Any, parameters: Array, k: int, weights: Array, products: Array
    ) -> Array:
        """At a node the logits' scores are r = cells − P(cells), and ∂²f / f = r r′ − Var r."""
        at_nodes, posterior, asked = self._posterior(data, parameters, k)
        owner, cells = self.item_layout.owner, data[0].whole
        factors = np.c_[np.ones(self.depth), self._nodes]
        sums = np.zeros((factors.shape[1], len(owner)) * 2)
        for factor, probabilities, mass in zip(factors, at_nodes, posterior * weights, strict=True):
            rows = np.flatnonzero(mass > 1e-12)
            expected, mass = probabilities[:, None] * asked[:, rows][owner], mass[rows]
            rooted, counts = (cells[:, rows] - expected) * np.sqrt(mass), expected @ mass
            second = rooted @ rooted.T - np.diag(counts)
            second += np.outer(counts, probabilities) * (owner[:, None] == owner)
            sums += np.outer(factor, factor)[:, None, :, None] * second[:, None]
        # This maps the logits, times 1 and each trait, to α and A.
        logits = np.zeros((self.size, *sums.shape[:2]))
        logits[: len(owner), 0] = np.eye(len(owner))
        for at in range(self.traits):
            logits[len(owner) + at :: self.traits, 1 + at] = self._scored.contrasts
        logits = logits.reshape(self.size, -1)
        return logits @ sums.reshape(logits.shape[1], -1) @ logits.T

    def probabilities(self, parameters: Array) -> Array:
        return self.weights @ self._at(*self.split(parameters)).probabilities

    def covariances(self, parameters: Array) -> Array | None:
        at_nodes = self._at(*self.split(parameters)).probabilities
        centred = at_nodes - self.probabilities(parameters)[:, None]
        return centred.swapaxes(1, 2) * self.weights @ centred if self.traits else None

    def estimates(self, parameters: Array, names: Sequence[str]) -> Iterator[Quantity]:
        """Yield the slopes, which are numbered where an item has several contrasts."""
        scored, slopes = self._scored, self.split(parameters)[1]
        for trait, contrast in np.argwhere(slopes.T).tolist():
            item = self.items[at := scored.owner[contrast]]
            number = f"({1 + contrast - scored.starts[at]})" if self.contrasts[at][1:] else ""
            term = f"{names[item]}{number}~trait {trait + 1}"
            yield Quantity(item, "", term, slopes[contrast, [trait]])

    def draw(self, parameters: Array, members: Array, generator: np.random.Generator) -> Array:
        at_nodes = self._at(*self.split(parameters)).probabilities.reshape(-1, len(self.cells))
        states = members * self.depth + draw_cells(np.array([self.weights]), 0 * members, generator)
        tables = np.split(at_nodes, self.item_layout.starts[1:-1], axis=1)
        return np.array([draw_cells(table, states, generator) for table in tables])


@dataclass(frozen=True)
class Ordinal(Traits):
    """The classes' α differ only along the items' contrasts."""

    name, has_free_cells = "ordinal", False

    def specified(self, wanted: Specification) -> Specification:
        return replace(super().specified(wanted), ordinal=True)

    @cached_property
    def _common(self) -> Array:
        """The classes cannot differ in these orthonormal (directions, cells) of α."""
        from scipy.linalg import block_diag, null_space

        spans = (np.insert(contrasts, 0, 1, axis=0) for contrasts in self._scored.by_item)
        return block_diag(*(null_space(span).T for span in spans))

    @cached_property
    def _is_shifted(self) -> Array:
        """These (cells,) belong to the items that have such directions."""
        return (self.item_layout.sums(np.abs(self._common).sum(axis=0)) > 0)[self.item_layout.owner]

    def count(self, classes: int) -> int:
        return super().count(classes) - (classes - 1) * len(self._common)

    def _matching(self, counts: Array, expected: Array) -> Array:
        pooled = super()._matching(counts.sum(axis=0), expected.sum(axis=0))
        return np.where(self._is_shifted, pooled, super()._matching(counts, expected))

    def start(self, data: Any, members: Array) -> Array:
        intercepts, slopes = self.split(super().start(data, members))
        apart = intercepts - np.average(intercepts, axis=0, weights=members.sum(axis=1))
        return self._joined(intercepts - apart @ self._common.T @ self._common, slopes)

    def off_boundary(self, parameters: Array, least: Array) -> Array:
        raised, cells = super().off_boundary(parameters, least), np.flatnonzero(self._is_shifted)
        raised[:, cells] = parameters[:, cells] + (raised - parameters)[:, cells].min(axis=0)
        return raised

    def directions(self, parameters: Array, members: Array) -> Any:
        from scipy import sparse

        contrasts, of_cells = self._scored.contrasts, self.probabilities(parameters)
        widths = (0, 0), (0, self.size - contrasts.shape[1])
        is_shifted = np.tile(np.pad(self._is_shifted, widths[1]), len(members))
        free = super().directions(parameters, members)
        # A class whose members all give the same answer has no finite shift.
        spread = (of_cells @ contrasts.T**2 - (of_cells @ contrasts.T) ** 2) * members[:, None]
        can_move = (spread >= BOUNDARY_COUNT) & (np.abs(contrasts) @ self._is_shifted > 0)
        shifts = [sparse.csr_matrix(np.pad(contrasts[moving], widths)) for moving in can_move]
        common = sparse.csr_matrix(np.tile(np.pad(self._common, widths), len(members)))
        return sparse.vstack([free[free @ is_shifted == 0], sparse.block_diag(shifts), common])
