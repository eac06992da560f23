"""Closed rings in one plane: tracing them, and even-odd arithmetic on them."""

from typing import Any, cast

import contourpy
import numpy as np
from numpy.typing import NDArray

from core.geometry import Bools, Floats, Ints
from core.support.kernels import kernel

# Scan lines added between those through the corners, in case two edges cross in between.
_EXTRA_SCAN_LINES = 64


def ring_edges(rings: list[Floats]) -> Floats:
    """Return the rings' edges, as rows of (u0, v0, u1, v1)."""
    return np.concatenate([np.hstack([ring, np.roll(ring, -1, axis=0)]) for ring in rings])


def level_lines(u: Floats, v: Floats, values: NDArray[Any], level: float) -> list[Floats]:
    """Return the lines where `values[v, u]` crosses the level. A closed line ends on its first point."""
    return cast(list[Floats], contourpy.contour_generator(u, v, values, line_type="Separate").lines(level))


def expand_ranges(first: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Return every member of the ranges `first[n] : first[n] + counts[n]`, as (n, member)."""
    owner = np.repeat(np.arange(len(first)), counts)
    return owner, np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts - first, counts)


def area_and_centroid(edges: Floats) -> tuple[float, Floats]:
    """Return the even-odd area inside the edges, and its centroid.

    It sums trapezoids between scan lines, so nested, keyhole and overlapping rings all come out right.
    """
    v_low, v_high = edges[:, 1::2].min(1), edges[:, 1::2].max(1)
    levels = np.union1d(edges[:, 1], np.linspace(v_low.min(), v_high.max(), _EXTRA_SCAN_LINES))
    first = np.searchsorted(levels, v_low)
    edge, band = expand_ranges(first, np.searchsorted(levels, v_high) - first)
    v = (levels[band] + levels[band + 1]) / 2
    u0, v0, u1, v1 = edges[edge].T
    u = u0 + (v - v0) / (v1 - v0) * (u1 - u0)
    enter, leave = np.lexsort((u, band)).reshape(-1, 2).T
    areas = (u[leave] - u[enter]) * np.diff(levels)[band[enter]]
    total = float(areas.sum())
    if total <= 0:
        return 0.0, edges[:, :2].mean(0)
    return total, np.array([areas @ (u[leave] + u[enter]) / 2, areas @ v[enter]]) / total


def points_along(edges: Floats, spacing_mm: float) -> Floats:
    """Return every corner, and points between them at most `spacing_mm` apart."""
    start, along = edges[:, :2], edges[:, 2:] - edges[:, :2]
    counts = np.maximum(1, np.ceil(np.linalg.norm(along, axis=1) / spacing_mm)).astype(np.int64)
    edge, step = expand_ranges(np.zeros_like(counts), counts)
    return start[edge] + along[edge] * (step / counts[edge])[:, None]


class SlabIndex:
    """The edges of a stack of slabs, filed by slab and band of v, so a point meets only a few."""

    _BANDS = 128

    def __init__(self, edges_by_slab: list[Floats], bottoms: Floats, tops: Floats) -> None:
        edges = np.concatenate(edges_by_slab)
        slab = np.repeat(np.arange(len(edges_by_slab)), [len(e) for e in edges_by_slab])
        v_first = float(edges[:, 1].min())
        bands_per_mm = (self._BANDS - 0.5) / max(float(np.ptp(edges[:, 1])), 1e-9)
        bands = np.sort(((edges[:, 1::2] - v_first) * bands_per_mm).astype(np.int64), axis=1)
        edge, band = expand_ranges(bands[:, 0], bands[:, 1] - bands[:, 0] + 1)
        drawer = slab[edge] * self._BANDS + band
        order = np.argsort(drawer, kind="stable")
        starts = np.searchsorted(drawer[order], np.arange(len(edges_by_slab) * self._BANDS + 1))
        self._tables = (edges[edge[order]], starts, bottoms, tops, v_first, bands_per_mm, self._BANDS)

    def contains(self, uvh: Floats) -> Bools:
        inside = np.zeros(len(uvh), bool)
        _mark_inside(inside, np.ascontiguousarray(uvh, np.float64), *self._tables)
        return inside


@kernel
def _mark_inside(
    inside: Bools,
    uvh: Floats,
    edges: Floats,
    starts: Ints,
    bottoms: Floats,
    tops: Floats,
    v_first: float,
    bands_per_mm: float,
    bands: int,
) -> None:
    for n in range(len(uvh)):
        u, v, height = uvh[n, 0], uvh[n, 1], uvh[n, 2]
        band = (v - v_first) * bands_per_mm
        if not (0 <= band < bands and bottoms[0] <= height < tops[-1]):
            continue
        slab, above = 0, len(bottoms)
        while above - slab > 1:
            middle = (slab + above) // 2
            if bottoms[middle] <= height:
                slab = middle
            else:
                above = middle
        if height >= tops[slab]:
            continue
        drawer = slab * bands + int(band)
        odd = False
        for e in range(starts[drawer], starts[drawer + 1]):
            u0, v0, u1, v1 = edges[e, 0], edges[e, 1], edges[e, 2], edges[e, 3]
            if (v0 > v) != (v1 > v) and u < u0 + (v - v0) / (v1 - v0) * (u1 - u0):
                odd = not odd
        inside[n] = odd
