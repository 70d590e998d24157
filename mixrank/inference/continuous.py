"""Each class's mean, standard deviation and quartiles of a continuous item.

In a profile model they are those of the fitted distribution. Otherwise they are those of the values
weighted by the posterior: each solves Σ w pₖ h(x) = 0, for h = x − μ, (x − μ)² − σ² and
1[x ≤ q] − α. A quartile's interval inverts that of its share (Woodruff 1952).

A t model's standard deviations are those of the weighted values too. Its degrees of freedom are
fixed, so the one that it implies is too large wherever the data's tails are shorter than its own.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np

from mixrank.core.binning import stand_ins
from mixrank.core.rows import Array, Chunk, spans
from mixrank.core.sample import Column, Sample
from mixrank.engine.layout import Scale
from mixrank.engine.model import Model
from mixrank.engine.posterior import Posterior
from mixrank.inference import natural
from mixrank.inference.estimates import Estimate, degrees_of_freedom, student, wald
from mixrank.inference.two_step import FirstStep, through_posterior

QUARTILES = {"25%": 0.25, "50%": 0.5, "75%": 0.75}
_SUMMARIES = 2 + len(QUARTILES)
_EQUATIONS_PER_PASS = 300


def fitted(model: Model, parameters: Array) -> Array:
    """The measured items' summaries, by item, summary and class."""
    ((family, own),) = model.profiles(parameters)
    return family.summaries(own, [*QUARTILES.values()]).ravel()


def measured_errors(first: FirstStep, variance: Array) -> Array:
    """Of the `fitted` summaries. `variance` is that of the total score."""
    model, parameters = first.model, first.parameters
    if not model.layout.measured:
        return np.zeros(0)
    if first.inverse is None:
        return np.nan * fitted(model, parameters)
    gradients = natural.gradients(model, parameters, first.directions, fitted)
    return np.sqrt(np.diag(first.inverse.covariance(gradients, variance)).clip(min=0))


def of_measured(
    sample: Sample, model: Model, parameters: Array, errors: Array
) -> Iterator[Estimate]:
    values, df = fitted(model, parameters), degrees_of_freedom(sample.design)
    names = [column.name for column in sample.columns]
    keys = product(model.layout.measured, ("mean", "sd", *QUARTILES), range(len(parameters)))
    for (item, level, k), value, error in zip(keys, values, errors, strict=True):
        name = names[model.layout.items[item].columns[0]]
        yield Estimate(k + 1, name, level, *wald(value, error, df)).in_range()


def has_tails(model: Model, parameters: Array) -> bool:
    """Say whether the measured items have a t distribution."""
    return any(family.tail_df for family, _ in model.profiles(parameters))


def with_observed_sds(
    estimates: Sequence[Estimate], first: FirstStep, columns: Sequence[Column]
) -> list[Estimate]:
    """Replace the standard deviations that a t model implies by those of the classes' values."""
    if not has_tails(first.model, first.parameters):
        return [*estimates]
    ((family, _),), layout = first.model.profiles(first.parameters), first.model.layout
    scales = [(at, margin.scale) for at, margin in enumerate(layout.columns) if margin.scale]
    classes, df, found = len(first.parameters), degrees_of_freedom(first.design), {}
    # Classes that the model gives one variance get their pooled one.
    pool = np.eye(classes) if family.own_variances else np.ones((classes, classes))
    for span in spans(len(scales), max(_EQUATIONS_PER_PASS // classes, 1)):
        own = dict(scales[span])
        sizes, totals, squares = first.total(partial(_powers, scales=own))
        means, pooled_sizes = totals / sizes.clip(min=1e-100), (sizes @ pool).clip(min=1e-100)
        variances = (squares - totals * means).clip(min=0) @ pool / pooled_sizes
        equations = partial(_squares, scales=own, means=means, variances=variances)
        covariance = first.variance(equations, means.size).reshape(*means.shape, *means.shape)
        for j, (at, scale) in enumerate(own.items()):
            for k, is_pooled in enumerate(pool > 0):
                total = covariance[j, :, j][is_pooled][:, is_pooled].sum()
                sd, error = variances[j, k] ** 0.5, total.clip(min=0) ** 0.5 / pooled_sizes[j, k]
                numbers = wald(scale.unit * sd, scale.unit * error / (2 * sd + 1e-100), df)
                key = k + 1, columns[at].name, "sd"
                found[key] = Estimate(*key, *numbers).in_range()
    return [found.get((each.number, each.name, each.level), each) for each in estimates]


def _scaled(part: Chunk, scales: dict[int, Scale]) -> Array:
    """Return (items, rows) the measurements in their scales, with NaN at a gap."""
    return np.array([(part.columns[at] - s.origin) / s.unit for at, s in scales.items()])


def _powers(part: Chunk, rows: Posterior, scales: dict[int, Scale]) -> Array:
    """Return (3, items, classes) Σ w p xʲ, for j from 0 to 2."""
    values = _scaled(part, scales)
    powers = np.where(np.isnan(values), 0.0, values ** np.arange(3)[:, None, None])
    return powers @ (rows.chances * part.masses()).T


def _squares(
    part: Chunk, posterior: Array, scales: dict[int, Scale], means: Array, variances: Array
) -> tuple[Array, Array]:
    deviations = _scaled(part, scales)[:, None] - means[..., None]
    return _by_posterior(np.nan_to_num(deviations**2 - variances[..., None]), posterior)


def summaries(first: FirstStep, columns: dict[int, Column]) -> Iterator[Estimate]:
    """For these columns, by their place in the rows. Three passes for every few dozen."""
    places, classes = list(columns), len(first.parameters)
    for span in spans(len(places), max(_EQUATIONS_PER_PASS // (_SUMMARIES * classes), 1)):
        yield from _summaries(first, {at: columns[at] for at in places[span]})


def _summaries(first: FirstStep, columns: dict[int, Column]) -> Iterator[Estimate]:
    classes, df = len(first.parameters), degrees_of_freedom(first.design)
    tallies = first.total(partial(_tally, columns=columns))
    sizes, centres, shares = {}, {}, {}
    for at, (powers, histogram) in tallies.items():
        sizes[at] = powers[0].clip(min=1e-100)
        mean = powers[1] / sizes[at]
        shares[at] = np.cumsum(histogram, axis=1) / sizes[at][:, None]
        quartiles = [
            [_quantile(columns[at], s, alpha) for s in shares[at]] for alpha in QUARTILES.values()
        ]
        centres[at] = np.array([mean, (powers[2] / sizes[at] - mean**2).clip(min=0), *quartiles])
    equations = partial(_equations, columns=columns, centres=centres)
    variance = np.diag(first.variance(equations, len(columns) * _SUMMARIES * classes))
    errors = np.sqrt(variance.clip(min=0)).reshape(len(columns), _SUMMARIES, classes)
    for (at, column), error in zip(columns.items(), errors, strict=True):
        origin, unit = _scale(column)
        for k, (mean, spread, *quartiles) in enumerate(centres[at].T):
            of_mean, of_spread, *of_shares = error[:, k] / sizes[at][k]
            yield Estimate(
                k + 1, column.name, "mean", *wald(origin + unit * mean, unit * of_mean, df)
            )
            sd = unit * spread**0.5
            numbers = wald(sd, sd * of_spread / (2 * spread + 1e-100), df)
            yield Estimate(k + 1, column.name, "sd", *numbers).in_range()
            for (name, alpha), value, of_share in zip(
                QUARTILES.items(), quartiles, of_shares, strict=True
            ):
                if np.isnan(of_share):
                    yield Estimate(k + 1, column.name, name, float(value), None, None, None)
                    continue
                low, high = (
                    _quantile(column, shares[at][k], alpha + sign * student(df) * of_share)
                    for sign in (-1, 1)
                )
                numbers = wald(value, (high - low) / (2 * student(df)), df)
                yield Estimate(
                    k + 1, column.name, name, *numbers._replace(conf_low=low, conf_high=high)
                )


def _scale(column: Column) -> tuple[float, float]:
    """An origin and a unit near the data, so that sums of squares lose no digits."""
    return float(np.average(column.values, weights=column.mass)), column.sd or 1.0


def _quantile(column: Column, shares: Array, alpha: float) -> float:
    """`shares` are cumulative, at the column's values. No respondent's own value is given."""
    at = min(int(np.searchsorted(shares, alpha - 1e-12)), len(shares) - 1)
    return float(stand_ins(column.values, column.mass)[at])


def _tally(
    part: Chunk, rows: Posterior, columns: dict[int, Column]
) -> dict[int, tuple[Array, Array]]:
    """For each column, (3, classes) Σ w p xʲ in its `_scale`, and (classes, values) Σ w p."""
    weights, tallies = rows.chances * part.masses(), {}
    for at, column in columns.items():
        observed, (origin, unit) = ~np.isnan(part.columns[at]), _scale(column)
        values, own = part.columns[at][observed], weights[:, observed]
        places = np.searchsorted(column.values, values).clip(max=len(column.values) - 1)
        histogram = np.array([np.bincount(places, each, len(column.values)) for each in own])
        tallies[at] = ((values - origin) / unit) ** np.arange(3)[:, None] @ own.T, histogram
    return tallies


def _equations(
    part: Chunk, posterior: Array, columns: dict[int, Column], centres: dict[int, Array]
) -> tuple[Array, Array]:
    alphas = np.array([*QUARTILES.values()])[:, None, None]
    functions = []
    for at, column in columns.items():
        values, (origin, unit), centre = part.columns[at], _scale(column), centres[at][:, :, None]
        deviations = (values - origin) / unit - centre[0]
        own = np.vstack([[deviations, deviations**2 - centre[1]], (values <= centre[2:]) - alphas])
        functions.append(np.where(np.isnan(values), 0.0, own))
    return _by_posterior(np.vstack(functions), posterior)


def _by_posterior(h: Array, posterior: Array) -> tuple[Array, Array]:
    """Return the equations pₖ h and their slopes, for h of (functions, classes, rows)."""
    classes, count = posterior.shape
    # Equation k depends on the posterior of class k alone.
    derivatives = (h[:, :, None] * np.eye(classes)[:, :, None]).reshape(
        len(h) * classes, classes, count
    )
    return (h * posterior).reshape(len(h) * classes, count), through_posterior(
        posterior, derivatives
    )
