"""The second pass: what each column holds on the rows kept, as summaries that add up."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise

import numpy as np

from mixrank.core.binning import MAX_VALUES, Tally
from mixrank.core.rows import SLICE_ROWS, Array, add, add_all, spans
from mixrank.sample.limits import MAX_LEVELS, MAX_MAGNITUDE
from mixrank.sample.reading.answers import Answers, on_rows
from mixrank.sample.reading.records import Records, RowRule, respondents
from mixrank.sample.survey import Groups


@dataclass(frozen=True)
class Spread:
    """Weighted mean and standard deviation, merged without cancellation or underflow."""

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
        gap = other.mean - self.mean
        sd = math.hypot(self.sd * mine, other.sd * theirs, gap * mine * theirs)
        return Spread(mass, self.mean + gap * theirs**2, sd, self.whole and other.whole)


@dataclass(frozen=True)
class Labels:
    masses: dict[str, float]
    """Of the labels in use. It stops at one more than `MAX_LEVELS`, which is enough to refuse."""
    neighbours: frozenset[tuple[str, str]]
    """Categories, each with the next. Parts may list different ones."""

    @classmethod
    def of(cls, answers: Answers, codes: Array, mass: Array | None) -> Labels:
        used, masses = _counted(codes, mass, 0, len(answers.labels))
        labels = [answers.labels[code] for code in used[: MAX_LEVELS + 1].tolist()]
        order = answers.labels if len(answers.labels) <= MAX_LEVELS else labels
        neighbours = pairwise(order if answers.storage in ("ordered", "unordered") else ())
        return cls(dict(zip(labels, masses.tolist(), strict=False)), frozenset(neighbours))

    def __add__(self, other: Labels) -> Labels:
        masses = add(self.masses, other.masses)
        if len(masses) > MAX_LEVELS:
            return Labels(dict(islice(masses.items(), MAX_LEVELS + 1)), frozenset())
        return Labels(masses, self.neighbours | other.neighbours)


@dataclass(frozen=True)
class Profile:
    """One column: numbers have a tally and a spread, anything else has labels."""

    nobs: int
    missing_mass: float
    has_gaps: bool
    storages: frozenset[str] = frozenset()
    not_finite: int = 0
    too_large: bool = False
    tally: Tally | None = None
    spread: Spread | None = None
    labels: Labels | None = None
    codes: Mapping[str, float] = field(default_factory=dict)
    """The numbers that value labels stand for."""

    @classmethod
    def of(
        cls, answers: Answers, records: Records, kept: Array | None, mass: Array | None
    ) -> Profile:
        rows = answers.on(kept)
        profile = cls(records.count(rows), 0.0, False)
        if answers.missing is not None:
            gaps = answers.missing if kept is None else answers.missing & kept
            missing_mass = np.count_nonzero(gaps) if mass is None else mass[gaps].sum()
            profile = cls(profile.nobs, float(missing_mass), bool(gaps.any()))
        if not profile.nobs:
            return profile
        profile = replace(profile, storages=frozenset([answers.storage]), codes=answers.codes)
        values, mass = on_rows(answers.values, rows), None if mass is None else on_rows(mass, rows)
        if answers.storage != "number":
            return replace(profile, labels=Labels.of(answers, values, mass))
        low, high = values.min().item(), values.max().item()
        if not (math.isfinite(low) and math.isfinite(high)):
            freq = None if records.freq is None else on_rows(records.freq, rows)
            return replace(profile, not_finite=respondents(~np.isfinite(values), freq))
        if max(-low, high) > MAX_MAGNITUDE:
            return replace(profile, too_large=True)
        if _are_codes(values, low, high):
            values, mass = _counted(values, mass, int(low), int(high - low) + 1)
        parts = ((values[at], None if mass is None else mass[at]) for at in spans(len(values)))
        spread = add_all(Spread.of(*part) for part in parts)
        return replace(profile, tally=Tally.of(values, mass), spread=spread)

    def __add__(self, other: Profile) -> Profile:
        return Profile(
            self.nobs + other.nobs,
            self.missing_mass + other.missing_mass,
            self.has_gaps or other.has_gaps,
            self.storages | other.storages,
            self.not_finite + other.not_finite,
            self.too_large or other.too_large,
            add(self.tally, other.tally),
            add(self.spread, other.spread),
            add(self.labels, other.labels),
            {**self.codes, **other.codes},
        )


def _are_codes(values: Array, low: float, high: float) -> bool:
    """Whole numbers in a short range, which are quicker to count than to sort."""
    if high - low > 4 * MAX_VALUES or max(-low, high) > 2**31 or low != int(low):
        return False
    parts = (values[span] for span in spans(len(values)))
    return values.dtype.kind != "f" or all(np.array_equal(p, np.floor(p)) for p in parts)


def _counted(codes: Array, mass: Array | None, low: int, size: int) -> tuple[Array, Array]:
    """Those of the `size` whole numbers from `low` that occur, and the mass of each."""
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
    """The rows kept."""

    profiles: dict[int, Profile]
    """By term."""
    nobs: int
    mass: float
    groups: Groups | None
    """None without weights, strata and PSUs."""

    @classmethod
    def of(
        cls, records: Records, rule: RowRule, terms: Sequence[int] = (), among: Array | None = None
    ) -> Description:
        """Of these terms, or else of the rule's own. `among` are fewer rows for the profiles."""
        kept, mass = rule.kept(records), records.masses()
        nobs, rows = records.count(kept), kept if among is None else among
        return cls(
            {
                term: Profile.of(records.answers[term], records, rows, mass)
                for term in terms or rule.terms
            },
            nobs,
            float(nobs if mass is None else on_rows(mass, kept).sum()),
            Groups.of(records, kept) if records.ids or records.weight is not None else None,
        )

    def __add__(self, other: Description) -> Description:
        return Description(*add(tuple(vars(self).values()), tuple(vars(other).values())))
