"""What a plan is asked to achieve."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from core.dose.skin import Skin
from core.errors import InputError
from core.model.options import Method, Options, require_between
from core.packing.spheres import PackingTask, Sphere
from core.structures.structure import Structure

DEFAULT_PRESCRIPTION_GY = 13.0
MIN_TARGET_CC = 0.002
MAX_TARGET_CC = 200.0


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


@dataclass(frozen=True)
class Limit:
    """On a structure's mean dose, or else on its maximum."""

    structure: Structure
    is_mean: bool
    gy: float


@dataclass(frozen=True, kw_only=True)
class Problem(Options):
    """Checked when it is made. Two problems are equal if they would give the same plan."""

    WHAT_IS_ASKED: ClassVar = ("targets", "avoid", "skin", "coverage_percent", "dose_rate_gy_per_min")

    targets: tuple[Target, ...]
    avoid: tuple[Avoid, ...] = ()
    skin: Skin | None = None  # without one, every beam passes through 80 mm of tissue

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "targets", tuple(self.targets))
        object.__setattr__(self, "avoid", tuple(self.avoid))
        self._check_structures()
        self.check_consistency()

    def asks_the_same_as(self, other: "Problem") -> bool:
        """Whether a plan for one is a plan for the other. They may differ in how it is searched for."""

        def asked(problem: Problem) -> list[object]:
            values = (getattr(problem, name) for name in self.WHAT_IS_ASKED)
            return [frozenset(value) if isinstance(value, tuple) else value for value in values]

        return asked(self) == asked(other)

    @property
    def structures(self) -> list[Structure]:
        """The targets, then the structures to avoid."""
        return [each.structure for each in self.targets] + [each.structure for each in self.avoid]

    @property
    def limits(self) -> tuple[Limit, ...]:
        """For the dose method, a structure to avoid that has no limit is kept under the prescription."""
        found = []
        for avoid in self.avoid:
            max_gy = avoid.max_gy
            if self.method is Method.DOSE and max_gy is None and avoid.mean_gy is None:
                max_gy = min(target.prescription_gy for target in self.targets)
            for is_mean, gy in ((False, max_gy), (True, avoid.mean_gy)):
                if gy is not None:
                    found.append(Limit(avoid.structure, is_mean, gy))
        return tuple(found)

    def packing_task(self, target: Target, placed: Sequence[Sphere] = ()) -> PackingTask:
        return PackingTask(
            target=target.structure.region,
            diameters_mm=self.allowed_collimators_mm,
            avoid=tuple(avoid.structure.region for avoid in self.avoid),
            other_targets=tuple(other.structure.region for other in self.targets if other is not target),
            placed=tuple(placed),
            coverage_percent=self.required_coverage_percent,
            max_spheres=self.shot_limit,
            fixed_diameters_mm=self.fixed_spheres_mm,
            weights=self.weights,
        )

    def _check_structures(self) -> None:
        if not self.targets:
            raise InputError("There is no target. Draw one, or make a structure the target.")
        for target in self.targets:
            name, volume_cc = target.structure.name, target.structure.volume_cc
            if target.structure.is_empty:
                raise InputError(f'The target "{name}" is empty. Paint it first.')
            if not MIN_TARGET_CC <= volume_cc <= MAX_TARGET_CC:
                raise InputError(
                    f'The target "{name}" is {volume_cc:.4g} cc; '
                    f"it must be from {MIN_TARGET_CC} to {MAX_TARGET_CC:g} cc."
                )
            require_between(f'The prescription of "{name}"', target.prescription_gy, 0.5, 200, " Gy")
        for avoid in self.avoid:
            if avoid.structure.is_empty:
                raise InputError(f'The structure to avoid, "{avoid.structure.name}", is empty.')
            for limit_gy in (avoid.max_gy, avoid.mean_gy):
                if limit_gy is not None:
                    require_between(f'The limit on "{avoid.structure.name}"', limit_gy, 0.1, 200, " Gy")
        uses = Counter(structure.name for structure in self.structures)
        for structure in self.structures:
            if uses[structure.name] > 1:
                raise InputError(
                    f'"{structure.name}" is named twice among the targets and structures to avoid.'
                )
