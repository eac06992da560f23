"""Earlier courses on the slices: their targets, and hatching where their dose is not known."""

from functools import lru_cache

import numpy as np
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QPainter, QPainterPath

from app.state.review import Review
from app.state.session import Session
from app.views.pictures import as_path, as_picture, pen
from app.views.slice_marks import write
from core.display import Plane, region_outline
from core.dose import SummedDose
from core.geometry import box_corners
from core.model import TREATED_COLOR
from core.structures import Color, Region

_HATCH_SAMPLES, _HATCH_PERIOD, _HATCH_ALPHA = 240, 8, 110
_LABEL_AREA = QRectF(-130, 2, 260, 30)  # from the bottom of an outline, in pixels


class TreatedLayer:
    def __init__(self, session: Session, review: Review) -> None:
        self._session, self._review = session, review
        session.opened.connect(_outline.cache_clear)

    def __call__(self, painter: QPainter, plane: Plane, index: int, area: QRectF) -> None:
        if isinstance(dose := self._review.dosed.dose, SummedDose) and not dose.is_known_everywhere:
            _hatch_unknown(painter, plane, index, area, dose)
        for course in self._session.case.earlier:
            for target in course.targets:
                if not (path := _outline(target.region, plane, index)).isEmpty():
                    given = f"{target.prescription_gy:g} Gy" if target.prescription_gy else "Treated"
                    _draw_treated(painter, path, f"{given}, {course.date or 'undated'}", TREATED_COLOR)


@lru_cache(maxsize=512)
def _outline(region: Region, plane: Plane, index: int) -> QPainterPath:
    heights_mm = box_corners(*region.bounds_mm) @ plane.normal
    is_cut = heights_mm.min() <= plane.height_mm(index) <= heights_mm.max()
    return as_path(region_outline(region, plane, index) if is_cut else [])


def _draw_treated(painter: QPainter, path: QPainterPath, text: str, color: Color) -> None:
    dotted = pen(color, 2)
    dotted.setStyle(Qt.PenStyle.DotLine)
    for each in (pen("black", 3.5, alpha=120), dotted):
        painter.strokePath(path, each)
    box = painter.transform().mapRect(path.boundingRect())
    painter.save()
    painter.resetTransform()
    below = _LABEL_AREA.translated(box.center().x(), box.bottom())
    write(painter, below, Qt.AlignmentFlag.AlignHCenter, text, "#{:02x}{:02x}{:02x}".format(*color))
    painter.restore()


def _hatch_unknown(painter: QPainter, plane: Plane, index: int, area: QRectF, dose: SummedDose) -> None:
    shares = (np.arange(_HATCH_SAMPLES) + 0.5) / _HATCH_SAMPLES
    uv = np.stack(np.meshgrid(area.left() + shares * area.width(), area.top() + shares * area.height()), -1)
    is_hatched = np.indices(uv.shape[:2]).sum(0) % _HATCH_PERIOD == 0
    points_mm = plane.to_patient(uv[is_hatched], index)
    in_head = dose.skin.contains(points_mm) if dose.skin else True
    is_hatched[is_hatched] = ~dose.is_known(points_mm) & in_head
    pixels = np.zeros((*is_hatched.shape, 4), np.uint8)
    pixels[is_hatched] = (*TREATED_COLOR, _HATCH_ALPHA)
    painter.drawImage(area, as_picture(pixels))
