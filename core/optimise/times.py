"""Deliverable times that give each target its prescription."""

from collections.abc import Sequence

import numpy as np

from core.dose.dose_grid import DoseEngine
from core.dose.shot import MAX_TIME_MIN, MIN_TIME_MIN, Shot, rounded_times, with_times
from core.evaluation.dvh import SAMPLES_PER_STRUCTURE
from core.geometry import Floats, Grid, Ints
from core.structures.region import Region, sample_interior
from core.support.work import parallel_map

# Coverage is measured to about 0.05 points, here and by any other careful program.
DOSE_COVERAGE_MARGIN_PERCENT = 0.2


class TargetRates:
    """Each shot's dose rate around one target, on the nodes that the final dose will have."""

    def __init__(self, engine: DoseEngine, shots: Sequence[Shot], region: Region, step_mm: float) -> None:
        self.grid = Grid.from_box(*region.bounds_mm, step_mm)
        self.nodes = np.array(parallel_map(lambda s: engine.rate_grid(s, region.bounds_mm, step_mm), shots))
        self.points_mm = sample_interior(region, SAMPLES_PER_STRUCTURE)
        self._interpolation = self.grid.interpolation_matrix(self.points_mm)

    def doses(self, times_min: Floats) -> Floats:
        """At `points_mm`."""
        return self._interpolation @ np.einsum("s,s...", times_min.astype(np.float32), self.nodes).ravel()


def scaled_to_prescription(
    shots: Sequence[Shot],
    owners: Ints,
    rates: Sequence[TargetRates],
    prescriptions_gy: Sequence[float],
    coverage_percent: float,
) -> tuple[Shot, ...]:
    """Scales each target's own unlocked shots until, once rounded, they just give the coverage."""
    share_below = max(0.0, 1 - (coverage_percent + DOSE_COVERAGE_MARGIN_PERCENT) / 100)
    wanted = np.array(prescriptions_gy) * (1 + 1e-5)  # clear of single-precision rounding

    def lacking(times_min: Floats) -> Floats:
        reached = [np.quantile(each.doses(times_min), share_below, method="lower") for each in rates]
        return wanted / np.maximum(reached, 1e-6)

    times = np.array([shot.time_min for shot in shots])
    free = np.array([not shot.locked for shot in shots])
    has_shots = np.isin(np.arange(len(rates)), owners[free])
    for _ in range(40):  # a target also gets dose from the others' shots, and from those at the least time
        factors = np.where(has_shots, lacking(np.maximum(times, MIN_TIME_MIN)), 1)
        times = np.clip(times * np.where(free, factors[owners], 1), 1e-3, MAX_TIME_MIN)
        if np.abs(factors - 1).max() < 1e-3:
            break
    for _ in range(200):
        factors = np.where(has_shots, lacking(rounded_times(times)), 1)
        raised = free & (factors > 1)[owners] & (times < MAX_TIME_MIN)
        if not raised.any():
            break
        times[raised] = np.minimum(np.maximum(times, MIN_TIME_MIN) * (factors[owners] + 2e-4), MAX_TIME_MIN)[
            raised
        ]
    return with_times(shots, rounded_times(times))
