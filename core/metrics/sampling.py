"""The points at which a structure's dose is read. They suit its own size, whatever else is in the case."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from core.dose.dose_grid import Dose
from core.geometry import Floats, Grid, bounding_box
from core.structures.region import Region, rasterize, sample_interior, spread_points

# These measure a coverage to about 0.05 points. A larger structure has a more intricate edge, and needs more.
_EVEN_POINTS_PER_MM3, _EVEN_POINTS = 200, (40_000, 120_000)
_SURFACE_SPACING_MM = 0.4
_SURFACE_STEPS = 25  # across a larger structure
_MOST_WITH_SURFACE_CC = 250.0  # more than any target; a brain's surface is too large to walk over
_CELLS, _MOST_CELLS = 25_000, 200_000  # in a structure, and in its box
_POINTS_IN_HOTTEST_CELLS = ((2048, 8), (512, 40), (48, 320))  # so many cells get so many points each

_EVEN: WeakKeyDictionary[Region, Floats] = WeakKeyDictionary()
_SURFACES: WeakKeyDictionary[Region, Floats] = WeakKeyDictionary()
_UNIT_BOX = (np.full(3, -0.5), np.full(3, 0.5))


def coverage_margin_percent(wanted_percent: float) -> float:
    """Return the coverage to add to what is asked, so that no other careful program finds less.

    The error of a count of points shrinks with the root of the share that is missed.
    """
    return float(np.clip(0.11 * np.sqrt(100 - wanted_percent), 0.1, 0.25))


def even_points(region: Region) -> Floats:
    """Return points inside the region that each stand for the same volume."""
    count = int(np.clip(_EVEN_POINTS_PER_MM3 * region.volume_mm3, *_EVEN_POINTS))
    return _kept(_EVEN, region, lambda: sample_interior(region, count))


def surface_points(region: Region) -> Floats:
    if region.volume_mm3 > 1000 * _MOST_WITH_SURFACE_CC:
        return np.zeros((0, 3))
    return _kept(_SURFACES, region, lambda: region.surface_points_mm(surface_spacing_mm(region)))


def surface_spacing_mm(region: Region) -> float:
    return max(_SURFACE_SPACING_MM, float(np.cbrt(region.volume_mm3)) / _SURFACE_STEPS)


def points_by_dose(region: Region, dose: Dose) -> tuple[Floats, Floats]:
    """Return points that are densest where the dose is highest, and the relative volume of each."""
    low, high = region.bounds_mm
    cell_mm = float(np.cbrt(max(region.volume_mm3 / _CELLS, np.prod(high - low) / _MOST_CELLS)))
    grid = Grid.from_box(*bounding_box([low, high], cell_mm), cell_mm)
    centers_mm, touched = grid.points_mm().reshape(-1, 3), rasterize(region, grid)
    for axis in range(3):
        touched = touched | np.roll(touched, 1, axis) | np.roll(touched, -1, axis)
    candidates = np.flatnonzero(touched)
    hottest_first = candidates[np.argsort(-dose.at(centers_mm[candidates]), kind="stable")]
    counts = np.ones(grid.size, np.int64)
    for cells, points in _POINTS_IN_HOTTEST_CELLS:
        counts[hottest_first[:cells]] = points
    total = int(counts.sum())
    points_mm = np.repeat(centers_mm, counts, axis=0) + cell_mm * spread_points(_UNIT_BOX, 1 / total)
    inside = region.contains(points_mm)
    return points_mm[inside], np.repeat(1 / counts, counts)[inside]


def closer_look(region: Region, place_mm: Floats, reach_mm: float) -> Floats:
    """Return those points of a cloud around a place that are in the region."""
    cloud = place_mm + 2 * reach_mm * spread_points(_UNIT_BOX, 1 / 1500)
    return cloud[region.contains(cloud)]


def _kept(known: WeakKeyDictionary[Region, Floats], region: Region, make: Callable[[], Floats]) -> Floats:
    if (points := known.get(region)) is None:
        known[region] = points = make()
        points.flags.writeable = False
    return points
