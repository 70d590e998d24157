"""What stands for no answer: markers such as NA, and codes such as 99 that lie apart."""

from __future__ import annotations

import re

import numpy as np

from mixrank.core.rows import Array

_SHEET_ERRORS = r"#(N/A|NA|NULL!|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NV)"
# Among words, "None", "-" and "Nan" may be answers. Among numbers they cannot be.
MISSING_AMONG_WORDS = (
    rf"^(NA|na|[Nn]/[Aa]|n\.a\.|N\.A\.|<NA>|NaN|nan|NULL|null|\.|{_SHEET_ERRORS})$"
)
MISSING_AMONG_NUMBERS = (
    rf"(?i)^(|n[/.]?a\.?|<na>|-?nan|null|none|missing|\\N|\.[a-z]?|\.\.+|[-–—?]+|{_SHEET_ERRORS})$"
)
_CODE = re.compile(r"-?(9+[5-9]|66+|77+|88+)|[7-9]|-[1-9]")
_SCALE_POINTS = 12
# A thin tail has gaps by chance. These many rows on either side of a gap show that it is real.
_ROWS_AT_CODE = 5
_ROWS_AT_EDGE = 20
_WIDE_STEPS = 5


def stray_codes(values: Array, rows: Array) -> list[int]:
    """`values` are distinct and increasing, and `rows` says how many rows have each, at least."""
    is_code = np.zeros(len(values), dtype=bool)
    for inwards in (range(len(values)), range(len(values) - 1, -1, -1)):
        for at in inwards:
            value = float(values[at])
            if not (value.is_integer() and _CODE.fullmatch(f"{value:.0f}")):
                break
            is_code[at] = True
    plain = np.flatnonzero(~is_code)
    if len(plain) < 2 or not is_code.any():
        return []
    first, last = plain[[0, -1]]
    # Each end is judged without the other's codes, and the low one as if it were the high one.
    below = _apart(-values[last::-1], rows[last::-1], last - first + 1, sign=-1)
    above = _apart(values[first:], rows[first:], last - first + 1, sign=1)
    return [int(value) for value in (*values[:below], *values[len(values) - above :])]


def _apart(values: Array, rows: Array, plain: int, sign: int) -> int:
    """How many of the last values stand apart. All but the first `plain` look like codes."""
    for start in range(plain, len(values)):
        answers, codes = values[:start], values[start:]
        # Small values at the inner end; -2, -1, 1, 2; days of the week, of which 6 is rare.
        if codes[0] < 0 or np.array_equal(-codes[::-1], answers) or sign * codes[-1] == 7:
            continue
        gap, extent = codes[0] - answers[-1], answers[-1] - answers[0]
        step = np.diff(answers[-4:]).max()
        heaped = rows[start:].max() >= _ROWS_AT_CODE
        is_real = gap >= 2 and (heaped or rows[start - 1] >= _ROWS_AT_EDGE)
        is_scale = start <= _SCALE_POINTS and extent == start - 1 and step == 1
        only_negatives = sign < 0 and answers[-1] <= 0
        if (
            (gap > 2 * extent and (codes[0] > 9 or sign < 0) and gap >= 2)
            or (is_scale and is_real)
            or (heaped and gap >= max(_WIDE_STEPS * step, 2))
            or (only_negatives and start > _SCALE_POINTS and heaped and extent > 10 * gap >= 20)
            or (only_negatives and gap >= 2 * _WIDE_STEPS * max(step, 0.5))
        ):
            return len(codes)
    return 0
