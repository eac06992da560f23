"""The settings of a plan that name no structure: its goals, its delivery and its search."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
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
MAX_SETUP_ERROR_MM = 5.0
# A tiny lesion lies on one shot's plateau, above the isodose range. A little more dose is the plain cure.
MOST_RAISE_FOR_PEAK = 1.15


class Method(StrEnum):
    """The ways to place shots: two that pack spheres, and one that optimises the dose."""

    HEURISTIC = "heuristic"
    ANNEAL = "anneal"
    DOSE = "dose"

    @property
    def default_coverage_percent(self) -> float:
        return 95.0 if self is Method.DOSE else 90.0


class Effort(StrEnum):
    """The choices of how long the dose optimiser searches."""

    QUICK = "quick"
    STANDARD = "standard"
    THOROUGH = "thorough"


@dataclass(frozen=True, kw_only=True)
class GoalSettings:
    """What a plan must achieve, apart from the doses and limits of its structures.

    Attributes:
        coverage_percent: The share of each lesion that gets its prescription; None for the method's default.
        min_dose_percent: The lowest D99.9% of each lesion, as a share of its prescription.
        max_time_min: The maximum beam-on time of one fraction, over all targets.
        isodose_range_percent: The lowest and the highest prescription isodose, for the dose method.
        recovery_percent: The share of the earlier courses' EQD2 that is taken to have faded.
    """

    coverage_percent: float | None = None
    min_dose_percent: float | None = None
    max_time_min: float | None = None
    isodose_range_percent: tuple[float, float] = (40.0, 90.0)
    recovery_percent: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "isodose_range_percent", tuple(self.isodose_range_percent))

    def coverage_percent_for(self, method: Method) -> float:
        return method.default_coverage_percent if self.coverage_percent is None else self.coverage_percent


@dataclass(frozen=True, kw_only=True)
class DeliverySettings:
    """The machine that delivers a plan, and how it is used.

    Attributes:
        machine: The unit and its beam model.
        dose_rate_gy_per_min: The dose rate at the centre of a 160 mm sphere, with the largest collimator.
        fractions: The number of fractions. Doses are totals over them, and times are those of one.
        gamma_deg: The gamma angle of new shots.
        setup_error_mm: The standard deviation, along each axis, of the shifts that a plan is evaluated
            under; 0 for none. It changes no shot.
    """

    machine: Machine = field(default_factory=built_in_machine)
    dose_rate_gy_per_min: float = 3.0
    fractions: int = 1
    gamma_deg: int = NEUTRAL_GAMMA_DEG
    setup_error_mm: float = 0.0


@dataclass(frozen=True, kw_only=True)
class SearchSettings:
    """How a plan is searched for. Changing these does not make a plan out of date.

    Attributes:
        method: The way that shots are placed.
        max_shots: The maximum shots for each target; None for the default.
        collimators_mm: The sizes that are allowed; empty for all that the machine has.
        limits_first: Whether the dose limits are met even at a cost in coverage.
        effort: How long the dose method searches.
        beam_on_weight: How much beam-on time matters to the dose method; 0 for not at all.
        fixed_spheres_mm: The exact spheres that a sphere method gives each target, if any are given.
        weights: The weights of the sphere methods' criterion.
    """

    method: Method = Method.DOSE
    max_shots: int | None = None
    collimators_mm: tuple[int, ...] = ()
    limits_first: bool = False
    effort: Effort = Effort.STANDARD
    beam_on_weight: float = 1.0
    fixed_spheres_mm: tuple[int, ...] = ()
    weights: PackingWeights = field(default_factory=PackingWeights)

    def __post_init__(self) -> None:
        for name in ("collimators_mm", "fixed_spheres_mm"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        for name, choices in (("method", Method), ("effort", Effort)):
            given = getattr(self, name)
            if given not in tuple(choices):
                raise InputError(f'There is no {name} "{given}". Choose from: {", ".join(choices)}.')
            object.__setattr__(self, name, choices(given))

    def collimators_mm_of(self, machine: Machine) -> tuple[int, ...]:
        return tuple(sorted(set(self.collimators_mm))) or machine.sizes_mm


# Flags and controls each set one value by its name. This gives the attribute of a problem that holds it.
SETTING_GROUPS = {
    each.name: group
    for group, kind in (("goals", GoalSettings), ("delivery", DeliverySettings), ("search", SearchSettings))
    for each in fields(kind)
}

SETTING_WORDS = {
    "coverage_percent": "coverage",
    "min_dose_percent": "minimum dose",
    "max_time_min": "maximum beam-on time",
    "isodose_range_percent": "isodose range",
    "recovery_percent": "recovery",
    "machine": "machine",
    "dose_rate_gy_per_min": "dose rate",
    "fractions": "number of fractions",
    "gamma_deg": "gamma angle",
    "setup_error_mm": "set-up error",
    "method": "method",
    "max_shots": "maximum number of shots",
    "collimators_mm": "choice of collimators",
    "limits_first": "choice of limits first",
    "effort": "effort",
    "beam_on_weight": "weight of beam-on time",
    "fixed_spheres_mm": "fixed set of spheres",
    "weights": "choice of packing weights",
}


def grouped_changes(holder: object, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return keywords for `replace` on a problem or a prescription, with each setting put into its group."""
    keywords = {name: value for name, value in changes.items() if name not in SETTING_GROUPS}
    for name, value in changes.items():
        if group := SETTING_GROUPS.get(name):
            keywords[group] = replace(keywords.get(group) or getattr(holder, group), **{name: value})
    return keywords


def check_settings(goals: GoalSettings, delivery: DeliverySettings, search: SearchSettings) -> None:
    """Raise `InputError` if a setting is out of range, or contradicts another."""
    require_between("The coverage", goals.coverage_percent_for(search.method), 50, 100, "%")
    require_between("The dose rate", delivery.dose_rate_gy_per_min, 0.1, 10, " Gy/min")
    require_between("The number of fractions", delivery.fractions, 1, MAX_FRACTIONS)
    if delivery.fractions != int(delivery.fractions):
        raise InputError(f"The number of fractions is {delivery.fractions:g}; it must be a whole number.")
    require_gamma_angle(delivery.gamma_deg)
    require_between("The set-up error", delivery.setup_error_mm, 0, MAX_SETUP_ERROR_MM, " mm")
    max_shots = DEFAULT_MAX_SHOTS if search.max_shots is None else search.max_shots
    require_between("The maximum number of shots", max_shots, 1, MAX_SPHERES)
    require_between("The weight of beam-on time", search.beam_on_weight, 0, MAX_BEAM_ON_WEIGHT)
    if goals.max_time_min is not None:
        require_between("The maximum beam-on time", goals.max_time_min, 0.1, 10_000, " min")
    if goals.min_dose_percent is not None:
        require_between("The minimum dose", goals.min_dose_percent, 30, 100, "% of the prescription")
    require_between("The recovery", goals.recovery_percent, 0, 100, "%")
    lowest, highest = goals.isodose_range_percent
    require_between("The lowest prescription isodose", lowest, 20, 90, "%")
    require_between("The highest prescription isodose", highest, lowest + 2, 100, "%")
    for size_mm in (*search.collimators_mm, *search.fixed_spheres_mm):
        delivery.machine.collimator(size_mm)
    if search.fixed_spheres_mm and search.method is Method.DOSE:
        raise InputError("A fixed set of spheres needs the method heuristic or anneal.")
    if (count := len(search.fixed_spheres_mm)) > max_shots:
        raise InputError(
            f"The fixed set has {count} spheres, but the maximum number of shots is {max_shots}."
        )
    if barred := set(search.fixed_spheres_mm) - set(search.collimators_mm_of(delivery.machine)):
        raise InputError(f"The fixed set uses the {min(barred)} mm collimator, which is not allowed.")


def parse_sphere_set(text: str) -> tuple[int, ...]:
    """Return the diameters in text such as "2x18, 3x14, 8", the largest first."""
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
