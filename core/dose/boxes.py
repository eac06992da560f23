"""One plan's dose, known only within several boxes, as GammaPlan exports one for each target."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from core.dose.dose_grid import Dose, cells_above
from core.dose.lattice import Patch, Span
from core.geometry import Bools, Box, Floats, bounding_box

_MOST_COMPARED_NODES = 20_000
_LEAST_COMPARED_NODES = 8
_COMPARED_PERCENTILE = 90  # a coarse grid misses a steep edge, but not most of a box


class DoseBoxes(Dose):
    """A dose known in several boxes, each of which holds the whole plan's dose.

    Where they overlap the finest counts, and none is added.

    `gy` and `grid` are the finest box's.
    """

    def __init__(self, boxes: Sequence[Dose]) -> None:
        self.boxes = tuple(sorted(boxes, key=lambda box: box.grid.voxel_mm3))
        super().__init__(self.boxes[0].gy, self.boxes[0].grid)

    def at(self, points_mm: ArrayLike, outside: float = 0.0) -> Floats:
        points = np.reshape(np.asarray(points_mm, float), (-1, 3))
        gy = np.full(len(points), np.nan)
        for box in self.boxes:
            low, high = _reach_mm(box)
            left = np.flatnonzero(np.isnan(gy) & ((low <= points) & (points <= high)).all(1))
            gy[left] = box.at(points[left], np.nan)
        return np.where(np.isnan(gy), outside, gy).reshape(np.shape(points_mm)[:-1])

    def patch(self, span: Span, outside: float = 0.0) -> Patch:
        gy = np.full(span.shape, outside, np.float32)
        for box in reversed(self.boxes):
            own = Span.from_box(_reach_mm(box), span.step_mm)
            part = Span(np.maximum(own.start, span.start), np.minimum(own.stop, span.stop), span.step_mm)
            if min(part.shape) > 0:
                values = box.patch(part, np.nan).values
                np.copyto(gy[span.slices_of(part)], values, where=~np.isnan(values))
        return Patch(span, gy)

    @property
    def bounds_mm(self) -> Box:
        return bounding_box([box.bounds_mm for box in self.boxes])

    @cached_property
    def max_gy(self) -> float:
        return max(box.max_gy for box in self.boxes)

    @property
    def hottest_mm(self) -> Floats:
        return max(self.boxes, key=lambda box: box.max_gy).hottest_mm

    def cc_above(self, level_gy: float) -> float:
        """Return the volume at or above a dose. Each box counts its share that no finer box holds."""
        total_cc = 0.0
        for number, box in enumerate(self.boxes):
            hot_mm = box.grid.to_patient(np.argwhere(box.gy >= level_gy))
            if len(hot_mm):
                own_share = 1 - held_by(self.boxes[:number], hot_mm).mean()
                total_cc += own_share * cells_above(box.gy, level_gy, rim=0.5) * box.grid.voxel_mm3 / 1000
        return float(total_cc)

    @property
    def disagreement_gy(self) -> float:
        """The largest disagreement between two boxes where they overlap, at the coarser one's nodes."""
        worst_gy = 0.0
        for fine, coarse in combinations(self.boxes, 2):
            index = coarse.grid.to_index(fine.grid.corners_mm)
            start = np.maximum(np.ceil(index.min(0)), 0).astype(int)
            stop = np.minimum(np.floor(index.max(0)) + 1, coarse.gy.shape).astype(int)
            if (stop <= start).any():
                continue
            stride = int(np.ceil(np.cbrt(np.prod(stop - start) / _MOST_COMPARED_NODES)))
            window = tuple(slice(first, last, stride) for first, last in zip(start, stop, strict=True))
            nodes_mm = coarse.grid.to_patient(np.moveaxis(np.mgrid[window], 0, -1))
            gaps_gy = np.abs(fine.at(nodes_mm, np.nan) - coarse.gy[window])
            if len(gaps_gy := gaps_gy[~np.isnan(gaps_gy)]) >= _LEAST_COMPARED_NODES:
                worst_gy = max(worst_gy, float(np.percentile(gaps_gy, _COMPARED_PERCENTILE)))
        return worst_gy


def joined_boxes(boxes: Sequence[Dose]) -> Dose:
    return boxes[0] if len(boxes) == 1 else DoseBoxes(boxes)


def boxes_of(dose: Dose) -> tuple[Dose, ...]:
    return dose.boxes if isinstance(dose, DoseBoxes) else (dose,)


def edge_gy(dose: Dose) -> float:
    """Return the highest dose on any face beyond which the dose is not known."""
    boxes, highest_gy = boxes_of(dose), 0.0
    for box in boxes:
        others = [other for other in boxes if other is not box]
        for axis, count in enumerate(box.gy.shape):
            for layer, beyond in ((0, -1), (count - 1, count)):
                gy = box.gy.take([layer], axis)
                index = np.argwhere(gy > highest_gy)
                index[:, axis] = beyond
                is_open = ~held_by(others, box.grid.to_patient(index))
                highest_gy = float(gy[gy > highest_gy][is_open].max(initial=highest_gy))
    return highest_gy


def held_by(boxes: Sequence[Dose], points_mm: Floats) -> Bools:
    held = np.zeros(len(points_mm), bool)
    for box in boxes:
        held |= box.grid.holds(points_mm)
    return held


def _reach_mm(box: Dose) -> Box:
    return bounding_box(box.bounds_mm, float(max(box.grid.spacing_mm)))
