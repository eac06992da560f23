"""A CT or MR volume."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from core.geometry import Bools, Floats, Grid
from core.notices import Notice

CT_AIR_HU = -1000.0
CT_WINDOWS_HU = {"Brain": (40.0, 120.0), "Bone": (500.0, 2500.0)}  # level and width


@dataclass(frozen=True)
class SourceSlice:
    """A slice as the scanner wrote it. `index` is its place along the image's first axis."""

    index: float
    class_uid: str
    instance_uid: str
    frame_number: int  # from 1 in a multi-frame file, and otherwise 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Image:
    """A volume of rescaled values (HU for CT), indexed (slice, row, column)."""

    values: NDArray[Any]
    grid: Grid
    modality: str
    series_uid: str = ""
    description: str = ""
    inverted: bool = False  # MONOCHROME1: low values are shown white
    notices: tuple[Notice, ...] = ()
    source_slices: tuple[SourceSlice, ...] = ()
    frame_of_reference_uid: str = ""  # of a further series; the first is in its case's

    @property
    def unit(self) -> str:
        return "HU" if self.modality == "CT" else ""

    def value_at(self, points_mm: ArrayLike) -> Floats:
        """Return linearly interpolated values, and NaN outside the image."""
        return self.grid.interpolate(self.values, points_mm)

    @cached_property
    def default_window(self) -> tuple[float, float]:
        """The level and width to show first."""
        return CT_WINDOWS_HU["Brain"] if self.modality == "CT" else self.automatic_window

    @cached_property
    def automatic_window(self) -> tuple[float, float]:
        low, high = np.percentile(self.values[:: 1 + len(self.values) // 40, ::4, ::4], [0.5, 99.9])
        high += 0.15 * (high - low)  # an enhancing lesion is among the brightest, and must not burn out
        return float(low + high) / 2, max(float(high - low), 1e-6)

    @property
    def label(self) -> str:
        return f"{self.modality} {self.description}".strip()

    def with_air_low(self) -> "Image":
        """Return a copy in which air is dark. MONOCHROME1 says only how values are shown, so they decide."""
        if not (self.inverted and air_is_high(self.values)):
            return self
        air = np.float32(np.median(rim_of(self.values)))
        values = air - self.values + np.float32(CT_AIR_HU if self.modality == "CT" else 0)
        return replace(self, values=values, inverted=False)

    def averaged(self, voxel_mm: float) -> "Image":
        """Return a copy that is averaged over blocks of whole voxels, no larger than this."""
        values = self.values
        factors = np.clip(
            voxel_mm // self.grid.spacing_mm, 1, np.maximum(np.array(values.shape) // 4, 1)
        ).astype(int)
        for axis, factor in enumerate(factors.tolist()):
            whole = np.moveaxis(values, axis, 0)[: values.shape[axis] // factor * factor]
            total = whole[::factor].astype(np.float32)
            for offset in range(1, factor):
                total += whole[offset::factor]
            total /= factor
            values = np.moveaxis(total, 0, axis)
        origin_mm, steps_mm = self.grid.to_patient((factors - 1) / 2), self.grid.steps_mm * factors[:, None]
        grid = Grid.from_steps(values.shape, origin_mm, steps_mm)
        return replace(self, values=np.ascontiguousarray(values), grid=grid, source_slices=())


@dataclass(frozen=True, eq=False)
class Series:
    """One of a case's series, and where it lies in the first."""

    image: Image  # in its own coordinates
    motion: Floats = field(default_factory=lambda: np.eye(4))  # carries it into the case's
    study_uid: str = field(default="", kw_only=True)
    date: str = field(default="", kw_only=True)  # YYYYMMDD, or empty if it is not known

    @cached_property
    def placed(self) -> Image:
        return replace(self.image, grid=self.image.grid.transformed(self.motion))


def grey_levels(values: NDArray[Any]) -> NDArray[np.uint8]:
    """Return a slice as the grey levels of a small picture."""
    low, high = np.percentile(values, [1, 99.5])
    return (np.clip((values - low) / max(high - low, 1e-6), 0, 1) * 255).astype(np.uint8)


def rim_of(values: NDArray[Any]) -> NDArray[Any]:
    """Return the pixels along the four edges of every slice."""
    return np.concatenate([values[..., [0, -1], :].ravel(), values[..., [0, -1]].ravel()])


def air_is_high(values: NDArray[Any], scanned: Bools | None = None) -> bool:
    """Return whether air has the higher values. The rim is mostly air, so it tells air's side."""
    if scanned is None:
        return bool(np.median(rim_of(values)) > values.mean())
    rim = scanned & ~ndimage.binary_erosion(scanned, np.ones((1, 3, 3), bool))
    return bool(np.median(values[rim]) > values[scanned].mean())
