"""Opening cases, and adding structures to the open one."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial, reduce
from pathlib import Path

from PySide6.QtWidgets import QWidget

from app import dialogs
from app.actions.earlier import EarlierCourses
from app.actions.plan_import import PlanImport
from app.actions.saving import Saving
from app.panels.chooser import Found, one_of, survey
from app.state.autosave import Autosave
from app.state.review import Review
from app.state.session import Session
from app.state.settings import at_site, note_recent
from app.state.worker import Report
from core import Case, InputError, Structure, open_case
from core.demo import cached_demo
from core.display import apart_from_plans
from core.history import could_be_earlier
from core.importing import (
    Addition,
    SourceChoice,
    adds_to,
    are_plan_files,
    choose_source,
    find,
    open_found,
    read_structures,
    with_addition,
)
from core.sources import Findings, ImageSource, Source
from core.structures import inner_point, told_apart
from core.support import CancelCheck
from core.volumes import VOLUME_PATTERNS

_VOLUMES = f"Images and masks ({' '.join(VOLUME_PATTERNS)})"


class Opening:
    def __init__(
        self,
        window: QWidget,
        session: Session,
        review: Review,
        saving: Saving,
        autosave: Autosave,
        earlier: EarlierCourses,
    ) -> None:
        self._window, self._session = window, session
        self.plans = PlanImport(window, session, review)
        self._saving, self._autosave, self._earlier = saving, autosave, earlier

    def pick_folder(self) -> None:
        if folder := dialogs.pick_folder(self._window, "Open a DICOM folder"):
            self.open([folder])

    def pick_files(self) -> None:
        if files := dialogs.pick_files(self._window, "Open a case, a zip file, DICOM files, images or masks"):
            self.open(files)

    def pick_as_images(self) -> None:
        if files := dialogs.pick_files(self._window, "Open as images, whatever their values", _VOLUMES):
            self.open(files, as_images=files)

    def pick_as_masks(self) -> None:
        if files := dialogs.pick_files(self._window, "Open as masks, whatever their values", _VOLUMES):
            self.open(files, as_masks=files)

    def open(
        self, paths: Sequence[Path], *, as_images: Sequence[Path] = (), as_masks: Sequence[Path] = ()
    ) -> None:
        """Open files, or add them to the open case. That stays open until any new case has been read."""
        if self._session.task.busy:
            raise InputError("Wait for the running job, or cancel it, before opening anything else.")
        if self._session.is_open and are_plan_files(paths):
            self.plans.add(paths)
            return
        finding = partial(find, paths, as_images=as_images, as_masks=as_masks)
        self._session.task.submit(partial(survey, finding, _all_sources), partial(self._choose, paths))

    def open_demo(self, name: str = "schwannoma") -> None:
        def work(progress: Report, cancelled: CancelCheck) -> Case:
            folder = cached_demo(name, progress=progress, cancelled=cancelled)
            found = find([folder], progress=progress, cancelled=cancelled)
            return _load(found, choose_source(found).source, progress, cancelled, with_others=True)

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
        if files := dialogs.pick_files(self._window, "Add structure sets or masks"):
            case = self._session.case
            self._session.task.submit(
                lambda _, stop: read_structures(case, find(files, cancelled=stop), cancelled=stop),
                self._add_structures,
            )

    def _add_structures(self, additions: Sequence[Addition]) -> None:
        names = ", ".join(structure.name for each in additions for structure in each.structures)
        with self._session.reporting():
            self._session.editor.apply(f"add {names}", partial(reduce, with_addition, additions))
            if warnings := [notice for each in additions for notice in each.notices if notice.is_warning]:
                self._session.noted.emit(f"{warnings[0].text} See the warnings in Images.")

    def _choose(self, paths: Sequence[Path], found: Found) -> None:
        files = found[0]
        case = self._session.case if self._session.is_open else None

        def show(opened: Case) -> None:
            replace_case = partial(self._show, opened, files.saved_case, paths)
            if not (case and could_be_earlier(opened, case)):
                replace_case()
                return
            answers = {
                "Add as an earlier course": partial(self._earlier.add, paths),
                "Open it": replace_case,
                "Cancel": None,
            }
            dialogs.ask(self._window, "This is another scan of the same patient, and it has a dose.", answers)

        def load(source: Source | None, with_others: bool = False) -> None:
            self._session.task.submit(partial(_load, files, source, with_others=with_others), show)

        if files.saved_case:
            load(None)
        elif case and adds_to(case, files):
            self._session.task.submit(
                lambda _, stop: read_structures(case, files, cancelled=stop), self._add_structures
            )
        else:
            one_of(self._window, found, load, then_all=partial(load, with_others=True))

    def _show(self, case: Case, path: Path | None = None, recent: Sequence[Path] = ()) -> None:
        if len(recent) == 1:
            note_recent(recent[0])
        if path is None:  # a saved case has its own machine
            with self._session.reporting():
                case = replace(case, prescription=at_site(case.prescription))
        self._saving.before_leaving(lambda: self._session.open(case, path))


def _all_sources(found: Findings) -> Sequence[Source]:
    """Return what can be opened, with one patient's newest study that has a target first."""
    if found.saved_case or len(found.patients) > 1:
        return found.choices
    return list(dict.fromkeys([choose_source(found).source, *found.choices]))


def _load(
    found: Findings,
    source: Source | None,
    progress: Report,
    cancelled: CancelCheck,
    *,
    with_others: bool = False,
) -> Case:
    names = ["*"] if with_others and isinstance(source, ImageSource) else []
    choice = SourceChoice(source, is_named=True) if source else None
    case = open_found(found, choice, add_series=names, progress=progress, cancelled=cancelled)
    if not found.saved_case:
        case = replace(case, structures=apart_from_plans(told_apart(case.structures)))
    _make_ready(case.structures)
    return case


def _make_ready(structures: Iterable[Structure]) -> None:
    """Does here, in the worker, the slow first uses that showing a case would do on the GUI thread."""
    for structure in structures:
        if not structure.is_empty:
            inner_point(structure.region)
