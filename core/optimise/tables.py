"""Each collimator's dose as a table over distance from the head-foot axis and height along it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from core.dose.beams import REFERENCE_DEPTH_MM, Singles, aim_beams, rates_at
from core.dose.dose_grid import Dose, DoseEngine
from core.dose.machine import Machine
from core.dose.shot import Shot
from core.geometry import Grid, bounding_box
from core.support.work import parallel_map

STEP_MM = 0.3
COLUMNS = 150  # outward from the axis
ROWS = 200  # from below the centre to above it
_PREVIEW_NODES = 150_000
_AZIMUTHS_DEG = (0.0, 4.5)  # half the gap between sources, which averages the single beams out


@lru_cache(maxsize=4)
def shot_tables(machine: Machine, sizes_mm: tuple[int, ...]) -> Singles:
    """One row for each size: the four bilinear coefficients of every cell, relative to the central dose."""
    return np.array(parallel_map(lambda size_mm: _table(machine, size_mm), sizes_mm))


def preview_dose(engine: DoseEngine, shots: Sequence[Shot]) -> Dose:
    """For display while a search runs: a few percent off, but made in milliseconds."""
    box = bounding_box([shot.center_mm for shot in shots], 1.5 * max(s.collimator_mm for s in shots) + 4)
    grid = Grid.from_box(*box, max(0.6, float(np.prod(box[1] - box[0]) / _PREVIEW_NODES) ** (1 / 3)))
    z, y, x = (
        grid.origin_mm[2 - axis] + np.arange(n) * grid.spacing_mm[axis] for axis, n in enumerate(grid.shape)
    )
    if any(shot.sectors_mm for shot in shots):  # not round, so no table holds them
        grid = Grid.from_box(*box, 2 * grid.spacing_mm[0])
        exact = engine.dose_at(shots, grid.points_mm().reshape(-1, 3))
        return Dose(exact.reshape(grid.shape).astype(np.float32), grid)
    gy = np.zeros(grid.shape, np.float32)
    for shot in shots:
        nodes = _table(engine.machine, shot.collimator_mm).reshape(ROWS, COLUMNS, 4)
        row = np.clip((z - shot.center_mm[2]) / STEP_MM + ROWS / 2, 0, ROWS - 1)
        column = np.minimum(
            np.hypot(x - shot.center_mm[0], y[:, None] - shot.center_mm[1]) / STEP_MM, COLUMNS - 1
        )
        profiles = nodes[row.astype(int), :, :2] + (row % 1)[:, None, None] * nodes[row.astype(int), :, 2:]
        cells = profiles.astype(np.float32)[:, column.astype(int)]
        central_gy = shot.time_min * engine.central_rate(shot)
        gy += np.float32(central_gy) * (cells[..., 0] + (column % 1).astype(np.float32) * cells[..., 1])
    return Dose(gy, grid)


@lru_cache(maxsize=16)
def _table(machine: Machine, size_mm: int) -> Singles:
    beams = aim_beams(machine, size_mm, 1.0, REFERENCE_DEPTH_MM)
    heights, radii = np.indices((ROWS + 1, COLUMNS + 1)).reshape(2, -1) * STEP_MM
    heights = heights - ROWS * STEP_MM / 2
    rates = [
        rates_at(beams, np.column_stack([radii * np.cos(angle), radii * np.sin(angle), heights]))
        for angle in np.radians(_AZIMUTHS_DEG)
    ]
    nodes = np.mean(rates, axis=0).reshape(ROWS + 1, COLUMNS + 1) / beams.table[3].sum()
    # Points past the edge read the outermost cells, so the tail fades out there.
    nodes[:, -30:] *= np.linspace(1, 0, 30)
    outward, upward = np.diff(nodes, axis=1), np.diff(nodes, axis=0)
    cells = [nodes[:-1, :-1], outward[:-1], upward[:, :-1], np.diff(outward, axis=0)]
    return np.stack(cells, axis=-1).astype(np.float32).ravel()
