"""One target's sector shots: free times for every sector and size, then the cut, then annealing."""

from collections.abc import Iterator, Sequence

import numpy as np

from core.dose.beams import Beams, Singles, rates_at
from core.dose.shot import BLOCKED, MIN_TIME_MIN, Shot
from core.geometry import Floats, Ints, as_point
from core.model.options import Effort
from core.optimise.columns import TimeCost, minimise, summed
from core.optimise.judge import FINE_POINTS, Judge
from core.optimise.objective import Objective
from core.optimise.search import WORTH_A_SHOT, Draft
from core.optimise.sector_cut import SHUT, anneal_sectors, cut_into_shots, shot_columns
from core.support.work import CancelCheck, parallel_map

# How many times the centres are moved before the cut, and after it.
STEPS = {Effort.QUICK: (2, 3), Effort.STANDARD: (3, 7), Effort.THOROUGH: (8, 24)}
_POINTS, _LAST_POINTS = 3000, 6000
_SHIFT_MM = 0.4  # as far as dose is near enough linear in a centre's position
_PROBE_MM = 0.15
_SLOWEST_POWER = 12  # of the norm that stands in for a centre's slowest sector
_FIRST_TEMPERATURE = 2e-4


class SectorSearch:
    def __init__(self, judge: Judge, max_shots: int, seed: Sequence[int], cancelled: CancelCheck) -> None:
        self._judge, self._max_shots, self._cancelled = judge, max_shots, cancelled
        self._machine = judge.problem.machine
        self._random = np.random.default_rng(seed)
        self._centers_mm: Floats = np.empty((0, 3))
        self._fine_dose: Floats | None = None  # of the present centres and times, once it is known
        self._objectives: dict[int, Objective] = {}

    def drafts(self, start: Sequence[Shot], effort: Effort, *, relax: bool = True) -> Iterator[Draft]:
        """One after each move of the centres that follows the cut. If cancelled, there may be none."""
        free_steps, cut_steps = STEPS[effort]
        self._centers_mm = np.array([shot.center_mm for shot in start])
        sizes = np.array([shot.sectors_of(self._machine.sectors) for shot in start])
        nearest = np.abs(sizes[..., None] - np.array(self._judge.sizes_mm)).argmin(2)
        choices, times = np.where(sizes == BLOCKED, SHUT, nearest), np.array([s.time_min for s in start])
        if relax:
            free_times = self._by_sector(choices, times)
            for _ in range(free_steps):
                free_times = self._move_freely(free_times)
                if self._cancelled():
                    return
            numbers, choices, times = cut_into_shots(free_times, self._max_shots)
            self._centers_mm = self._centers_mm[numbers]
        for step in range(cut_steps):
            left = 1 - step / (cut_steps - 1)
            points = _LAST_POINTS if step >= cut_steps - 2 else _POINTS
            choices, times = self._move_shots(choices, times, points, left)
            if self._cancelled():
                return
            self._fine_dose = self._dose(self._by_sector(choices, times))
            yield Draft(self._shots(choices, times), self._fine_dose)

    def _shots(self, choices: Ints, times: Floats) -> tuple[Shot, ...]:
        sizes = np.where(choices == SHUT, BLOCKED, np.array(self._judge.sizes_mm)[choices]).tolist()
        rows = zip(self._centers_mm, sizes, times.tolist(), strict=True)
        return tuple(
            Shot(as_point(center), max(each), time).with_sectors(each) for center, each, time in rows
        )

    def _by_sector(self, choices: Ints, times: Floats) -> Floats:
        return (choices[..., None] == np.arange(len(self._judge.sizes_mm))) * times[:, None, None]

    def _move_freely(self, times: Floats) -> Floats:
        columns = self._sector_columns(_POINTS).reshape(times.size, -1)

        def beam_on(variables: Floats) -> tuple[float, Floats]:
            by_sector = variables.reshape(times.shape).sum(2) + 1e-3
            slowest = (by_sector**_SLOWEST_POWER).sum(1, keepdims=True) ** (1 / _SLOWEST_POWER)
            slopes = np.repeat((by_sector / slowest).ravel() ** (_SLOWEST_POWER - 1), times.shape[2])
            return float(slowest.sum()), slopes

        objective = self._calibrated(times, _POINTS, summed(columns, times.ravel()))
        found, _ = self._move(objective, columns, times.ravel(), times, 0.0, beam_on, _SHIFT_MM)
        return found.reshape(times.shape)

    def _move_shots(self, choices: Ints, times: Floats, points: int, left: float) -> tuple[Ints, Floats]:
        columns = self._sector_columns(points)
        dose = summed(shot_columns(columns, choices), times)
        objective = self._calibrated(self._by_sector(choices, times), points, dose)
        for share in (1.0, 0.3, 0.0):
            if self._cancelled():
                return choices, times
            times, value = self._fit_times(objective, shot_columns(columns, choices), times)
            slack = _FIRST_TEMPERATURE * left * share * self._random.exponential(size=choices.shape)
            anneal_sectors(objective, columns, choices, times, self._judge.cost_per_min, slack)
        rates = shot_columns(columns, choices)
        times, value = self._fit_times(objective, rates, times)
        while len(times) > 1 and left < 0.5:
            kept = np.arange(len(times)) != (times * rates.mean(1)).argmin()
            fewer, fewer_value = self._fit_times(objective, rates[kept], times[kept])
            if fewer_value > value + WORTH_A_SHOT:
                break
            choices, times, rates, value = choices[kept], fewer, rates[kept], fewer_value
            self._centers_mm = self._centers_mm[kept]
        shift_mm = _SHIFT_MM * (0.3 + 0.7 * left)
        times, _ = self._move(
            objective, rates, times, self._by_sector(choices, times), MIN_TIME_MIN, _total, shift_mm
        )
        return choices, times

    def _fit_times(self, objective: Objective, rates: Singles, times: Floats) -> tuple[Floats, float]:
        bounds = np.full(len(times), MIN_TIME_MIN), np.full(len(times), np.inf)
        costs = np.full(len(times), self._judge.cost_per_min)
        return minimise(objective, rates, times, bounds, lambda t: (float(costs @ t), costs), 25)

    def _move(
        self,
        objective: Objective,
        columns: Singles,
        start: Floats,
        by_sector: Floats,
        least_min: float,
        beam_on: TimeCost,
        shift_mm: float,
    ) -> tuple[Floats, float]:
        """Optimises the times together with a small shift of each centre, and makes that shift."""
        count, shifts = len(start), self._centers_mm.size
        points_mm = np.column_stack([objective.x, objective.y, objective.z]) + self._judge.origin_mm

        def slopes(n: int) -> list[Singles]:
            offsets, beams = points_mm - self._centers_mm[n], self._timed_beams(n, by_sector)
            at = [_summed_rates(beams, offsets - probe) for probe in (*np.eye(3) * _PROBE_MM, np.zeros(3))]
            return [(each - at[3]) / np.float32(_PROBE_MM * self._judge.prescription_gy) for each in at[:3]]

        def cost(variables: Floats) -> tuple[float, Floats]:
            minutes, gradient = beam_on(variables[:count])
            return self._judge.cost_per_min * minutes, np.r_[
                self._judge.cost_per_min * gradient, np.zeros(shifts)
            ]

        all_columns = np.vstack([columns, *parallel_map(slopes, range(len(self._centers_mm)))])
        lowest = np.r_[np.full(count, least_min), np.full(shifts, -shift_mm)]
        highest = np.r_[np.full(count, np.inf), np.full(shifts, shift_mm)]
        found, value = minimise(
            objective, all_columns, np.r_[start, np.zeros(shifts)], (lowest, highest), cost, 70
        )
        self._centers_mm = self._centers_mm + found[count:].reshape(-1, 3)
        return found[:count], value

    def _calibrated(self, by_sector: Floats, points: int, dose: Floats) -> Objective:
        objective = self._objectives.get(points) or self._judge.objective(
            points, 32 if points == _POINTS else 64
        )
        fine_dose = self._dose(by_sector) if self._fine_dose is None else self._fine_dose
        self._objectives[points] = self._judge.calibrated(objective, dose, fine_dose)
        return self._objectives[points]

    def _all_beams(self, n: int) -> list[Beams]:
        return [
            self._judge.engine.beams(as_point(self._centers_mm[n]), size) for size in self._judge.sizes_mm
        ]

    def _timed_beams(self, n: int, by_sector: Floats) -> list[Beams]:
        by_source = by_sector[n][self._machine.source_sectors]
        return [beams.weighted(by_source[:, size]) for size, beams in enumerate(self._all_beams(n))]

    def _dose(self, by_sector: Floats) -> Floats:
        points_mm = self._judge.points_mm(FINE_POINTS)

        def one(n: int) -> Singles:
            return _summed_rates(self._timed_beams(n, by_sector), points_mm - self._centers_mm[n])

        return np.sum(parallel_map(one, range(len(by_sector))), axis=0) / self._judge.prescription_gy

    def _sector_columns(self, points: int) -> Singles:
        """Prescriptions per minute, by centre, sector, size and point."""
        points_mm = self._judge.points_mm(points)
        members = [self._machine.source_sectors == sector for sector in range(self._machine.sectors)]

        def one(n: int) -> Singles:
            offsets, beams = points_mm - self._centers_mm[n], self._all_beams(n)
            return np.array(
                [[rates_at(each.weighted(sector), offsets) for each in beams] for sector in members]
            )

        return np.array(parallel_map(one, range(len(self._centers_mm)))) / np.float32(
            self._judge.prescription_gy
        )


def _total(times_min: Floats) -> tuple[float, Floats]:
    return float(times_min.sum()), np.ones(len(times_min))


def _summed_rates(beams: list[Beams], offsets_mm: Floats) -> Singles:
    return np.sum([rates_at(each, offsets_mm) for each in beams], axis=0)
