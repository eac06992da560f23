"""The outline of the head, which sets how much tissue each beam passes through."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from core.geometry import Bools, Floats, Grid
from core.structures.region import Region
from core.support.kernels import kernel

_RAY_STEP_MM = 1.0
_LONGEST_RAY_MM = 300.0


@dataclass(frozen=True, eq=False)
class Skin:
    """`tissue` falls from 1 inside the head to 0 outside it, and is one half on the skin."""

    tissue: NDArray[np.float32]
    grid: Grid
    warnings: tuple[str, ...] = ()
    # The structure that it was made from, unless it was found in the image.
    outline_name: str = field(default="", kw_only=True)
    outline: Region | None = field(default=None, kw_only=True)

    @cached_property
    def volume_cc(self) -> float:
        return float(self.tissue.sum(dtype=np.float64)) * self.grid.voxel_mm3 / 1000

    def contains(self, points_mm: ArrayLike) -> Bools:
        return self.grid.interpolate(self.tissue, points_mm, 0.0) >= 0.5

    def depths_mm(self, center_mm: ArrayLike, directions: Floats) -> Floats:
        """The length of tissue on the way out from a point, along each unit vector."""
        start = self.grid.to_index(center_mm)
        steps = self.grid.to_index(np.asarray(center_mm) + _RAY_STEP_MM * directions) - start
        sums = np.zeros(len(directions))
        _sum_along_rays(sums, self.tissue, start, steps, int(_LONGEST_RAY_MM / _RAY_STEP_MM))
        return sums * _RAY_STEP_MM


@kernel
def _sum_along_rays(
    sums: Floats, values: NDArray[np.float32], start: Floats, steps: Floats, count: int
) -> None:
    """Trilinear values at the middle of each step, and zero outside the array."""
    for ray in range(len(steps)):
        for n in range(count):
            a = start[0] + (n + 0.5) * steps[ray, 0]
            b = start[1] + (n + 0.5) * steps[ray, 1]
            c = start[2] + (n + 0.5) * steps[ray, 2]
            if 0 <= a < values.shape[0] - 1 and 0 <= b < values.shape[1] - 1 and 0 <= c < values.shape[2] - 1:
                i, j, k = int(a), int(b), int(c)
                for di in range(2):
                    for dj in range(2):
                        along = (1 - c + k) * values[i + di, j + dj, k] + (c - k) * values[
                            i + di, j + dj, k + 1
                        ]
                        sums[ray] += (1 - abs(a - i - di)) * (1 - abs(b - j - dj)) * along
