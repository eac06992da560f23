"""Review: the prescription, the goals, the indices, the DVH and the shots."""

import math
from collections.abc import Collection, Mapping

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QWidget

from app.panels.listed_shots import ListedShots
from app.panels.setup_error import SetupErrorPanel
from app.panels.shots import ShotEditor
from app.panels.targets import TargetTable, goal_text, has_several_targets
from app.state.review import PlanStatus
from app.views.dvh_view import DvhParts
from app.widgets import (
    ROW_HEIGHT,
    ActionButton,
    Choice,
    Page,
    Table,
    column,
    configured,
    label,
    rich_label,
    row,
    volume_text,
)
from app.workstation import Workstation
from core import Plan
from core.dose import bed_note
from core.metrics import Dvh
from core.report import tables

_STRUCTURES_ACROSS, _NAME_LENGTH = 3, 11  # what fits the narrowest panel
_INDICES_WIDTH, _TOTALS_WIDTH = 158, 190  # pixels


class ResultsPage(Page):
    """The plan's results. With several targets, the table shows all, and the rest the selected one."""

    def __init__(self, station: Workstation, targets: TargetTable) -> None:
        super().__init__()
        self._station, self._review, self._targets = station, station.review, targets
        targets.show_metrics()
        self._goals, self._met = rich_label("goals"), rich_label("met")
        self._prescription = configured(label(kind="prescription", wrap=True), objectName="prescription_text")
        self._warnings = label(kind="warning", wrap=True)
        self._unaccepted = configured(label(kind="warning", wrap=True), objectName="unaccepted")
        self._margin = configured(label(kind="hint", wrap=True), objectName="without_margin")
        self._shared = configured(label(kind="hint", wrap=True), objectName="shared_volume")
        self._indices, self._structures = Table("indices"), Table("structure_doses")
        self._indices.horizontalHeader().hide()
        self._indices.setProperty("kind", "dense")

        self._bed, self._bed_note = Table("bed"), label(kind="hint", wrap=True)
        self._effect, self._fractions = column(self._bed, self._bed_note), label(kind="hint", wrap=True)
        for table in (self._indices, self._structures, self._bed):
            table.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        station.notices.changed.connect(self._show_warnings)
        station.display.changed.connect(self._follow_display)
        self._limits_first = ActionButton(station.actions["limits_first"], "Plan again with limits first")
        self._dvh = DvhParts(station, self, is_small=True)
        self._dvh.chart.setMinimumWidth(150)
        self._maxima = Choice(tip="Go to the hottest point of a critical structure")
        self._maxima.setObjectName("maxima")
        self._maxima.activated.connect(self._go_to_maximum)
        self._coldest = ActionButton(station.actions["coldest"], "Coldest spot")
        self._dose = column(
            self._prescription,
            row(self._indices, self._dvh.chart),
            self._margin,
            self._shared,
            self._dvh.read_outs,
            row(self._dvh.queries, self._dvh.unit, ActionButton(station.actions["large_dvh"])),
            row(self._coldest, ActionButton(station.actions["hottest"], "Hottest spot"), self._maxima),
        )
        self._shots, self._listed = ShotEditor(station), ListedShots(station)
        self._scroller = QTimer(self, singleShot=True, interval=0)  # once the page has been laid out
        self._scrolled_to: QWidget = self._shots
        self._scroller.timeout.connect(lambda: self.verticalScrollBar().setValue(self._scrolled_to.y()))
        self.fill(
            targets,
            self._fractions,
            self._goals,
            self._unaccepted,
            self._limits_first,
            self._dose,
            SetupErrorPanel(station),
            self._shots,
            self._listed,
            self._warnings,
            self._met,
            self._structures,
            self._effect,
        )

    def scroll_to_shots(self) -> None:
        self._scrolled_to = self._shots
        self._scroller.start()

    def scroll_to_goals(self) -> None:
        """Go to the unmet goals, or else to the met ones."""
        self._scrolled_to = self._goals if self._goals.text() else self._met
        self._scroller.start()

    def refresh(self) -> None:
        shown, record = self._review.shown, self._review.record
        plan = self._review.plan if shown.status is PlanStatus.CURRENT else None
        has_plan = shown.status not in (PlanStatus.NONE, PlanStatus.STALE)
        self._targets.setVisible(has_several_targets(self._station.session.case))
        self._show_goals(plan)
        self._show_indices(plan)
        targets, target = shown.problem.targets if shown.problem else (), self._review.target
        others = {each.structure.name for each in targets if each is not target}
        self._dose.setVisible(has_plan)
        self._dvh.refresh()
        is_dose = bool(record and record.imported_dose) and shown.status is not PlanStatus.SEARCHING
        self._shots.setVisible(has_plan and not is_dose)
        self._listed.setVisible(has_plan and is_dose)
        if has_plan:
            (self._listed if is_dose else self._shots).refresh()
        self._show_warnings()
        self._structures.setVisible(bool(plan and plan.dvhs))
        self._coldest.setVisible(bool(targets))
        is_divided = shown.problem and shown.problem.delivery.fractions > 1 and has_plan
        self._fractions.setText(tables.fractions_text(shown.problem) if shown.problem and is_divided else "")
        self._fractions.setVisible(bool(is_divided and shown.shots))
        self._show_bed(plan, others)
        avoided = [each.structure.name for each in shown.problem.avoid] if shown.problem else []
        self._maxima.offer([("Maximum in…", None), *((name, name) for name in avoided if name in shown.dvhs)])
        self._maxima.setVisible(self._maxima.count() > 1)
        if plan:
            self._show_doses({name: dvh for name, dvh in plan.dvhs.items() if name not in others})

    def _follow_display(self) -> None:
        if self.isVisible() and self._station.session.is_open:
            self._dvh.refresh()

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

    def _show_goals(self, plan: Plan | None) -> None:
        """Show the unmet goals of the selected target and the limits first, and the met ones further down."""
        self._limits_first.setVisible(
            bool(plan and plan.breaks_limits and plan.shots and not plan.problem.search.limits_first)
        )
        is_estimate = plan is None and bool(self._review.shown.indices)
        self._goals.setEnabled(not is_estimate)
        if is_estimate:  # the goals stay, greyed, so that nothing jumps during a drag
            self._met.hide()
            return
        others = (
            {t.structure.name for t in plan.problem.targets if t is not self._review.target} if plan else ()
        )
        goals = [goal for goal in plan.goals if goal.structure not in others] if plan else []
        for shown, is_met in ((self._goals, False), (self._met, True)):
            shown.setText("<br>".join(goal_text(goal) for goal in goals if goal.met == is_met))
            shown.setVisible(bool(shown.text()))

    def _show_indices(self, plan: Plan | None) -> None:
        shown, target, volumes = self._review.shown, self._review.target, self._station.effects.volumes(plan)
        has_no_target = bool(shown.dose and shown.problem and not shown.problem.targets)
        self._indices.setVisible(has_no_target or bool(target and shown.indices))
        self._indices.setEnabled(plan is not None)
        self._indices.setFixedWidth(_TOTALS_WIDTH if has_no_target else _INDICES_WIDTH)
        headline, margin, shared = "", "", []
        if has_no_target and plan and volumes:
            self._list_indices(tables.total_rows(plan))
        elif target and shown.problem and shown.indices:
            name, number = target.structure.name, shown.problem.targets.index(target)
            indices, volume_name = shown.indices[number], tables.volume_name(shown.problem)
            minutes = sum(shown.times_min_of(name)) if shown.times_min else math.nan
            estimate_cc = indices.v12_outside_cc if shown.problem.delivery.fractions == 1 else math.nan
            outside_cc = volumes.of_targets[number].outside_cc if volumes else estimate_cc
            rows = tables.index_rows([indices], minutes, (volume_name, [outside_cc]))
            self._list_indices(rows + (tables.packing_rows(plan.packing) if plan and plan.packing else []))
            prescription = tables.prescription_text(target.prescription_gy, indices.isodose_percent)
            headline = f"{name}, {volume_text(target.structure.volume_cc)} cc: {prescription}"
            if plan and target.margin_mm:
                margin = (
                    f"With its {target.margin_mm:g} mm margin. Without it: "
                    f"{volume_text(target.outline.volume_cc)} cc, "
                    f"coverage {plan.coverage_without_margin(number):.3f}."
                )
            shared = tables.shared_volume_lines(plan, number) if plan and volumes else []
        if plan is None and shown.dose:
            headline = "Estimates, until the dose is final"
        for each, text in (
            (self._prescription, headline),
            (self._margin, margin),
            (self._shared, "\n".join(shared)),
        ):
            each.setText(text)
            each.setVisible(bool(text))

    def _list_indices(self, rows: list[list[str]]) -> None:
        self._indices.show_rows(["", ""], rows)
        self._indices.setFixedHeight(ROW_HEIGHT * len(rows) + 2)  # it has no heading
        self._dvh.chart.setFixedHeight(max(self._indices.height(), 8 * ROW_HEIGHT))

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
