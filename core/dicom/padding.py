"""Pixels outside what was scanned, which hold Pixel Padding Value and not a measurement."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset
from scipy import ndimage

from core.geometry import Bools
from core.imaging.image import CT_AIR_HU, air_is_high, rim_of


def padding_range(dataset: Dataset) -> tuple[int, int] | None:
    """The least and the greatest stored value that is padding."""
    values = [dataset.get(keyword) for keyword in ("PixelPaddingValue", "PixelPaddingRangeLimit")]
    if not isinstance(values[0], int):
        return None
    given = [value for value in values if isinstance(value, int)]
    # Writers confuse the signed and the unsigned form. A lone value loses its unused bits as the pixels do.
    bits = min(int(dataset.BitsStored), 16) if len(given) == 1 else 16
    lowest = -(2 ** (bits - 1)) if dataset.PixelRepresentation else 0
    wrapped = [(value - lowest) % 2**bits + lowest for value in given]
    return min(wrapped), max(wrapped)


def passes_for_air(rescaled_range: NDArray[Any], modality: str) -> bool:
    """Most padding does, and is left as it is."""
    return bool((rescaled_range <= CT_AIR_HU).all() if modality == "CT" else not rescaled_range.any())


def padding_in(stored: NDArray[Any], lowest: int, highest: int) -> Bools:
    """Only what reaches the slice's edge, since some scanners choose a value that tissue has too."""
    labels, _ = ndimage.label((stored >= lowest) & (stored <= highest))
    is_padding = np.zeros(labels.max() + 1, bool)
    is_padding[rim_of(labels)] = True
    is_padding[0] = False
    return is_padding[labels]


def fill_with_air(
    stack: NDArray[Any], padding: Mapping[int, Bools], *, modality: str, inverted: bool
) -> None:
    """`padding` is by slice."""
    scanned = np.ones(stack.shape, bool)
    for n, mask in padding.items():
        scanned[n] = ~mask
    if not scanned.any():
        return
    if inverted and air_is_high(stack, scanned):
        air = stack[scanned].max()
    else:
        air = CT_AIR_HU if modality == "CT" else stack[scanned].min()
    for n, mask in padding.items():
        stack[n][mask] = air
