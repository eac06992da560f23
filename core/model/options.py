"""Everything about planning that does not name a structure."""

import re
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any

from core.dose.machine import Machine, built_in_machine
from core.dose.shot import NEUTRAL_GAMMA_DEG, require_gamma_angle
from core.errors import InputError
from core.packing.spheres import MAX_SPHERES, PackingWeights

DEFAULT_MAX_SHOTS = 15
USUAL_SECTOR_SHOTS = 24
DEFAULT_SHOTS_PER_LESION = 6  # on average; the small ones leave most of theirs to the large
MAX_BEAM_ON_WEIGHT = 50.0
MAX_FRACTIONS = 10
# A tiny lesion lies on one shot's plateau, above the isodose range. A little more dose is the plain cure.
MOST_RAISE_FOR_PEAK = 1.15


class Method(StrEnum):
    HEURISTIC = "heuristic"
    ANNEAL = "anneal"
    DOSE = "dose"

    @property
    def default_coverage_percent(self) -> float:
        return 95.0 if self is Method.DOSE else 90.0


class Effort(StrEnum):
    """How long the dose optimiser searches."""

    QUICK = "quick"
    STANDARD = "standard"
    THOROUGH = "thorough"


@dataclass(frozen=True, kw_only=True)
class Options:
    method: Method = Method.DOSE
    machine: Machine = field(default_factory=built_in_machine)
    dose_rate_gy_per_min: float = 3.0
    fractions: int = 1  # doses are totals, and times are those of one fraction
    gamma_deg: int = NEUTRAL_GAMMA_DEG  # of new shots
    coverage_percent: float | None = None  # None for the method's default
    max_shots: int | None = None  # for each target; None for the default
    collimators_mm: tuple[int, ...] = ()  # empty for all that the machine has
    limits_first: bool = False  # meet the dose limits, and give up coverage for them
    # For the sphere methods.
    fixed_spheres_mm: tuple[int, ...] = ()  # if given, each target gets exactly these
    weights: PackingWeights = field(default_factory=PackingWeights)
    # For the dose method.
    isodose_range_percent: tuple[float, float] = (40.0, 90.0)
    beam_on_weight: float = 1.0  # how much beam-on time matters; 0 for not at all
    effort: Effort = Effort.STANDARD
    max_time_min: float | None = None  # of beam-on time in one fraction, over all targets
    least_dose_percent: float | None = None  # D99.9% of each lesion, as a share of its prescription

    def __post_init__(self) -> None:
        for name in ("collimators_mm", "fixed_spheres_mm", "isodose_range_percent"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        for name, choices in (("method", Method), ("effort", Effort)):
            given = getattr(self, name)
            if given not in tuple(choices):
                raise InputError(f'There is no {name} "{given}". Choose from: {", ".join(choices)}.')
            object.__setattr__(self, name, choices(given))

    def check_consistency(self) -> None:
        require_between("The coverage", self.required_coverage_percent, 50, 100, "%")
        require_between("The dose rate", self.dose_rate_gy_per_min, 0.1, 10, " Gy/min")
        require_between("The number of fractions", self.fractions, 1, MAX_FRACTIONS)
        if self.fractions != int(self.fractions):
            raise InputError(f"The number of fractions is {self.fractions:g}; it must be a whole number.")
        require_gamma_angle(self.gamma_deg)
        require_between("The most shots", self.shot_limit, 1, MAX_SPHERES)
        require_between("The weight of beam-on time", self.beam_on_weight, 0, MAX_BEAM_ON_WEIGHT)
        if self.max_time_min is not None:
            require_between("The most beam-on time", self.max_time_min, 0.1, 10_000, " min")
        if self.least_dose_percent is not None:
            require_between("The least dose", self.least_dose_percent, 30, 100, "% of the prescription")
        lowest, highest = self.isodose_range_percent
        require_between("The lowest prescription isodose", lowest, 20, 90, "%")
        require_between("The highest prescription isodose", highest, lowest + 2, 100, "%")
        for size_mm in (*self.collimators_mm, *self.fixed_spheres_mm):
            self.machine.collimator(size_mm)
        if self.fixed_spheres_mm and self.method is Method.DOSE:
            raise InputError("A fixed set of spheres needs the method heuristic or anneal.")
        if (count := len(self.fixed_spheres_mm)) > self.shot_limit:
            raise InputError(f"The fixed set has {count} spheres, but the most shots is {self.shot_limit}.")
        if barred := set(self.fixed_spheres_mm) - set(self.allowed_collimators_mm):
            raise InputError(f"The fixed set uses the {min(barred)} mm collimator, which is not allowed.")

    def option_values(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(Options)}

    @property
    def uses_sectors(self) -> bool:
        return self.method is Method.DOSE and self.machine.sectors > 1

    @property
    def shot_limit(self) -> int:
        """For a target in one piece."""
        if self.max_shots is not None:
            return self.max_shots
        return USUAL_SECTOR_SHOTS if self.uses_sectors else DEFAULT_MAX_SHOTS

    def shot_limit_for(self, lesion_count: int) -> int:
        """For a whole target. Only the default grows with its lesions."""
        if self.fixed_spheres_mm or self.max_shots is not None:
            return len(self.fixed_spheres_mm) or self.shot_limit
        return max(self.shot_limit, DEFAULT_SHOTS_PER_LESION * lesion_count)

    @property
    def required_coverage_percent(self) -> float:
        given = self.coverage_percent
        return self.method.default_coverage_percent if given is None else given

    @property
    def allowed_collimators_mm(self) -> tuple[int, ...]:
        return tuple(sorted(set(self.collimators_mm))) or self.machine.sizes_mm


def parse_sphere_set(text: str) -> tuple[int, ...]:
    """Diameters from text such as "2x18, 3x14, 8"."""
    diameters: list[int] = []
    for part in filter(None, map(str.strip, re.split(r"[,;+]", text))):
        match = re.fullmatch(r"(?:(\d{1,2})\s*[x×*]\s*)?(\d{1,2})\s*(?:mm)?", part, re.IGNORECASE)
        if not match:
            raise InputError(
                f'"{part}" is not a set of spheres. Write counts and sizes like 2x18, 3x14, 4x8.'
            )
        diameters += [int(match[2])] * int(match[1] or 1)
    if text.strip() and not diameters:
        raise InputError(f'"{text.strip()}" holds no spheres.')
    return tuple(sorted(diameters, reverse=True))


def sphere_set_text(diameters_mm: tuple[int, ...]) -> str:
    return ", ".join(f"{diameters_mm.count(size)}x{size}" for size in sorted(set(diameters_mm), reverse=True))


def require_between(what: str, value: float, low: float, high: float, unit: str = "") -> None:
    if not low <= value <= high:
        raise InputError(f"{what} is {value:g}{unit}; it must be from {low:g} to {high:g}{unit}.")
