"""A case made fit to share, and what it still gives away. docs/files.md says what is promised."""

import re
from dataclasses import replace

from pydicom.uid import generate_uid

from core.case.identity import Identity
from core.case.series import with_other_series
from core.case.snapshot import Case
from core.dose.skin import Skin
from core.imaging.image import Image
from core.structures.structure import Structure

ANONYMOUS = Identity(patient_name="Anonymous^", patient_id="ANONYMOUS")
_SURFACE_NAMES = re.compile(r"\b(skin|body|external|skull|face)\b", re.IGNORECASE)
_LARGEST_BRAIN_CC = 1900  # anything larger is taken for an outline of the head
_SHORTEST_NAME = 3  # letters; initials would match almost any structure's name


def without_identity(case: Case) -> Case:
    """No name, ID, date or UID from the patient's files is left. See `what_remains` for what is."""

    def plain(image: Image) -> Image:
        return replace(
            image,
            series_uid=generate_uid(None),
            description="",
            source_slices=(),
            warnings=(),
            frame_of_reference_uid="",
        )

    return replace(
        with_other_series(case, [replace(each, image=plain(each.image)) for each in case.other_series]),
        identity=ANONYMOUS,
        image=case.image and plain(case.image),
        # Warnings quote the names of files and series, which often hold the patient's.
        import_warnings=("The import gave warnings, left out here with the patient's identity.",)
        * bool(case.file_warnings),
        source_files=frozenset(),
    )


def without_images(case: Case) -> Case:
    """A skin that a plan uses stays, since the plan's dose is calculated from it when the case is opened."""
    skin = case.image_skin if any(plan.problem.skin is case.image_skin for plan in case.plans) else None
    return replace(
        case,
        image=None,
        second_image=None,
        later_series=(),
        drawn_on={},
        skin_series=0,
        skin=skin,
        image_skin=skin,
        import_warnings=case.file_warnings,
    )


def what_remains(case: Case) -> list[str]:
    """Warnings of what may identify the patient, even without the identity."""
    found = [
        "The names of structures and plans are kept as they are. Check that none holds a patient's or a "
        "doctor's name."
    ]
    if case.image or case.other_series:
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
    return found


def names_with_identity(case: Case) -> list[str]:
    """The names of structures and plans that hold a part of the patient's name, or the ID."""
    parts = [*re.split(r"[\s^=,]+", case.identity.patient_name), case.identity.patient_id]
    telling = [part.casefold() for part in parts if len(part.encode(errors="replace")) >= _SHORTEST_NAME]
    planned = (each for plan in case.plans for each in plan.problem.structures)
    names = dict.fromkeys([each.name for each in (*case.structures, *planned)] + [p.name for p in case.plans])
    return [name for name in names if any(part in name.casefold() for part in telling)]


def _skins(case: Case) -> list[Skin]:
    return [
        skin for skin in (case.skin, case.image_skin, *(plan.problem.skin for plan in case.plans)) if skin
    ]


def _is_surface(structure: Structure, case: Case) -> bool:
    return not structure.is_empty and (
        bool(_SURFACE_NAMES.search(structure.name.replace("_", " ")))
        or any(skin.outline_name == structure.name for skin in _skins(case))
        or structure.volume_cc > _LARGEST_BRAIN_CC
    )
