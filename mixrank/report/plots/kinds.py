"""A count of classes as a picture."""

from __future__ import annotations

from collections.abc import Callable

from matplotlib.axes import Axes

from mixrank.report.figures.kinds import figure
from mixrank.report.figures.refits import refits
from mixrank.report.figures.shapes import Chart
from mixrank.report.plots import canvas
from mixrank.report.plots.charts import draw_chart
from mixrank.report.plots.grids import draw_grid
from mixrank.report.record import FitRecord


def plot(record: FitRecord, kind: str, ax: Axes | None) -> Axes:
    content = figure(record, kind, canvas.shortened)
    return draw_chart(content, ax) if isinstance(content, Chart) else draw_grid(content, ax)


def plot_sensitivity(refit: Callable[..., FitRecord], ax: Axes | None) -> Axes:
    ax = None if ax is None else canvas.axes(ax)  # Refused before the fits, which are slow.
    return draw_grid(refits(refit), ax)
