"""``--format html``: a report that can be handed over, with its pictures and its origin."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from mixrank._version import __version__
from mixrank.class_results import ClassResults
from mixrank.cli.output_files import as_png
from mixrank.report.classes.sections import sections as class_sections
from mixrank.report.content import Facts, Section
from mixrank.report.page import page
from mixrank.report.sections import sections


def web_page(results: Any, source: str, formula: str) -> str:
    """The file is named without its folders, which are the user's own business."""
    name = "standard input" if source == "-" else Path(source).name
    origin = Facts((("Data", name), ("Formula", formula), ("Made by", f"mixrank {__version__}")))
    record, plots = results._record, dict[str, Callable[[], object]]()
    if isinstance(results, ClassResults):
        content, after = [*class_sections(record), Section("About this report", (origin,))], 1
        plots["The profile of each class"] = results.plot
    else:
        about = origin, f"For a methods section: {results.methods_sentence()}"
        content = [*sections(record), Section("About this report", about)]
        after = 1 + (record.checked is not None) + bool(record.all_notes)
        plots["The evidence for each number of classes"] = results.plot
        if record.checked is not None and record.checked.findings.can_join:
            plots["The dependence between items within classes"] = partial(
                results.plot, "dependence"
            )
    return page(content, {text: as_png(plot) for text, plot in plots.items()}, after)
