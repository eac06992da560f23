"""Small bright spots beside air on axial slices, and the straight lines that they make through the slices."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from core.geometry import Bools, Floats, Grid
from core.imaging.image import CT_AIR_HU, Image
from core.support.work import CancelCheck, parallel_map, stop_if

_MOST_SPOTS = 24  # on a slice; a localiser has twelve at most
_PIXEL_MM = 1.0  # finer pixels are averaged up to this
_BLUR_MM = 0.6
_SPOT_MM = 4.0  # the radius that holds a mark, even a diagonal's on a thick slice
_RING_MM, _AIR_RING_MM = 5.0, 8.0  # where a spot's background is read, and where air must be near
_EDGE_MM = 2.0  # a spot nearer to the image's edge may be cut, and so misplaced
_LEAST_CONTRAST = 0.15  # over the brightest of its ring, as a share of its height over air
_LEAST_AIR_SHARE = 0.25
_CT_FAINTEST_HU, _MR_FAINTEST_SHARE = -500.0, 0.08
_AROUND = np.exp(2j * np.pi * np.arange(24) / 24)

_SEED_SLICES, _SEED_STEP_MM = 24, 7.0  # a line starts from two spots this far apart, on so many slices
_STEEPEST = 2.5  # mm across for each mm along: a diagonal of a box that is tilted by 23°
_ON_LINE_MM = 1.2
_MOST_LINES, _LEAST_SPOTS = 24, 3


class Line(NamedTuple):
    point_mm: Floats
    direction: Floats  # a unit vector, toward the feet


def axial_axis(grid: Grid) -> int:
    return int(np.abs(grid.directions[:, 2]).argmax())


def find_spots(image: Image, cancelled: CancelCheck) -> Floats:
    """Return the spots' patient positions, with a row for each axial slice, padded with NaN."""
    image = image.with_air_low()
    axis = axial_axis(image.grid)
    slices, pixel_mm = np.moveaxis(image.values, axis, 0), np.delete(image.grid.spacing_mm, axis)
    air, bright = np.nanpercentile(slices[:: 1 + len(slices) // 20, ::3, ::3], [10, 99]).tolist()
    faintest = air + _MR_FAINTEST_SHARE * (bright - air)
    if image.modality == "CT" and air < _CT_FAINTEST_HU:
        air, faintest = CT_AIR_HU, _CT_FAINTEST_HU
    factors = np.clip(_PIXEL_MM // pixel_mm, 1, slices.shape[1:]).astype(int)

    def on_slice(number: int) -> Floats:
        stop_if(cancelled)
        heights = np.maximum(_averaged(slices[number], *factors) - np.float32(air), 0)
        found = _spots(heights, pixel_mm * factors, faintest - air) * factors + (factors - 1) / 2
        points_mm = image.grid.to_patient(np.insert(found, axis, number, axis=1))
        return np.vstack([points_mm, np.full((_MOST_SPOTS - len(found), 3), np.nan)])

    return np.array(parallel_map(on_slice, range(len(slices))))


def _averaged(values: NDArray[Any], down: int, across: int) -> Floats:
    rows, columns = values.shape[0] // down, values.shape[1] // across
    total = np.zeros((rows, columns), np.float32)
    for row, column in np.ndindex(down, across):
        total += values[row::down, column::across][:rows, :columns]
    return total / np.float32(down * across)


def _spots(heights: Floats, pixel_mm: Floats, faintest: float) -> Floats:
    """Return the spots' rows and columns, to a fraction of a pixel. `heights` are above the level of air."""
    smooth = ndimage.gaussian_filter(heights, _BLUR_MM / pixel_mm, truncate=3)
    middle = smooth[1:-1, 1:-1]
    is_peak = middle > faintest
    for row, column in ((0, 0), (0, 1), (0, 2), (1, 0)):  # of equal neighbours, only one is the peak
        is_peak &= middle > smooth[row:, column:][: middle.shape[0], : middle.shape[1]]
        is_peak &= middle >= smooth[2 - row :, 2 - column :][: middle.shape[0], : middle.shape[1]]
    peaks = np.argwhere(is_peak) + 1
    tops, last = smooth[tuple(peaks.T)], np.array(smooth.shape) - 1

    def around(centers: NDArray[Any], offsets: Floats) -> Floats:
        index = np.clip(np.rint(centers[:, None] + offsets).astype(int), 0, last)
        return np.asarray(smooth[index[..., 0], index[..., 1]])

    ring = np.column_stack([_AROUND.real, _AROUND.imag]) / pixel_mm
    airy = (around(peaks, _AIR_RING_MM * ring) < tops[:, None] / 4).mean(1) >= _LEAST_AIR_SHARE
    centers, tops = peaks[airy].astype(float), tops[airy]
    reach = np.ceil(_SPOT_MM / pixel_mm).astype(int)
    disc = np.argwhere(np.ones(2 * reach + 1)) - reach
    disc = disc[np.linalg.norm(disc * pixel_mm, axis=1) <= _SPOT_MM]
    for _ in range(2):  # the peak of a long mark may be at one end of it
        contrasts = tops - around(centers, _RING_MM * ring).max(1)
        weights = np.maximum(
            around(centers, disc) - (tops - 0.7 * np.maximum(contrasts, tops / 9))[:, None], 0
        )
        centers = np.rint(centers) + weights @ disc / np.maximum(weights.sum(1, keepdims=True), 1e-20)
    is_clear = (np.minimum(centers, last - centers) * pixel_mm >= _EDGE_MM).all(1)
    kept = np.flatnonzero(is_clear & (contrasts > _LEAST_CONTRAST * tops))
    return np.asarray(centers[kept[np.argsort(-(contrasts**2 / tops)[kept], kind="stable")[:_MOST_SPOTS]]])


def find_lines(spots_mm: Floats, slice_step_mm: Floats) -> list[Line]:
    """Return lines through the spots, those with most first. `slice_step_mm` leads to the next slice."""
    thickness_mm, slices = float(np.linalg.norm(slice_step_mm)), np.arange(len(spots_mm))
    apart = max(1, min(round(_SEED_STEP_MM / thickness_mm), len(slices) // 2))
    seeds = []
    for first in np.unique(np.linspace(0, len(slices) - 1 - apart, _SEED_SLICES).astype(int)).tolist():
        steps = (spots_mm[first + apart, None] - spots_mm[first, :, None]) / apart
        for a, b in np.argwhere(np.linalg.norm(steps - slice_step_mm, axis=-1) < _STEEPEST * thickness_mm):
            on_line = _near(spots_mm, spots_mm[first, a] + (slices - first)[:, None] * steps[a, b])
            seeds.append((int(on_line.any(1).sum()), on_line))
    lines, free = list[Line](), np.ones(spots_mm.shape[:2], bool)
    for _, on_line in sorted(seeds, key=lambda seed: -seed[0]):
        if len(lines) == _MOST_LINES or (on_line & free).any(1).sum() < _LEAST_SPOTS:
            continue
        for _ in range(3):
            step, start = np.polyfit(np.nonzero(on_line)[0], spots_mm[on_line], 1)
            on_line = on_line | _near(spots_mm, start + slices[:, None] * step)
        free &= ~on_line
        lines.append(Line(spots_mm[on_line].mean(0), -np.copysign(1, step[2]) * step / np.linalg.norm(step)))
    return lines


def _near(spots_mm: Floats, line_mm: Floats) -> Bools:
    offsets_mm = spots_mm - line_mm[:, None]
    return np.asarray(np.einsum("snx,snx->sn", offsets_mm, offsets_mm) < _ON_LINE_MM**2)
