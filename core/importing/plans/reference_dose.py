"""Another program's dose that is given beside a list of shots, as the reference of a second check."""

from dataclasses import replace

from core.importing.plans.stated_plan import StatedPlan
from core.model.plan import Plan
from core.notices import Code, Notice
from core.planning.checks import check_against_dose
from core.support.work import CancelCheck, never


def with_second_check(
    plan: Plan,
    reference: StatedPlan | None,
    tolerance: tuple[float, float] | None,
    cancelled: CancelCheck = never,
) -> Plan:
    """Return the plan checked against the reference's dose, if there is one, and with that one's notices."""
    if reference and reference.dose:
        notices = list(reference.notices)
        if reference.fractions not in (None, plan.problem.delivery.fractions):
            text = (
                f"The RT dose is for {reference.fractions} fractions, by its RT plan, and the shots "
                f"are calculated for {plan.problem.delivery.fractions}. See --fractions."
            )
            notices.append(Notice(Code.PLAN_FILES_DOUBTFUL, "number of fractions", text))
        plan = replace(plan, origin_notices=(*plan.origin_notices, *notices))
        return check_against_dose(plan, reference.dose, tolerance, cancelled)
    if tolerance is None:
        return plan
    text = "The tolerance that was given is not used: a second check needs both --shots and --rtdose."
    return replace(plan, dose_notices=(*plan.dose_notices, Notice(Code.SETTING_NOT_USED, "tolerance", text)))
