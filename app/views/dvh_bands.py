"""The bands that a set-up error puts around a chart's DVHs."""

import numpy as np
import pyqtgraph
from PySide6.QtCore import QObject, Qt
from PySide6.QtGui import QColor, QPen
from PySide6.QtWidgets import QGraphicsPathItem

from app.views.charts import DvhChart
from app.views.pictures import as_path
from app.workstation import Workstation
from core.geometry import Floats

_ALPHA = 60


class DvhBands(QObject):
    """It lives with the chart, and follows the curves that it shows."""

    def __init__(self, station: Workstation, chart: DvhChart) -> None:
        super().__init__(chart)
        self._checks, self._chart = station.checks, chart
        self._items: list[QGraphicsPathItem] = []
        station.checks.changed.connect(self._refresh)
        chart.redrawn.connect(self._refresh)

    def _refresh(self) -> None:
        while self._items:
            self._chart.removeItem(self._items.pop())
        bands = self._checks.setup.bands if self._checks.setup else {}
        for name, color in self._chart.curve_colors.items():
            if band := bands.get(name):
                whole = band.volume_cc if self._chart.is_in_cc else 100
                edge = np.r_[band.doses_gy, band.doses_gy[::-1]], whole * np.r_[band.low, band.high[::-1]]
                area = self._add(np.column_stack(edge), pyqtgraph.mkPen(None))
                area.setBrush(QColor(*color, _ALPHA))
                # A target's band is without its margin, and so does not lie on the chart's own curve.
                self._add(
                    np.column_stack([band.doses_gy, whole * band.unshifted]),
                    pyqtgraph.mkPen(color, style=Qt.PenStyle.DotLine),
                )

    def _add(self, line: Floats, pen: QPen) -> QGraphicsPathItem:
        self._items.append(item := QGraphicsPathItem(as_path([line])))
        item.setPen(pen)
        item.setZValue(-1)
        self._chart.addItem(item, ignoreBounds=True)
        return item
