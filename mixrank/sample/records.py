"""Each part of the data, read: its items' answers, its design columns, and which rows count.

A `Reader` turns the columns that a formula and a design name into `Records`. Nothing is typed or
coded yet, since that takes a pass over all the parts.
"""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Literal

import numpy as np

from mixrank.core.rows import Array, Rows, row_masses
from mixrank.errors import MixRankError, keyword
from mixrank.formula.names import ColumnNames, in_formula
from mixrank.formula.syntax import OPTIONS, is_call
from mixrank.formula.terms import Term
from mixrank.sample.advice.column_names import TRIAL, status_columns, trial_rows
from mixrank.sample.answers import Answers, ColumnCodes, codes_by_column, read_answers, trimmed
from mixrank.sample.frames import Columns, Frame
from mixrank.sample.limits import MAX_TOTAL_FREQUENCY
from mixrank.sample.subset import is_beside, true_rows
from mixrank.sample.transforms import evaluate

Missing = Literal["drop", "raise", "pairwise", "category"]

KEYS = ("place", "by", "within")
"""Coded rows can carry the columns of these roles: a row's number, its group, and its school."""
MISSING_REASONS = {
    "weights": "missing weight",
    "strata": "missing stratum",
    "psu": "missing PSU",
    "subset": "missing subset value",
    "by": "missing group",
}
OUTSIDE = "outside the subset"


@dataclass(frozen=True)
class Records:
    """One part of the data. A set of rows is a mask, or None for all. No row has a count of 0."""

    answers: list[Answers]
    """There is one for each term."""
    freq: Array | None
    weight: Array | None
    ids: dict[str, Answers]
    """These are the columns given as strata and psu, by role."""
    in_design: Array | None
    """These rows were sampled, even if they carry no weight or no answers."""
    eligible: Array | None
    """These rows of the design carry weight, and are inside any subset."""
    excluded: dict[str, int]
    """This counts the respondents who are not eligible, by reason."""
    keys: dict[str, Answers] = field(default_factory=dict)
    """These are the columns of the roles in `KEYS` that were given."""
    beside: Columns = field(default_factory=dict)
    """These further columns were asked for as the user gave them."""
    auxiliary: dict[str, Answers] = field(default_factory=dict)
    """These are the columns of a calibration and of a finite population, by name."""
    factors: Array | None = None
    """These are the (replicates, rows) replicate weights over the weights."""

    def __len__(self) -> int:
        return len(self.answers[0].values)

    def count(self, rows: Array | None) -> int:
        """Count the respondents in some rows."""
        if rows is None:
            return len(self) if self.freq is None else int(self.freq.sum())
        return respondents(rows, self.freq)

    @property
    def weighted(self) -> Array:
        """Return the rows of the design that carry weight, inside any subset or not."""
        assert self.weight is not None
        return (self.weight > 0) & (True if self.in_design is None else self.in_design)

    def masses(self) -> Array | None:
        return row_masses(self.freq, self.weight)


def respondents(rows: Array, freq: Array | None) -> int:
    return int(np.count_nonzero(rows) if freq is None else freq @ rows)


@dataclass(frozen=True)
class RowRule:
    """Which rows enter the analysis, given how missing answers are treated."""

    missing: Missing
    groups: Sequence[Sequence[int]]
    """No split separates these terms, which are those of each item or of each side of ``|``."""
    every_row: bool = False
    """Under "pairwise", a row needs an answer in one group if this is true. Otherwise it needs
    two, as in a model of a Dask frame that the first release pickled."""

    @property
    def terms(self) -> list[int]:
        return [term for group in self.groups for term in group]

    def kept(self, records: Records) -> Array | None:
        masks = [
            [mask for term in group if (mask := records.answers[term].missing) is not None]
            for group in self.groups
        ]
        if not any(masks) or self.missing == "category":
            return records.eligible
        if self.missing == "pairwise":
            answered = np.full(len(records), len(self.groups), dtype=np.int16)
            for group, missing in zip(self.groups, masks, strict=True):
                if len(missing) == len(group):
                    answered -= reduce(np.logical_and, missing)
            enough = answered >= (1 if self.every_row else 2)
        else:
            enough = ~reduce(np.logical_or, (mask for missing in masks for mask in missing))
        return enough if records.eligible is None else enough & records.eligible


def missing_reasons(roles: Container[str]) -> dict[str, str]:
    """Name the reason under which the rows that lack the column of a role are counted."""
    return MISSING_REASONS | {"within": "missing school" if "by" in roles else "missing group"}


def checked_roles(roles: Mapping[str, Any], names: ColumnNames) -> dict[str, str]:
    """Find the column of each role. Only keys and calibrating columns may have a second role."""
    first_roles: dict[str, str] = {}
    for role, name in roles.items():
        if is_beside(name):
            raise MixRankError(
                f"{role} must be the name of one column, not a {type(name).__name__}. Add the "
                "values to the data as a column, and pass its name."
            )
        names.position(str(name), role)
        is_shared = role in KEYS or role.startswith("calibration")
        if not is_shared and (first := first_roles.setdefault(str(name), role)) != role:
            raise MixRankError(
                f"Column {str(name)!r} is given twice, as {first} and as {role}. Use it for one "
                "of them."
            )
    return {role: str(name) for role, name in roles.items()}


def codes_in_use(
    frame: Frame, terms: list[Term], roles: Mapping[str, str], na_values: Any
) -> dict[str, ColumnCodes]:
    """Say what the codes mean in each column that is read."""
    answered = list(dict.fromkeys(source for term in terms for source in term.sources))
    for role, name in roles.items():
        if name in answered and not role.startswith("calibration"):
            raise MixRankError(
                f"Column {name!r} is both an item and the {'grouping' if role in KEYS else role} "
                "column. Take it out of the formula."
            )
    return codes_by_column(na_values, frame.value_labels, frame.names, answered, [*roles.values()])


def read(
    frame: Frame,
    terms: list[Term],
    roles: Mapping[str, str],
    codes: Mapping[str, ColumnCodes],
    beside: Sequence[str] = (),
) -> Rows[Records]:
    named = {*roles.values(), *(name for t in terms if not t.selected for name in t.sources)}
    statuses = status_columns(frame.names, named)
    reader = Reader(codes, terms, roles, beside, statuses)
    return frame.read([*codes, *beside, *statuses]).map(reader)


@dataclass(frozen=True)
class Reader:
    """The step from one part's columns to its `Records`."""

    codes: Mapping[str, ColumnCodes]
    terms: list[Term]
    roles: Mapping[str, str]
    beside: Sequence[str] = ()
    statuses: Sequence[str] = ()
    """In these columns a survey tool marks its trial runs."""

    def __call__(self, columns: Columns) -> Records:
        roles, reasons = self.roles, missing_reasons(self.roles)
        freq = self._counts(columns) if "freq" in roles else None
        if freq is not None and not freq.all():
            # Rows that stand for nobody go first, since nothing in them may matter.
            counted = np.flatnonzero(freq)
            columns = {name: column.iloc[counted] for name, column in columns.items()}
            freq = freq[counted]
        eligible: Array | None = None
        excluded: dict[str, int] = {}

        def exclude(reason: str, rows: Array | None) -> None:
            """Take rows out, and count each under the first reason that applies to it."""
            nonlocal eligible
            # Every part lists the reason, so that their order does not depend on the partitions.
            excluded[reason] = 0
            if rows is not None and rows.any():
                excluded[reason] = respondents(rows if eligible is None else rows & eligible, freq)
                eligible = ~rows if eligible is None else eligible & ~rows

        def required(role: str, ids: bool = False) -> Answers:
            name = roles[role]
            column = trimmed(columns[name]) if ids or role == "within" else columns[name]
            answers = read_answers(column, name, self.codes[name], ids)
            if role in reasons:
                exclude(reasons[role], answers.missing)
            return answers

        if self.statuses:
            exclude(TRIAL, np.any([trial_rows(columns[n], n) for n in self.statuses], axis=0))
        # A row without a weight was still sampled, but one without a stratum or PSU has no place.
        ids = {role: required(role, ids=True) for role in roles if role in ("strata", "psu")}
        in_design, weight = eligible, None
        if "subset" in roles:
            exclude(OUTSIDE, ~true_rows(required("subset"), roles["subset"]))
        keys = {role: required(role) for role in KEYS if role in roles}
        if "weights" in roles:
            weight, missing = self._amounts(columns, "weights")
            exclude(reasons["weights"], missing)
            exclude("zero weight", weight == 0)
        answers = [self._answers(term, columns) for term in self.terms]
        beside = {name: columns[name] for name in self.beside}
        auxiliary = self._named("calibration", "projection", "fpc")
        others = {name: self._read(columns, name) for name in auxiliary}
        records = Records(
            answers, freq, weight, ids, in_design, eligible, excluded, keys, beside, others
        )
        return replace(records, factors=self._factors(columns, records))

    def _named(self, *kinds: str) -> list[str]:
        """Return the columns of numbered roles, such as "replicate 1"."""
        return [name for role, name in self.roles.items() if role.startswith(kinds)]

    def _read(self, columns: Columns, name: str) -> Answers:
        return read_answers(columns[name], name, self.codes[name])

    def _factors(self, columns: Columns, records: Records) -> Array | None:
        """Divide the replicate weights, which may be negative as in the ACS, by the weights."""
        if not (names := self._named("replicate")) or records.weight is None:
            return None
        factors, used = np.zeros((len(names), len(records))), records.weighted
        for factor, name in zip(factors, names, strict=True):
            weights = self._read(columns, name).as_numbers(name, "replicates").filled(np.nan)
            np.divide(weights, records.weight, out=factor, where=used, casting="unsafe")
            if not np.isfinite(factor).all():
                raise MixRankError(
                    f"The replicate weight {name!r} is missing or infinite in a row that has a "
                    "weight. Give it 0 where the replicate leaves the row out."
                )
        return factors

    def _answers(self, term: Term, columns: Columns) -> Answers:
        sources = {name: self._read(columns, name) for name in term.sources}
        if term.transform is None:
            answers = sources[term.name]
        else:
            answers = evaluate(term.name, term.transform, sources)
        # A list of options has no numbers until it is split.
        if term.is_amount and not is_call(term.transform, OPTIONS):
            marker, or_ranks = ("Count", False) if term.kind == "count" else ("N", True)
            return answers.as_numbers(term.name, f"{marker}({in_formula(term.name)})", or_ranks)
        return answers

    def _counts(self, columns: Columns) -> Array:
        counts, missing = self._amounts(columns, "freq")
        name = self.roles["freq"]
        if missing is not None:
            raise MixRankError(
                f"The freq column {name!r} has missing values. Give every row its count, with 0 "
                "for a pattern that nobody gave."
            )
        if (fractional := counts != np.floor(counts)).any():
            raise MixRankError(
                f"The freq column {name!r} has a fractional value, {counts[fractional][0]}, but "
                "freq counts rows in whole numbers. For sampling weights, pass "
                f"{keyword('weights', name)} instead."
            )
        if counts.max(initial=0) > MAX_TOTAL_FREQUENCY:
            raise too_many_respondents(name)
        return counts

    def _amounts(self, columns: Columns, role: str) -> tuple[Array, Array | None]:
        """Return counts or weights, with 0 where they are missing, and those rows."""
        name = self.roles[role]
        answers = self._read(columns, name).as_numbers(name, role)
        values = answers.filled(0).astype(float, copy=False)
        if role == "weights" and (negative := np.count_nonzero(values < 0)):
            raise MixRankError(
                f"The weights column {name!r} has a negative value, {values.min():g}, and "
                f"{negative - 1:,} more. Linear calibration can give those, but a class's share or "
                "chance could then be negative too, and leaving the rows out would undo the "
                "calibration. Calibrate by raking or with bounds, or use the weights from before "
                "calibration. If the value is a code for no weight, list it in "
                f"{keyword('na_values')}."
            )
        for bad, what in ((np.isinf(values), "an infinite"), (values < 0, "a negative")):
            if bad.any():
                raise MixRankError(
                    f"The {role} column {name!r} has {what} value, {values[bad][0]:g}. Correct or "
                    "remove those rows."
                )
        return values, answers.missing


def too_many_respondents(name: str) -> MixRankError:
    return MixRankError(
        f"The counts in the freq column {name!r} add up to more than 2**53, past which they are "
        "not exact. Check that it is the right column."
    )
