"""Answers the R package's requests, whether they come through reticulate or rpy2."""

import warnings
from collections.abc import Callable
from typing import Any

import mixrank
from mixrank.errors import MixRankError
from mixrank.formula.terms import Resolved, sources_of
from mixrank.r.fits import describe_fit, summary_at, texts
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
    return wire.encode({**reply, "warnings": texts([str(each.message) for each in caught])})


def _resolved(formula: Any, names: Any, reserved: Any, computed: Any) -> Resolved:
    inputs = {name: sources.tolist() for name, sources in dict(computed).items()}
    return select(wire.unbox(formula), names.tolist(), reserved.tolist(), inputs)


def _select(**selection: Any) -> Record:
    """The columns to send. R sends `formula` back with them, as it is."""
    items = (item for side in _resolved(**selection).sides for item in side)
    return {"formula": selection, "columns": texts(sources_of(items))}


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
        "summary": lambda level: summary_at(results, level),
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
