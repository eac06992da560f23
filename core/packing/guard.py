"""How deep a sphere sinks into surfaces that it should avoid, which a search grid is too coarse to tell."""

import math

import numpy as np

from core.geometry import Floats
from core.packing.workspace import CLEARANCE_MM
from core.support.kernels import kernel

_MAX_DEPTH_MM = 0.5  # from here on the grid sees the intrusion, and its volume is the better measure
# Per unit of the critical weight. Steeper than any gain in waste, so spheres stop at the surface.
COST_PER_MM = 5.0


@kernel
def depth_mm(points: Floats, x: float, y: float, z: float, radius: float) -> float:
    """Return how deep a sphere sinks past the guard points, which have shape (3, n)."""
    reach = radius + CLEARANCE_MM
    a, b, c, limit = np.float32(x), np.float32(y), np.float32(z), np.float32(reach * reach)
    inside = 0
    for n in range(points.shape[1]):  # a count vectorises where a minimum does not
        da, db, dc = points[0, n] - a, points[1, n] - b, points[2, n] - c
        inside += da * da + db * db + dc * dc < limit
    if inside == 0:
        return 0.0
    nearest = limit
    for n in range(points.shape[1]):
        da, db, dc = points[0, n] - a, points[1, n] - b, points[2, n] - c
        nearest = min(nearest, da * da + db * db + dc * dc)
    return min(max(reach - math.sqrt(nearest), 1e-4), _MAX_DEPTH_MM)
