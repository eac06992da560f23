"""A finished plan, and the progress reported on the way to one."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from functools import cached_property
from typing import Any
from uuid import uuid4

from core.dose.dose_grid import Dose
from core.dose.shot import Shot
from core.geometry import Point
from core.metrics.dose_check import DoseCheck
from core.metrics.dvh import Dvh
from core.metrics.goals import Goal, GoalKind
from core.metrics.indices import Indices, WholeHead
from core.model.problem import Problem
from core.notices import Notice, merged, warning_texts
from core.packing.spheres import PackingFigures, PackingStep
from core.support.work import Progress

SEARCH_SHARE = 0.9  # of the progress bar; the rest is the final dose


@dataclass(frozen=True, kw_only=True)
class DoseStep:
    """The dose optimiser's best shots so far, unrounded. The figures are estimates, over all lesions."""

    shots: tuple[Shot, ...]
    coverage: float
    paddick: float
    gradient_index: float
    v12_cc: float = math.nan  # of the whole head, targets included

    @property
    def beam_on_min(self) -> float:
        return sum(shot.time_min for shot in self.shots)


Step = PackingStep | DoseStep


@dataclass(frozen=True)
class PlanProgress(Progress):
    """A search's progress. `step` is its best so far, when there is a new one."""

    step: Step | None = None


PlanProgressCallback = Callable[[PlanProgress], None]


@dataclass(frozen=True)
class ListedShot:
    """One of another system's shots, known only by its place and time. No dose can be calculated from it."""

    name: str
    center_mm: Point
    time_min: float
    target: str = field(default="", kw_only=True)  # it may name one that is not evaluated


@dataclass(frozen=True)
class Lock:
    """Who locked a plan, and on which day. A locked plan is never changed; an edit makes a copy."""

    name: str
    day: date

    @property
    def text(self) -> str:
        return f"Locked by {self.name} on {self.day}"


def half_maximum_gy(max_gy: float) -> float:
    """Return half of a maximum dose to three figures, for a legend."""
    return float(f"{max_gy / 2:.3g}")


@dataclass(frozen=True, eq=False, kw_only=True)
class PlanRecord:
    """What a case keeps of a plan: its inputs and its shots. `evaluate` works out the rest.

    Attributes:
        problem: What was asked.
        shots: The shots, in the order of delivery.
        name: The name that the window and the report show.
        seed: The seed of its search.
        history: The best shots at each step of that search.
        lock: Who locked it, if anyone has. A plan that is made from it has no lock.
    """

    problem: Problem
    shots: tuple[Shot, ...]
    name: str = "Plan"
    seed: int = 0
    history: tuple[Step, ...] = ()
    optimise_seconds: float = 0.0
    stopped_early: bool = False
    edited: bool = False  # by hand, since it was optimised
    prescribed_max_gy: float | None = None  # with no target: the maximum dose that the times are kept to
    imported_dose: Dose | None = None  # another system's dose, which has no shots
    listed_shots: tuple[ListedShot, ...] = ()  # what its RT plan lists beside that dose
    origin_notices: tuple[Notice, ...] = ()  # about the files that it came from, or the plan that it matches
    lock: Lock | None = None
    uid: str = field(default_factory=lambda: uuid4().hex)

    @property
    def is_timed(self) -> bool:
        """Whether its times are known. They are NaN for an imported dose that came without its shots."""
        return not self.imported_dose or bool(self.listed_shots)

    @property
    def times_min(self) -> list[float]:
        return [shot.time_min for shot in self.listed_shots or self.shots]

    def times_min_of(self, target_name: str) -> list[float]:
        return [s.time_min for s in self.listed_shots or self._owned_shots if s.target == target_name]

    @property
    def beam_on_min(self) -> float:
        return round(sum(self.times_min), 2) if self.is_timed else math.nan

    def shots_of(self, target_name: str) -> tuple[Shot, ...]:
        return tuple(shot for shot in self._owned_shots if shot.target == target_name)

    def beam_on_min_of(self, target_name: str) -> float:
        return round(sum(self.times_min_of(target_name), 0.0), 2) if self.is_timed else math.nan

    @cached_property
    def _owned_shots(self) -> tuple[Shot, ...]:
        return self.problem.with_owners(self.shots)

    def record_values(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(PlanRecord)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan(PlanRecord):
    """A plan with its dose and metrics, which are all those of the listed, rounded shots."""

    dose: Dose
    dvhs: Mapping[str, Dvh]  # by name: the targets, then the structures to avoid
    indices: tuple[Indices, ...]  # for each target
    lesion_dvhs: tuple[Dvh, ...]  # for each of the problem's lesions
    lesion_indices: tuple[Indices, ...]  # likewise
    whole_head: WholeHead
    packing: PackingFigures | None  # for the sphere methods, on the true contours
    goals: tuple[Goal, ...]
    dose_notices: tuple[Notice, ...]
    dose_check: DoseCheck | None = None  # against another dose, if `check_dose` was asked for one = ()
    outline_dvhs: Mapping[str, Dvh] = field(default_factory=dict)  # by name, of the targets with a margin

    @property
    def notices(self) -> tuple[Notice, ...]:
        """What was assumed or left out for this plan, and what to check in it. Its case has more."""
        return merged([*self.origin_notices, *self.problem.notices, *self.dose_notices])

    @property
    def warnings(self) -> tuple[str, ...]:
        return warning_texts(self.notices)

    @property
    def record(self) -> PlanRecord:
        return PlanRecord(**self.record_values())

    def coverage_without_margin(self, number: int) -> float:
        """Return the share of a target's outline, as it was drawn, that gets its prescription."""
        target = self.problem.targets[number]
        dvh = self.outline_dvhs.get(target.structure.name) or self.dvhs[target.structure.name]
        return float(dvh.share_above(target.prescription_gy))

    @property
    def prescriptions_gy(self) -> tuple[float, ...]:
        """Each target's prescription. A plan with no target has half of its maximum here."""
        return tuple(each.prescription_gy for each in self.problem.targets) or (
            half_maximum_gy(self.whole_head.max_gy),
        )

    @property
    def meets_goals(self) -> bool:
        return all(goal.met for goal in self.goals)

    @property
    def breaks_limits(self) -> bool:
        """Whether a limit is missed, which planning with limits first would meet at some cost in coverage."""
        return any(goal.kind is GoalKind.LIMIT and not goal.met for goal in self.goals)
