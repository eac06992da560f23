"""What an earlier export has left in a folder, so that none of it stays beside a new plan."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from core.case.snapshot import Case
from core.errors import InputError
from core.notices import Code, Notice, some_of
from core.sources.files import SourceFile
from core.sources.own_exports import (
    DICOM_FILES,
    OTHER_FILES,
    PLAN_FILE,
    STRUCTURES_FOLDER,
    earlier_files,
    own_exports,
)
from core.support.files import readable, remove_drafts

MATCHING_FOLDER = "matching"
NIFTI_FOLDER = "nifti"
_MAX_FILES_NAMED = 8


class Leftovers(NamedTuple):
    removed: list[Path]
    notices: list[Notice]


def leftovers(case: Case, folder: Path, written: Collection[Path]) -> Leftovers:
    """Return the earlier plan's files that are not `written` now, and a warning for those that have to stay.

    Only what an export of ours wrote is removed, and never a file that was opened.
    """
    there, own = _earlier_files(folder)
    stale = [path for path in there if not _is_among(path, written)]
    has_plan = any(path.parent == folder and path.name in (PLAN_FILE, *DICOM_FILES) for path in own)
    removed = [path for path in stale if has_plan and path in own and not _is_among(path, case.source_files)]
    kept = [path for path in stale if path not in removed and (path in own or path.parent == folder)]
    kept = [path for path in kept if path in own or not _is_among(path, case.source_files)]
    notices = []
    for code, paths, text in (
        (Code.FILES_REMOVED, removed, "These files were an earlier plan's, and were removed"),
        (Code.STALE_FILES, kept, "These files were in the folder before, and are not of this run"),
    ):
        # A structure's file is named after it, and an anonymous export may not quote the earlier names.
        shown = (path.parent if path.parent.name == STRUCTURES_FOLDER else path for path in paths)
        if names := list(dict.fromkeys(path.relative_to(folder).as_posix() for path in shown)):
            notices.append(Notice(code, ", ".join(names), f"{text}: {some_of(names, _MAX_FILES_NAMED)}."))
    return Leftovers(removed, notices)


def require_other_folder(folder: Path, read: Collection[Path]) -> None:
    """Refuse to put an evaluation in the place of the exported plan that it reads."""
    own = _earlier_files(folder)[1]
    has_shots = any(path.name == "rtplan.dcm" for path in own)
    if has_shots and any(_is_among(path, own) or _is_among(path.parent, [folder]) for path in read):
        raise InputError(
            f"{readable(folder)} holds the plan that is evaluated, whose files would be replaced. "
            "Choose another place."
        )


def tidy(folder: Path) -> None:
    """Remove the drafts of a killed export, and the folders that a removal has emptied."""
    nifti = folder / NIFTI_FOLDER
    for each in (folder / MATCHING_FOLDER, nifti / STRUCTURES_FOLDER, nifti, folder / STRUCTURES_FOLDER):
        remove_drafts(each)
        with suppress(OSError):  # it is not empty, or not there
            each.rmdir()
    remove_drafts(folder)


def _earlier_files(folder: Path) -> tuple[list[Path], list[Path]]:
    """Return the files that lie where an export writes, and those of them that one wrote."""
    names = (PLAN_FILE, *DICOM_FILES, *OTHER_FILES)
    there = [place / name for place in (folder, folder / MATCHING_FOLDER) for name in names]
    there = [*filter(Path.is_file, there), *earlier_files(folder), *earlier_files(folder / NIFTI_FOLDER)]
    return there, [
        each.path for files in own_exports(list(map(SourceFile, there))).values() for each in files
    ]


def _is_among(path: Path, others: Collection[Path]) -> bool:
    for other in others:
        with suppress(OSError):
            if path.samefile(other):
                return True
    return False
