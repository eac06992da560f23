"""report.pdf."""

import threading
from datetime import datetime
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_pdf import PdfPages
from numpy.typing import NDArray

from core.case.snapshot import Case
from core.model.plan import Plan
from core.report import plots, tables
from core.report.page import (
    ALERT,
    FAINT,
    HEIGHT_MM,
    MARGIN_MM,
    TEXT_WIDTH_MM,
    WIDTH_MM,
    Flow,
    put_text,
    wrapped,
)
from core.version import NOTICE, version

_TARGETS_PER_TABLE = 5
_DRAWING = threading.Lock()  # matplotlib's settings and fonts are global


def write_report(case: Case, plan: Plan, path: Path, picture: NDArray[Any] | None = None) -> None:
    # TrueType fonts keep the text selectable. A user's own matplotlib settings must not change the report.
    settings: Any = {**matplotlib.rcParamsDefault, "pdf.fonttype": 42}
    del settings["backend"]
    with _DRAWING, matplotlib.rc_context(settings):
        flow = Flow()
        _summary(flow, case, plan)
        _figures(flow, plan)
        _pictures(flow, case, plan, picture)
        with PdfPages(path, metadata={"Title": "Plan report", "Creator": f"shotplan {version()}"}) as pdf:
            who = wrapped(f"{case.identity.display_name} · {case.identity.patient_id}", 140, 7)[0]
            for number, page in enumerate(flow.pages, 1):
                put_text(page, MARGIN_MM, HEIGHT_MM - 13, who, size_pt=7, color=FAINT)
                put_text(page, MARGIN_MM, HEIGHT_MM - 9.5, NOTICE, size_pt=7, color=ALERT)
                count = f"Page {number} of {len(flow.pages)}"
                put_text(
                    page, WIDTH_MM - MARGIN_MM, HEIGHT_MM - 9.5, count, size_pt=7, color=FAINT, right=True
                )
                pdf.savefig(page, dpi=200)


def _summary(flow: Flow, case: Case, plan: Plan) -> None:
    problem, machine = plan.problem, plan.problem.machine
    images = [
        f"{image.label}, {' × '.join(map(str, image.grid.shape[::-1]))} voxels"
        for image in (case.image, case.second_image)
        if image
    ]
    notes = ", edited by hand" * plan.edited + ", stopped early" * plan.stopped_early
    origin = f"method {problem.method}, seed {plan.seed}{notes}" + ", limits first" * problem.limits_first
    flow.heading("Gamma Knife plan report", size_pt=16)
    rows = [
        ["Patient", case.identity.display_name],
        ["Patient ID", case.identity.patient_id or "none"],
        ["Plan", f"{plan.name} ({'dose imported from another system' if plan.imported_dose else origin})"],
        ["Images", "; ".join(images) or "none"],
        ["Machine", f"{machine.name}; model version {machine.model_version}, {machine.status}"],
        ["Dose rate", f"{problem.dose_rate_gy_per_min:g} Gy/min"],
        ["Prescription", "; ".join(f"{t.structure.name}: {t.prescription_gy:g} Gy" for t in problem.targets)],
        ["Software", f"shotplan {version()}, {datetime.now():%Y-%m-%d %H:%M}"],
    ]
    if plan.imported_dose:
        rows = [row for row in rows if row[0] not in ("Machine", "Dose rate")]
    flow.table(rows, [28, TEXT_WIDTH_MM - 28], left=2)
    if warnings := (*case.warnings, *plan.warnings):
        flow.heading("Warnings")
        for warning in warnings:
            flow.paragraph(warning, ALERT)


def _figures(flow: Flow, plan: Plan) -> None:
    flow.heading("Goals")
    flow.table(tables.goal_rows(plan), [42, 62, 74], left=3, alerts=[not goal.met for goal in plan.goals])
    flow.heading("Indices", keep_mm=38)
    for first in range(0, len(plan.indices), _TARGETS_PER_TABLE):
        part = slice(first, first + _TARGETS_PER_TABLE)
        names = [target.structure.name for target in plan.problem.targets[part]]
        rows = [["", *names], *tables.index_rows(plan.indices[part], plan.beam_on_min)]
        flow.table(rows, [36] + [28] * len(names), headed=True)
    if plan.packing:
        flow.heading("Spheres")
        flow.table(tables.packing_rows(plan.packing), [36, 28])
    flow.heading("Structures (dose in Gy)")
    flow.table(tables.structure_rows(plan.dvhs), [40, 16, *[16.5] * 5, 23, 16.5], headed=True)
    if plan.shots:
        flow.heading("Shots (DICOM patient coordinates)")
        flow.table(
            [tables.SHOT_HEADINGS, *tables.shot_rows(plan.shots)], [14, 24, 24, 24, 50, 26], headed=True
        )
        if any(shot.sectors_mm for shot in plan.shots):
            flow.paragraph(
                "Sectors are listed from 1 (anterior) toward the patient's left. B is blocked.", FAINT
            )


def _pictures(flow: Flow, case: Case, plan: Plan, picture: NDArray[Any] | None) -> None:
    height_mm = max(62.0, 5.0 * len(plan.dvhs))
    flow.heading("Dose-volume histogram", keep_mm=height_mm + 12)
    plots.draw_dvh(flow.plots(height_mm, [(12, 122)], below_mm=9)[0], case, plan)
    for number, target in enumerate(plan.problem.targets):
        flow.heading(
            wrapped(f"Slices through {target.structure.name}", TEXT_WIDTH_MM, 11, bold=True)[0], keep_mm=68
        )
        plots.draw_slices(flow.plots(58, [(0, 58), (60, 58), (120, 58)], below_mm=6), case, plan, number)
    flow.heading("In three dimensions", keep_mm=80)
    flow.paragraph(plots.draw_in_3d(flow.plots(70, [(0, TEXT_WIDTH_MM)])[0], plan, picture), FAINT)
