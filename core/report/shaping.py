"""Outlines for the text that ReportLab cannot set: joined or right-to-left scripts, and other fonts' glyphs.

matplotlib shapes them, from fonts of any format. It is slow to load, so this module is loaded only when
some text needs it.
"""

import contextlib
import re
import unicodedata
from functools import cache, lru_cache

import numpy as np
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

_BASE_FAMILY = "DejaVu Sans"
# In "name: 13 Gy", a name that runs from the right would otherwise carry the number away from its unit.
_BEFORE_FIGURE = re.compile(r"(?=[:,] \d)")
_SEGMENTS = {  # how many points each kind has, and PDF's operator for it
    int(Path.MOVETO): (1, "m"),
    int(Path.LINETO): (1, "l"),
    int(Path.CURVE3): (2, "c"),
    int(Path.CURVE4): (3, "c"),
    int(Path.CLOSEPOLY): (1, "h"),
}


def can_draw(character: str) -> bool:
    return unicodedata.category(character) != "Cc" and _family_with(character) is not None


def shaped_width(line: str) -> float:
    """Return the width of a line at a size of one point."""
    width, _, _ = text_to_path.get_text_width_height_descent(_ordered(line), _fonts_for(line), ismath=False)
    return width / text_to_path.FONT_SCALE


@lru_cache(maxsize=256)
def shaped_outline(line: str) -> str:
    """Return PDF's operators for the path around the letters, at a size of one point."""
    vertices, codes = text_to_path.get_text_path(_fonts_for(line), _ordered(line), ismath=False)
    points = iter((np.reshape(vertices, (-1, 2)) @ (1, 1j) / text_to_path.FONT_SCALE).tolist())
    kinds, steps, last = iter(np.asarray(codes).tolist()), [], 0j
    for kind in kinds:
        count, operator = _SEGMENTS[kind]
        through = [next(points) for _ in range(count)]
        for _ in range(count - 1):
            next(kinds)
        if count == 2:  # PDF has only cubic curves
            control, end = through
            through = [(last + 2 * control) / 3, (end + 2 * control) / 3, end]
        last = through[-1]
        steps += [] if operator == "h" else [f"{each.real:.3f} {each.imag:.3f}" for each in through]
        steps.append(operator)
    return " ".join(steps)


def _ordered(line: str) -> str:
    return _BEFORE_FIGURE.sub("\N{LEFT-TO-RIGHT MARK}", line)


def _fonts_for(line: str) -> font_manager.FontProperties:
    families = list(dict.fromkeys([_BASE_FAMILY, *filter(None, map(_family_with, line))]))
    return font_manager.FontProperties(
        family=families, style="normal", weight="normal", stretch="normal", size=text_to_path.FONT_SCALE
    )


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
