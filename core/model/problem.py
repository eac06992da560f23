"""What a plan is asked to achieve."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any, Self
from weakref import WeakKeyDictionary

from core.dose.shot import Shot
from core.dose.skin import Skin
from core.errors import InputError
from core.imaging.frame import Frame
from core.metrics.dvh import Dvh
from core.model.course import Allowance, EarlierCourse, SummedLimit
from core.model.lesions import MIN_LESION_CC, Lesion, lesions_of
from core.model.protocol import Protocol
from core.model.settings import (
    DEFAULT_MAX_SHOTS,
    DEFAULT_SHOTS_PER_LESION,
    USUAL_SECTOR_SHOTS,
    DeliverySettings,
    GoalSettings,
    Method,
    SearchSettings,
    check_settings,
    grouped_changes,
    require_between,
)
from core.notices import Notice
from core.structures.margins import grown
from core.structures.region import Region
from core.structures.structure import Structure

DEFAULT_PRESCRIPTION_GY = 13.0
MAX_TARGET_CC = 200.0
MAX_MARGIN_MM = 10.0

# Each outline's last margin, and its shape with that. A problem is built again at every edit of a case.
_GROWN: WeakKeyDictionary[Region, tuple[float, Region]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Target:
    """A structure to treat.

    Attributes:
        structure: What is planned and evaluated, which includes any margin.
        prescription_gy: Its dose over all fractions.
        margin_mm: The margin that `with_margin` added.
        without_margin: The structure as it was drawn, if it has a margin.
    """

    structure: Structure
    prescription_gy: float = DEFAULT_PRESCRIPTION_GY
    margin_mm: float = field(default=0.0, kw_only=True)
    without_margin: Structure | None = field(default=None, kw_only=True)

    @classmethod
    def with_margin(cls, outline: Structure, prescription_gy: float, margin_mm: float) -> Self:
        """Return the target that is an outline grown in 3D. It keeps the name, and specks are not grown."""
        require_between(f'The margin of "{outline.name}"', margin_mm, 0, MAX_MARGIN_MM, " mm")
        if not margin_mm or outline.is_empty:
            return cls(outline, prescription_gy)
        known = _GROWN.get(outline.region)
        if known is None or known[0] != margin_mm:
            pieces = [lesion.region for lesion in lesions_of(outline, 0, prescription_gy)]
            known = _GROWN[outline.region] = margin_mm, grown(pieces, margin_mm)
        structure = replace(outline, region=known[1])
        return cls(structure, prescription_gy, margin_mm=margin_mm, without_margin=outline)

    @property
    def outline(self) -> Structure:
        """The structure as the case has it, with no margin."""
        return self.without_margin or self.structure


@dataclass(frozen=True, kw_only=True)
class VolumeLimit:
    """At most `cc` of a structure may get `gy` or more."""

    gy: float
    cc: float


@dataclass(frozen=True)
class Avoid:
    """A structure to spare, with any limits on its maximum dose, its mean dose and its volumes.

    Those are on the present course alone, and `summed_limit` is on its sum with the earlier ones.
    """

    structure: Structure
    max_gy: float | None = field(default=None, kw_only=True)
    mean_gy: float | None = field(default=None, kw_only=True)
    volume_limits: tuple[VolumeLimit, ...] = field(default=(), kw_only=True)
    summed_limit: SummedLimit | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "volume_limits", tuple(self.volume_limits))

    @property
    def keeps_spheres_out(self) -> bool:
        """A structure with limits on volumes alone may hold the targets, as the brain does."""
        return not self.volume_limits or (self.max_gy, self.mean_gy, self.summed_limit) != (None, None, None)


class LimitKind(Enum):
    MAX = "max"
    MEAN = "mean"
    VOLUME = "volume"


@dataclass(frozen=True)
class Limit:
    """One of a structure's limits. Only a limit on a volume has `cc`.

    A summed limit is one on the maximum of the present dose plus what its `allowance` has had taken away.
    """

    structure: Structure
    kind: LimitKind
    gy: float
    cc: float = 0.0
    allowance: Allowance | None = None

    @property
    def is_used_up(self) -> bool:
        """Whether the earlier courses alone have reached it."""
        return bool(self.allowance and self.allowance.is_used_up)

    def dose_in(self, dvh: Dvh) -> float:
        """Return the dose that is limited to `gy`. For a volume, that is the minimum in the hottest `cc`."""
        if self.kind is LimitKind.VOLUME:
            return dvh.dose_to_cc(self.cc) if self.cc < dvh.volume_cc else 0.0
        return dvh.mean_gy if self.kind is LimitKind.MEAN else dvh.max_gy


@dataclass(frozen=True, kw_only=True)
class Problem:
    """All that a search needs. It is checked when it is made, and equal problems give the same plan.

    Attributes:
        targets: The structures to treat. A problem with none is for shots that are placed by hand.
        avoid: The structures to spare.
        skin: The outline of the head. Without one, every beam passes through 80 mm of tissue.
        frame: The Leksell frame. Without one, the unit is square to the patient coordinates.
        goals: The coverage, minimum dose, beam-on time and isodose range that are asked for.
        delivery: The machine, its dose rate, the fractions and the gamma angle.
        search: The method and its settings.
        earlier: The courses that summed limits take in.
        protocol: The protocol that the doses and limits came from, for the record.
        notices: What was assumed or left out in building it.
    """

    targets: tuple[Target, ...]
    avoid: tuple[Avoid, ...] = ()
    skin: Skin | None = None
    frame: Frame | None = None
    goals: GoalSettings = field(default_factory=GoalSettings)
    delivery: DeliverySettings = field(default_factory=DeliverySettings)
    search: SearchSettings = field(default_factory=SearchSettings)
    earlier: tuple[EarlierCourse, ...] = ()
    protocol: Protocol | None = field(default=None, compare=False)
    notices: tuple[Notice, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "targets", tuple(self.targets))
        object.__setattr__(self, "avoid", tuple(self.avoid))
        object.__setattr__(self, "earlier", tuple(self.earlier))
        self._check_structures()
        check_settings(self.goals, self.delivery, self.search)

    def with_settings(self, **changes: Any) -> "Problem":
        """Return a copy with these goal, delivery and search settings, which are given by their own names."""
        return replace(self, **grouped_changes(self, changes))

    def asking_as(self, other: "Problem") -> "Problem":
        """Return what the other problem asks, with this one's machine, gamma angle and search settings."""
        return replace(
            other,
            search=self.search,
            delivery=replace(
                other.delivery, machine=self.delivery.machine, gamma_deg=self.delivery.gamma_deg
            ),
        )

    def asks_the_same_as(self, other: "Problem") -> bool:
        """Return whether a plan for one is a plan for the other, however it was searched for."""

        def asked(problem: Problem) -> tuple[object, ...]:
            targets = frozenset(
                (each.outline, each.prescription_gy, each.margin_mm) for each in problem.targets
            )
            structures = targets, frozenset(problem.avoid)
            dose_per_min = problem.delivery.fractions, problem.delivery.dose_rate_gy_per_min
            # Earlier courses and their recovery change a plan only through summed limits.
            earlier = frozenset(problem.limiting_courses)
            goals = problem.goals if earlier else replace(problem.goals, recovery_percent=0.0)
            return structures, problem.skin, problem.frame, goals, dose_per_min, earlier

        return asked(self) == asked(other)

    @property
    def has_summed_limits(self) -> bool:
        return any(each.summed_limit for each in self.avoid)

    @property
    def limiting_courses(self) -> tuple[EarlierCourse, ...]:
        """The earlier courses, if the plan depends on them."""
        return self.earlier if self.has_summed_limits else ()

    @property
    def uses_sectors(self) -> bool:
        return self.search.method is Method.DOSE and self.delivery.machine.sectors > 1

    @property
    def shot_limit(self) -> int:
        """The maximum shots for a target in one piece."""
        if self.search.max_shots is not None:
            return self.search.max_shots
        return USUAL_SECTOR_SHOTS if self.uses_sectors else DEFAULT_MAX_SHOTS

    def shot_limit_for(self, lesion_count: int) -> int:
        """Return the maximum shots for a whole target. Only the default grows with its lesions."""
        if self.search.fixed_spheres_mm or self.search.max_shots is not None:
            return len(self.search.fixed_spheres_mm) or self.shot_limit
        return max(self.shot_limit, DEFAULT_SHOTS_PER_LESION * lesion_count)

    @property
    def required_coverage_percent(self) -> float:
        return self.goals.coverage_percent_for(self.search.method)

    @property
    def allowed_collimators_mm(self) -> tuple[int, ...]:
        return self.search.collimators_mm_of(self.delivery.machine)

    @property
    def structures(self) -> list[Structure]:
        """The targets, then the structures to avoid."""
        return [each.structure for each in self.targets] + [each.structure for each in self.avoid]

    @property
    def outlines(self) -> list[Structure]:
        """The structures as the case has them, with no margins."""
        return [each.outline for each in self.targets] + [each.structure for each in self.avoid]

    @property
    def limits(self) -> tuple[Limit, ...]:
        """Every limit. The dose method keeps a structure that has none under the lowest prescription."""
        found = []
        for avoid in self.avoid:
            doses = ((LimitKind.MAX, avoid.max_gy), (LimitKind.MEAN, avoid.mean_gy))
            own = [Limit(avoid.structure, kind, gy) for kind, gy in doses if gy is not None]
            own += [Limit(avoid.structure, LimitKind.VOLUME, v.gy, v.cc) for v in avoid.volume_limits]
            if allowance := self.allowance_of(avoid):
                own.append(Limit(avoid.structure, LimitKind.MAX, allowance.full_gy, allowance=allowance))
            if self.search.method is Method.DOSE and self.targets and not own:
                least_gy = min(target.prescription_gy for target in self.targets)
                own = [Limit(avoid.structure, LimitKind.MAX, least_gy)]
            found += own
        return tuple(found)

    def allowance_of(self, avoid: Avoid) -> Allowance | None:
        if avoid.summed_limit is None:
            return None
        return Allowance(
            limit=avoid.summed_limit,
            region=avoid.structure.region,
            earlier=self.earlier,
            recovery_percent=self.goals.recovery_percent,
            fractions=self.delivery.fractions,
        )

    @cached_property
    def lesions(self) -> tuple[Lesion, ...]:
        """The lesions of all targets, in the order of the targets."""
        return tuple(
            lesion
            for number, target in enumerate(self.targets)
            for lesion in lesions_of(target.structure, number, target.prescription_gy)
        )

    def with_owners(self, shots: Sequence[Shot]) -> tuple[Shot, ...]:
        """Return each shot with the name of its target: the one that it names, or else the nearest."""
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
        """Return the index in `lesions` of the nearest lesion of the shot's target."""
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
            if summed := avoid.summed_limit:
                require_between(
                    f'The summed limit on "{avoid.structure.name}"', summed.eqd2_gy, 0.1, 500, " Gy"
                )
                require_between(
                    f'The alpha/beta of "{avoid.structure.name}"', summed.alpha_beta_gy, 0.5, 30, " Gy"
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
