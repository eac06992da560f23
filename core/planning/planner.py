"""From a problem to a plan: the functions that the window and the command line both call."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from core.dose.shot import Shot
from core.errors import InputError
from core.model.lesions import is_one_tumour, treated_cc
from core.model.plan import DoseStep, Plan, PlanProgress, PlanProgressCallback, PlanRecord, Step
from core.model.problem import Problem
from core.model.settings import Effort, Method
from core.packing.spheres import PackingStep, Sphere
from core.planning.assessment import Assessment, engine_for
from core.planning.dose_method import DosePlanner
from core.planning.results import evaluate, finished_plan
from core.planning.shot_limits import require_plannable
from core.planning.sphere_methods import pack
from core.support.work import CancelCheck, ignore_progress, never, stop_if

# The weights of beam-on time in a set of alternatives, for one tumour and for several lesions.
_CONFORMITY_WEIGHTS = (30.0, 10.0, 4.0, 1.5, 0.0)
_VOLUME_WEIGHTS = (10.0, 3.0, 1.0, 0.35, 0.1)


def make_plan(
    problem: Problem,
    *,
    seed: int = 0,
    keep: Sequence[Shot] = (),
    progress: PlanProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Plan:
    """Search for a plan. The same problem and seed give the same plan, on any number of cores.

    Args:
        problem: What is asked.
        seed: The seed of the search.
        keep: Shots that stay exactly as they are. Their targets get no others.
        progress: Called as the search goes on.
        cancelled: Polled; once it is true, the best plan so far is finished.

    Raises:
        InputError: There is no target to plan, or the settings cannot give it shots.
        Cancelled: It was cancelled before the search began.
    """
    problem.require_target()
    kept = problem.with_owners(keep)
    for shot in kept:
        shot.check(problem.delivery.machine)
    numbers = [
        n for n, each in enumerate(problem.lesions) if each.target not in {shot.target for shot in kept}
    ]
    if not numbers:
        raise InputError("Every target is locked. Unlock one to plan it again.")
    return _planned(PlanRecord(problem=problem, shots=(), seed=seed), kept, numbers, progress, cancelled)


def replan_target(
    plan: PlanRecord,
    name: str,
    *,
    seed: int | None = None,
    progress: PlanProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Plan:
    """Plan one target afresh, around its locked shots. All other targets keep theirs exactly.

    Args:
        plan: The plan to start from.
        name: The target's name.
        seed: The seed of the search; None for the plan's own.
        progress: Called as the search goes on.
        cancelled: Polled; once it is true, the best plan so far is finished.

    Raises:
        InputError: The plan has no such target, or all its shots are locked.
    """
    problem, wanted = plan.problem, name.strip().casefold()
    problem.require_target()
    numbers = [n for n, lesion in enumerate(problem.lesions) if lesion.target.casefold() == wanted]
    if not numbers:
        names = ", ".join(target.structure.name for target in problem.targets)
        raise InputError(f'The plan has no target named "{name}". Its targets are: {names}.')
    if plan.imported_dose:
        raise InputError("An imported dose has no shots to change.")
    shots = problem.with_owners(plan.shots)
    kept = [shot for shot in shots if shot.locked or shot.target.casefold() != wanted]
    if len(kept) == len(shots) and any(shot.target.casefold() == wanted for shot in shots):
        raise InputError(f'"{name}" is locked. Unlock it to plan it again.')
    return _planned(
        replace(plan, seed=plan.seed if seed is None else seed), kept, numbers, progress, cancelled
    )


def refine_plan(
    plan: PlanRecord,
    *,
    keep_positions: bool = False,
    progress: PlanProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Plan:
    """Optimise the dose from a plan's present shots, and leave the locked ones alone.

    Args:
        plan: The plan to start from.
        keep_positions: Whether only the times change. Otherwise a lesion that has no shot yet gets some.
        progress: Called as the search goes on.
        cancelled: Polled; once it is true, the best plan so far is finished.

    Raises:
        InputError: The plan has no target, or no unlocked shot.
    """
    old = plan.problem
    old.require_target()
    problem = old if keep_positions else old.with_settings(method=Method.DOSE, fixed_spheres_mm=())
    shots = problem.with_owners(plan.shots)
    numbers = {problem.lesion_number(shot) for shot in shots if not shot.locked}
    if not keep_positions and not plan.imported_dose:
        numbers |= set(range(len(problem.lesions))) - set(map(problem.lesion_number, shots))
    if not numbers:
        raise InputError("The plan has no unlocked shot to optimise.")
    for shot in shots:
        shot.check(problem.delivery.machine)

    def search(report: PlanProgressCallback) -> Assessment:
        # Shots that stay where they are keep their sizes too, allowed or not.
        searched = problem.with_settings(collimators_mm=()) if keep_positions else problem
        engine = engine_for(problem)[0]
        planner = DosePlanner(
            searched,
            engine,
            shots,
            sorted(numbers),
            seed=plan.seed,
            times_only=keep_positions,
            report=report,
            cancelled=cancelled,
        )
        return planner.plan()

    return _watched(search, replace(plan, problem=problem), progress, cancelled)


def make_alternatives(
    problem: Problem,
    *,
    seed: int = 0,
    progress: PlanProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> list[Plan]:
    """Return five dose plans, from the shortest beam-on time to the best dose.

    Args:
        problem: What is asked. A maximum beam-on time does not steer the plans, but is a goal of each.
        seed: The seed of each search.
        progress: Called as the searches go on.
        cancelled: Polled; once it is true, the plans that are done are returned.
    """
    problem.require_target()
    plans: list[Plan] = []
    weights = _CONFORMITY_WEIGHTS if is_one_tumour(problem.lesions) else _VOLUME_WEIGHTS

    def report(update: PlanProgress) -> None:
        fraction = (len(plans) + update.fraction) / len(weights)
        progress(PlanProgress(fraction, f"Alternative {len(plans) + 1} of {len(weights)}", update.step))

    effort = Effort.QUICK if problem.search.effort is Effort.STANDARD else problem.search.effort
    for weight in weights:
        varied = problem.with_settings(
            method=Method.DOSE, fixed_spheres_mm=(), beam_on_weight=weight, effort=effort
        )
        plan = make_plan(
            varied.with_settings(max_time_min=None), seed=seed, progress=report, cancelled=cancelled
        )
        plans.append(
            plan if problem.goals.max_time_min is None else evaluate(replace(plan.record, problem=varied))
        )
        if cancelled():
            break
    return sorted(plans, key=lambda plan: plan.beam_on_min)


def _planned(
    record: PlanRecord,
    kept: Sequence[Shot],
    lesion_numbers: Sequence[int],
    progress: PlanProgressCallback,
    cancelled: CancelCheck,
) -> Plan:
    """Return a plan of the kept shots, followed by new ones for these lesions."""
    problem, held = record.problem, [replace(shot, locked=True) for shot in kept]

    def search(report: PlanProgressCallback) -> Assessment:
        engine, seed = engine_for(problem)[0], record.seed
        if problem.search.method is Method.DOSE:
            found = DosePlanner(
                problem, engine, held, lesion_numbers, seed=seed, report=report, cancelled=cancelled
            ).plan()
        else:
            found = pack(problem, engine, held, lesion_numbers, seed=seed, report=report, cancelled=cancelled)
        return replace(found, shots=(*kept, *found.shots[len(kept) :]))

    return _watched(search, record, progress, cancelled)


def _watched(
    search: Callable[[PlanProgressCallback], Assessment],
    record: PlanRecord,
    progress: PlanProgressCallback,
    cancelled: CancelCheck,
) -> Plan:
    """Run a search, and keep its steps and its time."""
    if record.seed < 0:
        raise InputError(f"The seed is {record.seed}; it must not be negative.")
    require_plannable(record.problem)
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
    plan = finished_plan(replace(record, edited=False, lock=None), assessment)
    last = _final_step(plan, packed=any(isinstance(step, PackingStep) for step in history))
    progress(PlanProgress(1.0, "Done", last))
    return replace(plan, history=(*history, last))


def _final_step(plan: Plan, *, packed: bool) -> Step:
    """Return the finished plan as a step. Over several targets, its indices are means by volume."""
    if packed and plan.packing:
        return PackingStep(
            tuple(Sphere(shot.center_mm, shot.collimator_mm) for shot in plan.shots), plan.packing
        )
    volumes_cc = np.array([treated_cc(target.structure) for target in plan.problem.targets])

    def mean(values: list[float]) -> float:
        known = np.isfinite(values)
        return (
            float(np.average(np.array(values)[known], weights=volumes_cc[known])) if known.any() else np.nan
        )

    return DoseStep(
        shots=plan.shots,
        coverage=min(each.coverage for each in plan.lesion_indices),
        paddick=mean([each.paddick for each in plan.indices]),
        gradient_index=mean([each.gradient_index for each in plan.indices]),
        v12_cc=plan.whole_head.v12_cc,
    )
