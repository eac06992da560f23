"""How well two outlines of one thing agree."""

from dataclasses import dataclass

import numpy as np

from core.errors import InputError
from core.geometry import Point, as_point
from core.structures.region import sample_interior
from core.structures.structure import Structure

_INNER_POINTS = 200_000
_FINEST_STEP_MM, _STEPS_ACROSS = 0.25, 120  # between the points on a surface


@dataclass(frozen=True, kw_only=True)
class OutlineAgreement:
    """The overlap of two outlines, and the distances from each one's surface to the other's."""

    dice: float
    mean_mm: float
    p95_mm: float
    max_mm: float
    furthest_mm: Point  # where they are that far apart


def compare_outlines(first: Structure, second: Structure) -> OutlineAgreement:
    """Return the Dice coefficient, and the mean, 95% and largest distance over both surfaces together.

    Args:
        first: One outline.
        second: Another, in the same coordinates.

    Raises:
        InputError: One of them is empty.
    """
    from scipy.spatial import KDTree  # slow to import

    for each in (first, second):
        if each.is_empty:
            raise InputError(f'"{each.name}" is empty, so it cannot be compared.')
    small, large = sorted((first.region, second.region), key=lambda region: region.volume_mm3)
    shared_mm3 = small.volume_mm3 * float(large.contains(sample_interior(small, _INNER_POINTS)).mean())
    step_mm = max(_FINEST_STEP_MM, float(np.ptp(large.bounds_mm, axis=0).max()) / _STEPS_ACROSS)
    ours, theirs = (region.surface_points_mm(step_mm) for region in (small, large))
    gaps_mm = np.concatenate([KDTree(theirs).query(ours)[0], KDTree(ours).query(theirs)[0]])
    # Corners are sampled more densely than faces, so each point counts for less where it has many neighbours.
    weights = np.concatenate(
        [1 / KDTree(p).query_ball_point(p, 2 * step_mm, return_length=True) for p in (ours, theirs)]
    )
    return OutlineAgreement(
        dice=2 * shared_mm3 / (small.volume_mm3 + large.volume_mm3),
        mean_mm=float(np.average(gaps_mm, weights=weights)),
        p95_mm=float(np.percentile(gaps_mm, 95, weights=weights, method="inverted_cdf")),
        max_mm=float(gaps_mm.max()),
        furthest_mm=as_point(np.vstack([ours, theirs])[gaps_mm.argmax()]),
    )
