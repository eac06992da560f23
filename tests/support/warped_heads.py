"""Scans whose anatomy is known: the brain template, bent by a smooth field, shaded and made noisy."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from core.anatomy.template import TEMPLATE_CENTER_MM, load_template
from core.case.snapshot import Case
from core.geometry import Grid
from core.imaging.image import Image

template = cache(load_template)
# Levels of the template's fluid, grey matter and white matter, and what each contrast makes of them.
_T1_LEVELS = (0.38, 0.92, 1.22)
_CONTRASTS = {"t1": (0.25, 0.8, 1.2), "t2": (2.0, 1.1, 0.75), "flair": (0.1, 1.1, 0.85)}


@dataclass(frozen=True)
class WarpedHead:
    seed: int = 0
    tilt_deg: tuple = (0, 0, 0)
    size: float = 0.9
    center_mm: tuple = (40.0, -130.0, 75.0)
    bend_mm: float = 3.0

    def to_template(self, points_mm):
        random = np.random.default_rng(self.seed)
        turn = Rotation.from_euler("xyz", self.tilt_deg, degrees=True).as_matrix()
        straight = (points_mm - self.center_mm) @ turn / (self.size * random.uniform(0.95, 1.05, 3))
        waves, phases = random.normal(0, 2 * np.pi / 170, (2, 3, 3)), random.uniform(0, 2 * np.pi, (2, 3))
        bends = sum(np.sin(straight @ wave + phase) for wave, phase in zip(waves, phases, strict=True))
        return TEMPLATE_CENTER_MM + straight + self.bend_mm * bends

    def holds(self, name, points_mm):
        label = getattr(template(), name)
        return label.grid.interpolate(label.values, self.to_template(points_mm), 0) > 0.5

    def case(self, *, skull=True, contrast="t1", voxel_mm=2.0, lesions=()):
        grid = Grid.from_box(np.subtract(self.center_mm, 108), np.add(self.center_mm, 108), voxel_mm)
        points_mm, t1 = grid.points_mm(), template().t1
        brain = self.holds("brain", points_mm)
        levels = t1.grid.interpolate(t1.values, self.to_template(points_mm), 0)
        values = np.interp(levels, _T1_LEVELS, _CONTRASTS[contrast]) * brain
        if skull:
            height_mm = ndimage.distance_transform_edt(~brain) * voxel_mm
            values += np.interp(height_mm, [2, 3, 8, 10, 14, 16], [0.25, 0.1, 0.1, 2, 2, 0]) * ~brain
        for lesion in lesions:
            values[lesion.region.contains(points_mm)] = 2.2
        offsets = (points_mm - self.center_mm) / 80
        values *= np.exp(0.3 * offsets[..., 1] + 0.4 * (offsets**2).sum(-1).clip(0, 1.5))
        noise = np.random.default_rng(self.seed).normal(0, 0.05, (2, *values.shape))
        values = 400 * np.hypot(values + noise[0], noise[1]) * (skull | brain)
        image = Image(values=values.astype(np.int16), grid=grid, modality="MR")
        return Case(grid=grid, image=image, structures=tuple(lesions))

    def overlap(self, name, region):
        """Dice, and the share of the true structure that the region holds."""
        low, high = region.bounds_mm
        points_mm = np.random.default_rng(0).uniform(low - 10, high + 10, (150_000, 3))
        found, true = region.contains(points_mm), self.holds(name, points_mm)
        return 2 * (found & true).sum() / (found.sum() + true.sum()), (found & true).sum() / true.sum()
