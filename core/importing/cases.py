"""Opening whatever the user gives. The window, the command line and the API all come through here.

`find` reads headers, and `open_found` makes a case around one of the sources that it found.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from core.case.series import with_any_skin
from core.case.snapshot import Case
from core.casefile.reader import is_case_file, read_case
from core.dicom.load import find_dicom
from core.dose.skin_finder import find_skin
from core.errors import InputError
from core.geometry import Grid, bounding_box, box_corners
from core.imaging.image import Image, Series
from core.importing.further_series import with_further_series, with_skin_named
from core.importing.placement import series_number_for, sets_elsewhere
from core.importing.remainder import remainder_notices
from core.importing.structure_sets import gather_structures, identity_notices
from core.notices import Code, Notice, explaining, merged
from core.sources.files import SourceFile, list_files
from core.sources.findings import Findings, ImageSource, Source, missing_images, ranked
from core.sources.inventory import untaken_notices
from core.structures.contours import ContourStack
from core.structures.mask import Mask
from core.structures.structure import Structure
from core.support.files import PathLike
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never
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
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Case:
    """Return the case that some files hold. Its `notices` say what was assumed or left out.

    Args:
        paths: One .shotplan file; or DICOM, NIfTI and NRRD files, folders and zip files.
        series_uid: The series whose coordinates the case has; None for the likeliest.
        add_series: Further series to register to it, by UID, description, file name or modality. Each may
            hold *.
        skin_series: The series that gives the skin, named likewise.
        as_images: NIfTI or NRRD files to open as images, whatever their values.
        as_masks: Those to open as masks.
        progress: Called as the files are read.
        cancelled: Polled; once it is true, `Cancelled` is raised.

    Raises:
        InputError: Nothing can be opened, or the files are those of several patients.
    """
    found = find(paths, as_images=as_images, as_masks=as_masks, progress=progress, cancelled=cancelled)
    source = None if found.saved_case else found.choose(series_uid)
    if found.saved_case and add_series:
        raise InputError("A .shotplan case is whole in itself. Add a series to it in the window.")
    names = [*add_series, *filter(None, [skin_series])]
    case = open_found(
        found,
        source,
        is_chosen=isinstance(source, ImageSource) and series_uid == source.key,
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
    volumes = find_volumes(files, Overrides(images=as_images, masks=as_masks), progress, cancelled)
    found = find_dicom([each for each in files if each not in volumes.taken], progress, cancelled) | volumes
    untaken = untaken_notices(each for each in files if each not in found.taken)
    found = replace(found, notices=(*found.notices, *unreadable, *untaken))
    if found.images or found.structure_sets:
        return found
    causes = [each for each in found.notices if each.code is not Code.FILE_IGNORED]
    causes += [Notice(Code.REGISTRATION_NOT_USED, r.name, missing_images(r)) for r in found.registrations]
    is_explained = any(each.code is not Code.FILE_NOT_USED or volumes.taken for each in explaining(causes))
    raise InputError("" if is_explained else _nothing_found(roots, files, found), notices=merged(causes))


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
    source: Source | None = None,
    *,
    image: Image | None = None,
    is_chosen: bool = False,
    add_series: Sequence[str] = (),
    seek_skin: bool = True,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Case:
    """Return a case around a source, or around the likeliest.

    `image` is the source's own, if that has been read already. `is_chosen` says that the user picked it.
    """
    if found.saved_case:
        return read_case(found.saved_case, cancelled=cancelled)
    source = source or found.choose()
    header, identity = source.header, source.header.identity
    if image is None and isinstance(source, ImageSource):
        image = source.load(progress, cancelled)
    series = (Series(image, study_uid=identity.study_uid, date=header.date),) if image else ()
    elsewhere = (
        sets_elsewhere(Case(grid=image.grid, series=series, identity=identity), found) if image else {}
    )
    sets = [each for each in found.structure_sets if each not in elsewhere]
    structures, notices, taken = gather_structures(sets, identity, header.uid, image, cancelled)
    if header.is_nameless:
        named = (each.header.identity for each in ranked(taken) if not each.header.is_nameless)
        identity = next(named, identity)
    else:
        own_images = (each for each in found.images if each.header.may_be_of(identity))
        notices += [notice for each in own_images for notice in identity_notices(each.header, identity)]
    if image is None and not structures:
        raise InputError(f"{header.label} has no usable structure.", notices=explaining(notices))
    skin = None
    if image and seek_skin:
        progress(Progress(1.0, "Finding the skin"))
        skin = find_skin(image, cancelled=cancelled)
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
    case = replace(case, import_notices=tuple(dict.fromkeys([*remainder, *case.import_notices])))
    return with_any_skin(case, cancelled=cancelled) if seek_skin else case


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
