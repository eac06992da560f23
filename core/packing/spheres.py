"""Spheres, what is asked of a packing, and how one is measured on the true contours."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.errors import InputError
from core.geometry import Box, Floats, Ints, Point, bounding_box
from core.structures.region import Region, merge_boxes, sample_interior, spread_points
from core.support.kernels import kernel

MAX_SPHERES = 60  # the annealer counts overlaps in six bits
# Coverage is measured to about 0.03 points, here and by any other careful program.
COVERAGE_MARGIN_PERCENT = 0.12

_TARGET_SAMPLES, _LEAST_TARGET_SAMPLES = 300_000, 20_000
_SPHERE_SAMPLES = 1_000_000
_FEW_SPHERES = 20  # with more, it pays to pass over those that reach none of the points


@dataclass(frozen=True)
class Sphere:
    center_mm: Point
    diameter_mm: int


@dataclass(frozen=True, kw_only=True)
class PackingWeights:
    """The penalty weights that the sphere methods trade against each other. Each is from 0 to 100.

    A volume is counted in percent of the target's volume.

    Attributes:
        miscovered: The cost of one percent of healthy tissue inside the spheres.
        overlapped: The cost of one percent inside two or more spheres.
        critical: The cost of one percent of structures to avoid inside the spheres.
        shot: The cost of one shot.

    Raises:
        InputError: A weight is outside 0 to 100.
    """

    miscovered: float = 1.0
    overlapped: float = 0.5
    critical: float = 10.0
    shot: float = 0.05

    def __post_init__(self) -> None:
        for name, weight in vars(self).items():
            if not 0 <= weight <= 100:
                raise InputError(f"The {name} weight is {weight:g}; it must be from 0 to 100.")


@dataclass(frozen=True)
class PackingFigures:
    """The covered, miscovered and overlapped volumes of a packing, as percentages of the target's."""

    covered_percent: float
    miscovered_percent: float
    overlapped_percent: float

    @property
    def waste(self) -> float:
        return self.miscovered_percent + self.overlapped_percent / 2


@dataclass(frozen=True, kw_only=True)
class SearchState:
    """Where a search stands. Its criterion is the weighted waste plus a penalty for missed coverage.

    Attributes:
        criterion: That of the packing that the search holds now, which may be worse than its best.
        best_criterion: That of the best packing so far.
        temperature: How much worse a packing is readily accepted. It is 0 during plain descent.
        diameters_mm: The sizes of the spheres that the search holds now.
    """

    criterion: float
    best_criterion: float
    temperature: float
    diameters_mm: tuple[int, ...]


@dataclass(frozen=True)
class PackingStep:
    """The best spheres after one iteration of a search, with their metrics on its search grid."""

    spheres: tuple[Sphere, ...]
    figures: PackingFigures
    state: SearchState | None = None  # None for the finished packing


StepCallback = Callable[[float, PackingStep], None]  # the fraction done, and the best so far


@dataclass(frozen=True, eq=False, kw_only=True)
class PackingTask:
    """One target to fill. `other_targets` are not healthy tissue, and `placed` are their spheres."""

    target: Region
    diameters_mm: tuple[int, ...]
    avoid: tuple[Region, ...] = ()
    other_targets: tuple[Region, ...] = ()
    placed: tuple[Sphere, ...] = ()
    coverage_percent: float = 90.0
    max_spheres: int = 15
    fixed_diameters_mm: tuple[int, ...] = ()  # if given, exactly these spheres are placed
    weights: PackingWeights = PackingWeights()
    work_share: float = (
        1.0  # of the whole search, so that many small lesions do not each take as long as a tumour
    )

    @property
    def safe_coverage_percent(self) -> float:
        return min(100.0, self.coverage_percent + COVERAGE_MARGIN_PERCENT)

    @cached_property
    def _samples(self) -> Floats:
        return sample_interior(self.target, round(_TARGET_SAMPLES * self.work_share**0.5))

    def covered_percent(self, spheres: Sequence[Sphere]) -> float:
        """Return the coverage on the true contours, counting the spheres already placed."""
        return 100 * float((layers_at(self._samples, [*self.placed, *spheres]) > 0).mean())

    def without_idle(self, spheres: Sequence[Sphere]) -> tuple[Sphere, ...]:
        """Drop each sphere that coverage can do without, which never adds waste."""
        kept = sorted(spheres, key=lambda sphere: sphere.diameter_mm)
        if not self.fixed_diameters_mm:
            layers = layers_at(self._samples, [*self.placed, *kept])
            needed = min(
                math.ceil(self.safe_coverage_percent / 100 * len(layers)), int(np.count_nonzero(layers))
            )
            for sphere in list(kept):
                without = layers - layers_at(self._samples, [sphere])
                if len(kept) > 1 and np.count_nonzero(without) >= needed:
                    kept.remove(sphere)
                    layers = without
        return tuple(reversed(kept))


def layers_at(points_mm: Floats, spheres: Sequence[Sphere]) -> Ints:
    """Count the spheres that hold each point."""
    table = np.array([(*sphere.center_mm, sphere.diameter_mm / 2) for sphere in spheres], float)
    layers = np.zeros(len(points_mm), np.int16)
    table = table.reshape(-1, 4)
    if len(table) > _FEW_SPHERES and len(points_mm):
        gaps_mm = np.linalg.norm(table[:, :3] - np.clip(table[:, :3], *bounding_box(points_mm)), axis=1)
        table = table[gaps_mm <= table[:, 3]]
    _count_layers(layers, np.ascontiguousarray(points_mm), table)
    return layers


def measure_packing(spheres: Sequence[Sphere], targets: Sequence[Region]) -> PackingFigures:
    """Measure a packing on the true contours. Several targets count as their union."""
    target_mm3 = covered_mm3 = miscovered_mm3 = overlapped_mm3 = 0.0
    for n, target in enumerate(targets):
        points = sample_interior(target, max(_LEAST_TARGET_SAMPLES, _TARGET_SAMPLES // len(targets)))
        mm3_per_point = target.volume_mm3 / len(points)
        points = _outside(points, _meeting(targets[:n], target.bounds_mm))
        target_mm3 += mm3_per_point * len(points)
        covered_mm3 += mm3_per_point * np.count_nonzero(layers_at(points, spheres))
    boxes = merge_boxes([_bounds(sphere) for sphere in spheres], gap_mm=0)
    mm3_per_point = sum(float(np.prod(high - low)) for low, high in boxes) / _SPHERE_SAMPLES
    for box in boxes:
        points = spread_points(box, mm3_per_point)
        layers = layers_at(points, spheres)
        miscovered_mm3 += mm3_per_point * len(_outside(points[layers > 0], _meeting(targets, box)))
        overlapped_mm3 += mm3_per_point * np.count_nonzero(layers > 1)
    return PackingFigures(
        *(100 * float(mm3) / target_mm3 for mm3 in (covered_mm3, miscovered_mm3, overlapped_mm3))
    )


def _meeting(regions: Sequence[Region], box: Box) -> list[Region]:
    return [
        each
        for each in regions
        if (each.bounds_mm[0] <= box[1]).all() and (box[0] <= each.bounds_mm[1]).all()
    ]


def _outside(points_mm: Floats, regions: Sequence[Region]) -> Floats:
    for region in regions:
        points_mm = points_mm[~region.contains(points_mm)]
    return points_mm


def intrusion_mm3(spheres: Sequence[Sphere], region: Region) -> float:
    """Return the volume of the region that lies inside any sphere."""
    low, high = region.bounds_mm
    boxes = [(np.maximum(a, low), np.minimum(b, high)) for a, b in map(_bounds, spheres)]
    boxes = merge_boxes([(a, b) for a, b in boxes if (a < b).all()], gap_mm=0)
    mm3_per_point = sum(float(np.prod(b - a)) for a, b in boxes) / _SPHERE_SAMPLES
    hits = 0
    for box in boxes:
        points = spread_points(box, mm3_per_point)
        hits += int(np.count_nonzero(region.contains(points[layers_at(points, spheres) > 0])))
    return hits * mm3_per_point


def _bounds(sphere: Sphere) -> tuple[Floats, Floats]:
    return np.subtract(sphere.center_mm, sphere.diameter_mm / 2), np.add(
        sphere.center_mm, sphere.diameter_mm / 2
    )


@kernel
def _count_layers(layers: Ints, points: Floats, spheres: Floats) -> None:
    for s in range(len(spheres)):
        x, y, z, radius = spheres[s, 0], spheres[s, 1], spheres[s, 2], spheres[s, 3]
        for n in range(len(points)):
            layers[n] += (points[n, 0] - x) ** 2 + (points[n, 1] - y) ** 2 + (
                points[n, 2] - z
            ) ** 2 <= radius**2
