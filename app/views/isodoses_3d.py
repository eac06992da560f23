"""Isodose surfaces, found only around the shots, so that forty small ones cost no more than their size."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from app.state.review import Shown
from app.views import meshes
from core.dose import Dose
from core.geometry import Box, bounding_box
from core.structures import merge_boxes

_MOST_NODES = 120_000
_STEPS_MM = (0.5, 1.0, 2.0, 4.0)
_GROWTH_MM = (0, 4, 10, 25, 60)  # until the box holds the surface


def isodose_boxes(shown: Shown, share: float) -> Iterator[tuple[float, Box]]:
    """Yield each prescription with each box that should hold its isodose at this share of it."""
    targets = shown.problem.targets if shown.problem else ()
    for gy in shown.prescriptions_gy:
        own = [each.structure for each in targets if each.prescription_gy == gy]
        names = {each.name for each in own}
        boxes = [
            bounding_box([shot.center_mm], (0.6 * shot.collimator_mm + 1.5) / share**0.5)
            for shot, owner in zip(shown.shots, shown.owners, strict=True)
            if owner in names or not (owner and targets)
        ]
        if not shown.shots:  # an imported dose
            boxes = [bounding_box(box, 3 / share) for each in own for box in each.region.piece_bounds_mm()]
        for box in merge_boxes([*boxes, *shown.hot_boxes_mm], gap_mm=0.0):
            yield gy, box


def isodose_surface(shown: Shown, dose: Dose, prescription_gy: float, share: float, box_mm: Box) -> Any:
    gy = share * prescription_gy
    for growth_mm in _GROWTH_MM:
        box = bounding_box(box_mm, growth_mm)
        mm3 = np.prod(box[1] - box[0])
        part = dose.on(box, next((mm for mm in _STEPS_MM if mm3 / mm**3 <= _MOST_NODES), _STEPS_MM[-1]))
        if not any(part.gy.take([0, -1], axis).max() >= gy for axis in range(3)):
            break
    surface = meshes.level_surface(part.gy, part.grid, gy)
    if len(shown.prescriptions_gy) > 1 and surface.n_points:
        return meshes.kept_part(surface, shown.territories.holds(prescription_gy, np.asarray(surface.points)))
    return surface
