"""A case made fit to share, and what it still gives away. docs/files.md says what is promised."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from pydicom.uid import generate_uid

from core.case.identity import Identity
from core.case.snapshot import Case
from core.dose.skin import Skin
from core.imaging.image import Series
from core.model.plan import PlanRecord
from core.notices import Code, Notice
from core.structures.structure import Structure

ANONYMOUS = Identity(patient_name="Anonymous^", patient_id="ANONYMOUS")
AnyPlan = TypeVar("AnyPlan", bound=PlanRecord)
_QUOTING = (
    Code.PLAN_FILES_DOUBTFUL,
    Code.PLAN_FILE_CHOSEN,
    Code.SERIES_REGISTERED,
    Code.PLAN_VALUE_NOT_USED,
    Code.PLAN_TARGET_MATCHED,
    Code.PLAN_TARGET_NOT_EVALUATED,
)
_SURFACE_NAMES = re.compile(r"\b(skin|body|external|skull|face)\b", re.IGNORECASE)
_LARGEST_BRAIN_CC = 1900  # anything larger is taken for an outline of the head
_SHORTEST_NAME = 3  # letters; initials would match almost any structure's name


def without_identity(case: Case) -> Case:
    """Return the case with no name, ID, date or UID from the patient's files. See `what_remains`."""

    def plain(series: Series) -> Series:
        image = replace(
            series.image,
            series_uid=generate_uid(None),
            description="",
            source_slices=(),
            notices=(),
            frame_of_reference_uid="",
        )
        return Series(image, series.motion)

    prescription = case.prescription
    if prescription.treated_on:  # the day of treatment identifies a patient too
        rate = prescription.treatment_rate_gy_per_min
        prescription = prescription.with_settings(
            dose_rate_gy_per_min=rate, calibrated_on=None, treated_on=None
        )
    return replace(
        case,
        series=tuple(map(plain, case.series)),
        identity=ANONYMOUS,
        import_notices=withheld(case.file_notices),
        prescription=prescription,
        plans=tuple(map(without_file_names, case.plans)),
        earlier=tuple(replace(each, date=None, notices=withheld(each.notices)) for each in case.earlier),
        source_files=frozenset(),
    )


def without_file_names(plan: AnyPlan) -> AnyPlan:
    """Return the plan without its lock, and without those of its notices that may quote a file or a date."""
    kept = [each for each in plan.origin_notices if each.code not in _QUOTING]
    quoting = [each for each in plan.origin_notices if each.code in _QUOTING]
    asked = tuple(each for each in plan.problem.notices if each.code is not Code.CALIBRATION_NOT_USED)
    earlier = tuple(replace(each, date=None, notices=()) for each in plan.problem.earlier)
    return replace(
        plan,
        problem=replace(plan.problem, notices=asked, earlier=earlier),
        lock=None,
        origin_notices=(*kept, *withheld(quoting)),
    )


def withheld(notices: Sequence[Notice]) -> tuple[Notice, ...]:
    """Return what stands in for notices that quote files and series, whose names often hold the patient's."""
    if any(each.code.is_listed for each in notices):
        text = "The import gave warnings, left out here with the patient's identity."
        return (Notice(Code.WARNINGS_WITHHELD, "files", text),)
    text = "The import gave notes, left out here with the patient's identity."
    return (Notice(Code.NOTICES_WITHHELD, "files", text),) if notices else ()


def without_images(case: Case) -> Case:
    """Return the case with no series. A skin that a plan uses stays, since its dose is calculated from it."""
    skin = case.image_skin if any(plan.problem.skin is case.image_skin for plan in case.plans) else None
    return replace(
        case,
        series=(),
        drawn_on={},
        earlier=tuple(replace(each, series=None) for each in case.earlier),
        skin_series=0,
        skin=skin,
        image_skin=skin,
        import_notices=case.file_notices,
    )


def what_remains(case: Case) -> list[Notice]:
    """Return warnings of what may identify the patient, even without the identity."""
    found = [
        "The names of structures and plans are kept as they are. Check that none holds a patient's or a "
        "doctor's name."
    ]
    if case.series:
        found.append(
            "The images are kept, in case.shotplan and as slices in report.pdf, and may show the face. "
            "Export without images (--no-images) to leave them out."
        )
    if _skins(case):
        found.append("The skin is kept in case.shotplan for the dose, and may show the shape of the face.")
    if outlines := [f'"{each.name}"' for each in case.structures if _is_surface(each, case)]:
        found.append(
            f"The outline {' and '.join(outlines)} is kept in rtstruct.dcm and case.shotplan, "
            "and may show the shape of the face."
        )
    return [Notice(Code.EXPORT_MAY_IDENTIFY, "export", text) for text in found]


def names_with_identity(case: Case) -> list[str]:
    """Return the names of structures and plans that hold a part of the patient's name, or the ID."""
    parts = [*re.split(r"[\s^=,]+", case.identity.patient_name), case.identity.patient_id]
    telling = [part.casefold() for part in parts if len(part.encode(errors="replace")) >= _SHORTEST_NAME]
    planned = (each for plan in case.plans for each in plan.problem.structures)
    names = dict.fromkeys(
        [each.name for each in (*case.structures, *planned)]
        + [each.name for each in case.plans]
        + [each.name for each in case.measurements]
        + [each.name for course in case.earlier for each in course.delivered.targets]
    )
    return [name for name in names if any(part in name.casefold() for part in telling)]


def _skins(case: Case) -> list[Skin]:
    plans = [*case.plans, *filter(None, (each.delivered.plan for each in case.earlier))]
    return [skin for skin in (case.skin, case.image_skin, *(plan.problem.skin for plan in plans)) if skin]


def _is_surface(structure: Structure, case: Case) -> bool:
    return not structure.is_empty and (
        bool(_SURFACE_NAMES.search(structure.name.replace("_", " ")))
        or any(skin.outline_name == structure.name for skin in _skins(case))
        or structure.volume_cc > _LARGEST_BRAIN_CC
    )
