"""Image headers, and whether they add up to a volume."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pydicom import Dataset

from core.case.identity import Identity
from core.dicom.headers import frame_holders, numbers, text
from core.dicom.pixels import encoding_problem
from core.geometry import Floats
from core.imaging.image import Image
from core.imaging.placement import MAX_SPAN_MM
from core.notices import Notice
from core.sources.files import SourceFile
from core.sources.findings import series_name

MIN_SLICES = 3
SAME_DIRECTION = 1e-3  # in direction cosines: 0.1 mm at the edge of a head
SAME_SLICE_MM = 0.01
_REPEATED = "several slices lie at the same position (echoes or time points), so it is not one volume"


@dataclass(frozen=True, eq=False, kw_only=True)
class ImageFrame:
    """One slice: a file, or one frame of a multi-frame file. Geometry is None where the file has none."""

    source: SourceFile
    number: int
    is_one_of_several: bool
    class_uid: str
    instance_uid: str
    shape: tuple[int, int]
    position_mm: Floats | None
    orientation: Floats | None  # along a row, then down a column
    pixel_spacing_mm: Floats | None  # between rows, then between columns
    slope: float
    intercept: float
    photometric: str
    is_localizer: bool
    transfer_syntax: str

    @property
    def name(self) -> str:
        return (
            f"frame {self.number + 1} of {self.source.name}" if self.is_one_of_several else self.source.name
        )


def read_frames(dataset: Dataset, source: SourceFile) -> list[ImageFrame]:
    per_frame = dataset.get("PerFrameFunctionalGroupsSequence") or []
    is_enhanced = bool(per_frame) or "SharedFunctionalGroupsSequence" in dataset

    def lookup(number: int, group: str, keyword: str, count: int) -> Floats | None:
        holders = frame_holders(dataset, number, group) if is_enhanced else []
        found = (numbers(holder.get(keyword), count) for holder in (*holders, dataset))
        return next((value for value in found if value is not None), None)

    def rescale(number: int, keyword: str, default: float) -> float:
        value = lookup(number, "PixelValueTransformationSequence", keyword, 1)
        return default if value is None else float(value[0])

    return [
        ImageFrame(
            source=source,
            is_one_of_several=bool(per_frame),
            class_uid=text(dataset, "SOPClassUID"),
            number=number,
            instance_uid=text(dataset, "SOPInstanceUID"),
            shape=(int(dataset.Rows), int(dataset.Columns)),
            position_mm=lookup(number, "PlanePositionSequence", "ImagePositionPatient", 3),
            orientation=lookup(number, "PlaneOrientationSequence", "ImageOrientationPatient", 6),
            pixel_spacing_mm=lookup(number, "PixelMeasuresSequence", "PixelSpacing", 2),
            slope=rescale(number, "RescaleSlope", 1.0) or 1.0,
            intercept=rescale(number, "RescaleIntercept", 0.0),
            photometric=text(dataset, "PhotometricInterpretation"),
            is_localizer="LOCALIZER" in text(dataset, "ImageType"),
            transfer_syntax=dataset.file_meta.TransferSyntaxUID,
        )
        # Without per-frame groups the frames have no positions of their own, and two show that.
        for number in range(min(int(dataset.get("NumberOfFrames") or 1), max(len(per_frame), 2)))
    ]


@dataclass(frozen=True, eq=False, kw_only=True)
class DicomSeries:
    uid: str
    modality: str
    description: str
    date: str
    identity: Identity
    frames: tuple[ImageFrame, ...]
    part: int = 0  # from 1, where several volumes have its UID, as two echoes do
    notices: tuple[Notice, ...] = ()
    scrambled_frame_uids: frozenset[str] = frozenset()  # where its slices state several

    @property
    def key(self) -> str:
        """What a user chooses it by. Other DICOM objects refer to `uid`."""
        return f"{self.uid}:{self.part}" if self.part else self.uid

    def is_source_of(self, image: Image) -> bool:
        if self.uid != image.series_uid or not self.part:
            return self.uid == image.series_uid
        own = {(frame.instance_uid, frame.is_one_of_several * (frame.number + 1)) for frame in self.frames}
        is_shared = any((each.instance_uid, each.frame_number) in own for each in image.source_slices)
        return is_shared and image.description == self.description  # instance UIDs may be repeated too

    @property
    def is_pictures(self) -> bool:
        """Whether it holds scouts or screen captures, which are common, and never planned on."""
        return all(frame.is_localizer or not frame.photometric.startswith("MONO") for frame in self.frames)

    @property
    def has_repeated_positions(self) -> bool:
        return self.problem == _REPEATED

    @property
    def position_count(self) -> int:
        return 1 + int(np.count_nonzero(self._gaps_mm >= SAME_SLICE_MM))

    @cached_property
    def _gaps_mm(self) -> Floats:
        return np.diff(np.sort(self.positions_mm @ self.directions[0]))

    @property
    def label(self) -> str:
        slices = "1 slice" if len(self.frames) == 1 else f"{len(self.frames)} slices"
        return f"{series_name(self.modality, self.description, self.date)} ({slices})"

    @cached_property
    def positions_mm(self) -> Floats:
        return np.array([frame.position_mm for frame in self.frames])

    @cached_property
    def directions(self) -> Floats:
        """Unit vectors across the slices, down a column and along a row."""
        along, down = np.mean(np.array([frame.orientation for frame in self.frames]), axis=0).reshape(2, 3)
        along = along / np.linalg.norm(along)
        down = down - (down @ along) * along
        down /= np.linalg.norm(down)
        return np.array([np.cross(along, down), down, along])

    @cached_property
    def problem(self) -> str | None:
        """Why the headers do not describe a volume, if they do not."""
        return self._content_problem() or self._geometry_problem()

    def _content_problem(self) -> str | None:
        if any(not frame.photometric.startswith("MONOCHROME") for frame in self.frames):
            return "it holds colour pictures, not CT or MR values"
        if self.modality not in ("CT", "MR"):
            return f"its modality is {self.modality or 'not given'}, not CT or MR"
        if all(frame.is_localizer for frame in self.frames):
            return "it is a scout (localizer), not a volume"
        return next(filter(None, (encoding_problem(frame.transfer_syntax) for frame in self.frames)), None)

    def _geometry_problem(self) -> str | None:
        for frame in self.frames:
            if frame.position_mm is None or frame.orientation is None or frame.pixel_spacing_mm is None:
                return f"{frame.source.name} lacks its position, orientation or pixel spacing"
            axes = frame.orientation.reshape(2, 3)
            if (frame.pixel_spacing_mm <= 0).any() or np.abs(
                axes @ axes.T - np.eye(2)
            ).max() > 5 * SAME_DIRECTION:
                return f"{frame.source.name} has an impossible orientation or pixel spacing"
        if len(self.frames) < MIN_SLICES:
            return f"it has {'a single slice' if len(self.frames) == 1 else 'only two slices'}, not a volume"
        if np.ptp(np.array([frame.orientation for frame in self.frames]), axis=0).max() > SAME_DIRECTION:
            return "its slices have different orientations"
        sizes = np.array([(*frame.shape, *np.asarray(frame.pixel_spacing_mm)) for frame in self.frames])
        if np.ptp(sizes, axis=0).max() > 1e-4:
            return "its slices have different sizes or pixel spacings"
        if max(np.ptp(self.positions_mm, axis=0).max(), (sizes[0, :2] * sizes[0, 2:]).max()) > MAX_SPAN_MM:
            return f"it spans more than {MAX_SPAN_MM:g} mm, so a position or a spacing must be wrong"
        if (self._gaps_mm < SAME_SLICE_MM).all():
            return "all its slices lie at one position, so it is not a volume"
        if (self._gaps_mm < SAME_SLICE_MM).any():
            return _REPEATED
        return None
