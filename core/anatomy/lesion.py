"""Outlining an enhancing lesion from a click inside it, or a drag across it."""

import numpy as np

from core.anatomy import lesion_search
from core.anatomy.lesion_evidence import Neighbourhood
from core.anatomy.lesion_surface import Surface, rays
from core.errors import InputError
from core.geometry import Floats, Grid, bounding_box, box_corners
from core.imaging.image import Image
from core.structures.mask import Mask, cell_lattice, cells_per_voxel

USUAL_SIZE = 0.5
_SHORTEST_DRAG_MM = 2.0  # less is the wobble of a click
_LONGEST_DRAG_MM = 60.0
_WIDEST_MARGIN_MM = 2.0
_LOBE_MM = 3.0


class LesionFinder:
    """The surface of one lesion, found from a click or a drag.

    Construction takes a moment. `outline` is then quick enough to follow a slider.
    """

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
        self._image_grid, self._near = image.grid, Neighbourhood(image.with_air_low(), middle_mm)
        if length_mm < _SHORTEST_DRAG_MM:
            self._surface = lesion_search.from_click(self._near, middle_mm[None])
            return
        try:
            self._surface = lesion_search.from_drag(self._near, ends_mm)
        except InputError:  # it may have been a stroke inside the lesion
            self._surface = lesion_search.from_click(self._near, ends_mm)

    def outline(self, lattice: Grid, size: float = USUAL_SIZE) -> Mask:
        """Return the lesion as a mask on the lattice.

        `size` runs from 0 to 1, and moves the surface in or out by up to 2 mm, or half its radius.
        """
        margin_mm = 2 * (size - USUAL_SIZE) * min(_WIDEST_MARGIN_MM, self._surface.radius_mm / 2)
        return self._cells(self._surface, lattice, margin_mm)

    def lobe_to(self, point_mm: Floats, lattice: Grid) -> Mask | None:
        """Return the lobe that extends the lesion to a point just outside, or None if that is too far."""
        gap_mm = float(self._surface.beyond_mm(point_mm))
        if gap_mm > max(_LOBE_MM, self._surface.radius_mm / 2):
            return None
        lobed = lesion_search.stretched(self._near, self._surface, point_mm)
        # Keep only the cells near the point, so that what was trimmed elsewhere does not come back.
        around = Surface.sphere(point_mm, _LOBE_MM + 2 * max(gap_mm, 0))
        return self._cells(lobed, lattice, 0) & self._cells(around, lattice, 0)

    def _cells(self, surface: Surface, lattice: Grid, margin_mm: float) -> Mask:
        sampled = self._sampling_grid(lattice)
        box_mm = bounding_box(surface.points_mm(rays(500)), 0.5 + max(margin_mm, 0))
        start, shape = sampled.span_of(box_corners(*box_mm))
        start, stop = np.maximum(start, 0), np.minimum(start + shape, sampled.shape)
        points_mm = sampled.window(start, np.maximum(stop - start, 0)).points_mm()
        inside = surface.beyond_mm(points_mm) <= margin_mm
        layers = lattice.shape[0] // sampled.shape[0]
        return Mask.from_cells(lattice, start * (layers, 1, 1), inside.repeat(layers, 0))

    def _sampling_grid(self, lattice: Grid) -> Grid:
        """Return a grid with one layer per image slice, so that the planned outline is the exported one."""
        if not lattice.same_as(cell_lattice(self._image_grid)):
            return lattice  # a second series may show more than the first one's slices could hold
        return self._image_grid.subdivided((1, *cells_per_voxel(self._image_grid)[1:]))
