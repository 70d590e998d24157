"""What stands for no answer: markers such as NA, words such as "Refused", and codes such as 99."""

from __future__ import annotations

import re

import numpy as np

from mixrank.core.rows import Array
from mixrank.sample.limits import MAX_SCALE_POINTS
from mixrank.sample.wording import folded

_SHEET_ERRORS = r"#(N/A|NA|NULL!|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NV)"
# Among words, "None", "-" and "Nan" may be answers. Among numbers they cannot be.
MISSING_AMONG_WORDS = (
    rf"^(NA|na|[Nn]/[Aa]|n\.a\.|N\.A\.|<NA>|NaN|nan|NULL|null|\.|{_SHEET_ERRORS})$"
)
MISSING_AMONG_NUMBERS = (
    rf"(?i)^(|n[/.]?a\.?|<na>|-?nan|null|none|missing|\\N|\.[a-z]?|\.\.+|[-–—?]+|{_SHEET_ERRORS})$"
)
# These two match `folded` text. Such words may be meant as answers, so they bring only a warning.
_NO_ANSWER = re.compile(
    r"\b(do(nt| not) (know|remember|wish to|want to (say|answer))|(cant|cannot) (say|choose)|"
    r"(prefer|rather|choose) not( to)? (say|answer|respond|disclose|state|specify|share|tell)|"
    r"declined? to|no (answer|response|opinion)|not (applicable|asked|answered|ascertained|stated)|"
    r"(does not|doesnt) apply$|inapplicable|unanswered|n a$|^n a|"
    r"weiss (ich )?nicht|keine (angabe|antwort)|mochte (ich )?nicht (antworten|sagen|angeben)|"
    r"ne (sais|sait) pas|ne se prononce pas|(prefere ne|ne souhaite) pas|sans (reponse|opinion)|"
    r"non (concerne|applicable)|no (sabe|contesta|responde|aplica)|no (lo )?se$|prefiero no|"
    r"nao (sei|sabe|respondeu|se aplica)|prefiro nao|non (so$|sa$|risponde)|preferisco non|"
    r"weet (ik |het )?niet|geen (antwoord|mening)|(wil|zeg) ik (liever )?niet|vet (ej|inte|ikke)|"
    r"ved ikke|nie wiem|trudno powiedziec|не знаю|затрудняюсь|нет ответа)\b|"
    r"\b(refus(ed|al)?|missing|skipped|declined)( (data|values?|to answer|question|by .+|dk))?$|"
    r"^(\d+ )?(dk|na|iap|nsp|ns nc|k a|dk (na|ref)|not sure|unsure|unknown)$|"
    r"不知道|拒绝回答|わからない|無回答"
)
_NONE = re.compile(
    r"\b(none|nothing|neither|keine[rs]?|nichts|aucune?|ningun[oa]|nenhuma?|nessun[oa]|geen)"
    r"( (of|apply|davon|der|de|des|dos|das|di|van)\b.*)?$"
)
_CODE = re.compile(r"-?(9+[5-9]|66+|77+|88+)|[7-9]|-[1-9]")
# A thin tail has gaps by chance. These many rows on either side of a gap show that it is real.
_ROWS_AT_CODE = 5
_ROWS_AT_EDGE = 20
_WIDE_STEPS = 5


def means_no_answer(label: str) -> bool:
    return bool(_NO_ANSWER.search(folded(label)))


def means_none(option: str) -> bool:
    """Whether an option, or a name that ends in one, is like "None of these"."""
    return bool(_NONE.search(folded(option)))


def is_code(label: str) -> bool:
    """Whether a numeral is one of those that customarily stand for no answer."""
    return bool(_CODE.fullmatch(label.strip().removesuffix(".0")))


def stray_codes(values: Array, rows: Array) -> list[int]:
    """`values` are distinct and increasing, and `rows` says how many rows have each, at least."""
    coded = np.zeros(len(values), dtype=bool)
    for inwards in (range(len(values)), range(len(values) - 1, -1, -1)):
        for at in inwards:
            value = float(values[at])
            if not (value.is_integer() and _CODE.fullmatch(f"{value:.0f}")):
                break
            coded[at] = True
    plain = np.flatnonzero(~coded)
    if len(plain) < 2 or not coded.any():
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
        is_scale = start <= MAX_SCALE_POINTS and extent == start - 1 and step == 1
        only_negatives = sign < 0 and answers[-1] <= 0
        if (
            (gap > 2 * extent and (codes[0] > 9 or sign < 0) and gap >= 2)
            or (is_scale and is_real)
            or (heaped and gap >= max(_WIDE_STEPS * step, 2))
            or (only_negatives and start > MAX_SCALE_POINTS and heaped and extent > 10 * gap >= 20)
            or (only_negatives and gap >= 2 * _WIDE_STEPS * max(step, 0.5))
        ):
            return len(codes)
    return 0
