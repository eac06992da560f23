"""Holes as DICOM defines them (PS3.3 C.8.8.6.3): each is joined to its outer ring by a narrow channel."""

import numpy as np

from core.geometry import Floats
from core.structures.outlines import PlaneRings

_TOUCHING_MM = 1e-6


def keyhole_rings(plane: PlaneRings) -> list[Floats]:
    """Return one ring for each outline of a plane whose rings do not cross."""
    if len(plane.rings_uv) < 2:
        return plane.rings_uv
    rings = []
    for outline in plane.outlines():
        outer, *holes = sorted(plane.rings_of([outline]), key=lambda ring: -abs(_signed_area(ring)))
        is_positive = _signed_area(outer) > 0
        # From the right, so that each channel ends on the outer ring, or on a hole that has joined it.
        for hole in sorted(holes, key=lambda ring: -ring[:, 0].max()):
            outer = _with_hole(outer, hole[::-1] if (_signed_area(hole) > 0) == is_positive else hole)
        rings.append(outer)
    return rings


def _signed_area(ring: Floats) -> float:
    return float(ring[:, 0] @ np.roll(ring[:, 1], -1) - ring[:, 1] @ np.roll(ring[:, 0], -1)) / 2


def _with_hole(ring: Floats, hole: Floats) -> Floats:
    """Return a ring that also runs around a hole, by a channel from its rightmost corner along u."""
    hole = np.roll(hole, -int(hole[:, 0].argmax()), axis=0)
    (u, v), after = hole[0], np.roll(ring, -1, axis=0)
    edges = np.flatnonzero((ring[:, 1] > v) != (after[:, 1] > v))
    start, end = ring[edges], after[edges]
    gaps = start[:, 0] + (v - start[:, 1]) / (end[:, 1] - start[:, 1]) * (end[:, 0] - start[:, 0]) - u
    if (ahead := np.flatnonzero(gaps > -_TOUCHING_MM)).size:
        nearest = ahead[gaps[ahead].argmin()]
        edge, mouth = edges[nearest], np.array([u + gaps[nearest], v])
    else:  # the hole touches the ring's very top
        edge = np.linalg.norm(ring - hole[0], axis=1).argmin()
        mouth = ring[edge]
    joined = np.vstack([ring[: edge + 1], mouth, hole, hole[0], mouth, ring[edge + 1 :]])
    return joined[np.abs(joined - np.roll(joined, 1, axis=0)).max(1) > _TOUCHING_MM]
