"""The second check's difference map or gamma map, on a slice."""

from functools import lru_cache

import numpy as np
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QImage, QPainter

from app.state.checks import Checks
from app.views.pictures import as_picture, as_rect
from app.views.slice_marks import write
from core.display import Plane, dose_section
from core.metrics import CheckMap, DoseCheck

_SAMPLES = {CheckMap.DIFFERENCE: 200, CheckMap.GAMMA: 110}  # across a view; gamma needs a search at each
_KEPT_MAPS = 6
_LEGENDS = {
    CheckMap.DIFFERENCE: "Second check: red is more, blue is less",
    CheckMap.GAMMA: "Second check: magenta fails",
}
_LEGEND_PIXELS = 32  # above the view's own marks


class CheckLayer:
    def __init__(self, checks: Checks) -> None:
        self._checks, self._map = checks, lru_cache(_KEPT_MAPS)(_map)
        checks.changed.connect(self._map.cache_clear)

    def __call__(self, painter: QPainter, plane: Plane, index: int, area: QRectF) -> None:
        plan, kind = self._checks.checked, self._checks.options.map
        if plan and kind and (found := self._map(plan.dose_check, kind, plane, index, area.getCoords())):
            painter.drawImage(*found)
            view = painter.transform().mapRect(area).adjusted(0, 0, 0, -_LEGEND_PIXELS)
            painter.resetTransform()
            write(painter, view, Qt.AlignmentFlag.AlignHCenter | Qt.AlignmentFlag.AlignBottom, _LEGENDS[kind])


def _map(
    check: DoseCheck, kind: CheckMap, plane: Plane, index: int, corners_uv: tuple[float, ...]
) -> tuple[QRectF, QImage] | None:
    extent_uv = np.array(corners_uv[:2]), np.array(corners_uv[2:])
    section = dose_section(check.reference, plane, index, extent_uv=extent_uv, samples=_SAMPLES[kind])
    if section is None:
        return None
    return as_rect(section.extent_uv), as_picture(check.map_pixels(kind, section.points_mm))
