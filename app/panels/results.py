"""Review: the goals, the indices and the DVH."""

import math
from collections.abc import Collection, Mapping

from app.panels.targets import TargetTable, goal_text, has_several_targets
from app.state.review import PlanStatus
from app.views.charts import DvhChart
from app.widgets import ActionButton, Choice, Page, Table, column, label, rich_label, row
from app.workstation import Workstation
from core import Plan
from core.dose import bed_note
from core.metrics import Dvh
from core.report import tables

_STRUCTURES_ACROSS, _NAME_LENGTH = 3, 11  # what fits the narrowest panel
_MOST_MET_GOALS = 8  # of a target with many lesions


class ResultsPage(Page):
    """The plan's results. With several targets, the table shows all, and the rest the selected one."""

    def __init__(self, station: Workstation, targets: TargetTable) -> None:
        super().__init__()
        self._station, self._review, self._targets = station, station.review, targets
        self._goals, self._met, self._read_out = (
            rich_label("goals"),
            rich_label("met"),
            rich_label("read_out"),
        )
        self._warnings = label(kind="warning", wrap=True)
        self._unaccepted = label(kind="warning", wrap=True)
        self._unaccepted.setObjectName("unaccepted")
        self._indices, self._structures = Table("indices"), Table("structure_doses")
        self._bed, self._bed_note = Table("bed"), label(kind="hint", wrap=True)
        self._effect, self._fractions = column(self._bed, self._bed_note), label(kind="hint", wrap=True)
        station.effects.changed.connect(self._follow_effects)
        station.notices.changed.connect(self._show_warnings)
        self._limits_first = ActionButton(station.actions["limits_first"], "Plan again with limits first")
        self._chart = DvhChart()
        self._chart.read_out.connect(self._read_out.setText)
        self._maxima = Choice(tip="Go to the hottest point of a critical structure")
        self._maxima.setObjectName("maxima")
        self._maxima.activated.connect(self._go_to_maximum)
        self._coldest = ActionButton(station.actions["coldest"], "Coldest spot")
        self._spots = row(
            self._coldest,
            ActionButton(station.actions["hottest"], "Hottest spot"),
            self._maxima,
        )
        self._above, self._below = column(self._indices), column()
        self.fill(
            targets,
            self._fractions,
            self._goals,
            self._unaccepted,
            self._limits_first,
            self._above,
            self._chart,
            self._read_out,
            self._spots,
            self._warnings,
            self._met,
            self._below,
            self._structures,
            self._effect,
            growing=self._chart,
        )

    def refresh(self) -> None:
        shown, is_table_shown = self._review.shown, has_several_targets(self._station.session.case)
        plan = self._review.plan if shown.status is PlanStatus.CURRENT else None
        self._targets.setVisible(is_table_shown)
        holder = (self._below if is_table_shown else self._above).layout()
        if holder and holder.indexOf(self._indices) < 0:
            holder.addWidget(self._indices)  # the DVH is to be in view beside the table
        self._above.setVisible(not is_table_shown)
        self._show_goals(plan, brief=is_table_shown)
        self._show_indices(plan)
        targets, target = shown.problem.targets if shown.problem else (), self._review.target
        others = {each.structure.name for each in targets if each is not target}
        colors = {each.name: each.color for each in self._station.session.case.structures}
        marked_gy = target.prescription_gy if target else min(shown.prescriptions_gy, default=0)
        if not targets and shown.dvhs:  # half of the maximum is usually off the chart
            marked_gy = min(marked_gy, round(max(dvh.max_gy for dvh in shown.dvhs.values()) / 2, 1))
        self._chart.show_dvhs(shown.dvhs, colors, marked_gy, faint=others)
        for each in (self._chart, self._read_out, self._spots):
            each.setVisible(shown.status not in (PlanStatus.NONE, PlanStatus.STALE))
        self._show_warnings()
        self._structures.setVisible(bool(plan and plan.dvhs))
        self._coldest.setVisible(bool(targets))
        if not targets and shown.problem and not shown.problem.avoid:
            self._chart.hide()
        is_divided = (
            shown.problem and shown.problem.delivery.fractions > 1 and shown.status is not PlanStatus.STALE
        )
        self._fractions.setText(tables.fractions_text(shown.problem) if shown.problem and is_divided else "")
        self._fractions.setVisible(bool(is_divided and shown.shots))
        self._show_bed(plan, others)
        avoided = [each.structure.name for each in shown.problem.avoid] if shown.problem else []
        self._maxima.offer([("Maximum in…", None), *((name, name) for name in avoided if name in shown.dvhs)])
        self._maxima.setVisible(self._maxima.count() > 1)
        if plan:
            self._show_doses({name: dvh for name, dvh in plan.dvhs.items() if name not in others})

    def _follow_effects(self) -> None:
        if self.isVisible():
            self.refresh()

    def _show_bed(self, plan: Plan | None, left_out: Collection[str]) -> None:
        is_known = bool(plan and plan.shots and self._station.effects.are_known(plan))
        self._effect.setVisible(is_known)
        if plan and is_known:
            headings, *rows = tables.bed_rows(plan)
            self._bed.show_rows(headings, [each for each in rows if each[0] not in left_out])
            self._bed_note.setText(bed_note(plan.problem.delivery.machine.gap_min))

    def _show_warnings(self) -> None:
        """Show the plan's warnings. An outline that it rests on and that nobody has accepted comes first."""
        plan = self._review.plan if self._review.shown.status is PlanStatus.CURRENT else None
        warnings = self._station.notices.warnings if plan else []
        used = [self._station.session.case.find(each.uid) for each in plan.problem.structures] if plan else []
        outlines = [notice for each in used if each for notice in each.notices]
        others = [notice for notice in warnings if notice not in outlines]
        for shown, notices in ((self._unaccepted, outlines), (self._warnings, others)):
            shown.setText("\n".join(notice.text for notice in notices))
            shown.setVisible(bool(notices))

    def _show_goals(self, plan: Plan | None, *, brief: bool) -> None:
        """Show the goals. Beside the table, only the selected target's unmet goals and limits come first."""
        self._limits_first.setVisible(
            bool(plan and plan.breaks_limits and plan.shots and not plan.problem.search.limits_first)
        )
        if plan is None and self._review.shown.indices:
            if not brief:  # the same height, so that nothing jumps during a drag
                self._goals.setText(
                    "Estimates, until the dose is final." + "<br>" * self._goals.text().count("<br>")
                )
            self._goals.setEnabled(False)
            self._met.hide()
            return
        others = (
            {t.structure.name for t in plan.problem.targets if t is not self._review.target} if plan else ()
        )
        goals = [goal for goal in plan.goals if goal.structure not in others] if plan else []
        unmet, met = ([goal_text(goal) for goal in goals if goal.met == wanted] for wanted in (False, True))
        is_apart = brief or len(met) > _MOST_MET_GOALS
        first = unmet if is_apart else unmet + met
        if met and not (first or brief):
            first = [f"All {len(met)} goals are met."]
        self._goals.setText("<br>".join(first))
        self._goals.setEnabled(True)
        self._goals.setVisible(bool(self._goals.text()))
        self._met.setText("<br>".join(met))
        self._met.setVisible(is_apart and bool(met))

    def _show_indices(self, plan: Plan | None) -> None:
        shown, target = self._review.shown, self._review.target
        self._indices.setVisible(bool(target and shown.indices))
        if shown.dose and shown.problem and not shown.problem.targets:
            self._indices.show()
            self._indices.setEnabled(plan is not None)
            if plan:
                self._indices.show_rows(["", "Whole plan"], tables.total_rows(plan))
        elif target and shown.problem and shown.indices:
            name, number = target.structure.name, shown.problem.targets.index(target)
            minutes = sum(shown.times_min_of(name)) if shown.times_min else math.nan
            rows = tables.index_rows([shown.indices[number]], minutes)
            rows += tables.packing_rows(plan.packing) if plan and plan.packing else []
            self._indices.show_rows(["", name], rows)
            self._indices.setEnabled(plan is not None)

    def _show_doses(self, dvhs: Mapping[str, Dvh]) -> None:
        """Show a column for each structure, in as many blocks as it takes."""
        (_, _, *measures), *structures = tables.structure_rows(dvhs)
        across = min(len(structures), _STRUCTURES_ACROSS)
        structures += [[""] * (len(measures) + 2)] * (-len(structures) % max(across, 1))
        rows: list[list[str]] = []
        for first in range(0, len(structures), _STRUCTURES_ACROSS):
            block = [[_shortened(name), *rest] for name, *rest in structures[first : first + across]]
            if rows:
                rows.append([""] * (across + 1))
            rows += map(list, zip(["Dose, Gy", "Volume, cc", *measures], *block, strict=True))
        self._structures.show_rows(rows[0] if rows else [""], rows[1:])

    def _go_to_maximum(self, _index: int) -> None:
        if dvh := self._review.shown.dvhs.get(self._maxima.value):
            self._station.display.move_crosshair(dvh.hottest_mm)
        self._maxima.show_value(None)


def _shortened(name: str) -> str:
    """Shorten a name in the middle, since left and right are told at the end."""
    half = _NAME_LENGTH // 2
    return name if len(name) <= _NAME_LENGTH else f"{name[:half]}…{name[-half:]}"
