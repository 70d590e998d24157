"""Answers the R package's requests, whether they come through reticulate or rpy2.

A request names one of the `_ACTIONS` and gives its arguments. The reply has the value or the error,
the warnings, and this package's version, which must be the R package's own.
"""

import json
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from mixrank._version import __version__
from mixrank.api import keywords
from mixrank.errors import MixRankError, MixRankWarning, spelling_keywords
from mixrank.files import r_wire as wire
from mixrank.r import fitted, requests, selection
from mixrank.r.replies import for_r


def respond(request: Any) -> bytearray:
    """Carry out one request. Errors and warnings go in the reply, for R to raise as its own."""
    with warnings.catch_warnings(record=True) as caught, spelling_keywords(in_r_syntax):
        warnings.simplefilter("always", MixRankWarning)
        try:
            message = wire.decode(request)
            value = _ACTIONS[wire.unbox(message["action"])](**message["arguments"])
            return _reply(caught, value=for_r(value))
        except MixRankError as error:
            return _reply(caught, error=str(error))
        # Neither reticulate nor rpy2 would hand an exception's words to R intact.
        except Exception as error:
            return _reply(caught, error=f"Python failed with {type(error).__name__}: {error}")


def _reply(caught: list[warnings.WarningMessage], **outcome: Any) -> bytearray:
    said = wire.texts(warning.message for warning in caught)
    return wire.encode({**outcome, "warnings": said, "version": __version__})


def in_r_syntax(name: str, value: Any = ...) -> str:
    """Spell a keyword, with its value if it has one, as an R program would."""
    return f"`{name}`" if value is ... else f"{name} = {_literal(value)}"


def _literal(value: Any) -> str:
    if isinstance(value, Mapping):
        names = (key if str(key).isidentifier() else _literal(str(key)) for key in value)
        return f"list({', '.join(map(in_r_syntax, names, value.values()))})"
    if isinstance(value, list | tuple) and len(value) == 1:
        return _literal(value[0])
    if isinstance(value, list | tuple):
        return f"c({', '.join(map(_literal, value))})" if value else "character()"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    spelt = {"None": "NULL", "True": "TRUE", "False": "FALSE", "nan": "NA", "inf": "Inf"}
    return spelt.get(str(value), str(value).removesuffix(".0"))


def refuse_foreign(caller: Any, names: Any) -> None:
    keywords.refuse_foreign(wire.unbox(caller), names.tolist())


_ACTIONS: dict[str, Callable[..., Any]] = {
    action.__name__: action
    for action in (
        *(selection.select, selection.select_weighting, selection.select_further),
        *(selection.select_operands, selection.select_telling, selection.select_codes),
        *(requests.estimate, requests.compare, requests.refit, requests.study),
        *(requests.fit_classes, requests.fit_transitions, requests.compare_classes),
        *(requests.select_paths, requests.fit_paths),
        *(fitted.ask, fitted.apply_classes, fitted.intervals, fitted.anova, fitted.report),
        refuse_foreign,
    )
}
