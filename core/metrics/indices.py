"""Conformity and fall-off, for each lesion and each target. An index that has no meaning is NaN."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from core.dose.dose_grid import Dose
from core.dose.lattice import Span
from core.dose.skin import Skin
from core.geometry import bounding_box
from core.metrics.dvh import Dvh
from core.metrics.isodoses import Isodoses, Piece
from core.metrics.sampling import even_points
from core.structures.region import Region

NECROSIS_LEVEL_GY = 12.0  # healthy volume above this predicts radionecrosis
NEAR_MINIMUM_PERCENT = 99.9
_SEEDS = 2000
_MEAN_STEP_MM = 2.0


@dataclass(frozen=True, kw_only=True)
class Indices:
    """The indices of one target or lesion, from the connected isodoses around it."""

    coverage: float
    selectivity: float
    gradient_index: float
    isodose_percent: float  # the prescription as a share of `peak_gy`
    v12_outside_cc: float
    v12_cc: float = math.nan  # including the target
    d99_9_percent: float = math.nan  # of the prescription, in its worst lesion
    peak_gy: float = math.nan

    @property
    def paddick(self) -> float:
        return self.coverage * self.selectivity if self.coverage else 0.0


def necrosis_level_gy(fractions: int) -> float:
    """Return the dose whose volume predicts necrosis: 12 Gy in one fraction, 20 in three and 24 in five."""
    return NECROSIS_LEVEL_GY if fractions == 1 else 20.0 if fractions <= 3 else 24.0


@dataclass(frozen=True, kw_only=True)
class WholeHead:
    max_gy: float
    v12_cc: float  # targets included
    mean_gy: float  # within the skin; NaN without one, or if the dose does not fill it

    @classmethod
    def from_dose(cls, dose: Dose, skin: Skin | None, *, is_everywhere: bool = True) -> Self:
        """Measure a dose over the head. An imported dose is not known everywhere."""
        mean_gy = math.nan
        if skin:
            span = Span.from_box(bounding_box(np.clip(skin.bounds_mm, *dose.bounds_mm)), _MEAN_STEP_MM)
            tissue, gy = span.resampled(skin.tissue, skin.grid, 0.0), dose.patch(span).values
            cell_cc = _MEAN_STEP_MM**3 / 1000
            if is_everywhere or float(tissue.sum()) * cell_cc > 0.99 * skin.volume_cc:
                mean_gy = float((tissue * gy).sum()) * cell_cc / skin.volume_cc
        return cls(max_gy=dose.max_gy, v12_cc=dose.cc_above(NECROSIS_LEVEL_GY), mean_gy=mean_gy)


class Treated(NamedTuple):
    """A lesion, as the indices need it."""

    target_number: int
    region: Region
    prescription_gy: float
    dvh: Dvh


class Surroundings(NamedTuple):
    """The isodoses around some lesions."""

    treated: Piece  # at the prescription
    half: Piece
    necrotic: Piece


class Conformity:
    """The conformity and gradient indices of a plan's lesions and targets.

    Lesions that overlap, as a GTV's does its PTV's, are each evaluated as if the other were not there.
    """

    def __init__(self, dose: Dose, lesions: Sequence[Treated], *, rough: bool = False) -> None:
        """Prepare to measure the lesions. `rough` is several times as quick, and good to a few percent."""
        self._lesions, self._found = lesions, dict[object, Surroundings]()
        points = [even_points(lesion.region) for lesion in lesions]
        self._seeds_mm = [
            np.vstack([each[:: max(1, len(each) // _SEEDS)], lesion.dvh.hottest_mm])
            for each, lesion in zip(points, lesions, strict=True)
        ]
        self._bounds_mm = np.array([lesion.region.bounds_mm for lesion in lesions])
        self._isodoses = Isodoses(
            dose, [lesion.region for lesion in lesions], self._seeds_mm, 2 if rough else 1
        )

    def surroundings(self, number: int) -> Surroundings:
        return self._around(frozenset([number]), self._overlapping(number))

    def of_lesion(self, number: int) -> Indices:
        lesion = self._lesions[number]
        return _indices([lesion], lesion.dvh, [self.surroundings(number)])

    def of_target(self, target_number: int, dvh: Dvh) -> Indices:
        """Return a target's indices. Its own lesions may share an isodose."""
        own = {n for n, lesion in enumerate(self._lesions) if lesion.target_number == target_number}
        nested = {self._lesions[m].target_number for n in own for m in self._overlapping(n)}
        ignored = frozenset(n for n, lesion in enumerate(self._lesions) if lesion.target_number in nested)
        groups: dict[frozenset[int], Surroundings] = {}
        while left := own.difference(*groups):
            group, joined = frozenset[int](), frozenset([min(left)])
            while joined != group:
                group, found = joined, self._around(joined, ignored)
                joined = group.union(*(piece.reached & own for piece in found))
                joined = joined.union(*(other for other in groups if other & joined))
            groups = {other: each for other, each in groups.items() if not other & group} | {group: found}
        return _indices([self._lesions[n] for n in own], dvh, list(groups.values()))

    def joined_at(self, number: int, level_gy: float) -> tuple[frozenset[int], float]:
        """Return all the lesions within a lesion's connected isodose, and that isodose's volume in cc."""
        group, joined = frozenset[int](), frozenset([number])
        while joined != group:
            group = joined
            ignored = frozenset[int]().union(*map(self._overlapping, group))
            (piece,) = self._isodoses.around(sorted(group), (level_gy,), ignored)
            joined = group | piece.reached
        return group, piece.mm3 / 1000

    def _around(self, own: frozenset[int], ignored: frozenset[int]) -> Surroundings:
        if (own, ignored) not in self._found:
            gy = self._lesions[min(own)].prescription_gy
            pieces = self._isodoses.around(sorted(own), (gy, gy / 2, NECROSIS_LEVEL_GY), ignored)
            self._found[own, ignored] = Surroundings(*pieces)
        return self._found[own, ignored]

    def _overlapping(self, number: int) -> frozenset[int]:
        """Return the lesions of other targets that overlap this one."""

        def holds(outer: int, inner: int) -> bool:
            return bool(self._lesions[outer].region.contains(self._seeds_mm[inner][:-1]).any())

        (low, high), target_number = self._bounds_mm[number], self._lesions[number].target_number
        near = np.flatnonzero(
            ((self._bounds_mm[:, 0] < high) & (self._bounds_mm[:, 1] > low)).all(1)
        ).tolist()
        others = (n for n in near if self._lesions[n].target_number != target_number)
        return frozenset(n for n in others if holds(n, number) or holds(number, n))


def _indices(lesions: Sequence[Treated], dvh: Dvh, parts: Sequence[Surroundings]) -> Indices:
    gy = lesions[0].prescription_gy
    treated_cc, half_cc, v12_cc = (
        sum(piece.mm3 for piece in each) / 1000 for each in zip(*parts, strict=True)
    )
    # An isodose that lies wholly within its target is measured twice, and the two may differ a little.
    treated_cc, v12_cc = np.maximum([treated_cc, v12_cc], [dvh.cc_above(gy), dvh.cc_above(NECROSIS_LEVEL_GY)])
    peak_gy = float(np.nanmax([dvh.max_gy, *(part.treated.peak_gy for part in parts)]))
    coverage = float(dvh.share_above(gy))
    return Indices(
        coverage=coverage,
        selectivity=float(dvh.cc_above(gy) / treated_cc) if coverage else math.nan,
        gradient_index=float(half_cc / treated_cc) if coverage else math.nan,
        isodose_percent=100 * gy / peak_gy if peak_gy >= gy else math.nan,
        v12_outside_cc=float(v12_cc) - dvh.cc_above(NECROSIS_LEVEL_GY),
        v12_cc=float(v12_cc),
        d99_9_percent=100 * min(each.dvh.dose_to_percent(NEAR_MINIMUM_PERCENT) for each in lesions) / gy,
        peak_gy=peak_gy,
    )
