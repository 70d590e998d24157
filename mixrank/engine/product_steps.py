"""EM steps for the commonest models, in which all starts share two matrix products.

Their ln P(class, answers) is a function of one linear form in some features of a row, and their
statistics are weighted totals of the same features.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixrank.core.rows import Array, Chunk, add_all, spans
from mixrank.core.workers import in_threads
from mixrank.engine.families import Profiles
from mixrank.engine.families.tables import Indicators
from mixrank.engine.layout import Layout
from mixrank.engine.model import Model

ROUGH_PRECISION = 2e-7
"""The log-likelihood of an `AnswerStep` is so precise, for each unit of weight."""
# Past so many cells an item, the general step's sparse products are as quick.
_CELLS_AN_ITEM = 16
_PART_ROWS = 1_000
_PART_ENTRIES, _CACHED_BYTES, _KEPT_AS_FLOATS = 1 << 17, 1 << 18, 1 << 22
_WORTH_A_THREAD = 1 << 25

Parts = list[tuple[Array, Array]]
"""Each part has (features, rows) values, of which the first are 1, and (rows,) weights."""
Tails = Callable[[Array, slice], Array]
"""Turns some starts' linear forms into a t's ln P(class, answers) in place, and gives u."""


@dataclass(frozen=True)
class AnswerStep:
    """The step of independent items. It is in single precision, and so only sifts starts."""

    layout: Layout
    parts: Parts
    origin: Array
    """The parameters' logarithms are measured from these, which keeps the sums small."""
    offset: float
    """The `origin` stands for this log-likelihood."""

    @classmethod
    def of(cls, model: Model, table: Chunk) -> AnswerStep | None:
        """Return None for any other model, or if a block has incomplete patterns."""
        layout, width = model.layout, 1 + int(model.layout.starts[-1])
        if not model.has_only_tables or width > _CELLS_AN_ITEM * len(layout.items):
            return None
        indicators, mass = Indicators.of(layout, table.columns), table.masses()
        if indicators.incomplete is not None:
            return None
        kind = np.float32 if width * len(table) <= _KEPT_AS_FLOATS else np.uint8
        parts = [
            (np.insert(indicators.dense(span, kind), 0, 1, axis=0), mass[span])
            for span in _spans(len(table), width)
        ]
        counts = add_all(values @ weights for values, weights in parts)
        origin = np.append(0, np.log(layout.normalised(counts[1:] + 1e-9 * counts[0])))
        return cls(layout, parts, origin, float(counts @ origin))

    def __call__(self, parameters: Array) -> tuple[Array, Array]:
        logs = (np.log(parameters) - self.origin).astype(np.float32)
        loglik, _, counts = _expected(self.parts, logs)
        probabilities = self.layout.normalised(counts[..., 1:])
        return loglik + self.offset, _with_shares(counts[..., :1], probabilities)


@dataclass(frozen=True)
class MeasurementStep:
    """The step of a profile model, whose posterior never leaves the processor's cache."""

    family: Profiles
    parts: list[tuple[Any, Array]]

    @classmethod
    def of(cls, model: Model, table: Chunk) -> MeasurementStep | None:
        """Return None unless all the items are measured."""
        family, *others = model.families
        if others or not isinstance(family, Profiles):
            return None
        parts = table.slices(_PART_ROWS)
        return cls(family, [(family.read(p.columns), np.array(p.masses(), float)) for p in parts])

    def __call__(self, parameters: Array) -> tuple[Array, Array]:
        family, shares, own = self.family, parameters[..., 0].copy(), parameters[..., 1:]

        def of_parts(some: slice) -> tuple[Array, Array]:
            return add_all([family.fused_e_step(*part, shares, own) for part in self.parts[some]])

        size = max(_WORTH_A_THREAD // (parameters.size * _PART_ROWS), 1)
        loglik, moments = add_all(in_threads(of_parts, [*spans(len(self.parts), size)]))
        return loglik, _with_shares(moments[..., :1], family.m_step(moments, own))


def _with_shares(sizes: Array, of_family: Array) -> Array:
    shares = np.maximum(sizes / sizes.sum(axis=1, keepdims=True), 1e-100)
    return np.concatenate([shares, of_family], axis=-1)


def _spans(rows: int, width: int) -> Iterable[slice]:
    return spans(rows, min(max(_PART_ENTRIES // width, 256), 4_096))


def _expected(parts: Parts, forms: Array, tails: Tails | None = None) -> tuple[Array, Array, Array]:
    """Return the log-likelihoods, the classes' sizes, and their totals of the features.

    The linear `forms` are (starts, classes, features).
    """
    starts, classes, width = forms.shape

    def of_parts(some: slice) -> tuple[Array, Array, Array]:
        loglik, sizes, totals = map(np.zeros, [starts, (starts, classes, 1), forms.shape])
        for stored, mass in parts[some]:
            values, weights = stored.astype(forms.dtype, copy=False), mass.astype(forms.dtype)
            # This keeps out subnormal numbers, which are slow. A row is quicker than a scalar.
            floor = np.full(rows := len(mass), np.log(np.finfo(forms.dtype).tiny) / 2)
            for batch in spans(starts, max(_CACHED_BYTES // (classes * rows * forms.itemsize), 1)):
                joint = (forms[batch].reshape(-1, width) @ values).reshape(-1, classes, rows)
                factors = None if tails is None else tails(joint, batch)
                top = joint.max(axis=1, keepdims=True)
                joint -= top
                np.exp(np.maximum(joint, floor, out=joint), out=joint)
                total = joint.sum(axis=1, keepdims=True)
                joint *= weights / total
                if factors is not None:
                    sizes[batch] += joint.sum(axis=2, keepdims=True)
                    joint *= factors
                totals[batch] += (joint.reshape(-1, rows) @ values.T).reshape(-1, classes, width)
                loglik[batch] += (np.log(total) + top)[:, 0] @ mass
        return loglik, totals[..., :1] if tails is None else sizes, totals

    # The groups are the same for any number of threads, and so is the rounding.
    size = max(_WORTH_A_THREAD // (forms.size * len(parts[0][1])), 1)
    return add_all(in_threads(of_parts, [*spans(len(parts), size)]))
