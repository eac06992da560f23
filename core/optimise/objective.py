"""A smooth stand-in for a plan's quality, with its exact gradient.

Dose is in units of the prescription. A shot is four variables: its centre, and the square root of its
central dose above the least deliverable. Whether a point is treated is blurred to dⁿ / (1 + dⁿ).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.dose.beams import Singles
from core.geometry import Floats, Ints
from core.optimise.tables import COLUMNS, ROWS, STEP_MM
from core.support.kernels import kernel

# The columns of a bound, which holds the mean or the soft maximum of a span of points in a range.
START, STOP, IS_MEAN, LOWEST, HIGHEST, PRICE = range(6)
BOUND_STIFFNESS = 250.0


class Objective(NamedTuple):
    tables: Singles
    x: Singles  # the sample points, from the target's centre
    y: Singles
    z: Singles
    background: Singles  # dose that these shots' tables do not account for
    weights: Singles
    target_weights: Singles
    bounds: Floats
    sharpness: int  # n: 16, 32 or 64
    coverage: float
    coverage_stiffness: float
    coverage_price: float  # the steepest that a shortfall may be penalised
    gradient_weight: float
    time_costs: Floats  # for each size, of one prescription of central dose
    least_doses: Floats  # for each size


class Scratch(NamedTuple):
    """After `evaluate`, `dose` holds each point's dose and `pull` the objective's derivative by it."""

    dose: Singles
    pull: Singles
    treated_slope: Singles
    half_slope: Singles
    cells: NDArray[np.uint32]
    values: Singles  # these three have a row for each shot
    outward: Singles
    upward: Singles
    measures: Floats  # the blurred coverage, then each bound's value

    @classmethod
    def for_objective(cls, objective: Objective, shots: int = 1) -> "Scratch":
        count = len(objective.x)
        a, b, c, d = np.zeros((4, count), np.float32)
        e, f, g = np.empty((3, shots, count), np.float32)
        return cls(a, b, c, d, np.empty(count, np.uint32), e, f, g, np.zeros(1 + len(objective.bounds)))


@kernel
def _add_shot(
    o: Objective, s: Scratch, shot: int, size: int, x: float, y: float, z: float, dose: float
) -> None:
    f = np.float32
    cx, cy, cz, amount, per_mm = f(x), f(y), f(z), f(dose), f(1 / STEP_MM)
    table, values, outward, upward = o.tables[size], s.values[shot], s.outward[shot], s.upward[shot]
    xs, ys, zs, cells, total = o.x, o.y, o.z, s.cells, s.dose
    for n in range(len(cells)):
        dx, dy = xs[n] - cx, ys[n] - cy
        u = min(np.sqrt(dx * dx + dy * dy) * per_mm, f(COLUMNS - 0.001))
        v = min(max((zs[n] - cz) * per_mm + f(ROWS / 2), f(0)), f(ROWS - 0.001))
        column, row = np.floor(u), np.floor(v)
        cells[n] = np.int32((row * f(COLUMNS) + column) * f(4))
        outward[n], upward[n] = u - column, v - row
    for n in range(len(cells)):
        cell, u, v = np.uint64(cells[n]), outward[n], upward[n]
        twist, rise = table[cell + np.uint64(3)], table[cell + np.uint64(2)]
        slope = table[cell + np.uint64(1)] + twist * v
        values[n] = table[cell] + rise * v + slope * u
        outward[n], upward[n] = slope, rise + twist * u
    for n in range(len(cells)):
        total[n] += amount * values[n]


@kernel
def _pull_on_shot(
    o: Objective, s: Scratch, shot: int, x: float, y: float
) -> tuple[float, float, float, float]:
    """The objective's derivative by a shot's centre, for a central dose of 1, and by that dose."""
    f = np.float32
    cx, cy, xs, ys, pull = f(x), f(y), o.x, o.y, s.pull
    values, outward, upward = s.values[shot], s.outward[shot], s.upward[shot]
    by_x = by_y = by_z = by_dose = f(0)
    for n in range(len(pull)):
        dx, dy = xs[n] - cx, ys[n] - cy
        radial = pull[n] * outward[n] / np.sqrt(dx * dx + dy * dy + f(1e-6))
        by_x += radial * dx
        by_y += radial * dy
        by_z += pull[n] * upward[n]
        by_dose += pull[n] * values[n]
    return -float(by_x) / STEP_MM, -float(by_y) / STEP_MM, -float(by_z) / STEP_MM, float(by_dose)


@kernel
def _power(base: np.float32, exponent: int) -> np.float32:
    base = base * base
    base = base * base
    base = base * base
    base = base * base
    base = base * (base if exponent >= 32 else np.float32(1))
    return base * (base if exponent >= 64 else np.float32(1))


@kernel
def _spring(excess: float, stiffness: float, price: float) -> tuple[float, float]:
    """A cost and its slope: quadratic in the excess until the slope reaches the price, and then linear."""
    slope = min(2 * stiffness * excess, price)
    return slope * (excess - slope / (4 * stiffness)), slope


@kernel
def _conformity(o: Objective, s: Scratch) -> float:
    """Minus the log of the Paddick index, with the gradient index and the pull toward the coverage."""
    f = np.float32
    dose, weights, target_weights, pull = s.dose, o.weights, o.target_weights, s.pull
    treated_slope, half_slope, sharpness = s.treated_slope, s.half_slope, o.sharpness
    floor = f(0.5 if sharpness >= 64 else 0.25)
    covered = treated = half = f(1e-6)
    for n in range(len(weights)):
        per_dose = f(1) / max(dose[n], f(0.01))
        cold = f(1) / (f(1) + _power(min(max(dose[n], floor), f(1) / floor), sharpness))
        colder = f(1) / (f(1) + _power(min(max(f(2) * dose[n], f(0.1)), f(8)), 16))
        covered += target_weights[n] * (f(1) - cold)
        treated += weights[n] * (f(1) - cold)
        half += weights[n] * (f(1) - colder)
        treated_slope[n] = f(sharpness) * cold * (f(1) - cold) * per_dose
        half_slope[n] = f(16) * colder * (f(1) - colder) * per_dose
    s.measures[0] = covered
    cost, slope = _spring(o.coverage - float(covered), o.coverage_stiffness, o.coverage_price)
    by_covered, by_treated = f(-2 / covered - slope), f((1 - o.gradient_weight) / treated)
    by_half = f(o.gradient_weight / half)
    for n in range(len(weights)):
        pull[n] = (by_covered * target_weights[n] + by_treated * weights[n]) * treated_slope[n]
        pull[n] += by_half * weights[n] * half_slope[n]
    for n in range(len(weights), len(pull)):
        pull[n] = 0
    return cost - 2 * math.log(covered) + math.log(treated) + o.gradient_weight * math.log(half / treated)


@kernel
def _bound(bound: Floats, dose: Singles, pull: Singles) -> tuple[float, float]:
    """Its cost and its value. The soft maximum is the 64-norm."""
    f = np.float32
    total = f(1e-9)
    if bound[IS_MEAN]:
        for n in range(len(dose)):
            total += dose[n]
        value = float(total) / len(dose)
    else:
        for n in range(len(dose)):
            total += _power(min(max(dose[n] * f(1 / bound[HIGHEST]), f(0.3)), f(3)), 64)
        # The sum saturates when the dose is far from the bound, so it is then taken around the peak.
        scale = bound[HIGHEST]
        if not 1e-6 < total < 1e25:
            scale, total = 1e-6, f(0)
            for n in range(len(dose)):
                scale = max(scale, float(dose[n]))
            for n in range(len(dose)):
                total += _power(max(dose[n] * f(1 / scale), f(0.3)), 64)
        value = scale * float(total) ** (1 / 64)
    if bound[LOWEST] <= value <= bound[HIGHEST]:
        return 0.0, value
    excess = math.log(value / (bound[HIGHEST] if value > bound[HIGHEST] else bound[LOWEST]))
    cost, slope = _spring(abs(excess), BOUND_STIFFNESS, bound[PRICE])
    slope = math.copysign(slope, excess)
    if bound[IS_MEAN]:
        for n in range(len(dose)):
            pull[n] += f(slope / (value * len(dose)))
    else:
        for n in range(len(dose)):
            share = max(dose[n] * f(1 / value), f(0.5))
            pull[n] += f(slope / value) * _power(share, 64) / share
    return cost, value


@kernel
def judge_dose(o: Objective, s: Scratch) -> float:
    """The objective, but for time, of the dose in the scratch. It fills in `pull` and `measures`."""
    value = _conformity(o, s)
    for n in range(len(o.bounds)):
        start, stop = int(o.bounds[n, START]), int(o.bounds[n, STOP])
        cost, s.measures[1 + n] = _bound(o.bounds[n], s.dose[start:stop], s.pull[start:stop])
        value += cost
    return value


@kernel
def evaluate(o: Objective, s: Scratch, sizes: Ints, variables: Floats, gradient: Floats) -> float:
    """The objective, lower being better. Its gradient is written to `gradient`."""
    for n in range(len(s.dose)):
        s.dose[n] = o.background[n]
    value = 0.0
    for shot in range(len(sizes)):
        at, size = 4 * shot, sizes[shot]
        dose = o.least_doses[size] + variables[at + 3] ** 2
        _add_shot(o, s, shot, size, variables[at], variables[at + 1], variables[at + 2], dose)
        value += o.time_costs[size] * dose
    value += judge_dose(o, s)
    for shot in range(len(sizes)):
        at, size = 4 * shot, sizes[shot]
        dose = o.least_doses[size] + variables[at + 3] ** 2
        by_x, by_y, by_z, by_dose = _pull_on_shot(o, s, shot, variables[at], variables[at + 1])
        gradient[at], gradient[at + 1], gradient[at + 2] = dose * by_x, dose * by_y, dose * by_z
        gradient[at + 3] = 2 * variables[at + 3] * (by_dose + o.time_costs[size])
    return value
