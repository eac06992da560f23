"""Surfaces for the 3D view, in patient coordinates."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pyvista
from numpy.typing import NDArray

from core.display.palette import collimator_color
from core.display.sections import Plane
from core.dose.shot import Shot
from core.geometry import Box, Grid, box_corners

_MOST_NODES = 3_000_000
_RING_STEP_MM = 2.0


def level_surface(values: NDArray[Any], grid: Grid, level: float) -> Any:
    """Where the values cross the level, with smooth normals. It is empty if they never do."""
    above = values >= level
    if not above.any():
        return pyvista.PolyData()
    spans = [np.flatnonzero(above.any(others)) for others in ((1, 2), (0, 2), (0, 1))]
    stride = int(np.ceil((np.prod([np.ptp(span) + 5 for span in spans]) / _MOST_NODES) ** (1 / 3)))
    start = np.array([max(0, span[0] - 2) for span in spans])
    part = values[tuple(slice(first, span[-1] + 3, stride) for first, span in zip(start, spans, strict=True))]
    volume = pyvista.ImageData(dimensions=part.shape[::-1])
    surface = volume.contour([level], scalars=part.ravel(), method="flying_edges", compute_scalars=False)
    if not surface.n_points:
        return surface
    surface.points = grid.to_patient(surface.points[:, ::-1] * stride + start)
    return surface.compute_normals(cell_normals=False, consistent_normals=False)


def level_rings(values: NDArray[Any], grid: Grid, level: float) -> Any:
    """Axial lines around a level surface, which show its shape where a tint alone would be lost."""
    surface = level_surface(values, grid, level)
    if not surface.n_points:
        return surface
    heights = surface.points[:, 2]
    step_mm = max(_RING_STEP_MM, np.ptp(heights) / 60)
    levels = np.arange(np.floor(heights.min() / step_mm), heights.max() / step_mm) * step_mm + 0.01
    return surface.contour(levels, scalars=np.array(heights), compute_scalars=False)


@cache
def _unit_sphere() -> Any:
    return pyvista.Icosphere(nsub=3)


def shot_spheres(shots: Sequence[Shot], selected: int | None) -> Any:
    """One mesh, with RGB in its `colors`."""
    unit = _unit_sphere()
    points = np.concatenate([unit.points * shot.collimator_mm / 2 + shot.center_mm for shot in shots])
    faces = np.concatenate([unit.regular_faces + n * unit.n_points for n in range(len(shots))])
    mesh = pyvista.PolyData.from_regular_faces(points, faces)
    colors = [
        (255, 255, 255) if n == selected else collimator_color(s.collimator_mm) for n, s in enumerate(shots)
    ]
    mesh.point_data["colors"] = np.repeat(np.array(colors, np.uint8), unit.n_points, axis=0)
    mesh.point_data.active_normals = np.tile(unit.points, (len(shots), 1))
    return mesh


def slice_sheet(plane: Plane, index: int, box_mm: Box, step_mm: float = 0.6) -> Any:
    """The part of a slice within a box, as a grid of points for the caller to colour."""
    low, high = plane.extent_uv(box_corners(*box_mm))
    counts = np.clip((high - low) / step_mm, 2, 140).astype(int)
    uv = np.stack(np.meshgrid(*(np.linspace(a, b, n) for a, b, n in zip(low, high, counts, strict=True))), -1)
    x, y, z = np.moveaxis(plane.to_patient(uv, index), -1, 0)
    return pyvista.StructuredGrid(x, y, z).extract_surface(algorithm=None)
