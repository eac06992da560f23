"""The face of the 3D view's cut: a slice with its isodoses and its shots, as a picture on a rectangle."""

from typing import Any

import numpy as np
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QImage, QPainter, QRadialGradient, QTransform

from app.views.meshes import textured_quad
from app.views.pictures import as_rect, pen
from app.views.slice_layers import SliceLayers, Use
from app.workstation import Workstation
from core.display import Plane
from core.geometry import Box

_PIXELS = 512
_FADING_FROM = 0.75  # of the radius
_ALPHA_AROUND = 165  # outside the targets and shots, so that their far halves can be seen through the face


def cut_face(station: Workstation, plane: Plane, index: int, box_mm: Box) -> tuple[Any, Any]:
    """Return the mesh and the texture of a round part of a slice, which holds the box."""
    middle_uv, radius_mm = plane.to_uv(np.mean(box_mm, axis=0)), float(np.ptp(box_mm, axis=0).max()) / 2
    low, high = middle_uv - radius_mm, middle_uv + radius_mm
    area, scale = as_rect((low, high)), _PIXELS / (2 * radius_mm)
    transform = QTransform.fromScale(scale, scale).translate(*-low)
    layers = SliceLayers(station.session, station.display, station.review, Use.CUT)
    picture, solidity = (
        QImage(_PIXELS, _PIXELS, QImage.Format.Format_ARGB32_Premultiplied) for _ in range(2)
    )
    for each in (picture, solidity):
        each.fill(Qt.GlobalColor.transparent)
    with QPainter(picture) as painter:
        painter.setTransform(transform)
        layers.paint(painter, plane, index, area)
    with QPainter(solidity) as painter:
        painter.setTransform(transform)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        fading, alpha = (
            QRadialGradient(QPointF(*middle_uv), radius_mm),
            _ALPHA_AROUND if layers.insides else 255,
        )
        fading.setStops([(_FADING_FROM, QColor(0, 0, 0, alpha)), (1.0, QColor(0, 0, 0, 0))])
        painter.fillRect(area, fading)
        painter.setPen(pen("black", 5))
        painter.setBrush(QColor("black"))
        for path in layers.insides:
            painter.drawPath(path)
        for path in layers.isodose_lines:
            painter.strokePath(path, pen("black", 3))
    with QPainter(picture) as painter:
        painter.setCompositionMode(QPainter.CompositionMode.CompositionMode_DestinationIn)
        painter.drawImage(0, 0, solidity)
    corners_uv = [(low[0], high[1]), high, (high[0], low[1]), low]
    quad, texture = textured_quad(plane.to_patient(np.array(corners_uv), index), picture)
    texture.InterpolateOn()
    return quad, texture
