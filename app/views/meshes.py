"""Surfaces for the 3D view, in patient coordinates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyvista
from numpy.typing import NDArray
from PySide6.QtGui import QImage
from vtkmodules.vtkFiltersCore import vtkFlyingEdges3D
from vtkmodules.vtkRenderingCore import vtkTexture

from app.state.review import Shown
from core.display import BLOCKED_SECTOR, collimator_color, meridian_sectors, shot_color
from core.dose import BLOCKED
from core.geometry import Bools, Floats, Grid, Point

_MOST_FINE_SHOTS = 40
_DOT_RADIUS_MM = 0.6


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


def dots(centres_mm: Sequence[Point]) -> Any:
    return pyvista.merge([pyvista.Sphere(radius=_DOT_RADIUS_MM, center=each) for each in centres_mm])


def shot_solids(shown: Shown, numbers: Sequence[int]) -> Any:
    """Return some of the shots as one mesh, with RGB in its `colors`."""
    stride = 1 if len(numbers) <= _MOST_FINE_SHOTS else 2
    offsets_mm = np.array([shown.offsets_mm(n)[::stride, ::stride] for n in numbers])
    mesh = _closed_sheets(offsets_mm + shown.centers_mm[list(numbers), None, None])
    colors = np.array([shot_color(shown.shots[n]) for n in numbers], np.uint8)
    mesh.point_data["colors"] = np.repeat(colors, mesh.n_points // len(numbers), axis=0)
    return mesh


def sectored_shot(shown: Shown, number: int) -> Any:
    """Return a shot whose sectors differ, with the side that faces each sector in that sector's colour."""
    shot, surface_mm = shown.shots[number], shown.offsets_mm(number) + shown.centers_mm[number]
    whole = _closed_sheets(surface_mm[None])
    sectors = meridian_sectors(len(shot.sectors_mm))
    colors = np.array([BLOCKED_SECTOR if mm == BLOCKED else collimator_color(mm) for mm in shot.sectors_mm])
    # Every second sector is a little darker, so that neighbours of one size can be counted.
    colors = colors * np.where(np.arange(len(colors)) % 2, 0.86, 1.0)[:, None]
    corners = whole.regular_faces
    mesh = pyvista.PolyData.from_regular_faces(
        whole.points[corners.ravel()], np.arange(corners.size).reshape(-1, 3)
    )
    mesh.point_data["colors"] = (
        colors[sectors[(corners % surface_mm.shape[1]).min(1)]].repeat(3, 0).astype(np.uint8)
    )
    mesh.point_data.active_normals = whole.point_data.active_normals[corners.ravel()]
    return mesh


def _closed_sheets(points_mm: Floats) -> Any:
    """Return surfaces with smooth normals, from points as [surface, pole to pole, once around, xyz]."""
    ring = points_mm[:, :, :-1]
    around = np.roll(ring, -1, 2) - np.roll(ring, 1, 2)
    normals = np.cross(np.gradient(ring, axis=1), around)
    for pole, beside in ((0, 1), (-1, -2)):
        normals[:, pole] = normals[:, beside].mean(1, keepdims=True)
    normals = np.concatenate([normals, normals[:, :, :1]], 2).reshape(-1, 3)
    corners = np.arange(len(normals)).reshape(points_mm.shape[:3])
    a, b, c, d = corners[:, :-1, :-1], corners[:, 1:, :-1], corners[:, 1:, 1:], corners[:, :-1, 1:]
    faces = np.stack([a, b, c, a, c, d], -1).reshape(-1, 3)
    mesh = pyvista.PolyData.from_regular_faces(points_mm.reshape(-1, 3), faces)
    mesh.point_data.active_normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    return mesh


def rod_tubes(ends_mm: Floats) -> Any:
    return pyvista.line_segments_from_points(ends_mm.reshape(-1, 3)).tube(radius=1.0, n_sides=8)


def textured_quad(corners: Floats, picture: QImage) -> tuple[Any, Any]:
    """Return a rectangle and its texture. The corners go anticlockwise from the picture's bottom left."""
    picture = picture.convertToFormat(QImage.Format.Format_RGBA8888)
    width, height = picture.width(), picture.height()
    image = pyvista.ImageData(dimensions=(width, height, 1))
    rows = np.frombuffer(picture.constBits(), np.uint8).reshape(height, width, 4)
    image.point_data["colors"] = rows[::-1].reshape(-1, 4).copy()
    quad = pyvista.PolyData.from_regular_faces(np.array(corners, np.float32), [(0, 1, 2, 3)])
    quad.active_texture_coordinates = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], np.float32)
    texture = vtkTexture()
    texture.SetInputData(image)
    return quad, texture
