"""Every lesion at once, each on a slice through its middle, to check a plan at a glance."""

import math
import time

from PySide6.QtCore import QEvent, QObject, QPointF, QRectF, QSize, Qt, QTimer
from PySide6.QtGui import (
    QColor,
    QHelpEvent,
    QImage,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QShowEvent,
)
from PySide6.QtWidgets import QPushButton, QScrollArea, QToolTip, QVBoxLayout, QWidget

from app.state.review import PlanStatus
from app.state.tour import Stop
from app.theme import ACCENT, FAINT, MET, PANEL, UNMET, VIEW, legible
from app.views.pictures import pen
from app.views.slice_layers import SliceLayers
from app.widgets import Choice, column, rich_label, row, tooltip, volume_text
from app.workstation import Workstation
from core.display import Orientation, Plane, isodoses
from core.structures import inner_point

_LEAST_TILE, _GAP = 100, 2  # pixels
_SECONDS_AT_ONCE = 0.04  # tiles are drawn a few at a time, so that the window stays alive
_SCALE_MM = 5
_Align = Qt.AlignmentFlag


class _Tiles(QWidget):
    def __init__(self, station: Workstation, orientation: Choice) -> None:
        super().__init__()
        self._station, self._orientation = station, orientation
        self.setObjectName("tiles")
        self.stops: list[Stop] = []
        self._pictures: dict[int, QImage] = {}
        self._outdated: list[int] = []
        self._columns, self._tile = 1, QSize(_LEAST_TILE, _LEAST_TILE)
        self.timer = QTimer(self, singleShot=True, interval=0)
        self.timer.timeout.connect(self._draw_some)

    def arrange(self, room: QSize) -> None:
        """Lay out the largest tiles that all fit, or else the smallest that can be read."""
        stops = self._station.tour.stops()
        if [each.region for each in stops] != [each.region for each in self.stops]:
            self._pictures = {}
        self.stops, count = stops, max(1, len(stops))
        most = max(1, min(count, room.width() // _LEAST_TILE))
        self._columns = max(
            range(1, most + 1), key=lambda n: min(room.width() / n, room.height() / math.ceil(count / n))
        )
        rows = math.ceil(count / self._columns)
        self._tile = QSize(room.width() // self._columns, max(_LEAST_TILE, room.height() // rows))
        self.setFixedSize(room.width(), rows * self._tile.height())
        # Those that have waited longest come first, so that a running search starves none.
        self._outdated = [n for n in dict.fromkeys([*self._outdated, *range(len(stops))]) if n < len(stops)]
        self.timer.start()

    def forget(self) -> None:
        self.stops, self._pictures, self._outdated = [], {}, []

    def area_of(self, number: int) -> QRectF:
        down, across = divmod(number, self._columns)
        width, height = self._tile.width(), self._tile.height()
        return QRectF(across * width, down * height, width - _GAP, height - _GAP)

    def caption(self, stop: Stop) -> tuple[str, str]:
        """Return a lesion's dose and coverage as text, and the colour for it."""
        review, prescription = self._station.review, self._station.session.case.prescription
        text, plan = f"{prescription.aim(stop.target).dose_gy:g} Gy", review.plan
        if plan and review.shown.status is PlanStatus.CURRENT:
            own = [
                (lesion, indices)
                for lesion, indices in zip(plan.problem.lesions, plan.lesion_indices, strict=True)
                if lesion.target == stop.target.name
            ]
            if own:
                lesion, indices = own[(stop.number or 1) - 1]
                goals = [
                    goal
                    for goal in plan.goals
                    if goal.structure == lesion.target and lesion.label in goal.measure
                ]
                is_met = all(goal.met for goal in goals)
                return f"{text}  {indices.coverage:.1%}" + " !" * (not is_met), MET if is_met else UNMET
        return text, FAINT

    def paintEvent(self, _event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(PANEL))
            for number, stop in enumerate(self.stops):
                area = self.area_of(number)
                painter.fillRect(area, QColor(VIEW))
                if number in self._pictures:
                    painter.drawImage(area, self._pictures[number])
                if stop.target is self._station.session.selected:
                    painter.setPen(pen(ACCENT, 2))
                    painter.drawRect(area.adjusted(1, 1, -1, -1))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if event.button() is Qt.MouseButton.LeftButton and (stop := self._stop_at(event.position())):
            self._station.display.set(contact_sheet=False)
            self._station.tour.visit(stop)

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QHelpEvent) and (stop := self._stop_at(QPointF(event.pos()))):
            text = f"{stop.name}, {volume_text(stop.region.volume_mm3 / 1000)} cc. Click to go there."
            QToolTip.showText(event.globalPos(), tooltip(text), self)
            return True
        return super().event(event)

    def _stop_at(self, pixel: QPointF) -> Stop | None:
        return next((stop for n, stop in enumerate(self.stops) if self.area_of(n).contains(pixel)), None)

    def _draw_some(self) -> None:
        deadline = time.perf_counter() + _SECONDS_AT_ONCE
        while self._outdated and self.isVisible():
            number = self._outdated.pop(0)
            self._pictures[number] = self._picture_of(self.stops[number], self.area_of(0))
            if time.perf_counter() > deadline:
                self.timer.start()
                break
        self.update()

    def _picture_of(self, stop: Stop, area: QRectF) -> QImage:
        station, ratio = self._station, self.devicePixelRatioF()
        picture = QImage((area.size() * ratio).toSize(), QImage.Format.Format_RGB32)
        picture.setDevicePixelRatio(ratio)
        picture.fill(QColor(VIEW))
        plane = Plane.from_grid(station.session.case.grid, self._orientation.value)
        low, high = stop.region.bounds_mm
        line = self.fontMetrics().height()
        # Room for the half isodose, which is about half as wide again as the lesion.
        scale = min(area.width(), area.height() - 2 * line) / (1.6 * (high - low).max() + 7)
        layers = SliceLayers(station.session, station.display, station.review, is_tile=True)
        with QPainter(picture) as painter:
            painter.translate(area.center())
            painter.scale(scale, scale)
            painter.translate(*-plane.to_uv((low + high) / 2))
            seen = painter.transform().inverted()[0].mapRect(area)
            layers.paint(painter, plane, plane.index_at(inner_point(stop.region)), seen)
            painter.resetTransform()
            painter.setFont(self.font())
            name = legible(stop.target.color).name()
            for top, (text, color) in ((0, (stop.name, name)), (area.height() - line, self.caption(stop))):
                strip = QRectF(0, top, area.width(), line)
                painter.fillRect(strip, QColor(0, 0, 0, 200))
                painter.setPen(QColor(color))
                text = self.fontMetrics().elidedText(
                    text, Qt.TextElideMode.ElideMiddle, int(area.width()) - 6
                )
                painter.drawText(strip.adjusted(4, 0, 0, 0), _Align.AlignLeft | _Align.AlignVCenter, text)
            painter.fillRect(QRectF(4, area.height() - line - 5, _SCALE_MM * scale, 2), QColor("white"))
        return picture


class ContactSheet(QWidget):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._station = station
        orientation = Choice((each.name.title(), each) for each in Orientation)
        self._orientation = orientation
        orientation.setObjectName("sheet_orientation")
        orientation.setFixedWidth(100)
        orientation.activated.connect(self._refresh)
        self.tiles, self._legend = _Tiles(station, orientation), rich_label("sheet_legend")
        self._scroll = QScrollArea()
        self._scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._scroll.setWidget(self.tiles)
        back = QPushButton("Back to the views")
        back.setFixedWidth(back.sizeHint().width())
        back.clicked.connect(lambda: station.display.set(contact_sheet=False))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(column(row(orientation, self._legend, back), margin=4))
        layout.addWidget(self._scroll, 1)
        self._scroll.viewport().installEventFilter(self)
        station.session.opened.connect(self.tiles.forget)
        for signal in (
            station.session.changed,
            station.display.changed,
            station.review.changed,
            station.tour.reordered,
        ):
            signal.connect(self._refresh)

    def showEvent(self, _event: QShowEvent) -> None:
        self.tiles.forget()  # what it last showed may be another plan's
        self._refresh()

    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        if event.type() is QEvent.Type.Resize:
            self._refresh()
        return False

    def _refresh(self) -> None:
        if not self.isVisible() or not self._station.session.is_open:
            return
        shown, levels = self._station.review.shown, self._station.display.look.levels
        marks = [
            f'<font color="{QColor(*each.color).name()}">—&nbsp;{each.text}</font>'
            for each in (isodoses(levels, shown.prescriptions_gy) if shown.dose else ())
        ]
        left, _, top, _ = Plane.from_grid(
            self._station.session.case.grid, self._orientation.value
        ).edge_letters
        note = f"{left} is to the left and {top} at the top. Each bar is {_SCALE_MM} mm."
        self._legend.setText(" &nbsp; ".join(["", *marks, f'<font color="{FAINT}">{note}</font>']))
        self.tiles.arrange(self._scroll.viewport().size())
