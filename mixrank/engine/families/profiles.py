"""Continuous items that are jointly normal within classes, or jointly t: a latent profile model.

With r a row's residuals from its class's mean, and P the inverse of the covariance Σ of the items
that it answered (0 for the others), everything follows from a = P r and a weight u. That is 1 for
the normal, and (ν + answers) / (ν + r′a) for the t (Lange, Little and Taylor 1989):

    ∂ ln f / ∂μ = u a,    ∂ ln f / ∂Σ = (u a a′ − P) / 2.

The items are in the units of their `Scale`. `Factors` restricts Σₖ to Λ Λ′ + Ψₖ, for a diagonal Ψₖ:
the factor mixture model (Lubke and Muthén 2005), with the same loadings in all classes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from mixrank.core.distinct_rows import pattern_ids
from mixrank.core.linear_algebra import eigh
from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.engine.covariance_forms import CovarianceForm
from mixrank.engine.family import Family, MeasuredFamily, Quantity, Statistics
from mixrank.engine.layout import Layout
from mixrank.engine.specification import ProfileForm, Specification

# The t's degrees of freedom are fixed: data say little of them, and the classes hardly change.
TAIL_DF = 5
# A class needs so many rows for variances of its own. Its own covariances take one more an item.
FEWEST_ROWS = 5
QUARTILES = {"25%": 0.25, "50%": 0.5, "75%": 0.75}


def measurable(sample: Sample) -> list[int]:
    """Return the items that a profile model can take: continuous columns that are in no block."""
    alone = ((at, sample.columns[item[0]]) for at, item in enumerate(sample.items) if not item[1:])
    return [
        at for at, column in alone if column.kind == "continuous" and not column.missing_is_answer
    ]


class _Values(NamedTuple):
    """Some units' measurements, grouped by their patterns of missing answers."""

    values: Array
    """The (items, units) values are 0 where they are missing."""
    given: Array
    """Each of the (patterns, items) is 1 for an answer, and else 0."""
    pattern: Array
    """Each of the (units,) has this pattern."""
    packed: Any
    """This is the `data` of `kernels/profiles.py`."""

    def of_rows(self, by_pattern: Array) -> Array:
        """Spread (..., patterns) over the units, unless they all have one pattern."""
        return by_pattern if len(self.given) == 1 else by_pattern[..., self.pattern]


def _gaps(given: Array, pattern: Array) -> tuple[Array, Array, Array, Array]:
    """Return the incomplete patterns' units and missing items, each with the patterns' ends.

    Patterns with as many gaps come together, so that the processor foresees the loops' lengths.
    """
    counts = np.sum(given == 0, axis=1)
    order = np.argsort(counts, kind="stable")
    units = np.argsort(np.argsort(order)[pattern], kind="stable")
    order = order[counts[order] > 0]
    unit_ends = np.append(0, np.bincount(pattern, minlength=len(given))[order].cumsum())
    holes = np.flatnonzero(given[order] == 0) % given.shape[1]
    return (
        units[len(units) - unit_ends[-1] :],
        unit_ends,
        holes,
        np.append(0, counts[order].cumsum()),
    )


@dataclass(frozen=True)
class Profiles(MeasuredFamily):
    """A class's parameters are μ, then the entries of Σ that its `form` has."""

    name, has_finite_boundary, part_rows = "profiles", True, 1_000
    own_variances: bool
    correlated: bool
    own_covariances: bool
    tail_df: int
    """This is ν, or 0 for the normal."""
    min_sd: float

    @classmethod
    def measures(cls, sample: Sample, wanted: Specification) -> Sequence[int]:
        return sample.columns_of(measurable(sample)) if wanted.profile else []

    @classmethod
    def claim(
        cls, layout: Layout, free: Sequence[int], wanted: Specification, contrasts: Any
    ) -> Sequence[Profiles]:
        items = tuple(at for at in free if at in layout.measured)
        if wanted.profile is None or not items:
            return []
        form, traits = wanted.profile, wanted.traits
        own, rest = form.variances == "varying", (TAIL_DF * (form.density == "t"), form.min_sd)
        if traits:
            return [Factors(layout, items, own, True, False, *rest, traits)]
        shape = own, form.covariances != "zero", form.covariances == "varying"
        return [Profiles(layout, items, *shape, *rest)]

    def specified(self, wanted: Specification) -> Specification:
        profile = ProfileForm(
            "t" if self.tail_df else "normal",
            "varying" if self.own_variances else "equal",
            "varying" if self.own_covariances else "equal" if self.correlated else "zero",
            self.min_sd,
        )
        return replace(wanted, profile=profile)

    @cached_property
    def _scales(self) -> Array:
        """The items' origins, units and roundings are (3, items)."""
        return np.transpose([astuple(c.scale) for c in self.item_layout.columns if c.scale])

    @cached_property
    def form(self) -> CovarianceForm:
        _, units, roundings = self._scales
        floors = np.maximum(roundings / units / math.sqrt(12), max(self.min_sd, 1e-4))
        return CovarianceForm(floors, self.own_variances, self.correlated, self.own_covariances)

    def places_of(self, positions: Sequence[int]) -> Array | None:
        return None if self.correlated or self.tail_df else super().places_of(positions)

    @property
    def fewest_rows(self) -> int:
        return FEWEST_ROWS * self.own_variances + len(self.items) * self.own_covariances

    def split(self, parameters: Array) -> tuple[Array, Array]:
        """Return the means, and the parameters of the covariances."""
        return parameters[..., : len(self.items)], parameters[..., len(self.items) :]

    def entries(self, parameters: Array) -> Array:
        """Return the entries of Σ, in the order of the `form`'s pairs."""
        return self.split(parameters)[1]

    def _diagonal(self, parameters: Array) -> Array:
        return self.entries(parameters)[..., : len(self.items)]

    def neutral(self, classes: int) -> Array:
        entries = self.form.entries(np.diag(1 + self.form.floors**2))
        return np.tile(np.append(np.zeros(len(self.items)), entries), (classes, 1))

    def prepare(self, responses: Sequence[Array], design: Array) -> _Values:
        origins, units, _ = self._scales[..., None]
        answered = ~np.isnan(values := (np.array(responses) - origins) / units)
        given, pattern, marks = (
            np.ones((1, len(values))),
            np.zeros(values.shape[1], int),
            values[:0],
        )
        if not answered.all():
            pattern, marks = pattern_ids(list(answered.astype(np.int8)))[0], 1.0 * answered
            given = marks.T[np.unique(pattern, return_index=True)[1]]
            values[~answered] = 0
        of_units = self._constants(given)[pattern], given.sum(axis=1)[pattern]
        return _Values(values, given, pattern, (values, marks, *of_units, _gaps(given, pattern)))

    def _given(self, data: _Values, parameters: Array) -> tuple[Array, Any, Array]:
        """Return one class's (items, units) a, its u, and its (patterns, items, items) P.

        P has only its diagonals if the covariances are 0.
        """
        residuals = data.values - self.split(parameters)[0][:, None]
        entries = self.entries(parameters)
        if self.correlated:
            both = data.given[:, :, None] * data.given[:, None]
            matrices = self.form.matrices(entries) * both + np.eye(len(self.items)) * (1 - both)
            precisions = np.linalg.inv(matrices) * both
            solved = _solved(precisions, residuals, data.pattern)
        else:
            precisions = data.given / entries
            solved = data.of_rows(precisions.T) * residuals
        if not (df := self.tail_df):
            return solved, 1.0, precisions
        squares = np.einsum("jr,jr->r", solved, residuals).clip(min=0)
        return solved, data.of_rows(df + data.given.sum(axis=1)) / (df + squares), precisions

    def _constants(self, given: Array) -> Array:
        """Return for each pattern the part of ln f that no parameter enters."""
        from scipy.special import gammaln

        answers, units, df = given.sum(axis=1), given @ np.log(self._scales[1]), self.tail_df
        if not df:
            return -answers * math.log(2 * math.pi) / 2 - units
        shape = gammaln((df + answers) / 2) - gammaln(df / 2)
        return shape - answers * math.log(df * math.pi) / 2 - units

    def _unrolled(self, parameters: Array) -> Array:
        """Return a new array of μ and the entries of Σ."""
        return parameters.copy()

    def e_step(self, data: _Values, parameters: Array) -> tuple[Array, Statistics]:
        from mixrank.engine.kernels import profiles as kernels

        shape = parameters.shape[:2]
        classes = self._unrolled(parameters).reshape(math.prod(shape), -1)
        found = kernels.room(data.packed, *classes.shape)
        kernels.densities(data.packed, classes, float(self.tail_df), found)

        def statistics(weights: Array) -> Array:
            moments = np.zeros((len(classes), 2 + classes.shape[1]))
            weights = np.ascontiguousarray(weights, float).reshape(found[0].shape)
            kernels.add_moments(data.packed, classes, weights, found, moments)
            return moments.reshape(*shape, -1)

        return found[0].reshape(*shape, len(data.pattern)), statistics

    def fuses(self, data: _Values) -> bool:
        return True

    def fused_e_step(
        self, data: _Values, mass: Array, shares: Array, parameters: Array
    ) -> tuple[Array, Array, Array]:
        from mixrank.engine.kernels.profiles import e_step

        starts = self._unrolled(parameters)
        logliks, moments = e_step(data.packed, mass, shares, starts, float(self.tail_df))
        return logliks, moments[..., 0], moments

    def _unrestricted(self, statistics: Array, parameters: Array) -> Array:
        """Return each class's size, its new means, and the entries of its own best Σ."""
        from mixrank.engine.kernels import profiles as kernels

        return kernels.best(statistics, parameters.copy(), len(self.items))

    def m_step(self, statistics: Array, parameters: Array) -> Array:
        best = self._unrestricted(statistics, parameters)
        sizes, own = best[..., :1], best[..., 1 + len(self.items) :]
        own[...] = self.form.fitted(own, sizes, self.entries(parameters))
        return best[..., 1:]

    def _of_members(self, data: _Values, members: Array, choices: Array) -> tuple[Array, Array]:
        """Return the statistics of chosen classes, and the neutral parameters that they are at."""
        from mixrank.engine.kernels import profiles as kernels

        neutral, moments = self.neutral(1), []
        found = kernels.room(data.packed, *(one := self._unrolled(neutral)).shape)
        kernels.densities(data.packed, one, float(self.tail_df), found)
        for weights in np.ascontiguousarray(members):
            moments.append(np.zeros((1, 2 + one.shape[1])))
            kernels.add_moments(data.packed, one, weights[None], found, moments[-1])
        return np.concatenate(moments)[choices], np.tile(neutral, (*choices.shape, 1))

    def starts(self, data: _Values, members: Array, choices: Array) -> Array:
        return self.m_step(*self._of_members(data, members, choices))

    def constrained(self, coordinates: Array) -> Array:
        means, entries = self.split(coordinates)
        return np.concatenate([means, self.form.raised(entries)], axis=-1)

    def metric(self, parameters: Array) -> Array:
        variances, (rows, columns) = self._diagonal(parameters), self.form.pairs
        of_entries = 8 * variances[..., rows] * variances[..., columns]
        return 1 / np.concatenate([4 * variances, of_entries], axis=-1)

    @property
    def is_shared(self) -> Array:
        return np.append(np.zeros(len(self.items), bool), ~self.form.is_own)

    def directions(self, parameters: Array, members: Array) -> Any:
        return self.form.along_floors(super().directions(parameters, members), parameters)

    def floored(self, parameters: Array) -> Array:
        """Mark the (..., classes, items) whose variance, given the others, is at its floor."""
        return self.form.floored(self.entries(parameters))

    def scores(self, data: _Values, parameters: Array, k: int) -> Array:
        solved, tails, precisions = self._given(data, parameters[k])
        (rows, columns), halves = self.form.pairs, self.form.halves[:, None]
        own = self.form.entries(precisions) if self.correlated else precisions
        of_entries = tails * solved[rows] * solved[columns] - data.of_rows(own.T)
        return np.vstack([tails * solved, halves * of_entries])

    def second_order(
        self, data: _Values, parameters: Array, k: int, weights: Array, products: Array
    ) -> Array:
        """Along steps (m, E) and (n, F), with h = a′m + a′E a / 2 and likewise g,

        ∂² ln f = tr(P E P F) / 2 − u (m + E a)′ P (n + F a) + 2 u² h g / (ν + answers).
        """
        solved, tails, precisions = self._given(data, parameters[k])
        (rows, columns), halves, count = self.form.pairs, self.form.halves, len(self.items)
        second, weighted = np.zeros(products.shape), solved * (weights * tails)
        # Each pattern's Σ w, Σ w u, Σ w u a, and the entries of Σ w u a a′.
        terms = np.vstack([weights, weights * tails, weighted, weighted[rows] * solved[columns]])
        totals = np.array([np.bincount(data.pattern, term, len(precisions)) for term in terms]).T
        sizes, scaled, first, squares = np.split(totals, [1, 2, 2 + count], axis=1)
        own = self.form.entries(precisions) if self.correlated else precisions
        second[:count, :count] = -self.form.matrices(scaled[:, 0] @ own)
        second[:count, count:] = -self.form.through(own, first)
        second[count:, count:] = self.form.traces(own, own * sizes / 2 - squares)
        second[count:, :count] = second[:count, count:].T
        if self.tail_df:
            slopes = np.vstack([solved, halves[:, None] * solved[rows] * solved[columns]]) * tails
            second += (
                slopes * (2 * weights / data.of_rows(self.tail_df + data.given.sum(1))) @ slopes.T
            )
        return products + second

    def standardised(self, data: _Values, parameters: Array, k: int) -> Array:
        """A t's residuals are weighted by the root of u, which draws in its tails."""
        residuals = (data.values - self.split(parameters[k])[0][:, None]) * data.of_rows(
            data.given.T
        )
        tails = self._given(data, parameters[k])[1]
        return residuals * np.sqrt(tails / self._diagonal(parameters[k])[:, None])

    def covariances(self, parameters: Array) -> Array | None:
        """Return the correlations, which are the covariances of the `standardised` residuals."""
        matrices, scales = (
            self.form.matrices(self.entries(parameters)),
            self._diagonal(parameters) ** -0.5,
        )
        return matrices * scales[:, None] * scales[:, :, None] if self.correlated else None

    @property
    def _inflation(self) -> float:
        """A t's variance is so many times its Σ."""
        return self.tail_df / (self.tail_df - 2) if self.tail_df else 1.0

    def moments(self, parameters: Array) -> tuple[Array, Array]:
        origins, units, _ = self._scales
        variances = units**2 * self._diagonal(parameters) * self._inflation
        return origins + units * self.split(parameters)[0], variances

    def distribution(self, parameters: Array, place: int) -> Any:
        """Return SciPy's distribution of one of its items, with one set of parameters a class."""
        from scipy import stats

        means, variances = (moment[:, place] for moment in self.moments(parameters))
        scales = np.sqrt(variances / self._inflation)
        return stats.t(self.tail_df, means, scales) if self.tail_df else stats.norm(means, scales)

    def estimates(self, parameters: Array, names: Sequence[str]) -> Iterator[Quantity]:
        """Add the quartiles to the profile, and the covariances to the parameters."""
        from scipy.special import ndtri, stdtrit

        yield from super().estimates(parameters, names)
        (means, variances), levels = self.moments(parameters), [*QUARTILES.values()]
        points = stdtrit(self.tail_df, levels) if self.tail_df else ndtri(levels)
        for level, point in zip(QUARTILES, points, strict=True):
            quantiles = means + point * np.sqrt(variances / self._inflation)
            yield from map(Quantity, self.items, repeat(level), repeat(""), quantiles.T)
        yield from self._spreads(self.split(parameters)[1], names)

    def _spreads(self, entries: Array, names: Sequence[str]) -> Iterator[Quantity]:
        (rows, columns), units = self.form.pairs, self._scales[1]
        values = (entries * units[rows] * units[columns] * self._inflation).T
        pairs = np.take(self.items, self.form.pairs.T).tolist()
        for (a, b), of_classes, is_own in zip(pairs, values, self.form.is_own, strict=True):
            term = f"var({names[a]})" if a == b else f"cov({names[a]}, {names[b]})"
            yield Quantity(a, "", term, of_classes if is_own else of_classes[:1])

    def draw(self, parameters: Array, members: Array, generator: np.random.Generator) -> Array:
        values = generator.standard_normal((len(self.items), len(members)))
        if self.tail_df:
            values /= np.sqrt(generator.chisquare(self.tail_df, len(members)) / self.tail_df)
        roots = np.linalg.cholesky(self.form.matrices(self.entries(parameters)))
        for k, (mean, root) in enumerate(zip(self.split(parameters)[0], roots, strict=True)):
            values[:, members == k] = mean[:, None] + root @ values[:, members == k]
        return self._scales[0][:, None] + self._scales[1][:, None] * values


@dataclass(frozen=True)
class Factors(Profiles):
    """A class's parameters are μ, Ψ and Λ. Λ is 0 above its diagonal, which fixes the axes."""

    name = "factors"
    traits: int

    def specified(self, wanted: Specification) -> Specification:
        profile = super().specified(wanted).profile
        assert profile is not None
        return replace(wanted, profile=replace(profile, covariances="zero"), traits=self.traits)

    def _parts(self, spreads: Array) -> tuple[Array, Array]:
        """Return the (..., items) Ψ and the (..., items, traits) Λ."""
        count = len(self.items)
        return spreads[..., :count], spreads[..., count:].reshape(*spreads.shape[:-1], count, -1)

    def entries(self, parameters: Array) -> Array:
        unique, loadings = self._parts(self.split(parameters)[1])
        entries = self.form.entries(loadings @ loadings.swapaxes(-1, -2))
        entries[..., : len(self.items)] += unique
        return entries

    def _unrolled(self, parameters: Array) -> Array:
        return np.concatenate([self.split(parameters)[0], self.entries(parameters)], -1).copy()

    def neutral(self, classes: int) -> Array:
        zeros, loadings = np.zeros(len(self.items)), np.tri(len(self.items), self.traits) / 2
        return np.tile(np.r_[zeros, 1 + self.form.floors**2, loadings.ravel()], (classes, 1))

    def count(self, classes: int) -> int:
        own = classes + (classes if self.own_variances else 1) + self.traits
        return own * len(self.items) - self.traits * (self.traits - 1) // 2

    def start(self, data: _Values, members: Array) -> Array:
        return self.starts(data, members, np.arange(len(members))[None])[0]

    def starts(self, data: _Values, members: Array, choices: Array) -> Array:
        """Start from the leading principal components within the classes."""
        from mixrank.engine.kernels.factors import turn

        statistics, starts = self._of_members(data, members, choices)
        best = self._unrestricted(statistics, starts)
        sizes, means, own = np.split(best, [1, 1 + len(self.items)], axis=-1)
        pooled = np.sum(own * sizes, axis=1) / sizes.sum(axis=1)
        scales = np.sqrt(pooled[:, : len(self.items), None].clip(min=0)) + self.form.floors[:, None]
        values, vectors = eigh(self.form.matrices(pooled) / scales / scales.swapaxes(1, 2))
        loadings = (vectors * np.sqrt(0.7 * values.clip(min=0.01))[:, None])[..., -self.traits :]
        unique = scales[..., 0] ** 2 * (1 - np.sum(loadings**2, axis=-1))
        loadings = np.ascontiguousarray(loadings * scales)
        for of_start in loadings:
            turn(of_start)
        shared = np.c_[np.maximum(unique, self.form.floors**2), loadings.reshape(len(starts), -1)]
        starts[..., : len(self.items)], starts[..., len(self.items) :] = means, shared[:, None]
        return starts

    def m_step(self, statistics: Array, parameters: Array) -> Array:
        """Treat the traits as further missing data (Rubin and Thayer 1982)."""
        from mixrank.engine.kernels.factors import m_step

        best = self._unrestricted(statistics, parameters)
        return m_step(best, parameters.copy(), self.own_variances, self.form.floors)

    def constrained(self, coordinates: Array) -> Array:
        valid, unique = coordinates.copy(), slice(len(self.items), 2 * len(self.items))
        valid[..., unique] = np.maximum(valid[..., unique], self.form.floors**2)
        return valid

    def metric(self, parameters: Array) -> Array:
        variances = self._diagonal(parameters)
        parts = variances, 2 * variances**2, variances.repeat(self.traits, axis=-1)
        return 0.25 / np.concatenate(parts, axis=-1)

    def floored(self, parameters: Array) -> Array:
        return self._parts(self.split(parameters)[1])[0] < (1 + 1e-6) * self.form.floors**2

    @property
    def is_shared(self) -> Array:
        return np.repeat([False, not self.own_variances, *[True] * self.traits], len(self.items))

    def is_free(self, parameters: Array, members: Array) -> Array:
        floored, loadings = self.floored(parameters), np.tri(len(self.items), self.traits) > 0
        return np.c_[np.ones_like(floored), ~floored, np.tile(loadings.ravel(), (len(floored), 1))]

    directions = Family.directions

    def scores(self, data: _Values, parameters: Array, k: int) -> Array:
        solved, tails, precisions = self._given(data, parameters[k])
        loadings, weighted = self._parts(self.split(parameters[k])[1])[1], tails * solved
        of_unique = (weighted * solved - data.of_rows(np.einsum("gjj->jg", precisions))) / 2
        of_loadings = weighted[:, None] * (loadings.T @ solved)
        of_loadings -= data.of_rows((precisions @ loadings).transpose(1, 2, 0))
        return np.vstack([weighted, of_unique, *of_loadings])

    second_order = Family.second_order

    def _spreads(self, entries: Array, names: Sequence[str]) -> Iterator[Quantity]:
        (unique, loadings), units = self._parts(entries), self._scales[1] * self._inflation**0.5
        unique = (unique if self.own_variances else unique[:1]) * units**2
        for item, variances in zip(self.items, unique.T, strict=True):
            yield Quantity(item, "", f"var({names[item]})", variances)
        for trait, at in zip(*np.triu_indices(self.traits, m=len(units)), strict=True):
            term = f"{names[self.items[at]]}~trait {trait + 1}"
            yield Quantity(self.items[at], "", term, loadings[:1, at, trait] * units[at])


def _solved(precisions: Array, residuals: Array, pattern: Array) -> Array:
    """Return the (items, units) P r, where each unit has the P of its pattern."""
    if len(precisions) == 1:
        return precisions[0] @ residuals
    by_item = precisions.swapaxes(0, 1)
    return np.array([np.einsum("rj,jr->r", rows[pattern], residuals) for rows in by_item])
