"""The shots' scatter as a pyramid: a 16 mm lattice everywhere, and ever smaller, finer boxes at each shot.

Scatter fills the head, so summing it beam by beam on the 2 mm lattice would take longer than all the rest.
It is smooth except at a shot's centre, where it comes to a point. Each box holds the exact sum less what the
coarser lattice interpolates.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from core.dose.beams import Beams, rates_at
from core.dose.lattice import Patch, Span
from core.geometry import Point
from core.support.work import parallel_map

_WIDEST_STEP_MM, _FINER_STEPS_MM = 16.0, (8.0, 4.0, 2.0, 1.0)
_NODES_EACH_SIDE = (5, 6, 5, 4, 3)  # of the centre, at each of those five steps; each box holds the next


@dataclass(frozen=True, eq=False)
class ShotScatter:
    """One shot's scatter, in Gy/min."""

    center_mm: Point
    beams: tuple[Beams, ...]
    corrections: dict[float, Patch]  # by their step

    @classmethod
    def from_beams(cls, center_mm: Point, beams: Sequence[Beams]) -> Self:
        scatter, boxes = cls(center_mm, tuple(beams), {}), []
        for step_mm, nodes in zip((_WIDEST_STEP_MM, *_FINER_STEPS_MM), _NODES_EACH_SIDE, strict=True):
            above = np.floor(np.array(center_mm)[::-1] / step_mm).astype(np.int64) + 1
            boxes.append(scatter.exactly_on(Span(above - nodes, above + nodes, step_mm)))
        for coarse, (span, values) in pairwise(boxes):
            scatter.corrections[span.step_mm] = Patch(span, values - coarse.refined(span).values)
        return scatter

    def exactly_on(self, span: Span) -> Patch:
        offsets_mm = span.grid.points_mm().reshape(-1, 3) - self.center_mm
        rates = np.sum([rates_at(each, offsets_mm) for each in self.beams], axis=0)
        return Patch(span, rates.reshape(span.shape))


class ScatterSum:
    """The scatter of shots, each given with its time in minutes, on any span whose step is 2 to 16 mm."""

    def __init__(self, shots: Sequence[tuple[ShotScatter, float]]) -> None:
        self._shots = shots

    def patch(self, span: Span, *, threads: bool = False) -> Patch:
        if span.step_mm < _WIDEST_STEP_MM:
            patch = self.patch(span.coarser(), threads=threads).refined(span)
            for scatter, time_min in self._shots:
                scatter.corrections[span.step_mm].add_to(patch, time_min)
            return patch

        def part(shot: tuple[ShotScatter, float]) -> Patch:
            return shot[0].exactly_on(span)

        patch = Patch(span, np.zeros(span.shape, np.float32))
        parts = parallel_map(part, self._shots) if threads else map(part, self._shots)
        for each, (_, time_min) in zip(parts, self._shots, strict=True):
            each.add_to(patch, time_min)
        return patch
