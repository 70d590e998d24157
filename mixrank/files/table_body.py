"""The cells below a header as a table: without its empty rows, totals and footnotes."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mixrank.files.cells import Context, read_cells
from mixrank.files.header import Header, Row, is_word
from mixrank.files.numerals import matches
from mixrank.files.options import Options
from mixrank.files.table import Table, distinct_names, name_rows, quote

_TOTAL = re.compile(r"(?i)((grand )?totals?|sum|mean|average|gesamt|summe|totale|totaal):?")
_MAX_FOOTER_ROWS = 50
_BATCH_CELLS = 200_000


@dataclass
class Grid:
    """Cells as they were written, by column."""

    columns: list[pa.Array]
    rows: np.ndarray  # the number that an editor shows beside each row

    @classmethod
    def from_rows(cls, rows: Iterable[Row], width: int) -> "Grid":
        """Gather rows of at most `width` cells, a batch at a time to spare memory."""
        chunks: list[list[pa.Array]] = [[pa.array([], pa.string())] for _ in range(width)]
        numbers: list[int] = []
        rows = iter(rows)
        while batch := list(islice(rows, max(100, _BATCH_CELLS // width))):
            numbers.extend(number for number, _ in batch)
            by_column = zip_longest(*(cells for _, cells in batch), fillvalue="")
            for chunk in chunks:
                chunk.append(pa.array(next(by_column, [""] * len(batch)), pa.string()))
        return cls([pa.concat_arrays(chunk) for chunk in chunks], np.array(numbers, dtype=int))

    def without(self, positions: Sequence[int] | np.ndarray) -> "Grid":
        if not len(positions):
            return self
        keep = np.ones(len(self.rows), dtype=bool)
        keep[positions] = False
        return Grid([pc.filter(column, keep) for column in self.columns], self.rows[keep])

    def rows_equal_to(self, cells: Sequence[str]) -> np.ndarray:
        found = None
        for column, cell in zip(self.columns, cells, strict=True):
            candidates = column if found is None else column.take(found)
            same = pc.equal(pc.utf8_trim_whitespace(candidates), cell)
            positions = np.flatnonzero(same.to_numpy(zero_copy_only=False))
            found = positions if found is None else found[positions]
            if not len(found):
                break
        assert found is not None
        return found

    def occurrences(self, j: int, cell: str) -> int:
        return pc.sum(pc.equal(pc.utf8_trim_whitespace(self.columns[j]), cell)).as_py()


def trim(grid: Grid, header: Header, notes: list[str]) -> Grid:
    """Leave out the rows that hold no respondent."""
    empty = grid.rows_equal_to([""] * len(grid.columns))
    numbers = grid.rows[empty]
    grid = grid.without(empty)
    if not len(grid.rows):
        return grid
    names = header.names + [""] * (len(grid.columns) - len(header.names))
    repeats = grid.rows_equal_to(names[: len(grid.columns)])
    # Where a ticked box is exported as its column's name, a row of names is a respondent.
    named = [(j, name) for j, name in enumerate(names) if name]
    if len(repeats) and any(
        is_word(name) and grid.occurrences(j, name) == len(repeats) for j, name in named
    ):
        notes.append(f"Skipped the column names repeated in {name_rows(grid.rows[repeats])}.")
        grid = grid.without(repeats)
    grid = _without_footer(grid, header, notes)
    if len(grid.rows) and len(
        inner := numbers[(numbers > grid.rows[0]) & (numbers < grid.rows[-1])]
    ):
        notes.append(f"Skipped the empty {name_rows(inner)}.")
    return grid


def _without_footer(grid: Grid, header: Header, notes: list[str]) -> Grid:
    footer, text = [], ""
    for i in range(len(grid.rows) - 1, 0, -1)[:_MAX_FOOTER_ROWS]:
        stripped = (column[i].as_py().strip() for column in grid.columns)
        cells = {j: cell for j, cell in enumerate(stripped) if cell}
        first = min(cells, default=0)
        if _TOTAL.fullmatch(cells.get(first, "")):
            is_footer = grid.occurrences(first, cells[first]) == 1
        else:
            is_footer = len(cells) <= header.typical / 2 and all(
                is_word(cell)
                and not re.fullmatch(r"\S*\d\S*", cell)
                and grid.occurrences(j, cell) == 1
                for j, cell in cells.items()
            )
        if not is_footer:
            break
        footer.append(i)
        text = " ".join(cells.values())
    if footer:
        notes.append(
            f"Skipped {name_rows(grid.rows[footer[::-1]])} below the table, "
            f"as totals or notes ({quote(text)})."
        )
    return grid.without(footer)


def tabulate(
    grid: Grid, names: list[str], separator: str | None, options: Options, notes: list[str]
) -> Table:
    """Name and type the columns of a trimmed grid."""
    names = names + [""] * (len(grid.columns) - len(names))
    kept = [j for j, cells in enumerate(grid.columns) if names[j] or matches(cells, r"\S").any()]
    index = None
    if len(kept) > 1 and not names[kept[0]] and _are_row_labels(grid.columns[kept[0]]):
        index = pd.Index(grid.columns[kept.pop(0)].to_pandas())
        notes.append("The first column has no name and no repeats, and was read as row labels.")
    columns = [grid.columns[j] for j in kept]
    context = Context(columns, grid.rows, separator)
    named = zip(distinct_names([names[j] for j in kept], kept, notes), columns, strict=True)
    return Table([read_cells(name, cells, context, options) for name, cells in named], notes, index)


def _are_row_labels(cells: pa.Array) -> bool:
    fractions = matches(cells, r"^\s*-?[0-9]*[.,][0-9]+\s*$").all()
    return len(pc.unique(cells)) == len(cells) and not fractions
