"""Review: two plans side by side, and all of them by time and conformity."""

from app.panels.results import rich_label
from app.views.charts import DvhChart, TradeOffChart
from app.widgets import ActionButton, Choice, Page, Table, column, form, label
from app.workstation import Workstation
from core.model.plan import DoseStep
from core.report import tables


class ComparisonPage(Page):
    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._session, self._review = station.session, station.review
        self._other = Choice()
        self._other.setObjectName("compare_with")
        self._other.activated.connect(lambda _: self._review.compare_with(self._other.value))
        self._table, self._chart, self._trade_off = Table("comparison"), DvhChart(), TradeOffChart()
        self._note, read_out = label(kind="hint", wrap=True), rich_label("compared_read_out")
        self._chart.read_out.connect(read_out.setText)
        self._trade_off.chosen.connect(self._review.choose)
        self._chart.setFixedHeight(180)
        self._trade_off.setFixedHeight(200)
        self._both = column(self._table, self._chart, read_out, self._note)
        self._all = column(self._trade_off, label("Click a point to show that plan.", "hint"))
        self.fill(
            form(("Compare with", self._other)),
            self._both,
            ActionButton(station.actions["alternatives"], "Make alternatives"),
            self._all,
        )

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
            self._table.show_rows(["", "This", "Other", "Change"], tables.comparison_rows(plan, other))
            colors = {each.name: each.color for each in case.structures}
            self._chart.show_dvhs(plan.dvhs, colors, plan.problem.targets[0].prescription_gy, other.dvhs)
            is_rebased = not any(each.uid == other.uid and case.is_current(each) for each in case.plans)
            self._note.setText(
                f"{other.name} is dashed."
                + " It is judged on today's structures and prescription." * is_rebased
            )
        places = {
            each.uid: (each.beam_on_min, each.history[-1].paddick)
            for each in case.plans
            if each.history
            and isinstance(each.history[-1], DoseStep)
            and not each.edited
            and case.is_current(each)
        }
        places |= {
            each.uid: (each.beam_on_min, each.indices[0].paddick)
            for each in (plan, other)
            if each and each.shots
        }
        self._all.setVisible(len(places) > 1)
        self._trade_off.show_plans(places, record.uid if record else None)
