"""EM steps for the commonest models, in which all starts share two matrix products.

Their ln P(class, answers) is a function of one linear form in some features of a row, and their
statistics are weighted totals of the same features.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from mixrank.core.rows import Array, Chunk, add_all, spans
from mixrank.core.workers import in_threads
from mixrank.engine.em import Step
from mixrank.engine.families import Profiles
from mixrank.engine.families.tables import Indicators
from mixrank.engine.layout import Layout
from mixrank.engine.model import Model

ROUGH_PRECISION = 2e-7
"""The log-likelihood of an `AnswerStep` is so precise, for each unit of weight."""
# Past so many cells an item, the general step's sparse products are as quick.
_CELLS_AN_ITEM = 16
# With fewer rows, the work for each class costs more than that for the rows.
_FEWEST_ROWS, _MOST_PRODUCTS = 1_000, 1 << 24
# A larger term would lose more than five digits of a squared distance.
_LARGEST_TERM = 1e5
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
    """The step of a profile model of many rows, through their values, squares and products."""

    family: Profiles
    parts: Parts
    largest: Array
    """No row has larger features than these."""
    general: Step

    @classmethod
    def of(cls, model: Model, table: Chunk, general: Step) -> MeasurementStep | None:
        """Return None unless all the items are measured, with no missing answer and no traits."""
        family, *others = model.families
        if others or type(family) is not Profiles:
            return None
        (rows, columns), mass = family.form.pairs, table.masses()
        if not _FEWEST_ROWS <= len(table) <= _MOST_PRODUCTS / len(rows):
            return None
        if not (data := family.read(table.columns)).given.all():
            return None
        every = ((data.values[:, span], mass[span]) for span in _spans(len(table), 2 * len(rows)))
        parts = [(np.vstack([np.ones(len(w)), x, x[rows] * x[columns]]), w) for x, w in every]
        return cls(family, parts, np.max([abs(x).max(axis=1) for x, _ in parts], 0), general)

    def __call__(self, parameters: Array) -> tuple[Array, Array]:
        family, own, df = self.family, parameters[..., 1:], self.family.tail_df
        squares, constants = family.quadratic_form(own)
        is_safe = np.max(abs(squares) * self.largest, axis=(1, 2)) < _LARGEST_TERM
        if not is_safe.all():
            loglik, following = np.empty(len(parameters)), np.empty(parameters.shape)
            for some, step in ((is_safe, self), (~is_safe, self.general)):
                if some.any():
                    loglik[some], following[some] = step(parameters[some])
            return loglik, following
        constants, power = (
            constants[..., None] + np.log(parameters[..., :1]),
            df + len(family.items),
        )

        def tails(ratios: Array, starts: slice) -> Array:
            factors = power / df / ratios
            np.log(ratios, out=ratios)
            ratios *= -power / 2
            ratios += constants[starts]
            return factors

        forms = squares / (df or -2)
        forms[..., :1] += 1 if df else constants
        loglik, sizes, totals = _expected(self.parts, forms, tails if df else None)
        return loglik, _with_shares(sizes, family.of_totals(sizes, totals, own))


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
