"""Measuring and drawing a line of text in any script. Text is never read as markup."""

import importlib.util
import re
import unicodedata
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Final

from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.pdfgen.canvas import Canvas

from core.notices import encodable

REGULAR, BOLD, _HIDDEN = "shotplan", "shotplan-bold", "shotplan-hidden"
_FILES = {REGULAR: "DejaVuSans.ttf", BOLD: "DejaVuSans-Bold.ttf", _HIDDEN: "DejaVuSansMono.ttf"}
_LAST_PLAIN_CODE = 0xFFFF  # ReportLab's map from glyphs back to characters goes no further
_FROM_THE_RIGHT = re.compile(r"[\u0590-\u08ff]+( [\u0590-\u08ff]+)*")  # Hebrew, Arabic and their neighbours
_INVISIBLE: Final = 3  # PDF's text rendering mode


@cache
def font(name: str) -> Any:
    """Load and register a font. They come with matplotlib, which is slow to import and is only located."""
    package = importlib.util.find_spec("matplotlib")
    assert package
    assert package.origin
    loaded = TTFont(name, str(Path(package.origin).parent / "mpl-data" / "fonts" / "ttf" / _FILES[name]))
    pdfmetrics.registerFont(loaded)
    return loaded


def printable(text: str) -> str:
    """Return the text on one line. A character that no font has is spelt as its code point, never dropped."""
    text = " ".join(encodable(text).split())
    if _is_plain(text, REGULAR):
        return text
    from core.report.shaping import can_draw

    return "".join(each if can_draw(each) else _spelt(each) for each in text)


@lru_cache(maxsize=4096)
def text_width(line: str, size: float, face: str = REGULAR) -> float:
    """Return the width of printable text, in points."""
    if _is_plain(line, face):
        return font(face).stringWidth(line, size)
    from core.report.shaping import shaped_width

    return size * shaped_width(line)


def draw_text(canvas: Canvas, x: float, y: float, line: str, size: float, face: str = REGULAR) -> None:
    """Draw printable text from its left end, in the canvas's fill colour."""
    if _is_plain(line, face):
        canvas.setFont(font(face).fontName, size)
        canvas.drawString(x, y, line)
        return
    from core.report.shaping import shaped_outline

    canvas.saveState()
    _draw_hidden(canvas, x, y, line, size)
    canvas.transform(size, 0, 0, size, x, y)
    if outline := shaped_outline(line):
        canvas.addLiteral(f"{outline} f")
    canvas.restoreState()


def wrapped(text: str, width: float, size: float, face: str = REGULAR) -> list[str]:
    """Break text into printable lines, at spaces, or within a word that is too long for one line."""
    lines, rest = [], printable(text)
    while len(rest) > 1 and text_width(rest, size, face) > width:
        fitting, too_many = 1, len(rest)
        while too_many - fitting > 1:
            middle = (fitting + too_many) // 2
            fits = text_width(rest[:middle], size, face) <= width
            fitting, too_many = (middle, too_many) if fits else (fitting, middle)
        cut = space if (space := rest.rfind(" ", 0, fitting + 1)) > 0 else fitting
        lines.append(rest[:cut])
        rest = rest[cut:].lstrip()
    return [*lines, rest]


def shortened(text: str, width: float, size: float) -> str:
    """Return the text made printable, and cut with an ellipsis if it does not fit."""
    line = printable(text)
    if text_width(line, size) <= width:
        return line
    while len(line) > 1 and text_width(f"{line}…", size) > width:
        line = line[: len(line) * 15 // 16]
    return f"{line}…"


def _is_plain(text: str, face: str) -> bool:
    """Return whether our own font can set the text, a glyph for each character, from left to right."""
    if text.isascii():
        return text.isprintable()
    glyphs = font(face).face.charToGlyph
    return all(
        ord(each) in glyphs
        and ord(each) <= _LAST_PLAIN_CODE
        and each.isprintable()
        and unicodedata.bidirectional(each) not in ("R", "AL", "AN", "NSM")
        for each in text
    )


def _spelt(character: str) -> str:
    return f"[U+{ord(character):04X}]"


def _draw_hidden(canvas: Canvas, x: float, y: float, line: str, size: float) -> None:
    """Draw invisible text under outlines, as in a scanned book, so that they can be selected and found."""
    hidden = font(_HIDDEN)
    line = "".join(each if ord(each) <= _LAST_PLAIN_CODE else _spelt(each) for each in line)
    line = _FROM_THE_RIGHT.sub(lambda words: words[0][::-1], line)  # viewers expect the order on the page
    for table in (hidden.face.charToGlyph, hidden.face.charWidths):
        for each in line:
            table.setdefault(ord(each), table[ord("x")])
    text = canvas.beginText(x, y)
    text.setFont(_HIDDEN, size)
    text.setTextRenderMode(_INVISIBLE)
    text.setHorizScale(100 * text_width(line, size) / max(hidden.stringWidth(line, size), 1))
    text.textOut(line)
    canvas.drawText(text)
