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

    def of_rows(self, by_pattern: Array) -> Array:
        """Spread (..., patterns) over the units, unless they all have one pattern."""
        return by_pattern if len(self.given) == 1 else by_pattern[..., self.pattern]

    def by_pattern(self, weights: Array) -> Array:
        """Return the (..., patterns) totals of (..., units) weights."""
        if len(self.given) == 1:
            return weights.sum(axis=-1, keepdims=True)
        flat = weights.reshape(math.prod(weights.shape[:-1]), -1)
        totals = [np.bincount(self.pattern, row, len(self.given)) for row in flat]
        return np.reshape(totals, (*weights.shape[:-1], -1))


@dataclass(frozen=True)
class Profiles(MeasuredFamily):
    """A class's parameters are μ, then the entries of Σ that its `form` has."""

    name, has_finite_boundary = "profiles", True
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
        given = ~np.isnan(values := (np.array(responses) - origins) / units)
        if given.all():
            return _Values(values, np.ones((1, len(values))), np.zeros(values.shape[1], int))
        pattern = pattern_ids(list(given.astype(np.int8)))[0]
        examples = np.unique(pattern, return_index=True)[1]
        return _Values(np.where(given, values, 0), given.T[examples].astype(float), pattern)

    def _given(self, data: _Values, parameters: Array) -> tuple[Array, Array, Any, Array]:
        """Return ln f, the (..., items, units) a, u, and the (..., patterns, items, items) P.

        The leading axes are the classes. P has only its diagonals if the covariances are 0.
        """
        residuals = data.values - self.split(parameters)[0][..., None]
        entries = self.entries(parameters)
        if self.correlated:
            both = data.given[:, :, None] * data.given[:, None]
            matrices = self.form.matrices(entries)[..., None, :, :] * both
            matrices += np.eye(len(self.items)) * (1 - both)
            precisions, sizes = np.linalg.inv(matrices) * both, np.linalg.slogdet(matrices)[1]
            solved = _solved(precisions, residuals, data.pattern)
        else:
            precisions, sizes = data.given / entries[..., None, :], np.log(entries) @ data.given.T
            solved = data.of_rows(precisions.swapaxes(-1, -2)) * residuals
        squares, answers = np.einsum("...jr,...jr->...r", solved, residuals), data.given.sum(axis=1)
        constants = self._constants(data.given) - sizes / 2
        if not (df := self.tail_df):
            return data.of_rows(constants) - squares / 2, solved, 1.0, precisions
        powers, ratios = data.of_rows(df + answers), 1 + squares.clip(min=0) / df
        logs = data.of_rows(constants) - powers / 2 * np.log(ratios)
        return logs, solved, powers / df / ratios, precisions

    def _constants(self, given: Array) -> Array:
        """Return for each pattern the part of ln f that no parameter enters."""
        from scipy.special import gammaln

        answers, units, df = given.sum(axis=1), given @ np.log(self._scales[1]), self.tail_df
        if not df:
            return -answers * math.log(2 * math.pi) / 2 - units
        shape = gammaln((df + answers) / 2) - gammaln(df / 2)
        return shape - answers * math.log(df * math.pi) / 2 - units

    def quadratic_form(self, parameters: Array) -> tuple[Array, Array]:
        """Return the squared distance's coefficients, and ln f at the centre, for complete rows.

        The coefficients are those of 1, of the values, and of the products of the `form`'s pairs.
        """
        (means, entries), form = self.split(parameters), self.form
        matrices = form.matrices(entries)
        precisions, sizes = np.linalg.inv(matrices), np.linalg.slogdet(matrices)[1]
        solved = (precisions @ means[..., None])[..., 0]
        first = np.sum(solved * means, axis=-1, keepdims=True)
        of_pairs = 2 * form.halves * form.entries(precisions)
        squares = np.concatenate([first, -2 * solved, of_pairs], axis=-1)
        return squares, self._constants(np.ones((1, len(self.items)))) - sizes / 2

    def of_totals(self, sizes: Array, totals: Array, parameters: Array) -> Array:
        """Take the M-step from Σ w and from Σ w u times the terms of the `quadratic_form`."""
        sizes, scaled, (rows, columns) = sizes + 1e-100, totals[..., :1] + 1e-100, self.form.pairs
        first, second = self.split(totals[..., 1:])
        means = first / scaled
        own = (second - first[..., rows] * means[..., columns]) / sizes
        return np.concatenate([means, self.form.fitted(own, sizes, self.entries(parameters))], -1)

    def e_step(self, data: _Values, parameters: Array) -> tuple[Array, Statistics]:
        logs, solved, tails, precisions = self._given(data, parameters)

        def statistics(weights: Array) -> tuple[Array, Array, Array, Array]:
            """Return Σ w, Σ w u, Σ w u a, and Σ w (u a a′ − P)."""
            sizes, scaled = data.by_pattern(weights), weights * tails
            weighted = solved * scaled[..., None, :]
            if self.correlated:
                products = weighted @ solved.swapaxes(-1, -2)
                products -= np.einsum("skg,skgij->skij", sizes, precisions)
            else:
                products = np.einsum("skjr,skjr->skj", weighted, solved)
                products -= np.einsum("skg,skgj->skj", sizes, precisions)
            return sizes.sum(axis=-1), scaled.sum(axis=-1), weighted.sum(axis=-1), products

        return logs, statistics

    def _unrestricted(self, statistics: Any, parameters: Array) -> tuple[Array, Array, Array]:
        """Return the classes' new means, their sizes, and the entries of each one's own best Σ."""
        sizes, scaled, first, second = statistics
        sizes, scaled = sizes[..., None] + 1e-100, scaled[..., None] + 1e-100
        means, entries = self.split(parameters)[0], self.entries(parameters)
        if self.correlated:
            matrices, (rows, columns) = self.form.matrices(entries), self.form.pairs
            shifts = (matrices @ first[..., None])[..., 0] / scaled
            change = self.form.entries(matrices @ second @ matrices)
            change -= scaled * shifts[..., rows] * shifts[..., columns]
        else:
            shifts = entries * first / scaled
            change = entries**2 * second - scaled * shifts**2
        return means + shifts, sizes, entries + change / sizes

    def m_step(self, statistics: Any, parameters: Array) -> Array:
        means, sizes, own = self._unrestricted(statistics, parameters)
        return np.concatenate([means, self.form.fitted(own, sizes, self.entries(parameters))], -1)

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
        _, solved, tails, precisions = self._given(data, parameters[k])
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
        _, solved, tails, precisions = self._given(data, parameters[k])
        (rows, columns), halves, count = self.form.pairs, self.form.halves, len(self.items)
        second, weighted = np.zeros(products.shape), solved * (weights * tails)
        precisions = precisions if self.correlated else precisions[..., None] * np.eye(count)
        for at, precision in enumerate(precisions):
            inside = data.pattern == at
            first, squares = weighted[:, inside].sum(1), weighted[:, inside] @ solved[:, inside].T
            cross = precision[:, rows] * first[columns] + precision[:, columns] * first[rows]
            second[:count, :count] -= precision * (weights * tails)[inside].sum()
            second[:count, count:] -= cross * halves
            other = precision * weights[inside].sum() / 2 - squares
            second[count:, count:] += self.form.traces(precision, other)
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
        tails = self._given(data, parameters[k])[2]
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

    def _joined(self, means: Array, unique: Array, loadings: Array) -> Array:
        """Return the parameters, with Λ turned to the fixed axes. Λ has no axis of classes."""
        triangle = np.linalg.qr(loadings.swapaxes(-1, -2))[1].swapaxes(-1, -2)
        signs = np.where(np.diagonal(triangle, axis1=-2, axis2=-1) < 0, -1, 1)
        flat = (triangle * signs[..., None, :]).reshape(*means.shape[:-2], 1, -1)
        unique = np.broadcast_to(np.maximum(unique, self.form.floors**2), means.shape)
        return np.concatenate([means, unique, flat.repeat(means.shape[-2], axis=-2)], axis=-1)

    def entries(self, parameters: Array) -> Array:
        unique, loadings = self._parts(self.split(parameters)[1])
        entries = self.form.entries(loadings @ loadings.swapaxes(-1, -2))
        entries[..., : len(self.items)] += unique
        return entries

    def neutral(self, classes: int) -> Array:
        zeros, loadings = np.zeros((classes, len(self.items))), np.tri(len(self.items), self.traits)
        return self._joined(zeros, 1 + self.form.floors**2, loadings / 2)

    def count(self, classes: int) -> int:
        own = classes + (classes if self.own_variances else 1) + self.traits
        return own * len(self.items) - self.traits * (self.traits - 1) // 2

    def start(self, data: Any, members: Array) -> Array:
        """Start from the leading principal components within the classes."""
        neutral = self.neutral(len(members))[None]
        means, sizes, own = self._unrestricted(
            self.e_step(data, neutral)[1](members[None]), neutral
        )
        pooled = self.form.matrices(np.average(own[0], axis=0, weights=sizes[0, :, 0]))
        scales = np.sqrt(np.diag(pooled).clip(min=0)) + self.form.floors
        values, vectors = eigh(pooled / np.outer(scales, scales))
        loadings = (vectors * np.sqrt(0.7 * values.clip(min=0.01)))[:, -self.traits :]
        unique = scales**2 * (1 - np.sum(loadings**2, axis=1))
        return self._joined(means[0], unique, loadings * scales[:, None])

    def m_step(self, statistics: Any, parameters: Array) -> Array:
        """Treat the traits as further missing data (Rubin and Thayer 1982)."""
        means, sizes, own = self._unrestricted(statistics, parameters)
        unique, loadings = self._parts(self.split(parameters)[1])
        slopes = np.linalg.solve(self.form.matrices(self.entries(parameters)), loadings)
        cross = self.form.matrices(own) @ slopes
        squares = np.eye(self.traits) + slopes.swapaxes(-1, -2) @ (cross - loadings)
        weights = sizes / unique
        loadings = np.linalg.solve(
            np.einsum("skj,skab->sjab", weights, squares),
            np.einsum("skj,skja->sja", weights, cross)[..., None],
        )[..., 0]
        unique = own[..., : len(self.items)] + np.sum(
            (loadings[:, None] @ squares - 2 * cross) * loadings[:, None], axis=-1
        )
        if not self.own_variances:
            unique = np.sum(unique * sizes, 1, keepdims=True) / sizes.sum(axis=1, keepdims=True)
        return self._joined(means, unique, loadings)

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
        _, solved, tails, precisions = self._given(data, parameters[k])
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
    """Return the (..., items, units) P r, where each unit has the P of its pattern."""
    commonest = int(np.bincount(pattern, minlength=1).argmax())
    solved = precisions[..., commonest, :, :] @ residuals
    if len(others := np.flatnonzero(pattern != commonest)):
        patterns, given = pattern[others], residuals[..., others]
        for at in range(residuals.shape[-2]):
            rows = precisions[..., patterns, at, :]
            solved[..., at, others] = np.einsum("...rj,...jr->...r", rows, given)
    return solved
