"""Shapes between two drawn slices. Each piece blends into its partners on the other slice."""

import numpy as np
from scipy import ndimage

from core.geometry import Bools, Floats

_FORK = 1.5  # a spare piece is a branch if it is at most this many times as far off as the nearest partner


def blended(lower: Bools, upper: Bools, shares: Floats, spacing_mm: Floats) -> Bools:
    """Return a shape for each share of the way from `lower` to `upper`. A piece with no partner stays put."""
    between = np.zeros((len(shares), *lower.shape), bool)
    below, above = _pieces(lower), _pieces(upper)
    for a, b in _partners(below, above, spacing_mm):
        [box] = ndimage.find_objects((below[a] | above[b]).astype(np.uint8))
        between[:, *box] |= _blend_pair(below[a][box], above[b][box], shares, spacing_mm)
    return between


def _pieces(shape: Bools) -> list[Bools]:
    labels, count = ndimage.label(shape, np.ones((3, 3)))
    return [labels == label for label in range(1, count + 1)]


def _partners(below: list[Bools], above: list[Bools], spacing_mm: Floats) -> list[tuple[int, int]]:
    """Pair the pieces that overlap; then, of the rest, the nearest; then the branches of a fork."""
    first, second = (
        np.array([_place_and_size(each, spacing_mm) for each in side]) for side in (below, above)
    )
    apart_mm = np.linalg.norm(first[:, None] - second, axis=2)
    paired = np.array([[upper[lower].any() for upper in above] for lower in below])
    nearest_first = [divmod(int(n), len(above)) for n in np.argsort(apart_mm, axis=None)]
    for a, b in nearest_first:
        paired[a, b] |= not paired[a].any() and not paired[:, b].any()
    for a, b in nearest_first:
        if not paired[a].any() or not paired[:, b].any():
            partners_mm = [*apart_mm[a, paired[a]], *apart_mm[paired[:, b], b]]
            paired[a, b] = apart_mm[a, b] <= _FORK * min(partners_mm)
    return [(a, b) for a, b in np.argwhere(paired).tolist()]


def _place_and_size(piece: Bools, spacing_mm: Floats) -> Floats:
    """Return a piece's centre, and how far it spreads from that."""
    points_mm = np.argwhere(piece) * spacing_mm
    return np.append(points_mm.mean(0), np.sqrt(points_mm.var(0).sum()))


def _blend_pair(lower: Bools, upper: Bools, shares: Floats, spacing_mm: Floats) -> Bools:
    """Blend two pieces. Outsides and holes blend apart, or rings of different sizes would share nothing."""
    solids = [ndimage.binary_fill_holes(each) for each in (lower, upper)]
    drift = np.subtract(ndimage.center_of_mass(solids[1]), ndimage.center_of_mass(solids[0]))
    border = int(np.abs(drift).max()) + 2

    def depths(shapes: list[Bools]) -> list[Floats]:
        """Return both shapes' signed distances. A hole that only one of them has shrinks to nothing."""
        found = [_signed_distance(np.pad(each, border), spacing_mm) for each in shapes if each.any()]
        if len(found) == 1:
            own = int(shapes[1].any())
            gone = ndimage.shift(found[0], drift * (1 - 2 * own), order=1, mode="nearest") - found[0].max()
            found.insert(1 - own, gone)
        return found

    def mixed(fields: list[Floats], share: float) -> Floats:
        # Both slide to where their centre should be, so ones that barely overlap still join.
        blend = (1 - share) * ndimage.shift(fields[0], share * drift, order=1, mode="nearest")
        blend += share * ndimage.shift(fields[1], (share - 1) * drift, order=1, mode="nearest")
        return blend[border:-border, border:-border]

    outsides, holes = depths(solids), depths([solids[0] & ~lower, solids[1] & ~upper])
    least_cells = min(map(np.count_nonzero, (lower, upper)))
    between = []
    for share in shares.tolist():
        depth = np.minimum(mixed(outsides, share), -mixed(holes, share) if holes else np.inf)
        # Thin shapes that do not line up would fade away, so none gets less than the smaller one's area.
        between.append((depth > 0) | (depth >= np.partition(depth.ravel(), -least_cells)[-least_cells]))
    return np.array(between)


def _signed_distance(inside: Bools, spacing_mm: Floats) -> Floats:
    """Return the distance in mm to the shape's edge, positive inside."""
    half_cell = spacing_mm.mean() / 2
    depth, gap = (ndimage.distance_transform_edt(each, spacing_mm) for each in (inside, ~inside))
    return np.where(inside, depth - half_cell, half_cell - gap)
