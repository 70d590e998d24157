"""A fit's items read again from the user's data, with covariates or an outcome beside them.

The items are coded by the fit's codebook, and the further columns as new items would be.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mixrank.core.rows import Array, Chunk, Gathered, Rows
from mixrank.core.sample import Column, Sample
from mixrank.errors import MixRankError
from mixrank.formula.covariates import Covariates, resolve_covariates
from mixrank.formula.names import listed
from mixrank.formula.terms import Term
from mixrank.sample import subset
from mixrank.sample.advice.missing_codes import recognised_codes
from mixrank.sample.advice.recognition import about_codes
from mixrank.sample.answers import ColumnCodes
from mixrank.sample.build import Encoder, dropped_rows, with_safe_weights
from mixrank.sample.frames import NUMBERING, frame_of
from mixrank.sample.imputations import Imputations
from mixrank.sample.items.codebook import Codebook, Entry, Novelties, searched_columns
from mixrank.sample.items.coding import Coding, check_values, code_term, count_levels
from mixrank.sample.items.summary import Census, Description, Distribution
from mixrank.sample.limits import MIN_ROWS
from mixrank.sample.records import Missing, Records, RowRule, read
from mixrank.sample.weighting import Weighting


@dataclass(frozen=True)
class SecondStep:
    """The rows of a regression or of an outcome's analysis."""

    sample: Sample
    """Its rows hold the items, then the further columns. It describes no columns itself."""
    covariates: Covariates
    first_place: int
    """The further columns start here."""
    further: dict[Term, tuple[Column, Mapping[str, float]]]
    """Each is described on the rows that have them all, with the numbers behind its labels."""
    records: Rows[Records]
    warnings: list[str]
    unused: dict[str, int]
    """This counts the rows that the items or the design exclude, by reason."""
    complete: int
    """So many rows have all the further columns."""
    by_position: bool
    """This tells whether the fit's subset was found again by the places of its rows."""
    variable_labels: dict[str, str]
    keyed: Sequence[Rows[Chunk]] = ()
    """If there are groups or schools, these are each imputation's rows, which end in their keys."""
    of_design: Sequence[str] = ()
    """These warnings about the design were given when the classes were fitted."""

    def find(self, term: Term) -> tuple[int, Column, Mapping[str, float]]:
        """Return a term's place in the rows, its description, and its labels' numbers."""
        return self.first_place + list(self.further).index(term), *self.further[term]

    def values_of(self, term: Term) -> Array:
        """Return a number's values in all rows, used or not, as R gives them to a spline."""
        parts = self.records.total(partial(_finite_values, at=self.find(term)[0])).parts
        return np.concatenate(parts)


def resolved(formula: Any, data: Any, codebook: Codebook, roles: Mapping[str, str]) -> Covariates:
    return resolve_covariates(formula, frame_of(data).names, {*codebook.sources, *roles.values()})


def read_second_step(
    covariates: Covariates,
    beside: Sequence[Term],
    data: Any,
    codebook: Codebook,
    roles: Mapping[str, str],
    weighting: Weighting,
    missing: Missing,
    what: str,
    copies: int = 1,
) -> SecondStep:
    """Read the covariates, and the terms `beside` them, in two passes.

    Messages call any of them a `what`. Numbers stay numbers unless they are marked C().
    """
    frame, entries = frame_of(data), codebook.entries
    if by_position := roles.get("subset") == subset.BESIDE and subset.BESIDE not in frame.names:
        # The subset's rows alone may be given too. The caller checks that they are the fit's.
        frame = subset.found_again(frame, codebook.chosen)
    for name in codebook.sources:
        frame.names.position(name, "an item of the fit")
    roles = {**roles, **({"imputations": NUMBERING} if NUMBERING in frame.names else {})}
    for role, name in roles.items():
        frame.names.position(name, f"{role} in the fit")
    frames = []
    if (column := roles.get("imputations")) is not None:
        imputations, frame, _ = Imputations.of(frame, column, codebook.sources, "freq" in roles)
        frames = imputations.frames(frame)
    further = list(dict.fromkeys([*beside, *(variable.term for variable in covariates.variables)]))
    of_beside = [name for term in beside for name in term.sources]
    sources = list(dict.fromkeys([*of_beside, *covariates.sources]))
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
    recognised = {}
    if covariates.interactions is None:  # A model matrix from R has been through this.
        named = {name: known[name].listed for name in sources if name in known}
        recognised = recognised_codes(frame, further, roles, codes, named, codebook.missing_codes)
    for name, more in recognised.items():
        codes[name] = ColumnCodes.of([*codes[name].listed, *more], frame.value_labels.get(name, {}))
    terms = [Term(e.name, tuple(s.name for s in e.sources), e.transform) for e in entries] + further
    places = range(len(entries), len(terms))
    records = read(frame, terms, roles, codes, searched_columns(codebook))
    census = records.total(Census.of)
    census.check_parts_agree(terms, roles)
    every = records, *(read(one, terms, roles, codes) for one in frames)
    records, *imputed = with_safe_weights(every, census.largest_weight)

    rule = RowRule(missing, [range(len(entries))], every_row=True)
    kept, complete, missing_counts, novelties = records.total(
        partial(_describe, rule=rule, places=places, codebook=codebook)
    )
    if complete < MIN_ROWS:
        raise MixRankError(
            f"Only {complete} rows have the items{f' and {listed(sources)}' if sources else ''}, "
            f"and at least {MIN_ROWS} are needed. Leave out the columns that are most missing."
        )
    unit = kept.mass / kept.nobs
    for at in places:
        check_values(terms[at], kept.profiles[at])
        # A model matrix may have a column of zeros, which the regression deals with.
        if count_levels(kept.profiles[at]) < 2 and (
            covariates.interactions is None or terms[at] in beside
        ):
            raise MixRankError(
                f"The {what} {terms[at].name!r} is constant in the rows used, so the classes "
                "cannot differ in it. Leave it out."
            )
    codings = {at: code_further(terms[at], kept.profiles[at], unit) for at in places}
    coders: dict[int, Coding | Entry] = {**dict(enumerate(entries)), **codings}
    encoder, sets = Encoder(rule, coders), max(len(imputed), 1)
    sample, keyed, of_design = encoder.sample(records, kept, imputed, roles, weighting, copies)
    warnings = [*novelties.warnings(codebook), *(note.warning for note in about_codes(recognised))]
    if complete < kept.nobs:
        lacking = dict.fromkeys(
            (covariates.terms or {}).get(terms[at].name, terms[at].name)
            for at, rows in zip(places, missing_counts, strict=True)
            if rows
        )
        warnings.append(
            f"{-((complete - kept.nobs) // sets):,} of {kept.nobs // sets:,} rows lack the {what} "
            f"{listed(lacking)}, and were left out of the analysis of it. Fill it in to use them."
        )
    return SecondStep(
        sample,
        covariates,
        len(entries),
        {terms[at]: (codings[at].column, kept.profiles[at].codes) for at in places},
        records,
        warnings,
        dropped_rows(census, kept.nobs, sets),
        complete // sets,
        by_position,
        frame.labels_of(sources),
        keyed,
        of_design,
    )


def _describe(
    records: Records, rule: RowRule, places: range, codebook: Codebook
) -> tuple[Description, int, list[int], Novelties]:
    """Describe the rows kept, with profiles on those that are complete.

    Also count the complete rows and each further column's missing values, and note new answers.
    """
    kept = complete = rule.kept(records)
    for at in places:
        complete = records.answers[at].on(complete)
    described = Description.of(records, rule, places, among=complete)
    missing = [described.nobs - records.count(records.answers[at].on(kept)) for at in places]
    novelties = Novelties.of(codebook, records.answers, kept)
    novelties += Novelties.of_texts(codebook, records.beside, kept)
    return described, records.count(complete), missing, novelties


def _finite_values(records: Records, at: int) -> Gathered:
    values = records.answers[at].filled(np.nan).astype(float)
    return Gathered.of(values[np.isfinite(values)])


def code_further(term: Term, profile: Distribution, unit: float) -> Coding:
    """Code a column that is no item. Numbers stay numbers unless they are marked C()."""
    if term.kind is None and profile.labels is None:
        term = replace(term, kind="continuous")
    elif profile.storages <= {"ordered", "unordered"}:
        # The order of the categories chooses the reference, as it does in R and in patsy.
        term = replace(term, kind="ordinal")
    return code_term(term, profile, unit, missing_is_answer=False)
