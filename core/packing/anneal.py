"""Our packer: a population of annealing chains, refined on ever finer rows.

Plans with different sets of large spheres lie in separate valleys that no single chain crosses, so the
search starts many short chains from different sets, and then breeds from the best.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from core.dose.shot import POSITION_STEP_MM
from core.geometry import Floats
from core.packing.chain import ChainGoal, ChainResult, CoolingSchedule, Totals, run_chain
from core.packing.rows import PointRows, build_rows
from core.packing.spheres import PackingFigures, PackingStep, PackingTask, SearchState, Sphere, StepCallback
from core.packing.workspace import Workspace
from core.support.work import CancelCheck, never, parallel_map

_MAX_SPACING_MM = 1.5  # a 4 mm sphere must still meet a few rows
_CHAINS_PER_STEP = 8  # between reports and checks for cancelling
_MAX_CORRECTIONS = 6
# How many sizes, counted from just below a chain's largest sphere, may come and go. Chains draw one of these.
_FREE_SIZES = (-1, 0, 0, 1)
_SHORTFALL_WEIGHT = 2.0  # of a percent of missed coverage in the charted criterion, as in `heuristic`
_OVERFIT_PERCENT = 24.0  # fitted: points of coverage that a chain gains from its sample, at one row across


@dataclass(frozen=True, kw_only=True)
class _Round:
    rows_across: int  # over the edge of a cube of the target's volume
    chains: int
    parents: int  # how many of the best so far the chains start from; 0 for fresh starts
    sweeps: int
    temperature: float
    mutate: bool = False

    def shortened(self, share: float) -> "_Round":
        chains = max(min(2, self.chains), round(self.chains * share))
        return replace(self, chains=chains, sweeps=round(self.sweeps * share**0.25))

    @property
    def work(self) -> float:
        return self.chains * self.sweeps * (self.rows_across**2 + 150)


# A good plan within a twentieth of a second, before the wide search begins.
_OPENING = (
    _Round(rows_across=16, chains=16, parents=0, sweeps=40, temperature=0.15),
    _Round(rows_across=24, chains=2, parents=2, sweeps=50, temperature=0.05),
)
_ROUNDS = (
    *_OPENING,
    _Round(rows_across=13, chains=240, parents=0, sweeps=40, temperature=0.15),
    *[_Round(rows_across=17, chains=32, parents=12, sweeps=100, temperature=0.12, mutate=True)] * 2,
    *[_Round(rows_across=24, chains=16, parents=5, sweeps=100, temperature=0.08, mutate=True)] * 3,
    _Round(rows_across=36, chains=4, parents=4, sweeps=200, temperature=0.04),
)
_POLISH = _Round(rows_across=60, chains=2, parents=2, sweeps=90, temperature=0.01)


def anneal(
    task: PackingTask, *, seed: int = 0, on_step: StepCallback | None = None, cancelled: CancelCheck = never
) -> tuple[Sphere, ...]:
    """Pack spheres by annealing, and return the best found, or the best so far if cancelled."""
    search = _Search(task, seed, on_step, cancelled)
    for each in _ROUNDS:
        search.run(each.shortened(task.work_share))
        if cancelled():
            return search.best_spheres()
    return search.polish()


class _Search:
    def __init__(
        self, task: PackingTask, seed: int, on_step: StepCallback | None, cancelled: CancelCheck
    ) -> None:
        self._task, self._on_step, self._cancelled = task, on_step, cancelled
        self._space = Workspace(task)
        self._random = np.random.default_rng(seed)
        self._radii = np.array(sorted(task.diameters_mm)) / 2
        self._aim = ChainGoal(
            coverage_percent=task.safe_coverage_percent,
            **{name: float(weight) for name, weight in vars(task.weights).items()},
            radii_mm=self._radii,
            max_spheres=len(task.fixed_diameters_mm) or task.max_spheres,
        )
        self._edge_mm = task.target.volume_mm3 ** (1 / 3)
        self._rows_across = 0
        self._population: list[ChainResult] = []
        self._work_left = self._all_work = sum(
            each.shortened(task.work_share).work for each in (*_ROUNDS, _POLISH)
        )

    def best_spheres(self) -> tuple[Sphere, ...]:
        return self._space.spheres(self._population[0].spheres)

    def run(self, round_: _Round, lattice_mm: float = 0.0) -> None:
        self._use_rows(round_)
        jump_share = 0.05 if lattice_mm else 0.2
        plan = CoolingSchedule(
            round_.sweeps, round_.temperature, min(0.01, round_.temperature / 5), 1.0, lattice_mm, jump_share
        )
        parents = self._distinct_best(round_.parents)
        starts = []
        for n in range(round_.chains):
            if parents:
                parent = parents[n % len(parents)]
                starts.append(
                    (
                        self._mutated(parent.spheres) if round_.mutate else parent.spheres,
                        parent.penalty_weight,
                    )
                )
            else:
                starts.append((self._fresh_start(), 1.0))
        jobs = [(*start, int(self._random.integers(2**63))) for start in starts]
        if lattice_mm:
            self._population = []
        for first in range(0, len(jobs), _CHAINS_PER_STEP):
            batch = jobs[first : first + _CHAINS_PER_STEP]
            outcomes = parallel_map(lambda job: self._chain(plan, *job), batch)
            self._admit(outcomes)
            self._report(round_.work * len(batch) / len(jobs), outcomes, round_.temperature)
            if self._cancelled():
                return

    def polish(self) -> tuple[Sphere, ...]:
        """Settle on deliverable positions, and correct the goal until the true contours agree."""
        wanted = self._task.safe_coverage_percent
        for _ in range(_MAX_CORRECTIONS):
            self.run(_POLISH.shortened(self._task.work_share), POSITION_STEP_MM)
            found = self._population[0].totals.covered
            shortfall = wanted - self._task.covered_percent(self.best_spheres())
            if shortfall <= 0 or found < self._aim.coverage_percent - 1e-6 or self._cancelled():
                break
            self._aim = self._aim._replace(coverage_percent=min(100.0, found + shortfall + 0.02))
        return self._task.without_idle(self.best_spheres())

    def _use_rows(self, round_: _Round) -> None:
        if round_.rows_across == self._rows_across:
            return
        self._rows_across = round_.rows_across
        self._rows: PointRows = build_rows(
            self._space, min(_MAX_SPACING_MM, self._edge_mm / round_.rows_across)
        )
        # Chains fit themselves to the sample points, and coarse rows overstate their coverage most.
        overfit = (
            _OVERFIT_PERCENT / round_.rows_across**1.15 * math.sqrt((100 - self._task.coverage_percent) / 10)
        )
        self._aim = self._aim._replace(
            coverage_percent=min(100.0, self._task.safe_coverage_percent + overfit)
        )
        self._guard = self._space.guard_points_at(
            0.0 if round_.rows_across == _POLISH.rows_across else self._rows.spacing_mm
        )
        # Ranks from other rows do not compare, so the best are settled and ranked again on these.
        settle = CoolingSchedule(25, 0.02, 0.01, 1.0, 0.0, 0.0)
        kept = self._distinct_best(max(2, round_.parents * (2 if round_.mutate else 1)))
        self._population = []
        self._admit(parallel_map(lambda old: self._chain(settle, old.spheres, old.penalty_weight, 1), kept))

    def _chain(self, plan: CoolingSchedule, start: Floats, penalty_weight: float, seed: int) -> ChainResult:
        # Left free, large spheres fall into the widest valley, not the deepest, so most chains keep theirs.
        top = int(np.searchsorted(self._radii, start[:, 3].max()))
        free = 0 if self._task.fixed_diameters_mm else max(1, top + _FREE_SIZES[seed % len(_FREE_SIZES)])
        return run_chain(
            self._rows,
            self._guard,
            self._aim._replace(radii_mm=self._radii[:free]),
            plan,
            start,
            penalty_weight,
            seed,
        )

    def _admit(self, outcomes: list[ChainResult]) -> None:
        self._population = sorted(self._population + outcomes, key=lambda outcome: outcome.rank)

    def _distinct_best(self, count: int) -> list[ChainResult]:
        """Return the best results, but no more than two with the same set of large spheres."""
        seen: dict[tuple[float, ...], int] = {}
        chosen = []
        for outcome in self._population:
            radii = outcome.spheres[:, 3]
            family = tuple(sorted(radii[radii > self._radii[0]]))
            seen[family] = seen.get(family, 0) + 1
            if seen[family] <= 2 or self._task.fixed_diameters_mm:
                chosen.append(outcome)
        return chosen[:count]

    def _fresh_start(self) -> Floats:
        if self._task.fixed_diameters_mm:
            radii = np.sort(self._task.fixed_diameters_mm)[::-1] / 2
        else:
            radii = self._random_radii()
        table: Floats = np.empty((0, 4))
        for radius in radii:
            table = self._with_sphere(table, radius)
        return table

    def _random_radii(self) -> list[float]:
        """Return radii of large spheres that hold about the target's volume. The chain adds small ones."""
        shares = 4 / 3 * np.pi * self._radii**3 / self._task.target.volume_mm3
        fitting = max(1, int(np.count_nonzero(shares < 2.0)))
        able = min(fitting - 1, int(np.count_nonzero(shares * self._aim.max_spheres < 0.9)))
        size = int(self._random.integers(able, fitting))
        room = self._random.uniform(0.6, 1.4)
        radii = [self._radii[size]]
        room -= shares[size]
        while len(radii) < self._aim.max_spheres and size >= 0:
            if shares[size] < room + shares[size] * 0.3 and (size == 0 or self._random.random() < 0.85):
                radii.append(self._radii[size])
                room -= shares[size]
            else:
                size -= 1
        return radii

    def _with_sphere(self, table: Floats, radius: float) -> Floats:
        """Add a sphere where there is most room among a few random target points."""
        points = self._rows.target_points
        tries = points[self._random.integers(len(points), size=4)]
        room = np.linalg.norm(tries[:, None] - table[:, :3], axis=2) - table[:, 3]
        return np.vstack([table, [*tries[room.min(1, initial=np.inf).argmax()], radius]])

    def _mutated(self, table: Floats) -> Floats:
        """Clear the spheres around a random point; or resize or move one of the large ones."""
        kind = self._random.random()
        if self._task.fixed_diameters_mm:
            n = int(self._random.integers(len(table)))
            return self._with_sphere(np.delete(table, n, 0), table[n, 3])
        if kind < 0.4 and len(table) > 2:
            point = self._rows.target_points[self._random.integers(len(self._rows.target_points))]
            order = np.argsort(np.linalg.norm(table[:, :3] - point, axis=1) - table[:, 3])
            return table[order[self._random.integers(1, min(5, len(table))) :]]
        n = self._random.choice(len(table), p=table[:, 3] ** 2 / (table[:, 3] ** 2).sum())
        if kind < 0.7:
            size = np.searchsorted(self._radii, table[n, 3]) + self._random.choice([-1, 1])
            table = table.copy()
            table[n, 3] = self._radii[np.clip(size, 0, len(self._radii) - 1)]
            return table
        smallest_last = table[np.argsort(-table[:, 3], kind="stable")]
        return self._with_sphere(smallest_last[: self._aim.max_spheres - 1], table[n, 3])

    def _report(self, work: float, latest: list[ChainResult], temperature: float) -> None:
        """Report the best packing, with the median of the latest chains as the current one."""
        self._work_left = max(0.0, self._work_left - work)
        if self._on_step:
            totals = self._population[0].totals
            current = sorted(latest, key=lambda outcome: outcome.rank)[len(latest) // 2]
            state = SearchState(
                criterion=self._criterion(current.totals),
                best_criterion=self._criterion(totals),
                temperature=temperature,
                diameters_mm=tuple(round(2 * radius) for radius in current.spheres[:, 3].tolist()),
            )
            figures = PackingFigures(totals.covered, max(0.0, totals.miscovered), max(0.0, totals.overlapped))
            step = PackingStep(self.best_spheres(), figures, state)
            self._on_step(1 - self._work_left / self._all_work, step)

    def _criterion(self, totals: Totals) -> float:
        aim = self._aim
        waste = aim.miscovered * totals.miscovered + aim.overlapped * totals.overlapped
        shortfall = max(0.0, aim.coverage_percent - totals.covered)
        return (
            waste + aim.critical * totals.critical + aim.shot * totals.spheres + _SHORTFALL_WEIGHT * shortfall
        )
