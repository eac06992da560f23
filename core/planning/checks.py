"""Two checks of a finished plan: against another dose, and under set-up error."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from core.dose.dose_grid import Dose
from core.geometry import Box, Floats, bounding_box
from core.metrics.dose_check import REQUIRED_PASS_PERCENT, DoseCheck
from core.metrics.dvh import Dvh
from core.metrics.gamma import USUAL_TOLERANCE, GammaTolerance
from core.metrics.goals import Goal, GoalKind
from core.metrics.setup_error import DvhBand, OrganUnderShifts, TargetUnderShifts
from core.model.lesions import Lesion, lesions_of
from core.model.plan import Plan
from core.model.problem import Avoid, Problem, Target
from core.model.settings import MAX_SETUP_ERROR_MM, require_between
from core.notices import Code, Notice, some_of
from core.structures.region import inner_point
from core.support.work import CancelCheck, never, parallel_map

_UNKNOWN_SHARE_IGNORED = 0.001


def check_dose(
    plan: Plan,
    other: Plan,
    tolerance: tuple[float, float] = USUAL_TOLERANCE,
    *,
    cancelled: CancelCheck = never,
) -> Plan:
    """Compare a plan's dose with another's by the gamma index, as a second check.

    Args:
        plan: The plan to check.
        other: A plan of the same case, such as another program's dose from `judge`. It is the reference,
            unless only `plan` is an imported dose. Its points of at least 10% of its maximum are tested.
        tolerance: The dose difference as a percentage of that maximum, and the distance in mm.
        cancelled: Polled; once it is true, `Cancelled` is raised.

    Returns:
        The plan with the result as its `dose_check`, which its exports then show. If either dose is an
        imported one, a pass rate of 95% is among its goals.

    Raises:
        InputError: The tolerance is out of range.
    """
    checked, reference = (other, plan) if plan.imported_dose and not other.imported_dose else (plan, other)
    check = _compared(checked, reference.dose, tolerance, cancelled)
    return _with_check(plan, check, is_goal=bool(reference.imported_dose))


def check_against_dose(
    plan: Plan, reference: Dose, tolerance: tuple[float, float] | None, cancelled: CancelCheck = never
) -> Plan:
    """Do as `check_dose` does, with an imported dose that has no plan of its own."""
    return _with_check(
        plan, _compared(plan, reference, tolerance or USUAL_TOLERANCE, cancelled), is_goal=True
    )


def _compared(
    plan: Plan, reference: Dose, tolerance: tuple[float, float], cancelled: CancelCheck
) -> DoseCheck:
    centers_mm = [shot.center_mm for shot in plan.shots or plan.listed_shots]
    shots_mm = {f"Shot {number}": center_mm for number, center_mm in enumerate(centers_mm, 1)}
    return DoseCheck.from_doses(plan.dose, reference, GammaTolerance(*tolerance), shots_mm, cancelled)


def _with_check(plan: Plan, check: DoseCheck, *, is_goal: bool) -> Plan:
    """Return the plan with a check, in place of any earlier one."""
    goals = [goal for goal in plan.goals if goal.kind is not GoalKind.DOSE_CHECK]
    if is_goal:
        measure = f"gamma pass rate ({check.tolerance.text})"
        goals.append(
            Goal("Plan", measure, True, REQUIRED_PASS_PERCENT, check.pass_percent, "%", GoalKind.DOSE_CHECK)
        )
    notices = [notice for notice in plan.dose_notices if notice.code is not Code.DOSE_CHECK_PARTIAL]
    return replace(plan, dose_check=check, goals=tuple(goals), dose_notices=(*notices, *_gap_notices(check)))


def check_focus(plan: Plan, target_name: str | None = None) -> tuple[Lesion | None, Floats, Box]:
    """Return the lesion that a check's pictures go through, with a point in it and its box.

    That is the target's largest. With no target named, it is the nearest to the worst point, or else to the
    reference's maximum. With no target, they go through the plan's own maximum.
    """
    check = plan.dose_check
    assert check
    place_mm = check.reference.hottest_mm if check.worst_mm is None else check.worst_mm
    if not plan.problem.lesions:
        reach_mm = max((shot.collimator_mm for shot in plan.shots), default=8)
        return None, plan.dose.hottest_mm, bounding_box(plan.dose.hottest_mm, reach_mm)
    nearest = min(plan.problem.lesions, key=lambda each: each.gap_mm(place_mm))
    lesion = next((each for each in plan.problem.lesions if each.target == target_name), nearest)
    return lesion, inner_point(lesion.region), lesion.region.bounds_mm


def _gap_notices(check: DoseCheck) -> Iterator[Notice]:
    if not check.point_count:
        text = "The second check has no point to test: the reference is empty, or lies beside the other dose."
        yield Notice(Code.DOSE_CHECK_PARTIAL, "second check", text)
    elif check.unknown_share > _UNKNOWN_SHARE_IGNORED:
        text = (
            f"The second check leaves out {100 * check.unknown_share:.1f}% of the reference's points, "
            "which lie outside the other dose's grid."
        )
        yield Notice(Code.DOSE_CHECK_PARTIAL, "second check", text)
    if missed := [each.label for each in check.point_doses if math.isnan(each.reference_gy)]:
        text = (
            f"The reference dose does not reach these, so the second check leaves them out: "
            f"{some_of(missed, 8)}. Give every box of that dose."
        )
        yield Notice(Code.DOSE_CHECK_PARTIAL, "shots", text)


@dataclass(frozen=True, eq=False, kw_only=True)
class SetupError:
    """What random shifts of the patient do to a plan.

    Attributes:
        sd_mm: The standard deviation of the shift along each axis.
        targets: By name, each target's `coverage` and `coverage_p5`, without its margin.
        organs: By name, each spared structure's `max_gy_p95` and `mean_gy_p95`.
    """

    sd_mm: float
    targets: Mapping[str, TargetUnderShifts]
    organs: Mapping[str, OrganUnderShifts]

    @property
    def bands(self) -> dict[str, DvhBand]:
        return {name: each.band for group in (self.targets, self.organs) for name, each in group.items()}

    @property
    def rows(self) -> list[list[str]]:
        """For each figure: its structure, its name, its value with no shift, and its percentile."""
        rows = [
            [name, "coverage", f"{each.coverage:.3f}", f"{each.coverage_p5:.3f}"]
            for name, each in self.targets.items()
        ]
        for name, each in self.organs.items():
            rows.append([name, "max, Gy", f"{each.max_gy:.2f}", f"{each.max_gy_p95:.2f}"])
            rows.append([name, "mean, Gy", f"{each.mean_gy:.2f}", f"{each.mean_gy_p95:.2f}"])
        return rows

    @property
    def note(self) -> str:
        return (
            f"The patient shifts by {self.sd_mm:g} mm (standard deviation) along each axis. "
            "One shift in 20 is worse than the figure under Shifted. Targets are without any margin."
        )

    def limits_at_risk(self, problem: Problem) -> str:
        """Return a sentence on the limits that one shift in 20 exceeds; nothing if there is none."""
        parts = []
        for avoid in (each for each in problem.avoid if each.structure.name in self.organs):
            name, organ = avoid.structure.name, self.organs[avoid.structure.name]
            for kind, limit_gy, gy in (
                ("max", avoid.max_gy, organ.max_gy_p95),
                ("mean", avoid.mean_gy, organ.mean_gy_p95),
            ):
                if limit_gy and gy > limit_gy:
                    parts.append(f"{name}, {kind} {gy:.2f} Gy against {limit_gy:g}")
        return f"One shift in 20 exceeds a limit: {'; '.join(parts)}." if parts else ""


SETUP_HEADINGS = ["Set-up error", "", "Planned", "Shifted"]
# By a DVH, which copies of one plan share. An imported dose itself outlives edits of the structures.
_KEPT: WeakKeyDictionary[Dvh, SetupError] = WeakKeyDictionary()


def setup_error_of(
    plan: Plan, sd_mm: float | None = None, *, cancelled: CancelCheck = never
) -> SetupError | None:
    """Return each target's coverage and each organ's dose under random rigid shifts of the patient.

    Args:
        plan: A finished plan.
        sd_mm: The shift's standard deviation along each axis; None for the problem's `setup_error_mm`.
        cancelled: Polled; once it is true, `Cancelled` is raised.

    Returns:
        The 5th percentile of each coverage, the 95th of each dose, and a band around each DVH. They are the
        same on every call. With a standard deviation of 0, or no structure, the result is None.

    Raises:
        InputError: The standard deviation is out of range.
    """
    problem = plan.problem
    sd = problem.delivery.setup_error_mm if sd_mm is None else sd_mm
    require_between("The set-up error", sd, 0, MAX_SETUP_ERROR_MM, " mm")
    if not sd or not plan.dvhs:
        return None
    key = next(iter(plan.dvhs.values()))
    if (kept := _KEPT.get(key)) and kept.sd_mm == sd:
        return kept

    def of_target(target: Target) -> TargetUnderShifts:
        regions = [each.region for each in lesions_of(target.outline, 0, target.prescription_gy)]
        dvh = plan.dvhs[target.structure.name]
        if target.margin_mm:  # a margin is there to keep the outline covered, so that is what counts
            dvh = Dvh.from_pieces([Dvh.from_dose(plan.dose, each, evenly=True) for each in regions])
        return TargetUnderShifts.from_dose(plan.dose, regions, dvh, target.prescription_gy, sd, cancelled)

    def of_organ(avoid: Avoid) -> OrganUnderShifts:
        organ = avoid.structure
        return OrganUnderShifts.from_dose(plan.dose, organ.region, plan.dvhs[organ.name], sd, cancelled)

    targets, organs = parallel_map(of_target, problem.targets), parallel_map(of_organ, problem.avoid)
    _KEPT[key] = found = SetupError(
        sd_mm=sd,
        targets={each.structure.name: own for each, own in zip(problem.targets, targets, strict=True)},
        organs={each.structure.name: own for each, own in zip(problem.avoid, organs, strict=True)},
    )
    return found
