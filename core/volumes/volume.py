"""What a file of voxels holds, in terms that all such formats share."""

import gzip
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import NDArray

from core.errors import UnusableInput
from core.geometry import Grid
from core.imaging.placement import as_slices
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
    layers: NDArray[Any]  # scaled values, by layer and then along the grid's axes
    grid: Grid
    unplaced: str = ""  # why the grid is only a stand-in, if it is
    segments: tuple[Segment, ...] = ()  # if it lists them, they are all that it holds
    label_names: Mapping[int, str] = field(default_factory=dict)
    says_labels: bool = False
    is_dose: bool = False
    is_skin: bool = False  # the one that an exported plan of ours was calculated with
    is_automatic: bool = False  # an outline of ours that was exported before it was accepted
    states_unit: bool = True  # of length
    unknown_voxels: int = 0  # that held no finite number, and were taken for background
    doubts: tuple[str, ...] = ()  # about its place; each can follow the file's name

    def in_slices(self) -> "Volume":
        """Return it with its axes as (slice, row, column), whatever order the file has."""
        layers, grid = as_slices(self.layers, self.grid)
        return replace(self, layers=layers, grid=grid)


def require_modest(shape: Sequence[int], item_bytes: int) -> None:
    """Refuse what is no volume, or is too large, before any voxel is read."""
    if len(shape) < 3 or min(shape) < 1:
        raise UnusableInput("it is not a volume: it has fewer than three axes")
    if (size := math.prod(shape) * item_bytes) > MAX_FILE_BYTES:
        raise UnusableInput(f"it unpacks to {size:,} bytes, and the limit is {MAX_FILE_BYTES:,}")


@contextmanager
def unzipped(source: SourceFile) -> Iterator[Any]:
    """Open a file, and unpack it if its first bytes say so. Files are often renamed to or from .gz."""
    with source.open() as file:
        yield gzip.GzipFile(fileobj=file) if source.head(2) == b"\x1f\x8b" else file
