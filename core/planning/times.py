"""Deliverable times that give each lesion its prescription.

A lesion is just covered when the dose at one quantile of its points is the prescription. That dose is
nearly linear in the times, and its slope for a shot is the shot's mean rate at the points around the
quantile.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.dose.engine import DoseEngine
from core.dose.field import ShotSum
from core.dose.lattice import Span
from core.dose.shot import MAX_TIME_MIN, MIN_TIME_MIN, Shot, rounded_times, with_times
from core.dose.shot_rates import FINEST_MM
from core.geometry import Floats, Ints, bounding_box
from core.metrics.sampling import even_points, surface_points
from core.model.lesions import Lesion
from core.support.work import parallel_map

HELD = -1  # in place of a lesion's number, for a shot whose time stays
_BAND_POINTS = 64
_NEAR_MM = 10.0  # a shot further from a lesion's box is too even across it to change which part is coldest
_SAME_SHAPE = 0.04  # times that change alike to within this leave the same points at the quantile
_CLEAR_OF_ROUNDING = 1 + 2e-5


class Threshold(NamedTuple):
    """The dose at each lesion's quantile, as `rates @ times_min + offsets_gy`."""

    rates: Floats
    offsets_gy: Floats

    def doses_gy(self, times_min: Floats) -> Floats:
        return np.einsum("ls,s", self.rates, times_min) + self.offsets_gy


def covering_times(
    engine: DoseEngine, shots: Sequence[Shot], owners: Ints, lesions: Sequence[Lesion], percent: float
) -> tuple[Floats, Threshold]:
    """Return the times that cover each lesion, and the linear model of the dose at its quantile.

    `owners` are places in `lesions`, all of which have a shot, or `HELD`.
    """
    centers_mm, times = np.array([shot.center_mm for shot in shots]), np.array([s.time_min for s in shots])
    times = np.where(owners == HELD, times, np.maximum(times, 1e-6))
    near = [
        np.flatnonzero(
            (owners == n)
            | (np.linalg.norm(centers_mm - centers_mm.clip(*each.region.bounds_mm), axis=1) < _NEAR_MM)
        )
        for n, each in enumerate(lesions)
    ]
    bands: dict[int, tuple[Floats, float]] = {}
    stale, shaped_by = list(range(len(lesions))), dict[int, Floats]()

    def band(n: int) -> tuple[Floats, float]:
        return _band(
            engine, with_times([shots[m] for m in near[n].tolist()], times[near[n]]), lesions[n], percent
        )

    for _ in range(5):
        bands |= zip(stale, parallel_map(band, stale), strict=True)
        shaped_by |= dict.fromkeys(stale, times)
        points_mm = np.concatenate([points for points, _ in bands.values()])
        rates = engine.rates_at(shots, points_mm).reshape(len(shots), len(lesions), -1).mean(2, dtype=float).T
        for n, (_, quantile_gy) in bands.items():  # so that the near shots give the quantile exactly
            rates[n, near[n]] *= quantile_gy / max(rates[n, near[n]] @ shaped_by[n][near[n]], 1e-12)
        threshold = Threshold(rates, np.zeros(len(lesions)))
        times = scaled_times(threshold, times, owners, lesions)
        changes = [times[near[n]] / shaped_by[n][near[n]] for n in range(len(lesions))]
        stale = [n for n, each in enumerate(changes) if np.ptp(each) > _SAME_SHAPE * each.mean()]
        if not stale:
            break
    return times, threshold


def scaled_times(threshold: Threshold, times_min: Floats, owners: Ints, lesions: Sequence[Lesion]) -> Floats:
    """Scale each lesion's own times alike until, once rounded, they just give it its prescription."""
    wanted_gy, free = (
        _CLEAR_OF_ROUNDING * np.array([each.prescription_gy for each in lesions]),
        owners != HELD,
    )

    def lacking(times: Floats) -> Floats:
        reached_gy = threshold.doses_gy(np.where(free, times, times_min))
        return np.where(free, (wanted_gy / np.maximum(reached_gy, 1e-6))[owners], 1.0)

    # The first step comes before the minimum time applies, since times may be given in any unit.
    times = times_min * lacking(times_min)
    for _ in range(2000):  # a lesion also gets dose from the others' shots, most of all if they overlap
        before, times = times, np.clip(times * lacking(np.maximum(times, MIN_TIME_MIN)), 1e-3, MAX_TIME_MIN)
        if np.abs(times / before - 1).max() < 2e-5:
            break
    for _ in range(500):
        factors = lacking(rounded_times(times))
        raised = (factors > 1) & (times < MAX_TIME_MIN)
        if not raised.any():
            break
        longer = np.maximum(times, MIN_TIME_MIN) * (1 + (factors - 1) / 4 + 1e-4)
        times = np.where(raised, np.minimum(longer, MAX_TIME_MIN), times)
    return np.where(free, rounded_times(times), times_min)


def _band(engine: DoseEngine, shots: Sequence[Shot], lesion: Lesion, percent: float) -> tuple[Floats, float]:
    """Return the points around the dose that `percent` of a lesion gets, and that dose."""
    points_mm = even_points(lesion.region)
    if percent >= 100:
        points_mm = np.vstack([points_mm, surface_points(lesion.region)])
    span = Span.from_box(bounding_box(lesion.region.bounds_mm, 3 * FINEST_MM), FINEST_MM)
    gy = ShotSum(engine, shots).patch(span).at(points_mm)
    rank = max(0, int(len(gy) * (1 - percent / 100)))
    # Evenly to both sides of the quantile, however near it is to the minimum.
    side = min(rank, _BAND_POINTS // 2)
    ranks = np.rint(np.linspace(rank - side, rank + side, _BAND_POINTS)).astype(int).clip(max=len(gy) - 1)
    coldest = np.argpartition(gy, ranks[-1])[: ranks[-1] + 1]
    coldest = coldest[np.argsort(gy[coldest], kind="stable")]
    return points_mm[coldest[ranks]], float(gy[coldest[rank]])
