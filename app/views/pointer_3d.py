"""What the mouse does to shots in the 3D view: a click selects one, and the selected one can be dragged."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from PySide6.QtCore import QPointF

from app.state.display import Layer
from app.workstation import Workstation
from core import InputError, Shot
from core.display import ray_entry_mm
from core.geometry import Floats, as_point

_DRAG_PIXELS = 4  # less is the wobble of a click
KeptSide = Callable[[], tuple[Floats, Floats] | None]  # as `Scene.kept_side`


class ShotPointer:
    """The mouse handler for shots. Each step returns whether it took the event from the camera."""

    def __init__(self, plotter: Any, station: Workstation, kept_side: KeptSide) -> None:
        self._kept_side = kept_side
        self._plotter, self._station, self._review = plotter, station, station.review
        self._pressed: QPointF | None = None
        self._held: tuple[int, Shot] | None = None
        self._has_moved = False

    def press(self, pixel: QPointF) -> bool:
        self._pressed, self._has_moved, self._held = pixel, False, None
        number, shots = self._review.selected_shot, self._shots()
        if (
            number is not None
            and shots
            and self._review.is_editable
            and self._hit([number], pixel) is not None
        ):
            self._held = number, shots[number]
        return self._held is not None

    def drag(self, pixel: QPointF) -> bool:
        if self._pressed is not None:
            self._has_moved |= (pixel - self._pressed).manhattanLength() >= _DRAG_PIXELS
        if self._held and self._has_moved and not self._held[1].locked and self._is_still_held():
            self._review.preview(self._held[0], self._moved(pixel))
        return self._held is not None

    def release(self, pixel: QPointF) -> bool:
        was_held = self._held is not None
        if self._held and self._has_moved and self._is_still_held():
            with self._station.session.reporting(quietly=True):
                number, shot = self._held
                if shot.locked:
                    raise InputError(f"Shot {number + 1} is locked.")
                moved = self._moved(pixel)
                self._station.planning.change_shot(number, moved, "move a shot")
                self._station.display.move_crosshair(np.array(moved.center_mm))
        elif self._pressed is not None and not self._has_moved:
            self._pick(pixel)
        self._pressed = self._held = None
        return was_held

    def _is_still_held(self) -> bool:
        """Return whether the held shot is unchanged, since a key may have undone or deleted it meanwhile."""
        record = self._review.record
        if not (self._held and record and self._review.is_editable):
            return False
        return record.shots[self._held[0] : self._held[0] + 1] == (self._held[1],)

    def _shots(self) -> tuple[Shot, ...]:
        return self._review.shown.shots if self._station.display.look.layers[Layer.SHOTS][0] else ()

    def shot_at(self, pixel: QPointF) -> int | None:
        return self._hit(range(len(self._shots())), pixel)

    def _pick(self, pixel: QPointF) -> None:
        self._review.select_shot(number := self.shot_at(pixel))
        if number is not None:
            self._station.display.move_crosshair(self._review.shown.centers_mm[number])

    def _hit(self, numbers: Iterable[int], pixel: QPointF) -> int | None:
        """Return which of these shots is seen at a pixel. What is cut away is not seen."""
        shown, (origin_mm, direction) = self._review.shown, self._ray(pixel)
        if (side := self._kept_side()) and direction @ side[1] > 0:
            origin_mm = origin_mm + direction * ((side[0] - origin_mm) @ side[1]) / (direction @ side[1])
        entries = [
            (
                ray_entry_mm(shown.offsets_mm(n), origin_mm - shown.centers_mm[n], direction),
                shown.reaches_mm[n],
                n,
            )
            for n in numbers
        ]
        distance_mm, _, number = min(entries, default=(np.inf, 0, 0))
        return number if np.isfinite(distance_mm) else None

    def _moved(self, pixel: QPointF) -> Shot:
        """Return the held shot, dragged in the plane through its centre that faces the camera."""
        assert self._held
        assert self._pressed is not None
        shot, facing = self._held[1], np.array(self._plotter.camera.direction)
        start, end = (
            origin + along * ((shot.center_mm - origin) @ facing) / (along @ facing)
            for origin, along in map(self._ray, (self._pressed, pixel))
        )
        return replace(shot, center_mm=as_point(shot.center_mm + end - start)).deliverable(
            self._review.shown.frame
        )

    def _ray(self, pixel: QPointF) -> tuple[Floats, Floats]:
        """Return a point under the pixel, and the direction away from the camera."""
        renderer, ratio = self._plotter.renderer, self._plotter.devicePixelRatioF()
        ends = []
        for depth in (0.0, 1.0):
            renderer.SetDisplayPoint(pixel.x() * ratio, (self._plotter.height() - pixel.y()) * ratio, depth)
            renderer.DisplayToWorld()
            ends.append(np.array(renderer.GetWorldPoint()[:3]))
        return ends[0], ends[1] - ends[0]
