"""Where an image's slices lie, as the scanner took them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from core.geometry import Floats, Grid
from core.imaging.image import Image

_PARALLEL = np.cos(np.radians(1.0))
_EVEN_MM = 0.05


@dataclass(frozen=True, eq=False)
class Slices:
    normal: Floats
    heights_mm: Floats  # along the normal, ascending; two at least

    @classmethod
    def from_image(cls, image: Image) -> Self:
        """Take the slices that the scanner took, and not those of a resampling, on which nobody drew."""
        return cls.from_grid(image.grid, [each.index for each in image.source_slices])

    @classmethod
    def from_grid(cls, grid: Grid, indices: list[float]) -> Self:
        places = np.unique(indices) if len(set(indices)) > 1 else np.arange(max(grid.shape[0], 2))
        return cls(grid.directions[0], grid.origin_mm @ grid.directions[0] + places * grid.spacing_mm[0])

    @property
    def step_mm(self) -> float:
        return float(np.median(np.diff(self.heights_mm)))

    @property
    def are_even(self) -> bool:
        return bool(np.ptp(np.diff(self.heights_mm)) < _EVEN_MM)

    def seen_along(self, normal: Floats, point_mm: Floats) -> "Slices | None":
        """Return the slices with heights along another normal, through a point, or None if not parallel."""
        cosine = float(normal @ self.normal)
        if abs(cosine) < _PARALLEL:
            return None
        return Slices(
            normal, np.sort(point_mm @ normal + (self.heights_mm - point_mm @ self.normal) / cosine)
        )

    def number_at(self, heights_mm: Floats) -> Floats:
        """Return slice numbers at heights, fractional between slices and extrapolated past the ends."""
        return _interpolated(heights_mm, self.heights_mm, np.arange(len(self.heights_mm), dtype=float))

    def height_at(self, numbers: Floats) -> Floats:
        return _interpolated(numbers, np.arange(len(self.heights_mm), dtype=float), self.heights_mm)


def _interpolated(x: Floats, known_x: Floats, known_y: Floats) -> Floats:
    """Interpolate linearly, and extrapolate beyond the ends."""
    n = np.clip(np.searchsorted(known_x, x) - 1, 0, len(known_x) - 2)
    return known_y[n] + (x - known_x[n]) * np.diff(known_y)[n] / np.diff(known_x)[n]
