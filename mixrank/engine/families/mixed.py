"""Normal responses, with or without random effects: a linear mixed model in each class.

A person's responses are y = Xβ + ZLu + e, with u standard normal and e of precisions Ω, so their
covariance is V = Z LL′ Z′ + Ω⁻¹. With r = y − Xβ and M = I + L′Z′ΩZL, Woodbury's identity gives

    E(u | y) = M⁻¹ L′Z′Ωr,   Var(u | y) = M⁻¹,   ln |V| = ln |M| − ln |Ω|,

so that a person costs the size of L, however many rows they have. The M-step takes β by generalised
least squares. It takes L as the coefficients of a regression on u, times a root of the covariance
of u (parameter expansion; Liu, Rubin and Wu 1998). Plain EM would crawl where LL′ is nearly
singular.

A class's parameters are β, the logarithms of the residual variances, and the lower triangle of L.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.families.regressions import Regressions, Visits
from mixrank.engine.family import Matrix, Quantity, Statistics
from mixrank.engine.layout import Scale
from mixrank.errors import MixRankError

# No residual variance is below this share of the response's variance.
_LEAST_VARIANCE = 1e-8
_TRACE = 1e-10


class _Data(NamedTuple):
    visits: Visits
    """Its `y` is in the family's unit."""
    occasion: Array
    """(rows,) which residual variance each row has."""
    seen: Array
    """(occasions, persons) the number of rows."""
    products: Array
    """(occasions, random terms + terms + 1, random terms, persons) [Z X y]′Z."""


class _Conditional(NamedTuple):
    """The persons given their class. Each array starts with (starts, classes or 1)."""

    logs: Array
    residuals: Array
    """(rows,) r."""
    precisions: Array
    """(occasions,) Ω."""
    products: Array
    """(random terms + terms + 1, random terms, persons) [Z X y]′ΩZ."""
    totals: Array
    """(random terms, persons) Z′Ωr."""
    means: Array
    """(random terms, persons) E(u | y)."""
    spreads: Array
    """(random terms, random terms, persons) M⁻¹."""


@dataclass(frozen=True, kw_only=True)
class Mixed(Regressions):
    name = "normal_regressions"

    random: tuple[str, ...] = ()
    """The random terms, which are the first of those in the persons' lines."""
    random_basis: Matrix = ()
    varying_random: bool = False
    occasions: dict[str, float] | None = None
    """If each time has its own residual variance, these are the times' labels and values."""

    @property
    def unit(self) -> float:
        return self._scale.unit

    @property
    def _scale(self) -> Scale:
        scale = self.layout.columns[0].scale
        assert scale is not None
        return scale

    @cached_property
    def _floor(self) -> float:
        """The logarithm of the least residual variance. Only one that varies can collapse."""
        of_rounding = (self._scale.rounding / self.unit) ** 2 / 12 if self.varying else 0
        return float(np.log(max(of_rounding, _LEAST_VARIANCE)))

    @cached_property
    def _variances(self) -> slice:
        return slice(len(self.terms), len(self.terms) + len(self.occasions or "1"))

    @cached_property
    def _lower(self) -> tuple[Array, ...]:
        return np.tril_indices(len(self.random))

    @cached_property
    def is_shared(self) -> Array:
        is_shared = super().is_shared
        is_shared[self._variances.stop :] = not self.varying_random
        return is_shared

    def _root(self, parameters: Array) -> Array:
        root = np.zeros((*parameters.shape[:-1], len(self.random), len(self.random)))
        root[..., self._lower[0], self._lower[1]] = parameters[..., self._variances.stop :]
        return root

    def neutral(self, classes: int) -> Array:
        root = np.eye(len(self.random))[self._lower] / 2
        return np.tile(np.append(np.zeros(self._variances.stop), root), (classes, 1))

    def read(self, columns: Sequence[Array]) -> _Data:
        visits, size = super().read(columns), len(self.random)
        z = np.reshape(self.random_basis, (size, size)).T @ visits.z[:size]
        visits = replace(visits, y=visits.y / self.unit, z=z)
        times = np.array([*(self.occasions or {"": 0.0}).values()])
        occasion = np.searchsorted(times, visits.time).clip(max=len(times) - 1)
        if self.occasions and (times[occasion] != visits.time).any():
            raise MixRankError(
                "The fit has a residual variance for each of its own times, and some of these rows "
                "are at another. Leave those rows out."
            )
        persons = len(visits.counts)
        places = occasion * persons + visits.by_row(np.arange(persons))
        total = partial(np.bincount, places, minlength=len(times) * persons)
        columns = [*z, *visits.x, visits.y]
        products = np.reshape(
            [total(a * b) for a in columns for b in z], (len(columns), size, len(times), persons)
        )
        seen = total().reshape(len(times), persons).astype(float)
        return _Data(visits, occasion, seen, products.transpose(2, 0, 1, 3).copy())

    def linked(self, data: _Data) -> Array:  # type: ignore[override]
        return data.visits.y

    def _given_class(self, data: _Data, parameters: Array) -> _Conditional:
        visits, size, effects = data.visits, len(self.random), parameters[..., : len(self.terms)]
        # Classes with one covariance share its factorisation.
        own = parameters if self.varying or self.varying_random else parameters[:, :1]
        precisions, root = np.exp(-own[..., self._variances]), self._root(own)
        products = np.tensordot(precisions, data.products, 1)
        residuals = visits.y - effects @ visits.x
        shape = *effects.shape[:2], size, len(visits.counts)
        of_effects = products[:, :, size:-1].reshape(*own.shape[:2], len(self.terms), -1)
        of_effects = (effects[:, :, None] @ of_effects).reshape(*shape)
        totals = products[:, :, -1] - of_effects
        turned = root.swapaxes(-1, -2)
        inner = turned[:, :, None] @ (turned[:, :, None] @ products[:, :, :size]).swapaxes(2, 3)
        spreads, logdet = _inverted(inner + np.eye(size)[..., None])
        means = _applied(spreads, along := turned @ totals)
        weighted = residuals**2 * (precisions[..., data.occasion] if self.occasions else precisions)
        logs = np.sum(means * along, axis=2) - visits.totals(weighted) - logdet
        logs += np.log(precisions / (2 * np.pi * self.unit**2)) @ data.seen
        return _Conditional(logs / 2, residuals, precisions, products, totals, means, spreads)

    def e_step(self, data: _Data, parameters: Array) -> tuple[Array, Statistics]:
        given = self._given_class(data, parameters)
        return given.logs, partial(self._statistics, data, parameters, given)

    def _statistics(
        self, data: _Data, parameters: Array, given: _Conditional, weights: Array
    ) -> tuple[Array, ...]:
        """Return two sums for each of β, the residual variances, the regression on u, and u."""
        visits, size, root = data.visits, len(self.random), self._root(parameters)
        lead, persons = weights.shape[:2], weights.shape[2]
        weighted = weights[:, :, None] * given.means
        squares = weights[:, :, None, None] * given.spreads
        squares += weighted[:, :, None] * given.means[:, :, :, None]
        squares = squares.reshape(*lead, size**2, persons)

        of_rows = visits.by_row(weights)
        precisions = given.precisions[..., data.occasion] if self.occasions else given.precisions
        design = (of_rows * precisions)[:, :, None] * visits.x
        turned = root[:, : given.spreads.shape[1], None].swapaxes(-1, -2)
        across = turned @ given.products[:, :, size:-1]
        taken = _applied(given.spreads[:, :, None], across) * weights[:, :, None, None]
        across, taken = (a.reshape(*a.shape[:3], -1) for a in (across, taken))
        information = design @ visits.x.T - taken @ across.swapaxes(-1, -2)
        score = design @ given.residuals[..., None] - across @ weighted.reshape(*lead, -1, 1)

        # These are sums over the persons at each occasion, of u Z′[X y] and of uu′ Z′Z.
        with_means = np.tensordot(weighted, data.products[:, size:], (-1, -1))
        effects = np.insert(-parameters[..., : len(self.terms)], len(self.terms), 1, axis=-1)
        crossed = np.einsum("skatpb,skp->sktba", with_means, effects)
        grams = np.tensordot(squares, data.products[:, :size], (-1, -1))
        grams = grams.reshape(*lead, size, size, *grams.shape[3:]).transpose(0, 1, 4, 5, 2, 6, 3)
        grams = grams.reshape(*lead, len(data.seen), size**2, size**2)
        crossed, flat = crossed.reshape(*grams.shape[:-1]), root.reshape(*lead, 1, -1)
        left = np.sum(flat * ((grams @ flat[..., None])[..., 0] - 2 * crossed), axis=-1)
        left += _by_occasion(of_rows * given.residuals**2, data)
        return (
            information,
            score[..., 0],
            left,
            weights @ data.seen.T,
            np.sum(given.precisions[..., None, None] * grams, axis=2),
            np.sum(given.precisions[..., None] * crossed, axis=2),
            squares.sum(axis=-1).reshape(*lead, size, size),
            weights.sum(axis=-1)[..., None, None],
        )

    def m_step(self, statistics: tuple[Array, ...], parameters: Array) -> Array:
        information, score, *others = statistics
        effects = parameters[..., : len(self.terms)] + self.tied_step(information, score)
        left, rows = (_pooled(sums, not self.varying) for sums in others[:2])
        grams, crossed, squares, persons = (_pooled(s, not self.varying_random) for s in others[2:])
        variances = np.log((left.clip(min=0) + _TRACE) / (rows + _TRACE)).clip(min=self._floor)
        size = len(self.random)
        slopes = np.linalg.solve(grams + _TRACE * np.eye(size**2), crossed[..., None])
        spread = np.linalg.cholesky((squares + _TRACE * np.eye(size)) / (persons + _TRACE))
        # A triangular root, which unlike Cholesky's exists for a singular covariance too.
        root: Any = np.linalg.qr((slopes.reshape(spread.shape) @ spread).swapaxes(-1, -2), "r")
        root = root.swapaxes(-1, -2) * np.copysign(1, np.diagonal(root, 0, -2, -1))[..., None, :]
        return np.concatenate(
            [effects, variances, root[..., self._lower[0], self._lower[1]]], axis=-1
        )

    def start(self, data: _Data, members: Array) -> Array:
        """Take two steps, since the variances of the first are about effects of 0."""
        start = self.neutral(len(members))[None]
        effects = np.s_[..., : len(self.terms)]
        start[effects] = super().start(data, members)[effects]
        return self.m_step(self.e_step(data, start)[1](members[None]), start)[0]

    def constrained(self, coordinates: Array) -> Array:
        parameters = coordinates.copy()
        parameters[..., self._variances] = coordinates[..., self._variances].clip(self._floor, 50)
        return parameters

    def floored(self, parameters: Array) -> Array:
        return parameters[:, self._variances] < self._floor + 1e-3

    def is_free(self, parameters: Array, members: Array) -> Array:
        is_free = np.ones(parameters.shape, dtype=bool)
        is_free[:, self._variances] = ~self.floored(parameters)
        return is_free

    def count(self, classes: int) -> int:
        return int(np.where(self.is_shared, 1, classes).sum())

    def scores(self, data: _Data, parameters: Array, k: int) -> Array:
        """Each is the mean, given y, of what the score would be if u were known."""
        visits, size, root = data.visits, len(self.random), self._root(parameters[k])
        given = _Conditional(*(a[0, 0] for a in self._given_class(data, parameters[None, [k]])))
        precisions, loaded = given.precisions[data.occasion], root.T @ visits.z
        errors = given.residuals - np.sum(loaded * visits.by_row(given.means), axis=0)
        unsure = np.sum(loaded * _applied(visits.by_row(given.spreads), loaded), axis=0)
        of_variances = (precisions * (errors**2 + unsure) - 1) / 2
        at_occasions = data.occasion == np.arange(len(data.seen))[:, None]
        of_rows = np.vstack([visits.x * precisions * errors, at_occasions * of_variances])
        squares = given.spreads + given.means[:, None] * given.means
        of_root = given.totals[:, None] * given.means
        of_root -= np.einsum("abn,bcn->acn", root.T @ given.products[:size], squares)
        return np.vstack([visits.totals(of_rows), of_root[self._lower]])

    def estimates(self, parameters: Array, names: Sequence[str]) -> Iterator[Quantity]:
        yield from super().estimates(parameters, names)
        size = len(self.random)
        root = self.unit * np.reshape(self.random_basis, (size, size)) @ self._root(parameters)
        covariances = (root @ root.swapaxes(1, 2))[: None if self.varying_random else 1]
        for a, b in zip(*self._lower, strict=True):
            first, second = self.random[b], self.random[a]
            name = f"var({first})" if a == b else f"cov({first}, {second})"
            yield Quantity(0, "", name, covariances[:, a, b])
        variances = self.unit**2 * np.exp(
            parameters[: None if self.varying else 1, self._variances]
        )
        places = [f" at {label}" for label in self.occasions or ()] or [""]
        for place, values in zip(places, variances.T, strict=True):
            yield Quantity(0, "", f"var(residual{place})", values)


def _pooled(sums: Array, is_shared: bool) -> Array:
    """Give each class the (starts, classes, ...) sums of all, if they share the parameter."""
    return sums.sum(axis=1, keepdims=True).repeat(sums.shape[1], axis=1) if is_shared else sums


def _by_occasion(values: Array, data: _Data) -> Array:
    """Sum (starts, classes, rows) values at each occasion."""
    if len(data.seen) == 1:
        return values.sum(axis=-1, keepdims=True)
    sums = [np.bincount(data.occasion, row, len(data.seen)) for row in np.vstack([*values])]
    return np.reshape(sums, (*values.shape[:2], -1))


def _applied(matrices: Array, vectors: Array) -> Array:
    """Multiply each person's (..., n, persons) vector by their (..., n, n, persons) matrix."""
    return np.einsum("...abn,...bn->...an", matrices, vectors)


def _inverted(matrices: Array) -> tuple[Array, Array]:
    """Return the inverses and log determinants of (..., n, n, persons) positive matrices.

    Gauss–Jordan elimination over all persons at once is many times as quick as LAPACK for each.
    """
    logdet = np.zeros(matrices.shape[:-3] + matrices.shape[-1:])
    for at in range(matrices.shape[-2]):
        pivot, column = matrices[..., at, at, :].copy(), matrices[..., at, :].copy()
        matrices[..., at, :], matrices[..., at, at, :] = 0, 1
        row = matrices[..., at, :, :] / pivot[..., None, :]
        matrices -= column[..., None, :] * row[..., None, :, :]
        matrices[..., at, :, :] = row
        logdet += np.log(pivot)
    return matrices, logdet
