"""The smooth map of the template onto one patient's brain.

A template point x goes to A (x + u(x)). A is affine, and u is a sum of cubic B-spline fields, each finer than
the one before. Each field in turn maximises the match, less a penalty on its mean squared gradient.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.anatomy.affine_fit import descended
from core.anatomy.grid_values import GridValues, along_axes, indices_of
from core.anatomy.similarity import Match, NormalisedScan, TemplateLevel
from core.anatomy.template import BRAIN_BOX_MM
from core.geometry import Floats, Grid, bounding_box
from core.imaging.agreement import moved
from core.support.work import CancelCheck

_FIELD_STEP_MM = 2.5
_INVERSE_STEPS = 16
_INVERSE_DAMPING = 0.5  # a full step would overshoot where the warp doubles a length


@dataclass(frozen=True, eq=False)
class _Spline:
    """A cubic B-spline displacement field. Its grids all run along the template's axes."""

    knots: Grid
    shifts_mm: Floats  # (3, *knots.shape)

    def on(self, grid: Grid) -> Floats:
        return along_axes(self.shifts_mm, _bases(self.knots, grid))


def _bases(knots: Grid, grid: Grid) -> list[Floats]:
    """Return, for each axis, the weight of each knot at each node."""
    bases = []
    for nodes, count in zip(indices_of(grid, knots), knots.shape, strict=True):
        apart = abs(nodes[:, None] - np.arange(count))
        bases.append((((2 - apart).clip(0) ** 3 - 4 * (1 - apart).clip(0) ** 3) / 6).astype(np.float32))
    return bases


@dataclass(frozen=True, eq=False)
class Warp:
    affine: Floats
    splines: tuple[_Spline, ...] = ()

    def places_mm(self, level: TemplateLevel) -> Floats:
        """Return the patient positions of the level's voxels."""
        shifts_mm = self._shifts_mm(level.grid).reshape(3, -1).take(level.counted, axis=1)
        return moved(level.points_mm + shifts_mm.T, self.affine).astype(np.float32)

    def to_patient(self, points_mm: Floats) -> Floats:
        return moved(points_mm + self._shifts_at(points_mm), self.affine)

    def to_template(self, points_mm: Floats) -> Floats:
        """Map patient points to the template, by iterating x = A⁻¹ p - u(x)."""
        unshifted = moved(points_mm, np.linalg.inv(self.affine))
        found = unshifted.copy()
        for _ in range(_INVERSE_STEPS):
            found += _INVERSE_DAMPING * (unshifted - self._shifts_at(found) - found)
        return found

    def refined(
        self,
        level: TemplateLevel,
        scan: NormalisedScan,
        *,
        knot_mm: float,
        penalty_weight: float,
        steps: int,
        cancelled: CancelCheck,
    ) -> "Warp":
        """Return the warp with one more field, fitted over the level's box."""
        start_mm = self.places_mm(level)
        blurred = scan.blurred(level.step_mm, around_mm=start_mm)
        match = Match(level, blurred, scan.shows(start_mm))
        knots = Grid.from_box(*bounding_box(level.grid.corners_mm, knot_mm / 2), knot_mm)
        bases, linear = _bases(knots, level.grid), self.affine[:3, :3].astype(np.float32)
        transposed = [each.T for each in bases]
        # The match is a mean over the counted voxels, so the penalty is shared among as many knots.
        per_knot = penalty_weight / knot_mm**2 / (len(start_mm) * level.grid.voxel_mm3 / knots.voxel_mm3)
        unit_mm = 0.2 * np.sqrt(knots.size)  # the descent's first step has length 1

        def shifts_mm(values: Floats) -> Floats:
            return (values.reshape(3, *knots.shape) * unit_mm).astype(np.float32)

        def cost(values: Floats) -> tuple[float, Floats]:
            shifts = shifts_mm(values)
            at_voxels = along_axes(shifts, bases).reshape(3, -1).take(level.counted, axis=1)
            score, pulls = match.at(start_mm + (linear @ at_voxels).T)
            pulled = [along_axes(level.as_volume(each), transposed) for each in linear.T @ pulls.T]
            roughness, by_shifts = _roughness(shifts)
            slope = (per_knot * by_shifts - np.array(pulled)) * unit_mm
            return per_knot * roughness - score, slope.ravel().astype(float)

        best = descended(cost, 3 * knots.size, steps=steps, cancelled=cancelled)
        return replace(self, splines=(*self.splines, _Spline(knots, shifts_mm(best))))

    def _shifts_mm(self, grid: Grid) -> Floats:
        return sum((each.on(grid) for each in self.splines), np.zeros((3, *grid.shape), np.float32))

    def _shifts_at(self, points_mm: Floats) -> Floats:
        return np.stack([each.at(points_mm) for each in self._field], -1)

    @cached_property
    def _field(self) -> list[GridValues]:
        grid = Grid.from_box(*bounding_box(BRAIN_BOX_MM, 10.0), _FIELD_STEP_MM)
        return [GridValues(each, grid) for each in self._shifts_mm(grid)]


def _roughness(shifts_mm: Floats) -> tuple[float, Floats]:
    """Return the sum of squared differences between neighbouring knots, and its derivative."""
    total, slope = 0.0, np.zeros_like(shifts_mm)
    for axis in (1, 2, 3):
        steps = np.diff(shifts_mm, axis=axis)
        total += float((steps**2).sum(dtype=float))
        slope -= 2 * np.diff(steps, axis=axis, prepend=0, append=0)
    return total, slope
