"""From a problem to a plan: the one function that the window and the command line both call."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from core.dose.dose_grid import Dose, DoseEngine
from core.dose.shot import MIN_TIME_MIN, Shot
from core.errors import InputError
from core.evaluation.goals import Goal
from core.evaluation.indices import Indices, structure_doses, target_indices
from core.geometry import Box, Grid, Ints, bounding_box
from core.optimise.times import TargetRates, scaled_to_prescription
from core.optimise.weights import even_weights
from core.packing.anneal import anneal
from core.packing.heuristic import heuristic
from core.packing.spheres import PackingStep, PackingTask, Sphere, intrusion_mm3, layers_at, measure_packing
from core.plan import Plan, PlanProgress
from core.problem import Method, Problem, Target
from core.work import CancelCheck, ignore_progress, never, stop_if

_PACKERS = {Method.HEURISTIC: heuristic, Method.ANNEAL: anneal}
_SEARCH_SHARE = 0.85  # of the progress bar
_MAX_FINE_NODES = 8_000_000  # a larger region gets a 1 mm grid
_WEIGHT_POINTS = 8000


def make_plan(
    problem: Problem,
    *,
    seed: int = 0,
    progress: Callable[[PlanProgress], None] = ignore_progress,
    cancelled: CancelCheck = never,
) -> Plan:
    """The same problem and seed give the same plan, on any number of cores.

    Cancelling ends the search and finishes the best plan so far; before it has begun, it raises `Cancelled`.
    """
    if seed < 0:
        raise InputError(f"The seed is {seed}; it must not be negative.")
    stop_if(cancelled)
    started = time.perf_counter()
    groups, history = _pack(problem, seed, progress, cancelled)
    stopped_early, optimise_seconds = cancelled(), time.perf_counter() - started
    spheres = [sphere for group in groups for sphere in group]
    regions = [target.structure.region for target in problem.targets]
    final = PackingStep(tuple(spheres), measure_packing(spheres, regions))
    progress(PlanProgress(_SEARCH_SHARE, "Calculating dose", final))

    engine = DoseEngine(problem.machine, problem.dose_rate_gy_per_min)
    step_mm = _dose_step_mm(problem)
    owners = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    shots = [Shot(sphere.center_mm, sphere.diameter_mm, 1.0) for sphere in spheres]
    rates = [TargetRates(engine, shots, region, step_mm) for region in regions]
    times = np.concatenate(
        [_even_times(t, groups[n], rates[n], owners == n) for n, t in enumerate(problem.targets)]
    )
    prescriptions_gy = [target.prescription_gy for target in problem.targets]
    shots = [replace(shot, time_min=time_min) for shot, time_min in zip(shots, times.tolist(), strict=True)]
    final_shots = scaled_to_prescription(
        shots, owners, rates, prescriptions_gy, problem.required_coverage_percent
    )
    box = bounding_box([*engine.isodose_box(final_shots, min(prescriptions_gy) / 2), *_judged_box(problem)])
    dose = engine.dose(final_shots, box, step_mm)
    indices = target_indices(dose, regions, prescriptions_gy)
    goals = (*_sphere_goals(problem, spheres), *_dose_goals(problem, dose, indices))
    progress(PlanProgress(1.0, "Done"))
    return Plan(
        problem=problem,
        seed=seed,
        shots=final_shots,
        dose=dose,
        indices=indices,
        packing=final.figures,
        goals=goals,
        history=(*history, final),
        optimise_seconds=optimise_seconds,
        stopped_early=stopped_early,
        warnings=("Dose assumes 80 mm of tissue along every beam.",),
    )


def packing_task(problem: Problem, target: Target, placed: Sequence[Sphere] = ()) -> PackingTask:
    return PackingTask(
        target=target.structure.region,
        diameters_mm=problem.allowed_collimators_mm,
        avoid=tuple(avoid.structure.region for avoid in problem.avoid),
        other_targets=tuple(other.structure.region for other in problem.targets if other is not target),
        placed=tuple(placed),
        coverage_percent=problem.required_coverage_percent,
        max_spheres=problem.max_shots,
        fixed_diameters_mm=problem.fixed_spheres_mm,
        weights=problem.weights,
    )


def _pack(
    problem: Problem, seed: int, progress: Callable[[PlanProgress], None], cancelled: CancelCheck
) -> tuple[list[tuple[Sphere, ...]], list[PackingStep]]:
    """Each target in turn, around the spheres of those before it."""
    groups: list[tuple[Sphere, ...]] = []
    history: list[PackingStep] = []

    def on_step(fraction: float, step: PackingStep) -> None:
        history.append(
            replace(step, spheres=(*(sphere for group in groups for sphere in group), *step.spheres))
        )
        done = _SEARCH_SHARE * (len(groups) + fraction) / len(problem.targets)
        progress(PlanProgress(done, f"Packing {problem.targets[len(groups)].structure.name}", history[-1]))

    for target in problem.targets:
        task = packing_task(problem, target, [sphere for group in groups for sphere in group])
        groups.append(_PACKERS[problem.method](task, seed=seed, on_step=on_step, cancelled=cancelled))
    return groups, history


def _even_times(target: Target, spheres: Sequence[Sphere], rates: TargetRates, own: Ints) -> np.ndarray:
    points = rates.points_mm[:: max(1, len(rates.points_mm) // _WEIGHT_POINTS)]
    columns = np.column_stack([rates.grid.interpolate(nodes, points) for nodes in rates.nodes[own]])
    covered = layers_at(points, spheres) > 0
    weights, theta = even_weights(
        columns, columns[covered] if covered.any() else columns, MIN_TIME_MIN / target.prescription_gy
    )
    return weights * target.prescription_gy / theta


def _judged_box(problem: Problem) -> Box:
    limited = [avoid for avoid in problem.avoid if avoid.max_gy or avoid.mean_gy]
    structures = [target.structure for target in problem.targets] + [avoid.structure for avoid in limited]
    return bounding_box([structure.region.bounds_mm for structure in structures], 1.0)


def _dose_step_mm(problem: Problem) -> float:
    low, high = _judged_box(problem)
    return 0.5 if Grid.from_box(low - 12, high + 12, 0.5).size <= _MAX_FINE_NODES else 1.0


def _sphere_goals(problem: Problem, spheres: Sequence[Sphere]) -> list[Goal]:
    goals = []
    for target in problem.targets:
        covered = packing_task(problem, target).covered_percent(spheres)
        goals.append(
            Goal(
                target.structure.name,
                "covered by spheres",
                True,
                problem.required_coverage_percent,
                covered,
                "%",
            )
        )
    for avoid in problem.avoid:
        intrusion = intrusion_mm3(spheres, avoid.structure.region)
        goals.append(Goal(avoid.structure.name, "inside spheres", False, 0, intrusion, "mm³"))
    return goals


def _dose_goals(problem: Problem, dose: Dose, indices: Sequence[Indices]) -> list[Goal]:
    goals = [
        Goal(
            t.structure.name,
            f"covered by {t.prescription_gy:g} Gy",
            True,
            problem.required_coverage_percent,
            100 * i.coverage,
            "%",
        )
        for t, i in zip(problem.targets, indices, strict=True)
    ]
    for avoid in problem.avoid:
        for measure, limit_gy, statistic in (("max", avoid.max_gy, np.max), ("mean", avoid.mean_gy, np.mean)):
            if limit_gy is not None:
                value = float(statistic(structure_doses(dose, avoid.structure.region)))
                goals.append(Goal(avoid.structure.name, measure, False, limit_gy, value, "Gy"))
    return goals
