"""From a file's labels to named masks."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from core.errors import UnusableInput
from core.geometry import Grid
from core.notices import Code, Notice, quoted, some_of
from core.structures.colors import Color
from core.structures.mask import Mask
from core.volumes.kinds import as_labels, is_within_one, occupied_box
from core.volumes.soft_edges import plateau_of
from core.volumes.volume import Volume

MAX_LABELS = 2000  # the finest atlases of the brain have half as many


class Label(NamedTuple):
    name: str
    mask: Mask
    color: Color | None = None
    value: int | None = None  # of its voxels, if the file gave it no name


def labels_of(volume: Volume, stem: str, file_name: str) -> tuple[list[Label], list[Notice]]:
    """Return the labels, empty segments too, and notices of any values and names that are not among them."""
    layers = [_masks_by_value(layer, volume.grid) for layer in volume.layers]
    notices = []
    if volume.layers.min() <= -1:
        text = f"{file_name} has negative values, which were taken for background."
        notices.append(Notice(Code.VOXELS_REPLACED, file_name, text))
    if not volume.segments:
        (masks,) = layers
        if absent := [name for value, name in volume.label_names.items() if value and value not in masks]:
            text = f"{file_name} names labels that no voxel has: {quoted(absent)}."
            notices.append(Notice(Code.LABEL_EMPTY, file_name, text))
        names = {value: _tidy(volume.label_names.get(value, "")) for value in masks}
        return [
            Label(names[value], mask) if names[value] else _unnamed(stem, value, mask, len(masks))
            for value, mask in masks.items()
        ], notices
    labels, unclaimed = [], {(number, value) for number, masks in enumerate(layers) for value in masks}
    for number, segment in enumerate(volume.segments, 1):
        mask = Mask.empty(volume.grid)
        for value, part in layers[segment.layer].items():
            if segment.value in (None, value):
                mask |= part
                unclaimed.discard((segment.layer, value))
        labels.append(Label(_tidy(segment.name) or f"{stem} {number}", mask, segment.color))
    if values := [str(value) for _, value in sorted(unclaimed)]:
        text = f"{file_name} has labels of none of its segments, which were left out: {some_of(values)}."
        notices.append(Notice(Code.STRUCTURE_LEFT_OUT, file_name, text))
    return labels, notices


def labels_of_channels(volume: Volume, stem: str, file_name: str) -> tuple[list[Label], list[Notice]] | None:
    """Return a label for each channel but the background's; None unless they are a network's output.

    That is either binary channels, or probabilities that add up to one.
    """
    layers, high = volume.layers, volume.layers.max()
    if len(layers) > min(volume.grid.shape) or layers.min() < 0:  # the channels may be on another axis
        return None
    is_binary = bool(((layers == 0) | (layers == high)).all())
    is_partition = np.allclose(layers.sum(0, dtype=np.float32), high if is_binary else 1, atol=0.01)
    is_repeated = layers[0].any() and np.array_equal(layers[0], layers[1])  # as over time
    if is_repeated or not (is_binary or is_partition):
        return None
    cells = layers > 0 if is_binary else layers.argmax(0) == np.arange(len(layers))[:, None, None, None]
    corners = cells[:, [0, -1]][:, :, [0, -1]][..., [0, -1]].sum((1, 2, 3))
    background = int(corners.argmax()) if is_partition else None
    first = 0 if background == 0 else 1  # so that the numbers are the network's own labels
    channels = {number + first: each for number, each in enumerate(cells) if number != background}
    labels = [
        _unnamed(stem, value, Mask.from_cells(volume.grid, np.zeros(3, np.int64), each), len(channels))
        for value, each in channels.items()
    ]
    text = f"{file_name} has {len(layers)} channels, and each was read as a structure"
    if background is not None:
        text += ", but for the one that fills the rest, which is the background"
    notices = [Notice(Code.LABELS_INTERPRETED, file_name, f"{text}.")]
    if not is_binary:
        text = f"{file_name} holds probabilities, and each voxel was given to its likeliest channel."
        notices.append(Notice(Code.MASK_THRESHOLDED, file_name, text))
    return labels, notices


def _unnamed(stem: str, value: int, mask: Mask, count: int) -> Label:
    return Label(f"{stem} {value}" if count > 1 else stem, mask, value=value)


def cut_at_half(values: NDArray[Any], grid: Grid) -> tuple[Mask, float]:
    """Return a soft mask's voxels that are more in than out, and the value that they reach."""
    level = 0.5 if is_within_one(values) else plateau_of(values) / 2
    return Mask.from_cells(grid, np.zeros(3, np.int64), values >= level), level


def _masks_by_value(values: NDArray[Any], grid: Grid) -> dict[int, Mask]:
    box = occupied_box(values)
    labels = as_labels(values[box])
    if labels is None:
        raise UnusableInput("it holds probabilities or other fractions, not labels")
    present = np.unique(labels[labels > 0])
    if len(present) > MAX_LABELS:
        raise UnusableInput(f"it has {len(present):,} labels, and the limit is {MAX_LABELS:,}")
    ranks = np.searchsorted(present, labels, side="right")  # 0 for the background
    masks = {}
    for rank, (value, inner) in enumerate(zip(present.tolist(), ndimage.find_objects(ranks), strict=True), 1):
        start = np.array([outer.start + side.start for outer, side in zip(box, inner, strict=True)])
        masks[value] = Mask.from_cells(grid, start, ranks[inner] == rank)
    return masks


def _tidy(name: str) -> str:
    return " ".join(name.split())
