"""A treatment unit, as data."""

import os
import tomllib
from datetime import date
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal, Self, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator
from scipy.special import ndtr

from core.errors import InputError
from core.geometry import Floats, Ints
from core.support.toml_files import StrictModel, read_model

BUILT_IN_UNITS = (201, 192)
_EARLIER_VERSIONS = {192: ("unit-192-v1.toml",)}  # for the plans that were made with them
COBALT_HALF_LIFE_YEARS = 5.27
# Between shots (nominal): a sector unit moves its couch, and on a helmet unit the patient is moved by hand.
_SECTOR_GAP_MIN, _HELMET_GAP_MIN = 0.1, 5.0


class Ring(StrictModel):
    polar_deg: Annotated[float, Field(ge=10, le=170)]
    sources: Annotated[int, Field(ge=1, le=200)]


class Collimator(StrictModel):
    """One beam's profile at the focus: a blurred disc, a Gaussian tail, and any exponential scatter."""

    size_mm: Annotated[int, Field(ge=2, le=30)]
    radius_mm: Annotated[float, Field(ge=1, le=20)]
    penumbra_mm: Annotated[float, Field(ge=0.5, le=5)]
    tail_share: Annotated[float, Field(ge=0, le=0.5)]
    tail_width_mm: Annotated[float, Field(ge=1, le=25)]
    output_factor: Annotated[float, Field(gt=0.1, le=1.5)]
    tilt_deg: Annotated[float, Field(ge=-9, le=9)] = 0.0
    scatter_share: Annotated[float, Field(ge=0, le=0.1)] | None = None
    scatter_width_mm: Annotated[float, Field(ge=3, le=60)] | None = None

    @model_validator(mode="after")
    def _has_scatter_width(self) -> Self:
        if self.scatter_share and self.scatter_width_mm is None:
            raise ValueError("scatter_share needs a scatter_width_mm")
        return self

    @property
    def heights(self) -> tuple[float, float, float]:
        """The heights of the disc, the tail and the scatter, such that the profile is 1 on the axis."""
        disc, tail, scatter = 1 - self.tail_share, self.tail_share, self.scatter_share or 0.0
        on_axis = disc * float(ndtr(self.radius_mm / self.penumbra_mm)) + tail + scatter
        return disc / on_axis, tail / on_axis, scatter / on_axis

    def profile(self, distance_mm: ArrayLike) -> Floats:
        """Return the dose at distances from the beam's axis, relative to that on the axis."""
        r, (disc, tail, _) = np.asarray(distance_mm, float), self.heights
        edge = ndtr((self.radius_mm - r) / self.penumbra_mm)
        return disc * edge + tail * np.exp(-0.5 * (r / self.tail_width_mm) ** 2) + self.scatter(r)

    def scatter(self, distance_mm: Floats) -> Floats:
        """Return the part of the profile that is scatter."""
        return self.heights[2] * np.exp(-distance_mm / (self.scatter_width_mm or np.inf))


class Machine(StrictModel):
    format: Literal[1]
    name: Annotated[str, Field(min_length=1)]
    model_version: str
    status: Literal["nominal", "checked"]
    sectors: Literal[1, 8] = 1  # sets of sources whose collimators are chosen independently
    source_distance_mm: Annotated[float, Field(ge=300, le=1000)]
    attenuation_per_mm: Annotated[float, Field(ge=0, le=0.01)]
    shot_gap_min: Annotated[float, Field(ge=0, le=60)] | None = None
    rings: Annotated[tuple[Ring, ...], Field(min_length=1, max_length=20)]
    collimators: Annotated[tuple[Collimator, ...], Field(min_length=1, max_length=8)]

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(set(self.sizes_mm)) < len(self.collimators):
            raise ValueError("two collimators have the same size_mm")
        if any(ring.sources % self.sectors for ring in self.rings):
            raise ValueError(f"a ring's sources do not divide among {self.sectors} sectors")
        return self

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """Keep a built-in machine the same object in another process, so that `is_built_in` holds there."""
        return (
            (built_in_machine, (self.source_count,)) if self.is_built_in else super().__reduce_ex__(protocol)
        )

    @property
    def is_built_in(self) -> bool:
        """Whether it was chosen by its unit alone. One from a file is not, even with the same values."""
        return self.source_count in BUILT_IN_UNITS and self is built_in_machine(self.source_count)

    @property
    def source_count(self) -> int:
        return sum(ring.sources for ring in self.rings)

    @property
    def gap_min(self) -> float:
        """The time from the end of one shot to the start of the next."""
        if self.shot_gap_min is not None:
            return self.shot_gap_min
        return _SECTOR_GAP_MIN if self.sectors > 1 else _HELMET_GAP_MIN

    @property
    def sizes_mm(self) -> tuple[int, ...]:
        return tuple(sorted(collimator.size_mm for collimator in self.collimators))

    @property
    def source_sectors(self) -> Ints:
        """The sector of each source, counted from 0."""
        return np.concatenate([np.arange(r.sources) * self.sectors // r.sources for r in self.rings])

    def collimator(self, size_mm: int) -> Collimator:
        for collimator in self.collimators:
            if collimator.size_mm == size_mm:
                return collimator
        sizes = ", ".join(map(str, self.sizes_mm))
        raise InputError(f"The unit has no {size_mm} mm collimator. Its sizes are {sizes} mm.")

    def source_directions(self, size_mm: int) -> Floats:
        """Return unit vectors from the focus to each source, for a patient who lies square in the unit."""
        tilt_deg = self.collimator(size_mm).tilt_deg
        polar = np.radians([ring.polar_deg + tilt_deg for ring in self.rings for _ in range(ring.sources)])
        # Azimuth 0 is anterior (-y), and 90 degrees is the patient's left (+x).
        azimuth = np.radians(
            [360 * (n + 0.5) / r.sources - 22.5 for r in self.rings for n in range(r.sources)]
        )
        return np.column_stack(
            [np.sin(polar) * np.sin(azimuth), -np.sin(polar) * np.cos(azimuth), np.cos(polar)]
        )


def built_in_machine(unit: int = 201) -> Machine:
    """Return the newest built-in model of a treatment unit.

    Args:
        unit: The unit's number of sources, 201 or 192.

    Returns:
        The machine. It is immutable, and shared between calls.

    Raises:
        InputError: There is no model of that unit.
    """
    if unit not in BUILT_IN_UNITS:
        raise InputError(f"There is no model of the {unit}-source unit. Use unit 201 or 192.")
    return _packaged_machine(f"unit-{unit}.toml")


def built_in_versions(unit: int) -> tuple[Machine, ...]:
    """Return every released model of a unit, the newest first. Only built-in units have any."""
    if unit not in BUILT_IN_UNITS:
        return ()
    return built_in_machine(unit), *map(_packaged_machine, _EARLIER_VERSIONS.get(unit, ()))


@cache
def _packaged_machine(file_name: str) -> Machine:
    text = (resources.files("resources") / "machines" / file_name).read_text("utf-8")
    return Machine.model_validate(tomllib.loads(text))


def load_machine(path: str | os.PathLike[str]) -> Machine:
    """Read a model of a treatment unit from a file.

    Args:
        path: A TOML file in the format of the built-in ones in `resources/machines`.

    Returns:
        The validated machine.

    Raises:
        InputError: The file cannot be read, is not TOML, or has a missing, unknown or invalid value.
    """
    return read_model(Machine, Path(path), "machine")


def decayed_dose_rate(rate_gy_per_min: float, calibrated_on: date, treated_on: date) -> float:
    """Return the dose rate on the day of treatment, from that measured on an earlier day."""
    if treated_on < calibrated_on:
        raise InputError(f"The calibration date, {calibrated_on}, is after the treatment date, {treated_on}.")
    years = (treated_on - calibrated_on).days / 365.25
    return round(rate_gy_per_min * 0.5 ** (years / COBALT_HALF_LIFE_YEARS), 4)
