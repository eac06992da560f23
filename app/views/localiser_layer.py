"""A frame's fit on one slice: the marks that were found, and where the fitted rods pass."""

import numpy as np
from PySide6.QtCore import QLineF, QPointF, Qt
from PySide6.QtGui import QPainter

from app.theme import FAINT, UNMET
from app.views.pictures import pen
from core import Frame
from core.display import PROPOSED, Plane
from core.imaging import USUAL_MAX_ERROR_MM

_MARK_MM, _CROSS_MM = 4.5, 2.5  # radii; the circle leaves the mark itself in view


def paint_localiser(painter: QPainter, fit: Frame, plane: Plane, index: int) -> None:
    """Draw the marks and rods, in mm. Views along the rods show them all, as if seen through the head."""
    ends_mm = fit.rod_ends_mm
    heights_mm = ends_mm @ plane.normal - plane.height_mm(index)
    painter.setBrush(Qt.BrushStyle.NoBrush)
    if np.abs(plane.normal).argmax() != 2:
        painter.setPen(pen(PROPOSED, 1, alpha=150))
        painter.drawLines([QLineF(*ends.ravel()) for ends in plane.to_uv(ends_mm)])
        painter.setPen(pen(PROPOSED, 3))
        for mark in fit.marks:
            if mark.slice_index not in fit.dropped_slices:
                painter.drawPoint(QPointF(*plane.to_uv(mark.point_mm)))
        return
    painter.setPen(pen(PROPOSED, 1))
    for (top_mm, bottom_mm), (above_mm, below_mm) in zip(ends_mm, heights_mm, strict=True):
        if above_mm * below_mm < 0:
            u, v = plane.to_uv(top_mm + (bottom_mm - top_mm) * above_mm / (above_mm - below_mm))
            painter.drawLine(QLineF(u - _CROSS_MM, v, u + _CROSS_MM, v))
            painter.drawLine(QLineF(u, v - _CROSS_MM, u, v + _CROSS_MM))
    is_dropped = index in fit.dropped_slices
    for mark, error_mm in zip(fit.marks, fit.mark_errors_mm, strict=True):
        if mark.slice_index == index:
            ink = FAINT if is_dropped else UNMET if error_mm > USUAL_MAX_ERROR_MM else PROPOSED
            painter.setPen(pen(ink, 1.5, dashed=is_dropped))
            painter.drawEllipse(QPointF(*plane.to_uv(mark.point_mm)), _MARK_MM, _MARK_MM)
