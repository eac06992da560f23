"""Writing a plan's files."""

import json
import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from pydicom.uid import generate_uid

from core.case.identity import Identity
from core.case.snapshot import Case
from core.casefile.writer import write_case
from core.dicom.headers import OWN_MANUFACTURER, read_dataset, text
from core.dicom.rtdose import dose_object
from core.dicom.rtplan import plan_object
from core.dicom.rtstruct_writer import structure_set_object
from core.dicom.sources import SourceFile
from core.dicom.write import save
from core.errors import InputError
from core.imaging.image import Image
from core.model.plan import Plan
from core.report.plan_json import plan_document
from core.report.tables import rounding_warnings
from core.support.files import reading, replacing
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never, stop_if

FILE_NAMES = ("plan.json", "rtstruct.dcm", "rtplan.dcm", "rtdose.dcm", "report.pdf", "case.shotplan")


def export_plan(
    case: Case,
    plan: Plan,
    folder: str | os.PathLike[str],
    *,
    anonymous: bool = False,
    picture: NDArray[Any] | None = None,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> list[Path]:
    """Writes the plan's files into the folder, which is made if need be, and returns them.

    `picture` is an RGB view in 3D for the report, which otherwise draws its own.
    """
    require_current(case, plan)
    if plan.imported_dose:
        raise InputError("An imported dose has no shots to export.")
    paths = [Path(folder, name) for name in FILE_NAMES]
    require_replaceable(case, paths)
    plan = replace(plan, warnings=(*plan.warnings, *rounding_warnings(case, plan)))
    case = _with_uids(without_identity(case) if anonymous else case).holding(plan.record)
    structure_set = structure_set_object(case)
    rt_plan = plan_object(case, plan, structure_set)
    writers = (
        lambda path: path.write_text(json.dumps(plan_document(case, plan), indent=1) + "\n", "ascii"),
        lambda path: save(structure_set, path),
        lambda path: save(rt_plan, path),
        lambda path: save(dose_object(plan.dose, case.identity, rt_plan), path),
        lambda path: _write_report(case, plan, path, picture),
        lambda path: write_case(case, path, cancelled),
    )
    # All are written before any takes its place, so a failure cannot leave a mixture of two plans.
    with ExitStack() as stack:
        for done, (path, write) in enumerate(zip(paths, writers, strict=True)):
            stop_if(cancelled)
            progress(Progress(done / len(paths), f"Writing {path.name}"))
            write(stack.enter_context(replacing(path)))  # type: ignore[no-untyped-call]
    return paths


def export_report(
    case: Case, plan: Plan, path: str | os.PathLike[str], *, picture: NDArray[Any] | None = None
) -> None:
    require_current(case, plan)
    with replacing(Path(path)) as draft:
        _write_report(case, plan, draft, picture)


def _write_report(case: Case, plan: Plan, path: Path, picture: NDArray[Any] | None) -> None:
    from core.report.pdf import write_report  # matplotlib is slow to load

    write_report(case, plan, path, picture)


def export_structures(case: Case, path: str | os.PathLike[str]) -> None:
    """An RT structure set alone."""
    if not case.structures:
        raise InputError("There is no structure to export.")
    require_replaceable(case, [Path(path)])
    with replacing(Path(path)) as draft:
        save(structure_set_object(_with_uids(case)), draft)


def require_current(case: Case, plan: Plan) -> None:
    for structure in plan.problem.structures:
        now = case.find(structure.uid)
        if now is None or (now.name, now.region) != (structure.name, structure.region):
            raise InputError(f'The plan is out of date: "{structure.name}" has changed. Plan again.')


def require_replaceable(case: Case, paths: list[Path]) -> None:
    """Refuses to overwrite what was opened, or DICOM that another program wrote."""
    for path in filter(Path.is_file, paths):
        if any(source.exists() and path.samefile(source) for source in case.source_files):
            raise InputError(f"{path} is one of the files that were opened. Choose another place.")
        if path.suffix == ".dcm":
            with reading(path.name):
                maker = text(read_dataset(SourceFile(path), pixels=False), "Manufacturer")
            if maker != OWN_MANUFACTURER:
                raise InputError(f"{path} was written by another program. Choose another place.")


def without_identity(case: Case) -> Case:
    """No name, ID, date or UID of the patient's is left. The images, and so the face, still are."""

    def plain(image: Image | None) -> Image | None:
        return image and replace(image, series_uid=generate_uid(None), description="", source_slices=())

    return replace(
        case,
        identity=Identity(patient_name="Anonymous^", patient_id="ANONYMOUS"),
        image=plain(case.image),
        second_image=plain(case.second_image),
        # These quote the names of files, which often hold the patient's.
        import_warnings=("The import gave warnings, left out here with the patient's identity.",)
        * bool(case.import_warnings),
    )


def _with_uids(case: Case) -> Case:
    """The objects of a set must share these even where the input had none."""
    names = ("study_uid", "frame_of_reference_uid")
    missing = {name: generate_uid(None) for name in names if not getattr(case.identity, name)}
    return replace(case, identity=replace(case.identity, **missing))
