"""A model that the checks propose, with its quick fit to their table and what they read off it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixrank.checks import constants
from mixrank.checks.answer_table import AnswerTable
from mixrank.checks.scores import Score
from mixrank.core.linear_algebra import block_sums, eigenvalues
from mixrank.core.rows import Array
from mixrank.engine.em import HeldRows, maximise
from mixrank.engine.families import Linked
from mixrank.engine.families.linked import margin
from mixrank.engine.families.traits import MOST_TRAITS
from mixrank.engine.model import Model
from mixrank.engine.posterior import Posterior
from mixrank.engine.specification import LinkKind, Links, Specification

Pair = tuple[int, int]
Block = tuple[int, ...]


@dataclass(frozen=True)
class Candidate:
    table: AnswerTable
    model: Model
    values: Array
    """(classes, width) its parameters."""

    @classmethod
    def plain(cls, table: AnswerTable, values: Array) -> Candidate:
        return cls(table, table.problem.model, values)

    @classmethod
    def of_members(cls, table: AnswerTable, members: Array) -> Candidate:
        """With no links, from the patterns' (classes, patterns) weights."""
        return cls.plain(table, table.problem.model.start(table.read(table.problem.model), members))

    @property
    def classes(self) -> int:
        return len(self.values)

    @property
    def links(self) -> Links:
        return self.model.specification.links

    @cached_property
    def parameters(self) -> int:
        return self.model.count(self.classes)

    @cached_property
    def joint(self) -> dict[Block, Array]:
        """For each block of linked items, (classes, the cells of each of its items)."""
        own = self.model.of_families(self.values)
        return {f.items: f.table(values) for f, values in own if isinstance(f, Linked)}

    @property
    def grouped_share(self) -> float:
        """Of the items, in blocks of three or more."""
        return sum(len(block) for block in self.joint if len(block) > 2) / len(self.table.items)

    def link_df(self, items: Block, kind: LinkKind) -> int:
        sizes = [self.table.sizes[at] for at in items]
        free = math.prod(sizes) - 1 - sum(size - 1 for size in sizes)
        return self.classes * (1 if kind == "trend" else free)

    def block_df(self, block: Block) -> int:
        return sum(self.link_df(*link) for link in self.links.items() if link[0][0] in block)

    def on(self, codes: Array) -> Posterior:
        return Posterior.of(self.model, self.values, self.model.read(list(codes)))

    @cached_property
    def fit(self) -> Posterior:
        """On the table's patterns."""
        return Posterior.of(self.model, self.values, self.table.read(self.model))

    @cached_property
    def deviance(self) -> float:
        return float(-2 * self.fit.logliks @ self.table.mass)

    @cached_property
    def members(self) -> Array:
        """(classes, patterns) the weight of each pattern in each class."""
        return self.fit.chances * self.table.mass

    @cached_property
    def sizes(self) -> Array:
        """(classes,) in respondents."""
        return self.members.sum(axis=1)

    @property
    def shares(self) -> Array:
        return self.model.shares(self.values)

    @cached_property
    def chances(self) -> Array:
        """(classes, cells)."""
        return self.model.chances(self.values)

    @cached_property
    def means(self) -> Array:
        """(classes, contrasts)."""
        return self.chances @ self.table.scored.contrasts.T

    @cached_property
    def correlations(self) -> Array:
        """(classes, contrasts, contrasts) within each class."""
        table = self.table
        return table.scored.correlations(table.values, table.gaps, self.members, self.means)

    @cached_property
    def rough_scores(self) -> Array:
        """(items, items) normal scores that ignore what the fit absorbs, and so are too low."""
        correlations, sizes = self.correlations, self.sizes
        starts = self.table.scored.starts
        df = np.outer(np.diff(starts), np.diff(starts))

        def score(squares: Array, df: Array) -> Array:
            return np.sqrt(2 * block_sums(squares, starts[:-1])) - np.sqrt(2 * df - 1)

        common = np.tensordot(sizes, correlations, 1) ** 2 / sizes.sum()
        return np.maximum(
            score(common, df), score(np.tensordot(sizes, correlations**2, 1), df * len(sizes))
        )

    @property
    def pooled_correlations(self) -> Array:
        return np.tensordot(self.sizes / self.sizes.sum(), self.correlations, 1)

    @property
    def between_items(self) -> Array:
        return self.table.scored.between(self.pooled_correlations, self.table.gaps, self.table.mass)

    def score(self, design_effect: float) -> Score:
        return Score.of(self.fit, self.table.mass, design_effect)

    def fitted(self, goal: float = math.inf) -> Candidate:
        """One whose deviance stays far above the `goal` is left rough."""
        step = HeldRows(self.model, [(self.table.read(self.model), self.table.mass)])
        limits = constants.CYCLES, constants.TOLERANCE, -goal / 2
        fit = maximise(self.model, step, self.values[None], *limits)
        return replace(self, values=fit.parameters[0])

    def relinked(self, links: Links) -> Candidate:
        """Not yet fitted. A block that has changed starts from independence."""
        model, values = self.table.model(Specification(links)), [self.shares[:, None]]
        for family in model.families:
            own, block = self.chances[:, family.cells], family.items
            if isinstance(family, Linked):
                before = {pair: kind for pair, kind in self.links.items() if pair[0] in block}
                is_kept = block in self.joint and before.items() <= links.items()
                own = self.joint[block] if is_kept else family.independent(own)
            values.append(own.reshape(self.classes, -1))
        return Candidate(self.table, model, np.hstack(values))

    def refitted(self, links: Links, goal: float = math.inf) -> Candidate:
        """From these classes' margins, loosened, since EM cannot leave a probability of 0."""
        uniform = np.hstack([part.blank(self.classes) for part in self.table.problem.model.parts])
        start = 0.97 * np.c_[self.shares, self.chances] + 0.03 * uniform
        return Candidate.plain(self.table, start).relinked(links).fitted(goal)

    def dependence_by_class(self, block: Block) -> Array:
        """(classes,) each one's share times the mutual information of the block's items."""
        chances = self.joint[block]
        apart = math.prod(margin(chances, [axis]) for axis in range(len(block)))
        return self.shares * margin(chances * np.log(chances / apart), []).ravel()

    def gain_as_table(self, pair: Block) -> float:
        """About what the deviance would fall by if these items of a block had a table link."""
        at, block = next((at, b) for at, b in enumerate(self.joint) if pair[0] in b)
        (family, values), chances = self.model.of_families(self.values)[at], self.joint[block]
        counts = family.e_step(self.fit.data[1 + at], values[None])[1](self.members[None])
        axes = [block.index(item) for item in pair]
        counts = margin(counts.reshape(chances.shape), axes)
        return float(
            2 * np.sum(counts * np.log(counts / margin(counts, []) / margin(chances, axes)))
        )


def count_traits(one_class: Candidate, design_effect: float) -> int:
    """The correlations' eigenvalues above those of noise, as in parallel analysis (Horn 1965).

    A tendency not to answer is none of the traits that ordered items measure.
    """
    table = one_class.table
    kept = [
        not (item.is_ordered and at) for item in table.items for at in range(len(item.contrasts))
    ]
    values = eigenvalues(one_class.between_items[np.ix_(kept, kept)])
    noise = (1 + math.sqrt(len(values) * design_effect / table.nobs)) ** 2
    found = min(int(np.count_nonzero(1 + values > noise)), len(table.items) // 2, MOST_TRAITS)
    return max(found, 1)
