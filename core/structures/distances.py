"""A lesion's longest diameter, and the gap between two regions."""

from weakref import WeakKeyDictionary

import numpy as np

from core.geometry import Floats
from core.structures.contours import ContourStack
from core.structures.mask import Mask
from core.structures.region import Region

_SURFACE_STEP_MM = 1.0
_MAX_POINTS_PAIRED = 600  # of more, only the corners of the convex hull are tried

# Regions never change, and a protocol asks for their size whenever the prescription is shown.
_LONGEST_MM: WeakKeyDictionary[Region, float] = WeakKeyDictionary()
_SURFACES_MM: WeakKeyDictionary[Region, Floats] = WeakKeyDictionary()


def longest_diameter_mm(region: Region) -> float:
    """Return the greatest distance between two points of any one piece of a region.

    The corners of cells and slabs would make a ball a voxel too wide. So the line runs between the centres
    of cells or the points of contours, unless the whole extent along an axis of the slices is longer.
    """
    if region not in _LONGEST_MM:
        longest_mm = 0.0
        pieces = region.pieces() if region.volume_mm3 else ()
        for piece in sorted(pieces, key=lambda piece: -piece.volume_mm3):
            if np.linalg.norm(np.subtract(*piece.bounds_mm)) > longest_mm:
                longest_mm = max(longest_mm, _piece_diameter_mm(piece))
        _LONGEST_MM[region] = longest_mm
    return _LONGEST_MM[region]


def gap_mm(first: Region, second: Region, *, within_mm: float) -> float:
    """Return the distance between two regions, to about half a mm; or infinity, if it is over `within_mm`."""
    (first_low, first_high), (second_low, second_high) = first.bounds_mm, second.bounds_mm
    if np.maximum(first_low - second_high, second_low - first_high).max() > within_mm:
        return np.inf
    from scipy.spatial import KDTree  # slow to import, and most plans do without it

    ours, theirs = _surface_mm(first), _surface_mm(second)
    if first.contains(theirs).any() or second.contains(ours).any():
        return 0.0
    return float(KDTree(ours).query(theirs, distance_upper_bound=within_mm)[0].min())


def _surface_mm(region: Region) -> Floats:
    if region not in _SURFACES_MM:
        _SURFACES_MM[region] = region.surface_points_mm(_SURFACE_STEP_MM)
    return _SURFACES_MM[region]


def _piece_diameter_mm(piece: Region) -> float:
    if isinstance(piece, Mask):
        is_end = np.diff(piece.cells, axis=2, prepend=False, append=False)
        cells = np.argwhere(piece.cells & (is_end[..., :-1] | is_end[..., 1:]))
        points_mm = piece.grid.to_patient(cells)
        extent_mm = ((np.ptp(cells, axis=0) + 1) * piece.lattice.spacing_mm).max()
    elif isinstance(piece, ContourStack):
        planes = zip(piece.rings_uv, piece.heights_mm, strict=True)
        points_mm = np.vstack([piece.to_patient(ring, height) for rings, height in planes for ring in rings])
        extent_mm = np.ptp(piece.faces_mm)
    else:
        points_mm, extent_mm = _surface_mm(piece), 0.0
    return max(_furthest_apart_mm(points_mm), float(extent_mm))


def _furthest_apart_mm(points_mm: Floats) -> float:
    from scipy.spatial import ConvexHull, distance

    if len(points_mm) > _MAX_POINTS_PAIRED:
        points_mm = points_mm[ConvexHull(points_mm, qhull_options="QJ").vertices]  # QJ allows a flat one
    firsts = range(0, len(points_mm), _MAX_POINTS_PAIRED)
    return max(
        float(distance.cdist(points_mm[n : n + _MAX_POINTS_PAIRED], points_mm[n:]).max()) for n in firsts
    )
