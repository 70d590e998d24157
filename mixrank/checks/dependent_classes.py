"""A class model in which some pairs of items depend on each other within the classes.

Linked items form a block, whose table in class k is log-linear (Hagenaars 1988):

    ln P(x | k) = Σⱼ αₖⱼ(xⱼ) + Σ over links γₖ(x_a, x_b).

A trend link has γₖ = βₖ u(x_a) u(x_b) for the items' normal scores u. A table link leaves γₖ free,
and may also take in a whole block.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np

from mixrank.checks.answer_table import AnswerTable
from mixrank.core.patterns import cell_keys
from mixrank.core.rows import Array

Pair = tuple[int, int]
Block = tuple[int, ...]
Link = Literal["trend", "table"]
Links = Mapping[Block, Link]

_TINY = 1e-30
_CYCLES = 25
_TOLERANCE = 0.05


def blocks_of(pairs: Iterable[Block]) -> list[Block]:
    """The groups of items that these links connect."""
    groups: list[set[int]] = []
    for pair in pairs:
        touched = [group for group in groups if not group.isdisjoint(pair)]
        groups = [group for group in groups if group not in touched] + [set(pair).union(*touched)]
    return sorted(tuple(sorted(group)) for group in groups)


@dataclass(frozen=True)
class ClassModel:
    table: AnswerTable
    links: Links
    margins: Array
    """(classes, cells) as in `Layout`."""
    joint: Mapping[Block, Array]
    """For each block, (classes, the cells of each of its items)."""

    @property
    def classes(self) -> int:
        return len(self.margins)

    @property
    def grouped_share(self) -> float:
        """Of the items, in blocks of three or more."""
        return sum(len(block) for block in self.joint if len(block) > 2) / len(self.table.items)

    def link_df(self, items: Block, kind: Link) -> int:
        sizes = [self.table.sizes[at] for at in items]
        free = math.prod(sizes) - 1 - sum(size - 1 for size in sizes)
        return self.classes * (1 if kind == "trend" else free)

    def block_df(self, block: Block) -> int:
        return sum(self.link_df(*link) for link in self.links.items() if link[0][0] in block)

    @property
    def parameters(self) -> int:
        linked = sum(self.link_df(*link) for link in self.links.items())
        return self.table.free_parameters(self.classes) + linked

    def posterior_of(self, codes: Array, indicators: Array) -> tuple[Array, Array]:
        """(classes, rows) P(class | answers), and (rows,) ln P(answers)."""
        logs = np.log(self.margins + _TINY)
        for block in self.joint:
            for at in block:
                logs[:, self.table.layout.cells_of(at)] = 0
        joint = logs @ indicators
        for block, chances in self._with_gaps.items():
            keys = _keys(codes, block, chances)
            joint += np.log(chances.reshape(self.classes, -1) + _TINY)[:, keys]
        top = joint.max(axis=0)
        np.exp(np.maximum(joint - top, -200, out=joint), out=joint)
        total = joint.sum(axis=0)
        return joint / total, np.log(total) + top

    @cached_property
    def _fitted(self) -> tuple[Array, Array]:
        return self.posterior_of(self.table.codes, self.table.indicators)

    @property
    def posterior(self) -> Array:
        return self._fitted[0]

    @property
    def logliks(self) -> Array:
        """(patterns,)."""
        return self._fitted[1]

    @cached_property
    def deviance(self) -> float:
        return float(-2 * self.logliks @ self.table.mass)

    @cached_property
    def _with_gaps(self) -> dict[Block, Array]:
        """Each axis gets a last cell, for no answer, which holds the sum over the others."""
        if not self.table.has_gaps:
            return dict(self.joint)
        extended = {}
        for block, chances in self.joint.items():
            for axis in range(1, chances.ndim):
                chances = np.concatenate([chances, chances.sum(axis, keepdims=True)], axis)
            extended[block] = chances
        return extended

    def expected_counts(self, block: Block) -> Array:
        """The block's table in each class, with incomplete answers spread over the cells."""
        chances = self._with_gaps[block]
        cells, keys = chances[0].size, _keys(self.table.codes, block, chances)
        counts = np.array([np.bincount(keys, each, cells) for each in self.members])
        counts = counts.reshape(chances.shape)
        if not self.table.has_gaps:
            return counts
        ratios = counts / (chances + _TINY)
        for axis in range(1, ratios.ndim):
            answered, gap = np.split(ratios, [-1], axis)
            ratios = answered + gap
        return ratios * self.joint[block]

    @cached_property
    def members(self) -> Array:
        """(classes, patterns) the weight of each pattern in each class."""
        return self.posterior * self.table.mass

    @cached_property
    def means(self) -> Array:
        """(classes, contrasts)."""
        return self.margins @ self.table.contrasts.T

    @cached_property
    def sizes(self) -> Array:
        """(classes,) in respondents."""
        return self.members.sum(axis=1)

    @cached_property
    def correlations(self) -> Array:
        """(classes, contrasts, contrasts) within each class."""
        table, correlations = self.table, []
        answered = table.answered[table.contrast_owner] if table.has_gaps else 1.0
        for members, mean in zip(self.members, self.means, strict=True):
            rooted = (table.values - mean[:, None] * answered) * np.sqrt(members)
            products = rooted @ rooted.T
            # An item that hardly varies in a class has no correlation to speak of there.
            scales = (np.diag(products) + 0.02 * members.sum() + 1) ** -0.5
            correlations.append(products * scales * scales[:, None])
        return np.array(correlations)

    @property
    def pooled_correlations(self) -> Array:
        return np.tensordot(self.sizes / self.sizes.sum(), self.correlations, 1)

    def step(self) -> ClassModel:
        """One step of ECM (Meng and Rubin 1993): a cycle of proportional fitting in each block."""
        margins = self.table.layout.normalised(self.members @ self.table.indicators.T)
        joint = {
            block: self._proportionally_fitted(block, _normalised(self.expected_counts(block)))
            for block in self.joint
        }
        return self._with(margins, joint)

    def _proportionally_fitted(self, block: Block, target: Array) -> Array:
        chances = self.joint[block]
        links = [(pair, kind) for pair, kind in self.links.items() if pair[0] in block]
        if self.links.get(block) == "table":
            return target
        for at in range(len(block)):
            chances = chances * (_margin(target, [at]) / _margin(chances, [at]))
        for pair, kind in links:
            axes = [block.index(at) for at in pair]
            wanted, present = _margin(target, axes), _margin(chances, axes)
            if kind == "table":
                chances = chances * (wanted / present)
                continue
            # A Newton step for β. Centred scores leave the margins nearly as they are.
            # These are small tables, (classes, a's cells, b's cells).
            shape = present.shape
            u, v = (self.table.items[at].contrasts[0] for at in pair)
            wanted, present = (each.reshape(-1, len(u), len(v)) for each in (wanted, present))
            u, v = u - (present.sum(axis=2) @ u)[:, None], v - (present.sum(axis=1) @ v)[:, None]
            product = u[:, :, None] * v[:, None]
            mean, square, target_mean = np.einsum(
                "nkab,kab->nk", [present, present * product, wanted], product
            )
            change = ((target_mean - mean) / (square - mean**2 + 0.01)).clip(-0.5, 0.5)
            factor = np.exp((change[:, None, None] * product).clip(-50, 50))
            factor /= np.einsum("kab,kab->k", factor, present)[:, None, None]
            chances = chances * factor.reshape(shape)
        return chances

    def _with(self, margins: Array, joint: Mapping[Block, Array]) -> ClassModel:
        for block, chances in joint.items():
            for axis, at in enumerate(block):
                own = _margin(chances, [axis]).reshape(len(margins), -1)
                margins[:, self.table.layout.cells_of(at)] = own
        return ClassModel(self.table, self.links, margins, joint)

    def relinked(self, links: Links) -> ClassModel:
        """Not yet fitted. A block that has changed starts from independence."""
        joint = {}
        for block in blocks_of(links):
            own = {pair: kind for pair, kind in self.links.items() if pair[0] in block}
            if block in self.joint and own.items() <= links.items():
                joint[block] = self.joint[block]
                continue
            chances = np.ones(self.classes)
            for at in block:
                margin = self.margins[:, self.table.layout.cells_of(at)]
                chances = np.einsum("k...,kc->k...c", chances, margin)
            joint[block] = chances
        return ClassModel(self.table, dict(links), self.margins, joint)

    def refitted(self, links: Links, goal: float = math.inf) -> ClassModel:
        """From these classes' margins, loosened, since EM cannot leave a probability of 0."""
        uniform = self.table.layout.normalised(np.ones_like(self.margins))
        start = ClassModel(self.table, {}, 0.97 * self.margins + 0.03 * uniform, {})
        return start.relinked(links).fitted(goal)

    def fitted(self, goal: float = math.inf) -> ClassModel:
        """ECM, with the jumps of SQUAREM in logarithms, where they keep the model's form.

        A fit whose deviance stays far above the `goal` is left rough.
        """
        model, longest = self.step(), 4.0
        for _ in range(_CYCLES):
            first = model.step()
            second = first.step()
            x0, x1, x2 = (each._logs() for each in (model, first, second))
            r, v, weights = x1 - x0, x2 - 2 * x1 + x0, np.exp(x1) * first.margins[:, :1]
            length = np.sqrt(np.sum(weights * r**2) / (np.sum(weights * v**2) + _TINY))
            length = min(max(length, 1), longest)
            jumped = self._from_logs(x0 + 2 * length * r + length**2 * v).step()
            if not jumped.deviance <= second.deviance:
                jumped, longest = second, max(length / 4, 1)
            elif length == longest:
                longest *= 4
            gain, model = model.deviance - jumped.deviance, jumped
            if gain < max(2 * _TOLERANCE, (model.deviance - goal) / 50):
                break
        return model

    def _logs(self) -> Array:
        tables = (chances.reshape(self.classes, -1) for chances in self.joint.values())
        return np.log(np.hstack([self.margins, *tables]) + _TINY)

    def _from_logs(self, logs: Array) -> ClassModel:
        sizes = [self.margins.shape[1], *(chances[0].size for chances in self.joint.values())]
        margins, *tables = np.split(np.exp(logs.clip(-60, 60)), np.cumsum(sizes)[:-1], axis=1)
        joint = {
            block: _normalised(values.reshape(chances.shape))
            for (block, chances), values in zip(self.joint.items(), tables, strict=True)
        }
        return ClassModel(self.table, self.links, self.table.layout.normalised(margins), joint)

    def dependence_by_class(self, block: Block) -> Array:
        """(classes,) each one's share times the mutual information of the block's items."""
        chances = self.joint[block]
        apart = math.prod(_margin(chances, [axis]) for axis in range(len(block)))
        return self.margins[:, 0] * _margin(chances * np.log(chances / apart + _TINY), []).ravel()

    def gain_as_table(self, pair: Block) -> float:
        """About what the deviance would fall by if these items of a block had a table link."""
        block = next(block for block in self.joint if pair[0] in block)
        axes = [block.index(at) for at in pair]
        counts = _margin(self.expected_counts(block), axes)
        ratios = _normalised(counts) / _margin(self.joint[block], axes)
        return float(2 * np.sum(counts * np.log(ratios)))


def _keys(codes: Array, block: Block, chances: Array) -> Array:
    sizes = chances.shape[1:]
    return cell_keys([codes[at] % size for at, size in zip(block, sizes, strict=True)], sizes)


def _margin(chances: Array, axes: list[int]) -> Array:
    """Summed over the other items of the block, with the shape kept."""
    return np.add.reduce(chances, _other_axes(chances.ndim, *axes), keepdims=True) + _TINY


@cache
def _other_axes(ndim: int, *axes: int) -> tuple[int, ...]:
    return tuple(axis + 1 for axis in range(ndim - 1) if axis not in axes)


def _normalised(counts: Array) -> Array:
    counts = counts + _TINY
    return counts / _margin(counts, [])
