"""Bringing further series into a case, each registered to the first, with the structures drawn on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from core.case.findings import Findings, ImageSource, StructureSource, belongs_on, drawn_on, mismatch
from core.case.gathering import gather_structures, identity_warnings, is_copy
from core.case.identity import Identity
from core.case.routes import routes_into
from core.case.series import with_other_series
from core.case.snapshot import Case
from core.errors import InputError
from core.imaging.image import Image, Registered
from core.imaging.placement import Fit, fit_of
from core.imaging.registration import Alignment, align, as_stated
from core.structures.mask import Mask
from core.structures.structure import Role, Structure, unused_color, unused_name
from core.structures.tracing import is_painted
from core.support.work import CancelCheck, ProgressCallback, ignore_progress, never


@dataclass(frozen=True, kw_only=True)
class Arrival:
    """What has been read for a case. The case may be edited meanwhile, so joining it is a step of its own."""

    number: int  # of the series in whose coordinates the structures are
    series: Registered | None = None  # if that is new
    structures: Sequence[Structure] = ()
    warnings: Sequence[str] = ()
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
) -> Arrival:
    """One more series, and those of the files' structures that were drawn on it.

    If nobody asked for it and only its pixels place it, it has to fit well, and its targets are not treated.
    """
    if case.image is None:
        raise InputError("A case with no images has nothing to register a series to.")
    image, header = source.load(progress, cancelled), source.header
    image = replace(
        image,
        frame_of_reference_uid=header.identity.frame_of_reference_uid,
        warnings=(*image.warnings, *identity_warnings(header, case.identity)),
    )
    known = _known_alignment(case, case.image, found, image)
    alignment, how = known or (align(case.image, image, progress=progress, cancelled=cancelled), "its pixels")
    is_guess = not (known or is_asked_for)
    if is_guess and alignment.doubt:
        raise InputError(f"Its registration to {case.image.label} is doubtful.")
    sets = [each for each in found.structure_sets if is_own(each, source, case)]
    structures, warnings = gather_structures(sets, header.identity, header.uid, image, cancelled)
    if how:
        brought = f", and with it {', '.join(each.name for each in structures)}" * bool(structures)
        warnings.append(
            f"{image.label} was registered to {case.image.label} by {how}{brought}. Check that they line up."
        )
    if is_guess and any(each.role is Role.TARGET for each in structures):
        structures = [_set_aside(each) for each in structures]
        warnings.append(f"Nothing drawn on {image.label} is a target until you choose it.")
    return Arrival(
        number=len(case.images),
        series=Registered(alignment.judged(image), alignment.motion),
        structures=structures,
        warnings=warnings,
        files=found.files,
        doubt=alignment.doubt,
    )


def read_structures(case: Case, found: Findings, *, cancelled: CancelCheck = never) -> list[Arrival]:
    """The structures among the files, for each of the case's series that has some."""
    arrivals, warnings = [], list(found.warnings)
    numbers = {each: series_number_for(each, case) for each in found.structure_sets}
    for number in sorted({number or 0 for number in numbers.values()}):
        identity, uid, image = _own_coordinates(case, number)
        sets = [each for each, own in numbers.items() if (own or 0) == number]
        structures, notes = gather_structures(sets, identity, uid, image, cancelled)
        warnings += notes
        if structures:
            arrivals.append(Arrival(number=number, structures=structures))
    if not arrivals:
        raise InputError(" ".join(warnings[:3]) or "There is no structure set or mask among these files.")
    return [replace(arrivals[0], warnings=warnings, files=found.files), *arrivals[1:]]


def joined(case: Case, arrival: Arrival) -> Case:
    """The case's own structures keep their names."""
    if arrival.series:
        case = with_other_series(case, [*case.other_series, arrival.series])
        case = _with_masks_moved(case, arrival.series)
    if arrival.number > len(case.other_series):
        raise InputError("The series that these structures were drawn on has been removed.")
    added: list[Structure] = []
    warnings, own = list(arrival.warnings), [each.name for each in case.structures]
    for stated in arrival.structures:
        new = stated
        if arrival.number:
            new = replace(stated, region=stated.region.moved(case.other_series[arrival.number - 1].motion))
        # It may have come earlier from the same files, and have been given a number then.
        if arrival.series and any(s.name.startswith(new.name) and is_copy(new, s) for s in case.structures):
            continue
        if unused_name(new.name, own) != new.name:
            name = unused_name(new.name, own + [each.name for each in (*arrival.structures, *added)])
            warnings.append(f'The case has a "{new.name}" already, so the new one is "{name}".')
            new = replace(_set_aside(new) if arrival.series else new, name=name)
        if new.color in (taken := [each.color for each in (*case.structures, *added)]):
            new = replace(new, color=unused_color(new.role, taken))
        added.append(new)
    return replace(
        case,
        structures=(*case.structures, *added),
        drawn_on={**case.drawn_on, **{each.uid: arrival.number for each in added if arrival.number}},
        import_warnings=(*case.import_warnings, *warnings),
        source_files=case.source_files | arrival.files,
    )


def is_own(structures: StructureSource, source: ImageSource, case: Case) -> bool:
    """Whether structures are in the coordinates of a further series, sooner than in those of the first."""
    if grid := structures.header.grid:
        return fit_of(grid, source.grid) > fit_of(grid, case.grid)
    if source.header.is_nameless or not belongs_on(structures, source):
        return False
    # A set may have some ROIs in each of two frames of reference.
    return drawn_on(structures, source) or not source.header.identity.shares_frame_with(case.identity)


def series_number_for(structures: StructureSource, case: Case) -> int | None:
    """Which of an open case's series they belong on, if any."""
    places = [_own_coordinates(case, number) for number in range(1 + len(case.other_series))]
    if grid := structures.header.grid:
        fits = [fit_of(grid, image.grid) if image else Fit.NONE for _, _, image in places]
        return fits.index(max(fits))
    suited = [
        number
        for number, (identity, uid, _) in enumerate(places)
        if not mismatch(structures, identity, uid) and (not number or identity.frame_of_reference_uid)
    ]
    return min(suited, key=lambda number: places[number][1] not in structures.series_uids, default=None)


def series_elsewhere(case: Case, found: Findings) -> list[ImageSource]:
    """The patient's series in other frames of reference than the case's, the likeliest first."""
    return [
        source
        for source in found.choices
        if isinstance(source, ImageSource)
        and case.identity.frame_of_reference_uid
        and source.header.identity.frame_of_reference_uid not in ("", case.identity.frame_of_reference_uid)
        and source.header.identity.is_same_patient(case.identity)
    ]


def is_needed(source: ImageSource, case: Case, found: Findings, cancelled: CancelCheck) -> bool:
    """Whether the files place it in a frame of reference that the case lacks, or it has new structures."""
    frame = source.header.identity.frame_of_reference_uid
    is_new = all(each.image.frame_of_reference_uid != frame for each in case.other_series)
    if is_new and frame in routes_into(case.identity, found.registrations):
        return True
    sets = [each for each in found.structure_sets if is_own(each, source, case)]
    structures, _ = gather_structures(sets, source.header.identity, source.header.uid, None, cancelled)
    names = {each.name.casefold() for each in case.structures}
    return any(each.name.casefold() not in names for each in structures)


def _known_alignment(case: Case, first: Image, found: Findings, image: Image) -> tuple[Alignment, str] | None:
    """With what tells it, where that is worth a check. None if only the pixels can."""
    frame, unmoved = image.frame_of_reference_uid, Alignment(np.eye(4), doubt=None)
    if frame and frame == case.identity.frame_of_reference_uid:
        return unmoved, ""
    for other in case.other_series:
        if frame and frame == other.image.frame_of_reference_uid:
            return Alignment(other.motion, doubt=None), f"sharing the coordinates of {other.image.label}"
    if route := routes_into(case.identity, found.registrations).get(frame):
        names = " and ".join(route.names)
        return as_stated(first, image, route.motion, inverse=route.inverse, stated_by=names), names
    # Whoever resampled one series onto another's voxels has registered them.
    if not (frame and case.identity.frame_of_reference_uid) and fit_of(image.grid, first.grid) is Fit.SAME:
        return unmoved, "having the same voxels"
    return None


def _own_coordinates(case: Case, number: int) -> tuple[Identity, str, Image | None]:
    if not number:
        return case.identity, case.image.series_uid if case.image else "", case.image
    image = case.other_series[number - 1].image
    return (
        replace(case.identity, frame_of_reference_uid=image.frame_of_reference_uid),
        image.series_uid,
        image,
    )


def _with_masks_moved(case: Case, series: Registered) -> Case:
    """Masks with the voxels of the newest series have lain at its own coordinates until now."""
    theirs = [
        each
        for each in case.structures
        if isinstance(mask := each.region, Mask)
        and each.uid not in case.drawn_on
        and not is_painted(mask, case.grid)
        and fit_of(mask.lattice, series.image.grid) > fit_of(mask.lattice, case.grid)
    ]
    for each in theirs:
        case = case.with_structure(replace(each, region=each.region.moved(series.motion)))
    names = ", ".join(each.name for each in theirs)
    notes = [f"What has the voxels of {series.image.label} moves with it: {names}."] * bool(theirs)
    return replace(
        case,
        drawn_on={**case.drawn_on, **{each.uid: len(case.other_series) for each in theirs}},
        import_warnings=(*case.import_warnings, *notes),
    )


def _set_aside(structure: Structure) -> Structure:
    return replace(structure, role=Role.OTHER) if structure.role is Role.TARGET else structure
