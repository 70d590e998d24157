"""A regression's columns, from the coded covariates: for rows, and along one covariate.

formulaic gives the contrasts and the bases, and says which factors of a term lose a level so that
the matrix has full rank. A regressor is then a product of its factors' columns. Levels, knots and
moments are fixed beforehand, so every part of the data gets the same columns.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, Protocol

import numpy as np
import pandas as pd

from mixrank.core.binning import SHARED_BY, round_bounds
from mixrank.core.options import is_number
from mixrank.core.rows import Array, Chunk, Gathered, complete_in, spans
from mixrank.core.sample import Column
from mixrank.errors import MixRankError, keyword
from mixrank.formula.covariates import Call, Covariate, Covariates
from mixrank.formula.names import listed
from mixrank.formula.syntax import COMPARISONS, is_call
from mixrank.formula.terms import Term, plain_term
from mixrank.inference.covariates import Grid
from mixrank.inference.regressors import MAX_TERMS, Regressor
from mixrank.sample.answers import TRUTH, Answers, as_label, as_list, as_number, label_number
from mixrank.sample.second_step import SecondStep
from mixrank.sample.transforms import evaluate

MOST_VALUES = 25
# A grid leaves out this share of the rows at each end, so that a few far values do not fill it.
_OUTER = 0.01
_SETTING_FAULTS = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)
_LOGICAL = {*COMPARISONS, "&", "|", "!", "~"}
_SLICE_ENTRIES = 1 << 22
# Each basis takes these settings. A cubic spline is centred, or it would repeat the intercept.
_SPLINE = ("df", "knots", "lower_bound", "upper_bound")
_SETTINGS = {
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound"),
    "cr": (*_SPLINE, "constraints"),
    "cc": (*_SPLINE, "constraints"),
    "scale": ("center", "scale", "ddof"),
    "standardize": ("center", "rescale", "ddof"),
    "center": (),
}

Extend = Callable[[Chunk], Chunk]
"""Adds to rows whether they have all the further columns, and then one column a regressor."""
_Parts = list[tuple[int, int]]
"""A regressor is the product of these: each a factor's number, and one of that factor's columns."""


@dataclass(frozen=True)
class _Factor:
    """A variable's columns: `width` contrasts and then an indicator of each level, or a basis."""

    name: str
    place: int
    """Where its values stand in the rows."""
    expand: Callable[[Array], Array]
    """Turns the (rows,) values into the (rows, columns) matrix."""
    width: int
    labels: list[str]
    fields: Sequence[Any]
    """For each column, the code of its level or its number in the basis, if it has one."""

    def columns(self, is_reduced: bool) -> range:
        """Return the columns to use in a term where the factor loses a level, or does not."""
        indicators = range(self.width, len(self.labels))
        return indicators if indicators and not is_reduced else range(self.width)


class Variables(Protocol):
    """Some covariates and their coded rows. A `SecondStep` explains the members."""

    @property
    def covariates(self) -> Covariates: ...
    @property
    def first_place(self) -> int: ...
    def find(self, term: Term) -> tuple[int, Column, Mapping[str, float]]: ...
    def values_of(self, term: Term) -> Array: ...


def model_matrix(
    step: Variables, states: dict[str, Any] | None = None
) -> tuple[Extend, list[Regressor]]:
    """Return the function that adds the regressors to rows, and a description of each.

    A basis takes its knots or moments from the `states` under its name, or else leaves them there.
    """
    covariates = step.covariates
    # Text is one factor, with C() or without.
    keys = {
        v: (v.name, step.find(v.term)[1].discrete, v.basis, v.contrasts)
        for v in covariates.variables
    }
    variables = {key: variable for variable, key in keys.items()}
    factors = [_factor(v, step, states) for v in variables.values()]
    numbers = {key: at for at, key in enumerate(variables)}
    terms: dict[frozenset[int], list[int]] = {frozenset(): []} if covariates.intercept else {}
    width = 0
    for written in covariates.products:
        term = list(dict.fromkeys(numbers[keys[variable]] for variable in written))
        terms.setdefault(frozenset(term), term)
        # A term has at least so many columns, which is known before any is made.
        if (width := width + math.prod(factors[at].width for at in term)) > MAX_TERMS:
            raise _too_many([":".join(factors[at].name for at in term)])

    def order(parts: _Parts) -> tuple[int, list[int]]:
        fields = (factors[at].fields[column] for at, column in parts)
        return len(parts), [field for field in fields if isinstance(field, int)]

    columns, regressors, products = _columns_by_term(terms, factors), [], []
    for key, term in terms.items():
        whole = ":".join(factors[at].name for at in term)
        for parts in sorted(columns[key], key=order):
            label = ":".join(factors[at].labels[j] for at, j in parts) or Regressor.INTERCEPT
            is_product = len(term) > 1 or label in (covariates.interactions or ())
            title = (covariates.terms or {}).get(whole, whole)
            regressors.append(Regressor(label, is_product, title))
            products.append(parts)
    if len(regressors) > MAX_TERMS + covariates.intercept:
        raise _too_many([factor.name for factor in factors])
    return partial(_with_regressors, factors, products, step.first_place), regressors


def _columns_by_term(
    terms: Mapping[frozenset[int], list[int]], factors: Sequence[_Factor]
) -> dict[frozenset[int], list[_Parts]]:
    """Ask formulaic which factors lose a level, on a stand-in that has none of the user's text."""
    import formulaic

    numbers = {f"v{at}": at for at in range(len(factors))}
    examples = (["a", "b"] if factor.labels[factor.width :] else [0, 1] for factor in factors)
    data = pd.DataFrame(dict(zip(numbers, examples, strict=True)))
    text = " + ".join(["0", *(":".join(f"v{at}" for at in term) or "1" for term in terms.values())])
    columns: dict[frozenset[int], list[_Parts]] = {key: [] for key in terms}
    for term, codings, _ in formulaic.model_matrix(text, data).model_spec.structure:
        key = frozenset(numbers[factor.expr] for factor in term.factors if factor.expr != "1")
        for coding in codings:
            scoped = [(numbers[part.factor.expr], part.reduced) for part in coding.factors]
            choices = [[(at, j) for j in factors[at].columns(reduced)] for at, reduced in scoped]
            columns[key] += [list(parts[::-1]) for parts in product(*choices[::-1])]
    return columns


def _with_regressors(
    factors: Sequence[_Factor], products: Sequence[_Parts], first_place: int, chunk: Chunk
) -> Chunk:
    """Add the regressors. A row that lacks a covariate is 0 in them all."""
    complete = complete_in(chunk.columns[first_place:])
    # Dummies take an eighth of the memory this way.
    columns = [np.zeros(len(chunk), dtype=np.int8) for _ in products]
    rows = np.flatnonzero(complete)
    for span in spans(len(rows), _SLICE_ENTRIES // len(products)) if len(rows) else ():
        with np.errstate(all="ignore"):
            blocks = [factor.expand(chunk.columns[factor.place][rows[span]]) for factor in factors]
            for at, parts in enumerate(products):
                values = math.prod(blocks[factor][:, j] for factor, j in parts)
                if not np.isin(values, (-1, 0, 1)).all():
                    columns[at] = columns[at].astype(float, copy=False)
                columns[at][rows[span]] = values
    return chunk.with_columns([*chunk.columns, complete, *columns])


def _too_many(names: Sequence[str]) -> MixRankError:
    return MixRankError(
        f"With {listed(names)} the covariates have more than {MAX_TERMS} terms. Use fewer, or "
        "merge their answers."
    )


def _factor(variable: Covariate, step: Variables, states: dict[str, Any] | None) -> _Factor:
    name, (place, column, codes) = variable.name, step.find(variable.term)
    if variable.basis is None and not column.discrete:
        if not _is_truth(variable.term, codes):
            return _Factor(name, place, partial(np.expand_dims, axis=1), 1, [name], [None])
        table = np.array([[0.0, 1, 0], [1, 0, 1]])
        labels = [name, f"{name}[False]", name]
        return _Factor(name, place, partial(_look_up, table), 1, labels, [1, 0, 1])
    try:
        if variable.basis is not None:
            state = None if states is None else states.setdefault(name, {})
            return _basis(name, place, variable.basis, step.values_of(variable.term), state)
        contrasts, levels = _contrasts(variable.contrasts or Call("C"), column, codes)
        codings = [contrasts.get_coding_matrix(levels, reduced) for reduced in (True, False)]
    except MixRankError:
        raise
    except _SETTING_FAULTS as error:
        raise MixRankError(
            f"The covariate {name!r} cannot be coded with these settings: {error}. Correct them, "
            "or compute the columns beforehand."
        ) from None
    table, width = np.hstack([coding.sort_index() for coding in codings]), len(levels) - 1
    fields = [field for coding in codings for field in coding.columns.tolist()]
    # A contrast is marked with its scheme, as in x[S.a], unless that is treatment contrasts.
    forms = [contrasts.get_factor_format(levels, True).replace("[T.", "[")] * width
    labels = [
        form.format(name=name, field=column.labels[field] if isinstance(field, int) else field)
        for form, field in zip(forms + ["{name}[{field}]"] * len(levels), fields, strict=True)
    ]
    return _Factor(name, place, partial(_look_up, table), width, labels, fields)


def _look_up(table: Array, codes: Array) -> Array:
    return table[codes.astype(int)]


def _is_truth(term: Term, codes: Mapping[str, float]) -> bool:
    """Tell whether a number is true or false, which R and patsy take as a factor in a product."""
    node = term.transform
    while node is not None and is_call(node, "I", "("):
        node = node.children[0]
    return codes == TRUTH or (node is not None and not _LOGICAL.isdisjoint(node.signs))


def _basis(
    name: str, place: int, basis: Call, values: Array, state: dict[str, Any] | None
) -> _Factor:
    """Fix the knots or moments by all the `values`. Several columns count from 1, as in R."""
    allowed = _SETTINGS[basis.function]
    settings: dict[str, Any] = {"constraints": "center"} if "constraints" in allowed else {}
    settings |= {**dict(zip(allowed, basis.arguments, strict=False)), **dict(basis.keywords)}
    if len(basis.arguments) > len(allowed) or not settings.keys() <= {*allowed}:
        raise TypeError(f"{basis.function}() takes {', '.join(allowed) or 'no settings'}")
    sizes = [settings.get(size, 0) for size in ("df", "degree")]
    if max(*sizes, np.size(settings.get("knots", 0))) > MAX_TERMS:
        raise ValueError(f"it would have more than {MAX_TERMS} columns")
    if state == {} and basis.function == "bs":
        # The state is stored, and an end may be one respondent's. Wider ends span the same curves.
        ends = float(values.min()), float(values.max())
        for bound, end, wider in zip(_SPLINE[2:], ends, round_bounds(*ends), strict=True):
            settings.setdefault(bound, wider if np.sum(values == end) < SHARED_BY else end)
    # The first call leaves the knots or moments in the state.
    expand = partial(
        _expanded, basis.function, settings | {"_state": {} if state is None else state}
    )
    with np.errstate(all="ignore"):
        fields = range(1, expand(values).shape[1] + 1)
    is_scaled = basis.function in ("scale", "standardize", "center")
    labels = [name if is_scaled else f"{name}[{field}]" for field in fields]
    return _Factor(name, place, expand, len(fields), labels, fields)


def _expanded(function: str, settings: Mapping[str, Any], values: Array) -> Array:
    from formulaic.transforms import TRANSFORMS

    columns = TRANSFORMS[function](values, **settings)
    return np.column_stack([*columns.values()] if isinstance(columns, dict) else [columns])


def _contrasts(marker: Call, column: Column, codes: Mapping[str, float]) -> tuple[Any, list[int]]:
    """Return formulaic's contrasts, and the answers' codes in the order that they are for."""
    from formulaic.transforms import TRANSFORMS

    def code_of(answer: Any, first: int | None = None) -> int:
        """Find an answer by its label or its number, or else by its place, counted from `first`."""
        numbers = [label_number(label, codes) for label in column.labels]
        if as_label(answer) in column.labels:
            return column.labels.index(as_label(answer))
        if answer in numbers:
            return numbers.index(answer)
        if first is not None and type(answer) is int and 0 <= answer - first < len(levels):
            return levels[answer - first]
        raise MixRankError(
            f"The covariate {column.name!r} has no answer {answer!r} in the rows used. Choose "
            f"among {listed(column.labels)}."
        )

    settings = dict(zip(("contrasts", "levels"), marker.arguments, strict=False))
    settings |= dict(marker.keywords)
    levels, scheme = list(range(len(column.labels))), settings.pop("contrasts", None)
    if "levels" in settings:
        order = [as_label(answer) for answer in settings.pop("levels")]
        if absent := [label for label in column.labels if label not in order]:
            raise ValueError(f"its levels leave out {listed(absent)}")
        levels.sort(key=lambda code: order.index(column.labels[code]))
    scheme = Call("contr.treatment") if scheme is None else scheme
    if not isinstance(scheme, Call) or len(marker.arguments) > 2:
        raise TypeError("C() takes contrasts, as in C(x, Treatment('a')) or C(x, Sum)")
    settings |= dict(scheme.keywords)
    if scheme.function in ("Treatment", "contr.treatment"):
        given = [
            *scheme.arguments,
            *(settings.pop(k) for k in ("base", "reference") if k in settings),
        ]
        if settings or given[1:]:
            raise TypeError("treatment contrasts take one reference answer")
        # patsy counts places from 0, and R from 1.
        base = code_of(given[0], int(scheme.function != "Treatment")) if given else levels[0]
        return TRANSFORMS["Treatment"](base), levels
    family, _, name = scheme.function.rpartition(".")
    make = getattr(TRANSFORMS[family], name) if family else TRANSFORMS[name]
    return make(*scheme.arguments, **settings), levels


def movable(covariates: Covariates) -> list[str]:
    """Return the columns that share no transform with another, and so can be varied alone."""
    tied = {name for v in covariates.variables if v.term.sources[1:] for name in v.term.sources}
    return [name for name in covariates.sources if name not in tied]


def focus_on(name: str, covariates: Covariates) -> Term:
    """Return the term that reads a column as it stands, beside the covariates that use it."""
    if name not in covariates.sources:
        raise MixRankError(
            f"{name!r} is not among the covariates. Choose one of {listed(covariates.sources)}."
        )
    if name not in movable(covariates):
        raise MixRankError(
            f"{name!r} is in a transform with another column, so it cannot be varied alone. Write "
            "a product with ':', as in 'age + income + age:income'."
        )
    plain = (v.term for v in covariates.variables if v.term.transform is None)
    return next((term for term in plain if term.sources == (name,)), plain_term(name))


def examples(step: SecondStep, focus: Term, at: Any = None) -> Grid:
    """Find in one pass the sample's own rows whose values of a covariate are nearest to `at`.

    Every term that is made of the covariate can be read off such a row. So nothing is evaluated
    again, and a spline keeps its knots.
    """
    place, column, _ = step.find(focus)
    nearest = partial(_nearest_rows, place, _targets(column, at))
    usable = step.sample.stacked.rows.map(partial(complete_rows, step.first_place))
    candidates = Chunk.joined(usable.map(nearest).total(Gathered.of).parts)
    # A person's lines of a trajectory are no number, and no term reads them.
    columns = (np.zeros(len(c)) if c.dtype == object else c for c in nearest(candidates).columns)
    rows = np.column_stack([*columns]).astype(float)
    levels = [column.labels[int(v)] if column.discrete else as_label(v) for v in rows[:, place]]
    return Grid(focus.sources[0], levels, not column.discrete and len(column.values) > 2, rows)


def exact_examples(step: SecondStep, focus: Term, at: Any) -> Grid:
    """Return the `examples` with a number at just the values `at`, which may be given as text."""
    column, name = step.find(focus)[1], focus.sources[0]
    if column.discrete or (at is None and len(column.values) == 2):
        return examples(step, focus, at)
    wanted = [*dict.fromkeys(as_number(as_label(value)) for value in as_list(at))]
    if not wanted or np.isnan(wanted).any():
        example = keyword("at", {name: [float(f"{column.values.mean():.2g}")]})
        raise MixRankError(f"{name!r} is a number, so choose its values, as in {example}.")
    rows = np.vstack([examples(step, focus, value).rows for value in wanted])
    for term in (term for term in step.further if term.sources == focus.sources):
        place, own, _ = step.find(term)
        if own.discrete and (rows[:, step.find(focus)[0]] != wanted).any():
            raise MixRankError(f"{term.name!r} is categorical, so choose values that {name!r} has.")
        if not own.discrete and term is not focus:
            given = {name: Answers(np.array(wanted))}
            answers = evaluate(term.name, term.transform, given) if term.transform else given[name]
            rows[:, place] = answers.values
    rows[:, step.find(focus)[0]] = wanted
    return Grid(name, [*map(as_label, wanted)], True, rows)


def grid(step: SecondStep, extend: Extend, width: int, focus: Term, at: Any = None) -> Grid:
    """Average the `width` regressors over the rows, with one covariate held at each value."""
    chosen = examples(step, focus, at)
    usable = step.sample.stacked.rows.map(partial(complete_rows, step.first_place))
    mass, totals = usable.total(partial(_totals, extend, width, chosen.rows, _held(step, focus)))
    return replace(chosen, rows=totals / mass)


def means_at(
    step: SecondStep, extend: Extend, width: int, focus: Term, chosen: Grid, rows: Chunk
) -> Array:
    """Return the (levels, width) means of a `grid` over other `rows`, at the `chosen` examples."""
    mass, totals = _totals(extend, width, chosen.rows, _held(step, focus), rows)
    return totals / mass


def _held(step: SecondStep, focus: Term) -> list[int]:
    return [step.find(term)[0] for term in step.further if term.sources == focus.sources]


def complete_rows(first_place: int, chunk: Chunk) -> Chunk:
    return chunk.take(complete_in(chunk.columns[first_place:]))


def _targets(column: Column, at: Any) -> Array:
    if at is None:
        if column.discrete or len(column.values) <= MOST_VALUES:
            return column.values.astype(float)
        ends = np.searchsorted(np.cumsum(column.mass) / column.mass.sum(), [_OUTER, 1 - _OUTER])
        return np.linspace(column.values[ends[0]], column.values[ends[1]], MOST_VALUES)
    wanted = as_list(at)
    if column.discrete and wanted and {*map(as_label, wanted)} <= {*column.labels}:
        return np.array([column.labels.index(as_label(value)) for value in wanted], dtype=float)
    inside = (is_number(value) and column.low <= value <= column.high for value in wanted)
    if not column.discrete and wanted and all(inside):
        return np.array(wanted, dtype=float)
    known = listed(column.labels) or f"numbers from {column.low:g} to {column.high:g}"
    given = f"{keyword('at', at):.63}"
    raise MixRankError(f"{given} are not values of {column.name!r}. Choose among {known}.")


def _nearest_rows(place: int, targets: Array, chunk: Chunk) -> Chunk:
    """Keep a row for the value nearest to each target, or for the lower of two, in their order."""
    values, first = np.unique(chunk.columns[place], return_index=True)
    best = {np.abs(values - target).argmin() for target in targets if len(values)}
    return Chunk(tuple(column[first[sorted(best)]] for column in chunk.columns))


def _totals(
    extend: Extend, width: int, examples: Array, held: Sequence[int], chunk: Chunk
) -> tuple[float, Array]:
    totals, columns, mass = [], list(chunk.columns), chunk.masses()
    for example in examples:
        for at in held:
            columns[at] = np.full(len(chunk), example[at], columns[at].dtype)
        regressors = extend(chunk.with_columns(columns)).columns[-width:]
        totals.append([values @ mass for values in regressors])
    return float(mass.sum()), np.array(totals)
