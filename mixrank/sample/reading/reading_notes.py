"""What `mixrank.read` said about a file. It travels with the frame, so that reports repeat it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field

import pandas as pd

from mixrank.formula.names import listed

_KEY = "mixrank_notes"


@dataclass(frozen=True)
class ReadingNotes:
    """They speak of the file, so they stay true whatever is done to the frame."""

    file: list[str] = field(default_factory=list)
    columns: dict[str, list[str]] = field(default_factory=dict)
    """Each continues "In column 'x', ..."."""

    @classmethod
    def of(cls, frame: pd.DataFrame) -> ReadingNotes:
        found = frame.attrs.get(_KEY)
        is_ours = isinstance(found, Mapping) and found.keys() == {"file", "columns"}
        return cls(**found) if is_ours else cls()

    def attach(self, frame: pd.DataFrame) -> None:
        """As plain lists and dicts, which pandas can write to Parquet."""
        if self.file or self.columns:
            frame.attrs[_KEY] = asdict(self)

    def about(self, names: Iterable[str]) -> str:
        return " ".join(note for name in names for note in self.columns.get(name, ()))

    def on_columns(self, names: Iterable[str]) -> list[str]:
        """Each note once, for all of these columns that have it."""
        by_note: dict[str, list[str]] = {}
        for name in names:
            for note in self.columns.get(name, ()):
                by_note.setdefault(note, []).append(name)
        return [
            f"In column{'s' * (len(columns) > 1)} {listed(columns, 5)}, {note}"
            for note, columns in by_note.items()
        ]
