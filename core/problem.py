"""What a plan is asked to achieve."""

import re
from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum

from core.dose.machine import Machine, built_in_machine
from core.errors import InputError
from core.packing.spheres import MAX_SPHERES, PackingWeights
from core.structures.structure import Structure

DEFAULT_PRESCRIPTION_GY = 13.0
DEFAULT_DOSE_RATE_GY_PER_MIN = 3.0
DEFAULT_MAX_SHOTS = 15
MIN_TARGET_CC = 0.002
MAX_TARGET_CC = 200.0


class Method(StrEnum):
    HEURISTIC = "heuristic"
    ANNEAL = "anneal"

    @property
    def default_coverage_percent(self) -> float:
        return 90.0


@dataclass(frozen=True)
class Target:
    structure: Structure
    prescription_gy: float = DEFAULT_PRESCRIPTION_GY


@dataclass(frozen=True)
class Avoid:
    """A critical structure, with any limits on its dose."""

    structure: Structure
    max_gy: float | None = field(default=None, kw_only=True)
    mean_gy: float | None = field(default=None, kw_only=True)


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Checked when it is made. Two problems are equal if they would give the same plan."""

    targets: tuple[Target, ...]
    avoid: tuple[Avoid, ...] = ()
    method: Method = Method.ANNEAL
    machine: Machine = field(default_factory=built_in_machine)
    dose_rate_gy_per_min: float = DEFAULT_DOSE_RATE_GY_PER_MIN
    coverage_percent: float | None = None  # None for the method's default
    max_shots: int = DEFAULT_MAX_SHOTS  # for each target
    collimators_mm: tuple[int, ...] = ()  # empty for all that the machine has
    fixed_spheres_mm: tuple[int, ...] = ()  # if given, each target gets exactly these
    weights: PackingWeights = field(default_factory=PackingWeights)

    def __post_init__(self) -> None:
        for name in ("targets", "avoid", "collimators_mm", "fixed_spheres_mm"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        if self.method not in tuple(Method):
            raise InputError(f'There is no method "{self.method}". The methods are: {", ".join(Method)}.')
        object.__setattr__(self, "method", Method(self.method))
        self._check_structures()
        _require("The coverage", self.required_coverage_percent, 50, 100, "%")
        _require("The dose rate", self.dose_rate_gy_per_min, 0.1, 10, " Gy/min")
        _require("The most shots", self.max_shots, 1, MAX_SPHERES)
        for size_mm in (*self.collimators_mm, *self.fixed_spheres_mm):
            self.machine.collimator(size_mm)
        if len(self.fixed_spheres_mm) > self.max_shots:
            raise InputError(
                f"The fixed set has {len(self.fixed_spheres_mm)} spheres, but the most shots is {self.max_shots}."
            )
        if barred := set(self.fixed_spheres_mm) - set(self.allowed_collimators_mm):
            raise InputError(f"The fixed set uses the {min(barred)} mm collimator, which is not allowed.")

    @property
    def required_coverage_percent(self) -> float:
        return (
            self.method.default_coverage_percent if self.coverage_percent is None else self.coverage_percent
        )

    @property
    def allowed_collimators_mm(self) -> tuple[int, ...]:
        return tuple(sorted(set(self.collimators_mm))) or self.machine.sizes_mm

    def _check_structures(self) -> None:
        if not self.targets:
            raise InputError("There is no target. Draw one, or make a structure the target.")
        for target in self.targets:
            name, volume_cc = target.structure.name, target.structure.volume_cc
            if target.structure.is_empty:
                raise InputError(f'The target "{name}" is empty. Paint it first.')
            if not MIN_TARGET_CC <= volume_cc <= MAX_TARGET_CC:
                raise InputError(
                    f'The target "{name}" is {volume_cc:.4g} cc; it must be from {MIN_TARGET_CC} to {MAX_TARGET_CC:g} cc.'
                )
            _require(f'The prescription of "{name}"', target.prescription_gy, 0.5, 200, " Gy")
        for avoid in self.avoid:
            if avoid.structure.is_empty:
                raise InputError(
                    f'The critical structure "{avoid.structure.name}" is empty. Paint it or delete it.'
                )
            for limit_gy in (avoid.max_gy, avoid.mean_gy):
                if limit_gy is not None:
                    _require(f'The limit on "{avoid.structure.name}"', limit_gy, 0.1, 200, " Gy")
        structures = [each.structure for each in self.targets] + [each.structure for each in self.avoid]
        uses = Counter(structure.uid for structure in structures)
        for structure in structures:
            if uses[structure.uid] > 1:
                raise InputError(
                    f'"{structure.name}" is named twice among the targets and structures to avoid.'
                )


def parse_sphere_set(text: str) -> tuple[int, ...]:
    """Diameters from text such as "2x18, 3x14, 8"."""
    diameters: list[int] = []
    for part in filter(str.strip, re.split(r"[,;+]", text)):
        match = re.fullmatch(r"\s*(?:(\d{1,2})\s*[x×*]\s*)?(\d{1,2})\s*(?:mm)?\s*", part, re.IGNORECASE)
        if not match:
            raise InputError(
                f'"{part.strip()}" is not a set of spheres. Write counts and sizes like 2x18, 3x14, 4x8.'
            )
        diameters += [int(match[2])] * int(match[1] or 1)
    if text.strip() and not diameters:
        raise InputError(f'"{text.strip()}" holds no spheres.')
    return tuple(sorted(diameters, reverse=True))


def _require(what: str, value: float, low: float, high: float, unit: str = "") -> None:
    if not low <= value <= high:
        raise InputError(f"{what} is {value:g}{unit}; it must be from {low:g} to {high:g}{unit}.")
