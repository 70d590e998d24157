"""How a sample's answers were coded, as plain values that can be stored and can code new rows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from mixrank.core.binning import round_bounds
from mixrank.core.rows import Array
from mixrank.core.sample import Kind
from mixrank.formula.syntax import Node
from mixrank.formula.terms import Term
from mixrank.sample.advice.missing_codes import is_code, means_no_answer
from mixrank.sample.items.coding import Coding
from mixrank.sample.items.column_summary import Profile
from mixrank.sample.items.rating_scales import scale_order
from mixrank.sample.reading.answers import Answers, as_label, label_number, on_rows
from mixrank.sample.reading.column_codes import ColumnCodes
from mixrank.sample.reading.dtypes import read_answers
from mixrank.sample.reading.transforms import evaluate
from mixrank.sample.wording import spelling


@dataclass(frozen=True)
class Source:
    """A column of the user's data, and what its codes mean."""

    name: str
    missing: tuple[str, ...]
    codes: dict[str, float]
    """The number behind each value label."""

    @classmethod
    def of(cls, name: str, meanings: ColumnCodes, more: Mapping[str, float]) -> Source:
        missing = {*meanings.missing_texts, *map(as_label, meanings.missing_numbers)}
        codes = {**meanings.codes, **more}
        finite = {label: code for label, code in codes.items() if math.isfinite(code)}
        return cls(name, tuple(sorted(missing)), finite)

    @property
    def meanings(self) -> ColumnCodes:
        return replace(ColumnCodes.of(self.missing, {}), codes=self.codes)


@dataclass(frozen=True)
class Entry:
    """One column of the coded sample."""

    name: str
    kind: Kind
    sources: tuple[Source, ...]
    transform: Node | None
    labels: tuple[str, ...]
    """A discrete column's answers, in the order of their codes."""
    numbers: tuple[float | None, ...]
    """The number that each label stands for, if any."""
    missing_is_answer: bool
    span: tuple[float, float] | None = None
    """Round numbers below and above a continuous column's values. Format 1 has none."""

    @classmethod
    def of(
        cls, term: Term, coding: Coding, profile: Profile, codes: Mapping[str, ColumnCodes]
    ) -> Entry:
        column = coding.column
        if coding.numbers is None:
            found = [label_number(label, profile.codes) for label in column.labels]
        else:
            found = coding.numbers.tolist()
        return cls(
            column.name,
            column.kind,
            tuple(Source.of(name, codes[name], profile.codes) for name in term.sources),
            term.transform,
            column.labels,
            tuple(number if math.isfinite(number) else None for number in found),
            column.missing_is_answer,
            None if column.discrete else round_bounds(column.low, column.high),
        )

    def read(self, columns: Mapping[str, pd.Series]) -> Answers:
        sources = {s.name: read_answers(columns[s.name], s.name, s.meanings) for s in self.sources}
        if self.transform is None:
            return sources[self.name]
        return evaluate(self.name, self.transform, sources)

    def encode(self, answers: Answers, kept: Array | None) -> Array:
        """Codes as in a `Chunk`."""
        return on_rows(self.code(answers)[0], kept)

    def code(self, answers: Answers) -> tuple[Array, frozenset[str], frozenset[str]]:
        """Every row's code; and the answers that the sample never gave, first those that became
        gaps, then those that became the nearest known one."""
        missing = (
            np.zeros(len(answers.values), bool) if answers.missing is None else answers.missing
        )
        if self.kind == "continuous":
            values = answers.as_numbers(self.name, "A continuous item").values.astype(float)
            undefined = (~np.isfinite(values) | self._are_codes(values)) & ~missing
            unseen = frozenset(map(as_label, np.unique(values[undefined]).tolist()))
            return np.where(missing | undefined, np.nan, values), unseen, frozenset()
        codes = np.full(len(missing), len(self.labels) if self.missing_is_answer else -1, np.int16)
        given, distinct = pd.factorize(answers.values[~missing], use_na_sentinel=False)
        texts, found = self._look_up(answers, distinct.tolist())
        new = {text: self._nearest(answers, text) for text in compress(texts, np.less(found, 0))}
        found = [new.get(text, code) for text, code in zip(texts, found, strict=True)]
        codes[~missing] = np.array(found, dtype=np.int16)[given]
        unknown = frozenset(text for text, code in new.items() if code < 0)
        return codes, unknown, frozenset(new) - unknown

    def _are_codes(self, values: Array) -> Array:
        """Which values are customary codes that lie far from all that the sample gave."""
        low, high = self.span or (-np.inf, np.inf)
        far = np.unique(values[np.maximum(low - values, values - high) > high - low])
        return np.isin(values, [value for value in far.tolist() if is_code(as_label(value))])

    def _look_up(self, answers: Answers, values: list[float]) -> tuple[list[str], list[int]]:
        """An answer is known by its label or by its number, however the new rows store it."""
        by_number = {number: code for code, number in enumerate(self.numbers)}
        if answers.storage == "number":
            return [*map(as_label, values)], [by_number.get(value, -1) for value in values]
        by_label = {label: code for code, label in enumerate(self.labels)}
        by_spelling = {spelling(label): code for label, code in by_label.items()}
        texts = [answers.labels[int(value)] for value in values]
        alike = (
            by_spelling.get(spelling(t), by_number.get(answers.number_of(t), -1)) for t in texts
        )
        return texts, [*map(by_label.get, texts, alike)]

    def _nearest(self, answers: Answers, text: str) -> int:
        """The code that is closest to a new answer of a count or a rating, or else -1."""
        if self.kind != "ordinal" or means_no_answer(text):
            return -1
        number, known = answers.number_of(text), np.array(self.numbers, dtype=float)
        if not (math.isfinite(number) and np.isfinite(known).all()):
            is_ordered = answers.storage == "ordered" and {*self.labels} <= {*answers.labels}
            order = answers.labels if is_ordered else scale_order([*self.labels, text])
            if order is None:
                return -1
            number, known = order.index(text), np.array([*map(order.index, self.labels)])
        elif is_code(text) and np.abs(known - number).min() > 2:
            return -1
        return int(np.abs(known - np.clip(number, known.min(), known.max())).argmin())


@dataclass(frozen=True)
class Codebook:
    entries: tuple[Entry, ...]
    others: tuple[Source, ...]
    """The design columns, and those for which missing codes were given by name."""
    chosen: str | None = None
    """If the subset was given beside the data, its rows, packed. They are never stored."""

    @property
    def sources(self) -> list[str]:
        """The columns that new data must have."""
        return list(dict.fromkeys(s.name for entry in self.entries for s in entry.sources))

    def source(self, name: str) -> Source:
        return next(s for entry in self.entries for s in entry.sources if s.name == name)

    @property
    def missing_codes(self) -> ColumnCodes:
        """What means no answer in most of the items."""
        missing = {s.name: s.missing for entry in self.entries for s in entry.sources}
        counts = Counter(code for codes in missing.values() for code in codes)
        return ColumnCodes.of([c for c, n in counts.items() if 2 * n > len(missing)], {})

    def read(self, series: Sequence[pd.Series]) -> list[Answers]:
        """Each entry's answers, from the `sources` in their order."""
        columns = dict(zip(self.sources, series, strict=True))
        return [entry.read(columns) for entry in self.entries]

    def encode(self, series: Sequence[pd.Series]) -> list[Array]:
        """Each entry's codes."""
        pairs = zip(self.entries, self.read(series), strict=True)
        return [entry.encode(answers, None) for entry, answers in pairs]
