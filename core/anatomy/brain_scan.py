"""A contrast T1 of the brain, made ready for a search of the whole of it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from core.anatomy.grid_values import GridValues
from core.anatomy.lesion_evidence import Neighbourhood
from core.geometry import Bools, Floats, Grid, bounding_box
from core.imaging.image import Image
from core.structures.region import Region, rasterize

_MARGIN_MM = 12.0  # around the brain, so that a vessel can be followed out of it
_COARSE_MM = 2.0
# A blur in mm, and the range that counts as tissue, against the level so far. Darker voxels hold fluid, and
# brighter ones enhance; but at first a coil may have shaded the head fourfold.
_SHADING_ROUNDS = ((18, 0.35, 3.0), (18, 0.5, 1.8), (12, 0.6, 1.5), (12, 0.7, 1.3), (12, 0.75, 1.25))
_NATIVE_ROUGHNESS = 1.25  # second differences over first, in a scan that was not resampled
_THICKEST_SLICE_MM = 5.0


@dataclass(frozen=True, eq=False)
class BrainScan:
    near: Neighbourhood  # in which brain tissue is about 1 everywhere
    depth_mm: GridValues  # below the brain's surface, and negative outside it
    slice_mm: float  # as it was scanned

    @classmethod
    def from_image(cls, image: Image, brain: Region) -> Self | None:
        """Return None if the image shows nothing of the brain."""
        box_mm = bounding_box(brain.bounds_mm, _MARGIN_MM)
        if not image.grid.holds(Grid.from_box(*box_mm, 4 * _COARSE_MM).points_mm()).any():
            return None
        near = Neighbourhood.of_box(image.with_air_low(), box_mm)
        coarse = near.volume.blurred(sigma_mm=0.5, step_mm=_COARSE_MM)
        # An outline of the normal brain has holes where the lesions are.
        inside = ndimage.binary_fill_holes(rasterize(brain, coarse.grid))
        if not (inside & (coarse.values > 0)).any():
            return None
        inward_mm, outward_mm = (
            ndimage.distance_transform_edt(each, coarse.grid.spacing_mm) for each in (inside, ~inside)
        )
        shading = GridValues(_shading(coarse, inside), coarse.grid).on(near.volume.grid)
        depth_mm = GridValues((inward_mm - outward_mm).astype(np.float32), coarse.grid)
        return cls(near.with_values(near.volume.values / shading), depth_mm, float(_scanned_mm(image).max()))

    @property
    def is_plainly_t1(self) -> bool:
        """Whether the deep tissue, which is mostly white matter, is as bright as the cortex, or brighter."""
        values, depth_mm = self.near.volume.on(self.depth_mm.grid), self.depth_mm.values
        is_tissue = (values > 0.75) & (values < 1.35)
        deep, cortex = (
            values[is_tissue & (depth_mm > low) & (depth_mm < high)] for low, high in ((12, 25), (3, 8))
        )
        return bool(deep.size and cortex.size and np.median(deep) > 0.985 * np.median(cortex))


def _shading(coarse: GridValues, inside: Bools) -> Floats:
    """Return the level of the brain's tissue around each voxel."""
    values = coarse.values
    shading = np.full_like(values, np.median(values[inside & (values > 0)]))
    for sigma_mm, low, high in _SHADING_ROUNDS:
        ratios = values / shading
        is_tissue = inside & (ratios > low) & (ratios < high)
        mass, total = (
            GridValues(each.astype(np.float32), coarse.grid)
            .blurred(sigma_mm=sigma_mm, step_mm=6)
            .on(coarse.grid)
            for each in (is_tissue, is_tissue * np.log(ratios.clip(low, high)))
        )
        shading *= np.exp(total / (mass + 0.02))  # far from any tissue, it stays as it was
    return shading


def _scanned_mm(image: Image) -> Floats:
    """Return the voxel's size as it was scanned, which is greater if thick slices were resampled to thin.

    Interpolation shows as second differences that are small beside the first, along one axis alone.
    """
    sizes_mm, roughness = image.grid.spacing_mm.copy(), []
    for axis in range(3):
        lines = np.moveaxis(image.values, axis, -1)
        lines = lines[:: 1 + lines.shape[0] // 24, :: 1 + lines.shape[1] // 24].astype(np.float32)
        lines[~np.isfinite(lines) | (lines == lines[0, 0, 0])] = np.nan  # the edge of a mask is always sharp
        first, second = (np.nansum(abs(np.diff(lines, order))) for order in (1, 2))
        roughness.append(second / first if second else _NATIVE_ROUGHNESS)
    smoothest, next_smoothest, _ = np.argsort(roughness)
    if roughness[smoothest] < 0.7 * min(roughness[next_smoothest], _NATIVE_ROUGHNESS):
        slice_mm = sizes_mm[smoothest] * (_NATIVE_ROUGHNESS / roughness[smoothest]) ** 2
        sizes_mm[smoothest] = max(sizes_mm[smoothest], min(slice_mm, _THICKEST_SLICE_MM))
    return sizes_mm
