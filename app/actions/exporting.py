"""Exporting from the open case: one dialog, one folder, and then an offer to open what was written."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QMessageBox, QWidget

from app import dialogs
from app.actions.planning import Planning
from app.actions.saving import file_stem
from app.panels.export_dialog import Contents, ExportChoice, ExportDialog
from app.state.checks import Checks
from app.state.review import PlanStatus, Review
from app.state.session import Session
from app.state.worker import Report
from app.views.pictures import as_picture
from core import Case, InputError, Notice, Plan, export_figures, export_plan
from core.anonymisation import what_remains, without_identity
from core.export import (
    FILE_NAMES,
    export_notices,
    export_structures,
    metrics_files,
    require_replaceable,
    structure_export_notices,
    write_nifti,
)
from core.notices import merged
from core.report import write_dvh_csv, write_shots_csv
from core.sources import NIFTI_FOLDER
from core.support import CancelCheck, readable, real_path, replacing

Picture3d = NDArray[np.uint8]
_EXTRAS = {"shots": "shots.csv", "dvh": "dvh.csv", "picture": "3d.png"}


class Exporting:
    """`snapshot` gives the 3D view as RGB, if there is one; on a light ground, if it is for paper."""

    def __init__(
        self,
        window: QWidget,
        session: Session,
        review: Review,
        planning: Planning,
        checks: Checks,
        snapshot: Callable[[bool], Picture3d | None],
    ) -> None:
        self._window, self._session, self._review = window, session, review
        self._planning, self._checks, self._snapshot = planning, checks, snapshot

    def obstacle(self) -> str | None:
        if self._review.shown.status is PlanStatus.UPDATING:
            return "Wait until the dose has been calculated."
        return (
            None if self._review.plan or self._session.case.structures else "Outline or plan something first."
        )

    def export(self) -> None:
        lack = ""
        if self._review.shown.status is PlanStatus.STALE:
            lack = "The plan is out of date, so only the structures can be exported. Recalculate it."
        elif self._review.plan is None:
            lack = "There is no plan yet, so only the structures can be exported."
        name = file_stem(self._session.case)
        dialogs.show_modal(ExportDialog(self._window, self._review.plan, lack, name, self._confirm))

    def export_picture(self) -> None:
        picture = self._picture()

        def write(path: Path) -> None:
            with self._session.reporting():
                _write_picture(picture, path)
                self._session.noted.emit(f"Saved {readable(path)}")

        dialogs.pick_new_file(self._window, "Picture", f"{file_stem(self._session.case)}-3d.png", write)

    def _picture(self) -> Picture3d:
        if (picture := self._snapshot(False)) is None:
            raise InputError("There is no 3D view to save, since OpenGL is not available.")
        return picture

    def _confirm(self, choice: ExportChoice) -> None:
        """Refuse what must not be replaced, and ask about an earlier export."""
        paths = [choice.folder / name for name in (*FILE_NAMES, *_EXTRAS.values(), NIFTI_FOLDER)]
        with self._session.reporting():
            require_replaceable(self._session.case, _written(choice))
            if self._session.path and real_path(self._session.path) in map(real_path, _written(choice)):
                raise InputError(f"{self._session.path} is the open case. Choose another place.")
            if any(path.exists() for path in paths):
                question = f"Replace the export that is in {readable(choice.folder)}?"
                dialogs.ask(self._window, question, {"Replace": partial(self._start, choice), "Cancel": None})
            else:
                self._start(choice)

    def _start(self, choice: ExportChoice) -> None:
        with self._session.reporting():
            options = choice.options
            shows_face = not (options.anonymous or options.no_images)  # as the 3D view may
            on_screen = self._picture() if options.picture else None
            for_paper = (
                self._snapshot(True) if shows_face and choice.contents is not Contents.STRUCTURES else None
            )
            if options.lock:
                self._planning.lock(choice.locker)
            case = self._session.case
            if self._session.path:  # so that it is not taken for an earlier plan's file
                case = replace(case, source_files=case.source_files | {self._session.path})
            work = partial(_write, case, self._checks.for_export(), choice, on_screen, for_paper)
            self._session.task.submit(work, partial(self._offer, choice))

    def _offer(self, choice: ExportChoice, notices: list[Notice]) -> None:
        def opening(path: Path) -> Callable[[], None]:
            def run() -> None:
                if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(path))):
                    self._session.noted.emit(f"No program is set up to open {readable(path)}")

            return run

        answers = {"Open the folder": opening(choice.folder), "Close": None}
        if choice.contents is not Contents.STRUCTURES:
            answers = {"Open the report": opening(choice.folder / "report.pdf"), **answers}
        text = "\n\n".join(
            [f"Exported to {readable(choice.folder)}", *(each.text for each in merged(notices))]
        )
        is_alarming = any(each.is_warning for each in notices)
        dialogs.ask(
            self._window,
            text,
            answers,
            QMessageBox.Icon.Warning if is_alarming else QMessageBox.Icon.Information,
        )


def _written(choice: ExportChoice) -> list[Path]:
    if choice.contents is Contents.REPORT:
        return metrics_files(choice.folder)
    names = FILE_NAMES if choice.contents is Contents.PLAN else ["rtstruct.dcm"]
    return [choice.folder / name for name in names]


def _write(
    case: Case,
    checked_plan: Callable[[CancelCheck], Plan | None],
    choice: ExportChoice,
    on_screen: Picture3d | None,
    for_paper: Picture3d | None,
    progress: Report,
    cancelled: CancelCheck,
) -> list[Notice]:
    """Write all that was chosen, and return what the files change or give away."""
    plan, folder, options = checked_plan(cancelled), choice.folder, choice.options
    anonymous, images = options.anonymous, not options.no_images
    if plan is None or choice.contents is Contents.STRUCTURES:
        shared = without_identity(case) if anonymous else case
        export_structures(shared, folder / "rtstruct.dcm")
        notices = [*structure_export_notices(shared), *(what_remains(shared)[:1] if anonymous else ())]
    elif choice.contents is Contents.PLAN:
        export_plan(
            case,
            plan,
            folder,
            anonymous=anonymous,
            images=images,
            picture=for_paper,
            progress=progress,
            cancelled=cancelled,
        )
        notices = export_notices(case, plan, anonymous=anonymous, images=images)
    else:
        export_figures(
            case, plan, folder, anonymous=anonymous, images=images, picture=for_paper, cancelled=cancelled
        )
        notices = export_notices(case, plan, anonymous=True, images=images) if anonymous else []
    if options.nifti:
        notices += write_nifti(
            case, folder / NIFTI_FOLDER, plan, images=images, progress=progress, cancelled=cancelled
        )[1]
    writers = {
        "shots": plan and partial(write_shots_csv, plan),
        "dvh": plan and partial(write_dvh_csv, plan),
        "picture": None if on_screen is None else partial(_write_picture, on_screen),
    }
    for name, write in writers.items():
        if write and getattr(options, name):
            write(folder / _EXTRAS[name])
        elif choice.contents is not Contents.STRUCTURES:  # the user has agreed to replace the earlier export
            (folder / _EXTRAS[name]).unlink(missing_ok=True)
    return notices


def _write_picture(picture: Picture3d, path: Path) -> None:
    with replacing(path) as draft:
        if not as_picture(picture).save(str(draft), "PNG"):  # type: ignore[call-overload]
            raise InputError(f"{path} cannot be written.")
