"""The report's paragraphs, tables and A4 pages. ReportLab flows them. Lengths are in points."""

import threading
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from reportlab import rl_config
from reportlab.lib.colors import Color, HexColor
from reportlab.lib.pagesizes import A4
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import BaseDocTemplate, Flowable, Frame, PageTemplate, Table

from core.notices import encodable
from core.report.lettering import BOLD, REGULAR, draw_text, font, shortened, text_width, wrapped
from core.support.work import CancelCheck, never, stop_if
from core.version import NOTICE, version

INK, FAINT, ALERT, GOOD = HexColor("#1b1f24"), HexColor("#5c6670"), HexColor("#b3400a"), HexColor("#0b6e4f")
RULE, STRIPE = HexColor("#c9ced4"), HexColor("#f3f5f7")
TEXT_WIDTH = 178 * mm
TEXT_SIZE, SMALL_SIZE = 8.5, 7.0
_MARGIN, _TOP_MARGIN, _BOTTOM_MARGIN = (A4[0] - TEXT_WIDTH) / 2, 14 * mm, 20 * mm
_LEADING = 1.25  # a line's height over its size
_CELL_PADDING = 2.5
_WRITING = threading.Lock()  # ReportLab's settings and fonts are global


class Text(Flowable):
    """A paragraph. ReportLab's own would read a name as markup, and has one font for all scripts."""

    def __init__(
        self, text: str, *, size: float = TEXT_SIZE, face: str = REGULAR, color: Color = INK, after: float = 0
    ) -> None:
        super().__init__()
        self._text, self._size, self._face, self._color = text, size, face, color
        self._lines: dict[float, list[str]] = {}  # by the width that they were broken for
        self.spaceAfter = after

    def wrap(self, width: float, _height: float) -> tuple[float, float]:
        if width not in self._lines:
            self._lines[width] = wrapped(self._text, width, self._size, self._face)
        self.width, self.height = width, len(self._lines[width]) * self._size * _LEADING
        return self.width, self.height

    def split(self, width: float, height: float) -> list[Flowable]:
        self.wrap(width, height)
        lines, count = self._lines[width], int(height / (self._size * _LEADING))
        if not 0 < count < len(lines):
            return []
        return [self._part(lines[:count], width), self._part(lines[count:], width)]

    def draw(self) -> None:
        self.canv.setFillColor(self._color)
        for number, line in enumerate(self._lines[self.width]):
            baseline = self.height - self._size * (1 + number * _LEADING)
            draw_text(self.canv, 0, baseline, line, self._size, self._face)

    def _part(self, lines: list[str], width: float) -> "Text":
        part = Text(" ".join(lines), size=self._size, face=self._face, color=self._color)
        part._lines[width] = lines
        return part


class Heading(Text):
    """A heading, which is also an entry in the PDF's list of bookmarks."""

    def __init__(self, text: str, *, size: float = 11) -> None:
        super().__init__(text, size=size, face=BOLD, after=1.5 * mm)
        self.spaceBefore = 5 * mm

    def draw(self) -> None:
        super().draw()
        self.canv.bookmarkHorizontal(key := str(id(self)), 0, self.height)
        self.canv.addOutlineEntry(encodable(self._text), key)


def note(text: str) -> Text:
    return Text(text, size=SMALL_SIZE, color=FAINT, after=1 * mm)


def table(
    rows: Sequence[Sequence[str]],
    widths_mm: Sequence[float],
    *,
    words: Collection[int] = (0,),
    labels: Collection[int] = (),
    headed: bool = False,
    alerts: Collection[int] = (),
    size: float = TEXT_SIZE,
) -> Table:
    """Return a table, whose heading, if it has one, repeats on each page.

    The columns in `words` hold any text, and wrap; the others hold numbers, and are set to the right. The
    columns in `labels` are faint, and the rows in `alerts` stand out.

    The columns in `labels` are faint, and the rows in `alerts` stand out. A heading repeats on each page.
    """

    def cell(text: str, row: int, column: int) -> str | Text:
        is_short = text.isascii() and text.isprintable() and fits(text, column)
        if column not in words or is_short:
            return text
        is_faint = column in labels or (headed and row == 0)
        return Text(text, size=size, color=FAINT if is_faint else ALERT if row in alerts else INK)

    def fits(text: str, column: int) -> bool:
        return column in words and text_width(text, size) <= widths_mm[column] * mm - 2 * _CELL_PADDING

    everywhere = (0, 0), (-1, -1)
    style: list[Any] = [
        ("FONT", *everywhere, font(REGULAR).fontName, size, size * _LEADING),
        ("TEXTCOLOR", *everywhere, INK),
        ("VALIGN", *everywhere, "TOP"),
        ("ALIGN", *everywhere, "RIGHT"),
        *((f"{side}PADDING", *everywhere, _CELL_PADDING) for side in ("LEFT", "RIGHT")),
        *((f"{side}PADDING", *everywhere, 0.9) for side in ("TOP", "BOTTOM")),
        *(("ALIGN", (column, 0), (column, -1), "LEFT") for column in words),
        *(("TEXTCOLOR", (0, row), (-1, row), ALERT) for row in alerts),
        *(("TEXTCOLOR", (column, 0), (column, -1), FAINT) for column in labels),
    ]
    if headed:
        style += [
            ("TEXTCOLOR", (0, 0), (-1, 0), FAINT),
            ("LINEBELOW", (0, 0), (-1, 0), 0.4, FAINT),
            ("ROWBACKGROUNDS", (0, 1), (-1, -1), [None, STRIPE]),
        ]
    cells = [[cell(text, r, c) for c, text in enumerate(row)] for r, row in enumerate(rows)]
    widths = [width * mm for width in widths_mm]
    return Table(
        cells, widths, style=style, repeatRows=int(headed), splitInRow=1, hAlign="LEFT", spaceAfter=1.5 * mm
    )


class _CountingCanvas(Canvas):
    """A canvas that fills in each page's number at the end, when the count is known."""

    def save(self) -> None:
        count = self.getPageNumber() - 1
        for number in range(1, count + 1):
            self.beginForm(f"number{number}")
            self.setFillColor(FAINT)
            self.setFont(REGULAR, SMALL_SIZE)
            self.drawRightString(_MARGIN + TEXT_WIDTH, 9.5 * mm, f"Page {number} of {count}")
            self.endForm()
        super().save()


def write_pages(
    story: list[Flowable],
    path: Path,
    *,
    patient: Sequence[str],
    plan: str,
    title: str = "Plan report",
    cancelled: CancelCheck = never,
) -> None:
    """Write the PDF. Every page carries the patient's name and ID, the plan, the notice and its number."""
    name, number = patient
    plan = shortened(plan and f"Plan: {plan}", 0.3 * TEXT_WIDTH, SMALL_SIZE)
    number = shortened(number, 0.3 * TEXT_WIDTH, SMALL_SIZE)
    room = TEXT_WIDTH - text_width(plan, SMALL_SIZE) - text_width(number, SMALL_SIZE) - 10 * mm
    name = shortened(name, room, SMALL_SIZE)

    def draw_foot(canvas: Canvas, _document: object) -> None:
        stop_if(cancelled)
        canvas.saveState()
        canvas.setStrokeColor(RULE)
        canvas.setLineWidth(0.4)
        canvas.line(_MARGIN, 16.5 * mm, _MARGIN + TEXT_WIDTH, 16.5 * mm)
        canvas.setFillColor(FAINT)
        starts = (0, text_width(name, SMALL_SIZE) + 4 * mm, TEXT_WIDTH - text_width(plan, SMALL_SIZE))
        for start, line in zip(starts, (name, number, plan), strict=True):
            draw_text(canvas, _MARGIN + start, 13 * mm, line, SMALL_SIZE)
        canvas.setFillColor(ALERT)
        draw_text(canvas, _MARGIN, 9.5 * mm, NOTICE, SMALL_SIZE)
        canvas.restoreState()
        canvas.doForm(f"number{canvas.getPageNumber()}")

    frame = Frame(_MARGIN, _BOTTOM_MARGIN, TEXT_WIDTH, A4[1] - _TOP_MARGIN - _BOTTOM_MARGIN, 0, 0, 0, 0)
    with _WRITING, path.open("wb") as file:
        document = BaseDocTemplate(
            file,
            pagesize=A4,
            pageTemplates=[PageTemplate(frames=[frame], onPageEnd=draw_foot)],
            title=title,
            author="",
            subject="",
            creator=f"shotplan {version()}",
            initialFontName=font(REGULAR).fontName,
        )
        # Spelling every stream in ASCII, as is the default, takes longer than all the rest.
        usual, rl_config.useA85 = rl_config.useA85, 0
        try:
            document.build(story, canvasmaker=_CountingCanvas)
        finally:
            rl_config.useA85 = usual
