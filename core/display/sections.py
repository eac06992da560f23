"""Slices of a case: the three viewing planes, and the outlines of things on them."""

import itertools
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any, Self

import contourpy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from core.dose.dose_grid import Dose
from core.geometry import Bools, Box, Floats, Grid, box_corners
from core.imaging.image import Image
from core.structures.contours import ContourStack
from core.structures.mask import Mask, cell_lattice
from core.structures.polygons import level_lines
from core.structures.region import Region

_FINEST_SAMPLE_MM = 0.15
_REGION_SAMPLES, _DOSE_SAMPLES = 150, 260  # the most across


class Orientation(Enum):
    """The patient directions of screen right and screen down, by radiological convention."""

    AXIAL = ((1, 0, 0), (0, 1, 0))
    CORONAL = ((1, 0, 0), (0, 0, -1))
    SAGITTAL = ((0, 1, 0), (0, 0, -1))


@dataclass(frozen=True, eq=False)
class Plane:
    """The slices of a grid that are nearest to an orientation. (u, v) are mm to the right and down."""

    grid: Grid
    axis: int  # the array axis that is stepped through
    screen_axes: tuple[int, int]  # the array axes along u and v
    screen_signs: tuple[int, int]

    @classmethod
    def from_grid(cls, grid: Grid, orientation: Orientation) -> Self:
        # One pairing serves all three views, so even at 45 degrees they never show the same plane.
        array_axis = max(
            itertools.permutations(range(3)), key=lambda p: np.abs(grid.directions[p, range(3)]).sum()
        )
        right, down = (array_axis[int(np.abs(wanted).argmax())] for wanted in orientation.value)
        signs = np.sign((grid.directions[[right, down]] * orientation.value).sum(1))
        return cls(grid, 3 - right - down, (right, down), (int(signs[0]), int(signs[1])))

    @cached_property
    def basis(self) -> Floats:
        """The unit vectors of u and v."""
        return self.grid.directions[list(self.screen_axes)] * np.array(self.screen_signs)[:, None]

    @cached_property
    def normal(self) -> Floats:
        return self.grid.directions[self.axis]

    @cached_property
    def forward(self) -> int:
        """The step in index that goes toward superior, posterior or left."""
        return int(np.sign(self.normal[np.abs(self.normal).argmax()]))

    @cached_property
    def obliquity_deg(self) -> float:
        return float(np.degrees(np.arccos(min(1.0, np.abs(self.normal).max()))))

    @cached_property
    def edge_letters(self) -> tuple[str, str, str, str]:
        """The patient direction letters of the left, right, top and bottom edges."""
        right, down = self.basis
        return _letter(-right), _letter(right), _letter(-down), _letter(down)

    def to_uv(self, points_mm: ArrayLike) -> Floats:
        return np.asarray(points_mm, float) @ self.basis.T

    def to_patient(self, uv: ArrayLike, index: int) -> Floats:
        return np.asarray(uv, float) @ self.basis + self.height_mm(index) * self.normal

    def height_mm(self, index: int) -> float:
        return float(self.grid.to_patient(np.eye(3)[self.axis] * index) @ self.normal)

    def index_at(self, point_mm: ArrayLike) -> int:
        return int(np.clip(self.grid.nearest_index(point_mm)[self.axis], 0, self.grid.shape[self.axis] - 1))

    def slice_number(self, index: int) -> int:
        """Return the slice number that the user sees: from 1, toward superior, posterior or left."""
        return index + 1 if self.forward > 0 else self.grid.shape[self.axis] - index

    def extent_uv(self, corners_mm: ArrayLike) -> Box:
        uv = self.to_uv(corners_mm)
        return uv.min(0), uv.max(0)

    def cut(self, values: NDArray[Any], index: int) -> NDArray[Any]:
        """Return one slice of an array that has the grid's axes, with the top left pixel first."""
        (right, down), (right_sign, down_sign) = self.screen_axes, self.screen_signs
        return values.transpose(self.axis, down, right)[index, ::down_sign, ::right_sign]


def region_outline(region: Region, plane: Plane, index: int) -> list[Floats]:
    """Return closed lines in (u, v) around the region's cross-section through the middle of a slice."""
    if not region.volume_mm3:
        return []
    if isinstance(region, Mask) and region.lattice.same_as(cell_lattice(plane.grid)):
        layer = region.grid.nearest_index(plane.to_patient((0, 0), index))[plane.axis]
        if not 0 <= layer < region.cells.shape[plane.axis]:
            return []
        return mask_outline(plane.cut(region.cells, layer), plane.extent_uv(region.grid.corners_mm))
    if isinstance(region, ContourStack) and abs(region.axes[2] @ plane.normal) > 1 - 1e-7:
        rings = region.rings_through(plane.to_patient(plane.to_uv(region.centroid_mm), index))
        return [plane.to_uv(np.vstack([ring, ring[:1]])) for ring in rings]
    samples = _sample_plane(plane, index, region.bounds_mm, _FINEST_SAMPLE_MM, _REGION_SAMPLES)
    return mask_outline(region.contains(samples[0]), samples[1]) if samples else []


@dataclass(frozen=True, eq=False)
class Section:
    """A volume's values on a slice, as rows from the top. The samples evenly fill `extent_uv`."""

    values: Floats
    points_mm: Floats
    extent_uv: Box

    def lines(self, level: float) -> list[Floats]:
        return list(self._tracer.lines(level)) if (self.values >= level).any() else []

    @cached_property
    def _tracer(self) -> Any:
        """The contour generator, cached because making one takes longer than tracing a level."""
        u, v = _centers(self.extent_uv, self.values.shape)
        return contourpy.contour_generator(u, v, self.values, line_type="Separate")


def dose_section(
    dose: Dose, plane: Plane, index: int, *, extent_uv: Box | None = None, samples: int = _DOSE_SAMPLES
) -> Section | None:
    """Sample the dose on the part of a slice that is in view, with at most `samples` across.

    Return None if there is no dose there.

    Values are NaN outside the skin and outside an imported dose, so lines end there.
    """
    sampled = _sample_plane(plane, index, dose.bounds_mm, _FINEST_SAMPLE_MM, samples, extent_uv)
    if sampled is None:
        return None
    gy = dose.at(sampled[0], outside=np.nan)
    if dose.skin:  # the skin changes slowly enough to be looked up in every other row and column
        inside = dose.skin.reaches(sampled[0][::2, ::2]).repeat(2, 0).repeat(2, 1)
        gy[~inside[: gy.shape[0], : gy.shape[1]]] = np.nan
    return Section(gy, *sampled)


def image_slice(image: Image, plane: Plane, index: int) -> NDArray[Any]:
    """Resample any image on the pixels of one of the plane's slices, with NaN outside the image."""
    if image.grid.same_as(plane.grid):
        return plane.cut(image.values, index)
    shape = np.where(np.arange(3) == plane.axis, 1, plane.grid.shape)
    layer = plane.grid.window(np.eye(3)[plane.axis] * index, shape)
    return plane.cut(image.value_at(layer.points_mm()), 0)


def sphere_section(
    center_mm: ArrayLike, diameter_mm: float, plane: Plane, index: int
) -> tuple[Floats, float] | None:
    """Return the centre in (u, v) and the radius of a sphere's cross-section, or None if it has none."""
    squared = (diameter_mm / 2) ** 2 - (np.asarray(center_mm) @ plane.normal - plane.height_mm(index)) ** 2
    return (plane.to_uv(center_mm), float(np.sqrt(squared))) if squared > 0 else None


def _letter(direction: Floats) -> str:
    axis = int(np.abs(direction).argmax())
    return ("RL", "AP", "IS")[axis][int(direction[axis] > 0)]


def _centers(extent: Box, shape: tuple[int, ...], pad: int = 0) -> tuple[Floats, Floats]:
    (u0, v0), (u1, v1), (rows, columns) = *extent, shape
    return (
        u0 + (np.arange(-pad, columns + pad) + 0.5) * (u1 - u0) / columns,
        v0 + (np.arange(-pad, rows + pad) + 0.5) * (v1 - v0) / rows,
    )


def _sample_plane(
    plane: Plane, index: int, box_mm: Box, finest_mm: float, most: int, within_uv: Box | None = None
) -> tuple[Floats, Box] | None:
    corners = box_corners(*box_mm)
    heights = corners @ plane.normal
    if not heights.min() <= plane.height_mm(index) <= heights.max():
        return None
    extent = plane.extent_uv(corners)
    if within_uv is not None:
        extent = np.maximum(extent[0], within_uv[0]), np.minimum(extent[1], within_uv[1])
        if (extent[0] >= extent[1]).any():
            return None
    columns, rows = np.clip(np.ceil((extent[1] - extent[0]) / finest_mm), 2, most).astype(int)
    (u, v), (right, down) = _centers(extent, (rows, columns)), plane.basis
    return (plane.to_patient((0, 0), index) + v[:, None, None] * down) + u[:, None] * right, extent


def mask_outline(inside: Bools, extent: Box) -> list[Floats]:
    padded = np.pad(inside, 2)
    soft = ndimage.gaussian_filter(padded.astype(np.float32), 0.8)
    # Smooth, but every cell stays on its own side of the line, so no speck or pinhole is hidden.
    soft = np.where(padded, np.maximum(soft, 0.6), np.minimum(soft, 0.4))
    return level_lines(*_centers(extent, inside.shape, pad=2), soft, 0.5)
