"""Slices of the visits on planes that they all share, for the window and the report."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from core.display.sections import Orientation, Plane, region_outline
from core.geometry import Box, Floats, Grid
from core.history.lesions import FollowedLesion
from core.history.record import FollowUp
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
        u, v = (a + (np.arange(n) + 0.5) * (b - a) / n for a, b, n in zip(*extent_uv, pixels, strict=True))
        right, down = plane.basis
        values = placed.image.value_at(
            (plane.to_patient((0, 0), 0) + v[:, None, None] * down) + u[:, None] * right
        )
        level, width = own.default_window
        share = np.clip(((values - level) / width - contrast[0]) / contrast[1] + 0.5, 0, 1)
        shades = np.rint(255 * np.nan_to_num(1 - share if own.inverted else share)).astype(np.uint8)
    outlines = {}
    for lesion in record.lesions:
        pieces = sighting.pieces if (sighting := lesion.at(visit)) else ()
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
