"""Masks that were saved from a bare array, and so have lost the place of their image."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from core.geometry import Grid
from core.imaging.placement import GridMatch, grid_match
from core.notices import Code, Notice
from core.sources.files import SourceFile, shared_depth
from core.volumes.volume import Volume


class ImageLayout(NamedTuple):
    source: SourceFile
    grid: Grid  # with its axes in their stored order, which is that of a mask made from its array


def has_lost_geometry(volume: Volume) -> bool:
    """Return whether it states no place, or the one that libraries fill in: upright, and at the origin."""
    affine = volume.grid.index_to_patient[:3]
    return bool(volume.unplaced) or np.allclose(affine, np.eye(3, 4) * np.append(affine.diagonal(), 0))


def laid_on_image(
    volume: Volume, source: SourceFile, images: Sequence[ImageLayout]
) -> tuple[Volume, list[Notice]]:
    """Return a mask with the geometry of the nearest image of its shape, if that leaves no doubt."""
    if not volume.unplaced and any(grid_match(volume.grid, each.grid) is GridMatch.SAME for each in images):
        return volume, []
    # SimpleITK's arrays have their axes reversed, and are often saved so.
    for layers in (volume.layers, volume.layers.transpose(0, 3, 2, 1)):
        fitting = [each for each in images if each.grid.shape == layers.shape[1:]]
        depths = [shared_depth(source.folder, each.source.folder) for each in fitting]
        nearest = [each for each, depth in zip(fitting, depths, strict=True) if depth == max(depths)]
        if nearest and all(each.grid.same_as(nearest[0].grid) for each in nearest):
            text = (
                f"{source.name} has lost its geometry, and has the shape of {nearest[0].source.name}, so it "
                "was laid on that image's voxels. Check its position, and save it with the image's affine."
            )
            laid = replace(volume, layers=layers, grid=nearest[0].grid, unplaced="", states_unit=True)
            return laid, [Notice(Code.GEOMETRY_ASSUMED, source.name, text)]
        if nearest:
            break
    return volume, []


def misfit_notices(name: str, mask: Grid, image: Grid, *, is_lost: bool) -> list[Notice]:
    """Return a warning if a mask seems to be meant for an image's voxels, and does not lie on them."""
    is_alike = sorted(mask.shape) == sorted(image.shape) and image.holds(mask.center_mm)
    if grid_match(mask, image) or not (is_lost or is_alike):
        return []
    if is_lost:
        cause = "begins at the origin, as a mask does that has lost its geometry"
    else:
        cause = "has as many voxels as the image"
    text = f"{name} {cause}, but does not lie on the image's voxels. It is where its file says: check that."
    return [Notice(Code.GEOMETRY_DOUBTFUL, name, text)]
