"""Turning the shots that a search found into ones that a unit could deliver."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from core.dose.engine import DoseEngine
from core.dose.shot import MAX_TIME_MIN, MIN_TIME_MIN, Shot, rounded_times, with_times
from core.dose.shot_rates import rates_of
from core.geometry import Bools, Floats, Ints
from core.metrics.dvh import Dvh
from core.metrics.indices import Indices
from core.metrics.sampling import coverage_margin_percent, points_by_dose
from core.model.lesions import Lesion
from core.model.problem import Limit, LimitKind, Problem
from core.model.settings import MOST_RAISE_FOR_PEAK, Method
from core.packing.spheres import Sphere, layers_at
from core.planning.assessment import Assessment, assess, assess_dose, dose_field, lesion_dvhs_of
from core.planning.times import HELD, covering_times, scaled_times
from core.planning.weights import even_weights
from core.structures.region import sample_interior

_WEIGHT_POINTS = 6000
_MAX_CORRECTIONS, _MAX_REDUCTIONS = 3, 5
# A lesion that gives less than such a share of a limited dose keeps its times, if the others can make do.
_BLAMED_SHARES = (0.2, 0.05, 0.01)
_BLAME_POINTS = 400
_RAISE_MARGIN = 0.004  # D99.9% is measured to about this
_LEAST_MARGIN_SHARE = 0.6  # of the margin: a lesion that is left with less has its times corrected
_EXCESS_DOSE = 0.004  # a lesion whose dose is this share above the expected has its times corrected too


def deliver_shots(
    problem: Problem,
    engine: DoseEngine,
    shots: Sequence[Shot],
    lesion_numbers: Sequence[int | None],
    *,
    even: bool = False,
) -> Assessment:
    """Round the shots, and scale each lesion's own until it just gets its coverage. Their order stays.

    Each shot has a place in `problem.lesions`, or None if it is to be held exactly as it is. With `even`,
    the given times are replaced by the paper's weights.
    """
    numbers = sorted({number for number in lesion_numbers if number is not None})
    if not numbers:
        return assess(problem, engine, shots)
    lesions = [problem.lesions[number] for number in numbers]
    owners = np.array([HELD if number is None else numbers.index(number) for number in lesion_numbers])
    shots = [
        shot
        if n == HELD
        else replace(shot.deliverable(problem.frame), time_min=shot.time_min, target=lesions[n].target)
        for shot, n in zip(shots, owners, strict=True)
    ]
    rates_of(engine, shots)  # on all cores at once; they are kept for what follows
    if even:
        shots = _evenly_weighted(engine, shots, owners, lesions)
    wanted_percent = problem.required_coverage_percent
    margin_percent = coverage_margin_percent(wanted_percent)
    percent = wanted_percent + margin_percent
    least_percent = wanted_percent + _LEAST_MARGIN_SHARE * margin_percent
    prescriptions_gy = np.array([lesion.prescription_gy for lesion in lesions])
    times, threshold = covering_times(engine, shots, owners, lesions, percent)
    for attempt in range(_MAX_CORRECTIONS + 1):
        timed = with_times(shots, times)
        dose = dose_field(problem, engine, timed)
        dvhs = lesion_dvhs_of(problem, dose)
        reached_gy, least_gy = (
            np.array([_dose_to(dvhs[n], p) for n in numbers]) for p in (percent, least_percent)
        )
        errors_gy = reached_gy - threshold.doses_gy(times)
        is_off = (least_gy < prescriptions_gy) | (errors_gy > _EXCESS_DOSE * prescriptions_gy)
        if not is_off.any() or attempt == _MAX_CORRECTIONS:
            break
        threshold = threshold._replace(offsets_gy=threshold.offsets_gy + errors_gy)
        before, times = times, scaled_times(threshold, times, owners, lesions)
        if np.array_equal(before, times):  # as where no shot can be longer
            break
    assessment = _raised(problem, engine, assess_dose(problem, dose, timed, dvhs), lesion_numbers)
    return _within_limits(problem, engine, assessment, owners) if problem.search.limits_first else assessment


def _raised(
    problem: Problem, engine: DoseEngine, found: Assessment, lesion_numbers: Sequence[int | None]
) -> Assessment:
    """Lengthen the shots of each lesion that needs more dose than its coverage does."""
    for attempt in range(_MAX_REDUCTIONS):
        factors = np.array(
            [1.0 if n is None else _raise_needed(problem, found.lesion_indices[n]) for n in lesion_numbers]
        )
        if not (factors > 1).any():
            break
        times = np.array([shot.time_min for shot in found.shots])
        longer = rounded_times(times * factors * (1 + _RAISE_MARGIN * 2**attempt))
        times = np.where(factors > 1, np.minimum(longer, MAX_TIME_MIN), times)
        found = assess(problem, engine, with_times(found.shots, times))
    return found


def _raise_needed(problem: Problem, indices: Indices) -> float:
    """Return the factor on a lesion's dose that meets any minimum dose and lowers its isodose into range."""
    for_least_dose = (problem.goals.min_dose_percent or 0.0) / max(indices.d99_9_percent, 1.0)
    for_peak = indices.isodose_percent / problem.goals.isodose_range_percent[1]
    is_worth_it = problem.search.method is Method.DOSE and for_peak < MOST_RAISE_FOR_PEAK
    return max(for_least_dose, for_peak if is_worth_it else 0.0)


def _dose_to(dvh: Dvh, percent: float) -> float:
    return dvh.min_gy if percent >= 100 else dvh.dose_to_percent(percent)


def _evenly_weighted(
    engine: DoseEngine, shots: Sequence[Shot], owners: Ints, lesions: Sequence[Lesion]
) -> Sequence[Shot]:
    times = np.array([shot.time_min for shot in shots], float)
    for n, lesion in enumerate(lesions):
        own = [shots[m] for m in np.flatnonzero(owners == n).tolist()]
        times[owners == n] = _even_times(engine, own, lesion) if len(own) > 1 else 1.0
    return with_times(shots, times)


def _even_times(engine: DoseEngine, shots: Sequence[Shot], lesion: Lesion) -> Floats:
    points = sample_interior(lesion.region, _WEIGHT_POINTS)
    columns = engine.rates_at(shots, points).T
    inside = layers_at(points, [Sphere(shot.center_mm, shot.collimator_mm) for shot in shots]) > 0
    covered = columns[inside] if inside.any() else columns
    weights, theta = even_weights(columns, covered, MIN_TIME_MIN / lesion.prescription_gy)
    return weights * lesion.prescription_gy / theta


def _within_limits(problem: Problem, engine: DoseEngine, found: Assessment, owners: Ints) -> Assessment:
    """Shorten free shots alike until every limit holds, dropping those that get too short."""
    limits = [limit for limit in problem.limits if not limit.is_used_up]
    reductions, most = 0, _MAX_REDUCTIONS + len(limits)
    while limits and reductions < most and (owners != HELD).any():
        worst = max(limits, key=lambda limit: found.limited_gy(limit) / limit.gy)
        if (excess := found.limited_gy(worst) / worst.gy) < 1:
            break
        times = np.array([shot.time_min for shot in found.shots])
        blamed, factor = _blamed(engine, found, worst, owners, excess)
        shorter = times * factor / (1 + 0.001 * 3 ** min(reductions, _MAX_REDUCTIONS - 1))
        kept = ~blamed | (shorter >= MIN_TIME_MIN / 2) | (times == times.max())
        shots = with_times(found.shots, np.where(blamed, rounded_times(shorter), times))
        found = assess(problem, engine, [shot for shot, keep in zip(shots, kept, strict=True) if keep])
        owners, reductions = owners[kept], reductions + 1
    return found


def _blamed(
    engine: DoseEngine, found: Assessment, limit: Limit, owners: Ints, excess: float
) -> tuple[Bools, float]:
    """Return which shots to shorten for a limit, and by what factor. Lesions elsewhere are spared."""
    region, free = limit.structure.region, owners != HELD
    points_mm = found.hottest_mm(limit)[None]
    if limit.kind is LimitKind.MEAN:
        points_mm = sample_interior(region, _BLAME_POINTS)
    elif limit.kind is LimitKind.VOLUME:  # the rim of the volume that is too large
        inside_mm = points_by_dose(region, found.dose)[0]
        points_mm = inside_mm[np.argsort(np.abs(found.dose.at(inside_mm) - limit.gy))[:_BLAME_POINTS]]
    gy = engine.rates_at(found.shots, points_mm) * np.array([[shot.time_min] for shot in found.shots])
    if limit.kind is LimitKind.MEAN:
        gy = gy.mean(1, keepdims=True)
    if limit.allowance:  # only this course's part can be cut
        excess = gy.sum() / max(gy.sum() - (excess - 1) * limit.gy, 1e-6)
    cut_gy = gy.sum() * (1 - 1 / excess)
    shares = {
        n: (gy[owners == n].sum(0) / np.maximum(gy.sum(0), 1e-9)).max() for n in np.unique(owners[free])
    }
    for least_share in _BLAMED_SHARES:
        blamed = np.isin(owners, [n for n, share in shares.items() if share >= least_share])
        if gy[blamed].sum() > cut_gy:
            return blamed, float(1 - cut_gy / gy[blamed].sum())
    return free, 1 / excess
