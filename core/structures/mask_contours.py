"""Tracing a mask's cells as contours, for export."""

from collections.abc import Sequence

import numpy as np

from core.geometry import Bools, Floats, Grid
from core.structures.contours import ContourStack
from core.structures.mask import Mask, cell_lattice, cells_per_voxel
from core.structures.polygons import level_lines
from core.structures.region import Region
from core.structures.stamps import slice_cells

_NEAR_EDGE = 0.4999  # nodes just inside each cell's edges make the tracer follow those edges


def stack_of(region: Region, image_grid: Grid, plane_indices: Sequence[float] = ()) -> ContourStack | None:
    """Return an imported structure's own contours, or else its cells' edges; None if no plane meets any.

    Painted cells are traced on the image's slices, or on `plane_indices` if the scanner's slices lay
    elsewhere. An imported mask is traced on its own slices, so that its solid is kept exactly.
    """
    if isinstance(region, ContourStack):
        return region
    if isinstance(region, Mask) and not is_painted(region, image_grid):
        mask = _sliced_along(region, image_grid.directions[0])
        image_grid = mask.grid
        slabs = [((float(n), n - 0.5, n + 0.5), cells) for n, cells in enumerate(mask.cells) if cells.any()]
    else:
        mask = Mask.from_region(region, cell_lattice(image_grid))
        slabs = _traced_slabs(mask, image_grid, plane_indices)
    axes = image_grid.directions[[1, 2, 0]]
    if not slabs:
        return None
    rings_uv: tuple[list[Floats], ...] = tuple(
        [mask.grid.to_patient(np.insert(ring, 0, 0, axis=1)) @ axes[:2].T for ring in cell_edges(cells)]
        for _, cells in slabs
    )
    heights = (
        image_grid.origin_mm @ axes[2] + np.array([each for each, _ in slabs]) * image_grid.spacing_mm[0]
    )
    return ContourStack(axes, heights[:, 0], rings_uv, heights[:, 1:])


def is_painted(region: Region, image_grid: Grid) -> bool:
    """Return whether a region is made of the cells that painting on this image makes."""
    return isinstance(region, Mask) and region.lattice.same_as(cell_lattice(image_grid))


def _sliced_along(mask: Mask, normal: Floats) -> Mask:
    """Return the same cells, with the axis that is nearest to a normal first."""
    order = np.roll(np.arange(3), -int(np.abs(mask.lattice.directions @ normal).argmax()))
    cells = mask.cells.transpose(order)
    grid = Grid.from_steps(cells.shape, mask.grid.origin_mm, mask.grid.steps_mm[order])
    return Mask(grid, np.zeros(3, np.int64), cells)


def traced_volume_mm3(mask: Mask, image_grid: Grid, plane_indices: Sequence[float] = ()) -> float:
    """Return the volume that `stack_of` would give, without the work of tracing."""
    mask = Mask.from_region(mask, cell_lattice(image_grid))
    slabs = _traced_slabs(mask, image_grid, plane_indices)
    columns = sum((top - bottom) * np.count_nonzero(cells) for (_, bottom, top), cells in slabs)
    return float(columns * cells_per_voxel(image_grid)[0] * mask.lattice.voxel_mm3)


def _traced_slabs(
    mask: Mask, image_grid: Grid, plane_indices: Sequence[float]
) -> list[tuple[tuple[float, float, float], Bools]]:
    """Return each plane with its slab's bottom and top, as slice indices, and with its cells."""
    if not mask.cells.size:
        return []
    thickness = int(cells_per_voxel(image_grid)[0])
    first, last = mask.start[0] // thickness, (mask.start[0] + len(mask.cells) - 1) // thickness
    cells = {n: slice_cells(mask, image_grid, 0, n, mask) for n in range(first, last + 1)}
    drawn = np.array([n for n in cells if cells[n].any()], int)
    slabs = []
    for run in filter(len, np.split(drawn, np.flatnonzero(np.diff(drawn) > 1) + 1)):
        # Cells past the image's last slice, or between two of the scanner's, are not dropped for that.
        planes = {index for index in plane_indices if run[0] <= round(index) <= run[-1]}
        planes |= {n for n in run.tolist() if not planes or not 0 <= n < image_grid.shape[0]}
        ordered = np.array(sorted(planes), float)
        faces = [run[0] - 0.5, *(ordered[:-1] + ordered[1:]) / 2, run[-1] + 0.5]
        slabs += [((at, faces[n], faces[n + 1]), cells[round(at)]) for n, at in enumerate(ordered.tolist())]
    return slabs


def cell_edges(cells: Bools) -> list[Floats]:
    """Return the edges of the cells, as rings of (row, column) corners."""
    doubled = np.pad(cells, 1).repeat(2, 0).repeat(2, 1).astype(float)
    rows, columns = ((np.arange(-1, n + 1)[:, None] + (-_NEAR_EDGE, _NEAR_EDGE)).ravel() for n in cells.shape)
    rings = []
    for line in level_lines(columns, rows, doubled, 0.5):
        ring = np.floor(line[:-1, ::-1]) + 0.5
        ring = ring[(ring != np.roll(ring, 1, 0)).any(1)]
        rings.append(ring[(np.roll(ring, 1, 0) != np.roll(ring, -1, 0)).all(1)])
    return rings
