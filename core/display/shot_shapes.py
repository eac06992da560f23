"""The shapes that shots are drawn as.

A shot whose sectors are alike is a sphere of its collimator's size, which is about three quarters as wide as
its half-maximum isodose. A shot whose sectors differ is its own such isodose, shrunk in the same ratio.
"""

from functools import cache, lru_cache

import numpy as np

from core.display.palette import collimator_color
from core.display.sections import Plane
from core.dose.engine import DoseEngine
from core.dose.machine import Machine
from core.dose.shot import BLOCKED, Shot
from core.geometry import Floats, Ints
from core.imaging.frame import Frame
from core.structures.colors import Color

MERIDIANS = 32  # a multiple of 16, so that the edges of eight sectors are meridians
_RADII_MM = np.r_[0, np.geomspace(1.2, 40, 23)]
_PROFILE_STEP_MM = 0.02
_RAY_STEP_MM = 0.2


@cache
def sphere_directions() -> Floats:
    """Return unit vectors as [from top to bottom, from anterior through the left and round again, xyz]."""
    polar = np.linspace(0, np.pi, MERIDIANS // 2 + 1)[:, None]
    azimuth = np.linspace(0, 2 * np.pi, MERIDIANS + 1)
    parts = np.sin(polar) * np.sin(azimuth), -np.sin(polar) * np.cos(azimuth), np.cos(polar)
    return np.stack(np.broadcast_arrays(*parts), -1)


def shot_color(shot: Shot) -> Color:
    """Return the colour of a shot's size, or the mean of those of its open sectors."""
    return _mean_color(tuple(shot.sectors_of(1)))


def shot_surface(shot: Shot, machine: Machine, frame: Frame | None) -> Floats:
    """Return points on a shot's surface, in mm from its centre and arranged as `sphere_directions`."""
    if not shot.sectors_mm:
        return sphere_directions() * shot.collimator_mm / 2
    return _mixed_surface(machine, frame, tuple(shot.sectors_mm), shot.gamma_deg)


def meridian_sectors(sector_count: int) -> Ints:
    """Return the sector, from 0, of the strip that follows each meridian."""
    return np.rint((np.arange(MERIDIANS) + 0.5) * sector_count / MERIDIANS).astype(int) % sector_count


def surface_section(surface_mm: Floats, plane: Plane, index: int) -> Floats:
    """Return a closed line in (u, v) where a shot's surface crosses a slice. It is empty if there is none."""
    heights_mm = surface_mm @ plane.normal - plane.height_mm(index)
    crossings = []
    for first, second in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
        is_cut = (heights_mm[first] > 0) != (heights_mm[second] > 0)
        below, above = heights_mm[first][is_cut, None], heights_mm[second][is_cut, None]
        crossings.append(
            (surface_mm[first][is_cut] * above - surface_mm[second][is_cut] * below) / (above - below)
        )
    uv = plane.to_uv(np.concatenate(crossings))
    if not len(uv):
        return uv
    order = np.argsort(np.arctan2(*(uv - uv.mean(0)).T))
    return uv[[*order, order[0]]]


def surface_holds(offsets_mm: Floats, points_mm: Floats, margin_mm: float = 0.0) -> np.ndarray:
    """Return which points are inside a `shot_surface`. Both are measured from the shot's centre."""
    nodes = offsets_mm.reshape(-1, 3)
    radii_mm = np.linalg.norm(nodes, axis=1)
    nearest = (points_mm @ (nodes / radii_mm[:, None]).T).argmax(1)
    return np.asarray(np.linalg.norm(points_mm, axis=1) <= radii_mm[nearest] + margin_mm)


def ray_entry_mm(offsets_mm: Floats, origin_mm: Floats, direction: Floats) -> float:
    """Return how far a ray goes to a `shot_surface`, or infinity. The origin is from the shot's centre."""
    direction, reach_mm = direction / np.linalg.norm(direction), np.linalg.norm(offsets_mm, axis=-1).max()
    nearest_mm = -origin_mm @ direction
    if np.linalg.norm(origin_mm + nearest_mm * direction) > reach_mm:
        return np.inf
    along_mm = np.arange(max(0.0, nearest_mm - reach_mm), nearest_mm + reach_mm, _RAY_STEP_MM)
    is_inside = surface_holds(offsets_mm, origin_mm + np.outer(along_mm, direction))
    return float(along_mm[is_inside].min(initial=np.inf))


@lru_cache(maxsize=1024)
def _mean_color(sizes_mm: tuple[int, ...]) -> Color:
    red, green, blue = np.mean([collimator_color(mm) for mm in sizes_mm if mm != BLOCKED], axis=0)
    return round(red), round(green), round(blue)


@lru_cache(maxsize=1024)
def _mixed_surface(
    machine: Machine, frame: Frame | None, sizes_mm: tuple[int, ...], gamma_deg: int
) -> Floats:
    opened = [(sector, mm) for sector, mm in enumerate(sizes_mm) if mm != BLOCKED]
    radii_mm = _half_radii_mm(np.sum([_sector_rates(machine, mm)[sector] for sector, mm in opened], axis=0))
    ratio = np.mean([_drawn_ratio(machine, mm) for _, mm in opened])
    to_patient = DoseEngine(machine, 1.0, frame=frame).unit_to_patient(gamma_deg)
    return np.asarray(ratio * radii_mm[..., None] * sphere_directions() @ to_patient.T)


@lru_cache(maxsize=16)
def _drawn_ratio(machine: Machine, size_mm: int) -> float:
    """Return the width of a sphere of the collimator's size over that of its half-maximum isodose."""
    radii_mm = _half_radii_mm(_sector_rates(machine, size_mm).sum(0))
    areas = np.linalg.norm(sphere_directions()[..., :2], axis=-1)
    return size_mm / 2 / float(np.average(radii_mm, weights=areas))


@lru_cache(maxsize=16)
def _sector_rates(machine: Machine, size_mm: int) -> Floats:
    """Return relative dose rates as [sector, the two axes of the directions, radius], for parallel beams.

    This uses no kernel, so that drawing a shot never waits for the compiler.
    """
    collimator = machine.collimator(size_mm)
    profile = collimator.profile(np.arange(0, _RADII_MM[-1] + 1, _PROFILE_STEP_MM)) * collimator.output_factor
    # What a beam gives along a ray depends only on the sine of the angle between them.
    sines = np.linspace(0, 1, 256)
    by_sine = profile[np.rint(np.outer(sines, _RADII_MM) / _PROFILE_STEP_MM).astype(int)].astype(np.float32)
    cosines = sphere_directions() @ machine.source_directions(size_mm).T
    rows = np.rint(np.sqrt((1 - cosines**2).clip(0)) * (len(sines) - 1)).astype(int)
    return np.array([by_sine[rows[..., machine.source_sectors == n]].sum(2) for n in range(machine.sectors)])


def _half_radii_mm(rates: Floats) -> Floats:
    """Return where each ray's rate falls to half of that at the centre."""
    shares = rates / rates[..., :1]
    inner = np.minimum((shares >= 0.5).sum(-1, keepdims=True), len(_RADII_MM) - 1) - 1
    high, low = (np.take_along_axis(shares, inner + step, -1) for step in (0, 1))
    part = ((high - 0.5) / np.maximum(high - low, 1e-9)).clip(0, 1)
    return np.asarray(_RADII_MM[inner] + part * np.diff(_RADII_MM)[inner])[..., 0]
