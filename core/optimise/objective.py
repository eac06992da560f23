"""What the search minimises for one lesion, and its exact derivative by the dose at each sample point.

Dose d is in prescriptions, and volume in lesion volumes. The objective is

    F = treated_weight · V(1) + spill_weight · V(spill_level)
      + cold_weight · Σ cold_weights · max(0, cold_level − d)²
      + time_cost(Σ exposure) + shot_cost · shots
      + Σ penalty(excess of each constraint)

V(level) is the volume above a level, blurred so that it has a derivative: each point counts for
xⁿ / (1 + xⁿ) of its weight, where x = d / level and n is the sharpness. A constraint keeps a measure of the
dose on one side of a bound, by an augmented Lagrangian whose slope is capped by a penalty weight:

    excess = (measure − bound) / unit
    slope of the penalty = clip(multiplier + 2 · stiffness · excess, 0, penalty_weight)

The slope of the time cost is exposure_cost · (Σ exposure / exposure_aim) ^ exposure_exponent. The exponent is
0, so that every minute costs the same, unless there is a maximum beam-on time to be steered to.

docs/optimiser.md gives the reason for each term.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.dose.beams import Singles
from core.geometry import Floats, Ints
from core.support.kernels import kernel

_NORM_POWER = 64  # the maximum is blurred to this norm


class Measure(IntEnum):
    VOLUME = 0  # V(level), by the constraint's own weights
    MEAN = 1
    MAXIMUM = 2


# A constraint measures the points from `start` to `stop`. A negative `unit` makes its bound a minimum.
# `price` is its penalty weight.
CONSTRAINT = np.dtype(
    [(name, np.int64) for name in ("measure", "start", "stop")]
    + [(name, np.float64) for name in ("level", "bound", "unit", "multiplier", "stiffness", "price")]
)
Constraints = NDArray[Any]


class Points(NamedTuple):
    """Offsets from the lesion's centre, with an array for each axis, as vector instructions need them."""

    x_mm: Singles
    y_mm: Singles
    z_mm: Singles

    @classmethod
    def from_offsets(cls, offsets_mm: Floats) -> "Points":
        return cls(*np.ascontiguousarray(offsets_mm.T, np.float32))

    def offsets_mm(self, chosen: Ints) -> Floats:
        return np.column_stack([axis[chosen] for axis in self])


class Objective(NamedTuple):
    """The sample points, weights and constraints that define F.

    The points are tissue, which `weights` covers, and then those of limited structures.
    """

    points: Points
    background: Singles  # dose from all but the shots being moved
    weights: Singles  # the volume that each point of tissue stands for
    cold_weights: Singles  # the same for the points in the lesion, and 0 for the rest
    sharpness: int  # 16, 32, 64 or 128
    treated_weight: float
    spill_level: float
    spill_sharpness: int
    spill_weight: float
    cold_level: float
    cold_weight: float
    exposure_cost: float
    exposure_aim: float
    exposure_exponent: float
    least_exposure: float
    shot_cost: float
    constraints: Constraints
    constraint_weights: Singles  # a row for each constraint


class DoseState(NamedTuple):
    """The dose at an objective's points, and its derivatives. `dose_cost` reads `dose` and fills the rest."""

    dose: Singles
    slope: Singles  # the derivative of F by each point's dose
    term_slope: Singles  # working space: the same for one measure
    measures: Floats  # of each constraint
    penalty_slopes: Floats  # by each constraint's excess

    @classmethod
    def for_objective(cls, objective: Objective) -> "DoseState":
        points, constraints = len(objective.background), len(objective.constraints)
        return cls(
            dose=objective.background.copy(),
            slope=np.zeros(points, np.float32),
            term_slope=np.zeros(points, np.float32),
            measures=np.zeros(constraints),
            penalty_slopes=np.zeros(constraints),
        )


@kernel
def _power(base: np.float32, exponent: int) -> np.float32:
    """Raise to the power 16, 32, 64 or 128, with no branch that would keep a loop from vectorising."""
    for _ in range(4):
        base = base * base
    base = base * (base if exponent >= 32 else np.float32(1))
    base = base * (base if exponent >= 64 else np.float32(1))
    return base * (base if exponent >= 128 else np.float32(1))


@kernel
def _blurred_volume(dose: Singles, weights: Singles, level: float, sharpness: int, slope: Singles) -> float:
    """Return V(level), and write its derivative by each dose to `slope`."""
    f = np.float32
    per_level, volume = f(1 / level), f(0)
    floor = f(2.0 ** (-48 / sharpness))  # keeps the power clear of slow denormal numbers, and of overflow
    for n in range(len(weights)):
        ratio = min(max(dose[n] * per_level, floor), f(1) / floor)
        power = _power(ratio, sharpness)
        below = f(1) / (f(1) + power)
        above = power * below
        volume += weights[n] * above
        slope[n] = weights[n] * f(sharpness) * per_level * above * below / ratio
    return float(volume)


@kernel
def _mean(dose: Singles, weights: Singles, slope: Singles) -> float:
    total = np.float32(0)
    for n in range(len(weights)):
        total += weights[n] * dose[n]
        slope[n] = weights[n]
    return float(total)


@kernel
def _blurred_maximum(dose: Singles, slope: Singles) -> float:
    f = np.float32
    # Positive floats are ordered as their bits are, and a maximum of integers vectorises.
    bits, highest_bits = dose.view(np.int32), np.int32(0)
    for n in range(len(bits)):
        highest_bits = max(highest_bits, bits[n])
    highest = max(np.int32(highest_bits).view(np.float32), f(1e-6))
    total = f(1e-30)
    for n in range(len(dose)):
        ratio = max(dose[n] / highest, f(0.6))
        power = _power(ratio, _NORM_POWER)
        total += power
        slope[n] = power / ratio
    norm = float(total) ** (1 / _NORM_POWER)
    for n in range(len(dose)):
        slope[n] *= f(norm / total)
    return float(highest) * norm


@kernel
def add_scaled(total: Singles, part: Singles, factor: float) -> None:
    for n in range(len(total)):
        total[n] += np.float32(factor) * part[n]


@kernel
def _cold_cost(objective: Objective, state: DoseState) -> float:
    f = np.float32
    dose, slope, weights = state.dose, state.slope, objective.cold_weights
    level, weight, total = f(objective.cold_level), f(objective.cold_weight), f(0)
    for n in range(len(weights)):
        lack = max(f(0), level - dose[n])
        total += weights[n] * lack * lack
        slope[n] -= f(2) * weight * weights[n] * lack
    return float(weight * total)


@kernel
def _constraint_cost(objective: Objective, state: DoseState, number: int) -> float:
    each = objective.constraints[number]
    dose, term_slope = state.dose[each.start : each.stop], state.term_slope
    weights = objective.constraint_weights[number, each.start : each.stop]
    if each.measure == Measure.VOLUME.value:
        measure = _blurred_volume(dose, weights, each.level, objective.sharpness, term_slope)
    elif each.measure == Measure.MEAN.value:
        measure = _mean(dose, weights, term_slope)
    else:
        measure = _blurred_maximum(dose, term_slope)
    excess = (measure - each.bound) / each.unit
    slope = min(max(each.multiplier + 2 * each.stiffness * excess, 0.0), each.price)
    state.measures[number], state.penalty_slopes[number] = measure, slope
    if slope > 0:
        add_scaled(state.slope[each.start : each.stop], term_slope, slope / each.unit)
    return slope * excess - (slope - each.multiplier) ** 2 / (4 * each.stiffness)


@kernel
def dose_cost(objective: Objective, state: DoseState) -> float:
    """Return the terms of F that depend on `state.dose`, and fill in the rest of `state`."""
    dose, weights, term_slope = state.dose, objective.weights, state.term_slope
    for n in range(len(dose)):
        state.slope[n] = 0
    tissue_slope = state.slope[: len(weights)]
    treated = _blurred_volume(dose, weights, 1.0, objective.sharpness, term_slope)
    add_scaled(tissue_slope, term_slope, objective.treated_weight)
    spill = _blurred_volume(dose, weights, objective.spill_level, objective.spill_sharpness, term_slope)
    add_scaled(tissue_slope, term_slope, objective.spill_weight)
    cost = objective.treated_weight * treated + objective.spill_weight * spill + _cold_cost(objective, state)
    for number in range(len(objective.constraints)):
        cost += _constraint_cost(objective, state, number)
    return cost


@kernel
def delivery_cost(objective: Objective, variables: Floats, shots: int) -> tuple[float, float]:
    """Return the terms of F for time and shots, and their derivative by any shot's exposure."""
    width, exposure = len(variables) // shots, 0.0
    for shot in range(shots):
        exposure += objective.least_exposure + variables[width * shot + 3] ** 2
    slope = objective.exposure_cost * (exposure / objective.exposure_aim) ** objective.exposure_exponent
    return slope * exposure / (1 + objective.exposure_exponent) + objective.shot_cost * shots, slope
