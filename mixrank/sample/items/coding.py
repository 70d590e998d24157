"""An item's kind, and how the sample's own answers become codes.

The kinds in `DISCRETE` are coded as levels. Continuous items and counts pass on as numbers.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mixrank.core.rows import Array, spans
from mixrank.core.sample import DISCRETE, Column, Kind
from mixrank.errors import MixRankError, keyword
from mixrank.formula.names import in_formula
from mixrank.formula.terms import Term
from mixrank.sample.advice.column_names import IMPORT_ID
from mixrank.sample.answers import Answers, as_label, on_rows
from mixrank.sample.items.order import answer_order
from mixrank.sample.items.summary import Distribution
from mixrank.sample.limits import MAX_LEVELS, MAX_MAGNITUDE, MAX_SCALE_POINTS, MIN_ROWS
from mixrank.sample.wording import spelling

MAX_COUNT = 1e12
"""Beyond this, the logarithm of a count's probability loses its digits."""
_FEW_LABELS = 30
_SHARED_FROM_ROWS = 1_000_000
# A row may weigh next to nothing, but the methods divide by the mass of its answer.
_LEAST_MASS = 1e-100


@dataclass(frozen=True)
class Coding:
    """A column of the sample, with what it takes to code the rows that it was made from."""

    column: Column
    numbers: Array | None = None
    labels: list[str] | None = None
    """A discrete column has its answers as `numbers` or as `labels`, in the order of the codes."""
    order_is_guessed: bool = False
    respelt: Mapping[str, str] = field(default_factory=dict)
    """This maps a label to a commoner one that differs only in capitals or outer spaces."""

    def encode(self, answers: Answers, kept: Array | None) -> Array:
        values = on_rows(answers.values, kept)
        missing = None if answers.missing is None else on_rows(answers.missing, kept)
        if not self.column.discrete:
            if missing is None or np.isnan(values[missing]).all():
                return detached(values, answers.values)
            return np.where(missing, np.nan, values.astype(float, copy=False))
        codes = np.zeros(len(values), dtype=np.int8 if self.column.levels < 127 else np.int16)
        # A part with no answer to this column may have any dtype, and then needs no codes.
        if self.labels is not None and answers.storage != "number":
            position = {spelling(label): code for code, label in enumerate(self.labels)}
            lookup = [position.get(spelling(label), 0) for label in answers.labels]
            codes = np.array([*lookup, 0], dtype=codes.dtype)[values]
        elif self.numbers is not None:
            _write_positions(self.numbers, values, codes)
        if missing is not None:
            codes[missing] = self.column.levels - 1 if self.column.missing_is_answer else -1
        return codes


def detached(values: Array, source: Array) -> Array:
    """Return floats that changes to the user's frame cannot reach, unless a copy is too dear."""
    return values.astype(float, copy=values is source and len(values) < _SHARED_FROM_ROWS)


def _write_positions(levels: Array, values: Array, codes: Array) -> None:
    """Set `codes`, which are zero, to each value's place in `levels`. Other values get any."""
    if levels.dtype.kind == "i" and int(levels[-1]) - int(levels[0]) == len(levels) - 1:
        with np.errstate(invalid="ignore", over="ignore"):
            np.subtract(values, levels[:1], out=codes, casting="unsafe")
        return
    for span in spans(len(values)):
        if len(levels) > MAX_SCALE_POINTS:
            codes[span] = np.searchsorted(levels, values[span])
        else:
            for level in levels[1:].tolist():
                codes[span] += values[span] >= level


def count_levels(column: Distribution) -> int:
    """Count the distinct answers, or give an upper bound for a continuous column."""
    if column.tally is not None:
        return len(column.tally.values) if column.tally.exact else column.nobs
    return len(set(map(spelling, column.labels or ())))


def code_term(
    term: Term,
    given: Distribution,
    unit: float,
    missing_is_answer: bool,
    like: Coding | None = None,
) -> Coding:
    """Decide the kind of a column that varies. Masses are divided by `unit`, the mean weight.

    The kind and the order of the answers are those of `like`, a coding of these rows and more.
    """
    missing_is_answer, count = missing_is_answer and given.has_missing, count_levels(given)
    masses, respelt = _spelt_alike(given.labels or {})
    kind = like.column.kind if like else term.kind or _kind(given, masses, missing_is_answer)
    missing_mass = max(given.missing_mass / unit, _LEAST_MASS) if given.has_missing else 0.0
    shared = count + missing_is_answer, given.nobs, missing_mass, missing_is_answer

    def column(values: Array, mass: Array, **details: Any) -> Column:
        mass = np.maximum(mass / unit, _LEAST_MASS)
        return Column(term.name, kind, values, mass, *shared, **details)

    if kind in DISCRETE:
        _check_levels(term, given, kind)
    if given.labels is not None:
        # Two rungs of a scale keep their order too, so that "Agree" is the higher answer.
        is_ranked = kind == "ordinal" or (kind == "binary" and not given.neighbours)
        labels, is_certain = answer_order(masses, given, is_ranked)
        if like is not None and like.labels is not None:
            spelt = {spelling(label): label for label in labels}
            labels = [spelt[key] for key in map(spelling, like.labels) if key in spelt]
            is_certain = not like.order_is_guessed
        coded = column(np.arange(count), np.array([*map(masses.get, labels)]), labels=tuple(labels))
        return Coding(coded, None, labels, kind == "ordinal" and not is_certain, respelt)
    tally, spread = given.tally, given.spread
    assert tally is not None and spread is not None
    if kind in DISCRETE:
        shown = _labels_of(tally.values.tolist(), given.codes)
        return Coding(column(np.arange(count), tally.mass, labels=shown), numbers=tally.values)
    low, high = map(float, tally.extremes[[0, -1]])
    if kind == "count":
        _check_counts(term, tally.values, low, high, spread.whole)
    if count > 1 and not high - low >= 1 / MAX_MAGNITUDE:
        raise MixRankError(
            f"Column {term.name!r} has values too close together to compute with. Subtract their "
            "mean, or rescale the column."
        )
    sd = spread.sd * math.sqrt(given.nobs / max(given.nobs - 1, 1))
    return Coding(column(tally.values.astype(float), tally.mass, low=low, high=high, sd=sd))


def _kind(column: Distribution, labels: Collection[str], missing_is_answer: bool) -> Kind:
    """Return the kind of an item that has no marker, as docs/data.md tabulates it."""
    if (count := count_levels(column)) <= 2:
        return "binary" if count + missing_is_answer <= 2 else "nominal"
    if column.spread is not None:
        return "ordinal" if column.spread.whole and count <= MAX_SCALE_POINTS else "continuous"
    is_ordinal = column.storages == {"ordered"} or answer_order(labels, column, True)[1]
    return "ordinal" if is_ordinal else "nominal"


def typed_alike(terms: Sequence[Term], columns: Mapping[int, Distribution]) -> dict[int, Term]:
    """Return the terms, with whole numbers marked continuous where their like are.

    Of several counts or sum scores, some may just pass the limit of a rating scale by chance. Those
    with at least half as many values are taken as of their kind.
    """
    counts = {
        at: count_levels(column)
        for at, column in columns.items()
        if terms[at].kind is None and column.spread is not None and column.spread.whole
    }
    least = min((count for count in counts.values() if count > MAX_SCALE_POINTS), default=math.inf)
    alike = {
        at: replace(terms[at], kind="continuous") for at, n in counts.items() if least <= 2 * n
    }
    return {at: alike.get(at, terms[at]) for at in columns}


def _spelt_alike(given: Mapping[str, float]) -> tuple[dict[str, float], dict[str, str]]:
    """Return each answer's mass under its commonest spelling, and what each other one means."""
    usual, masses = dict[str, str](), dict[str, float]()
    for label in sorted(given, key=lambda label: (-given[label], label)):
        meant = usual.setdefault(spelling(label), label)
        masses[meant] = masses.get(meant, 0.0) + given[label]
    return masses, {label: usual[spelling(label)] for label in sorted(given) if label not in masses}


def _labels_of(numbers: list[float], codes: Mapping[str, float]) -> tuple[str, ...]:
    """Show numbers by their value labels where they have them, unless two would read alike."""
    named = {code: label for label, code in codes.items()}
    labels = tuple(named.get(number, as_label(number)) for number in numbers)
    return labels if len(set(labels)) == len(labels) else tuple(map(as_label, numbers))


def check_values(term: Term, column: Distribution) -> None:
    """Refuse numbers that cannot be computed with."""
    if column.not_finite and term.transform is not None:
        raise MixRankError(
            f"{term.name} is infinite or undefined in {column.not_finite:,} row(s), as a logarithm "
            "of zero or a root of a negative number is. Change the transform or those rows."
        )
    if column.not_finite:
        raise MixRankError(
            f"Column {term.name!r} has {column.not_finite:,} infinite value(s). Correct them, or "
            f"list them in {keyword('na_values')} to treat them as missing."
        )
    if column.too_large:
        raise MixRankError(
            f"Column {term.name!r} has values beyond ±{MAX_MAGNITUDE:g}, too large to compute "
            f"with. Rescale the column, or list such a code in {keyword('na_values')}."
        )


def _check_counts(term: Term, values: Array, low: float, high: float, is_whole: bool) -> None:
    name = term.name if term.transform is not None else in_formula(term.name)
    if low < 0:
        raise MixRankError(
            f"Count({name}) has the negative value {as_label(low)}, and a count is 0 or more. If "
            f"that means no answer, list it in {keyword('na_values')}. Otherwise write N({name})."
        )
    if not is_whole:
        example = "".join(f", such as {as_label(x)}" for x in values[values % 1 > 0][:1].tolist())
        raise MixRankError(
            f"Count({name}) has fractional values{example}, and a count is a whole number. Give "
            f"the counts themselves, and no rates or means, or write N({name})."
        )
    if high > MAX_COUNT:
        raise MixRankError(
            f"Count({name}) reaches {high:g}, and the limit for a count is {MAX_COUNT:g}. Write "
            f"N({name}), or take its logarithm."
        )


def _check_levels(term: Term, column: Distribution, kind: Kind) -> None:
    """Refuse levels that are too many, that identify the rows, or that are part of a header."""
    name = term.name if term.transform is not None else in_formula(term.name)
    remedy = f"write N({name}) if it holds numbers, or options({name}) if it lists several"
    if (count := count_levels(column)) > MAX_LEVELS:
        raise MixRankError(
            f"Column {term.name!r} has more distinct answers than the limit of {MAX_LEVELS:,} "
            "levels. Leave it out of the formula if it is unique to each row, like an id or free "
            f"text; else merge rare answers, or {remedy}."
        )
    identifies_rows = count > max(_FEW_LABELS, column.nobs / 2) or count == column.nobs >= MIN_ROWS
    if kind == "nominal" and identifies_rows:
        raise MixRankError(
            f"Column {term.name!r} has a value that is unique, or nearly so, for every row, like "
            f"an id or free text. Leave it out of the formula, or {remedy}."
        )
    if any(map(IMPORT_ID.match, column.labels or ())):
        raise MixRankError(
            f"Column {term.name!r} has an import id among its answers, so header rows were read "
            "as respondents. Read the file with mixrank.read, which skips them."
        )
