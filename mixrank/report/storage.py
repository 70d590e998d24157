"""Records as JSON, and the migrations that keep every released format readable.

The keys are the records' field names. To change a field, add a migration to the record's `Format`,
which raises its version. A stored file of every released format is a test.
"""

from __future__ import annotations

import json
import math
import types
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from typing import Any, Generic, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from mixrank._version import __version__
from mixrank.errors import MixRankError

Record = TypeVar("Record")
Document = dict[str, Any]

_REMEDY = "Pass the text that to_json() returned, unchanged."
_FAULTS = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


@dataclass(frozen=True)
class Format(Generic[Record]):
    """How one kind of result is stored."""

    owner: str
    """The public class whose `from_json` reads it."""
    record_type: type[Record]
    check: Callable[[Record], object]
    """Raises if the record's parts do not fit together."""
    migrations: Sequence[Callable[[Document], Document]] = ()
    """The first takes a document of version 1 to version 2, and so on."""

    @property
    def version(self) -> int:
        return len(self.migrations) + 1

    def dump(self, record: Record, headline: Mapping[str, Any]) -> str:
        """`headline` is for other programs to read; `load` ignores it."""
        head = {"format_version": self.version, "kind": self.owner}
        return json.dumps({**head, **headline, **_plain(record)}, default=_plain, allow_nan=False)

    def load(self, text: str | bytes) -> Record:
        try:
            document = json.loads(text)
            version = document["format_version"]
        except _FAULTS:
            raise MixRankError(f"This is not the JSON of a mixrank result. {_REMEDY}") from None
        # The first files of all do not name their kind.
        if (owner := document.get("kind", "MixRankResults")) != self.owner:
            raise MixRankError(
                f"This is the JSON of {owner!r:.40}, not of {self.owner!r}. Open it with the "
                "from_json of that class."
            )
        if type(version) is not int or version < 1:
            raise MixRankError(f"This stored result is damaged (its format_version). {_REMEDY}")
        if version > self.version:
            raise MixRankError(
                f"This result has format_version {version}, and mixrank {__version__} reads up to "
                f"{self.version}. Upgrade mixrank."
            )
        try:
            for migrate in self.migrations[version - 1 :]:
                document = migrate(document)
            record = _decode(self.record_type, document)
            self.check(record)
        except _FAULTS as error:
            raise MixRankError(f"This stored result is damaged ({error!r}). {_REMEDY}") from None
        return record


def require(holds: object, what: str) -> None:
    """For a `Format.check`: refuse a record in which `what` is wrong."""
    if not holds:
        raise ValueError(f"wrong {what}")


def _plain(record: Any) -> Document:
    return {field.name: getattr(record, field.name) for field in fields(record)}


@cache
def _field_types(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {field.name: hints[field.name] for field in fields(kind)}


def _decode(kind: Any, value: Any) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is Any:
        return value
    if origin in (Union, types.UnionType):
        return None if value is None else _decode(arguments[0], value)
    if origin is Literal:
        require(value in arguments, f"value {value!r:.40}")
        return value
    if origin in (list, tuple):
        require(isinstance(value, list), f"list {value!r:.40}")
        if origin is list or arguments[-1] is ...:
            return origin(_decode(arguments[0], entry) for entry in value)
        return tuple(_decode(k, entry) for k, entry in zip(arguments, value, strict=True))
    if origin is dict:
        return {key: _decode(arguments[1], entry) for key, entry in value.items()}
    if is_dataclass(kind) and isinstance(kind, type):
        return kind(**{name: _decode(k, value[name]) for name, k in _field_types(kind).items()})
    allowed = (int, float) if kind is float else (kind,)
    if type(value) not in allowed or (kind is float and not math.isfinite(value)):
        raise TypeError(f"{value!r:.40} where {kind.__name__} belongs")
    return value
