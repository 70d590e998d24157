"""The codes that mean no answer in some columns, although the user did not list them there."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixrank.core.binning import MAX_VALUES
from mixrank.core.rows import Array
from mixrank.errors import MixRankError
from mixrank.formula.names import listed
from mixrank.formula.syntax import OPTION, OPTIONS, Node, is_call
from mixrank.formula.terms import Term, plain_term
from mixrank.sample.advice import missing_codes
from mixrank.sample.advice.assumptions import Assumption
from mixrank.sample.items.column_summary import Description, Profile
from mixrank.sample.limits import MAX_LEVELS, MAX_SCALE_POINTS
from mixrank.sample.reading.answers import Answers, as_label, as_number, on_rows
from mixrank.sample.reading.column_codes import ColumnCodes, without_blanks
from mixrank.sample.reading.frames import Frame
from mixrank.sample.reading.reader import read
from mixrank.sample.reading.records import Records, RowRule

_MAX_NAMED = 8


def may_hold_codes(answers: Answers) -> bool:
    """A quick look, so that clean data need no pass of their own."""
    if answers.storage != "number":
        labels = answers.labels[:MAX_LEVELS]
        return any(map(missing_codes.is_code, labels)) or bool(missing_codes.not_given(labels))
    values = on_rows(answers.values, answers.on(None))
    ends = (as_label(end.item()) for end in (values.min(), values.max())) if len(values) else ()
    # A scale often ends at 7, which is a code only before 8 or 9.
    return any(missing_codes.is_code(end) and end != "7" for end in ends) or any(
        map(missing_codes.means_no_answer, answers.codes)
    )


def recognised_codes(
    frame: Frame,
    terms: Sequence[Term],
    roles: Mapping[str, str],
    codes: Mapping[str, ColumnCodes],
    named: Mapping[str, Collection[Any]],
    of_items: ColumnCodes | None = None,
) -> dict[str, list[Any]]:
    """One pass gives the codes by column, and refuses one that may as well be a value.

    `codes` are those known already, and `named` has the user's lists by column, where an empty
    one says that there are none. For covariates and outcomes, `of_items` are the items' codes.
    """
    uses = {
        name: term
        for term in terms
        for name in term.sources
        if (name not in named or without_blanks(named[name]))
        and name not in roles.values()
        and not any(is_call(term.transform, function) for function in (OPTION, OPTIONS))
    }
    if not uses:
        return {}
    wanted = {name: codes[name] for name in (*uses, *roles.values())}
    records = read(frame, [*map(plain_term, uses)], roles, wanted)
    profiles = records.total(_describe).profiles.values()
    found = {
        name: _found(profile, term, of_items)
        for (name, term), profile in zip(uses.items(), profiles, strict=True)
    }
    # What stands apart in two columns is the survey's convention, and no accident of one.
    apart = [code for each in found.values() for code in (*each.plain, *each.apart)]
    settled = {}
    for name, each in found.items():
        recurring = [code for code in each.apart if apart.count(code) > 1]
        doubtful = [code for code in (*each.apart, *each.doubtful) if code not in recurring]
        if doubtful and not recurring and name not in named:
            raise _ambiguous(name, doubtful, is_apart=bool(each.apart))
        if own := [*each.plain, *(each.apart if recurring else ())]:
            settled[name] = own
    return settled


def about_codes(found: Mapping[str, list[Any]]) -> Iterator[Assumption]:
    """One for each list of codes."""
    columns: dict[str, list[str]] = {}
    for name, codes in found.items():
        columns.setdefault(", ".join(map(repr, codes)), []).append(name)
    for text, names in columns.items():
        yield Assumption(
            f"In {listed(names, _MAX_NAMED)}, {text} was taken to mean no answer.",
            f"Fit with na_values={ {names[0]: []} } to keep a column as it stands.",
        )


def _describe(records: Records) -> Description:
    """Every eligible row counts once, whatever its weight."""
    unweighted = replace(records, weight=None, ids={})
    return Description.of(unweighted, RowRule("category", [range(len(records.answers))]))


@dataclass(frozen=True)
class _Found:
    plain: list[Any]
    apart: list[Any]
    """Customary codes that stand apart from the other values, but within their reach."""
    doubtful: list[Any]
    """Codes of the items that could be values here."""


def _found(profile: Profile, term: Term, of_items: ColumnCodes | None) -> _Found:
    declared = of_items or ColumnCodes()
    if profile.tally is not None:
        values, rows = _numbers(profile)
        titles = {code: label for label, code in profile.codes.items()}
        labels = [titles[v] for v in values.tolist() if v in titles]
        is_quantity = len(values) > MAX_SCALE_POINTS or term.kind == "continuous"
        is_quantity = is_quantity or (of_items is not None and term.kind is None)
        is_worded = False
    elif profile.labels is not None:
        labels, is_quantity = [*profile.labels.masses], term.kind == "continuous"
        titles = {profile.codes[label]: label for label in labels if label in profile.codes}
        numbers = np.array([profile.codes.get(label, as_number(label)) for label in labels])
        known = np.isfinite(numbers)
        values, places = np.unique(numbers[known], return_inverse=True)
        rows = np.bincount(places, np.array([*profile.labels.masses.values()])[known], len(values))
        is_worded = int((~known).sum()) > 1 and all(
            missing_codes.is_code(as_label(value)) for value in values.tolist()
        )
    else:
        return _Found([], [], [])
    words = missing_codes.not_given(labels)
    # "Don't know" is an answer, but it is no amount.
    words += [
        label
        for label in labels
        if label not in words
        and math.isnan(as_number(label))
        and (declared.is_missing(label) or (is_quantity and missing_codes.means_no_answer(label)))
    ]
    said = np.isin(values, [code for code, label in titles.items() if label in words])
    values, rows = values[~said], rows[~said]
    stray = values.tolist() if is_worded else missing_codes.stray_codes(values, rows)
    is_plain = is_worded or (bool(stray) and missing_codes.are_plain_codes(stray, values, rows))
    is_plain = is_plain or not declared.missing_numbers.isdisjoint(stray)
    rest = ~np.isin(values, stray)
    sure, unsure = missing_codes.among_values(declared.missing_numbers, values[rest], rows[rest])
    written = _literals(term.transform)

    def kept(codes: Sequence[float]) -> list[Any]:
        # A code with a label of its own says what it means, and a formula may ask for a code.
        own = (c for c in codes if not math.isnan(as_number(titles.get(c, c))))
        return [c for c in ColumnCodes.of([*own], {}).listed if as_label(c) not in written]

    plain = [*kept([*stray * is_plain, *sure]), *sorted(set(words) - written)]
    return _Found(plain, kept(stray * (not is_plain)), kept(unsure))


def _numbers(profile: Profile) -> tuple[Array, Array]:
    """The column's values, and the rows at each, at least."""
    tally = profile.tally
    assert tally is not None
    if tally.exact:
        return tally.values.astype(float), tally.mass
    # A quantile also carries the rows since the one before it.
    values = np.union1d(tally.values, tally.extremes)
    at_least = np.ones(len(values))
    at_least[np.searchsorted(values, tally.values)] = tally.mass - 2 * profile.nobs / MAX_VALUES
    return values.astype(float), at_least.clip(min=1)


def _literals(node: Node | None) -> set[str]:
    if node is None:
        return set()
    own = {node.text} if node.kind in ("number", "string") else set()
    return own.union(*map(_literals, node.children))


def _ambiguous(name: str, codes: list[Any], is_apart: bool) -> MixRankError:
    why = "stands apart from its other values" if is_apart else "means no answer in the items"
    return MixRankError(
        f"Column {name!r} holds {', '.join(map(repr, codes))}, which {why}, but could be a real "
        f"value. If it means no answer, fit with na_values={ {name: codes} }. Fit with "
        f"na_values={ {name: []} } if it is real. Codes for every item then go under the key '.'."
    )
