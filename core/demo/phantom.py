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
from core.demo import anatomy, localiser_box
from core.demo.cases import USUAL_DEMO, Demo, DemoStructure, demo_named
from core.demo.localiser_box import ROD_TISSUE
from core.dicom.rtstruct_writer import structure_set_object
from core.dicom.write import image_slices, save
from core.geometry import Floats, Grid
from core.imaging.image import Image, Series, SourceSlice
from core.structures.contours import ContourStack
from core.structures.polygons import level_lines
from core.structures.structure import Structure, unused_color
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

_HEAD_GRID = Grid.from_steps((116, 280, 224), (-89.2, -117.6, -86.0), np.eye(3)[::-1] * [[1.5], [0.8], [0.8]])
_BOX_COLUMNS = 20  # on each side of the head, for the localiser
_GRID = _HEAD_GRID.window((0, 0, -_BOX_COLUMNS), np.add(_HEAD_GRID.shape, (0, 0, 2 * _BOX_COLUMNS)))
_SLICES_AT_ONCE = 4
_EDGE_MM = 1.1  # the partial-volume blur
_MR_NOISE, _CT_NOISE_HU = 11.0, 3.5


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
        folder: Where to write `mr/`, `ct/` and `rtstruct.dcm`.
        case: "schwannoma" or "metastases".
        progress: Called with a `Progress` as the images are made.
        cancelled: Polled during the work. Return True from it to stop.

    Raises:
        InputError: There is no such demo, or the folder cannot be written.
        Cancelled: `cancelled` returned True.
    """
    folder, demo = Path(folder), demo_named(case)
    identity = _identity(demo)
    prepare_folder(folder)
    mr, ct = _images(demo, progress, cancelled)
    series = {"mr": image_slices(mr, identity), "ct": image_slices(ct, identity)}
    files = {Path(name, f"{n:03}.dcm"): each for name in series for n, each in enumerate(series[name], 1)}
    slices = tuple(SourceSlice(n, s.SOPClassUID, s.SOPInstanceUID, 0) for n, s in enumerate(series["mr"]))
    outlined = Case(
        grid=_GRID,
        series=(Series(replace(mr, source_slices=slices)),),
        structures=_structures(demo),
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
    folder = Path(platformdirs.user_cache_dir("shotplan")) / f"demo-{demo_named(case).edition}"
    if not (folder / "rtstruct.dcm").exists():  # it is written last
        write_demo(folder, case, progress=progress, cancelled=cancelled)
    return folder


def _ticks(axis: int) -> Floats:
    return _GRID.origin_mm[2 - axis] + np.arange(_GRID.shape[axis]) * _GRID.spacing_mm[axis]


def _images(demo: Demo, progress: ProgressCallback, cancelled: CancelCheck) -> list[Image]:
    mr, ct = np.zeros(_GRID.shape, np.float32), np.full(_GRID.shape, anatomy.AIR.ct_hu, np.float32)
    head, beside = slice(_BOX_COLUMNS, -_BOX_COLUMNS), np.r_[:_BOX_COLUMNS, -_BOX_COLUMNS:0]

    def paint(first: int) -> None:
        stop_if(cancelled)
        part = slice(first, first + _SLICES_AT_ONCE)
        at_head, at_box = (anatomy.space_of(_ticks(2)[c], _ticks(1), _ticks(0)[part]) for c in (head, beside))
        layers = ((head, field, tissue) for field, tissue in demo.layers(at_head))
        for columns, field, tissue in chain(layers, [(beside, localiser_box.rods(at_box), ROD_TISSUE)]):
            share, where = np.clip(0.5 - field / _EDGE_MM, 0, 1), (part, slice(None), columns)
            mr[where] += share * (tissue.mr - mr[where])
            ct[where] += share * (tissue.ct_hu - ct[where])
        progress(Progress(first / len(mr), "Making the demo head (first run only)"))

    parallel_map(paint, range(0, len(mr), _SLICES_AT_ONCE))
    noise = np.random.default_rng(0).standard_normal((3, *_HEAD_GRID.shape), np.float32)
    noise = np.pad(noise, [(0, 0)] * 3 + [(_BOX_COLUMNS, _BOX_COLUMNS)], "wrap")
    mr = np.hypot(mr + _MR_NOISE * noise[0], _MR_NOISE * noise[1])  # a magnitude image
    ct += _CT_NOISE_HU * noise[2]
    return [
        Image(
            values=np.rint(values).astype(np.int16),
            grid=_GRID,
            modality=name,
            series_uid=_uid(demo, name),
            description=text,
        )
        for values, name, text in ((mr, "MR", "T1 with contrast"), (ct, "CT", "Head"))
    ]


def _structures(demo: Demo) -> tuple[Structure, ...]:
    structures: list[Structure] = []
    for each in demo.structures:
        color = unused_color(each.role, [structure.color for structure in structures])
        structures.append(Structure(name=each.name, role=each.role, color=color, region=_trace(each)))
    return tuple(structures)


def _trace(outlined: DemoStructure) -> ContourStack:
    x_mm, y_mm = (np.arange(*ends, outlined.step_mm) for ends in (outlined.x_mm, outlined.y_mm))
    z_mm = _ticks(0)
    rings = [
        np.column_stack([line[:-1], np.full(len(line) - 1, z)])
        for z, field in zip(z_mm, outlined.shape(anatomy.space_of(x_mm, y_mm, z_mm)), strict=True)
        for line in level_lines(x_mm, y_mm, field, 0.0)
    ]
    return ContourStack.from_rings(rings)
