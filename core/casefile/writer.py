"""Saving a case."""

import io
import json
import os
import zipfile
import zlib
from datetime import date
from pathlib import Path
from typing import Any, cast
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from core.case.snapshot import Case
from core.casefile import conversions, schema
from core.dose.boxes import boxes_of
from core.dose.dose_grid import Dose
from core.dose.skin import Skin
from core.errors import InputError
from core.geometry import Grid
from core.imaging.image import Image
from core.model.course import Delivered, EarlierCourse
from core.model.plan import PlanRecord
from core.structures.contours import ContourStack
from core.structures.mask import Mask
from core.structures.region import Region
from core.structures.structure import Role, Structure
from core.support.files import replacing
from core.support.toml_files import first_cause
from core.support.work import CancelCheck, never, stop_if
from core.version import version

_CHUNK_BYTES = 4 * 2**20
# Images never change, so each is compressed once and not at every autosave.
_PACKED: WeakKeyDictionary[Image, bytes] = WeakKeyDictionary()


def save_case(case: Case, path: str | os.PathLike[str], *, cancelled: CancelCheck = never) -> None:
    """Write a .shotplan file. Any earlier file stays whole until the new one is.

    Args:
        case: The case, with its images, structures, prescription and plans.
        path: The file to write.
        cancelled: Polled; once it is true, `Cancelled` is raised.

    Raises:
        InputError: The file cannot be written.
    """
    with replacing(Path(path)) as draft:
        write_case(case, draft, cancelled)


def write_case(case: Case, path: Path, cancelled: CancelCheck = never) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        try:
            manifest = _Writer(archive, cancelled).manifest(case)
        except ValidationError as error:
            raise InputError(f"The case cannot be saved: {first_cause(error)}.") from error
        # Unlike pydantic's, this encoder keeps text that is not UTF-8, as a file's name may be.
        document = json.dumps(manifest.model_dump(), default=date.isoformat, separators=(",", ":"))
        archive.writestr(schema.MANIFEST_NAME, document, zipfile.ZIP_DEFLATED)


def _grid(grid: Grid) -> schema.StoredGrid:
    return schema.StoredGrid.model_validate(
        {"shape": grid.shape, "index_to_patient": grid.index_to_patient.tolist()}
    )


class _Writer:
    def __init__(self, archive: zipfile.ZipFile, cancelled: CancelCheck) -> None:
        self._archive, self._cancelled = archive, cancelled
        self._regions: dict[Region, int] = {}
        self._skins: dict[Skin, int] = {}
        self._delivered: dict[Delivered, int] = {}

    def manifest(self, case: Case) -> schema.Manifest:
        # These number the regions and skins, so they come first.
        structures, plans = tuple(map(self._structure, case.structures)), tuple(map(self._plan, case.plans))
        cut_out = {uid: self._region_number(cells) for uid, cells in case.cut_out.items() if case.find(uid)}
        earlier = tuple(
            schema.StoredCourse(
                **dict(self._placed(each)),
                date=each.date,
                series=each.series,
                notices=conversions.stored_notices(each.notices),
            )
            for each in case.earlier
        )
        delivered = tuple(map(self._stored_delivered, self._delivered))
        skin = self._skin(case.image_skin)
        skins = tuple(map(self._stored_skin, self._skins))
        return schema.Manifest(
            format=3,
            written_by=f"shotplan {version()}",
            identity=conversions.stored_identity(case.identity),
            grid=_grid(case.grid),
            series=tuple(
                schema.StoredSeries(
                    image=self._image(each.image),
                    motion=each.motion.tolist(),
                    structures=tuple(s.uid for s in case.structures if case.drawn_on.get(s.uid) == number),
                    gives_skin=case.skin_series == number,
                    study_uid=each.study_uid,
                    date=each.date,
                )
                for number, each in enumerate(case.series)
            ),
            import_notices=conversions.stored_notices(case.import_notices),
            regions=tuple(map(self._region, self._regions)),
            skins=skins,
            skin=skin,
            frame=conversions.stored_frame(case.frame),
            structures=structures,
            prescription=conversions.stored_prescription(case.prescription),
            plans=plans,
            delivered=delivered,
            earlier=earlier,
            measurements=tuple(
                schema.StoredMeasurement.model_validate(vars(each)) for each in case.measurements
            ),
            midline=schema.StoredMidline(point_mm=case.midline.point_mm, toward_left=case.midline.toward_left)
            if case.midline
            else None,
            cut_out=cut_out,
        )

    def _packed(self, values: NDArray[Any], strategy: int = zlib.Z_DEFAULT_STRATEGY) -> bytes:
        header, packer = io.BytesIO(), zlib.compressobj(1, wbits=31, strategy=strategy)
        values = np.ascontiguousarray(values)
        np.lib.format.write_array_header_1_0(header, np.lib.format.header_data_from_array_1_0(values))
        parts, flat = [packer.compress(header.getvalue())], values.reshape(-1).view(np.uint8)
        for first in range(0, len(flat), _CHUNK_BYTES):
            stop_if(self._cancelled)
            parts.append(packer.compress(flat[first : first + _CHUNK_BYTES].data))
        return b"".join([*parts, packer.flush()])

    def _array(self, values: NDArray[Any], packed: bytes | None = None) -> str:
        name = f"arrays/{len(self._archive.filelist)}.npy.gz"
        self._archive.writestr(name, packed or self._packed(values))
        return name

    def _image(self, image: Image) -> schema.StoredImage:
        if image not in _PACKED:
            # MR is noisy throughout, so looking only for runs is quicker and packs nearly as well.
            _PACKED[image] = self._packed(
                image.values, zlib.Z_RLE if image.modality == "MR" else zlib.Z_DEFAULT_STRATEGY
            )
        return schema.StoredImage(
            array=self._array(image.values, _PACKED[image]),
            grid=_grid(image.grid),
            modality=image.modality,
            series_uid=image.series_uid,
            description=image.description,
            inverted=image.inverted,
            frame_of_reference_uid=image.frame_of_reference_uid,
            notices=conversions.stored_notices(image.notices),
            source_slices=tuple(
                schema.StoredSlice(
                    index=each.index,
                    class_uid=each.class_uid,
                    instance_uid=each.instance_uid,
                    frame_number=each.frame_number,
                )
                for each in image.source_slices
            ),
        )

    def _stored_skin(self, skin: Skin) -> schema.StoredSkin:
        return schema.StoredSkin(
            array=self._array(skin.tissue),
            grid=_grid(skin.grid),
            notices=conversions.stored_notices(skin.notices),
            outline_name=skin.outline_name,
            outline_region=None if skin.outline is None else self._region_number(skin.outline),
        )

    def _region_number(self, region: Region) -> int:
        return self._regions.setdefault(region, len(self._regions))

    def _skin(self, skin: Skin | None) -> int | None:
        return self._skins.setdefault(skin, len(self._skins)) if skin else None

    def _region(self, region: Region) -> schema.StoredMask | schema.StoredContours:
        if isinstance(region, Mask):
            cells = self._array(region.cells)
            return schema.StoredMask(lattice=_grid(region.lattice), start=region.start.tolist(), cells=cells)
        if not isinstance(region, ContourStack):
            raise TypeError(f"a {type(region).__name__} cannot be saved")
        return schema.StoredContours(
            axes=region.axes.tolist(),
            heights_mm=region.heights_mm.tolist(),
            faces_mm=region.faces_mm.tolist(),
            ring_lengths=tuple(tuple(map(len, rings)) for rings in region.rings_uv),
            points=self._array(np.concatenate([ring for rings in region.rings_uv for ring in rings])),
        )

    def _structure(self, structure: Structure) -> schema.StoredStructure:
        return schema.StoredStructure(
            uid=structure.uid,
            name=structure.name,
            role=Role(structure.role).value,
            color=structure.color,
            visible=structure.visible,
            locked=structure.locked,
            region=self._region_number(structure.region),
            imported=conversions.stored_roi(structure.imported),
            automatic=structure.automatic,
            caution=structure.caution,
        )

    def _dose(self, dose: Dose) -> schema.StoredVolume:
        return schema.StoredVolume(array=self._array(dose.gy), grid=_grid(dose.grid))

    def _placed(self, course: EarlierCourse) -> schema.StoredPlacedCourse:
        return schema.StoredPlacedCourse(
            delivered=self._delivered.setdefault(course.delivered, len(self._delivered)),
            to_present=cast(schema.Matrix, course.to_present),
            fractions=course.fractions,
        )

    def _stored_delivered(self, delivered: Delivered) -> schema.StoredDelivered:
        return schema.StoredDelivered(
            plan=self._plan(delivered.plan) if delivered.plan else None,
            dose_boxes=() if delivered.plan else tuple(map(self._dose, boxes_of(delivered.dose))),
            targets=tuple(
                schema.StoredTreatedTarget(
                    name=each.name,
                    region=self._region_number(each.region),
                    prescription_gy=each.prescription_gy,
                )
                for each in delivered.targets
            ),
        )

    def _plan(self, plan: PlanRecord) -> schema.StoredPlan:
        problem = plan.problem
        boxes = tuple(map(self._dose, boxes_of(plan.imported_dose))) if plan.imported_dose else ()
        conversions.check_storable(plan.shots, problem.delivery.machine)
        return schema.StoredPlan(
            uid=plan.uid,
            name=plan.name,
            options=conversions.stored_options(problem),
            targets=tuple(
                schema.StoredTarget(
                    structure=self._structure(each.structure),
                    prescription_gy=each.prescription_gy,
                    margin_mm=each.margin_mm,
                    without_margin=self._structure(each.without_margin) if each.without_margin else None,
                )
                for each in problem.targets
            ),
            avoid=tuple(
                schema.StoredAvoid(
                    structure=self._structure(each.structure), **conversions.stored_limits(each)
                )
                for each in problem.avoid
            ),
            skin=self._skin(problem.skin),
            frame=conversions.stored_frame(problem.frame),
            shots=tuple(map(conversions.stored_shot, plan.shots)),
            seed=plan.seed,
            history=tuple(map(conversions.stored_step, plan.history)),
            optimise_seconds=plan.optimise_seconds,
            stopped_early=plan.stopped_early,
            prescribed_max_gy=plan.prescribed_max_gy,
            edited=plan.edited,
            lock=schema.StoredLock(name=plan.lock.name, day=plan.lock.day) if plan.lock else None,
            problem_notices=conversions.stored_notices(problem.notices),
            origin_notices=conversions.stored_notices(plan.origin_notices),
            imported_dose=next(iter(boxes), None),
            further_dose_boxes=boxes[1:],
            earlier=tuple(map(self._placed, problem.limiting_courses)),
            listed_shots=tuple(
                schema.StoredListedShot(
                    name=s.name, center_mm=s.center_mm, time_min=s.time_min, target=s.target
                )
                for s in plan.listed_shots
            ),
        )
