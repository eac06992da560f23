"""The contents of plan.json."""

import json
import math
from pathlib import Path
from typing import Any

from core.case.snapshot import Case
from core.dose.machine import Machine
from core.dose.shot import Shot
from core.errors import encodable
from core.evaluation.indices import Indices
from core.model.plan import Plan

PLAN_FORMAT = 1


def metrics(indices: Indices, beam_on_min: float) -> dict[str, float]:
    """Rounded once, here, so that the screen, the report and the file cannot disagree."""
    return {
        "coverage": round(indices.coverage, 3),
        "selectivity": round(indices.selectivity, 3),
        "paddick": round(indices.paddick, 3),
        "gradient_index": round(indices.gradient_index, 2),
        "isodose_percent": round(indices.isodose_percent, 1),
        "beam_on_min": round(beam_on_min, 2),
        "v12_outside_cc": round(indices.v12_outside_cc, 2),
    }


def plan_document(case: Case, plan: Plan) -> dict[str, Any]:
    problem = plan.problem
    document: dict[str, Any] = {
        "format": PLAN_FORMAT,
        "method": problem.method.value,
        "unit": problem.machine.source_count,
        "machine": {"name": problem.machine.name, "model_version": problem.machine.model_version},
        "seed": plan.seed,
        "prescription_gy": problem.targets[0].prescription_gy,
        "dose_rate_gy_per_min": problem.dose_rate_gy_per_min,
        "shots": [_shot(shot, problem.machine) for shot in problem.with_owners(plan.shots)],
        "metrics": metrics(plan.indices[0], plan.beam_on_min),
        "targets": [
            {
                "name": target.structure.name,
                "prescription_gy": target.prescription_gy,
                "metrics": metrics(indices, plan.beam_on_min),
            }
            for target, indices in zip(problem.targets, plan.indices, strict=True)
        ],
        "structures": [
            {
                "name": name,
                "volume_cc": round(dvh.volume_cc, 3),
                "dose_gy": {key: round(gy, 2) for key, gy in dvh.statistics_gy().items()},
            }
            for name, dvh in plan.dvhs.items()
        ],
        "goals": [
            {"structure": goal.structure, "goal": goal.text, "value": round(goal.value, 4), "met": goal.met}
            for goal in plan.goals
        ],
        "optimise_seconds": round(plan.optimise_seconds, 2),
        "stopped_early": plan.stopped_early,
        "edited": plan.edited,
        "warnings": [*case.warnings, *plan.warnings],
    }
    if plan.packing:
        document["packing"] = {name: round(value, 1) for name, value in vars(plan.packing).items()}
    return _strict(document)


def write_plan_json(case: Case, plan: Plan, path: Path) -> None:
    path.write_text(json.dumps(plan_document(case, plan), indent=1, allow_nan=False) + "\n", "ascii")


def _strict(value: Any) -> Any:
    """As any JSON parser takes it: null for a figure with no meaning, and only whole characters."""
    if isinstance(value, dict):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_strict, value))
    if isinstance(value, str):
        return encodable(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _shot(shot: Shot, machine: Machine) -> dict[str, Any]:
    found: dict[str, Any] = {"center_mm": list(shot.center_mm)}
    if not shot.sectors_mm:
        found["collimator_mm"] = shot.collimator_mm
    if machine.sectors > 1:
        found["sectors_mm"] = list(shot.sectors_of(machine.sectors))
    return found | {"time_min": shot.time_min, "target": shot.target}
