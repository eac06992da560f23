"""Charts of the course of a search. Their iterations are on a logarithmic axis, since most happens first."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pyqtgraph
from PySide6.QtCore import QPointF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent

from app.theme import FAINT, TEXT
from app.views.charts import Chart
from core.display import collimator_color
from core.geometry import Floats
from core.packing import SearchState
from core.structures import Color

Curves = Mapping[str, tuple[Color, Sequence[float] | Floats]]  # by name; NaN where there is no value
_TICKS = (0, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000)
_AXIS_WIDTH = 34  # pixels, alike in all, so that their iterations line up


class StepChart(Chart):
    """Curves over a search's iterations. A click or a drag chooses one."""

    chosen = Signal(int)

    def __init__(self, height: int, *, has_numbers: bool = True) -> None:
        super().__init__("", "")
        self.setFixedHeight(height)
        self.plotItem.layout.setContentsMargins(0, 4, 10, 0 if has_numbers else 4)
        self.getAxis("left").setWidth(_AXIS_WIDTH)
        self.getAxis("left").setStyle(maxTickLevel=0)
        self.getAxis("bottom").setTicks([[(math.log1p(n), str(n)) for n in _TICKS]])
        self.getAxis("bottom").setStyle(showValues=has_numbers)
        self.setCursor(Qt.CursorShape.SplitHCursor)
        self._marker = pyqtgraph.InfiniteLine(pen=pyqtgraph.mkPen(TEXT))
        self._marker.setZValue(1)
        self.addItem(self._marker, ignoreBounds=True)
        self._count = 0

    def show_curves(self, curves: Curves, marked: int, span: tuple[float, float]) -> None:
        self._count = max((len(values) for _, values in curves.values()), default=0)
        across = np.log1p(np.arange(self._count))
        self._show_curves(
            [(across, values, pyqtgraph.mkPen(color, width=1.6)) for color, values in curves.values()]
        )
        self._mark(marked, span)

    def show_on_log_axis(self, curves: Curves, marked: int) -> None:
        logs = {name: (color, np.log(np.maximum(values, 0.1))) for name, (color, values) in curves.items()}
        every = np.concatenate([values for _, values in logs.values()])
        self.getAxis("left").setTicks([[(math.log(n), str(n)) for n in _TICKS[1:]]])
        self.show_curves(logs, marked, (np.nanmin(every) - 0.15, np.nanmax(every)))

    def show_sizes(self, states: Sequence[SearchState | None], marked: int) -> None:
        """Show how many spheres of each size the search holds, stacked with the largest at the bottom."""
        counts = [Counter(state.diameters_mm) for state in states if state]
        sizes_mm, self._count = sorted({mm for each in counts for mm in each}), len(states)
        across = np.log1p([n for n, state in enumerate(states) if state])
        tops = [
            [sum(n for mm, n in each.items() if mm >= size_mm) for each in counts] for size_mm in sizes_mm
        ]
        self._show_curves([(across.repeat(2)[1:], np.repeat(top, 2)[:-1], None) for top in tops])
        for item, size_mm in zip(self._curves, sizes_mm, strict=False):
            item.setFillLevel(0)
            item.setBrush(collimator_color(size_mm))
        self._mark(marked, (0, max(tops[0]) if tops else 1))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._choose(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._choose(event)

    def _choose(self, event: QMouseEvent) -> None:
        if event.buttons() & Qt.MouseButton.LeftButton and self._count:
            place: QPointF = self.getViewBox().mapSceneToView(self.mapToScene(event.position().toPoint()))
            self.chosen.emit(int(np.clip(round(math.expm1(min(place.x(), 20))), 0, self._count - 1)))

    def _mark(self, marked: int, span: tuple[float, float]) -> None:
        self.setRange(xRange=(0, math.log1p(max(1, self._count - 1))), yRange=span, padding=0.03)
        self._marker.setPos(math.log1p(max(0, marked)))


def key_text(entries: Sequence[tuple[Color, str, str]]) -> str:
    """Return a chart's legend as rich text, from each curve's colour, name and present value."""
    parts = (
        f'<font color="{QColor(*color).name()}">■</font>&nbsp;'
        f'<font color="{FAINT}">{name.replace(" ", "&nbsp;")}</font>&nbsp;{value}'
        for color, name, value in entries
    )
    return " &nbsp;".join(parts)
