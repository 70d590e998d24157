"""The methods by name. Each is a module with an `Options` dataclass and a `fit` function."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, Literal

from mixrank.core.options import check_choice
from mixrank.count.calibrated import estimator as calibrated
from mixrank.count.ks import estimator as ks
from mixrank.count.svt import estimator as svt
from mixrank.errors import MixRankError

Method = Literal["calibrated", "svt", "ks"]

METHODS: dict[str, Any] = {"calibrated": calibrated, "svt": svt, "ks": ks}


def option_names(method: str) -> list[str]:
    return [field.name for field in fields(METHODS[method].Options)]


def checked_options(method: str, options: Mapping[str, Any]) -> Any:
    check_choice("method", method, list(METHODS))
    known = option_names(method)
    for name in options:
        if name in known:
            continue
        owners = [other for other in METHODS if name in option_names(other)]
        if owners:
            raise MixRankError(
                f"{name} is an option of method={owners[0]!r}, not of method={method!r}. Remove "
                f"it, or pass method={owners[0]!r}."
            )
        raise MixRankError(
            f"There is no option {name!r}. The options of method={method!r} are "
            f"{', '.join(known)}; freq, weights, strata, psu, missing, na_values and subset go "
            "with the data."
        )
    return METHODS[method].Options(**options)
