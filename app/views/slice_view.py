"""One of the three slice views: its zoom and pan, and what the mouse does in it."""

import numpy as np
from PySide6.QtCore import QEvent, QPointF, QRectF, Qt, QTimer, Signal
from PySide6.QtGui import (
    QColor,
    QEnterEvent,
    QFocusEvent,
    QHelpEvent,
    QImage,
    QKeyEvent,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QTransform,
    QWheelEvent,
)
from PySide6.QtWidgets import QAbstractSpinBox, QApplication, QLineEdit, QToolTip, QWidget

from app.state.display import Display
from app.state.review import Review
from app.state.session import Session
from app.theme import ACCENT, FAINT, TEXT, VIEW
from app.tools.pointing import shots_under
from app.tools.tool import Pointer
from app.tools.toolbox import Toolbox
from app.views import slice_marks
from app.views.dose_layers import wash_from_gy
from app.views.slice_layers import SliceLayers
from app.widgets import tooltip
from core.display import SPILLED, UNDER_DOSED, Orientation, Plane, isodoses
from core.geometry import Box, Floats, box_corners

_Button, _Modifier, _Align = Qt.MouseButton, Qt.KeyboardModifier, Qt.AlignmentFlag
_STROKE_PAUSE_MS = 120  # between redraws of the views that a stroke is not in
_NOTCH = 120  # of a mouse wheel; a touchpad sends fractions of it
_FRAME_MARGINS_MM = (9.0, 13.0)  # around a small lesion, and around anything large
_SPANS_MM = (6.0, 900.0)  # of the view's shorter side
_TITLE_PIXELS, _LINE_PIXELS = 36, 16

Zoom = tuple[Floats, Floats, bool]  # the centre, the span, and whether everything is in view


class SliceView(QWidget):
    pointed = Signal(object)  # the patient position under the pointer, or None
    double_clicked = Signal()

    def __init__(
        self, orientation: Orientation, session: Session, display: Display, review: Review, toolbox: Toolbox
    ) -> None:
        super().__init__()
        self.orientation = orientation
        self._session, self._display, self._review, self._toolbox = session, display, review, toolbox
        self.layers = SliceLayers(session, display, review)
        self._plane: Plane | None = None
        self._center_uv: Floats = np.zeros(2)
        self._span_uv: Floats = np.ones(2)  # at least this much is in view
        self.shows_everything = True
        self._drag, self._drag_button = "", _Button.NoButton
        self._last = QPointF()
        self._indexed: tuple[object, int] = (None, 0)  # asked for many times in each repaint
        self._later = QTimer(self, singleShot=True, interval=_STROKE_PAUSE_MS)
        self._later.timeout.connect(self.redraw)
        self._picture = QImage()
        self.written: list[str] = []  # the names and doses on it

        self._drawn_for: object = None
        self._space_down, self._wheel = False, 0
        self.setObjectName(orientation.name.lower())
        self.setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumSize(160, 120)
        session.opened.connect(self._reset)
        display.framed.connect(self.frame)
        display.crosshair_moved.connect(self._keep_crosshair_in_view)
        for signal in (display.changed, review.changed, toolbox.contouring.changed):
            signal.connect(self.redraw)
        session.changed.connect(self._follow_case)
        toolbox.changed.connect(self.update)
        toolbox.hovered.connect(self._follow_hover)

    @property
    def plane(self) -> Plane:
        assert self._plane
        return self._plane

    @property
    def index(self) -> int:
        if self._indexed[0] is not (crosshair_mm := self._display.crosshair_mm):
            self._indexed = crosshair_mm, self.plane.index_at(crosshair_mm)
        return self._indexed[1]

    @property
    def pixels_per_mm(self) -> float:
        return float(min(self.width() / self._span_uv[0], self.height() / self._span_uv[1]))

    @property
    def zoom(self) -> Zoom:
        return self._center_uv, self._span_uv, self.shows_everything

    @zoom.setter
    def zoom(self, zoom: Zoom) -> None:
        self._center_uv, self._span_uv, self.shows_everything = zoom
        self.update()

    def to_pixel(self, point_mm: Floats) -> QPointF:
        return self._transform().map(QPointF(*self.plane.to_uv(point_mm)))

    def to_patient(self, pixel: QPointF) -> Floats:
        return self.plane.to_patient(self._to_uv(pixel), self.index)

    def frame(self, box_mm: Box | None) -> None:
        """Zoom to a box, or else to the whole image."""
        low, high = self.plane.extent_uv(
            self.plane.grid.corners_mm if box_mm is None else box_corners(*box_mm)
        )
        self._center_uv, self.shows_everything = (low + high) / 2, box_mm is None
        self._span_uv = high - low
        if box_mm is not None:
            size_mm = np.ptp(box_mm, axis=0).max()
            self._span_uv = np.full(2, size_mm + 2 * np.clip(size_mm, *_FRAME_MARGINS_MM))
        self.update()

    def step_slices(self, count: int) -> None:
        now, plane = self._display.crosshair_mm, self.plane
        index = int(np.clip(self.index + count * plane.forward, 0, plane.grid.shape[plane.axis] - 1))
        self._toolbox.contouring.orientation = self.orientation
        self._display.move_crosshair(plane.to_patient(plane.to_uv(now), index))

    def paintEvent(self, _event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            if not self._plane:
                painter.fillRect(self.rect(), QColor(VIEW))
                return
            painter.drawImage(0, 0, self._drawn_layers())
            painter.setTransform(self._transform())
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self._toolbox.paint(painter, self.plane, self.index)
            painter.resetTransform()
            painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
            self._paint_marks(painter)

    def _drawn_layers(self) -> QImage:
        """Return the layers as a picture, cached since a step elsewhere or a hover changes only the marks."""
        transform, ratio = self._transform(), self.devicePixelRatioF()
        if self._drawn_for != (wanted := (self.index, transform, self.size(), ratio)):
            if self._picture.size() != self.size() * ratio:
                self._picture = QImage(self.size() * ratio, QImage.Format.Format_RGB32)
            self._picture.setDevicePixelRatio(ratio)
            self._picture.fill(QColor(VIEW))
            proposal, area = (
                self._toolbox.contouring.proposal,
                transform.inverted()[0].mapRect(QRectF(self.rect())),
            )
            with QPainter(self._picture) as painter:
                painter.setTransform(transform)
                self.layers.paint(painter, self.plane, self.index, area, proposal.cells if proposal else None)
                painter.resetTransform()
                inside = QRectF(self.rect()).adjusted(0, _TITLE_PIXELS, 0, 0)
                self.written = slice_marks.draw_tags(painter, inside, self.layers.tags, transform)
                self._paint_lasting_marks(painter)

            self._drawn_for = wanted
        return self._picture

    def _follow_case(self) -> None:
        if self._drag or not (self._session.is_open and self._session.editor.in_stroke):
            self.redraw()
        elif not self._later.isActive():
            self._later.start()

    def redraw(self) -> None:
        self._later.stop()
        self._drawn_for = None
        self.update()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if not self._plane or self._drag:
            return
        self._last, self._drag_button = event.position(), event.button()
        self._toolbox.contouring.orientation = self.orientation
        if event.button() is _Button.MiddleButton or (
            event.button() is _Button.LeftButton and self._space_down
        ):
            self._drag = "pan"
        elif event.button() is _Button.RightButton and not self._toolbox.tool.takes_right_button:
            self._drag = "window"
        elif event.button() is _Button.LeftButton and event.modifiers() & _Modifier.ShiftModifier:
            self._drag = "crosshair"
            self._display.move_crosshair(self.to_patient(event.position()))
        elif (
            event.modifiers() & _Modifier.ControlModifier
            and (number := self._shot_at(self._last)) is not None
        ):
            self._review.isolate_shot(number)
        elif event.button() in (_Button.LeftButton, _Button.RightButton):
            self._drag = "tool"
            self._toolbox.press(self._pointer(event.position()))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if not self._plane:
            return
        moved, self._last = event.position() - self._last, event.position()
        if self._drag == "pan":
            self._center_uv = self._center_uv - np.array([moved.x(), moved.y()]) / self.pixels_per_mm
            self.shows_everything = False
            self.update()
        elif self._drag == "window":
            level, width = self._display.window(self._display.active_number)
            self._display.set_window(level + moved.y() * width / 300, width * 1.005 ** moved.x())
        elif self._drag == "tool":
            self._toolbox.drag(self._pointer(event.position()))
        elif self._drag == "crosshair" or event.modifiers() & _Modifier.ShiftModifier:
            self._display.move_crosshair(self.to_patient(event.position()))
        self._hover(event.position())

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if event.button() is self._drag_button:
            if self._plane and self._drag == "tool":
                self._toolbox.release(self._pointer(event.position()))
            self._drag, self._drag_button = "", _Button.NoButton

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if event.button() is _Button.LeftButton and not self._toolbox.tool.draws:
            self.double_clicked.emit()
        elif not self._toolbox.finish():  # two quick dabs of a brush are two dabs
            self.mousePressEvent(event)

    def wheelEvent(self, event: QWheelEvent) -> None:
        if not self._plane:
            return
        if event.modifiers() & _Modifier.ControlModifier:
            fixed_uv, shorter = self._to_uv(event.position()), self._span_uv.min()
            factor = np.clip(shorter * 0.85 ** (event.angleDelta().y() / _NOTCH), *_SPANS_MM) / shorter
            self._span_uv, self._center_uv = (
                self._span_uv * factor,
                fixed_uv + (self._center_uv - fixed_uv) * factor,
            )
            self.shows_everything = False
            self.update()
        else:
            self._wheel += event.angleDelta().y()
            if count := int(self._wheel / _NOTCH):
                self._wheel -= count * _NOTCH
                self.step_slices(count)
        self._hover(event.position())

    def keyPressEvent(self, event: QKeyEvent) -> None:
        steps = {Qt.Key.Key_Up: 1, Qt.Key.Key_Down: -1, Qt.Key.Key_PageUp: 10, Qt.Key.Key_PageDown: -10}
        if event.key() == Qt.Key.Key_Space:
            self._space_down = True
        elif self._plane and event.key() in steps:
            self.step_slices(steps[Qt.Key(event.key())])
        else:
            super().keyPressEvent(event)

    def keyReleaseEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Space and not event.isAutoRepeat():
            self._space_down = False

    def focusOutEvent(self, _event: QFocusEvent) -> None:
        self._space_down = False

    def enterEvent(self, _event: QEnterEvent) -> None:
        if not isinstance(QApplication.focusWidget(), QLineEdit | QAbstractSpinBox):
            self.setFocus()

    def leaveEvent(self, _event: QEvent) -> None:
        self._toolbox.hover(None)
        self.pointed.emit(None)

    def event(self, event: QEvent) -> bool:
        if not isinstance(event, QHelpEvent):
            return super().event(event)
        number = self._shot_at(QPointF(event.pos()))
        QToolTip.showText(
            event.globalPos(), tooltip("" if number is None else self._review.shot_text(number)), self
        )
        return True

    def _shot_at(self, pixel: QPointF) -> int | None:
        if not self._plane or self._drag or self._toolbox.name != "select" or not self._display.look.shots:
            return None
        return next(iter(shots_under(self._review.shown, self._pointer(pixel))), None)

    def _reset(self) -> None:
        self.layers.forget()
        self._indexed = (None, 0)
        self._plane = (
            Plane.from_grid(self._session.case.grid, self.orientation) if self._session.is_open else None
        )
        self._drag = ""
        if self._plane:
            self.frame(None)

    def _transform(self) -> QTransform:
        scale = self.pixels_per_mm
        x, y = np.array([self.width(), self.height()]) / 2 - self._center_uv * scale
        return QTransform(scale, 0, 0, scale, x, y)

    def _to_uv(self, pixel: QPointF) -> Floats:
        uv = self._transform().inverted()[0].map(pixel)
        return np.array([uv.x(), uv.y()])

    def _pointer(self, pixel: QPointF) -> Pointer:
        erase = self._drag_button is _Button.RightButton
        return Pointer(self.to_patient(pixel), self.plane, self.index, 1 / self.pixels_per_mm, erase)

    def _hover(self, pixel: QPointF) -> None:
        self.setCursor(Qt.CursorShape.ClosedHandCursor if self._drag == "pan" else self._toolbox.tool.cursor)
        self._toolbox.hover(self._pointer(pixel))
        self.pointed.emit(self.to_patient(pixel))

    def _follow_hover(self, plane: Plane) -> None:
        if plane is self._plane:
            self.update()

    def _keep_crosshair_in_view(self) -> None:
        if self._plane and not self._drag and not self.underMouse():
            crosshair_mm = self._display.crosshair_mm
            if not QRectF(self.rect()).contains(self.to_pixel(crosshair_mm)):
                self._center_uv = self.plane.to_uv(crosshair_mm)
        self.update()

    def _paint_marks(self, painter: QPainter) -> None:
        area, plane = QRectF(self.rect()), self.plane
        slice_marks.draw_crosshair(painter, area, self.to_pixel(self._display.crosshair_mm))
        title = self.orientation.name.title()
        if plane.obliquity_deg >= 1:
            title += f", {plane.obliquity_deg:.0f}° oblique"
        active = self._toolbox.contouring.orientation is self.orientation
        slice_marks.write(
            painter, area, _Align.AlignLeft | _Align.AlignTop, title, ACCENT if active else TEXT
        )
        place = f"{plane.slice_number(self.index)} / {plane.grid.shape[plane.axis]}"
        if frame := self._session.case.frame:  # the three views together give the crosshair
            axis = int(np.abs(plane.normal).argmax())
            place += f"   {'XYZ'[axis]} {frame.to_leksell(self._display.crosshair_mm)[axis]:.1f}"
        slice_marks.write(painter, area, _Align.AlignLeft | _Align.AlignBottom, place, FAINT)

    def _paint_lasting_marks(self, painter: QPainter) -> None:
        """Paint the marks that a step in another view leaves as they are."""
        area, look, shown = QRectF(self.rect()), self._display.look, self._review.dosed
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
        slice_marks.draw_edge_letters(painter, area, self.plane.edge_letters)
        slice_marks.draw_scale(painter, area, self.pixels_per_mm)
        for n, text in enumerate(self._display.series_text.splitlines(), 1):
            below = area.adjusted(0, n * _LINE_PIXELS, 0, 0)
            slice_marks.write(painter, below, _Align.AlignLeft | _Align.AlignTop, text, FAINT)
        if not shown.dose:
            slice_marks.draw_legend(painter, area, [(shown.title, (255, 255, 255))], None)
            return
        entries = [(each.text, each.color) for each in isodoses(look.levels, shown.prescriptions_gy)]
        if look.misses and shown.indices:
            entries += [("Uncovered", UNDER_DOSED), ("Spill", SPILLED)]
        if shown is not self._review.shown:
            entries.insert(0, (self._review.dosed_title, (255, 255, 255)))
        elif compared := self._review.compared:
            entries.append((f"Dashed: {compared.name[:24]}", (200, 200, 200)))
        wash_gy = (
            (wash_from_gy(look.levels, shown.prescriptions_gy), shown.dose.max_gy) if look.wash else None
        )
        slice_marks.draw_legend(painter, area, entries, wash_gy)
