"""What report.pdf says, and in what order: a page for the reviewer, the whole head, and then each target."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from reportlab.lib.units import mm
from reportlab.platypus import KeepTogether

from core.case.snapshot import Case
from core.case.target_facts import NEARBY_MM, nearby_organs_mm
from core.dose.bed import bed_note
from core.model.lesions import is_one_tumour
from core.model.plan import Plan
from core.report import tables
from core.report.check_pages import dose_check_page, setup_error_section
from core.report.drawing import Key, Pen, Picture, structure_pens
from core.report.dvh_chart import dvh_chart
from core.report.earlier_page import earlier_page
from core.report.first_page import first_page, goals_in_front, other_goals
from core.report.layout import (
    ALERT,
    SMALL_SIZE,
    Heading,
    Text,
    note,
    table,
    write_pages,
)
from core.report.margin_rows import MARGIN_HEADINGS, margin_rows
from core.report.overview import MOST_IN_OWN_COLOR, shots_view, target_marks, whole_view
from core.report.parts import WIDE_TABLE_SIZE, Story, goal_table, titled, value_table
from core.report.shot_list import shot_list
from core.report.slices import every_slice, lesion_slices, organ_slices
from core.structures.organs import names_brain_or_body
from core.support.work import CancelCheck, never, stop_if

_NEAR_LIMIT_SHARE = 0.8  # an organ that has this much of a limit gets pictures of its hottest point
_MAXIMA_NOTE = (
    "The maxima here, of the whole plan and on a target's page are each sampled at their own points, "
    "so they can differ slightly for one and the same hot spot. In a structure under 0.035 cc, "
    "D0.035cc is the minimum."
)


def write_report(
    case: Case,
    plan: Plan,
    path: Path,
    picture: NDArray[Any] | None = None,
    *,
    with_skin: bool = True,
    compared: Plan | None = None,
    cancelled: CancelCheck = never,
) -> None:
    """Write the report. `picture` takes the place of the drawing of the shots, and a skin shows the face."""
    pens = structure_pens(case, plan.problem)
    story = [
        *first_page(case, plan),
        *_notes(case, plan),
        *_overview(plan, pens, picture, with_skin=with_skin),
        *(_comparison(plan, compared) if compared else ()),
        *_doses(case, plan, pens),
        *setup_error_section(plan, pens, cancelled),
        *_organs_near_limits(case, plan, pens),
        *earlier_page(case, plan, pens),
        *_measurements(case, plan),
        *_effect(plan),
        *_listed_shots(plan),
        *dose_check_page(case, plan, pens),
    ]
    for number in range(len(plan.problem.targets)):
        stop_if(cancelled)
        story += _target(case, plan, pens, number)
    if plan.problem.targets and is_one_tumour(plan.problem.lesions):
        first, *rest = every_slice(case, plan, pens, cancelled)
        story += [KeepTogether([Heading("Every slice through the tumour"), first]), *rest]
    if not plan.problem.targets:
        story.append(KeepTogether([Heading("At the maximum dose"), *lesion_slices(case, plan, None, pens)]))
        story += shot_list(plan, "")
    patient = case.identity.display_name, case.identity.patient_id
    write_pages(story, path, patient=patient, plan=plan.name, cancelled=cancelled)


def _notes(case: Case, plan: Plan) -> Story:
    if notes := [notice.text for notice in case.notices_with(plan) if not notice.is_warning]:
        yield from titled("Notes: what was assumed or left out")
        yield from (Text(text, size=SMALL_SIZE, after=1 * mm) for text in notes)


def _overview(plan: Plan, pens: Mapping[str, Pen], picture: NDArray[Any] | None, *, with_skin: bool) -> Story:
    skin, is_one = plan.problem.skin if with_skin else None, len(plan.problem.lesions) == 1
    parts = []
    if skin or not is_one or not plan.times_min:
        parts.append(whole_view(plan, pens, skin))
    if picture is not None:
        parts.append(
            [
                Picture(picture, height=70 * mm),
                _picture_key(plan, pens),
                note("The 3D view, from where it was turned on screen."),
            ]
        )
    elif is_one and plan.shots:
        parts.append(
            [*shots_view(plan, pens), note("Each shot is a circle of its largest collimator's size.")]
        )
    elif is_one and plan.listed_shots:
        parts.append([*shots_view(plan, pens), note("Each dot is a shot's centre. Its size is not known.")])
    parts[0].insert(0, Heading("Overview"))
    yield from map(KeepTogether, parts)
    if len(plan.problem.targets) > 1:
        unmet = {goal.structure for goal in plan.goals if not goal.met}
        headings, *body = tables.target_table(plan)
        rows = [[mark, *row] for mark, row in zip(target_marks(plan.problem), body, strict=True)]
        alerts = [number for number, row in enumerate(rows, 1) if row[1] in unmet]
        yield from titled("Targets")
        yield table(
            [["No.", *headings], *rows],
            [8, 25, 12, 9, 10, 16, 15, 14, 15, 18, 17, 19],
            words=(1,),
            headed=True,
            alerts=alerts,
            size=WIDE_TABLE_SIZE,
        )
        yield note(
            ("A target in red has a goal that is not met. " if alerts else "")
            + "A blank metric has no meaning here."
        )
        yield from map(note, tables.shared_volume_lines(plan))
    if rows := margin_rows(plan):
        yield from titled("Margins")
        yield table([MARGIN_HEADINGS, *rows], [48, 22, 22, 22, 30, 34], headed=True)


def _picture_key(plan: Plan, pens: Mapping[str, Pen]) -> Key:
    """Return the structures' colours. The picture has its own legend for the shots and the dose."""
    few = len(plan.problem.targets) <= MOST_IN_OWN_COLOR
    named = plan.problem.structures if few else [each.structure for each in plan.problem.avoid]
    return Key([(each.name, replace(pens[each.name], width=3)) for each in named])


def _organs_near_limits(case: Case, plan: Plan, pens: Mapping[str, Pen]) -> Story:
    # By name: the share of its tightest limit, and that limit's dose. Summed limits have their own page.
    nearest: dict[str, tuple[float, float]] = {}
    for limit in plan.problem.limits:
        name = limit.structure.name
        if not (
            names_brain_or_body(name) or (limit.allowance and case.earlier)
        ):  # the brain's maximum is a target's
            nearest[name] = max(
                nearest.get(name, (0.0, 0.0)), (limit.dose_in(plan.dvhs[name]) / limit.gy, limit.gy)
            )
    for name, (share, limit_gy) in nearest.items():
        if share >= _NEAR_LIMIT_SHARE:
            heading = Heading(f"{name} at its maximum, {plan.dvhs[name].max_gy:.1f} Gy", size=9)
            yield KeepTogether([heading, *organ_slices(case, plan, name, limit_gy, pens)])


def _measurements(case: Case, plan: Plan) -> Story:
    rows = [["Name", "At, in patient coordinates", "Length, mm", "Gy at its ends"]]
    for each in case.measurements:
        places = " to ".join(f"({', '.join(tables.position_cells(point))})" for point in each.points_mm)
        doses = (
            tables.figure_text(gy, 2) or "unknown" for gy in plan.dose.at(each.points_mm, math.nan).tolist()
        )
        rows.append(
            [each.name, places, f"{each.length_mm:.1f}" if each.is_ruler else "", " and ".join(doses)]
        )
    if case.measurements:
        yield from titled("Rulers and dose points")
        yield table(rows, [44, 78, 22, 34], words=(0, 1), headed=True)


def _comparison(imported: Plan, matching: Plan) -> Story:
    problem = matching.problem
    time = f" in at most {problem.goals.max_time_min:g} min" if problem.goals.max_time_min else ""
    yield from titled("Beside shotplan's plan for the same case")
    yield Text(
        f"The matching plan was asked for each target's coverage in the imported plan{time}, on the unit "
        f"of {problem.delivery.machine.source_count} sources at "
        f"{problem.delivery.dose_rate_gy_per_min:g} Gy/min. "
        "It has a report of its own.",
        after=1 * mm,
    )
    for goal in (goal for goal in matching.goals if not goal.met):
        yield Text(f"Matching plan: {goal.structure}, {goal.text}: {goal.outcome}", color=ALERT, after=1 * mm)
    rows = [tables.SHOWN_COMPARISON_HEADINGS, *tables.comparison_rows(matching, imported)]
    yield table(rows, [88, 30, 30, 30], headed=True)
    if imported.imported_dose:
        yield note("The two doses come from different dose models, which is a part of any difference.")


def _listed_shots(plan: Plan) -> Story:
    if plan.listed_shots:
        rows = [tables.LISTED_SHOT_HEADINGS, *tables.listed_shot_rows(plan)]
        yield from titled("Shots, as the RT plan lists them")
        yield table(
            [[*row[:-1], "", row[-1]] for row in rows], [20, 20, 20, 20, 22, 6, 70], words=(0, 6), headed=True
        )
        yield note(
            "DICOM patient coordinates. The dose is the file's own, and was not calculated from these."
        )


def _doses(case: Case, plan: Plan, pens: Mapping[str, Pen]) -> Story:
    if not plan.dvhs:
        return
    yield KeepTogether([Heading("Dose-volume histogram"), *dvh_chart(plan, pens)])
    yield from titled("Structures (dose in Gy)")
    yield table(tables.structure_rows(plan.dvhs), [42, 18, *[16] * 5, 22, 16], headed=True)
    yield note(_MAXIMA_NOTE)
    shown = goals_in_front(case, plan)
    yield from goal_table([goal for goal in other_goals(plan) if goal not in shown])


def _effect(plan: Plan) -> Story:
    if plan.shots:
        yield from titled("Biologically effective dose")
        yield table(tables.bed_rows(plan), [42, 18, 16, 16], headed=True)
        yield note(bed_note(plan.problem.delivery.machine.gap_min))


def _target(case: Case, plan: Plan, pens: Mapping[str, Pen], number: int) -> Story:
    """Yield a target's page. One in several pieces has each lesion's slices after its shots."""
    problem, target = plan.problem, plan.problem.targets[number]
    name, lesions = target.structure.name, [each for each in problem.lesions if each.target_number == number]
    mark = f" {target_marks(problem)[number]}" if len(problem.targets) > 1 else ""
    dose = tables.prescription_text(target.prescription_gy, plan.indices[number].isodose_percent)
    title = f"Target{mark}: {name}, {dose}"
    if len(lesions) == 1:
        yield KeepTogether([Heading(title), *lesion_slices(case, plan, lesions[0], pens)])
    else:
        yield from titled(title)
    yield value_table(tables.target_figure_rows(plan, number))
    if gaps := [
        f"{organ} {gap_mm:.1f} mm" for organ, gap_mm in nearby_organs_mm(case, target.outline).items()
    ]:
        yield Text(
            f"Organs within {NEARBY_MM:g} mm of its outline: {', '.join(gaps)}.",
            size=WIDE_TABLE_SIZE,
            after=1 * mm,
        )
    yield from goal_table([goal for goal in plan.goals if goal.structure == name])
    if len(lesions) > 1:
        widths_mm = [43, 12, 10, 16, 15, 14, 15, 18, 16, 19]
        yield table(tables.lesion_table(plan, number), widths_mm, headed=True, size=WIDE_TABLE_SIZE)
    yield from shot_list(plan, name)
    for lesion in lesions if len(lesions) > 1 else ():
        heading = Heading(f"{name}: {lesion.label}", size=9)
        yield KeepTogether([heading, *lesion_slices(case, plan, lesion, pens)])
