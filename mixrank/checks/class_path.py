"""Quick fits of 1, 2, ... classes, and starts with one class more or less than a fit has."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from mixrank.checks import constants
from mixrank.checks.answer_table import AnswerTable
from mixrank.checks.dependent_classes import Block, ClassModel
from mixrank.checks.trait_model import TraitModel
from mixrank.classes.em import e_step, maximise
from mixrank.classes.indicators import Indicators
from mixrank.classes.search import Effort, grown
from mixrank.core.linear_algebra import eigh
from mixrank.core.rows import Array

_EFFORT = Effort(beam=1, directions=1, cuts=1, rounds=((2, 2),), cycles=20)
_SMALL_TABLE_EFFORT = Effort(beam=1, directions=2, cuts=3, rounds=((2, 4),), cycles=30)
_SMALL_TABLE = 10_000


def class_path(table: AnswerTable, most: int) -> list[ClassModel]:
    """With no links, until BIC has twice failed to fall."""
    layout, indicators = table.layout, Indicators.of(table.layout, list(table.codes))
    expect = partial(e_step, indicators, table.mass)
    fits = maximise(layout, expect, layout.normalised(np.ones((1, 1, layout.starts[-1]))), 1, 0)
    path = [ClassModel(table, {}, fits.parameters[0], {})]
    effort = _SMALL_TABLE_EFFORT if table.codes.size <= _SMALL_TABLE else _EFFORT
    while len(path) < min(most, constants.MOST_CLASSES, least_bic(path, 1.0).classes + 2):
        fits = grown(layout, indicators, table.mass, fits, effort, tolerance=0.02)
        path.append(ClassModel(table, {}, fits.parameters[0], {}))
    return path


def least_bic(models: Sequence[ClassModel], design_effect: float) -> ClassModel:
    return min(models, key=partial(bic, design_effect=design_effect))


def bic(model: ClassModel | TraitModel, design_effect: float) -> float:
    return model.deviance + math.log(model.table.nobs) * design_effect * model.parameters


def penalty(parameters: float) -> float:
    """What so many further parameters must lower the deviance by: more than chance would."""
    return parameters + constants.STANDARD_DEVIATIONS * math.sqrt(2 * parameters)


def divided(model: ClassModel, at: int, block: Block) -> ClassModel:
    """With no links, and one class cut in two along what the block's items share in it."""
    table, members = model.table, model.members
    owner = table.contrast_owner
    inside = np.isin(owner, block)
    between = model.correlations[at] * np.outer(inside, inside) * (owner[:, None] != owner)
    scores = eigh(between)[1][:, -1] @ table.values
    scores -= np.average(scores, weights=members[at])
    side = np.tanh(scores / math.sqrt(np.average(scores**2, weights=members[at]) + 1e-12))
    halves = members[at] * np.array([1 + side, 1 - side]) / 2
    return _of_members(table, np.vstack([np.delete(members, at, axis=0), halves]))


def merged(model: ClassModel) -> ClassModel:
    """With no links, and the two classes that overlap most as one."""
    members = model.members.copy()
    overlap = members @ model.posterior.T
    sizes = np.sqrt(np.diag(overlap)) + 1e-9
    a, b = divmod(int(np.triu(overlap / sizes / sizes[:, None] + 1, 1).argmax()), model.classes)
    members[a] += members[b]
    return _of_members(model.table, np.delete(members, b, axis=0))


def without_blocks(
    table: AnswerTable, blocks: Sequence[Block], most: int, design_effect: float
) -> ClassModel:
    """With no links: the classes that BIC finds when one item stands for each block."""
    spare = {at for block in blocks for at in block[1:]}
    kept = [at for at in range(len(table.items)) if at not in spare]
    model = least_bic(class_path(table.only(kept), most), design_effect)
    codes = table.codes[kept]
    posterior = model.posterior_of(codes, model.table.indicators_of(codes))[0]
    return _of_members(table, posterior * table.mass)


def _of_members(table: AnswerTable, members: Array) -> ClassModel:
    return ClassModel(table, {}, table.layout.normalised(members @ table.indicators.T), {})
