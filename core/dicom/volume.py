"""The pixels of a series, stacked onto one grid."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from core.dicom.headers import read_dataset
from core.dicom.padding import fill_with_air, padding_in, padding_range, passes_for_air
from core.dicom.pixels import stored_pixels
from core.dicom.series import DicomSeries, ImageFrame
from core.dicom.streams import Codings
from core.errors import InputError
from core.geometry import Bools, Grid
from core.imaging.image import Image, SourceSlice, air_is_high, grey_levels
from core.notices import Code, Notice
from core.support.files import reading
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never, stop_if

ON_GRID_MM = 0.05  # slices this near to an even, upright stack are taken as they are
MAX_VOXELS = 1_000_000_000  # a thin-slice head CT has a tenth of this


@dataclass(frozen=True)
class _Layout:
    grid: Grid
    warning: str | None  # set where the slices have to be resampled


def load_image(
    series: DicomSeries, *, progress: ProgressCallback = ignore_progress, cancelled: CancelCheck = never
) -> Image:
    if series.problem:
        raise InputError(f"{series.label} cannot be opened: {series.problem}.")
    layout = _lay_out(series)
    if layout.grid.size > MAX_VOXELS:
        raise InputError(
            f"{series.label} needs {layout.grid.size:,} voxels, and the limit is {MAX_VOXELS:,}."
        )
    index = layout.grid.to_index(series.positions_mm)
    rank = np.argsort(np.argsort(index[:, 0]))
    stack: NDArray[Any] = np.empty((len(series.frames), *series.frames[0].shape), np.int16)
    inverted, padding = series.frames[0].photometric == "MONOCHROME1", {}
    for done, (values, padded) in enumerate(_rescaled_slices(series, series.frames)):
        stop_if(cancelled)
        if stack.dtype == np.int16 and not _fits_int16(values):
            stack = stack.astype(np.float32)
        stack[rank[done]] = values
        if padded is not None:
            padding[int(rank[done])] = padded
        progress(Progress((done + 1) / len(rank), f"Reading {series.modality} slices"))
    if padding:
        fill_with_air(stack, padding, modality=series.modality, inverted=inverted)
    if layout.warning:
        air = stack.max() if inverted and air_is_high(stack) else stack.min()
        stack = _resample(stack, index[np.argsort(rank)], layout.grid, float(air), cancelled)
    places = index[:, 0] if layout.warning else rank
    stack.flags.writeable = False
    resampling = [Notice(Code.SERIES_RESAMPLED, series.label, layout.warning)] if layout.warning else []
    return Image(
        values=stack,
        grid=layout.grid,
        modality=series.modality,
        series_uid=series.uid,
        description=series.description,
        inverted=inverted,
        source_slices=tuple(
            SourceSlice(
                place, frame.class_uid, frame.instance_uid, frame.is_one_of_several * (frame.number + 1)
            )
            for place, frame in sorted(
                zip(places.tolist(), series.frames, strict=True), key=lambda pair: pair[0]
            )
        ),
        notices=(*series.notices, *resampling),
    )


def thumbnail(series: DicomSeries) -> NDArray[np.uint8]:
    """Return a middle slice, as grey levels."""
    frames = [series.frames[n] for n in np.argsort(series.positions_mm @ series.directions[0])]
    middle = frames[len(frames) // 2]
    stored, padded = next(_rescaled_slices(series, (middle,)))
    values = stored.astype(np.float32) * (-1 if middle.photometric == "MONOCHROME1" else 1)
    if padded is not None and not padded.all():
        values[padded] = values[~padded].min()
    return grey_levels(values)


def series_grid(series: DicomSeries) -> Grid:
    return _lay_out(series).grid


def _lay_out(series: DicomSeries) -> _Layout:
    first = series.frames[0]
    pixel_mm = np.asarray(first.pixel_spacing_mm)
    local = series.positions_mm @ series.directions.T
    local = local[np.argsort(local[:, 0])]
    heights, shifts = local[:, 0], local[:, 1:] - local[0, 1:]
    span, gaps = float(np.ptp(heights)), np.diff(heights)
    causes = []
    count = len(heights)
    if np.abs(heights - np.linspace(heights[0], heights[-1], count)).max() > ON_GRID_MM:
        causes.append(f"uneven slice steps of {gaps.min():.2f} to {gaps.max():.2f} mm (are slices missing?)")
        count = max(count, int(np.ceil(span / max(gaps.min(), pixel_mm.min() / 2) - 0.01)) + 1)
    before = after = np.zeros(2)
    if np.abs(shifts).max() > ON_GRID_MM:
        tilt = np.degrees(np.arctan(np.linalg.norm(shifts, axis=1).max() / span))
        causes.insert(0, f"a gantry tilt of {tilt:.1f}°")
        before, after = np.ceil(-shifts.min(0) / pixel_mm), np.ceil(shifts.max(0) / pixel_mm)
    origin = (local[0] - [0, *(before * pixel_mm)]) @ series.directions
    steps = series.directions * np.array([span / (count - 1), *pixel_mm])[:, None]
    grid = Grid.from_steps((count, *(first.shape + before + after)), origin, steps)
    warning = f"{series.label} has {' and '.join(causes)}; it was resampled onto an even grid."
    return _Layout(grid, warning if causes else None)


def _rescaled_slices(
    series: DicomSeries, frames: tuple[ImageFrame, ...]
) -> Iterator[tuple[NDArray[Any], Bools | None]]:
    """Yield each slice's values, and where it has padding that would not pass for air."""
    codings = Codings()
    for source, in_file in itertools.groupby(frames, key=lambda frame: frame.source):
        wanted = list(in_file)
        with reading(source.name):
            dataset = read_dataset(source, pixels=True)
            slices = stored_pixels(dataset, source.name, [frame.number for frame in wanted], codings)
            limits = padding_range(dataset)
        for frame, stored in zip(wanted, slices, strict=True):
            padded = None
            if limits and (
                frame.photometric == "MONOCHROME1"
                or not passes_for_air(_rescaled(np.array(limits), frame), series.modality)
            ):
                padded = padding_in(stored, *limits)
            yield _rescaled(stored, frame), padded
    codings.require_no_slip()


def _rescaled(stored: NDArray[Any], frame: ImageFrame) -> NDArray[Any]:
    unscaled = (frame.slope, frame.intercept) == (1, 0)
    return stored if unscaled else stored * np.float32(frame.slope) + np.float32(frame.intercept)


def _fits_int16(values: NDArray[Any]) -> bool:
    whole = values.dtype.kind in "iu" or (values == np.rint(values)).all()
    return bool(whole and values.min() >= -(2**15) and values.max() < 2**15)


def _resample(
    stack: NDArray[Any], corners: NDArray[Any], grid: Grid, background: float, cancelled: CancelCheck
) -> NDArray[Any]:
    """Interpolate between slices. `corners` is the index on `grid` of each slice's first pixel."""

    def placed(n: int) -> NDArray[np.float32]:
        return ndimage.affine_transform(
            stack[n], np.ones(2), -corners[n, 1:], grid.shape[1:], np.float32, 1, "grid-constant", background
        )

    resampled = np.empty(grid.shape, np.float32)
    between = np.interp(np.arange(grid.shape[0]), corners[:, 0], np.arange(len(stack)))
    lower = np.minimum(between.astype(int), len(stack) - 2)
    above = placed(0)
    for n in range(len(stack) - 1):
        stop_if(cancelled)
        below, above = above, placed(n + 1)
        for k in np.flatnonzero(lower == n):
            resampled[k] = below + np.float32(between[k] - n) * (above - below)
    return resampled
