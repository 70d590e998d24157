"""Long or wide data as the rows of a regression: each one's person, response, time and terms.

`Paths` holds the user's model and how its variables were coded, as plain values. The fitted data
and new persons both become lines through it, so a spline keeps its knots and a factor its levels.
"""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mixrank.checks.trajectories import TriedFit
from mixrank.core.rows import Array, Chunk, complete_in
from mixrank.core.sample import DISCRETE, Column
from mixrank.count.decision import first_accepted
from mixrank.errors import MixRankError, keyword
from mixrank.formula.covariates import Covariates, read_formula, resolve_covariates
from mixrank.formula.names import ColumnNames, in_formula, listed
from mixrank.formula.syntax import split_covariates
from mixrank.formula.terms import Term, plain_term, sources_of
from mixrank.inference.bootstrap import ALPHA
from mixrank.inference.regressors import Regressor
from mixrank.sample.answers import ColumnCodes, as_label, read_answers
from mixrank.sample.frames import Columns, Frame, stacked
from mixrank.sample.items.codebook import Entry
from mixrank.sample.model_matrix import model_matrix

TIME = "time"
"""The name of the time in wide data."""


@dataclass(frozen=True)
class Paths:
    """What a fit of trajectories or regressions keeps of its model and its rows."""

    formula: str | tuple[str, ...]
    is_over_time: bool
    id: str | None
    shared: str | None
    family: str
    variances: str
    time: str | None = None
    times: tuple[float, ...] | None = None
    degree: int = 1
    random: str | None = None
    covariances: str = "equal"
    by_time: bool = False
    columns: tuple[str, ...] = ()
    """The formulas are read against these names, once the first reading has found them."""
    entries: tuple[Entry, ...] = ()
    """The coding of each of the `Formulas.terms`."""
    knots: dict[str, str] = field(default_factory=dict)
    """The knots or moments of each basis, such as a spline, as JSON."""
    response: str = ""
    rows: int = 0
    rows_per_person: tuple[int, int] = (0, 0)
    rank_pvalues: tuple[float, ...] = ()
    """The p-values of at most 1, 2, ... classes without random effects, where they apply."""
    candidates: tuple[TriedFit, ...] = ()
    """The fits among which mixrank chose."""

    @property
    def rule(self) -> str:
        """How mixrank chooses the number of classes."""
        if self.random is None:
            return "The recommended model has the least BIC."
        return (
            "The recommended model has the least BIC among those whose classes are distinct. Two "
            "classes are distinct if, along the line between their curves, two normal groups "
            "describe their members clearly better than one skewed group does."
        )

    @property
    def at_least(self) -> int | None:
        return first_accepted(self.rank_pvalues, ALPHA) if self.rank_pvalues else None


@dataclass(frozen=True)
class Formulas:
    """A model's formulas, read against the names of some columns."""

    paths: Paths
    waves: list[str]
    """The response's columns in wide data."""
    responses: list[Term]
    """The response of long data, or its successes and failures."""
    own: Covariates
    shared: Covariates
    random: Covariates
    _matrices: dict[Any, Any] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, paths: Paths, names: ColumnNames, reserved: Collection[str] = ()) -> Formulas:
        text, right, waves = paths.formula, None, []
        if isinstance(text, str):
            # The grammar takes "~ 1" for no terms at all.
            left, right = split_covariates(re.sub(r"~\s*1\s*$", "~ (1)", text))
            given = read_formula(text if right is None else left, names, reserved)
        else:
            given = resolve_covariates(text, names, reserved)
        responses = [variable.term for variable in given.variables]
        if paths.is_over_time and (right is None or paths.times is not None):
            waves = _waves(responses, paths)
            stem, *others = {name.strip("0123456789_. ") for name in waves}
            is_free = stem and not others and stem not in {*names.names, TIME}
            responses = [plain_term(stem if is_free else "(response)")]
            names = ColumnNames([*(name for name in names.names if name != TIME), TIME])
            powers = (f"I({TIME}**{power})" for power in range(2, paths.degree + 1))
            right = right or " + ".join([TIME, *powers])
        elif right is None or not 0 < len(responses) <= 1 + (paths.family == "binomial"):
            raise MixRankError(
                "The formula needs one response and its terms, as in 'y ~ x + z'. A binomial "
                "response may be 'cbind(successes, failures)', and wide data need "
                f"{keyword('times')}."
            )
        taken = {*waves, *sources_of([(*responses,)])}
        reserved = {*reserved, *taken}
        # Where mixrank writes 0 or 1 for the intercept, columns of those names must not count.
        plain = ColumnNames(name for name in names.names if name not in ("0", "1"))
        own = read_formula(right, plain if waves else names, reserved)
        shared = read_formula(f"0 + {paths.shared or 0}", plain, reserved)
        random = read_formula(
            "1" if paths.random == "auto" else paths.random or "0", plain, reserved
        )
        formulas = cls(paths, waves, responses, own, shared, random)
        if both := [name for name in (*formulas.fixed.sources, *random.sources) if name in taken]:
            raise MixRankError(
                f"{listed(both)} is the response, and a term too. Take the term out."
            )
        if twice := {*map(frozenset, own.products)} & {*map(frozenset, shared.products)}:
            raise MixRankError(
                f"The term {':'.join(sorted(v.name for v in twice.pop()))!r} is in the formula, "
                f"where it differs by class, and in {keyword('shared')} too. Give it in one."
            )
        if not (own.products or own.intercept):
            raise MixRankError("The formula has no term by which classes could differ. Add one.")
        return formulas

    @property
    def answers(self) -> list[str]:
        """The user's columns that hold the response."""
        return self.waves or [name for term in self.responses for name in term.sources]

    @property
    def fixed(self) -> Covariates:
        products = (*self.own.products, *self.shared.products)
        return Covariates(products, self.own.intercept or self.shared.intercept)

    @cached_property
    def random_terms(self) -> Covariates:
        """Left open, they are an intercept and the formula's first slope in time."""
        time = self.paths.time
        if self.paths.random != "auto" or time is None or self.time_term.kind in DISCRETE:
            return self.random
        slopes = (p for p in self.fixed.products if not p[1:] and p[0].term.sources == (time,))
        if (slope := next(slopes, None)) is None or slope[0].basis:
            return read_formula(in_formula(time), ColumnNames([time]), ())
        return Covariates((slope,))

    @cached_property
    def time_term(self) -> Term:
        """The time is a number, unless the formula has it only as a factor."""
        time = str(self.paths.time)
        uses = [v.term for v in self.fixed.variables if time in v.term.sources]
        return uses[0] if all(term.kind in DISCRETE for term in uses) else plain_term(time)

    @property
    def terms(self) -> list[Term]:
        """The responses, and then every other variable."""
        variables = (v.term for v in (*self.fixed.variables, *self.random_terms.variables))
        times = [self.time_term] if self.paths.time else []
        return [*dict.fromkeys([*self.responses, *times, *variables])]

    @property
    def sources(self) -> list[str]:
        """The columns that the user's data must have, besides any id."""
        made = {TIME, self.responses[0].name} if self.waves else ()
        names = *sources_of([(*self.responses,)]), *self.fixed.sources, *self.random.sources
        return [*dict.fromkeys([*self.waves, *(name for name in names if name not in made)])]

    def long_columns(self, frame: Frame, codes: Mapping[str, ColumnCodes]) -> Columns:
        """Read the `sources`, with the waves of wide data one below the other."""
        read = frame.whole(self.sources)
        if not self.waves:
            return read
        waves = []
        for name in self.waves:
            missing = read_answers(column := read.pop(name), name, codes[name]).missing
            waves.append(column if missing is None else column.mask(missing))
        times = np.repeat(self.paths.times or range(len(waves)), len(waves[0]))
        made = {self.responses[0].name: stacked(waves), TIME: pd.Series(times)}
        return {name: stacked([column] * len(waves)) for name, column in read.items()} | made

    def coded(self, columns: Columns) -> Chunk:
        """Return the values or codes of the `terms`."""
        return Chunk(tuple(entry.encode(entry.read(columns), None) for entry in self.paths.entries))

    def lines(self, rows: Chunk) -> tuple[Array, list[Regressor], int, list[Regressor]]:
        """Return the complete `rows` as a family reads them; and the regressors, the number of
        the last of those that are shared, and the random regressors."""
        y, *failures = rows.columns[: len(self.responses)]
        time = rows.columns[self.terms.index(self.time_term)] if self.paths.time else 0 * y
        (x, fixed), (z, random) = (self._matrix(t, rows) for t in (self.fixed, self.random_terms))
        shared = {":".join(v.name for v in product) for product in self.shared.products}
        is_shared = [r.term in shared if r.term else not self.own.intercept for r in fixed]
        order = np.argsort(is_shared, kind="stable")
        trials = y + failures[0] if failures else np.ones(len(y))
        lines = np.column_stack([y, trials, time, *(x[at] for at in order), *z])
        return lines, [fixed[at] for at in order], sum(is_shared), random

    def _matrix(self, terms: Covariates, rows: Chunk) -> tuple[Sequence[Array], list[Regressor]]:
        """The first call for a basis leaves its knots in `paths`."""
        if not (terms.products or terms.intercept):
            return [], []
        if (key := (terms.products, terms.intercept)) not in self._matrices:
            knots = self.paths.knots
            states = {name: json.loads(text, object_hook=_restored) for name, text in knots.items()}
            self._matrices[key] = model_matrix(_Variables(terms, self, rows), states)
            for name, state in states.items():
                knots.setdefault(name, json.dumps(state, default=np.ndarray.tolist))
        extend, regressors = self._matrices[key]
        return extend(rows).columns[-len(regressors) :], regressors


def _restored(state: dict[str, Any]) -> dict[Any, Any]:
    """Undo what JSON does to a polynomial's numbered moments and to a spline's constraints."""
    return {
        int(key) if key.isdecimal() else key: np.array(value) if np.ndim(value) == 2 else value
        for key, value in state.items()
    }


def _waves(responses: Sequence[Term], paths: Paths) -> list[str]:
    if len(responses) < 2 or any(term.transform for term in responses):
        raise MixRankError(
            "Give long data a formula such as 'y ~ age', or wide data a list of the response's "
            "columns, one for each time."
        )
    if paths.times is not None and len(paths.times) != len(responses):
        raise MixRankError(
            f"There are {len(responses)} columns and {len(paths.times)} {keyword('times')}. Give "
            "one time for each column."
        )
    return [term.name for term in responses]


@dataclass(frozen=True)
class _Variables:
    """Some coded rows, as `model_matrix` asks for them."""

    covariates: Covariates
    formulas: Formulas
    rows: Chunk
    first_place: int = 0

    def find(self, term: Term) -> tuple[int, Column, Mapping[str, float]]:
        place, none = self.formulas.terms.index(term), np.zeros(0)
        entry = self.formulas.paths.entries[place]
        column = Column(entry.name, entry.kind, none, none, 0, 0, labels=entry.labels)
        return place, column, entry.sources[0].codes if entry.transform is None else {}

    def values_of(self, term: Term) -> Array:
        return self.rows.columns[self.find(term)[0]]


def usable(rows: Chunk, person: Array, formulas: Formulas, missing: str) -> Array:
    """Mark the rows that have every variable. Refuse responses that the family cannot give."""
    paths, responses = formulas.paths, rows.columns[: len(formulas.responses)]
    is_complete, name = complete_in(rows.columns), formulas.responses[0].name
    if orphans := np.count_nonzero(is_complete & (person < 0)):
        raise MixRankError(
            f"The id column {paths.id!r} is missing in {orphans:,} row(s), which then belong to no "
            "person. Fill it in, or remove those rows."
        )
    values = np.concatenate([column[is_complete] for column in responses])
    is_single = paths.family == "binomial" and len(responses) == 1
    is_odd = (values < 0) | (values % 1 > 0) | (is_single & (values > 1))
    if paths.family != "normal" and is_odd.any():
        wanted = "0 and 1, two words, or 'cbind(successes, failures)'" if is_single else "counts"
        odd, labels = values[is_odd][0], paths.entries[0].labels
        raise MixRankError(
            f"The response {name!r} has the value {labels[int(odd)] if labels else as_label(odd)}, "
            f"and {keyword('family', paths.family)} needs {wanted}. Correct it, or list it in "
            f"{keyword('na_values')}."
        )
    if missing == "raise" and not is_complete.all():
        raise MixRankError(
            f"Some rows lack the response or a term. Use {keyword('missing', 'fiml')} to keep each "
            "person's other rows."
        )
    return is_complete & ~np.isin(person, person[~is_complete] if missing == "drop" else ())
