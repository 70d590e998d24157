"""The profiles and the covariates' effects fitted together (Dayton and Macready 1988).

It starts from the two steps, so its classes keep their numbers. The covariates can move them.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mixrank.core.rows import Array, Chunk, LocalRows, Rows
from mixrank.core.sample import Column, Sample
from mixrank.engine import search
from mixrank.engine.em import HeldRows, maximise, passing_over
from mixrank.engine.families.direct import Direct
from mixrank.engine.family import Family
from mixrank.engine.layout import Layout
from mixrank.engine.model import Model
from mixrank.engine.parts import Structure
from mixrank.engine.posterior import Posterior, directions
from mixrank.inference import continuous, natural
from mixrank.inference.estimates import Estimate, degrees_of_freedom, tested
from mixrank.inference.fit import MISSING_LABEL, estimates_of, natural_covariance
from mixrank.inference.sandwich import MAX_PARAMETERS, Information, Inverse
from mixrank.inference.two_step import FirstStep

_CYCLES = 1_000


@dataclass(frozen=True)
class DirectEffect:
    item: str
    value: Estimate
    """Of a regressor on an answer, in all classes."""


@dataclass(frozen=True)
class Joint:
    loglik: float
    """Given the covariates, on the rows that have them."""
    parameters: int
    converged: bool
    shares: tuple[float, ...]
    """Averaged over those rows."""
    profiles: tuple[Estimate, ...]
    """Of all items but those with a histogram."""
    direct: tuple[DirectEffect, ...] = ()


def one_step(
    first: FirstStep,
    structure: Structure,
    beta: Array,
    is_complete: Callable[[Chunk], Array],
    columns: Sequence[Column],
    nobs: int,
    direct: Mapping[Direct, Sequence[str]],
) -> tuple[Array, Array, Joint]:
    """β, the covariance of its free part, and the rest. The `columns` are the items'.

    The `direct` families take their items over, and come with their regressors' names.
    """
    (families, own), classes = _taken_over(first, [*direct]), len(beta)
    model = Model(first.model.layout, structure, families)
    rows = first.rows.map(partial(_weighted, is_complete))
    binned: Rows[Chunk] = rows.map(partial(_binned, model.layout))
    start = model.loosened(np.hstack([beta, *own]))
    is_held = isinstance(binned, LocalRows)
    step = binned.total(partial(HeldRows.of, model)) if is_held else passing_over(model, rows)
    fit = maximise(model, step, start[None], _CYCLES, search.FINAL_TOLERANCE * nobs)
    parameters, count = fit.parameters[0], structure.count(classes)

    free, inverse, variance = directions(model, parameters, nobs), None, np.zeros(0)
    of_beta = np.full((count, count), np.nan)
    if model.count(classes) <= MAX_PARAMETERS:
        information = Information.of(binned, model, parameters, free, first.design)
        inverse, variance = Inverse.of(information.observed), information.variance
        of_beta = inverse.covariance(np.eye(count, len(variance)), variance)
    joint = FirstStep(model, parameters, rows, first.design, free, inverse)
    sample = Sample(tuple(columns), (), rows, nobs, first.design)
    covariance, errors = (
        natural_covariance(joint, variance),
        continuous.measured_errors(joint, variance),
    )
    profiles = estimates_of(sample, model, parameters, covariance, errors, None)[1]
    profiles = continuous.with_observed_sds(profiles, joint, columns)
    sizes, converged = joint.total(_sizes), bool(fit.gain[0] < search.CONVERGED * nobs)
    shares = tuple((sizes / sizes.sum()).tolist())
    found = Joint(float(fit.loglik[0]), model.count(classes), converged, shares, tuple(profiles))
    keys = [
        (column.name, level, name)
        for family, names in direct.items()
        for column in [columns[model.layout.items[family.items[0]].columns[0]]]
        for level in [*column.labels, MISSING_LABEL][1 : len(family.cells)]
        for name in names
    ]
    last, df = slice(len(covariance) - len(keys), None), degrees_of_freedom(first.design)
    numbers = (
        natural.values(model, parameters)[last],
        np.sqrt(np.diag(covariance)[last].clip(min=0)),
    )
    effects = tuple(
        DirectEffect(item, Estimate(0, name, level, *tested(value, error, df)))
        for (item, level, name), value, error in zip(keys, *numbers, strict=True)
    )
    return parameters[:, model.spans[0]], of_beta, replace(found, direct=effects)


def _taken_over(
    first: FirstStep, direct: Sequence[Direct]
) -> tuple[tuple[Family, ...], list[Array]]:
    """The families, of which the `direct` come last and start with no effect; and their
    parameters."""
    taken, chances, found = {f.items[0] for f in direct}, first.model.chances(first.parameters), []
    for family, own in first.model.of_families(first.parameters):
        if (items := tuple(at for at in family.items if at not in taken)) == family.items:
            found.append((family, own))
        elif items:
            found.append((left := replace(family, items=items), chances[:, left.cells]))
    for each in direct:
        found.append((each, own := each.blank(len(chances))))
        each.split(own)[..., 0] = np.log(chances[:, each.cells] + 1e-3)
    return tuple(family for family, _ in found), [own for _, own in found]


def _weighted(is_complete: Callable[[Chunk], Array], chunk: Chunk) -> Chunk:
    """A row that lacks a covariate weighs nothing, and keeps its place in the design."""
    return replace(
        chunk, weight=is_complete(chunk) * (1.0 if chunk.weight is None else chunk.weight)
    )


def _binned(layout: Layout, chunk: Chunk) -> Chunk:
    return chunk.with_columns(layout.bins(chunk.columns))


def _sizes(part: Chunk, rows: Posterior) -> Array:
    return rows.chances @ part.masses()
