"""Judging one target's dose: a smooth objective on few points, kept true to plain figures on many."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from core.dose.dose_grid import DoseEngine
from core.dose.shot import MIN_TIME_MIN, Shot
from core.geometry import Floats, as_point
from core.model.problem import Problem, Target
from core.optimise.objective import BOUND_STIFFNESS, HIGHEST, LOWEST, PRICE, Objective, Scratch, judge_dose
from core.optimise.samples import Sampler, Samples
from core.optimise.tables import shot_tables
from core.optimise.times import DOSE_COVERAGE_MARGIN_PERCENT

FINE_POINTS = 24_000
_GRADIENT_WEIGHT = 0.21
_TIME_COST = 0.0036  # of one prescription of central dose, which takes about 4.5 minutes at 13 Gy
# Sectors steepen the fall-off by themselves, and blocking them buys small gains with much time.
_SECTOR_GRADIENT_WEIGHT, _SECTOR_TIME_COST = 0.14, 0.005
_LANDMARKS, _NEAR_MM = 500, 4.0
_COVERAGE_STIFFNESS = 200.0
_RANGE_PRICE = 10.0  # above a held limit's, or a wild hot spot would be a way to meet one
_RANGE_MARGIN = 0.015  # the true peak lies between the sample points
_LIMIT_MARGIN = 0.006
_HARD_COVERAGE_PRICE, _SOFT_COVERAGE_PRICE = 1e3, 1.5


@dataclass(frozen=True)
class Figures:
    """Of a dose once it is multiplied by `scale`, as the final plan's will be."""

    scale: float
    coverage: float
    paddick: float
    gradient_index: float
    peak: float  # in prescriptions
    limit_shares: tuple[float, ...]  # each limited dose over its limit


class Judge:
    """Doses are those of the target's own free shots, in prescriptions, at the points of `points_mm`."""

    def __init__(self, problem: Problem, target: Target, engine: DoseEngine) -> None:
        self.problem, self.engine, self.prescription_gy = problem, engine, target.prescription_gy
        region = target.structure.region
        others = [other.structure.region for other in problem.targets if other is not target]
        self._sampler = Sampler(region, others, problem.limits)
        self._fine = self._sampler.draw(FINE_POINTS, soft=False)
        self._samples = {FINE_POINTS: self._fine}
        self._backgrounds: dict[int, Floats] = {}
        self._other_shots: Sequence[Shot] = ()
        self.origin_mm = np.round(region.centroid_mm)
        self.sizes_mm = problem.allowed_collimators_mm
        inside = np.flatnonzero(self._fine.target_weights)
        chosen = np.random.default_rng(0).choice(inside, 1500, p=self._fine.target_weights[inside])
        self.inside = self._fine.points_mm[chosen] - self.origin_mm
        center_mm = as_point(self.inside[(self.inside**2).sum(1).argmin()] + self.origin_mm)
        rates = [engine.central_rate(Shot(center_mm, size, 1.0)) for size in self.sizes_mm]
        self.central_rates = np.array(rates) / target.prescription_gy  # for each size, per minute
        time_cost = _SECTOR_TIME_COST if problem.uses_sectors else _TIME_COST
        self.cost_per_min = time_cost * problem.beam_on_weight * float(self.central_rates.max())
        self._limits = np.array([limit.gy for limit in problem.limits]) / target.prescription_gy
        self._coverage = min(1.0, (problem.required_coverage_percent + DOSE_COVERAGE_MARGIN_PERCENT) / 100)
        self._coverage_yields = problem.limits_first and bool(problem.limits)
        self.limit_prices = np.zeros(len(self._limits))  # the steepest that each excess is penalised
        # What the final dose has shown the limits and the two ends of the isodose range to need.
        self.limit_trims, self.range_trims = np.ones(len(self._limits)), np.ones(2)

    def count_dose_from(self, other_shots: Sequence[Shot]) -> None:
        if other_shots != self._other_shots:
            self._other_shots, self._backgrounds = other_shots, {}

    def points_mm(self, points: int) -> Floats:
        return self._drawn(points).points_mm

    def objective(self, points: int, sharpness: int) -> Objective:
        samples = self._drawn(points)
        x, y, z = np.ascontiguousarray((samples.points_mm - self.origin_mm).T, np.float32)
        spans = [(0, samples.tissue_count), *samples.limit_spans]
        is_mean = [False, *(limit.is_mean for limit in self.problem.limits)]
        return Objective(
            tables=shot_tables(self.problem.machine, self.sizes_mm),
            x=x,
            y=y,
            z=z,
            background=self._background(points).astype(np.float32),
            weights=samples.weights.astype(np.float32),
            target_weights=samples.target_weights.astype(np.float32),
            bounds=np.column_stack([spans, is_mean, self._ranges(), [_RANGE_PRICE, *self.limit_prices]]),
            sharpness=sharpness,
            coverage=self._coverage - 0.8 / sharpness,
            # A limit pulls against the coverage, and must not win by stretching its spring.
            coverage_stiffness=_COVERAGE_STIFFNESS * (1 + 0.75 * min(8.0, self.limit_prices.max(initial=0))),
            coverage_price=_SOFT_COVERAGE_PRICE if self._coverage_yields else _HARD_COVERAGE_PRICE,
            gradient_weight=_SECTOR_GRADIENT_WEIGHT if self.problem.uses_sectors else _GRADIENT_WEIGHT,
            time_costs=self.cost_per_min / self.central_rates,
            least_doses=MIN_TIME_MIN * self.central_rates,
        )

    def calibrated(self, objective: Objective, dose: Floats, fine_dose: Floats) -> Objective:
        """Blurring and sparse points bias every measure. This moves the goals by their bias at one dose."""
        figures = self.figures(fine_dose)
        scaled = _measures(objective, figures.scale * dose)
        coverage = float(scaled[0])
        # Each spring settles short of its goal by as much as it is stretched now, so it aims that far past.
        now = _measures(objective, dose)
        if not self._coverage_yields:
            coverage += float(np.clip(objective.coverage - now[0], -0.01, 0.06))
        stretch = np.clip(
            now[1:] / objective.bounds[:, HIGHEST],
            1,
            np.exp(objective.bounds[:, PRICE] / (2 * BOUND_STIFFNESS)),
        )
        plain = np.array([figures.peak, *(np.array(figures.limit_shares) * self._limits)])
        bounds = objective.bounds.copy()
        bias = np.clip(scaled[1:] / np.maximum(plain, 1e-9), 0.7, 1.3)
        bounds[:, [LOWEST, HIGHEST]] = self._ranges() * bias[:, None]
        bounds[:, HIGHEST] /= stretch
        return objective._replace(coverage=coverage, bounds=bounds)

    def figures(self, fine_dose: Floats, *, limits_first: bool = False) -> Figures:
        count, others = self._fine.tissue_count, self._background(FINE_POINTS)
        own = np.maximum(fine_dose, 1e-6)
        inside = np.flatnonzero(self._fine.target_weights)
        needed = (1 - others[inside]) / own[inside]
        order = np.argsort(needed)
        enough = np.searchsorted(np.cumsum(self._fine.target_weights[inside][order]), self._coverage)
        scale = float(np.clip(needed[order[min(int(enough), len(order) - 1)]] * (1 + 1e-6), 1e-3, 1e3))
        if limits_first:
            scale /= max(1.0, 1.0001 * self._limit_shares(others + scale * own).max(initial=0))
        dose = others + scale * own
        tissue = dose[:count]
        coverage = float(self._fine.target_weights[tissue >= 1].sum())
        treated = max(1e-9, float(self._fine.weights[tissue >= 1].sum()))
        return Figures(
            scale=scale,
            coverage=coverage,
            paddick=coverage**2 / treated,
            gradient_index=float(self._fine.weights[tissue >= 0.5].sum()) / treated,
            peak=float(tissue.max()),
            limit_shares=tuple(self._limit_shares(dose).tolist()),
        )

    def _limit_shares(self, dose: Floats) -> Floats:
        spans = zip(self.problem.limits, self._fine.limit_spans, strict=True)
        return [
            dose[a:b].mean() if limit.is_mean else dose[a:b].max() for limit, (a, b) in spans
        ] / self._limits

    def _drawn(self, points: int) -> Samples:
        if points not in self._samples:
            self._samples[points] = self._sampler.draw(points)
        return self._samples[points]

    def _background(self, points: int) -> Floats:
        if points not in self._backgrounds:
            gy = _dose_from_others(self.engine, self._other_shots, self._drawn(points))
            self._backgrounds[points] = gy / self.prescription_gy
        return self._backgrounds[points]

    def _ranges(self) -> Floats:
        """The lowest and highest allowed value of the peak dose, and then of each limited dose."""
        lowest_percent, highest_percent = self.problem.isodose_range_percent
        peak = np.array([100 / highest_percent * 1.005, 100 / lowest_percent * (1 - _RANGE_MARGIN)])
        limits = np.outer(self._limits * self.limit_trims * (1 - _LIMIT_MARGIN), [0, 1])
        return np.vstack([peak * self.range_trims, limits])


def _dose_from_others(engine: DoseEngine, shots: Sequence[Shot], samples: Samples) -> Floats:
    """Far shots' dose varies slowly over the target, so it is taken at a few points and spread.

    Otherwise the time would grow with the square of the number of targets.
    """
    tissue, limited = np.split(samples.points_mm, [samples.tissue_count])
    if not shots:
        return np.zeros(len(samples.points_mm))
    landmarks = KDTree(tissue[:: max(1, len(tissue) // _LANDMARKS)])
    gaps_mm = landmarks.query([shot.center_mm for shot in shots])[0]
    near = [shot for shot, gap in zip(shots, gaps_mm, strict=True) if gap < shot.collimator_mm + _NEAR_MM]
    far_gy = engine.dose_at([shot for shot in shots if shot not in near], landmarks.data)
    spread_gy = far_gy[landmarks.query(tissue, k=3)[1]].mean(1)
    return np.r_[engine.dose_at(near, tissue) + spread_gy, engine.dose_at(shots, limited)]


def _measures(objective: Objective, dose: Floats) -> Floats:
    scratch = Scratch.for_objective(objective)
    scratch.dose[:] = objective.background + dose
    judge_dose(objective, scratch)
    return scratch.measures
