"""Finding the series and structure sets among files and folders."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from pydicom import Dataset
from pydicom.uid import RTStructureSetStorage

from core.dicom.headers import looks_like_dicom, read_dataset, read_identity, text
from core.dicom.rtstruct import StructureSet
from core.dicom.series import Frame, Series, read_frames
from core.dicom.sources import SourceFile, list_files
from core.errors import InputError
from core.support.files import reading
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never, stop_if

PathLike = str | os.PathLike[str]
_OTHER_OBJECTS = ("RTDOSE", "RTPLAN", "RTIMAGE", "SEG")


@dataclass(frozen=True)
class Scan:
    series: tuple[Series, ...]
    structure_sets: tuple[StructureSet, ...]
    warnings: tuple[str, ...]
    files: frozenset[Path]  # all that was read as DICOM


def scan(
    paths: Iterable[PathLike], *, progress: ProgressCallback = ignore_progress, cancelled: CancelCheck = never
) -> Scan:
    """Reads headers only. Folders are searched recursively, and files that are not DICOM are passed over."""
    roots = [Path(path) for path in paths]
    files = list_files(roots, cancelled)
    series: dict[tuple[str, ...], tuple[Series, dict[object, Frame]]] = {}
    structure_sets: dict[object, StructureSet] = {}
    warnings: list[str] = []
    read: set[Path] = set()
    for done, source in enumerate(files):
        stop_if(cancelled)
        progress(Progress(done / len(files), "Looking through the files"))
        try:
            with reading(source.name):
                if not looks_like_dicom(source):
                    if source.name.lower().endswith(".dcm") and not source.name.startswith("._"):
                        warnings.append(f"{source.name} is not a DICOM file.")
                    continue
                dataset = read_dataset(source, pixels=False)
                read.add(source.path)
                modality = text(dataset, "Modality")
                sop_class_uid = text(dataset.file_meta, "MediaStorageSOPClassUID") or text(
                    dataset, "SOPClassUID"
                )
                if modality == "RTSTRUCT" or sop_class_uid == RTStructureSetStorage:
                    found = StructureSet.from_dataset(dataset, source)
                    # An edited copy may keep its UID, so only the same bytes make a duplicate.
                    with source.open() as file:
                        structure_sets.setdefault(hash(file.read()), found)
                elif "Rows" in dataset and modality not in _OTHER_OBJECTS:
                    header = Series(
                        uid=text(dataset, "SeriesInstanceUID"),
                        modality=modality,
                        description=text(dataset, "SeriesDescription"),
                        date=text(dataset, "SeriesDate") or text(dataset, "StudyDate"),
                        identity=read_identity(dataset),
                        frames=(),
                    )
                    new_frames = read_frames(dataset, source)
                    key = (header.uid, header.identity.patient_key, header.identity.frame_of_reference_uid)
                    frames = series.setdefault(key, (header, {}))[1]
                    for frame in new_frames:
                        frames.setdefault((frame.instance_uid, frame.number, str(frame.position_mm)), frame)
                elif _should_be_an_image(modality, sop_class_uid):
                    warnings.append(f"{source.name} is damaged or incomplete: it holds no image.")
                elif not modality and "DirectoryRecordSequence" not in dataset and _is_labelled(dataset):
                    warnings.append(f"{source.name} is damaged or incomplete: it does not say what it holds.")
        except InputError as error:
            warnings.append(str(error))
    if not series and not structure_sets:
        raise InputError(warnings[0] if warnings else _nothing_found(roots, files))
    return Scan(
        tuple(replace(header, frames=tuple(frames.values())) for header, frames in series.values()),
        tuple(structure_sets.values()),
        tuple(warnings),
        frozenset(path.resolve() for path in read),
    )


def _should_be_an_image(modality: str, sop_class_uid: str) -> bool:
    ct_and_mr = ("1.2.840.10008.5.1.4.1.1.2", "1.2.840.10008.5.1.4.1.1.4")
    return sop_class_uid.removesuffix(".1") in ct_and_mr or (not sop_class_uid and modality in ("CT", "MR"))


def _is_labelled(dataset: Dataset) -> bool:
    """Other kinds of file may begin like DICOM by chance."""
    return bool(dataset.preamble) or "SOPClassUID" in dataset


def _nothing_found(roots: list[Path], files: list[SourceFile]) -> str:
    where = ", ".join(map(str, roots))
    if not roots:
        return "No file or folder was given."
    if not files:
        return f"There are no files in {where}."
    if files == [SourceFile(roots[0])]:
        with reading(files[0].name):
            if looks_like_dicom(files[0]):
                return f"{where} is DICOM, but neither an image nor a structure set."
        return f"{where} is not a DICOM file."
    return f"There are no DICOM images or structure sets in {where}."
