"""Changing a plan by hand."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from core.dose.shot import MAX_TIME_MIN, Shot, rounded_times, with_times
from core.errors import InputError
from core.geometry import Floats, bounding_box
from core.model.plan import Plan, PlanRecord
from core.model.problem import Problem
from core.model.settings import require_between
from core.planning.assessment import engine_for

MAX_SHOT_DISTANCE_MM = 60.0  # from a target's bounds; further off, a typing slip is likelier than a shot
_AROUND = np.array(list(itertools.product(np.linspace(-1, 1, 5), repeat=3)))


def with_shots(record: PlanRecord, shots: Sequence[Shot]) -> PlanRecord:
    """Return the record with these shots, rounded to what a unit can deliver.

    A shot that has no owner gets the nearest target. In a plan that is prescribed by its maximum dose, the
    times are scaled to keep that.
    """
    if record.imported_dose:
        raise InputError("An imported dose has no shots to change.")
    if not shots:
        raise InputError("A plan needs at least one shot. To be rid of them all, delete the plan.")
    problem = record.problem
    for shot in shots:
        shot.check(problem.delivery.machine)
        _require_in_reach(problem, shot)
    rounded = problem.with_owners([shot.deliverable(problem.frame) for shot in shots])
    if record.prescribed_max_gy:
        rounded = _with_maximum(problem, rounded, record.prescribed_max_gy)
    unlocked = [[replace(shot, locked=False) for shot in each] for each in (rounded, record.shots)]
    return replace(record, shots=rounded, lock=None, edited=record.edited or unlocked[0] != unlocked[1])


def _require_in_reach(problem: Problem, shot: Shot) -> None:
    boxes = [bounding_box(each.structure.region.bounds_mm, MAX_SHOT_DISTANCE_MM) for each in problem.targets]
    if boxes and not any(np.array_equal(np.clip(shot.center_mm, *box), shot.center_mm) for box in boxes):
        raise InputError(f"That position is more than {MAX_SHOT_DISTANCE_MM:g} mm from every target.")
    if not boxes and problem.skin and not problem.skin.contains(shot.center_mm):
        raise InputError("That position is outside the skin.")


def at_maximum(record: PlanRecord, max_gy: float) -> PlanRecord:
    """Return the record with all its times scaled alike, to give a maximum dose.

    Args:
        record: The plan to scale.
        max_gy: The highest dose over all fractions. With no target, it becomes the plan's prescription.

    Raises:
        InputError: The dose is out of range, or would make a shot too long.
    """
    require_between("The maximum dose", max_gy, 0.5, 200, " Gy")
    bare = PlanRecord(**record.record_values())  # a plan's figures would not be those of the new times
    prescribed = replace(bare, prescribed_max_gy=None if record.problem.targets else max_gy)
    return with_shots(prescribed, record.shots and _with_maximum(record.problem, record.shots, max_gy))


def _with_maximum(problem: Problem, shots: Sequence[Shot], max_gy: float) -> tuple[Shot, ...]:
    """Scale the times to a peak that is climbed to from each shot, which is quicker than a dose field."""
    engine, reach_mm = engine_for(problem)[0], max(shot.collimator_mm for shot in shots) / 2
    points_mm = np.vstack([shot.center_mm + shot.collimator_mm / 2 * _AROUND for shot in shots])
    for _ in range(5):
        reach_mm /= 2
        points_mm = points_mm[engine.dose_at(shots, points_mm).argmax()] + reach_mm * _AROUND
    return _scaled(shots, np.full(len(shots), max_gy / engine.dose_at(shots, points_mm).max()))


def at_isodose(plan: Plan, isodose_percent: float, target_name: str | None = None) -> PlanRecord:
    """Scale a target's own times alike, so that its prescription is this share of its peak dose."""
    require_between("The prescription isodose", isodose_percent, 10, 100, "%")
    names = [target.structure.name for target in plan.problem.targets]
    name = names[0] if target_name is None and len(names) == 1 else target_name
    if name is None or name not in names:
        raise InputError(f"Choose the target whose isodose is to change: {', '.join(names)}.")
    own = np.array([shot.target == name for shot in plan.shots], bool)
    if not own.any():
        raise InputError(f'"{name}" has no shots of its own to scale.')
    number, hottest_mm = names.index(name), plan.dvhs[name].hottest_mm
    others = [shot for shot in plan.shots if shot.target != name]
    from_others_gy = float(engine_for(plan.problem)[0].dose_at(others, hottest_mm[None])[0])
    wanted_gy = 100 * plan.problem.targets[number].prescription_gy / isodose_percent - from_others_gy
    own_gy = plan.indices[number].peak_gy - from_others_gy
    if min(wanted_gy, own_gy) <= 0:
        raise InputError(
            f'The shots of "{name}" cannot set that isodose: other targets\' shots decide its peak.'
        )
    return with_shots(plan.record, _scaled(plan.shots, np.where(own, wanted_gy / own_gy, 1.0)))


def rebased(record: PlanRecord, problem: Problem) -> PlanRecord:
    """Return the same shots for today's problem. Times follow the doses, the fractions and the dose rate.

    Shots stay where they are in the patient, to the nearest step of a new frame.
    """
    old = record.problem
    new = old.asking_as(problem)
    today = {target.structure.uid: target for target in problem.targets}
    before = {target.structure.name: target for target in old.targets}
    shots, factors = [], []
    for shot in old.with_owners(record.shots):
        was = before.get(shot.target)
        now = today.get(was.structure.uid) if was else None  # if it is gone, the nearest takes its shots
        placed = shot if old.frame == new.frame else shot.deliverable(new.frame)
        shots.append(replace(placed, target=now.structure.name if now else ""))
        factors.append(now.prescription_gy / was.prescription_gy if was and now else 1.0)
    old_rate, new_rate = (each.dose_rate_gy_per_min * each.fractions for each in (old.delivery, new.delivery))
    scales = np.array(factors) * old_rate / new_rate
    edited = record.edited or bool((scales != 1).any()) or tuple(shots) != record.shots
    scaled = _scaled(new.with_owners(shots), scales)
    if max_gy := None if new.targets else record.prescribed_max_gy:
        scaled = _with_maximum(new, scaled, max_gy)
    renamed = {
        name: today[t.structure.uid].structure.name for name, t in before.items() if t.structure.uid in today
    }
    listed = tuple(
        replace(shot, target=renamed.get(shot.target, shot.target)) for shot in record.listed_shots
    )
    return replace(
        record,
        problem=new,
        shots=scaled,
        listed_shots=listed,
        history=(),
        lock=None,
        edited=edited,
        prescribed_max_gy=max_gy,
    )


def _scaled(shots: Sequence[Shot], factors: Floats) -> tuple[Shot, ...]:
    times = np.array([shot.time_min for shot in shots])
    times = np.where(factors == 1, times, rounded_times(times * factors))
    if (times > MAX_TIME_MIN).any():
        raise InputError(
            f"Shot {times.argmax() + 1} would take {times.max():.0f} min, and a shot can take "
            f"{MAX_TIME_MIN:g} at most. Check the prescription and the dose rate, or plan again."
        )
    return with_times(shots, times)
