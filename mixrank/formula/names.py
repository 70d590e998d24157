"""Finding a frame's columns by name, naming a question after its columns, and showing names."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from heapq import nlargest
from itertools import pairwise
from typing import Any

from mixrank.errors import MixRankError

_SHOWN = 80
_SHORTLIST = 200


class ColumnNames:
    """A frame's names, which are compared as text, so the column 0 of an array is also ``"0"``."""

    def __init__(self, labels: Iterable[Any]) -> None:
        self.names = [str(label) for label in labels]
        self._positions = {name: position for position, name in enumerate(self.names)}
        self._counts = Counter(self.names)

    @property
    def distinct(self) -> list[str]:
        """The names that only one column has."""
        return [name for name in self.names if self._counts[name] == 1]

    def __contains__(self, name: object) -> bool:
        return name in self._positions

    def require(self, name: str, role: str = "", formula: str = "") -> None:
        """Refuse a name that no column has."""
        if name not in self:
            purpose = f" (given as {role})" if role else ""
            raise MixRankError(
                f"There is no column {name[:_SHOWN]!r}{purpose} in the data. "
                + self._hint(name, formula)
            )

    def position(self, name: str, role: str = "", formula: str = "") -> int:
        """Return the place of the one column of this name, or refuse."""
        self.require(name, role, formula)
        if self._counts[name] > 1:
            raise MixRankError(
                f"The data have {self._counts[name]} columns named {name!r}. Duplicate names "
                "cannot be told apart: rename or remove all but one."
            )
        return self._positions[name]

    def _hint(self, name: str, formula: str) -> str:
        if not self.names:
            return "The data have no columns at all."
        for other in self.names if name else ():
            if name in other and other in formula and in_formula(other) not in formula:
                return f"Did you mean {in_formula(other)}? Write such a name in backticks."
        folded = {other.strip().casefold()[:_SHOWN]: other for other in self.names}
        wanted = name.strip().casefold()[:_SHOWN]
        # difflib is slow on long names, so it sees only those that share most letter pairs.
        pairs = set(pairwise(wanted))
        close = nlargest(_SHORTLIST, folded, lambda other: -len(pairs ^ set(pairwise(other))))
        if nearest := difflib.get_close_matches(wanted, close, n=1, cutoff=0.5):
            return f"Did you mean {folded[nearest[0]]!r}?"
        return f"Use one of its columns: {listed(self.names)}."


def in_formula(name: str) -> str:
    """Write a column's name as it stands in a formula."""
    if name.replace(".", "_").isidentifier() and name != ".":
        return name
    escapes = {"\\": "\\\\", "`": "\\`", "\n": "\\n", "\r": "\\r"}
    return f"`{name.translate(str.maketrans(escapes))}`"


def common_start(texts: Sequence[str]) -> str:
    first, last = min(texts), max(texts)
    differences = (at for at, (a, b) in enumerate(zip(first, last, strict=False)) if a != b)
    return first[: next(differences, len(first))]


def stem(names: Sequence[str]) -> str:
    """Return what the names start with, in whole words or numbers: "Q1_" for Q1_10 and Q1_11."""
    start = common_start(names)
    pieces = re.finditer(r".*? - |[^\W\d_]+|\d+|.", names[0], re.DOTALL)
    whole = start[: max((piece.end() for piece in pieces if piece.end() <= len(start)), default=0)]
    return "" if whole in names else whole


def question_name(names: Sequence[str]) -> str:
    """Name the question whose options these columns are."""
    return stem(names).rstrip(" -_.:/[(=") or "/".join(names)


def option_names(names: Sequence[str]) -> list[str]:
    start = len(stem(names))
    return [name[start:] for name in names]


def grouped(findings: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    """Gather pairs of a column and a finding by the finding, so that each is said once."""
    names: dict[str, list[str]] = {}
    for name, finding in findings:
        names.setdefault(finding, []).append(name)
    return names


def listed(names: Iterable[str], most: int = 8) -> str:
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:_SHOWN]) for name in names[:most]) + more
