"""Outlining the brain and the brainstem, and accepting the result."""

from app.state.display import Display
from app.state.session import Session
from core import Case, Structure, outline_anatomy
from core.autocontour import lacking_anatomy
from core.structures import Role


def _inputs(case: Case) -> tuple[object, ...]:
    """What the outlines depend on, and the user can change while they are being found."""
    placements = [each.grid.index_to_patient.tobytes() for each in case.images]
    return placements, [each.region for each in case.with_role(Role.TARGET)]


class Outlining:
    def __init__(self, session: Session, display: Display) -> None:
        self._session, self._display = session, display

    def obstacle(self) -> str | None:
        if lacking_anatomy(self._session.case):
            return None
        return "The case has a brain and a brainstem. Delete or rename the one to be outlined again."

    def outline(self) -> None:
        case = self._session.case

        def finish(found: tuple[Structure, ...]) -> None:
            if _inputs(self._session.case) == _inputs(case):
                self._add(found)
            else:
                self.outline()

        self._session.task.submit(
            lambda progress, cancelled: outline_anatomy(case, progress=progress, cancelled=cancelled), finish
        )

    def nothing_to_accept(self) -> str | None:
        selected = self._session.selected
        return None if selected and selected.automatic else "Select an automatic outline first."

    def accept(self) -> None:
        if selected := self._session.selected:
            self._session.editor.describe(selected.uid, automatic=False, caution="")
            self._session.noted.emit(f"Accepted {selected.name}")

    def _add(self, found: tuple[Structure, ...]) -> None:
        lacking = lacking_anatomy(self._session.case)
        if not (added := [each for each in found if each.name in lacking]):
            return
        self._session.editor.add(added)
        self._session.select(added[-1].uid)
        self._display.go_to(added[-1])
        kept = "".join(
            f" The case's own {each.name.lower()} was kept." for each in found if each not in added
        )
        advice = "" if self._session.case.prescription.protocol else " Apply a protocol to set limits."
        self._session.noted.emit(f"Added {' and '.join(each.name for each in added)}.{kept}{advice}")
