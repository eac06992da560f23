"""Outlines for the text that ReportLab cannot set: joined or right-to-left scripts, and other fonts' glyphs.

matplotlib shapes them, from fonts of any format. It is slow to load, so this module is loaded only when
some text needs it.
"""

import contextlib
import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from reportlab.pdfgen.pathobject import PDFPathObject

_BASE_FAMILY = "DejaVu Sans"
# In "name: 13 Gy", a name that runs from the right would otherwise carry the number away from its unit.
_BEFORE_FIGURE = re.compile(r"(?=[:,] \d)")


@dataclass(frozen=True, kw_only=True)
class Shaped:
    """At a size of one point."""

    path: PDFPathObject
    width: float
    is_blank: bool


def can_draw(character: str) -> bool:
    return unicodedata.category(character) != "Cc" and _family_with(character) is not None


@lru_cache(maxsize=1024)
def shaped(line: str) -> Shaped:
    families = dict.fromkeys([_BASE_FAMILY, *filter(None, map(_family_with, line))])
    size = text_to_path.FONT_SCALE
    wanted = font_manager.FontProperties(
        family=list(families), style="normal", weight="normal", stretch="normal", size=size
    )
    vertices, codes = text_to_path.get_text_path(
        wanted, _BEFORE_FIGURE.sub("\N{LEFT-TO-RIGHT MARK}", line), ismath=False
    )
    path, width = PDFPathObject(), 0.0
    if len(vertices):
        curves: Any = Path(np.divide(vertices, size), codes).iter_bezier()
        for curve, code in curves:
            points = curve.control_points
            width = max(width, float(points[:, 0].max()))
            if code == Path.MOVETO:
                path.moveTo(*points[0])
            elif code == Path.CURVE3:  # PDF has only cubic curves
                path.curveTo(*(points[0] + 2 * points[1]) / 3, *(points[2] + 2 * points[1]) / 3, *points[2])
            elif code == Path.CURVE4:
                path.curveTo(*points[1:].ravel())
            else:
                path.lineTo(*points[-1])
    return Shaped(path=path, width=width, is_blank=not len(vertices))


@cache
def _family_with(character: str) -> str | None:
    if _base_font().get_char_index(ord(character)):
        return _BASE_FAMILY
    for path in _system_fonts():
        with contextlib.suppress(OSError, RuntimeError, NotImplementedError):  # a font that cannot be used
            font = FT2Font(path)
            if font.scalable and font.get_char_index(ord(character)):
                return _added(path)
    return None


@cache
def _base_font() -> FT2Font:
    return FT2Font(font_manager.findfont(_BASE_FAMILY))


@cache
def _system_fonts() -> list[str]:
    return sorted(font_manager.findSystemFonts())


@cache
def _added(path: str) -> str:
    font_manager.fontManager.addfont(path)
    return FT2Font(path).family_name
