"""Dose on a grid, and the interface that every kind of dose shares."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from core.dose.beams import Singles
from core.dose.lattice import Patch, Span
from core.dose.skin import Skin
from core.geometry import Box, Floats, Grid, bounding_box
from core.support.kernels import kernel


class Dose:
    """A dose that is trilinear between the nodes of one grid. Other kinds of dose share its interface."""

    skin: Skin | None = None  # dose values outside the skin mean nothing

    def __init__(self, gy: Singles, grid: Grid) -> None:
        self.gy, self.grid = gy, grid

    def at(self, points_mm: ArrayLike, outside: float = 0.0) -> Floats:
        return self.grid.interpolate(self.gy, points_mm, outside)

    def exactly_at(self, points_mm: Floats) -> Floats:
        """Return the most accurate dose available, however slowly, at points of shape (n, 3)."""
        return self.at(points_mm)

    def on(self, box_mm: Box, step_mm: float, outside: float = 0.0) -> "Dose":
        """Resample the dose on an axial grid that spans a box. The step is a power of two, like 0.25 or 2."""
        span = Span.from_box(box_mm, step_mm)
        return Dose(self.patch(span, outside).values, span.grid)

    def patch(self, span: Span, outside: float = 0.0) -> Patch:
        return Patch(span, span.resampled(self.gy, self.grid, outside))

    @property
    def bounds_mm(self) -> Box:
        return bounding_box(self.grid.corners_mm)

    @cached_property
    def max_gy(self) -> float:
        return float(self.gy.max())

    @property
    def hottest_mm(self) -> Floats:
        return self.grid.to_patient(np.unravel_index(self.gy.argmax(), self.gy.shape))

    def cc_above(self, level_gy: float) -> float:
        """Return the volume of everything that gets at least this dose."""
        return cells_above(self.gy, level_gy, rim=0.5) * self.grid.voxel_mm3 / 1000


def cells_above(values: Singles, level: float, rim: float = 0.0) -> float:
    """Return the volume in cells where values reach a level, up to `rim` steps past the outermost nodes."""
    return _lengths_above(np.ascontiguousarray(values, np.float32), level, rim) / 3


@kernel
def _lengths_above(values: Singles, level: float, rim: float) -> float:
    """Sum the lengths of grid lines above the level. Each of the three axes measures the volume once."""
    total, (layers, rows, columns) = 0.0, values.shape
    for i in range(layers):
        for j in range(rows):
            for k in range(columns):
                here = values[i, j, k]
                if not here >= level:
                    continue
                a, b, c = _width(i, layers, rim), _width(j, rows, rim), _width(k, columns, rim)
                for side in (-1, 1):
                    z, y, x = i + side, j + side, k + side
                    total += b * c * (share_of_step(here, values[z, j, k], level) if 0 <= z < layers else rim)
                    total += a * c * (share_of_step(here, values[i, y, k], level) if 0 <= y < rows else rim)
                    total += (
                        a * b * (share_of_step(here, values[i, j, x], level) if 0 <= x < columns else rim)
                    )
    return total


@kernel
def _width(n: int, count: int, rim: float) -> float:
    return 1.0 if 0 < n < count - 1 else 0.5 + rim


@kernel
def share_of_step(here: float, there: float, level: float) -> float:
    """Return how much of the step to its neighbour counts for a node that reaches the level."""
    return (here - level) / (here - there) if there < level else 0.5
