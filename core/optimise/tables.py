"""Dose tables, from which the search reads a shot's dose instead of summing its beams.

Values are dose rates at a depth of 80 mm, as shares of the unit's own. The axes are the distance from the
head-foot axis and the height along it, with nodes ever further apart away from the centre:

    node = mm / (NEAR_STEP_MM · (1 + |mm| / WIDENING_MM))
"""

from functools import lru_cache

import numpy as np

from core.dose.beams import REFERENCE_DEPTH_MM, Beams, Singles, aim_beams, rates_at
from core.dose.machine import Machine
from core.geometry import Floats
from core.support.kernels import kernel
from core.support.work import parallel_map

NEAR_STEP_MM = 0.28  # bilinear values are then within 1% of a shot's peak
WIDENING_MM = 25.0
COLUMNS = 80  # cells outward, to 215 mm
ROWS = 152  # cells from 143 mm below the centre to as far above it
SECTORS = 8
AZIMUTH_CELLS = 6  # across one sector
_ROUND_AZIMUTHS_DEG = (0.0, 4.5)  # half the gap between sources apart, which averages single beams out


@kernel
def node_of(mm: np.float32) -> tuple[np.float32, np.float32]:
    """Return the node number at a signed distance, and its derivative by that distance."""
    narrowing = np.float32(1) / (np.float32(1) + abs(mm) * np.float32(1 / WIDENING_MM))
    per_mm = narrowing * np.float32(1 / NEAR_STEP_MM)
    return mm * per_mm, narrowing * per_mm


@lru_cache(maxsize=4)
def round_tables(machine: Machine, sizes_mm: tuple[int, ...]) -> Singles:
    """Tabulate shots whose sectors are alike: a row per size, with each cell's four bilinear coefficients."""

    def table(size_mm: int) -> Singles:
        beams = aim_beams(machine, size_mm, 1.0, REFERENCE_DEPTH_MM)
        nodes = _at_nodes(beams, np.array(_ROUND_AZIMUTHS_DEG)).mean(2)
        outward, upward = np.diff(nodes, axis=1), np.diff(nodes, axis=0)
        coefficients = [nodes[:-1, :-1], outward[:-1], upward[:, :-1], np.diff(outward, axis=0)]
        return np.stack(coefficients, axis=-1).ravel()

    return np.array(parallel_map(table, sizes_mm))


@lru_cache(maxsize=2)
def sector_table(machine: Machine, sizes_mm: tuple[int, ...]) -> Singles:
    """Tabulate the dose of each sector, flattened from (height, radius, azimuth, size, sector).

    The unit repeats every sector, so azimuths run only from the middle of the first sector to that of the
    second.
    """
    table = np.empty((ROWS + 1, COLUMNS + 1, AZIMUTH_CELLS + 1, len(sizes_mm), SECTORS), np.float32)
    turn = SECTORS * AZIMUTH_CELLS
    # Every sector is the first one turned, and that one is its own mirror image, so half a turn gives all.
    from_middle = (np.arange(AZIMUTH_CELLS + 1)[:, None] - AZIMUTH_CELLS * np.arange(SECTORS)) % turn
    mirrored = np.minimum(from_middle, turn - from_middle)

    def fill(size: int) -> None:
        beams = aim_beams(machine, sizes_mm[size], 1.0, REFERENCE_DEPTH_MM)
        first = _at_nodes(beams.weighted(machine.source_sectors == 0), np.linspace(0, 180, turn // 2 + 1))
        table[:, :, :, size] = first[:, :, mirrored]

    parallel_map(fill, range(len(sizes_mm)))
    return table.ravel()


def _at_nodes(beams: Beams, azimuths_deg: Floats) -> Singles:
    """Return the dose rate by height, radius and azimuth, which is 0 anterior and 90 degrees to the left."""
    heights, radii = (
        nodes * NEAR_STEP_MM / (1 - np.abs(nodes) * NEAR_STEP_MM / WIDENING_MM)
        for nodes in (np.arange(ROWS + 1) - ROWS / 2, np.arange(COLUMNS + 1))
    )
    offsets_mm = np.empty((len(heights), len(radii), len(azimuths_deg), 3))
    offsets_mm[..., 0] = np.outer(radii, np.sin(np.radians(azimuths_deg)))
    offsets_mm[..., 1] = np.outer(radii, -np.cos(np.radians(azimuths_deg)))
    offsets_mm[..., 2] = heights[:, None, None]
    return rates_at(beams, offsets_mm.reshape(-1, 3)).reshape(offsets_mm.shape[:-1])
