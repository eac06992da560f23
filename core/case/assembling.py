"""Filling a newly opened case with the structures and the further series that its files hold."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from core.case.findings import Findings, ImageSource, StructureSource, mismatch, refusal
from core.case.joining import is_needed, is_own, joined, read_series, series_elsewhere, series_number_for
from core.case.routes import unused_registrations
from core.case.series import skin_of_series, with_skin
from core.case.snapshot import Case
from core.errors import InputError
from core.structures.structure import name_matches
from core.support.work import CancelCheck, Progress, ProgressCallback

_ROI_ELSEWHERE = re.compile(r'Structure "(.*)" was left out: it is in another frame of reference\.')


def series_choices(case: Case, found: Findings) -> list[ImageSource]:
    """The same patient's usable series that the case lacks, those in its own frame of reference first."""
    others = [each for each in found.images if not _holds(case, each)]
    usable = [each for each in others if not each.problem]
    if not usable:
        causes = [*map(refusal, others[:3]), *found.warnings[:2]]
        lack = ["There is no other image series among these files."] * (not others)
        raise InputError(" ".join([*lack, *causes]))
    same = [each for each in usable if each.header.may_be_of(case.identity)]
    if not same:
        header = usable[0].header
        raise InputError(f"{header.label} belongs to another patient, {header.identity.summary}.")
    return sorted(same, key=lambda each: not each.header.identity.shares_frame_with(case.identity))


def sets_elsewhere(case: Case, found: Findings) -> dict[StructureSource, ImageSource]:
    """Those that cannot be placed until a series in another frame of reference is registered."""
    uid = case.image.series_uid if case.image else ""
    return {
        each: source
        for source in reversed(series_elsewhere(case, found) if case.image else [])
        for each in found.structure_sets
        if is_own(each, source, case) and (each.header.is_nameless or mismatch(each, case.identity, uid))
    }


def with_further_series(
    case: Case, found: Findings, names: Sequence[str], progress: ProgressCallback, cancelled: CancelCheck
) -> Case:
    """With those that are named, and those that a registration or their own structures call for."""
    asked = [source for name in names for source in _sources_named(case, found, name)]
    warnings = []
    for source in dict.fromkeys([*asked, *(series_elsewhere(case, found) if case.image else ())]):
        if _holds(case, source) or not (source in asked or is_needed(source, case, found, cancelled)):
            continue
        try:
            arrival = read_series(
                case, found, source, is_asked_for=source in asked, progress=progress, cancelled=cancelled
            )
        except InputError as error:
            if source in asked and not any("*" in name for name in names):
                raise
            warnings.append(f"{source.header.label} was not added. {error}")
        else:
            case = joined(case, arrival)
    warnings += _left_behind(case, found) + unused_registrations(case.identity, found)
    # A set with ROIs in several frames of reference is read for each, and leaves out the others every time.
    here = {each.name for each in case.structures if case.other_series}
    kept = [
        warning
        for warning in case.import_warnings
        if not ((left_out := _ROI_ELSEWHERE.fullmatch(warning)) and left_out[1] in here)
    ]
    return replace(case, import_warnings=tuple(dict.fromkeys([*kept, *warnings])))


def with_skin_named(
    case: Case, found: Findings, name: str, progress: ProgressCallback, cancelled: CancelCheck
) -> Case:
    """With the skin of that series, which has been added already if it is among the files."""
    progress(Progress(1.0, "Finding the skin"))
    keys = {
        number: [source.key for source in found.images if source.is_source_of(image)]
        for number, image in enumerate(case.images)
    }
    numbers = [
        number
        for number, image in enumerate(case.images)
        if _is_called(name, [image.series_uid, image.description, image.modality, *keys[number]])
    ]
    if len(numbers) != 1:
        labels = ", ".join(image.label for image in case.images) or "none"
        raise InputError(f'"{name}" has to name one series for the skin. The case\'s series are: {labels}.')
    return with_skin(case, numbers[0], skin_of_series(case, numbers[0], cancelled=cancelled))


def _left_behind(case: Case, found: Findings) -> list[str]:
    elsewhere = sets_elsewhere(case, found)
    warnings = [
        f"{each.header.label} was left out: it is in another frame of reference. "
        f"Add the series {source.key} to bring it in."
        for each, source in elsewhere.items()
        if not series_number_for(each, case)
    ]
    unsure = [
        each
        for each in found.structure_sets
        if each.header.is_nameless and each not in elsewhere and not series_number_for(each, case)
    ]
    for source in found.images if case.image else ():
        if source.problem or source.header.identity.shares_frame_with(case.identity):
            continue
        if masks := [each.header.description for each in unsure if is_own(each, source, case)]:
            warnings.append(
                f"{source.header.label} is not registered, so what was drawn on it may be out of place: "
                f"{', '.join(masks)}. Add that series to move its masks with it."
            )
    return warnings


def _sources_named(case: Case, found: Findings, name: str) -> list[ImageSource]:
    named = [
        each
        for each in found.images
        if _is_called(name, [each.key, each.header.uid, each.header.description, each.header.modality])
    ]
    if not named:
        keys = ", ".join(dict.fromkeys(each.key for each in found.images)) or "none"
        raise InputError(f'There is no series "{name}" to add. The series are: {keys}.')
    usable = [each for each in named if not each.problem and each.header.may_be_of(case.identity)]
    return usable or series_choices(case, replace(found, images=tuple(named)))  # which raises the cause


def _is_called(name: str, names: Iterable[str]) -> bool:
    """A file's name may come with its folder."""
    patterns = {each for each in (name, Path(name).name) if each}
    return any(name_matches(each, pattern) for each in names for pattern in patterns)


def _holds(case: Case, source: ImageSource) -> bool:
    own = [case.image, *(each.image for each in case.other_series)]
    return any(image and source.is_source_of(image) for image in own)
