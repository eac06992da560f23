"""Saving the case."""

import re
from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QWidget

from app import dialogs
from app.state.session import Session
from app.state.settings import note_recent
from core import Case, save_case
from core.support import readable


def file_stem(case: Case) -> str:
    """Return the patient's ID as far as any file system takes it for a name."""
    return re.sub(r"[^\w.-]+", "_", case.identity.patient_id).strip("._")[:60] or "case"


class Saving:
    """The commands that save the case, and the question that guards unsaved work."""

    def __init__(self, window: QWidget, session: Session) -> None:
        self._window, self._session = window, session

    def before_leaving(self, then: Callable[[], None]) -> None:
        """Every way of leaving a case goes through this."""
        if not self._session.has_unsaved_work:
            then()
            return

        def save_first() -> None:
            self._session.task.cancel()
            # Changes made while the file was being written are asked about in their turn.
            self.save(lambda: self.before_leaving(then))

        answers = {"Save": save_first, "Discard": then, "Cancel": None}
        dialogs.ask(self._window, f"Save the changes to {self._session.case.identity.display_name}?", answers)

    def save(self, then: Callable[[], None] | None = None) -> None:
        if self._session.path:
            self._save_to(self._session.path, then)
        else:
            self.save_as(then)

    def save_as(self, then: Callable[[], None] | None = None) -> None:
        dialogs.pick_new_file(
            self._window,
            "Case",
            f"{file_stem(self._session.case)}.shotplan",
            lambda path: self._save_to(path, then),
        )

    def _save_to(self, path: Path, then: Callable[[], None] | None) -> None:
        self._session.editor.end_stroke()
        case, state = self._session.case, self._session.editor.state

        def saved(_: None) -> None:
            note_recent(path)
            self._session.mark_saved(state, path)
            self._session.noted.emit(f"Saved {readable(path)}")
            if then:
                then()

        self._session.task.submit(lambda _, cancelled: save_case(case, path, cancelled=cancelled), saved)
