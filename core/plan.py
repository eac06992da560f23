"""A finished plan, and the progress reported on the way to one."""

from dataclasses import dataclass

from core.dose.dose_grid import Dose
from core.dose.shot import Shot
from core.evaluation.goals import Goal
from core.evaluation.indices import Indices
from core.packing.spheres import PackingFigures, PackingStep
from core.problem import Problem
from core.work import Progress


@dataclass(frozen=True)
class PlanProgress(Progress):
    """`step` is the best so far, when there is a new one."""

    step: PackingStep | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """Every figure is that of the listed, rounded shots. It is out of date once `problem` has changed."""

    problem: Problem
    seed: int
    shots: tuple[Shot, ...]
    dose: Dose
    indices: tuple[Indices, ...]  # for each target
    packing: PackingFigures | None  # for the sphere methods, on the true contours
    goals: tuple[Goal, ...]
    history: tuple[PackingStep, ...]
    optimise_seconds: float
    stopped_early: bool
    warnings: tuple[str, ...]

    @property
    def beam_on_min(self) -> float:
        return round(sum(shot.time_min for shot in self.shots), 2)

    @property
    def meets_goals(self) -> bool:
        return all(goal.met for goal in self.goals)
