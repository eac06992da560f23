"""Opening whatever the user gives. The window, the command line and the API all come through here.

`find` reads headers, and `open_found` makes a case around one of the sources that it found.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from core.case.series import with_any_skin
from core.case.snapshot import Case
from core.casefile.reader import is_case_file, read_case
from core.dicom.load import find_dicom
from core.dose.skin import Skin
from core.dose.skin_finder import estimated_skin, find_skin
from core.errors import InputError
from core.geometry import Grid, bounding_box, box_corners
from core.imaging.image import Image, Series
from core.importing.choice import SourceChoice, choose_source, of_other_studies
from core.importing.further_series import with_further_series, with_skin_named
from core.importing.placement import series_number_for, sets_elsewhere
from core.importing.remainder import remainder_notices
from core.importing.structure_sets import gather_structures, identity_notices
from core.notices import Code, Notice, explaining, merged
from core.sources.files import SourceFile, list_files
from core.sources.findings import Findings, ImageSource, missing_images, ranked
from core.sources.inventory import untaken_notices
from core.sources.own_exports import Folder, ignored_notice, own_exports
from core.structures.contours import ContourStack
from core.structures.mask import Mask
from core.structures.structure import Structure
from core.support.files import PathLike
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never
from core.volumes.formats import is_volume
from core.volumes.kinds import Overrides
from core.volumes.load import find_volumes

_BLANK_MARGIN_MM = 30.0  # room to draw in, around structures that have no image
_BLANK_PIXEL_MM = 0.5


def open_case(
    paths: Iterable[PathLike],
    *,
    series_uid: str | None = None,
    add_series: Sequence[str] = (),
    skin_series: str | None = None,
    as_images: Sequence[str | Path] = (),
    as_masks: Sequence[str | Path] = (),
    targets: Sequence[str] = (),
    frame_uids: Collection[str] = (),
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Case:
    """Return the case that some files hold. Its `notices` say what was assumed or left out.

    Args:
        paths: One .shotplan file; or DICOM files, images and masks, folders and zip files.
        series_uid: The series whose coordinates the case has, by its UID, or by its name, date or file as
            `shotplan info` shows it. None takes the likeliest of the newest study that has a target.
        add_series: Further series to register to it, by UID, description, file name or modality. Each may
            hold *.
        skin_series: The series that gives the skin, named likewise.
        as_images: NIfTI or NRRD files to open as images, whatever their values.
        as_masks: Those to open as masks.
        targets: The targets that the study should have, as `problem_for` takes them.
        frame_uids: The frames of reference of a plan to evaluate. A series in one of them is preferred.
        progress: Called as the files are read.
        cancelled: Polled; once it is true, `Cancelled` is raised.

    Raises:
        InputError: Nothing can be opened, or the files are those of several patients.
    """
    found = find(paths, as_images=as_images, as_masks=as_masks, progress=progress, cancelled=cancelled)
    choice = None
    if not found.saved_case:
        choice = choose_source(found, series_uid, targets=targets, frame_uids=frame_uids, cancelled=cancelled)
    if found.saved_case and add_series:
        raise InputError("A .shotplan case is whole in itself. Add a series to it in the window.")
    names = [*add_series, *filter(None, [skin_series])]
    case = open_found(
        found,
        choice,
        add_series=names,
        seek_skin=not skin_series,
        progress=progress,
        cancelled=cancelled,
    )
    return with_skin_named(case, found, skin_series, progress, cancelled) if skin_series else case


def find(
    paths: Iterable[PathLike],
    *,
    as_images: Sequence[str | Path] = (),
    as_masks: Sequence[str | Path] = (),
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Findings:
    """List the files once, let each format take its own, and give a notice to those that none took."""
    roots = [Path(path) for path in paths]
    if any(map(is_case_file, roots)):
        if len(roots) > 1:
            raise InputError("A .shotplan case is whole in itself. Open it alone.")
        return Findings(saved_case=roots[0])
    files, unreadable = list_files(roots, cancelled)
    overrides, given = Overrides(images=as_images, masks=as_masks), set(map(SourceFile, roots))
    exports = own_exports([each for each in files if each not in given])

    def read(ignored: Collection[Folder]) -> Findings:
        left_out = {file for folder in ignored for file in exports[folder]}
        wanted = [each for each in files if each not in left_out]
        volumes = find_volumes(wanted, overrides, progress, cancelled)
        found = find_dicom([e for e in wanted if e not in volumes.taken], progress, cancelled) | volumes
        untaken = untaken_notices(each for each in wanted if each not in found.taken)
        return replace(found, notices=(*found.notices, *unreadable, *untaken, *map(ignored_notice, ignored)))

    found = read(exports)
    if asked := _asked_exports(exports, roots, found):
        found = read([folder for folder in exports if folder not in asked])

    if found.images or found.structure_sets:
        return found
    causes = [each for each in found.notices if each.code is not Code.FILE_IGNORED]
    causes += [Notice(Code.REGISTRATION_NOT_USED, r.name, missing_images(r)) for r in found.registrations]
    has_volumes = any(is_volume(each.base_name) for each in found.taken)
    is_explained = any(each.code is not Code.FILE_NOT_USED or has_volumes for each in explaining(causes))
    raise InputError("" if is_explained else _nothing_found(roots, files, found), notices=merged(causes))


def _asked_exports(exports: Collection[Folder], roots: list[Path], others: Findings) -> list[Folder]:
    """Return the exports that are meant as input: those given with no other structures, or all there is."""
    given = {SourceFile(root).parts for root in roots}
    outlined = {each.header.folder for each in others.structure_sets}
    asked = [
        folder
        for folder in exports
        if folder in given and not any(other[: len(folder)] == folder for other in outlined)
    ]
    if asked or others.images or others.structure_sets:
        return asked
    return [each for each in exports if not any(o != each and o == each[: len(o)] for o in exports)]


def _nothing_found(roots: list[Path], files: list[SourceFile], found: Findings) -> str:
    where = ", ".join(map(str, roots))
    if not roots:
        return "No file or folder was given."
    if not files:
        return f"There are no files in {where}."
    if files != [SourceFile(roots[0])]:
        return f"There are no images, structure sets or masks in {where}."
    if found.taken:
        return f"{where} is DICOM, but neither an image nor a structure set."
    return f"{where} is not a DICOM, NIfTI or NRRD file."


def open_found(
    found: Findings,
    choice: SourceChoice | None = None,
    *,
    image: Image | None = None,
    add_series: Sequence[str] = (),
    seek_skin: bool = True,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Case:
    """Return a case around the chosen source, or around the likeliest.

    `image` is the source's own, if that has been read already.
    """
    if found.saved_case:
        return read_case(found.saved_case, cancelled=cancelled)
    source, is_chosen, of_choice = choice or choose_source(found, cancelled=cancelled)
    header, identity = source.header, source.header.identity
    if image is None and isinstance(source, ImageSource):
        image = source.load(progress, cancelled)
    series = (Series(image, study_uid=identity.study_uid, date=header.date),) if image else ()
    elsewhere = (
        sets_elsewhere(Case(grid=image.grid, series=series, identity=identity), found) if image else {}
    )
    sets = [each for each in found.structure_sets if each not in elsewhere]
    # A folder alone does not show which visit is meant, so without a date the user has to.
    is_meant = is_chosen or not header.is_nameless or bool(header.date)
    foreign = of_other_studies(found, source) if is_meant else []
    structures, notices, taken = gather_structures(sets, identity, header.uid, image, cancelled, foreign)
    if header.is_nameless:
        named = (each.header.identity for each in ranked(taken) if not each.header.is_nameless)
        identity = next(named, identity)
    else:
        own_images = (each for each in found.images if each.header.may_be_of(identity))
        notices += [notice for each in own_images for notice in identity_notices(each.header, identity)]
    if image is None and not structures:
        raise InputError(f"{header.label} has no usable structure.", notices=explaining(notices))
    skin = estimate = None
    if image and seek_skin:
        progress(Progress(1.0, "Finding the skin"))
        skin = find_skin(image, cancelled=cancelled)
        if _is_estimate(skin):
            skin, estimate = None, skin
    case = Case(
        grid=image.grid if image else _grid_around(structures),
        series=series,
        structures=tuple(structures),
        identity=identity,
        skin=skin,
        source_files=found.files,
        import_notices=tuple(notices),
    )
    case, taken_later = with_further_series(case, found, add_series, progress, cancelled)
    remainder = remainder_notices(case, found, [*taken, *taken_later], is_chosen=is_chosen)
    notices = [*of_choice, *remainder, *case.import_notices]
    case = replace(case, import_notices=tuple(dict.fromkeys(notices)))
    if any(each.name == found.skin_name for each in case.structures):
        case = case.with_skin_from(found.skin_name)
    return _with_best_skin(case, estimate, cancelled) if seek_skin else case


def _with_best_skin(case: Case, estimate: Skin | None, cancelled: CancelCheck) -> Case:
    """Use the estimate from a brain only if no outline and no other series gives a real skin."""
    found = with_any_skin(case, cancelled=cancelled)
    is_real = found.skin and not _is_estimate(found.skin)
    return replace(case, skin=estimate) if estimate and not is_real else found


def _is_estimate(skin: Skin | None) -> bool:
    return skin is not None and any(each.code is Code.SKIN_ESTIMATED for each in skin.notices)


def stripped_notices(case: Case) -> tuple[Notice, ...]:
    """Return, for a case that was opened without its skin, the warning that its image has none."""
    estimate = estimated_skin(case.image) if case.image and not case.skin else None
    return estimate.notices if estimate else ()


def adds_to(case: Case, found: Findings) -> bool:
    """Return whether the files are nothing but masks, or structures that belong on an open case's images."""
    if found.images or found.saved_case:
        return False
    if case.image is None:
        return all(each.header.is_nameless for each in found.structure_sets)
    return all(series_number_for(each, case) is not None for each in found.structure_sets)


def _grid_around(structures: list[Structure]) -> Grid:
    """Return slices on the first structure's own planes or voxels, so that editing keeps its slabs."""
    box = bounding_box([structure.region.bounds_mm for structure in structures], _BLANK_MARGIN_MM)
    stack = structures[0].region
    if isinstance(stack, Mask):
        return stack.lattice.window(*stack.lattice.span_of(box_corners(*box)))
    if not isinstance(stack, ContourStack):
        return Grid.from_box(*box, _BLANK_PIXEL_MM)
    steps = stack.axes[::-1] * np.array([stack.layer_mm, _BLANK_PIXEL_MM, _BLANK_PIXEL_MM])[:, None]
    lattice = Grid.from_steps((1, 1, 1), stack.axes[2] * stack.heights_mm[0], steps)
    return lattice.window(*lattice.span_of(box_corners(*box)))
