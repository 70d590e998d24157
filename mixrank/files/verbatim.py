"""A text file's rows with the spaces and line ends that the reader tidies away."""

import re
from collections.abc import Callable

# The same line ends as `read_delimited` counts.
_LINE_END = re.compile(rb"\r{0,3}\n|\r")


def cells_in_text(data: bytes, separator: str) -> Callable[[int], list[str]]:
    """A function from the number of a row's first line to its cells. `data` is UTF-8."""
    mark = separator.encode()
    lines, starts = _LINE_END.finditer(data), [0]
    # As the csv module reads a cell. Spaces before a quotation mark are outside it.
    cell = re.compile(rb'(?: *"([^"]*(?:""[^"]*)*)"?)?([^%b\r\n]*)(%b?)' % ((re.escape(mark),) * 2))

    def cells_in(row: int) -> list[str]:
        while len(starts) <= row:
            starts.append(end.end() if (end := next(lines, None)) else len(data))
        line = data[starts[row - 1] : starts[row]]
        if b'"' not in line:
            return line.rstrip(b"\r\n").decode().split(separator)
        cells = []
        for found in cell.finditer(data, starts[row - 1]):
            quoted, rest, more = found.groups(b"")
            cells.append((quoted.replace(b'""', b'"') + rest).decode())
            if not more:
                break
        return cells

    return cells_in
