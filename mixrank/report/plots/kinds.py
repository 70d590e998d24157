"""A fit as a picture."""

from __future__ import annotations

from matplotlib.axes import Axes

from mixrank.core.options import check_choice
from mixrank.report.plots.dependence import plot_dependence
from mixrank.report.plots.evidence import plot_evidence, plot_spectrum
from mixrank.report.plots.pairs import plot_pairs
from mixrank.report.plots.sensitivity import plot_level
from mixrank.report.record import FitRecord

_KINDS = {
    "evidence": plot_evidence,
    "spectrum": plot_spectrum,
    "pairs": plot_pairs,
    "sensitivity": plot_level,
    "dependence": plot_dependence,
}


def plot(record: FitRecord, kind: str, ax: Axes | None) -> Axes:
    check_choice("kind", kind, list(_KINDS))
    return _KINDS[kind](record, ax)
