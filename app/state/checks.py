"""The second check and the set-up error of the plan on screen, each worked out in a worker."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from PySide6.QtCore import QObject, Signal

from app.state.display import Display
from app.state.review import PlanStatus, Review
from app.state.session import Session
from app.state.worker import Work
from core import Plan, check_dose, setup_error_of
from core.metrics import USUAL_TOLERANCE, CheckMap
from core.planning import SetupError
from core.support import CancelCheck

_Result = TypeVar("_Result")


@dataclass(frozen=True, kw_only=True)
class CheckOptions:
    """How the plan is checked against the one that it is compared with."""

    is_on: bool = False
    percent: float = USUAL_TOLERANCE[0]
    mm: float = USUAL_TOLERANCE[1]
    map: CheckMap | None = CheckMap.GAMMA


class _Latest(Generic[_Result]):
    """The result for the inputs that were last asked for, and never for earlier ones."""

    def __init__(self, session: Session, on_change: Callable[[], None]) -> None:
        self._worker, self._on_change = session.new_worker(), on_change
        self._inputs: object = None
        self.result: _Result | None = None

    def ask(self, inputs: object, work: Work[_Result | None]) -> None:
        """Start the work, unless its inputs are the same as before. No inputs, None, drop any result."""

        def show(result: _Result | None) -> None:
            if inputs == self._inputs:
                self.result = result
                self._on_change()

        if inputs != self._inputs:
            self._inputs, self.result = inputs, None
            self._worker.cancel()
            if inputs is not None:
                self._worker.submit(work, show)
            self._on_change()


class Checks(QObject):
    changed = Signal()

    def __init__(self, session: Session, display: Display, review: Review) -> None:
        super().__init__(session)
        self._session, self._display, self._review = session, display, review
        self.options = CheckOptions()
        self._checked = _Latest[Plan](session, self._show_check)
        self._setup = _Latest[SetupError](session, self.changed.emit)
        session.opened.connect(lambda: self.set(is_on=False))
        session.changed.connect(self._refresh)
        review.changed.connect(self._refresh)

    @property
    def checked(self) -> Plan | None:
        """The plan on screen with its `dose_check`, once that is known."""
        return self._checked.result

    @property
    def setup(self) -> SetupError | None:
        return self._setup.result

    def set(self, **changes: Any) -> None:
        self.options = replace(self.options, **changes)
        self._refresh()
        self._show_check()

    def for_export(self) -> Callable[[CancelCheck], Plan | None]:
        """Return slow work that gives the plan on screen, with the checks that are asked for now."""
        plan, other, options = self._review.plan, self._review.compared, self.options
        sd_mm = self._session.case.prescription.delivery.setup_error_mm

        def work(cancelled: CancelCheck) -> Plan | None:
            found = plan
            if found and found.problem.delivery.setup_error_mm != sd_mm:
                found = replace(found, problem=found.problem.with_settings(setup_error_mm=sd_mm))
            if found and other and options.is_on:
                found = check_dose(found, other, (options.percent, options.mm), cancelled=cancelled)
            return found

        return work

    def _show_check(self) -> None:
        self.changed.emit()
        self._display.changed.emit()  # so that the slices draw the map

    def _refresh(self) -> None:
        is_settled = self._session.is_open and self._review.shown.status is PlanStatus.CURRENT
        plan, other = self._review.plan if is_settled else None, self._review.compared
        tolerance = self.options.percent, self.options.mm
        sd_mm = self._session.case.prescription.delivery.setup_error_mm if plan else 0.0
        # A plan is a new object at each refresh, but its dose and its DVHs are not.
        self._checked.ask(
            (plan.dose, other.dose, [*plan.dvhs.values()], tolerance)
            if plan and other and self.options.is_on
            else None,
            lambda _, cancelled: (
                check_dose(plan, other, tolerance, cancelled=cancelled) if plan and other else None
            ),
        )
        self._setup.ask(
            ([*plan.dvhs.values()], sd_mm) if plan and sd_mm else None,
            lambda _, cancelled: setup_error_of(plan, sd_mm, cancelled=cancelled) if plan else None,
        )
