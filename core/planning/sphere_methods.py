"""The sphere methods: each lesion packed in turn, around the spheres of those before it."""

from collections.abc import Sequence
from dataclasses import replace

from core.dose.engine import DoseEngine
from core.dose.shot import Shot
from core.model.plan import SEARCH_SHARE, PlanProgress, PlanProgressCallback
from core.model.problem import Problem
from core.model.settings import Method
from core.packing.anneal import anneal
from core.packing.heuristic import heuristic
from core.packing.spheres import PackingStep, PackingTask, Sphere
from core.planning.assessment import Assessment
from core.planning.cross_dose import neighbours_of
from core.planning.delivery import deliver_shots
from core.planning.shot_limits import shots_allowed
from core.support.work import CancelCheck

_PACKERS = {Method.HEURISTIC: heuristic, Method.ANNEAL: anneal}
_FULL_WORK_CC = 4.0  # among several lesions, a smaller one gets that much less of the search
_LEAST_WORK_SHARE = 0.04


def pack(
    problem: Problem,
    engine: DoseEngine,
    held: Sequence[Shot],
    lesion_numbers: Sequence[int],
    *,
    seed: int,
    report: PlanProgressCallback,
    cancelled: CancelCheck,
) -> Assessment:
    allowed = shots_allowed(problem, held)
    numbers = [n for n in lesion_numbers if allowed[n]]
    shots, owners = list(held), list[int | None]([None] * len(held))
    placed = [Sphere(shot.center_mm, shot.collimator_mm) for shot in held]
    for done, number in enumerate(numbers):
        lesion = problem.lesions[number]
        task = _task(problem, number, allowed, placed)

        def on_step(fraction: float, step: PackingStep, done: int = done, name: str = lesion.target) -> None:
            if len(numbers) == 1 or fraction > 0.5:
                step = replace(step, spheres=(*placed, *step.spheres))
                report(PlanProgress(SEARCH_SHARE * (done + fraction) / len(numbers), f"Packing {name}", step))

        spheres = _PACKERS[problem.search.method](task, seed=seed, on_step=on_step, cancelled=cancelled)
        placed.extend(spheres)
        shots += [
            Shot(sphere.center_mm, sphere.diameter_mm, 1.0, gamma_deg=problem.delivery.gamma_deg)
            for sphere in spheres
        ]
        owners += [number] * len(spheres)
    report(PlanProgress(SEARCH_SHARE, "Calculating dose"))
    return deliver_shots(problem, engine, shots, owners, even=True)


def _task(problem: Problem, number: int, allowed: Sequence[int], placed: Sequence[Sphere]) -> PackingTask:
    lesion = problem.lesions[number]
    # A fixed set is the whole target's, and its largest spheres go to the largest lesion.
    first = sum(allowed[n] for n in range(number) if problem.lesions[n].target == lesion.target)
    work_share = max(_LEAST_WORK_SHARE, lesion.region.volume_mm3 / (1000 * _FULL_WORK_CC))
    return PackingTask(
        target=lesion.region,
        diameters_mm=problem.allowed_collimators_mm,
        avoid=tuple(avoid.structure.region for avoid in problem.avoid if avoid.keeps_spheres_out),
        other_targets=tuple(other.region for other in neighbours_of(lesion, problem.lesions)),
        placed=tuple(placed),
        coverage_percent=problem.required_coverage_percent,
        max_spheres=allowed[number],
        fixed_diameters_mm=tuple(
            sorted(problem.search.fixed_spheres_mm, reverse=True)[first : first + allowed[number]]
        ),
        weights=problem.search.weights,
        work_share=1.0 if len(problem.lesions) == 1 else min(1.0, work_share),
    )
