"""Charts of the DVH and of the trade-off between plans, and what all charts share."""

import html
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pyqtgraph
from numpy.typing import ArrayLike
from PySide6.QtCore import QPointF, QSize, Qt, Signal

from app.theme import ACCENT, FAINT, TEXT, WELL, legible
from app.widgets import volume_text
from core.geometry import Floats
from core.metrics import Dvh
from core.structures import Color

_BACKGROUND_CURVE = (120, 130, 145, 110)


class Chart(pyqtgraph.PlotWidget):  # type: ignore[misc]
    def __init__(self, across: str, up: str, **axes: Any) -> None:
        super().__init__(background=WELL, enableMenu=False, axisItems=axes)
        self.setMinimumHeight(170)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.setAntialiasing(True)
        self.showGrid(True, True, 0.12)
        self.plotItem.layout.setContentsMargins(2, 8, 10, 2)
        for side, text in (("bottom", across), ("left", up)):
            if text:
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


class DvhChart(Chart):
    read_out = Signal(str)  # rich text, for the dose under the pointer
    redrawn = Signal()

    def __init__(self, *, is_small: bool = False) -> None:
        """Make an empty chart. A small one has its units in a corner, in place of the axes' titles."""
        super().__init__(*(("", "") if is_small else ("Dose, Gy", "Volume, %")))
        self._is_small, self._in_cc = is_small, False
        self._units = pyqtgraph.LabelItem(parent=self.getViewBox(), color=FAINT)
        self._units.anchor((1, 0), (1, 0))
        self._dvhs: Mapping[str, Dvh] = {}
        self._colors: Mapping[str, Color] = {}
        self._drawn: object = None
        self._background = pyqtgraph.PlotCurveItem(pen=pyqtgraph.mkPen(_BACKGROUND_CURVE), connect="finite")
        self.addItem(self._background)
        self._line = pyqtgraph.InfiniteLine(pen=pyqtgraph.mkPen(FAINT))
        self.addItem(self._line, ignoreBounds=True)
        self.scene().sigMouseMoved.connect(self._point_at)
        self._use_unit(in_cc=False)

    @property
    def marked_gy(self) -> float:
        return float(self._line.value())

    @property
    def is_in_cc(self) -> bool:
        return self._in_cc

    @property
    def curve_colors(self) -> dict[str, Color]:
        """By name, the colour of each structure's solid curve."""
        return {name: self._colors[name] for name in self._dvhs if name in self._colors}

    def show_dvhs(
        self,
        dvhs: Mapping[str, Dvh],
        colors: Mapping[str, Color],
        gy: float,
        dashed: Mapping[str, Dvh] | None = None,
        *,
        faint: Collection[str] = (),
        top_cc: float | None = None,
    ) -> None:
        """Show DVHs, with the read-out at `gy`.

        `dashed` are those of a plan to compare, and `faint` are grey. `top_cc` gives an axis in cc.
        """
        drawn = (dict(dvhs), dict(colors), gy, dict(dashed or {}), set(faint), top_cc)
        if drawn == self._drawn:
            return
        self._drawn, self._colors = drawn, colors
        if self._in_cc != (top_cc is not None):
            self._use_unit(in_cc=top_cc is not None)
        self._dvhs = {name: dvh for name, dvh in dvhs.items() if name not in faint}
        styled = [(self._dvhs, Qt.PenStyle.SolidLine), (dashed or {}, Qt.PenStyle.DashLine)]
        highest_gy = 1.02 * max([1, gy, *(dvh.max_gy for dvh in (*dvhs.values(), *(dashed or {}).values()))])
        highest_gy = 2 * math.ceil(highest_gy / 2)  # so that the axis seldom changes during a drag
        doses_gy = np.linspace(0, highest_gy, 120 if self._is_small else 400)
        grey = [[*self._volumes(dvh, doses_gy), np.nan] for name, dvh in dvhs.items() if name in faint]
        self._background.setData(np.tile([*doses_gy, np.nan], len(grey)), np.ravel(grey), connect="finite")
        self._show_curves(
            [
                (
                    doses_gy,
                    self._volumes(dvh, doses_gy),
                    pyqtgraph.mkPen(colors.get(name, TEXT), width=1.8, style=style),
                )
                for each, style in styled
                for name, dvh in each.items()
            ]
        )
        self.setRange(xRange=(0, highest_gy), yRange=(0, 1.03 * (top_cc or 100)), padding=0)
        self._read(gy)
        self.redrawn.emit()

    def _use_unit(self, *, in_cc: bool) -> None:
        self._in_cc, unit = in_cc, "cc" if in_cc else "%"
        if self._is_small:
            self._units.setText(f"{unit} by Gy")
        else:
            self.setLabel("left", f"Volume, {unit}", color=FAINT)

    def _volumes(self, dvh: Dvh, gy: ArrayLike) -> Floats:
        return dvh.share_above(gy) * (dvh.volume_cc if self._in_cc else 100)

    def _point_at(self, position: QPointF) -> None:
        self._read(max(0.0, round(self.getViewBox().mapSceneToView(position).x(), 1)))

    def _read(self, gy: float) -> None:
        self._line.setPos(gy)
        unit = "cc" if self._in_cc else "%"
        parts = [
            f"{colored_name(name, self._colors)}&nbsp;{amount_text(float(self._volumes(dvh, gy)), unit)}"
            for name, dvh in self._dvhs.items()
        ]
        self.read_out.emit(f"At {gy:g} Gy: " + ", ".join(parts) if parts else "")


def colored_name(name: str, colors: Mapping[str, Color]) -> str:
    """Return a structure's name as rich text."""
    return (
        f'<font color="{legible(colors[name]).name() if name in colors else TEXT}">{html.escape(name)}</font>'
    )


def amount_text(value: float, unit: str) -> str:
    """Return a dose or a volume with its unit, as rich text."""
    if math.isnan(value):
        return "none"
    if unit == "%":
        return f"{value:.1f}%"
    return f"{volume_text(value) if unit == 'cc' else f'{value:.2f}'}&nbsp;{unit}"


class TradeOffChart(Chart):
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
