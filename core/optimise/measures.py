"""The metrics of one lesion's dose, on many points and with no blurring."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from core.dose.beams import Singles
from core.geometry import Floats, Ints
from core.metrics.indices import NECROSIS_LEVEL_GY
from core.model.lesions import Lesion
from core.model.problem import Limit, LimitKind
from core.optimise.samples import LimitPoints, Tissue

NEARLY_ALL = 0.999


@dataclass(frozen=True, eq=False, kw_only=True)
class Figures:
    """The metrics of a dose once the lesion's own part is multiplied by `scale`, as in the final plan."""

    scale: float
    coverage: float
    treated_cc: float
    half_treated_cc: float
    v12_cc: float  # nearer to this lesion than to another
    least: float  # D99.9%, in prescriptions
    peak: float
    limited: Floats  # for each limit: the dose in Gy, or the volume in cc that is nearest to this lesion
    own_limited: Floats  # the part of that which this lesion's shots cause


class Measures:
    """The fine points at which one lesion's metrics are measured: the tissue's, and then each limit's.

    Doses at them are in prescriptions.
    """

    def __init__(
        self, lesion: Lesion, tissue: Tissue, limits: Sequence[Limit], of_limits: Sequence[LimitPoints]
    ) -> None:
        self.tissue, self.limits, self.of_limits = tissue, limits, of_limits
        self.prescription_gy = lesion.prescription_gy
        self.points_mm = np.concatenate([tissue.points_mm, *(each.points_mm for each in of_limits)])
        ends = np.cumsum([len(tissue.cc), *(len(each.weights) for each in of_limits)]).tolist()
        self.limit_spans = list(map(slice, ends[:-1], ends[1:]))
        self.inside = np.flatnonzero(tissue.is_inside)
        self.volume_cc = float(tissue.cc[self.inside].sum())
        self.limited_cc = {
            number: tissue.cc * (tissue.is_own & limit.structure.region.contains(tissue.points_mm))
            for number, limit in enumerate(limits)
            if limit.kind is LimitKind.VOLUME
        }
        self._taken = np.zeros(len(self.points_mm), np.float32)
        for span, each in zip(self.limit_spans, of_limits, strict=True):
            self._taken[span] = each.taken_gy / self.prescription_gy
        self.background: Singles = self._taken.copy()

    def set_background(self, gy: Floats, first: int = 0) -> None:
        """Take the dose of all other shots from this point on, and add what earlier courses took."""
        background = self.background.copy()
        background[first:] = (gy / self.prescription_gy).astype(np.float32) + self._taken[first:]
        self.background = background

    def scale_for(self, own: Singles, coverage: float, level: float = 1.0) -> float:
        """Return the smallest factor on the lesion's own dose that brings this share of it to the level."""
        needed = (level - self.background[self.inside]) / np.maximum(own[self.inside], 1e-6)
        return float(np.clip(self._quantile(needed, coverage) * (1 + 1e-6), 1e-3, 1e3))

    def figures(self, own: Singles, scale: float) -> Figures:
        own = np.float32(scale) * own
        dose, cc = self.background + own, self.tissue.cc
        in_tissue, inside = dose[: len(cc)], dose[self.inside]
        limited = self.limited(dose)
        return Figures(
            scale=scale,
            coverage=float(cc[self.inside][inside >= 1].sum()) / self.volume_cc,
            treated_cc=float(cc[in_tissue >= 1].sum()),
            half_treated_cc=float(cc[in_tissue >= 0.5].sum()),
            v12_cc=float(
                cc[self.tissue.is_own & (in_tissue >= NECROSIS_LEVEL_GY / self.prescription_gy)].sum()
            ),
            least=self._quantile(inside, 1 - NEARLY_ALL),
            peak=float(inside.max()),
            limited=limited,
            own_limited=np.where(
                [n in self.limited_cc for n in range(len(limited))], limited, self.limited(own)
            ),
        )

    def limited(self, dose: Singles) -> Floats:
        found = []
        for number, (limit, span) in enumerate(zip(self.limits, self.limit_spans, strict=True)):
            if limit.kind is LimitKind.VOLUME:
                cc = self.limited_cc[number]
                found.append(cc[dose[: len(cc)] >= limit.gy / self.prescription_gy].sum())
            elif limit.kind is LimitKind.MEAN:
                found.append(self.prescription_gy * (dose[span] * self.of_limits[number].weights).sum())
            else:
                found.append(self.prescription_gy * dose[span].max())
        return np.array(found, float)

    def hottest(self, dose: Singles, count: int) -> Ints:
        """Return the indices of the `count` hottest points inside the lesion."""
        return self.inside[np.argsort(-dose[self.inside])[:count]]

    def _quantile(self, inside_values: Floats, share: float) -> float:
        order = np.argsort(inside_values)
        place = np.searchsorted(np.cumsum(self.tissue.cc[self.inside][order]), share * self.volume_cc)
        return float(inside_values[order[min(int(place), len(order) - 1)]])
