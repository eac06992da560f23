"""Earlier courses of treatment, and the limits on their sum with the present one."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Self

import numpy as np

from core.dose.dose_grid import Dose
from core.dose.summed import NOMINAL_ALPHA_BETA_GY, CourseDose, SummedDose, gy_with_eqd2
from core.geometry import Floats
from core.metrics.dvh import Dvh
from core.notices import Notice
from core.structures.region import Region

if TYPE_CHECKING:
    from core.model.plan import PlanRecord

TREATED_COLOR = (150, 200, 255)  # of earlier targets, wherever they are drawn
# Where a limit is used up, a search aims at this share of the dose that it would allow otherwise.
_MIN_ALLOWED_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class TreatedTarget:
    """A target of an earlier course. Its prescription is None if its files do not give one."""

    name: str
    region: Region
    prescription_gy: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Delivered:
    """What a course gave, in the coordinates that it was planned in."""

    dose: Dose
    targets: tuple[TreatedTarget, ...]
    plan: "PlanRecord | None" = None  # that the dose is calculated from; None for another system's


@dataclass(frozen=True, kw_only=True)
class EarlierCourse:
    """A course that the patient has had, placed in the present case.

    Attributes:
        delivered: Its dose and targets, in its own coordinates.
        to_present: The rigid 4 x 4 motion that carries those into the case's.
        fractions: The number of equal fractions that its dose was given in.
        date: The day of its treatment, if that is known.
        series: The number of the case's series that it was planned on, and moves with.
        notices: What was assumed in reading and placing it.
    """

    delivered: Delivered
    to_present: tuple[tuple[float, ...], ...]
    fractions: int
    date: datetime.date | None = field(default=None, compare=False)
    series: int | None = field(default=None, compare=False)
    notices: tuple[Notice, ...] = field(default=(), compare=False)

    def moved(self, motion: Floats) -> Self:
        return replace(self, to_present=tuple(map(tuple, (motion @ np.array(self.to_present)).tolist())))

    @cached_property
    def targets(self) -> tuple[TreatedTarget, ...]:
        """Its targets, in the case's coordinates."""
        motion = np.array(self.to_present)
        return tuple(replace(each, region=each.region.moved(motion)) for each in self.delivered.targets)

    @property
    def label(self) -> str:
        """What a sentence calls it."""
        return f"the course of {self.date}" if self.date else "an undated course"

    def placed_dose(self, recovery_percent: float = 0.0) -> CourseDose:
        return CourseDose(
            dose=self.delivered.dose,
            fractions=self.fractions,
            motion=np.array(self.to_present),
            kept_share=1 - recovery_percent / 100,
        )


@dataclass(frozen=True)
class SummedLimit:
    """A limit on a structure's maximum EQD2, summed over the earlier courses and the present one.

    Attributes:
        eqd2_gy: The limit.
        alpha_beta_gy: The alpha/beta of the structure's tissue.
    """

    eqd2_gy: float
    alpha_beta_gy: float = NOMINAL_ALPHA_BETA_GY


@dataclass(frozen=True, kw_only=True)
class Allowance:
    """What a summed limit leaves for the present course, point by point."""

    limit: SummedLimit
    region: Region
    earlier: tuple[EarlierCourse, ...]
    recovery_percent: float
    fractions: int  # of the present course

    @property
    def full_gy(self) -> float:
        """The dose that the limit allows where no earlier course reached."""
        return float(gy_with_eqd2(self.limit.eqd2_gy, self.fractions, self.limit.alpha_beta_gy))

    def taken_gy(self, points_mm: Floats) -> Floats:
        """Return how much of `full_gy` the earlier courses have taken away."""
        left = self.limit.eqd2_gy - self.summed_with(None).exactly_at(points_mm)
        allowed_gy = gy_with_eqd2(left, self.fractions, self.limit.alpha_beta_gy)
        min_gy = _MIN_ALLOWED_SHARE * self.full_gy if self.is_used_up else 0.0
        return self.full_gy - np.maximum(allowed_gy, min_gy)

    def summed_with(self, present: Dose | None) -> SummedDose:
        courses = course_doses(self.earlier, self.recovery_percent, present, self.fractions)
        return SummedDose(courses, self.limit.alpha_beta_gy)

    @property
    def earlier_max_gy(self) -> float:
        """The highest EQD2 that the earlier courses gave, after any recovery."""
        return _earlier_max_gy(self) if self.earlier else 0.0

    @property
    def is_used_up(self) -> bool:
        return self.earlier_max_gy >= self.limit.eqd2_gy


@lru_cache(maxsize=16)
def _earlier_max_gy(allowance: Allowance) -> float:
    return Dvh.from_dose(allowance.summed_with(None), allowance.region).max_gy


def course_doses(
    earlier: Sequence[EarlierCourse], recovery_percent: float, present: Dose | None, fractions: int
) -> list[CourseDose]:
    """Return the parts of a sum: the earlier courses, and any present dose in so many fractions."""
    parts = [each.placed_dose(recovery_percent) for each in earlier]
    return [*parts, CourseDose(dose=present, fractions=fractions)] if present else parts
