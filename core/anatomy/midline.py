"""The midsagittal plane, which tells the patient's left from the right."""

from typing import NamedTuple, Self

import numpy as np

from core.geometry import Floats, Point, as_point


class Midline(NamedTuple):
    """The midsagittal plane in patient coordinates: a point in it, and its unit normal toward the left."""

    point_mm: Point
    toward_left: Point

    @classmethod
    def through(cls, points_mm: Floats, roughly_left: Floats) -> Self:
        """Fit the plane to points by least squares."""
        center_mm = points_mm.mean(0)
        normal = np.linalg.svd(points_mm - center_mm, full_matrices=False)[2][-1]
        return cls(as_point(center_mm), as_point(normal * np.sign(normal @ roughly_left)))

    def left_mm(self, points_mm: Floats) -> Floats:
        """Return how far each point lies to the patient's left of the plane, negative to the right."""
        return np.asarray((points_mm - np.array(self.point_mm)) @ np.array(self.toward_left))
