"""The tail that a tumour sends into a canal in the bone, which no smooth surface around it can follow.

A tail is as bright as the tumour, lies between dark walls, narrows from a broad base, and ends. A vessel or
the dura runs on, or lies against brain.
"""

import numpy as np
from scipy import ndimage

from core.anatomy.grid_values import GridValues
from core.anatomy.lesion_evidence import Neighbourhood
from core.anatomy.lesion_surface import Surface, rays
from core.geometry import Bools, Floats, Grid, bounding_box

_STEP_MM = 0.6
_SPARE_NODES = 5  # further than any margin reaches
_LENGTHS_MM = (2.5, 14.0)  # the internal auditory canal is about 10 mm long
_BASE_MM = 1.2  # nearer the surface, whatever is bright is the tumour's own blur
_SMALLEST_RADIUS_MM = 2.5  # of a tumour that can have a tail
_ENHANCED = 1.15
# Of the tumour's brightness: a tail's edge, its core, and what is surely tumour.
_EDGE_SHARE, _CORE_SHARE, _CORNER_SHARE = 0.6, 0.72, 0.8
_WALL_MM = (1.2, 2.4)
_DARK, _DARK_SHARE = 0.7, 0.6


def tails_of(near: Neighbourhood, surface: Surface) -> GridValues | None:
    """Return the distance in mm beyond the lesion's tails, negative inside; or None, if it has none."""
    along = rays(162)
    rim_mm = surface.points_mm(along)
    around = near.brightness(rim_mm + 2.5 * along.directions)
    if surface.radius_mm < _SMALLEST_RADIUS_MM or (around < _DARK).mean() < 0.08:
        return None
    level = float(np.median(near.brightness(rim_mm - 1.5 * along.directions)))
    grid = Grid.from_box(*bounding_box(rim_mm, _LENGTHS_MM[1] + 1), max(_STEP_MM, surface.radius_mm / 20))
    points_mm = grid.points_mm()
    values = near.brightness(points_mm)
    is_bright = values > max(_CORE_SHARE * level, _ENHANCED)
    beyond_mm = np.full(grid.shape, np.inf)
    is_seen = values > _EDGE_SHARE * level
    beyond_mm[is_seen] = surface.beyond_mm(points_mm[is_seen])
    pieces, _ = ndimage.label(ndimage.binary_opening(is_bright) & (beyond_mm > _BASE_MM))
    tails = np.zeros(grid.shape, bool)
    step_mm = float(grid.spacing_mm[0])
    boxes = ndimage.find_objects(pieces)
    for number in np.unique(pieces[(pieces > 0) & (beyond_mm < _BASE_MM + step_mm)]):
        box = tuple(slice(max(side.start - 5, 0), side.stop + 5) for side in boxes[number - 1])
        piece = pieces[box] == number
        if _narrows_and_ends(beyond_mm[box][piece]) and _has_dark_walls(
            piece, points_mm[box], values[box], surface, step_mm
        ):
            tails[box] |= piece
    if not tails.any():
        return None
    tails = ndimage.binary_dilation(tails, iterations=3, mask=is_seen)
    tails = ndimage.binary_dilation(tails, iterations=3, mask=beyond_mm < _BASE_MM)  # its base
    # A tumour that is pressed against bone has corners there, which the smooth surface cuts too.
    tails |= (values > _CORNER_SHARE * level) & (beyond_mm < _BASE_MM * 0.75)
    start, stop = np.argwhere(tails).min(0), np.argwhere(tails).max(0) + 1
    tails = np.pad(tails[tuple(map(slice, start, stop))], _SPARE_NODES)
    distance_mm = step_mm * (ndimage.distance_transform_edt(~tails) - ndimage.distance_transform_edt(tails))
    return GridValues(distance_mm.astype(np.float32), grid.window(start - _SPARE_NODES, tails.shape))


def _narrows_and_ends(beyond_mm: Floats) -> bool:
    if not _LENGTHS_MM[0] < beyond_mm.max() < _LENGTHS_MM[1]:
        return False
    sections = np.bincount(((beyond_mm - _BASE_MM) / 1.2).astype(int))
    return bool(sections.max() <= 1.3 * sections[0])


def _has_dark_walls(
    piece: Bools, points_mm: Floats, values: Floats, surface: Surface, step_mm: float
) -> bool:
    inner, outer = (ndimage.binary_dilation(piece, iterations=round(mm / step_mm)) for mm in _WALL_MM)
    wall = outer & ~inner
    is_clear = surface.beyond_mm(points_mm[wall]) > 2 * _BASE_MM
    return bool(is_clear.any() and (values[wall][is_clear] < _DARK).mean() > _DARK_SHARE)
