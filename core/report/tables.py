"""A plan as rows of text. The window, the terminal, the report and the CSV files all show these."""

import csv
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from core.dose.shot import Shot
from core.imaging.frame import Frame
from core.metrics.dvh import Dvh
from core.metrics.indices import Indices, necrosis_level_gy
from core.model.lesions import treated_cc
from core.model.plan import Plan, PlanRecord
from core.model.problem import Problem
from core.packing.spheres import PackingFigures
from core.planning.biological_dose import bed_at_maximum_gy, bed_of
from core.planning.irradiated_volumes import (
    IrradiatedVolume,
    irradiated_volumes,
)
from core.planning.shot_shares import shot_share
from core.report.plan_json import bed_metrics, lesion_results, metrics, whole_head_metrics
from core.support.files import replacing

Rows = list[list[str]]

METRICS = {  # each one's label and decimal places
    "coverage": ("Coverage", 3),
    "selectivity": ("Selectivity", 3),
    "paddick": ("Paddick index", 3),
    "gradient_index": ("Gradient index", 2),
    "isodose_percent": ("Isodose, %", 1),
    "beam_on_min": ("Beam-on, min", 2),
    "v12_outside_cc": ("V12 outside, cc", 2),
    "d99_9_percent": ("D99.9, %", 1),
}
SHOT_HEADINGS = ["Shot", "x, mm", "y, mm", "z, mm", "Size, mm", "Time, min"]
LEKSELL_HEADINGS = ["Leksell X", "Leksell Y", "Leksell Z"]
GAMMA_HEADING = "Gamma, deg"
_SETTING_HEADINGS = ["Unit, sources", "Dose rate, Gy/min", "Prescription, Gy"]
LISTED_SHOT_HEADINGS = ["Shot", "x, mm", "y, mm", "z, mm", "Time, min", "Target"]
COMPARISON_HEADINGS = [
    "Figure",
    "Matching plan",
    "Judged plan",
    "Difference",
]  # comparison.csv was released so
SHOWN_COMPARISON_HEADINGS = ["Metric", "Matching plan", "Imported plan", "Difference"]
_BED = {"d98": "D98%", "mean": "Mean", "max": "Max"}
_TARGET_COLUMNS = {
    "coverage": "Coverage",
    "paddick": "Paddick",
    "gradient_index": "Gradient",
    "isodose_percent": "Isodose, %",
    "d99_9_percent": "D99.9, %",
}
_STATISTICS = {
    "min": "D min",
    "d98": "D98%",
    "d50": "D50%",
    "mean": "Mean",
    "d2": "D2%",
    "d0.035cc": "D0.035cc",
    "max": "D max",
}
_DVH_STEP_GY = 0.1


def figure_text(value: float, places: int, *, signed: bool = False) -> str:
    """Return a number with so many decimal places, or a blank for one that has no meaning."""
    return f"{value:{'+' * signed}z.{places}f}" if math.isfinite(value) else ""


def prescription_text(dose_gy: float, isodose_percent: float) -> str:
    """Return a prescription such as "13 Gy to the 47% isodose", or the dose alone if the isodose is NaN."""
    if not math.isfinite(isodose_percent):
        return f"{dose_gy:g} Gy"
    return f"{dose_gy:g} Gy to the {isodose_percent:.0f}% isodose"


def volume_name(problem: Problem) -> str:
    """Return the name of the volume that predicts necrosis: V12, or V20 or V24 for several fractions."""
    return f"V{necrosis_level_gy(problem.delivery.fractions):g}"


def index_rows(
    indices: Sequence[Indices], beam_on_min: float, outside: tuple[str, Sequence[float]] | None = None
) -> Rows:
    """Return a row for each index: its label, then its value for each target.

    `outside` is the name of the volume that takes the place of V12, with its cc outside each target.
    """
    values = [metrics(each, beam_on_min) for each in indices]
    rows = {
        key: [label, *(figure_text(each[key], places) for each in values)]
        for key, (label, places) in METRICS.items()
    }
    if outside:
        rows["v12_outside_cc"] = [f"{outside[0]} outside, cc", *(figure_text(cc, 2) for cc in outside[1])]
    return list(rows.values())


def index_table(plan: Plan) -> Rows:
    """Return a heading with the targets' names, and a row for each index."""
    outside = volume_name(plan.problem), [each.outside_cc for each in irradiated_volumes(plan).of_targets]
    names = [target.structure.name for target in plan.problem.targets]
    return [["", *names], *index_rows(plan.indices, plan.beam_on_min, outside)]


def shared_volume_lines(plan: Plan, target_number: int | None = None) -> list[str]:
    """Return a sentence for each group of lesions that share one V12, V20 or V24, of one target or all."""
    volumes = irradiated_volumes(plan).of_lesions
    groups = {
        tuple(sorted({n, *each.shared_with})): each.cc for n, each in enumerate(volumes) if each.shared_with
    }
    names = [f"{lesion.target} {lesion.label}".strip() for lesion in plan.problem.lesions]
    return [
        f"{' + '.join(names[n] for n in group)}: combined {volume_name(plan.problem)} {cc:.2f} cc."
        for group, cc in groups.items()
        if math.isfinite(cc)
        and target_number in (None, *(plan.problem.lesions[n].target_number for n in group))
    ]


def comparison_rows(plan: Plan, other: Plan, *, with_bed: bool = True, always_v12: bool = False) -> Rows:
    """Return rows of a label, the two plans' values, and the first less the second.

    Two plans with several fractions each have V20 or V24 in place of V12, if it is the same for both. Without
    `with_bed`, nothing slow is calculated: there is no BED, and those volumes are blank.
    """
    volume = volume_name(plan.problem)
    labels = dict(METRICS)
    is_v12 = always_v12 or volume == "V12" or volume != volume_name(other.problem)
    if not is_v12:
        labels["v12_outside_cc"] = f"{volume} outside, cc", 2
    pairs = []
    other_indices = {t.structure.name: i for t, i in zip(other.problem.targets, other.indices, strict=True)}
    for target, indices in zip(plan.problem.targets, plan.indices, strict=True):
        name = target.structure.name
        ours = metrics(indices, plan.beam_on_min_of(name))
        theirs = metrics(other_indices[name], other.beam_on_min_of(name))
        if not is_v12:
            for values, each in ((ours, plan), (theirs, other)):
                values["v12_outside_cc"] = round(_outside_cc(each, name), 2) if with_bed else math.nan
        prefix = f"{name}: " if len(plan.indices) > 1 else ""
        pairs += [(prefix + label, ours[key], theirs[key], places) for key, (label, places) in labels.items()]
    counts = [_evaluated_shot_count(each) for each in (plan, other)]
    pairs.append(("Shots", counts[0], counts[1], 0))
    if len(plan.indices) != 1:
        pairs.append(("Beam-on, min", plan.beam_on_min, other.beam_on_min, 2))
    if not plan.indices:
        pairs.append(("Maximum, Gy", round(plan.whole_head.max_gy, 2), round(other.whole_head.max_gy, 2), 2))
    for name in (avoid.structure.name for avoid in plan.problem.avoid):
        ours, theirs = plan.dvhs[name].statistics_gy(), other.dvhs[name].statistics_gy()
        pairs += [
            (f"{name} {key}, Gy", round(ours[key], 2), round(theirs[key], 2), 2) for key in ("mean", "max")
        ]
    beds, other_beds = (bed_of(plan), bed_of(other)) if with_bed else ({}, {})
    if plan.shots and other.shots and not plan.indices:
        at_ours, at_theirs = (round(bed_at_maximum_gy(each), 1) for each in (plan, other))
        pairs.append(("BED at the maximum, Gy", at_ours, at_theirs, 1))
    for name in filter(other_beds.__contains__, beds):
        ours, theirs = bed_metrics(beds[name]), bed_metrics(other_beds[name])
        is_target = name in other_indices
        prefix = (f"{name}: " if len(plan.indices) > 1 else "") if is_target else f"{name} "
        keys = ("d98", "mean") if is_target else ("mean", "max")
        pairs += [(f"{prefix}BED {_BED[key]}, Gy", ours[key], theirs[key], 1) for key in keys]
    return [
        [label, figure_text(a, places), figure_text(b, places), figure_text(a - b, places, signed=True)]
        for label, a, b, places in pairs
    ]


def _outside_cc(plan: Plan, target_name: str) -> float:
    names = [target.structure.name for target in plan.problem.targets]
    return irradiated_volumes(plan).of_targets[names.index(target_name)].outside_cc


def _evaluated_shot_count(plan: Plan) -> float:
    """Return the number of shots, without any that an RT plan lists for other targets."""
    own = [len(plan.times_min_of(target.structure.name)) for target in plan.problem.targets]
    return sum(own or [len(plan.times_min)]) if plan.is_timed else math.nan


def packing_rows(packing: PackingFigures) -> Rows:
    return [
        [name.replace("_percent", ", %").capitalize(), f"{value:.1f}"]
        for name, value in vars(packing).items()
    ]


def goal_rows(plan: Plan) -> Rows:
    return [[goal.structure, goal.text, goal.outcome] for goal in plan.goals]


def structure_rows(dvhs: Mapping[str, Dvh]) -> Rows:
    """Return a heading, and a row of each structure's doses in Gy."""
    rows = [["Structure", "cc", *_STATISTICS.values()]]
    for name, dvh in dvhs.items():
        doses_gy = dvh.statistics_gy()
        rows.append(
            [name, figure_text(dvh.volume_cc, 3), *(figure_text(doses_gy[k], 2) for k in _STATISTICS)]
        )
    return rows


def bed_rows(plan: Plan) -> Rows:
    """Return a heading, and a row of each structure's BED. Show `bed_note` beside them."""
    rows = [
        [name, *(figure_text(gy, 1) for gy in bed_metrics(bed).values())]
        for name, bed in bed_of(plan).items()
    ]
    if plan.shots and not plan.problem.targets:
        rows.insert(0, ["At the maximum dose", "", "", figure_text(bed_at_maximum_gy(plan), 1)])
    return [["BED, Gy", *_BED.values()], *rows]


def fractions_text(problem: Problem) -> str:
    if problem.delivery.fractions == 1:
        return "1 fraction"
    return f"{problem.delivery.fractions} fractions. Doses are totals, and times are those of one fraction."


def position_cells(point_mm: ArrayLike, frame: Frame | None = None, places: int = 1) -> list[str]:
    """Return a point's Leksell coordinates if a frame is given, and otherwise its patient coordinates."""
    position_mm = frame.to_leksell(point_mm) if frame else np.asarray(point_mm)
    return [figure_text(mm, places) for mm in position_mm.tolist()]


def shot_rows(shots: Sequence[Shot], frame: Frame | None = None) -> Rows:
    return [
        [str(number), *position_cells(shot.center_mm, frame), shot.size_text, f"{shot.time_min:.2f}"]
        for number, shot in enumerate(shots, 1)
    ]


def shot_text(number: int, shot: Shot, plan: Plan | None) -> str:
    """Return the size and time of the shot with this number from 0, and its share of the plan's dose."""
    text = f"Shot {number + 1}: {'sectors ' if shot.sectors_mm else ''}{shot.size_text} mm"
    if shot.time_min:
        text += f", {shot.time_min:.2f} min"
    if plan:
        share, lesion = shot_share(plan, number)
        text += f", {share:.0%} of the " + (f"mean dose in {lesion}" if lesion else "dose at its centre")
    return text


def listed_shot_rows(plan: PlanRecord) -> Rows:
    """Return the rows that go under `LISTED_SHOT_HEADINGS`."""
    return [
        [shot.name, *position_cells(shot.center_mm), f"{shot.time_min:.2f}", shot.target]
        for shot in plan.listed_shots
    ]


def target_table(plan: Plan) -> Rows:
    """Return a heading, and a row for each target with its own shots and minutes."""
    targets = zip(plan.problem.targets, plan.indices, irradiated_volumes(plan).of_targets, strict=True)
    rows = [
        [
            target.structure.name,
            figure_text(target.structure.volume_cc, 3),
            f"{target.prescription_gy:g}",
            *_delivery_cells(plan, plan.times_min_of(target.structure.name)),
            *_index_cells(indices, volume),
        ]
        for target, indices, volume in targets
    ]
    return [["Target", "cc", "Gy", *_metric_headings(plan)], *rows]


def lesion_table(plan: Plan, target_number: int) -> Rows:
    """Return a heading, and a row for each lesion of a target. A target in one piece has only the heading."""
    pairs = zip(plan.problem.lesions, irradiated_volumes(plan).of_lesions, strict=True)
    volumes = [each for lesion, each in pairs if lesion.target_number == target_number]
    rows = [
        [
            lesion.label,
            figure_text(lesion.region.volume_mm3 / 1000, 3),
            *_delivery_cells(plan, times_min),
            *_index_cells(indices, volume),
        ]
        for (lesion, indices, times_min), volume in zip(
            lesion_results(plan, target_number), volumes, strict=True
        )
        if lesion.label
    ]
    return [["Lesion", "cc", *_metric_headings(plan)], *rows]


def target_figure_rows(plan: Plan, number: int) -> Rows:
    """Return a label and a value for each metric of one target. The shots and the time are its own."""
    structure, indices = plan.problem.targets[number].structure, plan.indices[number]
    outside = volume_name(plan.problem), [irradiated_volumes(plan).of_targets[number].outside_cc]
    return [
        ["Volume, cc", figure_text(treated_cc(structure), 3)],
        *index_rows([indices], plan.beam_on_min_of(structure.name), outside),
        ["Maximum, Gy", figure_text(indices.peak_gy, 2)],
        ["Shots", _delivery_cells(plan, plan.times_min_of(structure.name))[0]],
    ]


def total_rows(plan: Plan) -> Rows:
    """Return a label and a value for each metric of the whole plan and the whole head."""
    shots, minutes = _delivery_cells(plan, plan.times_min)
    head = whole_head_metrics(plan)
    is_v12 = plan.problem.delivery.fractions == 1
    head_cc = head["v12_cc"] if is_v12 else irradiated_volumes(plan).head_cc
    return [
        ["Shots", shots],
        ["Beam-on, min", minutes],
        ["Maximum, Gy", figure_text(head["max_gy"], 2)],
        [f"{volume_name(plan.problem)}, cc", figure_text(head_cc, 3)],
        ["Mean in the head, Gy", figure_text(head["mean_gy"], 3)],
    ]


def _delivery_cells(plan: Plan, times_min: Sequence[float]) -> list[str]:
    return [str(len(times_min)), figure_text(sum(times_min), 2)] if plan.is_timed else ["", ""]


def _metric_headings(plan: Plan) -> list[str]:
    return ["Shots", "Time, min", *_TARGET_COLUMNS.values(), f"{volume_name(plan.problem)} out, cc"]


def _index_cells(indices: Indices, volume: IrradiatedVolume) -> list[str]:
    values = metrics(indices, math.nan)
    return [
        *(figure_text(values[key], METRICS[key][1]) for key in _TARGET_COLUMNS),
        figure_text(volume.outside_cc, 2),
    ]


def write_shots_csv(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Write the shots with all that is needed to calculate their dose again, but the frame and the skin."""
    if plan.imported_dose:
        listed = ([as_text(name), *rest, as_text(target)] for name, *rest, target in listed_shot_rows(plan))
        write_csv(Path(path), [LISTED_SHOT_HEADINGS, *listed])
        return
    problem = plan.problem
    frame, shots = problem.frame, problem.with_owners(plan.shots)
    doses = {each.structure.name: f"{each.prescription_gy:.10g}" for each in problem.targets}
    unit = [str(problem.delivery.machine.source_count), f"{problem.delivery.dose_rate_gy_per_min:.10g}"]
    rows = [
        [
            *SHOT_HEADINGS,
            "Target",
            GAMMA_HEADING,
            "Fractions",
            *(LEKSELL_HEADINGS if frame else ()),
            *_SETTING_HEADINGS,
        ]
    ]
    for (number, *position, size, minutes), shot in zip(shot_rows(shots, frame), shots, strict=True):
        # With a frame, the patient coordinates are not whole steps.
        patient, leksell = (position_cells(shot.center_mm, places=3), position) if frame else (position, [])
        delivery = [as_text(shot.target), str(shot.gamma_deg), str(plan.problem.delivery.fractions)]
        rows.append([number, *patient, size, minutes, *delivery, *leksell, *unit, doses.get(shot.target, "")])
    write_csv(Path(path), rows)


def write_comparison_csv(matching: Plan, imported: Plan, path: Path) -> None:
    rows = (
        [as_text(label), *values] for label, *values in comparison_rows(matching, imported, always_v12=True)
    )
    write_csv(path, [COMPARISON_HEADINGS, *rows], always_marked=False)


def write_dvh_csv(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Write the percentage of each structure that gets at least each dose."""
    highest_gy = max((dvh.max_gy for dvh in plan.dvhs.values()), default=0.0)
    doses_gy = np.arange(int(highest_gy / _DVH_STEP_GY) + 2) * _DVH_STEP_GY
    columns = [100 * dvh.share_above(doses_gy) for dvh in plan.dvhs.values()]
    rows = (
        [f"{gy:.1f}", *(figure_text(share, 2) for share in shares)]
        for gy, *shares in zip(doses_gy, *columns, strict=True)
    )
    write_csv(Path(path), [["Dose, Gy", *map(as_text, plan.dvhs)], *rows])


def as_text(name: str) -> str:
    """Mark a name that starts like a formula, which a spreadsheet would otherwise run."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def write_csv(path: Path, rows: Sequence[Sequence[str]], *, always_marked: bool = True) -> None:
    """Write rows, with a byte order mark for spreadsheets; or, for scripts, with one only where needed."""
    is_marked = always_marked or not all(cell.isascii() for row in rows for cell in row)
    encoding = "utf-8-sig" if is_marked else "utf-8"
    with (
        replacing(path) as draft,
        draft.open("w", newline="", encoding=encoding, errors="backslashreplace") as file,
    ):
        csv.writer(file).writerows(rows)
