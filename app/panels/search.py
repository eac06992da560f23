"""Review: the course of the search, live and then as a replay."""

import math
from collections.abc import Sequence

import numpy as np
from PySide6.QtCore import QSignalBlocker, QTimer
from PySide6.QtGui import QHideEvent
from PySide6.QtWidgets import QAbstractItemView, QPushButton

from app.state.review import PlanStatus, step_shots
from app.views.search_charts import StepChart, key_text
from app.widgets import Page, Table, column, configured, icon_button, label, rich_label, row, slider
from app.workstation import Workstation
from core.display import collimator_color
from core.model import DoseStep, Step
from core.packing import PackingStep, SearchState
from core.structures import Color

_STEP_MS = 250
_FIGURE_COLORS: tuple[Color, ...] = ((127, 214, 184), (255, 176, 84), (204, 150, 226))
_CURRENT, _BEST, _TEMPERATURE = (140, 150, 164), (255, 255, 255), (255, 120, 90)
_LISTED_ITERATIONS = (0, 5, 10, 15, 20, 50, 100, 200)  # the first five are those of the paper's table
_PACKING_TERMS = (
    "\n\nCovered is the target inside a sphere, miscovered is other tissue inside one, and overlapped is "
    "what lies in several. Each is a percentage of the target's volume. The criterion is their weighted sum, "
    "and lower is better. While the temperature is high, the search accepts packings that are worse than its "
    "best, and so can leave a local minimum. At 0 it only descends."
)


class SearchPage(Page):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._review = station.review
        self._chart, self._figures = StepChart(130), rich_label("search_figures")
        self._criterion, self._criterion_key = StepChart(104, has_numbers=False), rich_label("criterion")
        self._temperature = StepChart(44, has_numbers=False)
        self._temperature.getAxis("left").setTicks([[]])
        self._sizes, self._sizes_key = StepChart(56, has_numbers=False), rich_label("sizes_in_use")
        self._annealing = column(
            self._criterion_key, self._criterion, self._temperature, self._sizes_key, self._sizes
        )
        self._table, self._note = Table("iterations"), label(kind="hint", wrap=True)
        self._table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self._table.cellClicked.connect(lambda number, _: self._go_to(self._listed[number]))
        self._listed: list[int] = []
        self._slider = slider()
        self._slider.setObjectName("replay")
        self._slider.valueChanged.connect(
            lambda n: self._review.replay(None if n == self._slider.maximum() else n)
        )
        self._timer = QTimer(self, interval=_STEP_MS)
        self._timer.timeout.connect(self._advance)
        self._play = configured(QPushButton(), objectName="play")
        self._play.setFixedWidth(80)
        self._play.clicked.connect(self._play_or_pause)
        self._slider.sliderPressed.connect(self._pause)
        self._place = configured(label(), objectName="iteration", minimumWidth=62)
        steppers = [
            configured(icon_button(picture, tip, run), objectName=name)
            for name, picture, tip, run in (
                ("first_step", "page-first", "Go to the start", lambda: self._go_to(0)),
                (
                    "step_back",
                    "chevron-left",
                    "One iteration back",
                    lambda: self._go_to(self._slider.value() - 1),
                ),
                (
                    "step_on",
                    "chevron-right",
                    "One iteration on",
                    lambda: self._go_to(self._slider.value() + 1),
                ),
            )
        ]
        self._controls = row(self._play, *steppers, self._slider, self._place)
        for chart in (self._chart, self._criterion, self._temperature, self._sizes):
            chart.chosen.connect(self._go_to)
        self.fill(self._controls, self._annealing, self._figures, self._chart, self._table, self._note)

    def hideEvent(self, event: QHideEvent) -> None:
        """End the replay, since the other pages are about the finished plan."""
        self._pause()
        if self._review.replayed is not None and not event.spontaneous():
            self._review.replay(None)

    def _go_to(self, number: int) -> None:
        if self._controls.isEnabled():
            self._pause()
            self._slider.setValue(number)

    def _play_or_pause(self) -> None:
        if self._timer.isActive():
            self._pause()
            return
        self._timer.start()
        self._review.replay(self._review.replayed or 0)

    def _pause(self) -> None:
        self._timer.stop()
        self._play.setText("Replay")

    def _advance(self) -> None:
        """Go to the next step in which something moved."""
        now, steps = self._slider.value(), self._review.record.history if self._review.record else ()
        later = (n for n in range(now + 1, len(steps)) if step_shots(steps[n]) != step_shots(steps[now]))
        self._slider.setValue(next(later, self._slider.maximum()))

    def refresh(self) -> None:
        record, status = self._review.record, self._review.shown.status
        steps = (
            self._review.steps if status is PlanStatus.SEARCHING else list(record.history) if record else []
        )
        steps = [] if status is PlanStatus.STALE else steps
        marked = len(steps) - 1 if self._review.replayed is None else self._review.replayed
        self._show_figures(steps, marked)
        self._show_annealing(
            [step.state if isinstance(step, PackingStep) else None for step in steps], marked
        )
        self._show_table([] if status is PlanStatus.SEARCHING else steps, marked)
        with QSignalBlocker(self._slider):
            self._slider.setMaximum(max(0, len(steps) - 1))
            self._slider.setValue(marked)
        self._place.setText(f"{marked} / {len(steps) - 1}" if steps else "")
        can_replay = status is PlanStatus.CURRENT and len(steps) > 1
        self._controls.setEnabled(can_replay)
        self._controls.setToolTip("" if can_replay else "There is no finished search to replay.")
        if self._review.replayed is None:
            self._timer.stop()
        self._play.setText("Pause" if self._timer.isActive() else "Replay")
        note = "Drag on a chart to see an iteration. Metrics before the last are the search's estimates."
        if steps and not isinstance(steps[0], DoseStep):
            note += _PACKING_TERMS
        if record and steps and status is not PlanStatus.SEARCHING:
            since = ", and since edited by hand" if record.edited else ""
            note = f"Optimised in {record.optimise_seconds:.1f} s{since}. {note}"
        self._note.setText(note if steps else "")

    def _show_figures(self, steps: Sequence[Step], marked: int) -> None:
        rows = [_figures(step) for step in steps]
        colors = dict(zip(rows[-1] if rows else (), _FIGURE_COLORS, strict=False))
        curves = {
            name: (color, [each.get(name, math.nan) for each in rows]) for name, color in colors.items()
        }
        lowest = min((value for each in rows for value in each.values() if not math.isnan(value)), default=0)
        self._chart.show_curves(curves, marked, (lowest // 20 * 20, 100))
        now = [(color, name, values[marked]) for name, (color, values) in curves.items()]
        text = key_text(
            [(color, name, f"{value:.1f}%") for color, name, value in now if not math.isnan(value)]
        )
        if steps and isinstance(step := steps[marked], DoseStep):
            record = self._review.record
            is_single = not record or record.problem.delivery.fractions == 1
            figures = (
                ("Gradient index {:.2f}", step.gradient_index),
                ("V12 {:.1f} cc", step.v12_cc if is_single else math.nan),
            )
            known = [form.format(value) for form, value in figures if not math.isnan(value)]
            text += "<br>" + "; ".join([*known, f"{len(step.shots)} shots in {step.beam_on_min:.1f} min"])
        self._figures.setText(text)

    def _show_annealing(self, states: Sequence[SearchState | None], marked: int) -> None:
        known = [state for state in states if state]
        self._annealing.setVisible(bool(known))
        if not known:
            return
        current, best, temperature = np.transpose(
            [(s.criterion, s.best_criterion, s.temperature) if s else (math.nan,) * 3 for s in states]
        )
        self._criterion.show_on_log_axis({"Current": (_CURRENT, current), "Best": (_BEST, best)}, marked)
        hottest = float(np.nanmax(temperature))
        self._temperature.setVisible(hottest > 0)
        self._temperature.show_curves({"Temperature": (_TEMPERATURE, temperature)}, marked, (0, hottest or 1))
        self._sizes.show_sizes(states, marked)
        now = states[marked] or known[-1]
        entries = [
            (_CURRENT, "Current", f"{now.criterion:.1f}"),
            (_BEST, "Best", f"{now.best_criterion:.1f}"),
        ]
        self._criterion_key.setText(
            "Criterion " + key_text([*entries, (_TEMPERATURE, "Temp.", f"{now.temperature:.2g}")])
        )
        sizes_mm = sorted({mm for state in known for mm in state.diameters_mm})
        self._sizes_key.setText(
            "Current "
            + key_text(
                [(collimator_color(mm), f"{mm} mm:", str(now.diameters_mm.count(mm))) for mm in sizes_mm]
            )
        )

    def _show_table(self, steps: Sequence[Step], marked: int) -> None:
        """List some iterations as the paper does, and the last."""
        wanted = dict.fromkeys([*_LISTED_ITERATIONS, len(steps) - 1])
        listed = {
            n: step for n in wanted if 0 <= n < len(steps) and isinstance(step := steps[n], PackingStep)
        }
        self._listed = list(listed)
        self._table.setVisible(bool(listed))
        rows = [
            [str(n), *(f"{value:.1f}%" for value in _figures(step).values())] for n, step in listed.items()
        ]
        self._table.show_rows(["Iteration", "Covered", "Miscovered", "Overlapped"], rows)
        self._table.clearSelection()
        if marked in listed:
            self._table.selectRow(self._listed.index(marked))


def _figures(step: Step) -> dict[str, float]:
    if isinstance(step, PackingStep):
        return {name.removesuffix("_percent").title(): value for name, value in vars(step.figures).items()}
    return {"Coverage": 100 * step.coverage, "Paddick index": 100 * step.paddick}
