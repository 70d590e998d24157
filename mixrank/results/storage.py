"""A record as JSON text, and back.

msgspec turns a record into plain values by its dataclasses' fields, and checks their types and
ranges on the way back. So a field's name is its stored key, and a test holds the keys against
docs/stored-results.md. To change a released key, add a step to `migrations`.

The text itself is the standard library's, which refuses to write a NaN where msgspec would write
null, and escapes the lone surrogates that a misread label can hold.
"""

from __future__ import annotations

import json
import math
from dataclasses import fields
from typing import Any

import msgspec

from mixrank._version import __version__
from mixrank.engine.families import FAMILIES
from mixrank.engine.layout import Layout
from mixrank.engine.model import Model
from mixrank.engine.structures import STRUCTURES
from mixrank.errors import MixRankError
from mixrank.results import validation
from mixrank.results.comparison import ComparisonRecord
from mixrank.results.count import FitRecord
from mixrank.results.migrations import MIGRATIONS, Document
from mixrank.results.records import ClassRecord

Record = FitRecord | ClassRecord | ComparisonRecord

_REMEDY = "Pass the text that to_json() returned, unchanged."
_FAULTS = (
    ArithmeticError,
    AttributeError,
    LookupError,
    RecursionError,
    TypeError,
    ValueError,
    msgspec.ValidationError,
)


def dump(record: Record) -> str:
    return json.dumps(_document(record), allow_nan=False)


def load(text: str | bytes, kind: str) -> Any:
    """Restore the record of a result whose public class has the name `kind`."""
    try:
        document = json.loads(text, parse_float=_finite, parse_constant=_finite)
    except _FAULTS:
        document = None
    return _record(document, kind)


def _finite(text: str) -> float | str:
    """Leave NaN and infinity as text, which is then refused where a number belongs."""
    return number if math.isfinite(number := float(text)) else text


def _plain(value: Any) -> Any:
    """Convert to lists and dicts. What msgspec does not know is a NumPy scalar."""
    return msgspec.to_builtins(value, enc_hook=lambda scalar: scalar.item())


def _document(record: Record) -> Document:
    """Return the stored form. It starts with headlines for other programs, which are never read."""
    if isinstance(record, FitRecord):
        kind, decision, checks = "MixRankResults", record.decision, _plain(record.checks)
        body = {
            "n_components": decision.n_components,
            "lower_bound": record.lower_bound(),
            "ceiling": decision.ceiling,
            "at_ceiling": record.at_ceiling,
            "pvalues": decision.pvalues,
            "checks": checks and {key: checks[key] for key in checks if key != "specification"},
            **_plain(record),
        }
    elif isinstance(record, ClassRecord):
        kind = "TransitionResults" if record.has_waves else "ClassResults"
        body = {"n_classes": record.n_classes, "llf": record.fit.path[-1].loglik, **_plain(record)}
        body["fit"]["model"] = model_document(record.fit.model)
        body["codebook"]["chosen"] = None  # Nobody may be traced to a subset.
    else:
        # Each fit is stored as it would be alone, with its own version.
        kind, body = "ClassComparison", dict(vars(record))
        body["series"] = [
            {"fits": [*map(_document, series.fits)], "evidence": _plain(series.evidence)}
            for series in record.series
        ]
        body["recommended"] = record.recommended and _document(record.recommended)
    return {"format_version": len(MIGRATIONS[kind]) + 1, "kind": kind, **body}


def _record(document: Any, kind: str) -> Record:
    if not isinstance(document, dict) or "format_version" not in document:
        raise MixRankError(f"This is not the JSON of a mixrank result. {_REMEDY}")
    # The first files of all do not name their kind.
    if (stored_kind := document.get("kind", "MixRankResults")) != kind:
        raise MixRankError(
            f"This is the JSON of {stored_kind!r:.40}, not of {kind!r}. Open it with the from_json "
            "of that class."
        )
    version, migrations = document["format_version"], MIGRATIONS[kind]
    if type(version) is not int or version < 1:
        raise MixRankError(f"This stored result is damaged (its format_version). {_REMEDY}")
    if version > len(migrations) + 1:
        raise MixRankError(
            f"This result has format_version {version}, and mixrank {__version__} reads up to "
            f"{len(migrations) + 1}. Upgrade mixrank."
        )
    try:
        for migrate in migrations[version - 1 :]:
            migrate(document)
        return _converted(document, kind)
    except _FAULTS as error:
        raise MixRankError(f"This stored result is damaged ({error!r}). {_REMEDY}") from None


def _converted(document: Document, kind: str) -> Record:
    """Convert and check a document of the present format. Parts that are built first pass as is."""
    if kind == "MixRankResults":
        return validation.checked_count(msgspec.convert(document, FitRecord))
    if kind == "ClassComparison":
        for series in document["series"]:
            series["fits"] = [_record(fit, "ClassResults") for fit in series["fits"]]
        if document["recommended"] is not None:
            document["recommended"] = _record(document["recommended"], "ClassResults")
        return validation.checked_comparison(msgspec.convert(document, ComparisonRecord))
    fit = document["fit"]
    fit["model"] = model = model_from(fit["model"])
    for source in (fit, *fit["imputed"]):
        # A migration gives a hierarchy's parameters in parts, which only the model can join.
        if isinstance(parts := source["parameters"], dict):
            of_structure = model.parts[0].packed(**parts["structure"])
            source["parameters"] = model.packed(of_structure, parts["plain"]).tolist()
    record = msgspec.convert(document, ClassRecord)
    validation.require(record.has_waves == (kind == "TransitionResults"), "kind")
    return validation.checked_classes(record)


def model_document(model: Model) -> Document:
    """Store the layout once, and each part by its registered name, with its other fields."""

    def stored(part: Any) -> Document:
        settings = {f.name: getattr(part, f.name) for f in fields(part) if f.name != "layout"}
        return {"name": part.name, "items": settings.pop("items", ()), "settings": settings}

    parts = {"structure": stored(model.structure), "families": [*map(stored, model.families)]}
    return _plain({"layout": model.layout, **parts, "free": model.free})


def model_from(document: Document) -> Model:
    layout = msgspec.convert(document["layout"], Layout)

    def restored(part: Document, kinds: Any) -> Any:
        kind = {kind.name: kind for kind in kinds}[part["name"]]
        return msgspec.convert(part["settings"] | {"layout": layout, "items": part["items"]}, kind)

    families = tuple(restored(part, FAMILIES) for part in document["families"])
    free = msgspec.convert(document["free"], tuple[int, ...])
    return Model(layout, restored(document["structure"], STRUCTURES), families, free)
