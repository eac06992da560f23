"""A quick dose to show while a search runs."""

from collections.abc import Sequence

import numpy as np

from core.dose.dose_grid import Dose
from core.dose.engine import DoseEngine
from core.dose.shot import Shot
from core.geometry import Grid, bounding_box
from core.optimise.objective import Points
from core.optimise.round_shots import RoundState, add_round_shot
from core.optimise.sector_shots import SectorState, SectorUnit, anchor
from core.optimise.tables import SECTORS, round_tables, sector_table

_MOST_NODES, _MOST_NODES_PER_SHOT = 4_000_000, 60_000
_FINEST_STEP_MM = 0.6
_REACH_PER_COLLIMATOR, _LEAST_REACH_MM = 1.5, 10.0  # beyond this, a shot gives under 3% of its peak


def preview_dose(engine: DoseEngine, shots: Sequence[Shot]) -> Dose:
    """Estimate the dose in milliseconds, from tables and without far tails. It is a few percent off."""
    boxes = [
        bounding_box(shot.center_mm, _REACH_PER_COLLIMATOR * shot.collimator_mm + _LEAST_REACH_MM)
        for shot in shots
    ]
    low, high = bounding_box(boxes)
    mean_mm3 = float(np.mean([np.prod(b - a) for a, b in boxes]))
    cell_mm3 = max(float(np.prod(high - low)) / _MOST_NODES, mean_mm3 / _MOST_NODES_PER_SHOT)
    grid = Grid.from_box(low, high, max(_FINEST_STEP_MM, cell_mm3 ** (1 / 3)))
    gy = np.zeros(grid.shape, np.float32)
    for shot, box in zip(shots, boxes, strict=True):
        start, shape = grid.span_of(box)
        offsets_mm = grid.window(start, shape).points_mm().reshape(-1, 3) - shot.center_mm
        points = Points.from_offsets(offsets_mm @ engine.unit_to_patient(shot.gamma_deg))
        gy[tuple(map(slice, start, start + shape))] += _shot_gy(engine, shot, points).reshape(shape)
    return Dose(gy, grid)


def _shot_gy(engine: DoseEngine, shot: Shot, points: Points) -> np.ndarray:
    machine, center_mm, count = engine.machine, np.zeros(3), len(points.x_mm)
    sizes_mm, sectors_mm = machine.sizes_mm, shot.sectors_of(SECTORS)
    output = sum(machine.collimator(size_mm).output_factor for size_mm in sectors_mm if size_mm) / SECTORS
    full_gy = shot.time_min * engine.central_rate(shot) / output
    if not shot.sectors_mm:
        gy, table = (
            np.zeros(count, np.float32),
            round_tables(machine, sizes_mm)[sizes_mm.index(shot.collimator_mm)],
        )
        add_round_shot(gy, points, table, center_mm, full_gy, RoundState.for_points(count, shots=1), 0)
        return gy
    columns = SECTORS * len(sizes_mm)
    state = SectorState.for_points(count, shots=1, columns=columns, blended=False)
    state.shares[0] = np.equal.outer(sizes_mm, sectors_mm).ravel()
    unit = SectorUnit(sector_table(machine, sizes_mm), np.ones(columns), np.zeros((columns, 3)))
    anchor(unit, points, center_mm, state, 0)
    return np.float32(full_gy) * state.rate[0]
