"""A structure's dose when the patient is shifted at random, and the dose stays still.

The shift is normal along each axis, so its direction is uniform and its length follows a chi distribution.
Each figure is calculated at a few lengths along evenly spread directions, and interpolated to many lengths of
equal probability. Its percentiles are read from those, so they are repeatable, and far nearer the truth than
those of as many random shifts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import gammaincinv

from core.dose.dose_grid import Dose
from core.geometry import Floats
from core.metrics.directions import even_directions
from core.metrics.dvh import Dvh
from core.metrics.sampling import points_by_dose, surface_points
from core.structures.region import Region, sample_interior
from core.support.work import CancelCheck, never, stop_if

LOW_PERCENTILE, HIGH_PERCENTILE = 5, 95
_DIRECTIONS = even_directions(64)
_LENGTHS = np.array([0, 0.9, 1.7, 2.4, 3.1, 4.0])  # in standard deviations
_LIKELY_LENGTHS = np.sqrt(2 * gammaincinv(1.5, (np.arange(100) + 0.5) / 100))
_POINTS, _MIN_LESION_POINTS = 4000, 100  # in a structure, and in each piece of a target
_MAX_EVEN_CC = 10.0  # in a larger organ, even points would be too few where the dose is high
_HOT_POINTS, _HOT_DIRECTIONS = 150, even_directions(12)  # candidates for the maximum, from each direction
_BAND_STEPS = 40  # of the DVH's band, up to the prescription or the maximum


@dataclass(frozen=True, eq=False, kw_only=True)
class DvhBand:
    """The share of a structure that gets each dose: with no shift, and its 5th and 95th percentiles."""

    volume_cc: float
    doses_gy: Floats
    unshifted: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class TargetUnderShifts:
    """A target's coverage, from 0 to 1: with no shift, and its 5th percentile."""

    coverage: float
    coverage_p5: float
    band: DvhBand

    @classmethod
    def from_dose(
        cls,
        dose: Dose,
        lesions: Sequence[Region],
        dvh: Dvh,
        prescription_gy: float,
        sd_mm: float,
        cancelled: CancelCheck = never,
    ) -> Self:
        """Measure a target. `dvh` is its own with no shift, which has more points than are shifted here."""
        step_gy = max(prescription_gy / _BAND_STEPS, dvh.max_gy / (4 * _BAND_STEPS))
        doses_gy = np.union1d(np.arange(0, 1.1 * dvh.max_gy + step_gy, step_gy), prescription_gy)
        volumes_mm3 = np.array([each.volume_mm3 for each in lesions])
        counts = np.maximum(_POINTS * volumes_mm3 / volumes_mm3.sum(), _MIN_LESION_POINTS).astype(int)
        points_mm = list(map(sample_interior, lesions, counts.tolist()))
        weights = np.concatenate(
            [np.full(len(p), mm3 / max(len(p), 1)) for p, mm3 in zip(points_mm, volumes_mm3, strict=True)]
        )
        band = _band(_shifted_gy(dose, np.vstack(points_mm), sd_mm, cancelled), weights, doses_gy, dvh)
        at = int(np.searchsorted(doses_gy, prescription_gy))
        return cls(coverage=float(band.unshifted[at]), coverage_p5=float(band.low[at]), band=band)


@dataclass(frozen=True, eq=False, kw_only=True)
class OrganUnderShifts:
    """An organ's maximum and mean dose: with no shift, and their 95th percentiles."""

    max_gy: float
    max_gy_p95: float
    mean_gy: float
    mean_gy_p95: float
    band: DvhBand

    @classmethod
    def from_dose(
        cls, dose: Dose, region: Region, dvh: Dvh, sd_mm: float, cancelled: CancelCheck = never
    ) -> Self:
        """Measure an organ. `dvh` is its own with no shift, which has more points than are shifted here."""
        if dvh.volume_cc <= _MAX_EVEN_CC:
            every_mm, weights = sample_interior(region, _POINTS), None
            points_mm = every_mm
        else:
            every_mm, weights = points_by_dose(region, dose)
            chosen = np.argsort(dose.at(every_mm), kind="stable")[:: max(1, len(every_mm) // _POINTS)]
            points_mm, weights = every_mm[chosen], weights[chosen]
        gy = _shifted_gy(dose, points_mm, sd_mm, cancelled)
        candidates_mm = _hot_points(dose, np.vstack([every_mm, surface_points(region)]), sd_mm)
        maxima_gy = _shifted_gy(dose, np.vstack([candidates_mm, dvh.hottest_mm]), sd_mm, cancelled).max(-1)
        max_gy_p95 = float(_percentiles(maxima_gy, dvh.max_gy)[1])
        return cls(
            max_gy=dvh.max_gy,
            max_gy_p95=max_gy_p95,
            mean_gy=dvh.mean_gy,
            mean_gy_p95=float(_percentiles(np.average(gy, -1, weights), dvh.mean_gy)[1]),
            band=_band(gy, weights, np.linspace(0, max(max_gy_p95, dvh.max_gy, 0.01), 2 * _BAND_STEPS), dvh),
        )


def _hot_points(dose: Dose, points_mm: Floats, sd_mm: float) -> Floats:
    """Return those points that are among the hottest with no shift, or with a long one in some direction."""
    shifts_mm = np.vstack([np.zeros(3), _LENGTHS[-3] * sd_mm * _HOT_DIRECTIONS])
    count = min(_HOT_POINTS, len(points_mm))
    hottest = [np.argpartition(dose.at(points_mm + shift_mm), -count)[-count:] for shift_mm in shifts_mm]
    return points_mm[np.unique(hottest)]


def _shifted_gy(dose: Dose, points_mm: Floats, sd_mm: float, cancelled: CancelCheck) -> Floats:
    """Return the dose by length of shift, direction and point."""
    gy = np.empty((len(_LENGTHS), len(_DIRECTIONS), len(points_mm)), np.float32)
    gy[0] = dose.at(points_mm)
    for number, length in enumerate(_LENGTHS[1:], 1):
        stop_if(cancelled)
        gy[number] = dose.at(points_mm + (length * sd_mm * _DIRECTIONS)[:, None])
    return gy


def _band(gy: Floats, weights: Floats | None, doses_gy: Floats, dvh: Dvh) -> DvhBand:
    def shares_above(row_gy: Floats) -> Floats:
        counts = np.bincount(np.searchsorted(doses_gy, row_gy, "right"), weights, len(doses_gy) + 1)
        return np.asarray(1 - counts.cumsum()[:-1] / counts.sum())

    unshifted = dvh.share_above(doses_gy)
    low, high = _percentiles(np.apply_along_axis(shares_above, -1, gy), unshifted).clip(0, 1)
    return DvhBand(volume_cc=dvh.volume_cc, doses_gy=doses_gy, unshifted=unshifted, low=low, high=high)


def _percentiles(values: Floats, unshifted: Floats | float) -> Floats:
    """Return the low and high percentile of values by length and direction, as changes of `unshifted`."""
    changes = PchipInterpolator(_LENGTHS, values - values[0])(_LIKELY_LENGTHS)
    return np.asarray(unshifted + np.percentile(changes, (LOW_PERCENTILE, HIGH_PERCENTILE), axis=(0, 1)))
