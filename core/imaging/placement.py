"""From the affine that a file states to a grid, with the axes in one order however they were saved."""

from enum import IntEnum
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.errors import UnusableInput
from core.geometry import Floats, Grid

MAX_SPAN_MM = 2500.0  # longer than any patient
_LEAST_VOXEL_MM = 0.01
_ROUNDED_COSINE = 0.004  # axes of 0.5 mm that are written to three decimals stay within this
_THICK_SLICE = 1.2  # times the other steps
_SAME_VOXEL = 0.05  # of a step
# By the patient axis across the slices: the ways down a column and along a row, as scanners have them.
_IN_SLICE = np.array([[(0, 0, -1), (0, 1, 0)], [(0, 0, -1), (1, 0, 0)], [(0, 1, 0), (1, 0, 0)]])


def grid_of(shape: tuple[int, ...], index_to_patient: Floats) -> Grid:
    """Return the grid of a stated affine, with rounding taken out of its axes about the middle."""
    stated = Grid.from_steps(shape, index_to_patient[:3, 3], index_to_patient[:3, :3].T)
    if not np.isfinite(index_to_patient).all() or stated.spacing_mm.min() < _LEAST_VOXEL_MM:
        raise UnusableInput("its position or its voxel size is impossible; check its units")
    if (stated.spacing_mm * shape).max() > MAX_SPAN_MM:
        raise UnusableInput(
            f"it spans more than {MAX_SPAN_MM:g} mm, so its voxel size or its units are wrong"
        )
    cosine = np.abs(stated.directions @ stated.directions.T - np.eye(3)).max()
    if cosine > _ROUNDED_COSINE:
        raise UnusableInput(
            f"its axes are sheared, {np.degrees(np.arcsin(min(cosine, 1))):.1f}° off right angles; "
            "resample it onto an upright grid"
        )
    steps = nearest_rotation(stated.directions) * stated.spacing_mm[:, None] if cosine else stated.steps_mm
    return Grid.from_steps(shape, stated.center_mm - (np.array(shape) - 1) / 2 @ steps, steps)


def nearest_rotation(matrix: Floats) -> Floats:
    """Return the nearest orthogonal matrix. It keeps a reflection, if the matrix has one."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def as_slices(values: NDArray[Any], grid: Grid) -> tuple[NDArray[Any], Grid]:
    """Return a view whose last three axes are (slice, row, column): axial, unless others are thicker."""
    # The array's axis for each of x, y and z.
    along = np.array(max(permutations(range(3)), key=lambda axes: abs(grid.directions[list(axes)]).trace()))
    spacing = grid.spacing_mm[along]
    across = int(spacing.argmax()) if spacing.max() > _THICK_SLICE * np.median(spacing) else 2
    down, right = _IN_SLICE[across]
    wanted = np.array([np.cross(right, down), down, right])
    order = along[np.abs(wanted).argmax(1)]
    signs = np.where((grid.directions[order] * wanted).sum(1) < 0, -1, 1)
    first = np.zeros(3)
    first[order] = np.where(signs < 0, np.array(grid.shape)[order] - 1, 0)
    turned = np.moveaxis(values, (order - 3).tolist(), [-3, -2, -1])
    turned = turned[..., :: signs[0], :: signs[1], :: signs[2]]
    steps = grid.steps_mm[order] * signs[:, None]
    return turned, Grid.from_steps(turned.shape[-3:], grid.to_patient(first), steps)


class GridMatch(IntEnum):
    NONE = 0
    PART = 1
    SAME = 2


def grid_match(part: Grid, whole: Grid) -> GridMatch:
    """Return whether one grid's voxels are some or all of the other's, in any axis order."""
    exact = whole.to_index(part.corners_mm) + 0.5
    edges = exact.round()
    sizes = np.ptp(edges, axis=0)
    is_inside = edges.min() >= 0 and (edges.max(0) <= whole.shape).all()
    if np.abs(exact - edges).max() > _SAME_VOXEL or sorted(sizes) != sorted(part.shape) or not is_inside:
        return GridMatch.NONE
    return GridMatch.SAME if part.size == whole.size else GridMatch.PART
