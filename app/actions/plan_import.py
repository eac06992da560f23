"""Adding an imported plan to the open case."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QWidget

from app import dialogs
from app.state.review import Review
from app.state.session import Session
from app.state.worker import Report
from core import Case, PlanRecord
from core.importing import StatedPlan, read_any, read_doses, read_shots, with_imported_plan
from core.notices import Code, merged
from core.support import CancelCheck


class PlanImport:
    def __init__(self, window: QWidget, session: Session, review: Review) -> None:
        self._window, self._session, self._review = window, session, review

    def pick_shots(self) -> None:
        if files := dialogs.pick_files(self._window, "Import a plan.json, an RT plan or a table of shots"):
            self._start(lambda case, _: read_shots(case, files[0]))

    def pick_dose(self) -> None:
        if files := dialogs.pick_files(self._window, "Import one plan's RT doses, with any RT plan"):
            self._start(lambda case, stop: read_doses(case, files, stop))

    def add(self, paths: Sequence[Path]) -> None:
        self._start(lambda case, stop: read_any(case, paths, stop))

    def _start(self, read: Callable[[Case, CancelCheck], StatedPlan]) -> None:
        case = self._session.case

        def work(_progress: Report, cancelled: CancelCheck) -> tuple[Case, PlanRecord]:
            return with_imported_plan(case, read(case, cancelled))

        self._session.task.submit(work, partial(self._put, case))

    def _put(self, before: Case, found: tuple[Case, PlanRecord]) -> None:
        edited, record = found
        if self._session.case is not before:
            dialogs.tell(self._window, "The case changed while the plan was read. Import it again.")
            return
        after = edited.with_plan(record)
        self._session.editor.apply(
            "import a dose" if record.imported_dose else "import shots", lambda _: after
        )
        self._review.choose(record.uid)
        self._session.noted.emit(f"{after.plans[-1].name}: see Review.")
        is_outdating = any(before.is_current(each) and not after.is_current(each) for each in before.plans)
        warnings = [
            notice.text
            for notice in merged(record.origin_notices)
            if notice.is_warning or (is_outdating and notice.code is Code.PRESCRIPTION_CHANGED)
        ]
        if warnings:
            dialogs.tell(self._window, "\n\n".join(["The plan is imported.", *warnings]))
