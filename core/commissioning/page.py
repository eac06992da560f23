"""The page that shows a fitted machine: its profiles beside the data, the residuals, and its values."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from reportlab.lib.units import mm
from reportlab.platypus import Flowable

from core.commissioning.fit import NEAR_MM, Commissioning, ProfileFit
from core.dose.machine import Collimator
from core.geometry import Floats
from core.report.drawing import Key, Pen
from core.report.layout import ALERT, INK, SMALL_SIZE, Heading, Text, note, table, write_pages
from core.report.line_charts import Curve, LineChart, chart_row
from core.support.work import CancelCheck

_COLORS = {"x": (0, 114, 178), "y": (213, 94, 0), "z": (0, 158, 115)}
_LOWEST_DOSE = 1e-4  # of the peak
_DASHES = (1, 1.2)
_VALUES = {
    "radius_mm": "R, mm",
    "penumbra_mm": "s, mm",
    "tail_share": "t",
    "tail_width_mm": "L, mm",
    "tilt_deg": "Tilt, °",
    "scatter_share": "e",
    "scatter_width_mm": "W, mm",
    "output_factor": "OF",
}
_CHARTS_HEIGHT, _MAX_ROW_HEIGHT = 118 * mm, 50 * mm


def write_fit_page(found: Commissioning, path: Path, cancelled: CancelCheck) -> None:
    story = list(_story(found))
    write_pages(
        story, path, patient=(found.machine.name, ""), plan="", title="Machine fit", cancelled=cancelled
    )


def _story(found: Commissioning) -> Iterator[Flowable]:
    base = found.base
    yield Heading("Machine fit", size=16)
    yield Text(f"{found.machine.name}. It started from model version {base.model_version}.", after=1 * mm)
    for notice in found.notices:
        yield Text(notice.text, size=SMALL_SIZE, color=ALERT if notice.is_warning else INK, after=0.5 * mm)
    sizes_mm = sorted({fit.profile.size_mm for fit in found.fits})
    for size_mm in sizes_mm:
        own = [fit for fit in found.fits if fit.profile.size_mm == size_mm]
        yield chart_row(_charts(own, size_mm), min(_CHARTS_HEIGHT / len(sizes_mm), _MAX_ROW_HEIGHT))
    axes = sorted({fit.profile.axis for fit in found.fits})
    yield Key(
        [(f"{axis}, {kind}", _pens(axis)[n]) for axis in axes for n, kind in enumerate(("data", "fit"))]
    )
    poor = [number for number, fit in enumerate(found.fits, 1) if fit.is_poor]
    yield table(found.error_rows, [38, *[28] * 5], headed=True, alerts=poor, size=SMALL_SIZE)
    yield note(f"Errors are within {NEAR_MM:g} mm of the centre, as shares of the peak.")
    rows = [["Collimator", *_VALUES.values()]]
    for new, old in zip(found.machine.collimators, base.collimators, strict=True):
        rows.append([f"{new.size_mm} mm", *(_value_text(new, old, name) for name in _VALUES)])
    yield table(rows, [18, *[20] * len(_VALUES)], headed=True, size=SMALL_SIZE)
    yield note("A value in brackets is the old one, and was not fitted.")


def _value_text(new: Collimator, old: Collimator, name: str) -> str:
    value = getattr(new, name)
    text = "none" if value is None else f"{value:g}"
    return f"({text})" if value == getattr(old, name) else text


def _pens(axis: str) -> tuple[Pen, Pen]:
    """Return the pens of an axis's data and of its fit."""
    return Pen(color=_COLORS[axis], width=1.3, dashes=_DASHES), Pen(color=_COLORS[axis], width=0.4)


def _charts(fits: Sequence[ProfileFit], size_mm: int) -> list[LineChart]:
    def logarithm(doses: Floats) -> Floats:
        return np.log10(np.maximum(doses, _LOWEST_DOSE))

    near, far, residuals = [], [], []
    for fit in fits:
        positions_mm, pens = fit.profile.positions_mm, _pens(fit.profile.axis)
        is_near = np.abs(positions_mm) <= size_mm + 6
        for pen, doses in zip(pens, (fit.doses, fit.fitted), strict=True):
            near.append(Curve(pen, positions_mm[is_near], 100 * doses[is_near]))
            far.append(Curve(pen, positions_mm, logarithm(doses)))
        residuals.append(Curve(pens[1], positions_mm, 100 * fit.errors))
    worst = math.ceil(max(100 * np.abs(fit.errors).max() for fit in fits) + 0.01)
    return [
        LineChart(title=f"{size_mm} mm: dose, %, by position, mm", curves=near, y_range=(0, 105), y_step=25),
        LineChart(
            title="The same, on a logarithmic scale",
            curves=far,
            y_range=(math.log10(_LOWEST_DOSE), 0.2),
            y_step=1,
            y_text=lambda power: f"{100 * 10**power:g}",
        ),
        LineChart(title="Fit less data, % of the peak", curves=residuals, y_range=(-worst, worst)),
    ]
