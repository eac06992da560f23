"""Lenient reading of files and of the attributes that all objects share."""

from typing import Any

import numpy as np
import pydicom
from pydicom import Dataset
from pydicom.uid import ExplicitVRBigEndian, ExplicitVRLittleEndian, ImplicitVRLittleEndian

from core.case import Identity
from core.dicom.sources import SourceFile
from core.geometry import Floats

OWN_MANUFACTURER = "shotplan"
IDENTITY_KEYWORDS = {
    "patient_name": "PatientName",
    "patient_id": "PatientID",
    "birth_date": "PatientBirthDate",
    "sex": "PatientSex",
    "study_uid": "StudyInstanceUID",
    "study_id": "StudyID",
    "study_date": "StudyDate",
    "study_time": "StudyTime",
    "accession_number": "AccessionNumber",
    "frame_of_reference_uid": "FrameOfReferenceUID",
}
_FIRST_GROUPS = (b"\x02\x00", b"\x08\x00", b"\x00\x08")  # how a file with no preamble begins


def looks_like_dicom(source: SourceFile) -> bool:
    head = source.head(132)
    return head[128:] == b"DICM" or (len(head) == 132 and head[:2] in _FIRST_GROUPS)


def read_dataset(source: SourceFile, *, pixels: bool) -> Dataset:
    with source.open() as file:
        dataset = pydicom.dcmread(file, force=True, stop_before_pixels=not pixels)
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit, little_endian = dataset.original_encoding
        explicit = ExplicitVRLittleEndian if little_endian else ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian if implicit else explicit
    return dataset


def text(dataset: Dataset, keyword: str) -> str:
    value = dataset.get(keyword)
    if isinstance(value, pydicom.multival.MultiValue):
        return "\\".join(map(str, value))
    return "" if value is None else str(value).strip()


def numbers(value: Any, count: int) -> Floats | None:
    """Exactly `count` finite numbers, or None."""
    if value is None or value == "":
        return None
    found = np.atleast_1d(np.array(value, float))
    return found if found.shape == (count,) and np.isfinite(found).all() else None


def read_identity(dataset: Dataset) -> Identity:
    return Identity(**{name: text(dataset, keyword) for name, keyword in IDENTITY_KEYWORDS.items()})
