"""Keeping the panels' controls in step with the values that they show."""

from collections.abc import Callable
from functools import partial
from typing import Any

from PySide6.QtCore import QSignalBlocker
from PySide6.QtWidgets import QCheckBox, QDateEdit, QLineEdit, QWidget

from app.state.session import Session
from app.widgets import Choice


class Bindings:
    """`put` runs only when the user changes a control."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._shows: list[tuple[QWidget, Callable[[Any], None], Callable[[], Any]]] = []

    def bind(self, widget: Any, get: Callable[[], Any], put: Callable[[Any], None], name: str = "") -> Any:
        def changed(value: Any) -> None:
            with self._session.reporting():
                put(value)

        if isinstance(widget, Choice):
            widget.activated.connect(lambda _: changed(widget.value))
            show: Callable[[Any], None] = widget.show_value
        elif isinstance(widget, QCheckBox):
            widget.toggled.connect(changed)
            show = widget.setChecked
        elif isinstance(widget, QLineEdit):
            widget.editingFinished.connect(partial(_if_modified, widget, changed))
            show = partial(_unless_modified, widget)
        elif isinstance(widget, QDateEdit):
            widget.dateChanged.connect(lambda day: changed(day.toPython()))
            show = widget.setDate
        else:
            widget.valueChanged.connect(changed)
            show = partial(_if_different, widget)
        widget.setObjectName(name)
        self._shows.append((widget, show, get))
        return widget

    def refresh(self) -> None:
        for widget, show, get in self._shows:
            with QSignalBlocker(widget):
                show(get())


def _if_modified(edit: QLineEdit, changed: Callable[[str], None]) -> None:
    if edit.isModified():
        edit.setModified(False)
        changed(edit.text())


def _unless_modified(edit: QLineEdit, text: str) -> None:
    if not edit.isModified():
        edit.setText(text)


def _if_different(widget: Any, value: float) -> None:
    if widget.value() != value:  # setting it would wipe what is being typed
        widget.setValue(value)
