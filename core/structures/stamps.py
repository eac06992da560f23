"""The cells under a drawing tool, to be added to a structure or cut from it.

`axis` is the image's array axis across the slice shown. Flat stamps fill that slice's whole thickness, and
no stamp reaches outside the image.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from core.errors import InputError
from core.geometry import Bools, Floats, Grid, Ints
from core.imaging.image import Image
from core.structures.contours import ContourStack
from core.structures.mask import Mask, cell_lattice, cells_per_voxel
from core.structures.region import Region, rasterize

ValueRange = tuple[Image, float, float]  # an image, and the lowest and highest value that may be drawn on


def brush_sweep(
    image_grid: Grid,
    axis: int,
    from_mm: ArrayLike,
    to_mm: ArrayLike,
    diameter_mm: float,
    *,
    ball: bool = False,
) -> Mask:
    """Return the cells that a disc or a ball sweeps along a line. A disc is on the slice of `to_mm`.

    On the scan's own slices, a ball fills each slice with its section through that slice's middle. What is
    seen there is then exactly what is exported.
    """
    lattice = cell_lattice(image_grid)
    ends = lattice.to_index(np.array([from_mm, to_mm]))
    reach = diameter_mm / 2 / lattice.spacing_mm
    start = np.floor(ends.min(0) - reach).astype(np.int64)
    stop = np.ceil(ends.max(0) + reach).astype(np.int64) + 1
    mm = lattice.spacing_mm.copy()
    thickness = int(cells_per_voxel(image_grid)[0]) if ball and axis == 0 else 1
    start[0], stop[0] = start[0] // thickness * thickness, -(-stop[0] // thickness) * thickness
    if not ball:
        start[axis], stop[axis] = slice_layers(image_grid, axis, image_grid.nearest_index(to_mm)[axis])
        mm[axis] = 0
    start, stop = np.maximum(start, 0), np.minimum(stop, lattice.shape)
    if (stop <= start).any():
        return Mask.empty(lattice)
    places = [np.arange(start[n], stop[n]) for n in range(3)]
    places[0] = places[0] // thickness * thickness + (thickness - 1) / 2
    a, b, c = np.ix_(*(((places[n] - ends[0, n]) * mm[n]).astype(np.float32) for n in range(3)))
    path = ((ends[1] - ends[0]) * mm).astype(np.float32)
    projected, length_squared = a * path[0] + b * path[1] + c * path[2], max(float(path @ path), 1e-12)
    along = np.clip(projected / length_squared, 0, 1)
    squared = a * a + b * b + c * c - along * (2 * projected - along * length_squared)
    return Mask.from_cells(lattice, start, squared <= (diameter_mm / 2) ** 2)


def polygon(image_grid: Grid, axis: int, corners_mm: Floats) -> Mask:
    """Return the cells inside a closed outline, on the slice of its first corner."""
    lattice = cell_lattice(image_grid)
    if len(corners_mm) < 3:
        return Mask.empty(lattice)
    start, shape = lattice.span_of(corners_mm)
    start, stop = np.maximum(start, 0), np.minimum(start + shape, lattice.shape)
    start[axis], stop[axis] = slice_layers(image_grid, axis, image_grid.nearest_index(corners_mm[0])[axis])
    if (stop <= start).any():
        return Mask.empty(lattice)
    axes = lattice.directions[[(axis + 1) % 3, (axis + 2) % 3, axis]]
    local = corners_mm @ axes.T
    faces = local[:1, 2:] + np.array([-2, 2]) * image_grid.spacing_mm[axis]
    outline = ContourStack(axes, local[:1, 2], ([local[:, :2]],), faces)
    return Mask.from_cells(lattice, start, rasterize(outline, lattice.window(start, stop - start)))


def flood(
    image_grid: Grid,
    axis: int,
    point_mm: ArrayLike,
    region: Region,
    *,
    erase: bool,
    values: ValueRange | None = None,
) -> Mask:
    """Return the unpainted area around a point on its slice; or, to erase, the painted island there."""
    lattice = cell_lattice(image_grid)
    if not lattice.holds(point_mm):
        return Mask.empty(lattice)
    index = int(image_grid.nearest_index(point_mm)[axis])
    whole = _whole_slice(image_grid, axis, index)
    area = slice_cells(Mask.from_region(region, lattice), image_grid, axis, index, whole) == erase
    if values:
        area &= _in_range(whole.grid.points_mm().mean(axis), values)
    labels, _ = ndimage.label(area)
    label = labels[tuple(np.delete(lattice.nearest_index(point_mm), axis))]
    if not label:
        return Mask.empty(lattice)
    area = labels == label
    if not erase and (area[[0, -1]].any() or area[:, [0, -1]].any()):
        raise InputError(
            "The fill would reach the edge of the image. Close the outline, or limit the values."
        )
    return from_slice_cells(area, image_grid, axis, index, whole)


def limited_to(stamp: Mask, values: ValueRange) -> Mask:
    cells = stamp.cells.copy()
    cells[stamp.cells] = _in_range(stamp.grid.to_patient(np.argwhere(stamp.cells)), values)
    return Mask.from_cells(stamp.lattice, stamp.start, cells)


def slice_layers(image_grid: Grid, axis: int, index: int) -> tuple[int, int]:
    """Return the first layer of cells in an image slice, and the one after its last."""
    thickness = int(cells_per_voxel(image_grid)[axis])
    return index * thickness, (index + 1) * thickness


def slice_cells(mask: Mask, image_grid: Grid, axis: int, index: int, extent: Mask) -> Bools:
    """Return a slice as one layer over another mask's in-plane extent, set where half its layers are."""
    start, stop = _slice_window(image_grid, axis, index, extent)
    return mask.cells_in(start, stop).mean(axis) >= 0.5


def from_slice_cells(cells: Bools, image_grid: Grid, axis: int, index: int, extent: Mask) -> Mask:
    """Return the mask that fills a slice with one layer of cells. This reverses `slice_cells`."""
    start, stop = _slice_window(image_grid, axis, index, extent)
    return Mask.from_cells(extent.lattice, start, np.broadcast_to(np.expand_dims(cells, axis), stop - start))


def _slice_window(image_grid: Grid, axis: int, index: int, extent: Mask) -> tuple[Ints, Ints]:
    start, stop = extent.start.copy(), extent.start + extent.cells.shape
    start[axis], stop[axis] = slice_layers(image_grid, axis, index)
    return start, stop


def _whole_slice(image_grid: Grid, axis: int, index: int) -> Mask:
    lattice = cell_lattice(image_grid)
    start, stop = np.zeros(3, np.int64), np.array(lattice.shape)
    start[axis], stop[axis] = slice_layers(image_grid, axis, index)
    return Mask(lattice, start, np.ones(stop - start, bool))


def _in_range(points_mm: Floats, values: ValueRange) -> Bools:
    image, lowest, highest = values
    found = image.value_at(points_mm)
    return (found >= lowest) & (found <= highest)
