"""The first rows of each column, gathered during another pass, for signs that need whole rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixrank.core.rows import Array
from mixrank.sample.limits import MAX_MAGNITUDE
from mixrank.sample.reading.answers import Answers, as_label
from mixrank.sample.reading.records import Records

PREVIEW_ROWS = 2_000


def head(answers: Answers, rows: Array | slice = slice(PREVIEW_ROWS)) -> Answers:
    """A copy of some rows, with only their own labels."""
    values = answers.values[rows].copy()
    missing = None if answers.missing is None else answers.missing[rows].copy()
    labels = answers.labels
    if answers.storage != "number" and len(labels) > PREVIEW_ROWS:
        used = np.unique(values[values >= 0])
        values = np.where(values < 0, -1, np.searchsorted(used, values))
        labels = [labels[code] for code in used.tolist()]
    return Answers(values, missing, answers.storage, labels, answers.codes)


@dataclass(frozen=True)
class Preview:
    """The first eligible rows of each term. Parts are added in their order."""

    answers: list[Answers]

    @classmethod
    def of(cls, records: Records) -> Preview:
        if records.eligible is None:
            return cls([head(answers) for answers in records.answers])
        rows = np.flatnonzero(records.eligible)[:PREVIEW_ROWS]
        return cls([head(answers, rows) for answers in records.answers])

    def __add__(self, other: Preview) -> Preview:
        if len(self.answers[0].values) == PREVIEW_ROWS:
            return self
        pairs = zip(self.answers, other.answers, strict=True)
        return Preview([head(_joined(*pair)) for pair in pairs])


def _joined(first: Answers, second: Answers) -> Answers:
    gaps = [
        np.zeros(len(p.values), bool) if p.missing is None else p.missing for p in (first, second)
    ]
    # A part without answers may have any dtype. Other mixtures of dtypes are refused later.
    like, missing = second if gaps[0].all() else first, np.concatenate(gaps)
    if like.storage == "number":
        return replace(like, values=np.concatenate([first.values, second.values]), missing=missing)
    positions: dict[str, int] = {}
    codes = []
    for part in (first, second):
        lookup = [positions.setdefault(label, len(positions)) for label in part.labels]
        rows = np.full(len(part.values), -1) if part.storage == "number" else part.values
        codes.append(np.array([*lookup, -1])[rows])
    values = np.concatenate(codes)
    return replace(like, values=values, missing=values < 0, labels=list(positions))


class Seen:
    """Some rows of one column, and what is often asked of them."""

    def __init__(self, name: str, answers: Answers) -> None:
        self.name, self.answers = name, answers
        # Numbers, or the positions of labels; NaN where there is no answer.
        self.values = self.given = answers.values.astype(float)
        usable = np.abs(self.values) <= MAX_MAGNITUDE  # The rest is refused if its row is used.
        if answers.missing is not None:
            usable &= ~answers.missing
        if not usable.all():
            self.given, self.values = self.values[usable], np.where(usable, self.values, np.nan)
        ordered = np.sort(self.given)
        self.levels = np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])
        self.gaps = len(self.values) - len(self.given)

    @cached_property
    def texts(self) -> list[str]:
        """The levels as the user wrote them."""
        if self.answers.storage == "number":
            return [as_label(level) for level in self.levels.tolist()]
        return [self.answers.labels[int(level)] for level in self.levels]

    @cached_property
    def counts(self) -> Array:
        return np.bincount(np.searchsorted(self.levels, self.given), minlength=len(self.levels))

    @cached_property
    def numbers(self) -> Array | None:
        """The answers, if they are numbers or categories that are numbers."""
        if self.answers.storage == "number":
            return self.given
        if self.answers.storage == "text":
            return None
        try:
            return np.array(self.texts, dtype=float)[np.searchsorted(self.levels, self.given)]
        except ValueError:
            return None

    @cached_property
    def whole(self) -> bool:
        return self.numbers is not None and bool((self.numbers == np.floor(self.numbers)).all())


def in_rows(column: Seen) -> str:
    """How a message limits what it says to the rows that were looked at."""
    is_cut = len(column.values) == PREVIEW_ROWS
    return f"in the first {PREVIEW_ROWS:,} rows" if is_cut else "in these data"
