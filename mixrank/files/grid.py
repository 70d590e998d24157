"""The cells of a sheet or text file below its header, without the rows that hold no respondent.

Those are empty rows, the headers of exports that were pasted together, totals and footnotes. The
other cells become typed columns for an analysis, and `Variable`s for a saved copy.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, repeat, zip_longest
from string import ascii_lowercase

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mixrank.files.cells import Context, all_match, matches, read_cells
from mixrank.files.header import NUMBER, Header, Row, is_word
from mixrank.files.table import FileColumn, FileTable, Options, distinct_names, name_rows, quote
from mixrank.files.variables import LETTERED, Variable, as_numbers
from mixrank.sample.wording import plain_words

# These match `folded` text.
_SUMMARY = re.compile(
    r"((grand|overall|column|item) )?(totals?|sum|mean|average|avg|median|variance|"
    r"(standard|std|st) ?(deviation|dev|error|err)|minimum|maximum)( (score|value)s?)?|std|"
    r"gesamt|summe|mittelwert|durchschnitt|standardabweichung|totale|totaal|gemiddelde?|"
    r"moyenne|somme|ecart type|mediane|mediana|promedio|suma|soma|desviacion \w+|desvio padrao|"
    r"итого|всего|среднее|合计|平均值?|合計"
)
# A respondent may have such a name, so the row's numbers or its neighbours must agree.
_PERHAPS_SUMMARY = re.compile(
    r"n|m|mw|sd|se|sem|var|min|max|mode|range|count|media|anzahl|valid( n)?|missing|percent|"
    r"\d\d|skewness|kurtosis|"
)
_MIN_ROWS = 20
_MAX_ROWS = _MAX_COLUMNS = 50
_USUAL_ROWS = 200
# Not 007, a telephone's +4712345678, the code 12E3, or more digits than a double holds.
_WHOLE = r"(-?(0|[1-9][0-9]{0,14})|\+(0|[1-9][0-9]{0,2}))"
_PLAIN = rf"^({_WHOLE}([eE][-+][0-9]+)?|({_WHOLE}|-?)[.,][0-9]+([eE][-+]?[0-9]+)?)$"
_USUAL_MARK = r"^(|NA|NaN|nan|\.)$"


@dataclass
class CellGrid:
    """Cells as they were written, by column."""

    columns: list[pa.Array]
    rows: np.ndarray  # the number that an editor shows beside each row

    @classmethod
    def from_rows(cls, rows: Sequence[Row], width: int) -> "CellGrid":
        by_column = zip_longest(*(cells for _, cells in rows), fillvalue="")
        columns = [pa.array(next(by_column, [""] * len(rows)), pa.string()) for _ in range(width)]
        return cls(columns, np.array([number for number, _ in rows], dtype=int))

    def without(self, positions: Sequence[int] | np.ndarray) -> "CellGrid":
        if not len(positions):
            return self
        keep = np.ones(len(self.rows), dtype=bool)
        keep[positions] = False
        return CellGrid([pc.filter(column, keep) for column in self.columns], self.rows[keep])

    def rows_equal_to(self, cells: Sequence[str]) -> np.ndarray:
        """Return the positions of the rows that have these cells, and nothing after them."""
        positions = np.arange(len(self.rows))
        for column, cell in zip(self.columns, chain(cells, repeat("")), strict=False):
            if len(positions):
                left = column.take(positions) if len(positions) < len(column) else column
                same = pc.equal(pc.utf8_trim_whitespace(left), cell.strip())
                positions = positions[same.to_numpy(zero_copy_only=False)]
        return positions

    def text(self, i: int) -> str:
        return " ".join(filter(None, (column[i].as_py().strip() for column in self.columns)))


def trim(
    grid: CellGrid, header: Header, notes: list[str], bare_lines: Callable[[], list[int]] = list
) -> CellGrid:
    """Leave out the rows that hold no respondent. Bare lines have not even a separator."""
    positions = grid.rows_equal_to([])
    empty, body = grid.rows[positions], grid.without(positions)
    if not len(body.rows):
        return body
    body = _without_repeated_header(body, header, notes)
    if footer := _footer_rows(body.columns, header.typical):
        notes.append(
            f"Skipped {name_rows(body.rows[footer])} below the table, "
            f"as totals or notes ({quote(body.text(footer[0]))})."
        )
        body = body.without(footer)
        empty = empty[empty < body.rows[-1]]
    if not len(empty) or not len(body.rows):
        return body
    if _holds_tick_boxes(body) and len(unticked := np.setdiff1d(empty, bare_lines())):
        notes.append(
            f"The columns hold a mark or nothing, so the empty {name_rows(unticked)} "
            f"{'were' if len(unticked) > 1 else 'was'} kept, as respondents who ticked nothing. "
            "Remove from the file any that are not."
        )
        body = grid.without(np.flatnonzero(~np.isin(grid.rows, [*body.rows, *unticked])))
        empty = np.setdiff1d(empty, unticked)
    if len(inner := empty[(empty > body.rows[0]) & (empty < body.rows[-1])]):
        notes.append(f"Skipped the empty {name_rows(inner)}.")
    return body


def _without_repeated_header(grid: CellGrid, header: Header, notes: list[str]) -> CellGrid:
    """Leave out the header's rows where they recur, in exports that were pasted together."""
    repeats: list[int] = []
    for row in header.written:
        copies = grid.rows_equal_to(row)
        # Where a ticked box is exported as its column's name, a row of names is a respondent.
        if len(copies) and any(
            cell and is_word(cell) and _occurrences(column, cell) == len(copies)
            for column, cell in zip(grid.columns, map(str.strip, row), strict=False)
        ):
            repeats += copies.tolist()
    if repeats:
        notes.append(
            f"Skipped the column names repeated in {name_rows(grid.rows[sorted(repeats)])}."
        )
    return grid.without(repeats)


def _holds_tick_boxes(grid: CellGrid) -> bool:
    """Say whether somebody who ticked nothing leaves an empty row."""
    boxes = 0
    for column in grid.columns:
        cells = pc.utf8_lower(pc.utf8_trim_whitespace(column))
        marks = pc.filter(cells, pc.not_equal(cells, ""))
        distinct = len(pc.unique(marks))
        if distinct > 1 and len(marks) > len(cells) / 2:
            return False
        boxes += distinct == 1 and len(marks) < len(cells)
    return boxes > 1


def _occurrences(column: pa.Array, cell: str) -> int:
    return pc.sum(pc.equal(pc.utf8_trim_whitespace(column), cell)).as_py()


def _footer_rows(columns: Sequence[pa.Array], typical: float) -> range:
    """Return the positions of the last rows that hold no respondent, who fills `typical` cells."""
    length = start = len(columns[0])
    doubtful = 0
    for i in range(length - 1, 0, -1)[:_MAX_ROWS]:
        stripped = (column[i].as_py().strip() for column in columns)
        cells = {j: cell for j, cell in enumerate(stripped) if cell}
        first = min(cells, default=0)
        label = cells.get(first, "")
        is_label = not NUMBER.match(label) and _occurrences(columns[first], label) == 1
        perhaps = is_label and _PERHAPS_SUMMARY.fullmatch(plain_words(label))
        if (is_label and _SUMMARY.fullmatch(plain_words(label))) or _are_statistics(
            columns, i, cells
        ):
            start = i
        elif perhaps and any(map(NUMBER.match, cells.values())):
            doubtful += 1
            if start < length or doubtful > 1 or str(i) in cells.values():
                start = i
        elif len(cells) <= typical / 2 and all(
            is_word(cell)
            and not re.fullmatch(r"\S*\d\S*", cell)
            and _occurrences(columns[j], cell) == 1
            for j, cell in cells.items()
        ):
            start = i
        else:
            break
    return range(start, length)


def _are_statistics(columns: Sequence[pa.Array], i: int, cells: dict[int, str]) -> bool:
    """Say whether most of a row's cells below ratings or tick boxes are fractions or sums."""
    odd, judged = 0, 0
    for j, cell in list(cells.items())[:_MAX_COLUMNS] if i >= _MIN_ROWS else ():
        usual = {text.strip() for text in columns[j][: min(i // 2, _USUAL_ROWS)].to_pylist()}
        are_ratings = all(re.fullmatch(r"\d?|10|NA", text) for text in usual)
        if not any(usual) or not (are_ratings or (len(usual) == 2 and "" in usual)):
            continue
        judged += 1
        if re.fullmatch(r"\d*[.,]\d*[1-9]\d*|[\d.,]+ ?%", cell):
            odd += cell not in usual
        elif re.fullmatch(r"\d{2,15}", cell) and cell not in usual:
            above = pc.value_counts(pc.utf8_trim_whitespace(columns[j][:i])).to_pylist()
            odd += int(cell) == sum(_worth(v["values"]) * v["counts"] for v in above)
    return odd >= max(2, judged / 2)


def _worth(cell: str) -> int:
    """Return what a cell adds to its column's total. A mark counts as one."""
    return int(cell) if cell.isdecimal() and len(cell) < 16 else int(is_word(cell))


def tabulate(
    grid: CellGrid,
    header: Header,
    separator: str | None,
    options: Options,
    notes: list[str],
    as_typed: Callable[[], CellGrid],
) -> FileTable:
    """Name and type the columns of a trimmed grid. `as_typed` gives its cells for a saved copy."""
    names = header.names + [""] * (len(grid.columns) - len(header.names))
    kept = [j for j, cells in enumerate(grid.columns) if names[j] or matches(cells, r"\S").any()]
    index = None
    if len(kept) > 1 and not names[kept[0]] and _are_row_labels(grid.columns[kept[0]]):
        index = pd.Index(grid.columns[kept.pop(0)].to_pandas())
        notes.append("The first column has no name and no repeats, and was read as row labels.")
    columns = [grid.columns[j] for j in kept]
    context = Context(columns, grid.rows, separator)
    named = zip(distinct_names([names[j] for j in kept], kept, notes), columns, strict=True)
    readers = (partial(read_cells, name, cells, context) for name, cells in named)

    def variables() -> list[Variable]:
        variable = partial(_variable, Context(grid.columns, grid.rows, separator), options)
        return [
            *map(variable, [*header.typed, *[""] * len(names)], as_typed().columns, grid.columns)
        ]

    return FileTable([FileColumn.typed(read, options) for read in readers], notes, index, variables)


def _are_row_labels(cells: pa.Array) -> bool:
    fractions = matches(cells, r"^\s*-?[0-9]*[.,][0-9]+\s*$").all()
    return len(pc.unique(cells)) == len(cells) and not fractions


def _variable(
    context: Context, options: Options, heading: str, typed: pa.Array, cells: pa.Array
) -> Variable:
    """Return a column for a saved copy: as numbers if that loses nothing, and else as text."""
    read = read_cells(heading, cells, context, Options(decimal=options.decimal)).values
    text = Variable(heading, pc.if_else(pc.equal(typed, ""), None, typed), typed=typed)
    if read.dtype.kind not in "if" or heading.strip() in options.text_columns:
        return text
    numbers, cells = read.to_numpy(dtype=float), pc.utf8_trim_whitespace(typed)
    missing = np.isnan(numbers)
    numeric = _with_marks(replace(text, values=as_numbers(numbers)), cells, missing)
    if _say_no_more(pc.filter(cells, ~missing), numbers[~missing]):
        return numeric
    return text.changed(
        "the cells were saved as text, since numbers would lose part of what is written.",
        numeric=numeric.changed(
            "the cells were saved as the numbers that the analysis used, without any units, "
            "thousands marks or extra zeros."
        ),
    )


def _with_marks(variable: Variable, cells: pa.Array, missing: np.ndarray) -> Variable:
    """Keep marks such as "n/a" missing and distinct, as lettered missing values with labels."""
    written = pc.filter(cells, missing)
    marks = pc.unique(written)
    if len(marks) < 2 and matches(marks, _USUAL_MARK).all():
        return variable
    others = sorted({*marks.to_pylist()} - {"", "."})
    own = {mark: mark.lower() for mark in others if LETTERED.fullmatch(mark)}
    free = (f".{tag}" for tag in ascii_lowercase if f".{tag}" not in own.values())
    new = dict(zip((mark for mark in others if mark not in own), free, strict=False))
    rows = zip(
        np.flatnonzero(missing).tolist(), map((own | new).get, written.to_pylist()), strict=True
    )
    return replace(
        variable,
        letters={row: letter for row, letter in rows if letter},
        value_labels={letter: mark for mark, letter in new.items()},
    )


def _say_no_more(given: pa.Array, numbers: np.ndarray) -> bool:
    """Check that the cells say no more than the numbers that they were read as."""
    spellings = pc.unique(given)
    if not all_match(spellings, _PLAIN):
        return False
    spelled = pc.replace_substring(spellings, ",", ".").cast(pa.float64()).to_numpy()
    fractions = spelled[spelled != spelled.round()]
    return (
        np.isfinite(spelled).all()
        # The mark in 1,234 may have grouped thousands.
        and np.array_equal(spelled[pc.index_in(given, spellings).to_numpy()], numbers)
        # Persons 1.1 and 1.10 are two.
        and len(np.unique(fractions)) == len(fractions)
    )
