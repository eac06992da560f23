"""From a record and its assessment to a plan."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from core.dose.dose_grid import Dose
from core.metrics.dvh import Dvh
from core.metrics.goals import Goal, GoalKind
from core.model.lesions import Lesion, lesions_of, without_specks
from core.model.plan import Plan, PlanRecord
from core.model.problem import Problem, Target
from core.model.settings import Method
from core.notices import Code, Notice
from core.packing.spheres import PackingTask, Sphere, intrusion_mm3, measure_packing
from core.planning.assessment import Assessment, assess, assess_dose, engine_for, time_goal
from core.planning.dose_notices import imported_dose_notices, metric_notices
from core.support.work import parallel_map


def evaluate(record: PlanRecord) -> Plan:
    """Return the dose, metrics and goals of shots exactly as they are.

    Args:
        record: The shots, or an imported dose, with their problem. The problem needs no target.

    Raises:
        InputError: The machine cannot deliver one of the shots.
    """
    if record.imported_dose:
        return finished_plan(record, assess_dose(record.problem, record.imported_dose))
    for shot in record.shots:
        shot.check(record.problem.delivery.machine)
    return finished_plan(record, assess(record.problem, engine_for(record.problem)[0], record.shots))


def finished_plan(record: PlanRecord, assessment: Assessment) -> Plan:
    """Return the plan of an assessment. Its shots are those that were assessed, each with its owner."""
    problem = record.problem
    record = replace(record, shots=problem.with_owners(assessment.shots))
    spheres = [Sphere(shot.center_mm, shot.collimator_mm) for shot in record.shots]
    packed = bool(spheres and problem.targets) and problem.search.method is not Method.DOSE
    regions = [without_specks(target.structure) for target in problem.targets]
    of_dose = imported_dose_notices(problem, assessment) if record.imported_dose else engine_for(problem)[1]
    max_time_min = problem.goals.max_time_min
    listed_time = (
        [time_goal(max_time_min, record.beam_on_min)] if max_time_min and record.listed_shots else []
    )
    return Plan(
        **record.record_values(),
        dose=assessment.dose,
        dvhs=assessment.dvhs,
        indices=assessment.indices,
        outline_dvhs={
            each.outline.name: _outline_dvh(each, assessment.dose)
            for each in problem.targets
            if each.margin_mm
        },
        lesion_dvhs=assessment.lesion_dvhs,
        lesion_indices=assessment.lesion_indices,
        whole_head=assessment.whole_head,
        packing=measure_packing(spheres, regions) if packed else None,
        goals=(*(_sphere_goals(problem, spheres) if packed else ()), *assessment.goals, *listed_time),
        dose_notices=(
            *of_dose,
            *(problem.frame.notices if problem.frame else ()),
            *_unmet_request_notices(record, assessment),
            *metric_notices(problem, assessment),
        ),
    )


def _outline_dvh(target: Target, dose: Dose) -> Dvh:
    lesions = lesions_of(target.outline, 0, target.prescription_gy)
    return Dvh.from_pieces([Dvh.from_dose(dose, lesion.region, evenly=True) for lesion in lesions])


def _unmet_request_notices(record: PlanRecord, assessment: Assessment) -> Iterator[Notice]:
    wanted_gy, max_gy = record.prescribed_max_gy, assessment.whole_head.max_gy
    if wanted_gy and not math.isclose(max_gy, wanted_gy, rel_tol=0.01):
        text = f"The maximum dose is {max_gy:.2f} Gy, and not the {wanted_gy:g} Gy that is prescribed."
        yield Notice(Code.MAXIMUM_MISSED, "maximum dose", text)
    if record.problem.goals.max_time_min and not record.is_timed:
        text = "The maximum beam-on time is not checked: the dose came with no times. Give its RT plan too."
        yield Notice(Code.GOAL_NOT_CHECKED, "maximum beam-on time", text)


def _sphere_goals(problem: Problem, spheres: Sequence[Sphere]) -> Iterator[Goal]:
    def covered(lesion: Lesion) -> Goal:
        (low, high), region = lesion.region.bounds_mm, lesion.region
        near = [
            s for s in spheres if math.dist(s.center_mm, np.clip(s.center_mm, low, high)) < s.diameter_mm / 2
        ]
        percent = PackingTask(target=region, diameters_mm=problem.allowed_collimators_mm).covered_percent(
            near
        )
        measure = f"{lesion.label} covered by spheres".strip()
        return Goal(
            lesion.target, measure, True, problem.required_coverage_percent, percent, "%", GoalKind.COVERAGE
        )

    yield from parallel_map(covered, problem.lesions)
    for avoid in filter(lambda each: each.keeps_spheres_out, problem.avoid):
        intrusion = intrusion_mm3(spheres, avoid.structure.region)
        yield Goal(avoid.structure.name, "inside spheres", False, 0, intrusion, "mm³", GoalKind.INTRUSION)
