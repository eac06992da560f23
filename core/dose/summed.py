"""Several courses' doses added up, as physical dose or as the equivalent dose in 2 Gy fractions (EQD2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from core.dose.dose_grid import Dose
from core.dose.field import DoseField, DoseSum
from core.dose.lattice import Patch, Span
from core.dose.skin import Skin
from core.geometry import Bools, Box, Floats, bounding_box, box_corners

NOMINAL_ALPHA_BETA_GY = 2.0  # of the brainstem and nerves


def eqd2_gy(gy: ArrayLike, fractions: int, alpha_beta_gy: float) -> Floats:
    """Return the EQD2 of a dose that is given in equal fractions."""
    dose_gy = np.asarray(gy, float)
    return dose_gy * (dose_gy / fractions + alpha_beta_gy) / (2 + alpha_beta_gy)


def gy_with_eqd2(eqd2: ArrayLike, fractions: int, alpha_beta_gy: float) -> Floats:
    """Return the dose in equal fractions that has this EQD2. A negative one leaves no dose."""
    squared = alpha_beta_gy**2 + 4 * (2 + alpha_beta_gy) * np.maximum(eqd2, 0.0) / fractions
    return np.asarray(fractions * (np.sqrt(squared) - alpha_beta_gy) / 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class CourseDose:
    """One course's dose, carried by a rigid motion into the coordinates of a sum."""

    dose: Dose
    fractions: int
    motion: Floats | None = None
    kept_share: float = 1.0  # of its EQD2, after any recovery

    def at(self, points_mm: Floats, *, exactly: bool = False) -> Floats:
        """Return its physical dose at points of shape (n, 3), with NaN where that is not known."""
        if self.motion is not None:
            points_mm = (points_mm - self.motion[:3, 3]) @ self.motion[:3, :3]
        if not isinstance(self.dose, DoseField):
            return self.dose.at(points_mm, np.nan)
        if exactly:
            return self.dose.exactly_at(points_mm)
        low_mm, high_mm = self.dose.bounds_mm  # which hold the head; beyond them each beam would be summed
        is_within, gy = ((low_mm <= points_mm) & (points_mm <= high_mm)).all(1), np.zeros(len(points_mm))
        gy[is_within] = self.dose.at(points_mm[is_within])
        return gy

    def placed(self, points_mm: Floats) -> Floats:
        """Return points of its own in the coordinates of the sum."""
        return points_mm if self.motion is None else points_mm @ self.motion[:3, :3].T + self.motion[:3, 3]


class SummedDose(Dose):
    """The sum of courses, point by point: their EQD2 if an alpha/beta is given, and otherwise their doses.

    A course adds nothing where its dose is not known, so the sum is a lower bound wherever `is_known` is
    false. It has no grid of its own; `on` makes one.
    """

    def __init__(
        self, courses: Sequence[CourseDose], alpha_beta_gy: float | None = None, skin: Skin | None = None
    ) -> None:
        self._courses, self._alpha_beta_gy, self.skin = courses, alpha_beta_gy, skin

    def at(self, points_mm: ArrayLike, outside: float = 0.0) -> Floats:
        points = np.asarray(points_mm, float)
        return self._sum(points.reshape(-1, 3), exactly=False).reshape(points.shape[:-1])

    def exactly_at(self, points_mm: Floats) -> Floats:
        return self._sum(points_mm, exactly=True)

    @property
    def is_known_everywhere(self) -> bool:
        return not self._imported

    @property
    def _imported(self) -> list[CourseDose]:
        return [each for each in self._courses if not isinstance(each.dose, DoseField | DoseSum)]

    def is_known(self, points_mm: Floats) -> Bools:
        flat = points_mm.reshape(-1, 3)
        is_known = np.ones(len(flat), bool)
        for course in self._imported:
            is_known &= ~np.isnan(course.at(flat))
        return is_known.reshape(points_mm.shape[:-1])

    def patch(self, span: Span, outside: float = 0.0) -> Patch:
        gy = np.empty(span.shape, np.float32)
        for layer in range(len(gy)):
            gy[layer] = self.at(span.grid.window((layer, 0, 0), (1, *span.shape[1:])).points_mm())[0]
        return Patch(span, gy)

    @cached_property
    def bounds_mm(self) -> Box:
        corners_mm = [each.placed(box_corners(*each.dose.bounds_mm)) for each in self._courses]
        return bounding_box(np.vstack(corners_mm))

    @cached_property
    def hottest_mm(self) -> Floats:
        """The hottest of the courses' own hot spots, which is enough for a colour scale."""
        spots_mm = np.array([each.placed(each.dose.hottest_mm) for each in self._courses])
        return np.asarray(spots_mm[self.at(spots_mm).argmax()])

    @cached_property
    def max_gy(self) -> float:
        return float(self.at(self.hottest_mm))

    def _sum(self, points_mm: Floats, *, exactly: bool) -> Floats:
        total_gy = np.zeros(len(points_mm))
        for course in self._courses:
            gy = np.nan_to_num(course.at(points_mm, exactly=exactly))
            if self._alpha_beta_gy is not None:
                gy = course.kept_share * eqd2_gy(gy, course.fractions, self._alpha_beta_gy)
            total_gy += gy
        return total_gy
