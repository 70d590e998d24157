"""Answers the R package's requests, whether they come through reticulate or rpy2."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import mixrank
from mixrank.core.options import LEVEL
from mixrank.errors import MixRankError
from mixrank.formula.terms import Resolved, sources_of
from mixrank.r.selection import select
from mixrank.r_data import wire
from mixrank.r_data.columns import Record, pack_frame, unpack_sample
from mixrank.results import MixRankResults


def respond(request: Any) -> bytearray:
    """Carry out one request. Errors and warnings go in the reply, for R to raise as its own."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mixrank.MixRankWarning)
        try:
            message = wire.decode(request)
            reply = {"value": _ACTIONS[wire.unbox(message["action"])](**message["arguments"])}
        except MixRankError as error:
            reply = {"error": str(error)}
        # Neither reticulate nor rpy2 would hand an exception's words to R intact.
        except Exception as error:
            reply = {"error": f"Python failed with {type(error).__name__}: {error}"}
    texts = [str(warning.message) for warning in caught]
    return wire.encode({**reply, "warnings": _texts(texts)})


def describe_fit(results: MixRankResults) -> Record:
    """Everything that R's fit holds, so that it reports without Python."""
    summary, pvalues = results.summary(), results.pvalues
    fields = {
        "mixrank_version": mixrank.__version__,
        "method": results.method,
        "options": results.options,
        "n_components": results.n_components,
        "nobs": results.nobs,
        "dropped": results.dropped,
        "ceiling": results.ceiling,
        "at_ceiling": results.at_ceiling,
        "notes": _texts(results.notes),
        "singular_values": results.singular_values,
        "tail_norms": results.tail_norms,
        "threshold": results.threshold,
        "pvalues": None if pvalues is None else pvalues.to_numpy(),
        "level": LEVEL,
        "lower_bound": results.lower_bound(LEVEL),
        "detectable": results.detectable(LEVEL),
        "summary": {
            "text": summary.as_text(),
            "html": summary.as_html(),
            "latex": summary.as_latex(),
        },
        "methods_sentence": results.methods_sentence(),
        "json": results.to_json(),
    }
    tables = {
        "items": results.items,
        "splits": results.splits,
        "conf_int": results.conf_int(LEVEL),
        "tidy": results.tidy(),
        "glance": results.glance(),
    }
    return {"fields": fields, "tables": {name: pack_frame(t) for name, t in tables.items()}}


def _texts(texts: Any) -> np.ndarray:
    return np.array(texts, dtype=object)


def _resolved(formula: Any, names: Any, reserved: Any, computed: Any) -> Resolved:
    inputs = {name: sources.tolist() for name, sources in dict(computed).items()}
    return select(wire.unbox(formula), names.tolist(), reserved.tolist(), inputs)


def _select(**selection: Any) -> Record:
    """The columns to send. R sends `formula` back with them, as it is."""
    items = (item for side in _resolved(**selection).sides for item in side)
    return {"formula": selection, "columns": _texts(sources_of(items))}


def _arguments(request: Record) -> tuple[Record, list[str]]:
    """The data keywords of `estimate` and `compare`, and R's notes on the design."""
    keywords = {name: wire.unbox(request[name]) for name in ("missing", "na_values")}
    frame, roles, notes = unpack_sample(request["sample"], keywords["na_values"])
    return {**keywords, **roles, "formula": _resolved(**request["formula"]), "data": frame}, notes


def _estimate(request: Record, options: Record) -> Record:
    keywords, notes = _arguments(request)
    return describe_fit(mixrank.estimate(**keywords, **wire.unbox(options))._with_notes(*notes))


def _compare(request: Record) -> Record:
    keywords, notes = _arguments(request)
    table = mixrank.compare(**keywords)
    table["notes"] = [" ".join(filter(None, [*notes, own])) for own in table["notes"]]
    return pack_frame(table)


def _state(json: Any, statement: Any, options: Any) -> Any:
    results = MixRankResults.from_json(wire.unbox(json))
    statements: dict[str, Callable[..., Any]] = {
        "lower_bound": results.lower_bound,
        "conf_int": lambda level: pack_frame(results.conf_int(level)),
        "detectable": results.detectable,
        "required_nobs": results.required_nobs,
    }
    return statements[wire.unbox(statement)](**dict(wire.unbox(options)))


_ACTIONS: dict[str, Callable[..., Any]] = {
    "select": _select,
    "estimate": _estimate,
    "compare": _compare,
    "state": _state,
}
