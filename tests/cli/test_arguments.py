"""Flags come from the keywords' declarations, and messages name keywords through one function."""

import ast
import re
from inspect import signature
from pathlib import Path

import pytest

import mixrank
from mixrank.cli.arguments import KNOWN, flag_of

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


def test_no_message_names_a_keyword_by_hand():
    # These speak to Python programs alone, or name both spellings.
    spared = [("keywords.py", "api"), ("printout.py", "reports")]
    found = {
        str(path.relative_to(PACKAGE)): written
        for path in PACKAGE.rglob("*.py")
        if (path.name, path.parent.name) not in spared
        and (written := keywords_by_hand(path.read_text(encoding="utf-8")))
    }
    assert not found


@pytest.mark.parametrize(
    "command, function",
    [
        ("fit", mixrank.estimate),
        ("classes", mixrank.fit_classes),
        ("compare-classes", mixrank.compare_classes),
        ("transitions", mixrank.fit_transitions),
        ("compare", mixrank.compare),
    ],
)
def test_every_keyword_is_a_flag(run, command, function):
    keywords = signature(function).parameters.keys() - {"formula", "waves", "data", "options"}
    assert {*map(flag_of, keywords)} <= {*re.findall(r"--[a-z-]+", run(f"{command} --help").out)}
