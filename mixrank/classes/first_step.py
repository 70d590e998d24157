"""The fitted classes on rows that are given again, for a second step."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mixrank.classes.fit import ClassFit, binned_in_order
from mixrank.classes.information import Information, Inverse
from mixrank.classes.items import Margin
from mixrank.classes.scores import BOUNDARY_COUNT, RowScores, free_directions, on_boundary, softmax
from mixrank.classes.two_step import FirstStep
from mixrank.core.design_variance import in_design_order
from mixrank.core.rows import Array, Chunk, LocalRows
from mixrank.core.sample import Sample

_DRAWN_ROWS = 20_000
_LEAST_DRAWS = 5


def first_step(
    fit: ClassFit, nobs: int, effective_nobs: float, gaps: Sequence[float], sample: Sample
) -> FirstStep:
    """Two passes. The sample's first columns are the items, coded as in the fit.

    The fit had `nobs` rows, of which these shares lacked each column. If the sample is another, the
    fit's uncertainty is found on rows drawn from it, since a subgroup cannot stand for the whole.
    """
    layout, parameters = fit.layout, np.array(fit.parameters)
    directions = free_directions(layout, parameters, on_boundary(parameters, nobs))
    rows = sample.rows.map(in_design_order)
    first = FirstStep(layout, parameters, rows, sample.design, directions, None)
    loglik, overlap = first.total(_loglik_and_overlap)
    is_same = sample.nobs == nobs and math.isclose(loglik, fit.path[-1].loglik, rel_tol=1e-9)
    if not is_same:
        # A cell that is seldom drawn would seem to be undetermined.
        fixed = on_boundary(parameters, min(nobs, _DRAWN_ROWS * BOUNDARY_COUNT / _LEAST_DRAWS))
        directions = free_directions(layout, parameters, fixed)
        bins = layout.draw(parameters, _DRAWN_ROWS, np.random.default_rng(0), gaps)
        as_bins = replace(
            layout, margins=tuple(Margin(m.size, None, False) for m in layout.margins)
        )
        drawn = LocalRows(Chunk(tuple(bins), np.full(_DRAWN_ROWS, nobs / _DRAWN_ROWS)))
        stand_in = FirstStep(as_bins, parameters, drawn, None, directions, None)
        first = replace(first, directions=directions, stand_in=stand_in)
        if fit.overlap is None:
            overlap = stand_in.total(_loglik_and_overlap)[1]
        else:
            overlap = nobs * np.array(fit.overlap)
    first = replace(first, overlap=overlap, weight_effect=nobs / effective_nobs)
    if not fit.has_std_errors:
        return first
    source = first.stand_in or first
    binned = source.rows.map(partial(binned_in_order, layout=source.layout))
    information = Information.of(binned, layout, parameters, directions, None)
    # On other rows the fit is no maximum, and only the outer product is sure to be positive.
    matrix = information.observed(layout, directions) if is_same else information.outer
    return replace(first, inverse=Inverse.of(matrix))


def _loglik_and_overlap(part: Chunk, rows: RowScores) -> tuple[float, Array]:
    mass, posterior = part.masses(), softmax(rows.log_joint)
    return float(np.logaddexp.reduce(rows.log_joint, axis=0) @ mass), posterior * mass @ posterior.T
