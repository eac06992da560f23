"""Our plan for the case of a judged one, at the same coverage and beam-on time."""

import math
from dataclasses import replace

from core.errors import InputError
from core.model.options import Method
from core.model.plan import Plan, PlanProgressCallback
from core.model.problem import Problem
from core.packing.spheres import MAX_SPHERES
from core.planning.making import make_plan
from core.support.work import CancelCheck, ignore_progress, never

_LEAST_COVERAGE_PERCENT = 50.0  # that can be planned for
_MOST_COVERAGE_PERCENT = 99.9  # the last thousandth would be decided by the samples, at any price


def matching_plan(
    judged: Plan,
    *,
    seed: int = 0,
    progress: PlanProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Plan:
    """For the same prescriptions, limits and unit. Of several lesions, each gets their mean coverage."""
    problem = matching_problem(judged)
    plan = make_plan(problem, seed=seed, progress=progress, cancelled=cancelled)
    warnings = []
    if problem.max_time_min is None:
        warnings.append("The judged plan's beam-on time is not known, so only its coverage is matched.")
    if len({round(each.coverage, 2) for each in judged.lesion_indices}) > 1:
        warnings.append(
            "The judged plan covers its lesions unequally. "
            f"Each is planned to their mean, {problem.required_coverage_percent:g}%."
        )
    if judged.imported_dose and problem.max_time_min is not None:
        warnings.append(
            f"Times are compared at {problem.dose_rate_gy_per_min:g} Gy/min on the unit of "
            f"{problem.machine.source_count} sources. They compare fairly only if the judged plan "
            "had the same (--dose-rate, --unit)."
        )
    return replace(plan, name="Matching plan", warnings=(*warnings, *plan.warnings))


def matching_problem(judged: Plan) -> Problem:
    problem = judged.problem
    if not problem.targets:
        raise InputError("A comparison needs a target. Name one with --target.")
    percents = [100 * each.coverage for each in judged.lesion_indices]
    for lesion, percent in zip(problem.lesions, percents, strict=True):
        if percent < _LEAST_COVERAGE_PERCENT:
            raise InputError(
                f'The judged plan covers only {percent:.0f}% of "{lesion.target}" {lesion.label}'.rstrip()
                + ", which cannot be matched. Check its prescription, or leave it out with --target."
            )
    minutes = round(sum(judged.beam_on_min_of(each.structure.name) for each in problem.targets), 2)
    problem = replace(problem, method=Method.DOSE, fixed_spheres_mm=())
    most_shots = max(len(judged.times_min_of(each.structure.name)) for each in problem.targets)
    if problem.max_shots is None and most_shots > problem.shot_limit_for(len(problem.lesions)):
        problem = replace(problem, max_shots=min(most_shots, MAX_SPHERES))  # as many as the judged plan had
    return replace(
        problem,
        coverage_percent=min(round(sum(percents) / len(percents), 1), _MOST_COVERAGE_PERCENT),
        max_time_min=problem.max_time_min if math.isnan(minutes) or not minutes else minutes,
    )
