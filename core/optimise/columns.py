"""Optimising a dose that is linear in its variables: times, and small shifts of the centres."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import Bounds, minimize

from core.dose.beams import Singles
from core.dose.shot import MIN_TIME_MIN, Shot, with_times
from core.geometry import Floats
from core.optimise.judge import FINE_POINTS, Judge
from core.optimise.objective import Objective, Scratch, judge_dose
from core.optimise.search import Draft
from core.support.kernels import kernel

TimeCost = Callable[[Floats], tuple[float, Floats]]  # the cost of the variables, and its gradient


def minimise(
    objective: Objective,
    columns: Singles,
    start: Floats,
    bounds: tuple[Floats, Floats],
    time_cost: TimeCost,
    iterations: int,
) -> tuple[Floats, float]:
    """The best variables and their value. Row n of `columns` is the dose of one unit of variable n."""
    scratch = Scratch.for_objective(objective)
    # In these units every variable changes the dose near the surface about equally.
    weights = np.full(columns.shape[1], 0.1 / columns.shape[1], np.float32)
    weights[: len(objective.weights)] = 1 / len(objective.weights)
    units = 0.05 / np.sqrt(np.einsum("vp,vp,p->v", columns, columns, weights) + 1e-12).astype(float)

    def value_and_gradient(scaled: Floats) -> tuple[float, Floats]:
        variables, gradient = scaled * units, np.empty(len(units))
        cost, cost_gradient = time_cost(variables)
        value = _evaluate(objective, scratch, columns, variables, gradient)
        return value + cost, (gradient + cost_gradient) * units

    options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-7, "gtol": 1e-6}
    limits = Bounds(bounds[0] / units, bounds[1] / units)
    first = np.clip(start, *bounds) / units
    found = minimize(value_and_gradient, first, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return found.x * units, float(found.fun)


def summed(columns: Singles, variables: Floats) -> Floats:
    # Not a BLAS product, whose rounding depends on the number of cores.
    return np.einsum("v,vp", variables.astype(np.float32), columns)


def settle_times(judge: Judge, shots: Sequence[Shot], passes: int = 3) -> Draft:
    """The best times for shots that stay where they are, on the beam-by-beam dose."""
    columns = judge.engine.rates_at(shots, judge.points_mm(FINE_POINTS)) / np.float32(judge.prescription_gy)
    times = np.array([shot.time_min for shot in shots])
    costs = np.full(len(shots), judge.cost_per_min)
    bounds = np.full(len(shots), MIN_TIME_MIN), np.full(len(shots), np.inf)
    objective = judge.objective(FINE_POINTS, 64)
    times *= judge.figures(summed(columns, times)).scale
    for _ in range(passes):
        dose = summed(columns, times)
        objective = judge.calibrated(objective, dose, dose)
        times, _ = minimise(objective, columns, times, bounds, lambda t: (float(costs @ t), costs), 20)
    return Draft(with_times(shots, times), summed(columns, times))


@kernel
def _evaluate(o: Objective, s: Scratch, columns: Singles, variables: Floats, gradient: Floats) -> float:
    dose, pull = s.dose, s.pull
    for n in range(len(dose)):
        dose[n] = o.background[n]
    for v in range(len(variables)):
        amount, column = np.float32(variables[v]), columns[v]
        if amount != 0:
            for n in range(len(dose)):
                dose[n] += amount * column[n]
    value = judge_dose(o, s)
    for v in range(len(variables)):
        total, column = np.float32(0), columns[v]
        for n in range(len(pull)):
            total += pull[n] * column[n]
        gradient[v] = total
    return value
