"""A small round brain with a cortex and a vessel, and lesions at known places."""

from dataclasses import replace

import numpy as np

from core.structures.structure import Role
from tests.support import shapes

GRID = shapes.grid((64, 96, 96), (1.5, 1.0, 1.0))
# Centre, radius, and the radius of a dark core.
LESIONS = (((-16, 12, 5), 9.0, 7.0), ((17, 8, -9), 5.0, 0.0), ((4, -12, 17), 2.5, 0.0))


def _within(radius_mm, offsets_mm):
    return np.clip(radius_mm + 0.5 - np.linalg.norm(offsets_mm, axis=-1), 0, 1)


def ball_head(lesions=LESIONS, *, skull=True):
    """The case has its Brain."""

    def values(points):
        level = 0.85 * _within(40, points) + 0.15 * _within(34, points)
        level += _within(1.5, points[..., 1:] - (-22, -8)) * _within(40, points)
        for center, radius_mm, core_mm in lesions:
            level += 0.8 * _within(radius_mm, points - center) - (core_mm > 0) * _within(
                core_mm, points - center
            )
        noise = np.random.default_rng(0).normal(0, 0.03, GRID.shape)
        if skull:
            return 400 * abs(level + 2 * (_within(47, points) - _within(44, points)) + noise)
        return 400 * (level + noise) * _within(40, points)

    brain = shapes.structure(shapes.ball((0, 0, 0), 40), "Brain", Role.OTHER)
    return replace(shapes.case(on=GRID), image=shapes.image(GRID, values), structures=(brain,))
