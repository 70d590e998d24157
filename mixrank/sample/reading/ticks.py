"""Tick boxes, options listed in one cell, and options with a column each, as `Answers`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np

from mixrank.core.rows import Array
from mixrank.formula.syntax import CHOICE, OPTION, OPTIONS, Node
from mixrank.sample.reading.answers import Answers, as_label
from mixrank.sample.wording import folded

_BOX = {"not ticked": 0.0, "ticked": 1.0}
_UNTICKED = re.compile(
    r"0( 0+)?|false|falsch|faux|falso|no?|nein|non|nee|nej|nao|нет|off|"
    r"(un|not )(checked|ticked|selected|mentioned|quoted)|nicht (gewahlt|genannt)"
)
_NONE_TICKED = "none of them"


def is_mark(text: str) -> bool:
    """Whether a cell with this text ticks its box."""
    return not _UNTICKED.fullmatch(folded(text)) and text.strip() not in ("-", "☐")


def cell_texts(answers: Answers) -> tuple[Sequence[str], Array]:
    """The distinct cells, and each row's position among them: -1 if it is missing."""
    texts, codes = answers.labels, answers.values
    if answers.storage == "number":
        numbers, codes = np.unique(answers.values, return_inverse=True)
        texts = [as_label(number) for number in numbers.tolist()]
    return texts, codes if answers.missing is None else np.where(answers.missing, -1, codes)


def ticked(answers: Answers) -> Array:
    texts, codes = cell_texts(answers)
    return np.array([*map(is_mark, texts), False])[codes]


def pieces(cell: str, separator: str) -> list[str]:
    """What stands between the separators of a cell. Those inside brackets do not count."""
    parts = re.split(rf"{re.escape(separator)}(?![^()]{{0,200}}\))", cell)
    return [part.strip() for part in parts if part.strip()]


def read_question(node: Node, sources: Sequence[Answers]) -> Answers:
    """Evaluate one of the terms of `formula/questions.py`."""
    texts = [child.text for child in node.children]
    if node.text == OPTIONS:
        return sources[0]  # Until its options are known.
    if node.text == CHOICE:
        return _choice(texts, sources)
    chosen = _lists(sources[0], *texts) if node.text == OPTION else ticked(sources[0])
    return Answers(chosen.view(np.int8), codes=_BOX)


def _lists(answers: Answers, separator: str, option: str) -> Array:
    """The rows that list an option, which may itself hold the separator."""

    def fenced(text: str) -> str:
        return "\0".join(["", *pieces(text, separator), ""])

    texts, codes = cell_texts(answers)
    wanted = fenced(option)
    return np.array([*(wanted in fenced(text) for text in texts), False])[codes]


def _choice(labels: Sequence[str], sources: Sequence[Answers]) -> Answers:
    """The option ticked. Several ticks are an answer of their own, and only blanks are none."""
    ticks = np.column_stack([ticked(answers) for answers in sources])
    filled = np.ones_like(ticks)
    for at, answers in enumerate(sources):
        if answers.missing is not None:
            filled[:, at] = ~answers.missing
    cells = filled.sum(axis=1)
    # The only cell that is filled is the tick, even if its option is "No" or "0".
    ticks[cells == 1] = filled[cells == 1]
    codes = np.where(cells == 0, -1, ticks.argmax(axis=1))
    odd = (ticks.sum(axis=1) != 1) & (cells > 0)
    patterns, positions = np.unique(ticks[odd], axis=0, return_inverse=True)
    codes[odd] = len(labels) + positions.ravel()
    others = [" + ".join(compress(labels, p)) or _NONE_TICKED for p in patterns]
    return Answers(codes, cells == 0 if (cells == 0).any() else None, "text", [*labels, *others])
