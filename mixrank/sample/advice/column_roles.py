"""Which of a file's columns are plausible items, and which look like something else."""

import math
import re

import numpy as np
import pandas as pd

_FEW_ANSWERS = 12
_MAX_WORDED_ANSWERS = 50
_PROBE_ROWS = 5000
# Random rows would all differ with a chance of about exp(-this).
_EXPECTED_TIES = 3

# These match a name as lower-case words: "respondentID" is "respondent id".
_FREQUENCY = re.compile(r"(counts?|freq|frequency|frequencies|n|nobs|n obs|cases|fweight|fw)")
_WEIGHT = re.compile(r"weights?\b|\bweight|wgh?t|\bwt|wt\b|^p?w$|gewicht|\bpond(er|\b)|\bpeso")
_BODY_WEIGHT = re.compile(r"body|birth|\b(kg|g|lbs?|loss|gain)\b")
_ONLY_WEIGHT = re.compile(r"(sampling |survey |p)?(weights?|wt|wgt|w)")
_STRATA = re.compile(r"strat(a|um)?\b|sdmvstra|\bststr\b")
_PSU = re.compile(r"psu\b|\bclusters?\b")
_GROUP = re.compile(
    r"\b(school|class(room)?|household|hh|family|village|site|cent(er|re)|clinic|hospital|"
    r"interviewer|county|district|firm|team|zip|postcode)( ?(id|no|nr|number|code))?$"
)
_IDENTIFIER = re.compile(
    r"\bid\b|(?<!pa|ac)id$|^(case|respondent|subject|participant|record|serial|row|index|obs|seqn|key)"
    r"( ?(no|nr|num|number|code))?$"
)
_TIME = re.compile(r"(start |end |recorded |interview |survey )?(year|wave|date|time ?stamp)")
_PARADATA = re.compile(
    r"progress|finished|duration in seconds|ip address|location (latitude|longitude)|"
    r"distribution channel|user language"
)
_WRITTEN_TIME = re.compile(
    r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}|"
    r"[A-Za-z]{3,9} \d{1,2}, \d{4}|\d{1,2}:\d\d:\d\d)([ T,].*)?"
)


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced.lower()))


def _numbers(values: pd.Series) -> np.ndarray | None:
    """A column's values without the missing ones, if they are numbers."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    return values.dropna().to_numpy(dtype=float) if dtype.kind in "iuf" else None


def _are_counts(numbers: np.ndarray | None) -> bool:
    return numbers is not None and bool(((numbers >= 0) & (numbers == numbers.round())).all())


def _are_row_numbers(numbers: np.ndarray | None) -> bool:
    return numbers is not None and len(numbers) > 3 and bool((np.diff(numbers) == 1).all())


def _is_plain(values: pd.Series) -> bool:
    return pd.api.types.infer_dtype(values) not in ("mixed", "mixed-integer", "complex")


def why_not_an_item(
    name: str, values: pd.Series, *, mistyped: bool, missing: str, tabulated: bool
) -> str | None:
    """What the column looks like, if not like answers. `tabulated` rows are not respondents."""
    name = _words(name)
    answers = values.dropna()
    if answers.empty:
        return "empty"
    kind = pd.api.types.infer_dtype(answers)
    if kind.startswith(("date", "time", "period")) or _TIME.fullmatch(name):
        return "a date or time"
    if not _is_plain(values):
        return "not one plain value a row"
    distinct, numbers = answers.nunique(), _numbers(values)
    if mistyped:
        numbers = _numbers(pd.to_numeric(answers.astype(object), errors="coerce"))
    if distinct + (missing == "category" and len(answers) < len(values)) < 2:
        return "constant"
    if reason := _by_name(name, numbers, distinct, len(answers)):
        return reason
    if missing in ("drop", "raise") and len(answers) < len(values) / 2:
        return "mostly missing"
    if mistyped:
        return None  # numbers with a typo are an item, and the typo must be heard of
    if numbers is None:
        return _by_words(answers, distinct, tabulated)
    return None if tabulated else _by_numbers(numbers, distinct)


def _by_name(name: str, numbers: np.ndarray | None, distinct: int, rows: int) -> str | None:
    many = distinct > _FEW_ANSWERS
    whole = numbers is None or bool((numbers == numbers.round()).all())
    if _FREQUENCY.fullmatch(name) and _are_counts(numbers):
        return "like a frequency; see --freq"
    if (
        _WEIGHT.search(name)
        and numbers is not None
        and not _BODY_WEIGHT.search(name)
        and (numbers >= 0).all()
        and (many or not whole or _ONLY_WEIGHT.fullmatch(name))
    ):
        return "like a weight; see --weights"
    if _STRATA.search(name):
        return "like strata; see --strata"
    group = _GROUP.search(name)
    if whole and (_PSU.search(name) or (group and (many or group[4]))):
        return "like a cluster id; see --psu"
    if whole and _IDENTIFIER.search(name) and (many or distinct == rows or name == "id"):
        return "an identifier"
    return "a record of the survey tool" if _PARADATA.fullmatch(name) else None


def _by_words(answers: pd.Series, distinct: int, tabulated: bool) -> str | None:
    if all(_WRITTEN_TIME.fullmatch(str(answer)) for answer in answers.iloc[:100]):
        return "a date or time"
    seldom_repeated = distinct > max(_FEW_ANSWERS, len(answers) / 2) or distinct == len(answers) > 4
    if distinct > _MAX_WORDED_ANSWERS or (seldom_repeated and not tabulated):
        return "free text or an identifier"
    return None


def _by_numbers(numbers: np.ndarray, distinct: int) -> str | None:
    if _are_row_numbers(numbers):
        return "an identifier"
    if distinct <= _FEW_ANSWERS or not _are_counts(numbers):
        return None
    steps, span = np.diff(numbers), numbers.max() - numbers.min() + 1
    if distinct == len(numbers) and (span < 2 * distinct or (steps > 0).all()):
        return "an identifier"
    if numbers.min() <= 1 and span == distinct == np.count_nonzero(steps) + 1:
        return "like a cluster id; see --psu"
    return None


def frequency_column(frame: pd.DataFrame) -> str | None:
    """The column that seems to count respondents, in a file that lists each pattern once."""
    frame = frame.iloc[:_PROBE_ROWS]
    frame = frame[[name for name, values in frame.items() if _is_plain(values)]]
    rows, levels = len(frame), frame.nunique(dropna=False)
    counts = [
        name
        for name, values in frame.items()
        if not values.hasnans
        and _are_counts(numbers := _numbers(values))
        and not _are_row_numbers(numbers)
    ]
    named = [name for name in counts if _FREQUENCY.fullmatch(_words(name))]
    if not counts:
        return None
    candidate = named[0] if named else levels[counts].idxmax()
    # A column that differs in every row would make any patterns distinct.
    others = levels[levels < rows].drop(candidate, errors="ignore")
    if len(others) < 2 or frame[others.index].duplicated().any():
        return None
    if named:
        return candidate
    log_ties = math.log(rows * (rows - 1) / 2) - np.log(others).sum()
    by_design = log_ties > math.log(_EXPECTED_TIES) and levels[candidate] > others.max()
    return candidate if by_design else None
