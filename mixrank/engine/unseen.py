"""SHIM: use `Family.unseen_count`."""

from typing import Any


def seen_count(model: Any, bins: Any, classes: int) -> int:  # SHIM
    return model.count(classes) - sum(f.unseen_count(bins, classes) for f in model.families)


def unseen_count(family: Any, bins: Any, classes: int) -> int:  # SHIM
    return family.unseen_count(bins, classes)
