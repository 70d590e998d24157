"""Signs that the rows are not one respondent each: stacked imputations, and ids that repeat.

The columns that show this are seldom items, so they are read beside the formula's. Without such a
column, the answers themselves can show that the same respondents come several times over.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from mixrank.core.rows import Array, add
from mixrank.errors import MixRankError, keyword
from mixrank.formula.names import ColumnNames
from mixrank.sample.advice.column_roles import PERSON
from mixrank.sample.answers import Answers, as_label
from mixrank.sample.imputations import MAX_IMPUTATIONS
from mixrank.sample.limits import MAX_MAGNITUDE, MAX_SCALE_POINTS, MIN_ROWS
from mixrank.sample.records import Records
from mixrank.sample.wording import name_words

_ID_ROWS = 100_000
# Repeats that add fewer rows than this share change no standard error by much.
_REPEATED = 0.1
_NUMBERING = re.compile(r"(imputation|implicate|plausible value)( ?(number|num|no|nr|id))?|mi m|mj")
# Other things have such names too: an importance, an infarction, page views.
_PERHAPS_NUMBERING = re.compile(r"imp( ?(number|num|no|nr|id))?|mi|pv")
_MOST_COPIES, _FEWEST_RESPONDENTS = 101, 50
_PAIRS, _FEWEST_ITEMS, _ITEMS = 300, 3, 12
_STEPS = range(1, 13)
# Copies must be more alike than other neighbours by so much, and by so many standard errors.
_ALIKE, _CLEAR = 0.5, 6.0


def telling_columns(
    names: ColumnNames, roles: Mapping[str, str], items: Collection[str]
) -> list[str]:
    """Return the columns that may be ids, or may number imputations.

    Ids may repeat where there are PSUs or counts, and an item such as PID, for party
    identification, is no id.
    """
    patterns = [] if "imputations" in roles else [_NUMBERING, _PERHAPS_NUMBERING]
    patterns += [PERSON] if roles.keys().isdisjoint(["psu", "freq", "imputations"]) else []
    free = (name for name in names.distinct if name not in roles.values() and name not in items)
    return [name for name in free if any(p.fullmatch(name_words(name)) for p in patterns)]


@dataclass(frozen=True)
class Respondents:
    """What the `telling_columns` hold in the eligible rows of a part of the data."""

    ids: dict[str, pd.Series]
    numberings: dict[str, dict[str, int]]

    @classmethod
    def of(cls, records: Records, names: Sequence[str], by: str | None) -> Respondents:
        """Read these columns. An id may come once for each value of `by`, as in a panel."""
        rows = slice(None) if records.eligible is None else records.eligible
        part = cls({}, {})
        for name in names:
            values = records.beside[name][rows]
            if not PERSON.fullmatch(name_words(name)):
                counts = _counts(values).head(MAX_IMPUTATIONS + 2)
                part.numberings[name] = {as_label(v): int(n) for v, n in counts.items()}
                continue
            ids = values.iloc[:_ID_ROWS].reset_index(drop=True)
            if by is not None:
                pairs = pd.Series([*zip(ids, records.beside[by][rows], strict=False)], dtype=object)
                ids = pairs.map(repr).where(ids.notna() & ~ids.isin([""]))
            part.ids[name] = ids.copy()
        return part

    def __add__(self, other: Respondents) -> Respondents:
        ids = {
            name: pd.concat([first.astype(object), other.ids[name].astype(object)]).iloc[:_ID_ROWS]
            for name, first in self.ids.items()
            if len(first) < _ID_ROWS
        }
        return Respondents(self.ids | ids, add(self.numberings, other.numberings))

    def numbering(self, copies: Callable[[], int]) -> str | None:
        """Find the column that numbers stacked data sets. `copies` asks the answers."""
        for name, counts in self.numberings.items():
            # The data before imputation, numbered 0, may be there in any form.
            rows = [count for label, count in counts.items() if label != "0" or len(counts) == 2]
            if len(rows) < 2 or min(rows) < max(0.9 * max(rows), MIN_ROWS):
                continue
            is_sure = name == ".imp" or _NUMBERING.fullmatch(name_words(name)) or copies() > 1
            if not is_sure and (len(rows) == 2 or min(rows) < max(rows)):
                continue
            if counts.get("0", 0) > max(rows) * 1.1:
                raise MixRankError(
                    f"Column {name!r} seems to number imputations that hold the incomplete rows "
                    "alone. Give every respondent once in each; from Stata, export them with 'mi "
                    f"convert flong'. If it numbers none, pass {keyword('imputations', False)}."
                )
            return name
        return None

    def repeated_id(self) -> str | None:
        """Find the column of ids of which many come more than once."""
        repeated = (name for name, rows, ids in self._repeats() if rows > (1 + _REPEATED) * ids)
        return next(repeated, None)

    def warnings(self) -> Iterator[str]:
        for name, rows, ids in islice(self._repeats(), 1):
            where = f" among the first {_ID_ROWS:,}" if len(self.ids[name]) == _ID_ROWS else ""
            yield (
                f"The ids in column {name!r} repeat: {rows:,} rows{where} have {ids:,} different "
                "ids. Each row counts as a respondent. If some were entered twice, remove those."
            )

    def _repeats(self) -> Iterator[tuple[str, int, int]]:
        for name, ids in self.ids.items():
            if MAX_SCALE_POINTS < len(counts := _counts(ids)) < counts.sum():
                yield name, int(counts.sum()), len(counts)


def _counts(values: pd.Series) -> pd.Series:
    """Count the rows with each value that is not blank. An unused column may hold anything."""
    try:
        counts = values.value_counts(sort=False)
    except (TypeError, ValueError, NotImplementedError):
        return pd.Series([], dtype=int)
    return counts[(counts > 0) & ~counts.index.isin([""])]


def copies_in(records: Records) -> int:
    """Return how often the rows repeat, as whole data sets or respondent by respondent, or 1.

    A row is compared with its supposed copy and with the rows beside that, so that rows which
    are sorted, or take turns as cases and controls do, do not pass for copies.
    """
    rows = np.arange(len(records)) if records.eligible is None else np.flatnonzero(records.eligible)
    most = min(_MOST_COPIES, len(rows) // _FEWEST_RESPONDENTS)
    for count in (count for count in range(most, 1, -1) if len(rows) % count == 0):
        size = len(rows) // count
        some = np.linspace(0, size - 2, min(size - 1, _PAIRS)).astype(int)
        last = some * count + count - 1
        as_sets = ([some, some + size, size + (some + step) % size] for step in _STEPS)
        by_person = ([last, last - count + 1, (last + step) % len(rows)] for step in _STEPS)
        for trios in (as_sets, by_person):
            if all(_are_alike(records.answers[:_ITEMS], rows[np.array(trio)]) for trio in trios):
                return count
    return 1


def _are_alike(items: list[Answers], rows: Array) -> bool:
    """Compare the (3, pairs) `rows`: some rows, their supposed copies, and others."""
    values = np.array([item.values[rows] for item in items], dtype=float)
    given = np.abs(values) < MAX_MAGNITUDE**0.25
    for answered, item in zip(given, items, strict=True):
        answered &= True if item.missing is None else ~item.missing[rows]
    values = np.where(given.all(axis=1, keepdims=True), values, 0.0)
    distances = (values[:, 1:] - values[:, :1]) ** 2
    is_label = [item.storage != "number" for item in items]
    distances[is_label] = distances[is_label] > 0
    usual = distances[:, 1].mean(axis=1)
    if np.count_nonzero(varies := usual > 1e-100) < _FEWEST_ITEMS:
        return False
    gains = (distances[varies, 1] - distances[varies, 0]) / usual[varies, None]
    error = gains.mean(axis=0).std() / gains.shape[1] ** 0.5
    return bool(np.median(gains.mean(axis=1)) > _ALIKE and gains.mean() > _CLEAR * error)
