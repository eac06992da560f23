"""A second check of a dose: how well it agrees with a reference dose."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation

from core.dose.boxes import boxes_of, held_by
from core.dose.dose_grid import Dose
from core.dose.field import DoseField
from core.geometry import Box, Floats, bounding_box
from core.metrics.gamma import GammaTolerance, gamma_index
from core.support.work import CancelCheck, never, stop_if

REQUIRED_PASS_PERCENT = 95.0  # nominal
THRESHOLD_SHARE = 0.1  # of the reference's maximum; points under it are left out
# A random sample of the first size gives the pass rate with a standard error under 0.16 points. The second is
# for a rate so near the required one that the verdict could depend on the sample.
_SAMPLE_SIZES, _NEAR_REQUIRED_PERCENT = (100_000, 1_000_000), 0.3
_POINTS_PER_BATCH = 20_000
_FIELD_STEP_MM = 2.0
_PROFILE_MARGIN_MM, _PROFILE_POINTS = 10.0, 200
_MAPPED_GAMMA = 0.1  # a lower one is all but transparent on a map
_COOL, _WARM, _PASSED, _FAILED = (40, 110, 255), (255, 70, 40), (0, 190, 140), (255, 40, 200)


class CheckMap(StrEnum):
    """The maps of a check that can lie on a slice."""

    DIFFERENCE = "Dose difference"
    GAMMA = "Gamma index"


class PointDoses(NamedTuple):
    label: str
    gy: float
    reference_gy: float  # either is NaN where that dose is not known


class ProfilePair(NamedTuple):
    axis: str
    positions_mm: Floats  # patient coordinates along that axis
    gy: Floats
    reference_gy: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class DoseCheck:
    """A dose beside a reference.

    Attributes:
        dose: The dose that is checked.
        reference: The dose whose points are tested, and whose maximum the percentages are of.
        tolerance: The dose difference and the distance of the gamma index.
        pass_percent: The share of the points whose gamma index is at most 1; NaN if there are none.
        point_count: How many points were tested.
        unknown_share: The share of the reference's points at which the other dose is not known.
        worst_mm: The tested point with the highest gamma index, if any fails.
        point_doses: Each dose's own maximum, and then both at the reference's maximum and at each shot.
    """

    dose: Dose
    reference: Dose
    tolerance: GammaTolerance
    pass_percent: float
    point_count: int
    unknown_share: float
    worst_mm: Floats | None
    point_doses: tuple[PointDoses, ...]

    @classmethod
    def from_doses(
        cls,
        dose: Dose,
        reference: Dose,
        tolerance: GammaTolerance,
        shots_mm: Mapping[str, Sequence[float]],
        cancelled: CancelCheck = never,
    ) -> Self:
        """Compare two doses. `shots_mm` are the centres at which both are listed, by their labels."""
        for count in _SAMPLE_SIZES:
            points_mm, reference_gy = _tested_points(reference, count)
            gamma, limits = np.empty(len(points_mm)), (_difference_gy(reference, tolerance), tolerance.mm)
            for first in range(0, len(gamma), _POINTS_PER_BATCH):
                stop_if(cancelled)
                part = slice(first, first + _POINTS_PER_BATCH)
                gamma[part] = gamma_index(dose, points_mm[part], reference_gy[part], *limits, enough=1)
            known = gamma[~np.isnan(gamma)]
            pass_percent = 100 * float((known <= 1).mean()) if len(known) else math.nan
            if not abs(pass_percent - REQUIRED_PASS_PERCENT) < _NEAR_REQUIRED_PERCENT:
                break
        places_mm = {"At the maximum": reference.hottest_mm.tolist(), **shots_mm}
        both_gy = (each.at(list(places_mm.values()), np.nan).tolist() for each in (dose, reference))
        return cls(
            dose=dose,
            reference=reference,
            tolerance=tolerance,
            pass_percent=pass_percent,
            point_count=len(known),
            unknown_share=1 - len(known) / len(gamma) if len(gamma) else 1.0,
            worst_mm=points_mm[np.nanargmax(gamma)] if (known > 1).any() else None,
            point_doses=(
                PointDoses("Own maximum", dose.max_gy, reference.max_gy),
                *map(PointDoses, places_mm, *both_gy),
            ),
        )

    @property
    def passes(self) -> bool:
        return self.pass_percent >= REQUIRED_PASS_PERCENT

    @property
    def names(self) -> tuple[str, str]:
        """What tables and charts call the dose and the reference."""
        is_second_program = isinstance(self.dose, DoseField) and not isinstance(self.reference, DoseField)
        return ("Calculated", "Imported") if is_second_program else ("This", "Other")

    @property
    def summary(self) -> str:
        if not self.point_count:
            return "The two doses have no point in common."
        # Rounded down, so that a rate that misses is never shown as the bound, nor one failure as 100%.
        percent = math.floor(10 * self.pass_percent + 1e-9) / 10
        return f"{percent:.1f}% of {self.point_count:,} points pass gamma at {self.tolerance.text}."

    @property
    def point_rows(self) -> list[list[str]]:
        """A table of `point_doses` in Gy, with their differences and with its headings first."""

        def text(value: float, form: str) -> str:
            return format(value, form) if math.isfinite(value) else ""

        rows = [["Dose, Gy", *self.names, "Diff., %"]]
        for label, gy, other_gy in self.point_doses:
            percent = 100 * (gy / other_gy - 1) if other_gy else math.nan
            rows.append([label, text(gy, ".2f"), text(other_gy, ".2f"), text(percent, "+z.1f")])
        return rows

    def profiles(self, center_mm: Floats, box_mm: Box) -> list[ProfilePair]:
        """Return both doses along each patient axis through a point, across a box and somewhat beyond it."""
        found = []
        for number, (low, high) in enumerate(zip(*bounding_box(box_mm, _PROFILE_MARGIN_MM), strict=True)):
            points_mm = np.tile(center_mm, (_PROFILE_POINTS, 1)).astype(float)
            points_mm[:, number] = np.linspace(low, high, _PROFILE_POINTS)
            both_gy = (each.at(points_mm, np.nan) for each in (self.dose, self.reference))
            found.append(ProfilePair("xyz"[number], points_mm[:, number], *both_gy))
        return found

    def map_values(self, kind: CheckMap, points_mm: Floats) -> Floats:
        """Return gamma, or the dose less the reference in tolerances. It is NaN where not tested."""
        reference_gy = self.reference.at(points_mm, np.nan)
        tested = reference_gy >= THRESHOLD_SHARE * self.reference.max_gy
        if self.reference.skin:
            tested[tested] = self.reference.skin.contains(points_mm[tested])
        values, difference_gy = np.full(tested.shape, np.nan), _difference_gy(self.reference, self.tolerance)
        points_mm, reference_gy = points_mm[tested], reference_gy[tested]
        if kind is CheckMap.GAMMA:
            limits = difference_gy, self.tolerance.mm
            values[tested] = gamma_index(self.dose, points_mm, reference_gy, *limits, enough=_MAPPED_GAMMA)
        else:
            values[tested] = (self.dose.at(points_mm, np.nan) - reference_gy) / difference_gy
        return values

    def map_pixels(self, kind: CheckMap, points_mm: Floats) -> NDArray[np.uint8]:
        """Return a map as RGBA, in the colours that `map_legend` tells."""
        values = np.nan_to_num(self.map_values(kind, points_mm))[..., None]
        if kind is CheckMap.GAMMA:
            colors, opacity = np.where(values > 1, _FAILED, _PASSED), np.where(values > 1, 220, 150 * values)
        else:
            colors, opacity = np.where(values > 0, _WARM, _COOL), 220 * np.minimum(np.abs(values) / 2, 1)
        return np.concatenate([colors, opacity], axis=-1).astype(np.uint8)

    def map_legend(self, kind: CheckMap) -> str:
        if kind is CheckMap.GAMMA:
            return "Green deepens as gamma nears 1, and magenta fails."
        full_gy = 2 * _difference_gy(self.reference, self.tolerance)
        which = f"{self.names[0]} minus {self.names[1].lower()}"
        return f"{which}: red is more and blue is less, up to {full_gy:.2g} Gy."


def _difference_gy(reference: Dose, tolerance: GammaTolerance) -> float:
    return tolerance.percent / 100 * reference.max_gy


def _tested_points(reference: Dose, count: int) -> tuple[Floats, Floats]:
    """Return the reference's voxels above the threshold, or a fixed random sample, and their doses."""
    random, threshold_gy = np.random.default_rng(0), THRESHOLD_SHARE * reference.max_gy
    if threshold_gy <= 0:
        return np.zeros((0, 3)), np.zeros(0)
    if isinstance(reference, DoseField):
        return _points_in_field(reference, threshold_gy, count, random)
    boxes = boxes_of(reference)
    hot = [np.flatnonzero(box.gy >= threshold_gy) for box in boxes]
    share = min(1.0, count / sum(map(len, hot)))
    points_mm, gy = [], []
    for number, (box, voxels) in enumerate(zip(boxes, hot, strict=True)):
        chosen = np.sort(random.choice(voxels, math.ceil(share * len(voxels)), replace=False, shuffle=False))
        index = np.unravel_index(chosen, box.gy.shape)
        places_mm = box.grid.to_patient(np.column_stack(index))
        is_own = ~held_by(boxes[:number], places_mm)  # where boxes overlap, the finest counts
        points_mm.append(places_mm[is_own])
        gy.append(box.gy[index][is_own])
    return np.concatenate(points_mm), np.concatenate(gy).astype(float)


def _points_in_field(
    field: DoseField, threshold_gy: float, count: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return random points of the head above the threshold, since a calculated dose has no voxels."""
    rough = field.on(field.bounds_mm, _FIELD_STEP_MM)
    cells = np.argwhere(binary_dilation(rough.gy >= threshold_gy))
    if not len(cells):
        return np.zeros((0, 3)), np.zeros(0)
    index = random.choice(cells, count) + random.uniform(-0.5, 0.5, (count, 3))
    points_mm = rough.grid.to_patient(index)
    points_mm = points_mm[field.skin.contains(points_mm)] if field.skin else points_mm
    gy = field.at(points_mm)
    return points_mm[gy >= threshold_gy], gy[gy >= threshold_gy]
