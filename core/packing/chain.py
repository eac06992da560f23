"""One run of simulated annealing over the number, sizes and positions of spheres."""

import math
from typing import NamedTuple

import numpy as np

from core.geometry import Floats
from core.packing.guard import COST_PER_MM, depth_mm
from core.packing.rows import PointRows, Words, gains, is_bare, paint
from core.support.kernels import kernel

_TRIES_PER_VISIT = 5  # lifting a sphere costs as much as four tries, so each lift serves several
_BIRTHS_PER_SWEEP = 1
_STIFFNESS = 1.0  # of the spring that holds coverage near its goal, per percent squared
_PENALTY_RATE = 0.05
_MAX_PENALTY = 300.0
_STEEP_PENALTY = 3.0  # on real tumours a percent of coverage costs about 1 in waste


class ChainGoal(NamedTuple):
    """What a chain is asked for. The weights are per percent of the target's volume."""

    coverage_percent: float
    miscovered: float
    overlapped: float
    critical: float
    shot: float
    radii_mm: Floats  # ascending: the sizes that may come and go. Larger spheres only move.
    max_spheres: int


class CoolingSchedule(NamedTuple):
    sweeps: int
    first_temperature: float
    last_temperature: float
    step_mm: float  # the usual move at a temperature of 1
    lattice_mm: float  # centres stay on multiples of this, unless it is 0
    jump_share: float  # of the tries, those that resize or relocate a sphere


class Totals(NamedTuple):
    """The volumes of all the spheres, or one sphere's share, as percentages of the target's volume."""

    covered: float
    miscovered: float
    overlapped: float
    critical: float
    depth_mm: float
    spheres: float


class ChainResult(NamedTuple):
    """The best state that a chain met."""

    rank: float  # lower is better
    spheres: Floats  # rows of (centre, radius)
    totals: Totals
    penalty_weight: float  # of a percent of coverage, when the chain ended


def run_chain(
    rows: PointRows,
    guard: Floats,
    aim: ChainGoal,
    plan: CoolingSchedule,
    start: Floats,
    penalty_weight: float,
    seed: int,
) -> ChainResult:
    slots = np.zeros((max(aim.max_spheres, len(start)), 5))  # centre, radius (0 if unused) and depth
    slots[: len(start), :4] = start
    best = slots.copy()
    state = np.array([seed], np.uint64)
    totals, penalty_weight = _anneal(
        rows, rows.blank_cover.copy(), guard, aim, plan, slots, best, float(penalty_weight), state
    )
    return ChainResult(rank(aim, totals), best[best[:, 3] > 0, :4], totals, penalty_weight)


@kernel
def rank(aim: ChainGoal, totals: Totals) -> float:
    """Score a state, lower being better: enough coverage first, then no intrusion, then the weighted sum."""
    if totals.spheres < 0.5:
        return math.inf
    value = _cost(aim, totals)
    if aim.critical > 0 and totals.critical + totals.depth_mm > 1e-7:
        value += 1e4
    if totals.covered < aim.coverage_percent - 1e-7:
        value += 1e6 * (1 + aim.coverage_percent - totals.covered)
    return value


@kernel
def _cost(aim: ChainGoal, totals: Totals) -> float:
    waste = aim.miscovered * totals.miscovered + aim.overlapped * totals.overlapped
    return (
        waste + aim.critical * (totals.critical + COST_PER_MM * totals.depth_mm) + aim.shot * totals.spheres
    )


@kernel
def _shortfall_cost(aim: ChainGoal, covered: float, penalty_weight: float) -> float:
    """Return the cost of missing the coverage, as an augmented Lagrangian.

    That is smooth at the goal, where a plain penalty would trap single moves.
    """
    stiffness = _STIFFNESS * max(1.0, penalty_weight / _STEEP_PENALTY)
    pull = max(0.0, penalty_weight + stiffness * (aim.coverage_percent - covered))
    return pull * pull / (2 * stiffness)


@kernel
def _uniform(state: Words) -> float:
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(state[0] >> np.uint64(11)) * 2.0**-53


@kernel
def _bell(state: Words) -> float:
    return (_uniform(state) + _uniform(state) - 1.0) * 2.45


@kernel
def _bare_point(rows: PointRows, cover: Words, state: Words) -> int:
    point = 0
    for _ in range(40):
        point = int(_uniform(state) * len(rows.target_points))
        if is_bare(rows, cover, point):
            break
    return point


@kernel
def _settle(position: float, radius: float, size_mm: float, lattice_mm: float) -> float:
    position = min(max(position, radius + 0.5), size_mm - radius - 0.5)
    return round(position / lattice_mm) * lattice_mm if lattice_mm > 0 else position


@kernel
def _keeps_size(aim: ChainGoal, radius: float) -> bool:
    return len(aim.radii_mm) == 0 or radius > aim.radii_mm[-1]


@kernel
def _propose(
    rows: PointRows,
    cover: Words,
    aim: ChainGoal,
    plan: CoolingSchedule,
    sphere: Floats,
    step_mm: float,
    state: Words,
) -> tuple[float, float, float, float]:
    """Return a new centre and radius for a lifted sphere. A radius of 0 stands for an empty slot."""
    x, y, z, radius = sphere[0], sphere[1], sphere[2], sphere[3]
    draw = _uniform(state) / max(plan.jump_share, 1e-9)
    if radius > 0 and draw >= 1:
        shift = step_mm * 4.0 ** (2 * _uniform(state) - 1) / math.sqrt(radius)
    else:
        new_radius = (
            radius if _keeps_size(aim, radius) else aim.radii_mm[int(_uniform(state) * len(aim.radii_mm))]
        )
        if radius > 0 and new_radius != radius and draw < 0.5:
            shift = abs(new_radius - radius) * 0.6 * _uniform(state)
        else:
            point = rows.target_points[_bare_point(rows, cover, state)]
            other = rows.target_points[int(_uniform(state) * len(rows.target_points))]
            # Bare points lie mostly on the surface, so lean inwards, toward any other target point.
            apart = math.sqrt(
                (other[0] - point[0]) ** 2 + (other[1] - point[1]) ** 2 + (other[2] - point[2]) ** 2
            )
            lean = min(1.0, new_radius * _uniform(state) / max(apart, 1e-6))
            x = point[0] + lean * (other[0] - point[0])
            y = point[1] + lean * (other[1] - point[1])
            z = point[2] + lean * (other[2] - point[2])
            shift = 0.0
        radius = new_radius
    shift = max(shift, 0.5 * plan.lattice_mm)
    return (
        _settle(x + shift * _bell(state), radius, rows.size_mm[0], plan.lattice_mm),
        _settle(y + shift * _bell(state), radius, rows.size_mm[1], plan.lattice_mm),
        _settle(z + shift * _bell(state), radius, rows.size_mm[2], plan.lattice_mm),
        radius,
    )


@kernel
def _share(
    rows: PointRows, cover: Words, x: float, y: float, z: float, radius: float, depth: float
) -> Totals:
    """Return what a sphere would add to the totals."""
    if radius == 0:
        return Totals(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    percent = 100 / len(rows.target_points)
    covered, miscovered, overlapped, critical = gains(rows, cover, x, y, z, radius)
    return Totals(
        covered * percent, miscovered * percent, overlapped * percent, critical * percent, depth, 1.0
    )


@kernel
def _plus(a: Totals, b: Totals, sign: float) -> Totals:
    return Totals(
        a[0] + sign * b[0],
        a[1] + sign * b[1],
        a[2] + sign * b[2],
        a[3] + sign * b[3],
        a[4] + sign * b[4],
        a[5] + sign * b[5],
    )


@kernel
def _visit(
    rows: PointRows,
    cover: Words,
    guard: Floats,
    aim: ChainGoal,
    plan: CoolingSchedule,
    sphere: Floats,
    totals: Totals,
    penalty_weight: float,
    temperature: float,
    state: Words,
) -> Totals:
    """Lift one sphere, try a few changes and its removal by the Metropolis rule, and put it down again."""
    if sphere[3] > 0:
        paint(rows, cover, sphere[0], sphere[1], sphere[2], sphere[3], -1)
    share = _share(rows, cover, sphere[0], sphere[1], sphere[2], sphere[3], sphere[4])
    others = _plus(totals, share, -1.0)
    energy = _cost(aim, share) + _shortfall_cost(aim, totals.covered, penalty_weight)
    step_mm = plan.step_mm * math.sqrt(temperature)
    # A high penalty weight on coverage steepens everything, and would freeze the chain.
    temperature *= max(1.0, penalty_weight / _STEEP_PENALTY)
    may_go = not _keeps_size(aim, sphere[3]) and others.spheres > 0.5
    for attempt in range(_TRIES_PER_VISIT + may_go):
        x = y = z = radius = depth = 0.0
        if attempt < _TRIES_PER_VISIT:
            x, y, z, radius = _propose(rows, cover, aim, plan, sphere, step_mm, state)
        trial = _share(rows, cover, x, y, z, radius, depth)
        trial_energy = _cost(aim, trial) + _shortfall_cost(
            aim, others.covered + trial.covered, penalty_weight
        )
        allowed = energy - temperature * math.log(1 - _uniform(state))
        if radius > 0 and trial_energy < allowed:
            depth = depth_mm(guard, x, y, z, radius)
            trial_energy += aim.critical * COST_PER_MM * depth
        if trial_energy < allowed:
            energy, share = trial_energy, Totals(trial[0], trial[1], trial[2], trial[3], depth, trial[5])
            sphere[0], sphere[1], sphere[2], sphere[3], sphere[4] = x, y, z, radius, depth
    if sphere[3] > 0:
        paint(rows, cover, sphere[0], sphere[1], sphere[2], sphere[3], 1)
    return _plus(others, share, 1.0)


@kernel
def _copy(source: Floats, destination: Floats) -> None:
    for n in range(source.shape[0]):
        for m in range(source.shape[1]):
            destination[n, m] = source[n, m]


@kernel
def _anneal(
    rows: PointRows,
    cover: Words,
    guard: Floats,
    aim: ChainGoal,
    plan: CoolingSchedule,
    slots: Floats,
    best: Floats,
    penalty_weight: float,
    state: Words,
) -> tuple[Totals, float]:
    totals = Totals(100 * rows.covered_at_start / len(rows.target_points), 0.0, 0.0, 0.0, 0.0, 0.0)
    for n in range(len(slots)):
        radius = slots[n, 3]
        if radius > 0:
            for axis in range(3):
                slots[n, axis] = _settle(slots[n, axis], radius, rows.size_mm[axis], plan.lattice_mm)
            x, y, z = slots[n, 0], slots[n, 1], slots[n, 2]
            slots[n, 4] = depth_mm(guard, x, y, z, radius)
            totals = _plus(totals, _share(rows, cover, x, y, z, radius, slots[n, 4]), 1.0)
            paint(rows, cover, x, y, z, radius, 1)
    _copy(slots, best)
    best_totals = totals

    for sweep in range(plan.sweeps):
        cooling = (plan.last_temperature / plan.first_temperature) ** (sweep / max(1, plan.sweeps - 1))
        temperature = plan.first_temperature * cooling
        births = 0 if len(aim.radii_mm) == 0 or plan.jump_share == 0 else _BIRTHS_PER_SWEEP
        for n in range(len(slots)):
            if slots[n, 3] == 0:
                births -= 1
                if births < 0:
                    continue
            totals = _visit(
                rows, cover, guard, aim, plan, slots[n], totals, penalty_weight, temperature, state
            )
            if rank(aim, totals) < rank(aim, best_totals):
                best_totals = totals
                _copy(slots, best)
        # Aiming a hair high keeps the chain on the right side of the goal for most of its time.
        shortfall = min(2.0, max(-2.0, aim.coverage_percent + 0.02 - totals.covered))
        penalty_weight = min(
            _MAX_PENALTY, max(0.0, penalty_weight + _PENALTY_RATE * max(1.0, penalty_weight) * shortfall)
        )
    return best_totals, penalty_weight
