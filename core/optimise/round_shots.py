"""Descent on the centres and exposures of shots whose sectors are all alike."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.dose.beams import Singles
from core.geometry import Floats, Ints
from core.optimise.objective import DoseState, Objective, Points, delivery_cost, dose_cost
from core.optimise.quasi_newton import Descent, absorb, dot, is_hopeless, propose
from core.optimise.tables import COLUMNS, ROWS, node_of
from core.support.kernels import kernel

_STRETCH = 6  # evaluations between checks of the pace


class RoundState(NamedTuple):
    """Each shot's dose at each point for an exposure of 1, and its derivatives by the point's position."""

    rate: Singles
    by_radius: Singles  # over the radius, so that it only needs the offset's x or y to become a component
    by_height: Singles
    cells: NDArray[np.uint32]  # working space for one shot
    outward: Singles
    upward: Singles

    @classmethod
    def for_points(cls, points: int, shots: int) -> "RoundState":
        return cls(
            rate=np.empty((shots, points), np.float32),
            by_radius=np.empty((shots, points), np.float32),
            by_height=np.empty((shots, points), np.float32),
            cells=np.empty(points, np.uint32),
            outward=np.empty(points, np.float32),
            upward=np.empty(points, np.float32),
        )


@kernel
def add_round_shot(
    dose: Singles,
    points: Points,
    table: Singles,
    center_mm: Floats,
    exposure: float,
    state: RoundState,
    row: int,
) -> None:
    """Fills a row of the state for one shot, and adds that shot to the dose.

    Only the middle loop, which looks cells up, cannot use vector instructions.
    """
    f, index = np.float32, np.uint64
    x, y, z = points
    shot_x, shot_y, shot_z = f(center_mm[0]), f(center_mm[1]), f(center_mm[2])
    rate, by_radius, by_height = state.rate[row], state.by_radius[row], state.by_height[row]
    cells, outward, upward = state.cells, state.outward, state.upward
    for n in range(len(cells)):
        dx, dy = x[n] - shot_x, y[n] - shot_y
        radius = np.sqrt(dx * dx + dy * dy + f(1e-6))
        u, u_per_mm = node_of(radius)
        v, v_per_mm = node_of(z[n] - shot_z)
        u, v = min(u, f(COLUMNS - 0.001)), min(max(v + f(ROWS / 2), f(0)), f(ROWS - 0.001))
        column, line = np.floor(u), np.floor(v)
        cells[n] = np.int32((line * f(COLUMNS) + column) * f(4))
        outward[n], upward[n] = u - column, v - line
        by_radius[n], by_height[n] = u_per_mm / radius, v_per_mm
    for n in range(len(cells)):
        cell, u, v = index(cells[n]), outward[n], upward[n]
        rise, twist = table[cell + index(2)], table[cell + index(3)]
        slope = table[cell + index(1)] + twist * v
        rate[n] = table[cell] + rise * v + slope * u
        outward[n], upward[n] = slope, rise + twist * u
    for n in range(len(cells)):
        dose[n] += f(exposure) * rate[n]
        by_radius[n] *= outward[n]
        by_height[n] *= upward[n]


@kernel
def evaluate_round(
    objective: Objective,
    tables: Singles,
    sizes: Ints,
    variables: Floats,
    gradient: Floats,
    dose: DoseState,
    state: RoundState,
) -> float:
    """Return F, and write its derivative by each shot's x, y, z and root of exposure to `gradient`."""
    f = np.float32
    x, y, slope = objective.points.x_mm, objective.points.y_mm, dose.slope
    for n in range(len(x)):
        dose.dose[n] = objective.background[n]
    value, time_slope = delivery_cost(objective, variables, len(sizes))
    for row in range(len(sizes)):
        own = variables[4 * row : 4 * row + 4]
        exposure = objective.least_exposure + own[3] ** 2
        add_round_shot(dose.dose, objective.points, tables[sizes[row]], own, exposure, state, row)
    value += dose_cost(objective, dose)
    for row in range(len(sizes)):
        own, found = variables[4 * row : 4 * row + 4], gradient[4 * row : 4 * row + 4]
        rate, by_radius, by_height = state.rate[row], state.by_radius[row], state.by_height[row]
        shot_x, shot_y = f(own[0]), f(own[1])
        by_x = by_y = by_z = by_exposure = f(0)
        for n in range(len(slope)):
            radial = slope[n] * by_radius[n]
            by_x += radial * (shot_x - x[n])
            by_y += radial * (shot_y - y[n])
            by_z -= slope[n] * by_height[n]
            by_exposure += slope[n] * rate[n]
        exposure = objective.least_exposure + own[3] ** 2
        found[0], found[1], found[2] = exposure * by_x, exposure * by_y, exposure * by_z
        found[3] = 2 * own[3] * (by_exposure + time_slope)
    return value


@kernel
def descend_round(
    objective: Objective,
    tables: Singles,
    sizes: Ints,
    descent: Descent,
    dose: DoseState,
    state: RoundState,
    evaluations: int,
    to_beat: float,
) -> float:
    """Descend from the current variables, and return the lowest F found.

    `dose` is left as that of the best variables, unless they fail to beat `to_beat`.
    """
    value = evaluate_round(objective, tables, sizes, descent.variables, descent.gradient, dose, state)
    earlier, tried, trust = value, value, 1.0
    for done in range(1, evaluations + 1):
        trust = propose(descent, trust)
        tried = evaluate_round(objective, tables, sizes, descent.trial, descent.trial_gradient, dose, state)
        value, trust = absorb(descent, value, tried, trust)
        if done % _STRETCH == 0:
            if done > _STRETCH and is_hopeless(value, earlier, to_beat):
                return value
            earlier = value
    if tried != value:
        evaluate_round(objective, tables, sizes, descent.variables, descent.gradient, dose, state)
    return value


@kernel
def rate_usefulness(
    objective: Objective,
    tables: Singles,
    sizes: Ints,
    centers_mm: Floats,
    slope: Singles,
    state: RoundState,
    found: Floats,
) -> None:
    for n in range(len(sizes)):
        # With no exposure, nothing is added to the array that stands in for the dose.
        add_round_shot(slope, objective.points, tables[sizes[n]], centers_mm[n], 0.0, state, 0)
        rate = state.rate[0]
        found[n] = -(dot(slope, rate) + objective.exposure_cost) / np.sqrt(dot(rate, rate))
