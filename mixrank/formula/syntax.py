"""A formula's text as a tree. Knows nothing of the data, and evaluates nothing.

General formula libraries read a call's arguments as Python, which ``C(class)``, ``N(1B)`` and
``Q("it's)")`` are not. One small grammar for the whole formula lets any name stand anywhere.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

from mixrank.errors import MixRankError
from mixrank.formula.limits import MAX_FORMULA_LENGTH, MAX_NESTING

_TOKEN = re.compile(
    r"""(?P<quoted>`(?:[^`\\]|\\.)*`)
      | (?P<string>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
      | (?P<name>(?:[\w.]|[^\x00-\x7f\s])+)
      | (?P<sign>\*\*|%%|[<>=!]=|[-+*/^%:|&~(),<>!=\[\]])
      | (?P<stray>\S)""",
    re.VERBOSE | re.DOTALL,
)
# As R and Python write them. Other backslashes stay, for regular expressions.
_ESCAPE = re.compile(
    r"""\\(?:[\\'"`nrt]|x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U000[0-9a-fA-F]{5})""",
)
_CONTROLS = {"n": "\n", "r": "\r", "t": "\t"}
# Loosest first, as in R. Powers and signs bind tighter than all of these.
_ARITHMETIC = (
    ("|",),
    ("&",),
    ("<", "<=", ">", ">=", "==", "!="),
    ("+", "-"),
    ("*", "/", "%", "%%"),
)
# Their arguments are terms of the formula; every other function's are arithmetic.
_TERM_FUNCTIONS = ("cbind", "C", "O", "N", "options", "choice")


@dataclass(frozen=True)
class Node:
    """`text` is a name, a literal or a function; a chain has one sign before each child."""

    kind: Literal["name", "quoted", "number", "string", "call", "chain", "sign", "stray", "end"]
    text: str
    start: int
    stop: int
    children: tuple[Node, ...] = ()
    signs: tuple[str, ...] = ()


def error_at(formula: str, node: Node, problem: str) -> MixRankError:
    """A refusal that quotes the formula around the part at fault."""
    before, after = max(node.start - 25, 0), min(node.stop, node.start + 40) + 25
    excerpt = " ".join(formula[before:after].split())
    excerpt = ("..." if before else "") + excerpt + ("..." if after < len(formula) else "")
    return MixRankError(f'In the formula "{excerpt}", at character {node.start + 1}: {problem}')


def parse(formula: str) -> list[Node]:
    """The items of the formula: one sum, or the two on either side of ``|``."""
    check_length(formula)
    return Parser(formula).sides()


def check_length(formula: str) -> None:
    if len(formula) > MAX_FORMULA_LENGTH:
        raise MixRankError(
            f"The formula has {len(formula):,} characters, and the limit is "
            f"{MAX_FORMULA_LENGTH:,}. Select columns with '.' or starts_with(), or pass a list."
        )
    if not formula.strip():
        raise MixRankError("The formula is empty. List columns, as in 'a + b + c', or use '.'.")


def split_covariates(formula: Any) -> tuple[Any, str | None]:
    """The two sides of ``items ~ covariates``. The second is None if there is none, or it is 1."""
    if not isinstance(formula, str):
        return formula, None
    depth = 0
    for at, token in enumerate(Parser(formula[:MAX_FORMULA_LENGTH]).tokens):
        if token.kind == "sign":
            depth += (token.text == "(") - (token.text == ")")
            if token.text == "~" and at and not depth:
                covariates = formula[token.stop :].strip()
                return (
                    (formula, None)
                    if covariates in ("", "1")
                    else (formula[: token.start], covariates)
                )
    return formula, None


class Parser:
    def __init__(self, formula: str) -> None:
        self.formula = formula
        self.tokens = []
        for match in _TOKEN.finditer(formula):
            self.tokens.append(_token(match))
            # Parsing stops here anyway, and each further open quote would scan to the end.
            if match.lastgroup == "stray":
                break
        self.tokens.append(Node("end", "", len(formula), len(formula)))
        self.position = 0
        self.depth = 0

    def sides(self) -> list[Node]:
        self._accept("~")
        sides = [self._sum()]
        if self._accept("|"):
            sides.append(self._sum())
        if self._accept("~"):
            right = self.tokens[self.position :]
            if [token.text for token in right] != ["1", ""]:
                raise error_at(
                    self.formula,
                    right[0],
                    "covariates have no part here, because the number of classes is read from the "
                    "items alone. Write 'a + b + c', or give this formula to fit_classes.",
                )
        elif self._next.kind != "end":
            raise self._unexpected()
        return sides

    @property
    def _next(self) -> Node:
        return self.tokens[self.position]

    def _accept(self, *signs: str) -> str | None:
        token = self._next
        if token.kind != "sign" or token.text not in signs:
            return None
        self.position += 1
        return token.text

    def _chain(self, signs: tuple[str, ...], operand: Callable[[], Node], first: str = "") -> Node:
        children, found = [operand()], [first]
        while sign := self._accept(*signs):
            found.append(sign)
            children.append(operand())
        if found == [""]:
            return children[0]
        return Node("chain", "", children[0].start, children[-1].stop, (*children,), (*found,))

    def _sum(self) -> Node:
        return self._chain(("+", "-"), self._block, self._accept("+", "-") or "")

    def _block(self) -> Node:
        return self._chain((":",), lambda: self._atom(self._sum))

    def _arithmetic(self, level: int = 0) -> Node:
        if level == len(_ARITHMETIC):
            return self._signed()
        if level == 2 and (sign := self._accept("!", "~")):
            with self._nested():
                return self._chain((), lambda: self._arithmetic(level), sign)
        return self._chain(_ARITHMETIC[level], lambda: self._arithmetic(level + 1))

    def _signed(self) -> Node:
        if sign := self._accept("-", "+"):
            with self._nested():
                return self._chain((), self._signed, sign)
        base = self._atom(self._arithmetic)
        if not self._accept("**", "^"):
            return base
        with self._nested():
            exponent = self._signed()
        return Node("chain", "", base.start, exponent.stop, (base, exponent), ("", "**"))

    def _atom(self, inner: Callable[[], Node]) -> Node:
        token = self._next
        if self._accept("("):
            with self._nested():
                node = inner()
            return Node("call", "(", token.start, self._close(), (node,))
        if token.kind in ("sign", "stray", "end"):
            raise self._unexpected()
        self.position += 1
        if token.kind != "name" or not self._accept("("):
            return token
        argument = self._sum if token.text in _TERM_FUNCTIONS else self._arithmetic
        with self._nested():
            arguments = self._arguments(token.text, argument)
        return Node("call", token.text, token.start, self._close(), (*arguments,))

    def _arguments(self, function: str, argument: Callable[[], Node]) -> list[Node]:
        arguments = [argument()]
        while self._accept(","):
            arguments.append(argument())
        return arguments

    def _close(self, bracket: str = ")") -> int:
        stop = self._next.stop
        if not self._accept(bracket):
            raise self._unexpected()
        return stop

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > MAX_NESTING:
            problem = f"it is nested more than {MAX_NESTING} deep. Compute the column beforehand."
            raise error_at(self.formula, self._next, problem)
        yield
        self.depth -= 1

    def _unexpected(self) -> MixRankError:
        token = self._next
        if token.kind == "end":
            problem = "it ends too early. Complete the last term, or close its bracket."
        elif token.kind == "stray" and token.text in "`'\"":
            problem = (
                f"the quote {token.text} is not closed. Close it, or put the name in backticks."
            )
        elif token.kind == "sign" and token.text == "|":
            problem = "'|' cannot stand here. Use one, between two sides: 'a + b | c + d'."
        else:
            problem = f"{token.text[:40]!r} cannot stand here. {self._remedy()}"
        return error_at(self.formula, token, problem)

    def _remedy(self) -> str:
        return (
            "Join items with '+' and blocks with ':', put arithmetic in I(), and write a name with "
            "spaces or signs in backticks: `a b`."
        )


def _token(match: re.Match[str]) -> Node:
    text = match.group()
    if match.lastgroup in ("quoted", "string"):
        text = _ESCAPE.sub(_unescaped, text[1:-1])
    return Node(match.lastgroup, text, match.start(), match.end())  # type: ignore[arg-type]


def _unescaped(match: re.Match[str]) -> str:
    letter, digits = match.group()[1], match.group()[2:]
    return chr(int(digits, 16)) if digits else _CONTROLS.get(letter, letter)
