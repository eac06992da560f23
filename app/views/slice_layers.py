"""Drawing the case and the plan on one slice. The painter's units are mm to the right and down."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pyqtgraph
from numpy.typing import NDArray
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QImage, QPainter, QPainterPath

from app.state.display import Display, Fusion
from app.state.review import Review, Status
from app.state.session import Session
from app.views.pictures import as_path, as_picture, as_rect, grey_levels, pen
from core.display.levels import colored_levels
from core.display.palette import PROPOSED, SPILLED, UNDER_DOSED, collimator_color
from core.display.sections import Plane, Section, image_slice, region_outline, section_of, sphere_section
from core.dose.dose_grid import Dose
from core.model.problem import Target
from core.structures.region import Region
from core.structures.structure import Color

Value = TypeVar("Value")
SKIN_COLOR: Color = (222, 184, 150)
WASH_FROM = 0.5  # of the lowest prescription; the dose grid may cut any lower isodose
WASH_COLORS = pyqtgraph.colormap.get("plasma").getLookupTable(nPts=256, alpha=False)
_CHECKER_MM = 25.0


class SliceLayers:
    """Whatever was drawn last time and has not changed is reused, so a stroke redraws only its structure."""

    def __init__(self, session: Session, display: Display, review: Review) -> None:
        self._session, self._display, self._review = session, display, review
        self._kept: dict[Hashable, Any] = {}
        self._used: dict[Hashable, Any] = {}
        self._slice: object = None

    def forget(self) -> None:
        self._kept, self._used, self._slice = {}, {}, None

    def paint(self, painter: QPainter, plane: Plane, index: int, proposal: Region | None) -> None:
        self._kept, self._used = self._used if self._slice == (plane, index) else {}, {}
        self._slice, self._plane, self._index = (plane, index), plane, index
        self._paint_image(painter)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        self._paint_washes(painter)
        self._paint_structures(painter)
        if proposal is not None:
            painter.setPen(pen(PROPOSED, 2, dashed=True))
            painter.setBrush(QColor(*PROPOSED, 50))
            painter.drawPath(self._outline(proposal))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        self._paint_shots(painter)
        self._paint_isodoses(painter)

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
                grey_levels(v, window, inverted=i.inverted)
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
        if look.skin and (skin := case.skin):
            section = self._reuse(skin, lambda: section_of(skin.tissue, skin.grid, self._plane, self._index))
            painter.strokePath(self._lines(section, 0.5), pen(SKIN_COLOR, 1))
        for structure in sorted(case.structures, key=lambda each: each is selected):
            if structure.visible:
                path = self._outline(structure.region)
                if look.filled or (structure is selected and self._session.editor.in_stroke):
                    painter.fillPath(path, QColor(*structure.color, 70))
                painter.strokePath(path, pen(structure.color, 1.8 if structure is selected else 1))

    def _section(self, dose: Dose) -> Section | None:
        return self._reuse(dose, lambda: section_of(dose.gy, dose.grid, self._plane, self._index))

    def _lines(self, section: Section | None, level: float) -> QPainterPath:
        return self._reuse((section, level), lambda: as_path(section.lines(level) if section else ()))

    def _paint_washes(self, painter: QPainter) -> None:
        shown, look = self._review.shown, self._display.look
        if not (dose := shown.dose) or not shown.problem or not (section := self._section(dose)):
            return
        lowest_gy, targets = WASH_FROM * shown.prescriptions_gy[0], shown.problem.targets
        if look.wash:
            picture = self._reuse(
                (section, "wash"), lambda: as_picture(_wash(section, lowest_gy, dose.max_gy))
            )
            painter.drawImage(as_rect(section.extent_uv), picture)
        if look.misses:
            picture = self._reuse((section, "misses"), lambda: as_picture(_misses(section, targets)))
            painter.drawImage(as_rect(section.extent_uv), picture)

    def _paint_isodoses(self, painter: QPainter) -> None:
        shown, compared = self._review.shown, self._review.compared
        if shown.dose:
            for gy, color in colored_levels(self._display.look.levels, shown.prescriptions_gy):
                width = 1.8 if gy in shown.prescriptions_gy else 1
                painter.strokePath(self._lines(self._section(shown.dose), gy), pen(color, width))
                if compared:
                    painter.strokePath(
                        self._lines(self._section(compared.dose), gy), pen(color, width, dashed=True)
                    )

    def _paint_shots(self, painter: QPainter) -> None:
        shown = self._review.shown
        for number, shot in enumerate(shown.shots if self._display.look.shots else ()):
            if section := sphere_section(shot.center_mm, shot.collimator_mm, self._plane, self._index):
                color, selected = collimator_color(shot.collimator_mm), number == self._review.selected_shot
                stale = shown.status is Status.STALE
                painter.setPen(
                    pen("white", 2) if selected else pen(color, 1, alpha=120 if stale else 230, dashed=stale)
                )
                painter.setBrush(QColor(*color, 0 if stale else 70 if selected else 22))
                painter.drawEllipse(QPointF(*section[0]), section[1], section[1])
        painter.setBrush(Qt.BrushStyle.NoBrush)


def _wash(section: Section, lowest_gy: float, highest_gy: float) -> NDArray[np.uint8]:
    share = (section.values - lowest_gy) / max(highest_gy - lowest_gy, 1e-6)
    return np.dstack(
        [WASH_COLORS[(np.nan_to_num(share).clip(0, 1) * 255).astype(int)], (share >= 0) * np.uint8(120)]
    )


def _misses(section: Section, targets: Sequence[Target]) -> NDArray[np.uint8]:
    """Target under its prescription, and other tissue over that of the nearest target."""
    regions = [target.structure.region for target in targets]
    inside = np.array([region.contains(section.points_mm) for region in regions])
    gaps = [
        np.linalg.norm(section.points_mm - section.points_mm.clip(*each.bounds_mm), axis=-1)
        for each in regions
    ]
    wanted_gy = np.array([target.prescription_gy for target in targets])[
        np.argmin(np.array(gaps) - inside, axis=0)
    ]
    pixels = np.zeros((*section.values.shape, 4), np.uint8)
    pixels[inside.any(0) & (section.values < wanted_gy)] = (*UNDER_DOSED, 220)
    pixels[~inside.any(0) & (section.values >= wanted_gy)] = (*SPILLED, 220)
    return pixels
