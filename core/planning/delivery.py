"""Turning the shots that a search found into ones that a unit could deliver."""

from collections.abc import Sequence

import numpy as np

from core.dose.dose_grid import DoseEngine
from core.dose.shot import MIN_TIME_MIN, Shot, rounded_times, with_times
from core.evaluation.dvh import Dvh
from core.geometry import Floats, bounding_box
from core.model.problem import Limit, Problem
from core.optimise.times import TargetRates, scaled_to_prescription
from core.optimise.weights import even_weights
from core.packing.spheres import Sphere, layers_at
from core.planning.assessment import Assessment, assess, dose_step_mm
from core.structures.region import sample_interior

_WEIGHT_POINTS = 8000
_MAX_REDUCTIONS = 4


def by_target(problem: Problem, shots: Sequence[Shot]) -> list[list[Shot]]:
    """Each shot belongs to the nearest target."""
    landmarks = [sample_interior(target.structure.region, 200) for target in problem.targets]
    groups: list[list[Shot]] = [[] for _ in problem.targets]
    for shot in shots:
        gaps = [np.linalg.norm(points - shot.center_mm, axis=1).min() for points in landmarks]
        groups[int(np.argmin(gaps))].append(shot)
    return groups


def deliver(
    problem: Problem,
    engine: DoseEngine,
    groups: Sequence[Sequence[Shot]],
    *,
    locked: Sequence[Shot] = (),
    even: bool = False,
) -> Assessment:
    """Rounds each target's shots, and scales their times to its prescription.

    With `even`, the given times are replaced by the paper's weights.
    """
    shots = (*locked, *(shot.deliverable() for group in groups for shot in group))
    owners = np.repeat(np.arange(-1, len(groups)), [len(group) for group in (locked, *groups)])
    step_mm = dose_step_mm(problem)
    rates = [TargetRates(engine, shots, target.structure.region, step_mm) for target in problem.targets]
    prescriptions_gy = [target.prescription_gy for target in problem.targets]
    if even:
        parts = enumerate(zip(groups, rates, prescriptions_gy, strict=True))
        times = [_even_times(group, each, each.nodes[owners == n], gy) for n, (group, each, gy) in parts]
        shots = with_times(shots, np.concatenate(times))
    shots = scaled_to_prescription(shots, owners, rates, prescriptions_gy, problem.required_coverage_percent)
    return assess(problem, engine, _within_limits(problem, engine, shots) if problem.limits_first else shots)


def _even_times(shots: Sequence[Shot], rates: TargetRates, nodes: Floats, prescription_gy: float) -> Floats:
    points = np.random.default_rng(0).permutation(rates.points_mm)[:_WEIGHT_POINTS]
    columns = rates.grid.interpolation_matrix(points) @ nodes.reshape(len(nodes), -1).T
    inside = layers_at(points, [Sphere(shot.center_mm, shot.collimator_mm) for shot in shots]) > 0
    covered = columns[inside] if inside.any() else columns
    weights, theta = even_weights(columns, covered, MIN_TIME_MIN / prescription_gy)
    return weights * prescription_gy / theta


def _within_limits(problem: Problem, engine: DoseEngine, shots: Sequence[Shot]) -> Sequence[Shot]:
    """Shortens all unlocked shots alike until every limit holds, dropping those that get too short."""

    def share_of(limit: Limit) -> float:
        region = limit.structure.region
        dvh = Dvh.from_dose(
            engine.dose(shots, bounding_box(region.bounds_mm, 1.0), dose_step_mm(problem)), region
        )
        return (dvh.mean_gy if limit.is_mean else dvh.max_gy) / limit.gy

    for attempt in range(_MAX_REDUCTIONS):
        if (excess := max(map(share_of, problem.limits), default=0.0)) <= 1:
            break
        factor = 1 / (excess * (1 + 0.001 * 4**attempt))
        times = np.array([shot.time_min * (1 if shot.locked else factor) for shot in shots])
        kept = (times >= MIN_TIME_MIN / 2) | (times == times.max())
        shots = [
            shot for shot, keep in zip(with_times(shots, rounded_times(times)), kept, strict=True) if keep
        ]
    return shots
