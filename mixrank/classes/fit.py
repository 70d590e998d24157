"""From a coded sample to the fitted classes, with their uncertainty."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mixrank.classes import continuous
from mixrank.classes.estimates import Estimate, critical_value, proportion
from mixrank.classes.information import MAX_PARAMETERS, Information, Inverse, is_identified
from mixrank.classes.items import Layout, tabulate
from mixrank.classes.membership import classification_sums
from mixrank.classes.residuals import Residual, residuals
from mixrank.classes.scores import free_directions, on_boundary
from mixrank.classes.search import CONVERGED, fit_path
from mixrank.classes.two_step import FirstStep
from mixrank.core.design_variance import in_design_order
from mixrank.core.rows import Array, Chunk, LocalRows
from mixrank.core.sample import Sample
from mixrank.errors import MixRankError

MAX_CLASSES = 50
MISSING_LABEL = "(missing)"


@dataclass(frozen=True)
class Step:
    """The best fit of one number of classes."""

    loglik: float
    parameters: int
    entropy: float
    """1 + Σ w p ln p / (N ln classes); 1 for a single class."""
    smallest_share: float
    converged: bool


@dataclass(frozen=True)
class ClassFit:
    """Plain values, and no rows. Classes run from the largest to the smallest."""

    layout: Layout
    parameters: tuple[tuple[float, ...], ...]
    """(classes, cells)."""
    path: tuple[Step, ...]
    shares: tuple[Estimate, ...]
    profiles: tuple[Estimate, ...]
    classification: tuple[tuple[float, ...], ...]
    """(likeliest class, true class) the expected share of all rows."""
    residuals: tuple[Residual, ...]
    identified: bool
    overlap: tuple[tuple[float, ...], ...] | None
    """(classes, classes) the mean of p p′ over the rows. None in a fit stored in format 1."""

    @property
    def has_std_errors(self) -> bool:
        return self.identified and self.path[-1].parameters <= MAX_PARAMETERS


def fit_classes(sample: Sample, classes: int) -> ClassFit:
    layout, table, complete = tabulate(sample)
    if complete and classes > len(table):
        raise MixRankError(
            f"n_classes={classes} is more than the {len(table)} distinct patterns of answers. Fit "
            "fewer classes, or add items."
        )
    fits = fit_path(sample, layout, table, complete, classes)
    path = [fit.parameters[0] for fit in fits]
    parameters, design = path[-1], sample.design
    # The table has neither PSUs nor the squares of weights.
    binned: Any = LocalRows(table)
    if design is not None or not complete:
        binned = sample.rows.map(partial(binned_in_order, layout=layout))
    entropies, classification, overlap = binned.total(
        partial(classification_sums, layout=layout, path=path)
    )

    fixed, identified = on_boundary(parameters, sample.nobs), is_identified(layout, classes)
    directions, margins = free_directions(layout, parameters, fixed), margins_of(layout)
    inverse, errors = None, np.full((classes, margins.shape[0]), np.nan)
    if identified and layout.free_parameters(classes) <= MAX_PARAMETERS:
        information = Information.of(binned, layout, parameters, directions, design)
        inverse = Inverse.of(information.observed(layout, directions))
        gradients = _gradients(margins, parameters) @ directions.T
        errors = inverse.std_errors(gradients, information.score_variance(design)).reshape(
            errors.shape
        )
    shares, *profiles = _proportions(sample, layout, (margins @ (parameters * ~fixed).T).T, errors)
    estimates = [each for profile in profiles for each in profile]
    if smooth := {at: column for at, column in enumerate(sample.columns) if not column.discrete}:
        first = FirstStep(
            layout, parameters, sample.rows.map(in_design_order), design, directions, inverse
        )
        estimates += continuous.summaries(first, smooth)
    order = {column.name: at for at, column in enumerate(sample.columns)}
    levels = {key: at for at, key in enumerate(dict.fromkeys((e.name, e.level) for e in estimates))}
    estimates.sort(key=lambda e: (order[e.name], e.level == MISSING_LABEL, levels[e.name, e.level]))
    steps = (
        Step(
            float(fit.loglik[0]),
            layout.free_parameters(count),
            min(max(1 - float(entropy) / (sample.nobs * math.log(count)), 0.0), 1.0)
            if count > 1
            else 1.0,
            float(fit.parameters[0, -1, 0]),
            bool(fit.gain[0] < CONVERGED * sample.nobs),
        )
        for count, (fit, entropy) in enumerate(zip(fits, entropies, strict=True), 1)
    )
    return ClassFit(
        layout=layout,
        parameters=tuple(map(tuple, parameters.tolist())),
        path=tuple(steps),
        shares=tuple(shares),
        profiles=tuple(estimates),
        classification=tuple(map(tuple, (classification / classification.sum()).tolist())),
        residuals=tuple(residuals(binned, layout, parameters, design)),
        identified=identified,
        overlap=tuple(map(tuple, (overlap / overlap.sum()).tolist())),
    )


def binned_in_order(chunk: Chunk, layout: Layout) -> Chunk:
    return in_design_order(chunk.with_columns(layout.bins(chunk.columns[: len(layout.margins)])))


def margins_of(layout: Layout) -> Any:
    """Sparse (1 + all columns' bins, cells): the share, then the cells that lie in each bin."""
    from scipy import sparse

    starts = np.cumsum([1, *(margin.size for margin in layout.margins)])
    entries = [(0, 0)] + [
        (starts[column] + bin_, layout.starts[number + 1] + at)
        for number, item in enumerate(layout.items)
        for at, cell in enumerate(item.cells)
        for column, bin_ in zip(item.columns, cell, strict=True)
    ]
    return sparse.csr_matrix(
        (np.ones(len(entries)), np.transpose(entries)), (starts[-1], layout.starts[-1])
    )


def _gradients(margins: Any, parameters: Array) -> Any:
    """Sparse derivatives of every class's margins by δ."""
    from scipy import sparse

    return sparse.block_diag([margins.multiply(own) for own in parameters], format="csr")


def _proportions(
    sample: Sample, layout: Layout, values: Array, errors: Array
) -> Iterator[list[Estimate]]:
    """The shares, then each answer. Both arrays are (classes, 1 + bins), as in `margins_of`."""
    critical, nobs = critical_value(sample.design), sample.effective_nobs

    def estimates(at: int, name: str, level: str, sizes: Array) -> list[Estimate]:
        numbers = zip(values[:, at].tolist(), errors[:, at].tolist(), sizes.tolist(), strict=True)
        return [
            Estimate(k, name, level, *proportion(*each, critical))
            for k, each in enumerate(numbers, 1)
        ]

    yield estimates(0, "", "", np.full(len(values), nobs))
    start = 1
    for column, margin in zip(sample.columns, layout.margins, strict=True):
        answered = 1.0 if column.missing_is_answer else column.nobs / sample.nobs
        levels = dict(enumerate(column.labels))
        if column.missing_is_answer:
            levels[margin.size - 1] = MISSING_LABEL
        for at, level in levels.items():
            yield estimates(start + at, column.name, level, values[:, 0] * nobs * answered)
        start += margin.size
