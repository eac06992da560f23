"""summary.pdf: a cohort on one page."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
from reportlab.lib.units import mm
from reportlab.platypus import Flowable

from core.cohort.rows import MATCHING, Row, Status
from core.geometry import Floats
from core.report.dvh_chart import tick_step
from core.report.layout import (
    ALERT,
    FAINT,
    GOOD,
    INK,
    RULE,
    SMALL_SIZE,
    TEXT_WIDTH,
    Heading,
    Text,
    note,
    table,
    write_pages,
)
from core.report.lettering import BOLD, REGULAR, shortened
from core.report.tables import METRICS, figure_text
from core.version import version

_PLOTTED = ("coverage", "paddick", "gradient_index", "beam_on_min")
_LISTED = {"volume_cc": ("Volume, cc", 3), **{key: METRICS[key] for key in _PLOTTED}}
_MOST_NAMED = 8  # cases that need a look; more would not fit on the page
_PANEL_WIDTH, _PANEL_HEIGHT = TEXT_WIDTH / 2, 58 * mm
_LEFT, _RIGHT, _BOTTOM, _TOP = 11 * mm, 4 * mm, 10 * mm, 7 * mm
_DOT = 1.7


def write_summary_page(rows: Sequence[Row], path: Path) -> None:
    counts = Counter(row["status"] for row in rows)
    cases, targets = len({row["case"] for row in rows}), sum(bool(row.get("target")) for row in rows)
    is_compared = any(f"{MATCHING}coverage" in row for row in rows)
    story = [
        Heading("Cohort summary", size=16),
        Text(
            f"Cases: {cases}, of which {counts[Status.FAILED]} failed. Targets: {targets}. "
            f"Goals met: {counts[Status.MET]}. Not met: {counts[Status.NOT_MET]}.",
            size=10,
            face=BOLD,
            color=GOOD if counts[Status.MET] == len(rows) else ALERT,
            after=3 * mm,
        ),
        table(_spread(rows, is_compared), [58, *[20] * 6], headed=True),
        _Panels(rows),
        note(
            "Each mark is a target: a green dot if its goals are met, and an orange cross if not."
            + " A ring is its matching plan." * is_compared
            + " Blank figures are left out. Times are each target's own."
        ),
        *_troubles(rows),
    ]
    software = f"shotplan {version()}, {datetime.now():%Y-%m-%d %H:%M}"
    write_pages(story, path, patient=(software, ""), plan="", title="Cohort summary")


def _column(rows: Sequence[Row], key: str) -> Floats:
    return np.array([row.get(key) for row in rows], float)


def _spread(rows: Sequence[Row], is_compared: bool) -> list[list[str]]:
    lines = [["", "Targets", "Least", "Quartile 1", "Median", "Quartile 3", "Most"]]
    for key, (label, places) in _LISTED.items():
        matching = [(MATCHING + key, f"{label} (matching plan)")] * (is_compared and key in _PLOTTED)
        for column, name in [(key, label), *matching]:
            values = (values := _column(rows, column))[np.isfinite(values)]
            quartiles = np.percentile(values, [0, 25, 50, 75, 100]) if len(values) else np.full(5, np.nan)
            lines.append([name, str(len(values)), *(figure_text(each, places) for each in quartiles)])
    return lines


def _troubles(rows: Sequence[Row]) -> list[Flowable]:
    """Failures first, each on one line."""
    found = sorted((row for row in rows if row["status"] != Status.MET), key=lambda row: str(row["status"]))
    lines = [
        f"{row['case']}, {row['status']}: {row.get('problem') or row.get('unmet_goals')}"
        for row in found[:_MOST_NAMED]
    ]
    lines += [f"And {len(found) - _MOST_NAMED} more: see summary.csv."] * (len(found) > _MOST_NAMED)
    lines = [shortened(" ".join(line.split()), 0.97 * TEXT_WIDTH, SMALL_SIZE) for line in lines]
    return [Heading("To look at"), *(Text(line, size=SMALL_SIZE) for line in lines)] if lines else []


class _Panels(Flowable):
    """Four figures against the volume, whose scale is logarithmic."""

    def __init__(self, rows: Sequence[Row]) -> None:
        super().__init__()
        self._rows, self.width, self.height = rows, TEXT_WIDTH, 2 * _PANEL_HEIGHT
        self._decades = np.log10(_column(rows, "volume_cc"))

    def draw(self) -> None:
        for number, key in enumerate(_PLOTTED):
            self.canv.saveState()
            self.canv.translate(number % 2 * _PANEL_WIDTH, (1 - number // 2) * _PANEL_HEIGHT)
            self._draw_panel(key)
            self.canv.restoreState()

    def _draw_panel(self, key: str) -> None:
        canvas, right, top = self.canv, _PANEL_WIDTH - _RIGHT, _PANEL_HEIGHT - _TOP
        own, matching = _column(self._rows, key), _column(self._rows, MATCHING + key)
        values = (values := np.r_[own, matching])[np.isfinite(values)]
        canvas.setFont(REGULAR, SMALL_SIZE)
        canvas.setFillColor(INK)
        canvas.drawString(_LEFT, top + 5, METRICS[key][0] + ": none is known" * (not len(values)))
        if not len(values):
            return
        step = tick_step(max(float(np.ptp(values)), 0.05 * float(values.max()), 0.01), most=5)
        first = np.floor(values.min() / step + 1e-9)
        ticks = step * np.arange(first, max(np.ceil(values.max() / step - 1e-9), first + 1) + 1)
        low = np.floor(np.nanmin(self._decades))
        decades = np.arange(low, max(np.ceil(np.nanmax(self._decades)), low + 1) + 1)

        def x_of(decade: Floats) -> list[float]:
            return np.interp(decade, decades[[0, -1]], (_LEFT, right)).tolist()

        def y_of(value: Floats) -> list[float]:
            return np.interp(value, ticks[[0, -1]], (_BOTTOM, top)).tolist()

        canvas.setFillColor(FAINT)
        canvas.setStrokeColor(RULE)
        canvas.setLineWidth(0.3)
        for tick, y in zip(ticks, y_of(ticks), strict=True):
            canvas.line(_LEFT, y, right, y)
            canvas.drawRightString(_LEFT - 4, y - 2.5, f"{tick:g}")
        for decade, x in zip(decades, x_of(decades), strict=True):
            canvas.line(x, _BOTTOM, x, top)
            canvas.drawCentredString(x, _BOTTOM - 10, f"{10**decade:g}")
        canvas.drawCentredString((_LEFT + right) / 2, _BOTTOM - 19, _LISTED["volume_cc"][0])
        canvas.setLineWidth(0.7)
        for row, *place in zip(self._rows, x_of(self._decades), y_of(own), y_of(matching), strict=True):
            self._draw_marks(*place, is_met=row["status"] == Status.MET)

    def _draw_marks(self, x: float, y: float, matching_y: float, *, is_met: bool) -> None:
        canvas = self.canv
        if np.isfinite(matching_y):
            canvas.setStrokeColor(FAINT)
            canvas.circle(x, matching_y, _DOT + 0.8)
        if np.isfinite(y) and is_met:
            canvas.setFillColor(GOOD)
            canvas.circle(x, y, _DOT, stroke=0, fill=1)
        elif np.isfinite(y):
            canvas.setStrokeColor(ALERT)
            canvas.lines([(x - _DOT, y - side, x + _DOT, y + side) for side in (-_DOT, _DOT)])
