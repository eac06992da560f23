"""Dose-volume histograms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from core.dose.dose_grid import Dose
from core.geometry import Floats
from core.metrics.sampling import (
    closer_look,
    even_points,
    points_by_dose,
    surface_points,
    surface_spacing_mm,
)
from core.structures.region import Region

NEAR_MAXIMUM_CC = 0.035
_EXACT_POINTS = 200  # the hottest of an organ, where the maximum is worked out without interpolation
_MOST_EVEN_CC = 10.0  # in a larger organ, even points would be too few where the dose is high


@dataclass(frozen=True, eq=False, kw_only=True)
class Dvh:
    """The dose at points of a structure. The extremes also take in its surface."""

    sorted_gy: Floats
    volume_cc: float
    min_gy: float
    max_gy: float
    coldest_mm: Floats
    hottest_mm: Floats
    shares: Floats | None = None  # of the volume, for each of `sorted_gy`; None if they are all alike

    @classmethod
    def from_dose(cls, dose: Dose, region: Region, *, evenly: bool = False) -> Self:
        """Sample a DVH. `evenly` is for a lesion, whose cold parts matter as much as its hot ones."""
        volume_cc, weights = region.volume_mm3 / 1000, None
        if evenly or volume_cc <= _MOST_EVEN_CC:
            inside = even_points(region)
        else:
            inside, weights = points_by_dose(region, dose)
        points = np.concatenate([inside, surface_points(region)])
        gy = dose.at(points)
        dvh = cls.from_samples(points, gy, len(inside), volume_cc, weights)
        if evenly:
            return dvh
        # An organ's maximum is held to a limit, and may lie in one narrow beam.
        hottest = _hottest(points, gy)
        if weights is not None:
            for reach_mm in surface_spacing_mm(region) / np.array([1, 5]):
                near = np.vstack([hottest, closer_look(region, hottest[-1], reach_mm)])
                hottest = _hottest(near, dose.at(near))
        gy = dose.exactly_at(hottest)
        return replace(dvh, max_gy=float(gy.max()), hottest_mm=hottest[gy.argmax()])

    @classmethod
    def from_samples(
        cls, points_mm: Floats, gy: Floats, inside_count: int, volume_cc: float, weights: Floats | None = None
    ) -> Self:
        """Make a DVH from the dose at points.

        The first `inside_count` points stand for volumes, equal or as `weights`. The rest stand for none.
        """
        if weights is None:
            sorted_gy, shares = np.sort(gy[:inside_count]), None
        else:
            order = np.argsort(gy[:inside_count])
            sorted_gy, shares = gy[order], weights[order] / weights.sum()
        return cls(
            sorted_gy=sorted_gy,
            volume_cc=volume_cc,
            min_gy=float(gy.min()),
            max_gy=float(gy.max()),
            coldest_mm=points_mm[gy.argmin()].copy(),
            hottest_mm=points_mm[gy.argmax()].copy(),
            shares=shares,
        )

    @classmethod
    def from_pieces(cls, pieces: Sequence["Dvh"]) -> "Dvh":
        """Combine the DVHs of a structure's separate pieces."""
        if len(pieces) == 1:
            return pieces[0]
        volume_cc = sum(piece.volume_cc for piece in pieces)
        gy = np.concatenate([piece.sorted_gy for piece in pieces])
        shares = np.concatenate([piece._shares * piece.volume_cc / volume_cc for piece in pieces])
        order = np.argsort(gy, kind="stable")
        coldest, hottest = min(pieces, key=lambda p: p.min_gy), max(pieces, key=lambda p: p.max_gy)
        return cls(
            sorted_gy=gy[order],
            volume_cc=volume_cc,
            min_gy=coldest.min_gy,
            max_gy=hottest.max_gy,
            coldest_mm=coldest.coldest_mm,
            hottest_mm=hottest.hottest_mm,
            shares=shares[order],
        )

    @property
    def _shares(self) -> Floats:
        return np.full(len(self.sorted_gy), 1 / len(self.sorted_gy)) if self.shares is None else self.shares

    @cached_property
    def _shares_below(self) -> Floats:
        """The share of the volume below each point, and lastly that of the whole, which is exactly 1."""
        below = np.r_[0, np.cumsum(self._shares)]
        return np.asarray(below / below[-1])

    @property
    def mean_gy(self) -> float:
        return float(np.average(self.sorted_gy, weights=self.shares))

    def share_above(self, gy: ArrayLike) -> Floats:
        """Return the share of the volume, from 0 to 1, that gets at least this dose."""
        below = np.searchsorted(self.sorted_gy, np.asarray(gy))
        return 1 - (below / len(self.sorted_gy) if self.shares is None else self._shares_below[below])

    def cc_above(self, gy: float) -> float:
        return float(self.share_above(gy)) * self.volume_cc

    def dose_to_percent(self, percent: float) -> float:
        """Return the minimum dose in the hottest `percent` of the volume: D98 for 98."""
        count, share = len(self.sorted_gy), 1 - percent / 100
        rank = count * share if self.shares is None else self._shares_below.searchsorted(share, "right") - 1
        return float(self.sorted_gy[min(max(int(rank), 0), count - 1)])

    def dose_to_cc(self, cc: float) -> float:
        """Return the minimum dose in the hottest `cc`, or in the whole structure if it is smaller."""
        return self.dose_to_percent(100 * cc / self.volume_cc)

    def statistics_gy(self) -> dict[str, float]:
        return {
            "min": self.min_gy,
            "d98": self.dose_to_percent(98),
            "d50": self.dose_to_percent(50),
            "mean": self.mean_gy,
            "d2": self.dose_to_percent(2),
            "d0.035cc": self.dose_to_cc(NEAR_MAXIMUM_CC),
            "max": self.max_gy,
        }


def _hottest(points_mm: Floats, gy: Floats) -> Floats:
    """Return the hottest points, in order of rising dose."""
    first = max(0, len(gy) - _EXACT_POINTS)
    chosen = np.argpartition(gy, first)[first:]
    return points_mm[chosen[np.argsort(gy[chosen], kind="stable")]]
