"""Outlining an enhancing lesion from a click inside it, or a drag across it."""

import numpy as np
from scipy import ndimage

from core.anatomy import lesion_search
from core.anatomy.grid_values import GridValues
from core.anatomy.lesion_evidence import Neighbourhood
from core.anatomy.lesion_surface import Surface, rays
from core.anatomy.lesion_tail import tails_of
from core.errors import InputError
from core.geometry import Floats, Grid, bounding_box, box_corners
from core.imaging.image import Image
from core.structures.mask import Mask, cell_lattice, cells_per_voxel

USUAL_SIZE = 0.5
_SHORTEST_DRAG_MM = 2.0  # less is the wobble of a click
_LONGEST_DRAG_MM = 60.0
_WIDEST_MARGIN_MM = 2.0
_LOBE_MM = 3.0


class FoundLesion:
    """The surface of one lesion, whose `outline` is quick enough to follow a slider."""

    def __init__(self, image_grid: Grid, near: Neighbourhood, surface: Surface) -> None:
        self._image_grid, self._near, self._surface = image_grid, near, surface
        self._tails = tails_of(near, surface)

    def outline(self, lattice: Grid, size: float = USUAL_SIZE) -> Mask:
        """Return the lesion as a mask on the lattice.

        `size` runs from 0 to 1, and moves the surface in or out by up to 2 mm, or half its radius.
        """
        margin_mm = 2 * (size - USUAL_SIZE) * min(_WIDEST_MARGIN_MM, self._surface.radius_mm / 2)
        return _cells(self._surface, self._image_grid, lattice, margin_mm=margin_mm, tails=self._tails)

    def lobe_to(self, point_mm: Floats, lattice: Grid) -> Mask | None:
        """Return the lobe that extends the lesion to a point just outside, or None if that is too far."""
        gap_mm = float(self._surface.beyond_mm(point_mm))
        if gap_mm > max(_LOBE_MM, self._surface.radius_mm / 2):
            return None
        lobed = lesion_search.stretched(self._near, self._surface, point_mm)
        # Keep only the cells near the point, so that what was trimmed elsewhere does not come back.
        around = Surface.sphere(point_mm, _LOBE_MM + 2 * max(gap_mm, 0))
        return _cells(lobed, self._image_grid, lattice) & _cells(around, self._image_grid, lattice)


class LesionFinder(FoundLesion):
    """A lesion that is found from a click or a drag, which takes a moment."""

    def __init__(self, image: Image, points_mm: Floats) -> None:
        """Find the lesion. The first and last points are the ends of a drag, or a click if they are close."""
        ends_mm = points_mm[[0, -1]]
        length_mm, middle_mm = np.linalg.norm(ends_mm[1] - ends_mm[0]), ends_mm.mean(0)
        if not image.grid.holds(middle_mm):
            raise InputError("That point is outside the image.")
        if length_mm > _LONGEST_DRAG_MM:
            raise InputError(
                f"That drag is {length_mm:.0f} mm long, and can be {_LONGEST_DRAG_MM:.0f} mm at most. "
                "Drag across one lesion, from edge to edge."
            )
        near = Neighbourhood.around(image.with_air_low(), middle_mm)
        if length_mm < _SHORTEST_DRAG_MM:
            surface = lesion_search.from_click(near, middle_mm[None])
        else:
            try:
                surface = lesion_search.from_drag(near, ends_mm)
            except InputError:  # it may have been a stroke inside the lesion
                surface = lesion_search.from_click(near, ends_mm)
        super().__init__(image.grid, near, surface)


def _cells(
    surface: Surface,
    image_grid: Grid,
    lattice: Grid,
    *,
    margin_mm: float = 0.0,
    tails: GridValues | None = None,
) -> Mask:
    """Return the cells of the lattice that are within `margin_mm` of a surface, or of its tails."""
    sampled, extremes_mm = _sampling_grid(image_grid, lattice), surface.points_mm(rays(500))
    if tails:
        extremes_mm = np.vstack([extremes_mm, tails.grid.to_patient(np.argwhere(tails.values < 0))])
    start, shape = sampled.span_of(box_corners(*bounding_box(extremes_mm, 0.5 + max(margin_mm, 0))))
    start, stop = np.maximum(start, 0), np.minimum(start + shape, sampled.shape)
    points_mm = sampled.window(start, np.maximum(stop - start, 0)).points_mm()
    inside = surface.beyond_mm(points_mm) <= margin_mm
    if tails:  # of which a slice may cut off a crumb
        pieces, _ = ndimage.label(inside | (tails.at(points_mm) <= margin_mm))
        inside = np.isin(pieces, pieces[inside])
    layers = lattice.shape[0] // sampled.shape[0]
    return Mask.from_cells(lattice, start * (layers, 1, 1), inside.repeat(layers, 0))


def _sampling_grid(image_grid: Grid, lattice: Grid) -> Grid:
    """Return a grid with one layer per image slice, so that the planned outline is the exported one."""
    if not lattice.same_as(cell_lattice(image_grid)):
        return lattice  # a second series may show more than the first one's slices could hold
    return image_grid.subdivided((1, *cells_per_voxel(image_grid)[1:]))
