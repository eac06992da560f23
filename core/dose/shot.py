"""One exposure."""

from dataclasses import dataclass

from core.geometry import Point

# What a unit can deliver (nominal).
POSITION_STEP_MM = 0.1
TIME_STEP_MIN = 0.01
MIN_TIME_MIN = 0.1


@dataclass(frozen=True)
class Shot:
    center_mm: Point
    collimator_mm: int
    time_min: float
