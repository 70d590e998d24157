"""The records of the answers, their table of estimates, and their stored forms."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    # Released pickles name the class by this path.
    if name == "MixRankResults":
        return import_module("mixrank").MixRankResults
    raise AttributeError(name)
