"""The follow-up window. It only puts the parts in their places."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QAction, QDragEnterEvent, QDropEvent, QKeySequence
from PySide6.QtWidgets import (
    QGridLayout,
    QHBoxLayout,
    QMainWindow,
    QProgressBar,
    QPushButton,
    QStackedWidget,
    QVBoxLayout,
    QWidget,
)

from app import dialogs
from app.commands.command import Command
from app.follow_up.commands import FollowUpCommands
from app.follow_up.course import LesionStrip, VolumeChart
from app.follow_up.lesion_panel import LesionPanel
from app.follow_up.state import EARLIER, LATER, FollowUpState
from app.follow_up.timeline import Timeline
from app.follow_up.visit_view import VisitView
from app.state.session import Session
from app.theme import icon, style_window
from app.widgets import ActionButton, Choice, column, configured, label, row
from core import Case, InputError
from core.display import Orientation
from core.support import Progress
from core.version import NOTICE

_NOTE_MS = 8000
_COURSE_HEIGHT = 170
_ON_TOOLBAR = ("add_folder", "carry", "export", "undo", "previous", "next")


class FollowUpWindow(QMainWindow):
    def __init__(self, session: Session, plan: Callable[[Case], None]) -> None:
        """`session` has the planner's case, and `plan` opens another there."""
        super().__init__()
        configured(self, windowTitle="Follow-up – shotplan", acceptDrops=True)
        self.state = state = FollowUpState(self)
        note = partial(self.statusBar().showMessage, timeout=_NOTE_MS)
        self.commands = FollowUpCommands(self, state, session, plan=plan, note=note)
        self.named_actions: dict[str, QAction] = {}
        self._table: list[Command] = []
        self._add_menus()
        self._add_toolbar()
        self.timeline, self.strip, self.chart = Timeline(state), LesionStrip(state), VolumeChart(state)
        self.views = [VisitView(state, side) for side in (EARLIER, LATER)]
        self._choices = [configured(Choice(), objectName=name) for name in ("left_visit", "right_visit")]
        self._pages = QStackedWidget()
        self._pages.addWidget(self._welcome())
        self._pages.addWidget(self._comparison())
        self.setCentralWidget(self._pages)
        self._stage, self._bar = label(), configured(QProgressBar(), textVisible=False, fixedWidth=160)
        cancel = configured(QPushButton("Cancel"), objectName="cancel")
        self._task = row(self._stage, self._bar, cancel)
        self.statusBar().addPermanentWidget(self._task)
        self.statusBar().addPermanentWidget(label(NOTICE, "hint"))
        style_window(self)
        self.resize((self.screen().availableSize() * 0.85).boundedTo(QSize(1700, 1100)))

        cancel.clicked.connect(state.worker.cancel)
        for side, choice in enumerate(self._choices):
            choice.activated.connect(lambda index, side=side: state.show_visit(side, index + 1))
        state.worker.progressed.connect(self._show_progress)
        state.worker.failed.connect(self._report)
        for signal in (state.changed, state.worker.busy_changed, session.opened, session.task.busy_changed):
            signal.connect(self._refresh)
        self._refresh()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        try:
            self.commands.add(
                [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
            )
        except InputError as error:
            self._report(error)

    def _add_menus(self) -> None:
        for title, groups in self.commands.menus().items():
            menu = self.menuBar().addMenu(title)
            menu.setToolTipsVisible(True)
            for group in groups:
                menu.addSeparator()
                for command in group:
                    action = configured(menu.addAction(command.text), objectName=command.name)
                    action.setShortcuts([QKeySequence(each) for each in command.keys])
                    if command.icon:
                        action.setIcon(icon(command.icon))
                    action.triggered.connect(lambda _checked=False, run=command.run: run())
                    self.named_actions[command.name] = action
                    self._table.append(command)

    def _add_toolbar(self) -> None:
        toolbar = self.addToolBar("Follow-up")
        configured(toolbar, movable=False, toolButtonStyle=Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        toolbar.toggleViewAction().setVisible(False)
        toolbar.addActions([self.named_actions[name] for name in _ON_TOOLBAR])
        self._orientation = configured(
            Choice((each.name.title(), each) for each in Orientation), objectName="plane"
        )
        self._orientation.activated.connect(lambda: self.state.look(orientation=self._orientation.value))
        toolbar.addSeparator()
        toolbar.addWidget(self._orientation)

    def _welcome(self) -> QWidget:
        texts = [
            label("Follow lesions over time", "title"),
            label(
                "Add each visit, or drop them here: a folder with an image and its outlines, or a case.",
                "hint",
            ),
        ]
        for each in texts:
            each.setAlignment(Qt.AlignmentFlag.AlignCenter)
        buttons = [
            ActionButton(self.named_actions["add_folder"], "Add a visit's folder…", primary=True),
            ActionButton(self.named_actions["add_open_case"], "Add the planner's case"),
            ActionButton(self.named_actions["demo"], "Try the demo"),
        ]
        for button in buttons:
            button.setMinimumSize(200, 36)
        page = QWidget()
        QVBoxLayout(page).addWidget(
            column(*texts, label(), row(*buttons)), alignment=Qt.AlignmentFlag.AlignCenter
        )
        return page

    def _comparison(self) -> QWidget:
        grid = QGridLayout()
        grid.setSpacing(4)
        grid.addWidget(self.timeline, 0, 0, 1, 2)
        for side, (choice, view) in enumerate(zip(self._choices, self.views, strict=True)):
            grid.addWidget(choice, 1, side)
            grid.addWidget(view, 2, side)
            grid.setColumnStretch(side, 1)
        course = QHBoxLayout()
        for widget, stretch in ((self.strip, 3), (self.chart, 2)):
            widget.setFixedHeight(_COURSE_HEIGHT)
            course.addWidget(widget, stretch)
        grid.addLayout(course, 3, 0, 1, 2)
        page = QWidget()
        layout = QHBoxLayout(page)
        layout.setContentsMargins(4, 0, 0, 4)
        layout.addLayout(grid, 1)
        layout.addWidget(LesionPanel(self.state, self.named_actions))
        return page

    def _refresh(self) -> None:
        record = self.state.record
        self._pages.setCurrentIndex(int(bool(record.placed)))
        for choice, shown in zip(self._choices, self.state.visits, strict=True):
            choice.offer((f"Visit {n}: {each.name}", n) for n, each in enumerate(record.visits, 1))
            choice.show_value(shown)
        for command in self._table:
            obstacle = next(filter(None, (need() for need in command.needs)), None)
            configured(
                self.named_actions[command.name], enabled=not obstacle, toolTip=obstacle or command.tip
            )
        self._task.setVisible(self.state.worker.busy)
        if not self.state.worker.busy:
            self._show_progress(Progress(0.0, "Working"))

    def _show_progress(self, progress: Progress) -> None:
        self._stage.setText(self.fontMetrics().elidedText(progress.stage, Qt.TextElideMode.ElideMiddle, 320))
        self._bar.setValue(round(100 * progress.fraction))

    def _report(self, error: Exception) -> None:
        if not isinstance(error, InputError):
            raise error
        dialogs.tell(self, str(error))
