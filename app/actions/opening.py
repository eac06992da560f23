"""Opening cases, and adding structures, a second series or a dose to the open one."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PySide6.QtWidgets import QWidget

from app import dialogs
from app.actions.saving import Saving
from app.panels.chooser import Chooser, Thumbnails
from app.state.autosave import Autosave
from app.state.display import Display, Fusion
from app.state.review import Review
from app.state.session import Session
from app.state.settings import note_recent
from app.state.worker import Report
from core.case.findings import Findings, ImageSource, Source
from core.case.snapshot import Case
from core.demo.phantom import cached_demo
from core.dicom.rtdose import load_dose
from core.dose.dose_grid import Dose
from core.errors import InputError
from core.imaging.image import Image
from core.imaging.registration import Alignment, align
from core.model.plan import PlanRecord
from core.opening import (
    adds_to,
    find,
    open_case,
    open_found,
    open_second_series,
    second_series_choices,
    structures_onto,
)
from core.structures.region import inner_point
from core.structures.structure import Structure
from core.support.work import CancelCheck, stop_if

_MOST_THUMBNAILS = 60
Found = tuple[Findings, Sequence[Source], Thumbnails]


class Opening:
    def __init__(
        self,
        window: QWidget,
        session: Session,
        display: Display,
        review: Review,
        saving: Saving,
        autosave: Autosave,
    ) -> None:
        self._window, self._session, self._display, self._review = window, session, display, review
        self._saving, self._autosave = saving, autosave

    def pick_folder(self) -> None:
        if folder := dialogs.pick_folder(self._window, "Open a DICOM folder"):
            self.open([folder])

    def pick_files(self) -> None:
        if files := dialogs.pick_files(self._window, "Open a case, a zip file or DICOM files"):
            self.open(files)

    def open(self, paths: Sequence[Path]) -> None:
        """What is open stays so until the new case has been read."""
        if self._session.task.busy:
            raise InputError("Wait for the running job, or cancel it, before opening anything else.")
        self._session.task.submit(partial(_survey, paths, _all_sources), partial(self._choose, paths))

    def open_demo(self, name: str = "schwannoma") -> None:
        def work(progress: Report, cancelled: CancelCheck) -> Case:
            folder = cached_demo(name, progress=progress, cancelled=cancelled)
            found = find([folder], progress=progress, cancelled=cancelled)
            case = _load(found, None, progress, cancelled)
            return replace(case, second_image=second_series_choices(case, found)[0].load(progress, cancelled))

        self._session.task.submit(work, self._show)

    def close_case(self) -> None:
        self._saving.before_leaving(lambda: self._session.open(None))

    def offer_recovery(self, otherwise: Callable[[], None]) -> None:
        path = next(iter(self._autosave.abandoned()), None)
        if path is None:
            otherwise()
            return

        def show(case: Case) -> None:
            self._session.open(replace(case, source_files=frozenset()), saved=False)
            self._autosave.adopt(path)

        def discard() -> None:
            self._autosave.discard(path)
            otherwise()

        when = datetime.fromtimestamp(path.stat().st_mtime)
        answers = {
            "Recover": lambda: self._session.task.submit(
                lambda _, stop: open_case([path], cancelled=stop), show
            ),
            "Discard": discard,
            "Later": otherwise,
        }
        dialogs.ask(
            self._window,
            f"shotplan did not close properly. Recover the work of {when:%d %b, %H:%M}?",
            answers,
        )

    def pick_structures(self) -> None:
        if files := dialogs.pick_files(self._window, "Add an RT structure set"):
            case = self._session.case
            self._session.task.submit(
                lambda _, stop: _structures(case, find(files, cancelled=stop), stop), self._add_structures
            )

    def pick_second_series(self) -> None:
        if folder := dialogs.pick_folder(self._window, "Add a second series of the same patient"):
            survey = partial(_survey, [folder], partial(second_series_choices, self._session.case))
            self._session.task.submit(
                survey, lambda found: self._one_of(found, partial(self._load_second, found[0]))
            )

    def register_again(self) -> None:
        """From the present position, which a nudge may have improved."""
        case = self._session.case
        fixed, moving = case.image, case.second_image
        if fixed and moving:
            self._session.task.submit(
                lambda progress, stop: align(
                    fixed, moving, start=case.registration, progress=progress, cancelled=stop
                ),
                partial(self._put_second, "register", moving),
            )

    def pick_dose(self) -> None:
        case, problem = self._session.case, self._session.case.problem()

        def add(path: Path, dose: Dose) -> None:
            record = PlanRecord(problem=problem, shots=(), name="Imported dose", imported_dose=dose)
            sources = self._session.case.source_files | {path.resolve()}
            self._session.editor.put_plans("import a dose", [record], source_files=sources)
            self._review.choose(record.uid)

        for path in dialogs.pick_files(self._window, "Import an RT dose")[:1]:
            self._session.task.submit(lambda *_, p=path: load_dose(p, case), partial(add, path))

    def _choose(self, paths: Sequence[Path], found: Found) -> None:
        files = found[0]
        case = self._session.case if self._session.is_open else None
        show = partial(self._show, path=files.saved_case, recent=paths)

        def load(source: Source | None) -> None:
            self._session.task.submit(partial(_load, files, source), show)

        if files.saved_case:
            load(None)
        elif case and adds_to(case, files):
            self._session.task.submit(lambda _, stop: _structures(case, files, stop), self._add_structures)
        else:
            self._one_of(found, load)

    def _one_of(self, found: Found, then: Callable[[Source], None]) -> None:
        files, choices, thumbnails = found
        if len(choices) == 1:
            then(choices[0])
        else:
            refused = [series for series in files.images if series.problem]
            dialogs.show_modal(Chooser(self._window, choices, refused, thumbnails, then))

    def _show(self, case: Case, path: Path | None = None, recent: Sequence[Path] = ()) -> None:
        if len(recent) == 1:
            note_recent(recent[0])
        self._saving.before_leaving(lambda: self._session.open(case, path))

    def _add_structures(self, found: tuple[list[Structure], list[str], frozenset[Path]]) -> None:
        structures, warnings, files = found
        case = self._session.case
        self._session.editor.add(
            structures,
            import_warnings=(*case.import_warnings, *warnings),
            source_files=case.source_files | files,
        )

    def _load_second(self, files: Findings, series: Source) -> None:
        case = self._session.case
        assert isinstance(series, ImageSource)

        def work(progress: Report, cancelled: CancelCheck) -> tuple[Image, Alignment]:
            image = open_second_series(case, series, progress=progress, cancelled=cancelled)
            if case.image is None or series.header.identity.shares_frame_with(case.identity):
                return image, Alignment(np.eye(4), doubt=None)
            return image, align(case.image, image, progress=progress, cancelled=cancelled)

        def add(result: tuple[Image, Alignment]) -> None:
            self._put_second("add a second series", *result, files.files)
            self._display.set(fusion=Fusion.CHECKERBOARD, windows=(self._display.look.windows[0], None))
            self._session.noted.emit("Check that the two series line up before you draw on the second.")

        self._session.task.submit(work, add)

    def _put_second(
        self, label: str, image: Image, found: Alignment, files: frozenset[Path] = frozenset()
    ) -> None:
        self._session.editor.change(
            label,
            second_image=found.judged(image),
            registration=found.motion,
            source_files=self._session.case.source_files | files,
        )
        if found.doubt:
            self._session.refused.emit(found.doubt)


def _all_sources(found: Findings) -> Sequence[Source]:
    return found.choices if found.choices or found.saved_case else [found.choose()]  # which raises the cause


def _survey(
    paths: Sequence[Path],
    list_choices: Callable[[Findings], Sequence[Source]],
    progress: Report,
    cancelled: CancelCheck,
) -> Found:
    found = find(paths, progress=progress, cancelled=cancelled)
    choices = list_choices(found)
    thumbnails: dict[Source, NDArray[np.uint8]] = {}
    for source in choices[:_MOST_THUMBNAILS] if len(choices) > 1 else ():
        stop_if(cancelled)
        if isinstance(source, ImageSource):
            with contextlib.suppress(InputError):  # opening it will give the cause
                thumbnails[source] = source.thumbnail()
    return found, choices, thumbnails


def _load(found: Findings, source: Source | None, progress: Report, cancelled: CancelCheck) -> Case:
    return _made_ready(open_found(found, source, progress=progress, cancelled=cancelled))


def _made_ready(case: Case) -> Case:
    """Does here, in the worker, the slow first uses that showing a case would do on the GUI thread."""
    for structure in case.structures:
        if not structure.is_empty:
            inner_point(structure.region)
    return case


def _structures(
    case: Case, found: Findings, cancelled: CancelCheck
) -> tuple[list[Structure], list[str], frozenset[Path]]:
    return *structures_onto(case, found, cancelled=cancelled), found.files
