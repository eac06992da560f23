"""Following the dose while a shot is dragged."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from core.dose.dose_grid import Dose
from core.dose.field import DoseField, DoseSum
from core.dose.lattice import Patch, Span
from core.dose.shot import Shot
from core.geometry import Floats
from core.metrics.dvh import Dvh
from core.metrics.indices import Indices
from core.metrics.sampling import even_points, points_by_dose
from core.model.plan import Plan
from core.planning.assessment import conformity_of, engine_for
from core.structures.region import Region

_POINTS = 5000  # in a structure
_MOST_CARRIED_MM = 5.0  # further than this, a shot's dose is calculated afresh
_NEAR_MM = 20.0  # a shot further than this from a lesion's box changes its dose by a few percent at most


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """Rough metrics for shots that are still moving. Far from the one that moves, they are the plan's."""

    shots: tuple[Shot, ...]
    dose: Dose
    dvhs: dict[str, Dvh]
    indices: tuple[Indices, ...]
    lesion_indices: tuple[Indices, ...]


class _Probe:
    """Some of a structure's points, with the dose that the other shots give them."""

    def __init__(
        self, region: Region, others: Dose, points_mm: Floats, weights: Floats | None = None
    ) -> None:
        stride = max(1, len(points_mm) // _POINTS)
        self._points_mm = np.ascontiguousarray(points_mm[::stride])
        self._weights = None if weights is None else weights[::stride]
        self._others_gy, self._volume_cc = others.at(self._points_mm), region.volume_mm3 / 1000

    def dvh(self, moved: Dose) -> Dvh:
        gy = self._others_gy + moved.at(self._points_mm)
        return Dvh.from_samples(self._points_mm, gy, len(gy), self._volume_cc, self._weights)


class _Carried(Dose):
    """One shot's dose, shifted and scaled."""

    def __init__(self, dose: Dose, shift_mm: Floats, factor: float) -> None:
        self._dose, self._shift_mm, self._factor = dose, shift_mm, factor

    def at(self, points_mm: ArrayLike, outside: float = 0.0) -> Floats:
        # Beyond its bounds the dose is next to nothing, and slow to find.
        shifted_mm = np.asarray(points_mm, float) - self._shift_mm
        return self._factor * self._dose.at(shifted_mm.clip(*self._dose.bounds_mm))

    def patch(self, span: Span, outside: float = 0.0) -> Patch:
        return Patch(span, self.at(span.grid.points_mm()).astype(np.float32))


class LiveDose:
    """The dose of a plan as one shot changes. Only that shot is calculated again."""

    def __init__(self, plan: Plan, number: int) -> None:
        self._plan, self._number, self._engine = plan, number, engine_for(plan.problem)[0]
        self._others = DoseField(self._engine, plan.shots[:number] + plan.shots[number + 1 :])
        self._bounds_mm = np.array([each.region.bounds_mm for each in plan.problem.lesions]).reshape(-1, 2, 3)
        self._lesions: dict[int, _Probe] = {}
        self._calculated: tuple[Shot, float, Dose] | None = None  # with the Gy at its centre
        self._avoided = {
            s.name: _Probe(s.region, self._others, *points_by_dose(s.region, plan.dose))
            for s in (avoid.structure for avoid in plan.problem.avoid)
        }

    def estimate(self, shot: Shot) -> Estimate:
        plan, problem, number = self._plan, self._plan.problem, self._number
        moved, near = self._dose_of(shot), sorted({*self._near(shot), *self._near(plan.shots[number])})
        lesion_dvhs = list(plan.lesion_dvhs)
        for n in near:
            if n not in self._lesions:
                region = problem.lesions[n].region
                self._lesions[n] = _Probe(region, self._others, even_points(region))
            lesion_dvhs[n] = self._lesions[n].dvh(moved)
        peaks_mm = np.array([shot.center_mm, self._others.hottest_mm, *(d.hottest_mm for d in lesion_dvhs)])
        dose = DoseSum(
            self._others, moved, peaks_mm[(self._others.at(peaks_mm) + moved.at(peaks_mm)).argmax()]
        )
        conformity = conformity_of(problem, dose, lesion_dvhs, rough=True)
        lesion_indices, indices = list(plan.lesion_indices), list(plan.indices)
        for n in near:
            lesion_indices[n] = conformity.of_lesion(n)
        dvhs = {**plan.dvhs, **{name: probe.dvh(moved) for name, probe in self._avoided.items()}}
        for target_number in {problem.lesions[n].target_number for n in near}:
            own = [n for n, lesion in enumerate(problem.lesions) if lesion.target_number == target_number]
            dvh = Dvh.from_pieces([lesion_dvhs[n] for n in own])
            dvhs[problem.lesions[own[0]].target] = dvh
            indices[target_number] = conformity.of_target(target_number, dvh)
        shots = (*plan.shots[:number], shot, *plan.shots[number + 1 :])
        return Estimate(
            shots=shots, dose=dose, dvhs=dvhs, indices=tuple(indices), lesion_indices=tuple(lesion_indices)
        )

    def _dose_of(self, shot: Shot) -> Dose:
        """Return a shot's dose, by shifting and scaling the last one if the move is short.

        A short move changes the depths of a shot's beams, and so its strength, but hardly its shape.
        """
        rate = self._engine.central_rate(shot)
        if self._calculated:
            old, old_gy, dose = self._calculated
            shift_mm = np.subtract(shot.center_mm, old.center_mm)
            is_alike = replace(shot, center_mm=old.center_mm, time_min=old.time_min) == old
            if is_alike and old_gy > 0 and np.linalg.norm(shift_mm) <= _MOST_CARRIED_MM:
                return _Carried(dose, shift_mm, rate * shot.time_min / old_gy)
        self._calculated = shot, rate * shot.time_min, DoseField(self._engine, [shot])
        return self._calculated[2]

    def _near(self, shot: Shot) -> list[int]:
        nearest_mm = np.clip(shot.center_mm, self._bounds_mm[:, 0], self._bounds_mm[:, 1])
        return np.flatnonzero(np.linalg.norm(nearest_mm - shot.center_mm, axis=1) < _NEAR_MM).tolist()
