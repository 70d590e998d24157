"""Sets of keywords that are declared once, for Python, the command line and R."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, TypeVar

from mixrank.core.options import check_choice

_Set = TypeVar("_Set", bound="Keywords")


class Declaration(NamedTuple):
    """What a keyword takes and what it is for."""

    takes: str | type | tuple[str, ...]
    """Either a word for its value, such as "COLUMN"; or its type; or its choices."""
    help: str
    default: Any = None


def declared(takes: str | type | tuple[str, ...], help: str, default: Any = None) -> Any:
    """Make the field of a keyword in a set of `Keywords`."""
    return field(default=default, metadata={"declaration": Declaration(takes, help, default)})


@dataclass(frozen=True)
class Keywords:
    """A set of keywords as the user gave them. Those with choices are checked on creation."""

    def __post_init__(self) -> None:
        for name, (takes, _, default) in self.declarations().items():
            if isinstance(takes, tuple) and (value := getattr(self, name)) is not default:
                check_choice(name, value, takes)

    @classmethod
    def declarations(cls) -> dict[str, Declaration]:
        return {f.name: f.metadata["declaration"] for f in fields(cls) if f.metadata}

    @classmethod
    def among(cls: type[_Set], arguments: Mapping[str, Any]) -> _Set:
        """Take this set's keywords from some arguments, and ignore the others."""
        return cls(**{name: arguments[name] for name in cls.declarations() if name in arguments})
