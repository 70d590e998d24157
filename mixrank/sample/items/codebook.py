"""How a sample's answers were coded, as plain values that can be stored and can code new rows.

New rows may hold what the fitted sample did not. `Novelties` gathers that, to be warned of.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from mixrank.core.binning import round_bounds
from mixrank.core.rows import Array
from mixrank.core.sample import DISCRETE, Kind
from mixrank.formula.names import listed
from mixrank.formula.syntax import OPTION, Node, column_name, is_call, walk
from mixrank.formula.terms import Term
from mixrank.sample.advice.missing_codes import is_code, means_no_answer, means_none
from mixrank.sample.answers import (
    Answers,
    ColumnCodes,
    as_label,
    label_number,
    on_rows,
    read_answers,
)
from mixrank.sample.items.coding import MAX_COUNT, Coding
from mixrank.sample.items.order import scale_order
from mixrank.sample.items.summary import Distribution, merged
from mixrank.sample.items.ticks import cell_texts, pieces
from mixrank.sample.transforms import evaluate
from mixrank.sample.wording import plain_words, spelling

# Of rows from the fitted population, about 2 in N lie outside the range of the N fitted ones.
_OUTSIDE_SHARE = 0.25
_RECODE = "Recode them if they are another spelling of a known answer."
_UNKNOWN = (
    "has answers that the fitted sample never gave: {}. They were treated as missing. " + _RECODE
)
_NEAREST = (
    "has answers that the fitted sample never gave: {}. Each was counted as the nearest one that "
    "it gave. If one means no answer, make it missing first."
)
_NEW_OPTION = (
    "lists options that the fit has no item for: {}. They were ignored. Recode them if they are "
    "known options with another spelling or separator."
)
_RESPELT = (
    "has answers that differ only in capitals or punctuation from a text that the formula compares "
    "it with: {}. They were counted as other answers. " + _RECODE
)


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

    def read(self, columns: Mapping[str, pd.Series]) -> Answers:
        return read_answers(columns[self.name], self.name, self.meanings)


@dataclass(frozen=True)
class Entry:
    """One column of the coded sample."""

    name: str
    kind: Kind
    sources: tuple[Source, ...]
    transform: Node | None
    labels: tuple[str, ...]
    """A discrete column's answers, in the order of their codes."""
    numbers: tuple[int | float | None, ...]
    """The number that each label stands for, if any."""
    missing_is_answer: bool
    span: tuple[float, float] | None = None
    """Round numbers below and above a continuous column's values. Format 1 has none."""

    @classmethod
    def of(
        cls, term: Term, coding: Coding, given: Distribution, codes: Mapping[str, ColumnCodes]
    ) -> Entry:
        column = coding.column
        numbers = [label_number(label, given.codes) for label in column.labels]
        numbers = numbers if coding.numbers is None else coding.numbers.tolist()
        return cls(
            column.name,
            column.kind,
            tuple(Source.of(name, codes[name], given.codes) for name in term.sources),
            term.transform,
            column.labels,
            tuple(number if math.isfinite(number) else None for number in numbers),
            column.missing_is_answer,
            None if column.discrete else round_bounds(column.low, column.high),
        )

    def read(self, columns: Mapping[str, pd.Series]) -> Answers:
        sources = {source.name: source.read(columns) for source in self.sources}
        if self.transform is None:
            return sources[self.name]
        return evaluate(self.name, self.transform, sources)

    def encode(self, answers: Answers, kept: Array | None) -> Array:
        """Return the kept rows' codes, as a `Chunk` holds them."""
        return on_rows(self.code(answers)[0], kept)

    def code(self, answers: Answers) -> tuple[Array, set[str], set[str]]:
        """Return every row's code, the new answers that became missing, and the new answers that
        became the nearest known one."""
        missing = answers.missing
        answered = np.ones(len(answers.values), bool) if missing is None else ~missing
        if self.kind not in DISCRETE:
            values = answers.as_numbers(self.name, f"A {self.kind} item").filled(np.nan)
            values = values.astype(float)
            # A customary code counts as one where it lies far from all that the sample gave.
            low, high = self.span or (-np.inf, np.inf)
            is_far = np.maximum(low - values, values - high) > high - low
            odd = np.unique(values[answered & (is_far | ~np.isfinite(values))]).tolist()
            unseen = [x for x in odd if is_code(as_label(x)) or not math.isfinite(x)]
            if self.kind == "count":
                is_no_count = (values != np.floor(values).clip(0, MAX_COUNT)) & np.isfinite(values)
                unseen += np.unique(values[is_no_count]).tolist()
            values[np.isin(values, unseen)] = np.nan
            return values, set(map(as_label, unseen)), set()
        codes = np.full(len(answered), len(self.labels) if self.missing_is_answer else -1, np.int16)
        places, distinct = pd.factorize(answers.values[answered], use_na_sentinel=False)
        texts, known = self._look_up(answers, distinct.tolist())
        new = {text: self._nearest(answers, text) for text in compress(texts, np.less(known, 0))}
        codes[answered] = np.array(list(map(new.get, texts, known)), dtype=np.int16)[places]
        return codes, {t for t in new if new[t] < 0}, {t for t in new if new[t] >= 0}

    def _look_up(self, answers: Answers, values: list[float]) -> tuple[list[str], list[int]]:
        """Return each value's text and its code or -1, by its label or else by its number."""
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
        """Return the code that is closest to a new answer of a count or a rating, or else -1."""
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
    """An entry for each column of the coded sample."""

    entries: tuple[Entry, ...]
    others: tuple[Source, ...]
    """The design columns, and those for which missing codes were given by name."""
    chosen: str | None = None
    """A subset that was given beside the data has its rows here, packed. They are never stored."""

    @property
    def sources(self) -> list[str]:
        """The columns that new data must have."""
        return list(dict.fromkeys(s.name for entry in self.entries for s in entry.sources))

    def source(self, name: str) -> Source:
        return next(s for entry in self.entries for s in entry.sources if s.name == name)

    @property
    def missing_codes(self) -> ColumnCodes:
        """The codes that mean no answer in most of the items."""
        missing = {s.name: s.missing for entry in self.entries for s in entry.sources}
        counts = Counter(code for codes in missing.values() for code in codes)
        return ColumnCodes.of([c for c, n in counts.items() if 2 * n > len(missing)], {})

    def read(self, series: Sequence[pd.Series]) -> list[Answers]:
        """Return each entry's answers, from the `sources` in their order."""
        columns = dict(zip(self.sources, series, strict=True))
        return [entry.read(columns) for entry in self.entries]

    def encode(self, series: Sequence[pd.Series]) -> list[Array]:
        """Return each entry's codes, from the `sources` in their order."""
        pairs = zip(self.entries, self.read(series), strict=True)
        return [entry.encode(answers, None) for entry, answers in pairs]


@dataclass(frozen=True)
class Novelties:
    """What one part of some new rows holds that the fitted sample did not."""

    texts: dict[tuple[str, str], Counter[str]]
    """The new answers, by their column and the warning that they call for."""
    ranges: dict[str, Array]
    """Each continuous item's count of values, of those outside its span, and of those far out."""

    @classmethod
    def of(
        cls, codebook: Codebook, answers: Sequence[Answers], rows: Array | None = None
    ) -> Novelties:
        """Look at each entry's `answers`, on these rows."""
        new = cls({}, {})
        for entry, given in zip(codebook.entries, answers, strict=False):
            codes, unknown, nearest = entry.code(given.only(rows))
            new.texts[entry.name, _UNKNOWN] = Counter(unknown)
            new.texts[entry.name, _NEAREST] = Counter(nearest)
            if entry.span is not None:
                low, high = entry.span
                beyond = np.maximum(low - codes, codes - high)
                tests = ~np.isnan(beyond), beyond > 0, beyond > high - low
                new.ranges[entry.name] = np.count_nonzero(tests, axis=1)
        return new

    @classmethod
    def of_texts(
        cls, codebook: Codebook, columns: Mapping[str, pd.Series], rows: Array | None = None
    ) -> Novelties:
        """Look at the columns whose text an item searches, where a novelty would pass for a no."""
        new = cls({}, {})
        for name, (separator, sought) in _searches(codebook).items():
            labels, codes = cell_texts(codebook.source(name).read(columns))
            cells = {labels[at] for at in np.unique(on_rows(codes, rows)).tolist() if at >= 0}
            if separator is None:
                alike = set(map(plain_words, sought))
                respelt = (cell for cell in cells - sought if plain_words(cell) in alike)
                new.texts[name, _RESPELT] = Counter(respelt)
            else:
                given, known = (
                    {p for t in ts for p in pieces(t, separator)} for ts in (cells, sought)
                )
                options = (p for p in given - known if not means_none(p) and not means_no_answer(p))
                new.texts[name, _NEW_OPTION] = Counter(options)
        return new

    def __add__(self, other: Novelties) -> Novelties:
        return merged(self, other)

    def warnings(self, codebook: Codebook) -> Iterator[str]:
        for (name, warning), texts in self.texts.items():
            if texts:
                yield f"Column {name!r} " + warning.format(listed(sorted(texts), 5))
        for entry in codebook.entries:
            given, outside, far = self.ranges.get(entry.name, (0, 0, 0))
            if entry.span is not None and (far or outside > _OUTSIDE_SHARE * given):
                yield (
                    f"In column {entry.name!r}, {outside:,} of {given:,} values lie outside the "
                    f"fitted range of about {entry.span[0]:.4g} to {entry.span[1]:.4g}, where the "
                    "fit can say little. Check that they are on the fitted scale, and are no codes "
                    "for a missing answer."
                )


def searched_columns(codebook: Codebook) -> list[str]:
    """Return the columns that `Novelties.of_texts` reads."""
    return list(_searches(codebook))


def _searches(codebook: Codebook) -> dict[str, tuple[str | None, set[str]]]:
    """Return by column its separator, if it lists options, and the texts that are sought in it."""
    searches: dict[str, tuple[str | None, set[str]]] = {}
    for entry, node in ((e, node) for e in codebook.entries for node in walk(e.transform)):
        if is_call(node, OPTION):
            separator, option = (child.text for child in node.children)
            searches.setdefault(entry.sources[0].name, (separator, set()))[1].add(option)
        elif node.kind == "chain" and len(node.children) == 2:
            for text, other in (node.children, node.children[::-1]):
                if text.kind == "string" and (column := column_name(other)) is not None:
                    searches.setdefault(column, (None, set()))[1].add(text.text)
    return searches
