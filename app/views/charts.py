"""The DVH, the course of a search, and plans against each other."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyqtgraph
from PySide6.QtCore import QPointF, QSize, Qt, Signal
from PySide6.QtGui import QColor

from app.theme import ACCENT, FAINT, TEXT, WELL
from core.display.palette import OTHER_ISODOSES
from core.evaluation.dvh import Dvh
from core.model.plan import Step
from core.packing.spheres import PackingStep
from core.structures.structure import Color


class _Chart(pyqtgraph.PlotWidget):  # type: ignore[misc]
    def __init__(self, across: str, up: str) -> None:
        super().__init__(background=WELL, enableMenu=False)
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
        """Each as x, y and pen. Items are reused, since this follows a drag."""
        while len(self._curves) < len(curves):
            self._curves.append(pyqtgraph.PlotCurveItem(antialias=True))
            self.addItem(self._curves[-1])
        for n, item in enumerate(self._curves):
            item.setVisible(n < len(curves))
            if n < len(curves):
                item.setData(
                    np.asarray(curves[n][0], float), np.asarray(curves[n][1], float), pen=curves[n][2]
                )


class DvhChart(_Chart):
    read_out = Signal(str)  # rich text, for the dose under the pointer

    def __init__(self) -> None:
        super().__init__("Dose, Gy", "Volume, %")
        self.setYRange(0, 102, padding=0)
        self._dvhs: Mapping[str, Dvh] = {}
        self._colors: Mapping[str, Color] = {}
        self._line = pyqtgraph.InfiniteLine(pen=pyqtgraph.mkPen(FAINT))
        self.addItem(self._line, ignoreBounds=True)
        self.scene().sigMouseMoved.connect(self._point_at)

    def show_dvhs(
        self,
        dvhs: Mapping[str, Dvh],
        colors: Mapping[str, Color],
        gy: float,
        dashed: Mapping[str, Dvh] | None = None,
    ) -> None:
        """`gy` is where the read-out starts. `dashed` are those of a plan to compare."""
        self._dvhs, self._colors = dvhs, colors
        styled = [(dvhs, Qt.PenStyle.SolidLine), (dashed or {}, Qt.PenStyle.DashLine)]
        highest_gy = 1.02 * max((dvh.max_gy for each, _ in styled for dvh in each.values()), default=1)
        doses_gy = np.linspace(0, highest_gy, 160)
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
            f'<font color="{QColor(*self._colors[name]).name()}">{html.escape(name)}</font>'
            f"&nbsp;{100 * dvh.share_above(gy):.1f}%"
            for name, dvh in self._dvhs.items()
        ]
        self.read_out.emit(f"At {gy:g} Gy: " + ", ".join(parts) if parts else "")


class SearchChart(_Chart):
    def __init__(self) -> None:
        super().__init__("Iteration", "%")
        self._marker = pyqtgraph.InfiniteLine(pen=pyqtgraph.mkPen(FAINT))
        self.addItem(self._marker, ignoreBounds=True)

    def show_steps(self, steps: Sequence[Step], marked: int) -> str:
        """Returns the marked step's figures as rich text, which is also the legend."""
        rows = [_figures(step) for step in steps]
        names = list(rows[-1]) if rows else []
        pens = [pyqtgraph.mkPen(color, width=1.8) for color in OTHER_ISODOSES]
        self._show_curves(
            [(range(len(rows)), [row[name] for row in rows], pens[n]) for n, name in enumerate(names)]
        )
        self.setXRange(0, max(1, len(rows) - 1), padding=0.02)
        self.setYRange(0 if not steps or isinstance(steps[-1], PackingStep) else 60, 100, padding=0.03)
        self._marker.setPos(marked)
        return "<br>".join(
            f'<font color="{pens[n].color().name()}">■</font> {name}: <b>{rows[marked][name]:.1f}%</b>'
            for n, name in enumerate(names)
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

    def show_plans(self, plans: Mapping[str, tuple[float, float]], shown_uid: str | None) -> None:
        """Beam-on time and Paddick index, by uid."""
        self._points.setData(
            [
                {"pos": place, "data": uid, "brush": ACCENT if uid == shown_uid else FAINT}
                for uid, place in plans.items()
            ]
        )
        if plans:
            low, high = np.min(list(plans.values()), axis=0), np.max(list(plans.values()), axis=0)
            self.setRange(
                xRange=(low[0] - 3, high[0] + 3), yRange=(low[1] - 0.01, high[1] + 0.01), padding=0.02
            )
