"""How things are shown. None of it is part of the case."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np
from PySide6.QtCore import QObject, Signal

from app.state.session import Session
from core import Frame, Structure
from core.display import USUAL_LEVELS, IsodoseLevel, Orientation
from core.geometry import Box, Floats, bounding_box
from core.imaging import Image, Series
from core.structures import Region, Role, inner_point

Window = tuple[float, float]  # level and width
_LONGEST_LABEL = 22


class Fusion(StrEnum):
    FIRST = "First series"
    SECOND = "Added series"
    BLEND = "Blend"
    CHECKERBOARD = "Checkerboard"


class Layer(StrEnum):
    TARGETS = "Targets"
    CRITICAL = "Critical structures"
    SHOTS = "Shots"
    PRESCRIPTION = "Prescription isodose"
    HALF = "Half isodose"
    SKIN = "Skin"
    LARGE = "Brain and body"


def _usual_layers() -> dict[Layer, tuple[bool, float]]:
    return {
        Layer.TARGETS: (True, 0.06),
        Layer.CRITICAL: (True, 0.45),
        Layer.SHOTS: (True, 1.0),
        Layer.PRESCRIPTION: (True, 0.01),
        Layer.HALF: (False, 0.03),
        Layer.SKIN: (True, 0.08),
        Layer.LARGE: (False, 0.05),
    }


@dataclass(frozen=True, kw_only=True)
class Look:
    fusion: Fusion = Fusion.FIRST
    other: int = 1  # the number of the added series that is shown with the first
    blend: float = 0.5  # the added series' share
    windows: dict[tuple[str, str], Window] = field(default_factory=dict)  # by a series' UID and label
    filled: bool = False
    skin: bool = True
    levels: tuple[IsodoseLevel, ...] = USUAL_LEVELS
    wash: bool = False
    misses: bool = False  # highlight uncovered target, and spill
    shots: bool = True
    layers: dict[Layer, tuple[bool, float]] = field(default_factory=_usual_layers)  # shown, and opacity
    dose_on_target: bool = False  # in 3D, in place of the shots, once there is a final dose
    cut: Orientation | None = None  # the plane through the crosshair on which the 3D view is cut away
    leksell: bool = True  # shots are listed and typed in the frame's coordinates, if there is one
    localiser: Frame | None = None  # the fit under review, whose marks and rods are drawn
    contact_sheet: bool = False  # in place of the four views
    lightbox: bool = False  # the contact sheet has every slice of one target, and not one of every lesion
    large_dvh: bool = False  # in place of the four views
    dvh_in_cc: bool | None = None  # until the user chooses, only for a plan with no target
    dvh_queries: str = ""  # such as "D95, V12"


class Display(QObject):
    changed = Signal()
    crosshair_moved = Signal()
    framed = Signal(object)  # a box for the views to zoom to, or None for everything

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self.look = Look()
        self.crosshair_mm: Floats = np.zeros(3)
        self._other: Series | None = None
        session.opened.connect(self._reset)

    def set(self, **changes: Any) -> None:
        self.look = replace(self.look, **changes)
        self.changed.emit()

    @property
    def other_number(self) -> int:
        """Of the added series that is chosen; 0 if the case has none."""
        return min(self.look.other, len(self._session.case.other_series))

    @property
    def images(self) -> tuple[Image | None, Image | None]:
        """The first series, and the chosen other as it is registered: the same object until that changes."""
        case, last = self._session.case, self._other
        now = case.other_series[self.other_number - 1] if self.other_number else None
        if not (now and last and now.image is last.image and now.motion is last.motion):
            self._other = now
        return case.image, self._other.placed if self._other else None

    @property
    def active_number(self) -> int:
        """The series whose values are read, windowed and drawn by: 0 for the first, 1 for the other."""
        return int(self.look.fusion is not Fusion.FIRST and self.images[1] is not None)

    @property
    def active_image(self) -> Image | None:
        return self.images[self.active_number]

    @property
    def series_text(self) -> str:
        """The names and dates of the series that are shown, a line for each."""
        series = self._session.case.series
        if not self.active_number:
            shown = series[:1]
        else:
            other = series[self.other_number]
            shown = (other,) if self.look.fusion is Fusion.SECOND else (series[0], other)
        return "\n".join(_series_name(each) for each in shown)

    def window(self, number: int) -> Window:
        if image := self.images[number]:
            return self.look.windows.get((image.series_uid, image.label)) or image.default_window
        return 0.0, 1.0

    def set_window(self, level: float, width: float) -> None:
        if image := self.active_image:
            self.set(windows=self.look.windows | {(image.series_uid, image.label): (level, max(width, 1e-3))})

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
        self.look = replace(
            self.look,
            fusion=Fusion.FIRST,
            other=1,
            windows={},
            localiser=None,
            contact_sheet=False,
            large_dvh=False,
        )
        self._other = None
        if self._session.is_open:
            first, grid = self._session.selected, self._session.case.grid
            self.crosshair_mm = grid.clamp(
                inner_point(first.region) if first and not first.is_empty else grid.center_mm
            )


def _series_name(series: Series) -> str:
    label, day = series.image.label, series.date
    if len(label) > _LONGEST_LABEL:
        label = f"{label[: _LONGEST_LABEL - 1]}…"
    return f"{label}, {day[:4]}-{day[4:6]}-{day[6:8]}" if day else f"{label}, no date"
