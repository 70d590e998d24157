"""The best fits of 1, 2, ... classes: a beam of fits, each grown by dividing one class."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from mixrank.classes.em import Expectation, Fits, e_step, maximise
from mixrank.classes.indicators import Indicators
from mixrank.classes.items import Layout
from mixrank.classes.starts import divided_classes
from mixrank.core.progress import progress
from mixrank.core.rows import Array, Chunk, add_all
from mixrank.core.sample import Sample


@dataclass(frozen=True)
class Effort:
    beam: int
    """Fits that are grown further."""
    directions: int
    cuts: int
    rounds: tuple[tuple[int, int], ...]
    """In each, so many cycles, after which so many of the best fits go on."""
    cycles: int
    """At most, for those that are left."""


# By the size of a step: distinct rows × items × classes.
EFFORTS = (
    (500_000, Effort(3, 2, 3, ((3, 24), (6, 8)), 1_000)),
    (5_000_000, Effort(1, 2, 3, ((3, 8), (6, 3)), 300)),
    (np.inf, Effort(1, 2, 1, ((3, 4), (8, 2), (16, 1)), 150)),
)
# Gains of a cycle, for each unit of weight.
SEARCH_TOLERANCE, FINAL_TOLERANCE, CONVERGED = 1e-7, 1e-12, 1e-8
_CYCLES_OVER_ALL_ROWS = 40


def fit_path(sample: Sample, layout: Layout, table: Chunk, complete: bool, most: int) -> list[Fits]:
    """One fit for each number of classes up to `most`, with the classes from the largest down."""
    indicators, mass = Indicators.of(layout, table.columns), table.masses()
    expect: Expectation = partial(e_step, indicators, mass)
    total = float(mass.sum())
    uniform = layout.normalised(np.ones((1, 1, layout.starts[-1])))
    beam = maximise(layout, expect, uniform, 1_000, FINAL_TOLERANCE * total)
    path = [beam]
    for classes in progress(range(2, most + 1), most - 1, "classes"):
        effort = next(e for size, e in EFFORTS if len(mass) * len(layout.items) * classes <= size)
        beam = grown(layout, indicators, mass, beam, effort, SEARCH_TOLERANCE * total)
        tolerance = FINAL_TOLERANCE if classes == most else CONVERGED / 10
        path.append(maximise(layout, expect, beam.parameters[:1], effort.cycles, tolerance * total))
    if not complete:
        path = _on_all_rows(sample, layout, path)
    return [_largest_first(fit) for fit in path]


def grown(
    layout: Layout,
    indicators: Indicators,
    mass: Array,
    beam: Fits,
    effort: Effort,
    tolerance: float,
) -> Fits:
    """The best fits with one class more than those of the `beam`."""
    expect, total = partial(e_step, indicators, mass), float(mass.sum())
    starts = np.concatenate(
        [
            divided_classes(layout, indicators, mass, fit, effort.directions, effort.cuts)
            for fit in beam.parameters[: effort.beam]
        ]
    )
    for cycles, kept in effort.rounds:
        fits = maximise(layout, expect, starts, cycles, tolerance)
        starts = fits.best(kept, 1e-7 * total).parameters
    return maximise(layout, expect, starts, effort.cycles, tolerance).best(
        effort.beam, 1e-5 * total
    )


def _on_all_rows(sample: Sample, layout: Layout, path: list[Fits]) -> list[Fits]:
    """Fits to a part of the rows, finished together. A step is a pass over the data."""
    starts = np.zeros((len(path), *path[-1].parameters.shape[1:]))
    for start, fit in zip(starts, path, strict=True):
        # The classes that a smaller fit lacks stay empty; a cell that the part lacked must not.
        start[: fit.parameters.shape[1]] = fit.parameters[0] + 1e-6

    def expect(parameters: Array) -> tuple[Array, Array]:
        return sample.rows.total(partial(_e_step_on, layout=layout, parameters=parameters))

    tolerance = CONVERGED / 10 * sample.nobs
    fits = maximise(layout, expect, layout.normalised(starts), _CYCLES_OVER_ALL_ROWS, tolerance)
    return [
        Fits(fits.parameters[at : at + 1, : at + 1], fits.loglik[[at]], fits.gain[[at]])
        for at in range(len(path))
    ]


def _e_step_on(chunk: Chunk, layout: Layout, parameters: Array) -> tuple[Array, Array]:
    return add_all(
        e_step(Indicators.of(layout, layout.bins(part.columns)), part.masses(), parameters)
        for part in chunk.slices()
    )


def _largest_first(fit: Fits) -> Fits:
    order = np.argsort(-fit.parameters[0, :, 0].round(9), kind="stable")
    return Fits(fit.parameters[:, order], fit.loglik, fit.gain)
