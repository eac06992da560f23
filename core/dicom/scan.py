"""Finding the series, structure sets and registrations among files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from pydicom import Dataset
from pydicom.uid import UID, RTStructureSetStorage

from core.dicom.grouping import StatedSlice, series_of
from core.dicom.headers import looks_like_dicom, read_dataset, read_identity, text
from core.dicom.reg import read_registrations
from core.dicom.rtstruct import StructureSet
from core.dicom.seg import SEGMENTATION_CLASSES, Segmentation
from core.dicom.series import DicomSeries, read_frames
from core.errors import InputError
from core.notices import Code, Notice
from core.sources.files import SourceFile
from core.sources.findings import Registration, StructureSource
from core.sources.inventory import repeat_notice
from core.support.files import Damaged, reading
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never, stop_if

_OTHER_OBJECTS = {"RTDOSE": "RT dose", "RTPLAN": "RT plan", "RTIMAGE": "RT image"}


@dataclass(frozen=True)
class Scan:
    series: tuple[DicomSeries, ...]
    structure_sets: tuple[StructureSource, ...]
    registrations: tuple[Registration, ...]
    notices: tuple[Notice, ...]
    taken: frozenset[SourceFile]


def scan(
    files: Sequence[SourceFile],
    *,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Scan:
    """Read the header of each file that is DICOM, and leave the others."""
    finds = _Finds()
    for done, source in enumerate(files):
        stop_if(cancelled)
        progress(Progress(done / len(files), "Looking through the files"))
        try:
            with reading(source.name):
                if looks_like_dicom(source) and finds.add(read_dataset(source, pixels=False), source):
                    finds.taken.add(source)
        except InputError as error:
            finds.taken.add(source)
            finds.notices.append(Notice(Code.FILE_UNREADABLE, source.name, str(error)))
    series = series_of((each for same in finds.slices.values() for each in same), cancelled)
    sets = [_with_series_found(each, series) for each in finds.structure_sets.values()]
    series = [_in_frame_of_structures(each, sets) for each in series]
    registrations = finds.read_registrations(series)
    return Scan(
        tuple(series),
        tuple(sets),
        tuple(registrations),
        tuple(finds.notices),
        frozenset(finds.taken),
    )


class _Finds:
    """Sorts files by what they hold, each object once."""

    def __init__(self) -> None:
        self.slices: dict[object, list[StatedSlice]] = {}  # by all that a copy would share
        self.structure_sets: dict[object, StructureSource] = {}
        self.registration_objects: list[tuple[Dataset, str]] = []
        self.notices: list[Notice] = []
        self.taken: set[SourceFile] = set()

    def read_registrations(self, series: Sequence[DicomSeries]) -> list[Registration]:
        """Read the registrations. They come last, since one may refer to images that are found after it."""
        found = []
        for dataset, name in self.registration_objects:
            try:
                with reading(name):
                    registrations, notices = read_registrations(dataset, name, series)
            except InputError as error:
                registrations, notices = [], [Notice(Code.REGISTRATION_NOT_USED, name, str(error))]
            found += registrations
            self.notices += notices
        return found

    def add(self, dataset: Dataset, source: SourceFile) -> bool:
        """Take an object, or give it a notice. Return False for a file that holds none."""
        modality = text(dataset, "Modality")
        sop_class_uid = text(dataset.file_meta, "MediaStorageSOPClassUID") or text(dataset, "SOPClassUID")
        if modality == "RTSTRUCT" or sop_class_uid == RTStructureSetStorage:
            self._add_structures(StructureSet.from_dataset(dataset, source), source)
        elif modality == "SEG" or sop_class_uid in SEGMENTATION_CLASSES:
            if "Rows" in dataset:
                self._add_structures(Segmentation.from_dataset(dataset, source), source)
            else:  # a surface
                self.notices.append(_unused_notice(source.name, modality, sop_class_uid))
        elif "RegistrationSequence" in dataset:
            self.registration_objects.append((dataset, source.name))
        elif "Rows" in dataset and modality not in _OTHER_OBJECTS:
            self._add_image(dataset, source, modality)
        elif _should_be_an_image(modality, sop_class_uid):
            raise Damaged("it holds no image")
        elif modality:
            self.notices.append(_unused_notice(source.name, modality, sop_class_uid))
        elif "DirectoryRecordSequence" not in dataset and _is_labelled(dataset):
            raise Damaged("it does not say what it holds")
        else:
            return False
        return True

    def _add_structures(self, found: StructureSource, source: SourceFile) -> None:
        # An edited copy may keep its UID, so only the same bytes make a duplicate.
        with source.open() as file:
            if self.structure_sets.setdefault(hash(file.read()), found) is not found:
                self.notices.append(repeat_notice(source))

    def _add_image(self, dataset: Dataset, source: SourceFile, modality: str) -> None:
        header = DicomSeries(
            uid=text(dataset, "SeriesInstanceUID"),
            modality=modality,
            description=text(dataset, "SeriesDescription"),
            date=text(dataset, "SeriesDate") or text(dataset, "StudyDate"),
            identity=read_identity(dataset),
            frames=(),
        )
        who, number = header.identity, text(dataset, "SeriesNumber")
        scan_key = (
            header.uid,
            number,
            header.description,
            who.patient_key,
            who.birth_date,
            who.issuer,
            who.frame_of_reference_uid,
        )
        is_copy_of = cache(partial(_have_same_pixels, source))
        is_new = False
        for frame in read_frames(dataset, source):
            place = None if frame.position_mm is None else tuple(frame.position_mm.tolist())
            same = self.slices.setdefault((scan_key, frame.instance_uid, frame.number, place), [])
            # A copy in another encoding has other bytes, and only its UID shows what it is.
            if not any(
                (frame.instance_uid and other.transfer_syntax != frame.transfer_syntax)
                or is_copy_of(other.source)
                for other in (each.frame for each in same)
            ):
                instance = "" if frame.is_one_of_several else text(dataset, "InstanceNumber")
                same.append(StatedSlice(frame, header, number, instance))
                is_new = True
        if not is_new:
            self.notices.append(repeat_notice(source))


def _have_same_pixels(first: SourceFile, second: SourceFile) -> bool:
    """Compare two files with one UID, since an anonymiser may have given it to different slices."""
    ours, theirs = (read_dataset(each, pixels=True).get("PixelData") or b"" for each in (first, second))
    return bool(ours[: len(theirs)] == theirs[: len(ours)])  # a copy may have been cut short


def _with_series_found(structures: StructureSource, series: Sequence[DicomSeries]) -> StructureSource:
    """Return a set that names the series of its images, where that has lost its UID."""
    if not isinstance(structures, StructureSet):
        return structures
    lost = (each for each in series if any(notice.code is Code.UIDS_DOUBTFUL for notice in each.notices))
    found = {
        each.uid: structures.header.identity.frame_of_reference_uid
        for each in lost
        if any(frame.instance_uid in structures.image_uids for frame in each.frames)
    }
    return replace(structures, series_frames={**found, **structures.series_frames}) if found else structures


def _in_frame_of_structures(series: DicomSeries, sets: Sequence[StructureSource]) -> DicomSeries:
    """Give a series whose slices disagree on their frame of reference that of what was drawn on it."""
    for each in sets if series.scrambled_frame_uids else ():
        frame = each.header.identity.frame_of_reference_uid
        if frame and (frame in series.scrambled_frame_uids or series.uid in each.series_uids):
            return replace(series, identity=replace(series.identity, frame_of_reference_uid=frame))
    return series


def _should_be_an_image(modality: str, sop_class_uid: str) -> bool:
    ct_and_mr = ("1.2.840.10008.5.1.4.1.1.2", "1.2.840.10008.5.1.4.1.1.4")
    return sop_class_uid.removesuffix(".1") in ct_and_mr or (not sop_class_uid and modality in ("CT", "MR"))


def _is_labelled(dataset: Dataset) -> bool:
    """Return whether a file says that it is DICOM. Other kinds may begin like it by chance."""
    return bool(dataset.preamble) or "SOPClassUID" in dataset


def _unused_notice(name: str, modality: str, sop_class_uid: str) -> Notice:
    sop_class = UID(sop_class_uid)
    class_name = sop_class.name.removesuffix(" Storage") if sop_class.keyword else ""
    kind = _OTHER_OBJECTS.get(modality) or f"DICOM {class_name or modality or 'object'}"
    if modality in ("RTDOSE", "RTPLAN"):
        text = f"Not used: {name} ({kind}). To see its plan, evaluate or import it."
        return Notice(Code.PLAN_FILE_NOT_USED, name, text)
    holds_outlines = modality == "SEG" or sop_class_uid in SEGMENTATION_CLASSES
    code = Code.FILE_NOT_USED if holds_outlines else Code.OBJECT_NOT_USED
    return Notice(code, name, f"Not used: {name} ({kind}).")
