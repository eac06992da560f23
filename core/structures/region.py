"""What every shape can answer, and ways to sample any of them."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from core.geometry import Bools, Box, Floats, Grid

_POINTS_PER_BATCH = 1_000_000
# Steps of the R3 sequence (Roberts, 2018): no two points share a plane, so slabs cannot alias with them.
_R3_STEPS = 1.2207440846057594 ** -np.arange(1.0, 4.0)


class Region(Protocol):
    """An immutable set of points in patient coordinates."""

    def __hash__(self) -> int: ...

    @property
    def volume_mm3(self) -> float: ...

    @property
    def centroid_mm(self) -> Floats: ...

    @property
    def bounds_mm(self) -> Box: ...

    @property
    def layer_mm(self) -> float:
        """The thickness of the layers that it is made of."""

    def contains(self, points_mm: Floats) -> Bools:
        """For points of shape `(..., 3)`."""

    def piece_bounds_mm(self) -> list[Box]:
        """Tight boxes that together hold the region. They may overlap."""

    def pieces(self) -> Sequence["Region"]:
        """Its separate parts, always the same objects. A region that is in one piece gives itself."""

    def moved(self, motion: Floats) -> "Region":
        """Carried by a rigid 4 x 4 transform of patient coordinates."""

    def surface_points_mm(self, spacing_mm: float) -> Floats:
        """Points on the boundary, no further apart than `spacing_mm`, corners included."""


def rasterize(region: Region, grid: Grid) -> Bools:
    """Which voxel centres lie in the region."""
    inside = np.zeros(grid.shape, bool)
    batch = max(1, _POINTS_PER_BATCH // max(1, grid.shape[1] * grid.shape[2]))
    for first in range(0, grid.shape[0], batch):
        part = inside[first : first + batch]
        part[:] = region.contains(grid.window((first, 0, 0), part.shape).points_mm())
    return inside


def merge_boxes(boxes: list[Box], gap_mm: float) -> list[Box]:
    """Join boxes until all that remain are more than `gap_mm` apart along some axis."""
    # A column for each box, so that the thousands of a speckled mask are compared at once.
    lows, highs = np.full((3, len(boxes)), np.inf), np.full((3, len(boxes)), -np.inf)
    for place, (low, high) in enumerate(boxes):
        while True:
            meets = (low[:, None] <= highs[:, :place] + gap_mm) & (lows[:, :place] <= high[:, None] + gap_mm)
            if not len(near := np.flatnonzero(meets.all(0))):
                break
            low, high = np.minimum(low, lows[:, near].min(1)), np.maximum(high, highs[:, near].max(1))
            lows[:, near] = np.inf  # which nothing is near to
        lows[:, place], highs[:, place] = low, high
    return [(low.copy(), high.copy()) for low, high in zip(lows.T, highs.T, strict=True) if low[0] < np.inf]


def spread_points(box: Box, mm3_per_point: float) -> Floats:
    """Evenly spread (quasi-random) points that fill a box."""
    return np.ascontiguousarray(spread_coordinates(box, mm3_per_point).T)


def spread_coordinates(box: Box, mm3_per_point: float) -> Floats:
    """The same points with a row for each axis, which is several times quicker to work on."""
    low, high = box
    count = max(1, round(float(np.prod(high - low)) / mm3_per_point))
    rows = _R3_STEPS[:, None] * np.arange(count, dtype=float)
    for row, start, stop in zip(rows, low, high, strict=True):
        row += 0.5
        row -= np.floor(row)
        row *= stop - start
        row += start
    return rows


def sample_interior(region: Region, count: int) -> Floats:
    """About `count` evenly spread points inside the region, each standing for the same volume."""
    boxes = merge_boxes(region.piece_bounds_mm(), gap_mm=2.0)
    box_mm3 = sum(float(np.prod(high - low)) for low, high in boxes)
    # A thin shell fills little of its box; it gets fewer points sooner than all the memory.
    mm3_per_point = max(region.volume_mm3 / count, box_mm3 / (30 * count))
    found = [spread_points(box, mm3_per_point) for box in boxes]
    return np.concatenate([points[region.contains(points)] for points in found])


def inner_point(region: Region) -> Floats:
    """The centroid; or, for a bent or divided region, the nearest point to it that is inside."""
    if region.contains(region.centroid_mm[None])[0]:
        return region.centroid_mm
    inside = sample_interior(region, 2000)
    return inside[np.linalg.norm(inside - region.centroid_mm, axis=1).argmin()]
