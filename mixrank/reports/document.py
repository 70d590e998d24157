"""What every report is made of before it has a format: sections of blocks, and tables of cells.

A string is always text, and never markup. A table is built once, in a `Style`: the plain one of a
summary, or APA's for a paper.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from mixrank.core.options import LEVEL
from mixrank.inference.estimates import Estimate, JointTest
from mixrank.reports.words import label, pvalue, when

Row = tuple[str, ...]

_WIDE_COLUMNS = 9
_CLASSES_ACROSS = 6


class Cell(str):
    """A table's text, with what a spreadsheet gets in its place."""

    values: Mapping[str, float | str | None]
    """The spreadsheet has a column for each of these, whose key is added to the heading."""
    is_marked = False

    @classmethod
    def of(
        cls, text: str, values: Mapping[str, float | str | None], is_marked: bool = False
    ) -> Cell:
        cell = cls(text)
        cell.values, cell.is_marked = values, is_marked
        return cell


@dataclass(frozen=True)
class Facts:
    """A list of short labels, each with its statement."""

    rows: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Table:
    header: Row
    rows: tuple[Row, ...]
    align: str
    """Each column has a letter: "l" for words, "r" for numbers, "w" for names, which may wrap."""
    title: str = ""
    note: str = ""
    stub: int = 0
    """In a table with a column for each class, so many columns come before those."""
    number: str = ""
    """A paper gives it one, such as "Table 2", and then sets its title and its note too."""

    @property
    def paper_parts(self) -> list[Table]:
        """The table as a paper sets it, with so many classes side by side as fit a page."""
        return [*in_parts(self, _CLASSES_ACROSS)]

    @property
    def is_wide(self) -> bool:
        """A wide table needs a page of its own, turned on its side."""
        return len(self.header) > _WIDE_COLUMNS


@dataclass(frozen=True)
class Bullets:
    entries: tuple[str, ...]


@dataclass(frozen=True)
class Picture:
    """A figure with its caption. Only a web page or a Word file can have one."""

    title: str
    note: str
    figure: Callable[..., Any]
    """This returns what the figure shows, given the drawer's way to `shorten` users' texts."""
    number: str = ""

    def as_png(self) -> bytes:
        """Draw the figure. In a paper, the numbered caption takes the place of its own title."""
        from mixrank.reports.figures.draw import as_png

        return as_png(self.figure, for_print=bool(self.number))


class Reference(NamedTuple):
    """An entry of a paper's references, whose middle is set in italics."""

    start: str
    italic: str
    end: str


Block = str | Facts | Table | Bullets | Picture | Reference


@dataclass(frozen=True)
class Section:
    """A report is a sequence of these, and the first one's title is the report's."""

    title: str
    blocks: tuple[Block, ...]
    is_detail: bool = False
    """Only the full summary has the details."""
    is_subsection: bool = False


@dataclass(frozen=True)
class Style:
    """How numbers are set. APA has true minus signs, brackets, and no 0 before a probability."""

    is_apa: bool

    def choose(self, plain: str, apa: str) -> str:
        return apa if self.is_apa else plain

    @property
    def heads(self) -> tuple[str, str, str]:
        """Return the headings of a standard error, an interval and a p-value."""
        if self.is_apa:
            return "SE", f"{LEVEL:.0%} CI", "p"
        return "Std. error", f"{LEVEL:.0%} interval", "p-value"

    def number(self, value: float | None, digits: int, bounded: bool = False) -> Cell:
        """Set a number, which cannot pass 1 if `bounded`. Negative `digits` ask for an exponent."""
        if value is None or math.isnan(value):
            return Cell.of(self.choose("-", "—"), {"": None})
        text = f"{value:.3e}" if digits < 0 else f"{value:,.{digits}f}"
        if self.is_apa:
            text = re.sub(r"^-(?=[0.]*$)", "", text).replace("-", "−")
            text = re.sub(r"\b0\.", ".", text) if bounded else text
        return Cell.of(text, {"": value})

    def with_error(
        self, value: Estimate, digits: int, bounded: bool = False, ends: bool = True
    ) -> Cell:
        """Set "estimate (error)". With `ends`, a spreadsheet also gets those of the interval."""
        point, error = (self.number(x, digits, bounded) for x in (value.estimate, value.std_error))
        values = {"": value.estimate, "SE": value.std_error}
        interval = self.interval(value, 0).values if ends else {}
        return Cell.of(f"{point} ({error})", {**values, **interval})

    def interval(self, value: Estimate, digits: int, bounded: bool = False) -> Cell:
        low, high = (self.number(x, digits, bounded) for x in (value.conf_low, value.conf_high))
        text = self.choose(f"{low} to {high}", f"[{low}, {high}]")
        ends = {"low": value.conf_low, "high": value.conf_high}
        return Cell.of(low if value.conf_low is None else text, ends)

    def numbers(self, value: Estimate, digits: int, bounded: bool = False) -> tuple[Cell, ...]:
        """Return a cell each for the estimate, its standard error and its interval."""
        cells = (self.number(x, digits, bounded) for x in (value.estimate, value.std_error))
        return *cells, self.interval(value, digits, bounded)

    def pvalue(self, value: float | None) -> Cell:
        if value is None or math.isnan(value):
            return self.number(None, 0)
        apa = "< .001" if value < 0.001 else "> .999" if value > 0.999 else f"{value:.3f}"[1:]
        return Cell.of(self.choose(pvalue(value), apa), {"": value})

    def degrees(self, test: JointTest) -> Cell:
        both = {"": test.df} | ({} if test.df_resid is None else {"denominator": test.df_resid})
        return Cell.of(", ".join(f"{round(df, 1):.10g}" for df in both.values()), both)

    def symbol(self, test: JointTest) -> str:
        return "F" if test.df_resid is not None else self.choose("Chi2", "χ²")

    def marked(self, cell: Cell, is_marked: bool) -> Cell:
        """Mark a choice: with a star in a summary, and in bold in a paper."""
        return Cell.of(cell + self.choose("*" if is_marked else " ", ""), cell.values, is_marked)


PLAIN, APA = Style(False), Style(True)


def digits_for(estimates: Sequence[Estimate]) -> int:
    """Return the decimals that show two digits of the standard errors, or -1 for an exponent."""
    scale = max(e.std_error or abs(e.estimate or 0) / 100 for e in estimates) or 0.1
    digits = 1 - math.floor(math.log10(scale))
    return max(digits, 0) if -6 <= digits <= 6 else -1


def named(text: str, is_shown: bool = True) -> Cell:
    """Set a user's text. A spreadsheet has it even where it is not shown, as a repeat is not."""
    return Cell.of(when(is_shown, label(text)), {"": text})


def in_parts(table: Table, most: int) -> Iterator[Table]:
    """Cut a table with a column for each class into tables with at most so many classes."""
    lead, classes = table.stub, len(table.header) - table.stub
    across = math.ceil(classes / math.ceil(classes / most)) if lead else classes
    for start in range(lead, lead + classes, across):
        header, *rows = (
            (*r[:lead], *r[start : start + across]) for r in (table.header, *table.rows)
        )
        align = table.align[:lead] + table.align[start : start + across]
        yield replace(table, header=header, rows=tuple(rows), align=align)
