"""The side panel, which follows the job: Images, Structures, Plan, Review; Measure, and any Earlier."""

from PySide6.QtWidgets import QProgressBar, QVBoxLayout, QWidget

from app.panels.earlier import EarlierPage
from app.panels.images import ImagesPage
from app.panels.measure import MeasurePage
from app.panels.notices import NoticeButton
from app.panels.offers import OfferBar
from app.panels.prescription import PrescriptionPage
from app.panels.review import ReviewPage, even_tabs
from app.panels.structures import StructuresPage
from app.panels.target_model import TargetModel
from app.panels.targets import TargetTable
from app.panels.verdict import Verdict
from app.widgets import ActionButton, column, configured, label, row
from app.workstation import Workstation
from core import InputError
from core.structures import Role
from core.support import Progress

_STOPPING = "Stopping. A search keeps its best plan, and calculates that dose first."
PANEL_WIDTH = 400  # pixels; under a third of a small screen


class TaskBar(QWidget):
    """The running job's progress, and Cancel."""

    def __init__(self, station: Workstation) -> None:
        super().__init__()
        self._task = station.session.task
        self._stage, self._bar = (
            label(wrap=True),
            configured(QProgressBar(), textVisible=False, objectName="progress"),
        )
        cancel = ActionButton(station.actions["cancel"], "Cancel")
        cancel.setFixedWidth(80)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(row(column(self._stage, self._bar), cancel))
        self._task.progressed.connect(self._show)
        self._task.busy_changed.connect(self._restart)
        self._task.cancelling.connect(lambda: self._stage.setText(_STOPPING))
        self._restart()

    def _restart(self) -> None:
        self.setVisible(self._task.busy)
        self._show(Progress(0.0, "Working…"))

    def _show(self, progress: Progress) -> None:
        self._stage.setText(_STOPPING if self._task.is_cancelling else progress.stage)
        self._bar.setValue(round(100 * progress.fraction))


class SidePanel(QWidget):
    def __init__(self, station: Workstation, parent: QWidget) -> None:
        super().__init__(parent)
        self._session, self._framing = station.session, station.framing
        targets = TargetModel(self)
        targets.ticked.connect(
            lambda target, included: station.planning.set_aims([target], included=included)
        )
        tables = TargetTable(station, targets), TargetTable(station, targets)
        self.setMinimumWidth(PANEL_WIDTH)
        self._name, self._id = label(kind="patient", wrap=True), label(kind="hint", wrap=True)
        self._name.setObjectName("patient")
        self.review = ReviewPage(station, tables[0])
        self._images = ImagesPage(station)
        self._pages = {
            "Images": self._images,
            "Structures": StructuresPage(station),
            "Plan": PrescriptionPage(station, tables[1]),
            "Review": self.review,
            "Measure": MeasurePage(station),
            "Earlier": EarlierPage(station),
        }
        self._tabs = even_tabs("tabs")
        for name, page in self._pages.items():
            self._tabs.addTab(page, name)
        self._next = label(kind="hint", wrap=True)
        self._next.setObjectName("next_step")
        self._export = ActionButton(station.actions["export"], "Export…")
        self._export.setFixedSize(90, 32)
        self._buttons = row(ActionButton(station.actions["plan"], "Plan", primary=True), self._export)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(column(row(column(self._name, self._id), NoticeButton(station.notices)), margin=8))
        verdict = Verdict(station)
        verdict.clicked.connect(self._show_goals)
        layout.addWidget(verdict)
        layout.addWidget(OfferBar(station))
        layout.addWidget(self._tabs, 1)
        layout.addWidget(column(self._next, self._buttons, TaskBar(station), margin=8))
        self._session.opened.connect(self._start)
        self._session.changed.connect(self._refresh)
        self._session.task.busy_changed.connect(self._refresh)
        for signal in (station.planning.started, station.planning.placed):
            signal.connect(lambda: self.turn_to("Review"))
        station.framing.begun.connect(self._show_frame)
        station.earlier.added.connect(lambda: self.turn_to("Earlier"))
        station.earlier.checking.connect(lambda: self.turn_to("Images"))
        station.measuring.added.connect(lambda: self.turn_to("Measure"))

    def turn_to(self, name: str) -> None:
        self._tabs.setCurrentWidget(self._pages[name])

    def _show_goals(self) -> None:
        self.turn_to("Review")
        self.review.turn_to("Goals")

    def _show_frame(self) -> None:
        self.turn_to("Images")
        self._images.show_frame()

    def _start(self) -> None:
        if self._session.is_open:
            self.turn_to("Review" if self._session.case.plans else "Structures")

    def _refresh(self) -> None:
        if not self._session.is_open or self._session.editor.in_stroke:
            return
        case = self._session.case

        organs = (each for each in case.structures if each.role is not Role.TARGET)
        has_sums = bool(case.earlier) or any(case.prescription.aim(each).summed_limit for each in organs)
        self._tabs.setTabVisible(self._tabs.indexOf(self._pages["Earlier"]), has_sums)
        self._name.setText(case.identity.display_name)
        self._id.setText(f"ID {case.identity.patient_id}" if case.identity.patient_id else "No patient ID")
        self._buttons.setVisible(not self._session.task.busy)
        self._export.setVisible(bool(case.plans))
        try:
            case.problem(needs_target=all(plan.problem.targets for plan in case.plans))
            self._next.setText("The frame's fit is not used until you accept it, in Images.")
            self._next.setVisible(self._framing.fit not in (None, case.frame))
        except InputError as error:
            first = "Outline a target: press 5 and click a bright lesion, or press 1 and paint."
            if case.prescription.protocol is None:
                first += " Or choose a protocol in Plan, to see what it needs."
            can_find = case.image and not case.with_role(Role.TARGET)
            self._next.setText(first if can_find or not case.structures else str(error))
            self._next.show()
