"""Roughly where the head is in an image, apart from the air, a couch and an immobilisation mask."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from core.geometry import Bools, Floats, Grid
from core.imaging.agreement import levels_of
from core.imaging.image import Image

_VOXEL_MM = 4.0  # a couch's shell and a mask are thinner than three of these
_LEAST_CT_TISSUE_HU, _MOST_SOFT_TISSUE_HU = -350.0, 150.0
_LEAST_SOFT_TISSUE_CC = 300.0  # a phantom of pins or a dry skull has less, and its thin parts are what counts
_LEAST_MR_TISSUE_SHARE = 0.5  # of the way from the darkest level to the mean
_MARGIN_MM = 4.0  # so that the skin's own edge counts
_CROP_MARGIN_MM = 20.0


@dataclass(frozen=True, eq=False)
class Head:
    """An image that is cropped to the head, and which of some coarser voxels are the head's."""

    image: Image
    grid: Grid
    inside: Bools

    @classmethod
    def from_image(cls, image: Image) -> Self:
        """Find the head. In an image with nothing like one, every voxel counts."""
        image = image.with_air_low()
        coarse = image.averaged(_VOXEL_MM)
        solid = _solid(coarse)
        if not solid.any():
            return cls(image, coarse.grid, ~solid)
        reach = np.rint(_MARGIN_MM / coarse.grid.spacing_mm).astype(int)
        grown = ndimage.maximum_filter(solid, 2 * reach + 1)
        inside = np.array([ndimage.binary_fill_holes(each) for each in grown])
        start, shape = image.grid.span_of(coarse.grid.to_patient(np.argwhere(solid)))
        margin = np.ceil(_CROP_MARGIN_MM / image.grid.spacing_mm).astype(int)
        start, stop = np.maximum(start - margin, 0), np.minimum(start + shape + margin, image.grid.shape)
        values = image.values[tuple(map(slice, start, stop))]
        return cls(
            replace(image, values=values, grid=image.grid.window(start, values.shape)), coarse.grid, inside
        )

    @property
    def points_mm(self) -> Floats:
        return self.grid.to_patient(np.argwhere(self.inside))

    def contains(self, points_mm: Floats) -> Bools:
        index = np.clip(self.grid.nearest_index(points_mm), 0, np.array(self.grid.shape) - 1)
        return np.asarray(self.inside[tuple(index.T)] & self.image.grid.holds(points_mm))


def _solid(image: Image) -> Bools:
    """Return the tissue without thin things. Of a CT, which shows the couch too, only the largest piece."""
    if image.modality == "CT":
        tissue = image.values > _LEAST_CT_TISSUE_HU
    else:
        levels = levels_of(image)
        tissue = levels - levels.min() > _LEAST_MR_TISSUE_SHARE * (levels.mean() - levels.min())
    solid = ndimage.binary_dilation(ndimage.binary_erosion(tissue, border_value=1))
    if image.modality != "CT" or not solid.any():
        return np.asarray(solid)
    pieces = ndimage.label(solid)[0]
    largest = pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()
    soft_cc = np.count_nonzero(image.values[largest] < _MOST_SOFT_TISSUE_HU) * image.grid.voxel_mm3 / 1000
    return np.asarray(largest & (soft_cc >= _LEAST_SOFT_TISSUE_CC))
