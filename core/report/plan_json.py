"""The contents of plan.json."""

import json
import math
from pathlib import Path
from typing import Any, NamedTuple

from core.case.measurement import Measurement
from core.case.snapshot import Case
from core.case.target_facts import nearby_organs_mm, side_of
from core.dose.bed import bed_note
from core.dose.shot import Shot
from core.imaging.frame import Frame
from core.metrics.indices import Indices
from core.model.course import EarlierCourse
from core.model.lesions import Lesion, treated_cc
from core.model.plan import Plan
from core.model.problem import Problem
from core.notices import encodable, warning_texts
from core.planning.biological_dose import Bed, bed_at_maximum_gy, bed_of
from core.planning.summed_doses import SummedDoses, recovery_of, summed_doses
from core.report.check_keys import dose_check_keys, organ_setup_keys, target_setup_keys
from core.structures.distances import longest_diameter_mm

PLAN_FORMAT = 1
_NO_TARGET = Indices(
    coverage=math.nan,
    selectivity=math.nan,
    gradient_index=math.nan,
    isodose_percent=math.nan,
    v12_outside_cc=math.nan,
)


def metrics(indices: Indices, beam_on_min: float) -> dict[str, float]:
    """Return a target's metrics as plan.json has them. The report and summary.csv show the same numbers."""
    return {
        "coverage": round(indices.coverage, 3),
        "selectivity": round(indices.selectivity, 3),
        "paddick": round(indices.paddick, 3),
        "gradient_index": round(indices.gradient_index, 2),
        "isodose_percent": round(indices.isodose_percent, 1),
        "beam_on_min": round(beam_on_min, 2),
        "v12_outside_cc": round(indices.v12_outside_cc, 2),
        "d99_9_percent": round(indices.d99_9_percent, 1),
    }


def whole_head_metrics(plan: Plan) -> dict[str, float]:
    head = plan.whole_head
    return {
        "max_gy": round(head.max_gy, 2),
        "v12_cc": round(head.v12_cc, 3),
        "mean_gy": round(head.mean_gy, 3),
    }


def bed_metrics(bed: Bed) -> dict[str, float]:
    return {key: round(gy, 1) for key, gy in vars(bed).items()}


def frame_document(frame: Frame) -> dict[str, Any]:
    document = {
        "patient_to_leksell": list(map(list, frame.patient_to_leksell)),
        "mean_error_mm": round(frame.mean_error_mm, 2),
        "max_error_mm": round(frame.max_error_mm, 2),
    }
    return dict(_strict(document))


class LesionResult(NamedTuple):
    lesion: Lesion
    indices: Indices
    times_min: list[float]  # of its target's shots that are nearest to it


def lesion_results(plan: Plan, target_number: int) -> list[LesionResult]:
    problem = plan.problem
    name = problem.targets[target_number].structure.name
    listed = [Shot(s.center_mm, 0, s.time_min, target=name) for s in plan.listed_shots if s.target == name]
    shots = listed or plan.shots_of(name)
    nearest = [(problem.lesion_number(shot), shot.time_min) for shot in shots]
    return [
        LesionResult(problem.lesions[number], indices, [time_min for n, time_min in nearest if n == number])
        for number, indices in enumerate(plan.lesion_indices)
        if problem.lesions[number].target_number == target_number
    ]


def plan_document(case: Case, plan: Plan) -> dict[str, Any]:
    problem, skin, beds = plan.problem, plan.dose.skin, bed_of(plan)
    notices, summed = case.notices_with(plan), summed_doses(case, plan)
    document: dict[str, Any] = {
        "format": PLAN_FORMAT,
        "method": problem.search.method.value,
        "unit": problem.delivery.machine.source_count,
        "machine": problem.delivery.machine.model_dump(mode="json", exclude_none=True),
        "seed": plan.seed,
        "prescription_gy": problem.targets[0].prescription_gy if problem.targets else None,
        "prescribed_max_gy": plan.prescribed_max_gy,
        "dose_rate_gy_per_min": problem.delivery.dose_rate_gy_per_min,
        "fractions": problem.delivery.fractions,
        "frame": problem.frame and frame_document(problem.frame),
        "shots": [_shot(shot, problem) for shot in problem.with_owners(plan.shots)],
        "metrics": metrics(plan.indices[0] if plan.indices else _NO_TARGET, plan.beam_on_min),
        "targets": [_target(case, plan, number) for number in range(len(problem.targets))],
        "whole_head": whole_head_metrics(plan),
        "skin": skin and {"from": skin.outline_name or "image", "volume_cc": round(skin.volume_cc)},
        "structures": [
            {
                "name": name,
                "volume_cc": round(dvh.volume_cc, 3),
                "dose_gy": {key: round(gy, 2) for key, gy in dvh.statistics_gy().items()},
                "bed_gy": bed_metrics(beds[name]) if beds else None,
                "summed": _summed(summed[name]) if summed else None,
                "setup": organ_setup_keys(plan, name),
            }
            for name, dvh in plan.dvhs.items()
        ],
        "setup_error_mm": problem.delivery.setup_error_mm or None,
        "dose_check": dose_check_keys(plan),
        "bed_at_maximum_gy": round(bed_at_maximum_gy(plan), 1) if plan.shots else None,
        "bed_model": bed_note(problem.delivery.machine.gap_min) if plan.shots else None,
        "goals": [
            {"structure": goal.structure, "goal": goal.text, "value": round(goal.value, 4), "met": goal.met}
            for goal in plan.goals
        ],
        "optimise_seconds": round(plan.optimise_seconds, 2),
        "stopped_early": plan.stopped_early,
        "edited": plan.edited,
        "locked": plan.lock and {"by": plan.lock.name, "on": plan.lock.day.isoformat()},
        "earlier": list(map(_course, case.earlier)) or None,
        "recovery_percent": recovery_of(case, plan) if case.earlier else None,
        "measurements": [_measurement(each, plan) for each in case.measurements],
        "protocol": problem.protocol and problem.protocol.name,
        "warnings": list(warning_texts(notices)),
        "notices": [notice.as_json() for notice in notices],
    }
    if plan.imported_dose:  # our settings had no part in it
        document |= dict.fromkeys(("method", "unit", "machine", "seed", "dose_rate_gy_per_min"))
        document["listed_shots"] = [vars(s) | {"center_mm": list(s.center_mm)} for s in plan.listed_shots]
    if plan.packing:
        document["packing"] = {name: round(value, 1) for name, value in vars(plan.packing).items()}
    return _strict(document)


def write_plan_json(case: Case, plan: Plan, path: Path) -> None:
    path.write_text(json.dumps(plan_document(case, plan), indent=1, allow_nan=False) + "\n", "ascii")


def _strict(value: Any) -> Any:
    """Return what any JSON parser takes: null for a number with no meaning, and only whole characters."""
    if isinstance(value, dict):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_strict, value))
    if isinstance(value, str):
        return encodable(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _target(case: Case, plan: Plan, number: int) -> dict[str, Any]:
    target = plan.problem.targets[number]
    summed = summed_doses(case, plan).get(target.structure.name)
    return {
        "name": target.structure.name,
        "prescription_gy": target.prescription_gy,
        "volume_cc": round(treated_cc(target.structure), 3),
        "longest_mm": round(longest_diameter_mm(target.outline.region), 1),
        "side": side_of(case, target.outline) or None,
        "organ_distances_mm": {
            name: round(mm, 1) for name, mm in nearby_organs_mm(case, target.outline).items()
        },
        "margin_mm": target.margin_mm,
        "without_margin": {
            "volume_cc": round(treated_cc(target.outline), 3),
            "coverage": round(plan.coverage_without_margin(number), 3),
        }
        if target.margin_mm
        else None,
        "earlier_mean_gy": round(summed.earlier.mean_gy, 3) if summed else None,
        "setup": target_setup_keys(plan, target.structure.name),
        "beam_on_min": plan.beam_on_min_of(target.structure.name),
        "metrics": metrics(plan.indices[number], plan.beam_on_min),
        "lesions": [
            {
                "center_mm": (lesion.region.centroid_mm.round(1) + 0.0).tolist(),
                "volume_cc": round(lesion.region.volume_mm3 / 1000, 3),
                "beam_on_min": round(math.fsum(times_min), 2) if plan.is_timed else None,
                "metrics": metrics(indices, plan.beam_on_min),
            }
            for lesion, indices, times_min in lesion_results(plan, number)
        ],
    }


def _measurement(measurement: Measurement, plan: Plan) -> dict[str, Any]:
    return {
        "name": measurement.name,
        "points_mm": [[round(mm, 2) for mm in point] for point in measurement.points_mm],
        "length_mm": round(measurement.length_mm, 2) if measurement.is_ruler else None,
        "dose_gy": [round(gy, 2) for gy in plan.dose.at(measurement.points_mm, math.nan).tolist()],
    }


def _summed(doses: SummedDoses) -> dict[str, float]:
    figures = {
        "max_gy": doses.physical.max_gy,
        "mean_gy": doses.physical.mean_gy,
        "max_eqd2_gy": doses.eqd2.max_gy,
        "mean_eqd2_gy": doses.eqd2.mean_gy,
        "max_eqd2_without_recovery_gy": doses.eqd2_without_recovery.max_gy,
        "mean_eqd2_without_recovery_gy": doses.eqd2_without_recovery.mean_gy,
        "alpha_beta_gy": doses.alpha_beta_gy,
        "unknown_percent": 100 * doses.unknown_share,
    }
    return {key: round(value, 3) for key, value in figures.items()}


def _course(course: EarlierCourse) -> dict[str, Any]:
    return {
        "date": course.date and course.date.isoformat(),
        "fractions": course.fractions,
        "to_present": list(map(list, course.to_present)),
        "targets": [
            {
                "name": each.name,
                "prescription_gy": each.prescription_gy,
                "center_mm": (each.region.centroid_mm.round(2) + 0.0).tolist(),
                "volume_cc": round(each.region.volume_mm3 / 1000, 3),
            }
            for each in course.targets
        ],
    }


def _shot(shot: Shot, problem: Problem) -> dict[str, Any]:
    machine, frame = problem.delivery.machine, problem.frame
    found: dict[str, Any] = {"center_mm": list(shot.center_mm)}
    if frame:
        found["leksell_mm"] = (frame.to_leksell(shot.center_mm).round(3) + 0.0).tolist()
    if not shot.sectors_mm:
        found["collimator_mm"] = shot.collimator_mm
    if machine.sectors > 1:
        found["sectors_mm"] = list(shot.sectors_of(machine.sectors))
    return found | {"time_min": shot.time_min, "gamma_deg": shot.gamma_deg, "target": shot.target}
