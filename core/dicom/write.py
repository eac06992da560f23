"""Writing DICOM, strictly: what all objects share, and image slices."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from pydicom import DataElement, Dataset, FileMetaDataset, charset, config, datadict, uid

from core.case.identity import Identity
from core.dicom.headers import IDENTITY_KEYWORDS, OWN_MANUFACTURER
from core.imaging.image import Image
from core.notices import Code, Notice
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
_MOST_BYTES = {"SH": 16, "LO": 64, "PN": 64, "ST": 1024, "LT": 10240}
_REMOVAL_METHOD = ["shotplan: patient and study attributes removed, UIDs replaced", "Names and outlines kept"]
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def decimals(values: ArrayLike, places: int = 6) -> list[str]:
    """Decimal strings, which may not exceed 16 characters."""
    return [
        f"{round(value, places) + 0.0:.{places}f}".rstrip("0").rstrip(".")
        for value in np.ravel(values).tolist()
    ]


def fitted(text: str, length: int) -> str:
    """Within a DICOM string's length, which checkers count in bytes, and with no forbidden character."""
    allowed = _CONTROLS.sub(" ", text).replace("\\", "/").strip()
    return allowed.encode(errors="replace")[:length].decode(errors="ignore").rstrip()


def _fitted_name(name: str) -> str:
    """A person's name may be spelt in three scripts, all within one limit. The last is given up first."""
    spellings = [" ".join(each.rsplit("^", max(0, each.count("^") - 4))) for each in name.split("=")[:3]]
    while len("=".join(spellings).encode(errors="replace")) > _MOST_BYTES["PN"] and any(spellings[:-1]):
        spellings.pop()
    return fitted("=".join(spellings), _MOST_BYTES["PN"])


def _allowed(representation: str, text: str) -> str:
    if representation == "PN":
        return _fitted_name(text)
    return fitted(text, _MOST_BYTES[representation]) if representation in _MOST_BYTES else text


def as_written(identity: Identity) -> Identity:
    """What our objects say of the patient and the study: only what DICOM allows."""
    values = {}
    for name, keyword in IDENTITY_KEYWORDS.items():
        value = getattr(identity, name)
        allowed = _allowed(datadict.dictionary_VR(keyword), value)
        is_valid = name not in _VALID or (allowed == value and re.fullmatch(_VALID[name], value))
        values[name] = allowed if is_valid else ""
    return replace(identity, **values)


def changed_identity_notices(identity: Identity) -> list[Notice]:
    """Return a notice for a name or an ID that DICOM cannot hold, since it may not match the images'."""
    written = as_written(identity)
    pairs = (
        ("name", identity.patient_name, written.patient_name),
        ("ID", identity.patient_id, written.patient_id),
    )
    return [
        Notice(
            Code.EXPORT_CHANGES_IDENTITY,
            f"patient's {what}",
            f"The patient's {what} is too long for DICOM, or has characters that it forbids, "
            f'and is written as "{new}".',
        )
        for what, old, new in pairs
        if new != old.strip()
    ]


def item(**attributes: object) -> Dataset:
    """Text is cut to fit. Raises on any other value that the standard does not allow."""
    dataset = Dataset()
    for keyword, value in attributes.items():
        # Other objects' UIDs must be quoted exactly, well formed or not.
        mode = config.IGNORE if keyword.endswith("UID") else config.RAISE
        representation = "OW" if keyword == "PixelData" else datadict.dictionary_VR(keyword)
        allowed = _allowed(representation, value) if isinstance(value, str) else value
        dataset.add(DataElement(keyword, representation, allowed, validation_mode=mode))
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
    written = as_written(identity)
    patient = {keyword: getattr(written, name) for name, keyword in IDENTITY_KEYWORDS.items()}
    issuer = {"IssuerOfPatientID": identity.issuer} if identity.issuer else {}  # it is optional
    return item(**shared | attributes | patient | issuer)


def mark_identity_removed(dataset: Dataset) -> None:
    """It names none of the standard's profiles, since each of them also cleans the names of structures."""
    dataset.update(item(PatientIdentityRemoved="YES", DeidentificationMethod=_REMOVAL_METHOD))


def save(dataset: Dataset, path: Path) -> None:
    dataset.file_meta = FileMetaDataset()
    # Explicit VR would limit a contour to 64 kB.
    dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    if dataset.original_encoding == (None, None):
        _keep_raw_values(dataset)
    dataset.save_as(path, enforce_file_format=True)


def _keep_raw_values(dataset: Dataset) -> None:
    """Says that values given as bytes are encoded already. pydicom would parse every number of a contour."""
    own = dataset.get("SpecificCharacterSet")
    dataset.set_original_encoding(
        True, True, charset.convert_encodings(own) if own else charset.default_encoding
    )
    for element in dataset.elements():
        if element.VR == "SQ":
            for each in cast(Sequence[Dataset], element.value):
                _keep_raw_values(each)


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
