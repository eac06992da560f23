"""shotplan info."""

import json
from argparse import Namespace
from typing import Any

import numpy as np

from app.terminal.output import plain, print_rows
from core.case.findings import Findings, refusal
from core.case.snapshot import Case
from core.errors import InputError
from core.geometry import Floats
from core.imaging.frame import Frame
from core.imaging.image import Image
from core.imaging.localiser import find_frame
from core.opening import find, open_found
from core.report.plan_json import frame_document
from core.support.work import ignore_progress, never


def run_info(options: Namespace) -> None:
    """Prints what it has found even when nothing is usable, and then raises."""
    found: dict[str, list[Any]] = {"series": [], "structures": [], "warnings": []}
    try:
        files = find(options.paths, as_images=options.as_image, as_masks=options.as_mask)
        _survey(files, np.reshape(options.probe, (-1, 3)), found, fit_frames=options.frame)
    except InputError as error:
        if options.json:
            found["warnings"].append(str(error))
        raise
    finally:
        if options.json:
            print(json.dumps(found, indent=1))
        else:
            _print(found)


def _survey(files: Findings, probes_mm: Floats, found: dict[str, list[Any]], *, fit_frames: bool) -> None:
    if files.saved_case:
        case = open_found(files)
        for each in case.images:
            slices = len(each.source_slices) or len(each.values)
            found["series"].append(
                _entry(each.series_uid, each.modality, each.description, slices, each, probes_mm)
            )
            if fit_frames:
                _add_frame(found["series"][-1], each, case.frame if each is case.image else None)
        _add_structures(case, found)
        return
    chosen = files.choose() if len(files.patients) == 1 else None
    chosen_image, problems = None, {}
    for source in files.images:
        image: Image | str
        try:
            image = source.problem or source.load(ignore_progress, never)
        except InputError as error:
            image = str(error)
        header = source.header
        found["series"].append(
            _entry(source.key, header.modality, header.description, source.shape[0], image, probes_mm)
        )
        if fit_frames:
            _add_frame(found["series"][-1], image)
        if isinstance(image, str):
            problems[id(source)] = refusal(source, image)
        elif source is chosen:
            chosen_image = image
    if chosen and id(chosen) not in problems:
        case = open_found(files, chosen, image=chosen_image, seek_skin=False)
        _add_structures(case, found)
        listed = {warning for entry in found["series"] for warning in entry["warnings"]}
        found["warnings"] += [w for each in case.other_series for w in each.image.warnings if w not in listed]
        return
    found["warnings"] += files.warnings
    if len(files.patients) > 1:
        found["warnings"].append(f"{files.patients_text}. No structures are listed.")
    elif len(problems) == len(files.images):
        raise InputError(" ".join(list(problems.values())[:3]))


def _entry(
    uid: str, modality: str, description: str, slices: int, image: Image | str, probes_mm: Floats
) -> dict[str, Any]:
    """`image` is the reason why there is none, if there is none."""
    entry = {"uid": uid, "modality": modality, "description": description, "slices": slices}
    if isinstance(image, str):
        return entry | {"usable": False, "problem": image, "warnings": [], "probes": [None] * len(probes_mm)}
    values = [None if np.isnan(value) else round(value, 4) for value in image.value_at(probes_mm).tolist()]
    return entry | {"usable": True, "problem": None, "warnings": list(image.warnings), "probes": values}


def _add_frame(entry: dict[str, Any], image: Image | str, accepted: Frame | None = None) -> None:
    entry["frame"] = None
    if isinstance(image, Image):
        try:
            frame = accepted or find_frame(image)
        except InputError as error:
            entry["warnings"].append(str(error))
        else:
            entry["frame"] = frame_document(frame)
            entry["warnings"] += frame.warnings


def _frame_notes(frame: dict[str, Any]) -> list[str]:
    errors = (frame["mean_error_mm"], frame["max_error_mm"])
    fit = "" if None in errors else ", mean error {:.2f} mm, worst {:.2f} mm".format(*errors)
    rows = ("".join(f"{value:11.5f}" for value in row) for row in frame["patient_to_leksell"][:3])
    return [f"Leksell frame{fit}. Patient to Leksell:", *rows]


def _add_structures(case: Case, found: dict[str, list[Any]]) -> None:
    found["warnings"] += case.import_warnings
    found["structures"] += [
        {
            "name": structure.name,
            "role": structure.role.value,
            "volume_cc": round(structure.volume_cc, 5),
            "centroid_mm": None if structure.is_empty else structure.region.centroid_mm.round(3).tolist(),
        }
        for structure in case.structures
    ]


def _print(found: dict[str, list[Any]]) -> None:
    for series in found["series"]:
        print(
            plain(f"{series['modality']} {series['description']}: {series['slices']} slices, {series['uid']}")
        )
        notes = [*series["warnings"], *([] if series["usable"] else [f"Not usable: {series['problem']}"])]
        if series["usable"] and series["probes"]:
            notes.append(
                "Probes: " + ", ".join("outside" if v is None else f"{v:g}" for v in series["probes"])
            )
        if series.get("frame"):
            notes += _frame_notes(series["frame"])
        for note in notes:
            print(plain(f"  {note}"))
    if found["structures"]:
        rows = [
            [
                s["name"],
                s["role"],
                f"{s['volume_cc']:.3f}",
                ", ".join(f"{mm:.1f}" for mm in s["centroid_mm"] or ()),
            ]
            for s in found["structures"]
        ]
        print_rows([["Structure", "Role", "cc", "Centroid, mm"], *rows], left=2)
    for warning in found["warnings"]:
        print(plain(f"Warning: {warning}"))
