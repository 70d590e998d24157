"""What each column holds, as summaries that add up over the parts of the data.

The first pass makes one `ColumnSummary` of each column, which is all that the rules in `advice/`
see of it. The second, once the items and the rows are settled, makes each column's weighted
`Distribution`, from which it is coded.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, pairwise, zip_longest
from typing import Any, TypeVar

import numpy as np

from mixrank.core.binning import MAX_VALUES, Tally
from mixrank.core.rows import SLICE_ROWS, Array, add, add_all, spans
from mixrank.errors import MixRankError, keyword
from mixrank.formula.terms import Term
from mixrank.sample.answers import Answers, as_label, on_rows
from mixrank.sample.limits import MAX_LEVELS, MAX_MAGNITUDE
from mixrank.sample.records import Records, RowRule, respondents
from mixrank.sample.survey import UnitTotals

PREVIEW_ROWS = 2_000

Summary = TypeVar("Summary")


def merged(first: Summary, second: Summary, **exceptions: Any) -> Summary:
    """Add two parts' summaries field by field, with the union of sets and of flags."""
    totals = {
        name: value | other if isinstance(value, (frozenset, bool)) else add(value, other)
        for (name, value), other in zip(vars(first).items(), vars(second).values(), strict=True)
        if name not in exceptions
    }
    return type(first)(**totals, **exceptions)


@dataclass(eq=False)
class ColumnSummary:
    """A column's first eligible rows, which suffice for most signs, and a few facts of them all.

    Attributes
    ----------
    values : the first rows' numbers, or the positions of their labels, with NaN for no answer
    given, levels : those that are answers, and the distinct ones in increasing order
    missing : how many of the first rows have no answer
    """

    name: str
    answers: Answers
    ends: Sequence[Any] = ()
    """The lowest and the highest answer of all rows: one if it is constant, and none if empty."""
    total_missing: int = 0
    readings: frozenset[Any] = frozenset()
    """How the parts were read: as "labels", or as numbers, with any labels that they rank."""

    def __post_init__(self) -> None:
        values = self.answers.values.astype(float)
        usable = np.abs(values) <= MAX_MAGNITUDE  # The rest is refused if its row is used.
        if self.answers.missing is not None:
            usable &= ~self.answers.missing
        self.given, self.values = values[usable], np.where(usable, values, np.nan)
        self.levels, self.counts = np.unique(self.given, return_counts=True)
        self.missing = len(values) - len(self.given)

    @classmethod
    def of(
        cls, name: str, answers: Answers, records: Records, rows: Array | None, first: Array
    ) -> ColumnSummary:
        """Summarise these `rows`, of which `first` has the places of the first ones."""
        answered = answers.on(rows)
        values = on_rows(answers.values, answered)
        ends = sorted({values.min().item(), values.max().item()}) if len(values) else []
        reading: Any = tuple(answers.labels) if answers.storage == "number" else "labels"
        if reading == "labels":
            ends = [answers.labels[code] for code in ends]
        elif any(map(math.isnan, ends)):  # An undefined transform is refused later, not constant.
            ends = [-math.inf, math.inf]
        missing = 0 if answers.missing is None else records.count(rows) - records.count(answered)
        return cls(name, _head(answers, first), ends, missing, frozenset([reading] if ends else []))

    def __add__(self, other: ColumnSummary) -> ColumnSummary:
        ends = sorted({*self.ends, *other.ends}, key=lambda end: (isinstance(end, str), end))
        answers = _joined(self.answers, other.answers)
        return ColumnSummary(
            self.name,
            _head(answers, np.arange(min(len(answers.values), PREVIEW_ROWS))),
            ends[:1] + ends[1:][-1:],
            self.total_missing + other.total_missing,
            frozenset(islice(self.readings | other.readings, 2)),
        )

    @cached_property
    def texts(self) -> list[str]:
        """The levels as the user wrote them."""
        if self.answers.storage == "number":
            return [as_label(level) for level in self.levels.tolist()]
        return [self.answers.labels[int(level)] for level in self.levels]

    @cached_property
    def numbers(self) -> Array | None:
        """The answers, if they are numbers or categories that are numbers."""
        if self.answers.storage in ("number", "text"):
            return self.given if self.answers.storage == "number" else None
        try:
            return np.array(self.texts, dtype=float)[np.searchsorted(self.levels, self.given)]
        except ValueError:
            return None

    @cached_property
    def whole(self) -> bool:
        return self.numbers is not None and bool((self.numbers == np.floor(self.numbers)).all())

    @property
    def in_rows(self) -> str:
        """The words with which a message limits what it says to the rows that were looked at."""
        is_cut = len(self.values) == PREVIEW_ROWS
        return f"in the first {PREVIEW_ROWS:,} rows" if is_cut else "in these data"


def _head(answers: Answers, rows: Array) -> Answers:
    """Copy some rows. Of very many labels, only theirs are kept."""
    head = answers.only(rows)
    if answers.storage == "number" or len(answers.labels) <= PREVIEW_ROWS:
        return head
    used = np.unique(head.values[head.values >= 0])
    values = np.where(head.values < 0, -1, np.searchsorted(used, head.values))
    return replace(head, values=values, labels=[answers.labels[code] for code in used.tolist()])


def _joined(*parts: Answers) -> Answers:
    masks = [np.zeros(len(p.values), bool) if p.missing is None else p.missing for p in parts]
    # A part without answers may have any dtype. Other mixtures of dtypes are refused later.
    like, values = parts[int(masks[0].all())], [part.values for part in parts]
    if like.storage == "number":
        return replace(like, values=np.concatenate(values), missing=np.concatenate(masks))
    positions: dict[str, int] = {}
    for at, part in enumerate(parts):
        lookup = [positions.setdefault(label, len(positions)) for label in part.labels]
        rows = np.full(len(part.values), -1) if part.storage == "number" else part.values
        values[at] = np.array([*lookup, -1])[rows]
    codes = np.concatenate(values)
    return replace(like, values=codes, missing=codes < 0, labels=list(positions))


@dataclass(frozen=True)
class Census:
    """The result of the first pass: a summary of each column, and the count of eligible rows."""

    terms: list[ColumnSummary]
    ids: dict[str, ColumnSummary]
    """The strata and the PSUs, by their role."""
    eligible: int
    excluded: dict[str, int]
    largest_weight: float

    @classmethod
    def of(cls, records: Records, names: Sequence[str] = ()) -> Census:
        rows = records.eligible
        first = np.arange(min(len(records), PREVIEW_ROWS))
        first = first if rows is None else np.flatnonzero(rows)[:PREVIEW_ROWS]
        named: Any = zip_longest(names, records.answers)
        ids = records.ids.items()
        return cls(
            [ColumnSummary.of(name, answers, records, rows, first) for name, answers in named],
            {role: ColumnSummary.of(role, a, records, records.in_design, first) for role, a in ids},
            records.count(rows),
            records.excluded,
            1.0 if records.weight is None else float(np.max(records.weight, initial=0.0)),
        )

    def __add__(self, other: Census) -> Census:
        return merged(self, other, largest_weight=max(self.largest_weight, other.largest_weight))

    def check_parts_agree(self, terms: Sequence[Term], roles: Mapping[str, str]) -> None:
        """Refuse a column whose partitions cannot be read as one."""
        names = [*(roles[role] for role in self.ids), *(term.name for term in terms)]
        for name, column in zip(names, [*self.ids.values(), *self.terms], strict=True):
            if len(column.readings) > 1 and "labels" in column.readings:
                raise MixRankError(
                    f"Column {name!r} holds numbers in some partitions and text in others. Give it "
                    f"one dtype, or list the text in {keyword('na_values')}."
                )
            if len(column.readings) > 1:
                raise MixRankError(
                    f"Column {name!r} has different categories in different partitions, so they "
                    "cannot be numbered. List them all with .cat.set_categories()."
                )


@dataclass(frozen=True)
class Spread:
    """A weighted mean and standard deviation, which merge without cancellation or underflow."""

    mass: float
    mean: float
    sd: float
    whole: bool

    @classmethod
    def of(cls, values: Array, mass: Array | None) -> Spread:
        values = values.astype(float, copy=False)
        total = float(len(values) if mass is None else mass.sum())
        whole = bool(values[0].is_integer() and np.array_equal(values, np.floor(values)))
        if total == 0:
            return cls(0.0, 0.0, 0.0, whole)
        centred = values - values[0]
        unit = float(max(centred.max(), -centred.min())) or 1.0
        centred /= unit
        shift = float(centred.sum() if mass is None else mass @ centred) / total
        centred -= shift
        squares = float(centred @ (centred if mass is None else centred * mass))
        return cls(total, float(values[0]) + shift * unit, unit * math.sqrt(squares / total), whole)

    def __add__(self, other: Spread) -> Spread:
        mass = self.mass + other.mass
        mine, theirs = (math.sqrt(part.mass / (mass or 1.0)) for part in (self, other))
        apart = other.mean - self.mean
        sd = math.hypot(self.sd * mine, other.sd * theirs, apart * mine * theirs)
        return Spread(mass, self.mean + apart * theirs**2, sd, self.whole and other.whole)


@dataclass(frozen=True)
class Distribution:
    """One column on the rows kept. Numbers have a tally and a spread, and the rest has labels."""

    nobs: int
    missing_mass: float
    has_missing: bool
    storages: frozenset[str] = frozenset()
    not_finite: int = 0
    too_large: bool = False
    tally: Tally | None = None
    spread: Spread | None = None
    labels: dict[str, float] | None = None
    """The mass of each label in use, for at most one more than `MAX_LEVELS`, enough to refuse."""
    neighbours: frozenset[tuple[str, str]] = frozenset()
    """Each category with the next. The parts may list different categories."""
    codes: Mapping[str, float] = field(default_factory=dict)
    """The numbers that value labels stand for."""

    @classmethod
    def of(
        cls, answers: Answers, records: Records, kept: Array | None, mass: Array | None
    ) -> Distribution:
        rows, lacking = answers.on(kept), np.zeros(0, int)
        if answers.missing is not None:
            lacking = np.flatnonzero(answers.missing if kept is None else answers.missing & kept)
        missing_mass = len(lacking) if mass is None else mass[lacking].sum()
        column = cls(records.count(rows), float(missing_mass), len(lacking) > 0)
        if not column.nobs:
            return column
        column = replace(column, storages=frozenset([answers.storage]), codes=answers.codes)
        values, mass = on_rows(answers.values, rows), None if mass is None else on_rows(mass, rows)
        if answers.storage != "number":
            used, masses = _counted(values, mass, 0, len(answers.labels))
            labels = [answers.labels[code] for code in used[: MAX_LEVELS + 1].tolist()]
            order = answers.labels if len(answers.labels) <= MAX_LEVELS else labels
            pairs = frozenset(
                pairwise(order if answers.storage in ("ordered", "unordered") else ())
            )
            by_label = dict(zip(labels, masses.tolist(), strict=False))
            return replace(column, labels=by_label, neighbours=pairs)
        low, high = values.min().item(), values.max().item()
        if not (math.isfinite(low) and math.isfinite(high)):
            freq = None if records.freq is None else on_rows(records.freq, rows)
            return replace(column, not_finite=respondents(~np.isfinite(values), freq))
        if max(-low, high) > MAX_MAGNITUDE:
            return replace(column, too_large=True)
        if _are_quick_to_count(values, low, high):
            values, mass = _counted(values, mass, int(low), int(high - low) + 1)
        parts = ((values[at], None if mass is None else mass[at]) for at in spans(len(values)))
        spread = add_all(Spread.of(*part) for part in parts)
        return replace(column, tally=Tally.of(values, mass), spread=spread)

    def __add__(self, other: Distribution) -> Distribution:
        labels = add(self.labels, other.labels)
        labels = labels and dict(islice(labels.items(), MAX_LEVELS + 1))
        return merged(self, other, labels=labels, codes={**self.codes, **other.codes})


def _are_quick_to_count(values: Array, low: float, high: float) -> bool:
    """Tell whole numbers in a short range, which are quicker to count than to sort."""
    if high - low > 4 * MAX_VALUES or max(-low, high) > 2**31 or low != int(low):
        return False
    parts = (values[span] for span in spans(len(values)))
    return values.dtype.kind != "f" or all(np.array_equal(p, np.floor(p)) for p in parts)


def _counted(codes: Array, mass: Array | None, low: int, size: int) -> tuple[Array, Array]:
    """Return those of the `size` whole numbers from `low` that occur, and the mass of each."""
    counts, masses = np.zeros(size), np.zeros(size)
    for span in spans(len(codes), max(SLICE_ROWS, size)):
        offsets = codes[span].astype(np.intp) - low
        counts += np.bincount(offsets, minlength=size)
        if mass is not None:
            masses += np.bincount(offsets, mass[span], size)
    used = np.flatnonzero(counts)
    return used + low, (counts if mass is None else masses)[used]


@dataclass(frozen=True)
class Description:
    """The result of the second pass: the rows kept, and each term's distribution on them."""

    profiles: dict[int, Distribution]
    nobs: int
    mass: float
    groups: UnitTotals | None
    """The totals of the design, or None without weights, strata and PSUs."""

    @classmethod
    def of(
        cls, records: Records, rule: RowRule, terms: Sequence[int] = (), among: Array | None = None
    ) -> Description:
        """Describe these terms, or else the rule's own, on the rows `among` if those are given."""
        kept, mass = rule.kept(records), records.masses()
        nobs, rows = records.count(kept), kept if among is None else among
        terms = terms or rule.terms
        return cls(
            {at: Distribution.of(records.answers[at], records, rows, mass) for at in terms},
            nobs,
            float(nobs if mass is None else on_rows(mass, kept).sum()),
            UnitTotals.of(records, kept) if records.ids or records.weight is not None else None,
        )

    def __add__(self, other: Description) -> Description:
        return merged(self, other)
