"""What the figures of trajectories and regressions show: the classes' curves, or their effects."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from mixrank.core.options import LEVEL
from mixrank.core.rows import Array
from mixrank.errors import MixRankError
from mixrank.inference.regressors import Regressor
from mixrank.reports.classes.paths import held_terms, terms
from mixrank.reports.figures.classes import class_keys, series_chart
from mixrank.reports.figures.shapes import Chart, Layer, Shorten, padded, shortened
from mixrank.reports.words import classes, when
from mixrank.results.records import ClassRecord

MOST_MEMBERS = 60
"""So many of each class's members are drawn. More would hide the curves."""


def curves(
    record: ClassRecord, shorten: Shorten = shortened, own: pd.DataFrame | None = None
) -> Chart:
    """Show the classes' curves over their members' `own` paths, or with no time the effects."""
    paths, rows = record.paths, record.rows("profile")
    assert paths is not None
    if paths.time is None:
        if own is not None:
            raise MixRankError("This fit has no time, and so no paths to draw. Leave out the data.")
        return effects(record, shorten)
    levels = [row.level for row in rows if row.number == 1]
    kinds = (e.kind for e in paths.entries if e.transform is None and e.name == paths.time)
    is_number = next(kinds, "") == "continuous"
    chart = series_chart(record, rows, paths.time, levels, is_number, shorten, class_keys(record))
    # The waves of a factor are joined too.
    layers = [
        replace(each, role="series") if each.role == "marks" else each for each in chart.layers
    ]
    behind = ""
    if own is not None and paths.family == "binomial" and own["response"].isin([0, 1]).all():
        places = np.array(levels if is_number else range(len(levels)), dtype=float)
        layers += _proportions(own, places)
        behind = ", and hollow symbols for the proportions among the members"
    elif own is not None:
        layers[:0] = _members(own)
        behind = f", over up to {MOST_MEMBERS} members of each class"
    x, y = (np.concatenate([getattr(each, axis) for each in layers]) for axis in "xy")
    y = np.concatenate([y, *(each.base for each in layers if each.base is not None)])
    held = held_terms(paths)
    response = shorten([record.titled(paths.response)], 24 if held else 44)[0]
    response = when(paths.family == "binomial", "Probability of ") + response
    return replace(
        chart,
        title=f"Trajectories of {classes(record.n_classes, 'latent')}",
        subtitle=f"with {LEVEL:.0%} intervals{behind}",
        ylabel=response + when(held, f" ({held})"),
        layers=layers,
        xlim=padded(x[np.isfinite(x)]) if is_number else chart.xlim,
        ylim=padded(y[np.isfinite(y)]),
        is_low=False,
    )


def _members(own: pd.DataFrame) -> Iterator[Layer]:
    """Yield evenly spaced members of each class, as one line that a NaN breaks between persons."""
    for number, rows in own.groupby("class"):
        persons = rows["person"].unique()
        shown = persons[np.linspace(0, len(persons) - 1, MOST_MEMBERS).round().astype(int)]
        person, *points = rows.loc[
            rows["person"].isin(shown), ["person", "time", "response"]
        ].T.values
        x, y = np.insert(points, np.flatnonzero(np.diff(person)) + 1, np.nan, axis=1)
        yield Layer("members", x, y, series=int(str(number)) - 1)


def _proportions(own: pd.DataFrame, places: Array) -> Iterator[Layer]:
    """Yield each class's share of ones near each time. Paths of 0 and 1 would show nothing."""
    nearest = places[np.searchsorted((places[1:] + places[:-1]) / 2, own["time"])]
    for number, rows in own.assign(time=nearest).groupby("class"):
        means, series = rows.groupby("time")["response"].mean(), int(str(number)) - 1
        yield Layer("marks", means.index.to_numpy(), means.to_numpy(), filled=False, series=series)


def effects(record: ClassRecord, shorten: Shorten = shortened) -> Chart:
    """Show the effects that differ by class. The intercept has another scale, and is left out."""
    own = terms(record)[0]
    names = [name for name in own if name != Regressor.INTERCEPT] or own
    rows = [row for name in names for row in record.rows("association", term=name)]
    chart = series_chart(record, rows, "Term", names, False, shorten, class_keys(record))
    ends = np.array([(0, row.estimate, row.conf_low, row.conf_high) for row in rows], dtype=float)
    return replace(
        chart,
        title="Effects in each class",
        xlabel="Term",
        ylabel="Effect",
        layers=[*chart.layers, Layer("zero", y=[0.0])],
        ylim=padded(ends[np.isfinite(ends)]),
    )
