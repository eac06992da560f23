"""The keys of plan.json that hold the second check and the set-up error."""

from typing import Any

from core.model.plan import Plan
from core.planning.checks import setup_error_of


def dose_check_keys(plan: Plan) -> dict[str, Any] | None:
    if not (check := plan.dose_check):
        return None
    own_maxima, at_maximum, *at_shots = (
        {"gy": round(each.gy, 3), "reference_gy": round(each.reference_gy, 3)} for each in check.point_doses
    )
    return {
        "pass_percent": round(check.pass_percent, 2),
        "tolerance_percent": check.tolerance.percent,
        "tolerance_mm": check.tolerance.mm,
        "points": check.point_count,
        "maxima": own_maxima,
        "at_maximum": at_maximum,
        "at_shots": at_shots,
    }


def target_setup_keys(plan: Plan, name: str) -> dict[str, float] | None:
    setup = setup_error_of(plan)
    return {"coverage_p5": round(setup.targets[name].coverage_p5, 3)} if setup else None


def organ_setup_keys(plan: Plan, name: str) -> dict[str, float] | None:
    if not (setup := setup_error_of(plan)) or not (organ := setup.organs.get(name)):
        return None
    return {"max_gy_p95": round(organ.max_gy_p95, 2), "mean_gy_p95": round(organ.mean_gy_p95, 2)}
