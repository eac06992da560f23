"""Changes to a whole structure, or to one of its slices. Each returns a new mask."""

import itertools

import numpy as np
from scipy import ndimage

from core.errors import InputError
from core.geometry import Bools, Floats, Grid
from core.structures.mask import Mask, cells_per_voxel
from core.structures.stamps import from_slice_cells, slice_cells, slice_layers

# Distances run between cell centres, and the nearest centre lies about this far inside a surface.
_CENTRE_DEPTH_CELLS = 0.25
_SMOOTHING_MM = 0.8


def with_margin(mask: Mask, margin_mm: float) -> Mask:
    """Grown by a true distance in all directions, or shrunk by a negative one."""
    if not margin_mm or not mask.cells.size:
        return mask
    spacing = mask.lattice.spacing_mm
    pad = np.ceil(max(margin_mm, 0) / spacing).astype(np.int64) + 1
    cells = mask.cells_in(mask.start - pad, mask.start + mask.cells.shape + pad)
    reach_mm = abs(margin_mm) + _CENTRE_DEPTH_CELLS * spacing.mean()
    if margin_mm > 0:
        return Mask.from_cells(
            mask.lattice, mask.start - pad, ndimage.distance_transform_edt(~cells, spacing) <= reach_mm
        )
    return Mask.from_cells(
        mask.lattice, mask.start - pad, ndimage.distance_transform_edt(cells, spacing) > reach_mm
    )


def smoothed(mask: Mask) -> Mask:
    """Without bumps and terraces, and with the same volume."""
    if not mask.cells.size:
        return mask
    field = ndimage.gaussian_filter(
        np.pad(mask.cells, 2).astype(np.float32), _SMOOTHING_MM / mask.lattice.spacing_mm, mode="constant"
    )
    count = np.count_nonzero(mask.cells)
    return Mask.from_cells(mask.lattice, mask.start - 2, field >= np.partition(field.ravel(), -count)[-count])


def without_holes(mask: Mask, axis: int) -> Mask:
    """Fills all that is enclosed within a slice across `axis`, which takes in every closed cavity."""
    if not mask.cells.size:
        return mask
    in_slice = np.zeros((3, 3, 3), bool)
    np.moveaxis(in_slice, axis, 0)[1] = ndimage.generate_binary_structure(2, 1)
    return Mask.from_cells(mask.lattice, mask.start, ndimage.binary_fill_holes(mask.cells, in_slice))


def largest_piece(mask: Mask) -> Mask:
    if not mask.cells.size:
        return mask
    labels, _ = ndimage.label(mask.cells, np.ones((3, 3, 3)))
    return Mask.from_cells(mask.lattice, mask.start, labels == np.bincount(labels.ravel())[1:].argmax() + 1)


def without_slice(mask: Mask, image_grid: Grid, axis: int, index: int) -> Mask:
    cells = mask.cells.copy()
    first, stop = np.maximum(np.array(slice_layers(image_grid, axis, index)) - mask.start[axis], 0)
    np.moveaxis(cells, axis, 0)[first:stop] = False
    return Mask.from_cells(mask.lattice, mask.start, cells)


def with_slice_copied(mask: Mask, image_grid: Grid, axis: int, source: int, index: int) -> Mask:
    """Slice `index` is replaced by a copy of slice `source`."""
    cells = slice_cells(mask, image_grid, axis, source, mask)
    if not cells.any():
        raise InputError("The structure has nothing on that neighbouring slice to copy.")
    return without_slice(mask, image_grid, axis, index) | from_slice_cells(
        cells, image_grid, axis, index, mask
    )


def interpolated(mask: Mask, image_grid: Grid, axis: int) -> Mask:
    """Each run of empty slices is filled with shapes that blend from the one below it to the one above."""
    layers = np.flatnonzero(mask.cells.any(tuple(n for n in range(3) if n != axis))) + mask.start[axis]
    drawn = np.unique(layers // cells_per_voxel(image_grid)[axis]).tolist()
    shapes = {index: slice_cells(mask, image_grid, axis, index, mask) for index in drawn}
    drawn = [index for index in drawn if shapes[index].any()]
    gaps = [(below, above) for below, above in itertools.pairwise(drawn) if above - below > 1]
    if not gaps:
        raise InputError("There is no gap to fill. Draw on two slices of this view, with empty ones between.")
    spacing, filled = np.delete(mask.lattice.spacing_mm, axis), mask
    for below, above in gaps:
        drift = np.subtract(ndimage.center_of_mass(shapes[above]), ndimage.center_of_mass(shapes[below]))
        border = int(np.abs(drift).max()) + 2
        lower, upper = (_signed_distance(np.pad(shapes[index], border), spacing) for index in (below, above))
        for index in range(below + 1, above):
            share = (index - below) / (above - below)
            # Both shapes slide to where their centre should be, so ones that barely overlap still join.
            blend = (1 - share) * ndimage.shift(lower, share * drift, order=1, mode="nearest")
            blend += share * ndimage.shift(upper, (share - 1) * drift, order=1, mode="nearest")
            filled |= from_slice_cells(
                blend[border:-border, border:-border] > 0, image_grid, axis, index, mask
            )
    return filled


def _signed_distance(inside: Bools, spacing_mm: Floats) -> Floats:
    """Positive inside."""
    half_cell = spacing_mm.mean() / 2
    depth, gap = (ndimage.distance_transform_edt(each, spacing_mm) for each in (inside, ~inside))
    return np.where(inside, depth - half_cell, half_cell - gap)
