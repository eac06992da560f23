"""The box in which a search works."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from core.dose.shot import rounded_positions
from core.geometry import Bools, Floats, as_point
from core.packing.spheres import PackingTask, Sphere
from core.structures.region import Region, merge_boxes

# A 4 mm sphere sinks 0.02 mm between guard points this far apart, which the clearance more than covers.
_GUARD_SPACING_MM = 0.4
CLEARANCE_MM = 0.04


class Workspace:
    """A target's pieces, each with room for any sphere, set side by side from the origin.

    Pieces far apart thus cost no more than their own boxes. Axes are the patient's, reordered so that the
    last is the shortest. Shifts are whole millimetres, so deliverable positions stay deliverable.
    """

    def __init__(self, task: PackingTask) -> None:
        self.task = task
        margin_mm = max(task.fixed_diameters_mm or task.diameters_mm) / 2 + 1
        pieces = merge_boxes(task.target.piece_bounds_mm(), gap_mm=2 * margin_mm)
        lows = np.floor(np.array([low for low, _ in pieces]) - margin_mm)
        sizes = np.ceil(np.array([high for _, high in pieces]) + margin_mm) - lows
        self._axes = np.argsort(-sizes.max(0), kind="stable")
        lows, self._sizes = lows[:, self._axes], sizes[:, self._axes]
        self._ends = np.cumsum(self._sizes[:, 0])
        self._starts = np.outer(self._ends - self._sizes[:, 0], [1, 0, 0])
        self._shifts = lows - self._starts
        self.size_mm: Floats = np.array([self._ends[-1], *self._sizes.max(0)[1:]])

    def to_patient(self, points: Floats) -> Floats:
        piece = np.searchsorted(self._ends[:-1], points[..., 0], side="right")
        return (points + self._shifts[piece])[..., np.argsort(self._axes)]

    def from_patient(self, points_mm: Floats, reach_mm: float = 0.0) -> Floats:
        """Convert points to this space, each once for every piece's box within its reach.

        Further columns are carried over.
        """
        found = []
        for start, size, shift in zip(self._starts, self._sizes, self._shifts, strict=True):
            local = points_mm[:, self._axes] - shift
            near = ((local >= start - reach_mm) & (local <= start + size + reach_mm)).all(1)
            found.append(np.hstack([local[near], points_mm[near, 3:]]))
        return np.concatenate(found)

    def inside(self, regions: Sequence[Region], lines: Floats, along: Floats) -> Bools:
        """Return whether any region holds the points (*lines[n], along[n, m]), on lines of the last axis."""
        found = np.zeros(along.shape, bool)
        feet = self.to_patient(np.column_stack([lines, np.zeros(len(lines))]))
        across, last = self._axes[:2], self._axes[2]
        for region in regions:
            low, high = region.bounds_mm
            near = np.flatnonzero(((feet >= low) & (feet <= high))[:, across].all(1))
            height = along[near] + feet[near, last, None]
            line, step = np.nonzero((height >= low[last]) & (height <= high[last]))
            points = feet[near[line]]
            points[:, last] = height[line, step]
            found[near[line], step] |= region.contains(points)
        return found

    def spheres(self, table: Floats) -> tuple[Sphere, ...]:
        """Convert rows of (centre, radius) in this space to spheres at deliverable patient positions."""
        centers = rounded_positions(self.to_patient(table[:, :3]))
        return tuple(
            Sphere(as_point(c), round(2 * r)) for c, r in zip(centers, table[:, 3].tolist(), strict=True)
        )

    @cached_property
    def placed(self) -> Floats:
        """Rows of (centre, radius) for other targets' spheres that reach into this space."""
        table = np.array([(*s.center_mm, s.diameter_mm / 2) for s in self.task.placed], float).reshape(-1, 4)
        return self.from_patient(table, reach_mm=float(table[:, 3].max(initial=0)))

    def guard_points_at(self, spacing_mm: float) -> Floats:
        """Return enough of the guard points for a search on a grid this coarse."""
        share = (_GUARD_SPACING_MM / max(spacing_mm, _GUARD_SPACING_MM)) ** 2
        return np.ascontiguousarray(self.guard_points[:, : math.ceil(share * self.guard_points.shape[1])])

    @cached_property
    def guard_points(self) -> Floats:
        """Points on the surfaces to avoid, shuffled so that any first few are a fair sample. Shape (3, n)."""
        surfaces = [region.surface_points_mm(_GUARD_SPACING_MM) for region in self.task.avoid]
        points = self.from_patient(np.concatenate([np.empty((0, 3)), *surfaces]))
        return np.ascontiguousarray(np.random.default_rng(0).permutation(points).T, np.float32)
