"""The profiles and the covariates' effects fitted together (Dayton and Macready 1988).

It starts from the two steps, so its classes keep their numbers. The covariates can move them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mixrank.core.rows import Array, Chunk, LocalRows, Rows
from mixrank.core.sample import Column, Sample
from mixrank.engine import search
from mixrank.engine.em import HeldRows, maximise, passing_over
from mixrank.engine.families.direct import Direct
from mixrank.engine.family import Family, Quantity
from mixrank.engine.layout import Layout
from mixrank.engine.model import Model
from mixrank.engine.posterior import Posterior
from mixrank.engine.structures.shares import Structure
from mixrank.inference.description import item_names, plain_covariances, plain_estimates
from mixrank.inference.estimates import Estimate, degrees_of_freedom, keyed, select, tested
from mixrank.inference.first_step import FirstStep
from mixrank.inference.sandwich import Sandwich

_CYCLES = 1_000


@dataclass(frozen=True)
class Joint:
    """The fit of the classes and their covariates together."""

    loglik: float
    """The log-likelihood given the covariates, on the rows that have them."""
    parameters: int
    converged: bool


def one_step(
    first: FirstStep,
    structure: Structure,
    beta: Array,
    is_complete: Callable[[Chunk], Array],
    columns: Sequence[Column],
    nobs: int,
    direct: Sequence[Direct],
) -> tuple[Array, Array, Joint, list[Estimate]]:
    """Return β, the covariance of its free part, the fit, and the estimates besides β.

    The `columns` are the items', some of which the `direct` families take over.
    """
    families, of_families = _taken_over(first, direct)
    model = Model(first.model.layout, structure, families, constraints=first.model.constraints)
    rows = first.rows.map(partial(_weighted, is_complete))
    binned: Rows[Chunk] = rows.map(partial(_binned, model.layout))
    start = model.as_start(np.hstack([beta, *of_families]))
    is_held = isinstance(binned, LocalRows)
    step = binned.total(partial(HeldRows.of, model)) if is_held else passing_over(model, rows)
    fit = maximise(model, step, start[None], _CYCLES, search.FINAL_TOLERANCE * nobs)

    parameters, converged = fit.parameters[0], bool(fit.gain[0] < search.CONVERGED * nobs)
    sandwich = Sandwich.of(binned, model, parameters, nobs, first.design)
    joint = FirstStep(model, parameters, rows, first.design, sandwich.directions, sandwich.inverse)
    # A sample lists its items in the order of their columns, and a layout need not.
    items = tuple(sorted(tuple(sorted(item.columns)) for item in model.layout.items))
    sample = Sample(tuple(columns), items, rows, nobs, first.design)
    return (
        parameters[:, model.spans[0]],
        sandwich.covariances(lambda at: [at[1:, model.spans[0]].ravel()])[0],
        Joint(float(fit.loglik[0]), model.count(len(beta)), converged),
        [*_estimates(joint, sandwich, sample)],
    )


def _estimates(joint: FirstStep, sandwich: Sandwich, sample: Sample) -> Iterator[Estimate]:
    """Yield the mean shares, the profiles of all items but histograms, and the direct effects."""
    model, parameters, sizes = joint.model, joint.parameters, joint.total(_sizes)
    for k, share in enumerate((sizes / sizes.sum()).tolist(), 1):
        yield Estimate(share, component="one_step_share", number=k)
    rows = plain_estimates(sample, model, parameters, plain_covariances(sandwich), joint, False)
    yield from keyed(select(rows, "profile"), component="one_step_profile")

    def effects(at: Array) -> list[Quantity]:
        families = (pair for pair in model.of_families(at) if pair[0].design)
        return [effect for family, own in families for effect in family.estimates(own, ())]

    _, *covariances = sandwich.covariances(
        lambda at: [np.zeros(0), *(effect.values for effect in effects(at))]
    )
    names, df = item_names(sample, model), degrees_of_freedom(joint.design)
    for (item, level, term, value), covariance in zip(
        effects(parameters), covariances, strict=True
    ):
        numbers = tested(value[0], np.sqrt(covariance.clip(min=0)).item(), df)
        yield Estimate(*numbers, component="direct", item=names[item], level=level, term=term)


def _taken_over(
    first: FirstStep, direct: Sequence[Direct]
) -> tuple[tuple[Family, ...], list[Array]]:
    """Return the families and their starts. The `direct` ones come last, with no effect yet."""
    taken, pairs = {family.items[0] for family in direct}, []
    probabilities = first.model.probabilities(first.parameters)
    for family, own in first.model.of_families(first.parameters):
        if (items := tuple(at for at in family.items if at not in taken)) == family.items:
            pairs.append((family, own))
        elif items:
            pairs.append((rest := replace(family, items=items), probabilities[:, rest.cells]))
    for acted_on in direct:
        pairs.append((acted_on, own := acted_on.neutral(len(probabilities))))
        acted_on.split(own)[..., 0] = np.log(probabilities[:, acted_on.cells] + 1e-3)
    return tuple(family for family, _ in pairs), [own for _, own in pairs]


def _weighted(is_complete: Callable[[Chunk], Array], chunk: Chunk) -> Chunk:
    """Give no weight to a row that lacks a covariate, which keeps its place in the design."""
    return replace(
        chunk, weight=is_complete(chunk) * (1.0 if chunk.weight is None else chunk.weight)
    )


def _binned(layout: Layout, chunk: Chunk) -> Chunk:
    return chunk.with_columns(layout.bins(chunk.columns))


def _sizes(part: Chunk, rows: Posterior) -> Array:
    return rows.probabilities @ part.masses()
