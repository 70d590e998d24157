"""The classes' probabilities and means, as the lines of the profile plot."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixrank.core.options import LEVEL
from mixrank.core.rows import Array
from mixrank.inference.estimates import POOLED, Estimate, degrees_of_freedom, pivot, runs, student
from mixrank.inference.parameters import Key
from mixrank.reports.words import label, when
from mixrank.results.parameters import named_vector
from mixrank.results.records import ClassRecord

_MOST_ANSWERS = 6


@dataclass(frozen=True)
class ProfileLine:
    """One answer, rating or mean, with a point for each class."""

    item: str
    text: str
    kind: str
    values: Array
    """(classes,) probabilities or ratings from 0 to 1, or a continuous item's means."""
    interval: Array
    """(2, classes), with NaN where there is none."""


def class_keys(record: ClassRecord, **place: int) -> list[str]:
    """Return the legend, with the shares overall or in a `place` such as ``group=2``."""
    shares = record.rows("share", **POOLED | place)
    return [f"{label(record.heading_of(s.number), 32)} ({s.estimate:.0%})" for s in shares]


def profile_lines(record: ClassRecord, level: float = LEVEL, **place: int) -> Iterator[ProfileLine]:
    """Yield the lines overall, or in a `place`. `level` is that of the record's own intervals."""
    rows = record.rows("profile", **POOLED | place) or record.rows("profile", **POOLED)
    by_item, entries, reach = (
        pivot(rows, "item"),
        record.codebook.entries,
        _reach(record, level, place),
    )
    is_mixed = len({entry.labels for entry in entries}) > 1
    for column, entry in enumerate(entries):
        lines = runs(by_item[entry.name])
        # (levels, 3, classes): each estimate and its bounds.
        numbers = np.array([_numbers(run) for run in lines])
        if np.isnan(numbers[:, 0]).all():
            continue
        name = label(record.titled(entry.name), 40 if record.variable_labels else 26)
        shown: list[int] | Array = [-1] if entry.missing_is_answer or entry.kind == "binary" else []
        if entry.kind == "continuous":
            yield ProfileLine(entry.name, name, "mean", numbers[0, 0], numbers[0, 1:])
        elif entry.kind == "ordinal":
            scores, answers = np.linspace(0, 1, len(entry.labels)), numbers[: len(entry.labels), 0]
            answered = np.where(answers.sum(axis=0) > 0, answers.sum(axis=0), np.nan)
            means = scores @ answers / answered
            half = reach(column, (scores[:, None] - means) / answered)
            interval = np.clip(means + np.outer([-1, 1], half), 0, 1)
            text = name + when(is_mixed, " (rating)")
            yield ProfileLine(entry.name, text, "rating", means, interval)
        elif entry.kind == "nominal":
            spreads = np.fmax.reduce(numbers[:, 0], axis=1) - np.fmin.reduce(numbers[:, 0], axis=1)
            shown = np.sort(np.argsort(-spreads, kind="stable")[:_MOST_ANSWERS])
        for at in shown:
            text = f"{name} = {label(lines[at][0].level, 24)}"
            yield ProfileLine(entry.name, text, "chance", numbers[at, 0], numbers[at, 1:])


def _numbers(rows: Sequence[Estimate]) -> Array:
    """Return the (3, rows) estimates and their bounds."""
    return np.array([(e.estimate, e.conf_low, e.conf_high) for e in rows], dtype=float).T


def sample_moments(record: ClassRecord) -> dict[str, tuple[float, float]]:
    """Return each continuous item's mean and standard deviation in the whole sample."""
    moments = {name: (mean, record.spreads[name] or 1.0) for name, mean in record.means.items()}
    return moments or record.implied_moments


def _reach(
    record: ClassRecord, level: float, place: dict[str, Any]
) -> Callable[[int, Array], Array]:
    """Return a function that gives half the interval of a function of a column's probabilities.

    It takes the column, and the (answers, classes) slopes in those probabilities.
    """
    fit, named = record.fit, named_vector(record)
    if fit.covariance is None or all(e.kind != "ordinal" for e in record.codebook.entries):
        return lambda *_: np.full(record.n_classes, np.nan)
    whole, places = named.covariance(fit.covariance), {key: at for at, key in enumerate(named.keys)}
    shares = record.rows("share", **POOLED)
    critical = student(min(row.df or degrees_of_freedom(record.design) for row in shares), level)

    def reach(column: int, of_answers: Array) -> Array:
        start = sum(bins.size for bins in fit.layout.columns[:column])
        slopes = fit.layout.by_column[start : start + len(of_answers)].T @ of_answers
        cells, variances = np.flatnonzero(slopes.any(axis=1)), []
        for number, slope in enumerate(slopes[cells].T, 1):
            # Only a free item has probabilities of its own in a group or at a wave.
            keys = [Key("profile", number, cell=cell) for cell in cells.tolist()]
            at = [places.get(key._replace(**place), places[key]) for key in keys]
            variances.append(slope @ whole[np.ix_(at, at)] @ slope)
        return critical * np.sqrt(np.clip(variances, 0, None))

    return reach
