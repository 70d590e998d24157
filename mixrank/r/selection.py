"""What R asks before it sends any rows: which columns a formula uses, and what they hide.

R sends only the columns that are needed, and computes some terms itself. So that its data are
recognised as a Python frame is, it also asks which columns tell of the rows, and which codes mean
no answer. Each `select` function is a request, whose `formula` R later sends back as it is.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

from mixrank.errors import MixRankError, warned
from mixrank.files.r_wire import Record, unbox, unpack_frame
from mixrank.formula.covariates import (
    Covariate,
    Covariates,
    read_formula,
    resolve_beside,
    resolve_covariates,
)
from mixrank.formula.names import ColumnNames, listed
from mixrank.formula.syntax import call, split_covariates
from mixrank.formula.terms import Item, Resolved, Term, sources_of
from mixrank.sample.advice.column_names import is_sign, status_columns
from mixrank.sample.advice.column_roles import frequency_names
from mixrank.sample.advice.missing_codes import recognised_codes
from mixrank.sample.advice.recognition import about_codes
from mixrank.sample.advice.respondents import telling_columns
from mixrank.sample.answers import ColumnCodes, as_label, codes_by_column, keeps_codes, split_codes
from mixrank.sample.frames import frame_of
from mixrank.sample.weighting import Calibration, named_by


@dataclass(frozen=True)
class RColumns:
    """All of R's columns, of which only those used will be sent."""

    names: list[str]
    reserved: list[str]
    computed: dict[str, list[str]]
    """R works these columns out from calls, and each comes with the columns that its call reads."""

    @classmethod
    def of(cls, sent: Record) -> "RColumns":
        computed = {name: inputs.tolist() for name, inputs in dict(sent["computed"]).items()}
        return cls(sent["names"].tolist(), sent["reserved"].tolist(), computed)

    def items(self, formula: str, covariates: str | None = None) -> Resolved:
        """Resolve the formula's items. Its selections leave out the covariates."""
        resolved = resolve_beside(formula, [covariates], self._every(), self._hidden())
        self._check_apart([item for side in resolved.sides for item in side])
        return resolved

    def covariates(self, formula: str, items: Collection[str]) -> Covariates:
        """Resolve the terms of a second step. `items` are the columns behind the classes."""
        covariates = resolve_covariates(formula, self._every(), {*self._hidden(), *items})
        self.check_apart_from(covariates, items)
        return covariates

    def operand(self, text: str, items: Collection[str]) -> tuple[tuple[Covariate, ...], ...]:
        """Return the products that one operand of R's formula stands for, which may be none."""
        return read_formula(text, self._every(), {*self._hidden(), *items}).products

    def check_apart_from(self, covariates: Covariates, items: Collection[str]) -> None:
        if both := [name for name in self.inputs(covariates.sources) if name in items]:
            raise MixRankError(
                f"Column {listed(both)} is behind an item of the classes, which it would then "
                "explain by itself. Use another column, or fit the classes without it."
            )

    def inputs(self, columns: Iterable[str]) -> list[str]:
        """Return the columns of R's data behind these."""
        return [read for column in columns for read in self.computed.get(column, [column])]

    def _every(self) -> ColumnNames:
        return ColumnNames([*self.names, *self.computed])

    def _hidden(self) -> set[str]:
        """Return the columns that selections leave out."""
        return {*self.reserved, *self.computed, *self.inputs(self.computed)}

    def _check_apart(self, items: list[Item]) -> None:
        owners: dict[str, Item] = {}
        for item in items:
            for source in self.inputs(sources_of([item])):
                if owners.setdefault(source, item) is not item:
                    one, other = (":".join(t.name for t in i) for i in (owners[source], item))
                    raise MixRankError(
                        f"Column {source!r} is behind two items, {one!r} and {other!r}, which "
                        "could then never be independent. Use it once, or join them in one block."
                    )


@dataclass(frozen=True)
class SentFormula:
    """A formula from R, with the columns of its `items` and any covariates that Python codes."""

    resolved: Resolved
    items: list[str]
    covariates: Covariates | None

    @classmethod
    def of(cls, formula: Any, takes_covariates: Any = False, **columns: Any) -> "SentFormula":
        text, every = unbox(formula), RColumns.of(columns)
        text, covariates = split_covariates(text) if unbox(takes_covariates) else (text, None)
        resolved = every.items(text, covariates)
        items = sources_of(item for side in resolved.sides for item in side)
        # R regresses by itself on a formula of its own, which comes as a sum of its operands.
        if covariates is None or unbox(takes_covariates) == "later":
            return cls(resolved, items, None)
        return cls(resolved, items, every.covariates(covariates, every.inputs(items)))


def select(**selection: Any) -> Record:
    """Name the columns to send for a formula's items, and for its covariates."""
    formula = SentFormula.of(**selection)
    further = [] if formula.covariates is None else [*formula.covariates.sources]
    return {"formula": selection, "columns": formula.items, "further": further}


def select_weighting(formula: Any, keyword: Any, names: Any, reserved: Any, **_: Any) -> Record:
    """Name the columns that replicates, calibration or fpc stand for, and give its value."""
    items = named_by(unbox(formula), unbox(keyword), ColumnNames(names), reserved.tolist())
    columns = sources_of(items)
    value = Calibration.of(items).formula if unbox(keyword) == "calibration" else columns
    return {"columns": columns, "value": value}


def select_further(**selection: Any) -> Record:
    """Name the columns to send for covariates or outcomes in Python's syntax."""
    return {"formula": selection, "further": [*further_terms(**selection).sources]}


def further_terms(formula: Any, items: Any, **columns: Any) -> Covariates:
    return RColumns.of(columns).covariates(unbox(formula), items.tolist())


def select_operands(**selection: Any) -> Record:
    """Give each operand of a regression its products, as numbers of variables from 1."""
    operands, variables = operands_of(**selection)
    return {
        "formula": selection,
        "operands": [[[1 + variables.index(v) for v in term] for term in o] for o in operands],
        "variables": [{"name": v.name, "sources": [*v.term.sources]} for v in variables],
    }


def operands_of(formula: Any, items: Any, **columns: Any) -> tuple[list[Any], list[Covariate]]:
    """Return each operand's products, and the distinct variables in them."""
    every = RColumns.of(columns)
    operands = [every.operand(text, items.tolist()) for text in formula.tolist()]
    variables = [variable for operand in operands for product in operand for variable in product]
    named = {v.name: v for v in reversed(variables) if not v.term.selected}

    def chosen(variable: Covariate) -> Covariate:
        return named.get(variable.name, variable) if variable.term.selected else variable

    operands = [tuple(tuple(map(chosen, product)) for product in operand) for operand in operands]
    return operands, list(dict.fromkeys(map(chosen, variables)))


def select_telling(names: Any) -> Record:
    """Name the columns that tell of the rows, and those whose names alone show a survey tool."""
    every = ColumnNames(names.tolist())
    statuses = status_columns(every, ())
    signs = [name for name in every.distinct if statuses and is_sign(name)]
    telling = [*telling_columns(every, {}, ()), *frequency_names(every.distinct), *statuses]
    return {"columns": telling, "signs": signs}


def select_codes(frame: Record, na_values: Any, literals: Any, further: Any) -> Record:
    """Find the codes for no answer in the inputs of R's calls, `further` if of covariates."""
    data, na_values, recognised = frame_of(unpack_frame(frame)), unbox(na_values), {}
    names, is_further = data.names.distinct, unbox(further)
    if is_further or not keeps_codes(na_values):
        of_items, named = split_codes(na_values, data.names)
        items = [] if is_further else names
        codes = codes_by_column(na_values, data.value_labels, data.names, items, names)
        terms = [Term(n, (n,), call("I", *dict(literals)[n].tolist())) for n in names]
        declared = ColumnCodes.of(of_items, {}) if is_further else None
        recognised = recognised_codes(data, terms, {}, codes, named, declared)
    notes = warned([about.warning for about in about_codes(recognised)])
    codes_found = {name: [*map(as_label, answers)] for name, answers in recognised.items()}
    return {"codes": codes_found, "notes": notes}
