"""Reading RT structure sets."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydicom import Dataset

from core.case.identity import Identity
from core.dicom.headers import OWN_MANUFACTURER, numbers, read_dataset, read_identity, text
from core.dicom.series import MAX_EXTENT_MM
from core.dicom.sources import SourceFile
from core.errors import InputError
from core.geometry import Floats
from core.structures.contours import ContourStack
from core.structures.structure import Color, Structure, guess_role, unused_color
from core.support.files import reading

MAX_CONTOUR_POINTS = 10_000_000
_CONTOUR_DATA = 0x30060050


@dataclass(frozen=True, eq=False, kw_only=True)
class StructureSet:
    """What a structure set's header says about where it belongs."""

    file: SourceFile
    uid: str
    identity: Identity
    series_uids: frozenset[str]

    @classmethod
    def from_dataset(cls, dataset: Dataset, file: SourceFile) -> Self:
        _require_whole(dataset, file.name)
        frames = dataset.get("ReferencedFrameOfReferenceSequence") or []
        frame_uids = [
            *(
                text(roi, "ReferencedFrameOfReferenceUID")
                for roi in dataset.get("StructureSetROISequence") or []
            ),
            *(text(item, "FrameOfReferenceUID") for item in (*frames, dataset)),
        ]
        return cls(
            file=file,
            uid=text(dataset, "SOPInstanceUID"),
            identity=replace(
                read_identity(dataset), frame_of_reference_uid=next(filter(None, frame_uids), "")
            ),
            series_uids=frozenset(
                text(series, "SeriesInstanceUID")
                for frame in frames
                for study in frame.get("RTReferencedStudySequence") or []
                for series in study.get("RTReferencedSeriesSequence") or []
            ),
        )

    @property
    def label(self) -> str:
        return f"Structure set {self.file.name}"


def load_structures(
    source: StructureSet, *, single_plane_mm: float | None
) -> tuple[list[Structure], list[str]]:
    """The structures, and warnings. `single_plane_mm` is the image's slice spacing, if there is an image."""
    structures: list[Structure] = []
    warnings: list[str] = []
    with reading(source.file.name):
        dataset = read_dataset(source.file, pixels=False)
        drawn = {int(item.ReferencedROINumber): item for item in dataset.ROIContourSequence}
        is_own = text(dataset, "Manufacturer") == OWN_MANUFACTURER
        kinds = {
            int(item.ReferencedROINumber): text(item, "RTROIInterpretedType")
            for item in dataset.get("RTROIObservationsSequence") or []
        }
        _require_few_points(drawn.values(), source.file.name)
        for roi in dataset.StructureSetROISequence:
            number = int(roi.ROINumber)
            name = " ".join(text(roi, "ROIName").split()) or f"ROI {number}"
            item = drawn.get(number, Dataset())
            try:
                if text(roi, "ReferencedFrameOfReferenceUID") not in (
                    "",
                    source.identity.frame_of_reference_uid,
                ):
                    raise InputError("it is in another frame of reference")
                stack = _read_stack(item, single_plane_mm or 1.0, trust_slabs=is_own)
            except InputError as error:
                warnings.append(f'Structure "{name}" was left out: {error}.')
                continue
            if not stack.is_evenly_spaced:
                warnings.append(
                    f'The contours of "{name}" are unevenly spaced. '
                    f"Each stands for at most {stack.layer_mm:.2f} mm, so check the structure for gaps."
                )
            if len(stack.heights_mm) == 1 and single_plane_mm is None and not is_own:
                warnings.append(f'"{name}" has one contour plane and no image; it is taken as 1 mm thick.')
            role = guess_role(name, kinds.get(number, ""))
            color = _read_color(item) or unused_color(role, [structure.color for structure in structures])
            structures.append(Structure(name=name, role=role, region=stack, color=color))
    return structures, warnings


def _require_whole(dataset: Dataset, name: str) -> None:
    """pydicom reads a file that is cut short without complaint, which would lose contours silently."""
    for keyword in ("StructureSetROISequence", "ROIContourSequence"):
        element = dataset.get_item(keyword) if keyword in dataset else None
        if element is None or (element.is_raw and len(element.value or b"") < getattr(element, "length", 0)):
            raise InputError(f"{name} is damaged or incomplete: its contours are cut short.")


def _require_few_points(items: Iterable[Dataset], name: str) -> None:
    contours = [each for item in items for each in item.get("ContourSequence") or [] if _CONTOUR_DATA in each]
    values = (contour.get_item(_CONTOUR_DATA).value or () for contour in contours)
    count = sum(each.count(b"\\") + 1 if isinstance(each, bytes) else len(each) for each in values) // 3
    if count > MAX_CONTOUR_POINTS:
        raise InputError(f"{name} has {count:,} contour points, and the limit is {MAX_CONTOUR_POINTS:,}.")


def _read_stack(item: Dataset, single_plane_mm: float, *, trust_slabs: bool) -> ContourStack:
    rings = [
        _read_points(contour)
        for contour in item.get("ContourSequence") or []
        if text(contour, "ContourGeometricType").startswith("CLOSED") and _CONTOUR_DATA in contour
    ]
    rings = [ring for ring in rings if len(ring) >= 3]
    if not rings:
        raise InputError("it has no closed contours")
    points = np.concatenate(rings)
    if not np.isfinite(points).all() or np.ptp(points, axis=0).max() > MAX_EXTENT_MM:
        raise InputError("its coordinates are impossible")
    stack = ContourStack.from_rings(rings, single_plane_mm=single_plane_mm)
    # Lone slices have no usual gap, so our own files state their slabs. Others' values are unreliable.
    if (
        trust_slabs
        and (stated := numbers(item.ContourSequence[0].get("ContourSlabThickness"), 1)) is not None
    ):
        stack = replace(stack, layer_mm=float(stated[0]))
    if stack.volume_mm3 < 1e-6:
        raise InputError("its contours enclose nothing")
    return stack


def _read_points(contour: Dataset) -> Floats:
    # Parsing the bytes is far quicker than one object per number, and covers long contours stored as UN.
    value = contour.get_item(_CONTOUR_DATA).value
    if isinstance(value, bytes):
        value = value.strip(b" \0").split(b"\\") if value.strip(b" \0") else []
    return np.array(value or [], float).reshape(-1, 3)


def _read_color(item: Dataset) -> Color | None:
    color = numbers(item.get("ROIDisplayColor"), 3)
    if color is None:
        return None
    red, green, blue = color.clip(0, 255).astype(int).tolist()
    return red, green, blue
