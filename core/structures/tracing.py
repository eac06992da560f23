"""From cells to contours, for export."""

from collections.abc import Sequence

import numpy as np

from core.geometry import Bools, Floats, Grid
from core.structures.contours import ContourStack
from core.structures.mask import Mask, cell_lattice, cells_per_voxel
from core.structures.polygons import level_lines
from core.structures.region import Region
from core.structures.stamps import slice_cells

_NEAR_EDGE = 0.4999  # nodes just inside each cell's edges make the tracer follow those edges


def contours_of(region: Region, image_grid: Grid, plane_indices: Sequence[float] = ()) -> list[Floats]:
    """Closed rings in patient coordinates: an imported structure's own, or else the edges of its cells.

    Cells are traced on the image's slices, or on `plane_indices` if the scanner's slices lay elsewhere.
    """
    if isinstance(region, ContourStack):
        return region.rings_mm()
    mask = Mask.from_region(region, cell_lattice(image_grid))
    if not mask.cells.size:
        return []
    thickness = int(cells_per_voxel(image_grid)[0])
    first, last = mask.start[0] // thickness, (mask.start[0] + len(mask.cells) - 1) // thickness
    # Cells may lie past the image's last slice, and are not dropped for that.
    beyond = [n for n in range(first, last + 1) if not plane_indices or not 0 <= n < image_grid.shape[0]]
    rings = []
    for index in sorted({*plane_indices, *beyond}):
        layer = (index + 0.5) * thickness - 0.5 - mask.start[0]
        for ring in _cell_edges(slice_cells(mask, image_grid, 0, round(index), mask)):
            rings.append(mask.grid.to_patient(np.column_stack([np.full(len(ring), layer), ring])))
    return rings


def _cell_edges(cells: Bools) -> list[Floats]:
    """Rings of (row, column) corners."""
    if not cells.any():
        return []
    doubled = np.pad(cells, 1).repeat(2, 0).repeat(2, 1).astype(float)
    rows, columns = ((np.arange(-1, n + 1)[:, None] + (-_NEAR_EDGE, _NEAR_EDGE)).ravel() for n in cells.shape)
    rings = []
    for line in level_lines(columns, rows, doubled, 0.5):
        ring = np.floor(line[:-1, ::-1]) + 0.5
        ring = ring[(ring != np.roll(ring, 1, 0)).any(1)]
        rings.append(ring[(np.roll(ring, 1, 0) != np.roll(ring, -1, 0)).all(1)])
    return rings
