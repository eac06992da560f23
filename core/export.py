"""Writing a plan's files."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from core.errors import InputError
from core.evaluation.indices import Indices
from core.plan import Plan

PLAN_FORMAT = 1


def export_plan(plan: Plan, folder: str | os.PathLike[str]) -> list[Path]:
    """Writes plan.json into the folder, which is made if need be, and returns the files written."""
    path = Path(folder) / "plan.json"
    with replacing(path) as draft:
        draft.write_text(json.dumps(plan_document(plan), indent=1, ensure_ascii=True) + "\n", "ascii")
    return [path]


def prepare_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{folder} cannot be used as a folder: {cause}.") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write that then takes the place of `path`, so a failure leaves any earlier one whole."""
    prepare_folder(path.parent)
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from error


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
        }

    document: dict[str, Any] = {
        "format": PLAN_FORMAT,
        "method": problem.method.value,
        "unit": problem.machine.source_count,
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
