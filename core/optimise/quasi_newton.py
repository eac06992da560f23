"""BFGS with no line search: a step that overshoots teaches the curvature as well as one that does not.

The caller evaluates `trial` between `propose` and `absorb`, so one method serves every model of a shot.
"""

from typing import NamedTuple

import numpy as np

from core.dose.beams import Singles
from core.geometry import Floats
from core.support.kernels import kernel

_LEAST_AGREEMENT = 1e-3  # of a step with what the curvature expected; less would swamp it in one update
_MOST_CURVATURE = 10_000.0  # in squares of a variable's longest step
_PACE_AHEAD = 3  # a descent is hopeless if this many more stretches like its last would not be enough


class Descent(NamedTuple):
    variables: Floats  # the best so far
    earlier: Floats  # for a caller that may want to go back
    gradient: Floats
    curvature: Singles  # the inverse Hessian
    longest_steps: Floats
    trial: Floats
    trial_gradient: Floats
    step: Singles
    change: Singles  # of the gradient over the step
    product: Singles

    @classmethod
    def starting_at(cls, variables: Floats, curvature: Singles, longest_steps: Floats) -> "Descent":
        count = len(variables)
        return cls(
            variables=variables,
            earlier=np.zeros(count),
            gradient=np.zeros(count),
            curvature=curvature,
            longest_steps=longest_steps,
            trial=np.zeros(count),
            trial_gradient=np.zeros(count),
            step=np.zeros(count, np.float32),
            change=np.zeros(count, np.float32),
            product=np.zeros(count, np.float32),
        )


@kernel
def dot(a: Singles, b: Singles) -> float:
    total = np.float32(0)
    for n in range(len(a)):
        total += a[n] * b[n]
    return float(total)


@kernel
def _forget_couplings(curvature: Singles) -> None:
    """Keep only the matrix's diagonal, for when rounding has cost it its definiteness and steps go uphill."""
    for n in range(len(curvature)):
        for m in range(len(curvature)):
            curvature[n, m] = abs(curvature[n, m]) if n == m else 0


@kernel
def _bound_curvature(descent: Descent) -> None:
    """Cap the inverse Hessian, or it would grow along a flat direction until that took the whole step."""
    curvature = descent.curvature
    for n in range(len(curvature)):
        most = _MOST_CURVATURE * descent.longest_steps[n] ** 2
        if curvature[n, n] > most:
            factor = np.float32(np.sqrt(most / 2 / curvature[n, n]))
            for m in range(len(curvature)):
                curvature[n, m] *= factor
                curvature[m, n] *= factor


@kernel
def propose(descent: Descent, trust: float) -> float:
    """Set `trial` to at most `trust` of a Newton step, and return the share that was taken."""
    step, gradient, too_long = descent.step, descent.change, 1.0
    for n in range(len(step)):
        gradient[n] = descent.gradient[n]
    for n in range(len(step)):
        step[n] = -trust * dot(descent.curvature[n], gradient)
        too_long = max(too_long, abs(step[n]) / descent.longest_steps[n])
    for n in range(len(step)):
        step[n] /= too_long
        descent.trial[n] = descent.variables[n] + step[n]
    return trust / too_long


@kernel
def absorb(descent: Descent, value: float, trial_value: float, trust: float) -> tuple[float, float]:
    """Learn from the trial, and move there if it is better. Return the best value and the next trust."""
    step, change, product = descent.step, descent.change, descent.product
    for n in range(len(step)):
        change[n] = descent.trial_gradient[n] - descent.gradient[n]
        product[n] = descent.gradient[n]
    along, went_uphill = dot(step, change), dot(step, product) > 0
    for n in range(len(step)):
        product[n] = dot(descent.curvature[n], change)
    expected = dot(change, product)
    if went_uphill or expected < 0:
        _forget_couplings(descent.curvature)
    elif along > max(1e-9, _LEAST_AGREEMENT * expected):
        stretch = (1 + expected / along) / along
        for n in range(len(step)):
            row = descent.curvature[n]
            by_step = np.float32(stretch * step[n] - product[n] / along)
            by_product = np.float32(step[n] / along)
            for m in range(len(step)):
                row[m] += by_step * step[m] - by_product * product[m]
        _bound_curvature(descent)
    if not trial_value < value:
        return value, trust / 2
    for n in range(len(step)):
        descent.variables[n], descent.gradient[n] = descent.trial[n], descent.trial_gradient[n]
    return trial_value, min(1.0, 2 * trust)


@kernel
def is_hopeless(value: float, earlier_value: float, to_beat: float) -> bool:
    return value - _PACE_AHEAD * (earlier_value - value) > to_beat
