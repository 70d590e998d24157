# SHIM: cli/common.py should call reports.printout.web_page itself.
from pathlib import Path
from typing import Any


def web_page(results: Any, source: str, formula: str) -> str:  # SHIM
    from mixrank.reports import printout

    name = "standard input" if source == "-" else Path(source).name
    return printout.web_page(results._record, name, formula)
