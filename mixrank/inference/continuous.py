"""Each class's mean, standard deviation and quartiles of an item, where they need the rows.

A histogram implies none of them, so they are those of the values weighted by the posterior. Each
solves Σ w pₖ h(x) = 0, for h = x − μ, (x − μ)² − σ² and 1[x ≤ q] − α. A quartile's interval inverts
that of its share (Woodruff 1952).

A t model's standard deviations are those of the weighted values too. Its degrees of freedom are
fixed, so the one that it implies is too large wherever the data's tails are shorter than its own.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mixrank.core.binning import stand_ins
from mixrank.core.rows import Array, Chunk, spans
from mixrank.core.sample import Column
from mixrank.engine.families.profiles import QUARTILES
from mixrank.engine.model import Model
from mixrank.engine.posterior import Posterior
from mixrank.inference.estimates import Estimate, degrees_of_freedom, student, wald
from mixrank.inference.first_step import FirstStep, through_posterior

_EQUATIONS_PER_PASS = 300


class _Item(NamedTuple):
    """A column to summarise. Its origin and unit are near the data, so squares lose no digits."""

    name: str
    origin: float
    unit: float
    values: Array = np.zeros(1)
    shown: Array = np.zeros(1)
    """A quantile is one of the `values`, and is shown as this, which is no respondent's own."""

    @classmethod
    def of(cls, column: Column) -> _Item:
        values, origin = column.values, float(np.average(column.values, weights=column.mass))
        return cls(column.name, origin, column.sd or 1.0, values, stand_ins(values, column.mass))

    def quantiles(self, shares: Array, alphas: Array) -> Array:
        """Return the quantiles at which the cumulative `shares` reach these levels."""
        return self.shown.take(np.searchsorted(shares, alphas - 1e-12), mode="clip")


def needs_rows(model: Model) -> bool:
    """Say whether some of a model's profiles must come `from_rows`."""
    profile = model.specification.profile
    is_t = profile is not None and profile.density == "t"
    return is_t or any(column.examples for column in model.layout.columns)


def from_rows(
    first: FirstStep, columns: Sequence[Column], histograms: bool = True
) -> Iterator[Estimate]:
    """Yield the summaries of any histograms, and the standard deviations that replace a t's."""
    apart, layout = np.eye(len(first.parameters)), first.model.layout
    binned = [at for at, bins in enumerate(layout.columns) if bins.examples and histograms]
    yield from _summaries(first, {at: _Item.of(columns[at]) for at in binned}, QUARTILES, apart)
    for family, _ in first.model.profiles(first.parameters):
        with_tails = {
            at: _Item(columns[at].name, scale.origin, scale.unit)
            for at in family.columns
            if family.tail_df and (scale := layout.columns[at].scale)
        }
        pool = apart if family.own_variances else np.ones_like(apart)
        yield from (row for row in _summaries(first, with_tails, {}, pool) if row.level == "sd")


def _summaries(
    first: FirstStep, items: dict[int, _Item], levels: Mapping[str, float], pool: Array
) -> Iterator[Estimate]:
    """Summarise these items, by their places in the rows, in three passes for every few dozen.

    The (classes, classes) `pool` marks the classes that get one pooled variance.
    """
    classes, df, alphas = len(pool), degrees_of_freedom(first.design), np.array([*levels.values()])
    for span in spans(len(items), max(_EQUATIONS_PER_PASS // ((2 + len(levels)) * classes), 1)):
        if not (some := dict([*items.items()][span])):
            return
        sizes, roots, shares = {}, {}, {}
        for at, (powers, histogram) in first.total(partial(_tally, items=some)).items():
            size, total, squares = powers[0].clip(min=1e-100), powers[1], powers[2]
            sizes[at], shares[at] = size @ pool, np.cumsum(histogram, axis=1) / size[:, None]
            variance = (squares - total**2 / size).clip(min=0) @ pool / sizes[at]
            quantiles = np.transpose([some[at].quantiles(own, alphas) for own in shares[at]])
            roots[at] = np.array([total / size, variance, *quantiles])
        shape = len(some), 2 + len(levels), classes
        equations = partial(_equations, items=some, roots=roots, alphas=alphas)
        covariance = first.variance(equations, int(np.prod(shape))).reshape(shape * 2)
        blocks = np.einsum("jskjsl->jskl", covariance)
        errors = np.sqrt(np.sum(pool @ blocks * pool, axis=-1).clip(min=0))
        for (at, item), error in zip(some.items(), errors, strict=True):
            for k, (mean, variance, *quantiles) in enumerate(roots[at].T):
                of_mean, of_variance, *of_shares = error[:, k] / sizes[at][k]
                row = partial(Estimate, component="profile", number=k + 1, item=item.name)
                yield row(
                    *wald(item.origin + item.unit * mean, item.unit * of_mean, df), level="mean"
                )
                sd = item.unit * variance**0.5
                of_sd = sd * of_variance / (2 * variance + 1e-100)
                yield row(*wald(sd, of_sd, df), level="sd").in_range()
                for level, value, of_share in zip(levels, quantiles, of_shares, strict=True):
                    numbers = wald(value, of_share, df)
                    if not np.isnan(of_share):
                        ends = levels[level] + student(df) * of_share * np.array([-1, 1])
                        low, high = item.quantiles(shares[at][k], ends).tolist()
                        numbers = wald(value, (high - low) / (2 * student(df)), df)
                        numbers = numbers._replace(conf_low=low, conf_high=high)
                    yield row(*numbers, level=level)


def _tally(part: Chunk, rows: Posterior, items: dict[int, _Item]) -> dict[int, tuple[Array, Array]]:
    """Return for each column the (3, classes) Σ w p xʲ, and the (classes, values) Σ w p."""
    all_weights, tallies = rows.probabilities * part.masses(), {}
    for at, item in items.items():
        observed = ~np.isnan(part.columns[at])
        values, weights = part.columns[at][observed], all_weights[:, observed]
        places = np.searchsorted(item.values, values).clip(max=len(item.values) - 1)
        histogram = np.array([np.bincount(places, row, len(item.values)) for row in weights])
        tallies[at] = (
            np.vander((values - item.origin) / item.unit, 3, True).T @ weights.T,
            histogram,
        )
    return tallies


def _equations(
    part: Chunk,
    posterior: Array,
    items: dict[int, _Item],
    roots: dict[int, Array],
    alphas: Array,
) -> tuple[Array, Array]:
    """Return the equations pₖ h at their `roots`, and their slopes, as `FirstStep` takes them."""
    functions, (classes, count) = [], posterior.shape
    for at, item in items.items():
        values, root = part.columns[at], roots[at][:, :, None]
        deviations = (values - item.origin) / item.unit - root[0]
        below: Array = (values <= root[2:]) - alphas[:, None, None]
        h = np.vstack([[deviations, deviations**2 - root[1]], below])
        functions.append(np.where(np.isnan(values), 0.0, h))
    h = np.vstack(functions)
    # Equation k depends on the posterior of class k alone.
    slopes = (h[:, :, None] * np.eye(classes)[:, :, None]).reshape(len(h) * classes, classes, count)
    return (h * posterior).reshape(len(slopes), count), through_posterior(posterior, slopes)
