"""A region given by cells, which is what painting makes."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
from scipy import ndimage

from core.errors import InputError
from core.geometry import Bools, Box, Floats, Grid, Ints, bounding_box, box_corners
from core.structures.region import Region, rasterize

MAX_CELL_MM = 0.5  # a cochlea is about 4 mm across
MAX_CELLS = 500_000_000
# Cached so that a structure can be converted in the background, and its first stroke does not stall.
_CONVERTED: WeakKeyDictionary[Region, "Mask"] = WeakKeyDictionary()


def cells_per_voxel(image_grid: Grid) -> Ints:
    return np.ceil(image_grid.spacing_mm / MAX_CELL_MM - 1e-3).clip(1).astype(np.int64)


@lru_cache(maxsize=4)
def cell_lattice(image_grid: Grid) -> Grid:
    """Return the subdivision of an image's voxels on which structures are painted."""
    return image_grid.subdivided(cells_per_voxel(image_grid))


@dataclass(frozen=True, eq=False)
class Mask:
    """The cells of a window of `lattice`, which begins at index `start` and is cropped to what is set."""

    lattice: Grid
    start: Ints
    cells: Bools

    @classmethod
    def empty(cls, lattice: Grid) -> Self:
        return cls(lattice, np.zeros(3, np.int64), np.zeros((0, 0, 0), bool))

    @classmethod
    def from_cells(cls, lattice: Grid, start: Ints, cells: Bools) -> Self:
        used = [np.flatnonzero(cells.any(others)) for others in ((1, 2), (0, 2), (0, 1))]
        if not len(used[0]):
            return cls.empty(lattice)
        cropped = np.ascontiguousarray(cells[tuple(slice(along[0], along[-1] + 1) for along in used)])
        cropped.flags.writeable = False
        return cls(lattice, np.asarray(start) + [along[0] for along in used], cropped)

    @classmethod
    def from_region(cls, region: Region, lattice: Grid) -> "Mask":
        if isinstance(region, cls) and region.lattice.same_as(lattice):
            return region
        if not region.volume_mm3:
            return cls.empty(lattice)
        known = _CONVERTED.get(region)
        if known is None or not known.lattice.same_as(lattice):
            start, shape = lattice.span_of(box_corners(*region.bounds_mm))
            if np.prod(shape, dtype=float) > MAX_CELLS:
                raise InputError("That structure is too large to edit.")
            known = Mask.from_cells(lattice, start, rasterize(region, lattice.window(start, shape)))
            _CONVERTED[region] = known
        return known

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Mask)
            and np.array_equal(self.start, other.start)
            and np.array_equal(self.cells, other.cells)
            and self.lattice.same_as(other.lattice)
        )

    def __hash__(self) -> int:
        return hash((*self.start.tolist(), *self.cells.shape))

    def cells_in(self, start: Ints, stop: Ints) -> Bools:
        """Return the cells in any window of the lattice."""
        window = np.zeros(stop - start, bool)
        low, high = np.maximum(start, self.start), np.minimum(stop, self.start + self.cells.shape)
        if (low < high).all():
            own = self.cells[tuple(map(slice, low - self.start, high - self.start))]
            window[tuple(map(slice, low - start, high - start))] = own
        return window

    def __and__(self, other: "Mask") -> "Mask":
        shared = self.cells & other.cells_in(self.start, self.start + self.cells.shape)
        return Mask.from_cells(self.lattice, self.start, shared)

    def combined(self, other: "Mask", operation: np.ufunc) -> "Mask":
        """Combine cell by cell with a mask on the same lattice. `operation(cell, False)` must be `cell`."""
        parts = [mask for mask in (self, other) if mask.cells.size]
        if not parts:
            return self
        start = np.min([mask.start for mask in parts], axis=0)
        cells = np.zeros(np.max([mask.start + mask.cells.shape for mask in parts], axis=0) - start, bool)
        for mask, apply in ((self, np.logical_or), (other, operation)):
            if mask.cells.size:
                offset = mask.start - start
                window = cells[tuple(map(slice, offset, offset + mask.cells.shape))]
                apply(window, mask.cells, out=window)
        return Mask.from_cells(self.lattice, start, cells)

    def __or__(self, other: "Mask") -> "Mask":
        return self.combined(other, np.logical_or)

    def __xor__(self, other: "Mask") -> "Mask":
        return self.combined(other, np.logical_xor)

    def __sub__(self, other: "Mask") -> "Mask":
        return self.combined(other, np.greater)

    @cached_property
    def grid(self) -> Grid:
        return self.lattice.window(self.start, self.cells.shape)

    @cached_property
    def volume_mm3(self) -> float:
        return int(np.count_nonzero(self.cells)) * self.lattice.voxel_mm3

    @cached_property
    def centroid_mm(self) -> Floats:
        if not self.cells.size:
            return self.lattice.center_mm
        counts = [self.cells.sum(others) for others in ((1, 2), (0, 2), (0, 1))]
        return self.grid.to_patient([np.average(np.arange(len(n)), weights=n) for n in counts])

    @cached_property
    def bounds_mm(self) -> Box:
        return bounding_box(self.grid.corners_mm)

    @property
    def layer_mm(self) -> float:
        return float(self.lattice.spacing_mm.max())

    def piece_bounds_mm(self) -> list[Box]:
        return [piece.bounds_mm for piece in self._pieces]

    def pieces(self) -> list["Mask"]:
        return self._pieces if len(self._pieces) != 1 else [self]

    def moved(self, motion: Floats) -> "Mask":
        return Mask(self.lattice.transformed(motion), self.start, self.cells)

    def contains(self, points_mm: Floats) -> Bools:
        index = self.grid.nearest_index(points_mm)
        inside = np.asarray(((index >= 0) & (index < self.cells.shape)).all(-1))
        inside[inside] = self.cells[tuple(index[inside].T)]
        return inside

    def surface_points_mm(self, spacing_mm: float) -> Floats:
        padded = np.pad(self.cells, 1)
        ticks = [np.linspace(-0.5, 0.5, int(np.ceil(mm / spacing_mm)) + 1) for mm in self.lattice.spacing_mm]
        found = []
        for axis in range(3):
            on_face = [np.array([0.5]) if n == axis else ticks[n] for n in range(3)]
            offsets = np.stack(np.meshgrid(*on_face), -1).reshape(-1, 3)
            before_face = np.argwhere(np.diff(padded, axis=axis)) - 1
            found.append((before_face[:, None] + offsets).reshape(-1, 3))
        return self.grid.to_patient(np.unique(np.concatenate(found).round(6), axis=0))

    @cached_property
    def _pieces(self) -> list["Mask"]:
        if not self.cells.size:
            return []
        labels, _ = ndimage.label(self.cells, np.ones((3, 3, 3)))
        return [
            Mask.from_cells(self.lattice, self.start + [side.start for side in box], labels[box] == label)
            for label, box in enumerate(ndimage.find_objects(labels), 1)
        ]
