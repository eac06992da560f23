"""Setting up the objective for one round: its points, its weights and its calibrated constraints.

Blurring and sparse points bias every measure. So each bound is moved by the difference between the blurred
measure and the exact metric, both taken at the best dose so far.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from core.dose.beams import Singles
from core.geometry import Floats, Ints
from core.metrics.indices import NECROSIS_LEVEL_GY, Indices
from core.metrics.sampling import coverage_margin_percent
from core.model.problem import LimitKind, Problem
from core.model.settings import MOST_RAISE_FOR_PEAK
from core.optimise import tuning
from core.optimise.measures import NEARLY_ALL, Figures, Measures
from core.optimise.objective import CONSTRAINT, DoseState, Measure, Objective, Points, dose_cost
from core.optimise.shot_model import ShotModel


@dataclass(frozen=True, eq=False, kw_only=True)
class Demands:
    """What the plan as a whole asks of every lesion at present. The arrays have a value for each limit."""

    time_weight: float
    time_excess: float  # the share by which the plan is too long; negative if there is time to spare
    time_exponent: float  # how sharply the cost of time rises with that excess
    limit_penalties: Floats  # the steepest that each excess is penalised; 0 to ignore the limit
    limit_bounds: Floats  # in Gy, or in cc for a volume
    limited_cc: Floats  # over all lesions, for a volume
    largest_shares: Floats  # of the limited dose or volume that any one lesion causes


class _Bound(NamedTuple):
    """A constraint before its bias is known. It holds `plain` at `allowed`."""

    name: str
    measure: Measure
    span: slice
    weights: Floats | float
    plain: float
    allowed: float
    unit: float  # of `plain`; negative for a minimum
    penalty_weight: float
    stiffness: float
    level: float = 1.0
    gain: float = 1.0  # how much the blurred measure must move for `plain` to move by 1


class Terms:
    """The builder of one lesion's objective for each round.

    It keeps what is learnt from round to round: multipliers, margins and the cold weight.
    """

    def __init__(
        self, problem: Problem, model: ShotModel, measures: Measures, *, for_conformity: bool
    ) -> None:
        self._problem, self._model, self._measures = problem, model, measures
        self._for_conformity = for_conformity
        wanted_percent = problem.required_coverage_percent
        self.coverage = min(1.0, (wanted_percent + coverage_margin_percent(wanted_percent)) / 100)
        lowest, highest = problem.goals.isodose_range_percent
        self.peak_range = np.array(
            [100 / highest * (1 + tuning.PEAK_MARGIN), 100 / lowest * (1 - tuning.PEAK_MARGIN)]
        )
        asked = problem.goals.min_dose_percent
        self._asked_least_dose = asked / 100 + tuning.LEAST_DOSE_MARGIN if asked else 0.0
        self.forget()

    def forget(self) -> None:
        self._multipliers = {"coverage": tuning.FIRST_COVERAGE_MULTIPLIER}
        self._names: list[str] = []
        self._cold_weight = tuning.COLD_WEIGHT

    def scale_for(self, own: Singles) -> float:
        """Return the factor that delivery will put on this dose for coverage, minimum dose and peak."""
        scale = self._measures.scale_for(own, self.coverage)
        if self._asked_least_dose:
            scale = max(scale, self._measures.scale_for(own, NEARLY_ALL, self._asked_least_dose))
        for_peak = self._measures.scale_for(own, 0.0, self.peak_range[0])
        return for_peak if scale < for_peak < scale * MOST_RAISE_FOR_PEAK else scale

    def objective(
        self,
        own: Singles,
        correction: Singles,
        figures: Figures,
        demands: Demands,
        *,
        exposure: float,
        sharpness: int,
        points: int,
        start: float,
    ) -> Objective:
        """Return the objective for one round.

        `own` is the best layout's dose at the fine points, of which `correction` is what the tables miss.

        `exposure` is its total once it is scaled, and `start` shifts which points are drawn.
        """
        measures, tissue = self._measures, self._measures.tissue
        dose = measures.background + np.float32(figures.scale) * own
        costs = self._costs(demands.time_weight)
        chances = self._chances(dose[: len(tissue.cc)], costs, points)
        drawn = np.flatnonzero((tissue.rank + start) % 1 < chances)
        # The hottest points stand for no volume. Without them a sparse sample would miss a small peak.
        hottest = measures.hottest(dose, tuning.HOTTEST_POINTS)
        chosen = np.r_[hottest, drawn]
        weights = np.r_[np.zeros(len(hottest)), tissue.cc[drawn] / chances[drawn]] / measures.volume_cc
        cold_weights = weights * tissue.is_inside[chosen]
        inside = (
            weights * np.where(chances < tuning.HARD_CHANCE, tissue.inside_share, tissue.is_inside)[chosen]
        )

        bounds = self._lesion_bounds(inside, figures, demands)
        for number in self._limits_in_play(figures, demands):
            chosen, bound = self._limit_bound(number, chosen, weights, dose, figures, demands)
            bounds.append(bound)
        self._weigh_cold_spots(figures)
        objective = Objective(
            points=Points.from_offsets(self._model.offsets_mm(measures.points_mm[chosen])),
            background=(measures.background + correction)[chosen],
            weights=weights.astype(np.float32),
            cold_weights=cold_weights.astype(np.float32),
            sharpness=sharpness,
            cold_level=max(tuning.COLD_LEVEL, self._asked_least_dose + tuning.COLD_LEVEL_ABOVE_LEAST),
            cold_weight=self._cold_weight,
            exposure_aim=exposure / (1 + demands.time_excess),
            exposure_exponent=demands.time_exponent,
            least_exposure=self._model.least_exposure,
            constraints=np.zeros(len(bounds), CONSTRAINT),
            constraint_weights=np.zeros((len(bounds), len(chosen)), np.float32),
            **costs._asdict(),
        )
        covering = measures.background + np.float32(measures.scale_for(own, self.coverage)) * own
        self._calibrate(objective, bounds, dose[chosen], covering[chosen])
        return objective

    def learn(self, at_rest: DoseState) -> None:
        """Set each multiplier to the slope of its penalty where a descent came to rest."""
        self._multipliers = dict(zip(self._names, at_rest.penalty_slopes.tolist(), strict=True))

    def correct(self, estimate: Figures, final: Indices) -> bool:
        """Narrow the peak's range if the final dose just misses the isodose range. Return whether it did."""
        lowest, highest = self._problem.goals.isodose_range_percent
        too_even, too_hot = final.isodose_percent / highest, lowest / final.isodose_percent
        if not 1 < max(too_even, too_hot) < tuning.NEAR_MISS**2 or estimate.coverage < self.coverage:
            return False
        further = 1 + tuning.PEAK_MARGIN / 2
        self.peak_range *= [too_even * further, 1] if too_even > 1 else [1, 1 / (too_hot * further)]
        return True

    @property
    def _force_of_limits(self) -> float:
        return sum(force for name, force in self._multipliers.items() if name.startswith("limit"))

    def _costs(self, time_weight: float) -> tuning.Costs:
        model = self._model
        if self._for_conformity:
            return tuning.conformity_costs(
                time_weight, volume_cc=self._measures.volume_cc, sectors=self._problem.uses_sectors
            )
        return tuning.volume_costs(
            time_weight,
            volume_cc=self._measures.volume_cc,
            minutes_per_exposure=model.minutes_per_exposure,
            v12_level=NECROSIS_LEVEL_GY / model.lesion.prescription_gy,
        )

    def _chances(self, dose: Singles, costs: tuning.Costs, points: int) -> Floats:
        """Return each tissue point's chance to be drawn: partly even, partly by its dose's effect on F."""
        tissue = self._measures.tissue
        if points >= len(dose):
            return np.ones(len(dose))

        def nearness(level: float) -> Floats:
            return 1 / (1 + ((dose / level - 1) / tuning.NEAR_LEVEL) ** 2) ** 2

        coverage_weight = tuning.FIRST_COVERAGE_MULTIPLIER / max(
            1 - self.coverage, tuning.LEAST_COVERAGE_UNIT
        )
        matters = costs.treated_weight * nearness(1.0) + costs.spill_weight * nearness(costs.spill_level)
        matters += coverage_weight * tissue.is_inside * np.where(dose < 1, 1, nearness(1.0))
        matters *= tissue.cc
        chances = tuning.EVEN_SHARE / len(dose) + (1 - tuning.EVEN_SHARE) * matters / matters.sum()
        return np.minimum(points * chances, 1.0)

    def _lesion_bounds(self, inside: Floats, figures: Figures, demands: Demands) -> list[_Bound]:
        span = slice(0, int(np.flatnonzero(inside)[-1]) + 1)
        missed = max(1 - self.coverage, tuning.LEAST_COVERAGE_UNIT)
        yields = self._problem.search.limits_first and bool(demands.limit_penalties.any())
        # A limit pulls against the coverage, and must not win by stretching its penalty.
        opposed = self._force_of_limits
        coverage = _Bound(
            name="coverage",
            measure=Measure.VOLUME,
            span=span,
            weights=inside[span],
            plain=self.coverage,
            allowed=self.coverage,
            unit=-missed,
            penalty_weight=tuning.YIELDING_COVERAGE_PENALTY * missed if yields else tuning.COVERAGE_PENALTY,
            stiffness=tuning.COVERAGE_STIFFNESS
            * (1 + tuning.COVERAGE_STIFFENING * min(opposed, tuning.HELD_PENALTY)),
        )
        least_peak, most_peak = self.peak_range.tolist()
        peak = _Bound(
            name="most peak",
            measure=Measure.MAXIMUM,
            span=span,
            weights=0.0,
            plain=figures.peak,
            allowed=most_peak,
            unit=most_peak,
            penalty_weight=tuning.PEAK_PENALTY,
            stiffness=tuning.DOSE_STIFFNESS,
        )
        if figures.peak * tuning.IN_PLAY_SHARE > least_peak:
            return [coverage, peak]
        return [coverage, peak, peak._replace(name="least peak", allowed=least_peak, unit=-least_peak)]

    def _limits_in_play(self, figures: Figures, demands: Demands) -> list[int]:
        """Return the limits that are near their bounds, and to which this lesion adds something."""
        totals = np.maximum(figures.limited, demands.limited_cc)
        is_near = totals > tuning.IN_PLAY_SHARE * demands.limit_bounds
        adds = figures.own_limited > tuning.LEAST_CONTRIBUTION * demands.largest_shares * totals
        return np.flatnonzero((demands.limit_penalties > 0) & is_near & adds).tolist()

    def _limit_bound(
        self, number: int, chosen: Ints, weights: Floats, dose: Singles, figures: Figures, demands: Demands
    ) -> tuple[Ints, _Bound]:
        """Return the chosen points with any that a limit needs, and the limit's bound."""
        measures, limit = self._measures, self._measures.limits[number]
        allowed, plain = float(demands.limit_bounds[number]), float(figures.limited[number])
        fine, count = (
            measures.limit_spans[number],
            max(tuning.LEAST_LIMIT_POINTS, len(weights) // tuning.POINTS_PER_LIMIT_POINT),
        )
        count = min(count, fine.stop - fine.start)
        bound = _Bound(
            name=f"limit {number}",
            measure=Measure.MAXIMUM,
            span=slice(len(chosen), len(chosen) + count),
            weights=0.0,
            plain=plain,
            allowed=allowed,
            unit=max(allowed, plain),
            penalty_weight=float(demands.limit_penalties[number]),
            stiffness=tuning.DOSE_STIFFNESS,
        )
        if limit.kind is LimitKind.MAX:
            hottest = np.argsort(-dose[fine])[: count // 2]
            return np.r_[chosen, fine.start + hottest, fine.start + np.arange(count - len(hottest))], bound
        # All lesions answer the same excess at once, so each must take only its share of it.
        gain = float(demands.largest_shares[number])
        if limit.kind is LimitKind.MEAN:
            own = measures.of_limits[number].weights[:count]
            bound = bound._replace(
                measure=Measure.MEAN, weights=own / own.sum(), gain=gain / measures.prescription_gy
            )
            return np.r_[chosen, fine.start + np.arange(count)], bound
        total_cc = float(demands.limited_cc[number])
        return chosen, bound._replace(
            measure=Measure.VOLUME,
            span=slice(0, len(weights)),
            weights=weights * (measures.limited_cc[number][chosen[: len(weights)]] > 0),
            level=limit.gy / measures.prescription_gy,
            plain=total_cc,
            unit=tuning.VOLUME_PER_DOSE * max(allowed, total_cc),
            gain=gain / measures.volume_cc,
        )

    def _weigh_cold_spots(self, figures: Figures) -> None:
        """Raise the cold weight for a cold spot that persists, or that made the whole dose be raised."""
        is_raised = bool(self._asked_least_dose) and figures.least < self._asked_least_dose + 1e-3
        if figures.coverage < self.coverage:
            self._cold_weight = tuning.YIELDING_COLD_WEIGHT
        elif is_raised or figures.least < tuning.USUAL_LEAST_DOSE:
            must_yield = self._force_of_limits > 0 and not is_raised
            most = tuning.MOST_OPPOSED_COLD_WEIGHT if must_yield else tuning.MOST_COLD_WEIGHT
            self._cold_weight = min(
                most, max(self._cold_weight, tuning.COLD_WEIGHT) * tuning.COLD_WEIGHT_GROWTH
            )

    def _calibrate(
        self, objective: Objective, bounds: list[_Bound], dose: Singles, covering_dose: Singles
    ) -> None:
        """Fill in the constraints. `covering_dose` gives exactly the coverage, which `dose` may not."""
        constraints, self._names = objective.constraints, [each.name for each in bounds]
        for row, weights, each in zip(constraints, objective.constraint_weights, bounds, strict=True):
            row["measure"], row["level"], row["unit"] = each.measure, each.level, 1.0
            row["start"], row["stop"], weights[each.span] = each.span.start, each.span.stop, each.weights
            row["stiffness"], row["price"] = each.stiffness, each.penalty_weight
            row["multiplier"] = min(each.penalty_weight, self._multipliers.get(each.name, 0.0))
        blurred = _blurred_measures(objective, dose)
        blurred[0] = _blurred_measures(objective, covering_dose)[0]
        for row, measure, each in zip(constraints, blurred.tolist(), bounds, strict=True):
            gain = measure / max(each.plain, 1e-9) if each.measure is Measure.MAXIMUM else each.gain
            row["bound"], row["unit"] = measure + gain * (each.allowed - each.plain), gain * each.unit


def _blurred_measures(objective: Objective, dose: Singles) -> Floats:
    state = DoseState.for_objective(objective)._replace(dose=dose)
    dose_cost(objective, state)
    return state.measures
