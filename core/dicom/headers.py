"""Lenient reading of files and of the attributes that all objects share."""

import re
import zlib
from typing import Any, BinaryIO

import numpy as np
import pydicom
from pydicom import Dataset
from pydicom.uid import (
    DeflatedExplicitVRLittleEndian,
    ExplicitVRBigEndian,
    ExplicitVRLittleEndian,
    ImplicitVRLittleEndian,
)

from core.case.identity import Identity
from core.errors import InputError
from core.geometry import Floats
from core.sources.files import MAX_FILE_BYTES, SourceFile
from core.sources.own_exports import OWN_MARK

OWN_MANUFACTURER = OWN_MARK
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
_META_BYTES = 2048
_FIRST_GROUPS = (b"\x02\x00", b"\x08\x00", b"\x00\x08")  # how a file with no preamble begins


def looks_like_dicom(source: SourceFile) -> bool:
    head = source.head(132)
    return head[128:] == b"DICM" or (len(head) == 132 and head[:2] in _FIRST_GROUPS)


def _require_bounded(file: BinaryIO, name: str) -> None:
    """pydicom unpacks a deflated file whole, so its size is counted first, a piece at a time."""
    head = file.read(_META_BYTES)
    if DeflatedExplicitVRLittleEndian.encode() in head and head[128:136] == b"DICM\2\0\0\0":
        file.seek(144 + int.from_bytes(head[140:144], "little"))
        inflater, size = zlib.decompressobj(-zlib.MAX_WBITS), 0
        while not inflater.eof and (piece := file.read(4096)):
            if (size := size + len(inflater.decompress(piece))) > MAX_FILE_BYTES:
                raise InputError(f"{name} unpacks to more than the limit of {MAX_FILE_BYTES:,} bytes.")
    file.seek(0)


def read_dataset(source: SourceFile, *, pixels: bool) -> Dataset:
    with source.open() as file:
        _require_bounded(file, source.name)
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


def frame_holders(dataset: Dataset, number: int, group: str) -> list[Dataset]:
    """The items of an enhanced file's functional group that apply to a frame, its own first."""
    shared = dataset.get("SharedFunctionalGroupsSequence") or []
    per_frame = dataset.get("PerFrameFunctionalGroupsSequence") or []
    return [item for groups in (*per_frame[number : number + 1], *shared) for item in groups.get(group) or []]


def moment(dataset: Dataset, prefix: str) -> str:
    """A date and a time, such as the Content's, as digits that sort; empty if there is no date."""
    day, time = (re.sub(r"\D", "", text(dataset, prefix + part)) for part in ("Date", "Time"))
    return day and day + time.ljust(12, "0")


def read_identity(dataset: Dataset) -> Identity:
    return Identity(
        **{name: text(dataset, keyword) for name, keyword in IDENTITY_KEYWORDS.items()},
        issuer=text(dataset, "IssuerOfPatientID"),
    )
