"""Answers the R package's requests, whether they come through reticulate or rpy2.

An R package of an earlier release must still be answered, so a new argument needs a default.
"""

import warnings
from collections.abc import Callable
from typing import Any

import mixrank
from mixrank.api.count_results import MixRankResults, record_of
from mixrank.errors import MixRankError
from mixrank.files import r_wire as wire
from mixrank.files.r_columns import Record, pack_frame
from mixrank.r import classes, conventions, figures
from mixrank.r.covariates import select_further, select_operands
from mixrank.r.fits import describe_fit, summary_at, texts
from mixrank.r.recognition import select_codes, select_telling
from mixrank.r.requests import Request, select, select_weighting
from mixrank.r.studies import design_of
from mixrank.reports.figures.count import refits
from mixrank.simulate import study

# Raised with `needed_revision` in r_bridge/R/transport.R, when R comes to need something new.
REVISION = 6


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
    said = texts([str(warning.message) for warning in caught])
    return wire.encode({**reply, "warnings": said, "revision": REVISION})


def _estimate(request: Record, options: Record) -> Record:
    sent = Request.of(request)
    results = mixrank.estimate(**sent.keywords, **wire.unbox(options))
    return describe_fit(record_of(results).with_notes(*sent.notes))


def _compare(request: Record, by: Any = None) -> Record:
    sent = Request.of(request)
    table = mixrank.compare(**sent.keywords, by=wire.unbox(by))
    table["notes"] = [" ".join(filter(None, [*sent.notes, own])) for own in table["notes"]]
    return pack_frame(table)


def _refit(request: Record, options: Record) -> Record:
    model = mixrank.MixRank.from_formula(**Request.of(request).keywords)
    given = dict(wire.unbox(options))
    return figures.of_refits(refits(lambda **more: record_of(model.fit("svt", **given | more))))


def _state(json: Any, statement: Any, options: Any) -> Any:
    results = MixRankResults.from_json(wire.unbox(json))
    record = record_of(results)
    statements: dict[str, Callable[..., Any]] = {
        "lower_bound": results.lower_bound,
        "conf_int": lambda level: pack_frame(results.conf_int(level)),
        "summary": lambda level: summary_at(results, level),
        "details": lambda level: summary_at(results, level, full=True),
        "detectable": results.detectable,
        "required_nobs": results.required_nobs,
        "figure": lambda kind: figures.of_fit(record, kind),
        "pairs": lambda: figures.as_released(record, "pairs"),
        "dependence": lambda: figures.as_released(record, "dependence"),
        "sensitivity": lambda: figures.as_released(record, "sensitivity"),
    }
    return statements[wire.unbox(statement)](**dict(wire.unbox(options)))


def _study(designs: Any, options: Record) -> Record:
    return pack_frame(study([design_of(d) for d in wire.unbox(designs)], **wire.unbox(options)))


_ACTIONS: dict[str, Callable[..., Any]] = {
    "select": select,
    "select_weighting": select_weighting,
    "select_telling": select_telling,
    "select_codes": select_codes,
    "select_further": select_further,
    "select_operands": select_operands,
    "estimate": _estimate,
    "compare": _compare,
    "refit": _refit,
    "state": _state,
    **classes.ACTIONS,
    **conventions.ACTIONS,
    "study": _study,
}
