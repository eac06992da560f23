"""A thin MR slab, as is taken for the cranial nerves, made from a whole head."""

import numpy as np
from scipy import ndimage

from core.geometry import Grid
from core.imaging.image import Image


def slab_of(head, center_mm, *, thickness_mm, width_mm, random):
    """Its contrast is no rising function of the head's, and it has a coil's shading and noise."""
    half_mm = np.array([width_mm, width_mm, thickness_mm]) / 2
    grid = Grid.from_box(center_mm - half_mm, center_mm + half_mm, 1.0)
    values = head.value_at(grid.points_mm())
    if head.modality == "CT":
        levels = [-1000, -200, -80, 5, 30, 60, 300]
    else:
        levels = np.percentile(head.values[::2, ::4, ::4], 99) * np.array([0, 0.06, 0.12, 0.25, 0.45, 0.7, 1])
    contrast = np.interp(np.nan_to_num(values, nan=levels[0]), levels, [0, 20, 500, 1000, 350, 300, 40])
    shading = ndimage.zoom(random.uniform(0.7, 1.3, (2, 3, 3)), np.divide(grid.shape, (2, 3, 3)), order=1)
    noisy = np.abs(contrast * shading + random.normal(0, 50, grid.shape))
    return Image(values=noisy.astype(np.float32), grid=grid, modality="MR")
