"""What stands for no answer: markers such as NA, words such as "Refused", and codes such as 99.

`recognised_codes` decides which of them to take as missing in columns where the user listed none.
A code is *plain* if it cannot be a value of its column, and is then taken. One that only stands
*apart* from the values is taken if it does so in two columns, and is otherwise refused.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mixrank.core.binning import MAX_VALUES
from mixrank.core.rows import Array
from mixrank.errors import MixRankError, keyword
from mixrank.formula.names import listed
from mixrank.formula.syntax import OPTION, OPTIONS, is_call, walk
from mixrank.formula.terms import Term, plain_term
from mixrank.sample.answers import ColumnCodes, as_label, as_number, without_blanks
from mixrank.sample.frames import Frame
from mixrank.sample.items.summary import ColumnSummary, Description, Distribution
from mixrank.sample.limits import MAX_LEVELS, MAX_SCALE_POINTS
from mixrank.sample.records import Records, RowRule, read
from mixrank.sample.wording import plain_words

_SHEET_ERRORS = r"#(N/A|NA|NULL!|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NV)"
# Among words, "None", "-" and "Nan" may be answers. Among numbers they cannot be.
MISSING_AMONG_WORDS = (
    rf"^(NA|na|[Nn]/[Aa]|n\.a\.|N\.A\.|<NA>|NaN|nan|NULL|null|\.|{_SHEET_ERRORS})$"
)
MISSING_AMONG_NUMBERS = (
    rf"(?i)^(|n[/.]?a\.?|<na>|-?nan|null|none|missing|\\N|\.[a-z_]?|\.\.+|[-–—?]+|{_SHEET_ERRORS})$"
)
# The rest match `plain_words`. A label that only holds one of these may still be an answer.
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
# A whole label like this says that no answer was given. "Don't know" is not among them.
_NOT_GIVEN = re.compile(
    r"(\d+ )?(i |id |i would |respondent |r )?("
    r"(do(nt| not) (wish|want) to|(prefer|rather|choose) not( to)?|(decline|refuse)d? to) "
    r"(say|answer|respond|disclose|state|specify|share|tell)|"
    r"refus(ed|al|e)?|missing( data| values?)?|skipped|declined|no (answer|response)|"
    r"not (applicable|asked|answered|ascertained|stated)|(does not|doesnt) apply|inapplicable|"
    r"unanswered|n a|na|iap|ref|k a|nc|keine (angabe|antwort)|"
    r"mochte (ich )?nicht (antworten|sagen|angeben)|(je )?(prefere ne|ne souhaite) pas repondre|"
    r"sans reponse|non (concerne|applicable)|no (contesta|responde|aplica)|"
    r"prefiero no (decir|decirlo|responder|contestar)|nao (respondeu|se aplica)|"
    r"prefiro nao (dizer|responder|informar)|non risponde|preferisco non (rispondere|dirlo)|"
    r"geen antwoord|(wil|zeg) ik (liever )?niet( zeggen)?|нет ответа|拒绝回答|無回答"
    r")( to me| this| this question| the question| question| given| vol| \d+)?"
)
_ALTERNATIVES = re.compile(r"\s*(?:[/,;]|\bor\b)\s*")
# Beside one of these, "Refused", "Declined" or "Missing" is what happened, and so an answer.
_OUTCOMES = re.compile(
    r"accepted|approved|granted|consented|received|improved|increased|completed|present"
)
_NONE = re.compile(
    r"\b(none|nothing|neither|keine[rs]?|nichts|aucune?|ningun[oa]|nenhuma?|nessun[oa]|geen)"
    r"( (of|apply|davon|der|de|des|dos|das|di|van)\b.*)?$"
)
_CODE = re.compile(r"-?(9+[5-9]|66+|77+|88+)|[7-9]|-[1-9]")
_NUMERAL = re.compile(r"[-+]?[\d.,]*\d")
# A thin tail has valleys by chance. So many rows on either side of one show that it is real.
_ROWS_AT_CODE = 5
_ROWS_AT_EDGE = 20
_WIDE_STEPS = 5
_HEAP = 3  # A heap has so many times the rows of the nearest values.
_BREAK_OFFS = 3
_TO_THE_END = 0.9


def means_no_answer(label: str) -> bool:
    """Tell whether a label may stand for no answer, as "Refused" and "Don't know" may."""
    return bool(_NO_ANSWER.search(plain_words(label)))


def means_none(option: str) -> bool:
    """Tell whether an option, or a name that ends in one, is like "None of these"."""
    return bool(_NONE.search(plain_words(option)))


def is_code(label: str) -> bool:
    """Tell whether a numeral is one of those that customarily stand for no answer."""
    return bool(_CODE.fullmatch(label.strip().removesuffix(".0")))


def not_given(labels: Collection[str]) -> list[str]:
    """Pick those of a column's labels that plainly say that no answer was given."""
    blanks = {label for label in labels if re.match(MISSING_AMONG_WORDS, label.strip())}
    others = [label for label in labels if label not in blanks and not means_no_answer(label)]
    words = {word for label in others for word in plain_words(label).split()}
    has_outcome = any(map(_OUTCOMES.fullmatch, words))
    has_countries = sum(bool(re.fullmatch("[A-Z]{2}", label)) for label in others) > 1
    numerals = sum(bool(_NUMERAL.fullmatch(label.strip())) for label in others)
    of_numbers = numerals > 1 and len(others) - numerals < 3

    def is_plain(label: str) -> bool:
        text = plain_words(label)
        if label in blanks or (
            of_numbers and re.match(MISSING_AMONG_NUMBERS, label) and text != "none"
        ):
            return not (label == "NA" and has_countries)  # Namibia, or North America.
        parts = [label] if _NOT_GIVEN.fullmatch(text) else _ALTERNATIVES.split(label)
        plain = list(filter(_NOT_GIVEN.fullmatch, map(plain_words, parts)))
        if not plain or not means_no_answer(label):
            return False
        # "No response" beside "Partial response" is a rung of the same scale.
        is_answer = plain[0].split()[-1] in words or (has_outcome and " " not in plain[0])
        return not is_answer and all(means_no_answer(p) or plain_words(p) in plain for p in parts)

    return list(filter(is_plain, labels))


def may_hold_codes(column: ColumnSummary) -> bool:
    """Look at a column's summary, so that clean data need no pass of `recognised_codes`."""
    if column.answers.storage != "number":
        labels = column.answers.labels[:MAX_LEVELS]
        return any(map(is_code, labels)) or bool(not_given(labels))
    # A scale often ends at 7, which is a code only before 8 or 9.
    ends = (as_label(end) for end in column.ends if end != 7)
    return any(map(is_code, ends)) or any(map(means_no_answer, column.answers.codes))


def recognised_codes(
    frame: Frame,
    terms: Sequence[Term],
    roles: Mapping[str, str],
    codes: Mapping[str, ColumnCodes],
    named: Mapping[str, Collection[Any]],
    of_items: ColumnCodes | None = None,
) -> dict[str, list[Any]]:
    """Find each column's codes in one pass, and refuse one that may as well be a value.

    `codes` are those known already, and `named` has the user's lists by column, where an empty
    one says that there are none. For covariates and outcomes, `of_items` are the items' codes.
    """
    uses = {
        name: term
        for term in terms
        if not is_call(term.transform, OPTION, OPTIONS)
        for name in term.sources
        if (name not in named or without_blanks(named[name])) and name not in roles.values()
    }
    if not uses:
        return {}
    wanted = {name: codes[name] for name in (*uses, *roles.values())}
    columns = read(frame, [*map(plain_term, uses)], roles, wanted).total(_unweighted).profiles
    suspects = {name: _suspects(columns[at], uses[name], of_items) for at, name in enumerate(uses)}
    # What stands apart in two columns is the survey's convention, and no accident of one.
    columns_with = Counter(code for plain, apart, _ in suspects.values() for code in plain + apart)
    settled = {}
    for name, (plain, apart, doubtful) in suspects.items():
        if any(columns_with[code] > 1 for code in apart):
            plain += apart
        elif (unsure := apart + doubtful) and name not in named:
            why = "stands apart from its other values" if apart else "means no answer in the items"
            if_code, if_real = (keyword("na_values", {name: given}) for given in (unsure, []))
            raise MixRankError(
                f"Column {name!r} holds {', '.join(map(repr, unsure))}, which {why}, but could be "
                f"a real value. If it means no answer, fit with {if_code}. Fit with {if_real} if "
                "it is real. Codes for every item then go under the key '.'."
            )
        if plain:
            settled[name] = plain
    return settled


def _unweighted(records: Records) -> Description:
    """Describe the columns with every eligible row counted once, whatever its weight."""
    rule = RowRule("category", [range(len(records.answers))])
    return Description.of(replace(records, weight=None, ids={}), rule)


def _suspects(
    column: Distribution, term: Term, of_items: ColumnCodes | None
) -> tuple[list[Any], list[Any], list[Any]]:
    """Return a column's plain codes, those apart, and the items' codes that could be values."""
    declared, is_amount, is_worded = of_items or ColumnCodes(), term.is_amount, False
    titles = {code: label for label, code in column.codes.items()}
    if (tally := column.tally) is not None:
        values, rows = tally.values.astype(float), tally.mass
        if not tally.exact:  # A quantile also carries the rows since the one before it.
            values = np.union1d(values, tally.extremes)
            rows = np.ones(len(values))
            at_least = (tally.mass - 2 * column.nobs / MAX_VALUES).clip(min=1)
            rows[np.searchsorted(values, tally.values)] = at_least
        labels = [titles[value] for value in values.tolist() if value in titles]
        is_amount |= len(values) > MAX_SCALE_POINTS or (of_items is not None and term.kind is None)
    elif column.labels is not None:
        labels = list(column.labels)
        titles = {column.codes[label]: label for label in labels if label in column.codes}
        numbers = np.array([column.codes.get(label, as_number(label)) for label in labels])
        known = np.isfinite(numbers)
        values, places = np.unique(numbers[known], return_inverse=True)
        rows = np.bincount(places, np.array([*column.labels.values()])[known], len(values))
        # Among answers in words, any customary code is plain.
        is_worded = len(labels) - len(places) > 1 and all(is_code(as_label(v)) for v in values)
    else:
        return [], [], []
    # "Don't know" is an answer, but it is no amount.
    words = set(not_given(labels)) | {
        label
        for label in labels
        if math.isnan(as_number(label))
        and (declared.is_missing(label) or (is_amount and means_no_answer(label)))
    }
    said = np.isin(values, [code for code, label in titles.items() if label in words])
    values, rows = values[~said], rows[~said]
    stray = values.tolist() if is_worded else _stray_codes(values, rows)
    is_plain = is_worded or not declared.missing_numbers.isdisjoint(stray)
    is_plain = is_plain or (bool(stray) and _are_out_of_reach(stray, values, rows))
    rest = ~np.isin(values, stray)
    sure, unsure = _among_values(declared.missing_numbers, values[rest], rows[rest])
    written = {node.text for node in walk(term.transform) if node.kind in ("number", "string")}

    def kept(codes: Sequence[float]) -> list[Any]:
        # A code with a label of its own says what it means, and a formula may ask for a code.
        unlabelled = [code for code in codes if not math.isnan(as_number(titles.get(code, code)))]
        return [c for c in ColumnCodes.of(unlabelled, {}).listed if as_label(c) not in written]

    plain, apart = (stray + sure, []) if is_plain else (sure, stray)
    return kept(plain) + sorted(words - written), kept(apart), kept(unsure)


def _stray_codes(values: Array, rows: Array) -> list[int]:
    """Return the customary codes that stand apart at either end of a column's values.

    `values` are distinct and increasing, and `rows` says how many rows have each, at least.
    """
    inwards = (range(len(values)), range(len(values) - 1, -1, -1))
    real = ((at for at in way if not is_code(as_label(values[at]))) for way in inwards)
    first, last = (next(places, 0) for places in real)
    if first == last:
        return []
    # Each end is judged without the other's codes, and the low one as if it were the high one.
    below = _apart(-values[last::-1], rows[last::-1], last - first + 1, sign=-1)
    above = _apart(values[first:], rows[first:], last - first + 1, sign=1)
    return [int(value) for value in (*values[:below], *values[len(values) - above :])]


def _apart(values: Array, rows: Array, plain: int, sign: int) -> int:
    """Count the last values that stand apart. All but the first `plain` look like codes."""
    for start in range(plain, len(values)):
        answers, codes = values[:start], values[start:]
        # These are no codes: small values at the inner end, -2, -1, 1, 2, and days of the week.
        if codes[0] < 0 or np.array_equal(-codes[::-1], answers) or sign * codes[-1] == 7:
            continue
        jump, extent = codes[0] - answers[-1], answers[-1] - answers[0]
        step, heaped = np.diff(answers[-4:]).max(), rows[start:].max() >= _ROWS_AT_CODE
        is_wide, only_negatives = sign < 0 or codes[0] > 9, sign < 0 and answers[-1] <= 0
        is_scale = start <= MAX_SCALE_POINTS and extent == start - 1 and step == 1
        # A code of one digit follows a scale from 0 or 1, and not the cylinders 3, 4, 5, 6 and 8.
        is_scale = is_scale and (is_wide or answers.min(initial=2, where=answers >= 0) <= 1)
        if jump >= 2 and (
            (is_wide and jump > 2 * extent)
            or (is_scale and (heaped or rows[start - 1] >= _ROWS_AT_EDGE))
            or (heaped and jump >= _WIDE_STEPS * step)
            or (only_negatives and start > MAX_SCALE_POINTS and heaped and extent > 10 * jump)
            or (only_negatives and jump >= 2 * _WIDE_STEPS * max(step, 0.5))
        ):
            return len(codes)
    return 0


def _are_out_of_reach(codes: Sequence[float], values: Array, rows: Array) -> bool:
    """Tell whether the `_stray_codes` of one column could not be among its values."""
    coded = np.isin(values, codes)
    others = values[~coded]
    low, high = others[[0, -1]]
    is_heap = rows[coded].max() >= _ROWS_AT_CODE and not np.array_equal(others, others.round())
    # A count from 0 may reach 9, and one from 1 is often heaped at 8.
    ends_before_nine = len(others) == high - low + 1 <= MAX_SCALE_POINTS and 1 in (low, high)

    def is_plain(code: float) -> bool:
        is_far = abs(code) > 9 and max(low - code, code - high) > high - low
        return bool(code < 0 <= low or is_far or (code == 9 and ends_before_nine))

    above, below = [c for c in codes if c > high], [c for c in codes if c < low]
    return is_heap or all(any(map(is_plain, end)) for end in (above, below) if end)


def _among_values(
    codes: Collection[float], values: Array, rows: Array
) -> tuple[list[float], list[float]]:
    """Sort the items' codes that another column holds into the plain and the doubtful ones.

    One that lies among the other values, and is no commoner than its neighbours, is a real value.
    """
    coded = np.isin(values, [*codes])
    others, beside = values[~coded], rows[~coded]
    plain, doubtful = list[float](), list[float]()
    for code, count in zip(values[coded].tolist(), rows[coded], strict=True):
        if len(others) < 2:
            break
        at = int(np.searchsorted(others, code))
        is_heap = count >= max(_ROWS_AT_CODE, _HEAP * beside[max(at - 2, 0) : at + 2].max())
        distance = max(others[0] - code, code - others[-1])
        among_fractions = is_heap and code != 0 and not np.array_equal(others, others.round())
        if code < 0 <= others[0] or distance > others[-1] - others[0] or among_fractions:
            plain.append(code)
        elif is_heap or distance > 0:
            doubtful.append(code)
    return plain, doubtful


def check_break_offs(columns: Sequence[ColumnSummary]) -> None:
    """Refuse zeros on rating scales that, once they begin in a row, go on to its end."""
    zeroed = [c for c in columns if c.answers.storage == "number" and 0 in c.levels]
    scales = [c for c in zeroed if 2 < len(c.levels) <= MAX_SCALE_POINTS and c.levels[0] == 0]
    if len(scales) < 2 or len(columns) < 3:
        return
    zeros = np.array([column.values == 0 for column in scales])  # (columns, rows)
    rows = zeros.any(axis=0)
    to_the_end = rows & (zeros[1:] >= zeros[:-1]).all(axis=0)
    # Someone who answers 0 throughout has not broken off.
    long_runs = np.count_nonzero(to_the_end & zeros[-2] & (columns[0].values != 0))
    if long_runs >= _BREAK_OFFS and to_the_end.sum() >= _TO_THE_END * rows.sum():
        codes = [0] if len(scales) == len(zeroed) else {column.name: [0] for column in scales}
        raise MixRankError(
            f"Columns {listed(column.name for column in scales)} have zeros that look like "
            f"break-offs: {scales[0].in_rows}, {to_the_end.sum():,} of the {rows.sum():,} rows "
            "with a 0 have only zeros from there on. If 0 means no answer, pass "
            f"{keyword('na_values', codes)}. If it is an answer, pass {keyword('na_values', [])}."
        )
