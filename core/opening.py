"""Opening a case from whatever the user gives."""

from collections.abc import Iterable
from dataclasses import replace

from core.case.snapshot import Case
from core.casefile.reader import is_case_file, read_case
from core.dicom.load import choose_source, load_case
from core.dicom.scan import PathLike, scan
from core.dose.skin_finder import find_skin
from core.errors import InputError
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never


def open_case(
    paths: Iterable[PathLike],
    *,
    series_uid: str | None = None,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Case:
    """A .shotplan file; or one image series, with its skin and the structures that belong on it."""
    paths = list(paths)
    if saved := saved_case_among(paths):
        return read_case(saved, cancelled=cancelled)
    found = scan(paths, progress=progress, cancelled=cancelled)
    source = choose_source(found, series_uid)
    case = load_case(found, source, progress=progress, cancelled=cancelled)
    is_named = series_uid or any(source.uid in each.series_uids for each in found.structure_sets)
    if not is_named and sum(not series.problem for series in found.series) > 1:
        note = f"There are several series, and {source.label} was used. Its UID is {source.uid}."
        case = replace(case, import_warnings=(*case.import_warnings, note))
    return with_skin(case, progress=progress, cancelled=cancelled)


def saved_case_among(paths: list[PathLike]) -> PathLike | None:
    if not any(map(is_case_file, paths)):
        return None
    if len(paths) > 1:
        raise InputError("A .shotplan case is whole in itself. Open it alone.")
    return paths[0]


def with_skin(
    case: Case, *, progress: ProgressCallback = ignore_progress, cancelled: CancelCheck = never
) -> Case:
    if case.image is None:
        return case
    progress(Progress(1.0, "Finding the skin"))
    return replace(case, skin=find_skin(case.image, cancelled=cancelled))
