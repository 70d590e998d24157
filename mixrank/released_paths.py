"""Modules that released pickles name, and that have since moved.

A pickled `MixRank` of a Dask frame holds the steps that code its rows. Those classes must also keep
their fields, and a new field needs a default. The tests open such a pickle.
"""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {
    "model": "api.model",
    "class_results": "api.class_results",
    "comparison_results": "api.comparison_results",
    "transition_results": "api.transition_results",
    "selection": "checks",
    "report.content": "reports.content",
    "report.record": "reports.record",
    "report.summary": "reports.summary",
    "sample.codebook": "sample.reading.column_codes",
    "sample.coding": "sample.items.coding",
    "sample.formula": "formula.terms",
    "sample.frames": "sample.reading.frames",
    "sample.partitions": "sample.reading.dask_rows",
    "sample.reader": "sample.reading.reader",
    "sample.records": "sample.reading.records",
    "sample.syntax": "formula.syntax",
}
_RENAMED = {"sample.codebook": {"Codebook": "ColumnCodes"}}


def register() -> None:
    """Let pickle import the old names."""
    for old in _MOVED:
        alias = ModuleType(f"mixrank.{old}")
        vars(alias)["__getattr__"] = partial(_find, old)
        sys.modules[alias.__name__] = alias


def _find(old: str, name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(import_module(f"mixrank.{_MOVED[old]}"), _RENAMED.get(old, {}).get(name, name))
