"""Changing a plan by hand, and following the dose while a shot is dragged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.dose.dose_grid import Dose
from core.dose.shot import Shot, rounded_times, with_times
from core.errors import InputError
from core.evaluation.dvh import Dvh
from core.evaluation.indices import Indices, target_indices
from core.geometry import Grid, bounding_box
from core.model.options import require_between
from core.model.plan import Plan, PlanRecord
from core.model.problem import Problem
from core.planning.assessment import engine_for
from core.planning.delivery import by_target
from core.structures.region import sample_interior

MAX_SHOT_DISTANCE_MM = 60.0  # from a target's bounds; further off, a typing slip is likelier than a shot
_LIVE_POINTS = 6000
_LIVE_NODES = 400_000


def with_shots(record: PlanRecord, shots: Sequence[Shot]) -> PlanRecord:
    """The shots are rounded to what a unit can deliver."""
    if record.imported_dose:
        raise InputError("An imported dose has no shots to change.")
    if not shots:
        raise InputError("A plan needs at least one shot. To be rid of them all, delete the plan.")
    boxes = [bounding_box(t.structure.region.bounds_mm, MAX_SHOT_DISTANCE_MM) for t in record.problem.targets]
    for shot in shots:
        shot.check(record.problem.machine)
        if not any((low <= shot.center_mm).all() and (high >= shot.center_mm).all() for low, high in boxes):
            raise InputError(f"That position is more than {MAX_SHOT_DISTANCE_MM:g} mm from every target.")
    rounded = tuple(shot.deliverable() for shot in shots)
    unlocked = [[replace(shot, locked=False) for shot in each] for each in (rounded, record.shots)]
    return replace(record, shots=rounded, edited=record.edited or unlocked[0] != unlocked[1])


def at_isodose(plan: Plan, isodose_percent: float) -> PlanRecord:
    """All times scaled alike, so that the first target's prescription is this share of its peak dose."""
    require_between("The prescription isodose", isodose_percent, 10, 100, "%")
    times = (
        np.array([shot.time_min for shot in plan.shots]) * plan.indices[0].isodose_percent / isodose_percent
    )
    return with_shots(plan.record, with_times(plan.shots, rounded_times(times)))


def rebased(record: PlanRecord, problem: Problem) -> PlanRecord:
    """The same shots for today's structures. Times follow each target's prescription and the dose rate."""
    old = record.problem
    kept = {name: getattr(problem, name) for name in Problem.WHAT_IS_ASKED}
    moved = replace(record, problem=replace(old, **kept), history=())
    now_gy = {target.structure.uid: target.prescription_gy for target in problem.targets}
    factors: dict[Shot, float] = {}
    for target, shots in zip(old.targets, by_target(old, record.shots), strict=True):
        factor = now_gy.get(target.structure.uid, target.prescription_gy) / target.prescription_gy
        factors |= dict.fromkeys(shots, factor * old.dose_rate_gy_per_min / problem.dose_rate_gy_per_min)
    if all(factor == 1 for factor in factors.values()):
        return moved
    times = np.array([shot.time_min * factors[shot] for shot in record.shots])
    return replace(moved, shots=with_times(record.shots, rounded_times(times)), edited=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """Rough figures for shots that are still moving."""

    shots: tuple[Shot, ...]
    dose: Dose
    dvhs: dict[str, Dvh]
    indices: tuple[Indices, ...]


class LiveDose:
    """The dose of a plan as one shot changes. Only that shot is calculated again, on a coarser grid."""

    def __init__(self, plan: Plan, number: int) -> None:
        self._plan, self._number, self._engine = plan, number, engine_for(plan.problem)[0]
        self._step_mm = 1.0 if plan.dose.grid.size * plan.dose.grid.voxel_mm3 <= _LIVE_NODES else 2.0
        corners = plan.dose.grid.to_patient([(0, 0, 0), np.array(plan.dose.grid.shape) - 1])
        self._box = bounding_box(corners, -self._step_mm)
        self._grid = Grid.from_box(*self._box, self._step_mm)
        nodes = plan.dose.grid.nearest_index(
            self._grid.to_patient([(0, 0, 0), np.array(self._grid.shape) - 1])
        )
        stride = round(self._step_mm / plan.dose.grid.spacing_mm[0])
        whole = plan.dose.gy[tuple(slice(first, last + 1, stride) for first, last in nodes.T)]
        self._others = whole - self._dose_of(plan.shots[number])
        self._points = [sample_interior(each.region, _LIVE_POINTS) for each in plan.problem.structures]
        self._samplers = [self._grid.interpolation_matrix(points) for points in self._points]

    def estimate(self, shot: Shot) -> Estimate:
        problem, shots = self._plan.problem, list(self._plan.shots)
        shots[self._number] = shot
        dose = Dose(self._others + self._dose_of(shot), self._grid)
        dvhs = {
            structure.name: Dvh.from_samples(
                points, sampler @ dose.gy.ravel(), len(points), structure.volume_cc
            )
            for structure, points, sampler in zip(
                problem.structures, self._points, self._samplers, strict=True
            )
        }
        regions = [target.structure.region for target in problem.targets]
        histograms = list(dvhs.values())[: len(regions)]
        indices = target_indices(dose, regions, histograms, [t.prescription_gy for t in problem.targets])
        return Estimate(shots=tuple(shots), dose=dose, dvhs=dvhs, indices=indices)

    def _dose_of(self, shot: Shot) -> np.ndarray:
        return np.float32(shot.time_min) * self._engine.rate_grid(shot, self._box, self._step_mm)
