"""Lines over the slices that are no structure's own: margins, offered outlines, rulers and dose points."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter, QPainterPath

from app.state.review import Review
from app.state.session import Session
from app.views.pictures import as_path, pen
from app.views.slice_marks import write
from core import InputError, Measurement, Structure
from core.display import Plane, region_outline
from core.dose import Dose
from core.structures import Region

_CROSS_PIXELS = 5
_LABEL_AREA = QRectF(4, -26, 260, 30)  # from a measurement's last point, in pixels


class Annotations:
    """`offered` gives the outlines that wait to be accepted."""

    def __init__(self, session: Session, review: Review, offered: Callable[[], Sequence[Structure]]) -> None:
        self._session, self._review, self._offered = session, review, offered
        session.opened.connect(_outline.cache_clear)

    def paint(self, painter: QPainter, plane: Plane, index: int) -> None:
        """Draw in mm to the right and down, as tools do."""
        for structure in (*self._offered(), *self._with_margins()):
            path = _outline(structure.region, plane, index)
            painter.strokePath(path, pen("black", 3, alpha=110))
            painter.strokePath(path, pen(structure.color, 1.5, dashed=True))
        for measurement in self._session.case.measurements:
            draw_measurement(painter, plane, index, measurement, self._review.shown.dose)

    def _with_margins(self) -> list[Structure]:
        """Return the targets as they are planned. Growing one takes too long to follow a brush."""
        case = self._session.case
        has_margin = case.prescription.margin_mm or any(
            aim.margin_mm for aim in case.prescription.aims.values()
        )
        if not has_margin or self._session.editor.in_stroke:
            return []
        try:
            targets = case.problem(needs_target=False).targets
        except InputError:
            return []
        return [each.structure for each in targets if each.margin_mm and each.structure.visible]


@lru_cache(maxsize=256)
def _outline(region: Region, plane: Plane, index: int) -> QPainterPath:
    return as_path(region_outline(region, plane, index))


def draw_measurement(
    painter: QPainter, plane: Plane, index: int, measurement: Measurement, dose: Dose | None
) -> None:
    """Draw a measurement on the slice that holds it, with its length or its dose."""
    off_mm = np.abs(np.array(measurement.points_mm) @ plane.normal - plane.height_mm(index))
    if off_mm.max() > plane.grid.spacing_mm[plane.axis] / 2:
        return
    ends = [painter.transform().map(QPointF(*uv)) for uv in plane.to_uv(measurement.points_mm)]
    path = QPainterPath(ends[0])
    path.lineTo(ends[-1])
    for end in ends:
        for arm in (QPointF(_CROSS_PIXELS, 0), QPointF(0, _CROSS_PIXELS)):
            path.moveTo(end - arm)
            path.lineTo(end + arm)
    text = measurement.name
    if measurement.is_ruler:
        text += f": {measurement.length_mm:.1f} mm"
    elif dose and not math.isnan(gy := float(dose.at(measurement.points_mm[0], np.nan))):
        text += f": {gy:.2f} Gy"
    painter.save()
    painter.resetTransform()
    for each in (pen("black", 3.5, alpha=140), pen("white", 1.5)):
        painter.strokePath(path, each)
    write(painter, _LABEL_AREA.translated(ends[-1]), Qt.AlignmentFlag.AlignLeft, text)
    painter.restore()
