"""Outlining an enhancing lesion from a click or a drag inside it."""

import numpy as np
from scipy import ndimage

from core.errors import InputError
from core.geometry import Bools, Floats, Grid, bounding_box
from core.imaging.image import Image
from core.structures.mask import Mask, cell_lattice, cells_per_voxel

_REACH_MM = 32.0  # radiosurgery targets are under about 40 mm across, and the click may be near an edge
_STEP_MM = 0.7
_NOISE_BLUR_MM = 0.8
_SEED_RADIUS_MM = 2.0
_LOOK_AROUND_MM = 2.0
_NECK_SHARE = 0.3  # parts thinner than this share of the lesion's own thickness are vessels or dura
_ROUNDS = 3
USUAL_SIZE = 0.55


class LesionFinder:
    """Making one takes a moment. `outline` is then quick enough to follow a slider."""

    def __init__(self, image: Image, seeds_mm: Floats) -> None:
        self._image_grid = image.grid
        self._grid = Grid.from_box(*bounding_box(seeds_mm, _REACH_MM), _STEP_MM)
        values = image.value_at(self._grid.points_mm())
        if np.isnan(image.value_at(seeds_mm)).any():
            raise InputError("That point is outside the image.")
        values = np.nan_to_num(values, nan=float(np.nanmedian(values))).astype(np.float32)
        values = -values if image.inverted else values
        self._values = ndimage.gaussian_filter(values, _NOISE_BLUR_MM / _STEP_MM)
        self._seeds = np.zeros(self._grid.shape, bool)
        self._seeds[tuple(self._grid.nearest_index(seeds_mm).T)] = True
        self._seeds = ndimage.binary_dilation(self._seeds, iterations=round(_SEED_RADIUS_MM / _STEP_MM))
        # The click may fall in a dark core, so the lesion's level is first taken from further around it.
        nearby = ndimage.binary_dilation(self._seeds, iterations=round(_LOOK_AROUND_MM / _STEP_MM))
        self._inside = float(np.percentile(self._values[nearby], 80))
        self._around = float(np.median(self._values))
        # The levels inside and around are measured again on each outline, so the click stops mattering.
        for _ in range(_ROUNDS):
            found = self._piece(0.5)
            if not found.any() or self._inside <= self._around:
                raise InputError(
                    "Nothing there is brighter than its surroundings. Click inside a bright lesion."
                )
            near = ndimage.binary_dilation(found, iterations=2)
            shell = ndimage.binary_dilation(near, iterations=3) & ~near
            if not shell.any():
                break
            self._inside = float(np.median(self._values[found]))
            # The brighter tissue around, since that is what an outline would leak into.
            self._around = float(np.percentile(self._values[shell], 70))

    def outline(self, lattice: Grid, size: float = USUAL_SIZE) -> Mask:
        """`size` runs from 0, only the brightest core, to 1, all that is brighter than the surroundings."""
        found = self._piece(size)
        if not found.any():
            return Mask.empty(lattice)
        soft = ndimage.gaussian_filter(found.astype(np.float32), 0.7)
        sampled = self._sampling_grid(lattice)
        start, shape = sampled.span_of(self._grid.to_patient(np.argwhere(soft > 0.2)))
        start, stop = np.maximum(start, 0), np.minimum(start + shape, sampled.shape)
        points = sampled.window(start, np.maximum(stop - start, 0)).points_mm()
        inside = self._grid.interpolate(soft, points, 0.0) >= 0.5
        layers = lattice.shape[0] // sampled.shape[0]
        return Mask.from_cells(lattice, start * (layers, 1, 1), inside.repeat(layers, 0))

    def _sampling_grid(self, lattice: Grid) -> Grid:
        """One layer for each of the image's own slices, so that what is planned on is what is exported."""
        if not lattice.same_as(cell_lattice(self._image_grid)):
            return lattice  # a second series may show more than the first one's slices could hold
        return self._image_grid.subdivided((1, *cells_per_voxel(self._image_grid)[1:]))

    def _piece(self, size: float) -> Bools:
        bright = self._seeded(self._values >= self._inside - size * (self._inside - self._around))
        if not bright.any():
            return bright
        box = tuple(
            slice(max(0, s.start - 2), s.stop + 2) for s in ndimage.find_objects(bright.view(np.uint8))[0]
        )
        solid = ndimage.binary_fill_holes(bright[box])
        depth = ndimage.distance_transform_edt(solid)
        near_seeds = ndimage.binary_dilation(self._seeds[box], iterations=4)
        neck = max(1.0, _NECK_SHARE * float(depth[near_seeds].max()))
        core = np.zeros_like(bright)
        core[box] = depth > neck
        core = self._seeded(core)
        if core.any():
            # Growing back within the bright part restores the edge, but not the length of what was cut off.
            bright[box] = ndimage.binary_dilation(core[box], iterations=round(2 * neck) + 1, mask=solid)
        return bright

    def _seeded(self, candidates: Bools) -> Bools:
        """The connected piece that holds most of the seeds."""
        labels, _ = ndimage.label(candidates)
        counts = np.bincount(labels[self._seeds], minlength=2)
        return labels == counts[1:].argmax() + 1 if counts[1:].any() else np.zeros_like(candidates)
