"""Writing RT structure sets."""

from datetime import datetime

import numpy as np
from pydicom import Dataset, uid
from pydicom.dataelem import RawDataElement
from pydicom.tag import Tag

from core.case.snapshot import Case
from core.dicom.write import decimals, fitted, item, new_object
from core.geometry import Floats
from core.imaging.image import SourceSlice
from core.structures.contours import ContourStack
from core.structures.structure import MAX_NAME_LENGTH, Role, Structure
from core.structures.tracing import contours_of

_INTERPRETED_TYPES = {Role.TARGET: "GTV", Role.CRITICAL: "ORGAN", Role.OTHER: "CONTROL"}
_STUDY_CLASS = "1.2.840.10008.3.1.2.3.1"
_ON_SLICE_MM = 0.1


def structure_set_object(case: Case) -> Dataset:
    """ROI numbers follow the order of the case's structures, from 1."""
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
    now, numbered = datetime.now(), list(enumerate(case.structures, 1))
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
                ROIName=fitted(structure.name, 4 * MAX_NAME_LENGTH)[:MAX_NAME_LENGTH],
                ROIGenerationAlgorithm="",
            )
            for number, structure in numbered
        ],
        ROIContourSequence=[_roi_contours(number, structure, case) for number, structure in numbered],
        RTROIObservationsSequence=[
            item(
                ObservationNumber=number,
                ReferencedROINumber=number,
                RTROIInterpretedType=_INTERPRETED_TYPES[structure.role],
                ROIInterpreter="",
            )
            for number, structure in numbered
        ],
    )


def _reference(source: SourceSlice, *, whole: bool = False) -> Dataset:
    found = item(ReferencedSOPClassUID=source.class_uid, ReferencedSOPInstanceUID=source.instance_uid)
    if source.frame_number and not whole:
        found.ReferencedFrameNumber = source.frame_number
    return found


def _roi_contours(number: int, structure: Structure, case: Case) -> Dataset:
    slices = case.image.source_slices if case.image else ()
    planes = np.array([each.index for each in slices])
    slice_mm, region = float(case.grid.spacing_mm[0]), structure.region
    is_even = not slices or len(planes) == case.grid.shape[0]
    slab_mm = region.layer_mm if isinstance(region, ContourStack) else slice_mm if is_even else None
    rings = contours_of(region, case.grid, planes.round(4).tolist())
    # The attribute is retired, so it is written only where the planes' own gaps would mislead.
    if rings and slab_mm and abs(ContourStack.from_rings(rings, single_plane_mm=0).layer_mm - slab_mm) < 0.01:
        slab_mm = None

    def contour(ring: Floats) -> Dataset:
        found = item(ContourGeometricType="CLOSED_PLANAR", NumberOfContourPoints=len(ring))
        # One object for each number would take seconds on a long contour.
        data = "\\".join(decimals(ring, 4)).encode()
        data += b" " * (len(data) % 2)
        found[Tag("ContourData")] = RawDataElement(Tag("ContourData"), "DS", len(data), data, 0, True, True)
        if slab_mm:
            found.ContourSlabThickness = decimals(slab_mm)[0]
        if slices:
            heights = case.grid.to_index(ring)[:, 0]
            nearest = int(np.abs(planes - heights.mean()).argmin())
            if np.abs(heights - planes[nearest]).max() * slice_mm < _ON_SLICE_MM:
                found.ContourImageSequence = [_reference(slices[nearest])]
        return found

    drawn = item(ReferencedROINumber=number, ROIDisplayColor=list(structure.color))
    if rings:
        drawn.ContourSequence = [contour(ring) for ring in rings]
    return drawn
