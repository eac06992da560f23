"""Blurring and interpolating volumes, quickly enough to do so hundreds of times in a fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.geometry import Bools, Box, Floats, Grid, Ints, box_corners


def along_axes(values: NDArray[Any], matrices: Sequence[Floats]) -> Floats:
    """Apply a matrix along each of the last three axes, as a separable filter does."""
    first, second, third = matrices
    *others, planes, rows, columns = values.shape

    def across_planes(array: Floats) -> Floats:
        return (first @ array.reshape(*others, planes, -1)).reshape(*others, len(first), *array.shape[-2:])

    def within_planes(array: Floats) -> Floats:
        return second @ (array.reshape(-1, columns) @ third.T).reshape(*array.shape[:-2], rows, len(third))

    # The work within planes is the slower, so it is done where the planes are fewest.
    if len(first) < planes:
        return within_planes(across_planes(values))
    return across_planes(within_planes(values))


def indices_of(grid: Grid, within: Grid) -> list[Floats]:
    """Return where the nodes of `grid` lie along each axis of `within`, which has the same axes."""
    first, strides = within.to_index(grid.origin_mm), np.diag(grid.steps_mm @ np.linalg.inv(within.steps_mm))
    return [first[axis] + strides[axis] * np.arange(grid.shape[axis]) for axis in range(3)]


@dataclass(frozen=True, eq=False)
class GridValues:
    """Values on a grid that has at least two nodes along each axis."""

    values: NDArray[Any]
    grid: Grid

    def blurred(self, *, sigma_mm: float, step_mm: float, box: Box | None = None) -> "GridValues":
        """Return the values blurred and resampled on a grid with the same axes.

        That grid is no finer than this one, and holds as much of `box` as it can.
        """
        spacing, last = self.grid.spacing_mm, np.array(self.grid.shape) - 1
        low, high = np.zeros(3), last
        if box is not None:
            corners = self.grid.to_index(box_corners(*box))
            low = np.floor(corners.min(0)).clip(0, last - 1)
            high = np.ceil(corners.max(0)).clip(low + 1, last)
        strides = np.clip(step_mm / spacing, 1, high - low)
        shape = ((high - low) / strides + 1e-6).astype(int) + 1
        matrices = []
        for axis in range(3):
            nodes = low[axis] + strides[axis] * np.arange(shape[axis])
            # Between voxels, a bell that is much narrower than they are would only pick the nearest.
            sigma = max(sigma_mm / spacing[axis], 0.3 if strides[axis] == 1 else 0.5)
            offsets = (nodes[:, None] - np.arange(last[axis] + 1)) / sigma
            bell = np.exp(-0.5 * offsets**2) * (abs(offsets) < 4)
            matrices.append((bell / bell.sum(1, keepdims=True)).astype(np.float32))
        grid = Grid.from_steps(shape, self.grid.to_patient(low), self.grid.steps_mm * strides[:, None])
        return GridValues(along_axes(self.values, matrices), grid)

    def on(self, grid: Grid) -> Floats:
        """Interpolate trilinearly at the nodes of a grid with the same axes."""
        matrices = [
            (1 - abs(nodes.clip(0, count - 1)[:, None] - np.arange(count))).clip(0).astype(np.float32)
            for nodes, count in zip(indices_of(grid, self.grid), self.grid.shape, strict=True)
        ]
        return along_axes(self.values, matrices)

    def at(self, points_mm: Floats) -> Floats:
        """Interpolate trilinearly at points, extending the outermost values beyond the grid."""
        _, first, shares = self._cells(self.grid.to_index(points_mm.reshape(-1, 3)).T)
        flat, strides = self.values.ravel(), self._strides

        def blend(offset: int, axis: int) -> Floats:
            if axis == 3:
                return flat[offset:].take(first)
            near, far = blend(offset, axis + 1), blend(offset + strides[axis], axis + 1)
            return np.asarray(near + shares[axis] * (far - near))

        return blend(0, 0).reshape(points_mm.shape[:-1])

    def with_slopes_at(self, index: Floats) -> tuple[Floats, Floats]:
        """Return trilinear values at indices of shape `(3, n)`, and their derivatives by those indices."""
        is_within, first, shares = self._cells(index)
        flat, strides = self.values.ravel(), self._strides

        def blend(offset: int, axis: int) -> list[Floats]:
            """Return the value, and its slopes along `axis` and the later axes."""
            if axis == 3:
                return [flat[offset:].take(first)]
            near, far = blend(offset, axis + 1), blend(offset + strides[axis], axis + 1)
            rises = [b - a for a, b in zip(near, far, strict=True)]
            value, *slopes = (a + shares[axis] * rise for a, rise in zip(near, rises, strict=True))
            return [value, rises[0], *slopes]

        value, *slopes = blend(0, 0)
        return value, np.array(slopes) * is_within

    @property
    def _strides(self) -> tuple[int, int, int]:
        _, rows, columns = self.grid.shape
        return rows * columns, columns, 1

    def _cells(self, index: Floats) -> tuple[Bools, Ints, Floats]:
        """Return which indices are within the grid, each one's flat cell number, and its place in it."""
        last = np.array(self.grid.shape, np.float32)[:, None] - 1
        index = np.ascontiguousarray(index, np.float32)
        held = index.clip(0, last)
        cell = np.minimum(np.floor(held), last - 1)
        plane, row, column = cell.astype(np.intp)
        return held == index, plane * self._strides[0] + row * self._strides[1] + column, held - cell
