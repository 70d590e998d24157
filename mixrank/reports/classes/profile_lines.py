"""The classes' probabilities and means, as the lines of the profile plot."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mixrank.core.options import LEVEL
from mixrank.core.rows import Array
from mixrank.inference import continuous, natural
from mixrank.inference.estimates import Estimate, degrees_of_freedom, student
from mixrank.inference.fit import MISSING_LABEL
from mixrank.reports.words import label
from mixrank.results.records import ClassRecord

_MOST_ANSWERS = 6


@dataclass(frozen=True)
class Line:
    item: str
    text: str
    kind: str
    values: Array
    """(classes,) probabilities or ratings from 0 to 1, or a continuous item's means."""
    interval: Array
    """(2, classes), with NaN where there is none."""


def class_keys(record: ClassRecord) -> list[str]:
    return [
        f"{label(record.heading_of(s.number), 32)} ({s.estimate:.0%})" for s in record.fit.shares
    ]


def profile_lines(record: ClassRecord, level: float = LEVEL) -> Iterator[Line]:
    """`level` is that of the record's own intervals."""
    model, parameters = record.fit.model, np.array(record.fit.parameters)
    ends = np.cumsum([margin.size for margin in model.layout.margins])
    by_column = np.split(model.layout.by_column @ model.chances(parameters).T, ends[:-1])
    numbers = _numbers(record.fit.profiles)
    reach = _reach(record, level)
    unseen = {each.name for each in record.fit.profiles if each.estimate is None}
    unseen -= {each.name for each in record.fit.profiles if each.estimate is not None}
    for column, (entry, chances) in enumerate(zip(record.codebook.entries, by_column, strict=True)):
        if entry.name in unseen:
            continue
        name = label(record.titled(entry.name), 40 if record.variable_labels else 26)
        count, line = len(chances) - entry.missing_is_answer, partial(Line, entry.name)
        levels = [*entry.labels, *[MISSING_LABEL] * entry.missing_is_answer]
        shown: list[int] | Array = [-1] * entry.missing_is_answer
        observed = chances[:count] / chances[:count].sum(axis=0)
        if entry.kind == "continuous":
            yield line(
                name, "mean", numbers[entry.name, "mean"][0], numbers[entry.name, "mean"][1:]
            )
        elif entry.kind == "ordinal":
            mixed = len({e.labels for e in record.codebook.entries}) > 1
            means = np.linspace(0, 1, count) @ observed
            slopes = (np.linspace(0, 1, count)[:, None] - means) / chances[:count].sum(axis=0)
            of_cells = model.layout.by_column[ends[column] - len(chances) :][:count].T @ slopes
            interval = np.clip(means + np.outer([-1, 1], reach(of_cells)), 0, 1)
            yield line(name + " (rating)" * mixed, "rating", means, interval)
        elif entry.kind == "binary":
            shown = [-1]
        else:
            shown = np.sort(np.argsort(-np.ptp(chances, axis=1), kind="stable")[:_MOST_ANSWERS])
        for at in shown:
            interval = numbers[entry.name, levels[at]][1:]
            yield line(f"{name} = {label(levels[at], 24)}", "chance", chances[at], interval)


def sample_moments(record: ClassRecord) -> dict[str, tuple[float, float]]:
    """Return each continuous item's mean and standard deviation in the whole sample.

    What the record does not keep is put together from the classes' own.
    """
    # An item that one group was not asked has no pooled profile, but the other groups have theirs.
    strata = record.grouping.strata if record.grouping and record.grouping.free else ()
    parts = [(s.size.estimate or 0.0, s.shares, s.profiles) for s in strata]
    parts = parts or [(1.0, record.fit.shares, record.fit.profiles)]
    sizes = np.array([size * (e.estimate or 0.0) for size, shares, _ in parts for e in shares])
    numbers, moments = _numbers([e for *_, own in parts for e in own]), {}
    for name in (entry.name for entry in record.codebook.entries if entry.kind == "continuous"):
        means, sds = numbers[name, "mean"][0], numbers[name, "sd"][0]
        weights = sizes / (sizes @ np.isfinite(means) or np.nan)
        mean = float(np.nansum(weights * means))
        sd = float(np.nansum(weights * (sds**2 + (means - mean) ** 2))) ** 0.5
        moments[name] = record.means.get(name, mean), record.spreads.get(name, sd) or 1.0
    return moments


def about_t_sds(record: ClassRecord) -> str:
    """Return a table's note on a t model's standard deviations. Version 0.1 stored implied ones."""
    fit, parameters = record.fit, np.array(record.fit.parameters)
    if not continuous.has_tails(fit.model, parameters):
        return ""
    names, numbers = record.layout_names(), _numbers(fit.profiles)
    stated = [numbers[names[at], "sd"][0] for at in fit.layout.measured]
    every = [np.array(each.parameters) for each in fit.imputed] or [parameters]
    implied = np.mean([continuous.fitted(fit.model, each) for each in every], axis=0)
    if np.isclose(stated, implied.reshape(len(stated), -1, record.n_classes)[:, 1], 1e-9, 0).any():
        return (
            " The standard deviations are those that the t distribution implies, which can exceed "
            "the sample's if the data have shorter tails."
        )
    ((family, _),) = fit.model.profiles(parameters)
    return (
        " The standard deviations are those of the values, weighted by the posterior probabilities"
        + ("." if family.own_variances else " and pooled over the classes.")
    )


def _numbers(profiles: Sequence[Estimate]) -> dict[tuple[str, str], Array]:
    """Return (3, classes) the estimates and their bounds, by item and level."""
    rows: dict[tuple[str, str], list[tuple[float | None, ...]]] = {}
    for e in profiles:
        rows.setdefault((e.name, e.level), []).append((e.estimate, e.conf_low, e.conf_high))
    return {key: np.array(own, dtype=float).T for key, own in rows.items()}


def _reach(record: ClassRecord, level: float) -> Callable[[Array], Array]:
    """From (cells, classes) a function's slopes in each class's chances to half its interval."""
    fit, classes, cells = record.fit, record.n_classes, record.fit.layout.starts[-1]
    if fit.covariance is None or all(e.kind != "ordinal" for e in record.codebook.entries):
        return lambda _: np.full(classes, np.nan)
    whole = natural.whole_covariance(fit.model, np.array(fit.parameters), fit.covariance)
    critical = student(min(e.df or degrees_of_freedom(record.design) for e in fit.shares), level)

    def reach(slopes: Array) -> Array:
        own = np.flatnonzero(slopes.any(axis=1))
        places = (classes + k * cells + own for k in range(classes))
        variances = [
            s @ whole[np.ix_(at, at)] @ s for s, at in zip(slopes[own].T, places, strict=True)
        ]
        return critical * np.sqrt(np.clip(variances, 0, None))

    return reach
