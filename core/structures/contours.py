"""A region given by planar contours, as DICOM stores it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from core.errors import InputError
from core.geometry import Bools, Box, Floats, bounding_box
from core.structures.polygons import SlabIndex, area_and_centroid, points_along, ring_edges

SAME_PLANE_MM = 0.05  # wider than the rounding of written coordinates, narrower than any slice
MAX_OFF_PLANE_MM = 0.5  # a ring further than this from its plane would be visibly moved by flattening
_GAP_TOLERANCE = 0.05  # gaps within this share of the usual one are rounding, and leave no crack


@dataclass(frozen=True, eq=False)
class ContourStack:
    """Each plane stands for a slab reaching half the plane spacing to each side; rings combine even-odd."""

    axes: Floats  # rows: u, v and the planes' normal
    heights_mm: Floats  # ascending, along the normal
    rings_uv: tuple[list[Floats], ...]  # for each plane
    layer_mm: float

    @classmethod
    def from_rings(cls, rings_mm: list[Floats], *, single_plane_mm: float = 1.0) -> Self:
        """From closed rings in patient coordinates. `single_plane_mm` is the thickness of a lone plane."""
        axes = _plane_axes(rings_mm)
        heights: list[float] = []
        planes: list[list[Floats]] = []
        for ring in sorted((ring @ axes.T for ring in rings_mm), key=lambda ring: ring[:, 2].mean()):
            height = float(ring[:, 2].mean())
            if np.abs(ring[:, 2] - height).max() > MAX_OFF_PLANE_MM:
                raise InputError("its contours do not lie on parallel planes")
            if not heights or height - heights[-1] >= SAME_PLANE_MM:
                heights.append(height)
                planes.append([])
            planes[-1].append(ring[:, :2])
        gaps = np.sort(np.diff(heights))
        # The lower median is always a gap that occurs, so it cannot bridge two pieces.
        spacing = float(gaps[(len(gaps) - 1) // 2]) if len(gaps) else single_plane_mm
        return cls(axes, np.array(heights), tuple(planes), spacing)

    @property
    def is_evenly_spaced(self) -> bool:
        """False if slabs are cut short, or leave cracks thinner than a slab."""
        gaps = np.diff(self.heights_mm) / self.layer_mm
        return bool(((np.abs(gaps - 1) < 2 * _GAP_TOLERANCE) | (gaps > 2 - 2 * _GAP_TOLERANCE)).all())

    def rings_mm(self) -> list[Floats]:
        return [
            self._to_patient(ring, height)
            for height, rings in zip(self.heights_mm, self.rings_uv, strict=True)
            for ring in rings
        ]

    def rings_through(self, point_mm: Floats) -> list[Floats]:
        """Those of the slab that holds a point's height, if any does."""
        height, (bottoms, tops) = point_mm @ self.axes[2], self._slab_faces
        slabs = np.flatnonzero((bottoms <= height) & (height < tops))
        return [self._to_patient(ring, height) for slab in slabs for ring in self.rings_uv[slab]]

    @cached_property
    def volume_mm3(self) -> float:
        return float(self._slab_volumes_and_centroids[0].sum())

    @cached_property
    def centroid_mm(self) -> Floats:
        volumes, centroids = self._slab_volumes_and_centroids
        return np.average(centroids, axis=0, weights=volumes if volumes.any() else None) @ self.axes

    @cached_property
    def bounds_mm(self) -> Box:
        return bounding_box(self.piece_bounds_mm())

    def piece_bounds_mm(self) -> list[Box]:
        return self._ring_bounds

    def pieces(self) -> list["ContourStack"]:
        return self._pieces or [self]

    def contains(self, points_mm: Floats) -> Bools:
        return self._index.contains(points_mm.reshape(-1, 3) @ self.axes.T).reshape(points_mm.shape[:-1])

    def surface_points_mm(self, spacing_mm: float) -> Floats:
        found = []
        for edges, bottom, top in zip(self._edges, *self._slab_faces, strict=True):
            outline = points_along(edges, spacing_mm)
            levels = np.linspace(bottom, top, int(np.ceil((top - bottom) / spacing_mm)) + 1)
            found += [self._to_patient(outline, level) for level in levels]
            ticks = [np.arange(side.min(), side.max(), spacing_mm) for side in outline.T]
            lattice = np.stack(np.meshgrid(*ticks), -1).reshape(-1, 2)
            lattice = lattice[self.contains(self._to_patient(lattice, (bottom + top) / 2))]
            for face, outward in ((bottom, -1), (top, 1)):
                bare = ~self.contains(self._to_patient(lattice, face + outward * SAME_PLANE_MM / 4))
                found.append(self._to_patient(lattice[bare], face))
        return np.concatenate(found)

    def _to_patient(self, uv: Floats, height_mm: float) -> Floats:
        return uv @ self.axes[:2] + height_mm * self.axes[2]

    @cached_property
    def _pieces(self) -> list["ContourStack"]:
        """Empty if there is only one. Rings are joined where their boxes overlap and their slabs meet."""
        rings = [(plane, ring) for plane, each in enumerate(self.rings_uv) for ring in each]
        planes, (bottoms, tops) = np.array([plane for plane, _ in rings]), self._slab_faces
        lows = np.column_stack([[ring.min(0) for _, ring in rings], bottoms[planes]])
        highs = np.column_stack([[ring.max(0) for _, ring in rings], tops[planes]])
        reaches = (lows[:, None] <= highs).all(2)
        count, labels = connected_components(reaches & reaches.T)
        found = []
        for label in range(count if count > 1 else 0):
            own = [rings[n] for n in np.flatnonzero(labels == label)]
            used = sorted({plane for plane, _ in own})
            by_plane = tuple([ring for plane, ring in own if plane == each] for each in used)
            found.append(ContourStack(self.axes, self.heights_mm[used], by_plane, self.layer_mm))
        return found

    @cached_property
    def _edges(self) -> list[Floats]:
        return [ring_edges(rings) for rings in self.rings_uv]

    @cached_property
    def _slab_faces(self) -> tuple[Floats, Floats]:
        heights = self.heights_mm
        bottoms, tops = heights - self.layer_mm / 2, heights + self.layer_mm / 2
        touching = np.diff(heights) < self.layer_mm * (1 + _GAP_TOLERANCE)
        tops[:-1][touching] = bottoms[1:][touching] = ((heights[:-1] + heights[1:]) / 2)[touching]
        return bottoms, tops

    @cached_property
    def _ring_bounds(self) -> list[Box]:
        return [
            bounding_box([self._to_patient(ring, bottom), self._to_patient(ring, top)])
            for rings, bottom, top in zip(self.rings_uv, *self._slab_faces, strict=True)
            for ring in rings
        ]

    @cached_property
    def _slab_volumes_and_centroids(self) -> tuple[Floats, Floats]:
        bottoms, tops = self._slab_faces
        areas, centroids = zip(*map(area_and_centroid, self._edges), strict=True)
        return np.array(areas) * (tops - bottoms), np.column_stack([centroids, (bottoms + tops) / 2])

    @cached_property
    def _index(self) -> SlabIndex:
        return SlabIndex(self._edges, *self._slab_faces)


def _plane_axes(rings_mm: list[Floats]) -> Floats:
    """The common plane's axes, as near to the patient's as they can be."""
    centred = np.concatenate([ring - ring.mean(0) for ring in rings_mm])
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    nearest = int(np.abs(normal).argmax())
    normal = normal * np.sign(normal[nearest])
    u = np.eye(3)[(nearest + 1) % 3]
    u = u - (u @ normal) * normal
    u /= np.linalg.norm(u)
    return np.array([u, np.cross(normal, u), normal])
