"""A model's parameters as one named vector, in the terms in which an analyst reads them.

The vector θ starts with the plain model's values, which for a hierarchy are averages: the shares,
each class's probabilities of all cells, and the families' other parameters. A hierarchy's own
probabilities follow, and then each group's or wave's values of the free items. What the model ties
is there once.

The first of each set of probabilities is 1 less the others. So θ = Aφ + b, where φ is the rest,
whose covariance a fit stores. A user's constraints are further linear ties on θ (`constraints.py`).
"""

from __future__ import annotations

import base64
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, product
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.family import BOUNDARY_COUNT, Quantity

if TYPE_CHECKING:
    from mixrank.engine.model import Model

MAX_KEPT = 2_000
"""A fit stores the covariance of at most so many parameters."""
ZERO = 1e-80
"""A probability that is held at 0 is below this. It is kept positive, for its logarithm."""


class Key(NamedTuple):
    """What one parameter is, in the keys of the table of estimates."""

    component: Literal["size", "share", "profile", "association", "transition"]
    number: int = 0
    versus: int = 0
    group: int = 0
    type: int = 0
    wave: int = 0
    cell: int = -1
    """The layout's cell, if it is the probability of one."""
    term: str = ""


class _Entry(NamedTuple):
    key: Key
    is_implied: bool
    """Whether it is the first of a set of probabilities."""
    item: int = -1


def quantities(model: Model, parameters: Array, names: Sequence[str] = ()) -> list[Quantity]:
    """List what the families estimate besides probabilities. The `names` are the items'."""
    names = names or [*map(str, range(len(model.layout.items)))]
    return [
        q for family, own in model.of_families(parameters) for q in family.estimates(own, names)
    ]


def plain_values(model: Model, parameters: Array) -> tuple[Array, Array]:
    """Return a plain model's named vector, and the summaries in its measured items' profiles."""
    further = quantities(model, parameters)
    named = [model.shares(parameters), model.probabilities(parameters).ravel()]
    return (
        np.concatenate(named + [q.values for q in further if q.term]),
        np.concatenate([[], *(q.values for q in further if not q.term)]),
    )


def shown(model: Model, parameters: Array, nobs: float) -> tuple[Array, Array]:
    """Return the shares and (classes, all columns' bins) probabilities, with 0 on a boundary."""
    shares, cells = model.shares(parameters), model.probabilities(parameters)
    cells = cells * (nobs * shares[:, None] * cells >= BOUNDARY_COUNT)
    return shares * (nobs * shares >= BOUNDARY_COUNT), (model.layout.by_column @ cells.T).T


@dataclass(frozen=True)
class Parameters:
    """The named vector of a model with so many classes."""

    model: Model
    classes: int
    names: Sequence[str] = ()
    """The items' names, of which the terms are made."""
    is_whole: bool = True
    """Whether a hierarchy's own parameters follow the plain model's values."""

    @classmethod
    def of(
        cls, model: Model, classes: int, names: Sequence[str] = (), covariance: str | None = None
    ) -> Parameters:
        """Return as much of the vector as a fit keeps the `covariance` of.

        It stops after the plain model's values where the rest are too many, and in a fit that
        version 0.1 stored.
        """
        whole = cls(model, classes, names)
        if covariance is None or model.plain is model:
            return whole
        entries = math.comb(np.count_nonzero(whole.is_stored) + 1, 2)
        return replace(whole, is_whole=len(base64.b64decode(covariance)) / entries in (4, 8))

    @cached_property
    def _plain(self) -> list[_Entry]:
        plain, layout, numbers = self.model.plain, self.model.layout, range(1, self.classes + 1)
        neutral = np.hstack([part.neutral(self.classes) for part in plain.parts])
        firsts, owners = {*layout.first_cells.tolist()}, [*enumerate(layout.owner.tolist())]
        return [
            *(_Entry(Key("share", k), k == 1) for k in numbers),
            *(
                _Entry(Key("profile", k, cell=cell), cell in firsts, item)
                for k, (cell, item) in product(numbers, owners)
            ),
            *(
                _Entry(Key("association", k, term=q.term), False, q.item)
                for q in quantities(plain, neutral, self.names)
                for k in (numbers if len(q.values) == self.classes else [0])
                if q.term
            ),
        ]

    @cached_property
    def _is_of_free_item(self) -> Array:
        return np.isin([entry.item for entry in self._plain], self.model.free)

    @property
    def _places(self) -> Sequence[Array]:
        """Where a hierarchy keeps the types' sizes, the first shares and the transitions."""
        return () if self.model.plain is self.model else self.model.parts[0].distinct[1:]

    def _of_hierarchy(self) -> Iterator[_Entry]:
        structure = self.model.parts[0]
        for component, places in zip(("size", "share", "transition"), self._places, strict=False):
            for group, kind, *rest in product(*(range(1, n + 1) for n in places.shape)):
                given = {"group": group * (len(places) > 1), "type": kind * (structure.types > 1)}
                if component == "size":
                    yield _Entry(Key("size", **given), kind == 1)
                elif component == "share":
                    wave = int(structure.waves > 1)
                    yield _Entry(Key("share", rest[0], wave=wave, **given), rest[0] == 1)
                else:
                    wave = 0 if structure.equal_transitions else rest[0]
                    key = Key("transition", rest[2], rest[1], wave=wave, **given)
                    yield _Entry(key, rest[2] == 1)

    @cached_property
    def _entries(self) -> list[_Entry]:
        structure = self.model.structure
        copies = range(1, structure.copies + 1)
        places: list[Any] = [{"group" if structure.waves == 1 else "wave": at} for at in copies]
        of_copies = (
            entry._replace(key=entry.key._replace(**place))
            for place, entry in product(places, compress(self._plain, self._is_of_free_item))
        )
        return [*self._plain, *self._of_hierarchy(), *of_copies] if self.is_whole else self._plain

    @cached_property
    def keys(self) -> list[Key]:
        return [entry.key for entry in self._entries]

    @cached_property
    def is_stored(self) -> Array:
        """The marks of φ in θ."""
        return ~np.array([entry.is_implied for entry in self._entries])

    @cached_property
    def is_average(self) -> Array:
        """The marks of the entries that are averages over groups, types or waves."""
        is_average = np.zeros(len(self._entries), dtype=bool)
        if self.is_whole and self.model.plain is not self.model:
            is_average[: len(self._plain)] = self._is_of_free_item
            is_average[: self.classes] = True
        return is_average

    @property
    def is_param(self) -> Array:
        """The marks of `params`, which are φ. Those of transitions leave out the averages."""
        return self.is_stored & ~(self.is_average & (self.model.structure.waves > 1))

    @cached_property
    def sets(self) -> Array:
        """For each probability the place of the first of its set, and for any other entry -1."""
        firsts = np.maximum.accumulate(np.arange(len(self.keys)) * ~self.is_stored)
        return np.where([key.component == "association" for key in self.keys], -1, firsts)

    def plain_models(self, parameters: Array) -> list[Array]:
        """Return the overall parameters, and each group's or wave's if some items are free."""
        model = self.model
        return [model.overall(parameters), *(model.by_copy(parameters) if model.free else ())]

    def values(self, parameters: Array, of_plain: Sequence[Array] = ()) -> Array:
        """Return θ. The named vectors of the `plain_models` may be given, to save making them."""
        overall, *of_copies = of_plain or [
            plain_values(self.model.plain, plain)[0] for plain in self.plain_models(parameters)
        ]
        flat = parameters[:, self.model.spans[0]].ravel()
        of_hierarchy = (flat[places.ravel()] for places in self._places)
        of_free_items = (values[self._is_of_free_item] for values in of_copies)
        values = np.concatenate([overall, *of_hierarchy, *of_free_items])
        for constraint in self.model.constraints:  # The parameters meet them only up to rounding.
            places, value = [*constraint.places], constraint.value
            values[places] = values[places[0]] if value is None else value
        values = values[: len(self._entries)]
        return np.where((self.sets >= 0) & (values < ZERO), 0, values)

    @property
    def expansion(self) -> Any:
        """The sparse A. The offset b is 1 where θ is not stored, and else 0."""
        from scipy import sparse

        stored = np.flatnonzero(self.is_stored)
        # The first of each set of probabilities pays for the others.
        payers = self.sets[stored]
        places = np.append(stored, payers.clip(min=0)), np.tile(np.arange(len(stored)), 2)
        entries = np.append(np.ones(len(stored)), -1.0 * (payers >= 0))
        expansion = sparse.csr_matrix((entries, places), (len(self.keys), len(stored)))
        expansion.eliminate_zeros()  # Or else a covariance that is NaN would spread.
        return expansion

    def covariance(self, text: str) -> Array:
        """Return the covariance of θ, from the `packed` one of φ."""
        expansion = self.expansion
        return expansion @ (expansion @ unpacked(text, expansion.shape[1])).T

    def places_before(self, order: Array) -> Array:
        """Return where each entry stood before the classes were put in this order."""
        old, places = [0, *(order + 1)], {key: at for at, key in enumerate(self.keys)}
        return np.array(
            [places[k._replace(number=old[k.number], versus=old[k.versus])] for k in self.keys]
        )

    def reordered(self, text: str, order: Array) -> str | None:
        """Return the packed covariance for the classes in this order."""
        kept = self.places_before(order)[self.is_stored]
        return packed(self.covariance(text)[np.ix_(kept, kept)])


def packed(covariance: Array) -> str | None:
    """Pack the upper triangle by rows, as little-endian floats in base 64, unless it is too large.

    They have single precision, unless an item's units put a variance beyond its range.
    """
    if len(covariance) > MAX_KEPT:
        return None
    upper = covariance[np.triu_indices(len(covariance))]
    upper[np.isinf(upper)] = np.nan
    variances, single = np.diag(covariance), np.finfo(np.float32)
    variances = variances[np.isfinite(variances) & (variances > 0)]
    fits = np.all((variances > single.tiny / single.eps) & (variances < single.max))
    return base64.b64encode(upper.astype("<f4" if fits else "<f8").tobytes()).decode()


def unpacked(text: str, size: int) -> Array:
    matrix, upper = np.empty((size, size)), np.triu_indices(size)
    stored = base64.b64decode(text, validate=True)
    kind = "<f8" if len(stored) == 8 * len(upper[0]) else "<f4"
    matrix[upper] = matrix[upper[::-1]] = np.frombuffer(stored, kind)
    return matrix
