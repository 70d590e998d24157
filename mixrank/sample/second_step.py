"""A fit's items read again from the user's data, with covariates or an outcome beside them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mixrank.core.sample import Column, Sample
from mixrank.errors import MixRankError
from mixrank.formula.names import listed
from mixrank.formula.terms import Term, resolve_covariates
from mixrank.sample.build import Coder, encode_rows, with_safe_weights
from mixrank.sample.items.codebook import Codebook
from mixrank.sample.items.coding import Coding, check_values, code_term, count_levels
from mixrank.sample.items.column_summary import Description, Profile
from mixrank.sample.items.eligibility import Census
from mixrank.sample.limits import MIN_ROWS
from mixrank.sample.reading.column_codes import ColumnCodes
from mixrank.sample.reading.frames import frame_of
from mixrank.sample.reading.reader import read
from mixrank.sample.reading.records import Missing, Records, RowRule
from mixrank.sample.survey import Survey


@dataclass(frozen=True)
class SecondStep:
    sample: Sample
    """Its rows hold the items, then the further columns. It describes no columns itself."""
    groups: list[dict[int, Column]]
    """The columns of each term of the formula, by their place in the rows."""
    warnings: list[str]
    unused: dict[str, int]
    """Rows that the items or the design exclude, by the reason."""


def read_second_step(
    formula: Any,
    data: Any,
    codebook: Codebook,
    roles: Mapping[str, str],
    missing: Missing,
    what: str,
) -> SecondStep:
    """Two passes. `what` is "covariate" or "outcome"; numbers stay numbers unless marked C()."""
    frame, entries = frame_of(data), codebook.entries
    for name in codebook.sources:
        frame.names.position(name, "an item of the fit")
    for role, name in roles.items():
        frame.names.position(name, f"{role} in the fit")
    groups = resolve_covariates(formula, frame.names, {*codebook.sources, *roles.values()})
    further = list(dict.fromkeys(term for group in groups for term in group))
    sources = [source for term in further for source in term.sources]
    if items := [name for name in sources if name in codebook.sources]:
        raise MixRankError(
            f"The {what} {listed(items)} is an item of the classes, which it would then explain by "
            "itself. Use another column, or fit the classes without it."
        )
    known = {
        s.name: s.meanings for s in (*codebook.others, *(s for e in entries for s in e.sources))
    }
    codes = {
        name: known.get(name) or ColumnCodes.of([], frame.value_labels.get(name, {}))
        for name in (*codebook.sources, *sources, *roles.values())
    }
    terms = [Term(e.name, tuple(s.name for s in e.sources), e.transform) for e in entries] + further
    records = read(frame, terms, roles, codes)
    census = records.total(Census.of)
    census.check_parts_agree(terms, roles)
    records = with_safe_weights(records, census.largest_weight)

    rule = RowRule(missing, [range(len(entries))], every_row=True)
    places = range(len(entries), len(terms))
    kept, incomplete, unseen = records.total(
        partial(_describe, rule=rule, places=places, codebook=codebook)
    )
    if kept.nobs - incomplete < MIN_ROWS:
        raise MixRankError(
            f"Only {kept.nobs - incomplete} rows have the items and "
            f"{listed(dict.fromkeys(sources))}, and at least {MIN_ROWS} are needed. Leave out the "
            "columns that are most missing."
        )
    unit = kept.mass / kept.nobs
    codings = {at: _code(terms[at], kept.profiles[at], unit, what) for at in places}
    coders: dict[int, Coder] = {**dict(enumerate(entries)), **codings}
    survey = None if kept.groups is None else Survey.of(kept.groups, roles)
    rows = records.map(partial(encode_rows, rule=rule, codings=coders, survey=survey, unit=unit))
    warnings = unseen_warnings(codebook, unseen)
    if incomplete:
        gaps = dict.fromkeys(terms[at].name for at in places if kept.profiles[at].has_gaps)
        warnings.append(
            f"{incomplete:,} of {kept.nobs:,} rows lack the {what} {listed(gaps)}, and were left "
            "out of the analysis of it. Fill it in to use them."
        )
    unused = {"missing answers": census.eligible - kept.nobs, **census.excluded}
    return SecondStep(
        Sample((), (), rows, kept.nobs, None if survey is None else survey.design),
        [{terms.index(t): codings[terms.index(t)].column for t in group} for group in groups],
        warnings,
        {reason: rows for reason, rows in unused.items() if rows},
    )


@dataclass(frozen=True)
class Unseen:
    """For each item, a few of the answers that the fitted sample never gave. Parts add up."""

    answers: Sequence[frozenset[str]]

    def __add__(self, other: Unseen) -> Unseen:
        both = (a | b for a, b in zip(self.answers, other.answers, strict=True))
        return Unseen([frozenset(sorted(each)[:100]) for each in both])


def unseen_warnings(codebook: Codebook, unseen: Unseen) -> list[str]:
    return [
        f"Column {entry.name!r} has answers that the fitted sample never gave: "
        f"{listed(sorted(answers), 5)}. They were treated as missing. Recode them if they are "
        "another spelling of a known answer."
        for entry, answers in zip(codebook.entries, unseen.answers, strict=True)
        if answers
    ]


def _describe(
    records: Records, rule: RowRule, places: range, codebook: Codebook
) -> tuple[Description, int, Unseen]:
    """The further columns on the rows kept; how many of those lack one; and unknown answers."""
    kept = rule.kept(records)
    lacking = np.zeros(len(records), dtype=bool)
    for at in places:
        if (gaps := records.answers[at].missing) is not None:
            lacking |= gaps if kept is None else gaps & kept
    unseen = [entry.code(a)[1] for entry, a in zip(codebook.entries, records.answers, strict=False)]
    return Description.of(records, rule, places), records.count(lacking), Unseen(unseen)


def _code(term: Term, profile: Profile, unit: float, what: str) -> Coding:
    check_values(term, profile)
    if count_levels(profile) < 2:
        raise MixRankError(
            f"The {what} {term.name!r} is constant in the rows used, so the classes cannot differ "
            "in it. Leave it out."
        )
    if term.kind is None and profile.labels is None:
        term = replace(term, kind="continuous")
    elif profile.storages <= {"ordered", "unordered"}:
        # The order of the categories chooses the reference, as it does in R and in patsy.
        term = replace(term, kind="ordinal")
    return code_term(term, profile, unit, missing_is_answer=False)
