"""A case's rows in summary.csv, and that file."""

import math
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path

from core.model.lesions import treated_cc
from core.model.plan import Plan
from core.notices import Notice, warning_texts
from core.report.plan_json import metrics, whole_head_metrics
from core.report.tables import as_text, write_csv

Row = dict[str, str | float | None]  # by column; None for a figure with no meaning

SUMMARY_FILES = ("summary.csv", "summary.pdf")
SPARE_SUMMARY_FILES = ("summary.new.csv", "summary.new.pdf")  # for when those cannot be replaced
MATCHING = "matching_"  # begins the columns of the plan that was made for comparison
_FIRST_COLUMNS = (
    "case",
    "target",
    "status",
    "volume_cc",
    "coverage",
    "paddick",
    "gradient_index",
    "beam_on_min",
)
_LAST_COLUMNS = ("unmet_goals", "warnings", "notices", "problem")


class Status(StrEnum):
    MET = "met"
    NOT_MET = "not met"
    FAILED = "failed"


def failed_rows(case: str, problem: str) -> list[Row]:
    return [{"case": case, "status": Status.FAILED.value, "problem": " ".join(problem.split())}]


def plan_rows(case: str, plan: Plan, matching: Plan | None, notices: Sequence[Notice]) -> list[Row]:
    """Return a row for each target, or one alone if there is none. A missed limit counts against them all."""
    names = [target.structure.name for target in plan.problem.targets]
    rows = []
    for number, name in enumerate(names or [""]):
        unmet = [g for g in plan.goals if not g.met and (g.structure == name or g.structure not in names)]
        row: Row = {"case": case, "target": name, "status": (Status.NOT_MET if unmet else Status.MET).value}
        if name:
            target = plan.problem.targets[number]
            row |= {
                "volume_cc": round(treated_cc(target.structure), 3),
                "prescription_gy": target.prescription_gy,
            }
        row |= _figures(plan, number)
        if matching:
            row |= {MATCHING + key: value for key, value in _figures(matching, number).items()}
        row["unmet_goals"] = "; ".join(f"{goal.structure} {goal.text}" for goal in unmet)
        row["warnings"] = len(warning_texts(notices))
        row["notices"] = " | ".join(f"{each.level} {each.code}: {each.text}" for each in notices)
        rows.append(row)
    return rows


def _figures(plan: Plan, number: int) -> Row:
    figures: dict[str, float] = {}
    if plan.indices:
        name = plan.problem.targets[number].structure.name
        figures |= metrics(plan.indices[number], plan.beam_on_min_of(name))
        figures["shots"] = len(plan.times_min_of(name)) if plan.is_timed else math.nan
    figures["plan_beam_on_min"] = plan.beam_on_min
    figures |= {f"head_{key}": value for key, value in whole_head_metrics(plan).items()}
    for name in (avoid.structure.name for avoid in plan.problem.avoid):
        doses_gy = plan.dvhs[name].statistics_gy()
        # Names match without regard to case, so one organ has one column.
        figures |= {f"{key}_gy_{name.casefold()}": round(doses_gy[key], 2) for key in ("mean", "max")}
    return {key: value if math.isfinite(value) else None for key, value in figures.items()}


def write_summary_csv(rows: Sequence[Row], path: Path) -> None:
    def text(value: str | float | None) -> str:
        return as_text(value) if isinstance(value, str) else "" if value is None else str(value)

    own = (key for row in rows for key in row if key not in _LAST_COLUMNS)
    columns = [*dict.fromkeys([*_FIRST_COLUMNS, *own]), *_LAST_COLUMNS]
    write_csv(
        path, [columns, *([text(row.get(column)) for column in columns] for row in rows)], always_marked=False
    )
