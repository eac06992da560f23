"""Candidate lesions in the whole brain of a case, for a person to accept or dismiss."""

import datetime
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from core.anatomy.brain_scan import BrainScan
from core.anatomy.lesion import FoundLesion, LesionFinder
from core.anatomy.lesion_survey import findings_in
from core.case.snapshot import Case
from core.errors import InputError
from core.imaging.image import Image
from core.model.problem import MAX_TARGET_CC
from core.structures.distances import gap_mm
from core.structures.mask import Mask, cell_lattice
from core.structures.region import Region, inner_point, sample_interior
from core.structures.structure import Role, Structure, unused_color
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never, stop_if

MISSES = "It misses lesions: one in nine in our tests, mostly small or faint. Read the whole scan too."
_BRAIN_NAMES = ("brain", "wholebrain")
_LEAST_BRAIN_CC = 200.0
_LIKELY = 1.0  # as log odds
# How many of the less likely are shown. Without a limit, many bright vessels would give a long list.
_DOUBTFUL_ON_THIN, _DOUBTFUL_ON_THICK = 4, 7
_THICK_MM = 2.9
_OUTLINED_SHARE = 0.3
_SAME_PLACE_MM = 3.0  # registration and shrinking move a lesion about this far
_LEAST_DAYS_BETWEEN_VISITS = 21  # the scans for one treatment may be some days apart
_BRAIN_SHARE = 0.4  # of the work, where the brain has to be outlined first


@dataclass(frozen=True, eq=False)
class LesionCandidate:
    structure: Structure
    lesion: FoundLesion  # by which its outline can be corrected
    is_likely: bool
    is_new: bool | None  # since the earlier visit; None if there is none, or it cannot tell


@dataclass(frozen=True, eq=False)
class CandidateSearch:
    candidates: tuple[LesionCandidate, ...]
    series: int  # the number of the one that was searched


def find_lesions(
    case: Case,
    *,
    series: int | None = None,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> list[Structure]:
    """Return candidate lesions in the whole brain, the likeliest first. The case is not changed.

    It misses lesions, and offers places that are none, so a person must check the scan and each candidate.
    They are targets that are marked automatic. Lesions that are outlined already are left out. If the case
    has an earlier course or series, each one's `caution` says whether it is new.

    Args:
        case: A case with a contrast T1 MRI. Its `Brain` is searched, or else the brain is outlined first.
        series: The number of the series to search, from 0. By default it is the first T1.
        progress: Called as the search goes on.
        cancelled: Polled; once it is true, `Cancelled` is raised.

    Raises:
        InputError: The series is not a T1-weighted MRI of a head.
    """
    found = search_for_candidates(case, series=series, progress=progress, cancelled=cancelled)
    return [each.structure for each in found.candidates]


def search_for_candidates(
    case: Case,
    *,
    series: int | None = None,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> CandidateSearch:
    """Return what `find_lesions` does for the same arguments, with what the window needs beside."""
    # The matrices are small, so BLAS's threads only wait for each other.
    with threadpool_limits(1, "blas"):
        return _search(case, series, progress, cancelled)


def _search(
    case: Case, series: int | None, progress: ProgressCallback, cancelled: CancelCheck
) -> CandidateSearch:
    done = 0.0 if _own_brain(case) else _BRAIN_SHARE
    number, brain, scan = _first_t1(case, series, _part_of(progress, 0, _BRAIN_SHARE), cancelled)
    image, lattice, earlier = case.images[number], cell_lattice(case.grid), _EarlierVisit(case, number, brain)
    color = unused_color(Role.TARGET, [each.color for each in case.structures])
    doubtful_left = _DOUBTFUL_ON_THICK if scan.slice_mm > _THICK_MM else _DOUBTFUL_ON_THIN
    found: list[LesionCandidate] = []
    for surface, log_odds in findings_in(scan, _part_of(progress, done, 1), cancelled):
        stop_if(cancelled)
        if not (is_likely := log_odds >= _LIKELY) and not doubtful_left:
            break
        lesion = FoundLesion(image.grid, scan.near, surface)
        cells = lesion.outline(lattice)
        if not cells.volume_mm3 or outline_of(cells, case, number):
            continue
        doubtful_left -= not is_likely
        is_new = earlier.lacks(cells)
        caution = "It may be a vessel, or other normal tissue."
        if is_new is not None:
            caution += (
                " It is new since the earlier visit." if is_new else " It was there at an earlier visit."
            )
        name = f"Candidate {len(found) + 1}"
        structure = Structure(
            name=name, role=Role.TARGET, region=cells, color=color, automatic=True, caution=caution
        )
        found.append(LesionCandidate(structure, lesion, is_likely, is_new))
    return CandidateSearch(tuple(found), number)


def outline_of(lesion: Region, case: Case, series: int) -> Structure | None:
    """Return the structure that outlines a lesion of this series already, if there is one."""
    earlier, (low, high) = _earlier_series(case, series), lesion.bounds_mm
    for each in _lesion_like(case):
        own_low, own_high = each.region.bounds_mm
        if (low > own_high).any() or (high < own_low).any() or case.drawn_on.get(each.uid, 0) in earlier:
            continue
        if each.role is not Role.TARGET and each.region.volume_mm3 > 8 * lesion.volume_mm3:
            continue  # it is a part of the brain that holds the lesion
        shared = each.region.contains(sample_interior(lesion, 300)).mean()
        if shared * lesion.volume_mm3 > _OUTLINED_SHARE * min(lesion.volume_mm3, each.region.volume_mm3):
            return each
    return None


def _lesion_like(case: Case) -> Iterator[Structure]:
    return (
        each
        for each in case.structures
        if each.role is not Role.CRITICAL and 0 < each.volume_cc < _LEAST_BRAIN_CC
    )


def _own_brain(case: Case) -> Region | None:
    for each in case.structures:
        if (
            "".join(filter(str.isalnum, each.name)).casefold() in _BRAIN_NAMES
            and each.volume_cc > _LEAST_BRAIN_CC
        ):
            return each.region
    return None


def _first_t1(
    case: Case, series: int | None, progress: ProgressCallback, cancelled: CancelCheck
) -> tuple[int, Region, BrainScan]:
    if series is not None and series not in range(len(case.series)):
        raise InputError(f"There is no series {series}. The case has {len(case.series)}, numbered from 0.")
    refusals = []
    of_courses = {each.series for each in case.earlier if each.series}  # today's lesions are not in those
    for number in [n for n in range(len(case.series)) if n not in of_courses] if series is None else [series]:
        try:
            return number, *_brain_and_scan(case, case.images[number], progress, cancelled)
        except InputError as error:
            refusals.append(str(error))
    causes = " ".join(dict.fromkeys(refusals)) or "The case has no image."
    raise InputError(f"Finding candidates takes a contrast T1 MRI of the head. {causes}")


def _brain_and_scan(
    case: Case, image: Image, progress: ProgressCallback, cancelled: CancelCheck
) -> tuple[Region, BrainScan]:
    # Their libraries would slow every start.
    from core.anatomy.brain import brain_alone
    from core.anatomy.template_fit import plain_unfitness

    if cause := plain_unfitness(image):
        raise InputError(f'"{image.label}" cannot be searched: {cause}.')
    if (brain := _own_brain(case)) and (scan := BrainScan.from_image(image, brain)) and scan.is_plainly_t1:
        return brain, scan
    # The fit of the template is slower, but is a surer test of the contrast, and names the cause.
    targets = [each.region for each in case.with_role(Role.TARGET) if 0 < each.volume_cc <= MAX_TARGET_CC]
    brain = brain_alone(image, targets, progress, cancelled)
    if (scan := BrainScan.from_image(image, brain)) is None:
        raise InputError(f'"{image.label}" shows nothing of the brain.')
    return brain, scan


def _part_of(progress: ProgressCallback, start: float, stop: float) -> ProgressCallback:
    return lambda step: progress(Progress(start + (stop - start) * step.fraction, step.stage))


def _earlier_series(case: Case, series: int) -> list[int]:
    """Return the numbers of the series of earlier visits, the latest first."""
    days = {}
    for number, each in enumerate(case.series):
        with suppress(ValueError):
            days[number] = datetime.date.fromisoformat(each.date).toordinal()
    earlier = [n for n in days if series in days and days[series] - days[n] >= _LEAST_DAYS_BETWEEN_VISITS]
    of_courses = [each.series for each in case.earlier if each.series and series == 0]
    return sorted({*earlier, *of_courses}, key=lambda n: (-days.get(n, 0), n))


class _EarlierVisit:
    """What a case holds of earlier visits: treated targets, outlines on their series, and the last T1."""

    def __init__(self, case: Case, series: int, brain: Region) -> None:
        numbers = _earlier_series(case, series)
        self._lesions = [
            each.region for each in _lesion_like(case) if case.drawn_on.get(each.uid, 0) in numbers
        ]
        courses = [each for each in case.earlier if each.series is None or each.series in numbers]
        self._lesions += [target.region for each in courses for target in each.targets]
        self._has_course_without_images = any(each.series is None and each.targets for each in courses)
        self._images = [case.images[n] for n in numbers]
        scans = ((each, BrainScan.from_image(each, brain)) for each in self._images if each.modality != "CT")
        self._t1 = next((image for image, scan in scans if scan and scan.is_plainly_t1), None)

    def lacks(self, lesion: Mask) -> bool | None:
        """Return whether the lesion is new, or None if no earlier visit can tell."""
        if any(np.isfinite(gap_mm(lesion, each, within_mm=_SAME_PLACE_MM)) for each in self._lesions):
            return False
        point_mm = inner_point(lesion)
        if self._t1 and self._t1.grid.holds(point_mm):
            try:
                LesionFinder(self._t1, point_mm[None])
            except InputError:
                return True
            return False
        was_in_view = self._has_course_without_images or any(
            each.grid.holds(point_mm) for each in self._images
        )
        return True if self._lesions and was_in_view else None
