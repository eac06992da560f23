"""Drawing the case and the plan on one slice. The painter's units are mm to the right and down."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QImage, QPainter, QPainterPath

from app.state.display import Display, Fusion
from app.state.review import PlanStatus, Review
from app.state.session import Session
from app.views import dose_layers
from app.views.localiser_layer import paint_localiser
from app.views.pictures import as_path, as_picture, as_rect, pen, windowed_grey
from core import Structure
from core.display import (
    LISTED_SHOT,
    PRESCRIPTION,
    PROPOSED,
    Isodose,
    Plane,
    Section,
    collimator_color,
    dose_section,
    image_slice,
    isodoses,
    region_outline,
)
from core.dose import Dose, Skin
from core.geometry import Bools, Floats
from core.structures import Color, Region, Role, level_lines

Value = TypeVar("Value")
SKIN_COLOR: Color = (222, 184, 150)
_CHECKER_MM = 25.0
_CENTRE_SEEN_MM, _CENTRE_ARM_PIXELS = 3.0, 4.0
_DOSE_SAMPLES = (48, 200)  # across a view: the fewest and the most
_DRAGGED_SAMPLES = 96
_FINEST_DOSE_MM = 0.35


class SliceLayers:
    """The painter of one slice. It reuses what has not changed, so a stroke redraws only its structure."""

    def __init__(self, session: Session, display: Display, review: Review, *, is_tile: bool = False) -> None:
        self._session, self._display, self._review, self._is_tile = session, display, review, is_tile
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
        self._paint_image(painter)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        self._paint_washes(painter)
        self._paint_structures(painter)
        if proposal is not None:
            painter.setPen(pen(PROPOSED, 2, dashed=True))
            painter.setBrush(QColor(*PROPOSED, 50))
            painter.drawPath(self._outline(proposal))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        if not self._is_tile:  # the contact sheet is for outlines and isodoses
            self._paint_shots(painter)
            self._paint_centres(painter)
        self._paint_isodoses(painter)
        if (fit := self._display.look.localiser) and not self._is_tile:
            paint_localiser(painter, fit, plane, index)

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

    def _paint_structures(self, painter: QPainter) -> None:
        case, look, selected = self._session.case, self._display.look, self._session.selected
        if look.skin and (skin := case.image_skin):
            line = self._reuse((skin, self._seen_uv), partial(self._skin_line, skin))
            painter.strokePath(line, pen(SKIN_COLOR, 1))
        for structure in sorted(self._structures_in_view(), key=lambda each: each is selected):
            path = self._outline(structure.region)
            if look.filled or (structure is selected and self._session.editor.in_stroke):
                painter.fillPath(path, QColor(*structure.color, 70))
            painter.strokePath(
                path,
                pen(
                    structure.color,
                    1.8 if structure is selected or (self._is_tile and structure.role is Role.TARGET) else 1,
                ),
            )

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
        shown, look = self._review.shown, self._display.look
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

    def _lines(self, dose: Dose, isodose: Isodose) -> QPainterPath:
        if (section := self._section(dose)) is None:
            return QPainterPath()
        lines = partial(
            dose_layers.isodose_lines, isodose, section, self._review.shown, self._plane, self._index
        )
        return self._reuse((section, isodose), lambda: as_path(lines()))

    def _paint_isodoses(self, painter: QPainter) -> None:
        shown, compared = self._review.shown, self._review.compared
        if shown.dose:
            for each in isodoses(self._display.look.levels, shown.prescriptions_gy):
                width = 1.8 if each.color == PRESCRIPTION else 1
                painter.strokePath(self._lines(shown.dose, each), pen(each.color, width))
                if compared:
                    painter.strokePath(self._lines(compared.dose, each), pen(each.color, width, dashed=True))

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
        """Draw the shots' cross-sections, faint for those of other targets than the selected one."""
        shown, target = self._review.shown, self._review.target
        if not (self._display.look.shots and shown.shots):
            return
        centers_mm = np.array([shot.center_mm for shot in shown.shots])
        radii_mm = np.array([shot.collimator_mm / 2 for shot in shown.shots])
        is_stale = shown.status is PlanStatus.STALE
        for number in np.flatnonzero(self._in_view(centers_mm, radii_mm[:, None])):
            u, v, height_mm = self._axes @ centers_mm[number]
            radius_mm = float(np.sqrt(max(0.0, radii_mm[number] ** 2 - (height_mm - self._height_mm) ** 2)))
            color = collimator_color(shown.shots[number].collimator_mm)
            is_selected = number == self._review.selected_shot
            is_faint = is_stale or (
                target is not None and shown.owners[number] not in ("", target.structure.name)
            )
            painter.setPen(
                pen("white", 2)
                if is_selected
                else pen(color, 1, alpha=110 if is_faint else 230, dashed=is_stale)
            )
            painter.setBrush(QColor(*color, 0 if is_faint else 70 if is_selected else 22))
            painter.drawEllipse(QPointF(u, v), radius_mm, radius_mm)
        painter.setBrush(Qt.BrushStyle.NoBrush)
