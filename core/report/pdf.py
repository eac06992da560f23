"""What report.pdf says, and in what order: a page for the reviewer, the whole head, and then each target."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from reportlab.lib.units import mm
from reportlab.platypus import CondPageBreak, Flowable, KeepTogether, Spacer

from core.case.snapshot import Case
from core.dose.bed import bed_note
from core.metrics.goals import Goal
from core.model.plan import Plan
from core.report import tables
from core.report.drawing import Pen, Picture, structure_pens
from core.report.dvh_chart import dvh_chart
from core.report.layout import (
    ALERT,
    FAINT,
    GOOD,
    SMALL_SIZE,
    TEXT_SIZE,
    Heading,
    Text,
    note,
    table,
    write_pages,
)
from core.report.lettering import BOLD
from core.report.overview import shots_view, target_marks, whole_view
from core.report.slices import lesion_slices
from core.support.work import CancelCheck, never, stop_if
from core.version import version

# The first page lists this many goals, and fewer if it needs the room for many warnings.
_MOST_GOALS, _MOST_GOALS_IF_CROWDED, _MANY_WARNINGS = 16, 6, 8
_LONG_GOAL = 34  # characters; one that names a lesion is longer
_MOST_PRESCRIPTIONS_NAMED = 5
_FIGURES_ACROSS = 4
_WIDE_TABLE_SIZE = 7.5
_MAXIMA_NOTE = (
    "The maxima here, of the whole plan and on a target's page are each sampled at their own points, "
    "so they can differ slightly for one and the same hot spot."
)

Story = Iterator[Flowable]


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
        *_first_page(case, plan),
        *_notes(case, plan),
        *_overview(plan, pens, picture, with_skin=with_skin),
        *(_comparison(plan, compared) if compared else ()),
        *_doses(case, plan, pens),
        *_effect(plan),
        *_listed_shots(plan),
    ]
    for number in range(len(plan.problem.targets)):
        stop_if(cancelled)
        story += _target(case, plan, pens, number)
    if not plan.problem.targets:
        story.append(KeepTogether([Heading("At the maximum dose"), *lesion_slices(case, plan, None, pens)]))
        story += _shots(plan, "")
    patient = case.identity.display_name, case.identity.patient_id
    write_pages(story, path, patient=patient, plan=plan.name, cancelled=cancelled)


def _first_page(case: Case, plan: Plan) -> Story:
    yield Heading("Gamma Knife plan report", size=16)
    yield table(_particulars(case, plan), [28, 150], words=(0, 1), labels=(0,))
    yield Heading("Whole plan")
    yield _figures(tables.total_rows(plan), across=3)
    if plan.packing:
        yield _figures(tables.packing_rows(plan.packing), across=3)
    yield Heading("Goals")
    yield from _verdict(plan, _goals_in_front(case, plan))
    warnings = _warnings(case, plan)
    yield Heading(f"Warnings ({len(warnings)})" if len(warnings) > 1 else "Warnings")
    size = SMALL_SIZE if len(warnings) > _MANY_WARNINGS else TEXT_SIZE
    for warning in warnings:
        yield Text(warning, size=size, color=ALERT, after=1 * mm)
    if not warnings:
        yield Text("None.")
    yield Spacer(0, 9 * mm)
    line = "_" * 28
    yield Text(f"Planned by {line}  Checked by {line}  Date {line[:16]}", color=FAINT)


def _warnings(case: Case, plan: Plan) -> list[str]:
    return [notice.text for notice in case.notices_with(plan) if notice.is_warning]


def _notes(case: Case, plan: Plan) -> Story:
    if notes := [notice.text for notice in case.notices_with(plan) if not notice.is_warning]:
        yield from _titled("Notes: what was assumed or left out")
        yield from (Text(text, size=SMALL_SIZE, after=1 * mm) for text in notes)


def _particulars(case: Case, plan: Plan) -> tables.Rows:
    problem, machine = plan.problem, plan.problem.delivery.machine
    images = [
        f"{image.label}, {' × '.join(map(str, image.grid.shape[::-1]))} voxels" for image in case.images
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
        ["Machine", f"{machine.name}; model version {machine.model_version}, {machine.status}"],
        ["Dose rate", f"{problem.delivery.dose_rate_gy_per_min:g} Gy/min"],
        ["Skin", skin],
        ["Frame", f"Leksell; {problem.frame.summary}" if problem.frame else "none"],
    ]
    return [
        ["Patient", case.identity.display_name],
        ["Patient ID", case.identity.patient_id or "none"],
        ["Plan", f"{plan.name} ({'dose imported from another system' if plan.imported_dose else origin})"],
        *([["Protocol", problem.protocol.name]] if problem.protocol else []),
        ["Prescription", _prescriptions(plan)],
        *([["Fractions", tables.fractions_text(problem)]] if plan.is_timed else []),
        ["Images", "; ".join(images) or "none"],
        *([] if plan.imported_dose else calculation),
        ["Software", f"shotplan {version()}, {datetime.now():%Y-%m-%d %H:%M}"],
    ]


def _prescriptions(plan: Plan) -> str:
    targets, lesions = plan.problem.targets, plan.problem.lesions
    if not targets:
        if plan.prescribed_max_gy:
            return f"{plan.prescribed_max_gy:g} Gy at the maximum, with no target"
        return f"No target; the maximum dose is {plan.whole_head.max_gy:.1f} Gy"
    parts = [f"{target.structure.name}: {target.prescription_gy:g} Gy" for target in targets]
    if len(targets) > _MOST_PRESCRIPTIONS_NAMED:
        counts = sorted(Counter(target.prescription_gy for target in targets).items(), reverse=True)
        parts = [f"{count} target{'s' if count > 1 else ''}: {gy:g} Gy" for gy, count in counts]
    return "; ".join(parts) + (f" ({len(lesions)} lesions)" if len(lesions) > len(targets) else "")


def _goals_in_front(case: Case, plan: Plan) -> list[Goal]:
    """Return the first page's goals, unmet ones first. Of too many, the targets' met ones go first."""
    goals = sorted(plan.goals, key=lambda goal: goal.met)
    most = _MOST_GOALS_IF_CROWDED if len(_warnings(case, plan)) > _MANY_WARNINGS else _MOST_GOALS
    if len(goals) > most:
        others = _other_goals(plan)
        goals = [g for g in others if not g.met] + [g for g in goals if g.met == (g in others)]
    return goals[:most]


def _other_goals(plan: Plan) -> list[Goal]:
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
    yield from _goal_table(shown)
    if left := count - len(shown):
        left_unmet = unmet - sum(not goal.met for goal in shown)
        state = f"{left_unmet} of them NOT MET" if left_unmet else "all met"
        yield Text(f"The other {left}, {state}, are listed with their structures.")


def _goal_table(goals: Sequence[Goal]) -> Story:
    if goals:
        rows = [[goal.structure, goal.text, goal.outcome] for goal in goals]
        unmet = [number for number, goal in enumerate(goals) if not goal.met]
        name_mm = 32 if max(len(goal.text) for goal in goals) > _LONG_GOAL else 58
        yield table(rows, [name_mm, 113 - name_mm, 65], words=(0, 1, 2), alerts=unmet, size=_WIDE_TABLE_SIZE)


def _figures(pairs: tables.Rows, *, across: int = _FIGURES_ACROSS) -> Flowable:
    """Return a table of labels and values, with so many pairs to a line."""
    cells = [cell for label, value in pairs for cell in (label, value, "")]
    cells += [""] * (-len(cells) % (3 * across))
    rows = [cells[first : first + 3 * across] for first in range(0, len(cells), 3 * across)]
    labels = range(0, 3 * across, 3)
    return table(rows, [178 / across - 17, 14, 3] * across, words=labels, labels=labels)


def _overview(plan: Plan, pens: Mapping[str, Pen], picture: NDArray[Any] | None, *, with_skin: bool) -> Story:
    skin, is_one = plan.problem.skin if with_skin else None, len(plan.problem.lesions) == 1
    parts = []
    if skin or not is_one or not plan.times_min:
        parts.append(whole_view(plan, pens, skin))
    if picture is not None:
        parts.append([Picture(picture, height=70 * mm), note("The 3D view as it was on screen.")])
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
        rows = [
            [mark, *row]
            for mark, row in zip(target_marks(plan.problem), tables.target_rows(plan), strict=True)
        ]
        alerts = [number for number, row in enumerate(rows, 1) if row[1] in unmet]
        yield from _titled("Targets")
        yield table(
            [["No.", *tables.TARGET_HEADINGS], *rows],
            [8, 28, 12, 9, 10, 13, 15, 14, 15, 18, 17, 19],
            words=(1,),
            headed=True,
            alerts=alerts,
            size=_WIDE_TABLE_SIZE,
        )
        yield note(
            ("A target in red has a goal that is not met. " if alerts else "")
            + "A blank metric has no meaning here."
        )


def _titled(title: str) -> Story:
    """Yield a heading that stays with the first few rows of a table that may be long."""
    yield CondPageBreak(28 * mm)
    yield Heading(title)


def _comparison(imported: Plan, matching: Plan) -> Story:
    problem = matching.problem
    time = f" in at most {problem.goals.max_time_min:g} min" if problem.goals.max_time_min else ""
    yield from _titled("Beside shotplan's plan for the same case")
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
        yield from _titled("Shots, as the RT plan lists them")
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
    yield from _titled("Structures (dose in Gy)")
    yield table(tables.structure_rows(plan.dvhs), [42, 18, *[16] * 5, 22, 16], headed=True)
    yield note(_MAXIMA_NOTE)
    shown = _goals_in_front(case, plan)
    yield from _goal_table([goal for goal in _other_goals(plan) if goal not in shown])


def _effect(plan: Plan) -> Story:
    if plan.shots:
        yield from _titled("Biologically effective dose")
        yield table(tables.bed_rows(plan), [42, 18, 16, 16], headed=True)
        yield note(bed_note(plan.problem.delivery.machine.gap_min))


def _target(case: Case, plan: Plan, pens: Mapping[str, Pen], number: int) -> Story:
    """Yield a target's page. One in several pieces has each lesion's slices after its shots."""
    problem, target = plan.problem, plan.problem.targets[number]
    name, lesions = target.structure.name, [each for each in problem.lesions if each.target_number == number]
    mark = f" {target_marks(problem)[number]}" if len(problem.targets) > 1 else ""
    title = f"Target{mark}: {name}, {target.prescription_gy:g} Gy"
    figures = _figures(tables.target_figure_rows(plan, number))
    goals = _goal_table([goal for goal in plan.goals if goal.structure == name])
    if len(lesions) == 1:
        slices = lesion_slices(case, plan, lesions[0], pens)
        yield KeepTogether([Heading(title), *slices, figures, *goals, *_shots(plan, name)])
        return
    yield from (*_titled(title), figures, *goals)
    rows = [tables.LESION_HEADINGS, *tables.lesion_rows(plan, number)]
    yield table(rows, [46, 12, 10, 13, 15, 14, 15, 18, 16, 19], headed=True, size=_WIDE_TABLE_SIZE)
    yield from _shots(plan, name)
    for lesion in lesions:
        heading = Heading(f"{name}: {lesion.label}", size=9)
        yield KeepTogether([heading, *lesion_slices(case, plan, lesion, pens)])


def _shots(plan: Plan, target: str) -> Story:
    """Yield a target's shots, with their numbers in the whole plan, and each one's nearest lesion."""
    problem, frame = plan.problem, plan.problem.frame
    rows = [[*tables.SHOT_HEADINGS, "Gamma", "", "Target" if target else ""]]
    widths_mm = [11, 15, 15, 15, 40, 19, 15, 3, 45]
    if frame:
        rows[0][1:1], widths_mm = "XYZ", [10, 12, 12, 12, 12, 12, 12, 35, 17, 13, 2, 29]
    for row, shot in zip(tables.shot_rows(plan.shots), problem.with_owners(plan.shots), strict=True):
        if shot.target == target:
            row[1:1] = tables.position_cells(shot.center_mm, frame) if frame else []
            owner = target and (problem.lesions[problem.lesion_number(shot)].label or target)
            rows.append([*row, f"{shot.gamma_deg}°", "", owner])
    if len(rows) == 1:
        return
    size = _WIDE_TABLE_SIZE if frame else TEXT_SIZE
    yield table(rows, widths_mm, words=(len(widths_mm) - 1,), headed=True, size=size)
    legend = ["DICOM patient coordinates."]
    if frame:
        legend.insert(0, "X, Y, Z are Leksell coordinates, and x, y, z are")
    if problem.delivery.fractions > 1:
        legend.append(f"Times are for each of {problem.delivery.fractions} fractions.")
    if any(shot.sectors_mm for shot in plan.shots_of(target)):
        legend.append("Sectors are listed from 1 (anterior) toward the patient's left; B is blocked.")
    yield note(" ".join(legend))
