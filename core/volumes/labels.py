"""From a file's labels to named masks."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from core.errors import InputError
from core.geometry import Grid
from core.structures.colors import Color
from core.structures.mask import Mask
from core.volumes.kinds import as_labels, is_within_one, occupied_box
from core.volumes.volume import Volume

MAX_LABELS = 2000  # the finest atlases of the brain have half as many


class Label(NamedTuple):
    name: str
    mask: Mask
    color: Color | None = None


def labels_of(volume: Volume, name: str) -> list[Label]:
    """Empty segments are among them. `name` is the file's, without its extension."""
    layers = [_masks_by_value(layer, volume.grid) for layer in volume.layers]
    if not volume.segments:
        (masks,) = layers
        return [
            Label(_tidy(volume.label_names.get(value, "")) or name + f" {value}" * (len(masks) > 1), mask)
            for value, mask in masks.items()
        ]
    labels = []
    for number, segment in enumerate(volume.segments, 1):
        mask = Mask.empty(volume.grid)
        for value, part in layers[segment.layer].items():
            if segment.value in (None, value):
                mask |= part
        labels.append(Label(_tidy(segment.name) or f"{name} {number}", mask, segment.color))
    return labels


def cut_at_half(values: NDArray[Any], grid: Grid) -> tuple[Mask, float]:
    """A soft mask's voxels that are more in than out, and the value that they reach."""
    level = 0.5 if is_within_one(values) else float(values.max()) / 2
    return Mask.from_cells(grid, np.zeros(3, np.int64), values >= level), level


def _masks_by_value(values: NDArray[Any], grid: Grid) -> dict[int, Mask]:
    box = occupied_box(values)
    labels = as_labels(values[box])
    if labels is None:
        raise InputError("it holds probabilities or other fractions, not labels")
    present = np.unique(labels[labels > 0])
    if len(present) > MAX_LABELS:
        raise InputError(f"it has {len(present):,} labels, and the limit is {MAX_LABELS:,}")
    ranks = np.searchsorted(present, labels, side="right")  # 0 for the background
    masks = {}
    for rank, (value, inner) in enumerate(zip(present.tolist(), ndimage.find_objects(ranks), strict=True), 1):
        start = np.array([outer.start + side.start for outer, side in zip(box, inner, strict=True)])
        masks[value] = Mask.from_cells(grid, start, ranks[inner] == rank)
    return masks


def _tidy(name: str) -> str:
    return " ".join(name.split())
