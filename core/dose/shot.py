"""A shot, and the positions, times and gamma angles that a unit can deliver."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from core.dose.machine import Machine
from core.errors import InputError
from core.geometry import Floats, Point, as_point
from core.imaging.frame import Frame

# What a unit can deliver (nominal).
POSITION_STEP_MM = 0.1
TIME_STEP_MIN = 0.01
MIN_TIME_MIN = 0.1
MAX_TIME_MIN = 999.0
BLOCKED = 0
NEUTRAL_GAMMA_DEG = 90
GAMMA_ANGLES_DEG = (70, NEUTRAL_GAMMA_DEG, 110)  # chin up, neutral, chin down


@dataclass(frozen=True)
class Shot:
    """One exposure at one isocentre.

    Attributes:
        center_mm: The isocentre, as (x, y, z) in patient coordinates (DICOM's LPS).
        collimator_mm: The collimator size. Where sectors differ, it is the largest of them.
        time_min: The beam-on time in one fraction, in minutes.
        sectors_mm: The collimator size in each sector, with 0 for blocked. Empty unless the sectors differ.
        gamma_deg: The gamma angle: 70 (chin up), 90 (neutral) or 110 (chin down).
        locked: Whether optimisers must leave the shot as it is.
        target: The name of the target that owns the shot, or empty for the nearest. Equality ignores it.
    """

    center_mm: Point
    collimator_mm: int
    time_min: float
    sectors_mm: tuple[int, ...] = field(default=(), kw_only=True)
    gamma_deg: int = field(default=NEUTRAL_GAMMA_DEG, kw_only=True)
    locked: bool = field(default=False, kw_only=True)
    target: str = field(default="", kw_only=True, compare=False)

    def with_sectors(self, sectors_mm: Sequence[int]) -> "Shot":
        if max(sectors_mm) == BLOCKED:
            raise InputError("A shot needs at least one open sector.")
        mixed = tuple(sectors_mm) if len(set(sectors_mm)) > 1 else ()
        return replace(self, collimator_mm=max(sectors_mm), sectors_mm=mixed)

    def sectors_of(self, count: int) -> tuple[int, ...]:
        """Return the collimator size in each sector of a unit that has `count` sectors."""
        return self.sectors_mm or (self.collimator_mm,) * count

    def check(self, machine: Machine) -> None:
        if not MIN_TIME_MIN <= self.time_min <= MAX_TIME_MIN:
            raise InputError(f"A shot's time must be from {MIN_TIME_MIN} to {MAX_TIME_MIN:g} min.")
        if len(self.sectors_mm) not in (0, machine.sectors) or not np.isfinite(self.center_mm).all():
            raise InputError("A shot's position or sectors do not suit the unit.")
        for size_mm in {self.collimator_mm, *filter(None, self.sectors_mm)}:
            machine.collimator(size_mm)
        require_gamma_angle(self.gamma_deg)

    def deliverable(self, frame: Frame | None = None) -> "Shot":
        center_mm = as_point(rounded_positions(self.center_mm, frame))
        return replace(self, center_mm=center_mm, time_min=float(rounded_times(self.time_min)))

    @property
    def size_text(self) -> str:
        return " ".join(str(size or "B") for size in self.sectors_of(1))


def require_gamma_angle(gamma_deg: float) -> None:
    if gamma_deg not in GAMMA_ANGLES_DEG:
        raise InputError(f"The gamma angle is {gamma_deg}; it must be 70, 90 or 110 degrees.")


def rounded_positions(positions_mm: ArrayLike, frame: Frame | None = None) -> Floats:
    """Round patient positions to deliverable steps. With a frame, the steps are in Leksell coordinates."""
    if frame:
        return np.round(frame.to_patient(rounded_positions(frame.to_leksell(positions_mm))), 6) + 0.0
    return np.round(np.rint(np.divide(positions_mm, POSITION_STEP_MM)) * POSITION_STEP_MM, 6) + 0.0


def rounded_times(times_min: ArrayLike) -> Floats:
    return np.round(np.maximum(np.rint(np.divide(times_min, TIME_STEP_MIN)) * TIME_STEP_MIN, MIN_TIME_MIN), 6)


def with_times(shots: Sequence[Shot], times_min: Floats) -> tuple[Shot, ...]:
    return tuple(replace(shot, time_min=time) for shot, time in zip(shots, times_min.tolist(), strict=True))
