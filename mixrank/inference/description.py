"""One description for every fit: its rows of the table of estimates, and its record.

Whatever is reported is a function of the parameters, and has its covariance from the sandwich by
the delta method. A hierarchy's overall shares and profiles are such functions, namely averages over
its groups, types and waves.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from mixrank.core.rows import Array, add_all
from mixrank.core.sample import Sample
from mixrank.engine.family import BOUNDARY_COUNT, as_matrix
from mixrank.engine.model import Model
from mixrank.engine.parameters import (
    MAX_KEPT,
    Parameters,
    packed,
    plain_values,
    quantities,
    shown,
    unpacked,
)
from mixrank.engine.structures import Hierarchy, Shares
from mixrank.inference import continuous
from mixrank.inference.estimates import (
    AXES,
    Component,
    Estimate,
    degrees_of_freedom,
    keyed,
    pooled,
    proportion,
    wald,
)
from mixrank.inference.first_step import FirstStep
from mixrank.inference.grouping import ClassFit, Imputed, Step
from mixrank.inference.residuals import Residual
from mixrank.inference.sandwich import Sandwich, is_identified

MISSING_LABEL = "(missing)"


def sharpness(posterior: Array, mass: Array) -> tuple[Array, Array, Array]:
    """Return −Σ w p ln p with −Σ w ln max p; Σ w p by likeliest class; and Σ w p p′."""
    logs = np.log(posterior + 1e-300)
    doubts = np.array([-np.sum(posterior * logs, axis=0) @ mass, -logs.max(axis=0) @ mass])
    assigned = posterior.argmax(axis=0) == np.arange(len(posterior))[:, None]
    return doubts, assigned * mass @ posterior.T, posterior * mass @ posterior.T


def entropy(doubt: float, mass: float, classes: int) -> float:
    """Scale −Σ w p ln p so that it is 1 where every class is certain."""
    return min(max(1 - float(doubt / mass) / math.log(classes), 0.0), 1.0) if classes > 1 else 1.0


def class_fit(
    sandwich: Sandwich,
    path: Iterable[Step],
    estimates: Iterable[Estimate],
    covariance: Array | None,
    sums: Sequence[Array],
    residuals: Iterable[Residual],
) -> ClassFit:
    """Make the record from the `covariance` of the stored `Parameters`, and `sharpness` sums."""
    model, parameters, inverse = sandwich.model, sandwich.parameters, sandwich.inverse
    # Waves and groups can identify what one row's items cannot.
    is_sure = inverse is not None and (model.plain is model or inverse.is_determined)
    is_ranked = bool(model.constraints)  # `with_test` then decides.
    return ClassFit(
        model=model,
        parameters=as_matrix(parameters),
        path=tuple(path),
        estimates=tuple(estimates),
        tests=(),
        classification=as_matrix(sums[1] / sums[1].sum()),
        residuals=tuple(residuals),
        identified=is_sure or is_ranked or is_identified(model.plain, len(parameters)),
        overlap=as_matrix(sums[2] / sums[2].sum()),
        covariance=None if covariance is None else packed(covariance),
    )


def pooled_fit(fits: Sequence[ClassFit], sample: Sample, logliks: Sequence[float] = ()) -> ClassFit:
    """Pool the fits of the sample's imputations. `logliks` are a hierarchy's checksums."""
    if not sample.imputed:
        return fits[0]
    model, count, covariance = fits[0].model, len(fits), None
    every = np.array([fit.parameters for fit in fits])
    if fits[0].covariance is not None:
        named = Parameters.of(model, every.shape[1], covariance=fits[0].covariance)
        values = np.array([*map(named.values, every)])[:, named.is_stored]
        size = values.shape[1]
        within = add_all(unpacked(str(fit.covariance), size) for fit in fits) / count
        between = np.cov(values, rowvar=False).reshape(size, size)
        covariance = packed(within + (1 + 1 / count) * between)
    logliks = logliks or [fit.path[-1].loglik for fit in fits]
    pairs = set.intersection(*({residual.items for residual in fit.residuals} for fit in fits))
    fits = [replace(f, residuals=tuple(r for r in f.residuals if r.items in pairs)) for f in fits]
    return replace(
        pooled(fits),
        parameters=as_matrix(model.normalised(every.mean(axis=0))),
        covariance=covariance,
        imputed=tuple(
            Imputed(fit.parameters, loglik, imputation.nobs)
            for fit, loglik, imputation in zip(fits, logliks, sample.imputed, strict=True)
        ),
    )


def plain_covariances(sandwich: Sandwich) -> list[Array]:
    """Return the covariances of the two `plain_values` of a model that factors by row."""
    model, inverse = sandwich.model, sandwich.inverse
    if inverse is None or not (model.has_only_tables and model.structure == Shares()):
        return sandwich.covariances(lambda at: plain_values(model, at))
    # Each coordinate is then the δ of one value θ (1 + δ), so no derivative is needed.
    slopes = sandwich.directions.multiply(plain_values(model, sandwich.parameters)[0])
    return [inverse.covariance(slopes.T.toarray(), sandwich.variance), np.zeros((0, 0))]


def plain_estimates(
    sample: Sample,
    model: Model,
    parameters: Array,
    covariances: Sequence[Array],
    first: FirstStep | None,
    histograms: bool = True,
) -> list[Estimate]:
    """Return a plain model's shares, profiles and associations, from its `plain_covariances`.

    The summaries of a histogram or a t need the `first` step, which is the fit on its rows.
    """
    shares, *answers = _proportions(sample, model, parameters, covariances[0])
    profiles, associations = [row for answer in answers for row in answer], []
    layout, df = model.layout, degrees_of_freedom(sample.design)
    variances = np.diag(covariances[0])[len(shares) * (1 + layout.starts[-1]) :]
    of_terms = iter(np.sqrt(abs(variances)))
    of_summaries = iter(np.sqrt(np.diag(covariances[1]).clip(min=0)))
    names = item_names(sample, model)
    for item, level, term, values in quantities(model, parameters, names):
        for k, value in enumerate(values, len(values) == len(shares)):
            numbers = wald(value, error := next(of_terms if term else of_summaries), df)
            if layout.items[item].columns[0] in model.specification.counts:
                # No count's estimate is negative, and one that is held on its boundary is 0.
                if value ** (2 if level == "sd" else 1) * sample.nobs < BOUNDARY_COUNT:
                    numbers = wald(0.0, error, df)
                numbers = numbers._replace(conf_low=numbers.conf_low and max(numbers.conf_low, 0.0))
            if term:
                associations.append(
                    Estimate(*numbers, component="association", number=k, term=term)
                )
            else:
                profiles.append(Estimate(*numbers, number=k, item=names[item], level=level))
    if first is not None and continuous.needs_rows(model):
        every = *profiles, *continuous.from_rows(first, sample.columns, histograms)
        profiles = [*{(row.item, row.level, row.number): row for row in every}.values()]
    order = {column.name: at for at, column in enumerate(sample.columns)}
    levels = {key: at for at, key in enumerate(dict.fromkeys((r.item, r.level) for r in profiles))}
    profiles.sort(key=lambda r: (order[r.item], r.level == MISSING_LABEL, levels[r.item, r.level]))
    profiles = [replace(row.in_range(), component="profile") for row in profiles]
    return [*keyed(shares, component="share"), *profiles, *associations]


def item_names(sample: Sample, model: Model) -> list[str]:
    """Name the items in the order of the layout."""
    return [sample.item_name(sample.item_of[item.columns[0]]) for item in model.layout.items]


def _proportions(
    sample: Sample, model: Model, parameters: Array, covariance: Array
) -> Iterator[list[Estimate]]:
    """Yield the classes' shares, and then their probabilities of each answer."""
    df, nobs, layout = degrees_of_freedom(sample.design), sample.effective_nobs, model.layout
    (shares, answers), cells = shown(model, parameters, sample.nobs), layout.starts[-1]
    classes, by_column = len(shares), layout.by_column
    spans = (slice(classes + k * cells, classes + (k + 1) * cells) for k in range(classes))
    variances = np.array(
        [by_column.multiply(by_column @ covariance[s, s]).sum(axis=1).A1 for s in spans]
    )

    def estimates(values: Array, variances: Array, sizes: Array, **keys: Any) -> list[Estimate]:
        rows = zip(values, np.sqrt(variances.clip(min=0)), sizes, strict=True)
        return [Estimate(*proportion(*row, df), number=k, **keys) for k, row in enumerate(rows, 1)]

    yield estimates(shares, np.diag(covariance)[:classes], np.full(classes, nobs))
    start = 0
    for column, bins in zip(sample.columns, layout.columns, strict=True):
        sizes = shares * nobs * (1.0 if column.missing_is_answer else column.nobs / sample.nobs)
        levels = dict(enumerate(column.labels, start))
        start += bins.size
        if column.missing_is_answer:
            levels[start - 1] = MISSING_LABEL
        for at, level in levels.items():
            yield estimates(answers[:, at], variances[:, at], sizes, item=column.name, level=level)


class _Proportions(NamedTuple):
    """An array of a hierarchy's sizes, shares or transitions."""

    component: Component
    keys: list[str]
    """The key of each axis."""
    values: Array
    nobs: Any
    """How many respondents or schools each is a proportion of."""


@dataclass(frozen=True)
class HierarchyDescription:
    """The estimates of a hierarchy on a sample of respondents."""

    sandwich: Sandwich
    sample: Sample
    schools: Array | None
    """The number of schools in each group, if there are any."""

    def estimates(
        self, of_plain: Callable[[int | None, Array, Sequence[Array]], Iterable[Estimate]]
    ) -> tuple[list[Estimate], Array | None]:
        """Return the rows, and the covariance of the stored `Parameters` unless they are too many.

        `of_plain` describes the plain model of one group or wave, or of all for None, given its
        parameters and its `plain_covariances`.
        """
        model, parameters = self.sandwich.model, self.sandwich.parameters
        named = Parameters(model, len(parameters))
        named = replace(named, is_whole=int(named.is_stored.sum()) <= MAX_KEPT)
        is_kept = np.count_nonzero(named.is_stored) <= MAX_KEPT

        def vectors(at: Array) -> list[Array]:
            plain = [v for own in named.plain_models(at) for v in plain_values(model.plain, own)]
            stored = named.values(at, plain[::2])[named.is_stored & is_kept]
            return [stored, *plain, *(table.values.ravel() for table in self._proportions(at))]

        stored, *covariances = self.sandwich.covariances(vectors)
        rows: list[Estimate] = []
        for copy, plain in enumerate(named.plain_models(parameters), -1):
            rows += of_plain(None if copy < 0 else copy, plain, covariances[:2])
            del covariances[:2]
        for table, covariance in zip(self._proportions(parameters), covariances, strict=True):
            rows += self._rows(table, np.sqrt(np.diag(covariance).clip(min=0)))
        return rows, stored if is_kept else None

    def _proportions(self, parameters: Array) -> Iterator[_Proportions]:
        """Yield the sizes, and the shares and transitions on each margin of the fit's axes."""
        structure: Hierarchy = self.sandwich.model.parts[0]
        own, nobs = parameters[:, self.sandwich.model.spans[0]], self.sample.nobs
        tables, members = structure.tables(own), nobs * structure.joint(own) + 1e-200
        if structure.groups > 1:
            yield _Proportions("size", ["group"], tables.group_sizes, nobs)
        if self.schools is not None and structure.types_by_group:
            yield _Proportions("size", ["group", "type"], tables.type_sizes, self.schools[:, None])
        elif self.schools is not None:
            yield _Proportions("size", ["type"], tables.type_sizes[0], self.schools.sum())
        present = np.flatnonzero(
            [structure.groups > 1, self.schools is not None, structure.waves > 1]
        )
        for kept in (c for n in range(len(present)) for c in combinations(present.tolist(), n + 1)):
            keys, others = [AXES[at] for at in kept], tuple({0, 1, 2} - {*kept})
            counts = members.sum(axis=others) / (1 if "wave" in keys else structure.waves)
            totals = counts.sum(axis=-1, keepdims=True)
            yield _Proportions("share", [*keys, "number"], counts / totals, totals)
            if "wave" in keys:
                origins = counts[..., :-1, :, None]
                flows = np.sum(members[:, :, :-1, :, None] * tables.transitions, axis=others)
                sizes = (
                    origins.sum(axis=-3, keepdims=True) if structure.equal_transitions else origins
                )
                yield _Proportions(
                    "transition", [*keys, "versus", "number"], flows / origins, sizes
                )

    def _rows(self, table: _Proportions, errors: Array) -> Iterator[Estimate]:
        """A class that holds less than one person has no transitions, and one that a wave lacks
        is sure to have no share there."""
        absent = self.sandwich.model.parts[0].absent if "wave" in table.keys else ()
        df, sizes = degrees_of_freedom(self.sample.design), table.nobs + 0 * table.values
        effective = sizes * self.sample.effective_nobs / self.sample.nobs
        values = table.values * (table.values * sizes >= BOUNDARY_COUNT)
        for at, error in zip(np.ndindex(*values.shape), errors, strict=True):
            is_empty = table.component == "transition" and sizes[at] < 1
            keys: Any = {key: place + 1 for key, place in zip(table.keys, at, strict=True)}
            numbers = () if is_empty else proportion(values[at], error, effective[at], df)
            if (
                absent
                and numbers
                and (keys["wave"] - (table.component == "share"), at[-1]) in absent
            ):
                numbers = wald(0.0, 0.0, df)
            yield Estimate(*numbers, component=table.component, **keys)
