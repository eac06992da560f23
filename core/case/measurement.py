"""Rulers and dose points, which a case keeps."""

import math
from dataclasses import dataclass, field
from uuid import uuid4

import numpy as np

from core.dose.dose_grid import Dose
from core.geometry import Floats, Point

_PROFILE_STEP_MM = 0.1


@dataclass(frozen=True)
class Measurement:
    """A named ruler or dose point.

    Attributes:
        name: What the views and the report call it.
        points_mm: One point, or a ruler's two ends, in patient coordinates.
    """

    name: str
    points_mm: tuple[Point, ...]
    uid: str = field(default_factory=lambda: uuid4().hex, kw_only=True)

    @property
    def is_ruler(self) -> bool:
        return len(self.points_mm) == 2

    @property
    def length_mm(self) -> float:
        return math.dist(self.points_mm[0], self.points_mm[-1])

    def profile(self, dose: Dose) -> tuple[Floats, Floats]:
        """Return distances from its start, and the dose at each; NaN where that is not known."""
        count = math.ceil(self.length_mm / _PROFILE_STEP_MM) + 1
        points_mm = np.linspace(self.points_mm[0], self.points_mm[-1], count)
        return np.linspace(0, self.length_mm, count), dose.at(points_mm, np.nan)
