"""What a plan is asked to achieve."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import ClassVar

from core.dose.shot import Shot
from core.dose.skin import Skin
from core.errors import InputError
from core.evaluation.dvh import Dvh
from core.imaging.frame import Frame
from core.model.lesions import MIN_LESION_CC, Lesion, lesions_of
from core.model.options import Method, Options, require_between
from core.structures.structure import Structure

DEFAULT_PRESCRIPTION_GY = 13.0
MAX_TARGET_CC = 200.0


@dataclass(frozen=True)
class Target:
    structure: Structure
    prescription_gy: float = DEFAULT_PRESCRIPTION_GY


@dataclass(frozen=True, kw_only=True)
class VolumeLimit:
    """At most `cc` of a structure may get `gy` or more."""

    gy: float
    cc: float


@dataclass(frozen=True)
class Avoid:
    """A critical structure, with any limits on its dose."""

    structure: Structure
    max_gy: float | None = field(default=None, kw_only=True)
    mean_gy: float | None = field(default=None, kw_only=True)
    volume_limits: tuple[VolumeLimit, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "volume_limits", tuple(self.volume_limits))

    @property
    def keeps_spheres_out(self) -> bool:
        """A structure with limits on volumes alone may hold the targets, as the brain does."""
        return not self.volume_limits or self.max_gy is not None or self.mean_gy is not None


class LimitKind(Enum):
    MAX = "max"
    MEAN = "mean"
    VOLUME = "volume"


@dataclass(frozen=True)
class Limit:
    """One of a structure's limits. Only a limit on a volume has `cc`."""

    structure: Structure
    kind: LimitKind
    gy: float
    cc: float = 0.0

    def dose_in(self, dvh: Dvh) -> float:
        """The dose that is held to `gy`: for a volume, the least in the hottest `cc`."""
        if self.kind is LimitKind.VOLUME:
            return dvh.dose_to_cc(self.cc) if self.cc < dvh.volume_cc else 0.0
        return dvh.mean_gy if self.kind is LimitKind.MEAN else dvh.max_gy


@dataclass(frozen=True, kw_only=True)
class Problem(Options):
    """Checked when it is made. Two problems are equal if they would give the same plan.

    One with no target is for shots that are placed by hand.
    """

    WHAT_IS_ASKED: ClassVar = (
        "targets",
        "avoid",
        "skin",
        "frame",
        "fractions",
        "coverage_percent",
        "dose_rate_gy_per_min",
        "max_time_min",
        "least_dose_percent",
    )

    targets: tuple[Target, ...]
    avoid: tuple[Avoid, ...] = ()
    skin: Skin | None = None  # without one, every beam passes through 80 mm of tissue
    frame: Frame | None = None  # without one, the unit is square to the patient coordinates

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
            doses = ((LimitKind.MAX, avoid.max_gy), (LimitKind.MEAN, avoid.mean_gy))
            own = [Limit(avoid.structure, kind, gy) for kind, gy in doses if gy is not None]
            own += [Limit(avoid.structure, LimitKind.VOLUME, v.gy, v.cc) for v in avoid.volume_limits]
            if self.method is Method.DOSE and self.targets and not own:
                least_gy = min(target.prescription_gy for target in self.targets)
                own = [Limit(avoid.structure, LimitKind.MAX, least_gy)]
            found += own
        return tuple(found)

    @cached_property
    def lesions(self) -> tuple[Lesion, ...]:
        """Every target's, in the order of the targets."""
        return tuple(
            lesion
            for number, target in enumerate(self.targets)
            for lesion in lesions_of(target.structure, number, target.prescription_gy)
        )

    def with_owners(self, shots: Sequence[Shot]) -> tuple[Shot, ...]:
        """Each shot with the name of its target: the one that it names, or else the nearest."""
        names = {target.structure.name for target in self.targets}
        if not names:
            return tuple(replace(shot, target="") for shot in shots)
        return tuple(
            shot
            if shot.target in names
            else replace(shot, target=self.lesions[self.lesion_number(shot)].target)
            for shot in shots
        )

    def lesion_number(self, shot: Shot) -> int:
        """The place among `lesions` of the nearest one of the shot's target."""
        own = [n for n, lesion in enumerate(self.lesions) if lesion.target == shot.target]
        return min(own or range(len(self.lesions)), key=lambda n: self.lesions[n].gap_mm(shot.center_mm))

    def require_target(self) -> None:
        if not self.targets:
            raise InputError("There is no target. Draw one, or make a structure the target.")

    def _check_structures(self) -> None:
        for target in self.targets:
            name, volume_cc = target.structure.name, target.structure.volume_cc
            if target.structure.is_empty:
                raise InputError(f'The target "{name}" is empty. Paint it first.')
            if not MIN_LESION_CC <= volume_cc <= MAX_TARGET_CC:
                raise InputError(
                    f'The target "{name}" is {volume_cc:.4g} cc; '
                    f"it must be from {MIN_LESION_CC} to {MAX_TARGET_CC:g} cc."
                )
            require_between(f'The prescription of "{name}"', target.prescription_gy, 0.5, 200, " Gy")
        for avoid in self.avoid:
            if avoid.structure.is_empty:
                raise InputError(f'The structure to avoid, "{avoid.structure.name}", is empty.')
            for each in avoid.volume_limits:
                require_between(
                    f'The volume allowed of "{avoid.structure.name}"', each.cc, 0.001, 5000, " cc"
                )
            for limit_gy in (avoid.max_gy, avoid.mean_gy, *(each.gy for each in avoid.volume_limits)):
                if limit_gy is not None:
                    require_between(f'The limit on "{avoid.structure.name}"', limit_gy, 0.1, 200, " Gy")
        uses = Counter(structure.name for structure in self.structures)
        for structure in self.structures:
            if uses[structure.name] > 1:
                raise InputError(
                    f'"{structure.name}" is named twice among the targets and structures to avoid.'
                )
