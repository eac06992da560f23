"""shotplan info."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from app.terminal.output import plain, print_rows
from core.case.snapshot import Case
from core.casefile.reader import read_case
from core.dicom.load import choose_source, load_case, patient_count
from core.dicom.scan import scan
from core.dicom.series import Series
from core.dicom.volume import load_image
from core.errors import InputError
from core.geometry import Floats
from core.imaging.image import Image
from core.opening import saved_case_among


def run_info(options: Namespace) -> None:
    """Prints what it has found even when nothing is usable, and then raises."""
    found: dict[str, list[Any]] = {"series": [], "structures": [], "warnings": []}
    try:
        _survey(options.paths, np.reshape(options.probe, (-1, 3)), found)
    except InputError as error:
        if options.json:
            found["warnings"].append(str(error))
        raise
    finally:
        if options.json:
            print(json.dumps(found, indent=1))
        else:
            _print(found)


def _survey(paths: list[Path], probes_mm: Floats, found: dict[str, list[Any]]) -> None:
    if saved := saved_case_among(list(paths)):
        case = read_case(saved)
        for each in filter(None, (case.image, case.registered_image)):
            slices = len(each.source_slices) or len(each.values)
            found["series"].append(
                _entry(each.series_uid, each.modality, each.description, slices, each, probes_mm)
            )
        _add_structures(case, found)
        return
    files = scan(paths)
    images: dict[Series, Image] = {}
    chosen, problems = None, []
    if patient_count(files) == 1:
        chosen = choose_source(files)
    for series in files.series:
        image: Image | str
        try:
            image = series.problem or load_image(series)
        except InputError as error:
            image = str(error)
        found["series"].append(
            _entry(series.uid, series.modality, series.description, len(series.frames), image, probes_mm)
        )
        if isinstance(image, str):
            problems.append(f"{series.label} cannot be opened: {image.rstrip('.')}.")
        elif series is chosen:
            images[series] = image
    if chosen is not None and (chosen in images or not isinstance(chosen, Series)):
        _add_structures(load_case(files, chosen, image=next(iter(images.values()), None)), found)
        return
    found["warnings"] += files.warnings
    if len(problems) == len(files.series) and patient_count(files) < 2:
        raise InputError(" ".join(problems[:3]))
    if (count := patient_count(files)) > 1:
        found["warnings"].append(f"The files belong to {count} patients, so no structures are listed.")


def _entry(
    uid: str, modality: str, description: str, slices: int, image: Image | str, probes_mm: Floats
) -> dict[str, Any]:
    """`image` is the reason why there is none, if there is none."""
    entry = {"uid": uid, "modality": modality, "description": description, "slices": slices}
    if isinstance(image, str):
        return entry | {"usable": False, "problem": image, "warnings": [], "probes": [None] * len(probes_mm)}
    values = [None if np.isnan(value) else round(value, 4) for value in image.value_at(probes_mm).tolist()]
    return entry | {"usable": True, "problem": None, "warnings": list(image.warnings), "probes": values}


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
