"""A CT or MR volume."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from core.geometry import Floats, Grid

_CT_BRAIN_WINDOW_HU = (40.0, 120.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Image:
    """Rescaled values (HU for CT), indexed (slice, row, column)."""

    values: NDArray[Any]
    grid: Grid
    modality: str
    series_uid: str = ""
    description: str = ""
    inverted: bool = False  # MONOCHROME1: low values are shown white
    warnings: tuple[str, ...] = ()

    @property
    def unit(self) -> str:
        return "HU" if self.modality == "CT" else ""

    def value_at(self, points_mm: ArrayLike) -> Floats:
        """Linearly interpolated; NaN outside the image."""
        return self.grid.interpolate(self.values, points_mm)

    @cached_property
    def default_window(self) -> tuple[float, float]:
        """The level and width to show first."""
        if self.modality == "CT":
            return _CT_BRAIN_WINDOW_HU
        low, high = np.percentile(self.values[:, ::4, ::4], [0.5, 99.8])
        return float(low + high) / 2, max(float(high - low), 1e-6)
