"""Directions that are spread evenly over the sphere."""

import numpy as np

from core.geometry import Floats

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def even_directions(count: int) -> Floats:
    """Return unit vectors on a Fibonacci spiral, each of which stands for the same solid angle."""
    z, turns = 1 - (2 * np.arange(count) + 1) / count, _GOLDEN_ANGLE * np.arange(count)
    return np.column_stack([np.sqrt(1 - z * z) * np.cos(turns), np.sqrt(1 - z * z) * np.sin(turns), z])
