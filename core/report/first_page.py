"""The page that is signed: who, what was prescribed, the goals, the warnings, and lines for two names."""

from datetime import datetime

from reportlab.lib.units import mm
from reportlab.platypus import KeepTogether, Spacer

from core.case.snapshot import Case
from core.case.target_facts import side_of
from core.metrics.goals import Goal
from core.model.plan import Plan
from core.planning.checks import setup_error_of
from core.report import tables
from core.report.layout import (
    ALERT,
    GOOD,
    SMALL_SIZE,
    TEXT_SIZE,
    Heading,
    Text,
    note,
    table,
)
from core.report.lettering import BOLD
from core.report.parts import Story, goal_table, value_table
from core.report.summed_rows import course_title
from core.sources.findings import date_text
from core.structures.distances import longest_diameter_mm
from core.version import version

# It lists this many goals, and fewer if it needs the room for many warnings or targets.
_MAX_GOALS, _MAX_GOALS_IF_CROWDED, _MANY_WARNINGS = 14, 5, 8
_MAX_TARGETS_IN_ONE_COLUMN, _DOUBLED_SIZE = 12, 6.5
_WHAT_WAS_CHECKED = {
    "checked": "Its beam profiles were fitted to dose profiles. Its output, attenuation and source geometry "
    "were not checked, and it is not commissioned for treatment.",
    "nominal": "All its values are nominal. None was checked against a measurement, and it is not "
    "commissioned for treatment.",
}


def first_page(case: Case, plan: Plan) -> Story:
    yield Heading("Gamma Knife plan report", size=16)
    yield table(_particulars(case, plan), [24, 154], words=(0, 1), labels=(0,), size=8)
    yield Heading("Prescription")
    yield from _prescription(case, plan)
    yield value_table(tables.total_rows(plan), across=3)
    if plan.packing:
        yield value_table(tables.packing_rows(plan.packing), across=3)
    yield Heading("Goals")
    yield from _verdict(plan, goals_in_front(case, plan))
    if setup := setup_error_of(plan):
        at_risk = setup.limits_at_risk(plan.problem)
        text = (
            f"The goals are for no shift. A set-up error of {setup.sd_mm:g} mm is evaluated later. {at_risk}"
        )
        yield Text(text.strip(), size=SMALL_SIZE, color=ALERT) if at_risk else note(text.strip())
    warnings = _warnings(case, plan)
    yield Heading(f"Warnings ({len(warnings)})" if len(warnings) > 1 else "Warnings")
    size = SMALL_SIZE if _is_crowded(case, plan) else TEXT_SIZE
    for warning in warnings:
        yield Text(warning, size=size, color=ALERT, after=1 * mm)
    if not warnings:
        yield Text("None.")
    blank = "_" * 24
    lines = [
        [role, f"Name {blank}", f"Signature {blank}", f"Date {blank[:12]}"]
        for role in ("Physicist", "Physician")
    ]
    signatures = (table([line], [22, 58, 62, 36], words=range(4), labels=(1, 2, 3)) for line in lines)
    yield KeepTogether([part for line in signatures for part in (Spacer(0, 5 * mm), line)])


def _is_crowded(case: Case, plan: Plan) -> bool:
    return (
        len(_warnings(case, plan)) > _MANY_WARNINGS
        or len(plan.problem.targets) > 2 * _MAX_TARGETS_IN_ONE_COLUMN
    )


def _prescription(case: Case, plan: Plan) -> Story:
    """Yield a row for each target. Many are set in two columns, so that the page still holds them."""
    problem = plan.problem
    if not problem.targets:
        given_gy, max_gy = plan.prescribed_max_gy, plan.whole_head.max_gy
        text = f"No target; the maximum dose is {max_gy:.1f} Gy"
        yield Text(f"{given_gy:g} Gy at the maximum, with no target" if given_gy else text, after=2 * mm)
        return
    rows = [["Target", "Side", "Longest, mm", "", "Prescription"]]
    for target, indices in zip(problem.targets, plan.indices, strict=True):
        dose = tables.prescription_text(target.prescription_gy, indices.isodose_percent)
        margin = f", with a margin of {target.margin_mm:g} mm" if target.margin_mm else ""
        longest = f"{longest_diameter_mm(target.outline.region):.1f}"
        rows.append([target.structure.name, side_of(case, target.outline), longest, "", dose + margin])
    is_doubled = len(problem.targets) > _MAX_TARGETS_IN_ONE_COLUMN
    widths_mm = [21, 11, 17, 1, 39] if is_doubled else [48, 20, 22, 6, 82]
    if case.midline is None:
        rows[0][1], widths_mm[:2] = "", [widths_mm[0] + widths_mm[1] - 2, 2]
    if is_doubled:
        half = len(rows) // 2
        right = [rows[0], *rows[1 + half :], [""] * 5]
        rows = [left + beside for left, beside in zip(rows[: 1 + half], right, strict=False)]
        yield table(rows, widths_mm * 2, words=(0, 1, 4, 5, 6, 9), headed=True, size=_DOUBLED_SIZE)
    else:
        yield table(rows, widths_mm, words=(0, 1, 4), headed=True)
    remarks = ["The isodose is a share of the target's own peak dose."]
    if len(problem.lesions) > len(problem.targets):
        remarks.append(
            f"There are {len(problem.lesions)} lesions, and a diameter is that of a target's longest."
        )
    if case.midline is None:
        remarks.append("No side is given, since the midline is known only once the brain is outlined.")
    yield note(" ".join(remarks))


def _warnings(case: Case, plan: Plan) -> list[str]:
    return [notice.text for notice in case.notices_with(plan) if notice.is_warning]


def _particulars(case: Case, plan: Plan) -> tables.Rows:
    problem, machine = plan.problem, plan.problem.delivery.machine
    images = [
        f"{each.image.label}, {date_text(each.date) or 'undated'}, "
        f"{' × '.join(map(str, each.image.grid.shape[::-1]))} voxels"
        for number, each in enumerate(case.series)
        if all(course.series != number for course in case.earlier)
    ]
    remarks = {
        "edited by hand": plan.edited,
        "stopped early": plan.stopped_early,
        "limits first": problem.search.limits_first,
    }
    origin = ", ".join(
        [f"method {problem.search.method}", f"seed {plan.seed}", *filter(remarks.get, remarks)]
    )
    origin = origin if problem.targets and plan.optimise_seconds else "shots as given, not optimised here"
    skin = "none"
    if used := plan.dose.skin:
        source = f'the outline "{name}"' if (name := used.outline_name) else "the image"
        if used is case.image_skin and len(images) > 1:
            source = case.images[case.skin_series].label
        skin = f"from {source}, {used.volume_cc:.0f} cc"
    calculation = [
        [
            "Machine",
            f"{machine.name}; model version {machine.model_version}. {_WHAT_WAS_CHECKED[machine.status]}",
        ],
        ["Dose rate", f"{problem.delivery.dose_rate_gy_per_min:g} Gy/min"],
        ["Skin", skin],
        ["Frame", f"Leksell; {problem.frame.summary}" if problem.frame else "none"],
    ]
    return [
        ["Patient", case.identity.display_name],
        ["Patient ID", case.identity.patient_id or "none"],
        ["Plan", f"{plan.name} ({'dose imported from another system' if plan.imported_dose else origin})"],
        *([["Lock", plan.lock.text]] if plan.lock else []),
        ["Protocol", problem.protocol.name if problem.protocol else "none"],
        *([["Fractions", tables.fractions_text(problem)]] if plan.is_timed else []),
        ["Scan", "; ".join(images) or "none"],
        *([["Earlier", "; ".join(map(course_title, case.earlier))]] if case.earlier else []),
        *([] if plan.imported_dose else calculation),
        ["Software", f"shotplan {version()}, {datetime.now():%Y-%m-%d %H:%M}"],
    ]


def goals_in_front(case: Case, plan: Plan) -> list[Goal]:
    """Return the first page's goals, unmet ones first. Of too many, the targets' met ones go first."""
    goals = sorted(plan.goals, key=lambda goal: goal.met)
    most = _MAX_GOALS_IF_CROWDED if _is_crowded(case, plan) else _MAX_GOALS
    if len(goals) > most:
        others = other_goals(plan)
        goals = [g for g in others if not g.met] + [g for g in goals if g.met == (g in others)]
    return goals[:most]


def other_goals(plan: Plan) -> list[Goal]:
    """Return the goals of the critical structures, and of the plan as a whole."""
    targets = {target.structure.name for target in plan.problem.targets}
    return [goal for goal in plan.goals if goal.structure not in targets]


def _verdict(plan: Plan, shown: list[Goal]) -> Story:
    count, unmet = len(plan.goals), sum(not goal.met for goal in plan.goals)
    if not count:
        yield Text("None were set.")
        return
    verdict = f"NOT MET: {unmet} of {count}." if unmet else f"All met: {count} of {count}."
    yield Text(verdict, size=10, face=BOLD, color=ALERT if unmet else GOOD, after=1 * mm)
    yield from goal_table(shown)
    if left := count - len(shown):
        left_unmet = unmet - sum(not goal.met for goal in shown)
        state = f"{left_unmet} of them NOT MET" if left_unmet else "all met"
        yield Text(f"The other {left}, {state}, are listed with their structures.")
