"""Changes to a whole structure, or to one of its slices. Each returns a new mask."""

import itertools

import numpy as np
from scipy import ndimage, special

from core.errors import InputError
from core.geometry import Bools, Floats, Grid
from core.structures.interpolation import blended
from core.structures.mask import Mask, cells_per_voxel
from core.structures.stamps import from_slice_cells, slice_cells, slice_layers

# Distances run between cell centres, and the nearest centre lies about this far inside a surface.
_CENTRE_DEPTH_CELLS = 0.25
_DEEPEST_CENTRE_CELLS = 0.75  # the nearest centre is hardly ever deeper than this
_SMOOTHING_MM = 0.8


def with_margin(mask: Mask, margin_mm: float) -> Mask:
    """Grow a mask by a true distance in all directions, or shrink it by a negative one."""
    if not margin_mm or not mask.cells.size:
        return mask
    spacing = mask.lattice.spacing_mm
    pad = np.ceil((max(margin_mm, 0) + spacing.max()) / spacing).astype(np.int64)
    cells = mask.cells_in(mask.start - pad, mask.start + mask.cells.shape + pad)
    grows, size_mm, cell_mm = margin_mm > 0, abs(margin_mm), float(spacing.max())
    gaps_mm = ndimage.distance_transform_edt(cells != grows, spacing)
    reached = gaps_mm <= size_mm + _CENTRE_DEPTH_CELLS * spacing.mean()
    if size_mm < 2 * cell_mm:
        # Centres are a whole cell apart, which is too coarse a measure for a margin of that size.
        near = np.sign(margin_mm) * _heights_above_surface_mm(cells, spacing) <= min(size_mm, cell_mm)
        reached |= near & (gaps_mm <= size_mm + _DEEPEST_CENTRE_CELLS * cell_mm)
    changed = Mask.from_cells(mask.lattice, mask.start - pad, reached == grows)
    if changed == mask:
        raise InputError(
            f"A margin of {size_mm:g} mm changes none of this structure's {cell_mm:.2g} mm cells."
        )
    return changed


def _heights_above_surface_mm(cells: Bools, spacing_mm: Floats) -> Floats:
    """Return the height above the smooth surface that has the cells' volume, valid within a cell of it.

    It uses the fact that a blurred edge is the integral of a normal distribution.
    """
    blur_mm = spacing_mm.max()
    blurred = ndimage.gaussian_filter(cells.astype(np.float32), blur_mm / spacing_mm, mode="constant")
    depths_mm = blur_mm * special.ndtri(blurred.clip(1e-6, 1 - 1e-6))
    count = np.count_nonzero(cells)
    last_and_next = np.partition(depths_mm.ravel(), (-count - 1, -count))[[-count - 1, -count]]
    return last_and_next.mean() - depths_mm


def smoothed(mask: Mask) -> Mask:
    """Return the mask without bumps and terraces, and with the same volume."""
    if not mask.cells.size:
        return mask
    field = ndimage.gaussian_filter(
        np.pad(mask.cells, 2).astype(np.float32), _SMOOTHING_MM / mask.lattice.spacing_mm, mode="constant"
    )
    count = np.count_nonzero(mask.cells)
    return Mask.from_cells(mask.lattice, mask.start - 2, field >= np.partition(field.ravel(), -count)[-count])


def without_holes(mask: Mask, axis: int) -> Mask:
    """Fill all that is enclosed within a slice across `axis`, which takes in every closed cavity."""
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
    """Return the mask with slice `index` replaced by a copy of slice `source`."""
    cells = slice_cells(mask, image_grid, axis, source, mask)
    if not cells.any():
        raise InputError("The structure has nothing on that neighbouring slice to copy.")
    return without_slice(mask, image_grid, axis, index) | from_slice_cells(
        cells, image_grid, axis, index, mask
    )


def interpolated(mask: Mask, image_grid: Grid, axis: int) -> Mask:
    """Fill each run of empty slices with shapes that blend from the one below it to the one above."""
    layers = np.flatnonzero(mask.cells.any(tuple(n for n in range(3) if n != axis))) + mask.start[axis]
    drawn = np.unique(layers // cells_per_voxel(image_grid)[axis]).tolist()
    shapes = {index: slice_cells(mask, image_grid, axis, index, mask) for index in drawn}
    drawn = [index for index in drawn if shapes[index].any()]
    gaps = [(below, above) for below, above in itertools.pairwise(drawn) if above - below > 1]
    if not gaps:
        raise InputError("There is no gap to fill. Draw on two slices of this view, with empty ones between.")
    spacing, filled = np.delete(mask.lattice.spacing_mm, axis), mask
    for below, above in gaps:
        between = range(below + 1, above)
        shares = (np.array(between) - below) / (above - below)
        for index, cells in zip(between, blended(shapes[below], shapes[above], shares, spacing), strict=True):
            filled |= from_slice_cells(cells, image_grid, axis, index, mask)
    return filled
