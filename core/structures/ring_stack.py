"""Turning the rings of a structure into the slabs that they stand for."""

from dataclasses import dataclass

import numpy as np

from core.errors import InputError
from core.geometry import Floats
from core.structures.outlines import Outline, PlaneRings
from core.structures.slabs import inferred_faces, stated_faces
from core.structures.slices import Slices

SAME_PLANE_MM = 0.05  # wider than the rounding of written coordinates, narrower than any slice
MAX_OFF_PLANE_MM = 0.5  # a ring further than this from its plane would be visibly moved by flattening


@dataclass(frozen=True, eq=False)
class StatedSlab:
    """What a file says of the slab around one ring."""

    thickness_mm: float
    offset_mm: Floats  # from the ring's plane to the slab's middle, in patient coordinates


@dataclass(frozen=True, eq=False)
class Stacked:
    """The fields of a `ContourStack`, and what was in doubt, in words that follow the structure's name."""

    axes: Floats
    heights_mm: Floats
    rings_uv: tuple[list[Floats], ...]
    faces_mm: Floats
    doubts: list[str]


def stacked(
    rings_mm: list[Floats],
    *,
    slices: Slices | None = None,
    lone_mm: float | None = None,
    xor: bool = False,
    stated: list[StatedSlab] | None = None,
) -> Stacked:
    """Stack rings in patient coordinates into slabs.

    `lone_mm` is a lone contour's thickness if `slices` cannot tell. `stated` has one entry for each ring.
    """
    axes = plane_axes(rings_mm)
    found: list[tuple[float, PlaneRings, Outline]] = []
    faces, doubts, crossed = [], [], 0
    for (height, slab), rings in _by_plane(rings_mm, axes, stated).items():
        plane = PlaneRings(rings).without_repeats()
        if plane.cross and not xor:
            plane, crossed = plane.joined(), crossed + 1
        for outline in plane.outlines():
            found.append((height, plane, outline))
            faces.append(np.add(height, slab))
    if crossed:
        planes = "planes" if crossed > 1 else "plane"
        doubts.append(f"has rings that cross on {crossed} {planes}; they were joined")
    heights = np.array([height for height, _, _ in found])
    shapes = np.array([outline.shape for _, _, outline in found])
    if stated:
        faces_mm = stated_faces(shapes, heights, np.array(faces))
    else:
        parallel = slices and slices.seen_along(axes[2], np.concatenate(rings_mm).mean(0))
        faces_mm, more = inferred_faces(shapes, heights, parallel, lone_mm)
        doubts += more

    slabs: dict[tuple[float, float, float, PlaneRings], list[Outline]] = {}
    for (height, plane, outline), (bottom, top) in zip(found, faces_mm.tolist(), strict=True):
        slabs.setdefault((height, bottom, top, plane), []).append(outline)
    return Stacked(
        axes,
        np.array([height for height, *_ in slabs]),
        tuple(plane.rings_of(outlines) for (*_, plane), outlines in slabs.items()),
        np.array([(bottom, top) for _, bottom, top, _ in slabs]),
        doubts,
    )


def plane_axes(rings_mm: list[Floats]) -> Floats:
    """Return the axes of the rings' common plane, as near to the patient's as they can be."""
    centred = np.concatenate([ring - ring.mean(0) for ring in rings_mm])
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    nearest = int(np.abs(normal).argmax())
    normal = normal * np.sign(normal[nearest])
    u = np.eye(3)[(nearest + 1) % 3]
    u = u - (u @ normal) * normal
    u /= np.linalg.norm(u)
    return np.array([u, np.cross(normal, u), normal])


def _by_plane(
    rings_mm: list[Floats], axes: Floats, stated: list[StatedSlab] | None
) -> dict[tuple[float, tuple[float, ...]], list[Floats]]:
    """Group rings by ascending height, and by their stated faces relative to it."""
    local = [ring @ axes.T for ring in rings_mm]
    heights = [float(ring[:, 2].mean()) for ring in local]
    planes: dict[tuple[float, tuple[float, ...]], list[Floats]] = {}
    plane_mm = -np.inf
    for n in np.argsort(heights, kind="stable").tolist():
        if np.abs(local[n][:, 2] - heights[n]).max() > MAX_OFF_PLANE_MM:
            raise InputError("its contours do not lie on parallel planes")
        if heights[n] - plane_mm >= SAME_PLANE_MM:
            plane_mm = heights[n]
        slab: tuple[float, ...] = ()
        if stated:
            middle, half = float(stated[n].offset_mm @ axes[2]), stated[n].thickness_mm / 2
            slab = (middle - half, middle + half)
        planes.setdefault((plane_mm, slab), []).append(local[n][:, :2])
    return planes
