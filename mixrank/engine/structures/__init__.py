"""The structures for the classes' shares."""

from mixrank.engine.parts import Structure
from mixrank.engine.structures.logit import Logit
from mixrank.engine.structures.shares import Shares

__all__ = ["STRUCTURES", "Logit", "Shares"]

STRUCTURES: tuple[type[Structure], ...] = (
    Shares,
    Logit,
)
