"""Deliverable times that give each target its prescription."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from core.dose.dose_grid import Dose, DoseEngine
from core.dose.shot import MIN_TIME_MIN, TIME_STEP_MIN, Shot
from core.evaluation.indices import SAMPLES_PER_STRUCTURE
from core.geometry import Floats, Grid, Ints
from core.structures.region import Region, sample_interior
from core.work import parallel_map

# Coverage is measured to about 0.05 points, here and by any other careful program.
DOSE_COVERAGE_MARGIN_PERCENT = 0.15


class TargetRates:
    """Each shot's dose rate around one target, on the nodes that the final dose will have."""

    def __init__(self, engine: DoseEngine, shots: Sequence[Shot], region: Region, step_mm: float) -> None:
        self.grid = Grid.from_box(*region.bounds_mm, step_mm)
        self.nodes = np.array(
            parallel_map(lambda shot: engine.rate_grid(shot, region.bounds_mm, step_mm), shots)
        )
        self.points_mm = sample_interior(region, SAMPLES_PER_STRUCTURE)

    def doses(self, times_min: Floats) -> Floats:
        """At `points_mm`."""
        return Dose(np.tensordot(times_min.astype(np.float32), self.nodes, 1), self.grid).at(self.points_mm)


def rounded_times(times_min: Floats) -> Floats:
    return np.round(np.maximum(np.rint(times_min / TIME_STEP_MIN) * TIME_STEP_MIN, MIN_TIME_MIN), 6)


def scaled_to_prescription(
    shots: Sequence[Shot],
    owners: Ints,
    rates: Sequence[TargetRates],
    prescriptions_gy: Sequence[float],
    coverage_percent: float,
) -> tuple[Shot, ...]:
    """Scales the times of each target's own shots until, once rounded, they just give the coverage."""
    share_below = max(0.0, 1 - (coverage_percent + DOSE_COVERAGE_MARGIN_PERCENT) / 100)
    wanted = np.array(prescriptions_gy) * (1 + 1e-5)  # clear of single-precision rounding

    def lacking(times_min: Floats) -> Floats:
        return wanted / [np.quantile(each.doses(times_min), share_below, method="lower") for each in rates]

    times = np.array([shot.time_min for shot in shots])
    for _ in range(40):  # a target also gets dose from the others' shots, and from those at the least time
        factors = lacking(np.maximum(times, MIN_TIME_MIN))
        times = times * factors[owners]
        if np.abs(factors - 1).max() < 1e-3:
            break
    while (factors := lacking(rounded_times(times))).max() > 1:
        times = np.maximum(times, MIN_TIME_MIN) * np.where(factors > 1, factors + 2e-4, 1)[owners]
    return tuple(replace(s, time_min=t) for s, t in zip(shots, rounded_times(times).tolist(), strict=True))
