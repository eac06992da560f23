"""The Leksell frame: where it sits on the patient, and the rods of its localiser box.

X runs to the patient's left, Y to anterior and Z to inferior, and the frame's centre is (100, 100, 100).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from core.errors import InputError
from core.geometry import Floats, Point
from core.notices import Code, Notice, warning_texts

CENTER_MM = 100.0
LEKSELL_AXES = np.diag([1.0, -1.0, -1.0])  # in the patient's, when the frame sits square
# What clinics accept of a fit (nominal).
USUAL_MEAN_ERROR_MM, USUAL_MAX_ERROR_MM = 0.6, 1.5
_SURE_SPAN_MM = 40.0  # of Z; a real MR that was cropped to 30 mm put positions 0.5 mm off
_RIGID_TO = 1e-3  # a matrix that was written with four decimals still counts as rigid


class Rod(NamedTuple):
    """A line of the localiser, between its ends at Z = 40 and Z = 160."""

    plate: str
    name: str
    top_mm: Point
    bottom_mm: Point


RODS = (
    *(
        Rod(plate, name, (x, top_y, 40), (x, bottom_y, 160))
        for plate, x in (("right", 5), ("left", 195))
        for name, top_y, bottom_y in (("posterior", 40, 40), ("diagonal", 40, 160), ("anterior", 160, 160))
    ),
    *(
        Rod("front", name, (top_x, 215, 40), (bottom_x, 215, 160))
        for name, top_x, bottom_x in (("right", 40, 40), ("diagonal", 40, 160), ("left", 160, 160))
    ),
)
_TOPS_MM = np.array([rod.top_mm for rod in RODS], float)
_SLOPES = (np.array([rod.bottom_mm for rod in RODS]) - _TOPS_MM) / 120


def misses_mm(leksell_mm: Floats, rods: ArrayLike) -> Floats:
    """Return how far points lie in X and in Y from these of the `RODS`, each at its own Z."""
    numbers = np.asarray(rods, int)
    on_rods = _TOPS_MM[numbers] + _SLOPES[numbers] * (leksell_mm[..., 2:] - _TOPS_MM[numbers, 2:])
    return np.asarray((leksell_mm - on_rods)[..., :2])


class Mark(NamedTuple):
    """Where a slice cuts a rod."""

    slice_index: int
    rod: int  # its place in `RODS`
    point_mm: Point  # in patient coordinates


def plates_of(marks: Iterable[Mark]) -> set[str]:
    return {RODS[mark.rod].plate for mark in marks}


class SliceError(NamedTuple):
    slice_index: int
    z_mm: float  # Leksell, at the middle of its marks
    marks: int
    mean_mm: float
    max_mm: float


@dataclass(frozen=True)
class Frame:
    """Where the Leksell frame sits on the patient. Frames that sit alike are equal, however they were found.

    Attributes:
        patient_to_leksell: The rigid 4 x 4 matrix from patient to Leksell coordinates, in mm.
        mean_error_mm: The mean distance of the localiser's marks from the fitted rods; NaN if not known.
        max_error_mm: The largest such distance.
        marks: The marks that it was fitted to.
        dropped_slices: The slices whose marks were left out of the fit.
    """

    patient_to_leksell: tuple[tuple[float, ...], ...]  # 4 x 4
    mean_error_mm: float = field(default=math.nan, kw_only=True, compare=False)
    max_error_mm: float = field(default=math.nan, kw_only=True, compare=False)
    marks: tuple[Mark, ...] = field(default=(), kw_only=True, compare=False, repr=False)
    dropped_slices: frozenset[int] = field(default=frozenset(), kw_only=True, compare=False)

    def __post_init__(self) -> None:
        try:
            matrix = np.array(self.patient_to_leksell, float)
        except (TypeError, ValueError):
            matrix = np.zeros(0)
        if matrix.shape != (4, 4) or not np.isfinite(matrix).all() or matrix[3].tolist() != [0, 0, 0, 1]:
            raise InputError("The frame's patient_to_leksell is not a 4 x 4 matrix that ends in 0, 0, 0, 1.")
        turn = matrix[:3, :3]
        if np.abs(turn @ turn.T - np.eye(3)).max() > _RIGID_TO or np.linalg.det(turn) < 0:
            raise InputError("The frame's patient_to_leksell stretches or mirrors; it must be rigid.")
        object.__setattr__(self, "patient_to_leksell", tuple(map(tuple, matrix.tolist())))

    @classmethod
    def from_pose(cls, center_mm: ArrayLike, unit_to_patient: ArrayLike | None = None) -> Self:
        """Return the frame that has its centre at a point of the patient, and is turned so from square."""
        matrix = np.eye(4)
        matrix[:3, :3] = (
            LEKSELL_AXES @ (np.eye(3) if unit_to_patient is None else np.asarray(unit_to_patient)).T
        )
        matrix[:3, 3] = CENTER_MM - matrix[:3, :3] @ np.asarray(center_mm, float)
        return cls(tuple(map(tuple, matrix.round(9) + 0.0)))

    @cached_property
    def _matrix(self) -> Floats:
        return np.array(self.patient_to_leksell)

    @cached_property
    def _inverse(self) -> Floats:
        return np.linalg.inv(self._matrix)

    @cached_property
    def unit_to_patient(self) -> Floats:
        """The rotation that carries a direction of the unit, at a gamma angle of 90°, into the patient."""
        left, _, right = np.linalg.svd(self._matrix[:3, :3].T @ LEKSELL_AXES)
        return np.asarray(left @ right)

    def to_leksell(self, points_mm: ArrayLike) -> Floats:
        return np.asarray(points_mm, float) @ self._matrix[:3, :3].T + self._matrix[:3, 3]

    def to_patient(self, leksell_mm: ArrayLike) -> Floats:
        return np.asarray(leksell_mm, float) @ self._inverse[:3, :3].T + self._inverse[:3, 3]

    @cached_property
    def _marks_leksell_mm(self) -> Floats:
        return self.to_leksell(np.reshape([mark.point_mm for mark in self.marks], (-1, 3)))

    @cached_property
    def mark_errors_mm(self) -> Floats:
        """The error of each of `marks`, those of dropped slices too."""
        misses = misses_mm(self._marks_leksell_mm, [mark.rod for mark in self.marks])
        return np.asarray(np.linalg.norm(misses, axis=1))

    @property
    def slice_errors(self) -> list[SliceError]:
        slices = np.array([mark.slice_index for mark in self.marks], int)
        found = []
        for index in np.unique(slices).tolist():
            z_mm, errors_mm = self._marks_leksell_mm[slices == index, 2], self.mark_errors_mm[slices == index]
            mean_mm, max_mm = float(errors_mm.mean()), float(errors_mm.max())
            found.append(SliceError(index, float(z_mm.mean()), len(errors_mm), mean_mm, max_mm))
        return found

    @property
    def rod_ends_mm(self) -> Floats:
        """The top and bottom of each rod of the plates that have marks, in patient coordinates."""
        plates = plates_of(self.marks)
        ends_mm = [(rod.top_mm, rod.bottom_mm) for rod in RODS if rod.plate in plates]
        return self.to_patient(np.reshape(ends_mm, (-1, 2, 3)))

    @property
    def summary(self) -> str:
        if math.isnan(self.mean_error_mm + self.max_error_mm):
            return "given, with no errors of its fit"
        slices = len({mark.slice_index for mark in self.marks} - self.dropped_slices)
        errors = f"mean error {self.mean_error_mm:.2f} mm, worst {self.max_error_mm:.2f} mm"
        dropped = f" ({len(self.dropped_slices)} dropped)" if self.dropped_slices else ""
        return f"{errors}, on {slices} slices{dropped}" if slices else errors

    @property
    def warnings(self) -> tuple[str, ...]:
        return warning_texts(self.notices)

    @property
    def notices(self) -> tuple[Notice, ...]:
        found = []
        if self.mean_error_mm > USUAL_MEAN_ERROR_MM or self.max_error_mm > USUAL_MAX_ERROR_MM:
            found.append(
                f"The frame fits worse than clinics accept ({USUAL_MEAN_ERROR_MM:g} mm mean and "
                f"{USUAL_MAX_ERROR_MM:g} mm at worst, nominal): {self.summary}."
            )
        if lack := self._lack():
            found.append(f"{lack}, so positions may be up to 1 mm further off than the fit's errors suggest.")
        return tuple(Notice(Code.FRAME_FIT_POOR, "frame", text) for text in found)

    def _lack(self) -> str:
        """Return what the fit has to do without. Distortion then passes for a tilt, and leaves no error."""
        is_used = [mark.slice_index not in self.dropped_slices for mark in self.marks]
        if not any(is_used):
            return ""
        seen = {mark.rod for mark in compress(self.marks, is_used)}
        missing = [f"{r.plate} {r.name}" for n, r in enumerate(RODS) if r.plate != "front" and n not in seen]
        if missing:
            return f"Part of the localiser is out of view or missing (rods: {', '.join(missing)})"
        span_mm = np.ptp(self._marks_leksell_mm[is_used, 2])
        return f"The localiser's marks span only {span_mm:.0f} mm of Z" if span_mm < _SURE_SPAN_MM else ""
