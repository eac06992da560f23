"""What the rings on one plane enclose, and which outlines overlap when seen along the normal."""

from collections import Counter
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from core.geometry import Bools, Floats, Ints
from core.structures.polygons import expand_ranges

Shapes = NDArray[Any]  # of shapely's geometries

# Rounded coordinates make rings that should coincide stray by about this, on average along their length.
_SLIVER_MM = 0.005
_MOST_SLIVER_SHARE = 0.05  # so that the whole of a tiny ring is never taken for rounding


@dataclass(frozen=True, eq=False)
class Outline:
    """A ring with its holes."""

    ring_numbers: list[int]  # among the rings of its plane
    shape: Any


class PlaneRings:
    """The rings of one plane, and how they lie to each other."""

    def __init__(self, rings_uv: list[Floats]) -> None:
        self.rings_uv = rings_uv
        self._shapes = np.array([_filled(ring) for ring in rings_uv])
        self._around: list[set[int]] = [set() for _ in rings_uv]  # the larger rings that hold each
        self._repeats: dict[int, int] = {}  # each, with the copy that stands for it
        self._crossing: list[tuple[int, int]] = []
        if len(rings_uv) > 1:
            self._compare()

    @property
    def cross(self) -> bool:
        return bool(self._crossing)

    def without_repeats(self) -> "PlaneRings":
        kept = [ring for n, ring in enumerate(self.rings_uv) if n not in self._repeats]
        return PlaneRings(kept) if self._repeats else self

    def without_cancelled(self) -> "PlaneRings":
        """Return the same even-odd area with no ring repeated: two copies cancel each other."""
        copies = Counter(self._repeats.values())
        kept = [ring for n, ring in enumerate(self.rings_uv) if n not in self._repeats and copies[n] % 2 == 0]
        return PlaneRings(kept) if self._repeats else self

    def joined(self) -> "PlaneRings":
        """Replace rings that cross by the edge of all that they cover. Holes stay holes."""
        if not self.cross:
            return self
        solids: dict[int, Any] = {}
        for n in np.argsort(shapely.area(self._shapes)).tolist():
            holes = [solid for inner, solid in solids.items() if n in self._directly_around(inner)]
            solids[n] = self._shapes[n].difference(shapely.union_all(holes))
        whole = shapely.union_all([solid for n, solid in solids.items() if not self._around[n]])
        rings = shapely.get_rings(shapely.get_parts(whole))
        return PlaneRings([shapely.get_coordinates(ring)[:-1] for ring in rings])

    def rings_of(self, outlines: list[Outline]) -> list[Floats]:
        """Return the rings of some outlines, in their original order."""
        return [self.rings_uv[n] for n in sorted(n for each in outlines for n in each.ring_numbers)]

    def outlines(self) -> list[Outline]:
        """Group the rings into outlines. They combine even-odd, so an island in a hole is one of its own."""
        if len(self.rings_uv) == 1:
            return [Outline([0], self._shapes[0])]
        tangled = self.cross or self._repeats  # then depth does not tell a hole from an island
        pairs = self._crossing + [
            (inner, outer)
            for inner, around in enumerate(self._around)
            if tangled or len(around) % 2
            for outer in self._directly_around(inner)
        ]
        labels = group_labels(len(self.rings_uv), *np.array(pairs, int).reshape(-1, 2).T)
        groups = (np.flatnonzero(labels == label) for label in range(labels.max() + 1))
        return [
            Outline(own.tolist(), reduce(shapely.symmetric_difference, self._shapes[own])) for own in groups
        ]

    def _directly_around(self, inner: int) -> set[int]:
        around = self._around[inner]
        return around.difference(*(self._around[outer] for outer in around))

    def _compare(self) -> None:
        shapes, areas = self._shapes, shapely.area(self._shapes)
        slivers = np.minimum(_SLIVER_MM * shapely.length(shapes), _MOST_SLIVER_SHARE * areas)
        for a, b in shapely.STRtree(shapes).query(shapes, "intersects").T.tolist():
            if (areas[a], b) >= (areas[b], a):
                continue  # each pair once, with `a` the smaller, or else the later
            shared = shapes[a].intersection(shapes[b]).area
            if areas[a] - shared <= slivers[a]:
                self._around[a].add(b)
                if areas[b] - shared <= slivers[b]:
                    self._repeats[a] = max(b, self._repeats.get(a, b), key=lambda n: (areas[n], -n))
            elif shared > slivers[a]:
                self._crossing.append((a, b))


def group_labels(count: int, first: Ints, second: Ints) -> Ints:
    """Label items from 0, with the same label for those that a chain of the pairs connects."""
    from scipy.sparse import coo_array, csgraph  # slow to load

    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return csgraph.connected_components(links, directed=False)[1]


def facing_pairs(shapes: Shapes, heights_mm: Floats) -> tuple[Ints, Ints]:
    """Return the lower and upper outlines that overlap, where neither overlaps any between the two."""
    upward = _first_met(shapes, heights_mm)
    downward = {(lower, upper) for upper, lower in _first_met(shapes, -heights_mm)}
    lower, upper = np.array(sorted(upward & downward), int).reshape(-1, 2).T
    return lower, upper


def meeting_pairs(shapes: Shapes, faces_mm: Floats, slack_mm: float) -> tuple[Ints, Ints]:
    """Return the pairs of outlines whose slabs overlap, or come within `slack_mm` along the normal."""
    order = np.argsort(faces_mm[:, 0], kind="stable")
    bottoms, tops = faces_mm[order].T
    after = np.arange(1, len(order) + 1)
    first, second = expand_ranges(after, np.searchsorted(bottoms, tops + slack_mm, "right") - after)
    first, second = order[first], order[second]
    meet = _overlap(shapes, shapely.bounds(shapes), first, second)
    return first[meet], second[meet]


def widths_mm(shapes: Shapes) -> Floats:
    """Return the diameters of discs with the same areas as the shapes."""
    return 2 * np.sqrt(shapely.area(shapes) / np.pi)


def _filled(ring_uv: Floats) -> Any:
    """Return the area inside a ring. One that crosses or touches itself, like a keyhole, is read even-odd."""
    shape = shapely.polygons(ring_uv)
    if shape.is_valid:
        return shape
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shape)))
    return shapely.MultiPolygon([part for part in parts if part.area])


def _first_met(shapes: Shapes, heights_mm: Floats) -> set[tuple[int, int]]:
    """Pair each outline with those that it overlaps on the nearest higher plane that has any."""
    found: set[tuple[int, int]] = set()
    waiting, boxes = np.zeros(0, int), shapely.bounds(shapes)
    for height in np.unique(heights_mm):
        here = np.flatnonzero(heights_mm == height)
        first, second = np.repeat(waiting, len(here)), np.tile(here, len(waiting))
        meet = _overlap(shapes, boxes, first, second)
        met = first[meet].tolist()
        found.update(zip(met, second[meet].tolist(), strict=True))
        waiting = np.array([*set(waiting.tolist()).difference(met), *here])
    return found


def _overlap(shapes: Shapes, boxes: Floats, first: Ints, second: Ints) -> Bools:
    reach = (boxes[first, :2] <= boxes[second, 2:]) & (boxes[second, :2] <= boxes[first, 2:])
    meet = np.asarray(reach.all(1))
    shapely.prepare(shapes[first[meet]])
    meet[meet] = shapely.intersects(shapes[first[meet]], shapes[second[meet]])
    return meet
