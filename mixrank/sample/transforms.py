"""Transforms in a formula, evaluated over a fixed table of functions and operators."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from mixrank.core.rows import spans
from mixrank.errors import MixRankError
from mixrank.formula.syntax import (
    CHOICE,
    COMPARISONS,
    CONSTANTS,
    FUNCTIONS,
    OPTION,
    OPTIONS,
    TICKED,
    Node,
    column_name,
    function_name,
    is_call,
)
from mixrank.sample.answers import Answers
from mixrank.sample.items.ticks import read_question

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
    "%%": np.mod,
    "**": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


def evaluate(name: str, node: Node, sources: Mapping[str, Answers]) -> Answers:
    """Compute a transform. In arithmetic, a row is missing if any column that it reads is."""
    if is_call(node, TICKED, OPTIONS, OPTION, CHOICE):
        return read_question(node, list(sources.values()))
    numbers = cache(lambda column: sources[column].as_numbers(column, name).values)
    equal = cache(lambda column, text: sources[column].equal_to(text))
    values = np.empty(len(next(iter(sources.values())).values))
    with np.errstate(all="ignore"):
        for rows in spans(len(values)):  # Deep nesting then needs little memory.
            values[rows] = _number(name, numbers, equal, rows, node)
    masks = [answers.missing for answers in sources.values() if answers.missing is not None]
    return Answers(values, reduce(np.logical_or, masks) if masks else None)


def _number(name: str, numbers: Callable, equal: Callable, rows: slice, node: Node) -> Any:
    """Compute a node on some rows, from the `numbers` of columns and where they `equal` a text."""
    inner = partial(_number, name, numbers, equal, rows)
    if (column := column_name(node)) is not None:
        return numbers(column)[rows].astype(float, copy=False)
    if node.kind == "call":
        return FUNCTIONS[function_name(node)](inner(node.children[0]))
    if node.kind == "string":
        raise MixRankError(
            f"{name} uses the text {node.text!r} as a number. Text can only be compared with a "
            "column, as in I(x == 'yes')."
        )
    if node.kind != "chain":
        return CONSTANTS[node.text] if node.kind == "name" else float(node.text)
    if node.signs in (("", "=="), ("", "!=")):
        for text, other in (node.children, node.children[::-1]):
            if text.kind == "string" and (column := column_name(other)) is not None:
                return (equal(column, text.text)[rows] == (node.signs[1] == "==")).astype(float)
    return _chain(node.signs, map(inner, node.children))


def _chain(signs: Sequence[str], operands: Iterator[Any]) -> Any:
    """Combine operands from the left, by the sign before each. What is undefined stays so."""
    value: Any = next(operands)
    truth: Any = 1.0
    if signs[0] == "-":
        value = np.negative(value)
    elif signs[0] in ("!", "~"):
        value = np.where(np.isnan(value), np.nan, np.logical_not(value))
    for sign, other in zip(signs[1:], operands, strict=True):
        result = np.where(np.isnan(value) | np.isnan(other), np.nan, _OPERATORS[sign](value, other))
        # 1 < x < 5 means both comparisons.
        truth, value = (truth * result, other) if sign in COMPARISONS else (truth, result)
    return truth if signs[-1] in COMPARISONS else value
