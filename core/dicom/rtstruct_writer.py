"""Writing RT structure sets."""

import itertools
from collections.abc import Iterable, Iterator
from datetime import datetime

import numpy as np
from pydicom import Dataset, uid
from pydicom.dataelem import RawDataElement
from pydicom.tag import Tag

from core.case.margin_export import OUTLINE_UID_ENDING
from core.case.snapshot import Case
from core.dicom.keyholes import keyhole_rings
from core.dicom.rtstruct import NOT_ACCEPTED, NOT_TREATED
from core.dicom.write import decimals, fitted, item, new_object
from core.geometry import Floats, Grid, bounding_box, box_corners
from core.imaging.image import SourceSlice
from core.notices import Code, Notice
from core.structures.contours import ContourStack
from core.structures.gaps import SURE_SLICE_MM
from core.structures.mask import Mask, cells_per_voxel
from core.structures.mask_contours import is_painted, stack_of, traced_volume_mm3
from core.structures.outlines import PlaneRings
from core.structures.region import Region
from core.structures.structure import CRITICAL_TYPES, TARGET_TYPES, Role, Structure, guess_role

_INTERPRETED_TYPES = {Role.TARGET: "GTV", Role.CRITICAL: "ORGAN", Role.OTHER: "CONTROL"}
_STUDY_CLASS = "1.2.840.10008.3.1.2.3.1"
_ON_SLICE_MM = 0.1
_MAX_NAME_BYTES = 64
_SAME_THICKNESS_MM = 1e-3
_NOTABLE_VOLUME_CHANGE = 0.01


def structure_set_object(case: Case) -> Dataset:
    """The ROIs are in the order of the case's structures."""
    identity, slices = case.identity, case.image.source_slices if case.image else ()
    frame = item(FrameOfReferenceUID=identity.frame_of_reference_uid)
    if case.image and slices:
        files = {each.instance_uid: _reference(each, whole=True) for each in slices}
        series = item(SeriesInstanceUID=case.image.series_uid, ContourImageSequence=list(files.values()))
        frame.RTReferencedStudySequence = [
            item(
                ReferencedSOPClassUID=_STUDY_CLASS,
                ReferencedSOPInstanceUID=identity.study_uid,
                RTReferencedSeriesSequence=[series],
            )
        ]
    now, numbered = datetime.now(), list(zip(_roi_numbers(case), case.structures, strict=True))
    names = _roi_names(case)
    return new_object(
        identity,
        uid.RTStructureSetStorage,
        "RTSTRUCT",
        OperatorsName="",
        StructureSetLabel="shotplan",
        StructureSetDate=f"{now:%Y%m%d}",
        StructureSetTime=f"{now:%H%M%S}",
        ReferencedFrameOfReferenceSequence=[frame],
        StructureSetROISequence=[
            item(
                ROINumber=number,
                ReferencedFrameOfReferenceUID=identity.frame_of_reference_uid,
                ROIName=names[structure.uid],
                **_generation(structure),
                **({"ROIDescription": NOT_TREATED} if _is_untreated_outline(structure) else {}),
            )
            for number, structure in numbered
        ],
        ROIContourSequence=[_roi_contours(number, structure, case) for number, structure in numbered],
        RTROIObservationsSequence=[
            item(
                ObservationNumber=number,
                ReferencedROINumber=number,
                RTROIInterpretedType=_interpreted_type(structure),
                ROIInterpreter="",
            )
            for number, structure in numbered
        ],
    )


def structure_set_notices(case: Case) -> Iterator[Notice]:
    """Yield a notice for all that the structure set has to say otherwise than the case does."""
    names, planes = _roi_names(case), _scanner_planes(case)
    for structure, number in zip(case.structures, _roi_numbers(case), strict=True):
        name, region, was = structure.name, structure.region, structure.interpreted_type
        if names[structure.uid] != name:
            yield Notice(
                Code.EXPORT_CHANGES_LABEL,
                structure.name,
                f'"{name}" does not fit DICOM\'s 64 bytes; it is exported as "{names[structure.uid]}".',
            )
        if was and (kind := _interpreted_type(structure)) != was:
            yield Notice(
                Code.EXPORT_CHANGES_LABEL,
                structure.name,
                f'"{name}" came as {was}, and is exported as {kind} to suit its role here.',
            )
        if structure.imported and structure.imported.number not in (None, number):
            yield Notice(
                Code.EXPORT_CHANGES_LABEL,
                structure.name,
                f'"{name}" came as ROI {structure.imported.number}, and is exported as ROI {number}.',
            )
        if not planes or structure.is_empty:
            continue
        is_mask = isinstance(region, Mask)
        if not (isinstance(region, Mask) and is_painted(region, case.grid)):
            if (is_mask or structure.uid in case.drawn_on) and not _lies_on_slices(region, case.grid, planes):
                yield Notice(
                    Code.EXPORT_CHANGES_SHAPE,
                    structure.name,
                    f'"{name}" is exported on its own planes, which are not the image\'s slices. '
                    "Some programs leave such contours out.",
                )
        elif len(planes) != case.grid.shape[0]:
            on_planes, on_slices = (traced_volume_mm3(region, case.grid, each) for each in (planes, ()))
            if abs(on_planes - on_slices) > _NOTABLE_VOLUME_CHANGE * on_slices:
                yield Notice(
                    Code.EXPORT_CHANGES_SHAPE,
                    structure.name,
                    f'"{name}" is exported on the scanner\'s own slices, where it has '
                    f"{on_planes / 1000:.3f} cc and not {structure.volume_cc:.3f} cc.",
                )


def rounding_notices(structures: Iterable[Structure], image_grid: Grid) -> Iterator[Notice]:
    """Yield a notice for each painted structure with detail within a slice. Imported masks are exact."""
    thickness = int(cells_per_voxel(image_grid)[0])
    for structure in structures:
        if isinstance(mask := structure.region, Mask) and is_painted(mask, image_grid):
            start, stop = mask.start.copy(), mask.start + mask.cells.shape
            start[0], stop[0] = start[0] // thickness * thickness, -(-stop[0] // thickness) * thickness
            layers = mask.cells_in(start, stop).reshape(-1, thickness, *mask.cells.shape[1:]).sum(1)
            moved = np.minimum(layers, thickness - layers).sum() / layers.sum()
            if moved > _NOTABLE_VOLUME_CHANGE:
                yield Notice(
                    Code.EXPORT_CHANGES_SHAPE,
                    structure.name,
                    f'"{structure.name}" is finer than the slices that it is exported on: '
                    f"{moved:.0%} of its volume differs in rtstruct.dcm.",
                )


def _lies_on_slices(region: Region, grid: Grid, planes: list[float]) -> bool:
    if isinstance(region, ContourStack):
        corners_uv = box_corners(*bounding_box(box_corners(*region.bounds_mm) @ region.axes.T))[:, :2]
        corners_mm = np.array([region.to_patient(corners_uv, height) for height in region.heights_mm])
    else:
        assert isinstance(region, Mask)
        across = int(np.abs(region.grid.directions @ grid.directions[0]).argmax())
        corners = box_corners((0, 0, 0), np.array(region.cells.shape) - 1)
        layers = np.arange(region.cells.shape[across])[:, None, None] * np.eye(3)[across]
        corners_mm = region.grid.to_patient(corners[corners[:, across] == 0] + layers)
    indices = grid.to_index(corners_mm)[..., 0]
    misses = np.abs(indices[..., None] - planes).max(1).min(1)
    return bool(misses.max() * grid.spacing_mm[0] < _ON_SLICE_MM)


def _roi_numbers(case: Case) -> list[int]:
    """Each keeps the number that it came with, unless an earlier one has it. The rest get free ones."""
    wanted = [each.imported.number if each.imported else None for each in case.structures]
    free = (number for number in itertools.count(1) if number not in wanted)
    return [
        number if number is not None and 0 <= number < 2**31 and number not in wanted[:place] else next(free)
        for place, number in enumerate(wanted)
    ]


def _roi_names(case: Case) -> dict[str, str]:
    """By uid. A name that has to be cut is numbered if it would then be another's."""
    names = {
        each.uid: each.name for each in case.structures if fitted(each.name, _MAX_NAME_BYTES) == each.name
    }
    for structure in (each for each in case.structures if each.uid not in names):
        taken = {name.casefold() for name in names.values()}
        endings = itertools.chain([""], (f" {n}" for n in itertools.count(2)))
        cut = (fitted(structure.name, _MAX_NAME_BYTES - len(end)).rstrip() + end for end in endings)
        names[structure.uid] = next(name for name in cut if name.casefold() not in taken)
    return names


def _interpreted_type(structure: Structure) -> str:
    """As it came, unless it would deny the role that the structure has been given since."""
    kind = structure.interpreted_type
    if _is_untreated_outline(structure):
        return kind
    suited = TARGET_TYPES if structure.role is Role.TARGET else (*CRITICAL_TYPES, "EXTERNAL")
    if structure.imported and (kind in suited or guess_role(structure.name, kind) is structure.role):
        return kind
    return _INTERPRETED_TYPES[structure.role]


def _is_untreated_outline(structure: Structure) -> bool:
    """Return whether it is the outline of a target that is exported with its margin too."""
    return structure.uid.endswith(OUTLINE_UID_ENDING)


def _generation(structure: Structure) -> dict[str, str]:
    if structure.automatic:
        return {"ROIGenerationAlgorithm": "AUTOMATIC", "ROIGenerationDescription": NOT_ACCEPTED}
    # Editing turns contours into cells, which the imported word no longer describes.
    imported = None if isinstance(structure.region, Mask) else structure.imported
    return {"ROIGenerationAlgorithm": imported.algorithm if imported else ""}


def _scanner_planes(case: Case) -> list[float]:
    return [round(each.index, 4) for each in case.image.source_slices] if case.image else []


def _reference(source: SourceSlice, *, whole: bool = False) -> Dataset:
    found = item(ReferencedSOPClassUID=source.class_uid, ReferencedSOPInstanceUID=source.instance_uid)
    if source.frame_number and not whole:
        found.ReferencedFrameNumber = source.frame_number
    return found


def _roi_contours(number: int, structure: Structure, case: Case) -> Dataset:
    drawn = item(ReferencedROINumber=number, ROIDisplayColor=list(structure.color))
    planes = _scanner_planes(case)
    stack = stack_of(structure.region, case.grid, planes)
    if stack is None:
        return drawn
    slabs = [PlaneRings(rings).without_cancelled() for rings in stack.rings_uv]
    kind = "CLOSEDPLANAR_XOR" if any(slab.cross for slab in slabs) else "CLOSED_PLANAR"
    # Slab Thickness and Offset Vector are retired, so they are written only where a reader could go wrong.
    is_plain = _is_plain(stack)
    contours = []
    for slab, height, (bottom, top) in zip(slabs, stack.heights_mm, stack.faces_mm, strict=True):
        for ring_uv in keyhole_rings(slab) if kind == "CLOSED_PLANAR" else slab.rings_uv:
            ring = stack.to_patient(ring_uv, height)
            contours.append(contour := _contour(ring, kind))
            if not is_plain:
                contour.ContourSlabThickness = decimals(top - bottom)[0]
                if abs(offset_mm := (bottom + top) / 2 - height) > _SAME_THICKNESS_MM / 10:
                    contour.ContourOffsetVector = decimals(offset_mm * stack.axes[2])
            if case.image and planes:
                indices = case.grid.to_index(ring)[:, 0]
                nearest = int(np.abs(np.array(planes) - indices.mean()).argmin())
                if np.abs(indices - planes[nearest]).max() * case.grid.spacing_mm[0] < _ON_SLICE_MM:
                    contour.ContourImageSequence = [_reference(case.image.source_slices[nearest])]
    if contours:
        drawn.ContourSequence = contours
    return drawn


def _is_plain(stack: ContourStack) -> bool:
    """One piece of three or more equal slabs, each around its plane and on top of the last."""
    reaches = np.abs(stack.faces_mm - stack.heights_mm[:, None])
    sizes = np.concatenate([np.diff(stack.heights_mm), 2 * reaches.ravel()])
    is_even = len(reaches) > 2 and np.ptp(sizes) < _SAME_THICKNESS_MM and stack.layer_mm <= SURE_SLICE_MM
    return bool(is_even and len(stack.pieces()) == 1)


def _contour(ring_mm: Floats, kind: str) -> Dataset:
    found = item(ContourGeometricType=kind, NumberOfContourPoints=len(ring_mm))
    # One object for each number would take seconds on a long contour.
    data = "\\".join(decimals(ring_mm, 4)).encode()
    data += b" " * (len(data) % 2)
    found[Tag("ContourData")] = RawDataElement(Tag("ContourData"), "DS", len(data), data, 0, True, True)
    return found
