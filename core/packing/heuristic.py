"""The published method: Long Yun, Ye Yungqing and Wei Zhen, The UMAP Journal 24(3), 2003, 339-350."""

import math
from dataclasses import dataclass, replace

import numpy as np

from core.geometry import Ints
from core.packing.spheres import PackingFigures, PackingStep, PackingTask, SearchState, Sphere, StepCallback
from core.packing.voxels import COVERED, CRITICAL, MISCOVERED, OVERLAPPED, Placement, build_voxels
from core.packing.workspace import Workspace
from core.support.work import CancelCheck, never

_COMBINATIONS = 300
_ITERATIONS = 15
_SHOWN_ITERATIONS = 20  # as in the paper's table
_STARTS_OF_FIXED_SET = 40
_CENTRAL_FROM_MM = 16  # spheres this large start at the target's centre
_TEMPERATURES = (8.0, 0.5)
_FINALISTS = 8
# The paper gives no weights. The first of these did best on real tumours; the others are for targets
# that it leaves short of the coverage.
_COVERED_WEIGHTS = (1.0, 6.0, 40.0)
_MAX_COVERED_WEIGHT = 500.0


@dataclass(frozen=True)
class _Trial:
    energy: float
    start: Ints
    spheres: Ints


def heuristic(
    task: PackingTask, *, seed: int = 0, on_step: StepCallback | None = None, cancelled: CancelCheck = never
) -> tuple[Sphere, ...]:
    """Pack spheres by the published method, and return the best found, or the best so far if cancelled.

    The first steps are the iterations of one descent, as in the paper's table. Unless the set of spheres is
    fixed, each later step is one combination visited.
    """
    search = _Search(task, seed, on_step, cancelled)
    results: list[tuple[Sphere, ...]] = []
    for covered_weight in _COVERED_WEIGHTS:
        search.covered_weight = covered_weight
        trials = search.place_fixed_set() if task.fixed_diameters_mm else search.anneal_combinations()
        if cancelled():
            results.append(search.spheres(Placement(search.voxels, trials[0].spheres)))
            break
        results += [search.finish(trial) for trial in trials[:_FINALISTS]]
        if any(search.rank(spheres)[:2] == (0, False) for spheres in results):
            break
    return task.without_idle(min(results, key=search.rank))


class _Search:
    def __init__(
        self, task: PackingTask, seed: int, on_step: StepCallback | None, cancelled: CancelCheck
    ) -> None:
        self._task, self._on_step, self._cancelled = task, on_step, cancelled
        self._space = Workspace(task)
        self._random = np.random.default_rng(seed)
        self.voxels = build_voxels(self._space)
        self.covered_weight = _COVERED_WEIGHTS[0]
        inside = self.voxels.target_voxels
        self._flat_target = inside @ self.voxels.strides
        # The centroid of a bent or divided target lies outside it.
        self._center = inside[((inside - inside.mean(0)) ** 2).sum(1).argmin()]
        self._ranks: dict[tuple[Sphere, ...], tuple[float, bool, float]] = {}
        self._finished: dict[tuple[Sphere, ...], Placement] = {}

    def spheres(self, placement: Placement) -> tuple[Sphere, ...]:
        return self._space.spheres(placement.table_mm)

    def anneal_combinations(self) -> list[_Trial]:
        """Step 4: walk among the numbers of spheres of each size. The trials are returned best first."""
        numbers = self._first_combination()
        current = best = self._place(numbers)
        trials = [current]
        visits = round(_COMBINATIONS * self._task.work_share**0.5)
        if self.covered_weight == _COVERED_WEIGHTS[0]:
            self._show_descent(current, _ITERATIONS, share=0.0)
        for visited, temperature in enumerate(np.geomspace(*_TEMPERATURES, visits)):
            if visited == 0 or trials[-1] is best:
                step = self._step(Placement(self.voxels, best.spheres))
            if self._on_step:
                state = self._state(current.spheres, current.energy, best.energy, float(temperature))
                self._on_step(visited / visits, replace(step, state=state))
            if self._cancelled():
                break
            neighbour = self._neighbour(numbers)
            trials.append(self._place(neighbour))
            best = min(best, trials[-1], key=lambda trial: trial.energy)
            if trials[-1].energy < current.energy - temperature * math.log(1 - self._random.random()):
                numbers, current = neighbour, trials[-1]
        return sorted(trials, key=lambda trial: trial.energy)

    def place_fixed_set(self) -> list[_Trial]:
        wanted = np.array(self._task.fixed_diameters_mm) / 2
        numbers = np.array([np.count_nonzero(wanted == radius) for radius in self.voxels.radii_mm])
        trials = sorted((self._place(numbers) for _ in range(_STARTS_OF_FIXED_SET)), key=lambda t: t.energy)
        self._show_descent(trials[0], _SHOWN_ITERATIONS, share=1.0)
        return trials

    def _show_descent(self, trial: _Trial, iterations: int, *, share: float) -> None:
        """Repeat a trial's descent, and report each iteration. `share` is its part of the progress."""
        if not self._on_step:
            return
        placement, best_energy = Placement(self.voxels, trial.start), math.inf
        for iteration in range(iterations + 1):
            energy = self._energy(placement)
            best_energy = min(best_energy, energy)
            state = self._state(placement.spheres, energy, best_energy, 0.0)
            self._on_step(share * iteration / iterations, replace(self._step(placement), state=state))
            if self._cancelled():
                break
            placement.iterate(self.covered_weight, self._task.weights)

    def finish(self, trial: _Trial) -> tuple[Sphere, ...]:
        """Descend further, with ever more weight on coverage, until the true contours are covered."""
        placement, weight = Placement(self.voxels, trial.spheres), self.covered_weight
        checked = None
        while weight < _MAX_COVERED_WEIGHT and not self._cancelled():
            placement.iterate(weight, self._task.weights, _ITERATIONS)
            if (spheres := self.spheres(placement)) != checked:
                checked = spheres
                if self._task.covered_percent(spheres) >= self._task.safe_coverage_percent:
                    break
            weight *= 1.25
        self._finished[self.spheres(placement)] = placement
        return self.spheres(placement)

    def rank(self, spheres: tuple[Sphere, ...]) -> tuple[float, bool, float]:
        """Return the coverage shortfall on the true contours, whether any sphere intrudes, and the cost."""
        if spheres not in self._ranks:
            shortfall = max(0.0, self._task.safe_coverage_percent - self._task.covered_percent(spheres))
            placement = self._finished.get(spheres)
            self._ranks[spheres] = (
                (shortfall, self._intrudes(placement), self._cost(placement))
                if placement
                else (shortfall, True, 0)
            )
        return self._ranks[spheres]

    def _place(self, numbers: Ints) -> _Trial:
        """Steps 2 and 3: place and settle the spheres. Each size starts where larger ones have left room."""
        placement = Placement(self.voxels)
        for size in np.flatnonzero(numbers)[::-1]:
            if 2 * self.voxels.radii_mm[size] >= _CENTRAL_FROM_MM:
                centers = np.tile(self._center, (numbers[size], 1))
            else:
                bare = np.flatnonzero(placement.counts[self._flat_target] == 0)
                region = bare if len(bare) else len(self._flat_target)
                centers = self.voxels.target_voxels[self._random.choice(region, numbers[size])]
            placement.add(np.column_stack([centers, np.full(numbers[size], size)]))
        start = placement.spheres.copy()
        placement.iterate(self.covered_weight, self._task.weights, _ITERATIONS)
        return _Trial(self._energy(placement), start, placement.spheres)

    def _energy(self, placement: Placement) -> float:
        shortfall = max(0.0, self._task.safe_coverage_percent - float(placement.percents[COVERED]))
        return self._cost(placement) + 2 * self.covered_weight * shortfall + 20 * self._intrudes(placement)

    def _cost(self, placement: Placement) -> float:
        weights, percents = self._task.weights, placement.percents
        waste = weights.miscovered * percents[MISCOVERED] + weights.overlapped * percents[OVERLAPPED]
        return float(waste + weights.critical * percents[CRITICAL] + weights.shot * len(placement.spheres))

    def _intrudes(self, placement: Placement) -> bool:
        if not self._task.avoid or not self._task.weights.critical:
            return False
        return bool(placement.tally[CRITICAL] or placement.depth_mm)

    def _first_combination(self) -> Ints:
        """Choose spheres that hold the target's volume, largest first, none over half of what is left."""
        volumes = 4 / 3 * np.pi * self.voxels.radii_mm**3
        numbers, left = np.zeros(len(volumes), np.int64), 1.1 * self._task.target.volume_mm3
        while not numbers.any() or (left > 0 and numbers.sum() < self._task.max_spheres):
            size = max(0, int(np.searchsorted(volumes, left / 2)) - 1)
            numbers[size] += 1
            left -= volumes[size]
        return numbers

    def _neighbour(self, numbers: Ints) -> Ints:
        """Return a combination with one sphere more, one fewer, or one exchanged for some of another size."""
        for _ in range(100):
            changed = numbers.copy()
            fewer, more = self._random.integers(len(numbers) + 1, size=2)
            changed[fewer : fewer + 1] -= 1
            changed[more : more + 1] += self._random.integers(1, 6) if more < fewer < len(numbers) else 1
            if changed.min() >= 0 and 0 < changed.sum() <= self._task.max_spheres:
                return changed
        return numbers

    def _step(self, placement: Placement) -> PackingStep:
        figures = PackingFigures(*placement.percents[[COVERED, MISCOVERED, OVERLAPPED]].tolist())
        return PackingStep(self.spheres(placement), figures)

    def _state(self, spheres: Ints, energy: float, best_energy: float, temperature: float) -> SearchState:
        diameters_mm = tuple(round(2 * radius) for radius in self.voxels.radii_mm[spheres[:, 3]].tolist())
        return SearchState(
            criterion=energy, best_criterion=best_energy, temperature=temperature, diameters_mm=diameters_mm
        )
