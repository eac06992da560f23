"""How things are shown. None of it is part of the case."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np
from PySide6.QtCore import QObject, Signal

from app.state.session import Session
from core.display.levels import USUAL_LEVELS, Level
from core.geometry import Box, Floats, bounding_box
from core.imaging.image import Image
from core.structures.region import Region, inner_point
from core.structures.structure import Role, Structure

Window = tuple[float, float]  # level and width


class Fusion(StrEnum):
    FIRST = "First series"
    SECOND = "Second series"
    BLEND = "Blend"
    CHECKERBOARD = "Checkerboard"


class Layer(StrEnum):
    TARGETS = "Targets"
    CRITICAL = "Critical structures"
    SHOTS = "Shots"
    PRESCRIPTION = "Prescription isodose"
    HALF = "Half isodose"
    PLANES = "Slice planes"
    SKIN = "Skin"
    LARGE = "Brain and body"


def _usual_layers() -> dict[Layer, tuple[bool, float]]:
    return {
        Layer.TARGETS: (True, 0.22),
        Layer.CRITICAL: (True, 0.45),
        Layer.SHOTS: (True, 0.7),
        Layer.PRESCRIPTION: (True, 0.15),
        Layer.HALF: (False, 0.12),
        Layer.PLANES: (False, 0.9),
        Layer.SKIN: (True, 0.12),
        Layer.LARGE: (False, 0.1),
    }


@dataclass(frozen=True, kw_only=True)
class Look:
    fusion: Fusion = Fusion.FIRST
    blend: float = 0.5  # the second series' share
    windows: tuple[Window | None, Window | None] = (None, None)  # of the first and second series
    filled: bool = False
    skin: bool = True
    levels: tuple[Level, ...] = USUAL_LEVELS
    wash: bool = False
    misses: bool = False  # highlight uncovered target, and spill
    shots: bool = True
    layers: dict[Layer, tuple[bool, float]] = field(default_factory=_usual_layers)  # shown, and opacity
    dose_on_target: bool = True  # in 3D, in place of the shots, once there is a final dose
    contact_sheet: bool = False  # in place of the four views


class Display(QObject):
    changed = Signal()
    crosshair_moved = Signal()
    framed = Signal(object)  # a box for the views to zoom to, or None for everything

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self.look = Look()
        self.crosshair_mm: Floats = np.zeros(3)
        self._second_of: tuple[object, object] = (None, None)
        self._second: Image | None = None
        session.opened.connect(self._reset)

    def set(self, **changes: Any) -> None:
        self.look = replace(self.look, **changes)
        self.changed.emit()

    @property
    def images(self) -> tuple[Image | None, Image | None]:
        """The first series, and the second as it is registered: the same object until that changes."""
        case = self._session.case
        if self._second_of[0] is not case.second_image or self._second_of[1] is not case.registration:
            self._second_of, self._second = (case.second_image, case.registration), case.registered_image
        return case.image, self._second

    @property
    def active_number(self) -> int:
        """The series whose values are read, windowed and drawn by: 0 for the first, 1 for the second."""
        return int(self.look.fusion is not Fusion.FIRST and self.images[1] is not None)

    @property
    def active_image(self) -> Image | None:
        return self.images[self.active_number]

    def window(self, number: int) -> Window:
        image = (self._session.case.image, self._session.case.second_image)[number]
        return self.look.windows[number] or (image.default_window if image else (0.0, 1.0))

    def set_window(self, level: float, width: float) -> None:
        windows = list(self.look.windows)
        windows[self.active_number] = (level, max(width, 1e-3))
        self.set(windows=tuple(windows))

    def move_crosshair(self, point_mm: Floats) -> None:
        self.crosshair_mm = self._session.case.grid.clamp(point_mm)
        self.crosshair_moved.emit()

    def go_to(self, structure: Structure) -> None:
        if not structure.is_empty:
            self.go_to_region(structure.region)

    def go_to_region(self, region: Region) -> None:
        self.move_crosshair(inner_point(region))
        self.framed.emit(region.bounds_mm)

    def target_box(self) -> Box | None:
        bounds = [
            each.region.bounds_mm for each in self._session.case.with_role(Role.TARGET) if not each.is_empty
        ]
        return bounding_box(bounds) if bounds else None

    def _reset(self) -> None:
        self.look = replace(self.look, fusion=Fusion.FIRST, windows=(None, None), contact_sheet=False)
        self._second_of, self._second = (None, None), None
        if self._session.is_open:
            first, grid = self._session.selected, self._session.case.grid
            self.crosshair_mm = grid.clamp(
                inner_point(first.region) if first and not first.is_empty else grid.center_mm
            )
