"""The functions that select columns by their names."""

from __future__ import annotations

import re
import time
from collections.abc import Callable

from mixrank.formula.limits import MAX_MATCHING_SECONDS


def _matching(names: list[str], pattern: str) -> list[str]:
    """Raises `TimeoutError`. Python's own `re` has no timeout, and some patterns take years."""
    import regex

    re.compile(pattern)  # It still decides what is valid.
    search, deadline = regex.compile(pattern).search, time.process_time() + MAX_MATCHING_SECONDS
    return [name for name in names if search(name, timeout=max(deadline - time.process_time(), 0))]


SELECTIONS: dict[str, Callable[[list[str], str], list[str]]] = {
    "starts_with": lambda names, text: [name for name in names if name.startswith(text)],
    "ends_with": lambda names, text: [name for name in names if name.endswith(text)],
    "contains": lambda names, text: [name for name in names if text in name],
    "matches": _matching,
}
