"""Rows and columns that are left out: what is said of them, and when too little remains."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from mixrank.core.rows import Rows
from mixrank.errors import MixRankError, keyword
from mixrank.formula.names import listed
from mixrank.formula.terms import Term
from mixrank.sample.advice.doubts import about_columns
from mixrank.sample.answers import as_label
from mixrank.sample.items.coding import check_values, count_levels
from mixrank.sample.items.summary import Census, ColumnSummary, Description
from mixrank.sample.limits import FEW_ROWS, MAX_SCALE_POINTS, MAX_TOTAL_FREQUENCY, MIN_ROWS
from mixrank.sample.records import (
    OUTSIDE,
    Missing,
    Records,
    RowRule,
    missing_reasons,
    too_many_respondents,
)

_missing = partial(keyword, "missing")

Places = list[list[list[int]]]
"""The sides of a formula, their items, and the position of each item's terms."""


def check_eligible(census: Census, roles: Mapping[str, str], missing: Missing) -> Iterator[str]:
    """Warn of rows that lack a design value, and refuse if too few rows are left."""
    if census.eligible < MIN_ROWS:
        reasons = [
            f"; {n:,} more {'are' if reason == OUTSIDE else 'have a'} {reason}"
            for reason, n in census.excluded.items()
            if n
        ]
        remedy = f"Check the columns {listed(roles.values())}" if reasons else "Give more rows"
        if not reasons and "freq" not in roles:
            counts = keyword("freq", "count")
            remedy = f"If each row stands for many respondents, name their counts, as in {counts}"
        raise MixRankError(
            f"There are too few rows: {census.eligible}{''.join(reasons)}. At least {MIN_ROWS} are "
            f"needed. {remedy}."
        )
    if census.eligible > MAX_TOTAL_FREQUENCY:
        raise too_many_respondents(roles["freq"])
    for role, reason in missing_reasons(roles).items():
        if role in roles and (count := census.excluded.get(reason)):
            problem = f"{count:,} row(s) have a {reason} in column {roles[role]!r}"
            if missing == "raise":
                raise MixRankError(f"{problem}. Fill it in, or use {_missing('drop')}.")
            yield f"{problem} and were dropped. Fill it in to use them."


@dataclass(frozen=True)
class Usable:
    """The terms that vary, and the rows kept for them."""

    layout: Places
    rule: RowRule
    kept: Description
    warnings: list[str]


def usable_terms(
    layout: Places,
    terms: list[Term],
    records: Rows[Records],
    census: Census,
    missing: Missing,
    fewest: int,
) -> Usable:
    """Leave out the terms that do not vary, before they cost any rows, and describe the rest.

    The `fewest` items that a row needs are two, or one if it is a wave of a panel.
    """
    extra_level = missing == "category"
    left_out = {
        at: "constant" if column.ends else "empty"
        for at, column in enumerate(census.terms)
        if len(column.ends) + (extra_level and column.total_missing > 0) < 2
    }
    findings: dict[int, str] = {}
    while True:
        layout = _without(layout, {at: terms[at].name for at in left_out}, fewest)
        sides = [[at for item in side for at in item] for side in layout]
        rule = RowRule(missing, sides if layout[1:] else layout[0], every_row=True)
        columns = {at: census.terms[at] for at in rule.terms}
        kept = records.total(partial(Description.of, rule=rule))
        warnings = list(_check_missing(kept, census.eligible, columns.values(), missing, fewest))
        for at, given in kept.profiles.items():
            check_values(terms[at], given)
        if missing == "drop" and kept.nobs < census.eligible:
            findings |= _filter_questions(columns, kept)
        constant = [
            at
            for at, given in kept.profiles.items()
            if count_levels(given) + (extra_level and given.has_missing) < 2
        ]
        if not constant:
            break
        # They vary only in rows that were dropped. That is rare, and worth another pass.
        left_out |= dict.fromkeys(constant, "constant in the rows used")
    said = [(terms[at].name, finding) for at, finding in findings.items()]
    for at, how in left_out.items():
        may_be_box = (
            how == "constant" and census.terms[at].total_missing and not terms[at].transform
        )
        hint = " If a blank there means 'not ticked', put it in options()." if may_be_box else ""
        said.append((terms[at].name, f"is {how} and was left out.{hint}"))
    return Usable(layout, rule, kept, about_columns(said) + warnings)


def _without(layout: Places, left_out: Mapping[int, str], fewest: int) -> Places:
    """Take out some terms, which are given with their names. Refuse if too few items are left."""
    remaining = [
        [terms for item in side if (terms := [term for term in item if term not in left_out])]
        for side in layout
    ]
    if sum(map(len, remaining)) < fewest or not all(remaining):
        where = ", one on each side of '|'" if len(layout) == 2 else ""
        needed = "two items that vary are" if fewest > 1 else "one item that varies is"
        raise MixRankError(
            f"At least {needed} needed{where}, but these columns are constant or "
            f"empty in the rows used: {listed(left_out.values())}. Add other items."
        )
    return remaining


def _check_missing(
    kept: Description,
    eligible: int,
    columns: Iterable[ColumnSummary],
    missing: Missing,
    fewest: int,
) -> Iterator[str]:
    """Warn if missing answers cost more than a few rows, and refuse if they leave too little."""
    worst = sorted(columns, key=lambda column: -column.total_missing)[:3]
    where = ", ".join(f"{c.total_missing:,} in {c.name!r}" for c in worst if c.total_missing)
    lost, others = (
        "missing answers",
        f"{_missing('fiml')} (or 'pairwise') or {_missing('category')}",
    )
    if missing == "raise" and where:
        raise MixRankError(
            f"There are missing answers ({where}), which were to be refused. Fill them in, or use "
            f"{_missing('drop')}, {others}."
        )
    if missing == "pairwise":
        lost, others = "no answer at all", _missing("category")
    nobs, remedy = kept.nobs, f"Leave out those columns, or use {others}."
    problem = (
        f"Only {nobs:,} of {eligible:,} rows are left after dropping those with {lost} ({where})"
    )
    if nobs < MIN_ROWS:
        raise MixRankError(
            f"{problem}: too few complete rows, as at least {MIN_ROWS} are needed. {remedy}"
        )
    answers = sum(column.nobs for column in kept.profiles.values())
    if missing == "pairwise" and fewest > 1 and answers < nobs + MIN_ROWS:
        raise MixRankError(
            f"Fewer than {MIN_ROWS} rows answer two of the items ({where}), and classes show in "
            "how items vary together. Choose items that were asked together."
        )
    if nobs < eligible / 2:
        yield f"{problem}, so most rows are lost. {remedy}"
    elif missing == "drop" and eligible - nobs > FEW_ROWS * eligible:
        yield (
            f"{eligible - nobs:,} of {eligible:,} rows ({1 - nobs / eligible:.0%}) were dropped "
            f"for missing answers ({where}), which can bias the result. By default they are kept."
        )


def _filter_questions(
    columns: Mapping[int, ColumnSummary], kept: Description
) -> Iterator[tuple[int, str]]:
    """Find the terms of which one answer was dropped whole, because it skips another question."""
    blanks = {column.name: np.isnan(column.values) for column in columns.values() if column.missing}
    for at, column in columns.items():
        given = kept.profiles[at]
        if max(len(column.levels), count_levels(given)) > MAX_SCALE_POINTS:
            continue
        left = {*map(as_label, given.tally.values.tolist() if given.tally else given.labels or ())}
        lost = [code for code, text in enumerate(column.texts) if text not in left]
        rows = np.isin(column.values, column.levels[lost])
        if MIN_ROWS <= rows.sum() < len(rows) and (
            skipped := [n for n, no in blanks.items() if no[rows].all() and no[~rows].mean() < 0.5]
        ):
            finding = (
                "looks like a filter question: dropping the rows with missing answers removed all "
                f"who answered {listed(column.texts[code] for code in lost)}, who skip "
                f"{listed(skipped)}. To keep them, leave out what they skip, or use "
                f"{_missing('category')} and join these columns in one block with ':'."
            )
            yield at, finding
