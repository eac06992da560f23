"""Bringing further series into a case, each registered to the first, with the structures drawn on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from core.case.series import with_other_series
from core.case.snapshot import Case
from core.errors import InputError
from core.imaging.image import Image, Series
from core.imaging.placement import GridMatch, grid_match
from core.imaging.registration import Alignment, align, as_stated
from core.importing.placement import is_own, own_coordinates, series_number_for
from core.importing.remainder import remainder_notices
from core.importing.routes import routes_into
from core.importing.structure_sets import copy_notice, gather_structures, identity_notices, is_copy
from core.notices import Code, Notice, explaining
from core.sources.findings import Findings, ImageSource, StructureSource, name_of_series
from core.structures.mask import Mask
from core.structures.mask_contours import is_painted
from core.structures.structure import Role, Structure, unused_color, unused_name
from core.support.work import CancelCheck, ProgressCallback, ignore_progress, never

# These say that a series or a set is missing, and so are withdrawn when it arrives.
_OF_ABSENCE = (
    Code.SERIES_NOT_USED,
    Code.OTHER_STUDY,
    Code.SERIES_NOT_REGISTERED,
    Code.STRUCTURE_SET_NOT_USED,
)


@dataclass(frozen=True, kw_only=True)
class Addition:
    """What has been read for a case. The case may be edited meanwhile, so joining it is a step of its own."""

    number: int  # of the series in whose coordinates the structures are
    series: Series | None = None  # if that is new
    structures: Sequence[Structure] = ()
    notices: Sequence[Notice] = ()
    taken: Sequence[StructureSource] = ()  # the sets that were read
    label: str = ""  # of the new series, as notices name it
    files: frozenset[Path] = frozenset()
    doubt: str | None = None


def read_series(
    case: Case,
    found: Findings,
    source: ImageSource,
    *,
    is_asked_for: bool = True,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Addition:
    """Read one more series, and those of the files' structures that were drawn on it.

    If nobody asked for it and only its pixels place it, it has to fit well, and its targets are not treated.
    """
    if case.image is None:
        raise InputError("A case with no images has nothing to register a series to.")
    image, header = source.load(progress, cancelled), source.header
    image = replace(
        image,
        frame_of_reference_uid=header.identity.frame_of_reference_uid,
        notices=(*image.notices, *identity_notices(header, case.identity)),
    )
    known = _known_alignment(case, case.image, found, image)
    alignment, how = known or (align(case.image, image, progress=progress, cancelled=cancelled), "its pixels")
    name, first_name = header.name, name_of_series(case.series[0])
    is_guess = not (known or is_asked_for)
    if is_guess and alignment.doubt:
        raise InputError(f"Its registration to {first_name} is doubtful.")
    sets = [each for each in found.structure_sets if is_own(each, source, case)]
    structures, notices, taken = gather_structures(sets, header.identity, header.uid, image, cancelled)
    if how:
        brought = f", and with it {', '.join(each.name for each in structures)}" if structures else ""
        text = f"{name} was registered to {first_name} by {how}{brought}. Check that they line up."
        notices.append(Notice(Code.SERIES_REGISTERED, header.label, text))
    if is_guess and any(each.role is Role.TARGET for each in structures):
        structures = [_set_aside(each) for each in structures]
        text = f"Nothing drawn on {name} is a target until you choose it."
        notices.append(Notice(Code.SERIES_REGISTERED, header.label, text))
    return Addition(
        number=len(case.images),
        series=Series(
            alignment.noted_on(image), alignment.motion, study_uid=header.identity.study_uid, date=header.date
        ),
        structures=structures,
        notices=notices,
        taken=taken,
        label=header.label,
        files=found.files,
        doubt=alignment.doubt,
    )


def read_structures(case: Case, found: Findings, *, cancelled: CancelCheck = never) -> list[Addition]:
    """Read the structures among the files, for each of the case's series that has some."""
    additions = []
    numbers = {each: series_number_for(each, case) or 0 for each in found.structure_sets}
    for number in sorted(set(numbers.values())):
        sets = [each for each, own in numbers.items() if own == number]
        structures, notices, taken = gather_structures(sets, *own_coordinates(case, number), cancelled)
        additions.append(Addition(number=number, structures=structures, notices=notices, taken=taken))
    taken = [each for addition in additions for each in addition.taken]
    notices = [*remainder_notices(case, found, taken), *(n for each in additions for n in each.notices)]
    if not (additions := [replace(each, notices=()) for each in additions if each.structures]):
        causes = explaining(notices)
        raise InputError(
            "" if causes else "There is no structure set or mask among these files.", notices=causes
        )
    return [replace(additions[0], notices=notices, taken=taken, files=found.files), *additions[1:]]


def with_added_series(case: Case, found: Findings, addition: Addition) -> Case:
    """Add a series to an open case, with a notice for whatever else its files hold that is new to it."""
    is_new = not found.files <= case.source_files
    case = with_addition(case, addition)
    remainder = remainder_notices(case, found, addition.taken) if is_new else []
    return with_addition(case, Addition(number=0, notices=remainder))


def with_addition(case: Case, addition: Addition) -> Case:
    """Return the case with what was read for it. Its own structures keep their names."""
    if addition.series:
        case = with_other_series(case, [*case.other_series, addition.series])
        case = _with_masks_moved(case, addition.series)
    if addition.number > len(case.other_series):
        raise InputError("The series that these structures were drawn on has been removed.")
    added: list[Structure] = []
    notices, own = list(addition.notices), [each.name for each in case.structures]
    colors = [each.color for each in case.structures]
    for stated in addition.structures:
        new = stated
        if addition.number:
            new = replace(stated, region=stated.region.moved(case.other_series[addition.number - 1].motion))
        # It may have come earlier from the same files, and have been given a number then.
        if addition.series and any(s.name.startswith(new.name) and is_copy(new, s) for s in case.structures):
            notices.append(copy_notice(new, addition.label))
            continue
        if unused_name(new.name, own) != new.name:
            name = unused_name(new.name, own + [each.name for each in (*addition.structures, *added)])
            text = f'The case has a "{new.name}" already, so the new one is "{name}".'
            notices.append(Notice(Code.STRUCTURE_RENAMED, new.name, text))
            new = replace(_set_aside(new) if addition.series else new, name=name)
        if new.color in colors:
            new = replace(new, color=unused_color(new.role, colors))
        added.append(new)
        colors.append(new.color)
    structures = (*case.structures, *added)
    arrived = {addition.label, *(each.header.label for each in addition.taken)}
    earlier = [
        each for each in case.import_notices if not (each.code in _OF_ABSENCE and each.subject in arrived)
    ]
    # A set with ROIs in several frames of reference is read for each, and leaves out the others every time.
    placed = {each.name for each in structures if case.other_series}
    kept = (
        each
        for each in dict.fromkeys([*earlier, *notices])
        if not (each.code is Code.STRUCTURE_IN_OTHER_FRAME and each.subject in placed)
    )
    return replace(
        case,
        structures=structures,
        drawn_on={**case.drawn_on, **{each.uid: addition.number for each in added if addition.number}},
        import_notices=tuple(kept),
        source_files=case.source_files | addition.files,
    )


def is_needed(source: ImageSource, case: Case, found: Findings, cancelled: CancelCheck) -> bool:
    """Return whether the files place a series in a new frame of reference, or it has new structures."""
    frame = source.header.identity.frame_of_reference_uid
    is_new = all(each.image.frame_of_reference_uid != frame for each in case.other_series)
    if is_new and frame in routes_into(case.identity, found.registrations):
        return True
    sets = [each for each in found.structure_sets if is_own(each, source, case)]
    structures = gather_structures(
        sets, source.header.identity, source.header.uid, None, cancelled
    ).structures
    names = {each.name.casefold() for each in case.structures}
    return any(each.name.casefold() not in names for each in structures)


def _known_alignment(case: Case, first: Image, found: Findings, image: Image) -> tuple[Alignment, str] | None:
    """Return where the files put a series, and what says so if that needs a check. None if nothing does."""
    frame, unmoved = image.frame_of_reference_uid, Alignment(np.eye(4), doubt=None)
    if frame and frame == case.identity.frame_of_reference_uid:
        return unmoved, ""
    for other in case.other_series:
        if frame and frame == other.image.frame_of_reference_uid:
            return Alignment(other.motion, doubt=None), f"sharing the coordinates of {name_of_series(other)}"
    if route := routes_into(case.identity, found.registrations).get(frame):
        names = " and ".join(route.names)
        return as_stated(first, image, route.motion, inverse=route.inverse, stated_by=names), names
    # Whoever resampled one series onto another's voxels has registered them.
    if (
        not (frame and case.identity.frame_of_reference_uid)
        and grid_match(image.grid, first.grid) is GridMatch.SAME
    ):
        return unmoved, "having the same voxels"
    return None


def _with_masks_moved(case: Case, series: Series) -> Case:
    """Move the masks that have the voxels of the newest series. They have lain at its own coordinates."""
    theirs = [
        each
        for each in case.structures
        if isinstance(mask := each.region, Mask)
        and each.uid not in case.drawn_on
        and not is_painted(mask, case.grid)
        and grid_match(mask.lattice, series.image.grid) > grid_match(mask.lattice, case.grid)
    ]
    if not theirs:
        return case
    for each in theirs:
        case = case.with_structure(replace(each, region=each.region.moved(series.motion)))
    names = ", ".join(each.name for each in theirs)
    text = f"What has the voxels of {name_of_series(series)} moves with it: {names}."
    return replace(
        case,
        drawn_on={**case.drawn_on, **{each.uid: len(case.other_series) for each in theirs}},
        import_notices=(*case.import_notices, Notice(Code.STRUCTURE_MOVED, names, text)),
    )


def _set_aside(structure: Structure) -> Structure:
    return replace(structure, role=Role.OTHER) if structure.role is Role.TARGET else structure
