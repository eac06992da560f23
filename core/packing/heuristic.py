"""The published method: Long Yun, Ye Yungqing and Wei Zhen, The UMAP Journal 24(3), 2003, 339-350."""

import math
from dataclasses import dataclass

import numpy as np

from core.geometry import Ints
from core.packing.spheres import PackingFigures, PackingStep, PackingTask, Sphere, StepCallback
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

    A step is one combination visited or, for a fixed set of spheres, one iteration of descent.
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
        for visited, temperature in enumerate(np.geomspace(*_TEMPERATURES, visits)):
            if visited == 0 or trials[-1] is best:
                step = self._step(Placement(self.voxels, best.spheres))
            if self._on_step:
                self._on_step(visited / visits, step)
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
        if self._on_step:
            placement = Placement(self.voxels, trials[0].start)
            for iteration in range(_SHOWN_ITERATIONS + 1):
                self._on_step(iteration / _SHOWN_ITERATIONS, self._step(placement))
                placement.iterate(self.covered_weight, self._task.weights)
        return trials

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
        shortfall = max(0.0, self._task.safe_coverage_percent - placement.percents[COVERED])
        energy = self._cost(placement) + 2 * self.covered_weight * shortfall + 20 * self._intrudes(placement)
        return _Trial(energy, start, placement.spheres)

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
