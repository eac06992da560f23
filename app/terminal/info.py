"""shotplan info."""

import json
from argparse import Namespace
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from app.terminal.output import plain, print_notices, print_rows
from core import Case, Frame, InputError, Notice, find_frame
from core.geometry import Floats
from core.imaging import Image
from core.importing import choose_source, find, open_found, stripped_notices
from core.notices import Code, merged, warning_texts
from core.report import frame_document
from core.sources import Findings, date_text, refusal, series_name
from core.support import ignore_progress, never


@dataclass
class _Survey:
    series: list[dict[str, Any]] = field(default_factory=list)
    structures: list[dict[str, Any]] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)  # of the case
    series_notices: list[Notice] = field(default_factory=list)  # which their series list as warnings too


def run_info(options: Namespace) -> None:
    """Print what the files hold. If nothing is usable, print that much, and then raise the cause."""
    found = _Survey()
    try:
        files = find(options.paths, as_images=options.as_image, as_masks=options.as_mask)
        _survey(files, np.reshape(options.probe, (-1, 3)), found, fit_frames=options.frame)
    except InputError as error:
        if options.json:
            found.notices += [Notice(Code.NOTHING_OPENED, "files", str(error)), *error.notices]
        raise
    finally:
        notices = merged([*found.notices, *found.series_notices])
        if options.json:
            document = {
                "series": found.series,
                "structures": found.structures,
                "warnings": warning_texts(merged(found.notices)),
                "notices": [notice.as_json() for notice in notices],
            }
            print(json.dumps(document, indent=1))
        else:
            _print(found)
            shown = {text for series in found.series for text in series["warnings"]}
            print_notices([notice for notice in notices if notice.text not in shown])


def _survey(files: Findings, probes_mm: Floats, found: _Survey, *, fit_frames: bool) -> None:
    if files.saved_case:
        case = open_found(files)
        for each, series in zip(case.images, case.series, strict=True):
            slices, name = (
                len(each.source_slices) or len(each.values),
                series_name(each.modality, each.description, series.date),
            )
            entry = _entry(each.series_uid, each.modality, each.description, slices, each, probes_mm)
            found.series.append(entry | {"name": name, "date": date_text(series.date) or None})
            _add_notices(found, each, case.frame if each is case.image else None, fit_frame=fit_frames)
        _add_structures(case, found)
        return
    choice = choose_source(files) if len(files.patients) == 1 else None
    chosen = choice.source if choice else None
    chosen_image, problems = None, {}
    for source in files.images:
        image: Image | str
        try:
            image = source.problem or source.load(ignore_progress, never)
        except InputError as error:
            image = str(error)
        header = source.header
        entry = _entry(source.key, header.modality, header.description, source.shape[0], image, probes_mm)
        found.series.append(entry | {"name": header.name, "date": date_text(header.date) or None})
        _add_notices(found, image, None, fit_frame=fit_frames)
        if isinstance(image, str):
            problems[id(source)] = refusal(source, image)
        elif source is chosen:
            chosen_image = image
    if chosen and id(chosen) not in problems:
        case = open_found(files, choice, image=chosen_image, seek_skin=False)
        _add_structures(case, found)
        found.notices += stripped_notices(case)
        of_others = (notice for each in case.other_series for notice in each.image.notices)
        found.notices += [notice for notice in of_others if notice not in found.series_notices]
        return
    found.notices += files.notices
    if len(files.patients) > 1:
        text = f"{files.patients_text}. No structures are listed."
        found.notices.append(Notice(Code.OTHER_PATIENT, "files", text))
    elif len(problems) == len(files.images):
        raise InputError(" ".join(list(problems.values())[:3]))


def _entry(
    uid: str, modality: str, description: str, slices: int, image: Image | str, probes_mm: Floats
) -> dict[str, Any]:
    """Return a series' entry. `image` is the reason why there is none, if there is none."""
    entry = {"uid": uid, "modality": modality, "description": description, "slices": slices}
    if isinstance(image, str):
        return entry | {"usable": False, "problem": image, "warnings": [], "probes": [None] * len(probes_mm)}
    values = [None if np.isnan(value) else round(value, 4) for value in image.value_at(probes_mm).tolist()]
    return entry | {"usable": True, "problem": None, "warnings": [], "probes": values}


def _add_notices(found: _Survey, image: Image | str, accepted: Frame | None, *, fit_frame: bool) -> None:
    """Give the last series its notices, and its frame if that is asked for."""
    entry, notices = found.series[-1], list(image.notices) if isinstance(image, Image) else []
    if fit_frame:
        entry["frame"] = None
    if fit_frame and isinstance(image, Image):
        try:
            frame = accepted or find_frame(image)
        except InputError as error:
            notices.append(Notice(Code.FRAME_NOT_FOUND, image.label, str(error)))
        else:
            entry["frame"] = frame_document(frame)
            notices += frame.notices
    entry["warnings"] = list(warning_texts(notices))
    found.series_notices += notices


def _frame_notes(frame: dict[str, Any]) -> list[str]:
    errors = (frame["mean_error_mm"], frame["max_error_mm"])
    fit = "" if None in errors else ", mean error {:.2f} mm, worst {:.2f} mm".format(*errors)
    rows = ("".join(f"{value:11.5f}" for value in row) for row in frame["patient_to_leksell"][:3])
    return [f"Leksell frame{fit}. Patient to Leksell:", *rows]


def _add_structures(case: Case, found: _Survey) -> None:
    found.notices += [*case.import_notices, *(notice for each in case.structures for notice in each.notices)]
    found.structures += [
        {
            "name": structure.name,
            "role": structure.role.value,
            "volume_cc": round(structure.volume_cc, 5),
            "centroid_mm": None if structure.is_empty else structure.region.centroid_mm.round(3).tolist(),
        }
        for structure in case.structures
    ]


def _print(found: _Survey) -> None:
    for series in found.series:
        print(plain(f"{series['name']}: {series['slices']} slices, {series['uid']}"))
        notes = [*series["warnings"], *([] if series["usable"] else [f"Not usable: {series['problem']}"])]
        if series["usable"] and series["probes"]:
            notes.append(
                "Probes: " + ", ".join("outside" if v is None else f"{v:g}" for v in series["probes"])
            )
        if series.get("frame"):
            notes += _frame_notes(series["frame"])
        for note in notes:
            print(plain(f"  {note}"))
    if found.structures:
        rows = [
            [
                s["name"],
                s["role"],
                f"{s['volume_cc']:.3f}",
                ", ".join(f"{mm:.1f}" for mm in s["centroid_mm"] or ()),
            ]
            for s in found.structures
        ]
        print_rows([["Structure", "Role", "cc", "Centroid, mm"], *rows], left=2)
