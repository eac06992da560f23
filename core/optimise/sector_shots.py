"""Descent on shots whose sectors differ.

Looking such a shot up costs ten times as much as a round one, so its dose is taken as linear in its centre
around an anchor, and the anchor follows the centre every few steps:

    dose = exposure · (rate + (centre − anchor) · derivative + Σ (share − share at the anchor) · column)

A column is the dose of one size in one sector. In a deliverable shot each share is 0 or 1. While a shot is
*blended*, each sector's shares of the sizes and of being blocked are variables too, as squares over
their sum. Two terms join F:

    drift_cost · exposure · |centre − anchor|²            keeps a step where the linear model holds
    blend_cost · exposure · Σ_sectors (1 − Σ share²)      is 0 only for a deliverable shot
"""

import math
from typing import NamedTuple

import numpy as np

from core.dose.beams import Singles
from core.geometry import Floats, Ints
from core.optimise.objective import DoseState, Objective, Points, add_scaled, delivery_cost, dose_cost
from core.optimise.quasi_newton import Descent, absorb, dot, is_hopeless, propose
from core.optimise.tables import AZIMUTH_CELLS, COLUMNS, ROWS, SECTORS, node_of
from core.support.kernels import kernel
from core.support.octets import eight_times, octet_at, put_octet, sum_of

_LEAST_SHARE = 1e-3  # a smaller one seldom grows again, and dropping it spares most of the columns
_SAME_ANCHOR_MM = 0.01
_SAME_VALUE = 2e-5  # of F
# The trust region. A stretch is rated by the share of its promised gain that it keeps at its new anchors.
_POOR_SHARE, _GOOD_SHARE = 0.25, 0.75
_DRIFT_COST_RISE, _DRIFT_COST_FALL = 4.0, 2.0
_DRIFT_COSTS = (0.001, 10.0)  # the minimum and the maximum, per mm²
_MOST_UNDONE = 3


class SectorUnit(NamedTuple):
    """The unit as one lesion sees it. Columns run through the sectors of each size in turn."""

    table: Singles
    transmission: Floats  # of each column to the lesion's centre, over the mean
    transmission_per_mm: Floats  # the derivative of its logarithm by a shot's centre


class SectorState(NamedTuple):
    anchors_mm: Floats
    shares: Floats  # by shot and column
    anchor_shares: Floats
    rate: Singles  # by shot and point, at the anchor, for an exposure of 1
    derivatives: Singles  # of that by the centre: by shot, axis and point
    columns: Singles  # by shot, column and point; only those with a free share are filled in
    transmissions: Floats  # by shot and column
    # Working space for one shot.
    turned_shares: Singles
    nodes: Singles
    values: Singles  # by point and turned column
    column_slopes: Floats

    @classmethod
    def for_points(cls, points: int, shots: int, columns: int, *, blended: bool) -> "SectorState":
        return cls(
            anchors_mm=np.full((shots, 3), np.inf),
            shares=np.empty((shots, columns)),
            anchor_shares=np.empty((shots, columns)),
            rate=np.empty((shots, points), np.float32),
            derivatives=np.empty((shots, 3, points), np.float32),
            columns=np.empty((shots, columns, points if blended else 0), np.float32),
            transmissions=np.empty((shots, columns)),
            turned_shares=np.empty((SECTORS, columns), np.float32),
            nodes=np.empty((3, points), np.float32),
            values=np.empty((points if blended else 1, columns), np.float32),
            column_slopes=np.empty(columns),
        )


@kernel
def _turns(left: np.float32, forward: np.float32) -> np.float32:
    """Return the azimuth as a share of a whole turn, within 0.01 degrees, in a form that vectorises."""
    f = np.float32
    ratio = min(abs(left), abs(forward)) / (max(abs(left), abs(forward)) + f(1e-9))
    squared = ratio * ratio
    turns = ratio * (
        f(0.1590298) + squared * (f(-0.0511160) + squared * (f(0.0232787) - squared * f(0.0062049)))
    )
    turns = f(0.25) - turns if abs(left) > abs(forward) else turns
    turns = f(0.5) - turns if forward < 0 else turns
    return f(1) - turns if left < 0 else turns


@kernel
def _find_nodes(points: Points, center_mm: Floats, nodes: Singles) -> None:
    """Write each point's place in the table to `nodes`: outward, upward and around."""
    f = np.float32
    x, y, z = points
    shot_x, shot_y, shot_z = f(center_mm[0]), f(center_mm[1]), f(center_mm[2])
    outward, upward, around = nodes[0], nodes[1], nodes[2]
    for n in range(len(x)):
        dx, dy = x[n] - shot_x, y[n] - shot_y
        outward[n] = min(node_of(np.sqrt(dx * dx + dy * dy))[0], f(COLUMNS - 0.001))
        upward[n] = min(max(node_of(z[n] - shot_z)[0] + f(ROWS / 2), f(0)), f(ROWS - 0.001))
        around[n] = _turns(dx, -dy) * f(SECTORS * AZIMUTH_CELLS - 0.001)


@kernel
def _to_patient_axes(points: Points, center_mm: Floats, derivatives: Singles) -> None:
    """Convert derivatives by a point's nodes to derivatives by the shot's centre, in place."""
    f = np.float32
    x, y, z = points
    shot_x, shot_y, shot_z = f(center_mm[0]), f(center_mm[1]), f(center_mm[2])
    first, second, third = derivatives[0], derivatives[1], derivatives[2]
    for n in range(len(x)):
        dx, dy = x[n] - shot_x, y[n] - shot_y
        radius = np.sqrt(dx * dx + dy * dy + f(1e-6))
        radial = first[n] * node_of(radius)[1] / radius
        angular = second[n] * f(SECTORS * AZIMUTH_CELLS / (2 * math.pi)) / (radius * radius)
        first[n], second[n] = angular * dy - radial * dx, -angular * dx - radial * dy
        third[n] *= -node_of(z[n] - shot_z)[1]


@kernel
def _is_free(share: float) -> bool:
    return 0 < share < 1 - _LEAST_SHARE / 2


@kernel
def _keep_free_columns(state: SectorState, row: int) -> None:
    """Store the columns with a free share, turning each point's values from its own sector to the unit's."""
    index = np.uint64
    for column, share in enumerate(state.anchor_shares[row]):
        if _is_free(share):
            first, kept = index(column - column % SECTORS), state.columns[row, column]
            for n in range(len(kept)):
                turn = index(np.uint32(state.nodes[2, n])) // index(AZIMUTH_CELLS)
                kept[n] = state.values[n, first + (index(column + SECTORS) - turn) % index(SECTORS)]


@kernel
def _look_up(table: Singles, state: SectorState, row: int) -> None:
    """Look up the shot's rate at `state.nodes`, and its derivatives by them: outward, around and upward."""
    f, index = np.float32, np.uint64
    next_around = count = len(state.column_slopes)
    next_out = next_around * (AZIMUTH_CELLS + 1)
    next_up = next_out * (COLUMNS + 1)
    rate, derivatives, nodes = state.rate[row], state.derivatives[row], state.nodes
    for n in range(len(rate)):
        out, up, around = np.uint32(nodes[0, n]), np.uint32(nodes[1, n]), np.uint32(nodes[2, n])
        u = eight_times(nodes[0, n] - f(out))
        v = eight_times(nodes[1, n] - f(up))
        w = eight_times(nodes[2, n] - f(around))
        turn, cell = index(around) // index(AZIMUTH_CELLS), index(around) % index(AZIMUTH_CELLS)
        corner = np.int64(up) * next_up + np.int64(out) * next_out + np.int64(cell) * next_around
        shares, values = state.turned_shares[turn], state.values[index(min(n, len(state.values) - 1))]
        total = by_u = by_v = by_w = eight_times(f(0))
        for first in range(0, count, SECTORS):  # trilinear, for one size's sectors at once
            at = corner + first
            a, b = octet_at(table, at), octet_at(table, at + next_out)
            c, d = octet_at(table, at + next_up), octet_at(table, at + next_up + next_out)
            at += next_around
            da, db = octet_at(table, at) - a, octet_at(table, at + next_out) - b
            dc, dd = octet_at(table, at + next_up) - c, octet_at(table, at + next_up + next_out) - d
            a, b, c, d = a + w * da, b + w * db, c + w * dc, d + w * dd
            low, high = a + u * (b - a), c + u * (d - c)
            low_turn, high_turn = da + u * (db - da), dc + u * (dd - dc)
            value, share = low + v * (high - low), octet_at(shares, first)
            put_octet(values, first, value)
            total = total + share * value
            by_u = by_u + share * (b - a + v * (d - c - (b - a)))
            by_v = by_v + share * (high - low)
            by_w = by_w + share * (low_turn + v * (high_turn - low_turn))
        rate[n] = sum_of(total)
        derivatives[0, n], derivatives[1, n], derivatives[2, n] = sum_of(by_u), sum_of(by_w), sum_of(by_v)


@kernel
def anchor(unit: SectorUnit, points: Points, center_mm: Floats, state: SectorState, row: int) -> None:
    """Looks up the shot that has this centre and `state.shares[row]`, and fills its rows of the state."""
    for axis in range(3):
        state.anchors_mm[row, axis] = center_mm[axis]
    for column in range(len(unit.transmission)):
        by = unit.transmission_per_mm[column]
        gain = math.exp(by[0] * center_mm[0] + by[1] * center_mm[1] + by[2] * center_mm[2])
        state.transmissions[row, column] = unit.transmission[column] * gain
        state.anchor_shares[row, column] = state.shares[row, column]
        for by_sectors in range(SECTORS):
            turned = column - column % SECTORS + (column + SECTORS - by_sectors) % SECTORS
            state.turned_shares[by_sectors, turned] = (
                state.shares[row, column] * state.transmissions[row, column]
            )
    _find_nodes(points, center_mm, state.nodes)
    _look_up(unit.table, state, row)
    _keep_free_columns(state, row)
    _to_patient_axes(points, center_mm, state.derivatives[row])


@kernel
def set_shares(shares: Floats, choices: Ints, roots: Floats) -> float:
    """Set a shot's shares from its roots if blended, or else its choices. Return Σ_sectors (1 − Σ share²)."""
    sizes, impurity = len(shares) // SECTORS, 0.0
    for sector in range(SECTORS):
        own = roots[sector * (sizes + 1) : (sector + 1) * (sizes + 1)]
        squares = fourths = 0.0
        for root in own:
            squares, fourths = squares + root**2, fourths + root**4
        for size in range(sizes):
            shares[size * SECTORS + sector] = (
                own[size] ** 2 / squares if len(own) else choices[sector] == size
            )
        impurity += 1 - fourths / squares**2 if len(own) else 0.0
    return impurity


@kernel
def _blend_gradient(
    roots: Floats, column_slopes: Floats, blend_cost: float, exposure: float, found: Floats
) -> None:
    """Write F's derivative by one shot's roots, from that by each column's share for an exposure of 1."""
    states = len(roots) // SECTORS
    for sector in range(SECTORS):
        own, own_found = roots[sector * states : (sector + 1) * states], found[sector * states :]
        squares = mean = 0.0
        for root in own:
            squares += root**2
        for state in range(states):
            share = own[state] ** 2 / squares
            by_dose = column_slopes[state * SECTORS + sector] if state < states - 1 else 0.0
            own_found[state] = by_dose - 2 * blend_cost * share
            mean += share * own_found[state]
        for state in range(states):
            own_found[state] = exposure * (own_found[state] - mean) * 2 * own[state] / squares


@kernel
def evaluate_sectors(
    objective: Objective,
    choices: Ints,
    variables: Floats,
    gradient: Floats,
    dose: DoseState,
    state: SectorState,
    drift_cost: float,
    blend_cost: float,
) -> float:
    """Return F by the linear model, and write its derivatives to `gradient`.

    Each shot's variables are x, y, z, the root of its exposure, and any blend.
    """
    width = len(variables) // len(choices)
    for n in range(len(dose.dose)):
        dose.dose[n] = objective.background[n]
    value, time_slope = delivery_cost(objective, variables, len(choices))
    for row in range(len(choices)):
        own, found = variables[width * row : width * (row + 1)], gradient[width * row : width * (row + 1)]
        exposure, cost = objective.least_exposure + own[3] ** 2, 0.0
        add_scaled(dose.dose, state.rate[row], exposure)
        if width > 4:
            cost += blend_cost * set_shares(state.shares[row], choices[row], own[4:])
            for column, anchor_share in enumerate(state.anchor_shares[row]):
                if _is_free(anchor_share):
                    change = state.shares[row, column] - anchor_share
                    amount = exposure * change * state.transmissions[row, column]
                    add_scaled(dose.dose, state.columns[row, column], amount)
        for axis in range(3):
            drift_mm = own[axis] - state.anchors_mm[row, axis]
            add_scaled(dose.dose, state.derivatives[row, axis], exposure * drift_mm)
            cost += drift_cost * drift_mm**2
        value += exposure * cost
        found[3] = cost + time_slope
    value += dose_cost(objective, dose)
    for row in range(len(choices)):
        own, found = variables[width * row : width * (row + 1)], gradient[width * row : width * (row + 1)]
        exposure, by_exposure = objective.least_exposure + own[3] ** 2, found[3]
        by_exposure += dot(dose.slope, state.rate[row])
        if width > 4:
            for column, anchor_share in enumerate(state.anchor_shares[row]):
                state.column_slopes[column] = 0
                if _is_free(anchor_share):
                    slope = state.transmissions[row, column] * dot(dose.slope, state.columns[row, column])
                    state.column_slopes[column] = slope
                    by_exposure += (state.shares[row, column] - anchor_share) * slope
            _blend_gradient(own[4:], state.column_slopes, blend_cost, exposure, found[4:])
        for axis in range(3):
            drift_mm, slope = (
                own[axis] - state.anchors_mm[row, axis],
                dot(dose.slope, state.derivatives[row, axis]),
            )
            found[axis] = exposure * (slope + 2 * drift_cost * drift_mm)
            by_exposure += drift_mm * slope
        found[3] = 2 * own[3] * by_exposure
    return value


@kernel
def _drop_small_shares(descent: Descent, start: int, stop: int) -> None:
    """Zero the small shares of one sector. With no root and no curvature, nothing moves them again."""
    squares = 0.0
    for n in range(start, stop):
        squares += descent.variables[n] ** 2
    for n in range(start, stop):
        if 0 < descent.variables[n] ** 2 < _LEAST_SHARE * squares:
            descent.variables[n] = 0
            for m in range(len(descent.variables)):
                descent.curvature[n, m] = descent.curvature[m, n] = 0


@kernel
def _reanchor(
    objective: Objective, unit: SectorUnit, choices: Ints, descent: Descent, state: SectorState
) -> None:
    width = len(descent.variables) // len(choices)
    states = (width - 4) // SECTORS
    for row in range(len(choices)):
        own, old = descent.variables[width * row : width * (row + 1)], state.anchors_mm[row]
        if abs(own[0] - old[0]) + abs(own[1] - old[1]) + abs(own[2] - old[2]) > _SAME_ANCHOR_MM:
            for sector in range(SECTORS):
                start = width * row + 4 + sector * states
                _drop_small_shares(descent, start, start + states)
            set_shares(state.shares[row], choices[row], own[4:])
            anchor(unit, objective.points, own, state, row)


@kernel
def descend_sectors(
    objective: Objective,
    unit: SectorUnit,
    choices: Ints,
    descent: Descent,
    dose: DoseState,
    state: SectorState,
    stretches: int,
    stretch: int,
    to_beat: float,
    drift_cost: float,
    blend_cost: float,
) -> tuple[float, float]:
    """Take `stretches` runs of `stretch` steps, with new anchors between. Return F and the drift cost.

    As in a trust region, a stretch that proves worse at its new anchors is undone, and drift costs more.
    """
    variables, gradient, at_anchors = descent.variables, descent.gradient, descent.earlier
    _reanchor(objective, unit, choices, descent, state)
    value = evaluate_sectors(objective, choices, variables, gradient, dose, state, drift_cost, blend_cost)
    done = undone = 0
    while done < stretches and undone <= _MOST_UNDONE:
        earlier, trust = value, 1.0
        for n in range(len(variables)):
            at_anchors[n] = variables[n]
        for _ in range(stretch):
            trust = propose(descent, trust)
            tried = evaluate_sectors(
                objective, choices, descent.trial, descent.trial_gradient, dose, state, drift_cost, blend_cost
            )
            value, trust = absorb(descent, value, tried, trust)
        promised = earlier - value
        _reanchor(objective, unit, choices, descent, state)
        value = evaluate_sectors(objective, choices, variables, gradient, dose, state, drift_cost, blend_cost)
        if earlier - value < _POOR_SHARE * promised:
            drift_cost = min(drift_cost * _DRIFT_COST_RISE, _DRIFT_COSTS[1])
        elif earlier - value > _GOOD_SHARE * promised:
            drift_cost = max(drift_cost / _DRIFT_COST_FALL, _DRIFT_COSTS[0])
        if value > earlier + _SAME_VALUE:
            for n in range(len(variables)):
                variables[n] = at_anchors[n]
            _reanchor(objective, unit, choices, descent, state)
            value = evaluate_sectors(
                objective, choices, variables, gradient, dose, state, drift_cost, blend_cost
            )
            undone += 1
        elif (done := done + 1) > 1 and (
            earlier - value < _SAME_VALUE or is_hopeless(value, earlier, to_beat)
        ):
            break
    return value, drift_cost
