"""The tools that leave structures alone."""

from dataclasses import replace

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter

from app.actions.planning import Planning
from app.state.display import Display
from app.state.review import Review, Shown
from app.tools.tool import Pointer, Tool
from app.views.pictures import as_path, pen
from app.views.slice_marks import write
from core import InputError, Shot
from core.display import Plane, surface_holds
from core.geometry import as_point

_DRAG_PIXELS = 4  # less is the wobble of a click


def shots_under(shown: Shown, pointer: Pointer) -> list[int]:
    """Return the numbers of the shots under the pointer, that with the nearest centre first."""
    offsets_mm, margin_mm = pointer.point_mm - shown.centers_mm, 2 * pointer.pixel_mm
    distances_mm = np.linalg.norm(offsets_mm, axis=1)
    near = [
        n for n in np.argsort(distances_mm).tolist() if distances_mm[n] <= shown.reaches_mm[n] + margin_mm
    ]
    return [n for n in near if surface_holds(shown.offsets_mm(n), offsets_mm[n, None], margin_mm)[0]]


class Select(Tool):
    """The tool that moves the crosshair. A click selects a shot, and only a selected shot can be dragged."""

    cursor = Qt.CursorShape.ArrowCursor

    def __init__(self, display: Display, review: Review, planning: Planning) -> None:
        self._display, self._review, self._planning = display, review, planning
        self._pressed: Pointer | None = None
        self._held: tuple[int, Shot] | None = None
        self._has_moved = False

    def press(self, pointer: Pointer) -> None:
        self._pressed, self._has_moved, self._held = pointer, False, None
        number = self._review.selected_shot
        if number is not None and number in self._shots_under(pointer) and self._review.is_editable:
            self._held = number, self._review.shown.shots[number]
        else:
            self._display.move_crosshair(pointer.point_mm)

    def drag(self, pointer: Pointer) -> None:
        if self._pressed:
            distance_mm = np.linalg.norm(pointer.point_mm - self._pressed.point_mm)
            self._has_moved |= bool(distance_mm > _DRAG_PIXELS * pointer.pixel_mm)
            if not self._held:
                self._display.move_crosshair(pointer.point_mm)
            elif self._has_moved:
                self._review.preview(self._held[0], self._moved(pointer))

    def release(self, pointer: Pointer) -> None:
        if self._held and self._has_moved:
            self._planning.change_shot(self._held[0], self._moved(pointer), "move a shot")
        elif self._pressed and not self._has_moved:
            self._display.move_crosshair(pointer.point_mm)
            self._review.select_shot(next(iter(self._shots_under(pointer)), None))
        self._pressed = self._held = None

    def abandon(self) -> bool:
        held, self._held, self._pressed = self._held, None, None
        if held:
            self._review.preview(held[0], None)
        return held is not None

    def _moved(self, pointer: Pointer) -> Shot:
        assert self._held
        assert self._pressed
        number, shot = self._held
        if shot.locked:
            raise InputError(f"Shot {number + 1} is locked.")
        return replace(
            shot, center_mm=as_point(shot.center_mm + pointer.point_mm - self._pressed.point_mm)
        ).deliverable(self._review.shown.frame)

    def _shots_under(self, pointer: Pointer) -> list[int]:
        return shots_under(self._review.shown, pointer) if self._display.look.shots else []


class Ruler(Tool):
    def __init__(self) -> None:
        self._ends: tuple[Pointer, Pointer] | None = None

    @property
    def length_mm(self) -> float:
        return float(np.linalg.norm(self._ends[0].point_mm - self._ends[1].point_mm)) if self._ends else 0.0

    def press(self, pointer: Pointer) -> None:
        self._ends = pointer, pointer

    def drag(self, pointer: Pointer) -> None:
        if self._ends:
            self._ends = self._ends[0], pointer

    release = drag

    def abandon(self) -> bool:
        ends, self._ends = self._ends, None
        return ends is not None

    def paint(self, painter: QPainter, plane: Plane, index: int, hover: Pointer | None) -> None:
        if self._ends and self._ends[1].is_on(plane, index):
            line = plane.to_uv([each.point_mm for each in self._ends])
            for each in (pen("black", 3.5, alpha=140), pen("white", 1.5)):
                painter.strokePath(as_path([line]), each)
            end = painter.transform().map(QPointF(*line[1]))
            painter.resetTransform()
            write(
                painter,
                QRectF(end.x() + 6, end.y() - 26, 120, 30),
                Qt.AlignmentFlag.AlignLeft,
                f"{self.length_mm:.1f} mm",
            )
