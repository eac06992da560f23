"""Review: two plans side by side, and all of them by time and what it buys."""

import math

from app.panels.dose_check import DoseCheckPanel
from app.views.charts import DvhChart, TradeOffChart
from app.widgets import ActionButton, Choice, Page, Table, column, form, label, rich_label
from app.workstation import Workstation
from core import Plan, PlanRecord
from core.dose import bed_note
from core.model import DoseStep, is_one_tumour
from core.report import tables


class ComparisonPage(Page):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._session, self._review = station.session, station.review
        self._effects = station.effects
        self._effects.changed.connect(self._follow_effects)
        self._other = Choice()
        self._other.setObjectName("compare_with")
        self._other.activated.connect(lambda _: self._review.compare_with(self._other.value))
        self._table, self._chart, self._trade_off = Table("comparison"), DvhChart(), TradeOffChart()
        self._note, read_out = label(kind="hint", wrap=True), rich_label("compared_read_out")
        self._chart.read_out.connect(read_out.setText)
        self._trade_off.chosen.connect(self._review.choose)
        self._chart.setFixedHeight(180)
        self._trade_off.setFixedHeight(200)
        self._both = column(DoseCheckPanel(station), self._table, self._chart, read_out, self._note)
        self._all = column(self._trade_off, label("Click a point to show that plan.", "hint"))
        self.fill(
            form(("Compare with", self._other)),
            self._both,
            ActionButton(station.actions["match"], "Plan at the same coverage and time"),
            ActionButton(station.actions["alternatives"], "Make alternatives"),
            self._all,
        )

    def _follow_effects(self) -> None:
        if self.isVisible():
            self.refresh()

    def refresh(self) -> None:
        case, plan, other, record = (
            self._session.case,
            self._review.plan,
            self._review.compared,
            self._review.record,
        )
        self._other.offer(
            [("None", None), *((each.name, each.uid) for each in case.plans if each is not record)]
        )
        self._other.show_value(self._review.compared_uid)
        self._both.setVisible(bool(plan and other))
        if plan and other:
            self._show_both(plan, other)
            is_rebased = not any(each.uid == other.uid and case.is_current(each) for each in case.plans)
            self._note.setText(
                f"{other.name} is dashed."
                + (" It is evaluated on today's structures and prescription." if is_rebased else "")
                + _bed_notes(plan, other)
            )
        # One lesion's plan is rated by its conformity, and several by what they cost the brain.
        lesions = record.problem.lesions if record else ()
        by_v12 = not (lesions and is_one_tumour(lesions))
        current = {each.uid: each for each in case.plans if case.is_current(each)}
        current |= {each.uid: each for each in (plan, other) if each}
        places = {
            uid: (each.beam_on_min, _merit(each, by_v12=by_v12))
            for uid, each in current.items()
            if each.times_min
        }
        places = {uid: place for uid, place in places.items() if not math.isnan(place[1])}
        self._all.setVisible(len(places) > 1)
        self._trade_off.show_plans(
            places, record.uid if record else None, "V12, cc" if by_v12 else "Paddick index"
        )

    def _show_both(self, plan: Plan, other: Plan) -> None:
        """Of several targets, only the selected one."""
        target = self._review.target
        others = {each.structure.name for each in plan.problem.targets if each is not target}
        prefixes = tuple(f"{name}: " for name in others)
        rows = tables.comparison_rows(plan, other, with_bed=self._effects.are_known(plan, other))
        rows = [each for each in rows if not each[0].startswith(prefixes)]
        self._table.show_rows(["", "This", "Other", "Change"], rows)
        colors = {each.name: each.color for each in self._session.case.structures}
        ours, theirs = ({n: dvh for n, dvh in each.dvhs.items() if n not in others} for each in (plan, other))
        marked_gy = target.prescription_gy if target else min(self._review.shown.prescriptions_gy)
        self._chart.show_dvhs(ours, colors, marked_gy, theirs)


def _bed_notes(plan: Plan, other: Plan) -> str:
    if not (plan.shots and other.shots):
        return ""
    gap_min, other_gap_min = (each.problem.delivery.machine.gap_min for each in (plan, other))
    others = "" if other_gap_min == gap_min else f" The other's are {other_gap_min:g} min apart."
    return f" {bed_note(gap_min)}{others}"


def _merit(plan: PlanRecord, *, by_v12: bool) -> float:
    """V12, or else the only target's Paddick index. NaN if it is not known without calculating the dose."""
    if isinstance(plan, Plan):
        return plan.whole_head.v12_cc if by_v12 else min(each.paddick for each in plan.indices)
    if plan.history and isinstance(last := plan.history[-1], DoseStep) and not plan.edited:
        return last.v12_cc if by_v12 else last.paddick
    return math.nan
