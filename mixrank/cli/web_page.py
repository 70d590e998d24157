"""``--format html``: a report that can be handed over, with its pictures and its origin."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from mixrank._version import __version__
from mixrank.api.class_results import ClassResults, class_record_of
from mixrank.api.count_results import MixRankResults, record_of
from mixrank.api.transition_results import TransitionResults
from mixrank.reports.classes.sections import sections as class_sections
from mixrank.reports.document import Facts, Section
from mixrank.reports.figures.groups import kinds_of
from mixrank.reports.page import page
from mixrank.reports.sections import sections

_CLASSES_ACROSS = 7
_PROFILES = (
    "The profile of each class. Each symbol is a class, and the further apart the symbols on a "
    "line, the more the classes differ on that item. The numbers are in the table below."
)
_EVIDENCE = "The evidence for each number of classes."
_TESTS = (
    " A point below the dashed line rejects that number as too few. The estimate is the first "
    "number that is not rejected."
)
_DEPENDENCE = (
    "The dependence between items within classes. Pale cells agree with independent items. These "
    "classes are those of the checks' own model, so their number may differ from those above."
)


def web_page(
    results: MixRankResults | ClassResults | TransitionResults, source: str, formula: str
) -> str:
    """The file is named without its folders, which are the user's own business."""
    from mixrank.reports.plots.canvas import saved

    name = "standard input" if source == "-" else Path(source).name
    origin = Facts((("Data", name), ("Formula", formula), ("Made by", f"mixrank {__version__}")))
    plots: dict[str, Callable[[], Any]] = {}
    if not isinstance(results, MixRankResults):
        classes = class_record_of(results)
        content = [
            *class_sections(classes, _CLASSES_ACROSS),
            Section("About this report", (origin,)),
        ]
        after = 1 + (content[1].title == "Notes")
        plots[_PROFILES] = partial(results.plot, kind="profiles")
        for kind, figure in kinds_of(classes).items():
            plots[f"{figure(classes).title}."] = partial(results.plot, kind=kind)
    else:
        record = record_of(results)
        about = origin, f"For a methods section: {results.methods_sentence()}"
        content = [*sections(record), Section("About this report", about)]
        after = sum(not section.is_detail for section in content) - 1
        plots[_EVIDENCE + _TESTS * (results.pvalues is not None)] = results.plot
        if record.checked is not None and record.checked.findings.can_join:
            plots[_DEPENDENCE] = partial(results.plot, "dependence")
    return page(content, {text: saved(plot, "png", 120) for text, plot in plots.items()}, after)
