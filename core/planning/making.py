"""From a problem to a plan: the functions that the window and the command line both call."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from core.dose.shot import Shot
from core.errors import InputError
from core.evaluation.goals import Goal
from core.model.options import Effort, Method
from core.model.plan import SEARCH_SHARE, DoseStep, Plan, PlanProgress, PlanProgressCallback, PlanRecord, Step
from core.model.problem import Problem
from core.packing.anneal import anneal
from core.packing.heuristic import heuristic
from core.packing.spheres import PackingStep, Sphere, intrusion_mm3, measure_packing
from core.planning.assessment import Assessment, assess, assess_dose, engine_for
from core.planning.delivery import deliver
from core.planning.dose_method import DosePlanner
from core.support.work import CancelCheck, ignore_progress, never, stop_if

_PACKERS = {Method.HEURISTIC: heuristic, Method.ANNEAL: anneal}
_ALTERNATIVE_WEIGHTS = (30.0, 10.0, 4.0, 1.5, 0.0)  # of beam-on time


def make_plan(
    problem: Problem,
    *,
    seed: int = 0,
    progress: PlanProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Plan:
    """The same problem and seed give the same plan, on any number of cores.

    Cancelling ends the search and finishes the best plan so far; before it has begun, it raises `Cancelled`.
    """
    engine, _ = engine_for(problem)

    def search(report: PlanProgressCallback) -> Assessment:
        if problem.method is Method.DOSE:
            return DosePlanner(problem, engine, seed, report, cancelled).plan()
        groups = _pack(problem, seed, report, cancelled)
        report(PlanProgress(SEARCH_SHARE, "Calculating dose"))
        shots = [[Shot(sphere.center_mm, sphere.diameter_mm, 1.0) for sphere in group] for group in groups]
        return deliver(problem, engine, shots, even=True)

    return _watched(search, PlanRecord(problem=problem, shots=(), seed=seed), progress, cancelled)


def refine_plan(
    plan: PlanRecord,
    *,
    keep_positions: bool = False,
    progress: PlanProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Plan:
    """Optimises on dose from the present shots, leaving the locked ones alone."""
    if all(shot.locked for shot in plan.shots):
        raise InputError("The plan has no unlocked shot to optimise.")
    old = plan.problem
    problem = old if keep_positions else replace(old, method=Method.DOSE, fixed_spheres_mm=())

    def search(report: PlanProgressCallback) -> Assessment:
        planner = DosePlanner(problem, engine_for(problem)[0], plan.seed, report, cancelled)
        return planner.weigh(plan.shots) if keep_positions else planner.refine(plan.shots)

    return _watched(search, replace(plan, problem=problem), progress, cancelled)


def make_alternatives(
    problem: Problem,
    *,
    seed: int = 0,
    progress: PlanProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> list[Plan]:
    """Dose plans from the shortest beam-on time to the best conformity; if cancelled, those that are done."""
    plans: list[Plan] = []
    count = len(_ALTERNATIVE_WEIGHTS)

    def report(update: PlanProgress) -> None:
        progress(
            PlanProgress(
                (len(plans) + update.fraction) / count,
                f"Alternative {len(plans) + 1} of {count}",
                update.step,
            )
        )

    effort = Effort.QUICK if problem.effort is Effort.STANDARD else problem.effort
    for weight in _ALTERNATIVE_WEIGHTS:
        varied = replace(
            problem, method=Method.DOSE, fixed_spheres_mm=(), beam_on_weight=weight, effort=effort
        )
        plans.append(make_plan(varied, seed=seed, progress=report, cancelled=cancelled))
        if cancelled():
            break
    return sorted(plans, key=lambda plan: plan.beam_on_min)


def evaluate(record: PlanRecord) -> Plan:
    """The dose and figures of shots exactly as they are."""
    if record.imported_dose:
        return _plan(record, assess_dose(record.problem, record.imported_dose))
    for shot in record.shots:
        shot.check(record.problem.machine)
    return _plan(record, assess(record.problem, engine_for(record.problem)[0], record.shots))


def _watched(
    search: Callable[[PlanProgressCallback], Assessment],
    record: PlanRecord,
    progress: PlanProgressCallback,
    cancelled: CancelCheck,
) -> Plan:
    """Runs a search, and keeps its steps and its time."""
    if record.seed < 0:
        raise InputError(f"The seed is {record.seed}; it must not be negative.")
    stop_if(cancelled)
    started = time.perf_counter()
    history: list[Step] = []

    def report(update: PlanProgress) -> None:
        nonlocal record
        if update.step:
            history.append(update.step)
        else:  # a search has ended, and the final dose is next
            record = replace(
                record, optimise_seconds=time.perf_counter() - started, stopped_early=cancelled()
            )
        progress(update)

    assessment = search(report)
    plan = _plan(replace(record, shots=assessment.shots, edited=False), assessment)
    first = plan.indices[0]
    last: Step = DoseStep(
        shots=plan.shots, coverage=first.coverage, paddick=first.paddick, gradient_index=first.gradient_index
    )
    if plan.packing and isinstance(history[-1], PackingStep):
        last = PackingStep(_spheres(plan.shots), plan.packing)
    progress(PlanProgress(1.0, "Done", last))
    return replace(plan, history=(*history, last))


def _plan(record: PlanRecord, assessment: Assessment) -> Plan:
    problem, spheres = record.problem, _spheres(record.shots)
    packed = bool(spheres) and problem.method is not Method.DOSE
    regions = [target.structure.region for target in problem.targets]
    return Plan(
        **record.record_values(),
        dose=assessment.dose,
        dvhs=assessment.dvhs,
        indices=assessment.indices,
        packing=measure_packing(spheres, regions) if packed else None,
        goals=(*(_sphere_goals(problem, spheres) if packed else ()), *assessment.goals),
        warnings=_imported_warnings(record, assessment) if record.imported_dose else engine_for(problem)[1],
    )


def _imported_warnings(record: PlanRecord, assessment: Assessment) -> tuple[str, ...]:
    dose = assessment.dose
    warnings = [
        f'"{structure.name}" reaches outside the imported dose, which counts as 0 Gy there.'
        for structure in record.problem.structures
        if not dose.grid.holds(structure.region.surface_points_mm(1.0)).all()
    ]
    edge_gy = max(float(dose.gy.take([0, -1], axis).max()) for axis in range(3))
    if edge_gy >= min(target.prescription_gy for target in record.problem.targets) / 2:
        warnings.append("The imported dose cuts the half-prescription isodose, so its indices are too good.")
    return tuple(warnings)


def _spheres(shots: Sequence[Shot]) -> tuple[Sphere, ...]:
    return tuple(Sphere(shot.center_mm, shot.collimator_mm) for shot in shots)


def _pack(
    problem: Problem, seed: int, report: PlanProgressCallback, cancelled: CancelCheck
) -> list[tuple[Sphere, ...]]:
    """Each target in turn, around the spheres of those before it."""
    groups: list[tuple[Sphere, ...]] = []
    placed: list[Sphere] = []

    def on_step(fraction: float, step: PackingStep) -> None:
        done = SEARCH_SHARE * (len(groups) + fraction) / len(problem.targets)
        stage = f"Packing {problem.targets[len(groups)].structure.name}"
        report(PlanProgress(done, stage, replace(step, spheres=(*placed, *step.spheres))))

    for target in problem.targets:
        task = problem.packing_task(target, placed)
        groups.append(_PACKERS[problem.method](task, seed=seed, on_step=on_step, cancelled=cancelled))
        placed += groups[-1]
    return groups


def _sphere_goals(problem: Problem, spheres: Sequence[Sphere]) -> list[Goal]:
    goals, wanted = [], problem.required_coverage_percent
    for target in problem.targets:
        covered = problem.packing_task(target).covered_percent(spheres)
        goals.append(Goal(target.structure.name, "covered by spheres", True, wanted, covered, "%"))
    for avoid in problem.avoid:
        intrusion = intrusion_mm3(spheres, avoid.structure.region)
        goals.append(Goal(avoid.structure.name, "inside spheres", False, 0, intrusion, "mm³"))
    return goals
