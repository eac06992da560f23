"""The open case."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from PySide6.QtCore import QObject, Signal

from app.state.worker import Worker
from core import Case, InputError, Structure
from core.case import CaseEditor
from core.structures import Role


class Session(QObject):
    opened = Signal()  # another case, or none; `changed` follows
    changed = Signal()  # the case, the selected structure, or whether it is saved
    refused = Signal(str)  # for a dialog
    noted = Signal(str)  # for the status bar

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._editor: CaseEditor | None = None
        self._selected_uid: str | None = None
        self._saved_state: object = None
        self.path: Path | None = None
        self._workers: list[Worker] = []
        self.task = self.new_worker()  # for what the user waits for, with progress and Cancel

    def new_worker(self) -> Worker:
        """Its failures are reported, and it is stopped with the session."""
        worker = Worker(self)
        worker.failed.connect(self._report)
        self._workers.append(worker)
        return worker

    @property
    def is_idle(self) -> bool:
        return not any(worker.is_running for worker in self._workers)

    def stop(self) -> None:
        for worker in self._workers:
            worker.cancel()
        for worker in self._workers:
            worker.stop()

    @property
    def is_open(self) -> bool:
        return self._editor is not None

    @property
    def editor(self) -> CaseEditor:
        if self._editor is None:
            raise InputError("No case is open.")
        return self._editor

    @property
    def case(self) -> Case:
        return self.editor.case

    @property
    def selected(self) -> Structure | None:
        """None once it is deleted: were another to take its place, a stroke could land in it unasked."""
        return self.case.find(self._selected_uid) if self.is_open else None

    @property
    def has_unsaved_work(self) -> bool:
        return self.is_open and self.editor.state is not self._saved_state

    def open(self, case: Case | None, path: Path | None = None, *, saved: bool = True) -> None:
        for worker in self._workers:
            worker.abandon()
        self._editor = CaseEditor(case, self.changed.emit) if case else None
        self.path, self._saved_state = path, self._editor.state if self._editor and saved else None
        targets = case.with_role(Role.TARGET) if case else ()
        self._selected_uid = targets[0].uid if targets else None
        self.opened.emit()
        self.changed.emit()

    def mark_saved(self, state: object, path: Path) -> None:
        self._saved_state, self.path = state, path
        self.changed.emit()

    def select(self, uid: str) -> None:
        if uid != self._selected_uid:
            self._selected_uid = uid
            self.changed.emit()

    @contextmanager
    def reporting(self, *, quietly: bool = False) -> Iterator[None]:
        """Shows the cause of any bad input. A dialog in the middle of a stroke would be worse than a note."""
        try:
            yield
        except InputError as error:
            (self.noted if quietly else self.refused).emit(str(error))
            self.changed.emit()  # controls go back to what the case holds

    def _report(self, error: Exception) -> None:
        with self.reporting():
            raise error
