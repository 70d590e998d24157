"""What R sends to be analysed, as the arguments of Python's functions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mixrank.files.r_columns import Record, unpack_sample
from mixrank.files.r_wire import unbox
from mixrank.formula.covariates import Covariates
from mixrank.formula.names import ColumnNames
from mixrank.formula.syntax import split_covariates
from mixrank.formula.terms import Resolved, sources_of
from mixrank.r.fits import texts
from mixrank.r.selection import Columns
from mixrank.sample.reading.column_codes import EVERY_ITEM
from mixrank.sample.weighting import Calibration, named_by


@dataclass(frozen=True)
class Request:
    """A sample from `build_request` in R."""

    keywords: Record
    """The formula, the data and the data keywords."""
    covariates: Covariates | None
    notes: list[str]
    """R's, on the design."""
    later: list[Resolved]
    """The formulas of further waves."""

    @classmethod
    def of(cls, sent: Record, later: Sequence[Record] = ()) -> "Request":
        keywords = {name: unbox(sent[name]) for name in ("missing", "na_values")}
        formula, *others = every = [_Formula.of(**each) for each in (sent["formula"], *later)]
        items = [name for each in every for name in each.items]
        frame, roles, notes = unpack_rows(sent["sample"], keywords["na_values"], items)
        keywords |= {**roles, "formula": formula.resolved, "data": frame}
        return cls(keywords, formula.covariates, notes, [each.resolved for each in others])


def unpack_rows(
    sample: Record, na_values: Any, items: Sequence[str]
) -> tuple[pd.DataFrame, dict[str, Any], list[str]]:
    """As `unpack_sample`. Missing codes that name no column are for the items alone."""
    given = dict(na_values) if isinstance(na_values, Mapping) else {EVERY_ITEM: na_values}
    of_items = [] if EVERY_ITEM in items else given.pop(EVERY_ITEM, [])
    na_values = given | {name: [of_items, given.get(name)] for name in items}
    return unpack_sample(sample, na_values)


def select(**selection: Any) -> Record:
    """The columns to send. R sends `formula` back with them, as it is."""
    formula = _Formula.of(**selection)
    columns, further = texts(formula.items), texts(formula.further)
    return {"formula": selection, "columns": columns, "further": further}


def select_weighting(formula: Any, keyword: Any, names: Any, reserved: Any, **_: Any) -> Record:
    """The columns that replicates, calibration or fpc stand for, and the keyword's value."""
    items = named_by(unbox(formula), unbox(keyword), ColumnNames(names), reserved.tolist())
    columns = sources_of(items)
    value = Calibration.of(items).formula if unbox(keyword) == "calibration" else columns
    return {"columns": texts(columns), "value": value}


@dataclass(frozen=True)
class _Formula:
    resolved: Resolved
    items: list[str]
    """The columns of the items."""
    covariates: Covariates | None
    further: list[str]
    """The columns of the covariates."""

    @classmethod
    def of(cls, formula: Any, takes_covariates: Any = False, **columns: Any) -> "_Formula":
        text, every = unbox(formula), Columns.of(columns)
        text, covariates = split_covariates(text) if unbox(takes_covariates) else (text, None)
        resolved = every.items(text, covariates)
        items = sources_of(item for side in resolved.sides for item in side)
        # R regresses by itself on a formula of its own, which comes as a sum of its operands.
        if covariates is None or unbox(takes_covariates) == "later":
            return cls(resolved, items, None, [])
        terms = every.covariates(covariates, every.inputs(items))
        return cls(resolved, items, terms, terms.sources)
