"""The similarity of the template to a scan, and its gradient by the position of each template voxel.

The measure is the mean over overlapping windows of the correlation between the template t and the scan s,

    cov(t, s) / sqrt((var t + floor) (var s + floor))

Each window has its own brightness and contrast, so a coil's shading needs no correction. The template has no
skull, so only its brain and a thin rim count. That rim is dark in a T1 whether it is stripped or not.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from core.anatomy.grid_values import GridValues, along_axes
from core.anatomy.template import BRAIN_BOX_MM, CUT_Z_MM, Template
from core.geometry import Bools, Box, Floats, bounding_box
from core.structures.region import Region

_VARIANCE_FLOOR = 0.03**2  # with brain tissue at 1: flatter windows than this hold only noise
_BLUR_PER_STEP = 0.45
# The blurred brain mask tells depth: it falls to these levels 4 mm outside the brain, and 5 mm inside.
_DEPTH_BLUR_MM = 3.0
_RIM_LEVEL = 0.09
_INTERIOR_LEVEL = 0.95
_SCAN_MARGIN_MM = 15.0  # further than one stage of a fit moves anything
_TARGET_MARGIN_MM = 1.5  # blurring spreads a bright tumour this far


@dataclass(frozen=True, eq=False)
class NormalisedScan:
    """A scan scaled so that air is 0 and brain tissue about 1.

    The template has no tumours, so `targets` are not compared.
    """

    volume: GridValues
    targets: Sequence[Region] = ()

    def blurred(self, step_mm: float, around_mm: Floats | None = None) -> GridValues:
        box = None if around_mm is None else bounding_box(around_mm, _SCAN_MARGIN_MM)
        return self.volume.blurred(sigma_mm=_BLUR_PER_STEP * step_mm, step_mm=0.75 * step_mm, box=box)

    def shows(self, points_mm: Floats) -> Bools:
        """Return which points, of shape `(n, 3)`, are in the field of view and clear of the targets."""
        shown = self.volume.grid.holds(points_mm)
        for target in self.targets:
            low, high = target.bounds_mm
            near = np.flatnonzero(
                ((points_mm > low - _TARGET_MARGIN_MM) & (points_mm < high + _TARGET_MARGIN_MM)).all(1)
            )
            around = _TARGET_MARGIN_MM * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
            shown[near] &= ~target.contains(points_mm[near, None] + around).any(1)
        return shown


class TemplateLevel:
    """The template at one level of detail. Per-voxel arrays hold only the voxels that are `counted`."""

    def __init__(self, template: Template, *, step_mm: float, window_mm: float, box: Box = BRAIN_BOX_MM):
        self.step_mm = step_mm
        self.t1 = template.t1.blurred(sigma_mm=_BLUR_PER_STEP * step_mm, step_mm=step_mm, box=box)
        self.grid = self.t1.grid
        depth = template.brain.blurred(sigma_mm=_DEPTH_BLUR_MM, step_mm=step_mm, box=box).values
        points_mm = self.grid.points_mm()
        self.counted = np.flatnonzero((depth > _RIM_LEVEL) & (points_mm[..., 2] >= CUT_Z_MM))
        self.points_mm = points_mm.reshape(-1, 3)[self.counted]
        self.levels = self.t1.values.take(self.counted)
        self.interior = depth.take(self.counted) > _INTERIOR_LEVEL
        self._windows = [_tents(count, window_mm / 2 / step_mm) for count in self.grid.shape]

    def as_volume(self, values: Floats) -> Floats:
        volume = np.zeros(self.grid.size, np.float32)
        volume[self.counted] = values
        return volume.reshape(self.grid.shape)

    def window_sums(self, values: Floats) -> Floats:
        return along_axes(self.as_volume(values), self._windows)

    def from_windows(self, values: Floats) -> Floats:
        """Apply the transpose of `window_sums`."""
        return along_axes(values, [each.T for each in self._windows]).take(self.counted)


class Match:
    """Compares the voxels of a level that are `used` with a scan that is blurred to suit it."""

    def __init__(self, level: TemplateLevel, scan: GridValues, used: Bools) -> None:
        self._level, self._scan, self._used = level, scan, used.astype(np.float32)
        self._mass = level.window_sums(self._used) + np.float32(1e-6)
        self._mean_t = self._mean(level.levels)
        variance = np.maximum(self._mean(level.levels**2) - self._mean_t**2, 0)
        self._floored_t = variance + np.float32(_VARIANCE_FLOOR)
        # The template itself would score 1.
        self._shares = self._mass / max(float((self._mass * variance / self._floored_t).sum()), 1e-6)

    def at(self, points_mm: Floats) -> tuple[float, Floats]:
        """Return the match with the voxels at points of shape `(n, 3)`, and its derivative by each point."""
        level, grid = self._level, self._scan.grid
        to_index = np.linalg.inv(grid.index_to_patient)[:3].astype(np.float32)
        s, slopes = self._scan.with_slopes_at(to_index[:, :3] @ points_mm.T + to_index[:, 3:])
        mean_s = self._mean(s)
        floored_s = np.maximum(self._mean(s * s) - mean_s**2, 0) + np.float32(_VARIANCE_FLOOR)
        covariance = self._mean(s * level.levels) - mean_s * self._mean_t
        scale = self._shares / np.sqrt(self._floored_t * floored_s)
        by_t = scale / self._mass
        by_s = by_t * covariance / floored_s
        pull = (
            level.from_windows(by_t) * level.levels
            - level.from_windows(by_s) * s
            + level.from_windows(by_s * mean_s - by_t * self._mean_t)
        )
        match = float((scale * covariance).sum(dtype=float))
        return match, (to_index[:, :3].T @ (slopes * (pull * self._used))).T

    def _mean(self, values: Floats) -> Floats:
        return self._level.window_sums(values * self._used) / self._mass


def _tents(count: int, reach: float) -> Floats:
    """Return rows of triangular weights, each of which falls to zero at the next row's centre."""
    centres = np.arange(0, count - 1 + reach, reach)
    return (1 - abs(centres[:, None] - np.arange(count)) / reach).clip(0).astype(np.float32)
