"""Telling our own earlier exports from the input that they lie among."""

import gzip
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PurePath

from core.errors import InputError
from core.notices import Code, Notice
from core.sources.files import SourceFile
from core.support.files import readable, reading

Folder = tuple[str, ...]

OWN_MARK = "shotplan"  # our DICOM objects' manufacturer, and how our NIfTI files' description begins
PLAN_FILE, SUM_FILE = "plan.json", "rtdose-sum.dcm"
DICOM_FILES = ("rtstruct.dcm", "rtplan.dcm", "rtdose.dcm", SUM_FILE)
OTHER_FILES = ("report.pdf", "case.shotplan", "comparison.csv")
IMAGE_FILE, DOSE_FILE, SKIN_FILE = "image.nii.gz", "dose.nii.gz", "skin.nii.gz"
STRUCTURES_FOLDER = "structures"
_OWN_MANUFACTURER = b"\x08\0\x70\0\x08\0\0\0" + OWN_MARK.encode()  # the attribute, as we encode it
_PLAN_KEYS = (b'"format"', b'"method"', b'"unit"')  # every release's plan.json has these near its top


def own_exports(files: Sequence[SourceFile]) -> dict[Folder, list[SourceFile]]:
    """Return the files that an export of ours wrote, by the folder that it was given."""
    planned = {each.folder for each in files if each.base_name == PLAN_FILE and _is_own_plan(each)}
    planned |= {each.folder for each in files if each.base_name == "rtplan.dcm" and _is_own_dicom(each)}
    exports: dict[Folder, list[SourceFile]] = {}
    for file in files:
        name, is_mask = file.base_name, file.folder[-1:] == (STRUCTURES_FOLDER,)
        if is_mask or name in (IMAGE_FILE, DOSE_FILE, SKIN_FILE):
            if name.endswith(".nii.gz") and is_own_nifti(file):
                exports.setdefault(file.folder[:-1] if is_mask else file.folder, []).append(file)
        elif file.folder in planned and (
            name in (PLAN_FILE, *OTHER_FILES) or (name in DICOM_FILES and _is_own_dicom(file))
        ):
            exports.setdefault(file.folder, []).append(file)
    # One of our images or skins that was copied among a case's masks is input like them.
    return {
        folder: own
        for folder, own in exports.items()
        if len(own) > 1 or own[0].base_name not in (IMAGE_FILE, SKIN_FILE)
    }


def ignored_notice(folder: Folder) -> Notice:
    name = readable(PurePath(*folder[-2:]).as_posix())
    told = f"The files that shotplan exported to {name} were not read. To open them, give their paths."
    return Notice(Code.OWN_EXPORT_IGNORED, name, told)


def earlier_files(folder: Path) -> list[Path]:
    """Return the files that lie where a NIfTI export writes, whoever wrote them."""
    named = [folder / name for name in (IMAGE_FILE, DOSE_FILE, SKIN_FILE)]
    return list(filter(Path.is_file, [*named, *sorted((folder / STRUCTURES_FOLDER).glob("*.nii.gz"))]))


def is_own_nifti(source: SourceFile) -> bool:
    with suppress(InputError), reading(source.name), source.open() as file, gzip.open(file) as unpacked:
        return unpacked.read(348)[148:].startswith(OWN_MARK.encode())  # the header's description
    return False


def _is_own_plan(file: SourceFile) -> bool:
    with suppress(InputError), reading(file.name):
        return all(key in file.head(2048) for key in _PLAN_KEYS)
    return False


def _is_own_dicom(file: SourceFile) -> bool:
    with suppress(InputError), reading(file.name):
        return _OWN_MANUFACTURER in file.head(2048)
    return False
