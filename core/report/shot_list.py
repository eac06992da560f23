"""A target's shots, as a table for the report."""

from reportlab.lib.units import mm
from reportlab.platypus import CondPageBreak

from core.dose.shot import BLOCKED
from core.model.plan import Plan
from core.report import tables
from core.report.layout import (
    note,
    table,
)
from core.report.parts import WIDE_TABLE_SIZE, Story


def shot_list(plan: Plan, target: str) -> Story:
    """Yield a target's shots, with their numbers in the whole plan, and a column for each sector."""
    problem, frame, sectors = plan.problem, plan.problem.frame, plan.problem.delivery.machine.sectors
    shots = [(n, shot) for n, shot in enumerate(problem.with_owners(plan.shots), 1) if shot.target == target]
    if not shots:
        return
    has_lesions = sum(lesion.target == target for lesion in problem.lesions) > 1
    # Each group of columns has its title over its own headings.
    groups = [("", ["Shot"], 9.0)]
    if frame:
        groups.append(("Leksell, mm", list("XYZ"), 11))
    groups.append(("Patient (DICOM), mm", ["x left", "y back", "z up"], 12))
    groups.append(
        ("Sector, mm", [str(n + 1) for n in range(sectors)], 52 / sectors)
        if sectors > 1
        else ("", ["Size, mm"], 16)
    )
    groups += [("", ["Time, min"], 17), ("", ["Gamma"], 13), *([("", ["Lesion"], 12)] if has_lesions else [])]
    rows = [[heading for _, headings, _ in groups for heading in headings]]
    for number, shot in shots:
        row = [str(number), *(tables.position_cells(shot.center_mm, frame) if frame else ())]
        row += tables.position_cells(shot.center_mm)
        row += ["B" if size == BLOCKED else str(size) for size in shot.sectors_of(sectors)]
        row += [f"{shot.time_min:.2f}", f"{shot.gamma_deg}°"]
        if has_lesions:
            own = [n for n, lesion in enumerate(problem.lesions) if lesion.target == target]
            row.append(str(1 + own.index(problem.lesion_number(shot))))
        rows.append(row)
    widths_mm = [width_mm for _, headings, width_mm in groups for _ in headings]
    listed = table(rows, widths_mm, words=(), headed=True, size=WIDE_TABLE_SIZE)
    titles = table(
        [[title for title, _, _ in groups]],
        [len(h) * mm_each for _, h, mm_each in groups],
        words=(),
        labels=range(len(groups)),
        size=WIDE_TABLE_SIZE,
    )
    titles.spaceAfter = 0
    yield from (CondPageBreak(22 * mm), titles, listed)
    legend = ["Patient coordinates are DICOM's, and grow toward the patient's left, back and top."]
    if problem.delivery.fractions > 1:
        legend.append(f"Times are for each of {problem.delivery.fractions} fractions.")
    if sectors > 1:
        legend.append("Sector 1 is anterior, and they go on toward the patient's left; B is blocked.")
    yield note(" ".join(legend))
