"""A protocol: named doses, goals and limits. docs/files.md describes its file."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from core.model.settings import MAX_FRACTIONS
from core.structures.distances import longest_diameter_mm
from core.structures.region import Region
from core.structures.structure import Structure
from core.support.toml_files import StrictModel

Gray = Annotated[float, Field(ge=0.1, le=200)]


class SizedDose(StrictModel):
    """The dose of a target up to this diameter."""

    up_to_mm: Annotated[float, Field(gt=0)]
    dose_gy: Gray


class MaximumVolume(StrictModel):
    """At most `cc` may get `gy` or more."""

    gy: Gray
    cc: Annotated[float, Field(ge=0.001, le=5000)]


class NamedLimit(StrictModel):
    """Limits on each structure whose name holds one of `names`, or is another name of that organ."""

    names: Annotated[tuple[Annotated[str, Field(min_length=1)], ...], Field(min_length=1)]
    whole_name: bool = False  # the name must be one of these, so that "brain" is not the brainstem
    max_gy: Gray | None = None
    mean_gy: Gray | None = None
    volumes: tuple[MaximumVolume, ...] = ()
    eqd2_gy: Annotated[float, Field(ge=0.1, le=500)] | None = None  # summed over all courses
    alpha_beta_gy: Annotated[float, Field(ge=0.5, le=30)] | None = None

    @model_validator(mode="after")
    def _check_alpha_beta(self) -> Self:
        if self.alpha_beta_gy and not self.eqd2_gy:
            raise ValueError("alpha_beta_gy means nothing without eqd2_gy")
        return self


class Protocol(StrictModel):
    """Doses by the size of a target, limits by the name of a structure, and goals."""

    format: Literal[1]
    name: Annotated[str, Field(min_length=1)]
    dose_gy: Gray
    fractions: Annotated[int, Field(ge=1, le=MAX_FRACTIONS)] = 1  # its doses and limits are totals over these
    size: Literal["volume", "longest"] = "volume"  # by volume, a diameter is that of an equal ball
    smaller_targets: tuple[SizedDose, ...] = ()
    coverage_percent: Annotated[float, Field(ge=50, le=100)] | None = None
    least_dose_percent: Annotated[float, Field(ge=30, le=100)] | None = None
    limits: tuple[NamedLimit, ...] = ()

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that it states. The fractions are always one, since its doses depend on them."""
        values = {
            "fractions": self.fractions,
            "coverage_percent": self.coverage_percent,
            "min_dose_percent": self.least_dose_percent,
        }
        return {name: value for name, value in values.items() if value is not None}

    def dose_for(self, target: Structure) -> float:
        """Return a target's dose in Gy. One in several pieces gets that of its largest lesion."""
        return self.dose_for_region(target.region)

    def dose_for_region(self, region: Region) -> float:
        steps = sorted(self.smaller_targets, key=lambda step: step.up_to_mm)
        size_mm = self.size_mm(region) if steps else 0.0
        return next((step.dose_gy for step in steps if size_mm <= step.up_to_mm), self.dose_gy)

    def size_mm(self, region: Region) -> float:
        """Return the diameter of a region's largest piece, as this protocol measures it."""
        if self.size == "longest":
            return round(longest_diameter_mm(region), 1)  # as it is reported
        pieces = region.pieces() if region.volume_mm3 else ()
        return ball_diameter_mm(max((piece.volume_mm3 for piece in pieces), default=0.0))


def ball_diameter_mm(volume_mm3: float) -> float:
    return math.cbrt(6 * volume_mm3 / math.pi)
