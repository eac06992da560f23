"""Which of a visit's lesions are those of the visits before. Only their places count, and never their names.

Each pair of a known lesion and an outline gets a score from its overlap and its distance, and the pairing
with the highest total is taken (the assignment problem). What is left over has merged, broken up, vanished
or appeared.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from core.geometry import Floats
from core.history.lesions import FollowedLesion, LesionKey, Sighting, SightingStatus, VisitLesion
from core.notices import Code, Notice
from core.structures.distances import gap_mm

# By an outline: an earlier outline of the same lesion, or None if it is a new lesion.
Corrections = Mapping[LesionKey, LesionKey | None]
ShareInView = Callable[[Floats], float]  # of some points, in one visit's scan

_MAX_GAP_MM = 3.0  # a thick slice, or the shift of tissue as oedema comes and goes
_NEAR_MM = 6.0  # a lesion that vanishes this near to a new one may be that one
_GONE_WEIGHT = 0.5  # a lesion that was there last time is likelier than one that comes back
_ENGULFED = 0.3  # the share of a lesion that lies in another's outline, once they have merged
_FRAGMENT = 0.5  # the share of a piece that lies in the outline that it broke off from
_IN_VIEW = 0.9  # of a lesion that is not found; with less, what is left of it may be outside the scan


def matched(
    known: Sequence[FollowedLesion],
    outlines: Sequence[VisitLesion],
    visit: int,
    *,
    share_in_view: ShareInView,
    corrections: Corrections,
) -> tuple[list[FollowedLesion], list[Notice]]:
    """Return the lesions with their sightings at the next visit, and a notice for each doubtful one."""
    matching = _Matching(known, outlines, visit, corrections)
    lesions = [
        replace(each, sightings=(*each.sightings, matching.sighting(each, share_in_view))) for each in known
    ]
    by_number = {each.number: each.sightings[-1] for each in lesions}
    lesions = [_following_its_host(each, by_number) for each in lesions]
    status = SightingStatus.NEW if visit > 1 else SightingStatus.PRESENT
    for outline in matching.unowned:
        sighting = Sighting(visit, status, (outline,), is_corrected=outline.key in corrections)
        lesions.append(FollowedLesion(len(lesions) + 1, (sighting,)))
    return lesions, [notice for each in lesions if (notice := _doubt(each, lesions, share_in_view))]


class _Matching:
    """The owner of each of a visit's outlines, among the known lesions."""

    def __init__(
        self,
        known: Sequence[FollowedLesion],
        outlines: Sequence[VisitLesion],
        visit: int,
        corrections: Corrections,
    ) -> None:
        self._outlines, self._visit, self._corrections = outlines, visit, corrections
        self._before = {each: each.outlined_by(visit).pieces for each in known}
        by_key = {piece.key: each for each in known for seen in each.sightings for piece in seen.pieces}
        self._owners: dict[VisitLesion, FollowedLesion] = {}
        self._free = []
        for outline in outlines:
            earlier = corrections.get(outline.key)
            if earlier is not None and earlier in by_key:
                self._owners[outline] = by_key[earlier]
            elif earlier is not None or outline.key not in corrections:  # its partner may have been removed
                self._free.append(outline)
        # A merged lesion has a claim only on what its host leaves.
        self._assign([each for each in known if not each.sightings[-1].merged_into])
        self._assign([each for each in known if each.sightings[-1].merged_into])
        self._gather_fragments()

    @property
    def unowned(self) -> list[VisitLesion]:
        return [each for each in self._outlines if each not in self._owners]

    def sighting(self, lesion: FollowedLesion, share_in_view: ShareInView) -> Sighting:
        before, last = self._before[lesion], lesion.sightings[-1]
        if own := [outline for outline, owner in self._owners.items() if owner is lesion]:
            own.sort(key=lambda each: -each.volume_cc)
            is_corrected = any(each.key in self._corrections for each in own)
            return Sighting(self._visit, SightingStatus.PRESENT, tuple(own), is_corrected=is_corrected)
        if last.merged_into:
            return Sighting(self._visit, SightingStatus.MERGED, merged_into=last.merged_into)
        if last.status is not SightingStatus.GONE:
            shares = {
                each: _overlap(before, each)[0] for each in self._owners if each.key not in self._corrections
            }
            if shares and shares[host := max(shares, key=shares.__getitem__)] > _ENGULFED:
                return Sighting(self._visit, SightingStatus.MERGED, merged_into=self._owners[host].number)
        is_in_view = share_in_view(before[0].points_mm) >= _IN_VIEW
        return Sighting(self._visit, SightingStatus.GONE if is_in_view else SightingStatus.NOT_IN_VIEW)

    def _assign(self, lesions: Sequence[FollowedLesion]) -> None:
        from scipy.optimize import linear_sum_assignment  # slow to import

        lesions = [each for each in lesions if each not in self._owners.values()]
        outlines = [each for each in self._free if each not in self._owners]
        scores = np.zeros((len(lesions), len(outlines)))
        for row, lesion in zip(scores, lesions, strict=True):
            weight = _GONE_WEIGHT if lesion.sightings[-1].status is SightingStatus.GONE else 1
            row[:] = [weight * _score(self._before[lesion], outline) for outline in outlines]
        for n, m in zip(*linear_sum_assignment(scores, maximize=True), strict=True):
            if scores[n, m] > 0:
                self._owners[outlines[m]] = lesions[n]

    def _gather_fragments(self) -> None:
        whole = [each for each in self._owners.values() if each.sightings[-1].pieces]
        for outline in (each for each in self._free if each not in self._owners):
            for lesion in whole:
                if sum(map(outline.share_in, self._before[lesion])) > _FRAGMENT:
                    self._owners.setdefault(outline, lesion)


def _overlap(before: Sequence[VisitLesion], outline: VisitLesion) -> tuple[float, float]:
    """Return the shared volume as a share of the smaller of the two, and as their Dice coefficient."""
    shared_cc = sum(
        small.volume_cc * small.share_in(large)
        for small, large in (sorted((each, outline), key=lambda one: one.volume_cc) for each in before)
    )
    before_cc = sum(each.volume_cc for each in before)
    return shared_cc / min(before_cc, outline.volume_cc), 2 * shared_cc / (before_cc + outline.volume_cc)


def _gap_mm(before: Sequence[VisitLesion], outline: VisitLesion, within_mm: float) -> float:
    return min(gap_mm(each.region, outline.region, within_mm=within_mm) for each in before)


def _score(before: Sequence[VisitLesion], outline: VisitLesion) -> float:
    """Return how likely an outline is to be the same lesion: up to 2.2, and 0 if it cannot be."""
    overlap = sum(_overlap(before, outline))
    if not overlap and math.isinf(_gap_mm(before, outline, _MAX_GAP_MM)):
        return 0.0
    return overlap + 1 / (5 + min(math.dist(each.center_mm, outline.center_mm) for each in before))


def _following_its_host(lesion: FollowedLesion, by_number: Mapping[int, Sighting]) -> FollowedLesion:
    """Return a merged lesion as gone or out of view, once the one that took it in is."""
    now = host = lesion.sightings[-1]
    while host.status is SightingStatus.MERGED and host.merged_into:
        now, host = replace(now, merged_into=host.merged_into), by_number[host.merged_into]
    if now.status is SightingStatus.MERGED and not host.pieces:
        merged_into = now.merged_into if host.status is SightingStatus.NOT_IN_VIEW else None
        now = Sighting(now.visit, host.status, merged_into=merged_into)
    return replace(lesion, sightings=(*lesion.sightings[:-1], now))


def _doubt(
    lesion: FollowedLesion, every: Sequence[FollowedLesion], share_in_view: ShareInView
) -> Notice | None:
    now, title = lesion.sightings[-1], lesion.title

    def doubtful(text: str) -> Notice:
        return Notice(Code.LESION_MATCH_DOUBTFUL, title, f"{title} {text} Check the match.")

    if now.status is SightingStatus.NOT_IN_VIEW:
        return Notice(Code.LESION_NOT_IN_VIEW, title, f"The scan does not reach all of {title}.")
    if len(lesion.sightings) == 1 or now.is_corrected:
        return None
    before, last = lesion.outlined_by(now.visit - 1).pieces, lesion.sightings[-2]
    if now.pieces and share_in_view(before[0].points_mm) < _IN_VIEW:
        text = f"{title} lies at the edge of the scan, so it may be larger than its outline."
        return Notice(Code.LESION_MATCH_DOUBTFUL, title, text)
    if len(now.pieces) > len(before):
        return doubtful(f"is in {len(now.pieces)} pieces, which are added up. One may be a new lesion.")
    if now.pieces and not any(_overlap(before, each)[0] for each in now.pieces):
        apart_mm = math.dist(before[0].center_mm, now.pieces[0].center_mm)
        return doubtful(f'is taken to be "{now.name}", which lies {apart_mm:.0f} mm away, with no overlap.')
    if now.status is SightingStatus.GONE and last.status is not SightingStatus.GONE:
        for other in every:
            new = other.sightings[-1]
            is_unsettled = new.status is SightingStatus.NEW and not new.is_corrected
            if is_unsettled and _gap_mm(before, new.pieces[0], _NEAR_MM) <= _NEAR_MM:
                return doubtful(f"counts as gone, and {other.title} beside it as new. They may be one.")
    return None
