"""Opening whatever the user gives. The window, the command line and the API all come through here.

`find` reads headers, and `open_found` makes a case around one of the sources that it found.
"""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from core.case.assembling import sets_elsewhere, with_further_series, with_skin_named
from core.case.findings import Findings, ImageSource, Source, ranked, refusal, without_images
from core.case.gathering import gather_structures, identity_warnings
from core.case.joining import series_number_for
from core.case.series import with_any_skin
from core.case.snapshot import Case
from core.casefile.reader import is_case_file, read_case
from core.dicom.load import find_dicom
from core.dose.skin_finder import find_skin
from core.errors import InputError
from core.geometry import Grid, bounding_box, box_corners
from core.imaging.image import Image
from core.structures.contours import ContourStack
from core.structures.mask import Mask
from core.structures.structure import Structure
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never
from core.volumes.kinds import Overrides
from core.volumes.load import find_volumes

PathLike = str | os.PathLike[str]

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
    """A .shotplan file; or image series registered to the first, with the skin and the structures.

    `add_series` and `skin_series` name series by UID, description, file name or modality, and may hold *.
    `as_images` and `as_masks` name NIfTI or NRRD files whose values would be taken for the other kind.
    """
    found = find(paths, as_images=as_images, as_masks=as_masks, progress=progress, cancelled=cancelled)
    source = None if found.saved_case else found.choose(series_uid)
    if found.saved_case and add_series:
        raise InputError("A .shotplan case is whole in itself. Add a series to it in the window.")
    names = [*add_series, *filter(None, [skin_series])]
    case = open_found(
        found, source, add_series=names, seek_skin=not skin_series, progress=progress, cancelled=cancelled
    )
    if skin_series:
        case = with_skin_named(case, found, skin_series, progress, cancelled)
    if isinstance(source, ImageSource) and series_uid != source.key:
        others = sum(not image.problem for image in found.images) > 1 + len(case.other_series)
        if others and (source.key != source.header.uid or not found.is_drawn_on(source)):
            note = f"There are several series, and {source.header.label} was used. Its UID is {source.key}."
            case = replace(case, import_warnings=(*case.import_warnings, note))
    return case


def find(
    paths: Iterable[PathLike],
    *,
    as_images: Sequence[str | Path] = (),
    as_masks: Sequence[str | Path] = (),
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Findings:
    """Each format is given all the paths, and finds its own files among them."""
    roots = [Path(path) for path in paths]
    if any(map(is_case_file, roots)):
        if len(roots) > 1:
            raise InputError("A .shotplan case is whole in itself. Open it alone.")
        return Findings(saved_case=roots[0])
    volumes = find_volumes(roots, Overrides(images=as_images, masks=as_masks), progress, cancelled)
    found = find_dicom(roots, progress, cancelled) | volumes
    if found.images or found.structure_sets:
        return found
    causes = [*volumes.warnings[:4], *map(without_images, found.registrations[:2])]
    raise InputError(" ".join(causes) or found.lack)


def open_found(
    found: Findings,
    source: Source | None = None,
    *,
    image: Image | None = None,
    add_series: Sequence[str] = (),
    seek_skin: bool = True,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Case:
    """Around the likeliest source, unless one is given. `image` is its own, if that has been read already."""
    if found.saved_case:
        return read_case(found.saved_case, cancelled=cancelled)
    source = source or found.choose()
    header, identity = source.header, source.header.identity
    if image is None and isinstance(source, ImageSource):
        image = source.load(progress, cancelled)
    # With no image, this set was picked from among the other patients', which need no mention.
    sets = [each for each in found.structure_sets if image or each.header.may_be_of(identity)]
    if image:
        elsewhere = sets_elsewhere(Case(grid=image.grid, image=image, identity=identity), found)
        sets = [each for each in sets if each not in elsewhere]
    structures, warnings = gather_structures(sets, identity, header.uid, image, cancelled)
    if header.is_nameless:
        identity = next(
            (each.header.identity for each in ranked(sets) if not each.header.is_nameless), identity
        )
    if image is None and not structures:
        raise InputError(" ".join([f"{header.label} has no usable structure.", *warnings[:2]]))
    own_images = [each for each in found.images if each.header.may_be_of(header.identity)]
    if all(each.problem for each in own_images):
        warnings += map(refusal, own_images)
    if not header.is_nameless:
        warnings += [warning for each in own_images for warning in identity_warnings(each.header, identity)]
    skin = None
    if image and seek_skin:
        progress(Progress(1.0, "Finding the skin"))
        skin = find_skin(image, cancelled=cancelled)
    case = Case(
        grid=image.grid if image else _grid_around(structures),
        image=image,
        structures=tuple(structures),
        identity=identity,
        skin=skin,
        source_files=found.files,
        import_warnings=(*found.warnings, *warnings),
    )
    case = with_further_series(case, found, add_series, progress, cancelled)
    return with_any_skin(case, cancelled=cancelled) if seek_skin else case


def adds_to(case: Case, found: Findings) -> bool:
    """Whether the files are nothing but structures that belong on an open case's images, or masks."""
    if found.images or found.saved_case:
        return False
    if case.image is None:
        return all(each.header.is_nameless for each in found.structure_sets)
    return all(series_number_for(each, case) is not None for each in found.structure_sets)


def _grid_around(structures: list[Structure]) -> Grid:
    """Slices on the first structure's own planes or voxels, so that editing keeps its slabs."""
    box = bounding_box([structure.region.bounds_mm for structure in structures], _BLANK_MARGIN_MM)
    stack = structures[0].region
    if isinstance(stack, Mask):
        return stack.lattice.window(*stack.lattice.span_of(box_corners(*box)))
    if not isinstance(stack, ContourStack):
        return Grid.from_box(*box, _BLANK_PIXEL_MM)
    steps = stack.axes[::-1] * np.array([stack.layer_mm, _BLANK_PIXEL_MM, _BLANK_PIXEL_MM])[:, None]
    lattice = Grid.from_steps((1, 1, 1), stack.axes[2] * stack.heights_mm[0], steps)
    return lattice.window(*lattice.span_of(box_corners(*box)))
