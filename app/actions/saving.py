"""Saving the case, and exporting from it."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PySide6.QtWidgets import QWidget

from app import dialogs
from app.state.review import Review
from app.state.session import Session
from app.state.settings import note_recent
from app.state.worker import Report
from app.views.pictures import as_picture
from core import InputError, Notice, Plan, export_plan, save_case
from core.export import (
    FILE_NAMES,
    export_notices,
    export_report,
    export_structures,
    require_replaceable,
    structure_export_notices,
    write_nifti,
)
from core.notices import merged
from core.report import write_dvh_csv, write_shots_csv
from core.support import CancelCheck, readable, replacing
from core.volumes import earlier_files, is_own_file


class Saving:
    """The commands that write files. `snapshot` gives the 3D view as RGB, if there is one."""

    def __init__(
        self,
        window: QWidget,
        session: Session,
        review: Review,
        snapshot: Callable[[], NDArray[np.uint8] | None],
    ) -> None:
        self._window, self._session, self._review, self._snapshot = window, session, review, snapshot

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
            self._window, "Case", self._name(".shotplan"), lambda path: self._save_to(path, then)
        )

    def export_plan(self, *, anonymous: bool = False, images: bool = True) -> None:
        case, plan = self._session.case, self._plan()
        if not (folder := dialogs.pick_folder(self._window, "Export the plan into a folder")):
            return
        paths = [folder / name for name in FILE_NAMES]
        require_replaceable(case, paths)
        if self._session.path and self._session.path.resolve() == paths[-1].resolve():
            raise InputError(f"{paths[-1]} is the open case. Choose another place.")

        def start() -> None:
            picture = self._snapshot() if images else None  # the 3D view may show the face or the slices
            write = partial(
                export_plan, case, plan, folder, anonymous=anonymous, images=images, picture=picture
            )

            def work(progress: Report, cancelled: CancelCheck) -> list[Notice]:
                write(progress=progress, cancelled=cancelled)
                return export_notices(case, plan, anonymous=anonymous, images=images)

            self._session.task.submit(work, partial(self._done, folder))

        if any(path.exists() for path in paths):
            dialogs.ask(
                self._window,
                f"Replace the plan's files in {readable(folder)}?",
                {"Replace": start, "Cancel": None},
            )
        else:
            start()

    def export_report(self) -> None:
        case, plan, picture = self._session.case, self._plan(), self._snapshot()
        self._export("Report", ".pdf", lambda path: export_report(case, plan, path, picture=picture))

    def export_structures(self) -> None:
        case = self._session.case
        self._export(
            "RT structure set",
            "-rtstruct.dcm",
            partial(export_structures, case),
            partial(structure_export_notices, case),
        )

    def export_nifti(self) -> None:
        """Export NIfTI files, with the dose if a current plan is showing."""
        case, plan = self._session.case, self._review.plan
        if not (folder := dialogs.pick_folder(self._window, "Export NIfTI files into a folder")):
            return

        def start() -> None:
            self._session.task.submit(
                lambda progress, stop: write_nifti(case, folder, plan, progress=progress, cancelled=stop)[1],
                partial(self._done, folder),
            )

        if any(map(is_own_file, earlier_files(folder))):
            question = f"Replace the NIfTI files that were exported to {readable(folder)}?"
            dialogs.ask(self._window, question, {"Replace": start, "Cancel": None})
        else:
            start()

    def export_shots(self) -> None:
        self._export("Shot table", "-shots.csv", partial(write_shots_csv, self._plan()))

    def export_dvh(self) -> None:
        self._export("DVH", "-dvh.csv", partial(write_dvh_csv, self._plan()))

    def export_picture(self) -> None:
        if (picture := self._snapshot()) is None:
            raise InputError("There is no 3D view to save, since OpenGL is not available.")

        def write(path: Path) -> None:
            with replacing(path) as draft:
                if not as_picture(picture).save(str(draft), "PNG"):  # type: ignore[call-overload]
                    raise InputError(f"{path} cannot be written.")

        self._export("Picture", "-3d.png", write)

    def _plan(self) -> Plan:
        if self._review.plan is None:
            raise InputError("There is no current plan to export.")
        return self._review.plan

    def _name(self, ending: str) -> str:
        stem = re.sub(r"[^\w.-]+", "_", self._session.case.identity.patient_id).strip("._")[:60]
        return (stem or "case") + ending

    def _export(
        self,
        title: str,
        ending: str,
        write: Callable[[Path], None],
        notices: Callable[[], Sequence[Notice]] = tuple,
    ) -> None:
        def start(path: Path) -> None:
            def work(*_: object) -> Sequence[Notice]:
                write(path)
                return notices()

            self._session.task.submit(work, partial(self._done, path))

        dialogs.pick_new_file(self._window, title, self._name(ending), start)

    def _done(self, path: Path, notices: Sequence[Notice] = ()) -> None:
        self._session.noted.emit(f"Exported to {readable(path)}")
        if notices:
            dialogs.tell(
                self._window,
                "\n\n".join(["The export is written.", *(each.text for each in merged(notices))]),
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
