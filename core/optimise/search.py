"""Annealing one target's whole shots: a population of chains, each jump followed by a short descent."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from core.dose.shot import MIN_TIME_MIN, Shot
from core.geometry import Floats, as_point
from core.model.options import Effort
from core.optimise.descent import Layout, descend, tabulated_dose
from core.optimise.judge import FINE_POINTS, Judge
from core.optimise.moves import Moves
from core.optimise.objective import Objective, Scratch
from core.packing.spheres import Sphere
from core.support.work import CancelCheck, parallel_map

_JUMP_EVALUATIONS = 36
_SETTLE_EVALUATIONS = 40
WORTH_A_SHOT = 0.0002  # of the objective; a shot that gains less is dropped


@dataclass(frozen=True)
class Round:
    points: int
    sharpness: int
    chains: int
    jumps: int
    temperature: float


@dataclass(frozen=True, eq=False)
class Draft:
    """The best shots so far, unrounded, and their dose at the judge's fine points."""

    shots: tuple[Shot, ...]
    fine_dose: Floats


OPENING = (Round(1500, 32, 12, 4, 0.005), Round(1500, 32, 10, 16, 0.005))
_BROAD, _NARROW = Round(2000, 32, 6, 24, 0.004), Round(3000, 64, 4, 24, 0.002)
_LAST = Round(4000, 64, 2, 30, 0.001)
SCHEDULES = {
    Effort.QUICK: (Round(2000, 32, 4, 12, 0.003), Round(3000, 64, 2, 20, 0.001)),
    Effort.STANDARD: (*[_BROAD] * 3, *[_NARROW] * 2, _LAST),
    Effort.THOROUGH: (*[Round(2000, 32, 16, 20, 0.006)] * 6, *[_BROAD] * 4, *[_NARROW] * 8, *[_LAST] * 4),
}


class Search:
    """`population` is in order, best first, by the objective of the last round."""

    def __init__(self, judge: Judge, max_shots: int, seed: Sequence[int], cancelled: CancelCheck) -> None:
        self._judge, self._max_shots, self._cancelled = judge, max_shots, cancelled
        self._random = np.random.default_rng(seed)
        self._radii_mm = np.array(
            [1.25 * judge.problem.machine.collimator(s).radius_mm for s in judge.sizes_mm]
        )
        self._correction: Floats | float = 0.0  # what the beam-by-beam dose has over the tabulated one
        self.population: list[Layout] = []

    def start_from_spheres(self, packings: Sequence[Sequence[Sphere]]) -> None:
        for spheres in packings:
            layout = Layout.empty()
            for sphere in spheres:
                size = self._judge.sizes_mm.index(sphere.diameter_mm)
                layout = layout.with_shot(size, sphere.center_mm - self._judge.origin_mm, 0.5 + 0.25 * size)
            self._admit(layout)

    def start_from_shots(self, shots: Sequence[Shot]) -> None:
        layout = Layout.empty()
        for shot in shots:
            size = int(np.abs(np.array(self._judge.sizes_mm) - shot.collimator_mm).argmin())
            dose = max(0.01, (shot.time_min - MIN_TIME_MIN) * self._judge.central_rates[size])
            layout = layout.with_shot(size, shot.center_mm - self._judge.origin_mm, dose)
        self._admit(layout)

    def drafts(self, rounds: Sequence[Round], *, polish: bool) -> Iterator[Draft]:
        """One after each round, and one after the polish."""
        self._correction = 0.0
        for round_ in rounds:
            self._run(round_)
            yield self._draft()
        if polish:
            self._polish()
            yield self._draft()

    def _admit(self, layout: Layout) -> None:
        self.population.append(layout.scaled(self._judge.figures(self._fine_dose(layout)).scale))

    def _draft(self) -> Draft:
        return Draft(self._shots(self.population[0]), self._fine_dose(self.population[0]))

    def _shots(self, layout: Layout) -> tuple[Shot, ...]:
        judge = self._judge
        times = MIN_TIME_MIN + layout.doses / judge.central_rates[layout.sizes]
        rows = zip(layout.centers + judge.origin_mm, layout.sizes, times.tolist(), strict=True)
        return tuple(Shot(as_point(center), judge.sizes_mm[size], time) for center, size, time in rows)

    def _fine_dose(self, layout: Layout) -> Floats:
        return tabulated_dose(self._judge.objective(FINE_POINTS, 64), layout) + self._correction

    def _run(self, round_: Round) -> None:
        objective = self._settled(round_.points, round_.sharpness, round_.chains)
        parents = self.population
        jobs = [(parents[n % len(parents)], int(self._random.integers(2**63))) for n in range(round_.chains)]
        found = parallel_map(lambda job: self._chain(objective, round_, *job), jobs)
        self.population = sorted(found, key=lambda layout: layout.value)

    def _polish(self) -> None:
        """Drops the best layout's idle shots, and settles it on the beam-by-beam dose."""
        objective = self._settled(6000, 64, 2)
        best = self._pruned(objective, self.population[0])
        exact_gy = self._judge.engine.dose_at(self._shots(best), self._judge.points_mm(FINE_POINTS))
        self._correction = exact_gy / self._judge.prescription_gy - self._fine_dose(best)
        self.population = [best]
        self._settled(FINE_POINTS, 64, 1)

    def _settled(self, points: int, sharpness: int, count: int) -> Objective:
        """Brings the best `count` layouts to rest on a new objective, which is returned."""
        plain = self._judge.objective(points, sharpness)
        correction = self._correction if points == FINE_POINTS else 0.0
        background = (plain.background + correction).astype(np.float32)
        best, *rest = self.population[:count]
        for _ in range(2):
            plain = self._judge.calibrated(
                plain, tabulated_dose(plain, best) + correction, self._fine_dose(best)
            )
            objective = plain._replace(background=background)
            best = descend(objective, self._scratch(objective), best, _SETTLE_EVALUATIONS // 2)

        def settle(layout: Layout) -> Layout:
            return descend(objective, self._scratch(objective), layout, _SETTLE_EVALUATIONS)

        self.population = sorted([best, *parallel_map(settle, rest)], key=lambda layout: layout.value)
        return objective

    def _scratch(self, objective: Objective) -> Scratch:
        return Scratch.for_objective(objective, self._max_shots)

    def _chain(self, objective: Objective, round_: Round, layout: Layout, seed: int) -> Layout:
        random = np.random.default_rng(seed)
        moves = Moves(self._judge.inside, self._radii_mm, self._max_shots, random)
        scratch = self._scratch(objective)
        best, cold = layout, _cold_points(objective, scratch, layout, random)
        for _ in range(round_.jumps):
            if self._cancelled():
                break
            allowed = layout.value - round_.temperature * math.log(1 - random.random())
            trial = descend(objective, scratch, moves.jump(layout, cold), _JUMP_EVALUATIONS, allowed)
            if trial.value < allowed:
                layout, cold = trial, _cold_points(objective, scratch, trial, random)
                best = min(best, layout, key=lambda each: each.value)
        return best

    def _pruned(self, objective: Objective, layout: Layout) -> Layout:
        scratch = self._scratch(objective)
        while len(layout.sizes) > 1 and not self._cancelled():
            trial = descend(
                objective, scratch, layout.without(int(layout.doses.argmin())), _SETTLE_EVALUATIONS
            )
            if trial.value > layout.value + WORTH_A_SHOT:
                break
            layout = trial
        return layout


def _cold_points(
    objective: Objective, scratch: Scratch, layout: Layout, random: np.random.Generator
) -> Floats:
    descend(objective, scratch, layout, 0)
    lack = np.clip(1.02 - scratch.dose[: len(objective.weights)], 0, 0.3) + 1e-6
    chances = np.cumsum(objective.target_weights * lack, dtype=np.float64)
    chosen = np.searchsorted(chances, random.random(32) * chances[-1])
    return np.column_stack([objective.x[chosen], objective.y[chosen], objective.z[chosen]])
