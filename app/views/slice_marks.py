"""What a slice view writes over its picture: letters, scale, crosshair and legend. Units are pixels."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from PySide6.QtCore import QLineF, QPoint, QPointF, QRect, QRectF, QSize, Qt
from PySide6.QtGui import QColor, QFontMetrics, QImage, QPainter, QTransform
from PySide6.QtWidgets import QApplication, QStyle

from app.theme import ACCENT, FAINT, TEXT, legible
from app.views.dose_layers import WASH_COLORS
from app.views.pictures import as_picture, pen
from core.structures import Color

_Align = Qt.AlignmentFlag
_INSET, _LINE, _CROSSHAIR_GAP = 6, 16, 14
_SCALES_MM = (1, 2, 5, 10, 20, 50, 100, 200)
_SMALLEST_TAGGED, _LONGEST_NAME = 36, 20  # pixels across an isodose line; letters


class Tag(NamedTuple):
    """A lesion's name or an isodose line's dose, with the point in mm that it is written beside."""

    text: str
    color: Color
    uv: tuple[float, float]
    other_uv: tuple[float, float] | None = None  # to the left, for when the first place is taken
    across_mm: float = 0.0  # of the line
    is_name: bool = False


def write(painter: QPainter, area: QRectF, place: Qt.AlignmentFlag, text: str, color: str = TEXT) -> None:
    """Write text on a dark backing, so that it is legible over bright tissue."""
    picture, inner = (
        _written(text, color, painter.device().devicePixelRatioF()),
        area.adjusted(_INSET - 2, _INSET - 2, 2 - _INSET, 2 - _INSET),
    )
    size = picture.deviceIndependentSize().toSize()
    painter.drawImage(
        QStyle.alignedRect(Qt.LayoutDirection.LeftToRight, place, size, inner.toRect()).topLeft(), picture
    )


@lru_cache(maxsize=512)
def _written(text: str, color: str, pixel_ratio: float) -> QImage:
    """Render text to a picture, cached since laying out a few words took as long as drawing a slice."""
    area = QRect(QPoint(), QFontMetrics(QApplication.font()).size(0, text) + QSize(4, 0))
    picture = QImage(area.size() * pixel_ratio, QImage.Format.Format_ARGB32_Premultiplied)
    picture.setDevicePixelRatio(pixel_ratio)
    picture.fill(QColor(0, 0, 0, 170))
    with QPainter(picture) as painter:
        painter.setPen(QColor(color))
        painter.drawText(area, _Align.AlignCenter, text)
    return picture


def draw_tags(painter: QPainter, area: QRectF, tags: Sequence[Tag], transform: QTransform) -> list[str]:
    """Write the tags that find room, the earlier first, and return their texts."""
    taken: list[QRectF] = []
    written = []
    for tag in tags:
        if not tag.is_name and tag.across_mm * transform.m11() < _SMALLEST_TAGGED:
            continue
        text = tag.text if len(tag.text) <= _LONGEST_NAME else f"{tag.text[: _LONGEST_NAME - 1]}…"
        picture = _written(text, _ink(tag.color), painter.device().devicePixelRatioF())
        box = QRectF(QPointF(), picture.deviceIndependentSize())
        first = transform.map(QPointF(*tag.uv))
        if tag.other_uv:
            places = [first, transform.map(QPointF(*tag.other_uv)) - QPointF(box.width(), 0)]
        else:
            places = [first - QPointF(box.width() / 2, box.height() + 5)]
        for place in (box.translated(each) for each in places):
            if area.contains(place) and not any(map(place.intersects, taken)):
                painter.drawImage(place.topLeft().toPoint(), picture)
                taken.append(place)
                written.append(tag.text)
                break
    return written


@lru_cache(maxsize=256)
def _ink(color: Color) -> str:
    return legible(color).name()


def draw_edge_letters(painter: QPainter, area: QRectF, letters: Sequence[str]) -> None:
    across, down = _Align.AlignHCenter, _Align.AlignVCenter
    places = (
        _Align.AlignLeft | down,
        _Align.AlignRight | down,
        _Align.AlignTop | across,
        _Align.AlignBottom | across,
    )
    for place, letter in zip(places, letters, strict=True):
        write(painter, area, place, letter, ACCENT)


def draw_scale(painter: QPainter, area: QRectF, pixels_per_mm: float) -> None:
    length_mm = max((mm for mm in _SCALES_MM if mm * pixels_per_mm < area.width() / 4), default=1)
    right, y = area.right() - 8, area.bottom() - 8
    left = right - length_mm * pixels_per_mm
    painter.setPen(pen(TEXT, 1))
    painter.drawLines(
        [QLineF(left, y, right, y), QLineF(left, y - 3, left, y), QLineF(right, y - 3, right, y)]
    )
    write(
        painter, area.adjusted(0, 0, -2, -9), _Align.AlignRight | _Align.AlignBottom, f"{length_mm} mm", FAINT
    )


def draw_crosshair(painter: QPainter, area: QRectF, at: QPointF) -> None:
    x, y, gap = at.x(), at.y(), _CROSSHAIR_GAP
    painter.setPen(pen(ACCENT, 1, alpha=110))
    painter.drawLines(
        [QLineF(min(0, x - gap), y, x - gap, y), QLineF(x + gap, y, max(area.right(), x + gap), y)]
    )
    painter.drawLines(
        [QLineF(x, min(0, y - gap), x, y - gap), QLineF(x, y + gap, x, max(area.bottom(), y + gap))]
    )


def draw_legend(
    painter: QPainter, area: QRectF, entries: Sequence[tuple[str, Color]], wash_gy: tuple[float, float] | None
) -> None:
    """Draw the legend. `wash_gy` are the doses at the two ends of the colour wash, if it is shown."""
    corner = _Align.AlignRight | _Align.AlignTop
    for n, (text, color) in enumerate(entries):
        write(painter, area.adjusted(0, n * _LINE, 0, 0), corner, text, QColor(*color).name())
    if wash_gy:
        bar = QRectF(area.left() + _INSET, area.bottom() - 104, 9, 76)
        painter.drawImage(bar, as_picture(WASH_COLORS[::-1, None]))
        beside = QRectF(bar.right(), bar.top() - 5, 90, bar.height() + 10)
        for gy, end in zip(wash_gy, (_Align.AlignBottom, _Align.AlignTop), strict=True):
            write(painter, beside, _Align.AlignLeft | end, f"{gy:.1f} Gy")
