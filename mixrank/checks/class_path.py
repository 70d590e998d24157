"""Quick fits of 1, 2, ... classes, and starts with one class more or less than a fit has."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mixrank.checks import constants
from mixrank.checks.answer_table import AnswerTable
from mixrank.checks.candidates import Block, Candidate
from mixrank.checks.scores import bic
from mixrank.core.linear_algebra import eigh
from mixrank.engine.em import Fits
from mixrank.engine.search import Effort, grown

_EFFORT = Effort(beam=1, directions=1, cuts=1, rounds=((2, 2),), cycles=20)
_SMALL_TABLE_EFFORT = Effort(beam=1, directions=2, cuts=3, rounds=((2, 4),), cycles=30)
_SMALL_TABLE = 10_000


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
    """What so many further parameters must lower the deviance by: more than chance would."""
    return parameters + constants.STANDARD_DEVIATIONS * math.sqrt(2 * parameters)


def divided(model: Candidate, at: int, block: Block) -> Candidate:
    """With no links, and one class cut in two along what the block's items share in it."""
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
    """With no links, and the two classes that overlap most as one."""
    members = model.members.copy()
    overlap = members @ model.fit.chances.T
    sizes = np.sqrt(np.diag(overlap)) + 1e-9
    a, b = divmod(int(np.triu(overlap / sizes / sizes[:, None] + 1, 1).argmax()), model.classes)
    members[a] += members[b]
    return Candidate.of_members(model.table, np.delete(members, b, axis=0))


def without_blocks(
    table: AnswerTable, blocks: Sequence[Block], most: int, design_effect: float
) -> Candidate:
    """With no links: the classes that BIC finds when one item stands for each block."""
    spare = {at for block in blocks for at in block[1:]}
    kept = [at for at in range(len(table.items)) if at not in spare]
    model = least_bic(class_path(table.only(kept), 1, most), design_effect)
    return Candidate.of_members(table, model.on(table.codes[kept]).chances * table.mass)
