"""Covariates from R, whose `model.matrix()` makes the regression's columns.

R first asks which variables the operands of its formula stand for. It then gets those variables
back, coded and on the rows that can be used, and lastly sends the model matrix.
"""

from dataclasses import replace
from typing import Any

from mixrank.api.second_steps import coded_covariates
from mixrank.files.r_columns import Record, pack_frame
from mixrank.files.r_wire import unbox
from mixrank.formula.covariates import Covariates, Variable
from mixrank.formula.terms import plain_term
from mixrank.inference.covariates import Grid
from mixrank.r.fits import texts
from mixrank.r.selection import Columns
from mixrank.results.records import ClassRecord


def select_further(**selection: Any) -> Record:
    """The columns to send for a formula in Python's syntax. R sends `formula` back as it is."""
    return {"formula": selection, "further": texts(covariates_of(selection).sources)}


def select_operands(**selection: Any) -> Record:
    """For each operand its products, as numbers of variables from 1; and those variables."""
    operands, variables = _operands(**selection)
    return {
        "formula": selection,
        "operands": [[[1 + variables.index(v) for v in term] for term in o] for o in operands],
        "variables": [{"name": v.name, "sources": texts(v.term.sources)} for v in variables],
    }


def covariates_of(sent: Any) -> Any:
    """What a request's `formula` stands for. An earlier R package may send text."""
    if not isinstance(sent, dict):
        return unbox(sent)
    if "terms" not in sent:
        return Columns.of(sent).covariates(unbox(sent["formula"]), sent["items"].tolist())
    pairs = zip(sent["terms"].tolist(), sent["columns"].tolist(), strict=True)
    products = tuple((Variable(name, plain_term(column)),) for name, column in pairs)
    wholes: Any = sent.get("wholes", sent["terms"])  # An earlier R package sends none.
    terms = dict(zip([*sent["terms"], *sent["columns"]], [*wholes, *wholes], strict=True))
    return Covariates(products, unbox(sent["intercept"]), sent["products"].tolist(), terms=terms)


def with_coding(record: ClassRecord, sent: Any) -> ClassRecord:
    """With the labels and the notes that came of coding the covariates, if R did that."""
    if not isinstance(sent, dict) or "terms" not in sent:
        return record
    labels = record.variable_labels | dict(unbox(sent.get("labels", ())))
    return replace(record, variable_labels=labels).with_notes(*sent.get("notes", ()))


def grids_of(sent: Any) -> list[Grid]:
    given = sent.get("grids", ()) if isinstance(sent, dict) else ()
    return [
        Grid(
            unbox(g["name"]),
            [*g["levels"]],
            unbox(g["is_numeric"]),
            g["rows"].reshape(len(g["levels"]), -1),
        )
        for g in given
    ]


def coded_variables(record: ClassRecord, data: Any, sent: Record) -> Record:
    """Those that R's terms use, and the rows that they are on."""
    selection = sent["selection"]
    variables = _operands(**selection)[1]
    used = tuple((variables[number - 1],) for number in sent["used"].tolist())
    covariates = Covariates(used, originals=tuple(sent["originals"].tolist()))
    Columns.of(selection).check_apart_from(covariates, selection["items"].tolist())
    coded = coded_covariates(
        record, covariates, data, [*sent.get("over", ())], unbox(sent.get("at"))
    )
    return {
        "rows": coded.frame.index.to_numpy() + 1,
        "frame": pack_frame(coded.frame),
        "masses": coded.masses.astype(float),
        "examples": [
            {**vars(each), "levels": texts(each.levels), "rows": each.rows[:, -1] + 1}
            for each in coded.examples
        ],
        "labels": coded.variable_labels,
        "notes": texts(coded.warnings),
    }


def _operands(formula: Any, items: Any, **columns: Any) -> tuple[list[Any], list[Variable]]:
    every = Columns.of(columns)
    operands = [every.operand(text, items.tolist()) for text in formula.tolist()]
    found = [variable for operand in operands for product in operand for variable in product]
    named = {each.name: each for each in reversed(found) if not each.term.selected}

    def chosen(variable: Variable) -> Variable:
        return named.get(variable.name, variable) if variable.term.selected else variable

    operands = [tuple(tuple(map(chosen, product)) for product in operand) for operand in operands]
    return operands, list(dict.fromkeys(map(chosen, found)))
