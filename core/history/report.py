"""follow-up.pdf: the visits and a line for each lesion, and then each lesion's pictures and chart."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from reportlab.lib.units import mm
from reportlab.platypus import Flowable, KeepTogether

from core.display.palette import PROPOSED
from core.history.lesions import FollowedLesion
from core.history.pictures import FOLLOWED, OTHER_LESION, lesion_strip
from core.history.record import FollowUp
from core.history.tables import SIGHTING_HEADINGS, sighting_cells, summary_rows, treatment_text
from core.report.drawing import Pen, View, Views, draw_lines
from core.report.dvh_chart import tick_step
from core.report.layout import (
    ALERT,
    FAINT,
    GOOD,
    RULE,
    SMALL_SIZE,
    TEXT_WIDTH,
    Heading,
    Text,
    note,
    table,
    write_pages,
)
from core.report.lettering import draw_text, text_width
from core.support.work import CancelCheck, stop_if

_ACROSS = 5  # pictures in a row
_LEFT, _RIGHT, _BOTTOM, _TOP = 14 * mm, 10 * mm, 6 * mm, 5 * mm
_METHOD = (
    "Visits are registered rigidly, and lesions are matched by place. Tissue moves as a tumour or its oedema "
    "shrinks, which a rigid registration does not follow. Changes are in volume, from the first visit that "
    "shows a lesion and from the smallest before. Diameters are the longest in 3D. Sizes are those of the "
    "outlines, and cannot tell regrowth from radionecrosis."
)


def write_follow_up_report(record: FollowUp, path: Path, cancelled: CancelCheck) -> None:
    story = list(_overview(record))
    for lesion in record.lesions:
        stop_if(cancelled)
        story.append(KeepTogether(list(_lesion(record, lesion))))
    if notes := [each.text for each in record.notices if not each.is_warning]:
        story.append(KeepTogether([Heading("Notes: what was assumed or left out"), *map(note, notes)]))
    patient = record.identity.display_name, record.identity.patient_id
    write_pages(story, path, patient=patient, plan="", title="Follow-up report", cancelled=cancelled)


def _overview(record: FollowUp) -> Iterator[Flowable]:
    yield Heading("Follow-up of lesions", size=16)
    yield Text(record.identity.summary, after=3 * mm)
    rows = [["Visit", "Date", "Files", "Image", "Lesions", "Treated", "Total, cc"]]
    for number, placed in enumerate(record.placed, 1):
        seen = [each for lesion in record.lesions if (each := lesion.at(number)) and each.pieces]
        visit, image = placed.visit, placed.image
        rows.append(
            [
                *(str(number), str(visit.date or "not known"), visit.name, image.label if image else "none"),
                *(str(len(seen)), str(sum(each.is_treated for each in seen) or "")),
                f"{sum(each.volume_cc for each in seen):.3f}",
            ]
        )
    yield table(rows, [12, 22, 46, 46, 16, 16, 20], words=(0, 1, 2, 3), headed=True)
    yield Heading("At the last visit")
    yield table(summary_rows(record), [66, 34, 26, 26, 26], words=(0, 1), headed=True)
    yield note(_METHOD)
    yield Heading("Warnings")
    warnings = [Text(each.text, color=ALERT, after=1 * mm) for each in record.notices if each.is_warning]
    yield from warnings or [Text("None.")]


def _lesion(record: FollowUp, lesion: FollowedLesion) -> Iterator[Flowable]:
    yield Heading(lesion.title)
    views = []
    for visit, picture in enumerate(lesion_strip(record, lesion), 1):
        seen, (low, high) = lesion.at(visit), picture.extent_uv
        own = Pen(color=PROPOSED if seen and seen.is_proposed else FOLLOWED)
        views.append(
            View(
                title=f"Visit {visit}",
                center_uv=(low + high) / 2,
                width_mm=float(high[0] - low[0]),
                edge_letters=picture.plane.edge_letters,
                shades=picture.shades,
                layers=[
                    ("", own if number == lesion.number else Pen(color=OTHER_LESION, width=0.4), lines)
                    for number, lines in picture.outlines.items()
                ],
            )
        )
    for first in range(0, len(views), _ACROSS):
        yield Views(views[first : first + _ACROSS], across=_ACROSS)
    yield _VolumeChart(record, lesion)
    rows = [SIGHTING_HEADINGS, *(sighting_cells(record, lesion, each) for each in lesion.sightings)]
    yield table(rows, [23, 28, 43, 19, 22, 19, 24], words=(0, 1, 2), headed=True)


class _VolumeChart(Flowable):
    """A lesion's volume against time, or against the visit's number if a date is missing."""

    def __init__(self, record: FollowUp, lesion: FollowedLesion) -> None:
        super().__init__()
        self._record, self._lesion = record, lesion
        self.width, self.height, self.spaceAfter = TEXT_WIDTH, 30 * mm, 1 * mm

    def draw(self) -> None:
        canvas, record, right, top = self.canv, self._record, self.width - _RIGHT, self.height - _TOP
        times = record.days or range(len(record.placed))
        across = [_LEFT + (right - _LEFT) * each / max(times[-1], 1) for each in times]
        measured = [each for each in self._lesion.sightings if math.isfinite(each.volume_cc)]
        step_cc = tick_step(largest_cc := max(each.volume_cc for each in measured), most=4)
        steps = math.ceil(largest_cc / step_cc)
        canvas.setFillColor(FAINT)
        canvas.setStrokeColor(RULE)
        canvas.setLineWidth(0.3)
        for n in range(steps + 1):
            y = _BOTTOM + (top - _BOTTOM) * n / steps
            canvas.line(_LEFT, y, right, y)
            self._write(f"{n * step_cc:g} cc", _LEFT - 5, y - 2.5, 1)
        taken = -math.inf
        for number, (visit, x) in enumerate(zip(record.visits, across, strict=True), 1):
            canvas.line(x, _BOTTOM, x, top)
            text = str(visit.date) if record.days else f"Visit {number}"
            if x - taken > 1.1 * text_width(text, SMALL_SIZE):
                self._write(text, taken := x, _BOTTOM - 10, 0.5)
        canvas.setFillColor(GOOD)
        for seen in (each for each in measured if each.is_treated):
            x = across[seen.visit - 1]
            draw_lines(
                canvas, [np.array([(x, _BOTTOM), (x, top + 3)])], Pen(color=(11, 110, 79), dashes=(3, 2))
            )
            self._write(treatment_text(seen), x, top + 5, 0.5)
        scale = (top - _BOTTOM) / (steps * step_cc)
        points = np.array([(across[each.visit - 1], _BOTTOM + scale * each.volume_cc) for each in measured])
        draw_lines(canvas, [points], pen := Pen(color=FOLLOWED, width=1.2))
        canvas.setFillColor(pen.ink(on_dark=False))
        for x, y in points.tolist():
            canvas.circle(x, y, 2.2, stroke=0, fill=1)

    def _write(self, text: str, x: float, y: float, share_to_the_left: float) -> None:
        draw_text(self.canv, x - share_to_the_left * text_width(text, SMALL_SIZE), y, text, SMALL_SIZE)
