"""The biologically effective dose in a plan's structures."""

from dataclasses import dataclass
from itertools import compress
from weakref import WeakKeyDictionary

import numpy as np

from core.dose.bed import interactions_per_gy
from core.dose.dose_grid import Dose
from core.dose.engine import DoseEngine
from core.geometry import Bools, Floats
from core.metrics.dvh import Dvh
from core.metrics.sampling import even_points, points_by_dose
from core.model.lesions import without_specks
from core.model.plan import Plan
from core.planning.assessment import engine_for
from core.structures.region import Region
from core.structures.structure import Structure

_NEAR_MM = 15.0  # a shot further from a structure's box gives it a small, nearly even dose
_STRONGEST_FAR, _ROUGH_STRIDE = 6, 100  # so many of those are still kept apart, ranked on a few points
_MOST_EVEN_CC = 10.0
# Points are ranked by dose, and one stands for each run of them. Runs are shortest at both ends, where
# D98 and the maximum lie: so many runs up to each share of the points.
_RUNS = ((0.05, 1500), (0.995, 400), (1.0, 100))


@dataclass(frozen=True, kw_only=True)
class Bed:
    """Biologically effective doses in Gy, over all fractions."""

    d98: float
    mean: float
    max: float


_KEPT: WeakKeyDictionary[Dose, dict[str, Bed]] = WeakKeyDictionary()


def bed_of(plan: Plan) -> dict[str, Bed]:
    """Return each structure's biologically effective dose, by name.

    Args:
        plan: A finished plan. An imported dose has no times, and so gives an empty result.
    """
    if not plan.shots:
        return {}
    if plan.dose not in _KEPT:
        engine = engine_for(plan.problem)[0]
        _KEPT[plan.dose] = {each.name: _bed_in(each, plan, engine) for each in plan.problem.structures}
    return _KEPT[plan.dose]


def bed_at_maximum_gy(plan: Plan) -> float:
    """Return the BED at the hottest point of a plan with shots."""
    engine, times_min = engine_for(plan.problem)[0], np.array([shot.time_min for shot in plan.shots])
    parts_gy = engine.rates_at(plan.shots, plan.dose.hottest_mm[None])[:, 0] * times_min
    matrix = interactions_per_gy(times_min, engine.machine.gap_min)
    return float(parts_gy.sum() + parts_gy @ matrix @ parts_gy / engine.fractions)


def is_bed_known(plan: Plan) -> bool:
    """Return whether `bed_of` has nothing left to work out."""
    return not plan.shots or plan.dose in _KEPT


def _bed_in(structure: Structure, plan: Plan, engine: DoseEngine) -> Bed:
    is_target = any(each.structure is structure for each in plan.problem.targets)
    region, dvh = without_specks(structure) if is_target else structure.region, plan.dvhs[structure.name]
    centers_mm = np.array([shot.center_mm for shot in plan.shots])
    inside_mm, weights = _standing_for(region, plan.dose)
    # A shot's own centre gets its dose in the shortest time, so the highest BED need not be at the hottest.
    points_mm = np.vstack([inside_mm, dvh.hottest_mm, centers_mm[region.contains(centers_mm)]])
    is_near = np.linalg.norm(centers_mm - centers_mm.clip(*region.bounds_mm), axis=1) < _NEAR_MM
    total_gy = plan.dose.at(points_mm)
    parts_gy, shares = _parts(plan, engine, points_mm, total_gy, is_near)
    times_min = [shot.time_min for shot in plan.shots]
    matrix = shares @ interactions_per_gy(times_min, engine.machine.gap_min) @ shares.T
    bed_gy = total_gy + (parts_gy * (matrix @ parts_gy)).sum(0) / engine.fractions
    found = Dvh.from_samples(points_mm, bed_gy, len(inside_mm), dvh.volume_cc, weights)
    return Bed(d98=found.dose_to_percent(98), mean=found.mean_gy, max=found.max_gy)


def _parts(
    plan: Plan, engine: DoseEngine, points_mm: Floats, total_gy: Floats, is_near: Bools
) -> tuple[Floats, Floats]:
    """Return a row of dose for each shot that matters and one for the rest, and each shot's share of them."""
    times_min = np.array([shot.time_min for shot in plan.shots])
    far_gy = np.where(
        is_near, 0.0, engine.rates_at(plan.shots, points_mm[::_ROUGH_STRIDE]).mean(1) * times_min
    )
    apart = is_near | (far_gy >= np.sort(far_gy)[-_STRONGEST_FAR:][0])
    apart_gy = engine.rates_at(list(compress(plan.shots, apart)), points_mm) * times_min[apart, None]
    far_gy[apart] = 0
    return (
        np.vstack([apart_gy, np.maximum(total_gy - apart_gy.sum(0), 0)]),
        np.vstack([np.eye(len(apart))[apart], far_gy / max(far_gy.sum(), 1e-9)]),
    )


def _standing_for(region: Region, dose: Dose) -> tuple[Floats, Floats]:
    """Return a few points with the doses of the whole region, and the relative volume of each."""
    if region.volume_mm3 <= 1000 * _MOST_EVEN_CC:
        points_mm = even_points(region)
        weights: Floats = np.ones(len(points_mm))
    else:
        points_mm, weights = points_by_dose(region, dose)
    order = np.argsort(dose.at(points_mm))
    lows = (0.0, *(share for share, _ in _RUNS))
    shares = [np.linspace(low, high, n, endpoint=False) for low, (high, n) in zip(lows, _RUNS, strict=False)]
    firsts = np.unique((np.concatenate(shares) * len(order)).astype(int))
    middles = (firsts + np.r_[firsts[1:], len(order)]) // 2
    return points_mm[order[middles]], np.add.reduceat(weights[order], firsts)
