"""Strata, PSUs, weights and a finite population as a survey `Design`.

The design is counted before any row is dropped, so rows without weight or answers keep their
place in it, as in domain estimation.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from mixrank.core.rows import SLICE_ROWS, Array, Rows, spans
from mixrank.core.sample import Design
from mixrank.errors import MixRankError, keyword
from mixrank.sample.answers import Answers, narrowed, on_rows
from mixrank.sample.records import Records

_FEW_DEGREES = 10


@dataclass(frozen=True)
class UnitTotals:
    """Totals for each unit, which is a pair of stratum and PSU, since a PSU's id may repeat.

    A design that lacks strata or PSUs has the single id 0 for them.
    """

    strata: Array
    psus: Array
    totals: Array
    """These (5, units) are the respondents sampled; then, of those kept, the stored rows, the
    respondents, Σ w and Σ w²."""

    @classmethod
    def of(cls, records: Records, kept: Array | None) -> UnitTotals:
        rows = records.in_design
        unit, strata, psus = _units(records, rows)
        freq, weight, used = (
            np.broadcast_to(1.0, len(unit)) if values is None else on_rows(values, rows)
            for values in (records.freq, records.weight, kept)
        )
        totals = np.zeros((5, len(strata)))
        for at in spans(len(unit), max(SLICE_ROWS, len(strata))):
            nobs = used[at] * freq[at]
            sums = freq[at], used[at], nobs, nobs * weight[at], nobs * weight[at] ** 2
            totals += [np.bincount(unit[at], values, len(strata)) for values in sums]
        return cls(strata, psus, totals)

    def __add__(self, other: UnitTotals) -> UnitTotals:
        # The ids of an empty part may have any dtype.
        if not len(self.strata) or not len(other.strata):
            return self if len(self.strata) else other
        unit, strata, psus = _pairs(
            pd.factorize(np.concatenate([self.strata, other.strata])),
            pd.factorize(np.concatenate([self.psus, other.psus])),
        )
        totals = np.hstack([self.totals, other.totals])
        return UnitTotals(strata, psus, np.array([np.bincount(unit, row) for row in totals]))


def _units(records: Records, rows: Array | None) -> tuple[Array, Array, Array]:
    """Return the unit of each of these rows, and the ids of each unit's stratum and PSU."""
    length = len(records) if rows is None else int(np.count_nonzero(rows))
    single = np.zeros(length, dtype=np.int8), np.zeros(min(length, 1), dtype=int)
    if not records.ids:
        return *single, single[1]
    ids = {role: _factorized(answers, rows) for role, answers in records.ids.items()}
    return _pairs(ids.get("strata", single), ids.get("psu", single))


def _factorized(answers: Answers, rows: Array | None) -> tuple[Array, Array]:
    if answers.storage != "number":
        return on_rows(answers.values, rows), np.array(answers.labels, dtype=object)
    codes, ids = pd.factorize(on_rows(answers.values, rows))
    return narrowed(codes), ids


def _pairs(strata: tuple[Array, Array], psus: tuple[Array, Array]) -> tuple[Array, Array, Array]:
    """Number the units, from strata and PSUs that are each given as codes and their ids."""
    width = max(len(psus[1]), 1)
    keys = strata[0].astype(np.int64)
    keys *= width
    keys += psus[0]
    unit, keys = pd.factorize(keys)
    return narrowed(unit), strata[1][keys // width], psus[1][keys % width]


@dataclass(frozen=True)
class UnitIndex:
    """Where the user's ids are in a design, as sorted arrays, which threads can share."""

    strata: Array
    psus: Array
    keys: Array
    """These number the units in increasing order, so that the PSUs are sorted by stratum."""

    def locate(self, records: Records, rows: Array | None) -> tuple[Array, Array]:
        """Return the stratum and the unit of each of these rows, as positions in the design."""
        unit, strata, psus = _units(records, rows)
        if not len(unit):
            strata, psus = self.strata[:0], self.psus[:0]
        stratum = np.searchsorted(self.strata, strata)
        keys = stratum * len(self.psus) + np.searchsorted(self.psus, psus)
        psu = np.searchsorted(self.keys, keys)
        return stratum.astype(np.int32)[unit], psu.astype(np.int32)[unit]


def design_of(units: UnitTotals, roles: Mapping[str, str]) -> tuple[Design, UnitIndex, int]:
    """Return the design, its index, and the number of strata in use that have a single unit."""
    stratum, strata = pd.factorize(units.strata, sort=True)
    psu, psus = pd.factorize(units.psus, sort=True)
    keys = stratum * len(psus) + psu
    order = np.argsort(keys)
    stratum = stratum[order].astype(np.int32)
    sampled, stored, nobs, mass, squares = units.totals[:, order]

    clustered = "psu" in roles
    drawn = np.bincount(stratum, None if clustered else sampled)
    used = np.bincount(stratum, stored > 0 if clustered else nobs)
    lonely = int(np.count_nonzero((drawn == 1) & (used > 0)))
    # Lonely units are compared with the grand mean, which costs one degree of freedom in all.
    df = float(np.maximum(used - 1, 0).sum() + max(lonely - 1, 0))
    if df < 1:
        given = [keyword(role, roles[role]) for role in ("strata", "psu") if role in roles]
        raise MixRankError(
            f"The design ({' and '.join(given)}) leaves no degrees of freedom: it needs at "
            "least two PSUs with usable rows to compare. Check those columns, or merge strata."
        )
    row_shares = float(squares.sum() / mass.sum() ** 2)
    design = Design(
        stratum_units=drawn,
        stratum_rows=np.bincount(stratum, stored),
        psu_rows=stored if clustered else None,
        squared_shares=float(np.sum((mass / mass.sum()) ** 2)) if clustered else row_shares,
        effective_nobs=1 / row_shares,
        df=df,
    )
    return design, UnitIndex(strata, psus, keys[order]), lonely


def design_warnings(design: Design, lonely: int, roles: Mapping[str, str]) -> list[str]:
    """Warn of few degrees of freedom, and of the `lonely` strata that matter."""
    warnings = []
    if design.df < _FEW_DEGREES and ("strata" in roles or design.has_clusters):
        columns = "replicate weights" if design.is_replicated else "strata and psu columns"
        warnings.append(
            f"The design has only {design.df:.0f} degrees of freedom, so tests have little power "
            f"and their p-values are rough. Check the {columns}."
        )
    if design.is_replicated:
        return warnings
    if design.unsampled is not None:  # A stratum that was taken whole needs no second PSU.
        lonely = min(lonely, int(np.sum((design.stratum_units == 1) & (design.unsampled > 0))))
    if lonely:
        warnings.append(
            f"Strata with a single PSU in column {roles['strata']!r}: {lonely:,}. Each such PSU is "
            "compared with the mean of the whole sample, which tends to overstate the variance. "
            "Merge similar strata to avoid that."
        )
    return warnings


def with_finite_population(
    design: Design, records: Rows[Records], columns: Sequence[str], index: UnitIndex, copies: int
) -> Design:
    """Add the shares that were not drawn, in one pass. Each respondent has `copies` rows."""
    sizes = len(design.stratum_units), len(index.keys)
    sums = records.total(partial(_stage_sums, columns=columns, index=index, sizes=sizes))
    units = design.stratum_units / (copies if design.psu_rows is None else 1)
    rows = sums[-1][0] / copies
    first, *second = map(_unsampled, sums, (units, rows), columns, ("stratum", "PSU"))
    second_stage = np.array([*second, rows]) if second else None
    return replace(design, unsampled=first, second_stage=second_stage)


def _stage_sums(
    records: Records, columns: Sequence[str], index: UnitIndex, sizes: Sequence[int]
) -> list[Array]:
    """Sum by stage and by its stratum or PSU: the respondents, those who have a value in the fpc
    column, that value, and its square."""
    rows, sums = records.in_design, []
    freq = 1.0 if records.freq is None else on_rows(records.freq, rows)
    for name, places, size in zip(columns, index.locate(records, rows), sizes, strict=False):
        values = records.auxiliary[name].only(rows).as_numbers(name, "fpc").filled(np.nan)
        given = ~np.isnan(values)
        values = np.where(given, values, 0.0)
        terms = np.ones(len(values)), given, values, values**2
        sums.append(np.array([np.bincount(places, freq * term, size) for term in terms], float))
    return sums


def _unsampled(sums: Array, drawn: Array, name: str, stage: str) -> Array:
    with np.errstate(invalid="ignore", divide="ignore"):
        values, squares = sums[2:] / sums[1]
        is_constant = squares - values**2 <= 1e-9 * values**2
    if not np.all(is_constant & (values >= 0)):
        raise MixRankError(
            f"The fpc column {name!r} must have one value in each {stage}: the number of its units "
            f"in the population, or the fraction drawn. Correct it, or leave out {keyword('fpc')}."
        )
    fractions = values if values.max() <= 1 else drawn / values.clip(min=1e-9)
    if fractions.max() > 1 + 1e-9:
        at = fractions.argmax()
        raise MixRankError(
            f"The fpc column {name!r} says that a {stage} has {values[at]:g} units, but "
            f"{drawn[at]:,.0f} were drawn from it. Give its size in the population, or leave out "
            f"{keyword('fpc')}."
        )
    return (1 - fractions).clip(min=0)


def of_subgroup(
    design: Design, records: Rows[Records], columns: Sequence[str], strata: int, units: int
) -> Design:
    """Restore the fraction drawn, for some rows of a sample that had so many strata and units.

    A population's size gives it only with the number drawn, which a subgroup does not show.
    """
    assert design.unsampled is not None
    are_sizes = [records.total(partial(_above_one, name=name)) > 0 for name in columns]
    present = design.stratum_units.sum()
    if not any(are_sizes[1:]) and (present == units or not are_sizes[0]):
        return design
    if any(are_sizes[1:]) or strata > 1 or present > units:
        raise MixRankError(
            f"The fpc column {columns[int(any(are_sizes[1:]))]!r} holds sizes of the population, "
            "and these rows do not show how many were drawn from it. Pass all the fitted rows, "
            f"with the covariate or outcome missing outside the subgroup, or give {keyword('fpc')} "
            "the fractions drawn."
        )
    unsampled = 1 - (1 - design.unsampled) * units / present
    return replace(design, unsampled=unsampled.clip(min=0))


def _above_one(records: Records, name: str) -> int:
    return int(np.count_nonzero(records.auxiliary[name].as_numbers(name, "fpc").filled(0) > 1))
