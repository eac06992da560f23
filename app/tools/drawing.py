"""The tools that change a structure."""

import numpy as np
from PySide6.QtCore import QPointF
from PySide6.QtGui import QPainter

from app.actions.contouring import Contouring
from app.state.session import Session
from app.tools.pointing import Ruler
from app.tools.tool import Pointer, Tool
from app.views.pictures import as_path, pen
from core.display import Plane
from core.structures import Mask, stamps

_NEAR_PIXELS = 7


class _Drawing(Tool):
    draws = True

    def __init__(self, session: Session, contouring: Contouring) -> None:
        self._session, self._contouring = session, contouring

    def _stamp(self, stamp: Mask, *, erase: bool) -> None:
        if values := self._contouring.value_range:
            stamp = stamps.limited_to(stamp, values)
        self._session.editor.stamp(self._contouring.drawn_on().uid, stamp, erase=erase)


class Brush(_Drawing):
    def __init__(self, session: Session, contouring: Contouring, *, eraser: bool) -> None:
        super().__init__(session, contouring)
        self._eraser = eraser
        self._last: Pointer | None = None

    def press(self, pointer: Pointer) -> None:
        self._last = pointer
        self.drag(pointer)

    def drag(self, pointer: Pointer) -> None:
        if self._last:
            start, self._last, held = self._last, pointer, self._contouring.pen
            plane = pointer.plane
            swept = stamps.brush_sweep(
                plane.grid, plane.axis, start.point_mm, pointer.point_mm, held.diameter_mm, ball=held.ball
            )
            self._stamp(swept, erase=self._eraser or pointer.erase)

    def release(self, pointer: Pointer) -> None:
        self.drag(pointer)
        self.abandon()

    def abandon(self) -> bool:
        if self._last:
            self._last = None
            self._session.editor.end_stroke()
        return False

    def paint(self, painter: QPainter, plane: Plane, index: int, hover: Pointer | None) -> None:
        if hover:
            radius_mm = self._contouring.pen.diameter_mm / 2
            for each in (pen("black", 3, alpha=120), pen("white", 1, dashed=self._eraser or hover.erase)):
                painter.setPen(each)
                painter.drawEllipse(QPointF(*plane.to_uv(hover.point_mm)), radius_mm, radius_mm)


class OutlineTool(_Drawing):
    """The tool that draws an outline, freehand in one drag or as a polygon.

    Clicks are a polygon's corners, and drags may come between them.
    """

    def __init__(self, session: Session, contouring: Contouring) -> None:
        super().__init__(session, contouring)
        self._corners: list[Pointer] = []
        self._is_first_drag = False

    def press(self, pointer: Pointer) -> None:
        if self._corners and not self._corners[0].is_on(pointer.plane, pointer.index):
            self.abandon()
        self._is_first_drag = not self._corners
        if len(self._corners) >= 3 and _pixels_apart(pointer, self._corners[0]) < _NEAR_PIXELS:
            self.finish()
        else:
            self._corners.append(pointer)

    def drag(self, pointer: Pointer) -> None:
        if self._corners and _pixels_apart(pointer, self._corners[-1]) >= 2:
            self._corners.append(pointer)

    def release(self, pointer: Pointer) -> None:
        if self._is_first_drag and any(
            _pixels_apart(each, self._corners[0]) > _NEAR_PIXELS for each in self._corners
        ):
            self.finish()

    def finish(self) -> bool:
        corners, self._corners = self._corners, []
        if len(corners) >= 3:
            plane = corners[0].plane
            inside = stamps.polygon(plane.grid, plane.axis, np.array([each.point_mm for each in corners]))
            self._stamp(inside, erase=corners[0].erase or self._contouring.pen.cut)
            self._session.editor.end_stroke()
        return bool(corners)

    def abandon(self) -> bool:
        corners, self._corners = self._corners, []
        return bool(corners)

    def paint(self, painter: QPainter, plane: Plane, index: int, hover: Pointer | None) -> None:
        if self._corners and self._corners[0].is_on(plane, index):
            line = plane.to_uv([each.point_mm for each in (*self._corners, hover) if each])
            painter.strokePath(as_path([line]), pen("white", 1.5))
            painter.strokePath(as_path([line[[-1, 0]]]), pen("white", 1, dashed=True))
            radius_mm = 4 * self._corners[0].pixel_mm
            painter.setPen(pen("white", 1))
            painter.drawEllipse(QPointF(*line[0]), radius_mm, radius_mm)


class Fill(_Drawing):
    def press(self, pointer: Pointer) -> None:
        structure, plane = self._contouring.drawn_on(), pointer.plane
        erase, values = pointer.erase or self._contouring.pen.cut, self._contouring.value_range
        area = stamps.flood(
            plane.grid, plane.axis, pointer.point_mm, structure.region, erase=erase, values=values
        )
        self._session.editor.stamp(structure.uid, area, erase=erase)
        self._session.editor.end_stroke()


class LesionTool(Ruler):
    """The tool that outlines a lesion from a click, or from a drag, which it measures as it goes.

    While a lesion waits to be accepted, the right button cuts from it.
    """

    def __init__(self, contouring: Contouring) -> None:
        super().__init__()
        self._contouring = contouring

    @property
    def takes_right_button(self) -> bool:
        return self._contouring.proposal is not None

    def press(self, pointer: Pointer) -> None:
        if pointer.erase:
            self._contouring.trim_proposal(pointer.point_mm)
        else:
            super().press(pointer)

    def release(self, pointer: Pointer) -> None:
        ends, self._ends = self._ends, None
        if ends:
            is_drag = _pixels_apart(ends[0], pointer) > _NEAR_PIXELS / 2
            self._contouring.propose_lesion(np.array([ends[0].point_mm, pointer.point_mm][: 1 + is_drag]))

    def abandon(self) -> bool:
        """Stop a drag, or the search from a click. The same Esc goes on to discard an outline that waits."""
        was_finding = self._contouring.stop_finding()
        return super().abandon() or (was_finding and self._contouring.proposal is None)


def _pixels_apart(a: Pointer, b: Pointer) -> float:
    return float(np.linalg.norm(a.point_mm - b.point_mm)) / a.pixel_mm
