"""Review: the goals, the indices and the DVH."""

import html

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel

from app.state.review import Status
from app.theme import MET, UNMET
from app.views.charts import DvhChart
from app.widgets import ActionButton, Choice, Page, Table, label, row
from app.workstation import Workstation
from core.evaluation.goals import Goal
from core.report import tables


def rich_label(name: str) -> QLabel:
    """For text that the application puts together, with any of the user's escaped."""
    made = label(wrap=True)
    made.setTextFormat(Qt.TextFormat.RichText)
    made.setObjectName(name)
    return made


class ResultsPage(Page):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._station, self._review = station, station.review
        self._goals, self._read_out = rich_label("goals"), rich_label("read_out")
        self._warnings = label(kind="warning", wrap=True)
        self._indices, self._structures = Table("indices"), Table("structure_doses")
        self._limits_first = ActionButton(station.actions["limits_first"], "Plan again with limits first")
        self._chart = DvhChart()
        self._chart.read_out.connect(self._read_out.setText)
        self._maxima = Choice(tip="Go to the hottest point of a critical structure")
        self._maxima.setObjectName("maxima")
        self._maxima.activated.connect(self._go_to_maximum)
        self.fill(
            self._goals,
            self._limits_first,
            self._indices,
            self._chart,
            self._read_out,
            row(
                ActionButton(station.actions["coldest"], "Coldest spot"),
                ActionButton(station.actions["hottest"], "Hottest spot"),
                self._maxima,
            ),
            self._warnings,
            self._structures,
            growing=self._chart,
        )

    def refresh(self) -> None:
        shown, plan = self._review.shown, self._review.plan
        plan = plan if shown.status is Status.CURRENT else None
        targets = shown.problem.targets if shown.problem and shown.indices else ()
        if plan or not targets:
            self._goals.setText(
                "<br>".join(map(_goal_text, sorted(plan.goals, key=lambda goal: goal.met))) if plan else ""
            )
        else:  # the same height, so that nothing jumps during a drag
            self._goals.setText(
                "Estimates, until the dose is final." + "<br>" * self._goals.text().count("<br>")
            )
        self._limits_first.setVisible(
            bool(plan and plan.breaks_limits and plan.shots and not plan.problem.limits_first)
        )
        rows = tables.index_rows(shown.indices, sum(shot.time_min for shot in shown.shots))
        if plan and plan.packing:
            rows += [[*each, *[""] * (len(targets) - 1)] for each in tables.packing_rows(plan.packing)]
        self._indices.show_rows(["", *(target.structure.name for target in targets)], rows)
        self._indices.setEnabled(plan is not None)
        colors = {each.name: each.color for each in self._station.session.case.structures}
        self._chart.show_dvhs(shown.dvhs, colors, targets[0].prescription_gy if targets else 0)
        self._warnings.setVisible(bool(plan and plan.warnings))
        self._structures.setVisible(plan is not None)
        self._maxima.offer(
            [("Maximum in…", None), *((name, name) for name in list(shown.dvhs)[len(targets) :])]
        )
        self._maxima.setVisible(self._maxima.count() > 1)
        if plan:
            self._warnings.setText("\n".join(plan.warnings))
            by_measure = list(zip(*tables.structure_rows(plan.dvhs), strict=True))
            self._structures.show_rows(
                ["Dose, Gy", *by_measure[0][1:]], [("Volume, cc", *by_measure[1][1:]), *by_measure[2:]]
            )

    def _go_to_maximum(self, _index: int) -> None:
        if dvh := self._review.shown.dvhs.get(self._maxima.value):
            self._station.display.move_crosshair(dvh.hottest_mm)
        self._maxima.show_value(None)


def _goal_text(goal: Goal) -> str:
    wanted = goal.text.replace(">=", "≥").replace("<=", "≤")
    color = MET if goal.met else UNMET
    return f'{html.escape(goal.structure)} {wanted}: <font color="{color}">{goal.outcome}</font>'
