"""The visits and the courses along a line of time. A click shows a visit on the right."""

from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from app.follow_up.state import EARLIER, LATER, FollowUpState
from app.theme import ACCENT, DISABLED, FAINT, MET, PANEL, TEXT
from core.history import Visit

_END, _LINE_Y, _HEIGHT = 90, 28, 56  # pixels
_LEAST_GAP = 130  # between visits, so that their labels do not overlap


class Timeline(QWidget):
    def __init__(self, state: FollowUpState) -> None:
        super().__init__()
        self._state = state
        self.setFixedHeight(_HEIGHT)
        self.setToolTip("Click a visit to show it on the right, or right-click to show it on the left.")
        state.changed.connect(self.update)

    def places(self) -> list[QPointF]:
        """Return where each visit is: by its date, but never so near to the next that they overlap."""
        record, length = self._state.record, self.width() - 2 * _END
        gaps = max(1, len(record.placed) - 1)
        times, gap = record.days or range(len(record.placed)), min(_LEAST_GAP, length / gaps)
        spare = (length - gaps * gap) / max(1, max(times, default=1))
        return [QPointF(_END + n * gap + spare * time, _LINE_Y) for n, time in enumerate(times)]

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if distances := [abs(each.x() - event.position().x()) for each in self.places()]:
            side = EARLIER if event.button() is Qt.MouseButton.RightButton else LATER
            self._state.show_visit(side, 1 + distances.index(min(distances)))

    def paintEvent(self, _event: QPaintEvent) -> None:
        state, center = self._state, Qt.AlignmentFlag.AlignCenter
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(QColor(DISABLED), 2))
            painter.drawLine(QLineF(_END / 2, _LINE_Y, self.width() - _END / 2, _LINE_Y))
            for number, (visit, at) in enumerate(zip(state.record.visits, self.places(), strict=True), 1):
                is_shown = number in state.visits
                painter.setPen(QPen(QColor(ACCENT if is_shown else FAINT), 2))
                painter.setBrush(QColor(ACCENT if is_shown else PANEL))
                painter.drawEllipse(at, 5, 5)
                painter.setPen(QColor(TEXT if is_shown else FAINT))
                painter.drawText(
                    QRectF(at.x() - _END, _LINE_Y + 7, 2 * _END, 20), center, state.record.label(number)
                )
                painter.setPen(QColor(MET))
                painter.drawText(QRectF(at.x() - _END, 0, 2 * _END, 20), center, _course_text(visit))


def _course_text(visit: Visit) -> str:
    if not visit.treatment:
        return ""
    day = visit.treatment.treated_on
    return f"▼ Treated on {day}" if day and day != visit.date else "▼ Treated"
