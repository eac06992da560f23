"""What a NIfTI or NRRD file holds, in terms that both share."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from core.errors import UnusableInput
from core.geometry import Grid
from core.sources.files import MAX_FILE_BYTES, SourceFile
from core.structures.colors import Color

NO_PLACE = "it does not state its place in space"

Neighbour = Callable[[str], SourceFile]  # finds the voxels of a detached header, by their file's name


@dataclass(frozen=True, kw_only=True)
class Segment:
    name: str
    layer: int
    value: int | None  # None for every voxel of its layer that is not 0
    color: Color | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Volume:
    layers: NDArray[Any]  # scaled values, indexed (layer, slice, row, column)
    grid: Grid
    segments: tuple[Segment, ...] = ()  # if it lists them, they are all that it holds
    label_names: Mapping[int, str] = field(default_factory=dict)
    says_labels: bool = False
    is_dose: bool = False
    is_automatic: bool = False  # an outline of ours that was exported before it was accepted
    states_unit: bool = True  # of length
    unknown_voxels: int = 0  # that held no finite number, and were taken for background
    doubts: tuple[str, ...] = ()  # about its place; each can follow the file's name


def require_modest(shape: Sequence[int], item_bytes: int) -> None:
    """Refuse what is no volume, or is too large, before any voxel is read."""
    if len(shape) < 3 or min(shape) < 1:
        raise UnusableInput("it is not a volume: it has fewer than three axes")
    if (size := math.prod(shape) * item_bytes) > MAX_FILE_BYTES:
        raise UnusableInput(f"it unpacks to {size:,} bytes, and the limit is {MAX_FILE_BYTES:,}")
