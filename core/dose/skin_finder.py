"""Finding the head on CT or MR, or estimating it where an image shows only the brain."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from core.dose.skin import Skin
from core.geometry import Bools, Floats, Grid, bounding_box
from core.imaging.image import Image, rim_of
from core.notices import Code, Notice
from core.support.work import CancelCheck, never, stop_if

_STEP_MM = 2.0
_MARGIN_MM = 12.0  # so that closing never meets the edge of the array
_MAX_SPAN_MM = 400.0  # of a longer scan, only the top holds the head
_CT_SKIN_HU = -500.0  # halfway from air to water
_MR_SKIN_SHARE = 0.25  # of the way from the background to typical tissue
_DETACH_MM = 5.0  # pins, markers and the shell of a head rest are less than twice as thick
_SEAL_MM = 6.0  # bridges ear canals, nostrils and, on MR, the dark skull
_SOLID_HEAD_CC = 800.0
_VAULT_MM = 100.0  # below this much of the head lie the face and neck, which few beams cross
_LEAST_HEAD_CC = 250.0
_LEAST_CUT_MM2 = 400.0  # a smaller cut through the head changes no depth that matters
_SIDE_CUT_MM2 = 2500.0  # the tip of the nose or an ear is often outside the image
SKULL_AND_SCALP_MM = 13.0  # nominal: the usual distance from an adult's brain to the skin over the vault
_BRAIN_CC = (800.0, 2000.0)  # a whole head is larger
_LEAST_BLANK_SHARE = 0.2  # of an image that has been cropped to the brain
_SKULL_DEPTHS_MM = np.arange(2.0, 24.0, 2.0)
_SKULL_DIP = 0.7  # the skull is this much darker than the scalp outside it and the brain inside


def find_skin(image: Image, *, cancelled: CancelCheck = never) -> Skin | None:
    """Return the outline of the head in an image; None if it shows nothing like a head."""
    if estimate := estimated_skin(image):
        return estimate
    grid, values = _resampled(image)
    seen = ~np.isnan(values)
    if not seen.any():
        return None
    stop_if(cancelled)
    dense = values > (_CT_SKIN_HU if image.modality == "CT" else _mr_threshold(values[seen]))
    head = np.zeros_like(seen)
    if image.modality == "CT":
        head = _sealed(_largest_piece(_opened(dense, seen, _DETACH_MM / 2), _DETACH_MM))
    stop_if(cancelled)
    if np.count_nonzero(head) * grid.voxel_mm3 < 1000 * _SOLID_HEAD_CC:
        # On MR the skull is dark, and a phantom may be hollow: these are made solid before they are trimmed.
        pieces = _largest_piece(dense, 0.0) if image.modality == "CT" else _without_specks(dense)
        filled = _largest_piece(_opened(_sealed(pieces), seen, 2 * _DETACH_MM), 0.0)
        head = max(head, filled, key=np.count_nonzero)
    head &= seen
    stop_if(cancelled)
    volume_cc = np.count_nonzero(head) * grid.voxel_mm3 / 1000
    if volume_cc < _LEAST_HEAD_CC or np.count_nonzero(head) > 0.95 * np.count_nonzero(seen):
        return None
    notices = []
    top = int(np.flatnonzero(head.any((1, 2)))[-1])
    vault = head & (np.arange(len(head)) > top - _VAULT_MM / _STEP_MM)[:, None, None]
    if _cut_mm2(vault, seen, 1) + _cut_mm2(vault, seen, 2) > _SIDE_CUT_MM2 + _tilt_mm2(image, vault, seen):
        text = "The head reaches past the side of the image, so some depths are too short."
        notices.append(Notice(Code.SKIN_CUT, "skin", text))
    head, added_mm = _with_crown(head, seen)
    if added_mm:
        text = f"The scan stops short of the top of the head. The skin was extrapolated by {added_mm:.0f} mm."
        notices.append(Notice(Code.SKIN_EXTRAPOLATED, "skin", text))
    return _smoothed(head, grid, notices)


def estimated_skin(image: Image) -> Skin | None:
    """Return a skin at the usual distance around the brain of a skull-stripped image; None for any other.

    Such an image is blank around something that has the size and the texture of a brain, and no skull.
    """
    sample, blank = image.values[::3, ::3, ::3], np.median(rim_of(image.values))
    is_blank = sample == blank
    if image.modality != "MR" or not _LEAST_BLANK_SHARE < is_blank.mean() < 1:
        return None
    filled_cc = (1 - is_blank.mean()) * image.grid.size * image.grid.voxel_mm3 / 1000
    is_textured = (np.diff(sample) != 0)[~is_blank[..., 1:]].mean() > 0.5  # as a drawn phantom is not
    if not (is_textured and 0.8 * _BRAIN_CC[0] < filled_cc < 1.2 * _BRAIN_CC[1]):
        return None
    grid, filled = _resampled(replace(image, values=(image.values != blank).view(np.uint8), inverted=False))
    seen, brain = ~np.isnan(filled), _sealed(_largest_piece(filled > 0.5, 0.0))
    volume_cc = np.count_nonzero(brain) * grid.voxel_mm3 / 1000
    if not _BRAIN_CC[0] < volume_cc < _BRAIN_CC[1] or _has_skull(image, brain, seen):
        return None
    text = (
        f"The image seems to be skull-stripped, so the skin was put {SKULL_AND_SCALP_MM:g} mm outside its "
        f"brain of {volume_cc:.0f} cc. Doses may be a few percent off. For true depths, add a series or an "
        "outline of the whole head."
    )
    room = int(SKULL_AND_SCALP_MM / _STEP_MM) + 1
    # The distance to the nearest voxel's centre is, on a curved surface, about that to the surface itself.
    head = ndimage.distance_transform_edt(~np.pad(brain, room), _STEP_MM) <= SKULL_AND_SCALP_MM + _STEP_MM / 4
    return _smoothed(head, grid.window([-room] * 3, head.shape), [Notice(Code.SKIN_ESTIMATED, "skin", text)])


def _has_skull(image: Image, solid: Bools, seen: Bools) -> bool:
    """Return whether a dark layer lies under a bright one, within the depth of scalp and skull."""
    values, depths_mm = _resampled(image)[1], ndimage.distance_transform_edt(solid | ~seen, _STEP_MM)
    layers = [
        values[solid & seen & (depths_mm >= mm) & (depths_mm < mm + _STEP_MM)] for mm in _SKULL_DEPTHS_MM
    ]
    levels = np.array([np.median(each) for each in layers if len(each)])
    outer, inner = np.maximum.accumulate(levels), np.maximum.accumulate(levels[::-1])[::-1]
    return bool(levels.min() >= 0 and (levels < _SKULL_DIP * np.minimum(outer, inner)).any())


def _smoothed(head: Bools, grid: Grid, notices: list[Notice]) -> Skin:
    box = ndimage.find_objects(head.astype(np.uint8))[0]
    tissue = ndimage.gaussian_filter(np.pad(head[box], 3).astype(np.float32), 0.8)
    return Skin(tissue, grid.window([part.start - 3 for part in box], tissue.shape), tuple(notices))


def _resampled(image: Image) -> tuple[Grid, NDArray[np.float32]]:
    """Return a coarse axial grid and the values on it, with NaN outside the image."""
    blocks = image.averaged(_STEP_MM).with_air_low()
    low, high = bounding_box(blocks.grid.corners_mm, _MARGIN_MM)
    excess = np.maximum(0, high - low - _MAX_SPAN_MM - 2 * _MARGIN_MM)
    grid = Grid.from_box(low + excess * (0.5, 0.5, 1), high - excess * (0.5, 0.5, 0), _STEP_MM)
    values = np.empty(grid.shape, np.float32)
    for n in range(len(values)):  # slice by slice, since the points of all would take far more memory
        values[n] = blocks.value_at(grid.window((n, 0, 0), (1, *grid.shape[1:])).points_mm()[0])
    return grid, values


def _mr_threshold(values: Floats) -> float:
    """Return a level between the clusters of background and tissue, ignoring bright fat and markers."""
    values = np.minimum(values, np.percentile(values, 98))
    split = float(values.mean())
    if not values.min() < split < values.max():
        return np.inf
    for _ in range(10):
        split = float(values[values < split].mean() + values[values >= split].mean()) / 2
    background, tissue = np.median(values[values < split]), np.median(values[values >= split])
    return float(background + _MR_SKIN_SHARE * (tissue - background))


def _grown(mask: Bools, radius_mm: float) -> Bools:
    """Dilate a mask by alternate crosses and cubes, which come close to a ball."""
    for step in range(round(radius_mm / _STEP_MM)):
        before, mask = mask, mask.copy()
        for axis in range(3):
            source = np.moveaxis(mask.copy() if step % 3 == 1 else before, axis, 0)
            grown = np.moveaxis(mask, axis, 0)
            grown[1:] |= source[:-1]
            grown[:-1] |= source[1:]
    return mask


def _opened(mask: Bools, seen: Bools, radius_mm: float) -> Bools:
    """Remove a mask's thin parts. The edge of the image does not count as a surface."""
    core = mask & ~_grown(seen & ~mask, radius_mm)
    return mask & _grown(core, radius_mm + _STEP_MM)


def _largest_piece(mask: Bools, neck_mm: float) -> Bools:
    """Return the largest piece. Pieces joined by a neck of less than this radius count as separate."""
    labels, count = ndimage.label(~_grown(~mask, neck_mm))
    if not count:
        return np.zeros_like(mask)
    largest = labels == np.bincount(labels.ravel())[1:].argmax() + 1
    return mask & _grown(largest, 2 * neck_mm)


def _without_specks(mask: Bools) -> Bools:
    """Remove marker tubes and noise, which sealing would otherwise join to the head."""
    labels, _ = ndimage.label(mask)
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    return (sizes > 0.02 * sizes.max())[labels]


def _sealed(mask: Bools) -> Bools:
    grown = _grown(mask, _SEAL_MM)
    in_slice = np.zeros((3, 3, 3), bool)
    in_slice[1] = ndimage.generate_binary_structure(2, 1)
    labels, _ = ndimage.label(~grown, in_slice)
    outside = np.isin(labels, labels[:, 0, 0])
    return mask | ~_grown(outside & ~grown, _SEAL_MM)


def _cut_mm2(head: Bools, seen: Bools, axis: int) -> float:
    """Return the area, seen along an axis, where the head meets the edge of the image."""
    head, seen = np.moveaxis(head, axis, 0), np.moveaxis(seen, axis, 0)
    cuts = np.count_nonzero(head[:-1] & ~seen[1:]) + np.count_nonzero(head[1:] & ~seen[:-1])
    return float(cuts) * _STEP_MM**2


def _tilt_mm2(image: Image, head: Bools, seen: Bools) -> float:
    """Return how much of the cuts at the top and bottom of a tilted scan faces sideways."""
    upward = np.abs(image.grid.directions[np.abs(image.grid.directions[:, 2]).argmax()])
    return float(_cut_mm2(head, seen, axis=0) * (upward[0] + upward[1]) / upward[2])


def _with_crown(head: Bools, seen: Bools) -> tuple[Bools, float]:
    """A head that is cut off above is closed as a sphere of its own greatest width would be."""
    cut = (head[:-1] & ~seen[1:]).sum((1, 2))
    if cut.sum() * _STEP_MM**2 < _LEAST_CUT_MM2:
        return head, 0.0
    areas = head.sum((1, 2))
    # On a tilted scan the cut begins low on one side. The section there is the last whole one.
    last = int(np.flatnonzero(np.cumsum(cut) >= 0.02 * cut.sum())[0])
    widest, radius = np.sqrt(areas.max() / np.pi), np.sqrt(areas[last] / np.pi)
    above_equator = np.sqrt(widest**2 - radius**2)
    count = int(widest - above_equator)
    room = max(0, last + count + 1 - len(head))
    head, seen = (np.pad(each, ((0, room), (0, 0), (0, 0))) for each in (head, seen))
    section = head[last].astype(np.float32)
    center = np.array(ndimage.center_of_mass(section))
    for n in range(1, count + 1):
        shrink = radius / np.sqrt(max(1.0, widest**2 - (above_equator + n) ** 2))
        scaled = ndimage.affine_transform(section, [shrink, shrink], center * (1 - shrink), order=1)
        head[last + n] |= (scaled > 0.5) & ~seen[last + n]
    return head, max(1, count) * _STEP_MM
