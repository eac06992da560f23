"""The cells under a round brush."""

import numpy as np
from numpy.typing import ArrayLike

from core.geometry import Grid
from core.structures.mask import Mask, cell_lattice, cells_per_voxel


def disc_sweep(image_grid: Grid, axis: int, from_mm: ArrayLike, to_mm: ArrayLike, diameter_mm: float) -> Mask:
    """What a disc covers as it moves in a straight line within one slice across array axis `axis`.

    The slice is the one that holds `to_mm`, and the disc fills its whole thickness. Nothing outside the
    image is covered.
    """
    lattice = cell_lattice(image_grid)
    ends = lattice.to_index([from_mm, to_mm])
    reach = diameter_mm / 2 / lattice.spacing_mm
    start, stop = (
        np.floor(ends.min(0) - reach).astype(np.int64),
        np.ceil(ends.max(0) + reach).astype(np.int64) + 1,
    )
    thickness = cells_per_voxel(image_grid)[axis]
    start[axis] = image_grid.nearest_index(to_mm)[axis] * thickness
    stop[axis] = start[axis] + thickness
    start, stop = np.maximum(start, 0), np.minimum(stop, lattice.shape)
    if (stop <= start).any():
        return Mask.empty(lattice)

    in_plane_mm = lattice.spacing_mm * (np.arange(3) != axis)
    offsets = (np.stack(np.indices(stop - start), -1) + start - ends[0]) * in_plane_mm
    path = (ends[1] - ends[0]) * in_plane_mm
    along = np.clip(offsets @ path / max(float(path @ path), 1e-12), 0, 1)
    distance = np.linalg.norm(offsets - along[..., None] * path, axis=-1)
    return Mask.from_cells(lattice, start, distance <= diameter_mm / 2)
