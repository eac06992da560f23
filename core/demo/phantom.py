"""A demo head as an MR series, a CT series and a structure set."""

import os
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import platformdirs
from pydicom.uid import generate_uid

from core.case.identity import Identity
from core.case.snapshot import Case
from core.demo import anatomy, localiser_box, returning
from core.demo.cases import RETURNING_DEMO, USUAL_DEMO, Demo, demo_named
from core.demo.localiser_box import ROD_TISSUE
from core.demo.scanner import (
    BOX_COLUMNS,
    CT_NOISE_HU,
    FRAMED_GRID,
    HEAD_GRID,
    MR_NOISE,
    SLICES_AT_ONCE,
    share_inside,
    ticks_mm,
    traced,
)
from core.dicom.rtstruct_writer import structure_set_object
from core.dicom.write import image_slices, save
from core.imaging.image import Image, Series, SourceSlice
from core.support.files import prepare_folder, replacing
from core.support.work import (
    CancelCheck,
    Progress,
    ProgressCallback,
    ignore_progress,
    never,
    parallel_map,
    stop_if,
)


def _uid(demo: Demo, name: str) -> str:
    return generate_uid(entropy_srcs=["shotplan demo", demo.edition, name])


def _identity(demo: Demo) -> Identity:
    return Identity(
        patient_name=demo.patient_name,
        patient_id=demo.patient_id,
        study_uid=_uid(demo, "study"),
        study_id="1",
        study_date="20260101",
        study_time="120000",
        frame_of_reference_uid=_uid(demo, "frame"),
    )


def write_demo(
    folder: str | os.PathLike[str],
    case: str = USUAL_DEMO,
    *,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> None:
    """Write a synthetic demo case as DICOM files.

    Args:
        folder: Where to write `mr/`, `ct/` and `rtstruct.dcm`; or a folder for each visit.
        case: "schwannoma", "metastases", or "returning", which is three visits of one patient.
        progress: Called with a `Progress` as the images are made.
        cancelled: Polled during the work. Return True from it to stop.

    Raises:
        InputError: There is no such demo, or the folder cannot be written.
        Cancelled: `cancelled` returned True.
    """
    if case == RETURNING_DEMO:
        returning.write_visits(Path(folder), progress, cancelled)
        return
    folder, demo = Path(folder), demo_named(case)
    identity = _identity(demo)
    prepare_folder(folder)
    mr, ct = _images(demo, progress, cancelled)
    series = {"mr": image_slices(mr, identity), "ct": image_slices(ct, identity)}
    files = {Path(name, f"{n:03}.dcm"): each for name in series for n, each in enumerate(series[name], 1)}
    slices = tuple(SourceSlice(n, s.SOPClassUID, s.SOPInstanceUID, 0) for n, s in enumerate(series["mr"]))
    outlined = Case(
        grid=FRAMED_GRID,
        series=(Series(replace(mr, source_slices=slices)),),
        structures=traced(demo.structures),
        identity=identity,
    )
    files[Path("rtstruct.dcm")] = structure_set_object(outlined)
    for name, dataset in files.items():
        stop_if(cancelled)
        with replacing(folder / name) as draft:
            save(dataset, draft)


def cached_demo(
    case: str = USUAL_DEMO, *, progress: ProgressCallback = ignore_progress, cancelled: CancelCheck = never
) -> Path:
    """Return the demo's folder in the user's cache, and write it on first use."""
    edition = returning.EDITION if case == RETURNING_DEMO else demo_named(case).edition
    folder = Path(platformdirs.user_cache_dir("shotplan")) / f"demo-{edition}"
    last_visit = returning.visit_folders(folder)[-1] if case == RETURNING_DEMO else folder
    if not (last_visit / "rtstruct.dcm").exists():  # it is written last
        write_demo(folder, case, progress=progress, cancelled=cancelled)
    return folder


def cached_visits(
    *, progress: ProgressCallback = ignore_progress, cancelled: CancelCheck = never
) -> list[Path]:
    """Return the folders of the returning patient's visits, and write them on first use."""
    return returning.visit_folders(cached_demo(RETURNING_DEMO, progress=progress, cancelled=cancelled))


def _images(demo: Demo, progress: ProgressCallback, cancelled: CancelCheck) -> list[Image]:
    mr, ct = (
        np.zeros(FRAMED_GRID.shape, np.float32),
        np.full(FRAMED_GRID.shape, anatomy.AIR.ct_hu, np.float32),
    )
    head, beside = slice(BOX_COLUMNS, -BOX_COLUMNS), np.r_[:BOX_COLUMNS, -BOX_COLUMNS:0]

    def paint(first: int) -> None:
        stop_if(cancelled)
        part = slice(first, first + SLICES_AT_ONCE)
        at_head, at_box = (
            anatomy.space_of(ticks_mm(2)[c], ticks_mm(1), ticks_mm(0)[part]) for c in (head, beside)
        )
        layers = ((head, field, tissue) for field, tissue in demo.layers(at_head))
        for columns, field, tissue in chain(layers, [(beside, localiser_box.rods(at_box), ROD_TISSUE)]):
            share, where = share_inside(field), (part, slice(None), columns)
            mr[where] += share * (tissue.mr - mr[where])
            ct[where] += share * (tissue.ct_hu - ct[where])
        progress(Progress(first / len(mr), "Making the demo head (first run only)"))

    parallel_map(paint, range(0, len(mr), SLICES_AT_ONCE))
    noise = np.random.default_rng(0).standard_normal((3, *HEAD_GRID.shape), np.float32)
    noise = np.pad(noise, [(0, 0)] * 3 + [(BOX_COLUMNS, BOX_COLUMNS)], "wrap")
    mr = np.hypot(mr + MR_NOISE * noise[0], MR_NOISE * noise[1])  # a magnitude image
    ct += CT_NOISE_HU * noise[2]
    return [
        Image(
            values=np.rint(values).astype(np.int16),
            grid=FRAMED_GRID,
            modality=name,
            series_uid=_uid(demo, name),
            description=text,
        )
        for values, name, text in ((mr, "MR", "T1 with contrast"), (ct, "CT", "Head"))
    ]
