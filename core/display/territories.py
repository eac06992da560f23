"""The prescription that applies at each point, where targets have different ones."""

import itertools
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from core.geometry import Bools, Floats
from core.structures.region import Region, sample_interior

_LANDMARKS = 300  # for each target


class Territories:
    """The space nearest to each target. Targets that overlap, as a GTV in a PTV, share their territory."""

    def __init__(self, targets: Sequence[tuple[Region, float]]) -> None:
        from scipy.spatial import KDTree  # slow to import, and the window opens without it

        regions, self._gy = [region for region, _ in targets], np.array([gy for _, gy in targets])
        marks = [np.vstack([sample_interior(each, _LANDMARKS), each.centroid_mm]) for each in regions]
        self._tree = KDTree(np.concatenate(marks))
        self._owners = np.repeat(np.arange(len(marks)), [len(each) for each in marks])
        self._overlaps = np.eye(len(regions), dtype=bool)
        lows, highs = np.transpose([each.bounds_mm for each in regions], (1, 0, 2))
        for a, b in np.argwhere(((lows[:, None] <= highs) & (lows <= highs[:, None])).all(2)):
            if a != b and regions[a].contains(marks[b][:-1]).any():
                self._overlaps[a, b] = self._overlaps[b, a] = True

    def holds(self, prescription_gy: float, points_mm: Floats) -> Bools:
        """Return which points are in the territory of a target with this prescription."""
        counts = self._overlaps[self._gy == prescription_gy].any(0)
        return counts[self._nearest(points_mm)]

    def least_prescription_gy(self, points_mm: Floats) -> Floats:
        """Return, at each point, the dose that tissue outside every target should stay under."""
        return np.where(self._overlaps, self._gy, np.inf).min(1)[self._nearest(points_mm)]

    def _nearest(self, points_mm: Floats) -> np.ndarray:
        return self._owners[self._tree.query(points_mm)[1]]


@lru_cache(maxsize=2)
def territories_of(targets: tuple[tuple[Region, float], ...]) -> Territories:
    """Return the territories of targets, each given as its region and its prescription in Gy."""
    return Territories(targets)


def kept_stretches(line: Floats, is_kept: Bools) -> Iterator[Floats]:
    ends = [0, *(np.flatnonzero(np.diff(is_kept)) + 1), len(line)]
    return (line[a:b] for a, b in itertools.pairwise(ends) if is_kept[a] and b - a > 1)
