"""Dose-volume histograms."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from core.dose.dose_grid import Dose
from core.geometry import Floats
from core.structures.region import Region, sample_interior

# However small the structure, so a cochlea is measured as well as a brainstem.
SAMPLES_PER_STRUCTURE = 100_000
NEAR_MAXIMUM_CC = 0.035
_SURFACE_SPACING_MM = 0.4


@dataclass(frozen=True, eq=False, kw_only=True)
class Dvh:
    """The dose at evenly spread points of a structure. The extremes also take in its surface."""

    sorted_gy: Floats
    volume_cc: float
    min_gy: float
    max_gy: float
    coldest_mm: Floats
    hottest_mm: Floats

    @classmethod
    def from_dose(cls, dose: Dose, region: Region) -> Self:
        inside = sample_interior(region, SAMPLES_PER_STRUCTURE)
        points = np.concatenate([inside, region.surface_points_mm(_SURFACE_SPACING_MM)])
        return cls.from_samples(points, dose.at(points), len(inside), region.volume_mm3 / 1000)

    @classmethod
    def from_samples(cls, points_mm: Floats, gy: Floats, inside_count: int, volume_cc: float) -> Self:
        """The first `inside_count` points each stand for the same volume, and the rest for none."""
        return cls(
            sorted_gy=np.sort(gy[:inside_count]),
            volume_cc=volume_cc,
            min_gy=float(gy.min()),
            max_gy=float(gy.max()),
            coldest_mm=points_mm[gy.argmin()].copy(),
            hottest_mm=points_mm[gy.argmax()].copy(),
        )

    @property
    def mean_gy(self) -> float:
        return float(self.sorted_gy.mean())

    def share_above(self, gy: ArrayLike) -> Floats:
        """The share of the volume, from 0 to 1, that gets at least this dose."""
        return 1 - np.searchsorted(self.sorted_gy, np.asarray(gy)) / len(self.sorted_gy)

    def dose_to_percent(self, percent: float) -> float:
        """The least dose in the hottest so many percent of the volume: D98 for 98."""
        count = len(self.sorted_gy)
        return float(self.sorted_gy[np.clip(int(count * (1 - percent / 100)), 0, count - 1)])

    def dose_to_cc(self, cc: float) -> float:
        """The least dose in the hottest so many cc, or in the whole structure if it is smaller."""
        return self.dose_to_percent(100 * cc / self.volume_cc)

    def statistics_gy(self) -> dict[str, float]:
        return {
            "min": self.min_gy,
            "d98": self.dose_to_percent(98),
            "d50": self.dose_to_percent(50),
            "mean": self.mean_gy,
            "d2": self.dose_to_percent(2),
            "d0.035cc": self.dose_to_cc(NEAR_MAXIMUM_CC),
            "max": self.max_gy,
        }
