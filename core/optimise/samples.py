"""The points at which the optimiser judges a dose: dense near the target's surface, and sparse elsewhere."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from core.geometry import Box, Floats, Grid
from core.model.problem import Limit
from core.structures.region import Region, merge_boxes, rasterize, sample_interior, spread_points

_NODES = 150_000  # of the distance map around each piece
_TETRAHEDRON = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])
_BLUR = 0.2  # of the spacing between points


@dataclass(frozen=True, eq=False)
class Samples:
    """Tissue first, then each limit's own points. Weights are shares of the target's volume."""

    points_mm: Floats
    weights: Floats
    target_weights: Floats
    limit_spans: tuple[tuple[int, int], ...]

    @property
    def tissue_count(self) -> int:
        return len(self.weights)


class Sampler:
    def __init__(self, target: Region, other_targets: Sequence[Region], limits: Sequence[Limit]) -> None:
        self._target, self._other_targets = target, other_targets
        radius_mm = (3 * target.volume_mm3 / (4 * np.pi)) ** (1 / 3)
        self._band_mm = 0.5 + 0.07 * radius_mm  # the prescription isodose mostly lies this near
        self._reach_mm = 4.5 + 0.75 * radius_mm  # and the half-prescription one within this
        pieces = merge_boxes(target.piece_bounds_mm(), gap_mm=2 * self._reach_mm)
        self._boxes = [(low - self._reach_mm, high + self._reach_mm) for low, high in pieces]
        self._densities = [self._density_map(box) for box in self._boxes]
        self._limit_points = [self._points_of(limit) for limit in limits]

    def draw(self, count: int, *, soft: bool = True) -> Samples:
        """About `count` points of tissue. Soft ones count partly as target if they lie near its surface."""
        per_mm3 = count / sum(float(density.sum()) * grid.voxel_mm3 for grid, density in self._densities)
        found = []
        for box, (grid, density) in zip(self._boxes, self._densities, strict=True):
            # Any first part of this sequence is itself evenly spread, so thinning it leaves no clumps.
            points = spread_points(box, 1 / per_mm3)
            share = density[tuple(grid.nearest_index(points).T)]
            kept = np.arange(len(points)) < share * len(points)
            found.append(np.column_stack([points[kept], 1 / (share[kept] * per_mm3)]))
        table = np.concatenate(found)
        for other in self._other_targets:
            table = table[~other.contains(table[:, :3]) | self._target.contains(table[:, :3])]
        # Neighbours in the list are neighbours in space, which keeps table look-ups in the cache.
        table = table[np.lexsort(np.floor(table[:, :3] / 2).T)]
        points, mm3 = table[:, :3], table[:, 3]
        if soft:
            around = points[:, None] + _TETRAHEDRON * (_BLUR * np.cbrt(mm3))[:, None, None]
            inside = self._target.contains(around).mean(1)
        else:
            inside = self._target.contains(points)
        target_mm3 = float((mm3 * inside).sum())
        extra = [each[: max(64, count // 12)] for each in self._limit_points]
        ends = np.cumsum([len(points), *map(len, extra)]).tolist()
        spans = tuple(itertools.pairwise(ends))
        return Samples(np.concatenate([points, *extra]), mm3 / target_mm3, mm3 * inside / target_mm3, spans)

    def _density_map(self, box: Box) -> tuple[Grid, Floats]:
        step_mm = float(np.prod(box[1] - box[0]) / _NODES) ** (1 / 3)
        grid = Grid.from_box(*box, step_mm)
        inside = rasterize(self._target, grid)
        # A part thinner than the map's step may hold none of its nodes.
        specks = sample_interior(self._target, 500)
        inside[tuple(grid.nearest_index(specks[grid.holds(specks)]).T)] = True
        cells = ndimage.distance_transform_edt(inside) + ndimage.distance_transform_edt(~inside)
        distance_mm = (cells - 0.5) * step_mm
        near = 1 / (1 + (distance_mm / self._band_mm) ** 3)
        floor = np.where(inside, 0.08, 0.02 * (distance_mm < self._reach_mm))
        return grid, np.where(floor > 0, np.maximum(near, floor), 0)

    def _points_of(self, limit: Limit) -> Floats:
        """Ordered so that any first few are a fair sample of what the limit is about."""
        region = limit.structure.region
        interior = sample_interior(region, 4000)
        if limit.is_mean:
            several_pieces = len(merge_boxes(region.piece_bounds_mm(), gap_mm=2.0)) > 1
            return np.random.default_rng(0).permutation(interior) if several_pieces else interior
        # The maximum lies on the surface and near the target, or else inside the target.
        points = np.concatenate([region.surface_points_mm(0.4), interior[self._target.contains(interior)]])
        gaps_mm = np.min([np.linalg.norm(points - p, axis=1) for p in sample_interior(self._target, 150)], 0)
        rarity = 1 + ((gaps_mm - gaps_mm.min()) / 3) ** 4
        return points[np.argsort(np.random.default_rng(0).random(len(points)) * rarity)]
