"""Which courses' dose the views show, and the sums with earlier courses, which are made in a worker."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from PySide6.QtCore import QObject, Signal

from app.state.review import PlanStatus, Review, Shown
from app.state.session import Session
from core import Case, InputError, Plan, summed_doses
from core.dose import NOMINAL_ALPHA_BETA_GY, CourseDose, SummedDose, eqd2_gy
from core.geometry import bounding_box
from core.metrics import Dvh
from core.model import DEFAULT_PRESCRIPTION_GY, course_doses
from core.planning import SummedDoses, summed_regions

_AROUND_TARGET_MM = 3.0


class Courses(StrEnum):
    PRESENT = "This course"
    EARLIER = "Earlier courses"
    SUM = "Sum of courses"


_EQD2_TITLES = {
    Courses.PRESENT: "This plan, EQD2",
    Courses.EARLIER: "Earlier, EQD2",
    Courses.SUM: "Sum, EQD2",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class ShownSum(Shown):
    """A sum for the views. It has no targets, so one dose stands for the 100% isodose everywhere."""

    full_gy: float

    @property
    def prescriptions_gy(self) -> list[float]:
        return [self.full_gy]


class Sums(NamedTuple):
    dvhs: Mapping[str, Dvh]  # of the courses that are shown
    table: Mapping[str, SummedDoses]  # of all courses, once there is a plan


class Summing(QObject):
    changed = Signal()

    def __init__(self, session: Session, review: Review) -> None:
        super().__init__(session)
        self._session, self._review, self._worker = session, review, session.new_worker()
        self._reset()
        session.opened.connect(self._reset)
        for signal in (session.changed, review.changed):
            signal.connect(self._follow)

    def _reset(self) -> None:
        self.courses, self.in_eqd2 = Courses.PRESENT, False
        self._drawn: object = None
        self._asked: object = None
        self._sums: Sums | None = None

    def show(self, courses: Courses, *, in_eqd2: bool) -> None:
        self.courses, self.in_eqd2 = courses, in_eqd2
        self._follow()
        self.changed.emit()

    @property
    def title(self) -> str:
        return _EQD2_TITLES[self.courses] if self.in_eqd2 else str(self.courses)

    def sums(self) -> Sums | None:
        """Return the DVHs and the table; or None, and then `changed` follows when they are known."""
        case, plan = self._session.case, self._review.plan
        regions = {}
        with suppress(InputError):  # the prescription is not sound yet
            regions = summed_regions(case.problem(needs_target=False))
        parts, in_eqd2 = self._parts(case, plan), self.in_eqd2

        def work(*_: object) -> Sums:
            dvhs = {
                name: Dvh.from_dose(SummedDose(parts, alpha_beta_gy if in_eqd2 else None), region)
                for name, (region, alpha_beta_gy) in regions.items()
                if parts
            }
            return Sums(dvhs, summed_doses(case, plan) if plan else {})

        def keep(sums: Sums) -> None:
            if self._asked == asked:
                self._sums = sums
                self.changed.emit()

        if (asked := (self._key(case), plan and plan.dose, regions)) != self._asked:
            self._asked, self._sums = asked, None
            self._worker.submit(work, keep)
        return self._sums

    def _key(self, case: Case) -> object:
        prescription = case.prescription
        return (
            self.courses,
            self.in_eqd2,
            case.earlier,
            prescription.goals.recovery_percent,
            prescription.delivery.fractions,
        )

    def _parts(self, case: Case, present: Plan | Shown | None) -> list[CourseDose]:
        earlier = () if self.courses is Courses.PRESENT else case.earlier
        dose = present.dose if present and self.courses is not Courses.EARLIER else None
        if dose is None and self.courses is Courses.SUM:
            return []  # or the earlier courses alone would pass for the sum
        prescription = case.prescription
        return course_doses(
            earlier, prescription.goals.recovery_percent, dose, prescription.delivery.fractions
        )

    def _follow(self) -> None:
        if not self._session.is_open or self._session.editor.in_stroke:
            return
        case, shown = self._session.case, self._review.shown
        is_plain = not case.earlier or (self.courses is Courses.PRESENT and not self.in_eqd2)
        drawn = None if is_plain else (self._key(case), shown.dose, shown.status)
        if drawn != self._drawn:
            self._drawn = drawn
            self._review.show_sum(None if is_plain else self._shown_sum(case, shown))

    def _shown_sum(self, case: Case, shown: Shown) -> ShownSum:
        # The previews of a search are known only near the lesions.
        parts = self._parts(case, None if shown.status is PlanStatus.SEARCHING else shown)
        present = shown.problem.targets if shown.problem and self.courses is not Courses.EARLIER else ()
        earlier = () if self.courses is Courses.PRESENT else case.earlier
        treated = [(each, course.fractions) for course in earlier for each in course.targets]
        doses = [(each.prescription_gy, case.prescription.delivery.fractions) for each in present]
        doses = doses or [(each.prescription_gy, count) for each, count in treated if each.prescription_gy]
        gy, fractions = min(doses, default=(DEFAULT_PRESCRIPTION_GY, 1))
        regions = [*(each.structure.region for each in present), *(each.region for each, _ in treated)]
        alpha_beta_gy = NOMINAL_ALPHA_BETA_GY if self.in_eqd2 else None
        return ShownSum(
            status=shown.status,
            title=self.title if parts else f"{self.title}: needs a plan",
            dose=SummedDose(parts, alpha_beta_gy, case.skin) if parts else None,
            full_gy=round(float(eqd2_gy(gy, fractions, alpha_beta_gy)), 1) if alpha_beta_gy else gy,
            hot_boxes_mm=tuple(
                bounding_box(box, _AROUND_TARGET_MM) for each in regions for box in each.piece_bounds_mm()
            ),
        )
