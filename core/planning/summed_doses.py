"""Each structure's dose over the earlier courses and a plan together."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from core.case.course_notices import unknown_share
from core.case.snapshot import Case
from core.dose.dose_grid import Dose
from core.dose.lattice import Span
from core.dose.summed import NOMINAL_ALPHA_BETA_GY, SummedDose
from core.geometry import bounding_box
from core.metrics.dvh import Dvh
from core.model.course import course_doses
from core.model.lesions import without_specks
from core.model.plan import Plan
from core.model.problem import Problem
from core.structures.region import Region
from core.support.work import parallel_map

SUM_CAVEATS = (
    "EQD2 is the equivalent dose in 2 Gy fractions, by the linear-quadratic model, which is doubtful at the "
    "doses inside a radiosurgery target. Courses are placed rigidly, which does not follow tissue that has "
    "moved as a tumour shrank or grew."
)
_AROUND_TREATED_MM = 15.0
_MAX_EXPORTED_NODES = 12_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class SummedDoses:
    """One structure's DVHs over all courses. They are lower bounds unless `unknown_share` is 0."""

    earlier: Dvh  # the physical dose of the earlier courses alone
    physical: Dvh
    eqd2: Dvh  # after any recovery
    eqd2_without_recovery: Dvh
    alpha_beta_gy: float
    unknown_share: float  # of its volume, where the dose of an earlier course is not known


# The last sums of each dose, with what they were made from. plan.json and the report both ask.
_KNOWN: WeakKeyDictionary[Dose, tuple[object, dict[str, SummedDoses]]] = WeakKeyDictionary()


def summed_doses(case: Case, plan: Plan) -> dict[str, SummedDoses]:
    """Return each of a plan's structures' doses over all courses, by name; nothing with no earlier course.

    Args:
        case: The case, which holds the earlier courses and their recovery.
        plan: The present course.
    """
    if not (earlier := plan.problem.limiting_courses or case.earlier):
        return {}
    recovery_percent, fractions = recovery_of(case, plan), plan.problem.delivery.fractions

    def of(entry: tuple[Region, float]) -> SummedDoses:
        region, alpha_beta_gy = entry

        def dvh(present: Dose | None, alpha_beta: float | None = None, recovery: float = 0.0) -> Dvh:
            courses = course_doses(earlier, recovery, present, fractions)
            return Dvh.from_dose(SummedDose(courses, alpha_beta), region)

        whole = dvh(plan.dose, alpha_beta_gy)
        return SummedDoses(
            earlier=dvh(None),
            physical=dvh(plan.dose),
            eqd2=dvh(plan.dose, alpha_beta_gy, recovery_percent) if recovery_percent else whole,
            eqd2_without_recovery=whole,
            alpha_beta_gy=alpha_beta_gy,
            unknown_share=unknown_share(earlier, region),
        )

    entries = summed_regions(plan.problem)
    asked = earlier, recovery_percent, entries
    if (known := _KNOWN.get(plan.dose)) is None or known[0] != asked:
        known = _KNOWN[plan.dose] = (
            asked,
            dict(zip(entries, parallel_map(of, list(entries.values())), strict=True)),
        )
    return known[1]


def recovery_of(case: Case, plan: Plan) -> float:
    """Return the recovery in percent. Without a summed limit, it can change while a plan stays current."""
    return (case.prescription if case.is_current(plan) else plan.problem).goals.recovery_percent


def summed_regions(problem: Problem) -> dict[str, tuple[Region, float]]:
    """Return each structure's region and alpha/beta in Gy, which is nominal unless a summed limit has one."""
    entries = {
        each.structure.name: (without_specks(each.structure), NOMINAL_ALPHA_BETA_GY)
        for each in problem.targets
    }
    for each in problem.avoid:
        alpha_beta_gy = each.summed_limit.alpha_beta_gy if each.summed_limit else NOMINAL_ALPHA_BETA_GY
        entries[each.structure.name] = each.structure.region, alpha_beta_gy
    return entries


def exported_sum(case: Case, plan: Plan) -> Dose:
    """Return the summed physical dose on one grid, which holds the plan's own and every earlier target."""
    corners_mm = [*bounding_box(plan.dose.grid.corners_mm)]
    for course in case.earlier:
        hottest_mm = course.placed_dose().placed(course.delivered.dose.hottest_mm)
        ends_mm = [hottest_mm, *(end for each in course.targets for end in each.region.bounds_mm)]
        corners_mm += bounding_box(ends_mm, _AROUND_TREATED_MM)
    box_mm = bounding_box(np.array(corners_mm))
    step_mm = next(
        (step for step in (0.5, 1.0) if np.prod(Span.from_box(box_mm, step).shape) <= _MAX_EXPORTED_NODES),
        2.0,
    )
    return SummedDose(course_doses(case.earlier, 0.0, plan.dose, 1)).on(box_mm, step_mm)
