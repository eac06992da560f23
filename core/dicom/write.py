"""Writing DICOM, strictly."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from pydicom import Dataset, FileMetaDataset, uid

from core.case import Identity
from core.dicom.headers import IDENTITY_KEYWORDS
from core.dose.dose_grid import Dose
from core.image import Image
from core.structures.contours import ContourStack
from core.structures.structure import Role, Structure

_IMAGE_CLASSES = {"CT": uid.CTImageStorage, "MR": uid.MRImageStorage}
_CT_OFFSET_HU = -1024
_INTERPRETED_TYPES = {Role.TARGET: "GTV", Role.CRITICAL: "ORGAN", Role.OTHER: ""}
_DOSE_STEPS = 10_000_000  # up to the maximum: as fine as single precision
_GRID_FRAME_OFFSETS = 0x3004000C
_STUDY_CLASS = "1.2.840.10008.3.1.2.3.1"


def decimals(values: ArrayLike, places: int = 6) -> list[str]:
    """Decimal strings, which may not exceed 16 characters."""
    return [np.format_float_positional(round(v, places) + 0.0, trim="-") for v in np.ravel(values).tolist()]


def item(**attributes: object) -> Dataset:
    dataset = Dataset()
    for keyword, value in attributes.items():
        setattr(dataset, keyword, value)
    return dataset


def new_object(identity: Identity, sop_class: str, modality: str, series_uid: str) -> Dataset:
    return item(
        SpecificCharacterSet="ISO_IR 192",
        SOPClassUID=sop_class,
        SOPInstanceUID=uid.generate_uid(None),
        **{keyword: getattr(identity, name) for name, keyword in IDENTITY_KEYWORDS.items()},
        ReferringPhysicianName="",
        PositionReferenceIndicator="",
        Modality=modality,
        SeriesInstanceUID=series_uid,
        SeriesNumber=1,
        InstanceNumber=1,
        Manufacturer="shotplan",
    )


def save(dataset: Dataset, path: Path) -> None:
    dataset.file_meta = FileMetaDataset()
    # Explicit VR would limit a contour to 64 kB.
    dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    dataset.save_as(path, enforce_file_format=True)


def image_slices(image: Image, identity: Identity) -> list[Dataset]:
    """One object for each slice of an image of whole numbers."""
    grid, is_ct = image.grid, image.modality == "CT"
    slices = []
    for number, values in enumerate(image.values):
        dataset = new_object(identity, _IMAGE_CLASSES[image.modality], image.modality, image.series_uid)
        dataset.update(
            item(
                SeriesDescription=image.description,
                BodyPartExamined="HEAD",
                PatientPosition="HFS",
                ImageType=["DERIVED", "SECONDARY", "AXIAL" if is_ct else "OTHER"],
                InstanceNumber=number + 1,
                ImagePositionPatient=decimals(grid.to_patient((number, 0, 0))),
                ImageOrientationPatient=decimals(grid.directions[[2, 1]], 9),
                PixelSpacing=decimals(grid.spacing_mm[1:]),
                SliceThickness=decimals(grid.spacing_mm[0])[0],
            )
        )
        if is_ct:
            dataset.update(item(RescaleIntercept=_CT_OFFSET_HU, RescaleSlope=1, KVP="", AcquisitionNumber=""))
        else:
            unknown = ("ScanOptions", "RepetitionTime", "EchoTime", "EchoTrainLength")
            dataset.update(item(ScanningSequence="GR", SequenceVariant="NONE", MRAcquisitionType="3D"))
            dataset.update(item(**dict.fromkeys(unknown, "")))
        stored = np.clip(values.astype(np.int32) - is_ct * _CT_OFFSET_HU, 0, 2**16 - 1).astype("<u2")
        dataset.set_pixel_data(stored, "MONOCHROME2", 16, generate_instance_uid=False)
        slices.append(dataset)
    return slices


def structure_set(
    structures: Sequence[Structure], identity: Identity, images: Sequence[Dataset] = ()
) -> Dataset:
    """From structures that have contours. `images` are the slices of the series that they were drawn on."""
    dataset = new_object(identity, uid.RTStructureSetStorage, "RTSTRUCT", uid.generate_uid(None))
    frame = item(FrameOfReferenceUID=identity.frame_of_reference_uid)
    if images:
        slices = [
            item(ReferencedSOPClassUID=i.SOPClassUID, ReferencedSOPInstanceUID=i.SOPInstanceUID)
            for i in images
        ]
        series = item(SeriesInstanceUID=images[0].SeriesInstanceUID, ContourImageSequence=slices)
        study = item(ReferencedSOPClassUID=_STUDY_CLASS, ReferencedSOPInstanceUID=identity.study_uid)
        study.RTReferencedSeriesSequence = [series]
        frame.RTReferencedStudySequence = [study]
    now = datetime.now()
    numbered = list(enumerate(structures, 1))
    dataset.update(
        item(
            OperatorsName="",
            StructureSetLabel="shotplan",
            StructureSetDate=f"{now:%Y%m%d}",
            StructureSetTime=f"{now:%H%M%S}",
            ReferencedFrameOfReferenceSequence=[frame],
            StructureSetROISequence=[
                item(
                    ROINumber=number,
                    ReferencedFrameOfReferenceUID=identity.frame_of_reference_uid,
                    ROIName=structure.name,
                    ROIGenerationAlgorithm="",
                )
                for number, structure in numbered
            ],
            ROIContourSequence=[
                item(ReferencedROINumber=number, ROIDisplayColor=list(s.color), ContourSequence=_contours(s))
                for number, s in numbered
            ],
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
    )
    return dataset


def rt_dose(dose: Dose, identity: Identity) -> Dataset:
    grid = dose.grid
    dataset = new_object(identity, uid.RTDoseStorage, "RTDOSE", uid.generate_uid(None))
    gy_per_step = float(f"{max(dose.max_gy, 1e-3) / _DOSE_STEPS:.3e}")
    stored = np.rint(dose.gy / np.float64(gy_per_step)).astype("<u4")
    dataset.update(
        item(
            OperatorsName="",
            ImagePositionPatient=decimals(grid.origin_mm),
            ImageOrientationPatient=decimals(grid.directions[[2, 1]], 9),
            PixelSpacing=decimals(grid.spacing_mm[1:]),
            SliceThickness="",
            SamplesPerPixel=1,
            PhotometricInterpretation="MONOCHROME2",
            NumberOfFrames=grid.shape[0],
            FrameIncrementPointer=_GRID_FRAME_OFFSETS,
            Rows=grid.shape[1],
            Columns=grid.shape[2],
            BitsAllocated=32,
            BitsStored=32,
            HighBit=31,
            PixelRepresentation=0,
            DoseUnits="GY",
            DoseType="PHYSICAL",
            DoseComment="Research and teaching only; not for treatment",
            DoseSummationType="PLAN",
            GridFrameOffsetVector=decimals(np.arange(grid.shape[0]) * grid.spacing_mm[0]),
            DoseGridScaling=f"{gy_per_step:.3e}",
            PixelData=stored.tobytes(),
        )
    )
    return dataset


def _contours(structure: Structure) -> list[Dataset]:
    if not isinstance(structure.region, ContourStack):
        raise TypeError(f"{structure.name} has no contours")
    return [
        item(
            ContourGeometricType="CLOSED_PLANAR",
            NumberOfContourPoints=len(ring),
            ContourData=decimals(ring, 4),
        )
        for ring in structure.region.rings_mm()
    ]
