"""The vectors that R saves in a compact form (ALTREP), expanded as R would.

rdata cuts falling sequences short, and spells deferred text otherwise than ``as.character``.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType

_NA_PAYLOAD = 1954  # the low word that tells R's NA from NaN


def _info(kind: RObjectType) -> RObjectInfo:
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=0, reference=0)


def _real_sequence(state: RObject) -> tuple[RObjectInfo, Any]:
    length, start, step = state.value
    return _info(RObjectType.REAL), start + step * np.arange(int(length))


def _integer_sequence(state: RObject) -> tuple[RObjectInfo, Any]:
    return _info(RObjectType.INT), _real_sequence(state)[1].astype(np.int32)


def _deferred_text(state: RObject) -> tuple[RObjectInfo, Any]:
    numbers, scipen = state.value[0].value, int(state.value[1].value[0])
    if numbers.dtype.kind == "f":
        texts = [_spelled(number, scipen) for number in numbers]
    else:
        texts = [None if number is None else str(number) for number in numbers.tolist()]
    char = RObject(_info(RObjectType.CHAR), value=None, attributes=None)
    return _info(RObjectType.STR), [replace(char, value=text and text.encode()) for text in texts]


def _spelled(number: np.float64, scipen: int) -> str | None:
    """To 15 digits, in the shorter notation. R's option `scipen` favours the fixed one."""
    if np.isnan(number):
        return None if int(number.view(np.uint64)) % 2**32 == _NA_PAYLOAD else "NaN"
    if np.isinf(number):
        return "Inf" if number > 0 else "-Inf"
    rounded = float(f"{number:.15g}") + 0.0  # R shows no sign on zero
    scientific = np.format_float_scientific(rounded, trim="-")
    fixed = np.format_float_positional(rounded, trim="-") if abs(number) < 1e15 else f"{number:.0f}"
    return fixed if len(fixed) <= len(scientific) + scipen else scientific


CONSTRUCTORS = {
    **DEFAULT_ALTREP_MAP,
    b"compact_intseq": _integer_sequence,
    b"compact_realseq": _real_sequence,
    b"deferred_string": _deferred_text,
    b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"],
}
