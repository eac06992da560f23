"""The outline of the head, which sets how much tissue each beam passes through."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from core.geometry import Bools, Box, Floats, Grid, bounding_box
from core.notices import Notice
from core.structures.region import Region, rasterize
from core.support.kernels import kernel

_RAY_STEP_MM = 1.0
_LONGEST_RAY_MM = 300.0
_STEP_MM = 2.0
_MAX_SPAN_MM = 600.0  # of a whole body's outline, only the top holds the head
# Where in a cell its share of tissue is sampled. No two places have a coordinate in common.
_IN_CELL = np.array([(-3, -1, 1), (-1, 3, -1), (1, -3, -3), (3, 1, 3)]) / 8


@dataclass(frozen=True, eq=False)
class Skin:
    """The head's outline: `tissue` falls from 1 inside to 0 outside, and is one half on the skin."""

    tissue: NDArray[np.float32]
    grid: Grid
    notices: tuple[Notice, ...] = ()
    # The structure that it was made from, unless it was found in the image.
    outline_name: str = field(default="", kw_only=True)
    outline: Region | None = field(default=None, kw_only=True)

    def __eq__(self, other: object) -> bool:
        """Skins from one outline are the same, however often they were made or read."""
        return self is other or (
            isinstance(other, Skin)
            and self.outline is not None
            and (self.outline_name, self.outline) == (other.outline_name, other.outline)
        )

    def __hash__(self) -> int:
        return id(self) if self.outline is None else hash(self.outline)

    @property
    def bounds_mm(self) -> Box:
        return bounding_box(self.grid.corners_mm)

    @cached_property
    def volume_cc(self) -> float:
        return float(self.tissue.sum(dtype=np.float64)) * self.grid.voxel_mm3 / 1000

    def contains(self, points_mm: ArrayLike) -> Bools:
        return self.grid.interpolate(self.tissue, points_mm, 0.0) >= 0.5

    def reaches(self, points_mm: ArrayLike) -> Bools:
        """Return whether points are in the head, or within a mm or two of it."""
        return self.grid.interpolate(self.tissue, points_mm, 0.0) > 0.01

    def depths_mm(self, center_mm: ArrayLike, directions: Floats) -> Floats:
        """Return the length of tissue on the way out from a point, along each unit vector."""
        start = self.grid.to_index(center_mm)
        steps = self.grid.to_index(np.asarray(center_mm) + _RAY_STEP_MM * directions) - start
        sums = np.zeros(len(directions))
        _sum_along_rays(sums, self.tissue, start, steps, int(_LONGEST_RAY_MM / _RAY_STEP_MM))
        return sums * _RAY_STEP_MM


@lru_cache(maxsize=4)
def skin_from_outline(outline: Region, name: str) -> Skin:
    """Return a skin whose cells hold their share of the outline, so that depths are right on average."""
    low, high = bounding_box(outline.bounds_mm, 2 * _STEP_MM)
    excess = np.maximum(0, high - low - _MAX_SPAN_MM)
    rough_grid = Grid.from_box(low + excess * (0.5, 0.5, 1), high - excess * (0.5, 0.5, 0), 2 * _STEP_MM)
    rough = rasterize(outline, rough_grid).astype(np.float32)
    for axis in range(3):
        ends = np.moveaxis(rough, axis, 0)
        rough = np.empty((2 * len(ends) - 1, *ends.shape[1:]), np.float32)
        rough[::2], rough[1::2] = ends, (ends[:-1] + ends[1:]) / 2
        rough = np.moveaxis(rough, 0, axis)
    tissue = np.ascontiguousarray(rough)
    grid = Grid.from_steps(tissue.shape, rough_grid.origin_mm, rough_grid.steps_mm / 2)
    mixed = (tissue > 0) & (tissue < 1)
    near = mixed.copy()
    for axis in range(3):
        grown, source = np.moveaxis(near, axis, 0), np.moveaxis(mixed, axis, 0)
        grown[1:] |= source[:-1]
        grown[:-1] |= source[1:]
    cells = np.flatnonzero(near)
    centers_mm = grid.to_patient(np.column_stack(np.unravel_index(cells, grid.shape)))
    tissue.flat[cells] = np.mean(
        [outline.contains(centers_mm + _STEP_MM * each) for each in _IN_CELL], axis=0
    )
    return Skin(tissue, grid, outline_name=name, outline=outline)


@kernel
def _sum_along_rays(
    sums: Floats, values: NDArray[np.float32], start: Floats, steps: Floats, count: int
) -> None:
    """Sum trilinear values at the middle of each step of each ray, with zero outside the array."""
    u, (layers, rows, columns) = np.uint64, values.shape
    for ray in range(len(steps)):
        total, entered = 0.0, False
        for n in range(count):
            a = start[0] + (n + 0.5) * steps[ray, 0]
            b = start[1] + (n + 0.5) * steps[ray, 1]
            c = start[2] + (n + 0.5) * steps[ray, 2]
            if not (0 <= a < layers - 1 and 0 <= b < rows - 1 and 0 <= c < columns - 1):
                if entered:
                    break
                continue
            entered, i, j, k = True, int(a), int(b), int(c)
            for di in range(2):
                for dj in range(2):
                    row = values[u(i + di), u(j + dj)]
                    along = row[u(k)] + (c - k) * (row[u(k + 1)] - row[u(k)])
                    total += (a - i if di else 1 - a + i) * (b - j if dj else 1 - b + j) * along
        sums[ray] = total
