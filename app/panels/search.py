"""Review: the course of the search, live and then as a replay."""

import math

from PySide6.QtCore import QSignalBlocker

from app.state.review import Status
from app.views.charts import SearchChart
from app.widgets import Page, label, rich_label, row, slider
from app.workstation import Workstation
from core.model.plan import DoseStep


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
        self.fill(self._figures, self._chart, row(label("Replay"), self._slider), self._note)

    def refresh(self) -> None:
        record, status = self._review.record, self._review.shown.status
        steps = self._review.steps if status is Status.SEARCHING else list(record.history) if record else []
        steps = [] if status is Status.STALE else steps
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
        can_replay = status is Status.CURRENT and len(steps) > 1
        self._slider.setEnabled(can_replay)
        self._slider.setToolTip("" if can_replay else "There is no finished search to replay.")
        note = "Figures before the last are the search's own estimates."
        if record and steps and status is not Status.SEARCHING:
            since = ", and since edited by hand" * record.edited
            note = f"Optimised in {record.optimise_seconds:.1f} s{since}. {note}"
        self._note.setText(note if steps else "")
