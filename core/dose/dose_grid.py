"""Dose on a grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from core.dose.beams import REFERENCE_DEPTH_MM, Beams, Singles, aim_beams, rates_at, source_directions
from core.dose.machine import Machine
from core.dose.shot import BLOCKED, Shot
from core.dose.skin import Skin
from core.geometry import Box, Floats, Grid, Point, bounding_box, box_corners
from core.support.work import CancelCheck, never, parallel_map, stop_if

_COARSEST_MM = 2.0
# Beyond `factor * beam radius + margin` from a shot's centre, interpolating from nodes twice as far apart
# is within 0.15% (from 1 mm) or 0.45% (from 2 mm) of that shot's peak.
_EXACT_WITHIN = {0.5: (1.3, 3.2), 1.0: (1.6, 8.0)}
_SHOTS_AT_ONCE = 4


@dataclass(frozen=True, eq=False)
class Dose:
    gy: Singles
    grid: Grid

    def at(self, points_mm: ArrayLike, outside: float = 0.0) -> Floats:
        """Trilinear."""
        return self.grid.interpolate(self.gy, points_mm, outside)

    @cached_property
    def max_gy(self) -> float:
        return float(self.gy.max())

    @property
    def hottest_mm(self) -> Floats:
        return self.grid.to_patient(np.unravel_index(self.gy.argmax(), self.gy.shape))


@dataclass(frozen=True, eq=False)
class DoseEngine:
    """The beam model of one machine, at one dose rate, in one head."""

    machine: Machine
    dose_rate_gy_per_min: float
    skin: Skin | None = None

    def beams(self, center_mm: Point, size_mm: int) -> Beams:
        depths_mm: Floats | float = REFERENCE_DEPTH_MM
        if self.skin:
            depths_mm = self.skin.depths_mm(center_mm, source_directions(self.machine, size_mm))
        return aim_beams(self.machine, size_mm, self.dose_rate_gy_per_min, depths_mm)

    def open_beams(self, shot: Shot) -> dict[int, Beams]:
        """By collimator size."""
        sizes = np.array(shot.sectors_of(self.machine.sectors))[self.machine.source_sectors]
        used = np.unique(sizes[sizes != BLOCKED]).tolist()
        return {size: self.beams(shot.center_mm, size).weighted(sizes == size) for size in used}

    def central_rate(self, shot: Shot) -> float:
        """Gy/min at a shot's own centre."""
        return sum(float(beams.table[3].sum()) for beams in self.open_beams(shot).values())

    def rates_at(self, shots: Sequence[Shot], points_mm: Floats) -> Singles:
        """Gy/min with a row for each shot and a column for each point, and no grid between."""

        def row(shot: Shot) -> Singles:
            return np.sum(
                [rates_at(b, points_mm - shot.center_mm) for b in self.open_beams(shot).values()], 0
            )

        return np.array(parallel_map(row, shots), np.float32).reshape(len(shots), len(points_mm))

    def dose_at(self, shots: Sequence[Shot], points_mm: Floats) -> Floats:
        if not len(points_mm):
            return np.zeros(0)
        return np.einsum("s,sp", np.array([shot.time_min for shot in shots]), self.rates_at(shots, points_mm))

    def rate_grid(self, shot: Shot, box_mm: Box, step_mm: float) -> Singles:
        """Gy/min on `Grid.from_box(*box_mm, step_mm)`. A node's value does not depend on the box."""
        beams = list(self.open_beams(shot).values())
        radius_mm = self.machine.collimator(shot.collimator_mm).radius_mm
        # A few open sectors make streaks that stay sharp far from the centre.
        sharpness = self.machine.source_count / min(each.table.shape[1] for each in beams)
        return _refined_rates(
            beams, np.array(shot.center_mm), radius_mm + 2 * (sharpness - 1), box_mm, step_mm
        )

    def dose(
        self, shots: Sequence[Shot], box_mm: Box, step_mm: float, cancelled: CancelCheck = never
    ) -> Dose:
        grid = Grid.from_box(*box_mm, step_mm)
        gy = np.zeros(grid.shape, np.float32)
        for first in range(0, len(shots), _SHOTS_AT_ONCE):
            stop_if(cancelled)
            batch = shots[first : first + _SHOTS_AT_ONCE]
            for part in parallel_map(
                lambda s: self.rate_grid(s, box_mm, step_mm) * np.float32(s.time_min), batch
            ):
                gy += part
        gy.flags.writeable = False
        return Dose(gy, grid)

    def isodose_box(self, shots: Sequence[Shot], level_gy: float, cancelled: CancelCheck = never) -> Box:
        """A box that holds all dose above the level, with room to spare."""
        centers = [shot.center_mm for shot in shots]
        for margin_mm in (24, 48, 96):
            rough = self.dose(shots, bounding_box(centers, margin_mm), 4.0, cancelled)
            hot = np.argwhere(rough.gy >= 0.8 * level_gy)
            if not len(hot) or (hot.min() > 0 and (hot.max(0) < np.array(rough.gy.shape) - 1).all()):
                break
        # A small shot can fall between the rough nodes.
        around_shots = bounding_box(centers, 7.0)
        return bounding_box(
            [*around_shots, *bounding_box(np.vstack([rough.grid.to_patient(hot), centers]), 4.0)]
        )


def _refined_rates(
    beams: list[Beams], center_mm: Floats, radius_mm: float, box_mm: Box, step_mm: float
) -> Singles:
    """Summed exactly where the dose is steep, and elsewhere interpolated from a grid twice as coarse."""
    grid = Grid.from_box(*box_mm, step_mm)
    if step_mm >= _COARSEST_MM:
        return _summed(beams, grid.points_mm().reshape(-1, 3) - center_mm).reshape(grid.shape)
    rates = _refined_rates(beams, center_mm, radius_mm, box_mm, 2 * step_mm)
    skip = np.rint(2 * Grid.from_box(*box_mm, 2 * step_mm).to_index(grid.origin_mm)).astype(int)
    for axis in (2, 1, 0):
        rates = _with_midpoints(rates, axis, skip[axis], grid.shape[axis])

    factor, margin_mm = _EXACT_WITHIN[step_mm]
    reach_mm = factor * radius_mm + margin_mm
    start, shape = grid.span_of(box_corners(center_mm - reach_mm, center_mm + reach_mm))
    start, stop = np.maximum(start, 0), np.minimum(start + shape, grid.shape)
    if (start < stop).all():
        offsets = grid.window(start, stop - start).points_mm() - center_mm
        near = np.einsum("...i,...i", offsets, offsets) < reach_mm**2
        rates[tuple(map(slice, start, stop))][near] = _summed(beams, offsets[near])
    return rates


def _summed(beams: list[Beams], offsets_mm: Floats) -> Singles:
    return np.sum([rates_at(each, offsets_mm) for each in beams], axis=0)


def _with_midpoints(values: Singles, axis: int, first: int, count: int) -> Singles:
    finer = np.empty([2 * n - 1 if a == axis else n for a, n in enumerate(values.shape)], np.float32)
    source, view = np.moveaxis(values, axis, 0), np.moveaxis(finer, axis, 0)
    view[::2] = source
    view[1::2] = (source[:-1] + source[1:]) / 2
    return np.moveaxis(view[first : first + count], 0, axis)
