"""Which columns are no items: ids, weights, counts, dates, free text, background, and totals.

A formula's selections leave them out, as the command line does when it has no formula. A total or
a copy of other items would look like an extra class.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mixrank.core.rows import Array
from mixrank.errors import MixRankError, keyword
from mixrank.formula.names import grouped, listed
from mixrank.formula.terms import MAX_COLUMNS
from mixrank.sample.advice.column_names import background_variables, is_record
from mixrank.sample.advice.missing_codes import means_none
from mixrank.sample.answers import as_number
from mixrank.sample.items.order import scale_order
from mixrank.sample.items.questions import lists_options, only_mark, ticks_of
from mixrank.sample.items.summary import ColumnSummary
from mixrank.sample.limits import MAX_SCALE_POINTS
from mixrank.sample.wording import name_words

_MAX_WORDED_ANSWERS = 50
_MAX_SORTED_ANSWERS = 30
_MAX_NAMED = 40
_FEWEST_ITEMS = 3
# Random rows would all differ with a chance of about exp(-this).
_EXPECTED_TIES = 10
# Rows that would contradict a relation if it held by chance, or that a regression has to spare.
_EVIDENCE = 20
_UNEXPLAINED = 0.01  # The share of a column's variance that rounding may make up.
_SCREENED_ROWS = 100
_DECIMALS = 6

# These match a name as `name_words` gives it.
_FREQUENCY = re.compile(r"counts?|freq|frequency|frequencies|n|nobs|n obs|cases|fweight|fw")
# Items have such names too, so these count only where no pattern of answers recurs.
_PERHAPS_FREQUENCY = re.compile(
    r"len|obs(erved)?( (counts?|freq|frequency))?|anzahl|haufigkeit|effectifs?|frecuencia|aantal|"
    r"(n|num|number)( of)? (respondents|cases)"
)
_OF_A_TABLE = re.compile(
    r"(expected|exp|fitted|predicted)( (counts?|freq|frequency))?|resid(uals?)?|"
    r"(cum(ulative)? )?(percent(age)?|pct|prop(ortion)?|share)"
)
_WEIGHT = re.compile(
    r"weights?\b|\bweight|wgh?t|\bwt|wt\b|^p?w$|gewicht|\bpond(er|\b)|\bpeso|^poids"
)
_BODY_WEIGHT = re.compile(r"body|birth|\b(kg|g|lbs?|loss|gain)\b")
_ONLY_WEIGHT = re.compile(r"(sampl(e|ing) ?|survey ?|design ?|final ?|p)?(weights?|wt|wgt|w)")
_OF_SAMPLING = re.compile(
    r"sampl|survey|design|final|base|rep|post|rak|calib|pop|person|student|household|case|senate"
)
_STRATA = re.compile(r"strat(a|um)?(id)?\b|sdmvstra|\bststr\b")
_PSU = re.compile(r"psu(id|no)?\b|\bclusters?(id|no)?\b")
_GROUP = re.compile(
    r"\b(school|class(room)?|household|hh|family|village|site|cent(er|re)|clinic|hospital|"
    r"interviewer|enumerator|county|district|firm|team|zip|postcode)( ?(id|no|nr|number|code))?$"
)
PERSON = re.compile(
    r"(case|respondent|response|resp|subject|subj|participant|person|patient|student|child|user|"
    r"worker|record|study|unique|prolific p|mi|p|u) ?id|id|seqn|"
    r"(case|respondent|subject|participant|person|patient|record)( ?(no|nr|num|number|code))?"
)
_IDENTIFIER = re.compile(
    rf"\bid\b|^({PERSON.pattern})$|^(sch|fam|cls|stu|tch|int|org|com)id$|"
    r"^(serial|row|index|obs|key)( ?(no|nr|num|number|code))?$"
)
_TIME = re.compile(r"(start |end |recorded |interview |survey )?(year|wave|date|time ?stamp)")
_WRITE_IN = re.compile(r"\d text$|please specify$|open ended response$")
_WRITTEN_TIME = re.compile(
    r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}|"
    r"[A-Za-z]{3,9} \d{1,2}, \d{4}|\d{1,2}:\d\d:\d\d)([ T,].*)?"
)
_WRITTEN_RECORD = re.compile(r"\d{3,4}x\d{3,4}|Mozilla/.*|\d{1,3}(\.\d{1,3}){3}|IP Address")


class Role(NamedTuple):
    """What a column looks like, and the keyword that takes such a column, if there is one."""

    what: str
    keyword: str | None = None

    @property
    def reason(self) -> str:
        return self.what + (f"; see {keyword(self.keyword)}" if self.keyword else "")


FREQUENCY = Role("like a frequency", "freq")
WEIGHT = Role("like a weight", "weights")
STRATA = Role("like strata", "strata")
CLUSTER = Role("like a cluster id", "psu")
IDENTIFIER = Role("an identifier")
TIME = Role("a date or time")
RECORD = Role("a record of the survey tool")
FREE_TEXT = Role("free text or an identifier")
TABLE_FIGURE = Role("a figure computed from the counts")
OPTION_LIST = Role("a list of options")


def unlike_answers(
    columns: Sequence[ColumnSummary],
    every: Sequence[ColumnSummary],
    names: Sequence[str],
    roles: Mapping[str, str],
) -> dict[str, str]:
    """Return the reason why each id, weight, date and the like is no item. Refuse a frequency.

    The `columns` were selected, `every` has all the items, and `names` are those of the table.
    """
    counted = "freq" in roles or "weights" in roles
    table = None if counted else frequency_column(every)
    reasons = {}
    for column in (column for column in columns if len(column.levels) > 1):
        role = role_of(column, names, tabulated="freq" in roles)
        if column.name == table or (role == FREQUENCY and not counted):
            raise MixRankError(
                f"Column {column.name!r} was selected as an item, but looks like a frequency. If "
                f"it counts respondents, pass {keyword('freq', column.name)}. Otherwise subtract "
                "it in the formula, or name it there to keep it."
            )
        if role is None or role == OPTION_LIST or is_size(role, column, columns):
            continue
        # Numbers that are stored as text are refused later, with the remedy.
        if role != FREE_TEXT or np.isfinite([*map(as_number, column.texts[:100])]).mean() < 0.5:
            reasons[column.name] = role.reason
    return reasons


def background_among(names: Sequence[str], labels: Mapping[str, str], items: int) -> dict[str, str]:
    """Return age, sex and their kin, unless too few of the `items` would be left without them."""
    background = dict.fromkeys(background_variables(names, labels), "background")
    return background if items - len(background) >= _FEWEST_ITEMS else {}


def reasons_in_words(left_out: Mapping[str, str]) -> str:
    groups = grouped(left_out.items()).items()
    return "; ".join(f"{listed(names, _MAX_NAMED)} ({reason})" for reason, names in groups)


def role_of(column: ColumnSummary, names: Sequence[str], tabulated: bool) -> Role | None:
    """Return what a column that varies looks like, if not like answers.

    `names` are all those of its table. `tabulated` rows are patterns, not respondents.
    """
    if role := role_by_name(column, names, tabulated):
        return role
    if column.numbers is None:
        return _role_by_words(column, tabulated)
    return _role_by_numbers(column) if column.whole and not tabulated else None


def role_by_name(column: ColumnSummary, names: Sequence[str], tabulated: bool) -> Role | None:
    """Return the first role that the name suggests and the values allow."""
    name, distinct, rows = name_words(column.name), len(column.levels), len(column.given)
    many, numbers = distinct > MAX_SCALE_POINTS, column.numbers
    are_codes = numbers is None or column.whole
    if _TIME.fullmatch(name):
        return TIME
    if _FREQUENCY.fullmatch(name) and _are_counts(column) and column.levels[-1] > 1:
        return FREQUENCY
    has_counts = (_FREQUENCY.fullmatch(n) or n == "observed" for n in map(name_words, names))
    if _OF_A_TABLE.fullmatch(name) and not are_codes and (tabulated or any(has_counts)):
        return TABLE_FIGURE
    is_weight = _WEIGHT.search(name) and not _BODY_WEIGHT.search(name)
    is_fine = many or not column.whole or _ONLY_WEIGHT.fullmatch(name)
    if is_weight and is_fine and numbers is not None and (numbers >= 0).all():
        return WEIGHT
    if _STRATA.search(name):
        return STRATA
    if are_codes and (_PSU.search(name) or ((group := _GROUP.search(name)) and (many or group[4]))):
        return CLUSTER
    # Lipid and thyroid end alike, so that ending counts only if no value repeats.
    is_unique = name.endswith("id") and many and distinct == rows
    is_id = are_codes and (is_unique or _IDENTIFIER.search(name))
    if is_id and many and distinct <= rows / 2 and not is_record(column.name, names):
        return CLUSTER
    if is_id and (many or distinct == rows or name == "id"):
        return IDENTIFIER
    if _WRITE_IN.search(name) and numbers is None and column.missing and distinct > 1:
        return FREE_TEXT
    return RECORD if is_record(column.name, names) else None


def _role_by_words(column: ColumnSummary, tabulated: bool) -> Role | None:
    for pattern, role in ((_WRITTEN_TIME, TIME), (_WRITTEN_RECORD, RECORD)):
        if all(map(pattern.fullmatch, column.texts[:100])):
            return role
    if lists_options(column):
        return OPTION_LIST
    distinct, rows = len(column.levels), len(column.given)
    seldom_repeated = distinct > max(MAX_SCALE_POINTS, rows / 2) or distinct == rows > 4
    is_free = distinct > _MAX_WORDED_ANSWERS or (seldom_repeated and not tabulated)
    return FREE_TEXT if is_free else None


def _role_by_numbers(column: ColumnSummary) -> Role | None:
    """Recognise whole numbers that number the rows, or the runs in which the rows are sorted."""
    numbers, distinct = column.numbers, len(column.levels)
    if _are_row_numbers(column):
        return IDENTIFIER
    if numbers is None or distinct <= MAX_SCALE_POINTS or not _are_counts(column):
        return None
    steps, span = np.diff(numbers), numbers.max() - numbers.min() + 1
    if distinct == len(numbers) and (span < 2 * distinct or (steps > 0).all()):
        return IDENTIFIER
    is_sorted = numbers.min() <= 1 and span == distinct == np.count_nonzero(steps) + 1
    # A file may also be sorted by an item, whose answers differ more in their frequencies.
    is_item = distinct <= _MAX_SORTED_ANSWERS and column.counts.max() > 5 * column.counts.min()
    return CLUSTER if is_sorted and not is_item else None


def is_size(role: Role | None, column: ColumnSummary, columns: Sequence[ColumnSummary]) -> bool:
    """Tell whether a column that is named for a weight is one of several measurements of a thing.

    Sampling weights beside measurements are known by their name, or by a mean near 1.
    """
    name = name_words(column.name)
    is_spelt = re.search(r"\bweight\b|^(wt|wgt)$", name) and not _OF_SAMPLING.search(name)
    if role != WEIGHT or not is_spelt or column.numbers is None:
        return False
    measured = [c.numbers is not None and len(c.levels) > MAX_SCALE_POINTS for c in columns]
    return 2 * sum(measured) >= len(measured) and abs(float(column.numbers.mean()) - 1) > 0.1


def _are_counts(column: ColumnSummary) -> bool:
    return column.numbers is not None and column.whole and column.numbers.min(initial=0) >= 0


def _are_row_numbers(column: ColumnSummary) -> bool:
    numbers = column.numbers
    return numbers is not None and len(numbers) > 3 and bool((np.diff(numbers) == 1).all())


def frequency_names(names: Sequence[str]) -> list[str]:
    return [name for name in names if _FREQUENCY.fullmatch(name_words(name))]


def counts_patterns(counts: ColumnSummary, items: Sequence[ColumnSummary]) -> bool:
    """Tell whether no two rows answer alike, although so many respondents would be expected to."""
    if counts.missing or counts.numbers is None or not _are_counts(counts) or len(items) < 2:
        return False
    if counts.numbers.max(initial=0) < 2 or max(len(c.levels) for c in items) > MAX_SCALE_POINTS:
        return False
    total = float(counts.numbers.sum())
    ties = total * (total - 1) / 2
    for item in items:
        shares = np.bincount(np.searchsorted(item.levels, item.values), counts.numbers) / total
        ties *= float(shares @ shares)
    return ties >= _EXPECTED_TIES and _count_patterns(items) == len(counts.values)


def frequency_column(columns: Sequence[ColumnSummary]) -> str | None:
    """Find the column that may count respondents, in a table that lists each pattern once."""
    counts = [c for c in columns if len(c.levels) > 1 and not c.missing and _are_counts(c)]
    if not (counts := [column for column in counts if not _are_row_numbers(column)]):
        return None
    named = [c for c in counts if _FREQUENCY.fullmatch(name_words(c.name))]
    perhaps = (c for c in counts if _PERHAPS_FREQUENCY.fullmatch(name_words(c.name)))
    named += [column for column in perhaps if len(column.levels) > 2]
    candidate = named[0] if named else max(counts, key=lambda column: len(column.levels))
    rows = len(candidate.values)
    # A column that differs in every row would make any patterns distinct.
    levels = {
        column: count
        for column in columns
        if (count := len(column.levels) + bool(column.missing)) < rows
        if column is not candidate and not _OF_A_TABLE.fullmatch(name_words(column.name))
    }
    if len(levels) < 2 or (patterns := math.prod(levels.values())) < rows:
        return None
    stands_out = len(candidate.levels) > max(levels.values())
    is_likely = named or (stands_out and math.comb(rows, 2) > _EXPECTED_TIES * patterns)
    return candidate.name if is_likely and _count_patterns([*levels]) == rows else None


def _count_patterns(columns: Sequence[ColumnSummary], rows: Array | slice = slice(None)) -> int:
    table = np.column_stack([column.values[rows] for column in columns])
    return len({row.tobytes() for row in np.nan_to_num(table, nan=np.inf)})


class Derived(NamedTuple):
    """A column that is a function of others."""

    name: str
    sources: Sequence[str]
    summarises: bool
    """Whether it clearly sums the others up, so that it is the one to leave out."""


def derived_columns(columns: Sequence[ColumnSummary]) -> Iterator[Derived]:
    """Yield each relation among the columns once."""
    columns = [column for column in columns if len(column.levels) + bool(column.missing) > 1]
    for search in (_none_boxes, _linear, _recoded):
        for derived in search(columns) if 2 < len(columns) <= MAX_COLUMNS else ():
            columns = [column for column in columns if column.name != derived.name]
            yield derived


def _none_boxes(columns: Sequence[ColumnSummary]) -> Iterator[Derived]:
    """Find a box for "None of these", which is ticked just where those before it are not."""
    for at, column in enumerate(columns):
        worded = means_none(name_words(column.name)) or means_none(only_mark(column) or "")
        if not worded or (none := ticks_of(column)) is None:
            continue
        names: list[str] = []
        others = np.zeros_like(none)
        for box in reversed(columns[:at]):
            if (ticks := ticks_of(box)) is None or (ticks & none).any():
                break
            names.insert(0, box.name)
            others |= ticks
        # Those who skipped the question ticked neither.
        if len(names) > 1 and none.sum() * others.mean() >= _EVIDENCE / 4:
            yield Derived(column.name, names, True)


def _scores(column: ColumnSummary) -> Array | None:
    """Return the column as numbers that a total could add up, if it can be read so."""
    if only_mark(column) is not None:
        return 1.0 - np.isnan(column.values)
    if column.missing > len(column.values) / 4:
        return None
    if column.answers.storage in ("number", "ordered") or len(column.levels) == 2:
        return column.values
    if (order := scale_order(column.texts)) is None:
        return None
    ranks = np.array([*map(order.index, column.texts), np.nan])
    return ranks[np.searchsorted(column.levels, column.values)]


def _linear(columns: Sequence[ColumnSummary]) -> Iterator[Derived]:
    """Find sums, means and differences, by regressing each column on those with fewer values."""
    by_levels = sorted(columns, key=lambda column: len(column.levels))
    if len(scored := [(c, x) for c in by_levels if (x := _scores(c)) is not None]) < 2:
        return
    table = np.array([scores for _, scores in scored])  # (columns, rows)
    table = table[:, np.isfinite(table).all(axis=0)]
    if table.shape[1] < len(scored) + _EVIDENCE:
        return
    centred = table - table.mean(axis=1, keepdims=True)
    norms = np.sqrt(np.einsum("ij,ij->i", centred, centred))
    units = centred / np.where(norms > 0, norms, 1)[:, None]
    correlations = units @ units.T
    np.fill_diagonal(correlations, 1 + 1e-9)
    # The squared diagonal of the Cholesky factor is 1 - R² of each column on the earlier ones.
    free = np.diag(np.linalg.cholesky(correlations)) ** 2 > _UNEXPLAINED
    for at in np.flatnonzero(~free):
        column, earlier = scored[at][0], np.flatnonzero(free[:at])
        slopes = np.linalg.solve(correlations[np.ix_(earlier, earlier)], correlations[earlier, at])
        residuals = (units[at] - slopes @ units[earlier]) * norms[at]
        sources = [scored[j][0] for j in earlier[np.abs(slopes) > _UNEXPLAINED / 2]]
        # Two rare answers may coincide by chance.
        unusual = np.count_nonzero(table[at] != np.median(table[at]))
        if sources and unusual >= _EVIDENCE and np.abs(residuals).max() <= _rounding(table[at]):
            finest = all(len(column.levels) > len(source.levels) for source in sources)
            names = [other.name for other in columns if other in sources]
            yield Derived(column.name, names, finest and len(sources) > 1)


def _rounding(values: Array) -> float:
    """Return how far rounding may have moved the values. Whole numbers are taken as exact."""
    fitting = (d for d in range(_DECIMALS) if np.abs(values - values.round(d)).max() <= 1e-9)
    decimals = next(fitting, 0)
    return 0.7 * 10.0**-decimals if decimals else 1e-5 * float(values.std())


def _recoded(columns: Sequence[ColumnSummary]) -> Iterator[Derived]:
    """Find columns that are equal wherever another is, as age groups are wherever age is."""
    # A function of a binary column is linear in it.
    tied = [at for at, c in enumerate(columns) if 2 < len(c.levels) <= len(c.given) - _EVIDENCE]
    table = np.array([column.values for column in columns])  # (columns, rows)
    named: set[str] = set()
    for at in tied:
        column, answered = columns[at], ~np.isnan(table[at])
        # A few rows refute nearly every pair.
        screened = _steps(table[:, :_SCREENED_ROWS], at)
        possible = np.flatnonzero(~(np.abs(screened) > 0).any(axis=1)).tolist()
        others = [j for j in possible if j != at and columns[j].name not in named]
        if column.name in named or not others:
            continue
        steps = _steps(table, at)
        # Copies of a whole row are no evidence.
        steps = steps[others][:, (np.abs(steps) > 0).any(axis=0)]
        follow = [
            columns[j]
            for j, step in zip(others, steps, strict=True)
            if not (np.abs(step) > 0).any()
            and np.count_nonzero(step == 0) * _diversity(table[j, answered]) >= _EVIDENCE
        ]
        names = [other.name for other in follow]
        are_parts = len(follow) > 1 and all(len(c.levels) < len(column.levels) for c in follow)
        if are_parts and _count_patterns(follow, answered) == len(column.levels):
            named.add(column.name)
            yield Derived(column.name, names, True)
        else:
            named.update(names)
            yield from (Derived(name, [column.name], False) for name in names)


def _steps(table: Array, at: int) -> Array:
    """Return every column's differences between neighbouring rows that tie on the column `at`."""
    steps = np.diff(table[:, np.argsort(table[at], kind="stable")])
    return steps[:, steps[at] == 0]


def _diversity(values: Array) -> float:
    """Return the probability that two of the values differ."""
    counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
    return 1 - float(counts @ counts) / max(int(counts.sum()), 1) ** 2
