"""Line charts with bands, side by side, drawn by ReportLab's own plots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from reportlab.graphics.charts.lineplots import LinePlot
from reportlab.graphics.shapes import Drawing, Polygon, String
from reportlab.lib.units import mm
from reportlab.platypus import Flowable

from core.geometry import Floats
from core.report.drawing import Pen
from core.report.layout import FAINT, INK, RULE, TEXT_WIDTH
from core.report.lettering import REGULAR, font

_LEFT, _RIGHT, _BOTTOM, _TOP = 9 * mm, 2 * mm, 8 * mm, 5 * mm
_LABEL_SIZE, _BAND_OPACITY = 6.5, 0.25


class Curve(NamedTuple):
    pen: Pen
    x: Floats
    y: Floats
    band: tuple[Floats, Floats] | None = None  # its lower and upper edge


@dataclass(frozen=True, kw_only=True)
class LineChart:
    """One chart. Its texts are the program's own, since they are set in one font."""

    title: str
    curves: Sequence[Curve]
    x_label: str = ""
    y_range: tuple[float, float] | None = None
    y_text: Callable[[float], str] = "{:g}".format
    y_step: float | None = None


def chart_row(charts: Sequence[LineChart], height: float) -> Flowable:
    """Return charts in a row that fills the text's width."""
    font_name, width = font(REGULAR).fontName, TEXT_WIDTH / len(charts)
    drawing = Drawing(TEXT_WIDTH, height, initialFontName=font_name)
    text = partial(String, fontName=font_name, fontSize=_LABEL_SIZE)
    for number, chart in enumerate(charts):
        plot, bottom = _plot(chart, font_name), _BOTTOM if chart.x_label else _BOTTOM / 2
        plot.x, plot.y = number * width + _LEFT, bottom
        plot.width, plot.height = width - _LEFT - _RIGHT, height - bottom - _TOP
        drawing.add(plot)
        drawing.add(text(plot.x, height - _TOP + 4, chart.title, fillColor=INK))
        drawing.add(text(plot.x + plot.width / 2, 4, chart.x_label, fillColor=FAINT, textAnchor="middle"))
    return drawing


def _plot(chart: LineChart, font_name: str) -> Any:
    plot = LinePlot()
    plot.data, plot.annotations = [], []
    for number, (pen, x, y, band) in enumerate(chart.curves):
        known, ink = np.isfinite(y), pen.ink(on_dark=False)
        shown = np.clip(y, *chart.y_range) if chart.y_range else y
        plot.data.append(np.column_stack([x, shown])[known].tolist())
        line = plot.lines[number]
        line.strokeColor, line.strokeWidth, line.strokeDashArray = ink, pen.width, list(pen.dashes) or None
        if band:
            plot.annotations.append(partial(_band, np.r_[x, x[::-1]], np.r_[band[0], band[1][::-1]], ink))
    for axis in (plot.xValueAxis, plot.yValueAxis):
        axis.strokeColor = axis.gridStrokeColor = RULE
        axis.strokeWidth = axis.gridStrokeWidth = 0.3
        axis.visibleGrid, axis.visibleTicks = True, False
        axis.labels.fontName, axis.labels.fontSize, axis.labels.fillColor = font_name, _LABEL_SIZE, FAINT
    plot.xValueAxis.labelTextFormat, plot.yValueAxis.labelTextFormat = "{:g}".format, chart.y_text
    plot.xValueAxis.labels.dy, plot.yValueAxis.labels.dx = -2, -2
    plot.xValueAxis.joinAxisMode, plot.yValueAxis.joinAxisMode = "bottom", "left"
    plot.yValueAxis.valueMin, plot.yValueAxis.valueMax = chart.y_range or (0, None)
    plot.yValueAxis.valueStep = chart.y_step
    return plot


def _band(x: Floats, y: Floats, ink: Any, _plot: Any, x_scale: Any, y_scale: Any) -> Any:
    corners = [
        each for pair in zip(map(x_scale, x.tolist()), map(y_scale, y.tolist()), strict=True) for each in pair
    ]
    return Polygon(corners, fillColor=ink, fillOpacity=_BAND_OPACITY, strokeColor=None)
