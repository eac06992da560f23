"""A series that holds more than one volume, or pictures that are no part of any."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydicom import Dataset

from core.dicom.headers import frame_holders, read_dataset, text
from core.dicom.series import DicomSeries, ImageFrame
from core.errors import InputError
from core.notices import Code, Notice, some_of
from core.support.files import reading
from core.support.work import CancelCheck, stop_if

_MOST_VOLUMES = 32  # more is a functional or a diffusion study, which is not planned on
_WHOLE_SHARE = 0.9  # of the positions: two acquisitions that only meet are not two volumes
_OTHER_PLANE_COSINE = 0.9
_SLICES_FOR_EACH_STRAY = 8  # with fewer, it is not plain which pictures are the odd ones


class _Difference(NamedTuple):
    """What can tell volumes apart, as a classic file and as an enhanced one gives it."""

    words: str
    keyword: str
    group: str = ""
    keyword_in_group: str = ""


_DIFFERENCES = (
    _Difference("echo {}", "EchoNumbers"),
    _Difference("TE {} ms", "EchoTime", "MREchoSequence", "EffectiveEchoTime"),
    _Difference("{}", "ImageType", "MRImageFrameTypeSequence", "FrameType"),
    _Difference(
        "time point {}", "TemporalPositionIdentifier", "FrameContentSequence", "TemporalPositionIndex"
    ),
    _Difference("b {}", "DiffusionBValue", "MRDiffusionSequence", "DiffusionBValue"),
    _Difference("acquisition {}", "AcquisitionNumber"),
)


def volumes_of(series: DicomSeries, cancelled: CancelCheck) -> list[DicomSeries]:
    """Return the series itself, unless leaving out stray pictures or dividing it makes it usable."""
    series = _without_strays(series)
    return (series.has_repeated_positions and _divided(series, cancelled)) or [series]


def _without_strays(series: DicomSeries) -> DicomSeries:
    if not series.problem and not any(frame.is_localizer for frame in series.frames):
        return series
    slices = [frame for frame in series.frames if not frame.is_localizer]
    if slices and replace(series, frames=tuple(slices)).problem:
        slices = _in_usual_plane(slices)
    if len(slices) in (0, len(series.frames)):
        return series
    kept = set(slices)
    names = list(dict.fromkeys(frame.name for frame in series.frames if frame not in kept))
    listed = some_of(names)
    told = f"A localizer or other stray picture was left out of the {series.modality} series: {listed}."
    return replace(
        series, frames=tuple(slices), notices=(Notice(Code.SLICES_LEFT_OUT, ", ".join(names), told),)
    )


def _in_usual_plane(frames: list[ImageFrame]) -> list[ImageFrame]:
    """Leave out any picture of where the slices lie, which a reformatted series often has, untagged."""
    if any(frame.orientation is None for frame in frames):
        return frames
    axes = np.array([frame.orientation for frame in frames]).reshape(-1, 2, 3)
    normals = np.cross(axes[:, 0], axes[:, 1])
    is_usual = np.abs(normals @ np.median(normals, axis=0)) > _OTHER_PLANE_COSINE
    if np.count_nonzero(~is_usual) * _SLICES_FOR_EACH_STRAY > np.count_nonzero(is_usual):
        return frames
    return [frame for frame, usual in zip(frames, is_usual, strict=True) if usual]


def _divided(series: DicomSeries, cancelled: CancelCheck) -> list[DicomSeries]:
    """Divide a series by the first differences that leave no position repeated; or return nothing."""
    positions = series.position_count
    if len(series.frames) > _MOST_VOLUMES * positions:
        return []
    try:
        values = _values(series.frames, cancelled)
    except InputError:  # the series is refused all the same
        return []
    used: list[int] = []
    groups: dict[tuple[str, ...], list[ImageFrame]] = {(): list(series.frames)}
    for number in range(len(_DIFFERENCES)):
        finer = defaultdict(list)
        for frame, own in zip(series.frames, values, strict=True):
            finer[tuple(own[n] for n in (*used, number))].append(frame)
        # A value that changes from slice to slice, as an acquisition's number may, divides nothing.
        if len(finer) == len(groups) or max(map(len, finer.values())) < _WHOLE_SHARE * positions:
            continue
        groups, used = finer, [*used, number]
        parts = [
            replace(series, frames=tuple(groups[key]), part=part, description=_described(series, used, key))
            for part, key in enumerate(sorted(groups, key=_in_natural_order), 1)
        ]
        if not any(each.has_repeated_positions for each in parts):
            return parts if any(not each.problem for each in parts) else []
    return []


def _values(frames: Sequence[ImageFrame], cancelled: CancelCheck) -> list[list[str]]:
    """Read the headers again, so that the usual series does not pay for these attributes."""
    found, source, dataset = [], None, Dataset()
    for frame in frames:
        stop_if(cancelled)
        with reading(frame.source.name):
            if frame.source != source:
                source, dataset = frame.source, read_dataset(frame.source, pixels=False)
            found.append([_value(dataset, frame.number, each) for each in _DIFFERENCES])
    return found


def _value(dataset: Dataset, number: int, difference: _Difference) -> str:
    holders = frame_holders(dataset, number, difference.group) if difference.group else []
    given = (text(holder, difference.keyword_in_group) for holder in holders)
    value = next(filter(None, given), "") or text(dataset, difference.keyword)
    try:
        return f"{float(value):g}"
    except ValueError:
        return value


def _in_natural_order(values: tuple[str, ...]) -> list[tuple[float, str]]:
    return [(float(value) if value.replace(".", "", 1).isdecimal() else 0.0, value) for value in values]


def _described(series: DicomSeries, used: list[int], values: tuple[str, ...]) -> str:
    words = (_DIFFERENCES[n].words.format(value or "unknown") for n, value in zip(used, values, strict=True))
    return ", ".join(filter(None, (series.description, *words)))
