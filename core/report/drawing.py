"""What the report's pictures are made of: square views of the patient, lines, and keys to them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image as Pillow
from reportlab.lib import colors
from reportlab.lib.units import mm
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import Flowable

from core.case.snapshot import Case
from core.geometry import Floats
from core.model.problem import Problem
from core.report.layout import FAINT, INK, RULE, SMALL_SIZE, TEXT_WIDTH
from core.report.lettering import draw_text, shortened, text_width
from core.structures.structure import Color, Role, unused_color

GAP = 2 * mm  # between views
_LIGHTEST_ON_PAPER = 0.55  # luminance; the screen's colours are chosen for a black ground
_LABEL_SIZE = 6.5
_SAMPLE_LENGTH, _KEY_LINE = 6 * mm, 3.6 * mm


@dataclass(frozen=True, kw_only=True)
class Pen:
    color: Color
    width: float = 0.8
    dashes: tuple[float, ...] = ()
    fill: float = 0.0  # the opacity of the inside

    def ink(self, *, on_dark: bool) -> colors.Color:
        rgb = np.divide(self.color, 255)
        luminance = max(float(rgb @ (0.3, 0.59, 0.11)), 1e-3)
        return colors.Color(*rgb * (1 if on_dark else min(1, _LIGHTEST_ON_PAPER / luminance)))


LineLayer = tuple[str, Pen, list[Floats]]  # a name for the key, and lines


def structure_pens(case: Case, problem: Problem) -> dict[str, Pen]:
    """Return a pen for each structure by name, in its present colour.

    Files often give all organs one colour, so a repeated one is changed.
    """
    found = {each.name: (case.find(each.uid) or each).color for each in problem.structures}
    taken = [found[target.structure.name] for target in problem.targets]
    for name in (avoid.structure.name for avoid in problem.avoid):
        if found[name] in taken:
            found[name] = unused_color(Role.CRITICAL, taken)
        taken.append(found[name])
    return {name: Pen(color=color) for name, color in found.items()}


def draw_lines(canvas: Canvas, lines: Sequence[Floats], pen: Pen, *, on_dark: bool = False) -> None:
    if not lines:
        return
    canvas.saveState()
    canvas.setStrokeColor(ink := pen.ink(on_dark=on_dark))
    canvas.setLineWidth(pen.width)
    canvas.setLineJoin(1)
    canvas.setDash(list(pen.dashes))
    if pen.fill:
        canvas.setFillColor(ink, alpha=pen.fill)
    # ReportLab's paths format one number at a time, which is ten times slower.
    for line in lines:
        canvas.addLiteral(("%.2f %.2f m" + " %.2f %.2f l" * (len(line) - 1)) % tuple(line.ravel().tolist()))
    canvas.addLiteral("B*" if pen.fill else "S")
    canvas.restoreState()


@dataclass(frozen=True, eq=False, kw_only=True)
class View:
    """A square of the patient. (u, v) are mm to the right and down, and `shades` fill it from the top."""

    title: str
    center_uv: Floats
    width_mm: float
    edge_letters: tuple[str, str, str, str]  # left, right, top and bottom
    shades: NDArray[np.uint8] | None = None
    layers: list[LineLayer] = field(default_factory=list)
    marks: list[tuple[str, Floats, float]] = field(
        default_factory=list
    )  # a text, beside a disc's centre, radius

    def draw(self, canvas: Canvas, side: float) -> None:
        def placed(uv: Floats) -> Floats:
            return side * (0.5 + (uv - self.center_uv) / self.width_mm * (1, -1))

        on_dark = self.shades is not None
        canvas.saveState()
        frame = canvas.beginPath()
        frame.rect(0, 0, side, side)
        canvas.setStrokeColor(RULE)
        canvas.clipPath(frame, stroke=not on_dark)
        if self.shades is not None:
            canvas.drawImage(ImageReader(Pillow.fromarray(self.shades)), 0, 0, side, side)
        for _, pen, lines in self.layers:
            on_paper = list(map(placed, lines))
            if on_dark and pen.dashes:  # or a yellow isodose would be lost on a bright lesion
                draw_lines(canvas, on_paper, Pen(color=(0, 0, 0), width=pen.width))
            draw_lines(canvas, on_paper, pen, on_dark=on_dark)
        scale = side / self.width_mm
        _draw_marks(canvas, [(text, placed(uv), radius * scale) for text, uv, radius in self.marks])
        self._draw_labels(canvas, side, on_dark=on_dark)
        canvas.restoreState()

    def _draw_labels(self, canvas: Canvas, side: float, *, on_dark: bool) -> None:
        bar_mm = 10 if self.width_mm < 120 else 50
        bar, right, middle, top = bar_mm * side / self.width_mm, side - 4, side / 2, side - 9
        left_letter, right_letter, top_letter, bottom_letter = self.edge_letters
        labels = (  # with the share of each that lies left of its place
            (self.title, 4, top, 0),
            (left_letter, 4, middle - 2, 0),
            (right_letter, right, middle - 2, 1),
            (top_letter, middle, top, 0.5),
            (bottom_letter, middle, 4, 0.5),
            (f"{bar_mm} mm", right, 8, 1),
        )
        for text, x, y, share in labels:
            width = text_width(text, _LABEL_SIZE)
            if on_dark:
                canvas.setFillColor(colors.black, alpha=0.55)
                canvas.rect(x - share * width - 1, y - 1.5, width + 2, _LABEL_SIZE + 1.5, stroke=0, fill=1)
            canvas.setFillColor(colors.white if on_dark else FAINT, alpha=1)
            draw_text(canvas, x - share * width, y, text, _LABEL_SIZE)
        canvas.rect(right - bar, 4, bar, 1, stroke=0, fill=1)


def _draw_marks(canvas: Canvas, marks: list[tuple[str, Floats, float]]) -> None:
    """Draw each text on the side of its disc where it is furthest from the other discs and texts."""
    canvas.setFillColor(INK)
    taken = [(*center, radius) for _, center, radius in marks]
    turns = np.arange(12) * np.pi / 6
    around = np.column_stack([np.cos(turns), np.sin(turns)])
    for own, (text, center, radius) in enumerate(marks):
        half = np.array([text_width(text, _LABEL_SIZE), 0.75 * _LABEL_SIZE]) / 2
        places = center + around * (radius + half + 1)
        others = np.array([(1e6, 1e6, 0), *taken[:own], *taken[own + 1 :]])
        room = (np.linalg.norm(places[:, None] - others[:, :2], axis=2) - others[:, 2]).min(1)
        place = places[np.minimum(room, 3 * _LABEL_SIZE).argmax()]
        taken.append((*place, half[0]))
        draw_text(canvas, place[0] - half[0], place[1] - half[1], text, _LABEL_SIZE)


class Views(Flowable):
    """Views in rows of `across`, which fill the text's width."""

    def __init__(self, views: Sequence[View], *, across: int = 3) -> None:
        super().__init__()
        self._views, self._across = views, across
        self._side = (TEXT_WIDTH + GAP) / across - GAP
        self.width, self.height = TEXT_WIDTH, -(-len(views) // across) * (self._side + GAP) - GAP
        self.spaceAfter = 1 * mm

    def draw(self) -> None:
        for number, view in enumerate(self._views):
            row, column = divmod(number, self._across)
            self.canv.saveState()
            self.canv.translate(
                column * (self._side + GAP), self.height + GAP - (row + 1) * (self._side + GAP)
            )
            view.draw(self.canv, self._side)
            self.canv.restoreState()


class Key(Flowable):
    """A legend of what each pen stands for, in as many lines as that takes."""

    def __init__(self, entries: Sequence[tuple[str, Pen]], *, on_dark: bool = False) -> None:
        super().__init__()
        self._on_dark, self._placed = on_dark, []
        x, line = 0.0, 0
        for name, pen in entries:
            text = shortened(name, TEXT_WIDTH / 3, SMALL_SIZE)
            width = _SAMPLE_LENGTH + text_width(text, SMALL_SIZE) + 5 * mm
            x, line = (0, line + 1) if x + width > TEXT_WIDTH else (x, line)
            self._placed.append((text, pen, x, line))
            x += width
        self.width, self.height, self.spaceAfter = TEXT_WIDTH, (line + 1) * _KEY_LINE, 1 * mm

    def draw(self) -> None:
        self.canv.setFillColor(INK)
        for text, pen, x, line in self._placed:
            y = self.height - (line + 0.5) * _KEY_LINE
            if self._on_dark:
                self.canv.rect(x, y - 3, _SAMPLE_LENGTH, 6, stroke=0, fill=1)
            draw_lines(self.canv, [np.array([(x, y), (x + _SAMPLE_LENGTH, y)])], pen, on_dark=self._on_dark)
            draw_text(self.canv, x + _SAMPLE_LENGTH + 1.2 * mm, y - 2.5, text, SMALL_SIZE)


class Picture(Flowable):
    """An RGB picture, as large as fits the text's width and this height."""

    def __init__(self, rgb: NDArray[Any], *, height: float) -> None:
        super().__init__()
        self._picture = Pillow.fromarray(np.ascontiguousarray(rgb[..., :3], np.uint8))
        scale = min(TEXT_WIDTH / self._picture.width, height / self._picture.height)
        self.width, self.height = scale * self._picture.width, scale * self._picture.height
        self.spaceAfter = 1 * mm

    def draw(self) -> None:
        self.canv.drawImage(ImageReader(self._picture), 0, 0, self.width, self.height)
