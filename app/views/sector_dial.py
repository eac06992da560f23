"""A shot's sectors as a dial, seen like an axial slice: sector 1 is anterior, and the rest run clockwise."""

import math
from collections.abc import Sequence
from functools import lru_cache

from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QIcon, QMouseEvent, QPainter, QPaintEvent, QPixmap
from PySide6.QtWidgets import QWidget

from app.theme import PANEL, TEXT, WELL
from core.display import BLOCKED_SECTOR, collimator_color
from core.dose import BLOCKED


def _paint_dial(painter: QPainter, area: QRectF, sizes_mm: Sequence[int], *, numbered: bool) -> None:
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    span_deg = 360 / len(sizes_mm)
    for n, size_mm in enumerate(sizes_mm):
        painter.setPen(QColor(PANEL) if numbered else Qt.PenStyle.NoPen)
        painter.setBrush(QColor(*(BLOCKED_SECTOR if size_mm == BLOCKED else collimator_color(size_mm))))
        painter.drawPie(area, round(16 * (90 - (n + 0.5) * span_deg)), round(16 * span_deg))
        if numbered:
            angle, reach = math.radians(n * span_deg), 0.35 * area.width()
            place = area.translated(reach * math.sin(angle), -reach * math.cos(angle))
            painter.setPen(QColor(TEXT if size_mm == BLOCKED else WELL))
            painter.drawText(place, Qt.AlignmentFlag.AlignCenter, str(size_mm or "B"))


@lru_cache(maxsize=512)
def dial_icon(sizes_mm: tuple[int, ...]) -> QIcon:
    picture = QPixmap(32, 32)
    picture.fill(Qt.GlobalColor.transparent)
    with QPainter(picture) as painter:
        _paint_dial(painter, QRectF(1, 1, 30, 30), sizes_mm, numbered=False)
    made = QIcon(picture)
    made.addPixmap(picture, QIcon.Mode.Selected)
    return made


class SectorDial(QWidget):
    clicked = Signal(int, int)  # the sector from 0, and +1 for the next size or -1 for the one before

    def __init__(self) -> None:
        super().__init__()
        self._sizes_mm: Sequence[int] = ()
        self.setFixedSize(104, 104)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setToolTip(
            "Click a sector for its next size, or right-click for the one before. The top is anterior."
        )

    def show_sizes(self, sizes_mm: Sequence[int]) -> None:
        self._sizes_mm = sizes_mm
        self.update()

    def paintEvent(self, _event: QPaintEvent) -> None:
        if self._sizes_mm:
            with QPainter(self) as painter:
                painter.setOpacity(1.0 if self.isEnabled() else 0.4)
                _paint_dial(
                    painter, QRectF(self.rect()).adjusted(1, 1, -1, -1), self._sizes_mm, numbered=True
                )

    def mousePressEvent(self, event: QMouseEvent) -> None:
        offset = event.position() - QPointF(self.width() / 2, self.height() / 2)
        if self._sizes_mm and math.hypot(offset.x(), offset.y()) <= self.width() / 2:
            sector = round(math.atan2(offset.x(), -offset.y()) / math.tau * len(self._sizes_mm)) % len(
                self._sizes_mm
            )
            self.clicked.emit(sector, -1 if event.button() is Qt.MouseButton.RightButton else 1)
