"""The commands as actions in menus, kept enabled or disabled with the reason."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QAbstractSpinBox, QApplication, QLineEdit, QMainWindow, QMenu

from app.actions.offers import is_offering
from app.commands.command import Command, Groups
from app.keys import key_name, shortcuts
from app.state.review import PlanStatus
from app.state.settings import recent_cases, set_recent_cases
from app.theme import icon
from app.widgets import configured, menu_text, tooltip
from app.workstation import Workstation
from core.support import readable


class Menus(QObject):
    def __init__(self, window: QMainWindow, station: Workstation, menus: dict[str, Groups]) -> None:
        super().__init__(window)
        self._station, self._commands = station, [c for groups in menus.values() for g in groups for c in g]
        self._shows_sheet = False
        self._reviewed: object = None
        self._recent = QMenu("Open recent", window)
        self._recent.aboutToShow.connect(self._list_recent)
        for command in self._commands:
            self._action(command)
        for title, groups in menus.items():
            if listed := [group for group in ([c for c in each if c.is_listed] for each in groups) if group]:
                self._fill(window.menuBar().addMenu(title), listed)
        station.actions["offers"].setChecked(is_offering())
        session = station.session
        for signal in (
            session.changed,
            session.task.busy_changed,
            station.toolbox.changed,
            station.candidates.changed,
        ):
            signal.connect(self._refresh)
        station.review.changed.connect(self._follow_review)
        station.display.changed.connect(self._follow_display)
        self._refresh()

    def _fill(self, menu: QMenu, groups: Groups) -> None:
        holders = {"": menu}
        for group in groups:
            menu.addSeparator()
            for command in group:
                if command.submenu not in holders:
                    holders[command.submenu] = menu.addMenu(command.submenu)
                holders[command.submenu].addAction(self._station.actions[command.name])
                if command.name == "open_files":
                    menu.addMenu(self._recent)
        for each in holders.values():
            each.setToolTipsVisible(True)

    def _action(self, command: Command) -> None:
        action = configured(
            QAction(command.text, self),
            objectName=command.name,
            checkable=command.name.startswith(("tool_", "contact_sheet", "offers")),
        )
        action.setShortcuts(shortcuts(command.keys))
        if command.icon:
            action.setIcon(icon(command.icon))
        action.triggered.connect(partial(self._run, command))
        self._station.actions[command.name] = action

    def _run(self, command: Command, _checked: bool = False) -> None:
        # A number that is half typed counts, so that what is planned or saved is what is on screen.
        if isinstance(editing := QApplication.focusWidget(), QAbstractSpinBox | QLineEdit):
            editing.clearFocus()
            if command.name in ("confirm", "escape"):
                return
        with self._station.session.reporting():
            command.run()

    def _follow_review(self) -> None:
        """The steps of a search, and the moves of a drag, change no command."""
        review = self._station.review
        before, self._reviewed = self._reviewed, (review.shown.status, review.selected_shot, review.record)
        if review.shown.status is not PlanStatus.SEARCHING and not (
            review.is_dragged and before == self._reviewed
        ):
            self._refresh()

    def _follow_display(self) -> None:
        if self._shows_sheet != self._station.display.look.contact_sheet:
            self._shows_sheet = not self._shows_sheet
            self._refresh()

    def _refresh(self) -> None:
        session, actions = self._station.session, self._station.actions
        if session.is_open and session.editor.in_stroke:
            return
        checked = (f"tool_{self._station.toolbox.name}", "contact_sheet" * self._shows_sheet)
        reasons: dict[object, str | None] = {}
        for command in self._commands:
            reason = None
            for need in command.needs:
                if need not in reasons:
                    reasons[need] = need()
                if reason := reasons[need]:
                    break
            action = actions[command.name]
            action.setEnabled(reason is None)
            name = command.text.rstrip("…") + "".join(f" ({key_name(key)})" for key in command.keys[:1])
            action.setToolTip(tooltip(": ".join(filter(None, (name, reason or command.tip)))))
            if command.name != "offers":  # which keeps its own tick
                action.setChecked(command.name in checked)
        for name in ("undo", "redo"):
            what = getattr(session.editor, f"{name}_label") if session.is_open else None
            actions[name].setText(menu_text(f"{name.title()} {(what or '')[:40]}".strip()))

    def _list_recent(self) -> None:
        self._recent.clear()
        for path in recent_cases():
            self._recent.addAction(menu_text(readable(path)), partial(self._open, path))
        self._recent.addSeparator()
        self._recent.addAction("Clear the list", partial(set_recent_cases, [])).setEnabled(
            bool(recent_cases())
        )

    def _open(self, path: Path) -> None:
        with self._station.session.reporting():
            self._station.opening.open([path])
