"""The Review page: which plan is shown, whether it is current, and the pages about it."""

from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QTabWidget, QVBoxLayout, QWidget

from app.panels.comparison import ComparisonPage
from app.panels.results import ResultsPage
from app.panels.search import SearchPage
from app.panels.targets import TargetTable, has_several_targets
from app.state.review import PlanStatus
from app.widgets import ActionButton, Choice, column, configured, label, row
from app.workstation import Workstation

_Page = ResultsPage | SearchPage | ComparisonPage


def even_tabs(name: str) -> QTabWidget:
    tabs = configured(QTabWidget(), documentMode=True, usesScrollButtons=False, objectName=name)
    tabs.tabBar().setExpanding(True)
    tabs.tabBar().setDrawBase(False)
    return tabs


class ReviewPage(QWidget):
    def __init__(self, station: Workstation, targets: TargetTable) -> None:
        super().__init__()
        self._session, self._review, actions = station.session, station.review, station.actions
        self._plans = Choice()
        self._plans.setObjectName("plans")
        self._plans.activated.connect(lambda _: self._review.choose(self._plans.value))
        self._chooser = row(
            self._plans,
            *(ActionButton(actions[f"{each}_plan"]) for each in ("rename", "lock", "duplicate", "delete")),
        )
        self._none = column(
            label("There is no plan yet. Press Plan, below, or place the shots yourself.", "hint", wrap=True),
            ActionButton(actions["plan_by_hand"], "Place a shot at the crosshair"),
        )
        self._stale = column(
            label(
                "Out of date: a structure, the frame or the prescription has changed.", "warning", wrap=True
            ),
            ActionButton(actions["recalculate"], "Recalculate with the same shots"),
        )
        self._results = ResultsPage(station, targets)
        self._pages: dict[str, _Page] = {
            "Results": self._results,
            "Search": SearchPage(station),
            "Compare": ComparisonPage(station),
        }
        self._tabs = even_tabs("review_tabs")
        for name, page in self._pages.items():
            self._tabs.addTab(page, name)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(column(self._chooser, self._none, self._stale, margin=8))
        layout.addWidget(self._tabs, 100)
        layout.addStretch(1)
        for signal in (
            self._review.changed,
            self._session.changed,
            self._session.task.busy_changed,
            self._tabs.currentChanged,
            station.effects.changed,
        ):
            signal.connect(self._refresh)
        for signal in (self._session.opened, station.planning.started):
            signal.connect(self._rewind)
        station.planning.started.connect(lambda: self.turn_to("Search"))
        station.planning.placed.connect(lambda: self.turn_to("Shots"))
        station.planning.finished.connect(lambda count: self.turn_to("Compare" if count > 1 else "Results"))

    def turn_to(self, name: str) -> None:
        """Turn to a page, or to "Shots" or "Goals", which are parts of the results."""
        self._tabs.setCurrentWidget(self._pages.get(name, self._results))
        if name == "Shots":
            self._results.scroll_to_shots()
        elif name == "Goals":
            self._results.scroll_to_goals()

    def _rewind(self) -> None:
        self._results.verticalScrollBar().setValue(0)

    def showEvent(self, _event: QShowEvent) -> None:
        self._refresh()

    def _refresh(self) -> None:
        if not self._session.is_open or not self.isVisible():
            return
        status, record = self._review.shown.status, self._review.record
        self._plans.offer(
            (f"{each.name} (stopped early)" if each.stopped_early else each.name, each.uid)
            for each in self._session.case.plans
        )
        self._plans.show_value(record and record.uid)
        self._chooser.setVisible(record is not None and status is not PlanStatus.SEARCHING)
        self._none.setVisible(status is PlanStatus.NONE)
        self._stale.setVisible(status is PlanStatus.STALE)
        # The table of targets stays, so that it does not vanish under a hand that is setting doses.
        has_plan = status not in (PlanStatus.NONE, PlanStatus.STALE)
        self._tabs.setVisible(has_plan or has_several_targets(self._session.case))
        self._tabs.tabBar().setVisible(has_plan)
        if not has_plan and has_several_targets(self._session.case):
            self.turn_to("Results")
        list(self._pages.values())[self._tabs.currentIndex()].refresh()
