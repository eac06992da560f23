"""Our plan for the case of another plan, at the same coverage and beam-on time.

A problem has one coverage for all its targets. So all are first planned at the lowest, and where the other
plan covers them unequally, each set of targets that it covers alike is planned again at its own coverage
and time, beside the shots of the others.
"""

import math
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from core.errors import InputError
from core.model.plan import Plan, PlanProgressCallback
from core.model.problem import Problem
from core.model.settings import Method
from core.notices import OF_PRESCRIPTION, Code, Notice
from core.packing.spheres import MAX_SPHERES
from core.planning.planner import make_plan
from core.planning.results import evaluate
from core.support.work import CancelCheck, ignore_progress, never

_MIN_COVERAGE_PERCENT = 50.0  # that can be planned for
_MAX_COVERAGE_PERCENT = 99.9  # the last thousandth would be decided by the samples, at any cost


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
    """Return a new plan at another's coverage and beam-on time, with its doses, limits, unit and gamma angle.

    Args:
        judged: The plan to match.
        seed: The seed of the search.
        progress: Called as the search goes on.
        cancelled: Polled; once it is true, the best plan so far is finished.

    Raises:
        InputError: That plan has no target, or covers under half of one.
    """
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
            max_min = (
                minutes + sum(shot.time_min for shot in others) if minutes else problem.goals.max_time_min
            )
            own = problem.with_settings(coverage_percent=percent, max_time_min=max_min)
            plan = make_plan(own, keep=others, **searching)
            seconds += plan.optimise_seconds
        plan = evaluate(
            replace(plan.record, problem=problem, optimise_seconds=seconds, stopped_early=cancelled())
        )
    return replace(plan, name="Matching plan", origin_notices=tuple(_inequalities(judged, problem)))


def matching_problem(other: Plan) -> Problem:
    """Return the problem that matches a plan: its lowest coverage of a target, and the time of them all."""
    kept = tuple(each for each in other.problem.notices if each.code in OF_PRESCRIPTION)
    problem = other.problem.with_settings(method=Method.DOSE, fixed_spheres_mm=(), notices=kept)
    names = [each.structure.name for each in problem.targets]
    if not names:
        raise InputError("A comparison needs a target. Name one with --target.")
    allowed = _allowed_shots(problem)
    counts = {name: len(other.times_min_of(name)) for name in names}
    if problem.search.max_shots is None and any(counts[name] > allowed[name] for name in names):
        problem = problem.with_settings(max_shots=min(max(*counts.values(), *allowed.values()), MAX_SPHERES))
    angles_deg = Counter(shot.gamma_deg for shot in other.shots) or Counter([problem.delivery.gamma_deg])
    return problem.with_settings(
        gamma_deg=angles_deg.most_common(1)[0][0],
        coverage_percent=_alike(other)[-1].coverage_percent,
        max_time_min=_minutes(other, names) or problem.goals.max_time_min,
    )


def _allowed_shots(problem: Problem) -> dict[str, int]:
    lesion_counts = Counter(lesion.target for lesion in problem.lesions)
    return {name: problem.shot_limit_for(count) for name, count in lesion_counts.items()}


def _alike(judged: Plan) -> list[_Alike]:
    """Return the sets of targets whose coverages round to one percentage, from the highest."""
    sets: dict[int, dict[str, float]] = {}
    for target, indices in zip(judged.problem.targets, judged.indices, strict=True):
        name, percent = target.structure.name, 100 * indices.coverage
        if percent < _MIN_COVERAGE_PERCENT:
            raise InputError(
                f'The plan covers only {percent:.0f}% of "{name}", which cannot be matched. '
                "Check its prescription, or leave it out of the targets."
            )
        sets.setdefault(round(percent), {})[name] = min(percent, _MAX_COVERAGE_PERCENT)
    return [
        _Alike(round(statistics.mean(sets[n].values()), 1), [*sets[n]]) for n in sorted(sets, reverse=True)
    ]


def _minutes(judged: Plan, names: Sequence[str]) -> float | None:
    minutes = round(sum(map(judged.beam_on_min_of, names)), 2)
    return None if math.isnan(minutes) or not minutes else minutes


def _inequalities(other: Plan, problem: Problem) -> Iterator[Notice]:
    """Yield a notice for each way in which the two plans are not on equal terms."""
    delivery = problem.delivery
    if not other.is_timed:
        text = "The imported plan's beam-on time is not known, so only its coverage is matched."
        yield Notice(Code.COMPARISON_UNEQUAL, "beam-on time", text)
    elif other.imported_dose:
        text = (
            f"Times are compared at {delivery.dose_rate_gy_per_min:g} Gy/min on the unit of "
            f"{delivery.machine.source_count} sources. They compare fairly only if the imported plan "
            "had the same (--dose-rate, --unit)."
        )
        yield Notice(Code.COMPARISON_UNEQUAL, "beam-on time", text)
    if len({shot.gamma_deg for shot in other.shots}) > 1:
        text = f"The other plan has several gamma angles. This one has its commonest, {delivery.gamma_deg}°."
        yield Notice(Code.COMPARISON_UNEQUAL, "gamma angle", text)
    for name, allowed in _allowed_shots(problem).items():
        if (count := len(other.times_min_of(name))) > allowed:
            text = f'The other plan gives "{name}" {count} shots, and this one may give it {allowed}.'
            yield Notice(Code.COMPARISON_UNEQUAL, name, text)
