"""The models that the checks propose, their quick fits, and the criteria on which they compete.

A `Candidate` is a fit to the table of coarse items. Its `Score` is all that the rule sees of it,
or of a profile model. A smaller criterion is better.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixrank.checks import constants
from mixrank.checks.answer_table import AnswerTable
from mixrank.core.linear_algebra import block_sums, eigenvalues, eigh
from mixrank.core.rows import Array
from mixrank.engine.em import Fits, HeldRows, maximise
from mixrank.engine.families import Linked
from mixrank.engine.families.linked import margin
from mixrank.engine.families.traits import MOST_TRAITS
from mixrank.engine.model import Model
from mixrank.engine.posterior import Posterior
from mixrank.engine.search import Effort, grown
from mixrank.engine.specification import LinkKind, Links, Specification

Pair = tuple[int, int]
Block = tuple[int, ...]

_EFFORT = Effort(beam=1, directions=1, cuts=1, rounds=((2, 2),), cycles=20)
_SMALL_TABLE_EFFORT = Effort(beam=1, directions=2, cuts=3, rounds=((2, 4),), cycles=30)
_SMALL_TABLE = 10_000


@dataclass(frozen=True)
class Score:
    """What a fit's criteria need. Under a design, its sums are divided by the design effect."""

    wanted: Specification
    classes: int
    parameters: int
    nobs: float
    deviance: float
    """This is −2 Σ w ln P(answers)."""
    confusion: float
    """This is −2 Σ w p ln p, over each row's posterior probabilities p."""

    @classmethod
    def of(cls, fit: Posterior, mass: Array, effect: float) -> Score:
        model, classes, entropies = (
            fit.model,
            len(fit.probabilities),
            fit.probabilities * np.log(fit.probabilities),
        )
        sums = (float(-2 * each @ mass / effect) for each in (fit.logliks, entropies.sum(axis=0)))
        return cls(model.specification, classes, model.count(classes), float(mass.sum()), *sums)


def bic(score: Score) -> float:
    """Return Schwarz's (1978) criterion."""
    return score.deviance + score.parameters * math.log(score.nobs)


def capped_bic(score: Score) -> float:
    """Return BIC as at most `ENOUGH_ROWS` rows would have it, so that more rows add no detail."""
    return _cap(score) * score.deviance + score.parameters * math.log(_cap(score) * score.nobs)


def icl(score: Score) -> float:
    """Add to `capped_bic` a charge for overlap (Biernacki, Celeux and Govaert 2000)."""
    return capped_bic(score) + _cap(score) * score.confusion


def _cap(score: Score) -> float:
    return min(constants.ENOUGH_ROWS / score.nobs, 1)


@dataclass(frozen=True)
class Candidate:
    """A model of the coarse items, and what the checks read off its parameters."""

    table: AnswerTable
    model: Model
    values: Array
    """These are its (classes, width) parameters."""

    @classmethod
    def plain(cls, table: AnswerTable, values: Array) -> Candidate:
        return cls(table, table.problem.model, values)

    @classmethod
    def of_members(cls, table: AnswerTable, members: Array) -> Candidate:
        """Start a model with no links from the patterns' (classes, patterns) weights."""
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
        """Each block of linked items has a table, with axes for the classes and for its items."""
        own = self.model.of_families(self.values)
        return {f.items: f.table(values) for f, values in own if isinstance(f, Linked)}

    @property
    def grouped_share(self) -> float:
        """This share of the items is in blocks of three or more."""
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
        """This is the posterior of the table's patterns."""
        return Posterior.of(self.model, self.values, self.table.read(self.model))

    @cached_property
    def deviance(self) -> float:
        return float(-2 * self.fit.logliks @ self.table.mass)

    @cached_property
    def members(self) -> Array:
        """Each pattern has these (classes, patterns) weights in the classes."""
        return self.fit.probabilities * self.table.mass

    @cached_property
    def sizes(self) -> Array:
        """The classes have so many respondents."""
        return self.members.sum(axis=1)

    @property
    def shares(self) -> Array:
        return self.model.shares(self.values)

    @cached_property
    def probabilities(self) -> Array:
        return self.model.probabilities(self.values)

    @cached_property
    def means(self) -> Array:
        """The contrasts have these (classes, contrasts) means."""
        return self.probabilities @ self.table.scored.contrasts.T

    @cached_property
    def correlations(self) -> Array:
        """The correlations within the classes are (classes, contrasts, contrasts)."""
        table = self.table
        return table.scored.correlations(table.values, table.answered, self.members, self.means)

    @cached_property
    def rough_scores(self) -> Array:
        """These (items, items) normal scores ignore what the fit absorbs, and so are too low."""
        correlations, sizes = self.correlations, self.sizes
        starts = self.table.scored.starts
        df = np.outer(np.diff(starts), np.diff(starts))

        def score(squares: Array, df: Array) -> Array:
            return np.sqrt(2 * block_sums(squares, starts[:-1])) - np.sqrt(2 * df - 1)

        common = np.tensordot(sizes, correlations, 1) ** 2 / sizes.sum()
        by_class = np.tensordot(sizes, correlations**2, 1)
        return np.maximum(score(common, df), score(by_class, df * len(sizes)))

    @property
    def pooled_correlations(self) -> Array:
        return np.tensordot(self.sizes / self.sizes.sum(), self.correlations, 1)

    @property
    def between_items(self) -> Array:
        return self.table.scored.between(
            self.pooled_correlations, self.table.answered, self.table.mass
        )

    def score(self, design_effect: float) -> Score:
        return Score.of(self.fit, self.table.mass, design_effect)

    def fitted(self, goal: float = math.inf) -> Candidate:
        """Run EM. A fit whose deviance stays far above the `goal` is left rough."""
        step = HeldRows(self.model, [(self.table.read(self.model), self.table.mass)])
        limits = constants.CYCLES, constants.TOLERANCE, -goal / 2
        fit = maximise(self.model, step, self.values[None], *limits)
        return replace(self, values=fit.parameters[0])

    def relinked(self, links: Links) -> Candidate:
        """Start a model with these links. A block that has changed starts from independence."""
        model, values = self.table.model(Specification(links)), [self.shares[:, None]]
        for family in model.families:
            own, block = self.probabilities[:, family.cells], family.items
            if isinstance(family, Linked):
                before = {pair: kind for pair, kind in self.links.items() if pair[0] in block}
                is_kept = block in self.joint and before.items() <= links.items()
                own = self.joint[block] if is_kept else family.independent(own)
            values.append(own.reshape(self.classes, -1))
        return Candidate(self.table, model, np.hstack(values))

    def refitted(self, links: Links, goal: float = math.inf) -> Candidate:
        """Fit these links from the classes' margins, evened out, since EM cannot leave a 0."""
        uniform = np.hstack([part.neutral(self.classes) for part in self.table.problem.model.parts])
        start = 0.97 * np.c_[self.shares, self.probabilities] + 0.03 * uniform
        return Candidate.plain(self.table, start).relinked(links).fitted(goal)

    def dependence_by_class(self, block: Block) -> Array:
        """Return each class's share times the mutual information of the block's items in it."""
        joint = self.joint[block]
        apart = math.prod(margin(joint, [axis]) for axis in range(len(block)))
        return self.shares * margin(joint * np.log(joint / apart), []).ravel()

    def gain_as_table(self, pair: Block) -> float:
        """Estimate the fall in the deviance if these items of a block had a table link."""
        at, block = next((at, b) for at, b in enumerate(self.joint) if pair[0] in b)
        (family, values), joint = self.model.of_families(self.values)[at], self.joint[block]
        counts = family.e_step(self.fit.data[1 + at], values[None])[1](self.members[None])
        axes = [block.index(item) for item in pair]
        counts = margin(counts.reshape(joint.shape), axes)
        return float(2 * np.sum(counts * np.log(counts / margin(counts, []) / margin(joint, axes))))


def count_traits(one_class: Candidate, design_effect: float) -> int:
    """Count the eigenvalues above those of noise, as in parallel analysis (Horn 1965).

    A tendency not to answer is none of the traits that ordered items measure.
    """
    table = one_class.table
    kept = [not (i.is_ordered and at) for i in table.items for at in range(len(i.contrasts))]
    values = eigenvalues(one_class.between_items[np.ix_(kept, kept)])
    noise = (1 + math.sqrt(len(values) * design_effect / table.nobs)) ** 2
    count = min(int(np.count_nonzero(1 + values > noise)), len(table.items) // 2, MOST_TRAITS)
    return max(count, 1)


def class_path(table: AnswerTable, least: int, most: int = 1) -> list[Candidate]:
    """Fit `least` classes with no links, and up to `most` until BIC has twice failed to fall."""
    problem, path = table.problem, [Candidate.of_members(table, table.mass[None])]
    fits = Fits(path[0].values[None], np.zeros(1), np.zeros(1))
    effort = _SMALL_TABLE_EFFORT if table.codes.size <= _SMALL_TABLE else _EFFORT
    while len(path) < max(min(most, constants.MOST_CLASSES, least_bic(path, 1).classes + 2), least):
        fits = grown(problem, fits, effort, tolerance=0.02)
        path.append(Candidate.plain(table, fits.parameters[0]))
    return path


def least_bic(models: Sequence[Candidate], design_effect: float) -> Candidate:
    return min(models, key=lambda model: bic(model.score(design_effect)))


def penalty(parameters: float) -> float:
    """Return what so many more parameters must lower the deviance by, to beat chance."""
    return parameters + constants.STANDARD_DEVIATIONS * math.sqrt(2 * parameters)


def divided(model: Candidate, at: int, block: Block) -> Candidate:
    """Start with no links, and with one class cut along what the block's items share in it."""
    table, members = model.table, model.members
    owner = table.scored.owner
    inside = np.isin(owner, block)
    between = model.correlations[at] * np.outer(inside, inside) * (owner[:, None] != owner)
    scores = eigh(between)[1][:, -1] @ table.values
    scores -= np.average(scores, weights=members[at])
    side = np.tanh(scores / math.sqrt(np.average(scores**2, weights=members[at]) + 1e-12))
    halves = members[at] * np.array([1 + side, 1 - side]) / 2
    return Candidate.of_members(table, np.vstack([np.delete(members, at, axis=0), halves]))


def merged(model: Candidate) -> Candidate:
    """Start with no links, and with the two classes that overlap most as one."""
    members = model.members.copy()
    overlap = members @ model.fit.probabilities.T
    sizes = np.sqrt(np.diag(overlap)) + 1e-9
    a, b = divmod(int(np.triu(overlap / sizes / sizes[:, None] + 1, 1).argmax()), model.classes)
    members[a] += members[b]
    return Candidate.of_members(model.table, np.delete(members, b, axis=0))


def without_blocks(
    table: AnswerTable, blocks: Sequence[Block], most: int, design_effect: float
) -> Candidate:
    """Start with no links from the classes that BIC finds if one item stands for each block."""
    spare = {at for block in blocks for at in block[1:]}
    kept = [at for at in range(len(table.items)) if at not in spare]
    model = least_bic(class_path(table.only(kept), 1, most), design_effect)
    return Candidate.of_members(table, model.on(table.codes[kept]).probabilities * table.mass)
