"""Charts of the DVH, the course of a search, and the trade-off between plans."""

import html
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pyqtgraph
from PySide6.QtCore import QPointF, QSize, Qt, Signal

from app.theme import ACCENT, FAINT, TEXT, WELL, legible
from core.metrics import Dvh
from core.model import Step
from core.packing import PackingStep
from core.structures import Color

_SEARCH_COLORS: tuple[Color, ...] = ((86, 180, 233), (230, 159, 0), (204, 121, 167))
_BACKGROUND_CURVE = (120, 130, 145, 110)


class _WholeAxis(pyqtgraph.AxisItem):  # type: ignore[misc]
    def tickSpacing(self, minVal: float, maxVal: float, size: float) -> list[tuple[float, float]]:
        steps = (first * 10**power for power in itertools.count() for first in (1, 2, 5))
        return [(next(step for step in steps if maxVal - minVal <= 8 * step), 0)]


class _Chart(pyqtgraph.PlotWidget):  # type: ignore[misc]
    def __init__(self, across: str, up: str, **axes: Any) -> None:
        super().__init__(background=WELL, enableMenu=False, axisItems=axes)
        self.setMinimumHeight(170)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.setAntialiasing(True)
        self.showGrid(True, True, 0.12)
        self.plotItem.layout.setContentsMargins(2, 8, 10, 2)
        for side, text in (("bottom", across), ("left", up)):
            self.setLabel(side, text, color=FAINT)
            self.getAxis(side).setTextPen(FAINT)
            self.getAxis(side).enableAutoSIPrefix(False)
        self._curves: list[Any] = []

    def sizeHint(self) -> QSize:
        return QSize(300, 170)

    def _show_curves(self, curves: Sequence[tuple[Any, Any, Any]]) -> None:
        """Show curves, each given as x, y and pen. Items are reused, since this follows a drag."""
        while len(self._curves) < len(curves):
            self._curves.append(pyqtgraph.PlotCurveItem(antialias=True))
            self.addItem(self._curves[-1])
        for n, item in enumerate(self._curves):
            item.setVisible(n < len(curves))
            if n < len(curves):
                item.setData(
                    np.asarray(curves[n][0], float),
                    np.asarray(curves[n][1], float),
                    pen=curves[n][2],
                    connect="finite",
                )


class DvhChart(_Chart):
    read_out = Signal(str)  # rich text, for the dose under the pointer

    def __init__(self) -> None:
        super().__init__("Dose, Gy", "Volume, %")
        self.setYRange(0, 102, padding=0)
        self._dvhs: Mapping[str, Dvh] = {}
        self._colors: Mapping[str, Color] = {}
        self._drawn: object = None
        self._background = pyqtgraph.PlotCurveItem(pen=pyqtgraph.mkPen(_BACKGROUND_CURVE), connect="finite")
        self.addItem(self._background)
        self._line = pyqtgraph.InfiniteLine(pen=pyqtgraph.mkPen(FAINT))
        self.addItem(self._line, ignoreBounds=True)
        self.scene().sigMouseMoved.connect(self._point_at)

    def show_dvhs(
        self,
        dvhs: Mapping[str, Dvh],
        colors: Mapping[str, Color],
        gy: float,
        dashed: Mapping[str, Dvh] | None = None,
        *,
        faint: Collection[str] = (),
    ) -> None:
        """Show DVHs, with the read-out at `gy`. `dashed` are those of a plan to compare; `faint` are grey."""
        drawn = (dict(dvhs), dict(colors), gy, dict(dashed or {}), set(faint))
        if drawn == self._drawn:
            return
        self._drawn, self._colors = drawn, colors
        self._dvhs = {name: dvh for name, dvh in dvhs.items() if name not in faint}
        styled = [(self._dvhs, Qt.PenStyle.SolidLine), (dashed or {}, Qt.PenStyle.DashLine)]
        highest_gy = 1.02 * max((dvh.max_gy for dvh in (*dvhs.values(), *(dashed or {}).values())), default=1)
        highest_gy = 2 * math.ceil(highest_gy / 2)  # so that the axis seldom changes during a drag
        doses_gy = np.linspace(0, highest_gy, 160)
        grey = [[*100 * dvh.share_above(doses_gy), np.nan] for name, dvh in dvhs.items() if name in faint]
        self._background.setData(np.tile([*doses_gy, np.nan], len(grey)), np.ravel(grey), connect="finite")
        self._show_curves(
            [
                (
                    doses_gy,
                    100 * dvh.share_above(doses_gy),
                    pyqtgraph.mkPen(colors.get(name, TEXT), width=1.8, style=style),
                )
                for each, style in styled
                for name, dvh in each.items()
            ]
        )
        self.setXRange(0, highest_gy, padding=0)
        self._read(gy)

    def _point_at(self, position: QPointF) -> None:
        self._read(max(0.0, round(self.getViewBox().mapSceneToView(position).x(), 1)))

    def _read(self, gy: float) -> None:
        self._line.setPos(gy)
        parts = [
            f'<font color="{legible(self._colors[name]).name()}">{html.escape(name)}</font>'
            f"&nbsp;{100 * dvh.share_above(gy):.1f}%"
            for name, dvh in self._dvhs.items()
        ]
        self.read_out.emit(f"At {gy:g} Gy: " + ", ".join(parts) if parts else "")


class SearchChart(_Chart):
    def __init__(self) -> None:
        super().__init__("Iteration", "%", bottom=_WholeAxis("bottom"))
        self._marker = pyqtgraph.InfiniteLine(pen=pyqtgraph.mkPen(FAINT))
        self.addItem(self._marker, ignoreBounds=True)

    def show_steps(self, steps: Sequence[Step], marked: int) -> str:
        """Plot the steps, and return the marked one's metrics as rich text, which is also the legend."""
        rows = [_figures(step) for step in steps]
        names = list(rows[-1]) if rows else []
        pens = [pyqtgraph.mkPen(color, width=1.8) for color in _SEARCH_COLORS]
        self._show_curves(
            [(range(len(rows)), [row[name] for row in rows], pens[n]) for n, name in enumerate(names)]
        )
        self.setXRange(0, max(1, len(rows) - 1), padding=0.02)
        is_high = bool(rows) and not any(value < 65 for value in rows[-1].values())
        self.setYRange(60 if is_high else 0, 100, padding=0.03)
        self._marker.setPos(marked)
        return "<br>".join(
            f'<font color="{pens[n].color().name()}">■</font> {name}: <b>{rows[marked][name]:.1f}%</b>'
            for n, name in enumerate(names)
            if not math.isnan(rows[marked][name])
        )


def _figures(step: Step) -> dict[str, float]:
    if isinstance(step, PackingStep):
        return {name.removesuffix("_percent").title(): value for name, value in vars(step.figures).items()}
    return {"Coverage": 100 * step.coverage, "Paddick index": 100 * step.paddick}


class TradeOffChart(_Chart):
    chosen = Signal(str)  # a plan's uid

    def __init__(self) -> None:
        super().__init__("Beam-on time, min", "Paddick index")
        self._points = pyqtgraph.ScatterPlotItem(size=13, pen=pyqtgraph.mkPen(WELL))
        self.addItem(self._points)
        self._points.sigClicked.connect(lambda _item, points, _event: self.chosen.emit(points[0].data()))

    def show_plans(self, plans: Mapping[str, tuple[float, float]], shown_uid: str | None, up: str) -> None:
        """Plot plans, given by uid as their beam-on time and the metric called `up`."""
        self.setLabel("left", up, color=FAINT)
        self._points.setData(
            [
                {"pos": place, "data": uid, "brush": ACCENT if uid == shown_uid else FAINT}
                for uid, place in plans.items()
            ]
        )
        if plans:
            low, high = np.min(list(plans.values()), axis=0), np.max(list(plans.values()), axis=0)
            self.setRange(
                xRange=(low[0] - 3, high[0] + 3), yRange=(0.99 * low[1], 1.01 * high[1]), padding=0.06
            )
