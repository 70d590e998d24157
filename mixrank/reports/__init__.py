"""Results in words, tables and figures, and one renderer for each format.

A report is built once, as the blocks of `document`. The modules `text`, `html`, `latex`, `word`
and `sheets` only set those blocks, and know nothing of statistics.
"""

from typing import Any


def restore_summary(plain: dict[str, Any]) -> Any:
    """Rebuild a summary from the plain values that it was pickled as.

    Pickles name this function, so it must stay here and read every format that it has ever read.
    """
    from mixrank.reports.printout import from_plain

    return from_plain(plain)
