"""Whether a file is an image or a mask. docs/import.md states the rule."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.errors import InputError
from core.sources.files import SourceFile
from core.structures.structure import name_matches
from core.support.files import real_path
from core.volumes.formats import header_beside
from core.volumes.soft_edges import has_soft_edge

_NEARLY_WHOLE = 0.002
_SCALED_STEP = 2.0**-15  # of the highest label, where labels were scaled to fill 16 bits
_FEW_LABELS = 16
_LEAST_EQUAL_NEIGHBOURS = 0.5  # images have under 0.2, and fine parcellations over 0.7
_HIGHEST_PROBABILITY = 1.5  # interpolation overshoots 1, and 0 by as much
_WHOLE_SCALES = (100, 255)  # what certainty is, where probabilities are stored as whole numbers
_LEAST_IMAGE_SHARE = 0.05  # of the voxels, that are not background
_MOST_SATURATED = 0.25  # of an image's tissue; a probability map is near 1 throughout its inside
_IMAGE_WORD = re.compile(r"image|img|scan|ct|mri?|flair|t[12](w|c|ce|gd)?")
_MASK_WORD = re.compile(r"mask|seg|label|roi|contour|atlas|parc|pred|lesion|tumou?r|[gcp]tv")
_LEAST_IMAGE_VALUE = 50
_MOST_FILLED_SHARE = 0.9  # a mask has background around it, even if it was cropped


class Kind(Enum):
    IMAGE = auto()
    MASK = auto()
    SOFT_EDGED_MASK = auto()  # one structure, whose edge runs from 0 to the value inside it
    SOFT_MASK = auto()  # probabilities, or labels that were interpolated


@dataclass(frozen=True, kw_only=True)
class Overrides:
    """The files that the user calls images and masks: by path, or by a name that may hold *."""

    images: Sequence[str | Path] = ()
    masks: Sequence[str | Path] = ()

    def kind_of(self, source: SourceFile) -> Kind | None:
        as_image, as_mask = (
            any(is_named(source, each) for each in names) for names in (self.images, self.masks)
        )
        if as_image and as_mask:
            raise InputError(f"{source.name} is named both as an image and as a mask.")
        return Kind.IMAGE if as_image else Kind.MASK if as_mask else None


def is_named(source: SourceFile, name: str | Path) -> bool:
    if any(name_matches(each, Path(name).as_posix()) for each in (source.name, source.base_name)):
        return True
    return real_path(header_beside(Path(name)) or name) == real_path(source.path)


def kind_by_values(values: NDArray[Any], name: str, *, says_labels: bool = False) -> Kind:
    """Return what a file's finite values look like. `name` is the file's, without its extension."""
    low, high = float(values.min()), float(values.max())
    used = values[occupied_box(values)]
    has_background = np.count_nonzero(used > 0.01 * high) < _MOST_FILLED_SHARE * values.size
    if has_background and not _is_named_as_image(name) and has_soft_edge(used):
        return Kind.SOFT_EDGED_MASK
    if low < 1 - _HIGHEST_PROBABILITY:
        return Kind.MASK if says_labels or _has_negative_background(values, name) else Kind.IMAGE
    if says_labels:
        return Kind.MASK
    if (labels := as_labels(used)) is not None and _are_patches(labels):
        # A phantom with no noise in it has only its name to show what it is.
        is_phantom = _is_named_as_image(name) and high >= _LEAST_IMAGE_VALUE and _count(labels) > 1
        return Kind.IMAGE if is_phantom else Kind.MASK
    if np.count_nonzero(used > 0.01 * high) < _LEAST_IMAGE_SHARE * values.size:
        return Kind.SOFT_MASK
    is_saturated = np.count_nonzero(used > 0.9 * high) > _MOST_SATURATED * np.count_nonzero(used > 0.1 * high)
    is_share = is_within_one(values) or high in _WHOLE_SCALES
    return Kind.SOFT_MASK if is_saturated and is_share else Kind.IMAGE


def could_be_labels(values: NDArray[Any]) -> bool:
    """Return whether what looks like an image can be read as labels, and is not a blur of one."""
    labels = as_labels(values)
    return labels is not None and (labels.max() not in _WHOLE_SCALES or _are_patches(labels))


def _has_negative_background(values: NDArray[Any], name: str) -> bool:
    """Return whether they are labels beside one negative value, like nnU-Net's -1 for no image."""
    low = values.min()
    if not (round(float(low)) == -1 or _MASK_WORD.search(name.casefold())):
        return False
    labels = as_labels(np.where(values == low, 0, values))
    return labels is not None and labels.min() >= 0 and _are_patches(labels)


def is_within_one(values: NDArray[Any]) -> bool:
    return bool(values.min() >= 1 - _HIGHEST_PROBABILITY and values.max() <= _HIGHEST_PROBABILITY)


def occupied_box(values: NDArray[Any]) -> tuple[slice, ...]:
    """Return a box around all that is not 0, or one voxel if there is nothing. Most of a mask is empty."""
    filled = values != 0
    plan = filled.any(0)
    used = [np.flatnonzero(along) for along in (filled.any((1, 2)), plan.any(1), plan.any(0))]
    return tuple(slice(along[0], along[-1] + 1) if len(along) else slice(0, 1) for along in used)


def as_labels(values: NDArray[Any]) -> NDArray[Any] | None:
    """Return the values as whole numbers; None unless all are whole, or nearly so."""
    if values.dtype.kind in "iu":
        return values
    whole = np.rint(values)
    tolerance = min(max(_NEARLY_WHOLE, _SCALED_STEP * float(whole.max())), 0.25)
    return whole.astype(np.int64) if np.abs(values - whole).max() <= tolerance else None


def _is_named_as_image(name: str) -> bool:
    words = re.split(r"[\W_]+", name.casefold())
    return any(map(_IMAGE_WORD.fullmatch, words)) and not _MASK_WORD.search(name.casefold())


def _count(labels: NDArray[Any]) -> int:
    return int(np.count_nonzero(np.unique(labels)))


def _are_patches(labels: NDArray[Any]) -> bool:
    """Return whether there are few values or, along every axis, most foreground neighbours are equal."""
    if labels.max() <= _FEW_LABELS:
        return True
    for axis in range(3):
        along = np.moveaxis(labels, axis, 0)
        touching = (along[:-1] != 0) & (along[1:] != 0)
        equal = np.count_nonzero(touching & (along[:-1] == along[1:]))
        if equal < _LEAST_EQUAL_NEIGHBOURS * np.count_nonzero(touching):
            return _count(labels[len(labels) // 2]) <= _FEW_LABELS and _count(labels) <= _FEW_LABELS
    return True
