"""The patient who comes back: three metastases are treated, and the head is scanned twice more.

One lesion vanishes, one shrinks, one shrinks and grows again, and two are new. Each scan has its own frame of
reference, and the head lies differently in it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
from pydicom import Dataset
from pydicom.uid import generate_uid
from scipy import ndimage

from core.case.identity import Identity
from core.case.request import Request, requested_problem
from core.case.snapshot import Case
from core.demo import anatomy
from core.demo.anatomy import Field, Metastasis, Space, TissueValues
from core.demo.cases import target_around
from core.demo.scanner import HEAD_GRID, MR_NOISE, SLICES_AT_ONCE, share_inside, ticks_mm, traced
from core.dicom.rtdose import dose_object
from core.dicom.rtplan import plan_object
from core.dicom.rtstruct_writer import structure_set_object
from core.dicom.write import image_slices, save
from core.dose.skin_finder import find_skin
from core.geometry import Floats, Point, as_point
from core.imaging.agreement import moved
from core.imaging.image import Image, Series, SourceSlice
from core.imaging.registration import motion_of
from core.planning.planner import make_plan
from core.support.files import prepare_folder, replacing
from core.support.work import CancelCheck, Progress, ProgressCallback, parallel_map, stop_if

EDITION = "returning-1"  # change it when the visits change, so that cached copies are made again
_PRESCRIPTION_GY = 20.0
_PLACES_MM = ((-36, 30, 28), (31, -40, 26.5), (24, 45, -33.5), (36, 26, 31), (-21, -46, 28))
_PROPORTIONS = (1.05, 1.0, 0.95)


@dataclass(frozen=True)
class DemoVisit:
    day: date
    shift_mm: Point
    angles_deg: Point
    diameters_mm: tuple[float, ...]  # of the lesion at each place, or 0

    @property
    def pose(self) -> Floats:
        """The motion that carries the head's own coordinates into the scan's."""
        return motion_of(self.shift_mm, self.angles_deg, (0, 0, 0))

    @property
    def lesions(self) -> dict[int, Metastasis]:
        """Those that are there, by their numbers."""
        places_mm = moved(np.array(_PLACES_MM), self.pose)
        return {
            n + 1: Metastasis(as_point(places_mm[n]), as_point(np.multiply(mm, _PROPORTIONS)))
            for n, mm in enumerate(self.diameters_mm)
            if mm
        }


VISITS = (
    DemoVisit(date(2026, 1, 12), (0, 0, 0), (0, 0, 0), (18, 13, 8, 0, 0)),
    DemoVisit(date(2026, 4, 13), (3, -4, -2), (5, -2, 3), (13, 7, 4.5, 0, 0)),
    DemoVisit(date(2026, 8, 10), (-4, 3, -3), (-4, 3, -5), (10, 15, 0, 9, 6)),
)


def visit_folders(folder: Path) -> list[Path]:
    return [folder / str(each.day) for each in VISITS]


def write_visits(folder: Path, progress: ProgressCallback, cancelled: CancelCheck) -> None:
    """Write each visit's MR series and structure set, and the first one's RT plan and dose."""
    prepare_folder(folder)
    stage = "Making the demo's visits (first run only)"
    progress(Progress(0.0, stage))
    head = _painted(np.zeros(HEAD_GRID.shape, np.float32), anatomy.healthy_layers, cancelled)
    for number, (visit, place) in enumerate(zip(VISITS, visit_folders(folder), strict=True), 1):
        progress(Progress(number / (len(VISITS) + 1), stage))
        identity = Identity(
            patient_name="Demo returning^",
            patient_id="SHOTPLAN-DEMO-RETURNING",
            study_uid=_uid(visit, "study"),
            study_id=str(number),
            study_date=f"{visit.day:%Y%m%d}",
            study_time="120000",
            frame_of_reference_uid=_uid(visit, "frame"),
        )
        image = _scan(head, visit, cancelled)
        slices = list(image_slices(image, identity))
        sources = tuple(
            SourceSlice(n, each.SOPClassUID, each.SOPInstanceUID, 0) for n, each in enumerate(slices)
        )
        outlines = (
            target_around(f"Met {n}", each.shape, each.center_mm, max(each.diameters_mm))
            for n, each in visit.lesions.items()
        )
        series = (Series(replace(image, source_slices=sources)),)
        case = Case(grid=HEAD_GRID, series=series, structures=traced(outlines), identity=identity)
        structure_set = structure_set_object(case)
        files = {f"mr/{n:03}.dcm": each for n, each in enumerate(slices, 1)}
        if number == 1:
            files |= _course(replace(case, skin=find_skin(image)), structure_set, cancelled)
        for name, dataset in (files | {"rtstruct.dcm": structure_set}).items():
            stop_if(cancelled)
            with replacing(place / name) as draft:
                save(dataset, draft)


def _uid(visit: DemoVisit, name: str) -> str:
    return generate_uid(entropy_srcs=["shotplan demo", EDITION, str(visit.day), name])


def _painted(
    values: Floats, layers: Callable[[Space], Iterable[tuple[Field, TissueValues]]], cancelled: CancelCheck
) -> Floats:
    x_mm = HEAD_GRID.origin_mm[0] + HEAD_GRID.spacing_mm[2] * np.arange(HEAD_GRID.shape[2])

    def paint(first: int) -> None:
        stop_if(cancelled)
        part = slice(first, first + SLICES_AT_ONCE)
        for field, tissue in layers(anatomy.space_of(x_mm, ticks_mm(1), ticks_mm(0)[part])):
            values[part] += share_inside(field) * (tissue.mr - values[part])

    parallel_map(paint, range(0, len(values), SLICES_AT_ONCE))
    return values


def _scan(head: Floats, visit: DemoVisit, cancelled: CancelCheck) -> Image:
    to_head = np.linalg.inv(visit.pose @ HEAD_GRID.index_to_patient) @ HEAD_GRID.index_to_patient
    posed = ndimage.affine_transform(head, to_head, order=1, mode="nearest")
    values = _painted(posed, partial(anatomy.lesion_layers, lesions=visit.lesions.values()), cancelled)
    noise = MR_NOISE * np.random.default_rng(visit.day.toordinal()).standard_normal(
        (2, *head.shape), np.float32
    )
    return Image(
        values=np.rint(np.hypot(values + noise[0], noise[1])).astype(np.int16),
        grid=HEAD_GRID,
        modality="MR",
        series_uid=_uid(visit, "MR"),
        description="T1 with contrast",
    )


def _course(case: Case, structure_set: Dataset, cancelled: CancelCheck) -> dict[str, Dataset]:
    request = Request.from_keywords(targets=["Met *"], dose_gy=_PRESCRIPTION_GY, effort="quick", max_shots=5)
    case, problem = requested_problem(case, request)
    plan = make_plan(problem, cancelled=cancelled)
    stop_if(cancelled)  # a search that is cancelled returns its best so far
    rt_plan = plan_object(case, plan, structure_set)
    return {"rtplan.dcm": rt_plan, "rtdose.dcm": dose_object(plan.dose, case.identity, rt_plan)}
