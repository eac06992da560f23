"""The selected lesion's course: a picture at each visit, and a chart of its volume."""

import math

import pyqtgraph
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from app.follow_up.painting import paint_caption, paint_slice
from app.follow_up.state import EARLIER, LATER, FollowUpState
from app.theme import ACCENT, FAINT, MET, TEXT, WELL
from core.history import FOLLOWED, VisitSlice, lesion_strip, short_text, treatment_text

_GAP = 4  # pixels


class LesionStrip(QWidget):
    def __init__(self, state: FollowUpState) -> None:
        super().__init__()
        self._state, self._made_for = state, object()
        self._pictures: list[VisitSlice] = []
        self.setToolTip("Click a picture to show its visit on the right, or right-click for the left.")
        state.moved.connect(self._refresh)

    def squares(self) -> list[QRectF]:
        side = min(self.height(), self.width() / max(1, len(self._pictures)) - _GAP)
        return [
            QRectF(n * (side + _GAP), (self.height() - side) / 2, side, side)
            for n in range(len(self._pictures))
        ]

    def _refresh(self) -> None:
        state = self._state
        if (wanted := (state.lesion, state.orientation, state.contrast)) != self._made_for:
            self._made_for, self._pictures = wanted, []
            if state.lesion:
                self._pictures = lesion_strip(
                    state.record, state.lesion, state.orientation, contrast=state.contrast
                )
        self.update()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        for visit, square in enumerate(self.squares(), 1):
            if square.contains(event.position()) and (lesion := self._state.lesion):
                self._state.show_visit(
                    EARLIER if event.button() is Qt.MouseButton.RightButton else LATER, visit
                )
                self._state.look(crosshair_mm=lesion.outlined_by(visit).pieces[0].center_mm)

    def paintEvent(self, _event: QPaintEvent) -> None:
        state, left = self._state, Qt.AlignmentFlag.AlignLeft
        with QPainter(self) as painter:
            for visit, (picture, square) in enumerate(zip(self._pictures, self.squares(), strict=True), 1):
                paint_slice(painter, square, picture, state, visit)
                seen = state.lesion.at(visit) if state.lesion else None
                paint_caption(painter, square, f"Visit {visit}", left | Qt.AlignmentFlag.AlignTop, TEXT)
                paint_caption(painter, square, short_text(seen), left | Qt.AlignmentFlag.AlignBottom, TEXT)
                if visit in state.visits:
                    painter.setPen(QPen(QColor(ACCENT), 1))
                    painter.drawRect(square.adjusted(0, 0, -1, -1))


class VolumeChart(pyqtgraph.PlotWidget):  # type: ignore[misc]
    def __init__(self, state: FollowUpState) -> None:
        super().__init__(background=WELL, enableMenu=False)
        self._follow_up = state
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.showGrid(True, True, 0.12)
        self.plotItem.layout.setContentsMargins(2, 4, 10, 2)
        self.setLabel("left", "Volume, cc", color=FAINT)
        for side in ("left", "bottom"):
            self.getAxis(side).setTextPen(FAINT)
            self.getAxis(side).enableAutoSIPrefix(False)
        state.changed.connect(self._refresh)

    def _refresh(self) -> None:
        record, lesion = self._follow_up.record, self._follow_up.lesion
        self.clear()
        if lesion is None:
            return
        times = record.days or range(len(record.placed))
        names = [str(each.date) if record.days else f"Visit {n}" for n, each in enumerate(record.visits, 1)]
        self.getAxis("bottom").setTicks([list(zip(times, names, strict=True))])
        measured = [each for each in lesion.sightings if math.isfinite(each.volume_cc)]
        for seen in (each for each in measured if each.is_treated):
            pen = pyqtgraph.mkPen(MET, style=Qt.PenStyle.DashLine)
            where = {"position": 0.93, "color": MET}
            self.addItem(
                pyqtgraph.InfiniteLine(
                    times[seen.visit - 1], pen=pen, label=treatment_text(seen), labelOpts=where
                )
            )
        volumes_cc = [each.volume_cc for each in measured]
        self.plot(
            [times[each.visit - 1] for each in measured],
            volumes_cc,
            pen=pyqtgraph.mkPen(FOLLOWED, width=1.8),
            antialias=True,
            symbol="o",
            symbolSize=7,
            symbolBrush=FOLLOWED,
            symbolPen=None,
        )
        self.setXRange(0, max(1, times[-1]), padding=0.18)
        self.setYRange(-0.05 * max(volumes_cc), 1.25 * max(volumes_cc), padding=0)
