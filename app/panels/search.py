"""Review: the course of the search, live and then as a replay."""

import math

from PySide6.QtCore import QSignalBlocker, QTimer
from PySide6.QtGui import QHideEvent
from PySide6.QtWidgets import QPushButton

from app.state.review import PlanStatus, step_shots
from app.views.charts import SearchChart
from app.widgets import Page, configured, label, rich_label, row, slider
from app.workstation import Workstation
from core.model import DoseStep

_STEP_MS = 250
_PACKING_TERMS = (
    "\n\nCovered is the target inside a sphere, miscovered is other tissue inside one, and overlapped is "
    "what lies in several. Each is a percentage of the target's volume."
)


class SearchPage(Page):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._review = station.review
        self._chart, self._figures, self._note = (
            SearchChart(),
            rich_label("search_figures"),
            label(kind="hint", wrap=True),
        )
        self._chart.setFixedHeight(280)
        self._slider = slider()
        self._slider.setObjectName("replay")
        self._slider.valueChanged.connect(
            lambda n: self._review.replay(None if n == self._slider.maximum() else n)
        )
        self._timer = QTimer(self, interval=_STEP_MS)
        self._timer.timeout.connect(self._advance)
        self._play = configured(QPushButton(), objectName="play")
        self._play.setFixedWidth(70)
        self._play.clicked.connect(self._play_or_pause)
        self._slider.sliderPressed.connect(self._pause)
        self.fill(self._figures, self._chart, row(self._play, self._slider), self._note)

    def hideEvent(self, event: QHideEvent) -> None:
        """The other pages are about the finished plan."""
        self._pause()
        if self._review.replayed is not None and not event.spontaneous():
            self._review.replay(None)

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
        """To the next step in which something moved."""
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
        text = self._chart.show_steps(steps, marked)
        if steps and isinstance(step := steps[marked], DoseStep):
            figures = (("Gradient index {:.2f}", step.gradient_index), ("V12 {:.1f} cc", step.v12_cc))
            known = [form.format(value) for form, value in figures if not math.isnan(value)]
            text += "<br>" + "; ".join([*known, f"{len(step.shots)} shots in {step.beam_on_min:.1f} min"])
        self._figures.setText(text)
        with QSignalBlocker(self._slider):
            self._slider.setMaximum(max(0, len(steps) - 1))
            self._slider.setValue(marked)
        can_replay = status is PlanStatus.CURRENT and len(steps) > 1
        for each in (self._play, self._slider):
            each.setEnabled(can_replay)
            each.setToolTip("" if can_replay else "There is no finished search to replay.")
        if self._review.replayed is None:
            self._timer.stop()
        self._play.setText("Pause" if self._timer.isActive() else "Replay")
        note = "Figures before the last are the search's own estimates."
        if steps and not isinstance(steps[0], DoseStep):
            note += _PACKING_TERMS
        if record and steps and status is not PlanStatus.SEARCHING:
            since = ", and since edited by hand" * record.edited
            note = f"Optimised in {record.optimise_seconds:.1f} s{since}. {note}"
        self._note.setText(note if steps else "")
