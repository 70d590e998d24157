"""The fitted classes on rows that are given again, for a second step."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from mixrank.classes.fit import ClassFit, binned_in_order
from mixrank.classes.information import Information, Inverse
from mixrank.classes.scores import RowScores, free_directions, on_boundary
from mixrank.classes.two_step import FirstStep
from mixrank.core.design_variance import in_design_order
from mixrank.core.rows import Chunk
from mixrank.core.sample import Sample


def first_step(fit: ClassFit, fitted_nobs: int, sample: Sample) -> FirstStep:
    """Two passes. The sample's first columns are the items, coded as in the fit."""
    layout, parameters = fit.layout, np.array(fit.parameters)
    directions = free_directions(layout, parameters, on_boundary(parameters, fitted_nobs))
    rows = sample.rows.map(in_design_order)
    first = FirstStep(layout, parameters, rows, sample.design, directions, None)
    same = sample.nobs == fitted_nobs and math.isclose(
        first.total(_loglik), fit.path[-1].loglik, rel_tol=1e-9
    )
    if not same:
        first = replace(first, other_sample=sample.nobs / fitted_nobs)
    if not fit.has_std_errors:
        return first
    binned = rows.map(partial(binned_in_order, layout=layout))
    information = Information.of(binned, layout, parameters, directions, None)
    # On other rows the fit is no maximum, and only the outer product is sure to be positive.
    return replace(
        first,
        inverse=Inverse.of(information.observed(layout, directions) if same else information.outer),
    )


def _loglik(part: Chunk, rows: RowScores) -> float:
    return float(np.logaddexp.reduce(rows.log_joint, axis=0) @ part.masses())
