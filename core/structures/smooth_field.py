"""A region as a smooth field, from which a surface can be drawn."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from core.geometry import Grid
from core.structures.region import Region, rasterize

_MOST_NODES = 60_000
_FINEST_STEP_MM = 0.3


@dataclass(frozen=True, eq=False)
class SmoothField:
    values: NDArray[np.float32]
    grid: Grid
    level: float


def smooth_field(region: Region, slice_mm: float) -> SmoothField:
    """Blur a region enough to hide the terraces of slices so thick. The level keeps the region's volume."""
    low, high = region.bounds_mm
    step_mm = max(_FINEST_STEP_MM, float(np.prod(high - low) / _MOST_NODES) ** (1 / 3))
    blur_mm = float(np.clip(0.5 * max(slice_mm, region.layer_mm), 0.8 * step_mm, max(1.5, step_mm)))
    margin_mm = 2 * blur_mm + 2 * step_mm
    grid = Grid.from_box(low - margin_mm, high + margin_mm, step_mm)
    # Off the round numbers on which slabs begin and end.
    grid = grid.window((0.31, 0.31, 0.31), grid.shape)
    inside = rasterize(region, grid).astype(np.float32)
    values = ndimage.gaussian_filter(inside, blur_mm / step_mm, mode="constant", truncate=3)
    count = int(np.clip(region.volume_mm3 / grid.voxel_mm3, 1, values.size - 1))
    level = float(np.partition(values.ravel(), -count)[-count])
    return SmoothField(values, grid, float(np.clip(level, 0.05, 0.5)))
