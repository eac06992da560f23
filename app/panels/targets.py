"""The table of targets, with the plan's totals and what can be done to the chosen rows."""

import html
import math
import operator
from collections.abc import Collection

from PySide6.QtCore import (
    QEvent,
    QItemSelection,
    QItemSelectionModel,
    QModelIndex,
    QObject,
    QPersistentModelIndex,
    QSize,
    Qt,
)
from PySide6.QtGui import QFocusEvent, QFontMetrics, QShowEvent
from PySide6.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QPushButton,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableView,
    QVBoxLayout,
    QWidget,
)

from app.bindings import Bindings
from app.keys import with_key_names
from app.panels.target_model import (
    NAME,
    PLAN_COLUMNS,
    REVIEW_COLUMNS,
    TARGET_COLUMNS,
    TargetModel,
    table_rows,
)
from app.state.review import PlanStatus
from app.theme import MET, UNMET
from app.widgets import ROW_HEIGHT, ActionButton, Number, configured, rich_label, row, tooltip
from app.workstation import Workstation
from core import Case, Structure
from core.metrics import Goal
from core.report import tables
from core.structures import Role

_CELL_PADDING, _FONT_PIXELS = 8, 11  # pixels
_LEAST_ROWS = 5  # in view, however short the window
_OTHER_HEIGHT = 640  # pixels of the window that are not rows, down to the foot of the DVH
_Select = QItemSelectionModel.SelectionFlag


def has_several_targets(case: Case) -> bool:
    return len(case.with_role(Role.TARGET)) > 1


def goal_text(goal: Goal) -> str:
    """As rich text."""
    wanted = html.escape(f"{goal.structure} {goal.text}".replace(">=", "≥").replace("<=", "≤"))
    return f'{wanted}: <font color="{MET if goal.met else UNMET}">{goal.outcome}</font>'


class _WithoutTick(QStyledItemDelegate):
    """A name without its tick box, where the table has no room for one."""

    def initStyleOption(
        self, option: QStyleOptionViewItem, index: QModelIndex | QPersistentModelIndex
    ) -> None:
        super().initStyleOption(option, index)
        option.features &= ~QStyleOptionViewItem.ViewItemFeature.HasCheckIndicator

    def editorEvent(self, *_: object) -> bool:
        return False


class _View(QTableView):
    is_taking_focus = False

    def __init__(self, model: TargetModel) -> None:
        super().__init__()
        configured(
            self,
            model=model,
            showGrid=False,
            wordWrap=False,
            objectName="targets",
            iconSize=QSize(10, 10),
            textElideMode=Qt.TextElideMode.ElideMiddle,
        )
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setTabKeyNavigation(False)
        configured(
            self.verticalHeader(), minimumSectionSize=ROW_HEIGHT, defaultSectionSize=ROW_HEIGHT, visible=False
        )
        header = configured(self.horizontalHeader(), highlightSections=False, minimumSectionSize=24)
        self.setProperty("kind", "dense")
        font = self.font()
        font.setPixelSize(_FONT_PIXELS)  # as in the style sheet
        measure = QFontMetrics(font).horizontalAdvance
        widths = [
            max(
                measure(each.widest) + _CELL_PADDING,
                *(measure(line) + 7 for line in each.heading.split("\n")),
            )
            for each in TARGET_COLUMNS
        ]
        for number, width in enumerate(widths):
            header.resizeSection(number, width)
        header.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        header.setSectionResizeMode(NAME, QHeaderView.ResizeMode.Stretch)

    def focusInEvent(self, event: QFocusEvent) -> None:
        self.is_taking_focus = True
        super().focusInEvent(event)
        self.is_taking_focus = False

    def fit_rows(self, count: int) -> None:
        frame = self.horizontalHeader().sizeHint().height() + 2
        room = max(_LEAST_ROWS, (self.window().height() - _OTHER_HEIGHT) // ROW_HEIGHT)
        self.setFixedHeight(frame + ROW_HEIGHT * min(count, room))


class TargetTable(QWidget):
    """The Plan page and the results each show one, of the same rows in the same order."""

    def __init__(self, station: Workstation, model: TargetModel) -> None:
        super().__init__()
        self._station, self._session, self._review, self._model = (
            station,
            station.session,
            station.review,
            model,
        )
        self._view, self._totals = _View(model), rich_label("totals")
        self._show_columns(PLAN_COLUMNS)
        self._chosen_uids: set[str] = set()
        self._followed_uid: str | None = None  # of the selected structure, when the choice last followed it
        self._is_following = False  # the table and the selection are being brought into step
        self._bindings, actions = Bindings(station.session), station.actions
        self._dose = self._bindings.bind(
            Number(0.5, 200, 1, " Gy", step=0.5), self._dose_gy, self._set_dose, "chosen_dose"
        )
        self._dose.setFixedWidth(80)
        self._set = configured(QPushButton(), objectName="set_dose")
        self._set.clicked.connect(lambda: self._set_dose(self._dose.value()))
        self._lock = ActionButton(actions["lock_target"], "Lock")
        going = [ActionButton(actions[name]) for name in ("previous_target", "next_target", "contact_sheet")]
        changing = row(self._dose, self._set, ActionButton(actions["plan_target"], "Plan again"), self._lock)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(5)
        for widget in (self._view, row(self._totals, *going), changing):
            layout.addWidget(widget)
        self._view.horizontalHeader().sectionClicked.connect(self._sort)
        self._view.selectionModel().selectionChanged.connect(self._note_choice)
        self._view.selectionModel().currentRowChanged.connect(self._visit)
        self._view.clicked.connect(self._visit)  # a click on the chosen row goes back there
        for signal in (self._session.changed, self._review.changed, station.effects.changed):
            signal.connect(self._refresh)
        self._session.opened.connect(model.forget_sources)

    def show_metrics(self) -> None:
        """Show a plan's metrics, in place of the ticks and the volumes that matter before it is made."""
        self._show_columns(REVIEW_COLUMNS)
        self._view.setItemDelegateForColumn(NAME, _WithoutTick(self._view))

    def _show_columns(self, columns: Collection[int]) -> None:
        for number in range(len(TARGET_COLUMNS)):
            self._view.setColumnHidden(number, number not in columns)

    def showEvent(self, _event: QShowEvent) -> None:
        self.window().installEventFilter(self)
        self._refresh()

    def eventFilter(self, _window: QObject, event: QEvent) -> bool:
        if event.type() is QEvent.Type.Resize:
            self._view.fit_rows(len(self._model.rows))
        return False

    @property
    def _chosen(self) -> list[Structure]:
        return [each.structure for each in self._model.rows if each.structure.uid in self._chosen_uids]

    def _dose_gy(self) -> float:
        selected = self._session.selected
        return self._session.case.prescription.aim(selected).dose_gy if selected else self._dose.value()

    def _set_dose(self, dose_gy: float) -> None:
        self._station.planning.set_aims(self._chosen, dose_gy=dose_gy)

    def _sort(self, column: int) -> None:
        self._model.sort_by(column)
        self._refresh()

    def _note_choice(self) -> None:
        if not self._is_following and self.isVisible():
            indices = self._view.selectionModel().selectedRows()
            self._chosen_uids = {self._model.rows[index.row()].structure.uid for index in indices}
            self._show_controls()

    def _visit(self, index: QModelIndex) -> None:
        # Taking the focus makes the first row current without choosing it.
        if not self._is_following and index.isValid() and not self._view.is_taking_focus:
            self._is_following = True
            self._station.tour.visit_target(self._model.rows[index.row()].structure)
            self._is_following = False
            self._followed_uid = self._model.rows[index.row()].structure.uid

    def _refresh(self) -> None:
        if not self._session.is_open or not self.isVisible() or self._session.editor.in_stroke:
            return
        if self._review.shown.status is PlanStatus.SEARCHING and self._totals.text() == "":
            return
        was_following, self._is_following = self._is_following, True
        self._model.are_estimates = self._review.shown.status is PlanStatus.UPDATING
        plan, problem = self._review.plan, self._review.shown.problem
        volumes = self._station.effects.volumes(plan)
        sources = self._session.case, self._review.shown, volumes
        if not all(map(operator.is_, sources, self._model.sources)):  # most changes are of the selection
            self._model.sources = sources
            self._model.volume_name = tables.volume_name(problem) if problem else "V12"
            self._view.horizontalHeader().viewport().update()
            self._model.show_rows(table_rows(self._session.case, self._review, volumes))
        self._station.tour.order_by([each.structure.uid for each in self._model.rows])
        self._view.fit_rows(len(self._model.rows))
        if not was_following:
            self._show_choice()
        self._is_following = was_following
        self._totals.setText(self._totals_text())
        totals = "; ".join(" ".join(r) for r in tables.total_rows(plan) if r[1]) if plan and volumes else ""
        self._totals.setToolTip(tooltip(totals))

        self._show_controls()

    def _show_choice(self) -> None:
        selected, model, selection = self._session.selected, self._model, self._view.selectionModel()
        uids = [each.structure.uid for each in model.rows]
        place = uids.index(selected.uid) if selected and selected.uid in uids else -1
        has_moved = (selected and selected.uid) != self._followed_uid
        if has_moved:
            self._followed_uid = selected.uid if selected else None
            self._chosen_uids = {uids[place]} if place >= 0 else set()
        wanted = QItemSelection()
        for number in (n for n, uid in enumerate(uids) if uid in self._chosen_uids):
            wanted.select(model.index(number, 0), model.index(number, len(TARGET_COLUMNS) - 1))
        if selection.currentIndex().row() != place:
            selection.setCurrentIndex(model.index(place, NAME), _Select.NoUpdate)
        selection.select(wanted, _Select.ClearAndSelect)

    def _show_controls(self) -> None:
        count = len(self._chosen)
        self._bindings.refresh()
        self._set.setText(f"Set for {count}" if count > 1 else "Set dose")
        tip = with_key_names(
            "For the chosen rows. Shift+click or Ctrl+click chooses several, and Ctrl+A all."
        )
        for each in (self._dose, self._set):
            each.setEnabled(count > 0)
            each.setToolTip(tooltip(tip if count else "Choose a row first."))
        self._lock.setText("Unlock" if self._review.is_locked(self._review.target) else "Lock")

    def _totals_text(self) -> str:
        shown, plan = self._review.shown, self._review.plan
        if shown.status not in (PlanStatus.CURRENT, PlanStatus.UPDATING):
            return ""
        times_min = shown.times_min
        parts = [f"<b>{len(times_min)}</b> shots", f"<b>{sum(times_min):.1f} min</b>"] if times_min else []
        if plan is None or shown.status is PlanStatus.UPDATING:
            return " · ".join([*parts, "estimates, until the dose is final"])
        names, volumes = {t.structure.name for t in plan.problem.targets}, self._station.effects.volumes(plan)
        if volumes and not math.isnan(volumes.head_cc):
            parts.append(f"head {tables.volume_name(plan.problem)} <b>{volumes.head_cc:.2f} cc</b>")
        short = {goal.structure for goal in plan.goals if not goal.met} & names
        limits = [goal for goal in plan.goals if goal.structure not in names]
        parts.append(_tally(len(names) - len(short), len(names), "targets"))
        parts += [_tally(sum(goal.met for goal in limits), len(limits), "limits")] * bool(limits)
        return " · ".join(parts)


def _tally(met: int, count: int, what: str) -> str:
    text = f"{met}/{count} {what} met".replace(" ", "&nbsp;")
    return f'<font color="{MET if met == count else UNMET}">{text}</font>'
