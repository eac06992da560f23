"""Opening whatever the user gives. The window, the command line and the API all come through here.

`find` reads headers, and `open_found` makes a case around one of the sources that it found.
"""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from core.case.findings import Findings, ImageSource, Source, mismatch, ranked, refusal, without_images
from core.case.gathering import gather_structures, identity_warnings
from core.case.snapshot import Case
from core.casefile.reader import is_case_file, read_case
from core.dicom.load import find_dicom
from core.dose.skin_finder import find_skin
from core.errors import InputError
from core.geometry import Grid, bounding_box, box_corners
from core.imaging.image import Image
from core.structures.contours import ContourStack
from core.structures.mask import Mask
from core.structures.structure import Structure, unused_name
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
    as_images: Sequence[str | Path] = (),
    as_masks: Sequence[str | Path] = (),
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Case:
    """A .shotplan file; or one image series, with its skin and the structures that belong on it.

    `as_images` and `as_masks` name NIfTI or NRRD files whose values would be taken for the other kind.
    """
    found = find(paths, as_images=as_images, as_masks=as_masks, progress=progress, cancelled=cancelled)
    source = None if found.saved_case else found.choose(series_uid)
    case = open_found(found, source, progress=progress, cancelled=cancelled)
    if isinstance(source, ImageSource) and series_uid != source.key:
        others = sum(not image.problem for image in found.images) > 1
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
    return Case(
        grid=image.grid if image else _grid_around(structures),
        image=image,
        structures=tuple(structures),
        identity=identity,
        skin=skin,
        source_files=found.files,
        import_warnings=(*found.warnings, *warnings),
    )


def adds_to(case: Case, found: Findings) -> bool:
    """Whether the files are nothing but structures that belong on an open case's images."""
    if case.image is None or found.images or found.saved_case:
        return False
    return not any(mismatch(each, case.identity, case.image.series_uid) for each in found.structure_sets)


def structures_onto(
    case: Case, found: Findings, *, cancelled: CancelCheck = never
) -> tuple[list[Structure], list[str]]:
    """The structures among the files that belong on an open case, named apart from its own; and warnings."""
    uid = case.image.series_uid if case.image else ""
    structures, warnings = gather_structures(found.structure_sets, case.identity, uid, case.image, cancelled)
    if not structures:
        raise InputError(" ".join(warnings[:3]) or "There is no structure set among these files.")
    own = [each.name for each in case.structures]
    for place, structure in enumerate(structures):
        if unused_name(structure.name, own) != structure.name:
            name = unused_name(structure.name, own + [each.name for each in structures])
            warnings.append(f'The case has a "{structure.name}" already, so the new one is "{name}".')
            structures[place] = replace(structure, name=name)
    return structures, [*found.warnings, *warnings]


def second_series_choices(case: Case, found: Findings) -> list[ImageSource]:
    """The same patient's other usable series, those in the case's own frame of reference first."""
    others = [each for each in found.images if not (case.image and each.is_source_of(case.image))]
    usable = [each for each in others if not each.problem]
    if not usable:
        raise InputError(
            " ".join(map(refusal, others[:3])) or "There is no other image series among these files."
        )
    same = [each for each in usable if each.header.may_be_of(case.identity)]
    if not same:
        header = usable[0].header
        raise InputError(f"{header.label} belongs to another patient, {header.identity.summary}.")
    return sorted(same, key=lambda each: not each.header.identity.shares_frame_with(case.identity))


def open_second_series(
    case: Case,
    source: ImageSource,
    *,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Image:
    """In its own coordinates."""
    image = source.load(progress, cancelled)
    return replace(image, warnings=(*image.warnings, *identity_warnings(source.header, case.identity)))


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
