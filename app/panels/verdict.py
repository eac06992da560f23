"""Whether the plan on screen meets its goals, and whether it is locked. It is in view on every tab."""

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QVBoxLayout, QWidget

from app.state.review import PlanStatus
from app.theme import FAINT, MET, UNMET
from app.widgets import ActionButton, configured, label, row, tooltip
from app.workstation import Workstation
from core import Plan
from core.notices import Code

_MAX_NAMED = 2
_WAITING = {
    PlanStatus.SEARCHING: "Planning…",
    PlanStatus.UPDATING: "Calculating the dose…",
    PlanStatus.STALE: "The plan is out of date",
}


class Verdict(QWidget):
    clicked = Signal()

    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._review, self._checks = station.review, station.checks
        self._goals = configured(
            label(wrap=True), objectName="verdict", cursor=Qt.CursorShape.PointingHandCursor
        )
        self._lock_text = configured(label(kind="hint", wrap=True), objectName="lock_text")
        self._copy = ActionButton(station.actions["duplicate_plan"], "Edit a copy")
        self._restore = ActionButton(station.actions["restore_plan"], "Go back to it")
        self._copy.setObjectName("edit_a_copy")
        for each in (self._copy, self._restore):
            each.setFixedWidth(100)
        self._lock = row(self._lock_text, self._copy, self._restore)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(8, 0, 8, 4)
        layout.setSpacing(2)
        layout.addWidget(self._goals)
        layout.addWidget(self._lock)
        for signal in (self._review.changed, self._checks.changed):
            signal.connect(self._refresh)
        self._refresh()

    def mousePressEvent(self, _event: QMouseEvent) -> None:
        self.clicked.emit()

    def _refresh(self) -> None:
        status, plan, record = self._review.shown.status, self._review.plan, self._review.record
        self.setVisible(status is not PlanStatus.NONE)
        text, color, tip = _WAITING.get(status, ""), UNMET if status is PlanStatus.STALE else FAINT, ""
        if plan and status is PlanStatus.CURRENT:
            plan = self._checks.checked or plan  # a second check is a goal too
            text, color = _goals_text(plan), MET if plan.meets_goals and not _has_cold_spot(plan) else UNMET
            unmet = (goal for goal in plan.goals if not goal.met)
            tip = "".join(tooltip(f"{goal.structure}, {goal.text}: {goal.outcome}") for goal in unmet)
        if text != self._goals.text():  # this runs at every move of a drag
            configured(self._goals, text=text, styleSheet=f"color: {color}; font-weight: bold")
        self._goals.setToolTip(tip)
        lock = record.lock if record and status is not PlanStatus.SEARCHING else None
        self._lock.setVisible(lock is not None)
        self._lock_text.setText(lock.text if lock else "")
        self._copy.setVisible(status is not PlanStatus.STALE)
        self._restore.setVisible(status is PlanStatus.STALE)


def _goals_text(plan: Plan) -> str:
    """Return the verdict in a line: the goals that are missed, limits first; or else any cold spot."""
    unmet = sorted((goal for goal in plan.goals if not goal.met), key=lambda goal: goal.at_least)
    if unmet:
        named = "; ".join(f"{goal.structure}, {goal.text}" for goal in unmet[:_MAX_NAMED])
        more = f"; and {len(unmet) - _MAX_NAMED} more" if len(unmet) > _MAX_NAMED else ""
        return f"✗ Not met: {named}{more}".replace("<=", "≤").replace(">=", "≥")
    if not plan.goals:
        return "No goals are set"
    text = "✓ The goal is met" if len(plan.goals) == 1 else f"✓ All {len(plan.goals)} goals are met"
    if _has_cold_spot(plan):
        text += f", but a cold spot has {int(min(each.d99_9_percent for each in plan.lesion_indices))}%"
    return text


def _has_cold_spot(plan: Plan) -> bool:
    return any(notice.code is Code.COLD_SPOT for notice in plan.dose_notices)
