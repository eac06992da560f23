"""A region given by planar contours, as DICOM stores it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from core.geometry import Bools, Box, Floats, bounding_box
from core.structures.gaps import usual
from core.structures.outlines import Outline, PlaneRings, group_labels, meeting_pairs
from core.structures.polygons import SlabIndex, area_and_centroid, points_along, ring_edges
from core.structures.ring_stack import SAME_PLANE_MM, Stacked, stacked

_TOUCHING_MM = 1e-3  # slabs this near are in one piece: files round their thickness


@dataclass(frozen=True, eq=False)
class ContourStack:
    """A stack of slabs that share no space, each filled even-odd by its rings.

    The slabs of separate pieces may share heights.
    """

    axes: Floats  # rows: u, v and the planes' normal
    heights_mm: Floats  # of each slab's plane, along the normal; they never descend
    rings_uv: tuple[list[Floats], ...]  # for each slab
    faces_mm: Floats  # each slab's bottom and top

    @classmethod
    def from_rings(cls, rings_mm: list[Floats], *, single_plane_mm: float | None = None) -> Self:
        """Make a stack from closed rings in patient coordinates. A lone plane is `single_plane_mm` thick."""
        return cls.from_stacked(stacked(rings_mm, lone_mm=single_plane_mm))

    @classmethod
    def from_stacked(cls, slabs: Stacked) -> Self:
        return cls(slabs.axes, slabs.heights_mm, slabs.rings_uv, slabs.faces_mm)

    @cached_property
    def layer_mm(self) -> float:
        return usual(np.diff(self.faces_mm)[:, 0])

    def rings_mm(self) -> list[Floats]:
        return [
            self.to_patient(ring, height)
            for height, rings in zip(self.heights_mm, self.rings_uv, strict=True)
            for ring in rings
        ]

    def rings_through(self, point_mm: Floats) -> list[Floats]:
        """Return the rings of the slabs that hold a point's height."""
        height, (bottoms, tops) = point_mm @ self.axes[2], self.faces_mm.T
        slabs = np.flatnonzero((bottoms <= height) & (height < tops))
        return [self.to_patient(ring, height) for slab in slabs for ring in self.rings_uv[slab]]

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

    def moved(self, motion: Floats) -> "ContourStack":
        axes = self.axes @ motion[:3, :3].T
        shift = axes @ motion[:3, 3]
        rings_uv: tuple[list[Floats], ...] = tuple(
            [ring + shift[:2] for ring in rings] for rings in self.rings_uv
        )
        return ContourStack(axes, self.heights_mm + shift[2], rings_uv, self.faces_mm + shift[2])

    def contains(self, points_mm: Floats) -> Bools:
        return self._index.contains(points_mm.reshape(-1, 3) @ self.axes.T).reshape(points_mm.shape[:-1])

    def surface_points_mm(self, spacing_mm: float) -> Floats:
        found = []
        for edges, bottom, top in zip(self._edges, *self.faces_mm.T, strict=True):
            outline = points_along(edges, spacing_mm)
            levels = np.linspace(bottom, top, int(np.ceil((top - bottom) / spacing_mm)) + 1)
            found += [self.to_patient(outline, level) for level in levels]
            ticks = [np.arange(side.min(), side.max(), spacing_mm) for side in outline.T]
            lattice = np.stack(np.meshgrid(*ticks), -1).reshape(-1, 2)
            middle = np.column_stack([lattice, np.full(len(lattice), (bottom + top) / 2)])
            lattice = lattice[SlabIndex([edges], np.array([bottom]), np.array([top])).contains(middle)]
            for face, outward in ((bottom, -1), (top, 1)):
                bare = ~self.contains(self.to_patient(lattice, face + outward * SAME_PLANE_MM / 4))
                found.append(self.to_patient(lattice[bare], face))
        return np.concatenate(found)

    def to_patient(self, uv: Floats, height_mm: float) -> Floats:
        return uv @ self.axes[:2] + height_mm * self.axes[2]

    @cached_property
    def _pieces(self) -> list["ContourStack"]:
        """The separate pieces, or an empty list if there is only one.

        Outlines are joined where they overlap and their slabs meet.
        """
        planes = [PlaneRings(rings) for rings in self.rings_uv]
        found = [(slab, each) for slab, plane in enumerate(planes) for each in plane.outlines()]
        found = [(slab, each) for slab, each in found if each.shape.area]
        if len(found) < 2:
            return []
        shapes, faces = np.array([each.shape for _, each in found]), self.faces_mm[[n for n, _ in found]]
        labels = group_labels(len(found), *meeting_pairs(shapes, faces, _TOUCHING_MM))
        pieces: dict[int, dict[int, list[Outline]]] = {}
        for label, (slab, outline) in zip(labels.tolist(), found, strict=True):
            pieces.setdefault(label, {}).setdefault(slab, []).append(outline)
        return [
            ContourStack(
                self.axes,
                self.heights_mm[list(own)],
                tuple(planes[slab].rings_of(outlines) for slab, outlines in own.items()),
                self.faces_mm[list(own)],
            )
            for own in pieces.values()
            if len(pieces) > 1
        ]

    @cached_property
    def _edges(self) -> list[Floats]:
        return [ring_edges(rings) for rings in self.rings_uv]

    @cached_property
    def _ring_bounds(self) -> list[Box]:
        return [
            bounding_box([self.to_patient(ring, bottom), self.to_patient(ring, top)])
            for rings, bottom, top in zip(self.rings_uv, *self.faces_mm.T, strict=True)
            for ring in rings
        ]

    @cached_property
    def _slab_volumes_and_centroids(self) -> tuple[Floats, Floats]:
        bottoms, tops = self.faces_mm.T
        areas, centroids = zip(*map(area_and_centroid, self._edges), strict=True)
        return np.array(areas) * (tops - bottoms), np.column_stack([centroids, (bottoms + tops) / 2])

    @cached_property
    def _index(self) -> SlabIndex:
        """The index for testing points.

        Slabs that share heights are cut into layers that do not, with the edges of all that span each.
        """
        cuts, (bottoms, tops) = np.unique(self.faces_mm), self.faces_mm.T
        spanning = [np.flatnonzero((bottoms <= cut) & (cut < tops)) for cut in cuts[:-1]]
        used = np.flatnonzero([len(slabs) for slabs in spanning])
        edges = [np.concatenate([self._edges[slab] for slab in spanning[layer]]) for layer in used]
        return SlabIndex(edges, cuts[used], cuts[used + 1])
