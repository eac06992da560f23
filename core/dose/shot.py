"""One exposure."""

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
    """`sectors_mm` is set only where a unit's sectors differ; `collimator_mm` is then the largest of them."""

    center_mm: Point
    collimator_mm: int
    time_min: float
    sectors_mm: tuple[int, ...] = field(default=(), kw_only=True)
    gamma_deg: int = field(default=NEUTRAL_GAMMA_DEG, kw_only=True)
    locked: bool = field(default=False, kw_only=True)  # optimisers leave it as it is
    target: str = field(default="", kw_only=True, compare=False)  # its owner's name; empty for the nearest

    def with_sectors(self, sectors_mm: Sequence[int]) -> "Shot":
        if max(sectors_mm) == BLOCKED:
            raise InputError("A shot needs at least one open sector.")
        mixed = tuple(sectors_mm) if len(set(sectors_mm)) > 1 else ()
        return replace(self, collimator_mm=max(sectors_mm), sectors_mm=mixed)

    def sectors_of(self, count: int) -> tuple[int, ...]:
        """The size in each sector of a unit that has so many."""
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
    """In patient coordinates. With a frame, it is the Leksell coordinates that are whole steps."""
    if frame:
        return np.round(frame.to_patient(rounded_positions(frame.to_leksell(positions_mm))), 6) + 0.0
    return np.round(np.rint(np.divide(positions_mm, POSITION_STEP_MM)) * POSITION_STEP_MM, 6) + 0.0


def rounded_times(times_min: ArrayLike) -> Floats:
    return np.round(np.maximum(np.rint(np.divide(times_min, TIME_STEP_MIN)) * TIME_STEP_MIN, MIN_TIME_MIN), 6)


def with_times(shots: Sequence[Shot], times_min: Floats) -> tuple[Shot, ...]:
    return tuple(replace(shot, time_min=time) for shot, time in zip(shots, times_min.tolist(), strict=True))
