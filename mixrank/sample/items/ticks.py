"""Reading tick boxes, options listed in one cell, and options with a column each, as `Answers`.

`questions.py` decides which columns are such.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np

from mixrank.core.rows import Array
from mixrank.formula.syntax import CHOICE, OPTION, OPTIONS, Node
from mixrank.sample.answers import Answers, as_label
from mixrank.sample.wording import plain_words

_BOX = {"not ticked": 0.0, "ticked": 1.0}
_UNTICKED = re.compile(
    r"0( 0+)?|false|falsch|faux|falso|no?|nein|non|nee|nej|nao|нет|off|"
    r"(un|not )(checked|ticked|selected|mentioned|quoted)|nicht (gewahlt|genannt)"
)
_NONE_TICKED = "none of them"


def is_mark(text: str) -> bool:
    """Tell whether a cell with this text ticks its box."""
    return not _UNTICKED.fullmatch(plain_words(text)) and text.strip() not in ("-", "☐")


def cell_texts(answers: Answers) -> tuple[Sequence[str], Array]:
    """Return the distinct cells, and each row's position among them, or -1 if it is missing."""
    texts, codes = answers.labels, answers.values
    if answers.storage == "number":
        numbers, codes = np.unique(answers.values, return_inverse=True)
        texts = [as_label(number) for number in numbers.tolist()]
    return texts, codes if answers.missing is None else np.where(answers.missing, -1, codes)


def _rows_where(answers: Answers, holds: Callable[[str], bool] = is_mark) -> Array:
    texts, codes = cell_texts(answers)
    return np.array([*map(holds, texts), False])[codes]


def pieces(cell: str, separator: str) -> list[str]:
    """Split a cell at each separator that is not inside brackets."""
    parts = re.split(rf"{re.escape(separator)}(?![^()]{{0,200}}\))", cell)
    return [part.strip() for part in parts if part.strip()]


def read_question(node: Node, sources: Sequence[Answers]) -> Answers:
    """Evaluate a call of ticked(), options(), option() or choice()."""
    texts = [child.text for child in node.children]
    if node.text == OPTIONS:
        return sources[0]  # It stays as it is until its options are known.
    if node.text == CHOICE:
        return _choice(texts, sources)

    def fenced(text: str) -> str:  # An option may itself hold the separator.
        return "\0".join(["", *pieces(text, texts[0]), ""])

    holds = (lambda cell: fenced(texts[1]) in fenced(cell)) if node.text == OPTION else is_mark
    return Answers(_rows_where(sources[0], holds).view(np.int8), codes=_BOX)


def _choice(labels: Sequence[str], sources: Sequence[Answers]) -> Answers:
    """Find the option ticked. Several ticks are an answer of their own. Only blanks are none."""
    ticks = np.column_stack([_rows_where(answers) for answers in sources])
    filled = np.column_stack([_rows_where(answers, lambda _: True) for answers in sources])
    cells = filled.sum(axis=1)
    # The only cell that is filled is the tick, even if its option is "No" or "0".
    ticks[cells == 1] = filled[cells == 1]
    codes = np.where(cells == 0, -1, ticks.argmax(axis=1))
    odd = (ticks.sum(axis=1) != 1) & (cells > 0)
    patterns, positions = np.unique(ticks[odd], axis=0, return_inverse=True)
    codes[odd] = len(labels) + positions.ravel()
    others = [" + ".join(compress(labels, p)) or _NONE_TICKED for p in patterns]
    return Answers(codes, cells == 0 if (cells == 0).any() else None, "text", [*labels, *others])
