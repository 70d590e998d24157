"""Some rows under a model: their chances of each class, and the derivatives of their likelihood."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mixrank.core.rows import Array, Chunk, spans
from mixrank.engine.model import Model
from mixrank.engine.parts import Statistics

_SLICE_ENTRIES = 1 << 19


def log_joint(
    model: Model, data: Sequence[Any], parameters: Array
) -> tuple[Array, list[Statistics]]:
    """(starts, classes, rows) ln P(class, answers), and the way to each part's statistics."""
    found = [p.expect(d, own) for (p, own), d in zip(model.each(parameters), data, strict=True)]
    logs = found[-1][0]
    for term, _ in found[:-1]:
        logs += term
    return logs, [statistics for _, statistics in found]


def bayes(logs: Array, mass: Array | float = 1.0) -> Array:
    """Turns ln P(class, answers) (..., classes, rows) into the posterior times `mass`, in place.

    Gives (..., rows) ln P(answers).
    """
    top = logs.max(axis=-2)
    # Most models need no shift. The floor keeps out subnormal numbers, which are slow.
    if top.size and -300 < top.min() <= top.max() < 300:
        top = np.zeros(1)
        np.maximum(logs, -500, out=logs)
    else:
        np.maximum(logs - top[..., None, :], -200, out=logs)
    np.exp(logs, out=logs)
    total = np.add.reduce(logs, -2)
    logs *= (mass / total)[..., None, :]
    return np.log(total) + top


@dataclass(frozen=True)
class Posterior:
    """For parameters (classes, width), and rows that the model has `read`."""

    model: Model
    parameters: Array
    data: Sequence[Any]
    chances: Array
    """(classes, rows) P(class | answers)."""
    logliks: Array
    """(rows,) ln P(answers)."""

    @classmethod
    def of(cls, model: Model, parameters: Array, data: Sequence[Any]) -> Posterior:
        logs = log_joint(model, data, parameters[None])[0][0]
        return cls(model, parameters, data, logs, bayes(logs))

    @cached_property
    def by_class(self) -> list[list[Array]]:
        """For each class and part, (size, rows) a row's scores if it is in that class."""
        parts = list(zip(self.model.each(self.parameters), self.data, strict=True))
        classes = range(len(self.chances))
        return [[part.scores(data, own, k) for (part, own), data in parts] for k in classes]

    def weighted_scores(self) -> Array:
        """(coordinates, rows) pₖ times the scores in class k, part by part and class by class."""
        parts = zip(*self.by_class, strict=True)
        return np.vstack([s * p for part in parts for s, p in zip(part, self.chances, strict=True)])

    def slopes(self, derivatives: Array) -> Array:
        """(d, coordinates) of totals with (d, classes, rows) derivatives by ln P(class, x)."""
        parts = zip(*self.by_class, strict=True)
        return np.hstack([derivatives[:, k] @ s.T for part in parts for k, s in enumerate(part)])


def directions(model: Model, parameters: Array, nobs: float) -> Any:
    """Sparse (free parameters, coordinates) the steps allowed. What is on a boundary stays."""
    from scipy import sparse

    members = nobs * model.shares(parameters)
    found = [sparse.csr_matrix(p.directions(own, members)) for p, own in model.each(parameters)]
    return sparse.block_diag(found, format="csr")


def narrow_slices(chunk: Chunk, width: int) -> Iterator[Chunk]:
    """Few enough rows that `width` numbers for each take little memory."""
    return chunk.slices(max(_SLICE_ENTRIES // width, 512))


def chances_of(model: Model, parameters: Array, bins: Sequence[Array]) -> Array:
    """(classes, rows) the posterior, for any number of rows."""
    size = max(_SLICE_ENTRIES // max(model.depth, 8), 512)
    parts = (model.read([column[span] for column in bins]) for span in spans(len(bins[0]), size))
    return np.hstack([Posterior.of(model, parameters, data).chances for data in parts])
