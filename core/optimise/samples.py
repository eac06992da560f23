"""The points at which a dose is measured: tissue around a lesion, and the structures that have limits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from core.geometry import Bools, Floats, Grid, Ints, bounding_box
from core.model.course import Allowance
from core.model.lesions import Lesion
from core.model.problem import Limit, LimitKind
from core.optimise import tuning
from core.structures.region import Region, rasterize, sample_interior, spread_coordinates

_FEW_POINTS = 500  # for which a table of all distances is quicker than a loop
_TETRAHEDRON = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])


@dataclass(frozen=True, eq=False, kw_only=True)
class Tissue:
    """Sample points around a lesion, dense where the isodoses lie and sparse elsewhere.

    Points at or in the lesion come first.

    The points whose `rank` is in any interval are an evenly spread sample too, of that share of them.
    """

    points_mm: Floats
    rank: Floats  # from 0 to 1
    cc: Floats  # the volume that each stands for
    is_inside: Bools
    inside_share: Floats  # of the space around each; it makes a sparse sample's coverage less noisy
    depth_mm: Floats  # below the lesion's surface
    is_own: Bools  # no other lesion is nearer


def tissue_around(
    lesion: Lesion,
    neighbours: Sequence[Lesion],
    *,
    count: int,
    lowest_level: float,
    spill_density: float,
    watched: Sequence[Region],
) -> Tissue:
    """Sample the tissue in and around a lesion.

    `lowest_level` is the lowest share of the prescription whose volume matters, and `watched` are structures
    with a limit on a volume.
    """
    region, radius_mm = lesion.region, lesion.radius_mm
    reach_mm = tuning.half_dose_reach_mm(radius_mm) * max(1.0, (0.5 / max(lowest_level, 0.08)) ** 0.7)
    box = bounding_box(region.bounds_mm, reach_mm)
    grid, height_mm = _height_map(lesion, margin_mm=reach_mm, nodes=tuning.MAP_NODES_PER_POINT * count)
    density = _density(height_mm, radius_mm, reach_mm, spill_density)
    for each in watched:
        if each.volume_mm3 < 1000 * tuning.SMALL_STRUCTURE_CC:
            density = np.maximum(density, tuning.WATCHED_DENSITY * (rasterize(each, grid) & (density > 0)))
    per_mm3 = count / (float(density.sum()) * grid.voxel_mm3)
    points_mm, rank, nodes = _thinned(spread_coordinates(box, 1 / per_mm3), grid, density)
    for other in neighbours:
        kept = ~other.region.contains(points_mm) | region.contains(points_mm)
        points_mm, rank, nodes = points_mm[kept], rank[kept], nodes[kept]
    mm3, depth_mm = 1 / (density.ravel()[nodes] * per_mm3), -height_mm.ravel()[nodes]
    is_inside = region.contains(points_mm)
    inside_share = is_inside.astype(float)
    near = np.abs(depth_mm) < 2 * grid.spacing_mm[0]
    blur_mm = tuning.INSIDE_BLUR * np.cbrt(mm3[near])[:, None, None]
    inside_share[near] = region.contains(points_mm[near, None] + _TETRAHEDRON * blur_mm).mean(1)
    is_own = np.ones(len(points_mm), bool)
    if neighbours:
        others_mm = np.concatenate([other.landmarks_mm[::4] for other in neighbours])
        is_own = is_inside | (gaps_mm(points_mm, lesion.landmarks_mm[::4]) < gaps_mm(points_mm, others_mm))
    # Neighbours in the list are neighbours in space, which keeps table look-ups in the cache.
    order = np.lexsort([*np.floor(points_mm / 2).T, ~is_inside & (inside_share == 0)])
    return Tissue(
        points_mm=points_mm[order],
        rank=rank[order],
        cc=mm3[order] / 1000,
        is_inside=is_inside[order],
        inside_share=inside_share[order],
        depth_mm=depth_mm[order],
        is_own=is_own[order],
    )


def _thinned(coordinates_mm: Floats, grid: Grid, density: Floats) -> tuple[Floats, Floats, Ints]:
    """Return the points that the density keeps, with each one's rank and nearest node of the axial grid."""
    count, step_mm = coordinates_mm.shape[1], grid.spacing_mm[0]
    nodes = np.zeros(count, np.int64)
    for row, origin_mm, size in zip(coordinates_mm[::-1], grid.origin_mm[::-1], grid.shape, strict=True):
        nodes *= size
        nodes += ((row - (origin_mm - step_mm / 2)) / step_mm).astype(np.int64)
    # Any stretch of this sequence is itself evenly spread, so thinning it leaves no clumps.
    most = (count * density).ravel()[nodes]
    kept = np.flatnonzero(np.arange(count) < most)
    return np.ascontiguousarray(coordinates_mm[:, kept].T), kept / most[kept], nodes[kept]


def _height_map(lesion: Lesion, *, margin_mm: float, nodes: int) -> tuple[Grid, Floats]:
    """Return a grid, and on it the distance from the lesion's surface, negative inside."""
    low, high = bounding_box(lesion.region.bounds_mm, margin_mm)
    step_mm = float(np.prod(high - low) / nodes) ** (1 / 3)
    grid = Grid.from_box(low, high, step_mm)
    start, shape = grid.span_of(bounding_box(lesion.region.bounds_mm, step_mm))
    window = tuple(map(slice, start, start + shape))
    inside = np.zeros(grid.shape, bool)
    inside[window] = rasterize(lesion.region, grid.window(start, inside[window].shape))
    # A part thinner than the map's step may hold none of its nodes.
    inside[tuple(grid.nearest_index(lesion.landmarks_mm[:-1]).T)] = True
    cells = ndimage.distance_transform_edt(~inside) - 0.5
    cells[window] += inside[window] - ndimage.distance_transform_edt(inside[window])
    return grid, cells * step_mm


def _density(height_mm: Floats, radius_mm: float, reach_mm: float, spill_density: float) -> Floats:
    """Return the density of sample points, relative to that at the surface."""
    near = 1 / (1 + np.abs(height_mm / tuning.surface_band_mm(radius_mm)) ** 3)
    usual_reach_mm = tuning.half_dose_reach_mm(radius_mm)
    floor = np.select(
        [height_mm < 0, height_mm < tuning.SPILL_REACH_SHARE * usual_reach_mm, height_mm < usual_reach_mm],
        [max(tuning.INNER_DENSITY, spill_density), spill_density, tuning.OUTER_DENSITY],
        tuning.OUTER_DENSITY / 4,
    )
    return np.maximum(near, floor) * (height_mm < reach_mm)


@dataclass(frozen=True, eq=False)
class LimitPoints:
    """A limit's sample points, which favour what is near the lesions. Any first few are a fair sample."""

    points_mm: Floats
    weights: Floats  # in a mean
    taken_gy: Floats | float = 0.0  # of a summed limit, by the earlier courses


def limit_points(limit: Limit, lesions: Sequence[Lesion]) -> LimitPoints:
    """Return a limit's sample points. A volume limit has none, as it is measured on the lesions' tissue."""
    if limit.kind is LimitKind.VOLUME:
        return LimitPoints(np.empty((0, 3)), np.empty(0))
    region, random = limit.structure.region, np.random.default_rng(0)
    landmarks_mm = np.concatenate([each.landmarks_mm[:: 1 + len(lesions)] for each in lesions])
    points_mm = inner_mm = sample_interior(region, int(np.clip(region.volume_mm3 / 4, 3000, 30_000)))
    if limit.kind is LimitKind.MEAN:
        points_mm = random.permutation(points_mm) if len(region.pieces()) > 1 else points_mm
        rarity = 1 + (gaps_mm(points_mm, landmarks_mm) / tuning.MEAN_FALLS_OVER_MM) ** 2
        rank = np.arange(len(points_mm)) * rarity
    else:  # the maximum lies on the surface and near a lesion, or else inside a lesion
        within = [each.landmarks_mm[region.contains(each.landmarks_mm)] for each in lesions]
        spacing_mm = max(0.35, region.volume_mm3 ** (1 / 3) / 60)
        points_mm = np.concatenate([region.surface_points_mm(spacing_mm), *within])
        gaps = gaps_mm(points_mm, landmarks_mm)
        rarity = 1 + ((gaps - gaps.min()) / tuning.MAXIMUM_FALLS_OVER_MM) ** 3
        rank = random.random(len(points_mm)) * rarity
    kept = np.argsort(rank, kind="stable")[: tuning.POINTS_PER_LIMIT]
    if limit.allowance:
        return _with_tightest(
            limit.allowance, points_mm[kept], np.concatenate([points_mm, inner_mm]), landmarks_mm
        )
    return LimitPoints(points_mm[kept], rarity[kept] / rarity[kept].sum())


def _with_tightest(
    allowance: Allowance, near_mm: Floats, everywhere_mm: Floats, landmarks_mm: Floats
) -> LimitPoints:
    """Add to the points near the lesions those where earlier courses left least, for their distance."""
    limit, random = allowance.limit, np.random.default_rng(0)
    left = np.maximum(limit.eqd2_gy - allowance.summed_with(None).at(everywhere_mm), limit.eqd2_gy / 100)
    rarity = (left * (tuning.MEAN_FALLS_OVER_MM + gaps_mm(everywhere_mm, landmarks_mm))) ** 3
    order = np.argsort(random.random(len(left)) * rarity, kind="stable")
    tight_mm = everywhere_mm[order[: len(near_mm) // 2]]
    places = np.r_[np.arange(len(near_mm)), 2 * np.arange(len(tight_mm))]
    points_mm = np.concatenate([near_mm, tight_mm])[np.argsort(places, kind="stable")]
    return LimitPoints(points_mm, np.full(len(points_mm), 1 / len(points_mm)), allowance.taken_gy(points_mm))


def gaps_mm(points_mm: Floats, landmarks_mm: Floats) -> Floats:
    """Return the distance from each point to the nearest landmark."""
    if len(points_mm) <= _FEW_POINTS:
        dx, dy, dz = (a[:, None] - b for a, b in zip(points_mm.T, landmarks_mm.T, strict=True))
        return np.sqrt((dx**2 + dy**2 + dz**2).min(1))
    x, y, z = np.ascontiguousarray(points_mm.T, np.float32)
    least = np.full(len(x), np.inf, np.float32)
    for at_x, at_y, at_z in landmarks_mm.tolist():
        np.minimum(least, (x - at_x) ** 2 + (y - at_y) ** 2 + (z - at_z) ** 2, out=least)
    return np.sqrt(least)
