"""Arrays and lines as things that QPainter draws."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pyqtgraph
from numpy.typing import NDArray
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QImage, QPainterPath, QPen

from core.geometry import Box, Floats
from core.structures import Color

_FORMATS = {
    (): QImage.Format.Format_Grayscale8,
    (3,): QImage.Format.Format_RGB888,
    (4,): QImage.Format.Format_RGBA8888,
}


def as_picture(pixels: NDArray[np.uint8]) -> QImage:
    """Make a QImage from rows of grey, RGB or RGBA."""
    pixels = np.ascontiguousarray(pixels)
    return QImage(
        pixels.data, pixels.shape[1], pixels.shape[0], pixels.strides[0], _FORMATS[pixels.shape[2:]]
    ).copy()


def windowed_grey(values: NDArray[Any], window: tuple[float, float], *, inverted: bool) -> NDArray[np.uint8]:
    """Map values to 8-bit grey through a window of (level, width). NaN is black."""
    level, width = window
    grey = values.astype(np.float32, order="C")
    grey -= level
    grey *= (-255 if inverted else 255) / width
    grey += 127.5
    return np.minimum(np.fmax(grey, 0, out=grey), 255, out=grey).astype(np.uint8)


def as_path(lines: Iterable[Floats]) -> QPainterPath:
    path = QPainterPath()
    for line in filter(len, lines):
        path.addPolygon(pyqtgraph.functions.arrayToQPolygonF(line[:, 0], line[:, 1]))
    return path


def as_rect(box: Box) -> QRectF:
    return QRectF(QPointF(*box[0]), QPointF(*box[1]))


@lru_cache(maxsize=512)
def pen(color: Color | str, width: float = 1.5, *, alpha: int = 255, dashed: bool = False) -> QPen:
    """Return a pen whose width is in pixels at any zoom. It is shared, so do not change it."""
    shade = QColor(color) if isinstance(color, str) else QColor(*color)
    shade.setAlpha(alpha)
    made = QPen(shade, width, Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine)
    made.setCosmetic(True)
    return made
