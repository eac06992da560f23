"""What each lesion's search is told of the dose from all other shots.

A neighbour's dose is taken at every sample point. That of distant shots varies slowly, so it is taken at a
few nodes around the lesion; otherwise the work would grow with the square of the number of lesions.
"""

from collections.abc import Sequence

import numpy as np

from core.dose.engine import DoseEngine
from core.dose.shot import Shot
from core.geometry import Floats, bounding_box
from core.model.lesions import Lesion
from core.optimise.samples import gaps_mm
from core.optimise.search import LesionSearch
from core.optimise.tuning import half_dose_reach_mm
from core.support.work import parallel_map

_NODES_ACROSS = 3
_NODE_MARGIN_MM = 2.0


def neighbours_of(lesion: Lesion, lesions: Sequence[Lesion]) -> list[Lesion]:
    """Return the other lesions whose half-prescription isodose may meet this one's."""

    def is_near(other: Lesion) -> bool:
        reach_mm = half_dose_reach_mm(lesion.radius_mm) + half_dose_reach_mm(other.radius_mm)
        (low, high), (other_low, other_high) = lesion.region.bounds_mm, other.region.bounds_mm
        if max((low - other_high).max(), (other_low - high).max()) > reach_mm:
            return False
        return bool(gaps_mm(lesion.landmarks_mm, other.landmarks_mm).min() < reach_mm)

    return [other for other in lesions if other is not lesion and is_near(other)]


class CrossDose:
    """The exchange of dose between the lesions' searches. `held` are shots that no search moves."""

    def __init__(self, engine: DoseEngine, searches: Sequence[LesionSearch], held: Sequence[Shot]) -> None:
        self._searches = searches
        self._near = [
            [m for m, other in enumerate(searches) if other.lesion in search.neighbours]
            for search in searches
        ]
        self._nodes_mm, self._spreads = zip(*map(_nodes_around, searches), strict=True)
        self._held_gy = [self._from_held(engine, n, held) for n in range(len(searches))]
        self._far_gy = np.zeros((len(searches), _NODES_ACROSS**3))
        self._on_limits_gy = np.zeros((len(searches), len(self._limit_points_mm)))
        self._held_on_limits_gy = engine.dose_at(held, self._limit_points_mm)

    def turns(self) -> list[list[int]]:
        """Group the searches so that neighbours are apart, and each can follow the other's moves."""
        groups: list[list[int]] = []
        for n in sorted(range(len(self._searches)), key=lambda n: -self._searches[n].lesion.radius_mm):
            group = next((each for each in groups if not set(each) & set(self._near[n])), None)
            if group is None:
                groups.append(group := [])
            group.append(n)
        return groups

    def exchange(self, *, exact: bool) -> None:
        """Record every search's present dose at the distant lesions and on the limited structures."""
        if len(self._searches) < 2:
            return
        nodes_mm = np.concatenate(self._nodes_mm)
        gy = np.array(parallel_map(lambda search: search.gy_at(nodes_mm, exact=exact), self._searches))
        gy = gy.reshape(len(gy), len(gy), -1)
        for n, near in enumerate(self._near):
            gy[[n, *near], n] = 0
        self._far_gy = gy.sum(0)
        self._on_limits_gy = np.array([search.gy_on_limits() for search in self._searches])

    def inform(self, n: int, *, exact: bool) -> None:
        search = self._searches[n]
        tissue_gy = self._held_gy[n] + np.einsum(
            "pn,n->p", self._spreads[n], self._far_gy[n].astype(np.float32)
        )
        limits_gy = self._held_on_limits_gy + self._on_limits_gy.sum(0) - self._on_limits_gy[n]
        for m in self._near[n]:
            if (other := self._searches[m]).population:
                tissue_gy += other.gy_at(search.measures.tissue.points_mm, exact=exact)
                limits_gy += other.gy_on_limits() - self._on_limits_gy[m]
        search.measures.set_background(np.r_[tissue_gy, limits_gy])

    def present_gy_on_limits(self) -> Floats:
        """Return the dose of all shots at the limits' points."""
        return self._held_on_limits_gy + np.sum([each.gy_on_limits() for each in self._searches], axis=0)

    @property
    def _limit_points_mm(self) -> Floats:
        measures = self._searches[0].measures
        return measures.points_mm[len(measures.tissue.cc) :]

    def _from_held(self, engine: DoseEngine, n: int, held: Sequence[Shot]) -> Floats:
        search = self._searches[n]
        reach_mm = half_dose_reach_mm(search.lesion.radius_mm)
        near = [shot for shot in held if search.lesion.gap_mm(shot.center_mm) < reach_mm + shot.collimator_mm]
        far_gy = engine.dose_at([shot for shot in held if shot not in near], self._nodes_mm[n])
        return engine.dose_at(near, search.measures.tissue.points_mm) + np.einsum(
            "pn,n->p", self._spreads[n], far_gy
        )


def _nodes_around(search: LesionSearch) -> tuple[Floats, Floats]:
    """Return the nodes around a lesion, and the share of each in the dose at each point of tissue."""
    low, high = bounding_box(search.lesion.region.bounds_mm, _NODE_MARGIN_MM)
    last = _NODES_ACROSS - 1
    nodes_mm = low + (high - low) * np.indices((_NODES_ACROSS,) * 3).reshape(3, -1).T / last
    index = np.clip((search.measures.tissue.points_mm - low) / (high - low) * last, 0, last)
    x, y, z = np.maximum(0, 1 - np.abs(index.T[..., None] - np.arange(_NODES_ACROSS))).astype(np.float32)
    return nodes_mm, (x[:, :, None, None] * y[:, None, :, None] * z[:, None, None, :]).reshape(len(index), -1)
