"""A regression formula's text as a tree: R's operators, and functions with literal settings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mixrank.errors import MixRankError
from mixrank.formula.functions import CONSTANTS
from mixrank.formula.questions import is_call
from mixrank.formula.syntax import Node, Parser, check_length, error_at

# Under the names that formulaic gives them.
BASES = ("poly", "bs", "cr", "cc", "scale", "center", "standardize")
CONTRASTS = (
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *(f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")),
)
_KEYWORD, _LIST = "=", "c"


@dataclass(frozen=True)
class Call:
    """A function's name, and settings that are numbers, text, tuples of those, or contrasts."""

    function: str
    arguments: tuple[Any, ...] = ()
    keywords: tuple[tuple[str, Any], ...] = ()


def parse_regression(formula: str) -> Node:
    check_length(formula)
    return _RegressionParser(formula).whole()


def settings_of(formula: str, call: Node, skipped: int = 1) -> Call:
    """The arguments of a call after the first, which is its variable."""
    arguments, keywords = [], []
    for node in call.children[skipped:]:
        if is_call(node, _KEYWORD):
            keywords.append((node.children[0].text, _literal(formula, node.children[1])))
        else:
            arguments.append(_literal(formula, node))
    return Call(call.text, tuple(arguments), tuple(keywords))


def _literal(formula: str, node: Node) -> Any:
    if node.kind == "string":
        return node.text
    if node.kind == "number":
        return int(node.text) if node.text.isdecimal() and len(node.text) < 19 else float(node.text)
    if node.signs == ("-",) and node.children[0].kind == "number":
        return -_literal(formula, node.children[0])
    if node.kind == "name" and node.text in CONSTANTS:
        return bool(CONSTANTS[node.text])
    if node.kind in ("name", "call") and node.text in CONTRASTS:
        return settings_of(formula, node, skipped=0)
    if is_call(node, _LIST):
        return tuple(_literal(formula, child) for child in node.children)
    problem = (
        "a setting must be a number, text in quotes, True, False, a list of those, or one of "
        f"{', '.join(CONTRASTS)}."
    )
    raise error_at(formula, node, problem)


class _RegressionParser(Parser):
    def whole(self) -> Node:
        self._accept("~")
        tree = self._sum()
        if self._accept("|"):
            raise MixRankError("'|' has no meaning among covariates. Join them with '+'.")
        if self._next.kind != "end":
            raise self._unexpected()
        return tree

    def _sum(self) -> Node:
        return self._chain(("+", "-"), self._crossed, self._accept("+", "-") or "")

    def _crossed(self) -> Node:
        return self._chain(("*", "/"), lambda: self._chain((":",), self._power))

    def _power(self) -> Node:
        base = self._atom(self._sum)
        if not self._accept("**", "^"):
            return base
        power = self._atom(self._sum)
        return Node("chain", "", base.start, power.stop, (base, power), ("", "**"))

    def _arguments(self, function: str, argument: Callable[[], Node]) -> list[Node]:
        if function in CONTRASTS:
            is_empty = self._next.kind == "sign" and self._next.text == ")"
            return [] if is_empty else super()._arguments(function, self._setting)
        if function not in ("C", *BASES):
            return super()._arguments(function, argument)
        first = argument()
        return [first, *(super()._arguments(function, self._setting) if self._accept(",") else [])]

    def _setting(self) -> Node:
        name, after = self._next, self.tokens[min(self.position + 1, len(self.tokens) - 1)]
        if name.kind != "name" or (after.kind, after.text) != ("sign", _KEYWORD):
            return self._value()
        self.position += 2
        value = self._value()
        return Node("call", _KEYWORD, name.start, value.stop, (name, value))

    def _value(self) -> Node:
        start = self._next.start
        if not self._accept("["):
            return self._arithmetic()
        values = super()._arguments(_LIST, self._arithmetic)
        return Node("call", _LIST, start, self._close("]"), (*values,))

    def _remedy(self) -> str:
        return (
            "Join covariates with '+', ':', '*' or '/', put arithmetic in I(), and write a name "
            "with spaces or signs in backticks: `a b`."
        )
