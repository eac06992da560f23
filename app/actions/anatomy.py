"""Outlining the brain and the brainstem, and accepting the result."""

from dataclasses import replace
from functools import partial

from app.state.display import Display
from app.state.session import Session
from core import Case
from core.autocontour import FittedAnatomy, fit_anatomy, lacking_anatomy, with_fitted
from core.structures import Role


def placements(case: Case) -> list[bytes]:
    """Return where each series lies, on which the outlines depend."""
    return [each.grid.index_to_patient.tobytes() for each in case.images]


def _inputs(case: Case) -> tuple[object, ...]:
    """Return what the outlines depend on, and the user can change while they are being found."""
    return placements(case), [each.region for each in case.with_role(Role.TARGET)]


class Outlining:
    def __init__(self, session: Session, display: Display) -> None:
        self._session, self._display = session, display

    def obstacle(self) -> str | None:
        if lacking_anatomy(self._session.case):
            return None
        return "The case has a brain and a brainstem. Delete or rename the one to be outlined again."

    def outline(self) -> None:
        case = self._session.case

        def finish(fit: FittedAnatomy) -> None:
            if _inputs(self._session.case) != _inputs(case):
                self.outline()
                return
            count = len(self._session.case.structures)
            with self._session.reporting():
                self.add(fit)
            if added := self._session.case.structures[count:]:
                self._session.select(added[-1].uid)
                self._display.go_to(added[-1])

        self._session.task.submit(
            lambda progress, cancelled: fit_anatomy(case, progress=progress, cancelled=cancelled), finish
        )

    def nothing_to_accept(self) -> str | None:
        selected = self._session.selected
        return None if selected and selected.automatic else "Select an automatic outline first."

    def accept(self) -> None:
        if selected := self._session.selected:
            self._session.editor.describe(selected.uid, automatic=False, caution="")
            self._session.noted.emit(f"Accepted {selected.name}")

    def add(self, fit: FittedAnatomy, *, accepted: bool = False) -> None:
        """Add those of the outlines that the case lacks. The selection and the views stay as they are."""
        if not (lacking := lacking_anatomy(self._session.case)):
            return
        if accepted:
            brain, brainstem = (replace(each, automatic=False, caution="") for each in fit[:2])
            fit = fit._replace(brain=brain, brainstem=brainstem)
        self._session.editor.apply(f"add {', '.join(lacking)}", partial(with_fitted, fit=fit))
        kept = "".join(
            f" The case's own {s.name.lower()} was kept." for s in fit[:2] if s.name not in lacking
        )
        advice = "" if self._session.case.prescription.protocol else " Apply a protocol to set limits."
        self._session.noted.emit(f"Added {' and '.join(lacking)}.{kept}{advice}")
