"""Many slices at once, to check a plan at a glance: one of every lesion, or all of one target."""

import html
import math
import time

from PySide6.QtCore import QEvent, QLineF, QObject, QPointF, QRectF, QSize, Qt, QTimer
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

from app.theme import ACCENT, FAINT, PANEL, VIEW
from app.views.pictures import pen
from app.views.slice_layers import SliceLayers, Use
from app.views.tiles import Tile, lesion_tiles, lightbox_tiles
from app.widgets import Choice, column, configured, rich_label, row, tooltip
from app.workstation import Workstation
from core.display import Orientation, Plane, isodoses

_LEAST_TILE, _GAP = 100, 2  # pixels
_SECONDS_AT_ONCE = 0.04  # tiles are drawn a few at a time, so that the window stays alive
_SCALE_MM = 5
_Align = Qt.AlignmentFlag


class _Tiles(QWidget):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._station = station
        self.setObjectName("tiles")
        self.shown: list[Tile] = []
        self._pictures: dict[int, QImage] = {}
        self._outdated: list[int] = []
        self._columns, self._tile = 1, QSize(_LEAST_TILE, _LEAST_TILE)
        self.timer = QTimer(self, singleShot=True, interval=0)
        self.timer.timeout.connect(self._draw_some)

    def arrange(self, tiles: list[Tile], plane: Plane, room: QSize) -> None:
        """Lay out the largest tiles that all fit, or else the smallest that can be read."""
        if [each.subject for each in tiles] != [each.subject for each in self.shown]:
            self._pictures = {}
        self.shown, self._plane, count = tiles, plane, max(1, len(tiles))
        most = max(1, min(count, room.width() // _LEAST_TILE))
        self._columns = max(
            range(1, most + 1), key=lambda n: min(room.width() / n, room.height() / math.ceil(count / n))
        )
        rows = math.ceil(count / self._columns)
        self._tile = QSize(room.width() // self._columns, max(_LEAST_TILE, room.height() // rows))
        self.setFixedSize(room.width(), rows * self._tile.height())
        # Those that have waited longest come first, so that a running search starves none.
        self._outdated = [n for n in dict.fromkeys([*self._outdated, *range(len(tiles))]) if n < len(tiles)]
        self.timer.start()

    def forget(self) -> None:
        self.shown, self._pictures, self._outdated = [], {}, []

    def area_of(self, number: int) -> QRectF:
        down, across = divmod(number, self._columns)
        width, height = self._tile.width(), self._tile.height()
        return QRectF(across * width, down * height, width - _GAP, height - _GAP)

    def paintEvent(self, _event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(PANEL))
            for number, tile in enumerate(self.shown):
                area = self.area_of(number)
                painter.fillRect(area, QColor(VIEW))
                if number in self._pictures:
                    painter.drawImage(area, self._pictures[number])
                if tile.is_selected:
                    painter.setPen(pen(ACCENT, 2))
                    painter.drawRect(area.adjusted(1, 1, -1, -1))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if event.button() is Qt.MouseButton.LeftButton and (tile := self._tile_at(event.position())):
            self._station.display.set(contact_sheet=False)
            tile.visit()

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QHelpEvent) and (tile := self._tile_at(QPointF(event.pos()))):
            QToolTip.showText(event.globalPos(), tooltip(f"{tile.tip}. Click to go there."), self)
            return True
        return super().event(event)

    def _tile_at(self, pixel: QPointF) -> Tile | None:
        return next((tile for n, tile in enumerate(self.shown) if self.area_of(n).contains(pixel)), None)

    def _draw_some(self) -> None:
        deadline = time.perf_counter() + _SECONDS_AT_ONCE
        while self._outdated and self.isVisible():
            number = self._outdated.pop(0)
            self._pictures[number] = self._picture_of(self.shown[number], self.area_of(0))
            if time.perf_counter() > deadline:
                self.timer.start()
                break
        self.update()

    def _picture_of(self, tile: Tile, area: QRectF) -> QImage:
        station, ratio = self._station, self.devicePixelRatioF()
        picture = QImage((area.size() * ratio).toSize(), QImage.Format.Format_RGB32)
        picture.setDevicePixelRatio(ratio)
        picture.fill(QColor(VIEW))
        plane, line = self._plane, self.fontMetrics().height()
        scale = min(area.width(), area.height() - 2 * line) / tile.span_mm
        layers = SliceLayers(station.session, station.display, station.review, Use.TILE)
        with QPainter(picture) as painter:
            painter.translate(area.center())
            painter.scale(scale, scale)
            painter.translate(*-plane.to_uv(tile.middle_mm))
            seen = painter.transform().inverted()[0].mapRect(area)
            layers.paint(painter, plane, tile.index, seen)
            painter.resetTransform()
            painter.setFont(self.font())
            if tile.is_marked:
                painter.setPen(pen("white", 1.5))
                painter.drawLines([QLineF(-5, -arm, 5, arm).translated(area.center()) for arm in (-5, 5)])
            for top, (text, color) in ((0, tile.title), (area.height() - line, tile.caption)):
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
        self.tiles, self._legend = _Tiles(station), rich_label("sheet_legend")
        self._kind = Choice(
            [("Every lesion", False), ("Every slice", True)], "Every slice is of the selected target"
        )
        configured(self._kind, objectName="sheet_kind", fixedWidth=120)
        self._kind.activated.connect(lambda _: station.display.set(lightbox=self._kind.value))
        self._scroll = QScrollArea()
        self._scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._scroll.setWidget(self.tiles)
        back = QPushButton("Back to the views")
        back.setFixedWidth(back.sizeHint().width())
        back.clicked.connect(lambda: station.display.set(contact_sheet=False))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(column(row(self._kind, orientation, self._legend, back), margin=4))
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
        shown, levels = self._station.review.dosed, self._station.display.look.levels
        marks = [
            f'<font color="{QColor(*each.color).name()}">—&nbsp;{each.text}</font>'
            for each in (isodoses(levels, shown.prescriptions_gy) if shown.dose else ())
        ]
        if title := self._station.review.dosed_title:
            marks.insert(0, title)
        plane = Plane.from_grid(self._station.session.case.grid, self._orientation.value)
        left, _, top, _ = plane.edge_letters
        series = html.escape(self._station.display.series_text.replace("\n", " with "))
        note = f"{left} is to the left and {top} at the top. Each bar is {_SCALE_MM} mm. {series}"
        if shown is not self._station.review.shown:
            marks.insert(0, f"Shot {(self._station.review.selected_shot or 0) + 1} alone")
        self._legend.setText(" &nbsp; ".join(["", *marks, f'<font color="{FAINT}">{note}</font>']))
        is_lightbox = self._station.display.look.lightbox
        self._kind.show_value(is_lightbox)
        tiles = (lightbox_tiles if is_lightbox else lesion_tiles)(self._station, plane)
        self.tiles.arrange(tiles, plane, self._scroll.viewport().size())
