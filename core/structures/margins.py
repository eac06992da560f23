"""A region grown by a margin in every direction, as contours.

A slab that lies `d` from a plane reaches it with its own shape widened by sqrt(margin² - d²). The result has
an odd number of planes in each of the region's slices, so that one of them still lies on the slice.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from core.geometry import Floats
from core.structures.contours import ContourStack
from core.structures.mask import Mask
from core.structures.region import Region

_MAX_LAYER_MM = 0.35  # a flat top then moves by the margin to within half of this
_TOLERANCE_MM = 0.01  # by which the outlines are simplified
_TIE_MM = 1e-6  # a plane at exactly the margin is taken in, on both sides alike


class _Slab(NamedTuple):
    shape: Any  # a shapely geometry, in (u, v)
    bottom_mm: float
    top_mm: float


def grown(pieces: Sequence[Region], margin_mm: float) -> ContourStack:
    """Return all that lies within a distance of any of a region's pieces."""
    axes, anchor_mm, layer_mm = _planes_of(pieces[0])
    slabs = [slab for piece in pieces for slab in _slabs_of(piece, axes)]
    step_mm = layer_mm / (2 * math.ceil((layer_mm / _MAX_LAYER_MM - 1) / 2) + 1)
    bottoms_mm, tops_mm = np.array([slab[1:] for slab in slabs]).T
    first, last = (np.array([bottoms_mm.min() - margin_mm, tops_mm.max() + margin_mm]) - anchor_mm) / step_mm
    heights_mm, rings_uv = [], []
    for height_mm in anchor_mm + step_mm * np.arange(math.floor(first), math.ceil(last) + 1):
        gaps_mm = np.maximum(np.maximum(bottoms_mm - height_mm, height_mm - tops_mm), 0)
        if not len(near := np.flatnonzero(gaps_mm < margin_mm + _TIE_MM)):
            continue
        widths_mm = np.sqrt(np.maximum(margin_mm**2 - gaps_mm[near] ** 2, 0))
        widened = shapely.buffer([slabs[n].shape for n in near], widths_mm)
        section = shapely.simplify(shapely.union_all(widened), _TOLERANCE_MM)
        heights_mm.append(height_mm)
        rings_uv.append(
            [shapely.get_coordinates(r)[:-1] for r in shapely.get_rings(shapely.get_parts(section))]
        )
    # Faces come from the layers' numbers, so that neighbours share theirs exactly and leave no crack.
    layers = np.rint((np.array(heights_mm) - anchor_mm) / step_mm)
    faces_mm = anchor_mm + step_mm * (layers[:, None] + np.array([-0.5, 0.5]))
    return ContourStack(axes, np.array(heights_mm), tuple(rings_uv), faces_mm)


def _planes_of(region: Region) -> tuple[Floats, float, float]:
    """Return the axes of a region's slices, the height of one of them, and their thickness."""
    if isinstance(region, ContourStack):
        return region.axes, float(region.heights_mm[0]), region.layer_mm
    if not isinstance(region, Mask):
        raise TypeError(f"a {type(region).__name__} cannot be grown")
    normal, _, along = region.lattice.directions
    axes = np.array([along, np.cross(normal, along), normal])
    return axes, float(region.lattice.origin_mm @ normal), float(region.lattice.spacing_mm[0])


def _slabs_of(region: Region, axes: Floats) -> list[_Slab]:
    if isinstance(region, ContourStack):
        filled = ([shapely.make_valid(shapely.Polygon(ring)) for ring in rings] for rings in region.rings_uv)
        shapes = (functools.reduce(shapely.symmetric_difference, shapely.buffer(each, 0)) for each in filled)
        return [_Slab(shape, *faces) for shape, faces in zip(shapes, region.faces_mm.tolist(), strict=True)]
    assert isinstance(region, Mask)
    slabs = []
    for layer in np.flatnonzero(region.cells.any((1, 2))):
        # Each run of cells along a row is a rectangle, between these two corners.
        ends = np.argwhere(np.diff(region.cells[layer], axis=1, prepend=False, append=False)) - 0.5
        ends[1::2, 0] += 1
        corners = region.grid.to_patient(np.insert(ends, 0, layer, axis=1)) @ axes.T
        runs = shapely.box(*corners[::2, :2].round(6).T, *corners[1::2, :2].round(6).T)
        height_mm, half_mm = corners[0, 2], region.lattice.spacing_mm[0] / 2
        slabs.append(_Slab(shapely.union_all(runs), height_mm - half_mm, height_mm + half_mm))
    return slabs
