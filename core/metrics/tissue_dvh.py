"""The DVH of the tissue around some shots, for a plan that has no target."""

from collections.abc import Sequence

import numpy as np

from core.dose.dose_grid import Dose
from core.dose.shot import Shot
from core.geometry import bounding_box
from core.metrics.dvh import Dvh
from core.structures.region import merge_boxes, spread_points

LOWEST_TISSUE_SHARE = 0.2  # of the maximum dose
_POINTS = 60_000
_MARGINS = (1.5, 3, 6, 12)  # in collimator sizes, until the boxes hold the isodose
_RIM_MM = 1.0


def tissue_dvh(dose: Dose, shots: Sequence[Shot]) -> Dvh:
    """Return the DVH of all that lies within the skin and gets a fifth of the maximum dose or more."""
    level_gy = LOWEST_TISSUE_SHARE * dose.max_gy
    for margin in _MARGINS:
        boxes = merge_boxes([bounding_box([s.center_mm], margin * s.collimator_mm) for s in shots], gap_mm=0)
        boxes = [bounding_box(np.clip(box, *dose.bounds_mm)) for box in boxes]
        mm3_per_point = sum(float(np.prod(high - low)) for low, high in boxes) / _POINTS
        parts = [spread_points(box, mm3_per_point) for box in boxes]
        points_mm = np.concatenate(parts)
        gy = dose.at(points_mm)
        is_in = gy >= level_gy
        if dose.skin:
            is_in[is_in] = dose.skin.contains(points_mm[is_in])
        rims = [
            np.minimum(part - low, high - part).min(1) < _RIM_MM
            for part, (low, high) in zip(parts, boxes, strict=True)
        ]
        if not (is_in & np.concatenate(rims)).any():
            break
    points_mm, gy = np.vstack([points_mm[is_in], dose.hottest_mm]), np.r_[gy[is_in], dose.max_gy]
    return Dvh.from_samples(points_mm, gy, len(gy), len(gy) * mm3_per_point / 1000)
