"""Reading RT structure sets."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

from pydicom import Dataset

from core.case.identity import Identity
from core.dicom.headers import OWN_MANUFACTURER, numbers, read_dataset, read_identity, text
from core.dicom.roi_contours import CONTOUR_DATA, read_solid
from core.errors import InputError
from core.imaging.image import Image
from core.notices import Code, Notice
from core.sources.files import SourceFile
from core.sources.findings import Header, frame_mismatch
from core.structures.slices import Slices
from core.structures.structure import Color, ImportedRoi, Role, Structure, guess_role, unused_color
from core.support.files import reading
from core.support.work import CancelCheck, stop_if

NOT_ACCEPTED = "Outlined by shotplan; not yet accepted"  # so that the mark survives an export
NOT_TREATED = "Outlined as a tumour; no target of the plan"  # likewise
MAX_CONTOUR_POINTS = 10_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class StructureSet:
    """What a structure set's header says about where it belongs."""

    file: SourceFile
    header: Header  # its identity has the frame of reference of its first ROI
    frame_uids: frozenset[str]  # of all its ROIs
    series_frames: Mapping[str, str]  # the series that it names, each with its frame of reference
    image_uids: frozenset[str]  # of those series' slices, where it lists them
    approval: str

    written: str  # date and time, in digits; empty if it does not say

    @classmethod
    def from_dataset(cls, dataset: Dataset, file: SourceFile) -> Self:
        _require_whole(dataset, file.name)
        frames = dataset.get("ReferencedFrameOfReferenceSequence") or []
        of_rois = [_text(roi, "ReferencedFrameOfReferenceUID") for roi in dataset.StructureSetROISequence]
        of_set = [_text(item, "FrameOfReferenceUID") for item in (*frames, dataset)]
        frame_uids = list(filter(None, of_rois)) or list(filter(None, of_set))
        day, time = (re.sub(r"\D", "", _text(dataset, f"StructureSet{part}")) for part in ("Date", "Time"))
        identity = replace(read_identity(dataset), frame_of_reference_uid=next(iter(frame_uids), ""))
        named = [
            (frame, series)
            for frame in frames
            for study in frame.get("RTReferencedStudySequence") or []
            for series in study.get("RTReferencedSeriesSequence") or []
        ]
        images = (each for _, series in named for each in series.get("ContourImageSequence") or [])
        return cls(
            file=file,
            header=Header(
                label=f"Structure set {file.name}",
                uid=text(dataset, "SOPInstanceUID") or file.name,
                modality="RTSTRUCT",
                description=file.name,
                date=day or identity.study_date,
                identity=identity,
                folder=file.folder,
            ),
            frame_uids=frozenset(frame_uids),
            series_frames={
                _text(series, "SeriesInstanceUID"): _text(frame, "FrameOfReferenceUID")
                for frame, series in named
            },
            image_uids=frozenset(_text(each, "ReferencedSOPInstanceUID") for each in images) - {""},
            approval=_text(dataset, "ApprovalStatus").upper(),
            written=day and day + time.ljust(12, "0"),
        )

    @property
    def series_uids(self) -> frozenset[str]:
        return frozenset(self.series_frames)

    def mismatch(self, identity: Identity, series_uid: str) -> str | None:
        return frame_mismatch(self.frame_uids, {self.header.uid, *self.series_frames}, identity, series_uid)

    def load(
        self, identity: Identity, series_uid: str, image: Image | None, cancelled: CancelCheck
    ) -> tuple[list[Structure], list[Notice]]:
        frame = self.header.identity.frame_of_reference_uid
        if len(self.frame_uids) > 1:
            frame = identity.frame_of_reference_uid or self.series_frames.get(series_uid, "")
        return _read_rois(self, frame, Slices.from_image(image) if image else None, cancelled)


def _read_rois(
    source: StructureSet, frame_uid: str, slices: Slices | None, cancelled: CancelCheck
) -> tuple[list[Structure], list[Notice]]:
    """Return the ROIs in one frame of reference, and notices. Each is read, or left out, on its own."""
    with reading(source.file.name):
        dataset = read_dataset(source.file, pixels=False)
        rois, drawn = list(dataset.StructureSetROISequence), list(dataset.ROIContourSequence)
        observed = list(dataset.get("RTROIObservationsSequence") or [])
        is_own = text(dataset, "Manufacturer") == OWN_MANUFACTURER
        _require_few_points(drawn, source.file.name)
    roi_numbers = [_number(roi, "ROINumber") for roi in rois]
    names = [" ".join(_text(roi, "ROIName").split()) or f"ROI {_text(roi, 'ROINumber')}" for roi in rois]
    structures: list[Structure] = []
    notices = _numbering_notices(names, roi_numbers, drawn, source.file.name)
    for roi, name, number, items, observations in zip(
        rois, names, roi_numbers, _paired(roi_numbers, drawn), _paired(roi_numbers, observed), strict=True
    ):
        stop_if(cancelled)
        own_frame_uid = _text(roi, "ReferencedFrameOfReferenceUID")
        if own_frame_uid and own_frame_uid != frame_uid:
            told = f'Structure "{name}" was left out: it is in another frame of reference.'
            notices.append(Notice(Code.STRUCTURE_IN_OTHER_FRAME, name, told))
            continue
        try:
            if not own_frame_uid and len(source.frame_uids) > 1:
                raise InputError("it does not say which of the set's frames of reference it is in")
            if items is None or len(items) > 1:
                raise InputError("its ROI number does not show which contours are its own")
            item = items[0] if items else Dataset()
            with reading("it"):
                solid, doubts = read_solid(item, name, slices, is_own=is_own)
        except InputError as error:
            is_blank = items is not None and not any(each.get("ContourSequence") for each in items)
            told = f'Structure "{name}" was left out: {str(error).rstrip(".")}.'
            notices.append(Notice(Code.STRUCTURE_EMPTY if is_blank else Code.STRUCTURE_LEFT_OUT, name, told))
            continue
        notices += doubts
        kinds = (_code(each, "RTROIInterpretedType") for each in observations or ())
        automatic = _text(roi, "ROIGenerationDescription") == NOT_ACCEPTED
        imported = ImportedRoi(
            number=number,
            interpreted_type=next(filter(None, kinds), ""),
            algorithm="" if automatic else _code(roi, "ROIGenerationAlgorithm"),
        )
        is_treated = _text(roi, "ROIDescription") != NOT_TREATED
        role = guess_role(name, imported.interpreted_type) if is_treated else Role.OTHER
        color = _color(item) or unused_color(role, [structure.color for structure in structures])
        structures.append(
            Structure(name=name, role=role, region=solid, color=color, imported=imported, automatic=automatic)
        )
    return structures, notices


def _paired(roi_numbers: list[int | None], items: list[Dataset]) -> list[list[Dataset] | None]:
    """The items that refer to each ROI, or None where that cannot be told.

    ROIs that share a number are paired by order, if there is one item for each of them.
    """
    by_number: dict[int | None, list[Dataset]] = {}
    for item in items:
        by_number.setdefault(_number(item, "ReferencedROINumber"), []).append(item)
    sharing, found = Counter(roi_numbers), list[list[Dataset] | None]()
    for place, number in enumerate(roi_numbers):
        own = by_number.get(number, [])
        if number is None or (sharing[number] > 1 and sharing[number] != len(own)):
            found.append(None)
        else:
            found.append(own if sharing[number] == 1 else [own[roi_numbers[:place].count(number)]])
    return found


def _numbering_notices(
    names: list[str], roi_numbers: list[int | None], drawn: Sequence[Dataset], file_name: str
) -> list[Notice]:
    references = Counter(_number(item, "ReferencedROINumber") for item in drawn)
    doubts = []
    for number, count in Counter(roi_numbers).items():
        if number is not None and count > 1 and references[number] == count:
            sharing = [f'"{name}"' for name, own in zip(names, roi_numbers, strict=True) if own == number]
            doubts.append(
                f"{' and '.join(sharing)} share ROI number {number} in {file_name}. They were given its "
                "contours in the order of the file: check that each is where it should be."
            )
    if any(number not in roi_numbers for number in references):
        doubts.append(f"{file_name} has contours that belong to none of its ROIs; they were left out.")
    return [Notice(Code.CONTOURS_DOUBTFUL, file_name, doubt) for doubt in doubts]


def _require_whole(dataset: Dataset, name: str) -> None:
    """Refuse a file that is cut short. pydicom reads one without complaint, and would lose contours."""
    for keyword in ("StructureSetROISequence", "ROIContourSequence"):
        element = dataset.get_item(keyword) if keyword in dataset else None
        if element is None or (element.is_raw and len(element.value or b"") < getattr(element, "length", 0)):
            raise InputError(f"{name} is damaged or incomplete: its contours are cut short.")


def _require_few_points(items: Iterable[Dataset], name: str) -> None:
    contours = [each for item in items for each in item.get("ContourSequence") or [] if CONTOUR_DATA in each]
    values = (contour.get_item(CONTOUR_DATA).value or () for contour in contours)
    count = sum(each.count(b"\\") + 1 if isinstance(each, bytes) else len(each) for each in values) // 3
    if count > MAX_CONTOUR_POINTS:
        raise InputError(f"{name} has {count:,} contour points, and the limit is {MAX_CONTOUR_POINTS:,}.")


def _text(item: Dataset, keyword: str) -> str:
    """Return an attribute's text, or none if it cannot be read, so that the rest is not lost."""
    with suppress(InputError), reading(keyword):
        return text(item, keyword)
    return ""


def _code(item: Dataset, keyword: str) -> str:
    found = _text(item, keyword).upper()
    return found if re.fullmatch(r"[A-Z0-9_ ]{1,16}", found) else ""


def _number(item: Dataset, keyword: str) -> int | None:
    found = re.fullmatch(r"([+-]?\d{1,12})(\.0*)?", _text(item, keyword))
    return int(found[1]) if found else None


def _color(item: Dataset) -> Color | None:
    with suppress(InputError), reading("the colour"):
        if (color := numbers(item.get("ROIDisplayColor"), 3)) is not None:
            red, green, blue = color.clip(0, 255).astype(int).tolist()
            return red, green, blue
    return None
