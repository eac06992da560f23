"""Our plan for the case of a judged one, at the same coverage and beam-on time.

A problem has one coverage for all its targets. So all are first planned at the lowest, and where the judged
plan covers them unequally, each set of targets that it covers alike is planned again at its own coverage
and time, beside the shots of the others.
"""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from core.errors import InputError
from core.model.options import Method
from core.model.plan import Plan, PlanProgressCallback
from core.model.problem import Problem
from core.packing.spheres import MAX_SPHERES
from core.planning.finishing import evaluate
from core.planning.making import make_plan
from core.support.work import CancelCheck, ignore_progress, never

_LEAST_COVERAGE_PERCENT = 50.0  # that can be planned for
_MOST_COVERAGE_PERCENT = 99.9  # the last thousandth would be decided by the samples, at any price


class _Alike(NamedTuple):
    coverage_percent: float
    names: list[str]


def matching_plan(
    judged: Plan,
    *,
    seed: int = 0,
    progress: PlanProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Plan:
    """For the same prescriptions, limits and unit."""
    problem, sets = matching_problem(judged), _alike(judged)
    searching: dict[str, Any] = {"seed": seed, "progress": progress, "cancelled": cancelled}
    plan = make_plan(problem, **searching)
    if len(sets) > 1:
        seconds = plan.optimise_seconds
        for percent, names in sets:  # the lowest last, so that no later change takes it under the goal
            if cancelled():
                break
            others = [shot for shot in plan.shots if shot.target not in names]
            minutes = _minutes(judged, names)
            most_min = minutes + sum(shot.time_min for shot in others) if minutes else problem.max_time_min
            own = replace(problem, coverage_percent=percent, max_time_min=most_min)
            plan = make_plan(own, keep=others, **searching)
            seconds += plan.optimise_seconds
        plan = evaluate(
            replace(plan.record, problem=problem, optimise_seconds=seconds, stopped_early=cancelled())
        )
    return replace(plan, name="Matching plan", warnings=(*_warnings(judged, problem), *plan.warnings))


def matching_problem(judged: Plan) -> Problem:
    """Its coverage is the lowest of the targets', and its time is that of them all."""
    problem = replace(judged.problem, method=Method.DOSE, fixed_spheres_mm=())
    names = [each.structure.name for each in problem.targets]
    if not names:
        raise InputError("A comparison needs a target. Name one with --target.")
    most_shots = max(len(judged.times_min_of(name)) for name in names)
    if problem.max_shots is None and most_shots > problem.shot_limit_for(len(problem.lesions)):
        problem = replace(problem, max_shots=min(most_shots, MAX_SPHERES))  # as many as the judged plan had
    return replace(
        problem,
        coverage_percent=_alike(judged)[-1].coverage_percent,
        max_time_min=_minutes(judged, names) or problem.max_time_min,
    )


def _alike(judged: Plan) -> list[_Alike]:
    """The targets whose coverages round to one percentage, from the highest."""
    sets: dict[int, dict[str, float]] = {}
    for target, indices in zip(judged.problem.targets, judged.indices, strict=True):
        name, percent = target.structure.name, 100 * indices.coverage
        if percent < _LEAST_COVERAGE_PERCENT:
            raise InputError(
                f'The judged plan covers only {percent:.0f}% of "{name}", which cannot be matched. '
                "Check its prescription, or leave it out of the targets."
            )
        sets.setdefault(round(percent), {})[name] = min(percent, _MOST_COVERAGE_PERCENT)
    return [
        _Alike(round(statistics.mean(sets[n].values()), 1), [*sets[n]]) for n in sorted(sets, reverse=True)
    ]


def _minutes(judged: Plan, names: Sequence[str]) -> float | None:
    minutes = round(sum(map(judged.beam_on_min_of, names)), 2)
    return None if math.isnan(minutes) or not minutes else minutes


def _warnings(judged: Plan, problem: Problem) -> Iterator[str]:
    if not judged.is_timed:
        yield "The judged plan's beam-on time is not known, so only its coverage is matched."
    elif judged.imported_dose:
        yield (
            f"Times are compared at {problem.dose_rate_gy_per_min:g} Gy/min on the unit of "
            f"{problem.machine.source_count} sources. They compare fairly only if the judged plan "
            "had the same (--dose-rate, --unit)."
        )
