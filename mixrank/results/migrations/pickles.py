"""The pickles of models, summaries and checks, as this release and earlier ones wrote them.

A pickle of today calls `mixrank._unpickle` with a kind and plain values that have a format number.
A model's values are builtins, NumPy arrays and the partitions of a user's Dask frame. msgspec reads
and writes its records by the names of their fields, so a new field needs a default, and any other
change to a released format needs a new number and a conversion here.

Earlier releases pickled their own objects, so those pickles name internal classes and functions.
Each name is answered with a stand-in that only holds its state, or with the live class of that name
if there still is one, of which only the attributes are read. The outermost stand-in converts the
state to plain values, and then becomes the object that those describe.

`mixrank/__init__.py` asks `released_module` for a module that is gone. A module that still exists
is lent the stand-ins that it lacks while a pickle is being opened. No module may exist at the paths
of the outermost classes, which are those in `_OUTERMOST`.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any, get_origin, get_type_hints
from weakref import WeakSet

import msgspec
import numpy as np

from mixrank.core.rows import Chunk, LocalRows
from mixrank.core.sample import Sample
from mixrank.errors import MixRankError
from mixrank.sample.build import Encoder, Prepared, Rescaler
from mixrank.sample.frames import DaskRows
from mixrank.sample.imputations import Imputations
from mixrank.sample.items.coding import Coding
from mixrank.sample.records import Reader

Plain = dict[str, Any]

# Rows on Dask are not yet coded, so the steps that will code them are kept.
_STEPS = {"choose": Imputations, "read": Reader, "rescale": Rescaler, "encode": Encoder[Coding]}
_KINDS = {get_origin(step) or step: kind for kind, step in _STEPS.items()}

_RESULTS = {
    "class_results": "ClassResults",
    "comparison_results": "ClassComparison",
    "transition_results": "TransitionResults",
}
_OUTERMOST = {
    "model": "MixRank",
    "report.record": "Checks",
    "reports.record": "Checks",
    "report.summary": "_Report",
    "reports.summary": "_Report",
}
_INNER = {
    "core.rows": "Chunk LocalRows",
    "core.sample": "Column Design Sample",
    "formula.syntax": "Node",
    "formula.terms": "Term",
    "report.content": "Bullets Facts Section Table",
    "reports.content": "Bullets Cell Facts Section Table",
    "sample.build": "Prepared _encode _rescale encode_rows",
    "sample.calibration": "CalibrationLoadings",
    "sample.codebook": "Codebook",
    "sample.coding": "Coding",
    "sample.encoding": "_rescale encode_rows",
    "sample.formula": "Term",
    "sample.frames": "_labelled_columns",
    "sample.imputations": "Imputations _chosen",
    "sample.items.codebook": "Codebook Entry Source",
    "sample.items.coding": "Coding",
    "sample.partitions": "DaskRows",
    "sample.reader": "_Reader",
    "sample.reading.column_codes": "ColumnCodes",
    "sample.reading.dask_rows": "DaskRows",
    "sample.reading.frames": "_labelled_columns",
    "sample.reading.reader": "_Reader",
    "sample.reading.records": "RowRule",
    "sample.records": "RowRule",
    "sample.replicates": "ReplicateLoadings",
    "sample.survey": "Survey",
    "sample.syntax": "Node",
    "sample.weighting": "Calibration Replicates Weighting",
}
_RENAMED_FIELDS = {"gaps": "missing_counts", "codebooks": "codes"}


def pickled(kind: str, plain: Plain) -> tuple[Any, ...]:
    """Return what `__reduce__` should, for an object of this kind with these plain values."""
    return _unpickle, (kind, plain)


def _unpickle(kind: str, plain: Plain) -> Any:
    if plain["format"] > 1:
        raise MixRankError(f"This {kind} was pickled by a later release. Upgrade mixrank.")
    # The classes are found by name, since their modules import this one.
    if kind == "Summary":
        return resolve_name("mixrank.reports.printout:from_plain")(plain)
    if kind == "Checks":
        fields = {name: value for name, value in plain.items() if name != "format"}
        return resolve_name("mixrank.results.count:Checks")(**fields)
    model = object.__new__(resolve_name("mixrank:MixRank"))
    model._prepared = _record(Prepared, plain, sample=_sample(plain["sample"]), keyed=())
    return model


_unpickle.__module__ = "mixrank"


def to_plain(prepared: Prepared) -> Plain:
    """Return the plain values of a model."""
    without_rows = replace(prepared, sample=Sample((), (), LocalRows(Chunk(())), 0))
    return _plain(without_rows) | {"format": 1, "sample": _plain_sample(prepared.sample)}


def _plain(value: Any) -> Any:
    return msgspec.to_builtins(value, builtin_types=[np.ndarray], enc_hook=np.generic.item)


def _plain_sample(sample: Sample) -> Plain:
    if isinstance(rows := sample.rows, DaskRows):
        steps = [(_KINDS[type(step)], _plain(step)) for step in rows.steps]
        plain = {"partitions": rows.partitions, "steps": steps}
    else:
        plain = _plain(rows)
    described = _plain(replace(sample, rows=LocalRows(Chunk(())), imputed=()))
    return described | {"rows": plain, "imputed": [*map(_plain_sample, sample.imputed)]}


def _sample(plain: Plain) -> Sample:
    rows = plain["rows"]
    if "partitions" in rows:
        steps: Any = (msgspec.convert(step, _STEPS[kind]) for kind, step in rows["steps"])
        rows = DaskRows(rows["partitions"], *steps)
    else:
        rows = LocalRows(msgspec.convert(rows["part"], Chunk))
    return _record(Sample, plain, rows=rows, imputed=(*map(_sample, plain.get("imputed", ())),))


def _record(kind: Any, plain: Plain, **given: Any) -> Any:
    """Read a record, but for the `given` fields, which hold rows that msgspec cannot describe."""
    types = get_type_hints(kind)
    names = (types.keys() & plain.keys()) - given.keys()
    return kind(**{name: msgspec.convert(plain[name], types[name]) for name in names}, **given)


def released_module(name: str) -> ModuleSpec | None:
    """Find a module or a package that released pickles name, and that no longer exists."""
    path = name.removeprefix("mixrank.")
    if isinstance((public := vars(sys.modules["mixrank"])).get("report"), ModuleType):
        del public["report"]  # Python has just put the old package in the function's place.
    known = {*_RESULTS, *_OUTERMOST, *_INNER}
    is_package = any(other.startswith(f"{path}.") for other in known)
    return ModuleSpec(name, _Gone(), is_package=is_package) if is_package or path in known else None


class _Gone(Loader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_look_up, module.__name__.removeprefix("mixrank."))


def _look_up(path: str, name: str) -> Any:
    if name == _RESULTS.get(path):
        return resolve_name(f"mixrank:{name}")
    if name == _OUTERMOST.get(path):
        _lend()
        return type(name, (_Outermost,), {})
    if name in _INNER.get(path, "").split():
        # A pickled calibration holds the method `locate` of its survey.
        return type(name, (str,) if name == "Cell" else (), {"locate": None})
    raise AttributeError(f"module 'mixrank.{path}' has no attribute {name!r}")


_opening: WeakSet[_Outermost] = WeakSet()
_lent: list[tuple[ModuleType, str]] = []


def _lend() -> None:
    for path, names in _INNER.items():
        module = import_module(f"mixrank.{path}")
        for name in names.split():
            if not hasattr(module, name):
                setattr(module, name, _look_up(path, name))
                _lent.append((module, name))


class _Outermost:
    """The stand-in for an old model, summary or checks, which turns into today's."""

    def __new__(cls) -> _Outermost:
        _lend()
        _opening.add(self := super().__new__(cls))
        return self

    def __setstate__(self, state: Plain) -> None:
        # Pickle's protocols 0 and 1 skip `__new__`, so their loan must last for any further object.
        if self in _opening:
            _opening.remove(self)
            while _lent and not _opening:
                delattr(*_lent.pop())
        kind, convert = _CONVERTERS[type(self).__name__]
        today = _unpickle(kind, {"format": 1, **convert(state)})
        vars(self).update(vars(today))
        self.__class__ = type(today)


def _attributes(value: Any) -> Any:
    """Replace each of mixrank's objects by a dict of its attributes."""
    if type(value).__module__.startswith("mixrank.") and not isinstance(value, str):
        return {
            _RENAMED_FIELDS.get(name, name): _attributes(part) for name, part in vars(value).items()
        }
    if isinstance(value, dict):
        return {key: _attributes(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [*map(_attributes, value)]
    return value.item() if isinstance(value, np.generic) else value


def _model(state: Plain) -> Plain:
    # A second sample also had the rows with one answer, which every analysis uses now.
    prepared = _attributes(state.get("_every_row") or state["_prepared"])
    sample = prepared["sample"]
    for rows in (one["rows"] for one in (sample, *sample.get("imputed", ()))):
        if "functions" in rows:
            columns, *steps = rows["functions"]
            rows["steps"] = [_step(step, str(columns.keywords["labels"][0])) for step in steps]
    # The first release kept no codebook, so its models can count classes but not fit them.
    terms = [{"name": column["name"], "sources": [column["name"]]} for column in sample["columns"]]
    return {"codebook": {"entries": [], "others": []}, "terms": terms} | prepared


def _step(step: Any, first_column: str) -> tuple[str, Plain]:
    """Convert one of the functions that coded a Dask partition."""
    if isinstance(step, dict):
        return "read", step
    name, given = step.func.__name__, _attributes(step.keywords)
    if name == "_chosen":
        return "choose", {"column": first_column, "labels": given["labels"]}
    if name == "_rescale":
        return "rescale", given
    index = given["survey"]
    given |= {"coders": given["codings"], "index": index}
    if loadings := index and index.get("loadings"):
        given["calibration" if "cells" in loadings else "replicates"] = loadings | {"index": index}
    return "encode", given


def _summary(state: Plain) -> Plain:
    sections = _attributes(state["_content"])
    for section in sections:
        section["blocks"] = [*map(_block, section["blocks"])]
    return {"sections": sections, "extra_txt": state["extra_txt"]}


def _block(block: Any) -> Any:
    if isinstance(block, str):
        return block
    if "header" not in block:
        return {"facts": block["rows"]} if "rows" in block else {"bullets": block["entries"]}
    rows = [[c if type(c) is str else [str(c), c.values] for c in row] for row in block["rows"]]
    return block | {"rows": rows}


def _checks(state: Plain) -> Plain:
    model = {"formula": state["formula"], "n_classes": state["n_components"], "links": ()}
    model |= {"traits": 0, **dict(state.pop("_model", ()))}
    return state | {"specification": model | {"links": dict(model["links"]) or None}}


_CONVERTERS: dict[str, tuple[str, Callable[[Plain], Plain]]] = {
    "MixRank": ("MixRank", _model),
    "_Report": ("Summary", _summary),
    "Checks": ("Checks", _checks),
}
