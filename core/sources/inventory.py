"""Notices for the files that no reader took, so that nobody takes them for loaded."""

from collections.abc import Iterable

from core.notices import MAX_SUBJECTS, Code, Notice, some_of
from core.sources.files import SourceFile

_MAX_FILES_NAMED = 10
_OTHER_VOLUMES = (".mnc", ".img", ".img.gz", ".vtk", ".vti", ".npy", ".npz", ".h5", ".mat")
_ADVICE_BY_ENDING = {
    _OTHER_VOLUMES: "(a format that is not read). Convert it to NIfTI, if it is an image or a mask",
    (".stl", ".obj", ".ply", ".vtp"): "(a surface). Convert it to a mask, if it is a structure",
    (".zip",): "(zip file, which opens only when it is itself given)",
    (".dcm",): "(not a DICOM file)",
}


def untaken_notices(files: Iterable[SourceFile]) -> list[Notice]:
    """Return a warning for each file that may hold images or structures, and one note for all the others."""
    notices, ignored = [], []
    for file in files:
        name = file.name
        fitting = (advice for endings, advice in _ADVICE_BY_ENDING.items() if name.lower().endswith(endings))
        advice = next(fitting, None)
        if advice and not file.base_name.startswith("._"):  # macOS leaves one such beside every file
            notices.append(Notice(Code.FILE_NOT_USED, name, f"Not used: {name} {advice}."))
        else:
            ignored.append(name)
    if ignored:
        text = (
            f"Not read, since they are neither images nor structures: {some_of(ignored, _MAX_FILES_NAMED)}."
        )
        notices.append(Notice(Code.FILE_IGNORED, some_of(ignored, MAX_SUBJECTS), text))
    return notices


def repeat_notice(file: SourceFile) -> Notice:
    return Notice(Code.FILE_REPEATED, file.name, f"{file.name} repeats another file, and counts once.")
