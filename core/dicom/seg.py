"""Reading DICOM segmentations: binary, fractional and label maps."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, uid

from core.case.identity import Identity
from core.dicom.headers import frame_holders, moment, numbers, read_dataset, read_identity, text
from core.dicom.pixels import stored_pixels
from core.dicom.seg_frames import FrameLayout, FramePatch
from core.dicom.series import ImageFrame, read_frames
from core.errors import InputError
from core.geometry import Bools
from core.imaging.image import Image
from core.notices import Code, Notice
from core.sources.files import SourceFile
from core.sources.findings import Header, frame_mismatch
from core.structures.structure import Structure, guess_role, unused_color
from core.support.files import Damaged, reading
from core.support.work import CancelCheck, stop_if

SEGMENTATION_CLASSES = (uid.SegmentationStorage, "1.2.840.10008.5.1.4.1.1.66.7")  # the second: label maps
_BACKGROUND_NAME = re.compile(
    r"|0|.*back.?ground.*|bg|none|air|outside|unlabell?ed|unknown|clear label", re.IGNORECASE
)
_BACKGROUND_CODE = "125040"


@dataclass(frozen=True, eq=False, kw_only=True)
class Segmentation:
    file: SourceFile
    header: Header
    series_uids: frozenset[str]
    written: str
    approval: str = ""

    @classmethod
    def from_dataset(cls, dataset: Dataset, file: SourceFile) -> Self:
        written = moment(dataset, "Content")
        identity = read_identity(dataset)
        series = dataset.get("ReferencedSeriesSequence") or []
        return cls(
            file=file,
            header=Header(
                label=f"Segmentation {file.name}",
                uid=text(dataset, "SOPInstanceUID") or file.name,
                modality="SEG",
                description=file.name,
                date=written[:8] or identity.study_date,
                identity=identity,
                folder=file.folder,
            ),
            series_uids=frozenset(text(each, "SeriesInstanceUID") for each in series),
            written=written,
        )

    def mismatch(self, identity: Identity, series_uid: str) -> str | None:
        frames = {self.header.identity.frame_of_reference_uid} - {""}
        return frame_mismatch(frames, {self.header.uid, *self.series_uids}, identity, series_uid)

    def load(
        self, identity: Identity, series_uid: str, image: Image | None, cancelled: CancelCheck
    ) -> tuple[list[Structure], list[Notice]]:
        name = self.file.name
        with reading(name):
            dataset = read_dataset(self.file, pixels=True)
            frames = read_frames(dataset, self.file)
            if len(frames) != int(dataset.get("NumberOfFrames") or 1):
                raise Damaged("it does not describe all its frames")
            frames = [_placed(frame, dataset, image) for frame in frames]
            layout = FrameLayout.from_frames(frames, *_stated_steps(dataset, len(frames)), image)
            names = _segment_names(dataset)
            patches, is_soft = _patches(dataset, frames, names, cancelled)
        structures: list[Structure] = []
        notices = [Notice(Code.GEOMETRY_DOUBTFUL, name, f"{name} {doubt}.") for doubt in layout.doubts]
        if is_soft:
            told = f"{name} holds probabilities or other fractions, and was cut at a half."

            notices.append(Notice(Code.MASK_THRESHOLDED, name, told))
        blank = "is nowhere as likely as a half" if is_soft else "is empty"
        for number in sorted({*names, *patches}):
            label = names.get(number) or f"Segment {number}"
            if number not in patches:
                notices.append(
                    Notice(Code.STRUCTURE_EMPTY, label, f'"{label}" in {name} {blank}, and was left out.')
                )
                continue
            role = guess_role(label, "")
            color = unused_color(role, [each.color for each in structures])
            structures.append(
                Structure(name=label, role=role, region=layout.solid(patches[number]), color=color)
            )
        return structures, notices


def _placed(frame: ImageFrame, dataset: Dataset, image: Image | None) -> ImageFrame:
    """Fill in what a frame does not say of its geometry, from the slice that it was derived from."""
    stated = (frame.position_mm, frame.orientation, frame.pixel_spacing_mm)
    if all(each is not None for each in stated):
        return frame
    sources = {
        (text(each, "ReferencedSOPInstanceUID"), int(each.get("ReferencedFrameNumber") or 1))
        for holder in frame_holders(dataset, frame.number, "DerivationImageSequence")
        for each in holder.get("SourceImageSequence") or []
    }
    slices = image.source_slices if image and image.grid.shape[1:] == frame.shape else ()
    indices = [each.index for each in slices if (each.instance_uid, each.frame_number or 1) in sources]
    if image is None or len(indices) != 1:
        raise InputError(
            f"{frame.source.name} was left out: it does not state its place in space, "
            "and the images that it was drawn on are not there to show it."
        )
    grid = image.grid
    known = (grid.to_patient((indices[0], 0, 0)), grid.directions[[2, 1]].ravel(), grid.spacing_mm[1:])
    position, orientation, spacing = (b if a is None else a for a, b in zip(stated, known, strict=True))
    return replace(frame, position_mm=position, orientation=orientation, pixel_spacing_mm=spacing)


def _stated_steps(dataset: Dataset, count: int) -> tuple[float, list[float]]:
    """Return the spacing between slices, and each frame's thickness; 0 where it is not given."""

    def measure(number: int, keyword: str) -> float:
        holders = (*frame_holders(dataset, number, "PixelMeasuresSequence"), dataset)
        found = (numbers(holder.get(keyword), 1) for holder in holders)
        return next((abs(float(each[0])) for each in found if each is not None), 0.0)

    return measure(0, "SpacingBetweenSlices"), [measure(number, "SliceThickness") for number in range(count)]


def _is_label_map(dataset: Dataset) -> bool:
    return text(dataset, "SegmentationType") == "LABELMAP" or text(dataset, "SOPClassUID").endswith(".66.7")


def _segment_names(dataset: Dataset) -> dict[int, str]:
    """Return the segments' names by number, without a label map's background."""
    names = {
        int(each.get("SegmentNumber", place)): " ".join(
            (text(each, "SegmentLabel") or text(each, "SegmentDescription")).split()
        )
        for place, each in enumerate(dataset.get("SegmentSequence") or [], 1)
    }
    if _is_label_map(dataset) and (background := _background(dataset)) is not None:
        names.pop(background, None)
    return names


def _background(dataset: Dataset) -> int | None:
    """Return a label map's padding value; or else 0, unless that is a segment with a name of its own."""
    if dataset.get("PixelPaddingValue") is not None:
        return int(dataset.PixelPaddingValue)
    for each in dataset.get("SegmentSequence") or []:
        codes = [text(code, "CodeValue") for code in each.get("SegmentedPropertyTypeCodeSequence") or []]
        is_named = not _BACKGROUND_NAME.fullmatch(text(each, "SegmentLabel"))
        if each.get("SegmentNumber") == 0 and is_named and _BACKGROUND_CODE not in codes:
            return None
    return 0


def _patches(
    dataset: Dataset, frames: list[ImageFrame], names: dict[int, str], cancelled: CancelCheck
) -> tuple[dict[int, list[FramePatch]], bool]:
    """Return what each segment has on each frame, and whether any pixel is only partly in one."""
    is_packed = dataset.BitsAllocated == 1 and not dataset.file_meta.TransferSyntaxUID.is_compressed
    stored = None if is_packed else stored_pixels(dataset, frames[0].source.name)
    highest = 1 if stored is None else int(stored.max())
    is_binary = stored is None or (highest <= 1 and text(dataset, "SegmentationType") == "BINARY")
    full = 1 if is_binary else int(dataset.get("MaximumFractionalValue") or highest) or 1
    background = _background(dataset)
    patches: dict[int, list[FramePatch]] = defaultdict(list)
    is_soft = False
    for number in range(len(frames)):
        stop_if(cancelled)
        pixels: NDArray[Any] = _bits(dataset, number, len(frames)) if stored is None else stored[number]
        if _is_label_map(dataset):
            values = set(np.unique(pixels).tolist()) - {background}
            parts = {value: pixels == value for value in values if value or value in names}
        else:
            is_soft |= full > 1 and bool(((pixels > 0) & (pixels < full)).any())
            parts = {_segment_number(dataset, number, names): pixels >= (full + 1) // 2}
        for segment, cells in parts.items():
            if cells.any():
                patches[segment].append(FramePatch.from_frame(number, cells))
    return dict(patches), is_soft


def _segment_number(dataset: Dataset, frame: int, names: dict[int, str]) -> int:
    for holder in frame_holders(dataset, frame, "SegmentIdentificationSequence"):
        if holder.get("ReferencedSegmentNumber") is not None:
            return int(holder.ReferencedSegmentNumber)
    if len(names) > 1:
        raise Damaged("a frame does not say which segment it shows")
    return next(iter(names), 1)


def _bits(dataset: Dataset, number: int, count: int) -> Bools:
    """Return one frame of packed bits. Some programs begin each frame on a byte, which the length shows."""
    data, size = dataset.PixelData, dataset.Rows * dataset.Columns
    frame_bytes, packed_bytes = -(-size // 8), -(-size * count // 8)
    if len(data) < packed_bytes:
        raise Damaged("its pixels are cut short")
    is_padded = len(data) > packed_bytes + packed_bytes % 2 and len(data) - count * frame_bytes in (0, 1)
    first, skipped = divmod(number * (8 * frame_bytes if is_padded else size), 8)
    bits = np.unpackbits(np.frombuffer(data[first : first + frame_bytes + 1], np.uint8), bitorder="little")
    return bits[skipped : skipped + size].reshape(dataset.Rows, dataset.Columns).view(bool)
