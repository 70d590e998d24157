"""The structures, which say how the classes are distributed before any answer is seen."""

from mixrank.engine.structures.hierarchy import Hierarchy
from mixrank.engine.structures.shares import Logit, Shares, Structure

__all__ = ["STRUCTURES", "Hierarchy", "Logit", "Shares", "Structure"]

STRUCTURES: tuple[type[Structure], ...] = (Shares, Logit, Hierarchy)
