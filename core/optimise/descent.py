"""Quasi-Newton descent on positions and times, for a fixed list of collimators."""

import math
from dataclasses import dataclass, replace

import numpy as np

from core.geometry import Floats, Ints
from core.optimise.objective import Objective, Scratch, evaluate
from core.support.kernels import kernel

_MAX_MOVE_MM, _MAX_ROOT_STEP = 1.5, 0.15
_POSITION_SCALE, _ROOT_SCALE = 20.0, 0.3  # first guesses at the inverse curvature
_CHECK_EVERY = 6


@dataclass(frozen=True, eq=False)
class Layout:
    """One target's shots. `curvature`, the inverse Hessian learnt so far, speeds up nearby layouts too."""

    sizes: Ints
    variables: Floats  # (shots, 4)
    curvature: Floats
    value: float = math.inf

    @classmethod
    def empty(cls) -> "Layout":
        return cls(np.zeros(0, np.int64), np.zeros((0, 4)), np.zeros((0, 0)))

    @property
    def centers(self) -> Floats:
        return self.variables[:, :3]

    @property
    def doses(self) -> Floats:
        return self.variables[:, 3] ** 2

    def without(self, shots: Ints | int) -> "Layout":
        kept = np.delete(np.arange(len(self.sizes)), shots)
        rows = (4 * kept[:, None] + np.arange(4)).ravel()
        return Layout(self.sizes[kept], self.variables[kept], self.curvature[rows][:, rows].copy())

    def with_shot(self, size: int, center: Floats, dose: float) -> "Layout":
        count = self.variables.size
        curvature = np.diag([0.0] * count + [_POSITION_SCALE] * 3 + [_ROOT_SCALE])
        curvature[:count, :count] = self.curvature
        return Layout(
            np.append(self.sizes, size), np.vstack([self.variables, [*center, dose**0.5]]), curvature
        )

    def scaled(self, factor: float) -> "Layout":
        return replace(self, variables=self.variables * (1, 1, 1, factor**0.5), value=math.inf)


def descend(
    objective: Objective, scratch: Scratch, layout: Layout, evaluations: int, to_beat: float = math.inf
) -> Layout:
    """Gives up early once its pace shows that it will not get below `to_beat`."""
    variables, curvature = layout.variables.flatten(), layout.curvature.copy()
    work = np.zeros((5, len(variables)))
    value = _bfgs(objective, scratch, layout.sizes, variables, curvature, work, evaluations, to_beat)
    return Layout(layout.sizes, variables.reshape(-1, 4), curvature, value)


def tabulated_dose(objective: Objective, layout: Layout) -> Floats:
    """Of the layout alone, at the objective's points."""
    scratch = Scratch.for_objective(objective, len(layout.sizes))
    descend(objective, scratch, layout, 0)
    return scratch.dose - objective.background


@kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for n in range(len(a)):
        total += a[n] * b[n]
    return total


@kernel
def _learn(curvature: Floats, step: Floats, change: Floats, product: Floats) -> None:
    """The BFGS update, from a step and the change in gradient over it."""
    along = _dot(step, change)
    if along <= 1e-12:
        return
    for n in range(len(step)):
        product[n] = _dot(curvature[n], change)
    stretch = (1 + _dot(change, product) / along) / along
    for n in range(len(step)):
        row, by_step, by_product = curvature[n], stretch * step[n] - product[n] / along, step[n] / along
        for m in range(len(step)):
            row[m] += by_step * step[m] - by_product * product[m]


@kernel
def _bfgs(
    objective: Objective,
    scratch: Scratch,
    sizes: Ints,
    variables: Floats,
    curvature: Floats,
    work: Floats,
    evaluations: int,
    to_beat: float,
) -> float:
    gradient, step, trial, trial_gradient, spare = work[0], work[1], work[2], work[3], work[4]
    value = evaluate(objective, scratch, sizes, variables, gradient)
    earlier, trust = value, 1.0
    for done in range(1, evaluations + 1):
        longest = 1.0
        for n in range(len(step)):
            step[n] = -trust * _dot(curvature[n], gradient)
            longest = max(longest, abs(step[n]) / (_MAX_ROOT_STEP if n % 4 == 3 else _MAX_MOVE_MM))
        for n in range(len(step)):
            step[n] /= longest
            trial[n] = variables[n] + step[n]
        trial_value = evaluate(objective, scratch, sizes, trial, trial_gradient)
        for n in range(len(step)):
            trial[n] = trial_gradient[n] - gradient[n]
        # A step that overshoots teaches the curvature as well as one that does not, so no line is searched.
        _learn(curvature, step, trial, spare)
        if trial_value < value:
            value, trust = trial_value, min(1.0, 2 * trust / longest)
            for n in range(len(step)):
                variables[n] += step[n]
                gradient[n] = trial_gradient[n]
        else:
            trust *= 0.5 / longest
        if done % _CHECK_EVERY == 0:
            if done >= 2 * _CHECK_EVERY and value - 3 * (earlier - value) > to_beat:
                break
            earlier = value
    return value
