"""What the commands need before they can run."""

from app.state.review import PlanStatus
from app.workstation import Workstation
from core import InputError
from core.structures import Role


class Needs:
    """Each method gives the reason to show while its need is not met, and otherwise None."""

    def __init__(self, station: Workstation) -> None:
        self._session, self._review = station.session, station.review

    def case(self) -> str | None:
        return None if self._session.is_open else "Open a case first."

    def idle(self) -> str | None:
        return "Wait for the running job, or cancel it." if self._session.task.busy else None

    def image(self) -> str | None:
        return self.case() or (None if self._session.case.image else "This case has no image.")

    def other_series(self) -> str | None:
        return self.case() or (None if self._session.case.other_series else "Add another series first.")

    def structure(self) -> str | None:
        return self.structures() or (None if self._session.selected else "Select a structure first.")

    def structures(self) -> str | None:
        return self.case() or (None if self._session.case.structures else "Create a structure first.")

    def targets(self) -> str | None:
        return self.case() or (
            "Outline a target first."
            if all(each.is_empty for each in self._session.case.with_role(Role.TARGET))
            else None
        )

    def target(self) -> str | None:
        selected = self._session.selected
        is_target = selected and selected.role is Role.TARGET
        is_included = selected and is_target and self._session.case.prescription.aim(selected).included
        return None if is_included else "Select a target first."

    def target_shots(self) -> str | None:
        target = self._review.target
        has_shots = target and target.structure.name in self._review.shown.owners
        return self.shots() or (None if has_shots else "Select a target that has shots.")

    def unlocked_target(self) -> str | None:
        return "Unlock this target first." if self._review.is_locked(self._review.target) else None

    def drawing(self) -> str | None:
        selected = self._session.selected
        return self.structure() or (
            "The selected structure is empty." if selected and selected.is_empty else None
        )

    def problem(self, *, needs_target: bool = True) -> str | None:
        try:
            self._session.case.problem(needs_target=needs_target)
        except InputError as error:
            return str(error)
        return None

    def problem_by_hand(self) -> str | None:
        return self.problem(needs_target=False)

    def plan_with_target(self) -> str | None:
        record = self._review.record
        return None if record and record.problem.targets else "This plan has no target."

    def room_for_shot(self) -> str | None:
        return self.shots() if self._review.record else self.problem_by_hand() or self.idle()

    def record(self) -> str | None:
        return None if self._review.record else "Make a plan first."

    def results(self) -> str | None:
        if self._review.shown.status is PlanStatus.STALE:
            return "The plan is out of date. Recalculate it, or plan again."
        return self.record() or (None if self._review.plan else "Wait until the dose has been calculated.")

    def shots(self) -> str | None:
        return (
            None
            if self._review.is_editable
            else self.idle() or self.results() or "There are no shots to change."
        )

    def shot(self) -> str | None:
        return self.shots() or ("Select a shot first." if self._review.selected_shot is None else None)
