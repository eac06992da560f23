"""Writing a plan's files."""

import itertools
import os
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from pydicom import Dataset
from pydicom.uid import generate_uid

from core import anonymisation
from core.case.margin_export import with_margins_as_structures
from core.case.snapshot import Case
from core.casefile.writer import write_case
from core.dicom.headers import OWN_MANUFACTURER, read_dataset, text
from core.dicom.rtdose import dose_object, summed_dose_object
from core.dicom.rtplan import plan_object
from core.dicom.rtstruct_writer import rounding_notices, structure_set_notices, structure_set_object
from core.dicom.write import changed_identity_notices, mark_identity_removed, save
from core.errors import InputError
from core.model.lesions import without_specks
from core.model.plan import Plan
from core.notices import Code, Notice, quoted, warning_texts
from core.planning.summed_doses import exported_sum
from core.report.plan_json import write_plan_json
from core.report.tables import write_comparison_csv
from core.sources.files import SourceFile
from core.sources.leftovers import leftovers, tidy
from core.sources.own_exports import SUM_FILE, earlier_files
from core.support.files import reading, replacing, replacing_together
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never, stop_if
from core.volumes.writer import is_own_file, nifti_writers

FILE_NAMES = ("plan.json", "rtstruct.dcm", "rtplan.dcm", "rtdose.dcm", "report.pdf", "case.shotplan")


def plan_files(case: Case, folder: str | os.PathLike[str]) -> list[Path]:
    """Return the paths that `export_plan` writes."""
    return [Path(folder, name) for name in ((*FILE_NAMES, SUM_FILE) if case.earlier else FILE_NAMES)]


def export_plan(
    case: Case,
    plan: Plan,
    folder: str | os.PathLike[str],
    *,
    anonymous: bool = False,
    images: bool = True,
    picture: NDArray[Any] | None = None,
    notices: Sequence[Notice] = (),
    beside: Collection[Path] = (),
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> list[Path]:
    """Write a plan's six files, with a seventh for the sum with any earlier courses, and return their paths.

    Args:
        case: The case that the plan was made for.
        plan: The plan.
        folder: Where the files go. It is made if need be, and an earlier plan's files there are removed.
        anonymous: Whether the patient's identity is left out.
        images: Whether the images are kept, in the case file and in the report.
        picture: An RGB view in 3D for the report, which otherwise draws an overview. It may show the face,
            so it is not used with `anonymous`, or without `images`.
        notices: Any further notices for plan.json and the report to list.
        beside: Files in the folder that are of this plan too, and so stay.
        progress: Called as each file is begun.
        cancelled: Polled; once it is true, `Cancelled` is raised and no file is changed.

    Raises:
        InputError: The plan is out of date, or a file in the folder must not be replaced.
    """
    require_current(case, plan)
    if plan.imported_dose:
        raise InputError("An imported dose has no shots to export.")
    paths = plan_files(case, folder)
    require_replaceable(case, paths)
    stale, of_folder = leftovers(case, Path(folder), [*paths, *beside])
    notices = [*notices, *of_folder]
    case = _with_uids(_as_exported(case, plan, anonymous=anonymous, images=images))
    plan = _as_listed(plan, [*notices, *_changes(case, plan, anonymous=anonymous)], anonymous=anonymous)

    def write_dicom(dataset: Dataset, path: Path) -> Dataset:
        if anonymous:
            mark_identity_removed(dataset)
        save(dataset, path)
        return dataset

    def begin(path: Path) -> None:
        stop_if(cancelled)
        progress(Progress(next(steps) / len(paths), f"Writing {path.name}"))

    steps = itertools.count()
    # Compressing the images and calculating the dose release the GIL, so they go on beside the rest.
    with replacing_together(paths, removing=stale) as drafts, ThreadPoolExecutor(2) as pool:
        json_file, structure_file, plan_file, dose_file, report_file, case_file, *sum_files = drafts
        begin(paths[5])
        saving = pool.submit(write_case, case, case_file, cancelled)
        begin(paths[1])
        outlined = with_margins_as_structures(case, plan.problem)
        structure_set = write_dicom(structure_set_object(outlined), structure_file)
        begin(paths[2])
        rt_plan = write_dicom(plan_object(outlined, plan, structure_set), plan_file)
        begin(paths[3])
        dosing = pool.submit(lambda: write_dicom(dose_object(plan.dose, case.identity, rt_plan), dose_file))
        begin(paths[0])
        write_plan_json(case, plan, json_file)
        begin(paths[4])
        _write_report(
            case, plan, report_file, picture, with_face=images and not anonymous, cancelled=cancelled
        )
        dosing.result()
        for sum_file in sum_files:
            begin(paths[6])
            summed = summed_dose_object(exported_sum(case, plan), case.identity, rt_plan, len(case.earlier))
            write_dicom(summed, sum_file)
        saving.result()
        stop_if(cancelled)
    tidy(Path(folder))
    return paths


def metrics_files(folder: str | os.PathLike[str], *, compared: bool = False) -> list[Path]:
    names = ("plan.json", "report.pdf", "comparison.csv") if compared else ("plan.json", "report.pdf")
    return [Path(folder, name) for name in names]


def export_figures(
    case: Case,
    plan: Plan,
    folder: str | os.PathLike[str],
    *,
    compared: Plan | None = None,
    anonymous: bool = False,
    images: bool = True,
    picture: NDArray[Any] | None = None,
    notices: Sequence[Notice] = (),
    beside: Collection[Path] = (),
    cancelled: CancelCheck = never,
) -> list[Path]:
    """Write only plan.json and report.pdf, also for an imported dose, and return their paths.

    Args:
        case: The case that the plan is for.
        plan: The plan.
        folder: Where the files go. An earlier plan's files there are removed.
        compared: A matching plan, which adds a page to the report, and comparison.csv.
        anonymous: Whether the patient's identity is left out.
        images: Whether the images are kept, in the case file and in the report.
        picture: A view in 3D for the report, as for `export_plan`.
        notices: Any further notices for the files to list.
        beside: Files in the folder that are of this plan too, and so stay.
        cancelled: Polled; once it is true, `Cancelled` is raised and no file is changed.

    Raises:
        InputError: The plan is out of date, or a file in the folder must not be replaced.
    """
    require_current(case, plan)
    paths = metrics_files(folder, compared=compared is not None)
    require_replaceable(case, paths)
    stale, of_folder = leftovers(case, Path(folder), [*paths, *beside])
    case = _as_exported(case, plan, anonymous=anonymous, images=images)
    plan = _as_listed(plan, [*notices, *of_folder], anonymous=anonymous)
    with replacing_together(paths, removing=stale) as drafts:
        write_plan_json(case, plan, drafts[0])
        with_face = images and not anonymous
        _write_report(
            case, plan, drafts[1], picture, with_face=with_face, compared=compared, cancelled=cancelled
        )
        if compared:
            write_comparison_csv(compared, plan, drafts[2])
    tidy(Path(folder))
    return paths


def export_notices(case: Case, plan: Plan, *, anonymous: bool = False, images: bool = True) -> list[Notice]:
    """Return what an export with these options changes, and what it gives away."""
    found = _changes(_as_exported(case, plan, anonymous=anonymous, images=images), plan, anonymous=anonymous)
    # Unlike the rest, this one is not written into the files, where it would point the name out.
    if anonymous and (names := anonymisation.names_with_identity(case.holding(plan.record))):
        told = f"The patient's name or ID seems to be in {quoted(names)}. Rename before you share the files."
        found.append(Notice(Code.EXPORT_MAY_IDENTIFY, ", ".join(names), told))
    return found


def _as_listed(plan: Plan, further: Sequence[Notice], *, anonymous: bool) -> Plan:
    """Return the plan with the notices that its files list."""
    plan = anonymisation.without_file_names(plan) if anonymous else plan
    return replace(plan, dose_notices=(*plan.dose_notices, *further))


def _as_exported(case: Case, plan: Plan, *, anonymous: bool, images: bool) -> Case:
    case = case.holding(plan.record)
    case = anonymisation.without_identity(case) if anonymous else case
    return case if images else anonymisation.without_images(case)


def _changes(case: Case, plan: Plan, *, anonymous: bool) -> list[Notice]:
    remains = anonymisation.what_remains(case) if anonymous else []
    rounded = rounding_notices(plan.problem.outlines, case.grid)
    return [*rounded, *structure_export_notices(case), *remains]


def _write_report(
    case: Case,
    plan: Plan,
    path: Path,
    picture: NDArray[Any] | None,
    *,
    with_face: bool = True,
    compared: Plan | None = None,
    cancelled: CancelCheck = never,
) -> None:
    from core.report.pdf import write_report  # only an export should wait for ReportLab to load

    write_report(
        case,
        plan,
        path,
        picture if with_face else None,
        with_skin=with_face,
        compared=compared,
        cancelled=cancelled,
    )


def write_nifti(
    case: Case,
    folder: str | os.PathLike[str],
    plan: Plan | None = None,
    *,
    images: bool = True,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> tuple[list[Path], list[Notice]]:
    """Do the work of `export_nifti`. What an earlier export left goes, so that no stale file stays."""
    if plan:
        require_current(case, plan)
        case = with_margins_as_structures(case, plan.problem)
    targets = [without_specks(each.structure) for each in plan.problem.targets] if plan else []
    writers = nifti_writers(case, plan.dose if plan else None, targets, images=images, cancelled=cancelled)
    if not writers:
        raise InputError("There is nothing to export.")
    paths, notices = [Path(folder, name) for name in writers], []
    written = set(map(str, paths))  # as text, since Windows takes paths that differ by case for equal
    stale = [path for path in earlier_files(Path(folder)) if str(path) not in written and is_own_file(path)]
    require_replaceable(case, [*paths, *stale])
    with replacing_together(paths, removing=stale) as drafts:
        for done, (path, write, draft) in enumerate(zip(paths, writers.values(), drafts, strict=True)):
            stop_if(cancelled)
            progress(Progress(done / len(paths), f"Writing {path.name}"))
            notices += write(draft)
    return paths, notices


def export_nifti(
    case: Case,
    folder: str | os.PathLike[str],
    plan: Plan | None = None,
    *,
    images: bool = True,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> tuple[list[Path], list[str]]:
    """Write the image, the structures, the skin and any plan's dose as NIfTI files on one grid.

    Args:
        case: What to write.
        folder: Where the files go. Those of an earlier export there are removed.
        plan: The plan whose dose is written too.
        images: Whether the image is written.
        progress: Called as each file is begun.
        cancelled: Polled; once it is true, `Cancelled` is raised and no file is changed.

    Returns:
        The paths of the files, and the text of a warning for each shape that the grid changes.
    """
    paths, notices = write_nifti(case, folder, plan, images=images, progress=progress, cancelled=cancelled)
    return paths, list(warning_texts(notices))


def export_structures(case: Case, path: str | os.PathLike[str]) -> None:
    """Write an RT structure set alone."""
    if not case.structures:
        raise InputError("There is no structure to export.")
    require_replaceable(case, [Path(path)])
    with replacing(Path(path)) as draft:
        save(structure_set_object(_with_uids(case)), draft)


def structure_export_notices(case: Case) -> list[Notice]:
    """Return what DICOM makes us change in an RT structure set."""
    return [*structure_set_notices(case), *changed_identity_notices(case.identity)]


def require_current(case: Case, plan: Plan) -> None:
    for structure in plan.problem.outlines:
        now = case.find(structure.uid)
        if now is None or (now.name, now.region) != (structure.name, structure.region):
            raise InputError(f'The plan is out of date: "{structure.name}" has changed. Plan again.')
    if plan.problem.has_summed_limits and set(plan.problem.earlier) != set(case.earlier):
        raise InputError(
            "The plan is out of date: its summed limits are not over the case's earlier courses. Plan again."
        )


def require_replaceable(case: Case, paths: list[Path]) -> None:
    """Refuses to overwrite what was opened, or DICOM or NIfTI that another program wrote."""
    for path in filter(Path.is_file, paths):
        if any(source.exists() and path.samefile(source) for source in case.source_files):
            raise InputError(f"{path} is one of the files that were opened. Choose another place.")
        if path.suffix == ".dcm":
            with reading(path.name):
                maker = text(read_dataset(SourceFile(path), pixels=False), "Manufacturer")
            is_foreign = maker != OWN_MANUFACTURER
        else:
            is_foreign = path.name.endswith(".nii.gz") and not is_own_file(path)
        if is_foreign:
            raise InputError(f"{path} was written by another program. Choose another place.")


def _with_uids(case: Case) -> Case:
    """Add the UIDs that the objects of a set must share, where the input had none."""
    names = ("study_uid", "frame_of_reference_uid")
    missing = {name: generate_uid(None) for name in names if not getattr(case.identity, name)}
    return replace(case, identity=replace(case.identity, **missing))
