"""Modules that released pickles name, and that have since moved.

A pickled `MixRank` of a Dask frame holds the steps that code its rows. Those classes must also keep
their fields, and a new field needs a default. The tests open such a pickle.
"""

import sys
from importlib import import_module
from types import ModuleType

_MOVED = {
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
    for old, new in _MOVED.items():
        alias, names = ModuleType(f"mixrank.{old}"), vars(import_module(f"mixrank.{new}"))
        vars(alias).update({name: value for name, value in names.items() if name[:2] != "__"})
        vars(alias).update({was: names[now] for was, now in _RENAMED.get(old, {}).items()})
        sys.modules[alias.__name__] = alias
