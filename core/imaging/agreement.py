"""The mutual information of two images under a motion, quick enough to try thousands of motions."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from core.geometry import Floats
from core.imaging.image import CT_AIR_HU, Image

_BINS = 20
_CT_LEVELS = {CT_AIR_HU: 0.0, -150.0: 0.25, 0.0: 0.4, 80.0: 0.65, 300.0: 0.8, 1500.0: 1.0}  # by HU


def levels_of(image: Image) -> NDArray[np.float32]:
    """Rescale an image so that bone, metal and padding do not crowd all soft tissue into a few bins."""
    if image.modality == "CT":
        return np.interp(image.values, list(_CT_LEVELS), list(_CT_LEVELS.values())).astype(np.float32)
    return np.clip(image.values, *np.percentile(image.values, [0.5, 99.5])).astype(np.float32)


class Agreement:
    """Mutual information between samples of `part` and what lies under them in `whole`, in nats.

    It is scaled by the share of the samples that land in `whole`. Otherwise a sliver of overlap, whose few
    samples agree by chance, would beat the true position.
    """

    def __init__(self, part: Image, whole: Image, *, samples: int) -> None:
        chosen = np.random.default_rng(0).choice(part.grid.size, min(samples, part.grid.size), replace=False)
        index = np.unravel_index(np.sort(chosen), part.grid.shape)
        self.points_mm = part.grid.to_patient(np.column_stack(index))
        self._own_bins = _in_bins(part)[index].astype(int)
        self._grid, self._other_bins = whole.grid, _in_bins(whole)

    def at(self, motion: Floats) -> float:
        """Return the agreement when `motion` carries `part` onto `whole`."""
        index = self._grid.to_index(moved(self.points_mm, motion))
        under = ndimage.map_coordinates(self._other_bins, index.T, order=1, cval=-1)
        inside = under >= 0
        counts = np.bincount(self._own_bins[inside] * _BINS + under[inside].astype(int), minlength=_BINS**2)
        joint = counts.reshape(_BINS, _BINS) / max(1, counts.sum())
        own, other, both = (special.entr(each).sum() for each in (joint.sum(1), joint.sum(0), joint))
        return float((own + other - both) * inside.mean())

    def distance_mm(self, motion: Floats, other: Floats) -> float:
        """Return how far apart two motions put the samples, as a root mean square."""
        return float(np.sqrt(np.square(moved(self.points_mm, motion - other)).sum(1).mean()))


def moved(points_mm: Floats, motion: Floats) -> Floats:
    return points_mm @ motion[:3, :3].T + motion[:3, 3]


def _in_bins(image: Image) -> NDArray[np.float32]:
    values = levels_of(image)
    return (values - values.min()) * np.float32((_BINS - 0.01) / max(float(np.ptp(values)), 1e-6))
