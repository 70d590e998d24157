"""Flags come from the keywords' declarations, and messages name keywords through one function."""

import ast
import re
from pathlib import Path

import mixrank
from mixrank.cli.arguments import KNOWN

PACKAGE = Path(mixrank.__file__).parent
NAMES = "|".join(KNOWN)
BY_HAND = re.compile(rf"(?<![\w.-])(({NAMES})=|(?=[a-z]+_)({NAMES})\b)")


def keywords_by_hand(source):
    """Return the line and the keyword of each sentence that has ``name=`` or ``a_name`` in it."""
    nodes = list(ast.walk(ast.parse(source)))
    spared = {node.value for node in nodes if isinstance(node, ast.Expr)}  # docstrings
    spared.update(*(ast.walk(node) for node in nodes if getattr(node, "name", "") == "__repr__"))
    texts = [n for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]
    return [
        (text.lineno, written[0])
        for text in texts
        if text not in spared and (" " in text.value or text.value.endswith("="))
        for written in BY_HAND.finditer(text.value)
    ]


def test_the_scan_finds_keywords_in_messages_only():
    source = """'Pass freq=.'\nf'Pass freq={x}.', 'Give n_classes.', keyword('n_classes')"""
    assert keywords_by_hand(source) == [(2, "n_classes"), (2, "freq=")]
