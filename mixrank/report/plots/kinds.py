"""A count of classes, or fitted classes, as a picture."""

from __future__ import annotations

from collections.abc import Callable

from matplotlib.axes import Axes

from mixrank.core.options import check_choice
from mixrank.report.classes.record import ClassRecord
from mixrank.report.figures.kinds import figure
from mixrank.report.figures.refits import refits
from mixrank.report.figures.shapes import Chart
from mixrank.report.figures.tree import tree
from mixrank.report.plots import canvas
from mixrank.report.plots.charts import draw_chart
from mixrank.report.plots.grids import draw_grid
from mixrank.report.plots.profiles import plot_profiles
from mixrank.report.plots.tree import draw_tree
from mixrank.report.record import FitRecord


def plot(record: FitRecord, kind: str, ax: Axes | None) -> Axes:
    content = figure(record, kind, canvas.shortened)
    return draw_chart(content, ax) if isinstance(content, Chart) else draw_grid(content, ax)


def plot_sensitivity(refit: Callable[..., FitRecord], ax: Axes | None) -> Axes:
    ax = None if ax is None else canvas.axes(ax)  # Refused before the fits, which are slow.
    return draw_grid(refits(refit), ax)


def plot_classes(record: ClassRecord, kind: str, ax: Axes | None) -> Axes:
    check_choice("kind", kind, ("profiles", "tree"))
    return plot_profiles(record, ax) if kind == "profiles" else draw_tree(tree(record), ax)
