"""Writing a plan's files."""

import json
import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from core.case import Case
from core.dicom.write import rt_dose, save
from core.errors import InputError
from core.evaluation.indices import Indices
from core.files import replacing
from core.plan import Plan

PLAN_FORMAT = 1


def export_plan(case: Case, plan: Plan, folder: str | os.PathLike[str]) -> list[Path]:
    """Writes the plan's files into the folder, which is made if need be, and returns them."""
    for structure in plan.problem.structures:
        now = case.find(structure.uid)
        if now is None or (now.name, now.region) != (structure.name, structure.region):
            raise InputError(f'The plan is out of date: "{structure.name}" has changed. Plan again.')
    paths = [Path(folder, name) for name in ("plan.json", "rtdose.dcm")]
    # All are written before any takes its place, so a failure cannot leave a mixture of two plans.
    with ExitStack() as stack:
        document, dose = (stack.enter_context(replacing(path)) for path in paths)
        document.write_text(json.dumps(plan_document(plan), indent=1) + "\n", "ascii")
        save(rt_dose(plan.dose, case.identity), dose)
    return paths


def plan_document(plan: Plan) -> dict[str, Any]:
    problem = plan.problem

    def metrics(indices: Indices) -> dict[str, float]:
        return {
            "coverage": round(indices.coverage, 4),
            "selectivity": round(indices.selectivity, 4),
            "paddick": round(indices.paddick, 4),
            "gradient_index": round(indices.gradient_index, 3),
            "isodose_percent": round(indices.isodose_percent, 1),
            "beam_on_min": plan.beam_on_min,
            "v12_outside_cc": round(indices.v12_outside_cc, 3),
        }

    document: dict[str, Any] = {
        "format": PLAN_FORMAT,
        "method": problem.method.value,
        "unit": problem.machine.source_count,
        "machine": {"name": problem.machine.name, "model_version": problem.machine.model_version},
        "seed": plan.seed,
        "prescription_gy": problem.targets[0].prescription_gy,
        "dose_rate_gy_per_min": problem.dose_rate_gy_per_min,
        "shots": [
            {
                "center_mm": list(shot.center_mm),
                "collimator_mm": shot.collimator_mm,
                "time_min": shot.time_min,
            }
            for shot in plan.shots
        ],
        "metrics": metrics(plan.indices[0]),
        "targets": [
            {
                "name": target.structure.name,
                "prescription_gy": target.prescription_gy,
                "metrics": metrics(indices),
            }
            for target, indices in zip(problem.targets, plan.indices, strict=True)
        ],
        "structures": [
            {
                "name": name,
                "volume_cc": round(dvh.volume_cc, 4),
                "dose_gy": {key: round(gy, 3) for key, gy in dvh.statistics_gy().items()},
            }
            for name, dvh in plan.dvhs.items()
        ],
        "goals": [
            {"structure": goal.structure, "goal": goal.text, "value": round(goal.value, 4), "met": goal.met}
            for goal in plan.goals
        ],
        "optimise_seconds": round(plan.optimise_seconds, 2),
        "stopped_early": plan.stopped_early,
        "warnings": list(plan.warnings),
    }
    if plan.packing:
        document["packing"] = {name: round(value, 2) for name, value in vars(plan.packing).items()}
    return document
