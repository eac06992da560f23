"""The report's page on the second check, and its section on set-up error."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import zip_longest

import numpy as np
from reportlab.lib.units import mm
from reportlab.platypus import KeepTogether, PageBreak

from core.case.snapshot import Case
from core.display.sections import Orientation, Plane
from core.geometry import Floats
from core.metrics.dose_check import REQUIRED_PASS_PERCENT, THRESHOLD_SHARE, CheckMap, DoseCheck
from core.model.plan import Plan
from core.planning.checks import SETUP_HEADINGS, check_focus, setup_error_of
from core.report.drawing import Key, Pen, View, Views
from core.report.layout import ALERT, GOOD, SMALL_SIZE, Heading, Text, note, table
from core.report.lettering import BOLD
from core.report.line_charts import Curve, LineChart, chart_row
from core.report.overview import MOST_IN_OWN_COLOR, TARGETS_PEN
from core.report.parts import Story
from core.report.slices import slice_views
from core.report.tables import position_cells
from core.support.work import CancelCheck

_PROFILE_PENS = (Pen(color=(0, 114, 178)), Pen(color=(213, 94, 0), width=1.1, dashes=(2.5, 1.5)))
_DASHES = ((), (4, 1.5), (4, 1.5, 1, 1.5), (1, 1.5))  # for print in black and white
_MAP_SAMPLES, _BLANK_SHADE = 150, 25
_OUTLINE = (255, 255, 255)  # a structure's own colour may be one of a map's
_POINT_COLUMNS, _MAX_POINT_ROWS = 2, 28  # so that the page holds them


def dose_check_page(case: Case, plan: Plan, pens: Mapping[str, Pen]) -> Story:
    if not (check := plan.dose_check):
        return
    lesion, center_mm, box_mm = check_focus(plan)
    yield PageBreak()
    yield Heading("Second check of the dose")
    yield Text(check.summary, size=10, face=BOLD, color=GOOD if check.passes else ALERT, after=1 * mm)
    worst = (
        ""
        if check.worst_mm is None
        else f" The worst is at ({', '.join(position_cells(check.worst_mm))}) mm."
    )
    yield note(
        f"The {check.names[1].lower()} dose is the reference. The percentage is of its maximum, and its "
        f"points under {100 * THRESHOLD_SHARE:g}% of that are left out. {REQUIRED_PASS_PERCENT:g}% should "
        f"pass.{worst}"
    )
    views = slice_views(case, plan, lesion, pens)
    for kind in CheckMap:
        yield Views(
            [
                _mapped(case, check, kind, view, center_mm, n)
                for view, n in zip(views, Orientation, strict=True)
            ],
            across=3,
        )
        yield note(f"{kind}. {check.map_legend(kind)}")
    charts = [
        LineChart(
            title=f"Dose, Gy, along {axis}",
            x_label=f"{axis}, mm",
            curves=[Curve(pen, positions_mm, gy) for pen, gy in zip(_PROFILE_PENS, both_gy, strict=True)],
        )
        for axis, positions_mm, *both_gy in check.profiles(center_mm, box_mm)
    ]
    yield chart_row(charts, 42 * mm)
    yield Key(list(zip(check.names, _PROFILE_PENS, strict=True)))
    name = f", in {lesion.target} {lesion.label}".rstrip() if lesion else ""
    yield note(f"The slices and the profiles pass through ({', '.join(position_cells(center_mm))}) mm{name}.")
    yield from _point_table(check)
    yield PageBreak()


def _mapped(
    case: Case, check: DoseCheck, kind: CheckMap, view: View, center_mm: Floats, orientation: Orientation
) -> View:
    """Return a slice with a map laid over its image, and with its outlines but no isodoses."""
    count = _MAP_SAMPLES if view.shades is None else len(view.shades)
    grey = np.full((count, count), _BLANK_SHADE) if view.shades is None else 0.7 * view.shades
    right, down = Plane.from_grid(case.grid, orientation).basis
    offsets_mm = view.width_mm * ((np.arange(count) + 0.5) / count - 0.5)[:, None]
    pixels = check.map_pixels(kind, (center_mm + offsets_mm * down)[:, None] + offsets_mm * right)
    opacity = pixels[..., 3:] / 255
    shades = np.rint(grey[..., None] * (1 - opacity) + pixels[..., :3] * opacity).astype(np.uint8)
    outlines = [
        (name, replace(pen, color=_OUTLINE), lines) for name, pen, lines in view.layers if not pen.dashes
    ]
    return replace(view, shades=shades, layers=outlines)


def _point_table(check: DoseCheck) -> Story:
    headings, *rows = check.point_rows
    if left_out := max(0, len(rows) - _MAX_POINT_ROWS):
        gaps = np.nan_to_num([abs(each.gy - each.reference_gy) for each in check.point_doses], nan=np.inf)
        gaps[:2] = np.inf  # the maxima
        rows = [rows[n] for n in sorted(np.argsort(-gaps, kind="stable")[:_MAX_POINT_ROWS])]
    half = -(-len(rows) // _POINT_COLUMNS)
    pairs = zip_longest([headings, *rows[:half]], [headings, *rows[half:]], fillvalue=[""] * len(headings))
    widths_mm = [30, 18, 18, 18]
    yield table(
        [[*a, "", *b] for a, b in pairs],
        [*widths_mm, 10, *widths_mm],
        words=(0, 5),
        headed=True,
        size=SMALL_SIZE,
    )
    if left_out:
        yield note(f"The doses differ less at the other {left_out} shots, which plan.json lists too.")


def setup_error_section(plan: Plan, pens: Mapping[str, Pen], cancelled: CancelCheck) -> Story:
    if not (setup := setup_error_of(plan, cancelled=cancelled)):
        return
    alike = len(setup.targets) if len(setup.targets) > MOST_IN_OWN_COLOR else 0
    curves, key = [], {}
    for number, (name, band) in enumerate(setup.bands.items()):
        if number < alike:
            name, pen = "Targets", replace(TARGETS_PEN, width=0.4)
        else:
            pen = replace(pens[name], width=1.1, dashes=_DASHES[(number - alike) % len(_DASHES)])
        key[name] = pen
        curves.append(Curve(pen, band.doses_gy, 100 * band.unshifted, (100 * band.low, 100 * band.high)))
    title = "Volume, %. The bands hold 9 shifts in 10"
    chart = LineChart(title=title, x_label="Dose, Gy", curves=curves, y_range=(0, 100), y_step=20)
    rows = table(
        [["Structure", *SETUP_HEADINGS[1:]], *setup.rows], [60, 30, 22, 22], words=(0, 1), headed=True
    )
    yield KeepTogether(
        [Heading("Set-up error"), chart_row([chart], 60 * mm), Key(list(key.items())), note(setup.note), rows]
    )
