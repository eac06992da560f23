"""Rigid registration of one series to another. A motion is a 4 x 4 transform of patient coordinates.

A descent finds only the nearest fit, and a thin slab fits after a fashion at many heights in a head. So a
lattice of places is tried first, the likeliest are refined from coarse to fine, and the best is judged.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from core.errors import InputError
from core.geometry import Floats, Point
from core.imaging.agreement import Agreement, levels_of, moved
from core.imaging.descent import PairSamples, Peak
from core.imaging.head import Head
from core.imaging.image import Image
from core.notices import Code, Notice
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never, stop_if


class _Level(NamedTuple):
    voxel_mm: float
    samples: int
    bins: int
    last_step_mm: float
    # The outline against the air leads from afar. But thick slices blur it, a mask presses on it, and a
    # face may be blanked, so the last millimetres are settled where both images show the head.
    within_heads: bool


_LEVELS = (
    _Level(voxel_mm=5.0, samples=5_000, bins=24, last_step_mm=0.25, within_heads=False),
    _Level(voxel_mm=3.0, samples=20_000, bins=32, last_step_mm=0.08, within_heads=True),
    _Level(voxel_mm=1.5, samples=100_000, bins=48, last_step_mm=0.03, within_heads=True),
)

# The search for places to start from. Heads differ most in how far they nod, so that is tried everywhere.
_SEARCH_SAMPLES = 1200
_SEARCH_STEPS_MM = (9.0, 18.0)  # for a thin slab and a whole head; a descent finds its way from half of this
_STEPS_ACROSS = 7  # the thinnest side of the part, between those two
_NODS_DEG = ((0.0, 0.0, 0.0), (16.0, 0.0, 0.0), (-16.0, 0.0, 0.0))
_PLACES_TILTED = 20
_TILTS_DEG = tuple(itertools.product((0.0, 12.0, -12.0, 24.0, -24.0), (0.0, 8.0, -8.0), (0.0, 10.0, -10.0)))
_STARTS = 8
_DISTINCT_STARTS_MM = 12.0  # nearer ones would end in one place
_FINALISTS = 3

# The verdict. These lie between what right and wrong fits gave in the registration benchmark.
_SAME_FIT_MM = 4.0
_LEAST_OVERLAP = 0.5  # of the smaller image's tissue
_LEAST_AGREEMENT = 0.1
_RIVAL_SHARE = 0.9
_NUDGE_MM = 3.0  # a true fit is a sharp peak, and loses these shares of its agreement when nudged
_LEAST_MEAN_LOSS = 0.06
_LEAST_LOSS_BY_SHIFT = 0.04
_LEAST_LOST_NATS = 0.024  # two people's heads lost 0.015 at most, and a CT on thick MR slices 0.038
_TELLING_MM = 0.5  # a motion and its inverse that are nearer than this cannot be told apart
_BETTER, _CHANCE_AGREEMENT = 1.02, 0.01  # what a rival must exceed, as a factor and then in nats
_DOUBTFUL = "The registration is doubtful"

_HEAD_RADIUS_MM = 70.0  # turns an angle into the distance that it moves tissue


def motion_of(shift_mm: ArrayLike, angles_deg: ArrayLike, pivot_mm: ArrayLike) -> Floats:
    """Turns about the patient's x, y and z axes through the pivot, and then shifts."""
    from scipy.spatial.transform import Rotation  # slow to import, and the window opens without it

    motion = np.eye(4)
    motion[:3, :3] = Rotation.from_euler("xyz", angles_deg, degrees=True).as_matrix()
    motion[:3, 3] = np.add(shift_mm, pivot_mm) - motion[:3, :3] @ np.asarray(pivot_mm, float)
    return motion


def shift_and_angles(motion: Floats, pivot_mm: ArrayLike) -> tuple[Floats, Floats]:
    """The reverse of `motion_of`."""
    from scipy.spatial.transform import Rotation

    pivot = np.asarray(pivot_mm, float)
    angles = Rotation.from_matrix(motion[:3, :3]).as_euler("xyz", degrees=True)
    return motion[:3, :3] @ pivot + motion[:3, 3] - pivot, angles


@dataclass(frozen=True)
class Alignment:
    motion: Floats  # carries the moving image onto the fixed one
    doubt: str | None
    cause: str | None = None  # of the doubt, as a clause

    def noted_on(self, moving: Image) -> Image:
        """Return the image with this doubt in place of any earlier one, so that it stays with the case."""
        notices = tuple(each for each in moving.notices if each.code is not Code.REGISTRATION_DOUBTFUL)
        if self.doubt:
            notices += (Notice(Code.REGISTRATION_DOUBTFUL, moving.label, self.doubt),)
        return moving if notices == moving.notices else replace(moving, notices=notices)


def align(
    fixed: Image,
    moving: Image,
    *,
    start: Floats | None = None,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Alignment:
    """By mutual information: the best fit anywhere or, given a `start`, the one nearest to that."""
    # The matrices are narrow, so further threads would only spin.
    with threadpool_limits(1, "blas"):
        return _aligned(fixed, moving, start, progress, cancelled)


def _aligned(
    fixed: Image, moving: Image, start: Floats | None, progress: ProgressCallback, cancelled: CancelCheck
) -> Alignment:
    # The smaller image is the one that is sampled, so that all of a thin slab counts wherever it is tried.
    is_moving_smaller = _volume_mm3(moving) <= _volume_mm3(fixed)
    part, whole = (moving, fixed) if is_moving_smaller else (fixed, moving)

    def either_way(motion: Floats) -> Floats:
        return motion if is_moving_smaller else np.linalg.inv(motion)

    def stage(fraction: float) -> None:
        stop_if(cancelled)
        progress(Progress(fraction, "Registering"))

    stage(0.0)
    heads = Head.from_image(part), Head.from_image(whole)
    coarse, middle, fine = (_Pair(*heads, level, cancelled) for level in _LEVELS)
    starts = _likely_starts(coarse, cancelled)
    stage(0.2)
    fits = coarse.fits_from([np.eye(4), *starts])
    stage(0.5)
    fits = middle.fits_from(fits[:_FINALISTS])
    stage(0.7)
    nearest = fits[:1] if start is None else middle.fits_from(coarse.fits_from([either_way(start)]))
    best = fine.fits_from(nearest)
    if not best:
        raise InputError("The two series cannot be registered: they hardly overlap, or one is blank.")
    stage(0.9)
    cause = _cause_for_doubt(best[0], fits, fine)
    doubt = cause and f"{_DOUBTFUL}: {cause}. Check it, or move {moving.label} by hand and register again."
    return Alignment(either_way(best[0]), doubt, cause)


def as_stated(fixed: Image, moving: Image, motion: Floats, *, inverse: Floats, stated_by: str) -> Alignment:
    """A file's motion is kept, with a doubt if the images speak against it. Some programs write `inverse`."""
    level = _LEVELS[1]
    whole, part = (image.averaged(level.voxel_mm).with_air_low() for image in (fixed, moving))
    agreement = Agreement(part, whole, samples=level.samples)
    apart_mm, cause = agreement.distance_mm(motion, inverse), None
    if apart_mm > _TELLING_MM and agreement.at(inverse) > agreement.at(motion) * _BETTER + _CHANCE_AGREEMENT:
        cause = f"the images match better with its inverse, {apart_mm:.0f} mm away, which some programs write"
    elif not whole.grid.holds(moved(agreement.points_mm, motion)).any():
        cause = "the two series do not overlap"
    doubt = cause and f"{_DOUBTFUL}: {moving.label} lies where {stated_by} puts it, but {cause}. Check it."
    return Alignment(motion, doubt, cause)


class _Pair:
    """The two images at one level of detail. Its motions carry `part` onto `whole`."""

    def __init__(self, part: Head, whole: Head, level: _Level, cancelled: CancelCheck) -> None:
        self.part, self.whole, self._level, self._cancelled = part, whole, level, cancelled
        own, other = (head.image.averaged(level.voxel_mm) for head in (part, whole))
        self.images = own, other
        if not all(np.ptp(levels_of(image)) for image in self.images):
            raise InputError("The two series cannot be registered: one is blank.")
        self.agreement = Agreement(own, other, samples=level.samples)
        within = part.contains if level.within_heads else None
        self._samples = PairSamples(own, other, count=level.samples, bins=level.bins, within=within)
        self._counts = whole.contains if level.within_heads else other.grid.holds

    def peak_at(self, motion: Floats) -> Peak:
        return Peak(self._samples, motion, self._counts)

    def fits_from(self, starts: list[Floats]) -> list[Floats]:
        """Return where descents from these end, the best first and each once."""
        peaks = (peak for peak in map(self.peak_at, starts) if not peak.is_empty)
        ends = [peak.top(self._level.last_step_mm, self._cancelled) for peak in peaks]
        return _distinct(sorted(ends, key=self.agreement.at, reverse=True), self.agreement, _SAME_FIT_MM)


def _likely_starts(pair: _Pair, cancelled: CancelCheck) -> list[Floats]:
    """The best of a lattice of places and tilts. Scanners' origins may be far apart, so they are not used."""
    quick = Agreement(*pair.images, samples=_SEARCH_SAMPLES)
    axes = pair.part.grid.directions
    own, other = (head.points_mm @ axes.T for head in (pair.part, pair.whole))
    pivot_mm = own.mean(0) @ axes
    own_low, own_high = np.percentile(own, [1, 99], axis=0) - own.mean(0)
    other_low, other_high = np.percentile(other, [1, 99], axis=0)
    # Along each axis, the part's tissue can lie anywhere between the two ends of the whole's.
    ends = np.sort([other_low - own_low, other_high - own_high], axis=0)
    step_mm = np.clip((own_high - own_low).min() / _STEPS_ACROSS, *_SEARCH_STEPS_MM)
    ticks = [np.arange(low - step_mm / 2, high + step_mm, step_mm) for low, high in ends.T]
    places_mm = np.array(list(itertools.product(*ticks))) @ axes
    if (is_in_head := pair.whole.contains(places_mm)).any():
        places_mm = places_mm[is_in_head]

    def best_first(shifts_mm: Iterable[Floats], tilts_deg: Sequence[Point]) -> list[Floats]:
        tried = []
        turns = [motion_of((0, 0, 0), angles, pivot_mm) for angles in tilts_deg]
        for shift_mm in shifts_mm:
            stop_if(cancelled)
            for motion in map(np.copy, turns):
                motion[:3, 3] += shift_mm
                tried.append((quick.at(motion), motion))
        return [motion for _, motion in sorted(tried, key=lambda each: -each[0])]

    nodded = best_first(places_mm - pivot_mm, _NODS_DEG)
    likely_mm = [moved(pivot_mm, motion) - pivot_mm for motion in nodded[:_PLACES_TILTED]]
    return _distinct(best_first(likely_mm, _TILTS_DEG), quick, _DISTINCT_STARTS_MM)


def _distinct(motions: list[Floats], agreement: Agreement, apart_mm: float) -> list[Floats]:
    kept: list[Floats] = []
    for motion in motions:
        if len(kept) < _STARTS and all(agreement.distance_mm(motion, other) > apart_mm for other in kept):
            kept.append(motion)
    return kept


def _cause_for_doubt(best: Floats, fits: list[Floats], pair: _Pair) -> str | None:
    agreement, peak = pair.agreement, pair.peak_at(best)
    score = agreement.at(best)
    overlap = pair.whole.grid.holds(moved(pair.part.points_mm, best)).mean()
    if peak.is_empty or overlap < _LEAST_OVERLAP:
        return "the two series hardly overlap"
    if score < _LEAST_AGREEMENT:
        return "the two series have little in common"
    for fit in fits:
        apart_mm = agreement.distance_mm(fit, best)
        if apart_mm > _SAME_FIT_MM and agreement.at(fit) > _RIVAL_SHARE * score:
            return f"another position, {apart_mm:.0f} mm away, fits about as well or better"
    nudges = _NUDGE_MM * np.vstack([np.zeros(6), np.eye(6), -np.eye(6)])
    top, *around = (peak.at(nudge[:3], nudge[3:] / _HEAD_RADIUS_MM)[0] for nudge in nudges)
    losses = 1 - np.reshape(around, (2, 6)).mean(0) / top
    is_blunt = losses.mean() < max(_LEAST_MEAN_LOSS, _LEAST_LOST_NATS / top)
    if is_blunt or losses[:3].min() < _LEAST_LOSS_BY_SHIFT:
        return f"the series fit almost as well {_NUDGE_MM:g} mm away"
    return None


def _volume_mm3(image: Image) -> float:
    return image.grid.size * image.grid.voxel_mm3
