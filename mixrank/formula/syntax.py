"""The one grammar of formulas, for items and for covariates, and the words that it knows.

General formula libraries read a call's arguments as Python, which ``C(class)``, ``N(1B)`` and
``Q("it's)")`` are not. This grammar lets any name stand anywhere. It turns text into a tree,
knows nothing of the data, and evaluates nothing.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from mixrank.core.sample import Kind
from mixrank.errors import MixRankError, keyword

MAX_FORMULA_LENGTH = 100_000
MAX_NESTING = 32

MARKERS: dict[str, Kind] = {"C": "nominal", "O": "ordinal", "N": "continuous", "Count": "count"}
"""The functions that set an item's kind. A new kind of item needs only its entry here."""
FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "(": np.positive,
    "I": np.positive,
    "log": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
"""A transform may call these functions and no others."""
CONSTANTS = {"True": 1.0, "TRUE": 1.0, "False": 0.0, "FALSE": 0.0}
# These two have the names that formulaic gives them.
BASES = ("poly", "bs", "cr", "cc", "scale", "center", "standardize")
CONTRASTS = (
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *(f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")),
)
# A question that is not one answer in one cell is a transform too, so that a codebook stores it:
# ticked(), options([separator]), option(separator, text) or choice(*labels).
TICKED, OPTIONS, OPTION, CHOICE = "ticked", "options", "option", "choice"
# A setting such as df=4, and a list such as [1, 2], are calls of these.
SETTING, LIST = "=", "c"

_TOKEN = re.compile(
    r"""(?P<quoted>`(?:[^`\\]|\\.)*`)
      | (?P<string>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
      | (?P<name>(?:[\w.]|[^\x00-\x7f\s])+)
      | (?P<sign>\*\*|%%|[<>=!]=|[-+*/^%:|&~(),<>!=\[\]])
      | (?P<stray>\S)""",
    re.VERBOSE | re.DOTALL,
)
# These are the escapes that R and Python write. Other backslashes stay, for regular expressions.
_ESCAPE = re.compile(r"""\\(?:[\\'"`nrt]|x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U000[0-9a-fA-F]{5})""")
_CONTROLS = {"n": "\n", "r": "\r", "t": "\t"}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# The loosest come first, as in R. Powers and signs bind tighter than all of these.
_ARITHMETIC = (("|",), ("&",), COMPARISONS, ("+", "-"), ("*", "/", "%", "%%"))
# Their arguments are terms of the formula; every other function's are arithmetic.
_TERM_FUNCTIONS = ("cbind", *MARKERS, OPTIONS, CHOICE)


@dataclass(frozen=True)
class Node:
    """A token or a subtree. `text` is a name, a literal or a function, and a chain of operators
    has one sign before each child."""

    kind: Literal["name", "quoted", "number", "string", "call", "chain", "sign", "stray", "end"]
    text: str
    start: int
    stop: int
    children: tuple[Node, ...] = ()
    signs: tuple[str, ...] = ()


def walk(node: Node | None) -> Iterator[Node]:
    """Yield a node and all below it, in the order of the formula's text."""
    if node is not None:
        yield node
        for child in node.children:
            yield from walk(child)


def call(function: str, *texts: str) -> Node:
    """Make a call that no formula spells out, with texts for its arguments."""
    return Node("call", function, 0, 0, tuple(Node("string", text, 0, 0) for text in texts))


def is_call(node: Node | None, *functions: str) -> bool:
    return node is not None and node.kind == "call" and node.text in functions


def function_name(node: Node) -> str:
    return node.text.removeprefix("np.").removeprefix("numpy.")


def column_name(node: Node) -> str | None:
    """Return the column that a node of a transform stands for, if it stands for one."""
    if is_call(node, "Q"):
        return node.children[0].text
    is_column = node.kind == "quoted" or (node.kind == "name" and node.text not in CONSTANTS)
    return node.text if is_column else None


def error_at(formula: str, node: Node, problem: str) -> MixRankError:
    """Return a refusal that quotes the formula around the part at fault."""
    before, after = max(node.start - 25, 0), min(node.stop, node.start + 40) + 25
    excerpt = " ".join(formula[before:after].split())
    excerpt = ("..." if before else "") + excerpt + ("..." if after < len(formula) else "")
    return MixRankError(f'In the formula "{excerpt}", at character {node.start + 1}: {problem}')


def parse(formula: str, of_covariates: bool = False) -> list[Node]:
    """Return the tree of each side: one sum, or for items the two on either side of ``|``."""
    if len(formula) > MAX_FORMULA_LENGTH:
        raise MixRankError(
            f"The formula has {len(formula):,} characters, and the limit is "
            f"{MAX_FORMULA_LENGTH:,}. Select columns with '.' or starts_with(), or pass a list."
        )
    if not formula.strip():
        raise MixRankError("The formula is empty. List columns, as in 'a + b + c', or use '.'.")
    return _Grammar(formula, of_covariates).sides()


def split_covariates(formula: Any) -> tuple[Any, str | None]:
    """Split ``items ~ covariates``. The covariates are None if there are none, or they are 1."""
    depth = 0
    for at, token in enumerate(_tokens(formula) if isinstance(formula, str) else ()):
        if token.kind == "sign":
            depth += (token.text == "(") - (token.text == ")")
            if token.text == "~" and at and not depth:
                if (covariates := formula[token.stop :].strip()) in ("", "1"):
                    break
                return formula[: token.start], covariates
    return formula, None


def _tokens(formula: str) -> Iterator[Node]:
    for match in _TOKEN.finditer(formula[:MAX_FORMULA_LENGTH]):
        kind: Any = match.lastgroup
        text = _ESCAPE.sub(_unescaped, match[0][1:-1]) if kind in ("quoted", "string") else match[0]
        yield Node(kind, text, *match.span())
        # Parsing stops here anyway, and each further open quote would scan to the end.
        if kind == "stray":
            break
    yield Node("end", "", len(formula), len(formula))


def _unescaped(match: re.Match[str]) -> str:
    letter, digits = match[0][1], match[0][2:]
    return chr(int(digits, 16)) if digits else _CONTROLS.get(letter, letter)


class _Grammar:
    """A recursive descent. Only covariates may be crossed with ``*``, ``/`` and ``**``."""

    def __init__(self, formula: str, of_covariates: bool) -> None:
        self.formula, self.of_covariates = formula, of_covariates
        self.tokens = list(_tokens(formula))
        self.position = self.depth = 0

    def sides(self) -> list[Node]:
        self._accept("~")
        sides = [self._sum()]
        if self._accept("|"):
            if self.of_covariates:
                raise MixRankError("'|' has no meaning among covariates. Join them with '+'.")
            sides.append(self._sum())
        if not self.of_covariates and self._accept("~"):
            if [token.text for token in self.tokens[self.position :]] != ["1", ""]:
                problem = (
                    "covariates have no part here, because the number of classes is read from the "
                    "items alone. Write 'a + b + c', or give this formula to fit_classes."
                )
                raise error_at(self.formula, self._next, problem)
        elif self._next.kind != "end":
            raise self._unexpected()
        return sides

    def _sum(self) -> Node:
        return self._chain(("+", "-"), self._crossing, self._accept("+", "-"))

    def _crossing(self) -> Node:
        atom = partial(self._atom, self._sum)
        if not self.of_covariates:
            return self._chain((":",), atom)
        return self._chain(
            ("*", "/"), lambda: self._chain((":",), lambda: self._power(atom(), atom))
        )

    def _arithmetic(self, level: int = 0) -> Node:
        if level == len(_ARITHMETIC):
            return self._signed()
        if _ARITHMETIC[level] == COMPARISONS and (sign := self._accept("!", "~")):
            return self._chain((), lambda: self._nested(self._arithmetic, level), sign)
        return self._chain(_ARITHMETIC[level], lambda: self._arithmetic(level + 1))

    def _signed(self) -> Node:
        if sign := self._accept("-", "+"):
            return self._chain((), lambda: self._nested(self._signed), sign)
        return self._power(self._atom(self._arithmetic), self._signed)

    def _chain(self, signs: tuple[str, ...], operand: Callable[[], Node], first: str = "") -> Node:
        children, written = [operand()], [first]
        while sign := self._accept(*signs):
            written.append(sign)
            children.append(operand())
        if written == [""]:
            return children[0]
        return Node("chain", "", children[0].start, children[-1].stop, (*children,), (*written,))

    def _power(self, base: Node, operand: Callable[[], Node]) -> Node:
        if not self._accept("**", "^"):
            return base
        exponent = self._nested(operand)
        return Node("chain", "", base.start, exponent.stop, (base, exponent), ("", "**"))

    def _atom(self, inner: Callable[[], Node]) -> Node:
        token = self._next
        if self._accept("("):
            return self._closed("(", token, [self._nested(inner)])
        if token.kind in ("sign", "stray", "end"):
            raise self._unexpected()
        self.position += 1
        if token.kind != "name" or not self._accept("("):
            return token
        first = self._sum if token.text in _TERM_FUNCTIONS else self._arithmetic
        if token.text in CONTRASTS:
            is_empty = (self._next.kind, self._next.text) == ("sign", ")")
            arguments = [] if is_empty else self._arguments(self._setting, self._setting)
        else:
            arguments = self._arguments(
                first, self._setting if token.text in ("C", *BASES) else first
            )
        return self._closed(token.text, token, arguments)

    def _arguments(self, first: Callable[[], Node], further: Callable[[], Node]) -> list[Node]:
        arguments = [self._nested(first)]
        while self._accept(","):
            arguments.append(self._nested(further))
        return arguments

    def _setting(self) -> Node:
        name, *after = self.tokens[self.position : self.position + 2]
        if name.kind != "name" or (after[0].kind, after[0].text) != ("sign", SETTING):
            return self._value()
        self.position += 2
        value = self._value()
        return Node("call", SETTING, name.start, value.stop, (name, value))

    def _value(self) -> Node:
        token = self._next
        if not self._accept("["):
            return self._arithmetic()
        return self._closed(LIST, token, self._arguments(self._arithmetic, self._arithmetic), "]")

    def _closed(self, function: str, first: Node, children: list[Node], bracket: str = ")") -> Node:
        stop = self._next.stop
        if not self._accept(bracket):
            raise self._unexpected()
        return Node("call", function, first.start, stop, (*children,))

    def _nested(self, rule: Callable[..., Node], *arguments: int) -> Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            problem = f"it is nested more than {MAX_NESTING} deep. Compute the column beforehand."
            raise error_at(self.formula, self._next, problem)
        node = rule(*arguments)
        self.depth -= 1
        return node

    @property
    def _next(self) -> Node:
        return self.tokens[self.position]

    def _accept(self, *signs: str) -> str:
        """Consume and return the next token if it is one of these signs. Else return ""."""
        token = self._next
        if token.kind != "sign" or token.text not in signs:
            return ""
        self.position += 1
        return token.text

    def _unexpected(self) -> MixRankError:
        token, text = self._next, self._next.text
        if token.kind == "end":
            problem = "it ends too early. Complete the last term, or close its bracket."
        elif token.kind == "stray" and text in "`'\"":
            problem = f"the quote {text} is not closed. Close it, or put the name in backticks."
        elif token.kind == "sign" and text == "|" and self.of_covariates:
            problem = (
                "'|' cannot stand among terms. For random effects in trajectories, give "
                f"{keyword('id')} and {keyword('random')}."
            )
        elif token.kind == "sign" and text == "|":
            problem = "'|' cannot stand here. Use one, between two sides: 'a + b | c + d'."
        else:
            joining = "items with '+' and blocks with ':'"
            if self.of_covariates:
                joining = "covariates with '+', ':', '*' or '/'"
            problem = (
                f"{text[:40]!r} cannot stand here. Join {joining}, put arithmetic in I(), and "
                "write a name with spaces or signs in backticks: `a b`."
            )
        return error_at(self.formula, token, problem)
