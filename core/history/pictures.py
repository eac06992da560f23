"""Slices of the visits on planes that they all share, for the window and the report."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from core.display.sections import Orientation, Plane, region_outline
from core.geometry import Box, Floats, Grid, box_corners
from core.history.lesions import FollowedLesion, VisitLesion
from core.history.record import FollowUp
from core.imaging.image import Image
from core.structures.structure import Color

FOLLOWED: Color = (240, 96, 72)  # the lesion that is being looked at
OTHER_LESION: Color = (255, 140, 190)
_STRIP_PIXELS = 160
_STRIP_MARGIN_MM = 10.0


@dataclass(frozen=True, eq=False, kw_only=True)
class VisitSlice:
    """A rectangle of one visit. (u, v) are mm to the right and down, in the first visit's coordinates."""

    plane: Plane
    extent_uv: Box
    shades: NDArray[np.uint8] | None  # rows from the top, which fill the extent
    outlines: dict[int, list[Floats]]  # by the lesion's number, for those that the plane cuts


def plane_through(record: FollowUp, point_mm: Floats, orientation: Orientation) -> Plane:
    """Return a plane along the first visit's axes. Its slice 0 passes through the point."""
    return Plane.from_grid(
        Grid.from_steps((1, 1, 1), point_mm, record.visits[0].case.grid.directions), orientation
    )


def visit_slice(
    record: FollowUp,
    visit: int,
    plane: Plane,
    extent_uv: Box,
    pixels: tuple[int, int],
    *,
    contrast: tuple[float, float] = (0.0, 1.0),
) -> VisitSlice:
    """Sample a visit on so many columns and rows. `contrast` shifts and scales its window, in its widths."""
    placed, shades = record.placed[visit - 1], None
    if placed.image and (own := placed.visit.case.image):
        values = _sampled(placed.image, plane, extent_uv, pixels)
        level, width = own.default_window
        share = np.clip(((values - level) / width - contrast[0]) / contrast[1] + 0.5, 0, 1)
        shades = np.rint(255 * np.nan_to_num(1 - share if own.inverted else share)).astype(np.uint8)

    def is_in_view(piece: VisitLesion) -> bool:
        low, high = plane.extent_uv(box_corners(*piece.region.bounds_mm))
        return bool((low < extent_uv[1]).all() and (extent_uv[0] < high).all())

    outlines = {}
    for lesion in record.lesions:
        pieces = filter(is_in_view, sighting.pieces) if (sighting := lesion.at(visit)) else ()
        if lines := [line for piece in pieces for line in region_outline(piece.region, plane, 0)]:
            outlines[lesion.number] = lines
    return VisitSlice(plane=plane, extent_uv=extent_uv, shades=shades, outlines=outlines)


def lesion_strip(
    record: FollowUp,
    lesion: FollowedLesion,
    orientation: Orientation = Orientation.AXIAL,
    *,
    contrast: tuple[float, float] = (0.0, 1.0),
) -> list[VisitSlice]:
    """Return a square through a lesion at every visit, all at one scale. Where it is absent, its place."""
    half_mm = max(each.longest_mm for each in lesion.sightings if each.pieces) / 2 + _STRIP_MARGIN_MM
    strip = []
    for visit in range(1, len(record.placed) + 1):
        center_mm = lesion.outlined_by(visit).pieces[0].center_mm
        plane = plane_through(record, center_mm, orientation)
        extent_uv = plane.to_uv(center_mm) - half_mm, plane.to_uv(center_mm) + half_mm
        strip.append(visit_slice(record, visit, plane, extent_uv, (_STRIP_PIXELS,) * 2, contrast=contrast))
    return strip


def _sampled(image: Image, plane: Plane, extent_uv: Box, pixels: tuple[int, int]) -> Floats:
    """Return the values in rows from the top, with NaN outside. This is quicker than a list of points."""
    steps_mm = (extent_uv[1] - extent_uv[0]) / pixels
    first_uv = extent_uv[0] + steps_mm / 2
    first, right, down = image.grid.to_index(
        plane.to_patient(first_uv + np.vstack([(0, 0), np.diag(steps_mm)]), 0)
    )
    matrix = np.column_stack([np.zeros(3), down - first, right - first])
    return np.asarray(
        ndimage.affine_transform(
            image.values, matrix, first, (1, pixels[1], pixels[0]), np.float32, order=1, cval=np.nan
        )[0]
    )
