"""Count items that vary more than Poisson ones: negative binomial and zero-inflated.

A class's parameters are every item's rate, and then every item's dispersion or inflation. The
classes share the latter, since a class with a low rate says almost nothing about it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.families.count_laws import Counts, Law, NegativeBinomial, ZeroInflated
from mixrank.engine.families.poisson import Poisson
from mixrank.engine.family import BOUNDARY_COUNT, Quantity, Statistics

_STEPS_OF_A_START = 4


class _Answers(NamedTuple):
    """Some units' counts. A *cell* is one value of one item, so a step costs by the cells."""

    values: Array
    """The (items, units) values are NaN where they are missing."""
    counts: Counts
    owner: Array
    """Each of the (cells,) belongs to this item."""
    marks: Any
    """This sparse (cells, units) matrix is 1 where a unit gave that answer."""


@dataclass(frozen=True)
class _Overdispersed(Poisson):
    law: ClassVar[Law]

    def prepare(self, responses: Sequence[Array], design: Array) -> Any:
        from scipy import sparse

        items, units = np.nonzero(~np.isnan(values := np.array(responses)))
        # Complex numbers sort by their real parts, and then by their imaginary ones.
        cells, places = np.unique(items + 1j * values[items, units], return_inverse=True)
        shape, y = (len(cells), values.shape[1]), cells.imag.copy()
        marks = sparse.csr_matrix((np.ones(len(units)), (places, units)), shape)
        counts = Counts(y, self.law.constant(y, 1), y, slice(None))
        return _Answers(values, counts, cells.real.astype(int), marks)

    def _of_cells(self, data: _Answers, parameters: Array) -> tuple[Counts, Array, Array]:
        rates, further = np.split(parameters, 2, axis=-1)
        return data.counts, np.log(rates)[..., data.owner], further[..., data.owner]

    def neutral(self, classes: int) -> Array:
        return np.tile(np.repeat([1.0, 0.2], len(self.items)), (classes, 1))

    def e_step(self, data: Any, parameters: Array) -> tuple[Array, Statistics]:
        at, by_item = self._of_cells(data, parameters), np.eye(len(self.items))[data.owner]

        def statistics(weights: Array) -> Array:
            mass, counted = _product(weights, data.marks.T), self.law.counted(*at)
            terms = counted * data.counts.y, counted, *self.law.further_terms(*at)
            return np.array([mass * term @ by_item for term in terms])

        return _product(self.law.logs(*at), data.marks), statistics

    def m_step(self, statistics: Any, parameters: Array) -> Array:
        further, pooled = np.split(parameters, 2, axis=-1)[1], statistics[2:].sum(axis=2)
        further = self.law.updated(further[:, 0], pooled)[:, None] + 0 * further
        return np.concatenate([super().m_step(statistics[:2], parameters), further], axis=-1)

    def start(self, data: Any, members: Array) -> Array:
        parameters = self.neutral(len(members))[None]
        for _ in range(_STEPS_OF_A_START):
            parameters = self.m_step(self.e_step(data, parameters)[1](members[None]), parameters)
        return parameters[0]

    def constrained(self, coordinates: Array) -> Array:
        most = np.where(self.is_shared, self.law.most, np.inf)
        return np.minimum(super().constrained(coordinates), most)

    def metric(self, parameters: Array) -> Array:
        means, variances = self.moments(parameters)
        return np.concatenate([means / variances, np.ones_like(means)], axis=-1)

    @property
    def is_shared(self) -> Array:
        return np.repeat([False, True], len(self.items))

    def is_free(self, parameters: Array, members: Array) -> Array:
        sizes = np.where(self.is_shared, members.sum(), members[:, None])
        return parameters * sizes >= BOUNDARY_COUNT

    def scores(self, data: Any, parameters: Array, k: int) -> Array:
        at, by_item = self._of_cells(data, parameters[k]), np.eye(len(self.items))[:, data.owner]
        of_cells = by_item * self.law.slopes(*at)[0], by_item * self.law.further_scores(*at)
        return np.vstack(of_cells) @ data.marks

    def standardised(self, data: Any, parameters: Array, k: int) -> Array:
        return super().standardised(data.values, parameters, k)

    def _further(self, parameters: Array, names: Sequence[str]) -> Iterator[Quantity]:
        for at, values in zip(self.items, parameters[:, self.is_shared].T, strict=True):
            yield Quantity(at, "", f"{self.law.further}({names[at]})", values[:1])
            yield Quantity(at, self.law.further, "", values)


@dataclass(frozen=True)
class NegativeBinomialItems(_Overdispersed):
    name, law = "negative_binomial", NegativeBinomial()

    def moments(self, parameters: Array) -> tuple[Array, Array]:
        means, dispersions = np.split(parameters, 2, axis=-1)
        return means, means + dispersions * means**2

    def estimates(self, parameters: Array, names: Sequence[str]) -> Iterator[Quantity]:
        yield from super().estimates(parameters, names)
        yield from self._further(parameters, names)

    def draw(self, parameters: Array, members: Array, generator: np.random.Generator) -> Array:
        means, dispersions = np.split(parameters[members].T, 2)
        shapes = 1 / dispersions.clip(min=1e-20)
        return generator.poisson(means * generator.gamma(shapes) / shapes)


@dataclass(frozen=True)
class ZeroInflatedItems(_Overdispersed):
    name, law = "zero_inflated", ZeroInflated()

    def moments(self, parameters: Array) -> tuple[Array, Array]:
        rates, inflations = np.split(parameters, 2, axis=-1)
        means = rates * (1 - inflations)
        return means, means * (1 + inflations * rates)

    def estimates(self, parameters: Array, names: Sequence[str]) -> Iterator[Quantity]:
        """The rates are its parameters, and not the means."""
        yield from (each for each in super().estimates(parameters, names) if not each.term)
        for at, rates in zip(self.items, parameters.T, strict=False):
            yield Quantity(at, "", f"rate({names[at]})", rates)
            yield Quantity(at, "rate", "", rates)
        yield from self._further(parameters, names)

    def draw(self, parameters: Array, members: Array, generator: np.random.Generator) -> Array:
        rates, inflations = np.split(parameters[members].T, 2)
        return generator.poisson(rates) * (generator.random(rates.shape) >= inflations)


def _product(values: Array, matrix: Any) -> Array:
    """Multiply (starts, classes, n) values by a sparse matrix."""
    starts, classes, size = values.shape
    flat = np.ascontiguousarray(values.reshape(starts * classes, size) @ matrix)
    return flat.reshape(starts, classes, matrix.shape[1])
