"""Surfaces for the 3D view, in patient coordinates."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pyvista
from numpy.typing import NDArray
from vtkmodules.vtkFiltersCore import vtkContourFilter, vtkFlyingEdges3D

from core import Shot
from core.display import BLOCKED_SECTOR, Plane, collimator_color
from core.dose import BLOCKED
from core.geometry import Bools, Box, Floats, Grid, Ints, Point, box_corners

_RING_STEP_MM = 2.0
_FACETS, _COARSE_FACETS = 32, 16  # around a shot
_MOST_FINE_SHOTS = 40
_BLOCKED_RADIUS_MM = 0.8
_DOT_RADIUS_MM = 0.6
_SHEET_STEP_MM = 0.6


def level_surface(values: NDArray[Any], grid: Grid, level: float, most_nodes: int = 300_000) -> Any:
    """Return the surface where the values cross the level, with smooth normals. It may be empty."""
    stride = int(np.ceil((values.size / most_nodes) ** (1 / 3)))
    # Pad to close the surface, where a stride would leave out the last nodes or the values reach the edge.
    part = np.pad(values[::stride, ::stride, ::stride].astype(np.float32), 1 if stride > 1 else 0)
    volume = pyvista.ImageData(dimensions=part.shape[::-1])
    volume.point_data["values"] = part.ravel()
    edges = vtkFlyingEdges3D()  # pyvista's own filter takes several times as long on a small volume
    edges.SetInputData(volume)
    edges.SetValue(0, level)
    edges.ComputeScalarsOff()
    edges.Update()
    surface = pyvista.wrap(edges.GetOutput())
    if surface.n_points:
        normals = np.asarray(surface.point_data.active_normals)[:, ::-1] / grid.spacing_mm @ grid.directions
        surface.points = grid.to_patient((np.asarray(surface.points)[:, ::-1] - (stride > 1)) * stride)
        surface.point_data.active_normals = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(
            1e-9
        )
        if np.linalg.det(grid.directions[::-1]) < 0:
            surface.regular_faces = surface.regular_faces[:, ::-1]
    return surface


def kept_part(surface: Any, is_kept: Bools) -> Any:
    """Return the triangles of a surface whose corners are all kept."""
    faces = surface.regular_faces
    if is_kept.all():
        return surface
    if not len(faces := faces[is_kept[faces].all(1)]):
        return pyvista.PolyData()
    part = pyvista.PolyData.from_regular_faces(surface.points, faces)
    part.point_data.active_normals = surface.point_data.active_normals
    return part


def rings_around(surface: Any) -> Any:
    """Return axial lines around a surface, which show its shape where a tint alone would be lost."""
    if not surface.n_points:
        return surface
    heights, marked = np.array(surface.points[:, 2]), surface.copy(deep=False)
    marked.point_data["heights"] = heights
    step_mm = max(_RING_STEP_MM, np.ptp(heights) / 60)
    lines = vtkContourFilter()
    lines.SetInputData(marked)
    for n, steps in enumerate(np.arange(np.floor(heights.min() / step_mm), heights.max() / step_mm)):
        lines.SetValue(n, steps * step_mm + 0.01)
    lines.Update()
    return lines.GetOutput()


def dots(centres_mm: Sequence[Point]) -> Any:
    return pyvista.merge([pyvista.Sphere(radius=_DOT_RADIUS_MM, center=each) for each in centres_mm])


def shot_spheres(shots: Sequence[Shot], selected: int | None) -> Any:
    """Return all shots as one mesh, with RGB in its `colors`.

    The selected shot is white, or pale if its sectors differ.
    """
    facets = _FACETS if len(shots) <= _MOST_FINE_SHOTS else _COARSE_FACETS
    points, normals, colors, faces, count = [], [], [], [], 0
    for number, shot in enumerate(shots):
        offsets_mm, outward, color, triangles = _shot_shape(shot.sectors_of(1), facets)
        paleness = 0 if number != selected else 0.4 if shot.sectors_mm else 1
        points.append(offsets_mm + shot.center_mm)
        normals.append(outward)
        colors.append(color + paleness * (255 - color))
        faces.append(triangles + count)
        count += len(offsets_mm)
    mesh = pyvista.PolyData.from_regular_faces(np.concatenate(points), np.concatenate(faces))
    mesh.point_data["colors"] = np.concatenate(colors).astype(np.uint8)
    mesh.point_data.active_normals = np.concatenate(normals)
    return mesh


@lru_cache(maxsize=512)
def _shot_shape(sizes_mm: tuple[int, ...], facets: int) -> tuple[Floats, Floats, Floats, Ints]:
    """Return a shot's points, normals, colours and triangles: a wedge for each sector's size and colour.

    As on the dial, sector 1 faces anterior and the next ones follow toward the patient's left.
    """
    polar = np.linspace(0, np.pi, facets // 2 + 1)[:, None]
    span, is_mixed = 2 * np.pi / len(sizes_mm), len(sizes_mm) > 1
    points: list[Floats] = []
    normals, colors, faces = [], [], []
    for sector, size_mm in enumerate(sizes_mm):
        gap = 0.03 * is_mixed  # so that neighbours of one size can be counted
        azimuths = span * (sector + np.linspace(gap - 0.5, 0.5 - gap, max(2, facets // len(sizes_mm)) + 1))
        shell = np.stack(
            np.broadcast_arrays(
                np.sin(polar) * np.sin(azimuths), -np.sin(polar) * np.cos(azimuths), np.cos(polar)
            ),
            -1,
        )
        sheets = [(shell, shell)]
        if is_mixed:
            for end, sign in ((0, -1), (-1, 1)):
                wall = np.stack([shell[:, end] * (0, 0, 1), shell[:, end]][::-sign], 1)
                facing = sign * np.array([np.cos(azimuths[end]), np.sin(azimuths[end]), 0])
                sheets.append((wall, np.broadcast_to(facing, wall.shape)))
        for sheet, outward in sheets:
            corners = sum(map(len, points)) + np.arange(sheet.size // 3).reshape(sheet.shape[:2])
            a, b, c, d = corners[:-1, :-1], corners[1:, :-1], corners[1:, 1:], corners[:-1, 1:]
            faces.append(np.stack([a, b, c, a, c, d], -1).reshape(-1, 3))
            points.append(sheet.reshape(-1, 3) * (size_mm / 2 or _BLOCKED_RADIUS_MM))
            normals.append(outward.reshape(-1, 3))
            color = BLOCKED_SECTOR if size_mm == BLOCKED else collimator_color(size_mm)
            colors.append(np.tile(np.array(color, float), (corners.size, 1)))
    return np.concatenate(points), np.concatenate(normals), np.concatenate(colors), np.concatenate(faces)


def rod_tubes(ends_mm: Floats) -> Any:
    return pyvista.line_segments_from_points(ends_mm.reshape(-1, 3)).tube(radius=1.0, n_sides=8)


def slice_sheet(plane: Plane, index: int, box_mm: Box) -> Any:
    """Return the part of a slice within a box, as a grid of points for the caller to colour."""
    low, high = plane.extent_uv(box_corners(*box_mm))
    counts = np.clip((high - low) / _SHEET_STEP_MM, 2, 140).astype(int)
    uv = np.stack(np.meshgrid(*(np.linspace(a, b, n) for a, b, n in zip(low, high, counts, strict=True))), -1)
    x, y, z = np.moveaxis(plane.to_patient(uv, index), -1, 0)
    return pyvista.StructuredGrid(x, y, z).extract_surface(algorithm=None)
