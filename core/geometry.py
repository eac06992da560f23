"""The grid value, and the only conversions between array indices and patient millimetres.

Patient coordinates are DICOM's LPS: x to the patient's left, y posterior, z superior. An index is in the
order of the array's axes, and whole indices are voxel centres.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import map_coordinates

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Point = tuple[float, float, float]
Box = tuple[Floats, Floats]  # lowest and highest corner

# Grids that differ by less than this are the same; DICOM rounds positions to about this.
SAME_POSITION_MM = 1e-4


def as_point(values: ArrayLike) -> Point:
    x, y, z = np.asarray(values, float).tolist()
    return x, y, z


def box_corners(low: ArrayLike, high: ArrayLike) -> Floats:
    return np.array(list(itertools.product(*np.array([low, high], float).T)))


def bounding_box(points: ArrayLike, margin: float = 0.0) -> Box:
    flat = np.asarray(points, float).reshape(-1, 3)
    return flat.min(0) - margin, flat.max(0) + margin


@dataclass(frozen=True, eq=False)
class Grid:
    """Where the voxels of an array lie. Its axes are at right angles, in any orientation."""

    shape: tuple[int, ...]
    index_to_patient: Floats  # 4 x 4

    @classmethod
    def from_steps(cls, shape: ArrayLike, origin_mm: ArrayLike, steps_mm: ArrayLike) -> Self:
        """Make a grid from its first voxel's centre and its steps. Row n is one step along array axis n."""
        affine = np.eye(4)
        affine[:3, :3] = np.asarray(steps_mm, float).T
        affine[:3, 3] = origin_mm
        affine.flags.writeable = False
        return cls(tuple(int(n) for n in np.asarray(shape)), affine)

    @classmethod
    def from_box(cls, low_mm: ArrayLike, high_mm: ArrayLike, step_mm: float) -> Self:
        """Make an axial grid that spans a box, indexed (z, y, x), with nodes at multiples of the step."""
        first = np.floor(np.asarray(low_mm, float) / step_mm)
        last = np.ceil(np.asarray(high_mm, float) / step_mm)
        return cls.from_steps((last - first + 1)[::-1], first * step_mm, np.eye(3)[::-1] * step_mm)

    @property
    def origin_mm(self) -> Floats:
        return self.index_to_patient[:3, 3]

    @property
    def steps_mm(self) -> Floats:
        return self.index_to_patient[:3, :3].T

    @cached_property
    def spacing_mm(self) -> Floats:
        return np.linalg.norm(self.steps_mm, axis=1)

    @cached_property
    def directions(self) -> Floats:
        """Row n is the unit vector of array axis n."""
        return self.steps_mm / self.spacing_mm[:, None]

    @property
    def voxel_mm3(self) -> float:
        return float(abs(np.linalg.det(self.steps_mm)))

    @property
    def size(self) -> int:
        return int(np.prod(self.shape, dtype=object))

    @property
    def center_mm(self) -> Floats:
        return self.to_patient((np.array(self.shape) - 1) / 2)

    @property
    def corners_mm(self) -> Floats:
        """The eight outer corners of the outermost voxels."""
        return self.to_patient(box_corners([-0.5] * 3, np.array(self.shape) - 0.5))

    @cached_property
    def _index_per_mm(self) -> Floats:
        return np.linalg.inv(self.steps_mm)

    def to_patient(self, index: ArrayLike) -> Floats:
        return np.asarray(index, float) @ self.steps_mm + self.origin_mm

    def to_index(self, points_mm: ArrayLike) -> Floats:
        return (np.asarray(points_mm, float) - self.origin_mm) @ self._index_per_mm

    def nearest_index(self, points_mm: ArrayLike) -> Ints:
        return np.floor(self.to_index(points_mm) + 0.5).astype(np.int64)

    def holds(self, points_mm: ArrayLike) -> Bools:
        index = self.nearest_index(points_mm)
        return np.asarray(((index >= 0) & (index < self.shape)).all(-1))

    def clamp(self, point_mm: ArrayLike) -> Floats:
        """Return the nearest point within the span of the voxel centres."""
        return self.to_patient(np.clip(self.to_index(point_mm), 0, np.array(self.shape) - 1))

    def points_mm(self) -> Floats:
        """Return every voxel's centre, with shape `(*shape, 3)`."""
        a, b, c = (np.arange(n)[:, None] * step for n, step in zip(self.shape, self.steps_mm, strict=True))
        return (self.origin_mm + a)[:, None, None] + b[:, None] + c

    def window(self, start: ArrayLike, shape: ArrayLike) -> "Grid":
        """Return the voxels of the same lattice from index `start` on. They may lie outside this grid."""
        return Grid.from_steps(shape, self.to_patient(start), self.steps_mm)

    def span_of(self, points_mm: ArrayLike) -> tuple[Ints, Ints]:
        """Return the start and shape of the smallest window that holds the points."""
        index = self.nearest_index(points_mm).reshape(-1, 3)
        return index.min(0), np.ptp(index, axis=0) + 1

    def subdivided(self, parts: ArrayLike) -> "Grid":
        """Return a grid of the same space, with each voxel cut into `parts[n]` cells along axis n."""
        counts = np.asarray(parts, int)
        first_cell = self.to_patient(0.5 / counts - 0.5)
        return Grid.from_steps(np.array(self.shape) * counts, first_cell, self.steps_mm / counts[:, None])

    def same_as(self, other: "Grid") -> bool:
        if self is other or self.shape != other.shape:
            return self is other
        return np.allclose(self.corners_mm, other.corners_mm, rtol=0, atol=SAME_POSITION_MM)

    def interpolate(self, values: NDArray[Any], points_mm: ArrayLike, outside: float = np.nan) -> Floats:
        """Interpolate trilinearly at points. The outermost voxels reach half a step beyond their centres."""
        points = np.asarray(points_mm, float)
        index = self.to_index(points.reshape(-1, 3))
        found = map_coordinates(values, index.T, output=np.float64, order=1, mode="nearest")
        found[((index < -0.5) | (index > np.array(self.shape) - 0.5)).any(1)] = outside
        return found.reshape(points.shape[:-1])

    def transformed(self, motion: Floats) -> "Grid":
        """Return the grid moved by a rigid 4 x 4 transform of patient coordinates."""
        moved = motion @ self.index_to_patient
        return Grid.from_steps(self.shape, moved[:3, 3], moved[:3, :3].T)
