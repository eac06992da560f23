"""One of the two views side by side. They share the crosshair, the zoom and the contrast."""

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QWheelEvent
from PySide6.QtWidgets import QSizePolicy, QWidget

from app.follow_up.painting import paint_caption, paint_slice, to_pixels
from app.follow_up.state import FollowUpState
from app.theme import ACCENT, FAINT, TEXT
from core.display import Plane
from core.geometry import Box, Floats
from core.history import VisitSlice, plane_through, short_text, visit_slice

_Align, _Button = Qt.AlignmentFlag, Qt.MouseButton
_MAX_SAMPLES = 360  # across; more would only be finer than the voxels, or slow a drag
_SPANS_MM = (15.0, 400.0)
_NOTCH, _STEP_MM = 120, 1.0
_CROSSHAIR_GAP = 14  # pixels, so that it hides nothing of a small lesion
_CONTRAST_PIXELS = 300.0  # a drag that moves the level by one width


class VisitView(QWidget):
    def __init__(self, state: FollowUpState, side: int) -> None:
        super().__init__()
        self._state, self._side, self._last = state, side, QPointF()
        self.setMinimumSize(200, 180)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        state.moved.connect(self.update)

    @property
    def _plane(self) -> Plane:
        return plane_through(self._state.record, self._state.crosshair_mm, self._state.orientation)

    @property
    def _mm_per_pixel(self) -> float:
        return self._state.span_mm / min(self.width(), self.height())

    @property
    def _extent_uv(self) -> Box:
        center_uv = self._plane.to_uv(self._state.center_mm)
        half_mm = self._mm_per_pixel * np.array([self.width(), self.height()]) / 2
        return center_uv - half_mm, center_uv + half_mm

    def to_pixel(self, point_mm: Floats) -> QPointF:
        return QPointF(*(self._plane.to_uv(point_mm) - self._extent_uv[0]) / self._mm_per_pixel)

    def _to_patient(self, pixel: QPointF) -> Floats:
        return self._plane.to_patient(
            self._extent_uv[0] + self._mm_per_pixel * np.array([pixel.x(), pixel.y()]), 0
        )

    def paintEvent(self, _event: QPaintEvent) -> None:
        state, rect = self._state, QRectF(self.rect())
        if not state.record.placed:
            return
        visit, share = state.visits[self._side], min(1, _MAX_SAMPLES / max(self.width(), self.height()))
        pixels = round(share * self.width()), round(share * self.height())
        picture = visit_slice(
            state.record, visit, self._plane, self._extent_uv, pixels, contrast=state.contrast
        )
        with QPainter(self) as painter:
            paint_slice(painter, rect, picture, state, visit)
            self._paint_crosshair(painter)
            self._paint_labels(painter, rect, picture, visit)

    def _paint_crosshair(self, painter: QPainter) -> None:
        at, reach = self.to_pixel(self._state.crosshair_mm), self.width() + self.height()
        color = QColor(ACCENT)
        color.setAlpha(130)
        painter.setPen(color)
        for way in (QPointF(1, 0), QPointF(-1, 0), QPointF(0, 1), QPointF(0, -1)):
            painter.drawLine(QLineF(at + way * _CROSSHAIR_GAP, at + way * reach))

    def _paint_labels(self, painter: QPainter, rect: QRectF, picture: VisitSlice, visit: int) -> None:
        across, middle = _Align.AlignHCenter, _Align.AlignVCenter
        edges = (
            _Align.AlignLeft | middle,
            _Align.AlignRight | middle,
            _Align.AlignTop | across,
            _Align.AlignBottom | across,
        )
        for letter, where in zip(picture.plane.edge_letters, edges, strict=True):
            paint_caption(painter, rect, letter, where, FAINT)
        for number, lines in picture.outlines.items():
            x, y = to_pixels(np.vstack(lines), picture, rect).T
            paint_caption(painter, QRectF(x.max(), y.min() - 14, 60, 24), str(number), _Align.AlignLeft, TEXT)
        if lesion := self._state.lesion:
            text = f"Lesion {lesion.number}: {short_text(lesion.at(visit))}"
            paint_caption(painter, rect, text, _Align.AlignLeft | _Align.AlignTop, TEXT)
        if picture.shades is None:
            paint_caption(painter, rect, "No image", _Align.AlignLeft | _Align.AlignBottom, FAINT)
        paint_caption(
            painter, rect.adjusted(0, 0, 0, -8), "10 mm", _Align.AlignRight | _Align.AlignBottom, FAINT
        )
        bar = 10 / self._mm_per_pixel
        painter.fillRect(QRectF(rect.right() - 4 - bar, rect.bottom() - 7, bar, 2), QColor(TEXT))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._last = event.position()
        if event.button() is _Button.LeftButton:
            state, point_mm = self._state, self._to_patient(event.position())
            state.look(crosshair_mm=point_mm)
            for lesion in state.record.lesions:
                seen = lesion.at(state.visits[self._side])
                if seen and any(each.region.contains(point_mm[None])[0] for each in seen.pieces):
                    state.select(lesion, go=False)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        state, last, self._last = self._state, self._last, event.position()
        if event.buttons() & _Button.LeftButton:
            state.look(crosshair_mm=self._to_patient(self._last))
        elif event.buttons() & _Button.MiddleButton:
            state.look(center_mm=state.center_mm + self._to_patient(last) - self._to_patient(self._last))
        elif event.buttons() & _Button.RightButton:
            drag, (shift, scale) = (self._last - last) / _CONTRAST_PIXELS, state.contrast
            state.look(
                contrast=(shift + scale * drag.y(), float(np.clip(scale * np.exp(drag.x()), 0.02, 30)))
            )

    def wheelEvent(self, event: QWheelEvent) -> None:
        state, notches = self._state, event.angleDelta().y() / _NOTCH
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            span_mm = float(np.clip(state.span_mm * 0.85**notches, *_SPANS_MM))
            offset_mm = self._to_patient(event.position()) - self._to_patient(QRectF(self.rect()).center())
            state.look(span_mm=span_mm, center_mm=state.center_mm + offset_mm * (1 - span_mm / state.span_mm))
        else:
            plane = self._plane
            state.look(crosshair_mm=state.crosshair_mm + notches * _STEP_MM * plane.forward * plane.normal)
