"""The functions and constants that a transform may use. Nothing else is ever evaluated."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from mixrank.formula.syntax import Node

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
CONSTANTS = {"True": 1.0, "TRUE": 1.0, "False": 0.0, "FALSE": 0.0}


def function_name(node: Node) -> str:
    return node.text.removeprefix("np.").removeprefix("numpy.")


def column_name(node: Node) -> str | None:
    """The column that a node of a transform stands for, if it stands for one."""
    if node.kind == "call" and node.text == "Q":
        return node.children[0].text
    is_column = node.kind == "quoted" or (node.kind == "name" and node.text not in CONSTANTS)
    return node.text if is_column else None
