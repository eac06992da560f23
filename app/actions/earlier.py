"""Adding, describing and removing the open case's earlier courses."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QWidget

from app import dialogs
from app.state.display import Display, Fusion
from app.state.session import Session
from core import Case, with_earlier
from core.history import with_course_described, without_course


class EarlierCourses(QObject):
    added = Signal()
    checking = Signal()  # a course's scan is shown against the present one

    def __init__(self, window: QWidget, session: Session, display: Display) -> None:
        super().__init__(session)
        self._window, self._session, self._display = window, session, display

    def pick_folder(self) -> None:
        if folder := dialogs.pick_folder(self._window, "An export, or images with their RT dose"):
            self.add([folder])

    def pick_files(self) -> None:
        if files := dialogs.pick_files(self._window, "An earlier course's .shotplan case, zip file or files"):
            self.add(files)

    def add(self, paths: Sequence[Path]) -> None:
        case = self._session.case
        self._session.task.submit(
            lambda progress, stop: with_earlier(case, paths, progress=progress, cancelled=stop),
            partial(self._put, case),
        )

    def describe(
        self, number: int, *, date: datetime.date | None = None, fractions: int | None = None
    ) -> None:
        describing = partial(with_course_described, number=number, date=date, fractions=fractions)
        self._session.editor.apply("change an earlier course", describing)

    def remove(self, number: int) -> None:
        self._session.editor.apply("remove an earlier course", partial(without_course, number=number))

    def check_fit(self, number: int) -> None:
        if series := self._session.case.earlier[number].series:
            self._display.set(fusion=Fusion.CHECKERBOARD, other=series)
            self.checking.emit()

    def _put(self, before: Case, after: Case) -> None:
        now = self._session.case
        if now.series is not before.series or now.earlier is not before.earlier:
            self._session.refused.emit("The series were changed meanwhile. Add the course again.")
            return
        added = {
            name: getattr(after, name) for name in ("series", "earlier", "import_notices", "source_files")
        }
        with self._session.reporting():
            self._session.editor.apply("add an earlier course", lambda case: replace(case, **added))
            if len(after.series) > len(before.series):
                self._display.set(fusion=Fusion.CHECKERBOARD, other=len(after.series) - 1)
                self._session.noted.emit("Check that the two scans line up. S shows one at a time.")
            self.added.emit()
