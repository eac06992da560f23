"""What the follow-up window can do, and why it sometimes cannot."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QWidget

from app import dialogs
from app.commands.command import Command, Groups
from app.follow_up.state import LATER, FollowUpState
from app.state.session import Session
from app.state.worker import Report
from core import Case, FollowUp, InputError, export_follow_up, follow_up, save_case
from core.demo import cached_visits
from core.history import (
    FOLLOW_UP_FILES,
    open_visit,
    parsed_date,
    visit_of,
    with_proposal_settled,
    with_proposals,
    with_visits,
)
from core.support import CancelCheck, readable

_WHOLE_VISITS = (".shotplan", ".zip")  # other files that are given together make one visit


class FollowUpCommands:
    """Commands that name a visit mean the one on the right. `session` has the planner's open case."""

    def __init__(
        self,
        window: QWidget,
        state: FollowUpState,
        session: Session,
        *,
        plan: Callable[[Case], None],
        note: Callable[[str], None],
    ) -> None:
        self._window, self._state, self._session = window, state, session
        self._plan, self._note = plan, note

    def menus(self) -> dict[str, Groups]:
        state, idle = self._state, (self._idle,)
        visit, lesion, proposal = (self._idle, self._visit), (self._lesion,), (self._idle, self._proposal)
        return {
            "&File": [
                [
                    Command(
                        "add_folder",
                        "Add a visit's folder…",
                        self._pick_folder,
                        idle,
                        ("Ctrl+O",),
                        "folder-plus-outline",
                    ),
                    Command(
                        "add_files",
                        "Add cases, or a visit's files…",
                        self._pick_files,
                        idle,
                        ("Ctrl+Shift+O",),
                    ),
                    Command(
                        "add_open_case",
                        "Add the planner's case",
                        self._add_open_case,
                        (self._idle, self._open_case),
                        tip="It takes the place of the visit that it was opened from",
                    ),
                    Command("demo", "Open the demo", self.open_demo, idle),
                ],
                [
                    Command(
                        "export",
                        "Export…",
                        self.export,
                        visit,
                        ("Ctrl+E",),
                        "export",
                        " and ".join(FOLLOW_UP_FILES),
                    )
                ],
                [
                    Command("clear", "Remove all visits", partial(self.before_leaving, self._clear), visit),
                    Command("close", "Close window", self._window.close, keys=("Ctrl+W",)),
                ],
            ],
            "&Visit on the right": [
                [
                    Command(
                        "carry",
                        "Carry lesions to this visit",
                        self._carry,
                        (*visit, self._earlier_visit),
                        ("Ctrl+L",),
                        "auto-fix",
                        "Outlines the earlier lesions on the scan on the right, as proposals to check",
                    )
                ],
                [
                    Command(
                        "plan", "Open it in the planner", self._open_in_planner, (*visit, self._idle_planner)
                    ),
                    Command("save", "Save it as a case…", self._save, visit, ("Ctrl+S",)),
                    Command("date", "Set its date…", self._ask_date, visit),
                    Command("remove", "Remove it", self._remove, visit),
                ],
            ],
            "&Lesion": [
                [
                    Command(
                        "previous", "Previous lesion", partial(state.step, -1), lesion, ("P",), "chevron-up"
                    ),
                    Command("next", "Next lesion", partial(state.step, 1), lesion, ("N",), "chevron-down"),
                ],
                [
                    Command("accept", "Accept the proposal", partial(self._settle, accept=True), proposal),
                    Command("reject", "Reject the proposal", partial(self._settle, accept=False), proposal),
                ],
                [Command("undo", "Undo", state.undo, (self._idle, self._edit), ("Ctrl+Z",), "undo")],
            ],
        }

    def add(self, paths: Sequence[Path]) -> None:
        if obstacle := self._idle():
            raise InputError(obstacle)
        record = self._state.record
        whole = [each for each in paths if each.is_dir() or each.suffix.lower() in _WHOLE_VISITS]
        groups = [*([each] for each in whole), [each for each in paths if each not in whole]]

        def work(progress: Report, cancelled: CancelCheck) -> FollowUp:
            visits = [open_visit(each, progress=progress, cancelled=cancelled) for each in groups if each]
            return with_visits(record, visits, progress=progress, cancelled=cancelled)

        self._state.edit(work, is_by_hand=False)

    def open_demo(self) -> None:
        def work(progress: Report, cancelled: CancelCheck) -> FollowUp:
            folders = cached_visits(progress=progress, cancelled=cancelled)
            return follow_up(folders, progress=progress, cancelled=cancelled)

        self.before_leaving(lambda: self._state.worker.submit(work, self._state.start))

    def export(self) -> None:
        record = self._state.record
        if not (folder := dialogs.pick_folder(self._window, "Export the follow-up to a folder")):
            return

        def done(_paths: object) -> None:
            self._state.kept = record
            self._note(f"{' and '.join(FOLLOW_UP_FILES)} are in {readable(folder)}")

        def write() -> None:
            self._state.worker.submit(
                lambda _, cancelled: export_follow_up(record, folder, cancelled=cancelled), done
            )

        if existing := [name for name in FOLLOW_UP_FILES if (folder / name).exists()]:
            dialogs.ask(
                self._window, f"Replace {' and '.join(existing)}?", {"Replace": write, "Cancel": None}
            )
        else:
            write()

    def before_leaving(self, then: Callable[[], object]) -> None:
        def discard() -> None:
            self._state.kept = self._state.record
            then()

        if self._state.record is self._state.kept:
            then()
        else:
            text = "The follow-up has changes that were not exported. Discard them?"
            dialogs.ask(self._window, text, {"Discard": discard, "Cancel": None})

    @property
    def _shown(self) -> tuple[FollowUp, int]:
        return self._state.record, self._state.visits[LATER]

    def _pick_folder(self) -> None:
        if folder := dialogs.pick_folder(self._window, "Add a visit: its images, outlines and any RT dose"):
            self.add([folder])

    def _pick_files(self) -> None:
        if files := dialogs.pick_files(self._window, "Add cases, zip files, or one visit's image and masks"):
            self.add(files)

    def _add_open_case(self) -> None:
        record, case, path = self._state.record, self._session.case, self._session.path
        former = next((each for each in record.visits if each.case.grid is case.grid), None)

        def work(progress: Report, cancelled: CancelCheck) -> FollowUp:
            visit = visit_of(case, readable(path.name) if path else "the planner's case")
            if former is None:
                return with_visits(record, [visit], progress=progress, cancelled=cancelled)
            planned = visit if visit.treatment else former
            return record.with_visit(
                replace(former, case=case, treatment=planned.treatment, notices=planned.notices)
            )

        self._state.edit(work, is_by_hand=False)

    def _open_in_planner(self) -> None:
        record, visit = self._shown
        self._plan(record.visits[visit - 1].case)

    def _save(self) -> None:
        record, visit = self._shown
        case = record.visits[visit - 1].case

        def write(path: Path) -> None:
            self._state.worker.submit(
                lambda _, cancelled: save_case(case, path, cancelled=cancelled),
                lambda _: self._note(f"Saved {readable(path)}"),
            )

        dialogs.pick_new_file(self._window, "Case", f"visit-{visit}.shotplan", write)

    def _ask_date(self) -> None:
        record, visit = self._shown

        def take(text: str) -> None:
            self._state.edit(lambda *_: record.with_date(visit, parsed_date(text)))

        prompt = f"The date of visit {visit}, like 2026-03-01:"
        dialogs.ask_text(self._window, prompt, str(record.visits[visit - 1].date or ""), take)

    def _remove(self) -> None:
        record, visit = self._shown
        self._state.edit(lambda *_: record.without_visit(visit), is_by_hand=False)

    def _clear(self) -> None:
        self._state.start(FollowUp())

    def _carry(self) -> None:
        record, visit = self._shown
        self._state.edit(
            lambda progress, cancelled: with_proposals(record, visit, progress=progress, cancelled=cancelled)
        )

    def _settle(self, *, accept: bool) -> None:
        record, visit = self._shown
        if outline := self._state.outline:
            self._state.edit(
                lambda *_: with_proposal_settled(record, visit, outline.structure, accept=accept)
            )

    def _idle(self) -> str | None:
        return "Wait for the running job, or cancel it." if self._state.worker.busy else None

    def _visit(self) -> str | None:
        return None if self._state.record.placed else "Add a visit first."

    def _earlier_visit(self) -> str | None:
        return None if self._shown[1] > 1 else "Show a later visit on the right."

    def _lesion(self) -> str | None:
        return None if self._state.lesion else "No visit has a lesion."

    def _proposal(self) -> str | None:
        outline = self._state.outline
        return None if outline and outline.structure.automatic else "Select a proposed outline on the right."

    def _edit(self) -> str | None:
        return None if self._state.earlier_records else "There is nothing to undo."

    def _open_case(self) -> str | None:
        return None if self._session.is_open else "No case is open in the planner."

    def _idle_planner(self) -> str | None:
        return "The planner is busy." if self._session.task.busy else None
