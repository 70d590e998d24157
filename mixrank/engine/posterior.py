"""Some rows under a fitted model: their posterior, and the derivatives of their likelihood.

A row's score is the mean over its posterior of what the score would be if its class were known
(Fisher's identity). These are for a structure that factors by row. A `Hierarchy` gives the same
through its recursion.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mixrank.core.rows import Array, Chunk, spans
from mixrank.engine.family import STEP
from mixrank.engine.model import Model, Subset
from mixrank.engine.structures.shares import bayes

_SLICE_ENTRIES = 1 << 19


@dataclass(frozen=True)
class Posterior:
    """Rows that a model has read, under its (classes, width) parameters."""

    model: Model
    parameters: Array
    data: Sequence[Any]
    probabilities: Array
    """(classes, rows) P(class | answers)."""
    logliks: Array
    """(rows,) ln P(answers)."""

    @classmethod
    def of(cls, model: Model, parameters: Array, data: Sequence[Any]) -> Posterior:
        logs = model.log_densities(data, parameters[None])[0][0]
        logs += model.parts[0].e_step(data[0], parameters[None, :, model.spans[0]])[0][0]
        return cls(model, parameters, data, logs, bayes(logs))

    @cached_property
    def by_class(self) -> list[list[Array]]:
        """For each class and part, the (size, rows) scores of rows that are in that class."""
        parts = list(zip(self.model.each(self.parameters), self.data, strict=True))
        classes = range(len(self.probabilities))
        return [[_scores(part, data, own, k) for (part, own), data in parts] for k in classes]

    def weighted_scores(self) -> Array:
        """Return (coordinates, rows) pₖ times the scores in class k, by part and then class."""
        parts = zip(*self.by_class, strict=True)
        pairs = (zip(part, self.probabilities, strict=True) for part in parts)
        return np.vstack([scores * posterior for pair in pairs for scores, posterior in pair])

    def slopes(self, derivatives: Array) -> Array:
        """Return the (d, coordinates) slopes of totals with these derivatives by ln P(class, x)."""
        parts = zip(*self.by_class, strict=True)
        return np.hstack([derivatives[:, k] @ s.T for part in parts for k, s in enumerate(part)])


def _scores(part: Any, data: Any, parameters: Array, k: int) -> Array:
    if not isinstance(data, Subset):
        return part.scores(data, parameters, k)
    scores = np.zeros((part.size, data.among))
    scores[:, data.rows] = part.scores(data.data, parameters, k)
    return scores


def posterior_of(model: Model, parameters: Array, bins: Sequence[Array]) -> Array:
    """Return the (classes, rows) posterior of any number of rows, each taken by itself."""
    model, parameters = model.by_row(parameters)
    size = max(_SLICE_ENTRIES // max(model.depth, 8), 512)
    parts = (model.read([column[span] for column in bins]) for span in spans(len(bins[0]), size))
    return np.hstack([Posterior.of(model, parameters, data).probabilities for data in parts])


def gradients(
    model: Model, parameters: Array, directions: Any, function: Callable[[Array], Array]
) -> Array:
    """Return the (values, P) derivatives of a function of the parameters along the directions."""
    here = function(parameters)
    slopes = np.empty((len(here), directions.shape[0]))
    for span in spans(directions.shape[0], 256):
        for at, step in enumerate(STEP * directions[span].toarray(), span.start):
            slopes[:, at] = (function(model.perturbed(parameters, step)) - here) / STEP
    return slopes


def narrow_slices(chunk: Chunk, width: int) -> Iterator[Chunk]:
    """Yield so few rows at a time that `width` numbers for each take little memory."""
    return chunk.slices(max(_SLICE_ENTRIES // width, 512))
