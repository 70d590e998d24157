"""The groups and schools that rows belong to.

`groups_of` gives a sample for each value of a column, with the items coded alike in all. Each is a
subpopulation: the rows of the others keep their place in the survey design. `units_in` keeps the
rows together, for one model of all the groups or schools.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mixrank.core.rows import Array, Chunk, Gathered, Rows
from mixrank.errors import MixRankError, keyword, warn
from mixrank.formula.names import listed
from mixrank.formula.terms import Term
from mixrank.sample.answers import as_label, as_number
from mixrank.sample.build import Prepared, Selection, code
from mixrank.sample.frames import Columns
from mixrank.sample.items.coding import Coding, check_values, code_term, count_levels
from mixrank.sample.items.summary import Description
from mixrank.sample.limits import MIN_ROWS
from mixrank.sample.records import KEYS, Records, RowRule
from mixrank.sample.wording import spelling

MAX_GROUPS = 200


@dataclass(frozen=True)
class Group:
    """One value of the column given as by, with its own sample."""

    value: Any
    """This is the value as it stands in the data, or else its label."""
    nobs: int
    prepared: Prepared | None
    problem: str = ""
    """This says why there is no sample."""


def groups_of(selection: Selection) -> Iterator[Group]:
    """Yield the groups in the column's order, and then give each of their warnings once."""
    name, terms = selection.roles["by"], selection.first.terms
    whole = _described(selection)
    unit, missing_is_answer = whole.mass / whole.nobs, selection.keywords.missing == "category"
    like: dict[int, Coding] = {}
    for at, term in enumerate(terms):
        check_values(term, whole.profiles[at])
        if count_levels(whole.profiles[at]) > 1:
            like[at] = code_term(term, whole.profiles[at], unit, missing_is_answer)
    levels = _levels(name, whole, "by")
    values = selection.frame.read([name]).total(partial(_distinct, name=name))
    originals = {as_label(value): value for value in values}
    warned: dict[str, list[str]] = {}
    for label, key in levels.items():
        value = originals.get(label, label)
        if not isinstance(key, str) and as_number(value) != float(key):
            value = label  # A value label, which may read like another group's code.
        inside = selection.only(partial(_within, key=key))
        rows = inside.first.census.eligible // max(len(inside.imputed), 1)
        try:
            if rows < MIN_ROWS:
                raise MixRankError(
                    f"This group has {rows} rows, and at least {MIN_ROWS} are needed. "
                    "Merge it with another."
                )
            prepared, warnings = code(inside, like=like)
            yield Group(value, prepared.sample.nobs, prepared)
        except MixRankError as error:
            warnings = [*selection.warnings, str(error)]
            yield Group(value, rows, None, str(error))
        for message in warnings:
            warned.setdefault(message, []).append(label)
    for message, labels in warned.items():
        is_general = len(labels) == len(levels)
        warn(message if is_general else f"Where {name!r} is {listed(labels)}: {message}")


def _described(selection: Selection) -> Description:
    """Describe the terms, and then the column of the groups, in all the eligible rows."""
    rule = RowRule("category", [range(len(selection.first.terms) + 1)])
    return selection.first.records.total(partial(_describe, rule=rule))


def _describe(records: Records, rule: RowRule) -> Description:
    return Description.of(replace(records, answers=[*records.answers, records.keys["by"]]), rule)


def _levels(name: str, whole: Description, given_as: str) -> dict[str, str | float]:
    """Return each group's label, with the text or the number that its rows hold."""
    profile, term = whole.profiles[len(whole.profiles) - 1], Term(name, (name,), kind="ordinal")
    if count_levels(profile) > MAX_GROUPS:
        raise MixRankError(
            f"Column {name!r} has more than {MAX_GROUPS} different values, too many groups to "
            f"compare. Give {keyword(given_as)} a column of categories, such as a country or an "
            "age band."
        )
    check_values(term, profile)
    coding = code_term(term, profile, whole.mass / whole.nobs, missing_is_answer=False)
    keys = coding.column.labels if coding.numbers is None else coding.numbers.tolist()
    return dict(zip(coding.column.labels, keys, strict=True))


def _distinct(columns: Columns, name: str) -> dict[Any, int]:
    return dict.fromkeys(columns[name].dropna().unique().tolist()[: 10 * MAX_GROUPS], 1)


def _within(records: Records, key: str | float) -> Records:
    group = records.keys["by"]
    if isinstance(key, str):
        spellings = [label for label in group.labels if spelling(label) == spelling(key)]
        rows = np.any([*map(group.equal_to, spellings or [key])], axis=0)
    else:
        rows = group.values == key
    return replace(records, eligible=rows if records.eligible is None else rows & records.eligible)


@dataclass(frozen=True)
class Units:
    """Rows in memory, with the group and the school of each, if they were given."""

    rows: Chunk
    group: Array | None = None
    school: Array | None = None
    """These two are (rows,) codes from 0."""
    labels: Sequence[str] = ()
    """These name the groups, in the column's order."""
    keys: Sequence[str] = ()
    """These are what the data hold for each group."""

    @classmethod
    def of(cls, selection: Selection, rows: Chunk, keys: Mapping[str, Array]) -> Units:
        """Number the groups and schools, from each row's value in their columns, by role."""
        roles = selection.roles
        school = _schools(roles["within"], rows, keys["within"]) if "within" in keys else None
        if "by" not in keys:
            return cls(rows, None, school)
        name = roles["by"]
        levels = _levels(name, _described(selection), "groups")
        codes, found = pd.factorize(keys["by"])
        group = _spelt(levels.values()).get_indexer(_spelt(found))[codes]
        for label, size in zip(levels, np.bincount(group, rows.freq, len(levels)), strict=True):
            if size < MIN_ROWS:
                raise MixRankError(
                    f"The group {label!r} of {name!r} has {size:.0f} usable row(s), and at least "
                    f"{MIN_ROWS} are needed. Merge it with another, or leave it out with "
                    f"{keyword('subset')}."
                )
        if len(levels) < 2:
            raise MixRankError(
                f"Column {name!r} has one group in the rows used. Give two or more, or leave out "
                f"{keyword('groups')}."
            )
        return cls(rows, group, school, [*levels], [*map(as_label, levels.values())])


def _spelt(keys: Iterable[str | float]) -> pd.Index:
    """Make equal the groups' labels that differ only in capitals or outer spaces."""
    return pd.Index([spelling(key) if isinstance(key, str) else key for key in keys])


def units_in(selection: Selection, prepared: Prepared) -> Units:
    """Gather the rows of one data set in memory, with their groups and schools."""
    return Units.of(selection, *split_keys(prepared.keyed[0], prepared.roles))


def split_keys(keyed: Rows[Chunk], roles: Container[str]) -> tuple[Chunk, dict[str, Array]]:
    """Gather rows that end in their keys. Return the rows without those, and the keys by role."""
    rows = Chunk.joined([part for part in keyed.total(Gathered.of).parts if len(part)])
    given = [role for role in KEYS if role in roles]
    columns, keys = rows.columns[: -len(given)], rows.columns[-len(given) :]
    return rows.with_columns(columns), dict(zip(given, keys, strict=True))


def _schools(name: str, rows: Chunk, keys: Array) -> Array:
    codes, ids = pd.factorize(keys, sort=True)
    if np.count_nonzero(np.bincount(codes, rows.freq) > 1) < 2:
        raise MixRankError(
            f"Fewer than two values of {name!r} have several rows, so the schools cannot be told "
            f"from their members. Give {keyword('within')} the column that the rows of one school "
            "share."
        )
    if (spread := pd.Series(rows.psu).groupby(codes).nunique().to_numpy() > 1).any():
        raise MixRankError(
            f"{as_label(ids[spread.argmax()])!r} of {name!r} lies in several PSUs or strata, and "
            "each school must lie in one. If ids repeat, make a column that tells the schools "
            "apart."
        )
    return codes
