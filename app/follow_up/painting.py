"""Drawing a visit's slice with its outlines, in a view or in the strip."""

import numpy as np
import pyqtgraph
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QImage, QPainter, QPen

from app.follow_up.state import FollowUpState
from app.theme import VIEW
from core.display import PROPOSED
from core.geometry import Floats
from core.history import FOLLOWED, OTHER_LESION, VisitSlice


def to_pixels(uv: Floats, picture: VisitSlice, rect: QRectF) -> Floats:
    low, high = picture.extent_uv
    return np.asarray((uv - low) / (high - low) * (rect.width(), rect.height()) + (rect.left(), rect.top()))


def paint_slice(
    painter: QPainter, rect: QRectF, picture: VisitSlice, state: FollowUpState, visit: int
) -> None:
    painter.save()
    painter.setClipRect(rect)
    painter.setRenderHints(QPainter.RenderHint.Antialiasing | QPainter.RenderHint.SmoothPixmapTransform)
    painter.fillRect(rect, QColor(VIEW))
    if (shades := picture.shades) is not None:
        rows, columns = shades.shape
        painter.drawImage(rect, QImage(shades.data, columns, rows, columns, QImage.Format.Format_Grayscale8))
    for number, lines in picture.outlines.items():
        lesion = state.record.lesions[number - 1]
        seen, is_selected = lesion.at(visit), lesion is state.lesion
        color = PROPOSED if seen and seen.is_proposed else FOLLOWED if is_selected else OTHER_LESION
        painter.setPen(QPen(QColor(*color), 1.8 if is_selected else 1.0))
        for line in lines:
            painter.drawPolyline(pyqtgraph.functions.arrayToQPolygonF(*to_pixels(line, picture, rect).T))
    painter.restore()


def paint_caption(painter: QPainter, rect: QRectF, text: str, where: Qt.AlignmentFlag, color: str) -> None:
    """Write on a dark patch, so that the text shows on any image."""
    patch = painter.boundingRect(rect.adjusted(4, 2, -4, -2), where, text)
    painter.fillRect(patch.adjusted(-2, 0, 2, 0), QColor(0, 0, 0, 150))
    painter.setPen(QColor(color))
    painter.drawText(patch, where, text)
