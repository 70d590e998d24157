"""The intervals of fitted classes at any confidence level."""

from __future__ import annotations

from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixrank.core.options import LEVEL, check_probability
from mixrank.inference import natural
from mixrank.inference.estimates import Estimate, degrees_of_freedom, proportion
from mixrank.reports.classes.model_tables import bin_names, params
from mixrank.results.records import ClassRecord


def checked_level(level: Any) -> float:
    return check_probability("level", level, LEVEL)


def at_level(record: ClassRecord, level: float) -> ClassRecord:
    """For its tables and figures only: a stored record's intervals are always at `LEVEL`."""
    level = checked_level(level)

    def moved(value: Any) -> Any:
        if isinstance(value, Estimate):
            return value.at(level)
        if isinstance(value, tuple) and value and is_dataclass(value[0]):
            return tuple(map(moved, value))
        if is_dataclass(value) and not isinstance(value, type):
            return replace(value, **{f.name: moved(getattr(value, f.name)) for f in fields(value)})
        return value

    own = {
        name: moved(getattr(record.fit, name)) for name in ("shares", "profiles", "associations")
    }
    rest = {name: moved(getattr(record, name)) for name in ("regression", "outcomes", "grouping")}
    return replace(record, fit=replace(record.fit, **own), **rest)


def conf_int(record: ClassRecord, level: float) -> pd.DataFrame:
    level, fit = checked_level(level), record.fit
    values = params(record)
    errors = np.full(len(values), np.nan)
    if fit.covariance is not None:
        errors = np.sqrt(np.diag(natural.unpacked(fit.covariance, len(values))).clip(min=0))
    stored = {(each.name, each.level, each.number): each for each in fit.profiles}
    chances = [(k, key) for k in record.numbers for key in _free_cells(record)]
    df = min(each.df or degrees_of_freedom(record.design) for each in fit.shares)

    def of_chance(at: int, number: int, key: tuple[str, str] | None) -> Estimate:
        if key is not None and (*key, number) in stored:
            return stored[(*key, number)]
        # The profiles list neither a block's cells nor a histogram's bins.
        size = record.effective_nobs * (fit.shares[number - 1].estimate or 0.0)
        return Estimate(number, "", "", *proportion(values.iloc[at], errors[at], size, df))

    every = [
        *fit.shares[1:],
        *(of_chance(at, *each) for at, each in enumerate(chances, record.n_classes - 1)),
        *fit.associations,
    ]
    bounds = [(each.conf_low, each.conf_high) for each in (e.at(level) for e in every)]
    return pd.DataFrame(bounds, values.index, ["lower", "upper"], float)


def _free_cells(record: ClassRecord) -> list[tuple[str, str] | None]:
    """In the order of `params`. One that is a single column's answer has its name and level."""
    entries, cells = record.codebook.entries, list[tuple[str, str] | None]()
    for item in record.fit.layout.items:
        entry = entries[item.columns[0]]
        names = bin_names(entry, record.fit.layout.margins[item.columns[0]])
        is_alone = len(item.columns) == 1
        cells += [(entry.name, names[cell[0]]) if is_alone else None for cell in item.cells[1:]]
    return cells
