"""The report's page on earlier courses."""

from collections.abc import Mapping

import numpy as np
from reportlab.lib.units import mm
from reportlab.platypus import KeepTogether

from core.case.snapshot import Case
from core.imaging.agreement import moved
from core.model.plan import Plan
from core.planning.summed_doses import SUM_CAVEATS, recovery_of, summed_doses
from core.report.drawing import Pen
from core.report.layout import Heading, Text, note, table
from core.report.parts import WIDE_TABLE_SIZE, Story, titled
from core.report.slices import summed_slices
from core.report.summed_rows import AT_LEAST_NOTE, course_title, summed_table, treated_rows

_CUT_NOTE = (
    "An imported dose is unknown beyond its grid, and adds nothing there. "
    "That can cut an isodose off in a straight line."
)


def earlier_page(case: Case, plan: Plan, pens: Mapping[str, Pen]) -> Story:
    if not case.earlier:
        return
    yield from titled("Earlier courses")
    rows = [["Course", "Treated target", "cc", "Prescription, Gy"]]
    for course in case.earlier:
        for number, row in enumerate(treated_rows(course) or [["none is outlined", "", ""]]):
            rows.append(["" if number else course_title(course), *row])
    yield table(rows, [58, 70, 20, 30], words=(0, 1), headed=True)
    for course in case.earlier:
        motion = np.array(course.to_present)
        shift_mm = np.linalg.norm(moved(case.grid.center_mm, motion) - case.grid.center_mm)
        turn_deg = np.degrees(np.arccos(np.clip((np.trace(motion[:3, :3]) - 1) / 2, -1, 1)))
        yield note(
            f"To place {course.label}, it was moved by {shift_mm:.1f} mm and turned by {turn_deg:.1f}°."
        )
    if not (summed := summed_doses(case, plan)):
        return
    rows = summed_table(summed)
    widths_mm = [20, 18, 18, 10, 20, 20, 27][: len(rows[0]) - 1]
    yield table(rows, [178 - sum(widths_mm), *widths_mm], headed=True, size=WIDE_TABLE_SIZE)
    recovery = "No recovery is assumed."
    if percent := recovery_of(case, plan):
        recovery = f"A recovery of {percent:g}% is taken off the earlier EQD2, except in the last column."
    yield Text(recovery, size=WIDE_TABLE_SIZE, after=1 * mm)
    if any(each.unknown_share for each in summed.values()):
        yield note(AT_LEAST_NOTE)
    yield note(SUM_CAVEATS)
    is_imported = any(course.delivered.plan is None for course in case.earlier)
    organs = [each.structure.name for each in plan.problem.avoid if each.summed_limit]
    targets = [each.structure.name for each in plan.problem.targets]
    for name in [*sorted(targets, key=lambda name: -summed[name].earlier.max_gy)[:1], *organs]:
        heading = Heading(f"The summed dose where {name} has its highest EQD2", size=9)
        slices = summed_slices(case, plan, name, summed[name].eqd2.hottest_mm, pens)
        yield KeepTogether([heading, *slices, *([note(_CUT_NOTE)] if is_imported else [])])
