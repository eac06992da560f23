"""The penalty weights of the dose limits and the maximum beam-on time, and when one is relaxed."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from core.geometry import Bools, Floats
from core.model.problem import LimitKind, Problem
from core.optimise import tuning
from core.optimise.measures import Figures
from core.optimise.terms import Demands
from core.planning.assessment import Assessment


class Hold(Enum):
    """How firmly a limit is enforced."""

    FIRST = auto()  # it is met, whatever coverage that costs
    HELD = auto()  # it is met, unless that proves out of reach
    RELAXED = auto()  # a mild preference
    USED_UP = auto()  # earlier courses have reached it, so its structure is spared as far as coverage allows


_PENALTY_WEIGHTS = {
    Hold.FIRST: tuning.FIRST_PENALTY,
    Hold.HELD: tuning.HELD_PENALTY,
    Hold.RELAXED: tuning.RELAXED_PENALTY,
    Hold.USED_UP: tuning.USED_UP_PENALTY,
}


class TimeDemand(NamedTuple):
    weight: float
    excess: float
    exponent: float


class LimitPenalties:
    """The penalty weight and the bound of each dose limit, as a search goes on.

    A limit's value is a dose in Gy, or a volume in cc. Its share is that value over what is allowed.
    """

    def __init__(self, problem: Problem) -> None:
        self._limits = problem.limits
        self._is_volume = np.array([limit.kind is LimitKind.VOLUME for limit in self._limits], bool)
        self._allowed = np.where(
            self._is_volume, [each.cc for each in self._limits], [each.gy for each in self._limits]
        )
        usual = Hold.FIRST if problem.search.limits_first else Hold.HELD
        self._holds = [Hold.USED_UP if limit.is_used_up else usual for limit in self._limits]
        self._unseen = np.zeros(len(self._limits))  # the final dose's excess over the searches' estimates
        self._margins = np.where(self._is_volume, tuning.VOLUME_MARGIN, tuning.LIMIT_MARGIN)

    def demands(
        self, figures: Sequence[Figures], time: TimeDemand, *, max_penalty: float, blended: bool
    ) -> Demands:
        totals = self._totals(figures)
        margins = self._margins + tuning.HARDENING_MARGIN * blended * self._is_volume
        return Demands(
            time_weight=time.weight,
            time_excess=time.excess,
            time_exponent=time.exponent,
            limit_penalties=np.minimum([_PENALTY_WEIGHTS[hold] for hold in self._holds], max_penalty),
            limit_bounds=np.maximum(self._allowed * (1 - margins) - self._unseen, self._allowed / 100),
            limited_cc=totals * self._is_volume,
            largest_shares=np.max([each.own_limited for each in figures], axis=0) / np.maximum(totals, 1e-9)
            + 1e-6,
        )

    def shares(self, figures: Sequence[Figures]) -> Floats:
        return (self._totals(figures) + self._unseen) / self._allowed

    def final_shares(self, assessment: Assessment) -> Floats:
        return self._final(assessment) / self._allowed

    def which(self, *holds: Hold) -> Bools:
        return np.array([hold in holds for hold in self._holds], bool)

    def correct(self, figures: Sequence[Figures], assessment: Assessment) -> None:
        """Tighten the bounds after the final dose has missed a limit that the searches took to be met."""
        self._unseen = self._final(assessment) - self._totals(figures)
        # Rounding the centres will bring about the same miss again, so that is added too.
        misses = np.minimum(self.final_shares(assessment), tuning.NEAR_MISS) - 1
        self._margins = np.where(misses > 0, self._margins * tuning.MARGIN_GROWTH + misses, self._margins)

    def relax(self, shares: Floats, free_shares: Floats) -> None:
        """Relax one held limit to a mild preference: the worst missed, or else the one that asked most."""
        missed, asked = shares * self.which(Hold.HELD), free_shares * self.which(Hold.HELD)
        self._holds[int((missed if missed.max() > 1 else asked).argmax())] = Hold.RELAXED

    def _totals(self, figures: Sequence[Figures]) -> Floats:
        """Combine the lesions' values. Each sees the whole of a dose, but only its own part of a volume."""
        limited = np.array([each.limited for each in figures])
        return np.where(self._is_volume, limited.sum(0), limited.max(0))

    def _final(self, assessment: Assessment) -> Floats:
        return np.array(
            [
                assessment.dvhs[limit.structure.name].cc_above(limit.gy)
                if is_volume
                else assessment.limited_gy(limit)
                for limit, is_volume in zip(self._limits, self._is_volume, strict=True)
            ],
            float,
        )


class TimePenalty:
    """The penalty weight of beam-on time, which all lesions share.

    With a maximum beam-on time, it moves until the plan just fits.
    """

    def __init__(self, problem: Problem) -> None:
        self._most_min = problem.goals.max_time_min
        self.weight = (
            problem.search.beam_on_weight
            if self._most_min is None
            else max(problem.search.beam_on_weight, 1.0)
        )
        self._least_weight = max(problem.search.beam_on_weight, 0.1) * tuning.LEAST_TIME_WEIGHT_SHARE
        self._unseen_min, self._margin = 0.0, tuning.TIME_MARGIN
        self._attempts, self._too_low, self._high_enough = 0, 0.0, math.inf  # the last two are weights

    def excess(self, estimate_min: float) -> float:
        """Return the excess as a share of the time aimed at, or 0 where the weight can do no more."""
        if self._most_min is None:
            return 0.0
        excess = (estimate_min + self._unseen_min) / (self._most_min * (1 - self._margin)) - 1
        return excess if excess > 0 or self.weight > self._least_weight else 0.0

    def demand(self, estimate_min: float, *, exponent: float) -> TimeDemand:
        """Ask each lesion for the same share of the change in time, with a steep penalty if it strays."""
        excess = float(np.clip(self.excess(estimate_min), -tuning.MOST_TIME_STEP, tuning.MOST_TIME_STEP))
        return TimeDemand(self.weight, excess, exponent if excess else 0.0)

    def follow(self, estimate_min: float, *, exponent: float) -> None:
        """Carry the weight at which a round left the lesions over to the next round."""
        if excess := self.excess(estimate_min):
            step = np.clip(
                (1 + excess) ** exponent, 1 / tuning.MOST_TIME_WEIGHT_STEP, tuning.MOST_TIME_WEIGHT_STEP
            )
            self.weight = float(np.clip(self.weight * step, self._least_weight, tuning.MOST_TIME_WEIGHT))

    def is_missed_by(self, beam_on_min: float) -> bool:
        return self._most_min is not None and beam_on_min > self._most_min

    def correct(self, estimate_min: float, final_min: float) -> None:
        self._unseen_min = final_min - estimate_min
        self._margin *= tuning.MARGIN_GROWTH if self.is_missed_by(final_min) else 1

    def try_again(self, searched_at: float, final_min: float) -> bool:
        """Return whether another search could use the time better, and if so set its weight.

        `searched_at` is the weight of the search that gave `final_min`.
        """
        if self._most_min is None:
            return False
        self._attempts += 1
        if self.is_missed_by(final_min):
            self._too_low = max(self._too_low, searched_at)
        elif self.excess(final_min - self._unseen_min) > tuning.TIME_WELL_USED - 1 or not self._too_low:
            return False
        else:
            self._high_enough = min(self._high_enough, searched_at)
        is_spent = self._attempts >= tuning.ATTEMPTS_AT_TIME  # a second search goes on counting
        if self._high_enough < math.inf:
            self.weight = math.sqrt(self._too_low * self._high_enough)
            return not is_spent
        self.weight = min(tuning.MOST_TIME_WEIGHT, self._too_low * tuning.TIME_WEIGHT_RISE)
        if is_spent or self._too_low >= tuning.MOST_TIME_WEIGHT:
            # The time cannot be had. A short plan is still wanted, but not at any cost in dose.
            self._most_min, self.weight = None, tuning.RELAXED_TIME_WEIGHT
        return True
