"""R's requests behind `confint()`, `tidy()`, `anova()` and their kin."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mixrank.api import keywords as foreign
from mixrank.files.r_columns import Record, pack_frame
from mixrank.files.r_wire import unbox
from mixrank.inference.estimates import Estimate
from mixrank.r import figures
from mixrank.r.fits import estimate_tables, record_in, texts
from mixrank.reports.classes import levels, model_tables, nested_fits


def _intervals(level: Any, **columns: Any) -> Record:
    """`columns` are numeric fields of `Estimate`."""
    wanted = levels.checked_level(unbox(level))
    rows = (
        {name: None if np.isnan(v) else float(v) for name, v in zip(columns, row, strict=True)}
        for row in zip(*columns.values(), strict=True)
    )
    found = [Estimate(0, "", "", **row).at(wanted) for row in rows]
    names = "conf_low", "conf_high"
    return {name: np.array([getattr(each, name) for each in found], float) for name in names}


def _tables_at(json: Any, level: Any) -> Record:
    tables = estimate_tables(levels.at_level(record_in(json), unbox(level)))
    return {name: pack_frame(table) for name, table in tables.items()}


def _figures_at(json: Any, level: Any, items: Any, group: Any, scale: Any = None) -> Record:
    record = levels.at_level(record_in(json), unbox(level))
    figure, points = figures.of_classes(
        record, items=unbox(items), group=unbox(group), scale=unbox(scale), level=unbox(level)
    )
    return {
        "figures": {"profiles": figure, **figures.of_groups(record)},
        "points": pack_frame(points),
    }


def _conf_int(json: Any, level: Any) -> Record:
    return pack_frame(levels.conf_int(record_in(json), unbox(level)).rename_axis("name"))


def _params(json: Any) -> Record:
    return pack_frame(model_tables.params(record_in(json)).rename_axis("name").to_frame())


def _anova(jsons: Any) -> Record:
    first, *others = records = [record_in(each) for each in jsons]
    if not others:
        return {"table": pack_frame(nested_fits.term_tests(first))}
    table, reasons = nested_fits.likelihood_ratios(records)
    return {"table": pack_frame(table), "reasons": texts(reasons)}


def _refuse_foreign(caller: Any, keywords: Any) -> None:
    foreign.refuse_foreign(unbox(caller), keywords.tolist())


ACTIONS: dict[str, Callable[..., Any]] = {
    action.__name__.removeprefix("_"): action
    for action in (_intervals, _tables_at, _figures_at, _conf_int, _params, _anova, _refuse_foreign)
}
