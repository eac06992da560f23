"""The dose-volume histogram."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from reportlab.lib.units import mm
from reportlab.platypus import Flowable

from core.geometry import Floats
from core.model.plan import Plan
from core.report.drawing import Key, Pen, draw_lines
from core.report.layout import FAINT, RULE, SMALL_SIZE, TEXT_WIDTH
from core.report.lettering import REGULAR
from core.report.overview import MOST_IN_OWN_COLOR, TARGETS_PEN

_DASHES = ((), (4, 1.5), (4, 1.5, 1, 1.5), (1, 1.5))  # for print in black and white
_PRESCRIPTION_PEN = Pen(color=(90, 100, 110), width=0.5)
_POINTS = 240
_LEAST_SPAN_GY = 0.5
_LEFT, _BOTTOM, _TOP = 9 * mm, 8 * mm, 5 * mm


def dvh_chart(plan: Plan, pens: Mapping[str, Pen]) -> list[Flowable]:
    problem = plan.problem
    prescriptions_gy = sorted({target.prescription_gy for target in problem.targets})
    highest_gy = 1.02 * float(
        np.nanmax([_LEAST_SPAN_GY, *prescriptions_gy, *(dvh.max_gy for dvh in plan.dvhs.values())])
    )
    doses_gy = np.linspace(0, highest_gy, _POINTS)
    curves = [("Prescription", _PRESCRIPTION_PEN, np.array([(gy, 0), (gy, 100)])) for gy in prescriptions_gy]
    alike = len(problem.targets) if len(problem.targets) > MOST_IN_OWN_COLOR else 0
    for number, structure in enumerate(problem.structures):
        name, pen = "Targets", replace(TARGETS_PEN, width=0.4)
        if number >= alike:
            dashes = _DASHES[(number - alike) % len(_DASHES)]
            name, pen = structure.name, replace(pens[structure.name], width=1.1, dashes=dashes)
        curve = np.column_stack([doses_gy, 100 * plan.dvhs[structure.name].share_above(doses_gy)])
        if np.isfinite(curve).all():
            curves.append((name, pen, curve))
    key = Key(list(dict.fromkeys((name, pen) for name, pen, _ in curves)))
    return [_Chart([(pen, curve) for _, pen, curve in curves], highest_gy), key]


class _Chart(Flowable):
    def __init__(self, curves: list[tuple[Pen, Floats]], highest_gy: float) -> None:
        super().__init__()
        self._curves, self._highest_gy = curves, highest_gy
        self.width, self.height = TEXT_WIDTH, 60 * mm

    def draw(self) -> None:
        canvas, right, top = self.canv, self.width - 2 * mm, self.height - _TOP
        scale = np.array([(right - _LEFT) / self._highest_gy, (top - _BOTTOM) / 100])
        canvas.setFont(REGULAR, SMALL_SIZE)
        canvas.setFillColor(FAINT)
        canvas.setStrokeColor(RULE)
        canvas.setLineWidth(0.3)
        for percent in range(0, 101, 20):
            y = _BOTTOM + percent * scale[1]
            canvas.line(_LEFT, y, right, y)
            canvas.drawRightString(_LEFT - 3, y - 2.5, str(percent))
        for gy in np.arange(0, self._highest_gy, tick_step(self._highest_gy)).tolist():
            x = _LEFT + gy * scale[0]
            canvas.line(x, _BOTTOM, x, top)
            canvas.drawCentredString(x, _BOTTOM - 9, f"{gy:g}")
        canvas.drawString(0, top + 6, "Volume, %")
        canvas.drawCentredString((_LEFT + right) / 2, 4, "Dose, Gy")
        for pen, curve in self._curves:
            draw_lines(canvas, [curve * scale + (_LEFT, _BOTTOM)], pen)


def tick_step(span: float, *, most: int = 12) -> float:
    decades = itertools.count(math.floor(math.log10(span / most)))
    return next(step for n in decades for digit in (1, 2, 5) if (step := digit * 10.0**n) * most >= span)
