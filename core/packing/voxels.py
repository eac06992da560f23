"""The paper's voxel map: a criterion evaluated on shells, and descent along the six axis directions."""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from core.geometry import Floats, Ints
from core.packing.guard import COST_PER_MM, depth_mm
from core.packing.spheres import PackingWeights
from core.packing.workspace import Workspace
from core.support.kernels import kernel

Bytes = NDArray[np.uint8]

COVERED, MISCOVERED, OVERLAPPED, CRITICAL = range(4)  # the entries of a tally, which counts voxels
_TARGET, _HEALTHY, _CRITICAL = 1, 2, 4  # the bits of a voxel's tissue
_DIRECTIONS = np.array([(1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1)])
# numba compiles a function again for each literal that it is given; this makes one a plain integer.
_whole = cast(Callable[[int], int], np.int64)
_BALL = 6  # after its six shells, a size's last list of offsets is the whole ball


class VoxelMap(NamedTuple):
    """A workspace as flat arrays of voxels. Voxel (i, j, k) is centred (i, j, k) steps from its origin."""

    step_mm: float
    shape: Ints
    strides: Ints
    tissue: Bytes
    blank_counts: Bytes  # spheres over each voxel: other targets' only
    blank_tally: Ints
    target_voxels: Ints  # (n, 3)
    radii_mm: Floats
    offsets: Ints  # from a sphere's centre
    offset_ranges: Ints  # (size, direction or _BALL, 2): the voxels that a step that way enters
    guard: Floats


def build_voxels(space: Workspace) -> VoxelMap:
    task = space.task
    step_mm = 0.5 if task.target.volume_mm3 < 1000 else 1.0
    shape = np.rint(space.size_mm / step_mm).astype(np.int64)
    strides = np.array([shape[1] * shape[2], shape[2], 1])
    lines = np.indices(shape[:2]).reshape(2, -1).T * step_mm
    along = np.broadcast_to(np.arange(shape[2]) * step_mm, (len(lines), shape[2]))
    target = space.inside([task.target], lines, along).ravel()
    healthy = ~(target | space.inside(task.other_targets, lines, along).ravel())
    tissue = (
        _TARGET * target + _HEALTHY * healthy + _CRITICAL * space.inside(task.avoid, lines, along).ravel()
    )
    counts = np.zeros(len(tissue), np.uint8)
    for x, y, z, radius in space.placed:
        inside = ((lines - (x, y)) ** 2).sum(1)[:, None] + (along - z) ** 2 <= radius**2
        counts = np.minimum(counts + inside.ravel(), 2)
    radii_mm = np.array(sorted(set(task.fixed_diameters_mm or task.diameters_mm))) / 2
    lists = [each @ strides for radius in radii_mm for each in _shells_and_ball(radius / step_mm)]
    ends = np.cumsum([len(each) for each in lists])
    return VoxelMap(
        step_mm=step_mm,
        shape=shape,
        strides=strides,
        tissue=tissue.astype(np.uint8),
        blank_counts=counts,
        blank_tally=np.array([np.count_nonzero(counts[target]), 0, 0, 0]),
        target_voxels=np.argwhere(target.reshape(shape)),
        radii_mm=radii_mm,
        offsets=np.concatenate(lists),
        offset_ranges=np.column_stack([np.r_[0, ends[:-1]], ends]).reshape(len(radii_mm), 7, 2),
        guard=space.guard_points,
    )


def _shells_and_ball(radius: float) -> list[Ints]:
    reach = int(radius)
    cube = np.indices([2 * reach + 1] * 3).reshape(3, -1).T - reach
    ball = cube[(cube**2).sum(1) <= radius**2]
    return [*(ball[((ball + step) ** 2).sum(1) > radius**2] + step for step in _DIRECTIONS), ball]


class Placement:
    """Spheres on a voxel map, as rows of (i, j, k, size), with the tally kept up to date."""

    def __init__(self, voxels: VoxelMap, spheres: Ints | None = None) -> None:
        self.voxels = voxels
        self.spheres = np.empty((0, 4), np.int64)
        self.counts = voxels.blank_counts.copy()
        self.tally = voxels.blank_tally.copy()
        if spheres is not None:
            self.add(spheres)

    def add(self, spheres: Ints) -> None:
        reach = np.ceil(self.voxels.radii_mm[spheres[:, 3]] / self.voxels.step_mm).astype(np.int64)[:, None]
        spheres = np.column_stack(
            [np.clip(spheres[:, :3], reach, self.voxels.shape - 1 - reach), spheres[:, 3]]
        )
        _add_balls(self.voxels, self.counts, self.tally, spheres)
        self.spheres = np.vstack([self.spheres, spheres])

    def iterate(self, covered_weight: float, weights: PackingWeights, iterations: int = 1) -> bool:
        """Let every sphere take a step, `iterations` times. Return True if they may not have settled yet."""
        per_voxel = np.array(
            [-covered_weight, weights.miscovered, weights.overlapped, weights.critical], float
        )
        per_mm = weights.critical * COST_PER_MM * len(self.voxels.target_voxels) / 100
        return _descend(
            self.voxels, self.counts, self.tally, self.spheres, per_voxel, float(per_mm), iterations
        )

    @property
    def percents(self) -> Floats:
        return 100 * self.tally / len(self.voxels.target_voxels)

    @property
    def table_mm(self) -> Floats:
        """Rows of (centre, radius) in the workspace."""
        return np.column_stack(
            [self.spheres[:, :3] * self.voxels.step_mm, self.voxels.radii_mm[self.spheres[:, 3]]]
        )

    @property
    def depth_mm(self) -> float:
        return sum(depth_mm(self.voxels.guard, *row) for row in self.table_mm.tolist())


@kernel
def _change(
    voxels: VoxelMap, counts: Bytes, center: int, size: int, part: int, sign: int
) -> tuple[int, int, int, int]:
    """Return what the tally would gain if a sphere entered (+1) or left (-1) a list of voxels."""
    covered = miscovered = overlapped = critical = 0
    alone = 0 if sign > 0 else 1
    for n in range(
        np.uint64(voxels.offset_ranges[size, part, 0]), np.uint64(voxels.offset_ranges[size, part, 1])
    ):
        voxel = np.uint64(center + voxels.offsets[n])
        tissue = voxels.tissue[voxel] * (counts[voxel] == alone)
        covered += tissue & _TARGET
        miscovered += tissue & _HEALTHY
        critical += tissue & _CRITICAL
        overlapped += counts[voxel] == alone + 1
    return sign * covered, sign * (miscovered // _HEALTHY), sign * overlapped, sign * (critical // _CRITICAL)


@kernel
def _apply(
    voxels: VoxelMap, counts: Bytes, tally: Ints, center: int, size: int, part: int, sign: int
) -> None:
    change = _change(voxels, counts, center, size, part, sign)
    for entry in range(4):
        tally[entry] += change[entry]
    for n in range(voxels.offset_ranges[size, part, 0], voxels.offset_ranges[size, part, 1]):
        counts[center + voxels.offsets[n]] += sign


@kernel
def _center(voxels: VoxelMap, sphere: Ints) -> int:
    return sphere[0] * voxels.strides[0] + sphere[1] * voxels.strides[1] + sphere[2]


@kernel
def _add_balls(voxels: VoxelMap, counts: Bytes, tally: Ints, spheres: Ints) -> None:
    for n in range(len(spheres)):
        _apply(voxels, counts, tally, _center(voxels, spheres[n]), spheres[n, 3], _whole(_BALL), _whole(1))


@kernel
def _depth_at(voxels: VoxelMap, sphere: Ints) -> float:
    step = voxels.step_mm
    return depth_mm(
        voxels.guard, sphere[0] * step, sphere[1] * step, sphere[2] * step, voxels.radii_mm[sphere[3]]
    )


@kernel
def _descend(
    voxels: VoxelMap,
    counts: Bytes,
    tally: Ints,
    spheres: Ints,
    per_voxel: Floats,
    per_mm: float,
    iterations: int,
) -> bool:
    enter, leave = _whole(1), _whole(-1)
    for _ in range(iterations):
        moved = False
        for n in range(len(spheres)):
            sphere, size = spheres[n], spheres[n, 3]
            center, depth = _center(voxels, sphere), _depth_at(voxels, sphere)
            reach = voxels.radii_mm[size] / voxels.step_mm
            best, best_cost = -1, -1e-9
            for direction in range(6):
                axis, step = direction // 2, 1 - 2 * (direction % 2)
                if not reach <= sphere[axis] + step <= voxels.shape[axis] - 1 - reach:
                    continue
                # The voxels left behind are those that a step back would enter.
                entered = _change(voxels, counts, center, size, direction, enter)
                left = _change(
                    voxels, counts, center + step * voxels.strides[axis], size, direction ^ 1, leave
                )
                cost = -per_mm * depth
                for entry in range(4):
                    cost += per_voxel[entry] * (entered[entry] + left[entry])
                if cost < best_cost:
                    sphere[axis] += step
                    cost += per_mm * _depth_at(voxels, sphere)
                    sphere[axis] -= step
                if cost < best_cost:
                    best, best_cost = direction, cost
            if best >= 0:
                moved = True
                sphere[best // 2] += 1 - 2 * (best % 2)
                _apply(voxels, counts, tally, center, size, best, enter)
                _apply(voxels, counts, tally, _center(voxels, sphere), size, best ^ 1, leave)
        if not moved:
            return False
    return True
