"""Drawing the case and the plan on one slice. The painter's units are mm to the right and down."""

from collections.abc import Callable, Hashable, Sequence
from enum import Enum, auto
from functools import partial
from typing import Any, TypeVar

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QImage, QPainter, QPainterPath

from app.state.display import Display, Fusion, Layer
from app.state.review import PlanStatus, Review
from app.state.session import Session
from app.views import dose_layers
from app.views.localiser_layer import paint_localiser
from app.views.pictures import as_path, as_picture, as_rect, pen, windowed_grey
from app.views.slice_marks import Tag
from core import Structure
from core.display import (
    LISTED_SHOT,
    PRESCRIPTION,
    PROPOSED,
    SKIN,
    Isodose,
    Plane,
    Section,
    dose_section,
    image_slice,
    isodoses,
    region_outline,
    shot_color,
    sphere_section,
    surface_section,
)
from core.dose import Dose, Skin
from core.geometry import Bools, Floats
from core.structures import Color, Region, Role, level_lines

Value = TypeVar("Value")
SKIN_COLOR: Color = SKIN
# It draws in mm, given the plane, the slice, and the part of that which is in view.
SlicePainter = Callable[[QPainter, Plane, int, QRectF], None]
_DARK_EDGE: Color = (16, 8, 8)
_CHECKER_MM = 25.0
_CENTRE_SEEN_MM, _CENTRE_ARM_PIXELS = 3.0, 4.0
_DOSE_SAMPLES = (48, 200)  # across a view: the fewest and the most
_DRAGGED_SAMPLES = 96
_FINEST_DOSE_MM = 0.35


class Use(Enum):
    VIEW = auto()
    TILE = auto()  # of the contact sheet, which is for outlines and isodoses
    CUT = auto()  # the face of the 3D view's cut, on which shots are filled


class SliceLayers:
    """The painter of one slice. It reuses what has not changed, so a stroke redraws only its structure."""

    def __init__(self, session: Session, display: Display, review: Review, use: Use = Use.VIEW) -> None:
        self._session, self._display, self._review, self._use = session, display, review, use
        self.under_lines: list[SlicePainter] = []  # further layers, such as a map over the image
        self.over_lines: list[SlicePainter] = []
        self.tags: list[Tag] = []  # the names and doses to write beside what was last painted
        self.insides: list[QPainterPath] = []  # of the targets and shots that were last painted
        self.isodose_lines: list[QPainterPath] = []
        self._kept: dict[Hashable, Any] = {}
        self._used: dict[Hashable, Any] = {}
        self._slice: object = None

    def forget(self) -> None:
        self._kept, self._used, self._slice = {}, {}, None

    def paint(
        self, painter: QPainter, plane: Plane, index: int, area: QRectF, proposal: Region | None = None
    ) -> None:
        """Paint every layer of a slice, of which `area` is the part that is in view."""
        self._kept, self._used = self._used if self._slice == (plane, index) else {}, {}
        self._slice, self._plane, self._index = (plane, index), plane, index
        self._seen_uv = (area.left(), area.top()), (area.right(), area.bottom())
        self._axes = np.vstack([plane.basis, plane.normal])
        self._height_mm = plane.height_mm(index)
        self.tags, self.insides, self.isodose_lines = [], [], []

        self._paint_image(painter)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        self._paint_washes(painter)
        self._paint_further(painter, self.under_lines, area)
        structures = sorted(self._structures_in_view(), key=lambda each: each is self._session.selected)
        self._paint_skin(painter)
        self._paint_structures(painter, [each for each in structures if each.role is not Role.TARGET])
        if self._use is not Use.TILE:
            self._paint_shots(painter)
            self._paint_centres(painter)
        self._paint_isodoses(painter)
        self._paint_structures(painter, [each for each in structures if each.role is Role.TARGET])
        if proposal is not None:
            painter.fillPath(self._outline(proposal), QColor(*PROPOSED, 50))
            painter.strokePath(self._outline(proposal), pen(PROPOSED, 2, dashed=True))
        if (fit := self._display.look.localiser) and self._use is Use.VIEW:
            paint_localiser(painter, fit, plane, index)
        self._paint_further(painter, self.over_lines, area)

    def _paint_further(self, painter: QPainter, layers: Sequence[SlicePainter], area: QRectF) -> None:
        for layer in layers:
            painter.save()
            layer(painter, self._plane, self._index, area)
            painter.restore()

    def _in_view(self, centers_mm: Floats, reaches_mm: Floats) -> Bools:
        """Return which boxes may show. `reaches_mm` are their half sizes along u, v and the normal."""
        places, (low, high) = centers_mm @ self._axes.T, self._seen_uv
        starts_before = places - reaches_mm <= (*high, self._height_mm)
        ends_after = places + reaches_mm >= (*low, self._height_mm)
        return np.asarray((starts_before & ends_after).all(1))

    def _structures_in_view(self) -> Sequence[Structure]:
        drawn = [each for each in self._session.case.structures if each.visible and not each.is_empty]
        lows, highs = np.reshape([each.region.bounds_mm for each in drawn], (-1, 2, 3)).transpose(1, 0, 2)
        is_seen = self._in_view((lows + highs) / 2, (highs - lows) / 2 @ np.abs(self._axes.T) + 0.5)
        return [each for each, seen in zip(drawn, is_seen, strict=True) if seen]

    def _reuse(self, key: Hashable, make: Callable[[], Value]) -> Value:
        if key not in self._used:
            self._used[key] = self._kept[key] if key in self._kept else make()
        return self._used[key]

    def _paint_image(self, painter: QPainter) -> None:
        images, look = self._display.images, self._display.look
        fusion = look.fusion if images[1] else Fusion.FIRST
        numbers = {Fusion.FIRST: (0,), Fusion.SECOND: (1,)}.get(fusion, (0, 1))
        shown = [(image, self._display.window(n)) for n in numbers if (image := images[n])]
        values = [
            self._reuse(image, partial(image_slice, image, self._plane, self._index)) for image, _ in shown
        ]
        extent = self._plane.extent_uv(self._plane.grid.corners_mm)

        def fused() -> QImage:
            greys = [
                windowed_grey(v, window, inverted=i.inverted)
                for v, (i, window) in zip(values, shown, strict=True)
            ]
            grey = greys[0]
            if len(greys) == 2 and fusion is Fusion.BLEND:
                grey = (greys[0] * np.float32(1 - look.blend) + greys[1] * np.float32(look.blend)).astype(
                    np.uint8
                )
            elif len(greys) == 2:
                spans_mm = (extent[1] - extent[0])[::-1]
                rows, columns = (
                    np.arange(n) * mm / n // _CHECKER_MM for n, mm in zip(grey.shape, spans_mm, strict=True)
                )
                grey = np.where((rows[:, None] + columns) % 2, greys[1], greys[0])
            return as_picture(grey).convertToFormat(QImage.Format.Format_RGB32)

        if shown:
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.drawImage(as_rect(extent), self._reuse((*shown, fusion, look.blend), fused))
        else:
            painter.fillRect(as_rect(extent), QColor("#15181d"))

    def _outline(self, region: Region) -> QPainterPath:
        return self._reuse(region, lambda: as_path(region_outline(region, self._plane, self._index)))

    def _paint_skin(self, painter: QPainter) -> None:
        if self._display.look.skin and (skin := self._session.case.image_skin):
            line = self._reuse((skin, self._seen_uv), partial(self._skin_line, skin))
            painter.strokePath(line, pen(SKIN_COLOR, 1))

    def _paint_structures(self, painter: QPainter, structures: Sequence[Structure]) -> None:
        selected, in_stroke = self._session.selected, self._session.editor.in_stroke
        for structure in structures:
            path, is_target = self._outline(structure.region), structure.role is Role.TARGET
            is_being_drawn = structure is selected and in_stroke
            if self._display.look.filled or is_being_drawn:
                painter.fillPath(path, QColor(*structure.color, 70))
            if is_target and not is_being_drawn and not path.isEmpty():
                painter.strokePath(path, pen(_DARK_EDGE, 3.6, alpha=190))
                self.insides.append(path)
                box = path.controlPointRect()
                self.tags.insert(
                    0, Tag(structure.name, structure.color, (box.center().x(), box.top()), is_name=True)
                )
            painter.strokePath(path, pen(structure.color, 1.8 if is_target or structure is selected else 1))

    def _skin_line(self, skin: Skin) -> QPainterPath:
        """Return the skin's outline, only where it is in view, and no finer than it is known."""
        low, high = self._plane.extent_uv(skin.grid.corners_mm)
        step_mm = float(skin.grid.spacing_mm.min())
        low, high = (
            np.maximum(low, np.subtract(self._seen_uv[0], step_mm)),
            np.minimum(high, np.add(self._seen_uv[1], step_mm)),
        )
        u, v = (np.arange(a // step_mm, b // step_mm + 2) * step_mm for a, b in zip(low, high, strict=True))
        if min(len(u), len(v)) < 2:
            return QPainterPath()
        points_mm = self._plane.to_patient(np.stack(np.meshgrid(u, v), -1), self._index)
        return as_path(level_lines(u, v, skin.grid.interpolate(skin.tissue, points_mm), 0.5))

    def _section(self, dose: Dose) -> Section | None:
        def make() -> Section | None:
            low, high = np.array(self._seen_uv)
            samples = int(np.clip((high - low).max() / _FINEST_DOSE_MM, *_DOSE_SAMPLES))
            samples = min(samples, _DRAGGED_SAMPLES) if self._review.is_dragged else samples
            return dose_section(dose, self._plane, self._index, extent_uv=(low, high), samples=samples)

        return self._reuse((dose, self._seen_uv), make)

    def _paint_washes(self, painter: QPainter) -> None:
        shown, look = self._review.dosed, self._display.look
        if not (dose := shown.dose) or not (section := self._section(dose)):
            return
        if look.wash:
            lowest_gy = dose_layers.wash_from_gy(look.levels, shown.prescriptions_gy)
            picture = self._reuse(
                (section, "wash", lowest_gy),
                lambda: as_picture(dose_layers.wash(section, lowest_gy, dose.max_gy)),
            )
            painter.drawImage(as_rect(section.extent_uv), picture)
        if look.misses and shown.indices:
            picture = self._reuse((section, "misses"), lambda: as_picture(dose_layers.misses(section, shown)))
            painter.drawImage(as_rect(section.extent_uv), picture)

    def _lines(self, dose: Dose, isodose: Isodose) -> tuple[QPainterPath, list[Tag]]:
        if (section := self._section(dose)) is None:
            return QPainterPath(), []

        def make() -> tuple[QPainterPath, list[Tag]]:
            lines = dose_layers.isodose_lines(isodose, section, self._review.dosed, self._plane, self._index)
            return as_path(line for _, line in lines), [
                _tag_on(line, gy, isodose.color) for gy, line in lines
            ]

        return self._reuse((section, isodose), make)

    def _paint_isodoses(self, painter: QPainter) -> None:
        shown = self._review.dosed
        compared = self._review.compared if shown is self._review.shown else None
        if shown.dose:
            for each in isodoses(self._display.look.levels, shown.prescriptions_gy):
                width = (2 if each.color == PRESCRIPTION else 1) + (1 if self._use is Use.CUT else 0)
                path, tags = self._lines(shown.dose, each)
                painter.strokePath(path, pen(each.color, width))
                self.tags += tags
                self.isodose_lines.append(path)
                if compared:
                    painter.strokePath(
                        self._lines(compared.dose, each)[0], pen(each.color, width, dashed=True)
                    )

    def _paint_centres(self, painter: QPainter) -> None:
        """Mark each shot of unknown size with a cross, faint for one that is only near this slice."""
        for shot in self._review.shown.listed_shots if self._display.look.shots else ():
            u, v, height_mm = self._axes @ shot.center_mm
            if abs(height_mm - self._height_mm) <= _CENTRE_SEEN_MM:
                is_here = self._plane.index_at(np.array(shot.center_mm)) == self._index
                painter.setPen(pen(LISTED_SHOT, 2 if is_here else 1, alpha=255 if is_here else 130))
                arm = _CENTRE_ARM_PIXELS / abs(painter.transform().m11())
                painter.drawLines([QLineF(u - arm, v - side, u + arm, v + side) for side in (-arm, arm)])

    def _paint_shots(self, painter: QPainter) -> None:
        """Draw the shots' cross-sections as thin lines, faint for other targets than the selected one."""
        shown, target, selected = self._review.shown, self._review.target, self._review.selected_shot
        is_cut = self._use is Use.CUT
        is_wanted = self._display.look.layers[Layer.SHOTS][0] if is_cut else self._display.look.shots
        if not (is_wanted and shown.shots):
            return
        is_stale = shown.status is PlanStatus.STALE
        numbers = np.flatnonzero(self._in_view(shown.centers_mm, shown.reaches_mm[:, None])).tolist()
        for number in sorted(numbers, key=lambda n: (n == selected, -shown.reaches_mm[n])):
            color = shot_color(shown.shots[number])
            is_other = target is not None and shown.owners[number] not in ("", target.structure.name)
            if number == selected:
                painter.setPen(pen("white", 1.5))
                painter.setBrush(QColor(*color, 110))
            elif is_cut:
                painter.setPen(pen(color, 2.5))
                painter.setBrush(QColor(*color, 120))
            else:
                painter.setPen(pen(color, 1, alpha=110 if is_stale or is_other else 220, dashed=is_stale))
                painter.setBrush(Qt.BrushStyle.NoBrush)
            self.insides.append(self._shot_section(number))
            painter.drawPath(self.insides[-1])
        painter.setBrush(Qt.BrushStyle.NoBrush)

    def _shot_section(self, number: int) -> QPainterPath:
        shown, path = self._review.shown, QPainterPath()
        shot, center_mm = shown.shots[number], shown.centers_mm[number]
        if shot.sectors_mm:
            surface_mm = shown.offsets_mm(number) + center_mm
            return self._reuse(shot, lambda: as_path([surface_section(surface_mm, self._plane, self._index)]))
        if circle := sphere_section(center_mm, shot.collimator_mm, self._plane, self._index):
            path.addEllipse(QPointF(*circle[0]), circle[1], circle[1])
        return path


def _tag_on(line: Floats, gy: float, color: Color) -> Tag:
    """Return a line's dose, to be written at its lower right or else at its lower left."""
    right, left = (line[(line[:, 1] + side * line[:, 0]).argmax()] for side in (1, -1))
    across_mm = float(np.ptp(line, axis=0).max())
    return Tag(f"{round(gy, 2):g} Gy", color, (right[0], right[1]), (left[0], left[1]), across_mm)
