"""From the files that hold a plan to what they state. A file's kind is told by its contents."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pydicom import Dataset

from core.case.snapshot import Case
from core.dicom.headers import looks_like_dicom, read_dataset, text
from core.dicom.rtdose import further_series_of, is_whole_dose, misplacement, read_dose
from core.dose.boxes import DoseBoxes, joined_boxes
from core.errors import InputError
from core.geometry import as_point
from core.importing.plans import rt_plan
from core.importing.plans.plan_json import read_plan_json
from core.importing.plans.shot_table import read_shot_table
from core.importing.plans.stated_plan import StatedPlan
from core.notices import Code, Notice, some_of
from core.sources.files import SourceFile, list_files
from core.sources.findings import name_of_series
from core.sources.own_exports import PLAN_FILE, SUM_FILE, own_exports
from core.support.files import PathLike, readable, reading, real_path
from core.support.spreadsheets import decoded_table
from core.support.work import CancelCheck, never, stop_if

_MOST_TEXT_BYTES = 20_000_000
_TEXT_SUFFIXES = (".json", ".csv", ".tsv")
_WORKBOOKS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")
_MOST_DISAGREEMENT = 0.1  # of the maximum; grids of other spacings differ by less
_UNPLACED = (
    "The case has no DICOM frame of reference, so the plan is assumed to be this patient's, "
    "and in the case's coordinates."
)


class _Object(NamedTuple):
    source: SourceFile
    header: Dataset


def read_any(case: Case, paths: Sequence[Path], cancelled: CancelCheck = never) -> StatedPlan:
    """Read shots, if one file is given that is no RT dose; and otherwise the doses."""
    is_one_file = len(paths) == 1 and paths[0].is_file()
    if is_one_file and not _objects(paths, "RTDOSE", cancelled, lenient=True):
        return read_shots(case, paths[0])
    return read_doses(case, paths, cancelled)


def are_plan_files(paths: Sequence[Path]) -> bool:
    """Return whether these files can only be a plan's, and so belong to a case that is open already."""

    def is_one(path: Path) -> bool:
        if not path.is_file():
            return False
        if path.suffix.lower() in _TEXT_SUFFIXES:
            return len(paths) == 1
        is_dicom = os.access(path, os.R_OK) and looks_like_dicom(SourceFile(path))
        return is_dicom and any(_objects([path], kind, never, lenient=True) for kind in ("RTDOSE", "RTPLAN"))

    return bool(paths) and all(map(is_one, paths))


def read_shots(case: Case, path: PathLike) -> StatedPlan:
    """Read a plan.json, our RT plan, or a shot table."""
    source = SourceFile(Path(path))
    if not source.path.is_file():
        raise InputError(f"{source.path} {'is not a file' if source.path.exists() else 'does not exist'}.")
    with reading(source.name):
        plan = _from_dicom(source, case) if looks_like_dicom(source) else _from_text(source)
    if not plan.shots:
        raise InputError(f"{source.name} lists no shots.")
    return replace(plan, files=frozenset([real_path(source.path)]))


def having_read(case: Case, plan: StatedPlan) -> Case:
    """Return the case with the plan's files among those that were used, and that no export may overwrite."""
    used, notices = plan.files, list(case.import_notices)
    if plan.dose and any(each.code is Code.PLAN_FILE_NOT_USED for each in notices):
        opened = _objects(sorted(filter(Path.is_file, case.source_files)), "RTDOSE", never, lenient=True)
        others = [
            each.source
            for each in opened
            if real_path(each.source.path) not in used
            and is_whole_dose(each.header)
            and _is_placed(each, case)
        ]
        if any(each.code is Code.PLAN_FILE_CHOSEN for each in plan.notices):  # which names these
            used |= {each.source.path for each in opened if not is_whole_dose(each.header)}
        if names := [each.name for each in others]:
            text = f"Not used: {some_of(names)} (RT dose). To evaluate every box, give their folder."
            notices.append(Notice(Code.PLAN_FILES_DOUBTFUL, ", ".join(names), text))
            used |= {each.path for each in others}
    paths = [readable(path.as_posix()) for path in used]
    kept = (
        each
        for each in notices
        if each.code is not Code.PLAN_FILE_NOT_USED or not any(p.endswith(f"/{each.subject}") for p in paths)
    )
    return replace(case, source_files=case.source_files | plan.files, import_notices=tuple(kept))


def frames_of_plan(paths: Iterable[PathLike], cancelled: CancelCheck = never) -> set[str]:
    """Return the frames of reference of the RT doses among these files, or else of the RT plans."""
    # A plan.json states none, but the RT plan of its export does.
    beside = (path.with_name("rtplan.dcm") if path.name == PLAN_FILE else path for path in map(Path, paths))
    roots = list(filter(os.path.exists, beside))
    found = _objects(roots, "RTDOSE", cancelled, lenient=True) or _objects(
        roots, "RTPLAN", cancelled, lenient=True
    )
    return {text(each.header, "FrameOfReferenceUID") for each in found} - {""}


def _from_dicom(source: SourceFile, case: Case) -> StatedPlan:
    dataset = read_dataset(source, pixels=False)
    if (modality := text(dataset, "Modality")) != "RTPLAN":
        advice = " Give it with --rtdose." if modality == "RTDOSE" else ""
        raise InputError(f"{source.name} is DICOM {modality or 'of no kind'}, and not an RT plan.{advice}")
    if cause := misplacement(dataset, case.identity):
        series = further_series_of(dataset, case)
        advice = f" Open the case with {name_of_series(series)} as its first series." if series else ""
        raise InputError(f"{source.name} cannot be used: {cause}.{advice}")
    plan = rt_plan.read_own_plan(dataset, source.name)
    return replace(plan, notices=(*_placing_notices(case), *plan.notices))


def _from_text(source: SourceFile) -> StatedPlan:
    content = source.head(_MOST_TEXT_BYTES + 1)
    if content.startswith(_WORKBOOKS):
        raise InputError(f"{source.name} is a workbook or an archive. Save the table of shots as CSV.")
    if len(content) > _MOST_TEXT_BYTES:
        raise InputError(f"{source.name} is too large to be a list of shots.")
    whole = decoded_table(content)
    is_json = whole.lstrip().startswith("{") or source.name.lower().endswith(".json")
    return (read_plan_json if is_json else read_shot_table)(whole, source.name)


def read_doses(case: Case, paths: Iterable[PathLike], cancelled: CancelCheck = never) -> StatedPlan:
    """Read every RT dose in these files and folders as one plan's, with its RT plan if there is one."""
    roots = [Path(path) for path in paths]
    doses = _objects(roots, "RTDOSE", cancelled)
    if not doses:
        where = ", ".join(map(readable, roots))
        raise InputError(f"{where} cannot be used: it holds no RT dose grid.")
    doses, notices = _plan_doses(doses, case)
    names = some_of([each.source.name for each in doses])

    dose = joined_boxes([read_dose(each.source, case) for each in doses])
    if isinstance(dose, DoseBoxes) and dose.disagreement_gy > _MOST_DISAGREEMENT * dose.max_gy:
        raise InputError(
            f"{names} differ by {dose.disagreement_gy:.1f} Gy where they overlap, so they are not boxes "
            "of one plan's whole dose. Give one plan's files."
        )
    plan_uids = _plan_uids(doses)
    notices += _placing_notices(case)
    if len(plan_uids) > 1:
        told = f"The doses refer to {len(plan_uids)} RT plans, but are evaluated as one plan's."
        notices.append(Notice(Code.PLAN_FILES_DOUBTFUL, names, told))
    plan = _plan_beside(case, roots, plan_uids, cancelled)
    if series := further_series_of(doses[0].header, case):
        moved = (
            replace(shot, center_mm=as_point((series.motion @ (*shot.center_mm, 1))[:3]))
            for shot in plan.listed_shots
        )
        told = f"The dose is on {name_of_series(series)}, and was placed by that series' registration."
        plan = replace(plan, listed_shots=tuple(moved), frame=None)
        notices.append(Notice(Code.SERIES_REGISTERED, "dose", told))
    files = frozenset(real_path(each.source.path) for each in doses)
    return replace(plan, dose=dose, files=files | plan.files, notices=(*notices, *plan.notices))


def _plan_doses(doses: list[_Object], case: Case) -> tuple[list[_Object], list[Notice]]:
    """Return the whole plan's doses for this case. If there is none, reading what is left gives the cause."""
    whole = [each for each in doses if is_whole_dose(each.header)] or doses
    own = [each for each in whole if not misplacement(each.header, case.identity)]
    placed = own or [each for each in whole if _is_placed(each, case)] or whole
    # A box of the same plan that is elsewhere shows that something is wrong, so it stays, to be refused.
    sources, plans = {each.source for each in placed}, _plan_uids(placed)
    placed = [each for each in whole if each.source in sources or _plan_uids([each]) & plans]
    used, notices = some_of([each.source.name for each in placed]), []
    for code, among, kept, what in (
        (Code.PLAN_FILE_CHOSEN, doses, whole, "of single beams, only DVHs, or not physical doses"),
        (Code.PLAN_FILES_DOUBTFUL, whole, placed, "of another patient or frame of reference"),
    ):
        sources = {each.source for each in kept}
        if names := some_of([each.source.name for each in among if each.source not in sources]):
            notices.append(
                Notice(code, names, f"The dose is that of {used}. Not used, being {what}: {names}.")
            )
    return placed, notices


def _plan_uids(doses: Iterable[_Object]) -> set[str]:
    plans = (item for each in doses for item in each.header.get("ReferencedRTPlanSequence") or [])
    return {text(item, "ReferencedSOPInstanceUID") for item in plans}


def _is_placed(found: _Object, case: Case) -> bool:
    return not misplacement(found.header, case.identity) or bool(further_series_of(found.header, case))


def _plan_beside(case: Case, roots: list[Path], uids: set[str], cancelled: CancelCheck) -> StatedPlan:
    """Read the RT plan that the doses refer to; or else the only one, if nothing speaks against it."""

    def usable(paths: Sequence[Path]) -> list[_Object]:
        found = _objects(paths, "RTPLAN", cancelled, lenient=True)
        return [each for each in found if _is_placed(each, case)]

    given, opened = usable(roots), usable(sorted(filter(Path.is_file, case.source_files)))
    every = {text(each.header, "SOPInstanceUID"): each for each in (*opened, *given)}
    chosen, notices = [each for uid, each in every.items() if uid in uids], []
    if not chosen:
        chosen = given if uids else [*every.values()]
        told = "The dose does not refer to the RT plan that came with it, which is used all the same."
        notices.append(Notice(Code.PLAN_FILES_DOUBTFUL, "RT plan", told))
    if len(chosen) != 1:
        cause = "No RT plan among the files is this dose's alone, so none is used."
        return StatedPlan(notices=(Notice(Code.PLAN_FILES_DOUBTFUL, "RT plan", cause),) if every else ())
    with reading(chosen[0].source.name):
        plan = rt_plan.read_beside_dose(chosen[0].header, _roi_names(chosen[0].header, case, cancelled))
    files = frozenset([real_path(chosen[0].source.path)])
    return replace(plan, files=files, notices=(*notices, *plan.notices))


def _roi_names(plan: Dataset, case: Case, cancelled: CancelCheck) -> rt_plan.RoiNames:
    """Return the names by number of the structure set that a plan refers to, if that was opened."""
    if not any("ReferencedROINumber" in each for each in plan.get("DoseReferenceSequence") or []):
        return {}
    uids = {
        text(each, "ReferencedSOPInstanceUID") for each in plan.get("ReferencedStructureSetSequence") or []
    }
    sets = _objects(sorted(filter(Path.is_file, case.source_files)), "RTSTRUCT", cancelled, lenient=True)
    return {
        int(roi.ROINumber): " ".join(text(roi, "ROIName").split())
        for each in sets
        if text(each.header, "SOPInstanceUID") in uids
        for roi in each.header.get("StructureSetROISequence") or []
        if text(roi, "ROINumber").isdecimal()
    }


def _objects(
    roots: Sequence[Path], modality: str, cancelled: CancelCheck, *, lenient: bool = False
) -> list[_Object]:
    """Return the objects of a modality. A damaged file may be one, so only `lenient` skips it.

    Those of an export of ours in a folder further down count only if there are no others.
    """
    found = []
    files = list_files(roots, cancelled)[0]
    for source in files:
        stop_if(cancelled)
        try:
            with reading(source.name):
                if looks_like_dicom(source):
                    header = read_dataset(source, pixels=False)
                    if text(header, "Modality") == modality:
                        found.append(_Object(source, header))
        except InputError:
            if not lenient:
                raise
    given = {SourceFile(root).parts for root in roots}
    exports = own_exports([each for each in files if each.parts not in given])
    below = {file for folder, own in exports.items() if folder not in given for file in own}
    found = [each for each in found if each.source not in below] or found
    # The sum with earlier courses lies beside the dose of this one.
    sums = {file for own in exports.values() for file in own if file.base_name == SUM_FILE}
    return [each for each in found if each.source not in sums]


def _placing_notices(case: Case) -> list[Notice]:
    return (
        []
        if case.identity.frame_of_reference_uid
        else [Notice(Code.PLAN_VALUE_ASSUMED, "patient", _UNPLACED)]
    )
