"""A4 pages that text, tables and plots flow down, drawn with matplotlib."""

import contextlib
from collections.abc import Sequence
from functools import cache

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.ft2font import FT2Font
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

WIDTH_MM, HEIGHT_MM, MARGIN_MM = 210.0, 297.0, 16.0
TEXT_WIDTH_MM = WIDTH_MM - 2 * MARGIN_MM
INK, FAINT, ALERT = "#1b1f24", "#5c6670", "#b3400a"
_BOTTOM_MM = HEIGHT_MM - 20
_LINE_MM, _SIZE_PT, _MM_PER_PT = 4.4, 8.5, 25.4 / 72
_BASE_FONT = "DejaVu Sans"  # it comes with matplotlib


@cache
def _fonts_with(character: str) -> tuple[str, ...] | None:
    """The extra font family that a character needs, if any; None if no font has it."""
    if FT2Font(font_manager.findfont(_BASE_FONT)).get_char_index(ord(character)):
        return ()
    for path in sorted(font_manager.findSystemFonts()):
        with contextlib.suppress(OSError, RuntimeError, NotImplementedError):  # a font that cannot be used
            font = FT2Font(path)
            if font.scalable and font.get_char_index(ord(character)):
                font_manager.fontManager.addfont(path)
                return (font.family_name,)
    return None


def printable(text: str, size_pt: float = _SIZE_PT, *, bold: bool = False) -> tuple[str, FontProperties]:
    """Text and the fonts for it. A character that no font has is spelt as its code point, never dropped."""
    text = " ".join(text.split())
    families = dict.fromkeys(family for each in text for family in _fonts_with(each) or ())
    shown = "".join(each if _fonts_with(each) is not None else f"[U+{ord(each):04X}]" for each in text)
    weight = "bold" if bold and not families else "normal"
    return shown, FontProperties(family=[_BASE_FONT, *families], size=size_pt, weight=weight)


def wrapped(text: str, width_mm: float, size_pt: float = _SIZE_PT, *, bold: bool = False) -> list[str]:
    def fits(line: str) -> bool:
        if len(line) * size_pt * _MM_PER_PT <= width_mm and line.isascii():
            return True
        shown, font = printable(line, size_pt, bold=bold)
        return text_to_path.get_text_width_height_descent(shown, font, False)[0] * _MM_PER_PT <= width_mm

    lines, rest = [], " ".join(text.split())
    while not fits(rest) and len(rest) > 1:
        low, high = 1, len(rest)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if fits(rest[:middle]) else (low, middle)
        cut = space if (space := rest.rfind(" ", 0, low + 1)) > 0 else low
        lines.append(rest[:cut])
        rest = rest[cut:].lstrip()
    return [*lines, rest]


def put_text(
    page: Figure,
    x_mm: float,
    y_mm: float,
    text: str,
    *,
    size_pt: float = _SIZE_PT,
    bold: bool = False,
    color: str = INK,
    right: bool = False,
) -> None:
    shown, font = printable(text, size_pt, bold=bold)
    place = x_mm / WIDTH_MM, 1 - y_mm / HEIGHT_MM
    page.text(
        *place, shown, fontproperties=font, color=color, ha="right" if right else "left", parse_math=False
    )


class Flow:
    """Adds a page whenever the next thing does not fit."""

    def __init__(self) -> None:
        self.pages: list[Figure] = []
        self._y_mm = HEIGHT_MM

    def need(self, height_mm: float) -> None:
        if self._y_mm + height_mm > _BOTTOM_MM:
            self.pages.append(Figure(figsize=(WIDTH_MM / 25.4, HEIGHT_MM / 25.4)))
            self._y_mm = MARGIN_MM

    def heading(self, text: str, *, size_pt: float = 11, keep_mm: float = 14) -> None:
        """`keep_mm` of what follows must fit on the same page."""
        self.need(10 + keep_mm)
        self._y_mm += 8.5
        put_text(self.pages[-1], MARGIN_MM, self._y_mm, text, size_pt=size_pt, bold=True)
        self._y_mm += 1.5

    def paragraph(self, text: str, color: str = INK) -> None:
        self._row([text], [TEXT_WIDTH_MM], 1, color=color)

    def table(
        self,
        rows: Sequence[Sequence[str]],
        widths_mm: Sequence[float],
        *,
        left: int = 1,
        headed: bool = False,
        alerts: Sequence[bool] = (),
    ) -> None:
        """The first `left` columns are aligned to the left, and the rest to the right."""
        for n, row in enumerate(rows):
            if headed and n and self._y_mm + _LINE_MM > _BOTTOM_MM:
                self._row(rows[0], widths_mm, left, color=FAINT, ruled=True)
            is_heading, is_alert = headed and n == 0, bool(alerts) and alerts[n]
            color = FAINT if is_heading else ALERT if is_alert else INK
            self._row(row, widths_mm, left, color=color, bold=is_alert, ruled=is_heading)

    def plots(
        self, height_mm: float, spans_mm: Sequence[tuple[float, float]], *, below_mm: float = 0
    ) -> list[Axes]:
        """Side by side, each from a distance after the margin and of a width."""
        self.need(height_mm + below_mm + 2)
        self._y_mm += height_mm + 2
        bottom, height = 1 - self._y_mm / HEIGHT_MM, height_mm / HEIGHT_MM
        self._y_mm += below_mm
        return [
            self.pages[-1].add_axes(((MARGIN_MM + x) / WIDTH_MM, bottom, w / WIDTH_MM, height))
            for x, w in spans_mm
        ]

    def _row(
        self,
        row: Sequence[str],
        widths_mm: Sequence[float],
        left: int,
        *,
        color: str,
        bold: bool = False,
        ruled: bool = False,
    ) -> None:
        cells = [wrapped(text, width - 1.5, bold=bold) for text, width in zip(row, widths_mm, strict=True)]
        height_mm = _LINE_MM * max(map(len, cells))
        self.need(height_mm)
        x_mm = MARGIN_MM
        for column, (lines, width) in enumerate(zip(cells, widths_mm, strict=True)):
            for n, line in enumerate(lines, 1):
                right = column >= left
                put_text(
                    self.pages[-1],
                    x_mm + right * width,
                    self._y_mm + n * _LINE_MM,
                    line,
                    bold=bold,
                    color=color,
                    right=right,
                )
            x_mm += width
        self._y_mm += height_mm
        if ruled:
            self._y_mm += 1.2
            ends, height = (MARGIN_MM / WIDTH_MM, x_mm / WIDTH_MM), 1 - self._y_mm / HEIGHT_MM
            self.pages[-1].add_artist(Line2D(ends, (height, height), color=FAINT, linewidth=0.4))
