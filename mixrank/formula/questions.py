"""Terms for questions that are not one answer in one cell.

Each is a transform, so a codebook stores it and codes new rows with it like any other.
`sample/reading/ticks.py` evaluates them.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from mixrank.formula.names import common_start
from mixrank.formula.syntax import Node

TICKED, OPTIONS, OPTION, CHOICE = "ticked", "options", "option", "choice"


def call(function: str, *texts: str) -> Node:
    """`ticked()`, `options([separator])`, `option(separator, text)` or `choice(*labels)`."""
    return Node("call", function, 0, 0, tuple(Node("string", text, 0, 0) for text in texts))


def is_call(node: Node | None, *functions: str) -> bool:
    return node is not None and node.kind == "call" and node.text in functions


def stem(names: Sequence[str]) -> str:
    """What the names start with, in whole words or numbers: "Q1_" for Q1_10 and Q1_11."""
    start = common_start(names)
    pieces = re.finditer(r".*? - |[^\W\d_]+|\d+|.", names[0], re.DOTALL)
    whole = start[: max((piece.end() for piece in pieces if piece.end() <= len(start)), default=0)]
    return "" if whole in names else whole


def question_name(names: Sequence[str]) -> str:
    """A name for the question whose options these columns are."""
    return stem(names).rstrip(" -_.:/[(=") or "/".join(names)


def option_names(names: Sequence[str]) -> list[str]:
    start = len(stem(names))
    return [name[start:] for name in names]
