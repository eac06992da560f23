"""Filling a newly opened case with the structures and the further series that its files hold."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from core.case.series import skin_of_series, with_skin
from core.case.snapshot import Case
from core.errors import InputError
from core.importing.additions import (
    is_needed,
    read_series,
    with_addition,
)
from core.importing.choice import series_list, sources_named
from core.importing.placement import holds, series_elsewhere
from core.notices import Code, Notice, explaining
from core.sources.findings import Findings, ImageSource, StructureSource, name_of_series, refusal
from core.structures.structure import name_matches
from core.support.work import CancelCheck, Progress, ProgressCallback


def series_choices(case: Case, found: Findings) -> list[ImageSource]:
    """Return the patient's usable series that the case lacks, those in its own frame of reference first."""
    others = [each for each in found.images if not holds(case, each)]
    usable = [each for each in others if not each.problem]
    if not usable:
        cause = " ".join(map(refusal, others[:3])) or "There is no other image series among these files."
        raise InputError(cause, notices=explaining(found.notices))
    same = [each for each in usable if each.header.may_be_of(case.identity)]
    if not same:
        header = usable[0].header
        raise InputError(f"{header.label} belongs to another patient, {header.identity.summary}.")
    return sorted(same, key=lambda each: not each.header.identity.shares_frame_with(case.identity))


def with_further_series(
    case: Case, found: Findings, names: Sequence[str], progress: ProgressCallback, cancelled: CancelCheck
) -> tuple[Case, list[StructureSource]]:
    """Add the series that are named, or that a registration or their own structures call for.

    Return the case, and the sets that were read with them.
    """
    asked = [source for name in names for source in _sources_named(case, found, name)]
    taken: list[StructureSource] = []
    for source in dict.fromkeys([*asked, *(series_elsewhere(case, found) if case.image else ())]):
        if holds(case, source) or not (source in asked or is_needed(source, case, found, cancelled)):
            continue
        try:
            addition = read_series(
                case, found, source, is_asked_for=source in asked, progress=progress, cancelled=cancelled
            )
        except InputError as error:
            if source in asked and not any("*" in name for name in names):
                raise
            label = source.header.label
            notice = Notice(Code.SERIES_NOT_REGISTERED, label, f"{label} was not added. {error}")
            case = replace(case, import_notices=(*case.import_notices, notice))
        else:
            case = with_addition(case, addition)
            taken += addition.taken
    return case, taken


def with_skin_named(
    case: Case, found: Findings, name: str, progress: ProgressCallback, cancelled: CancelCheck
) -> Case:
    """Take the skin from the series of this name, which has been added already if it is among the files."""
    progress(Progress(1.0, "Finding the skin"))
    named = sources_named(found.images, name)
    numbers = [
        number
        for number, image in enumerate(case.images)
        if any(source.is_source_of(image) for source in named)
        or _is_called(name, [image.series_uid, image.description, image.modality])
    ]
    if len(numbers) != 1:
        labels = ", ".join(map(name_of_series, case.series)) or "none"
        raise InputError(f'"{name}" has to name one series for the skin. The case\'s series are: {labels}.')
    return with_skin(case, numbers[0], skin_of_series(case, numbers[0], cancelled=cancelled))


def _sources_named(case: Case, found: Findings, name: str) -> list[ImageSource]:
    named = sources_named(found.images, name) or sources_named(found.images, Path(name).name)
    if not named:
        raise InputError(f'There is no series "{name}" to add. The series are: {series_list(found.images)}.')
    usable = [each for each in named if not each.problem and each.header.may_be_of(case.identity)]
    return usable or series_choices(case, replace(found, images=tuple(named)))  # which raises the cause


def _is_called(name: str, names: Iterable[str]) -> bool:
    """Return whether a name or a pattern fits any of these. A file's name may come with its folder."""
    patterns = {each for each in (name, Path(name).name) if each}
    return any(name_matches(each, pattern) for each in names for pattern in patterns)
