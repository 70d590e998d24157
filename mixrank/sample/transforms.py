"""Transforms in a formula, evaluated over a fixed table of functions and operators."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache, reduce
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
    evaluator = _Evaluator(name, sources)
    values = np.empty(len(next(iter(sources.values())).values))
    with np.errstate(all="ignore"):
        for span in spans(len(values)):
            evaluator.rows = span
            values[span] = evaluator.number(node)
    masks = [answers.missing for answers in sources.values() if answers.missing is not None]
    return Answers(values, reduce(np.logical_or, masks) if masks else None)


class _Evaluator:
    """A transform's arithmetic, on a slice of rows at a time so that it needs little memory."""

    def __init__(self, name: str, sources: Mapping[str, Answers]) -> None:
        self.name = name
        self.rows = slice(None)
        self._numbers = cache(lambda column: sources[column].as_numbers(column, name).values)
        self._equal = cache(lambda column, text: sources[column].equal_to(text))

    def number(self, node: Node) -> Any:
        if (column := column_name(node)) is not None:
            return self._numbers(column)[self.rows].astype(float, copy=False)
        if node.kind == "call":
            return FUNCTIONS[function_name(node)](self.number(node.children[0]))
        if node.kind == "chain":
            return self._chain(node)
        if node.kind == "string":
            raise MixRankError(
                f"{self.name} uses the text {node.text!r} as a number. Text can only be compared "
                "with a column, as in I(x == 'yes')."
            )
        return CONSTANTS[node.text] if node.kind == "name" else float(node.text)

    def _chain(self, node: Node) -> Any:
        if node.signs in (("", "=="), ("", "!=")):
            for text, other in (node.children, node.children[::-1]):
                if text.kind == "string" and (column := column_name(other)) is not None:
                    same = self._equal(column, text.text)[self.rows]
                    return (same == (node.signs[1] == "==")).astype(float)
        value = self.number(node.children[0])
        if node.signs[0] == "-":
            value = np.negative(value)
        elif node.signs[0] in ("!", "~"):
            value = np.where(np.isnan(value), np.nan, np.logical_not(value))
        truth: Any = 1.0
        for sign, child in zip(node.signs[1:], node.children[1:], strict=True):
            other = self.number(child)
            result = np.where(
                np.isnan(value) | np.isnan(other), np.nan, _OPERATORS[sign](value, other)
            )
            if sign in COMPARISONS:  # 1 < x < 5 means both comparisons.
                truth, value = truth * result, other
            else:
                value = result
        return truth if node.signs[-1] in COMPARISONS else value
