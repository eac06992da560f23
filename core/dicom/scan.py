"""Finding the series and structure sets among files and folders."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from pydicom import Dataset
from pydicom.uid import RTStructureSetStorage

from core.case.findings import Registration, StructureSource
from core.dicom.headers import looks_like_dicom, read_dataset, read_identity, text
from core.dicom.parts import volumes_of
from core.dicom.passed_over import PassedOver
from core.dicom.reg import read_registrations
from core.dicom.rtstruct import StructureSet
from core.dicom.seg import SEGMENTATION_CLASSES, Segmentation
from core.dicom.series import Frame, Series, read_frames
from core.dicom.sources import SourceFile, list_files
from core.errors import InputError
from core.support.files import Damaged, reading
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never, stop_if

PathLike = str | os.PathLike[str]
_OTHER_OBJECTS = ("RTDOSE", "RTPLAN", "RTIMAGE")


@dataclass(frozen=True)
class Scan:
    series: tuple[Series, ...]
    structure_sets: tuple[StructureSource, ...]
    registrations: tuple[Registration, ...]
    warnings: tuple[str, ...]
    files: frozenset[Path]  # all that was read as DICOM
    lack: str  # why there is nothing to open, if there is not


def scan(
    paths: Iterable[PathLike], *, progress: ProgressCallback = ignore_progress, cancelled: CancelCheck = never
) -> Scan:
    """Reads headers only. Folders are searched recursively, and one warning lists what was not used."""
    roots, finds = [Path(path) for path in paths], _Finds()
    files = list_files(roots, cancelled, finds.passed_over)
    for done, source in enumerate(files):
        stop_if(cancelled)
        progress(Progress(done / len(files), "Looking through the files"))
        try:
            with reading(source.name):
                finds.add(source)
        except InputError as error:
            finds.warnings.append(str(error))
    registrations = finds.read_registrations()
    lack = ""
    if not finds.series and not finds.structure_sets:
        cause = finds.warnings[0] if finds.warnings else _nothing_found(roots, files)
        lack = " ".join([cause, *finds.passed_over.warnings])
    volumes = [
        volume
        for header, frames in finds.series.values()
        for volume in volumes_of(replace(header, frames=tuple(frames.values())), cancelled)
    ]
    if any(not series.problem for series in volumes):  # otherwise opening gives each one's cause
        for series in volumes:
            if series.problem and not series.is_pictures:
                finds.passed_over.add(series.label, series.problem)
    return Scan(
        tuple(volumes),
        tuple(finds.structure_sets.values()),
        tuple(registrations),
        (*finds.warnings, *finds.passed_over.warnings),
        frozenset(path.resolve() for path in finds.read),
        lack,
    )


class _Finds:
    """Sorts files by what they hold, each object once."""

    def __init__(self) -> None:
        self.series: dict[tuple[object, ...], tuple[Series, dict[object, Frame]]] = {}
        self.structure_sets: dict[object, StructureSource] = {}
        self.registration_objects: list[tuple[Dataset, str]] = []
        self.warnings: list[str] = []
        self.passed_over = PassedOver()
        self.read: set[Path] = set()

    def add(self, source: SourceFile) -> None:
        if looks_like_dicom(source):
            dataset = read_dataset(source, pixels=False)
            self.read.add(source.path)
            self._add_object(dataset, source)
        elif not source.name.startswith("._"):  # macOS leaves one such beside every file
            if source.name.lower().endswith(".dcm"):
                self.warnings.append(f"{source.name} is not a DICOM file.")
            self.passed_over.add_if_of_interest(source.name)

    def read_registrations(self) -> list[Registration]:
        """Last, since one may refer to images that are found after it."""
        frame_uids = {
            frame.instance_uid: header.identity.frame_of_reference_uid
            for header, frames in self.series.values()
            for frame in frames.values()
        }
        found = []
        for dataset, name in self.registration_objects:
            try:
                with reading(name):
                    found += read_registrations(dataset, name, frame_uids)
            except InputError as error:
                self.warnings.append(str(error))
        return found

    def _add_object(self, dataset: Dataset, source: SourceFile) -> None:
        modality = text(dataset, "Modality")
        sop_class_uid = text(dataset.file_meta, "MediaStorageSOPClassUID") or text(dataset, "SOPClassUID")
        if modality == "RTSTRUCT" or sop_class_uid == RTStructureSetStorage:
            self._add_structures(StructureSet.from_dataset(dataset, source), source)
        elif modality == "SEG" or sop_class_uid in SEGMENTATION_CLASSES:
            if "Rows" in dataset:
                self._add_structures(Segmentation.from_dataset(dataset, source), source)
            else:  # a surface
                self.passed_over.add_object(source.name, modality, sop_class_uid)
        elif "RegistrationSequence" in dataset:
            self.registration_objects.append((dataset, source.name))
        elif "Rows" in dataset and modality not in _OTHER_OBJECTS:
            self._add_image(dataset, source, modality)
        elif _should_be_an_image(modality, sop_class_uid):
            raise Damaged("it holds no image")
        elif modality:
            self.passed_over.add_object(source.name, modality, sop_class_uid)
        elif "DirectoryRecordSequence" not in dataset and _is_labelled(dataset):
            raise Damaged("it does not say what it holds")

    def _add_structures(self, found: StructureSource, source: SourceFile) -> None:
        # An edited copy may keep its UID, so only the same bytes make a duplicate.
        with source.open() as file:
            self.structure_sets.setdefault(hash(file.read()), found)

    def _add_image(self, dataset: Dataset, source: SourceFile, modality: str) -> None:
        header = Series(
            uid=text(dataset, "SeriesInstanceUID"),
            modality=modality,
            description=text(dataset, "SeriesDescription"),
            date=text(dataset, "SeriesDate") or text(dataset, "StudyDate"),
            identity=read_identity(dataset),
            frames=(),
        )
        new_frames = read_frames(dataset, source)
        who = header.identity
        key = (header.uid, who.patient_key, who.birth_date, who.issuer, who.frame_of_reference_uid)
        frames = self.series.setdefault(key, (header, {}))[1]
        for frame in new_frames:
            frames.setdefault((frame.instance_uid, frame.number, str(frame.position_mm)), frame)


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
        return f"{where} is not a DICOM, NIfTI or NRRD file."
    return f"There are no images, structure sets or masks in {where}."
