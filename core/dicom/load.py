"""From scanned files to one patient's case."""

from dataclasses import replace

import numpy as np

from core.case.snapshot import Case
from core.dicom.rtstruct import StructureSet, load_structures
from core.dicom.scan import Scan
from core.dicom.series import Series
from core.dicom.volume import load_image
from core.errors import InputError
from core.geometry import Grid, bounding_box, box_corners
from core.imaging.image import Image
from core.structures.contours import ContourStack
from core.structures.slices import Slices
from core.structures.structure import Structure, unused_name
from core.support.work import CancelCheck, ProgressCallback, ignore_progress, never, stop_if

Source = Series | StructureSet  # what a case is built around

_BLANK_MARGIN_MM = 30.0  # room to draw in, around structures that have no image
_BLANK_PIXEL_MM = 0.5


def sources(found: Scan) -> list[Source]:
    """All that could be opened, the likeliest first: a series with structures, MR before CT, more slices."""
    usable = [series for series in found.series if not series.problem]
    usable.sort(
        key=lambda series: (
            not any(series.uid in each.series_uids for each in found.structure_sets),
            all(_mismatch(each, series) for each in found.structure_sets),
            series.modality != "MR",
            -len(series.frames),
        )
    )
    lone = [each for each in found.structure_sets if all(_mismatch(each, series) for series in usable)]
    return [*usable, *lone]


def patient_count(found: Scan) -> int:
    return len({source.identity.patient_key for source in sources(found)})


def choose_source(found: Scan, series_uid: str | None = None) -> Source:
    if series_uid is not None:
        for series in found.series:
            if series.uid == series_uid:
                return series
        uids = ", ".join(series.uid for series in found.series) or "none"
        raise InputError(f"There is no series {series_uid}. The series are: {uids}.")
    choices = sources(found)
    if not choices:
        raise InputError(" ".join(_refusal(series) for series in found.series[:3]))
    if (count := patient_count(found)) > 1:
        ids = list(dict.fromkeys(s.identity.patient_id or s.identity.display_name for s in choices))
        listed = ", ".join(ids[:4]) + ", ..." * (len(ids) > 4)
        raise InputError(f"The files belong to {count} patients ({listed}). Open one patient's files.")
    return choices[0]


def load_case(
    found: Scan,
    source: Source,
    *,
    image: Image | None = None,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Case:
    """`image` is the source's own, if it has been read already."""
    if image is None and isinstance(source, Series):
        image = load_image(source, progress=progress, cancelled=cancelled)
    structures, warnings = structures_for(found, source, image, cancelled)
    if image is None and not structures:
        raise InputError(" ".join([f"{source.label} has no usable structure.", *warnings[:2]]))
    own_series = [s for s in found.series if s.identity.patient_key == source.identity.patient_key]
    if not any(not series.problem for series in own_series):
        warnings += map(_refusal, own_series)
    return Case(
        grid=image.grid if image else _grid_around(structures),
        image=image,
        structures=tuple(structures),
        identity=source.identity,
        source_files=found.files,
        import_warnings=(*found.warnings, *warnings),
    )


def structures_for(
    found: Scan, source: Source, image: Image | None, cancelled: CancelCheck = never
) -> tuple[list[Structure], list[str]]:
    """The structures that belong with `source`, and warnings about them and about those that do not."""
    structures: list[Structure] = []
    warnings: list[str] = []
    grid, slices = (image.grid, Slices.from_image(image)) if image else (None, None)
    for each in found.structure_sets:
        stop_if(cancelled)
        if cause := _mismatch(each, source):
            # Other patients' sets go unmentioned only when the user picked this one from among them.
            if grid is not None or each.identity.patient_key == source.identity.patient_key:
                warnings.append(f"{each.label} was left out: {cause}.")
            continue
        try:
            loaded, notes = load_structures(each, each.frame_on(source.identity, source.uid), slices)
        except InputError as error:
            loaded, notes = [], [str(error)]
        warnings += notes
        for structure in loaded:
            name = unused_name(structure.name, [other.name for other in structures])
            if name != structure.name:
                warnings.append(f'A second "{structure.name}", from {each.file.name}, was renamed "{name}".')
            if grid is not None and not grid.holds(structure.region.centroid_mm):
                warnings.append(f'"{name}" lies outside the image.')
            structures.append(replace(structure, name=name))
    return structures, warnings


def structures_onto(case: Case, found: Scan) -> tuple[list[Structure], list[str]]:
    """The structures among the files that belong on an open case, and warnings."""
    uid = case.image.series_uid if case.image else ""
    anchor = Series(uid=uid, modality="", description="", date="", identity=case.identity, frames=())
    structures, warnings = structures_for(found, anchor, case.image)
    if not structures:
        raise InputError(" ".join(warnings[:3]) or "There is no structure set among these files.")
    return structures, warnings


def second_series_choices(case: Case, found: Scan) -> list[Series]:
    """The same patient's other usable series, those in the case's own frame of reference first."""
    own_uid = case.image.series_uid if case.image else None
    others = [series for series in found.series if series.uid != own_uid]
    usable = [series for series in others if not series.problem]
    if not usable:
        raise InputError(
            " ".join(map(_refusal, others[:3])) or "There is no other image series among these files."
        )
    same = [series for series in usable if series.identity.patient_key == case.identity.patient_key]
    if not same:
        raise InputError(f"{usable[0].label} belongs to another patient, {usable[0].identity.display_name}.")
    return sorted(same, key=lambda series: not series.identity.shares_frame_with(case.identity))


def _refusal(series: Series) -> str:
    return f"{series.label} cannot be opened: {series.problem}."


def _mismatch(structure_set: StructureSet, source: Source) -> str | None:
    """Why the set's coordinates cannot be trusted on `source`, if they cannot."""
    if structure_set is source:
        return None
    if structure_set.identity.patient_key != source.identity.patient_key:
        return "it belongs to another patient"
    frame, other_frame = structure_set.identity.frame_of_reference_uid, source.identity.frame_of_reference_uid
    if frame and other_frame:
        return None if frame == other_frame else "it is in another frame of reference"
    if source.uid in structure_set.series_uids:
        return None
    return "nothing shows that it is in the same frame of reference"


def _grid_around(structures: list[Structure]) -> Grid:
    """Slices on the first structure's own planes, so that editing keeps its slabs."""
    stack = structures[0].region
    assert isinstance(stack, ContourStack)
    steps = stack.axes[::-1] * np.array([stack.layer_mm, _BLANK_PIXEL_MM, _BLANK_PIXEL_MM])[:, None]
    lattice = Grid.from_steps((1, 1, 1), stack.axes[2] * stack.heights_mm[0], steps)
    box = bounding_box([structure.region.bounds_mm for structure in structures], _BLANK_MARGIN_MM)
    return lattice.window(*lattice.span_of(box_corners(*box)))
