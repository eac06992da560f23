"""Opening a saved case."""

import gzip
import json
import math
import os
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from core.anatomy.midline import Midline
from core.case.measurement import Measurement
from core.case.snapshot import Case
from core.casefile import conversions, migrations, schema
from core.dose.boxes import joined_boxes
from core.dose.dose_grid import Dose
from core.dose.skin import Skin
from core.errors import InputError
from core.geometry import Grid
from core.imaging.image import Image, Series, SourceSlice
from core.model.course import Delivered, EarlierCourse, TreatedTarget
from core.model.plan import ListedShot, Lock, PlanRecord
from core.model.problem import Avoid, Problem, Target
from core.planning.assessment import dose_field, engine_for
from core.sources.files import MAX_UNPACKED_BYTES
from core.structures.contours import ContourStack
from core.structures.mask import Mask
from core.structures.region import Region
from core.structures.structure import Role, Structure
from core.support.files import Damaged, reading, real_path
from core.support.toml_files import first_cause
from core.support.work import CancelCheck, never, stop_if

CASE_SUFFIX = ".shotplan"
_MAX_MANIFEST_BYTES = 200 * 2**20
_CHUNK_BYTES = 4 * 2**20
_MAX_DEFLATION = 1100  # zlib cannot pack better than this


def is_case_file(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == CASE_SUFFIX and not Path(path).is_dir()


def read_case(path: str | os.PathLike[str], *, cancelled: CancelCheck = never) -> Case:
    path = Path(path)
    with reading(path.name), zipfile.ZipFile(path) as archive:
        with archive.open(schema.MANIFEST_NAME) as file:
            document = json.loads(file.read(_MAX_MANIFEST_BYTES))
        if (found := document["format"]) > schema.FORMAT:
            raise InputError(
                f"{path.name} was saved by a newer shotplan, in format {found}. "
                f"This one reads up to format {schema.FORMAT}: please upgrade."
            )
        try:
            manifest = schema.Manifest.model_validate(migrations.upgraded(document))
        except ValidationError as error:
            raise Damaged(first_cause(error)) from error
        except KeyError as error:
            raise Damaged(f"it has no {error}") from error
        try:
            return _Reader(archive, manifest, cancelled).case(path)
        except ValidationError as error:
            raise Damaged(first_cause(error)) from error
        except InputError as error:
            raise Damaged(str(error)) from error


def _grid(stored: schema.StoredGrid) -> Grid:
    affine = np.array(stored.index_to_patient)
    if min(stored.shape) < 1 or abs(np.linalg.det(affine)) < 1e-9:
        raise Damaged("a grid is impossible")
    return Grid.from_steps(stored.shape, affine[:3, 3], affine[:3, :3].T)


class _Reader:
    def __init__(self, archive: zipfile.ZipFile, manifest: schema.Manifest, cancelled: CancelCheck) -> None:
        self._archive, self._manifest, self._cancelled = archive, manifest, cancelled
        self._bytes_left = MAX_UNPACKED_BYTES
        self._regions = [self._region(stored) for stored in manifest.regions]
        self._skins = []
        for stored in manifest.skins:
            tissue, grid = self._volume(stored)
            outline = None if stored.outline_region is None else self._regions[stored.outline_region]
            self._skins.append(
                Skin(
                    tissue.astype(np.float32),
                    grid,
                    conversions.live_notices(stored.notices),
                    outline_name=stored.outline_name,
                    outline=outline,
                )
            )
        self._delivered: list[Delivered] = []
        self._delivered += map(self._live_delivered, manifest.delivered)

    def case(self, path: Path) -> Case:
        manifest = self._manifest
        series = tuple(
            Series(self._image(each.image), np.array(each.motion), study_uid=each.study_uid, date=each.date)
            for each in manifest.series
        )
        others = list(enumerate(manifest.series))[1:]
        return Case(
            grid=series[0].image.grid if series else _grid(manifest.grid),
            series=series,
            structures=tuple(map(self._structure, manifest.structures)),
            identity=conversions.live_identity(manifest.identity),
            import_notices=conversions.live_notices(manifest.import_notices),
            drawn_on={uid: number for number, each in others for uid in each.structures},
            skin_series=next((number for number, each in others if each.gives_skin), 0),
            skin=self._skin(manifest.skin),
            frame=conversions.live_frame(manifest.frame),
            prescription=conversions.live_prescription(manifest.prescription),
            plans=tuple(map(self._plan, manifest.plans)),
            earlier=tuple(map(self._course, manifest.earlier)),
            measurements=tuple(
                Measurement(each.name, each.points_mm, uid=each.uid) for each in manifest.measurements
            ),
            midline=Midline(manifest.midline.point_mm, manifest.midline.toward_left)
            if manifest.midline
            else None,
            cut_out={
                uid: cells
                for uid, number in manifest.cut_out.items()
                if isinstance(cells := self._regions[number], Mask)
            },
            source_files=frozenset([real_path(path)]),
        )

    def _array(self, name: str, dimensions: int) -> NDArray[Any]:
        with self._archive.open(name) as packed, gzip.open(packed) as file:
            np.lib.format.read_magic(file)
            shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
            size = math.prod(shape) * dtype.itemsize
            self._bytes_left -= size
            if dtype.kind not in "biuf" or fortran_order or len(shape) != dimensions:
                raise Damaged(f"{name} is not an array of the expected kind")
            if self._bytes_left < 0 or size > _MAX_DEFLATION * self._archive.getinfo(name).compress_size:
                raise Damaged(f"{name} claims to be larger than it can be")
            values = np.empty(shape, dtype)
            flat = values.reshape(-1).view(np.uint8)
            for first in range(0, size, _CHUNK_BYTES):
                stop_if(self._cancelled)
                part = flat[first : first + _CHUNK_BYTES]
                part[:] = np.frombuffer(file.read(len(part)), np.uint8)
            if file.read(1):  # reading to the end also checks the checksum
                raise Damaged(f"{name} is too long")
        values.flags.writeable = False
        return values

    def _volume(self, stored: schema.StoredVolume) -> tuple[NDArray[Any], Grid]:
        values = self._array(stored.array, 3)
        if values.shape != stored.grid.shape:
            raise Damaged(f"{stored.array} does not fit its grid")
        return values, _grid(stored.grid)

    def _image(self, stored: schema.StoredImage) -> Image:
        values, grid = self._volume(stored)
        return Image(
            values=values,
            grid=grid,
            modality=stored.modality,
            series_uid=stored.series_uid,
            description=stored.description,
            inverted=stored.inverted,
            frame_of_reference_uid=stored.frame_of_reference_uid,
            notices=conversions.live_notices(stored.notices),
            source_slices=tuple(
                SourceSlice(each.index, each.class_uid, each.instance_uid, each.frame_number)
                for each in stored.source_slices
            ),
        )

    def _skin(self, number: int | None) -> Skin | None:
        return None if number is None else self._skins[number]

    def _region(self, stored: schema.StoredMask | schema.StoredContours) -> Region:
        if isinstance(stored, schema.StoredMask):
            return Mask(_grid(stored.lattice), np.array(stored.start), self._array(stored.cells, 3))
        lengths = [length for plane in stored.ring_lengths for length in plane]
        points = self._array(stored.points, 2)
        slab_counts = {len(stored.ring_lengths), len(stored.heights_mm), len(stored.faces_mm)}
        if points.shape != (sum(lengths), 2) or len(slab_counts) > 1:
            raise Damaged(f"{stored.points} does not fit its contours")
        rings = iter(np.split(points, np.cumsum(lengths)[:-1]))
        planes = tuple([next(rings) for _ in plane] for plane in stored.ring_lengths)
        return ContourStack(
            np.array(stored.axes), np.array(stored.heights_mm), planes, np.array(stored.faces_mm)
        )

    def _structure(self, stored: schema.StoredStructure) -> Structure:
        return Structure(
            uid=stored.uid,
            name=stored.name,
            role=Role(stored.role),
            color=stored.color,
            visible=stored.visible,
            locked=stored.locked,
            region=self._regions[stored.region],
            imported=conversions.live_roi(stored.imported),
            automatic=stored.automatic,
            caution=stored.caution,
        )

    def _dose(self, boxes: list[schema.StoredVolume]) -> Dose:
        return joined_boxes([Dose(*self._volume(box)) for box in boxes])

    def _live_delivered(self, stored: schema.StoredDelivered) -> Delivered:
        if plan := self._plan(stored.plan) if stored.plan else None:
            dose: Dose = dose_field(plan.problem, engine_for(plan.problem)[0], plan.shots)
        elif stored.dose_boxes:
            dose = self._dose(list(stored.dose_boxes))
        else:
            raise Damaged("an earlier course has no dose")
        targets = (
            TreatedTarget(each.name, self._regions[each.region], each.prescription_gy)
            for each in stored.targets
        )
        return Delivered(dose=dose, targets=tuple(targets), plan=plan)

    def _placed(self, stored: schema.StoredPlacedCourse) -> EarlierCourse:
        return EarlierCourse(
            delivered=self._delivered[stored.delivered],
            to_present=stored.to_present,
            fractions=stored.fractions,
        )

    def _course(self, stored: schema.StoredCourse) -> EarlierCourse:
        if stored.series and stored.series >= len(self._manifest.series):
            raise Damaged("an earlier course has a series that is not there")
        notices = conversions.live_notices(stored.notices)
        return replace(self._placed(stored), date=stored.date, series=stored.series, notices=notices)

    def _plan(self, stored: schema.StoredPlan) -> PlanRecord:
        problem = Problem(
            **conversions.live_options(stored.options),
            targets=tuple(
                Target(
                    self._structure(each.structure),
                    each.prescription_gy,
                    margin_mm=each.margin_mm,
                    without_margin=self._structure(each.without_margin) if each.without_margin else None,
                )
                for each in stored.targets
            ),
            avoid=tuple(
                Avoid(self._structure(each.structure), **conversions.live_limits(each))
                for each in stored.avoid
            ),
            skin=self._skin(stored.skin),
            frame=conversions.live_frame(stored.frame),
            earlier=tuple(map(self._placed, stored.earlier)),
            notices=conversions.live_notices(stored.problem_notices),
        )
        shots = tuple(map(conversions.live_shot, stored.shots))
        conversions.check_storable(shots, problem.delivery.machine)
        return PlanRecord(
            uid=stored.uid,
            name=stored.name,
            problem=problem,
            shots=shots,
            seed=stored.seed,
            history=tuple(map(conversions.live_step, stored.history)),
            optimise_seconds=stored.optimise_seconds,
            stopped_early=stored.stopped_early,
            prescribed_max_gy=stored.prescribed_max_gy,
            edited=stored.edited,
            lock=Lock(stored.lock.name, stored.lock.day) if stored.lock else None,
            origin_notices=conversions.live_notices(stored.origin_notices),
            imported_dose=self._dose([stored.imported_dose, *stored.further_dose_boxes])
            if stored.imported_dose
            else None,
            listed_shots=tuple(
                ListedShot(s.name, s.center_mm, s.time_min, target=s.target) for s in stored.listed_shots
            ),
        )
