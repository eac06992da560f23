"""Writing DICOM, strictly: what all objects share, and image slices."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from pydicom import DataElement, Dataset, FileMetaDataset, config, datadict, uid

from core.case.identity import Identity
from core.dicom.headers import IDENTITY_KEYWORDS, OWN_MANUFACTURER
from core.imaging.image import Image
from core.version import version

_IMAGE_CLASSES = {"CT": uid.CTImageStorage, "MR": uid.MRImageStorage}
_CT_OFFSET_HU = -1024
# Scanners break these rules. A descriptive value that does is left empty, not copied into a bad file.
_VALID = {
    "birth_date": r"[12]\d{3}(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])",
    "study_date": r"[12]\d{3}(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])",
    "study_time": r"([01]\d|2[0-3])([0-5]\d([0-5]\d(\.\d{1,6})?)?)?",
    "sex": r"[MFO]",
    "study_id": r"[^\\]{1,16}",
    "accession_number": r"[^\\]{1,16}",
}


def decimals(values: ArrayLike, places: int = 6) -> list[str]:
    """Decimal strings, which may not exceed 16 characters."""
    return [
        f"{round(value, places) + 0.0:.{places}f}".rstrip("0").rstrip(".")
        for value in np.ravel(values).tolist()
    ]


def fitted(text: str, length: int) -> str:
    """Within a DICOM string's length, which checkers count in bytes."""
    return " ".join(text.replace("\\", "/").split()).encode(errors="replace")[:length].decode(errors="ignore")


def item(**attributes: object) -> Dataset:
    """Raises on a value that the standard does not allow."""
    dataset = Dataset()
    for keyword, value in attributes.items():
        # Other objects' UIDs must be quoted exactly, well formed or not.
        mode = config.IGNORE if keyword.endswith("UID") else config.RAISE
        representation = "OW" if keyword == "PixelData" else datadict.dictionary_VR(keyword)
        dataset.add(DataElement(keyword, representation, value, validation_mode=mode))
    return dataset


def reference(dataset: Dataset) -> Dataset:
    return item(ReferencedSOPClassUID=dataset.SOPClassUID, ReferencedSOPInstanceUID=dataset.SOPInstanceUID)


def new_object(identity: Identity, sop_class: str, modality: str, **attributes: object) -> Dataset:
    shared = {
        "SpecificCharacterSet": "ISO_IR 192",
        "SOPClassUID": sop_class,
        "SOPInstanceUID": uid.generate_uid(None),
        "SeriesInstanceUID": uid.generate_uid(None),
        "ReferringPhysicianName": "",
        "PositionReferenceIndicator": "",
        "Modality": modality,
        "SeriesNumber": 1,
        "InstanceNumber": 1,
        "Manufacturer": OWN_MANUFACTURER,
        "SoftwareVersions": version(),
    }
    dataset = item(**shared | attributes)
    for name, keyword in IDENTITY_KEYWORDS.items():
        value = getattr(identity, name)
        value = value if re.fullmatch(_VALID.get(name, ".*"), value) else ""
        dataset.add(
            DataElement(keyword, datadict.dictionary_VR(keyword), value, validation_mode=config.IGNORE)
        )
    return dataset


def save(dataset: Dataset, path: Path) -> None:
    dataset.file_meta = FileMetaDataset()
    # Explicit VR would limit a contour to 64 kB.
    dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    dataset.save_as(path, enforce_file_format=True)


def image_slices(image: Image, identity: Identity) -> list[Dataset]:
    """One object for each slice of an image of whole numbers."""
    grid, is_ct = image.grid, image.modality == "CT"
    own: dict[str, object] = {
        "RescaleIntercept": _CT_OFFSET_HU,
        "RescaleSlope": 1,
        "KVP": "",
        "AcquisitionNumber": "",
    }
    if not is_ct:
        own = dict.fromkeys(("ScanOptions", "RepetitionTime", "EchoTime", "EchoTrainLength"), "")
        own |= {"ScanningSequence": "GR", "SequenceVariant": "NONE", "MRAcquisitionType": "3D"}
    slices = []
    for number, values in enumerate(image.values):
        dataset = new_object(
            identity,
            _IMAGE_CLASSES[image.modality],
            image.modality,
            SeriesInstanceUID=image.series_uid,
            SeriesDescription=image.description,
            BodyPartExamined="HEAD",
            PatientPosition="HFS",
            ImageType=["DERIVED", "SECONDARY", "AXIAL" if is_ct else "OTHER"],
            InstanceNumber=number + 1,
            ImagePositionPatient=decimals(grid.to_patient((number, 0, 0))),
            ImageOrientationPatient=decimals(grid.directions[[2, 1]], 9),
            PixelSpacing=decimals(grid.spacing_mm[1:]),
            SliceThickness=decimals(grid.spacing_mm[0])[0],
            **own,
        )
        stored = np.clip(values.astype(np.int32) - is_ct * _CT_OFFSET_HU, 0, 2**16 - 1).astype("<u2")
        dataset.set_pixel_data(stored, "MONOCHROME2", 16, generate_instance_uid=False)
        slices.append(dataset)
    return slices
