"""Measures that tell a lesion from the vessels, plexus, dura and cortex that a search of a brain turns up."""

import numpy as np
from scipy import ndimage

from core.anatomy.brain_scan import BrainScan
from core.anatomy.lesion_search import Candidate
from core.anatomy.lesion_surface import Surface, rays
from core.geometry import Floats, bounding_box, box_corners

Measures = dict[str, Floats]  # by name, with a value for each place
RAYS = 40
_FLUID, _ENHANCED = 0.7, 1.3
_WIDE_MM = np.array([10.0, 18.0, 28.0])
_FOLLOWED_MM = 8.0  # how far a bright piece is followed beyond a surface


def ray_measures(scan: BrainScan, centers_mm: Floats, lengths_mm: Floats) -> Measures:
    """Measure many places at once, each given by its centre and the length of each ray to its edge."""
    near, outward = scan.near, rays(RAYS).directions
    span_mm, radius_mm = near.span_mm(outward), lengths_mm.mean(1)

    def along_rays(*distances_mm: Floats) -> Floats:
        return near.brightness(centers_mm[:, None] + np.array(distances_mm)[..., None] * outward)

    rim = along_rays(*(np.maximum(lengths_mm - n * span_mm, 0) for n in (0.7, 1.6))).max(0)
    core = along_rays(0.4 * lengths_mm)[0]
    close = along_rays(*(lengths_mm + span_mm + mm for mm in (0.7, 2.0)))
    far = along_rays(*(lengths_mm + span_mm + mm for mm in (3.5, 5.0, 7.0)))
    around = np.concatenate([close, far]).transpose(1, 0, 2).reshape(len(centers_mm), -1)
    low, level, high = np.percentile(around, [25, 50, 75], axis=1)
    dim, usual, bright = np.percentile(rim, [20, 50, 85], axis=1)
    rise = np.maximum(bright - np.maximum(level, 0.9), 0.05)
    edge = near.edge(centers_mm[:, None] + lengths_mm[..., None] * outward, outward)
    # A thin rim can be seen only along the rays that lie within thick slices.
    is_sharp = span_mm <= np.percentile(span_mm, 45) + 0.01
    crest = (rim - np.maximum(core, close[0]))[:, is_sharp]
    fall = (rim - close.max(0))[:, is_sharp]
    wide_mm = centers_mm[:, None] + (lengths_mm + _WIDE_MM[:, None, None])[..., None] * outward
    wide = near.brightness(wide_mm)
    wide[(scan.depth_mm.at(wide_mm) < 2) | (wide > 1.6)] = 1
    white_matter = np.percentile(wide, 92, axis=(0, 2)).clip(1)
    # A vessel stays bright along some axis, both ways from any point in it.
    axes = rays(2 * RAYS).directions[:RAYS]
    reach_mm = radius_mm[:, None] + near.span_mm(axes) + 0.8
    ends = near.brightness(centers_mm[:, None] + np.array([reach_mm, -reach_mm])[..., None] * axes)
    ends = ((ends - np.maximum(level, 0.9)[:, None]) / rise[:, None]).clip(-0.2, 1.2)
    return {
        "radius_mm": radius_mm,
        "slice_mm": np.full(len(centers_mm), scan.slice_mm),
        "speck": (2 - radius_mm).clip(0),
        "uneven": np.log(lengths_mm).std(1),
        "edge": edge.mean(1),
        "weak_edge": np.sort(edge, axis=1)[:, : RAYS // 4].mean(1),
        "sharp_edge": edge[:, is_sharp].mean(1),
        "crest": np.tanh(crest / 0.1).clip(0).mean(1),
        "weak_fall": np.tanh(np.percentile(fall, 25, axis=1) / 0.15),
        "over_white": np.tanh(np.log(usual.clip(0.5) / white_matter) / 0.15),
        "bright_over_white": np.tanh(np.log(bright.clip(0.5) / white_matter) / 0.2),
        "white_matter": np.log(white_matter),
        "rough_core": np.log(core.std(1).clip(0.02, 0.5)),
        "fluid_in_core": (core < 0.55).mean(1),
        "rim": np.log(usual.clip(0.8, 2.2)),
        "dim_rim": np.log(dim.clip(0.7, 1.6)),
        "bright_rim": np.log(bright.clip(1, 3)),
        "core": np.log(np.median(core, axis=1).clip(0.6, 2.2)),
        "level": level.clip(0.6, 1.3),
        "texture": np.log((high - low).clip(0.03, 0.6)),
        "fluid_close": (close < _FLUID).mean((0, 2)),
        "fluid_far": (far < _FLUID).mean((0, 2)),
        "busy_close": np.sqrt((close > _ENHANCED).mean((0, 2))),
        "busy_far": np.sqrt((far > _ENHANCED).mean((0, 2))),
        "one_way": ends.max((0, 2)),
        "both_ways": ends.min(0).max(1),
        "halo": ends.mean((0, 2)),
        "shallow": np.exp(-scan.depth_mm.at(centers_mm).clip(-2) / 4),
        "outside": (-(scan.depth_mm.at(centers_mm) - 0.7 * radius_mm)).clip(0, 3),
    }


def surface_measures(scan: BrainScan, found: list[Candidate]) -> Measures:
    """Measure fitted surfaces: as `ray_measures` does, by their signs, and by what is joined to them."""
    centers_mm = np.array([each.surface.center_mm for each in found])
    measures = ray_measures(scan, centers_mm, np.array([each.surface.radii_mm(rays(RAYS)) for each in found]))
    for name in ("closed", "faintly_closed", "ringed", "runs_on"):
        measures[name] = np.array([getattr(each.signs, name) for each in found])
    for name in ("contrast", "peak"):
        measures[name] = np.log1p(np.clip([getattr(each.signs, name) for each in found], -0.2, 0.8))
    measures["elongation"] = np.log([each.signs.elongation for each in found])
    joined = np.array([_joined(scan, each.surface) for each in found]).T
    return measures | dict(
        zip(("faint_reach", "faint_bulk", "bright_reach", "bright_bulk"), joined, strict=True)
    )


def _joined(scan: BrainScan, surface: Surface) -> list[float]:
    """Return how far and how much enhancement goes on from the surface, at a low and a high threshold."""
    volume = scan.near.volume
    start, shape = volume.grid.span_of(
        box_corners(*bounding_box(surface.points_mm(rays(RAYS)), _FOLLOWED_MM))
    )
    start, stop = np.maximum(start, 0), np.minimum(start + shape, volume.grid.shape)
    values = volume.values[tuple(map(slice, start, stop))]
    level = max(scan.near.level_around(surface), 0.95)
    rim_mm = surface.center_mm + np.array([0.5, 0.8])[:, None, None] * (
        surface.points_mm(rays(RAYS)) - surface.center_mm
    )
    rise = max(float(np.percentile(scan.near.brightness(rim_mm), 85)) - level, 0.15)
    index = np.nonzero(values > level + 0.35 * rise)
    beyond_mm = surface.beyond_mm(volume.grid.to_patient(np.column_stack(index) + start))
    result = []
    for share in (0.35, 0.7):
        pieces = ndimage.label(values > level + share * rise, np.ones((3, 3, 3)))[0][index]
        joined_mm = beyond_mm[np.isin(pieces, pieces[beyond_mm < 0]) & (pieces > 0) & (beyond_mm > 1)]
        bulk = (joined_mm < _FOLLOWED_MM).sum() * volume.grid.voxel_mm3 / (4 * surface.radius_mm**3)
        result += [min(joined_mm.max(initial=1), _FOLLOWED_MM) / _FOLLOWED_MM, np.log(bulk + 0.1)]
    return result
